"""Polygons and lines as flat arrays, and the distance from a spot to one of them."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Floats, InputError, Ints, Objects, inner_kernel, kernel
from perilmap.geo.places import paths_of

from .surface import Frame, Surface, embed, flatten, from_maps, to_maps

LARGEST_SHAPE_M = 50_000.0
_END, _LINE, _RING = 0, 1, 2


class Shapes(NamedTuple):
    """Shape k has the vertices `first[k]:first[k + 1]`, all within `extent_m[k]` of `middle[k]`.

    `link` says what joins a vertex to the next: nothing, a line, or the edge of a polygon's ring.
    `owner` is the shape that each site of the cell grid stands for.
    """

    vertices: Floats
    link: Ints
    first: Ints
    middle: Floats
    extent_m: Floats
    owner: Ints


def no_shapes() -> Shapes:
    """What kernels are given when every item is a point."""
    whole = np.empty(0, np.int64)
    return Shapes(np.empty((0, 3)), whole, whole, np.empty((0, 3)), np.empty(0), whole)


def longest_edge_m(shapes: Shapes) -> float:
    lengths = np.linalg.norm(np.diff(shapes.vertices, axis=0), axis=1)
    return float(lengths[shapes.link[:-1] != _END].max(initial=0))


def _on_own_maps(surface: Surface, points: Floats, owner: Ints) -> tuple[Floats, Floats]:
    """Vertices in metres on a flat map around the first of their geometry, and those origins."""
    origins = points[np.diff(owner, prepend=-1) > 0]
    flat = to_maps(surface, origins[owner], points)
    too_far = ~(np.hypot(flat[:, 0], flat[:, 1]) <= LARGEST_SHAPE_M)
    if too_far.any():
        worst = int(np.argmax(too_far))
        raise InputError(
            f"Feature number {owner[worst] + 1:,} is at least {math.hypot(*flat[worst]) / 1000:,.0f} km across;"
            f" the limit is {LARGEST_SHAPE_M / 1000:.0f} km. Check the CRS, split it into single parts, or"
            " use a point for it."
        )
    return flat, origins


def centroids(surface: Surface, geometries: Objects) -> Floats:
    """Rows of x, y. They are taken on the ground, so a shape may straddle the antimeridian."""
    points, owner = shapely.get_coordinates(geometries, return_index=True)
    flat, origins = _on_own_maps(surface, points, owner)
    # The shoelace formula. A plain polygon starts and ends at its map's origin, so its neighbours add nothing.
    (x, y), starts = flat.T, np.flatnonzero(np.diff(owner, prepend=-1))
    cross = np.append(x[:-1] * y[1:] - x[1:] * y[:-1], 0)
    area = np.add.reduceat(cross, starts)
    plain = (shapely.get_num_interior_rings(geometries) == 0) & (np.abs(area) > 1e-6)
    plain &= shapely.get_type_id(geometries) == shapely.GeometryType.POLYGON
    middles = np.column_stack([np.add.reduceat((axis + np.roll(axis, -1)) * cross, starts) for axis in (x, y)])
    middles[plain] /= 3 * area[plain, None]
    others = shapely.set_coordinates(geometries[~plain], flat[~plain[owner]])
    middles[~plain] = shapely.get_coordinates(shapely.centroid(others))
    return from_maps(surface, origins, middles)


def pack_shapes(surface: Surface, geometries: Objects, cover_m: float) -> tuple[Shapes, Floats]:
    """The shapes, and marker points such that all of each shape is within `cover_m` of one of its own.

    The cell grid holds the markers, so one large site does not widen the search around every house.
    """
    points, link, shape_of = _paths(geometries)
    first = np.searchsorted(shape_of, np.arange(len(geometries) + 1))
    flat, origins = _on_own_maps(surface, points, shape_of)
    boxes = np.hstack([np.minimum.reduceat(flat, first[:-1]), np.maximum.reduceat(flat, first[:-1])])
    middles = (boxes[:, :2] + boxes[:, 2:]) / 2
    owner, markers = _markers(boxes, cover_m * 1.4)
    large, mapped = np.bincount(owner) > 1, geometries.copy()
    mapped[large] = shapely.set_coordinates(mapped[large], flat[large[shape_of]])
    wanted = ~(among_many := large[owner])
    wanted[among_many] = shapely.dwithin(mapped[owner[among_many]], shapely.points(markers[among_many]), cover_m)
    owner, markers = owner[wanted], markers[wanted]

    vertices = embed_all(surface, points)
    middle = embed_all(surface, from_maps(surface, origins, middles))
    extent = np.maximum.reduceat(np.linalg.norm(vertices - middle[shape_of], axis=1), first[:-1])
    shapes = Shapes(vertices, link, first, middle, extent * 1.001 + 0.001, owner)
    return shapes, from_maps(surface, origins[owner], markers)


def _markers(boxes: Floats, spacing_m: float) -> tuple[Ints, Floats]:
    """The centres of a lattice over each box, and the box of each."""
    sides = boxes[:, 2:] - boxes[:, :2]
    steps = np.maximum(1, np.ceil(sides / spacing_m)).astype(np.int64)
    counts = steps.prod(axis=1)
    owner = np.repeat(np.arange(len(boxes)), counts)
    number = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    cell = np.column_stack(np.divmod(number, steps[owner, 1]))
    return owner, boxes[owner, :2] + (cell + 0.5) / steps[owner] * sides[owner]


def _paths(geometries: Objects) -> tuple[Floats, Ints, Ints]:
    """Every vertex, its link and its geometry, in the order of the geometries."""
    paths = paths_of(geometries)
    link = np.repeat(np.where(paths.is_ring, _RING, _LINE), paths.sizes)
    link[np.cumsum(paths.sizes) - 1] = _END
    return paths.points, link.astype(np.int64), np.repeat(paths.owner, paths.sizes)


@kernel
def embed_all(surface: Surface, points: Floats) -> Floats:
    embedded = np.empty((len(points), 3))
    for i in range(len(points)):
        embedded[i, 0], embedded[i, 1], embedded[i, 2] = embed(surface, points[i, 0], points[i, 1])
    return embedded


@inner_kernel
def flatten_shape(shapes: Shapes, shape: int, frame: Frame, flat: Floats, offset: int) -> None:
    """Write a shape's vertices, on the frame's map, to `flat` from `offset` on."""
    for vertex in range(shapes.first[shape], shapes.first[shape + 1]):
        x, y, z = shapes.vertices[vertex, 0], shapes.vertices[vertex, 1], shapes.vertices[vertex, 2]
        flat[offset, 0], flat[offset, 1] = flatten(frame, x, y, z)
        offset += 1


@inner_kernel
def offset_to_shape(
    shapes: Shapes, shape: int, flat: Floats, offset: int, east: float, north: float
) -> tuple[float, float]:
    """The step from a spot to the nearest point of a flattened shape: (0, 0) inside a polygon."""
    first = shapes.first[shape]
    least, near_x, near_y, inside = math.inf, 0.0, 0.0, False
    for k in range(shapes.first[shape + 1] - first):
        x, y = flat[offset + k, 0] - east, flat[offset + k, 1] - north
        link = shapes.link[first + k]
        if link != _END:
            next_x, next_y = flat[offset + k + 1, 0] - east, flat[offset + k + 1, 1] - north
            dx, dy = next_x - x, next_y - y
            if link == _RING and (y > 0) != (next_y > 0) and x - y * dx / dy > 0:
                inside = not inside
            along, length2 = -(x * dx + y * dy), dx * dx + dy * dy
            if 0 < along < length2:
                x, y = x + dx * along / length2, y + dy * along / length2
        if x * x + y * y < least:
            least, near_x, near_y = x * x + y * y, x, y
    return (0.0, 0.0) if inside else (near_x, near_y)
