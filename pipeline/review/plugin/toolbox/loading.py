"""A finished stage's layers, with their styles, on their way into the project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProviderRegistry, QgsRasterLayer, QgsVectorLayer


def load_on_completion(folder: Path, outputs: list[str], title: str, context: Any, feedback: Any) -> None:
    """From the bottom up: the styled rasters, and then the GeoPackage's layers in the order of their writing."""
    paths = [folder / name for name in outputs]
    sources = [
        (QgsRasterLayer, str(path), path.stem, "gdal")
        for path in paths
        if path.suffix == ".tif" and path.with_suffix(".qml") in paths
    ]
    for path in (path for path in paths if path.suffix == ".gpkg"):
        parts = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(str(path))
        names = dict.fromkeys(part.name() for part in parts if part.name() != "layer_styles")
        sources += [(QgsVectorLayer, f"{path}|layername={name}", name, "ogr") for name in names]
    for position, (kind, source, name, provider) in enumerate(sources):
        # Made here, since a layer that Processing opens itself gets no style. Older versions of QGIS stack layers by
        # their ids, which start with this first name.
        layer = kind(source, f"perilmap_{position:04d}", provider)
        if not layer.isValid():
            feedback.pushWarning(f"QGIS cannot open {source}.")
            continue
        label = f"{title}: {name.replace('_', ' ')}"
        details = QgsProcessingContext.LayerDetails(label, context.project(), label)
        details.forceName = True
        if hasattr(details, "layerSortKey"):
            details.groupName, details.layerSortKey = title, position
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)
