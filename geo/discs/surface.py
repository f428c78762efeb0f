"""The surfaces on which distance is measured, as points in three dimensions.

Nearness is always tested on the straight chord between Earth-centred points, which knows no antimeridian
and no pole. A ground radius is turned into its chord once.
"""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, inner_kernel, kernel

# A point this far outside the radius still counts, so that rounding never drops one that is on it.
TOLERANCE_M = 1e-6


class Surface(NamedTuple):
    """An ellipsoid with coordinates in degrees or, when `major_m` is 0, a plane with them in metres."""

    major_m: float
    eccentricity2: float


class Frame(NamedTuple):
    """A flat map around one point: its origin, its east and north unit vectors, and the curvature."""

    origin: tuple[float, float, float]
    east: tuple[float, float, float]
    north: tuple[float, float, float]
    curvature: float


_FLATTENING = 1 / 298.257223563
SURFACES = {
    "geodesic": Surface(6_378_137.0, _FLATTENING * (2 - _FLATTENING)),
    "haversine": Surface(6_378_137.0, 0.0),
    "planar": Surface(0.0, 0.0),
}


def chord_of(surface: Surface, ground_m: float) -> float:
    """The chord of a ground distance: the longest one, where the ellipsoid is flattest."""
    if not surface.major_m:
        return ground_m
    diameter = 2 * surface.major_m / math.sqrt(1 - surface.eccentricity2)
    return diameter * math.sin(ground_m / diameter)


def ground_of(surface: Surface, chord_m: Floats) -> Floats:
    """The inverse of `chord_of`."""
    if not surface.major_m:
        return chord_m
    diameter = 2 * surface.major_m / math.sqrt(1 - surface.eccentricity2)
    return np.asarray(diameter * np.arcsin(chord_m / diameter))


def flat_error_m(surface: Surface, offset_m: float, distance_m: float, edge_m: float = 0.0) -> float:
    """How wrong a flat map can be about a distance from a spot `offset_m` from its origin.

    On a sphere the error is at most (d s^2 + s d^2) / 8 R^2; a quarter more covers the ellipsoid. A straight
    edge of length `edge_m` also bows a little, and Earth-centred coordinates round at nanometres.
    """
    rounding = 2e-8
    if not surface.major_m:
        return rounding
    span = offset_m + distance_m
    return rounding + (1.25 / 8 * offset_m * distance_m + edge_m**2) * span / surface.major_m**2


@inner_kernel
def embed(surface: Surface, x: float, y: float) -> tuple[float, float, float]:
    """Earth-centred metres of a point on the surface."""
    if surface.major_m == 0:
        return x, y, 0.0
    lon, lat = math.radians(x), math.radians(y)
    sin_lat = math.sin(lat)
    normal = surface.major_m / math.sqrt(1 - surface.eccentricity2 * sin_lat * sin_lat)
    parallel = normal * math.cos(lat)
    return parallel * math.cos(lon), parallel * math.sin(lon), normal * (1 - surface.eccentricity2) * sin_lat


@inner_kernel
def frame_at(surface: Surface, x: float, y: float) -> Frame:
    if surface.major_m == 0:
        return Frame((x, y, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), 0.0)
    lon, lat = math.radians(x), math.radians(y)
    east = (-math.sin(lon), math.cos(lon), 0.0)
    north = (-math.sin(lat) * east[1], math.sin(lat) * east[0], math.cos(lat))
    return Frame(embed(surface, x, y), east, north, 1 / surface.major_m)


@inner_kernel
def flatten(frame: Frame, x: float, y: float, z: float) -> tuple[float, float]:
    """Metres east and north on the frame's map, which keeps bearings and chords from its origin."""
    dx, dy, dz = x - frame.origin[0], y - frame.origin[1], z - frame.origin[2]
    east = dx * frame.east[0] + dy * frame.east[1]
    north = dx * frame.north[0] + dy * frame.north[1] + dz * frame.north[2]
    level2 = east * east + north * north
    stretch = math.sqrt((dx * dx + dy * dy + dz * dz) / level2) if level2 > 1e-6 else 1.0
    return east * stretch, north * stretch


@inner_kernel
def unflatten(surface: Surface, frame: Frame, east: float, north: float) -> tuple[float, float]:
    """The surface coordinates of a spot on the frame's map."""
    if surface.major_m == 0:
        return frame.origin[0] + east, frame.origin[1] + north
    drop = (east * east + north * north) * frame.curvature / 2
    shrink = math.sqrt(1 - drop * frame.curvature / 2)
    e, n = frame.east, frame.north
    x = frame.origin[0] + shrink * (east * e[0] + north * n[0]) - drop * e[1] * n[2]
    y = frame.origin[1] + shrink * (east * e[1] + north * n[1]) + drop * e[0] * n[2]
    z = frame.origin[2] + shrink * north * n[2] - drop * (e[0] * n[1] - e[1] * n[0])
    # One step of Bowring's formula is exact to nanometres this near the surface.
    squash, parallel = math.sqrt(1 - surface.eccentricity2), math.hypot(x, y)
    reduced, lift = math.atan2(z, squash * parallel), surface.eccentricity2 * surface.major_m
    lat = math.atan2(z + lift / squash * math.sin(reduced) ** 3, parallel - lift * math.cos(reduced) ** 3)
    return math.degrees(math.atan2(y, x)), math.degrees(lat)


@kernel
def span_y(surface: Surface, chord_m: float) -> float:
    """An upper bound on the difference in y of two points a chord apart."""
    if surface.major_m == 0:
        return chord_m * 1.0001
    return math.degrees(chord_m * 1.0001 / (surface.major_m * (1 - surface.eccentricity2)))


@inner_kernel
def span_x(surface: Surface, chord_m: float, largest_y: float) -> float:
    """The same for x, when neither point is nearer a pole than `largest_y`. 180 means all the way round."""
    if surface.major_m == 0:
        return chord_m * 1.0001
    parallel = surface.major_m * math.cos(math.radians(min(largest_y, 90.0)))
    if chord_m > parallel:
        return 180.0
    return math.degrees(2 * math.asin(chord_m * 1.0001 / (2 * parallel)))


@kernel
def to_maps(surface: Surface, origins: Floats, points: Floats) -> Floats:
    """Each point (rows of x, y) on the flat map around its own origin."""
    flat = np.empty_like(points)
    for i in range(len(points)):
        x, y, z = embed(surface, points[i, 0], points[i, 1])
        flat[i, 0], flat[i, 1] = flatten(frame_at(surface, origins[i, 0], origins[i, 1]), x, y, z)
    return flat


@kernel
def from_maps(surface: Surface, origins: Floats, flat: Floats) -> Floats:
    """The inverse of `to_maps`."""
    points = np.empty_like(flat)
    for i in range(len(flat)):
        frame = frame_at(surface, origins[i, 0], origins[i, 1])
        points[i, 0], points[i, 1] = unflatten(surface, frame, flat[i, 0], flat[i, 1])
    return points
