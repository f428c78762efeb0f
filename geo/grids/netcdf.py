"""A CF NetCDF file of layers on a lattice, written tile by tile and read lazily."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from perilmap.geo.base import OutputError
from perilmap.geo.places import WGS84

from .lattice import Lattice

_CHUNK = 240
Attributes = Mapping[str, Mapping[str, object]]


@contextmanager
def growing_netcdf(
    path: Path, lattice: Lattice, layers: Attributes, beside: xr.Dataset
) -> Iterator[Callable[[Lattice, Mapping[str, np.ndarray]], None]]:
    """A function that writes a tile of some layers. `beside` has the file's attributes, and any lists of text.

    The layers' attributes are written last, so they may still grow.
    """
    with _disk(path):
        file = netCDF4.Dataset(path, "w")
    try:
        with _disk(path):
            _define(file, lattice, layers, beside)

        def put(tile: Lattice, values: Mapping[str, np.ndarray]) -> None:
            with _disk(path):
                for name, grid in values.items():
                    file[name][lattice.window(tile)] = grid

        yield put
        with _disk(path):
            for name, attributes in layers.items():
                file[name].setncatts({**attributes, "grid_mapping": "spatial_ref"})
    finally:
        with _disk(path):
            file.close()


def open_netcdf(path: Path) -> xr.Dataset:
    netCDF4.set_chunk_cache(2 << 20)  # The default would keep 64 MB of every variable.
    return xr.open_dataset(path, engine="netcdf4", decode_coords="all", decode_timedelta=False, cache=False)


@contextmanager
def _disk(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise OutputError(f"{path.name} cannot be written ({error}). Check the free space on that disk.") from None


def _define(file: netCDF4.Dataset, lattice: Lattice, layers: Attributes, beside: xr.Dataset) -> None:
    file.setncatts(beside.attrs)
    for axis, centres, name, unit in (("y", lattice.y, "latitude", "north"), ("x", lattice.x, "longitude", "east")):
        file.createDimension(axis, len(centres))
        file.createVariable(axis, "f8", (axis,))[:] = centres
        file[axis].setncatts({"standard_name": name, "units": f"degrees_{unit}", "axis": axis.upper()})
    file.createVariable("spatial_ref", "i4").setncatts(WGS84.to_cf())
    for dimension, size in beside.sizes.items():
        file.createDimension(str(dimension), size)
    for key, texts in beside.data_vars.items():
        file.createVariable(str(key), str, tuple(map(str, texts.dims)))[:] = texts.to_numpy().astype(object)
    chunks = min(lattice.rows, _CHUNK), min(lattice.columns, _CHUNK)
    for name in layers:
        variable = file.createVariable(
            name, "f4", ("y", "x"), "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
        )
        variable.set_var_chunk_cache(size=4 << 20)
