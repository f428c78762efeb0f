"""Run by QGIS's own Python: open a step's layers one by one, draw them, and print what was seen."""

import json
import os
import sys
from pathlib import Path

from osgeo import ogr
from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QSize

os.environ["QT_QPA_PLATFORM"] = "offscreen"
application = QgsApplication([], False)
application.initQgis()
folder, picture = sys.argv[1:]
path = f"{folder}/layers.gpkg"
package = ogr.Open(path)
names = sorted(layer.GetName() for layer in package if layer.GetName() != "layer_styles")
layers = {name: QgsVectorLayer(f"{path}|layername={name}", name) for name in names}
layers |= {file.stem: QgsRasterLayer(str(file), file.stem) for file in sorted(Path(folder).glob("*[!0-9].tif"))}
widest = list(layers.values())[-1]


def draw(shown, pixels):
    settings = QgsMapSettings()
    settings.setLayers(shown)
    settings.setDestinationCrs(widest.crs())
    settings.setOutputSize(QSize(pixels, pixels))
    settings.setExtent(widest.extent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


seen = {}
for name, layer in layers.items():
    image = draw([layer], 300)
    colours = {image.pixel(x, y) for x in range(300) for y in range(300)}
    seen[name] = {"renderer": layer.renderer().type(), "colours": len(colours)}
draw(list(layers.values()), 1100).save(picture)
print(json.dumps(seen), flush=True)
os._exit(0)  # QGIS can crash while Python tears it down.
