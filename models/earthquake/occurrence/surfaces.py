"""The shapes of sources and ruptures, in km from the centre of the Earth, where there is no antimeridian."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import shapely

from perilmap.geo.base import Floats, InputError, Ints

_RADIUS_KM, _ECCENTRICITY_2 = 6378.137, 0.00669437999014
_MEAN_RADIUS_KM = 6371.0
_MESH_KM = 2.0
_CELL_KM, _MOST_CELLS = (20.0, 5.0), (6, 64)  # Of a rupture: down the dip, and along the strike.


def upward(lon: Floats, lat: Floats) -> Floats:
    """Unit vectors, along the last axis."""
    east, north = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def lon_lat(up: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(up, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def heading(up: Floats, azimuth: Floats) -> Floats:
    """Level unit vectors, at degrees clockwise from north."""
    east = unit(np.cross([1e-12, 0, 1], up))
    angle = np.radians(azimuth)[..., None]
    return np.asarray(np.sin(angle) * east + np.cos(angle) * np.cross(up, east))


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def earth_centred(up: Floats, depth_km: Floats | float = 0.0) -> Floats:
    """On WGS 84, or under it."""
    across = _RADIUS_KM / np.sqrt(1 - _ECCENTRICITY_2 * up[..., 2] ** 2)
    points = (across - depth_km)[..., None] * up
    points[..., 2] -= across * _ECCENTRICITY_2 * up[..., 2]
    return np.asarray(points)


def moved(up: Floats, km: Floats) -> Floats:
    """By level vectors."""
    return unit(up + km / _MEAN_RADIUS_KM)


class Surfaces(NamedTuple):
    """Each is a mesh of `rows` by `columns` of the `nodes` from its `start`. One node alone is a point."""

    start: Ints
    rows: Ints
    columns: Ints
    nodes: Floats

    @classmethod
    def of_points(cls, nodes: Floats) -> Self:
        return cls(np.arange(len(nodes)), np.ones(len(nodes), np.int64), np.ones(len(nodes), np.int64), nodes)

    def with_meshes(self, found: Sequence[tuple[Ints, Floats]]) -> "Surfaces":
        """Each of `found` is some of the surfaces, and an array of the meshes that replace them."""
        start, rows, columns, count = self.start.copy(), self.rows.copy(), self.columns.copy(), len(self.nodes)
        for which, meshes in found:
            rows[which], columns[which] = shape = meshes.shape[1:3]
            start[which] = count + np.arange(len(which)) * math.prod(shape)
            count += meshes.size // 3
        nodes = np.concatenate([self.nodes, *(meshes.reshape(-1, 3) for _, meshes in found)])
        return Surfaces(start, rows, columns, nodes)


class Fault:
    """A surface through edges from the top down. An edge is rows of longitude, latitude and depth in km."""

    def __init__(self, edges: Sequence[Floats]) -> None:
        lines = [np.column_stack([upward(edge[:, 0], edge[:, 1]), edge[:, 2]]) for edge in edges]
        steps = [np.linalg.norm(np.diff(_placed(line), axis=0), axis=1) for line in lines]
        if min(step.sum() for step in steps) <= 0:
            raise InputError("it has an edge of no length. Give each edge two different points.")
        if any((line[-1, :3] - line[0, :3]) @ (lines[0][-1, :3] - lines[0][0, :3]) < 0 for line in lines):
            raise InputError("its edges run in opposite directions. List the points of each from the same end.")
        self.length_km = float(np.mean([step.sum() for step in steps]))
        along = np.linspace(0, 1, math.ceil(self.length_km / _MESH_KM) + 1)
        self._mesh = np.array(
            [
                np.column_stack([np.interp(along * step.sum(), np.append(0, step.cumsum()), axis) for axis in line.T])
                for line, step in zip(lines, steps, strict=True)
            ]
        )
        points = _placed(self._mesh)
        cells = np.cross(points[1:, 1:] - points[:-1, :-1], points[1:, :-1] - points[:-1, 1:])
        strips = np.linalg.norm(cells, axis=-1).sum(axis=1) / 2
        if strips.min() < 1e-6:
            raise InputError("it has no width. Give its lower edge a greater depth than its upper one.")
        self.width_km, self._down = float(strips.sum() / self.length_km), np.append(0, strips.cumsum()) / strips.sum()

    @classmethod
    def dipping(cls, trace: Floats, dip: float, upper_km: float, lower_km: float) -> Self:
        """From its trace at the surface, down to the right of its mean strike."""
        up = upward(trace[:, 0], trace[:, 1])
        right = np.cross(up[-1] - up[0], up.mean(axis=0))
        if not right.any():
            raise InputError("its trace ends where it starts. Give it a length.")
        shift = unit(right) / math.tan(math.radians(dip))
        return cls(
            [np.column_stack([*lon_lat(moved(up, shift * km)), np.full(len(up), km)]) for km in (upper_km, lower_km)]
        )

    def at(self, down: Floats, along: Floats) -> tuple[Floats, Floats]:
        """The upward vector and the depth, at shares of the width and of the length."""
        rows, columns = self._mesh.shape[:2]
        y, x = np.interp(down, self._down, np.arange(rows)), along * (columns - 1)
        row, column = np.minimum(y.astype(int), rows - 2), np.minimum(x.astype(int), columns - 2)
        y, x = (y - row)[..., None], (x - column)[..., None]
        top, bottom = (self._mesh[i, column] * (1 - x) + self._mesh[i, column + 1] * x for i in (row, row + 1))
        found = top * (1 - y) + bottom * y
        return unit(found[..., :3]), found[..., 3]

    def patches(self, down: Floats, along: Floats, width_km: float, length_km: float) -> tuple[Floats, Floats]:
        """Meshes of one size. `down` and `along` run from 0 to 1 over the room that they have to float in."""
        shares = []
        sides = zip((down, along), (width_km, length_km), (self.width_km, self.length_km), strict=True)
        for (place, size, whole), cell, most in zip(sides, _CELL_KM, _MOST_CELLS, strict=True):
            nodes = np.linspace(0, size / whole, min(math.ceil(size / cell), most) + 1)
            shares.append(place[:, None] * (1 - size / whole) + nodes)
        return self.at(*np.broadcast_arrays(shares[0][:, :, None], shares[1][:, None, :]))


def _placed(points: Floats) -> Floats:
    return earth_centred(unit(points[..., :3]), points[..., 3])


def rectangles(
    up: Floats, depth_km: Floats, strike: Floats, dip: Floats, size_km: tuple[Floats, Floats], layer_km: Floats
) -> tuple[Floats, Floats]:
    """Meshes of 2 by 2 of a length and a width, around hypocentres but slid along the dip to lie within the layer."""
    sine, cosine, ends = np.sin(np.radians(dip)), np.cos(np.radians(dip)), np.array([-0.5, 0.5])
    length, width = size_km
    middle = np.minimum(np.maximum(depth_km, layer_km[:, 0] + width * sine / 2), layer_km[:, 1] - width * sine / 2)
    down = (((middle - depth_km) / sine)[:, None] + width[:, None] * ends)[:, :, None, None]
    along = (length[:, None] * ends)[:, None, :, None] * heading(up, strike)[:, None, None]
    across = down * (cosine[:, None] * heading(up, strike + 90))[:, None, None]
    depths = depth_km[:, None, None] + down[..., 0] * sine[:, None, None]
    return moved(up[:, None, None], along + across), np.broadcast_to(depths, (len(up), 2, 2))


class Area:
    """A polygon whose edges are great circles, as NRML's are. It is held on the map that keeps those straight."""

    def __init__(self, ring: Floats) -> None:
        up = upward(ring[:, 0], ring[:, 1])
        middle = unit(up.min(axis=0) + up.max(axis=0))
        if not (up @ middle).min() > 0.7:
            raise InputError("it is over 10,000 km across. Cut it into parts.")
        self._axes = np.array([*heading(middle, np.array([90.0, 0.0])), middle])
        local = up @ self._axes.T
        drawn = shapely.Polygon(local[:, :2] / local[:, 2:])
        self._flat = drawn if drawn.is_valid else shapely.make_valid(drawn, method="structure", keep_collapsed=False)
        if not self._flat.area > 1e-14:
            raise InputError("its polygon has no area. Correct its points.")
        self.crosses_itself = abs(self._flat.area - drawn.area) > 1e-3 * self._flat.area

    def _lifted(self, xy: Floats) -> Floats:
        return unit(xy @ self._axes[:2] + self._axes[2])

    def triangles(self) -> Floats:
        """The upward vectors of each one's corners."""
        corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(self._flat))
        return self._lifted(corners).reshape(-1, 4, 3)[:, :3]

    def outline(self) -> shapely.Geometry:
        """In degrees, which may run past 180."""
        middle = lon_lat(self._axes[2])[0]

        def in_degrees(xy: Floats) -> Floats:
            lon, lat = lon_lat(self._lifted(xy))
            return np.column_stack([(lon - middle + 180) % 360 - 180 + middle, lat])

        return shapely.transform(shapely.segmentize(self._flat, 25 / _MEAN_RADIUS_KM), in_degrees)


def solid_angles(triangles: Floats) -> Floats:
    """By Van Oosterom and Strackee (1983), "The solid angle of a plane triangle"."""
    volume = np.abs(np.linalg.det(triangles))
    return np.asarray(2 * np.arctan2(volume, 1 + (triangles * np.roll(triangles, 1, axis=1)).sum(axis=(1, 2))))


def points_within(triangles: Floats, rng: np.random.Generator) -> Floats:
    """One in each, evenly over the sphere: the middle of a flat triangle covers more of it than its corners do."""
    nearest = np.sqrt((triangles * np.roll(triangles, 1, axis=1)).sum(axis=2).min(axis=1, initial=1).clip(0.01))
    found, waiting = np.empty((len(triangles), 3)), np.arange(len(triangles))
    while len(waiting):
        found[waiting] = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), len(waiting)), triangles[waiting])
        waiting = waiting[rng.random(len(waiting)) > (nearest[waiting] / np.linalg.norm(found[waiting], axis=1)) ** 3]
    return unit(found)
