"""Spatial building blocks. Coordinates are x then y (longitude then latitude), and distances are metres."""

from .base import on_first_use

if on_first_use(__name__):
    from .base import InputError, OutputError, PerilmapError
    from .grids import Grid, GridSample, class_shares, regrid, write_geotiff
    from .rings import circle_shares, voronoi_cells
    from .vectors import read_grid, read_table, read_vector, write_geopackage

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
