"""Grids with labelled axes, after the CF conventions: NetCDF, Zarr, and xarray objects in memory."""

import contextlib
import operator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from perilmap.geo.base import MIDDLE, Floats, InMemory, InputError, Notes, library, listed, quoted
from perilmap.geo.places import WGS84
from perilmap.geo.tables import named

from .grid import CHUNK, as_written, check_shape, edges_from_centres, oriented

zarr = library("zarr")

Opened = tuple[xr.DataArray, Floats, Floats, CRS | None]  # The values, the cells' edges in x and y, and any CRS.
_AXES = {
    "x": ("lon", "longitude", "x", "easting", "degrees_east", "projection_x_coordinate"),
    "y": ("lat", "latitude", "y", "northing", "degrees_north", "projection_y_coordinate"),
}


def open_labelled(path: Path, variable: str | None, notes: Notes) -> Opened:
    engine = "zarr" if path.is_dir() else "netcdf4"
    _check_axes(path)
    times = xr.coders.CFDatetimeCoder(use_cftime=True)
    try:
        dataset = xr.open_dataset(path.absolute(), engine=engine, decode_times=times, decode_timedelta=False)
    except ValueError:
        dataset = xr.open_dataset(path.absolute(), engine=engine, decode_times=False)
        notes.warn(f"{path.name}: its times are in no known calendar, and are kept as plain numbers.")
    return _grid_in(dataset, path.name, variable, notes, netcdf=not path.is_dir())


def open_array(source: InMemory, variable: str | None, notes: Notes) -> Opened:
    """As xarray or rioxarray gives it, whether or not its nodata and scale have been applied. It stays lazy."""
    given, name = source.value, source.name
    if isinstance(given, xr.DataArray):
        titles = np.atleast_1d(given.attrs.get("long_name", ())).tolist() if "band" in given.dims else []
        if titles and len(titles) == given.sizes["band"]:
            given = given.assign_coords(band=titles)
        if "band" in given.dims and (variable or given.sizes["band"] == 1):
            bands = list(map(str, given["band"].to_numpy()))
            position = band_among(bands, variable, name)
            given = given.isel(band=position, drop=True).rename(
                given.name if variable is None and given.name else bands[position]
            )
        _doubt_attributes(given, name, notes)
        given, variable, notes = given.to_dataset(name=given.name or "1"), None, Notes()
    elif isinstance(given, xr.Dataset) and given.sizes.get("band") == 1:
        given = given.isel(band=0, drop=True)
    if not isinstance(given, xr.Dataset):
        raise InputError(f"{name} is not a grid. Give a path, an xarray DataArray or Dataset, or a Result.")
    numbered = {str(i): str(key) for i, key in enumerate((key for key in given if given[key].ndim > 1), 1)}
    variable = variable if variable in given else numbered.get(str(variable), variable)
    given = given.copy()
    for array in given.data_vars.values():
        if "nodata" in array.attrs and "_FillValue" not in {*array.attrs, *array.encoding}:
            array.attrs["_FillValue"] = array.attrs.pop("nodata")
        array.variable.encoding = {key: one for key, one in array.encoding.items() if key not in array.attrs}
    decoded = xr.decode_cf(given, decode_times=False, decode_timedelta=False, decode_coords=False)
    return _grid_in(decoded, name, variable, notes, netcdf=False)


def _doubt_attributes(array: xr.DataArray, name: str, notes: Notes) -> None:
    """xarray keeps a file's attributes through arithmetic, after which they no longer describe the values."""
    scale, offset = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
    if (
        array.dtype.kind == "f"
        and (scale != 1 or offset != 0)
        and "dtype" not in array.encoding
        and "rasterio_dtype" not in array.encoding
    ):
        raise InputError(
            f"{name} was computed from a packed raster, and still has its scale_factor or add_offset, so its unit is"
            " unclear. Open the raster with mask_and_scale=True, or remove those from its attrs."
        )
    fill = array.attrs.get("_FillValue", array.attrs.get("nodata", np.nan))
    computed = array.dtype.kind == "f" and not array.encoding.keys() - {"grid_mapping"}
    if computed and np.isfinite(fill) and not (array.chunks is None and (array == fill).any()):
        notes.warn(
            f"{name} has the nodata value {fill:g}, but was not read straight from a file. If arithmetic has changed"
            " that value, those cells now count as data: open the raster with masked=True first."
        )


