"""The QGIS plugin. `toolbox` runs in QGIS's Python, and imports only QGIS and the standard library."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .plugin import write_plugin
else:
    __getattr__, __dir__ = on_first_use(__name__)
