"""What is modelled: the years in which a cell had an ignition."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...geo._crs import WGS84
from ...geo._errors import InputError
from ...geo._lattice import Lattice
from ...geo._places import as_places
from ...geo._types import Floats, Ints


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
