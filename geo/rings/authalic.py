"""The sphere on which WGS 84 keeps its areas, and the shape that a geodesic circle has there.

A circle is out of round on that sphere by up to a thousandth: 900 m in 800 km. Its rim is kept as a polynomial in
the cosine of the bearing. That gives the area swept per radian, 1 - cos(angular radius), and integrates exactly.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from pyproj import Geod

from perilmap.geo.base import Floats

GEOD = Geod(ellps="WGS84")
LARGEST_RADIUS_M = 5e6
ROUNDNESS = 0.0015  # The rim's chord is within this fraction of a round circle's.
_LATITUDES, _RADII, _BEARINGS = 28, 12, 9


def _zone_area(sine: Floats) -> Floats:
    """The area from the equator to a latitude, per radian of longitude, on an ellipsoid of radius 1."""
    eccentricity = np.sqrt(GEOD.es)
    return np.asarray(
        (1 - GEOD.es) / 2 * (sine / (1 - GEOD.es * sine**2) + np.arctanh(eccentricity * sine) / eccentricity)
    )


RADIUS_M = GEOD.a * float(np.sqrt(_zone_area(np.ones(1))[0]))


def sphere_latitude(lat: Floats) -> Floats:
    """In radians. The series is exact to a hundredth of a millimetre, and keeps its digits at the poles."""
    angle = np.radians(lat)
    return np.asarray(angle + np.sin(2 * angle) * polynomial.polyval(np.cos(2 * angle), _latitude_series()))


@cache
def _latitude_series() -> Floats:
    angle = np.radians(np.linspace(5, 85, 33))
    shift = np.arcsin(_zone_area(np.sin(angle)) * (GEOD.a / RADIUS_M) ** 2) - angle
    return np.asarray(polynomial.polyfit(np.cos(2 * angle), shift / np.sin(2 * angle), 4))


def on_sphere(lon: Floats, lat: Floats) -> Floats:
    """Rows of unit vectors."""
    east, north = np.radians(lon), sphere_latitude(lat)
    across = np.cos(north)
    return np.stack([across * np.cos(east), across * np.sin(east), np.sin(north)], axis=-1)


@cache
def rim_table() -> Floats:
    """Chebyshev series, in latitude and radius, of each coefficient of the rim over that of a round circle."""
    across, along = chebyshev.chebpts1(_LATITUDES), chebyshev.chebpts1(_RADII)
    bearings = np.degrees(np.arccos(chebyshev.chebpts1(_BEARINGS)))
    lat, radius_m, bearing = np.meshgrid(90 * across, (along + 1) / 2 * LARGEST_RADIUS_M, bearings, indexing="ij")
    lon = np.zeros_like(lat)
    offset = on_sphere(*GEOD.fwd(lon, lat, bearing, radius_m)[:2]) - on_sphere(lon, lat)
    middle = sphere_latitude(lat)
    north = np.cos(middle) * offset[..., 2] - np.sin(middle) * offset[..., 0]
    ratio = (offset**2).sum(axis=-1) / (2 * np.sin(radius_m / RADIUS_M / 2)) ** 2
    powers = polynomial.polyvander(north / np.hypot(north, offset[..., 1]), _BEARINGS - 1)
    rims = np.linalg.solve(powers, ratio[..., None])[..., 0]
    by_latitude, by_radius = (np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)) for nodes in (across, along))
    return np.ascontiguousarray(np.einsum("ai,bj,ijk->abk", by_latitude, by_radius, rims))