def band_among(names: list[str], wanted: str | None, file: str) -> int:
    """The position of a band that is given by its name, or by its number from 1."""
    matches = named(names, wanted) if wanted else names
    if len(matches) != 1 and wanted not in [str(number + 1) for number in range(len(names))]:
        raise InputError(f"{file} has no one band {quoted(wanted)}. Set `variable` to one of: {listed(names)}.")
    return names.index(matches[0]) if len(matches) == 1 else int(str(wanted)) - 1


def _grid_in(dataset: xr.Dataset, name: str, variable: str | None, notes: Notes, *, netcdf: bool) -> Opened:
    x, y = (_axis(dataset, axis, name) for axis in "xy")
    grids = [str(key) for key, array in dataset.data_vars.items() if {x, y} <= set(array.dims)]
    matches = grids if variable is None else named(grids, variable)
    if len(matches) != 1:
        problem = f"{len(grids)} gridded variables" if variable is None else f"no variable {quoted(variable)}"
        raise InputError(f"{name} has {problem}. Choose with `variable` from: {listed(grids)}.")
    notes.remark(f"{name}: read the variable {quoted(matches[0])}.")
    array, crs = dataset[matches[0]], _stored_crs(dataset, dataset[matches[0]], x)
    check_shape(array.shape, name)
    in_km = crs is not None and crs.is_projected and str(dataset[x].attrs.get("units")).lower() in ("km", "kilometre")
    unit = 1000 / crs.axis_info[0].unit_conversion_factor if crs is not None and in_km else 1
    lon = array[x].to_numpy()
    if crs is not None and crs.is_geographic and (np.abs(np.diff(lon.astype(float))) > 180).any():
        array = array.assign_coords({x: np.unwrap(as_written(lon), period=360)})  # Such as 179, 180, -179.
    array = array.drop_vars([key for key in array.coords if key not in array.dims])
    array = _with_middles(array, dataset)
    array = oriented(array.rename({old: new for old, new in ((x, "x"), (y, "y")) if old != new}))
    x_edges, y_edges = (unit * _edges(dataset, array[new], old, name) for old, new in ((x, "x"), (y, "y")))
    array = array.assign_coords(x=unit * as_written(array["x"].to_numpy()), y=unit * as_written(array["y"].to_numpy()))
    array = array.chunk({dimension: CHUNK if dimension in ("x", "y") else 12 for dimension in array.dims})
    array = _masked(array, dataset[matches[0]].encoding, netcdf=netcdf)
    array.attrs.pop("grid_mapping", None)
    return array.drop_encoding(), x_edges, y_edges, crs


