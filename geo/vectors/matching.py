"""Which polygons hold each place, and which is nearest."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Floats, Ints, Objects, each, map_blocks, spans
from perilmap.geo.places import WGS84, Places, Plane, across_antimeridian, in_degrees, transform

_CANDIDATES_IN_TASK, _STEPS = 1 << 17, 1 << 30


class Matches(NamedTuple):
    """For each place, the `first` polygon that holds it, or -1, and how many `holders` it has."""

    first: Ints
    holders: Ints


def points_of(places: Places) -> Places:
    """A shape stands at one point inside it, so that it is in one zone as a point is."""
    if places.shapes is None:
        return places
    return Places.of_geometries(shapely.point_on_surface(places.shapes), places.crs)


def dots_of(places: Places) -> Places:
    """For a map, on which a shape's middle will do."""
    if places.shapes is None:
        return places
    boxes = shapely.bounds(places.shapes)
    return Places((boxes[:, 0] + boxes[:, 2]) / 2, (boxes[:, 1] + boxes[:, 3]) / 2, places.crs)


def match_polygons(places: Places, polygons: Places) -> Matches:
    """A polygon holds its border. Its edges are straight in its own CRS."""
    points, shapes = points_of(places), polygons.geometries()
    x, y = transform(points.x, points.y, points.crs, polygons.crs)
    owners, turns = np.arange(len(shapes)), np.zeros(len(shapes))
    if not (known := np.isfinite(x) & np.isfinite(y)).all():  # Off the polygons' map.
        x, y = np.where(known, x, 0), np.where(known, y, 0)
    first: Any = np.full(len(x), len(shapes), np.int32)
    count: Any = np.zeros(len(x), np.int32)
    if polygons.crs.is_geographic:
        shapes = across_antimeridian(shapes)
        owners, turns = np.repeat(owners, 3), np.tile([-360.0, 0, 360], len(shapes))
    if known.any() and len(shapes):
        boxes = shapely.bounds(shapes)[owners] - turns[:, None] * [1, 0, 1, 0]
        order, box, starts, sizes = _runs(x, y, boxes)
        owner = owners[box]
        # A task has whole polygons, since two threads cannot share one's index.
        load = np.bincount(owner, sizes, len(shapes))
        task = ((np.cumsum(load) - load) // _CANDIDATES_IN_TASK)[owner]
        tasks = np.split(np.arange(len(box)), np.flatnonzero(np.diff(task)) + 1) if len(box) else []

        def candidates(runs: Ints) -> tuple[Objects, Ints, Ints, Floats, Floats]:
            rows = order[_ranges(starts[runs], sizes[runs])]
            used, which = np.unique(owner[runs], return_inverse=True)
            east = x[rows] + np.repeat(turns[box[runs]], sizes[runs])
            return shapes[used], np.repeat(which, sizes[runs]), rows, east, y[rows]

        for runs, (rows, which) in zip(tasks, each(_held, tasks, "Matching", cut=candidates), strict=True):
            np.minimum.at(first, rows, np.unique(owner[runs])[which].astype(np.int32))
            np.add.at(count, rows, np.int32(1))
    count[~known] = 0
    first[count == 0] = -1
    return Matches(first, count)


def _runs(x: Floats, y: Floats, boxes: Floats) -> tuple[Ints, Ints, Ints, Ints]:
    """An order of the points, in strips from west to east; and each run in it that a box may hold, with that box."""
    sample = np.sort(y[:: len(y) // 20_000 + 1])
    edges = np.unique(sample[:: max(len(sample) // min(math.isqrt(len(y)) // 2 + 1, 500), 1)])
    west, scale = x.min(), (_STEPS - 1) / (np.ptp(x) or 1)

    def step(east: Floats) -> Ints:
        return np.asarray(((east - west) * scale).clip(0, _STEPS - 1).astype(np.int64))

    keys = np.empty(len(x), np.int64)
    for start, stop in spans(len(x), 1 << 20):
        keys[start:stop] = np.searchsorted(edges, y[start:stop]) * _STEPS + step(x[start:stop])
    order = np.argsort(keys)
    keys.sort()
    met = np.flatnonzero(
        (boxes[:, :2] <= [x.max(), y.max()]).all(axis=1) & (boxes[:, 2:] >= [west, y.min()]).all(axis=1)
    )
    low, high = np.searchsorted(edges, boxes[met, 1]), np.searchsorted(edges, boxes[met, 3])
    box, strip = np.repeat(met, high - low + 1), _ranges(low, high - low + 1) * _STEPS
    starts = np.searchsorted(keys, strip + step(boxes[box, 0]))
    sizes = np.searchsorted(keys, strip + step(boxes[box, 2]), "right") - starts
    return order, box[sizes > 0], starts[sizes > 0], sizes[sizes > 0]


def _ranges(starts: Ints, sizes: Ints) -> Ints:
    """
    >>> _ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    return np.asarray(np.arange(sizes.sum()) + np.repeat(starts - np.cumsum(sizes) + sizes, sizes))


def _held(task: tuple[Objects, Ints, Ints, Floats, Floats]) -> tuple[Ints, Ints]:
    shapes, which, rows, x, y = task
    shapely.prepare(shapes)
    inside = shapely.intersects_xy(shapes[which], x, y)
    shapely.destroy_prepared(shapes)
    return rows[inside], which[inside]


def nearest_polygons(places: Places, polygons: Places, reach_m: float) -> tuple[Ints, Floats]:
    """The nearest within reach, or -1, and the metres to it. Of equally near ones it is the first."""
    points = points_of(places).to_crs(WGS84)
    nearest, metres = np.full(len(points), -1), np.full(len(points), np.nan)
    if not len(points) or not len(polygons):
        return nearest, metres
    shapes = in_degrees(polygons, 5000 if polygons.crs.is_geographic else 250)
    index, tile = shapely.STRtree(shapes), np.floor(points.x) * 1000 + np.floor(points.y)

    def search(rows: Ints) -> None:
        """On a map around the points of one degree, whose distances are true to 1 in 10,000."""
        lon, lat, up = points.x[rows], points.y[rows], 1.1 * reach_m / 110_000 + 1e-4
        across = min(up / max(math.cos(math.radians(min(np.abs(lat).max() + up, 90))), 1e-9), 180)
        owners, pieces = [], []
        for turn in (-360, 0, 360):
            box = shapely.box(lon.min() + turn - across, lat.min() - up, lon.max() + turn + across, lat.max() + up)
            owners.append(found := index.query(box))
            pieces.append(shapely.clip_by_rect(shapely.boundary(shapes[found]), *box.bounds))
        if shapely.is_empty(edges := np.concatenate(pieces)).all():
            return
        plane = Plane(float(lon.min() + lon.max()) / 2, float(lat.min() + lat.max()) / 2, "aeqd")
        flat = shapely.transform(shapely.segmentize(edges, 0.005), lambda xy: plane.project(xy[:, 0], xy[:, 1]))
        (row, piece), km = shapely.STRtree(flat).query_nearest(
            shapely.points(plane.project(lon, lat)), reach_m / 1000, return_distance=True
        )
        order = np.argsort(-(owner := np.concatenate(owners)[piece]), kind="stable")
        nearest[rows[row[order]]], metres[rows[row[order]]] = owner[order], km[order] * 1000

    order = np.argsort(tile, kind="stable")
    map_blocks(search, np.split(order, np.flatnonzero(np.diff(tile[order])) + 1), "Finding the nearest")
    return nearest, metres
