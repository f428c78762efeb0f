"""The share of each shape, or of the weighted points that it holds, between nested true-distance circles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from perilmap.geo.base import Floats, InputError, Ints, spans
from perilmap.geo.places import WGS84, Places, across_antimeridian, metres_per_unit, transform

from .authalic import LARGEST_RADIUS_M, RADIUS_M, on_sphere, rim_table, sphere_latitude
from .cover import Pieces, Shapes, fan_areas, fill_pieces
from .trees import Outlines, index_rings, outlines_of, parts_of

_WIDEST_RING = 0.845  # The chord of 50 degrees: such a ring cannot touch a circle and hold its antipode.
_LONGEST_EDGE_M, _BULGE = 20_000, 1e-5


__all__ = ["Pieces", "ShareIndex", "Weights"]


class Weights(NamedTuple):
    """Points that stand in for the area of the shapes that own them."""

    lon: Floats
    lat: Floats
    weight: Floats
    owner: Ints


class ShareIndex:
    """Polygons count by their area on the ellipsoid, and points equally. Edges are straight in their own CRS."""

    def __init__(self, places: Places, weights: Weights | None = None) -> None:
        self.count, weighted = len(places), np.zeros(len(places), bool)
        shapes = np.empty(0, object) if places.shapes is None else places.shapes.copy()
        if weights is not None:
            weighted[weights.owner] = True
            shapes[weighted[: len(shapes)]] = None
        outlines = _densified(outlines_of(shapes), places.crs)
        weighted[outlines.owner] = True
        dots = _points_of(places, ~weighted)
        if weights is not None:
            dots = Weights(*(np.concatenate(pair) for pair in zip(dots, weights, strict=True)))
        points = np.concatenate([on_sphere(*outlines.xy.T), on_sphere(dots.lon, dots.lat)])
        starts = np.concatenate([outlines.starts, outlines.starts[-1] + 1 + np.arange(len(dots.lon))])
        fans, owner = fan_areas(points, starts), np.concatenate([outlines.owner, dots.owner])
        areas = fans[outlines.starts[1:] - 1]
        signs = np.sign(areas) * np.where(outlines.is_hole, -1, 1)
        totals = np.bincount(owner, np.concatenate([areas * signs, dots.weight]), self.count)
        if not (totals > 0).all():
            raise InputError(f"Shape number {np.argmin(totals > 0) + 1:,} has no area and is no point. Correct it.")
        rings = index_rings(points, starts, on_sphere=True)
        if (too_wide := rings.edges.balls[rings.roots, 3] > _WIDEST_RING).any():
            raise InputError(f"Shape number {owner[too_wide][0] + 1:,} is over 11,000 km across. Cut it into parts.")
        self.areas_m2 = np.bincount(outlines.owner, areas * signs, self.count) * RADIUS_M**2
        self._shapes = Shapes(rings, fans, areas, owner, np.concatenate([signs, dots.weight]) / totals[owner])

    def pieces(self, lon: Floats, lat: Floats, radii_m: Floats) -> Iterator[Pieces]:
        """`radii_m` has a falling row for each centre. Each batch overwrites the last, so memory stays bounded."""
        if radii_m.size and not radii_m.max() <= LARGEST_RADIUS_M:
            raise InputError(f"A radius of {radii_m.max() / 1e3:,.0f} km is over the limit of 5,000 km. Reduce it.")
        size = self.count * radii_m.shape[1] + (1 << 15)
        out = Pieces(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
        centres, done = np.column_stack([np.radians(lon), sphere_latitude(lat), lat / 90]), 0
        order = np.lexsort((lon, lat // 2))  # Neighbours in turn find the same edges in the processor's cache.
        centres, radii_m = centres[order], radii_m[order]
        sums, radii = np.zeros((self.count, radii_m.shape[1] + 1)), np.ascontiguousarray(radii_m / RADIUS_M)
        while done < len(centres):
            done, rows = fill_pieces(self._shapes, rim_table(), centres, radii, done, sums, out)
            yield Pieces(order[out.centre[:rows]], out.shape[:rows], out.band[:rows], out.share[:rows])


def _points_of(places: Places, wanted: np.ndarray) -> Weights:
    owner = np.flatnonzero(wanted)
    x, y = places.x[owner], places.y[owner]
    if places.shapes is not None:
        points, inner = parts_of(places.shapes[owner], shapely.GeometryType.POINT)
        owner, (x, y) = owner[inner], shapely.get_coordinates(points).T
    return Weights(*transform(x, y, places.crs, WGS84), np.ones(len(owner)), owner)


def _densified(outlines: Outlines, crs: CRS) -> Outlines:
    """In degrees, with edges cut until their bulge from a great circle is nothing beside their ring's width."""
    xy, starts = outlines.xy, outlines.starts
    if not len(xy):
        return outlines
    step = np.diff(xy, axis=0, append=xy[-1:])
    step[starts[1:] - 1] = 0
    ring = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    if crs.is_geographic:
        jumps = (np.abs(step[:, 0]) > 180) & (np.abs(step[:, 0]) < 360)
        step[jumps, 0] -= np.copysign(360, step[jumps, 0])
        dx, dy = np.radians(step.T) * RADIUS_M
        turn, dx = np.abs(dx) / RADIUS_M, dx * np.cos(np.radians(xy[:, 1] + step[:, 1] / 2))
    else:
        dx, dy = step.T * metres_per_unit(crs)
        turn = np.hypot(dx, dy) / RADIUS_M
    length, height = np.hypot(dx, dy), np.cumsum(dy)
    area = np.abs(np.bincount(ring, dx * (height - dy / 2 - height[starts[:-1]][ring])))
    width = np.maximum(2 * area / np.maximum(np.bincount(ring, length), 1), 10)
    cuts = np.maximum(np.sqrt(turn * length / (4 * _BULGE * width[ring])), length / _LONGEST_EDGE_M)
    cuts = np.clip(np.ceil(cuts), 1, 2000).astype(np.int64)
    first = np.concatenate([[0], np.cumsum(cuts)])
    edge = np.repeat(np.arange(len(xy)), cuts)
    along = (np.arange(first[-1]) - first[edge]) / cuts[edge]
    x, y = (xy[:, axis][edge] + along * step[:, axis][edge] for axis in (0, 1))
    return outlines._replace(xy=np.column_stack(transform(x, y, crs, WGS84)), starts=first[starts])


def weights_within(polygons: Places, points: Places, weight: Floats) -> Weights:
    """A point on a shared edge, or in an overlap, serves each of its polygons."""
    points, weight = points.take(weight > 0), weight[weight > 0]
    shapes, turns = polygons.geometries().copy(), [0]
    shapes[shapely.get_dimensions(shapes) < 2] = None
    if polygons.crs.is_geographic:
        shapes = across_antimeridian(shapes)
        west, _, east, _ = shapely.total_bounds(shapes)
        turns += [360] * bool(east > 180) + [-360] * bool(west < -180)
    local, found = points.to_crs(polygons.crs), [np.empty((2, 0), np.int64)]
    for start, stop in spans(len(points), 1 << 19):
        for turn in turns:
            tree = shapely.STRtree(shapely.points(local.x[start:stop] + turn, local.y[start:stop]))
            found.append(tree.query(shapes, predicate="intersects") + np.array([[0], [start]]))
    owner, point = np.concatenate(found, axis=1)
    inside = points.take(point).to_crs(WGS84)
    return Weights(inside.x, inside.y, weight[point], owner)