def _with_middles(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Some models stamp a month's mean with the first moment of the next. Its bounds tell which it is."""
    for name in array.dims:
        if (bounds := dataset[name].attrs.get("bounds", dataset[name].encoding.get("bounds"))) in dataset.variables:
            ends = dataset[bounds].transpose(name, ...).to_numpy()
            if ends.shape[1:] == (2,) and hasattr(ends[0, 0], "month") and (ends[0, 1] - ends[0, 0]).days <= 31:
                return array.assign_coords({MIDDLE: (name, ends[:, 0] + (ends[:, 1] - ends[:, 0]) / 2)})
    return array


def _check_axes(path: Path) -> None:
    """xarray loads every axis as it opens a file."""
    if path.is_dir():
        shapes = [array.shape for _, array in zarr.open_group(path, mode="r").arrays()]
    else:
        with netCDF4.Dataset(path.absolute()) as file:
            shapes = [array.shape for name, array in file.variables.items() if name in file.dimensions]
    for shape in shapes:
        check_shape(shape if len(shape) == 1 else (), path.name)


def _masked(array: xr.DataArray, stored: dict[Any, Any], *, netcdf: bool) -> xr.DataArray:
    """xarray masks a declared fill value, but neither what is outside the valid range nor NetCDF's default fill."""
    kind, attributes = np.dtype(stored.get("dtype", array.dtype)), dict(array.attrs)
    packed = array
    if "scale_factor" in stored or "add_offset" in stored:
        packed = (array - stored.get("add_offset", 0)) / stored.get("scale_factor", 1)
        packed = packed.round() if kind.kind in "iu" else packed
    limits = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    tests = []
    for limit, compare in zip(limits, (operator.ge, operator.le), strict=False):
        if isinstance(limit, int | float | np.number):
            # A limit is in stored units, except that one in decimals beside stored whole numbers is in true units.
            in_true_units = kind.kind in "iu" and isinstance(limit, float | np.floating)
            if "_Unsigned" in stored and not in_true_units:
                limit = int(limit) % 2 ** (8 * kind.itemsize)
            tests.append(compare(array if in_true_units else packed, limit))
    if netcdf and stored.get("_FillValue") is None and kind.itemsize > 1:
        fill = kind.type(netCDF4.default_fillvals[kind.str[1:]])
        tests.append(abs(packed) < 0.99 * fill if kind.kind == "f" else packed != fill)
    for test in tests:
        array = array.where(test)
    used = ("valid_range", "valid_min", "valid_max")
    return array.drop_attrs(deep=False).assign_attrs({key: attributes[key] for key in attributes if key not in used})


def _axis(dataset: xr.Dataset, axis: str, name: str) -> str:
    found = []
    for dimension in dataset.dims:
        if dimension in dataset.coords:
            attributes = dataset[dimension].attrs
            signs = (dimension, *(attributes.get(key, "") for key in ("axis", "units", "standard_name")))
            if any(str(sign).lower() in _AXES[axis] for sign in signs):
                found.append(str(dimension))
    if len(found) != 1:
        raise InputError(
            f"{name} has no one {axis} axis with coordinates among {listed(dataset.dims)}. Rename it to"
            f" {_AXES[axis][0]!r} or {axis!r}; a curvilinear grid must be regridded first."
        )
    return found[0]


def _stored_crs(dataset: xr.Dataset, array: xr.DataArray, x: str) -> CRS | None:
    for mapping in (array.attrs.get("grid_mapping"), array.encoding.get("grid_mapping"), "spatial_ref", "crs"):
        if mapping in dataset.variables:
            with contextlib.suppress(CRSError, KeyError):
                return CRS.from_cf(dataset[mapping].attrs)
    in_degrees = x.lower().startswith("lon") or str(dataset[x].attrs.get("units")).lower().startswith("degrees_e")
    return WGS84 if in_degrees else None


def _edges(dataset: xr.Dataset, centres: xr.DataArray, dimension: str, name: str) -> Floats:
    """The file's own cell bounds where they adjoin, or else edges halfway between the centres."""
    ascending = np.sort(centres.to_numpy())
    if (bounds := dataset[dimension].attrs.get("bounds")) in dataset.variables:
        low, high = np.sort(np.sort(as_written(dataset[bounds].transpose(dimension, ...).to_numpy())), axis=0).T
        slack = 1e-4 * (high - low)
        if (np.abs(low[1:] - high[:-1]) <= slack[1:]).all() and (
            np.abs(ascending - (low + high) / 2) <= (high - low) / 2 + slack
        ).all():
            return np.append(low, high[-1])
    if len(ascending) < 2:
        raise InputError(f"{name} is one cell across in {dimension!r}, of unknown size. Add its cell bounds.")
    return edges_from_centres(ascending)
