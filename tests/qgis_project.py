"""Run by QGIS's own Python: open a project, draw it, and print what was seen. A folder, if given, gets pictures."""

import json
import os
import sys

from qgis.core import QgsApplication, QgsLayerTreeModel, QgsMapRendererSequentialJob, QgsMapSettings, QgsProject
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsLayerTreeView, QgsMapCanvas
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtWidgets import QHBoxLayout, QWidget

os.environ["QT_QPA_PLATFORM"] = "offscreen"
application = QgsApplication([], True)
application.initQgis()
project, window, canvas, panel = QgsProject.instance(), QWidget(), QgsMapCanvas(), QgsLayerTreeView()
tree = project.layerTreeRoot()
canvas.setObjectName("theMapCanvas")
bridge = QgsLayerTreeMapCanvasBridge(tree, canvas)
bridge.setAutoSetupOnFirstLayer(False)
QHBoxLayout(window).addWidget(panel, 4)
window.layout().addWidget(canvas, 7)
window.resize(1200, 760)
window.show()
assert project.read(sys.argv[1]), project.error()
model, themes = QgsLayerTreeModel(tree), project.mapThemeCollection()
model.setFlag(QgsLayerTreeModel.Flag.AllowNodeChangeVisibility)
panel.setModel(model)
opening = canvas.extent()
canvas.setDestinationCrs(project.crs())  # As the QGIS application does.
canvas.setExtent(opening)


def box(extent):
    return [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()]


def colours(layer):
    """How many there are when the layer is drawn alone, in the project's CRS."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(120, 120))
    settings.setExtent(settings.layerExtentToOutputExtent(layer, layer.extent()).buffered(100))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return len({image.pixel(x, y) for x in range(120) for y in range(120)})


def describe(node):
    layer, vector = node.layer(), node.layer().providerType() == "ogr"
    renderer = layer.renderer()
    legend = [item.label() for item in renderer.legendSymbolItems()] if vector else renderer.legendSymbologyItems()
    return {
        "valid": layer.isValid() and layer.crs().isValid(),
        "source": layer.source(),
        "renderer": renderer.type(),
        "legend": legend if vector else [label for label, _ in legend],
        "labelled": vector and layer.labelsEnabled(),
        "styles": layer.styleManager().styles(),
        "ticked": node.itemVisibilityChecked(),
        "colours": colours(layer),
    }


def photograph(name):
    bridge.setCanvasLayers()
    canvas.refresh()
    for _ in range(3):
        application.processEvents()
        application.thread().msleep(30)
        canvas.waitWhileRendering()
    window.grab().save(f"{sys.argv[2]}/{name}.png")


bookmarks = {(mark.group(), mark.name()): mark.extent() for mark in project.bookmarkManager().bookmarks()}
groups = {group.name(): {node.name(): describe(node) for node in group.findLayers()} for group in tree.findGroups()}
seen = {
    "title": project.title(),
    "crs": project.crs().toWkt(),
    "view": box(canvas.extent()),
    "ticked": [group.name() for group in tree.findGroups() if group.isVisible()],
    "base map": groups.pop("Base map", {}),
    "steps": groups,
    "themes": {name: [layer.name() for layer in themes.mapThemeVisibleLayers(name)] for name in themes.mapThemes()},
    "bookmarks": [[*names, box(extent)] for names, extent in bookmarks.items()],
}
if len(sys.argv) > 2:
    photograph("opening")
    for step in map(tree.findGroup, groups):
        themes.applyTheme(step.name(), tree, model)
        for group in tree.findGroups():
            group.setExpanded(group.name() == step.name())
        for number, view in enumerate([name for group, name in bookmarks if group == step.name()][:2]):
            canvas.setExtent(bookmarks[step.name(), view])
            photograph(f"{step.name()}-{number}")
print(json.dumps(seen), flush=True)
os._exit(0)  # QGIS can crash while Python tears it down.
