"""The files that one wildfire stage leaves for the next: features.nc, and model.json with its model.npz."""

import zipfile
import zlib
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

from perilmap.geo.base import InputError, Objects, existing, file_digest
from perilmap.geo.grids import Lattice, growing_netcdf, open_netcdf
from perilmap.models import wildfire
from perilmap.pipeline.results import Format

from .records import VERSIONS, check_version, read_stored, write_record

_FEATURES, _MODEL = "perilmap-wildfire-features", "perilmap-wildfire-model"


def features_header(lattice: Lattice, names: list[str], shapes: Objects) -> xr.Dataset:
    """What the features hold besides their layers: the format, and the regions' names and outlines."""
    outlines = shapely.to_wkt(shapely.simplify(shapes, float(lattice.step) / 10), 5)
    about = {"Conventions": "CF-1.8", "format": _FEATURES, "format_version": VERSIONS[_FEATURES]}
    parts = {"region_name": ("part", np.array(names, object)), "region_outline": ("part", outlines)}
    return xr.Dataset(parts, attrs=about | {"resolution": str(lattice.step)})


def regions_of(features: xr.Dataset) -> tuple[list[str], Objects]:
    return list(map(str, features["region_name"].to_numpy())), shapely.from_wkt(features["region_outline"].to_numpy())


def _write_features(path: Path, features: xr.Dataset) -> None:
    lattice, beside = Lattice.of(features), features[["region_name", "region_outline"]]
    layers = {str(name): array.attrs for name, array in features.data_vars.items() if name not in beside}
    with growing_netcdf(path, lattice, layers, beside) as put:
        for tile in lattice.tiles(1920):
            for name in layers:
                put(tile, {name: features[name][lattice.window(tile)].to_numpy()})


def _read_features(path: Path) -> xr.Dataset:
    """Lazily."""
    try:
        features = open_netcdf(existing(path))
    except InputError:
        raise
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged, or is no NetCDF file. {FEATURES.remedy}") from None
    return checked_features(features, path)


def checked_features(features: xr.Dataset, name: object) -> xr.Dataset:
    about = {key: np.asarray(value).tolist() for key, value in features.attrs.items()}
    check_version(name, about, _FEATURES, FEATURES.remedy)
    return features


def _write_model(path: Path, model: wildfire.Model) -> None:
    record, arrays = model.to_dict()
    np.savez_compressed(path.with_suffix(".npz"), allow_pickle=False, **arrays)
    write_record(path, _MODEL, record | {"arrays_sha256": file_digest(path.with_suffix(".npz"))})


def _read_model(path: Path) -> wildfire.Model:
    record, beside = read_stored(path, _MODEL, WILDFIRE_MODEL.remedy), path.with_suffix(".npz")
    if not beside.is_file() or file_digest(beside) != record.get("arrays_sha256"):
        raise InputError(f"{beside} is missing or is another model's. Copy it together with {path.name}.")
    try:
        with np.load(beside, allow_pickle=False) as arrays:
            return wildfire.Model.from_dict(record, arrays)
    except InputError:
        raise
    except (ValueError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{beside} is damaged ({error}). Fit the model again.") from None


FEATURES = Format(
    "features.nc", xr.Dataset, _write_features, _read_features, "Give the features.nc of `wildfire features`."
)
WILDFIRE_MODEL = Format(
    "model.json", wildfire.Model, _write_model, _read_model, "Give --model the model.json of `wildfire fit`."
)
