"""The one door through which every grid comes in, and the grids that GDAL reads."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import rasterio
import rioxarray
import xarray as xr
from pyproj import CRS
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError

from perilmap.geo.base import Floats, InMemory, InputError, Notes, existing
from perilmap.geo.places import as_crs, label
from perilmap.geo.tables import is_parquet_folder

from .grid import CHUNK, LOWEST, Grid, RasterBand, check_shape, even_edges, oriented
from .labelled import Opened, band_among, open_array, open_labelled


def is_grid(path: Path | InMemory) -> bool:
    """For an option that takes a grid or a table."""
    if isinstance(path, InMemory):
        return isinstance(path.value, xr.DataArray | xr.Dataset | Grid)
    zarr = path.is_dir() and path.suffix.lower() != ".gdb" and not is_parquet_folder(path)
    return zarr or path.suffix.lower() in (".tif", ".tiff", ".vrt", ".nc", ".nc4", ".cdf", ".asc", ".img", ".bil")


def load_grid(
    path: str | Path | InMemory,
    notes: Notes,
    *,
    variable: str | None = None,
    crs: object = None,
    fallback_crs: object = None,
    nodata: float | None = None,
) -> Grid:
    """Open a grid lazily, as Dask chunks, with scale and offset applied and nodata as NaN.

    `nodata` is a further value that marks no data, after any scale and offset.
    """
    if isinstance(path, InMemory) and isinstance(path.value, Grid):
        return path.value if nodata is None else replace(path.value, values=_masked(path.value.values, nodata))
    path = path if isinstance(path, InMemory) else existing(path)
    labelled = isinstance(path, InMemory) or path.is_dir() or path.suffix.lower() in (".nc", ".nc4", ".cdf")
    try:
        with warnings.catch_warnings(action="ignore"):
            if isinstance(path, InMemory):
                opened = open_array(path, variable, notes)
            else:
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
        raise InputError(f"{path.name} has no CRS. Name it with `crs`, such as `crs` EPSG:4326.")
    chosen = as_crs(stored if crs is None else crs)
    if stored is not None and not chosen.equals(stored.to_2d(), ignore_axis_order=True):
        notes.warn(f"{path.name} says that it is in {label(stored)}, but `crs` {label(chosen)} was used.")
    if chosen.is_geographic:
        if np.abs(y_edges[1:] + y_edges[:-1]).max() > 180.01 or np.abs(x_edges).max() > 720:
            raise InputError(
                f"{path.name} spans x {x_edges[0]:g} to {x_edges[-1]:g} and y {y_edges[0]:g} to {y_edges[-1]:g},"
                " which is not longitude and latitude. The axes may be swapped; or name the true CRS with `crs`."
            )
        if labelled and x_edges[-1] - x_edges[0] > 359:
            y_edges = _closed_at_poles(y_edges)
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    grid = Grid(_masked(values, nodata).rio.write_crs(chosen), x_edges, y_edges, chosen)
    if isinstance(path, Path) and not labelled:
        object.__setattr__(grid, "_file", RasterBand.of(path, nodata))  # A copy with other values has none.
    return grid


def _masked(values: xr.DataArray, nodata: float | None) -> xr.DataArray:
    """The lowest number of single precision is how many programs mark no data without saying so."""
    known = values > LOWEST
    if nodata is not None:
        known &= abs(values - nodata) > 6e-8 * abs(nodata)
    masked = values.where(known)
    masked.encoding = {key: one for key, one in values.encoding.items() if key == "source"}
    return masked


def _closed_at_poles(edges: Floats) -> Floats:
    """The outer rows of a world grid, such as a Gaussian one, end at the poles."""
    edges = np.clip(edges, -90, 90)
    if edges[0] + 90 < (edges[1] - edges[0]) / 2 and 90 - edges[-1] < (edges[-1] - edges[-2]) / 2:
        edges[0], edges[-1] = -90, 90
    return edges


def flat(grid: Grid, remedy: str = "Choose a band with `variable`.") -> Grid:
    """A grid that must hold one layer, without its axes of one step."""
    others = grid.values.dims[:-2]
    if (layers := math.prod(grid.values.sizes[name] for name in others)) > 1:
        raise InputError(f"it has several bands or times: {layers:,} ({', '.join(map(str, others))}). {remedy}")
    return replace(grid, values=grid.values.squeeze(others, drop=True)) if others else grid


def open_raster(path: Path, band: str | None) -> Opened:
    with rasterio.open(path) as file:
        check_shape((file.count, *file.shape), path.name)
    chunks = {"band": 1, "y": CHUNK, "x": CHUNK}
    array = rioxarray.open_rasterio(path.absolute(), chunks=chunks, lock=False)
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{path.name} holds several grids. Save the one that you want as GeoTIFF or NetCDF.")
    step = array.rio.transform()
    if step.b or step.d or step.is_identity:
        problem = "is not georeferenced" if step.is_identity else "is rotated"
        raise InputError(f"{path.name} {problem}. Warp it to a north-up grid, with QGIS or gdalwarp.")
    with rasterio.open(path) as file:
        names = [description or str(number) for number, description in enumerate(file.descriptions, 1)]
        scales, offsets, units = np.array(file.scales), np.array(file.offsets), file.units
        masked_apart = MaskFlags.per_dataset in file.mask_flag_enums[0]
    # Masking in xarray keeps 32-bit whole numbers exact; only GDAL knows a mask that is stored apart.
    if masked_apart:
        array = cast(xr.DataArray, rioxarray.open_rasterio(path.absolute(), chunks=chunks, lock=False, masked=True))
    elif array.rio.nodata is not None:
        array = array.where(array != array.rio.nodata)
    if (scales != 1).any() or offsets.any():
        array = array * xr.DataArray(scales, dims="band") + xr.DataArray(offsets, dims="band")
    stored = array.rio.crs
    array = array.drop_attrs(deep=False).assign_coords(band=names)
    if band is not None or len(names) == 1:
        position = band_among(names, band, path.name)
        array = array.isel(band=position, drop=True).rename(names[position])
        array.attrs.update({"units": units[position]} if units[position] else {})
    elif units[0] and len(set(units)) == 1:
        array.attrs["units"] = units[0]
    x_edges = np.sort(even_edges(step.c, step.a, array.sizes["x"]))
    y_edges = np.sort(even_edges(step.f, step.e, array.sizes["y"]))
    return oriented(array), x_edges, y_edges, CRS.from_user_input(stored) if stored else None
