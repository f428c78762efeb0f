"""The points at which units are shaken. A large polygon has several, since shaking varies within it."""

from typing import NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Floats, InputError, Ints, spans
from perilmap.geo.places import WGS84, Places, across_antimeridian, transform, wrapped
from perilmap.geo.rings import Weights

_KM_PER_DEGREE, _SIDE, _ACROSS, _USUAL_KM = 111.2, 14, 4, 5.0
MOST_SQUARES = 5_000_000


class Sites(NamedTuple):
    """In the order of their units. `share` is of the unit's value."""

    unit: Ints
    lon: Floats
    lat: Floats
    share: Floats


def sites_of(places: Places, weights: Weights | None, site_km: float | None) -> Sites:
    """A polygon's `weights`, or else its area, are gathered in squares of `site_km`, each at its centre of weight.

    With none they are 5 km, and by area at least a quarter of the polygon's width, so that a wilderness takes few.
    """
    if places.shapes is None:
        return Sites(np.arange(len(places)), *transform(places.x, places.y, places.crs, WGS84), np.ones(len(places)))
    bare = np.setdiff1d(np.arange(len(places)), [] if weights is None else weights.owner)
    across_km = places.take(bare).diagonals_m() / 1000 / np.sqrt(2) if len(bare) else np.zeros(0)
    side_km = np.full(len(places), float(site_km or _USUAL_KM))
    large = across_km > side_km[bare]
    if not site_km:
        side_km[bare] = np.maximum(across_km / _ACROSS, _USUAL_KM)
    elif (squares_in_all := ((across_km / site_km) ** 2).sum()) > MOST_SQUARES:
        raise InputError(
            f"`site_km` {site_km:g} cuts the polygons into about {squares_in_all:,.0f} squares; the limit is"
            f" {MOST_SQUARES:,}. Raise it, or give `spread`."
        )
    lattice = np.maximum(np.ceil(2 * across_km / side_km[bare]), _SIDE).astype(np.int64) * large
    found = [_evenly(places, bare[start:stop], lattice[start:stop]) for start, stop in spans(len(bare), 2000)]
    lon, lat, weight, unit = map(np.concatenate, zip(*found, *([weights] if weights else []), strict=True))
    first = np.unique(unit, return_index=True)[1][unit]
    east = wrapped(lon - lon[first])
    squares = []
    for km in (east * np.cos(np.radians(lat[first])) * _KM_PER_DEGREE, lat * _KM_PER_DEGREE):
        least = np.full(len(places), np.inf)
        np.minimum.at(least, unit, km)
        squares.append(((km - least[unit]) / side_km[unit]).astype(np.int64))
    shape = (len(places), *(int(square.max()) + 1 for square in squares))
    _, some, site = np.unique(np.ravel_multi_index((unit, *squares), shape), return_index=True, return_inverse=True)
    total = np.bincount(site, weight)
    lon, lat = lon[first[some]] + np.bincount(site, weight * east) / total, np.bincount(site, weight * lat) / total
    return Sites(unit[some], wrapped(lon), lat, total / np.bincount(unit, weight)[unit[some]])


def _evenly(places: Places, units: Ints, side: Ints) -> Weights:
    """A lattice of `side` by `side` points over each polygon. One that holds no point is at its centroid."""
    assert places.shapes is not None
    shapes = across_antimeridian(places.shapes[units]) if places.crs.is_geographic else places.shapes[units]
    rows = np.repeat(np.arange(len(units)), side**2)
    row, column = np.divmod(np.arange(len(rows)) - (np.cumsum(side**2) - side**2)[rows], side[rows])
    west, south, east, north = shapely.bounds(shapes)[rows].T
    x, y = west + (east - west) * (column + 0.5) / side[rows], south + (north - south) * (row + 0.5) / side[rows]
    own = shapes.copy()
    own[side > 0] = shapely.transform(shapes[side > 0], lambda points: points)  # A copy is ours to prepare.
    shapely.prepare(own[side > 0])
    inside = shapely.intersects_xy(own[rows], x, y)
    held = rows[inside]
    rest = np.setdiff1d(np.arange(len(units)), held)
    middle = shapely.get_coordinates(shapely.centroid(shapes[rest]))
    x, y = np.append(x[inside], middle[:, 0]), np.append(y[inside], middle[:, 1])
    weight = np.cos(np.radians(y)) + 1e-9 if places.crs.is_geographic else np.ones(len(y))
    return Weights(*transform(x, y, places.crs, WGS84), weight, units[np.append(held, rest)])
