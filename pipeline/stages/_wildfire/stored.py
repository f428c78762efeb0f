"""The files that one wildfire stage leaves for the next: features.nc, and model.json with its model.npz."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np
import shapely
import xarray as xr

from ....geo._crs import WGS84
from ....geo._errors import InputError, OutputError
from ....geo._io.sources import existing
from ....geo._lattice import Lattice
from ....geo._types import Objects
from ....models.wildfire import Model
from ..._fingerprint import file_digest
from ..._stored import VERSIONS, check_version, read_stored, write_record

_FEATURES, _MODEL = "perilmap-wildfire-features", "perilmap-wildfire-model"
_CHUNK = 240
Layers = Mapping[str, Mapping[str, object]]


@contextmanager
def growing_features(
    path: Path, lattice: Lattice, layers: Layers, names: list[str], shapes: Objects
) -> Iterator[Callable[[Lattice, Mapping[str, np.ndarray]], None]]:
    """A function that writes a tile of every layer to a CF NetCDF file, which also holds the regions' outlines."""
    with _disk(path):
        file = netCDF4.Dataset(path, "w")
    try:
        with _disk(path):
            _define(file, lattice, layers, names, shapes)

        def put(tile: Lattice, values: Mapping[str, np.ndarray]) -> None:
            with _disk(path):
                for name, grid in values.items():
                    file[name][lattice.window(tile)] = grid

        yield put
    finally:
        with _disk(path):
            file.close()


def record_left_out(path: Path, counts: Mapping[str, float]) -> None:
    with _disk(path), netCDF4.Dataset(path, "a") as file:
        for name, count in counts.items():
            file[name].setncattr("left_out", float(round(count)))


@contextmanager
def _disk(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise OutputError(f"{path.name} cannot be written ({error}). Check the free space on that disk.") from None


def _define(file: netCDF4.Dataset, lattice: Lattice, layers: Layers, names: list[str], shapes: Objects) -> None:
    file.setncatts({"Conventions": "CF-1.8", "format": _FEATURES, "format_version": VERSIONS[_FEATURES]})
    file.setncattr("resolution", str(lattice.step))
    for axis, centres, name, unit in (("y", lattice.y, "latitude", "north"), ("x", lattice.x, "longitude", "east")):
        file.createDimension(axis, len(centres))
        file.createVariable(axis, "f8", (axis,))[:] = centres
        file[axis].setncatts({"standard_name": name, "units": f"degrees_{unit}", "axis": axis.upper()})
    file.createVariable("spatial_ref", "i4").setncatts(WGS84.to_cf())
    file.createDimension("part", len(names))
    outlines = shapely.to_wkt(shapely.simplify(shapes, float(lattice.step) / 10), 5)
    for name, texts in (("region_name", names), ("region_outline", outlines)):
        file.createVariable(name, str, ("part",))[:] = np.array(texts, object)
    chunks = min(lattice.rows, _CHUNK), min(lattice.columns, _CHUNK)
    for name, attributes in layers.items():
        variable = file.createVariable(
            name, "f4", ("y", "x"), "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
        )
        variable.setncatts({**attributes, "grid_mapping": "spatial_ref"})
        variable.set_var_chunk_cache(size=4 << 20)


def read_features(path: Path) -> xr.Dataset:
    """Lazily. `path` may be the step's folder."""
    path = existing(path / "features.nc" if path.is_dir() else path)
    remedy = "Give the features.nc of `wildfire features`."
    netCDF4.set_chunk_cache(2 << 20)  # The default would keep 64 MB of every variable.
    try:
        features = xr.open_dataset(path, engine="netcdf4", decode_coords="all", decode_timedelta=False, cache=False)
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged, or is no NetCDF file. {remedy}") from None
    check_version(path, {key: np.asarray(value).tolist() for key, value in features.attrs.items()}, _FEATURES, remedy)
    return features


def regions_of(features: xr.Dataset) -> tuple[list[str], Objects]:
    return list(map(str, features["region_name"].to_numpy())), shapely.from_wkt(features["region_outline"].to_numpy())


def write_model(folder: Path, model: Model) -> None:
    record, arrays = model.to_dict()
    np.savez_compressed(folder / "model.npz", allow_pickle=False, **arrays)
    write_record(folder / "model.json", _MODEL, record | {"arrays_sha256": file_digest(folder / "model.npz")})


def read_model(path: Path) -> Model:
    path = path / "model.json" if path.is_dir() else path
    record, beside = (
        read_stored(path, _MODEL, "Give --model the model.json of `wildfire fit`."),
        path.with_suffix(".npz"),
    )
    if not beside.is_file() or file_digest(beside) != record.get("arrays_sha256"):
        raise InputError(f"{beside} is missing or is another model's. Copy it together with {path.name}.")
    try:
        with np.load(beside, allow_pickle=False) as arrays:
            return Model.from_dict(record, arrays)
    except InputError:
        raise
    except (ValueError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{beside} is damaged ({error}). Fit the model again.") from None
