"""What the variables of a grid of features mean, and the one that is modelled: the years with an ignition."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from perilmap.geo.base import Bools, Floats, InputError, Ints, listed
from perilmap.geo.grids import Lattice
from perilmap.geo.places import WGS84, as_places

from .forest import Matrix

RESPONSES = {"large": "large fires", "any": "all fires", "natural": "natural fires", "human": "human-caused fires"}
POSITION = ("lon", "lat")
SHARE_OF = "share of "  # Begins the unit of a class's share. What follows names the raster.
MOST_CELLS = 5_000_000  # Of a grid that is held whole.


def predictors_in(features: xr.Dataset) -> list[str]:
    """Every variable on the grid but `region`, the `years_` with fires, and those that have a `role`."""
    return [
        str(name)
        for name, array in features.data_vars.items()
        if set(array.dims) == {"y", "x"} and "role" not in array.attrs and not re.match("region$|years_", str(name))
    ]


def surroundings(name: str) -> str:
    """The ending that marks a neighbourhood mean, or nothing.

    >>> surroundings("cover_urban__25km"), surroundings("elevation")
    ('__25km', '')
    """
    found = re.search(r"__[\d_]+km$", name)
    return found[0] if found else ""


def in_region(features: xr.Dataset) -> Bools:
    shape = features.sizes["y"], features.sizes["x"]
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"The grid has {shape[0] * shape[1]:,} cells; the limit here is {MOST_CELLS:,}. Use a coarser `resolution`,"
            " and `wildfire downscale` for the fine map."
        )
    return on_grid(features, "region") > 0 if "region" in features else np.ones(shape, bool)


def on_grid(features: xr.Dataset, name: str) -> np.ndarray:
    if name in POSITION and name not in features:
        axis = features["x"].to_numpy() if name == "lon" else features["y"].to_numpy()[:, None]
        return np.broadcast_to(axis, (features.sizes["y"], features.sizes["x"]))
    return features[name].transpose("y", "x").to_numpy()


def matrix_of(features: xr.Dataset, names: Sequence[str]) -> tuple[Bools, Matrix]:
    """The cells of the region that have every predictor, and a row for each."""
    cells = in_region(features)
    rows = np.empty((int(cells.sum()), len(names)), np.float32)
    for column, name in enumerate(names):
        rows[:, column] = on_grid(features, name)[cells]
    known = np.isfinite(rows)
    if not (whole := known.all(axis=1)).any():
        gaps = [name for name, column in zip(names, known.T, strict=True) if not column.all()]
        raise InputError(f"No cell of the region has every predictor. Check the rasters behind {listed(gaps)}.")
    cells[cells] = whole
    return cells, rows[whole]


def ignition_years(
    fires: Any, year: ArrayLike, like: xr.DataArray | xr.Dataset, *, since: int, until: int
) -> xr.DataArray:
    """On the cells of `like`, the number of years from `since` to `until` with at least one of the fires.

    `fires` is a GeoDataFrame of points, or a tuple of longitudes and latitudes. Divide by the attribute `years` for the
    annual probability.
    """
    places, when, lattice = as_places(fires).to_crs(WGS84), np.floor(np.asarray(year, float)), Lattice.of(like)
    if places.shapes is not None or when.shape != places.x.shape or not np.isfinite(when).all() or since > until:
        raise InputError("Give a point and a year for each fire, and a period that ends after it starts.")
    kept = (when >= since) & (when <= until)
    counts = count_years(lattice, places.x[kept], places.y[kept], when[kept].astype(np.int64))
    return lattice.labelled(counts, units="years", years=until - since + 1)


def count_years(lattice: Lattice, lon: Floats, lat: Floats, year: Ints) -> Floats:
    cell = lattice.cells_of(lon, lat)
    distinct = np.unique((year[cell >= 0] - year.min(initial=0)) * lattice.size + cell[cell >= 0])
    return np.bincount(distinct % lattice.size, minlength=lattice.size).reshape(lattice.shape).astype(float)
