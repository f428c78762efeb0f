"""A finished stage's layers, with their styles, on their way into the project."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QTimer

_waiting: list[Any] = []  # QGIS does not keep a post-processor's Python half alive.


class Entry(NamedTuple):
    """`source` is relative to the folder of the results."""

    source: str
    title: str
    ticked: bool


def load_on_completion(folder: Path, outputs: list[str], stage: str, context: Any, feedback: Any) -> None:
    entries, project = _entries(folder, outputs), context.project()
    # Layers of an earlier run into this folder would show the new figures under the old legend.
    sources = {folder / entry.source for entry in entries}
    ours = [layer for key, layer in project.mapLayers().items() if key.startswith("perilmap_")]
    project.removeMapLayers([layer.id() for layer in ours if Path(layer.source()) in sources])
    for position, entry in enumerate(entries):
        kind, provider = (QgsVectorLayer, "ogr") if not entry.source.endswith(".tif") else (QgsRasterLayer, "gdal")
        # Made here, since a layer that Processing opens itself gets no style. Older versions of QGIS stack layers by
        # their ids, which start with this first name.
        layer = kind(str(folder / entry.source), f"perilmap_{position:04d}", provider)
        if not layer.isValid():
            feedback.pushWarning(f"QGIS cannot open {folder / entry.source}.")
            continue
        details = QgsProcessingContext.LayerDetails(entry.title, project, entry.title)
        details.forceName = True
        if hasattr(details, "layerSortKey"):
            details.groupName, details.layerSortKey = stage, position
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)
        if not entry.ticked:
            _waiting.append(_Unticker())
            context.layerToLoadOnCompletionDetails(layer.id()).setPostProcessor(_waiting[-1])


def _entries(folder: Path, outputs: list[str]) -> list[Entry]:
    """From the bottom up, named and ticked as in the run's own project. What that lacks goes under the rest."""
    found = {
        name: Path(name).stem
        for name in outputs
        if f"{Path(name).stem}.qml" in outputs and name.endswith((".tif", ".parquet"))
    }
    for name in (name for name in outputs if name.endswith(".gpkg")):
        parts = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(str(folder / name))
        found.update(
            {f"{name}|layername={part.name()}": part.name() for part in parts if part.name() != "layer_styles"}
        )
    try:
        with zipfile.ZipFile(folder / "project.qgz") as archive:
            nodes = list(ElementTree.fromstring(archive.read("project.qgs")).iter("layer-tree-layer"))
    except (OSError, KeyError, zipfile.BadZipFile, ElementTree.ParseError):
        nodes = []
    listed = {
        node.get("source", "")[len("./") :]: (node.get("name", ""), node.get("checked") == "Qt::Checked")
        for node in reversed(nodes)
    }
    return [
        *(Entry(source, title, True) for source, title in found.items() if source not in listed),
        *(Entry(source, *listed[source]) for source in listed if source in found),
    ]


class _Unticker(QgsProcessingLayerPostProcessorInterface):  # type: ignore[misc]
    """For a layer that would hide the others."""

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        tree, key = context.project().layerTreeRoot(), layer.id()

        def untick() -> None:
            node = tree.findLayer(key)
            if node is not None:
                node.setItemVisibilityChecked(False)

        untick()
        QTimer.singleShot(0, untick)  # In case the layer has yet to join the tree.
