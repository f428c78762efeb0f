"""The points at which units are shaken. A large polygon has several, since shaking varies within it."""

from typing import NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Floats, Ints, spans
from perilmap.geo.places import WGS84, Places, across_antimeridian, transform, wrapped
from perilmap.geo.rings import Weights

_KM_PER_DEGREE, _SIDE, _ACROSS = 111.2, 14, 4


class Sites(NamedTuple):
    """In the order of their units. `share` is of the unit's value."""

    unit: Ints
    lon: Floats
    lat: Floats
    share: Floats


def sites_of(places: Places, weights: Weights | None, site_km: float) -> Sites:
    """A polygon's `weights`, or else its area, are gathered in squares of `site_km`, each at its centre of weight.

    By area a square is at least a quarter of the polygon's width, so that an empty wilderness takes few sites.
    """
    if places.shapes is None:
        return Sites(np.arange(len(places)), *transform(places.x, places.y, places.crs, WGS84), np.ones(len(places)))
    bare = np.setdiff1d(np.arange(len(places)), [] if weights is None else weights.owner)
    across_km = places.take(bare).diagonals_m() / 1000 / np.sqrt(2) if len(bare) else np.zeros(0)
    found = [
        _evenly(places, bare[start:stop], across_km[start:stop] > site_km) for start, stop in spans(len(bare), 2000)
    ]
    lon, lat, weight, unit = map(np.concatenate, zip(*found, *([weights] if weights else []), strict=True))
    side_km = np.full(len(places), float(site_km))
    side_km[bare] = np.maximum(across_km / _ACROSS, site_km)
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


def _evenly(places: Places, units: Ints, large: np.ndarray) -> Weights:
    """A lattice over each large polygon; any other unit, or one that the lattice misses, is at its centroid."""
    assert places.shapes is not None
    shapes = across_antimeridian(places.shapes[units]) if places.crs.is_geographic else places.shapes[units]
    rows, steps = np.flatnonzero(large), (np.arange(_SIDE) + 0.5) / _SIDE
    west, south, east, north = shapely.bounds(shapes[rows]).T[:, :, None]
    x, y = west + (east - west) * np.tile(steps, _SIDE), south + (north - south) * np.repeat(steps, _SIDE)
    shapely.prepare(own := shapely.transform(shapes[rows], lambda points: points))  # A copy is ours to prepare.
    inside = shapely.intersects_xy(own[:, None], x, y)
    held = rows[np.nonzero(inside)[0]]
    rest = np.setdiff1d(np.arange(len(units)), held)
    middle = shapely.get_coordinates(shapely.centroid(shapes[rest]))
    x, y = np.append(x[inside], middle[:, 0]), np.append(y[inside], middle[:, 1])
    weight = np.cos(np.radians(y)) + 1e-9 if places.crs.is_geographic else np.ones(len(y))
    return Weights(*transform(x, y, places.crs, WGS84), weight, units[np.append(held, rest)])
