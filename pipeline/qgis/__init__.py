"""The QGIS plugin. `toolbox` runs in QGIS's Python, and imports only QGIS and the standard library."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .plugin import write_plugin
