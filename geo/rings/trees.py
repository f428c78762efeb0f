"""Polygon rings in trees of bounding balls, so that runs of edges far from a circle's rim can be skipped."""

from typing import NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Bools, Floats, Ints, Objects, inline_kernel, inner_kernel, kernel, library

spatial = library("scipy.spatial")
_EDGES_IN_LEAF, _RINGS_IN_LEAF = 8, 4


class Tree(NamedTuple):
    """Nodes in depth-first order. `balls` has x, y, z and radius.

    `links` has a node's first item, the item after its last, and the node after its subtree: a leaf's is the next.
    """

    balls: Floats
    links: Ints


class Rings(NamedTuple):
    """Closed rings, or lone points, in three dimensions. Ring i is `points[starts[i]:starts[i + 1]]`.

    Its edges are the subtree of `edges` at `roots[i]`. `top` is a tree over the rings, taken in `order`.
    """

    points: Floats
    starts: Ints
    roots: Ints
    edges: Tree
    top: Tree
    order: Ints


class Outlines(NamedTuple):
    """The x and y of all rings, where each starts, the shape that it belongs to, and whether it is a hole."""

    xy: Floats
    starts: Ints
    owner: Ints
    is_hole: Bools


def parts_of(shapes: Objects, kind: shapely.GeometryType) -> tuple[Objects, Ints]:
    """The single parts of one kind, however deeply collected, and the shape that each came from."""
    parts, owner = shapes, np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owner = owner[inner]
    wanted = (shapely.get_type_id(parts) == kind) & ~shapely.is_empty(parts)
    return parts[wanted], owner[wanted]


def outlines_of(shapes: Objects) -> Outlines:
    polygons, owner = parts_of(shapes, shapely.GeometryType.POLYGON)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    starts = np.concatenate([[0], np.cumsum(shapely.get_num_coordinates(rings), dtype=np.int64)])
    return Outlines(shapely.get_coordinates(rings), starts, owner[polygon], np.diff(polygon, prepend=-1) == 0)


def index_rings(points: Floats, starts: Ints, *, on_sphere: bool) -> Rings:
    """On the unit sphere each ball is centred on the surface, so it holds the arcs between its points too."""
    balls, links, roots = _grow(points, np.zeros(len(points)), starts, 1, _EDGES_IN_LEAF, on_sphere)
    order = np.asarray(spatial.KDTree(balls[roots, :3], _RINGS_IN_LEAF).indices, np.int64)
    centres, radii = np.ascontiguousarray(balls[roots[order], :3]), balls[roots[order], 3]
    top = _grow(centres, radii, np.array([0, len(order)]), 0, _RINGS_IN_LEAF, False)
    return Rings(points, starts, roots, Tree(balls, links), Tree(top[0], top[1]), order)


@inline_kernel
def distance_to(balls: Floats, node: int, at: tuple[float, float, float]) -> float:
    return float(np.sqrt((balls[node, 0] - at[0]) ** 2 + (balls[node, 1] - at[1]) ** 2 + (balls[node, 2] - at[2]) ** 2))


@inner_kernel
def rings_near(rings: Rings, at: tuple[float, float, float], reach: float, found: Ints) -> int:
    """Fill `found` with the rings whose balls come within `reach`, and give their number."""
    balls, links, node, count = rings.top.balls, rings.top.links, 0, 0
    while node < len(links):
        if distance_to(balls, node, at) > reach + balls[node, 3]:
            node = links[node, 2]
            continue
        if links[node, 2] == node + 1:
            for item in range(links[node, 0], links[node, 1]):
                root = rings.roots[rings.order[item]]
                if distance_to(rings.edges.balls, root, at) <= reach + rings.edges.balls[root, 3]:
                    found[count] = rings.order[item]
                    count += 1
        node += 1
    return count


@kernel
def _grow(
    centres: Floats, radii: Floats, starts: Ints, shared: int, leaf: int, on_sphere: bool
) -> tuple[Floats, Ints, Ints]:
    """A tree for each run of balls, by halving. `shared` is 1 where the items are edges, which share their ends."""
    most = 4 * len(centres) // leaf + len(starts)
    balls, links = np.empty((most, 4)), np.empty((most, 3), np.int64)
    roots, waiting, count = np.empty(len(starts) - 1, np.int64), np.empty((64, 2), np.int64), 0
    for run in range(len(roots)):
        roots[run], depth = count, 1
        waiting[0, 0], waiting[0, 1] = starts[run], starts[run + 1] - shared
        while depth:
            depth -= 1
            first, last = waiting[depth, 0], waiting[depth, 1]
            links[count, 0], links[count, 1] = first, last
            _enclose(centres, radii, first, last + shared, on_sphere, balls, count)
            count += 1
            if last - first > leaf:
                waiting[depth, 0] = waiting[depth + 1, 1] = (first + last) // 2
                waiting[depth + 1, 0] = first
                depth += 2
    for node in range(count - 1, -1, -1):
        links[node, 2] = links[links[node + 1, 2], 2] if links[node, 1] - links[node, 0] > leaf else node + 1
    return balls[:count], links[:count], roots


@inner_kernel
def _enclose(centres: Floats, radii: Floats, first: int, last: int, on_sphere: bool, balls: Floats, node: int) -> None:
    for axis in range(3):
        low, high = np.inf, -np.inf
        for i in range(first, last):
            low, high = min(low, centres[i, axis] - radii[i]), max(high, centres[i, axis] + radii[i])
        balls[node, axis] = (low + high) / 2
    if on_sphere:
        length = max(distance_to(balls, node, (0.0, 0.0, 0.0)), 1e-300)
        for axis in range(3):
            balls[node, axis] /= length
    radius = 0.0
    for i in range(first, last):
        radius = max(radius, distance_to(balls, node, (centres[i, 0], centres[i, 1], centres[i, 2])) + radii[i])
    balls[node, 3] = radius
