"""Spatial building blocks. Coordinates are x then y (longitude then latitude), and distances are metres."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import InputError, OutputError, PerilmapError

if TYPE_CHECKING:
    from ._io.frames import read_grid, read_table, read_vector, write_geopackage
    from ._io.geotiff import write_geotiff
    from ._io.grid import Grid, GridSample
    from ._overlays import circle_shares, voronoi_cells
    from ._regrid import class_shares, regrid

__all__ = [
    "Grid",
    "GridSample",
    "InputError",
    "OutputError",
    "PerilmapError",
    "circle_shares",
    "class_shares",
    "read_grid",
    "read_table",
    "read_vector",
    "regrid",
    "voronoi_cells",
    "write_geopackage",
    "write_geotiff",
]

_MODULES = {
    "Grid": "_io.grid",
    "GridSample": "_io.grid",
    "circle_shares": "_overlays",
    "class_shares": "_regrid",
    "regrid": "_regrid",
    "voronoi_cells": "_overlays",
    "write_geotiff": "_io.geotiff",
}


def __getattr__(name: str) -> object:
    """Load GDAL and the rest on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES.get(name, '_io.frames')}", __name__), name)


def __dir__() -> list[str]:
    return __all__
