"""The one door through which every grid comes in: GeoTIFF, VRT, NetCDF and Zarr."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from rasterio.errors import RasterioError

from .._crs import as_crs, label
from .._errors import InputError
from .._notes import Notes
from .._types import Floats
from .bands import RasterBand
from .cf_files import open_labelled
from .grid import Grid
from .raster_files import open_raster
from .sources import existing


def is_grid(path: Path) -> bool:
    """For an option that takes a grid or a table."""
    zarr = path.is_dir() and path.suffix.lower() != ".gdb"
    return zarr or path.suffix.lower() in (".tif", ".tiff", ".vrt", ".nc", ".nc4", ".cdf", ".asc", ".img", ".bil")


def load_grid(
    path: str | Path, notes: Notes, *, variable: str | None = None, crs: object = None, fallback_crs: object = None
) -> Grid:
    """Open a grid lazily, as Dask chunks, with scale and offset applied and nodata as NaN."""
    path = existing(path)
    labelled = path.is_dir() or path.suffix.lower() in (".nc", ".nc4", ".cdf")
    try:
        with warnings.catch_warnings(action="ignore"):
            opened = open_labelled(path, variable, notes) if labelled else open_raster(path, variable)
    except InputError:
        raise
    except (RasterioError, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path.name} cannot be read as a grid ({str(error).splitlines()[0]}). Copy it again, or save it as"
            " GeoTIFF, VRT, NetCDF or Zarr."
        ) from None
    values, x_edges, y_edges, stored = opened
    crs = fallback_crs if crs is None and stored is None else crs
    if crs is None and stored is None:
        raise InputError(f"{path.name} has no CRS. Name it with --crs, such as --crs EPSG:4326.")
    chosen = as_crs(stored if crs is None else crs)
    if stored is not None and not chosen.equals(stored.to_2d(), ignore_axis_order=True):
        notes.warn(f"{path.name} says that it is in {label(stored)}, but --crs {label(chosen)} was used.")
    if chosen.is_geographic:
        if np.abs(y_edges[1:] + y_edges[:-1]).max() > 180.01 or np.abs(x_edges).max() > 720:
            raise InputError(
                f"{path.name} spans x {x_edges[0]:g} to {x_edges[-1]:g} and y {y_edges[0]:g} to {y_edges[-1]:g},"
                " which is not longitude and latitude. The axes may be swapped; or name the true CRS with --crs."
            )
        if labelled and x_edges[-1] - x_edges[0] > 359:
            y_edges = _closed_at_poles(y_edges)
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    grid = Grid(values.rio.write_crs(chosen), x_edges, y_edges, chosen)
    object.__setattr__(grid, "_file", None if labelled else RasterBand.of(path))  # A copy with other values has none.
    return grid


def _closed_at_poles(edges: Floats) -> Floats:
    """The outer rows of a world grid, such as a Gaussian one, end at the poles."""
    edges = np.clip(edges, -90, 90)
    if edges[0] + 90 < (edges[1] - edges[0]) / 2 and 90 - edges[-1] < (edges[-1] - edges[-2]) / 2:
        edges[0], edges[-1] = -90, 90
    return edges


def flat(grid: Grid, remedy: str = "Choose a band with --variable.") -> Grid:
    """A grid that must hold one layer, without its axes of one step."""
    others = grid.values.dims[:-2]
    if (layers := math.prod(grid.values.sizes[name] for name in others)) > 1:
        raise InputError(f"it has several bands or times: {layers:,} ({', '.join(map(str, others))}). {remedy}")
    return replace(grid, values=grid.values.squeeze(others, drop=True)) if others else grid
