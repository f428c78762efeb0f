"""Grids that GDAL reads: GeoTIFF and VRT."""

from pathlib import Path
from typing import cast

import numpy as np
import rasterio
import rioxarray
import xarray as xr
from pyproj import CRS
from rasterio.enums import MaskFlags

from .._errors import InputError
from .._notes import listed, quoted
from .._types import Floats
from .axes import even_edges
from .columns import named
from .grid import CHUNK, check_shape, oriented


def open_raster(path: Path, band: str | None) -> tuple[xr.DataArray, Floats, Floats, CRS | None]:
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
        numbers = [str(number) for number in range(1, len(names) + 1)]
        matches = named(names, band) if band else names
        if len(matches) != 1 and band not in numbers:
            raise InputError(f"{path.name} has no one band {quoted(band)}. Set --variable to one of: {listed(names)}.")
        position = names.index(matches[0]) if len(matches) == 1 else numbers.index(str(band))
        array = array.isel(band=position, drop=True).rename(names[position])
        array.attrs.update({"units": units[position]} if units[position] else {})
    elif units[0] and len(set(units)) == 1:
        array.attrs["units"] = units[0]
    x_edges = np.sort(even_edges(step.c, step.a, array.sizes["x"]))
    y_edges = np.sort(even_edges(step.f, step.e, array.sizes["y"]))
    return oriented(array), x_edges, y_edges, CRS.from_user_input(stored) if stored else None
