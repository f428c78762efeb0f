"""What the variables of a grid of features mean. Their names say it."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...geo._errors import InputError
from ...geo._notes import listed
from ...geo._types import Bools
from ._forest import Matrix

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
            f"The grid has {shape[0] * shape[1]:,} cells; the limit here is {MOST_CELLS:,}. Use a coarser --resolution,"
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
