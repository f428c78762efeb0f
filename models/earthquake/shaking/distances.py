"""The sites within reach of each rupture, and their distances from it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inline_kernel, inner_kernel, kernel
from perilmap.models.earthquake.occurrence import Surfaces

Vector = tuple[float, float, float]


class Pairs(NamedTuple):
    """Those of one event adjoin."""

    event: Ints
    site: Ints
    km: Floats


class SiteIndex:
    """Earth-centred points in km, sorted into runs of neighbours that each lie in a ball."""

    def __init__(self, points: Floats) -> None:
        self.points, self._run = points, max(16, math.isqrt(len(points)) // 2)
        self._order, waiting = np.arange(len(points)), [(0, len(points))]
        while waiting:  # Halve along the longest side, as a k-d tree does.
            start, stop = waiting.pop()
            if half := -(-(stop - start) // self._run) // 2 * self._run:
                own = points[self._order[start:stop]]
                self._order[start:stop] = self._order[start:stop][
                    np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")
                ]
                waiting += [(start, start + half), (start + half, stop)]
        self._sorted, firsts = points[self._order], np.arange(0, len(points), self._run)
        low, high = np.minimum.reduceat(self._sorted, firsts), np.maximum.reduceat(self._sorted, firsts)
        self._balls = np.column_stack([(low + high) / 2, np.linalg.norm(high - low, axis=1) / 2])

    def pairs(self, surfaces: Surfaces, reach_km: Floats) -> Iterator[Pairs]:
        """In batches of whole events. Each batch overwrites the last, so memory stays bounded."""
        size, done = len(self.points) + (1 << 17), 0
        out = Pairs(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
        while done < len(reach_km):
            done, rows = _fill_pairs(surfaces, reach_km, self._sorted, self._order, self._balls, self._run, done, out)
            if rows:
                yield Pairs(out.event[:rows], out.site[:rows], out.km[:rows])


@inline_kernel
def _from(origin: Vector, points: Floats, row: int) -> Vector:
    return points[row, 0] - origin[0], points[row, 1] - origin[1], points[row, 2] - origin[2]


@inline_kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline_kernel
def _plus(a: Vector, times: float, b: Vector) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@inner_kernel
def _to_segment(a: Vector, b: Vector) -> float:
    """The squared distance from the origin, as is the next."""
    side = _plus(b, -1.0, a)
    nearest = _plus(a, min(max(-_dot(a, side) / (_dot(side, side) + 1e-18), 0.0), 1.0), side)
    return _dot(nearest, nearest)


@inner_kernel
def _to_triangle(a: Vector, b: Vector, c: Vector) -> float:
    u, v = _plus(b, -1.0, a), _plus(c, -1.0, a)
    uu, uv, vv, au, av = _dot(u, u), _dot(u, v), _dot(v, v), _dot(a, u), _dot(a, v)
    s, t, scale = uv * av - vv * au, uv * au - uu * av, uu * vv - uv * uv
    if scale > 1e-9 * uu * vv and s >= 0 and t >= 0 and s + t <= scale:
        nearest = _plus(_plus(a, s / scale, u), t / scale, v)
        return _dot(nearest, nearest)
    return min(_to_segment(a, b), _to_segment(b, c), _to_segment(c, a))


@inner_kernel
def _to_mesh(site: Vector, nodes: Floats, start: int, rows: int, columns: int) -> float:
    """Squared, to the cells around the nearest node of each row."""
    best = np.inf
    for row in range(rows - 1):
        first, least, nearest = start + row * columns, np.inf, 0
        for column in range(columns):
            apart = _plus(_from(site, nodes, first + column), 1.0, _from(site, nodes, first + columns + column))
            if _dot(apart, apart) < least:
                least, nearest = _dot(apart, apart), column
        for column in range(first + max(nearest - 1, 0), first + min(nearest + 1, columns - 1)):
            a, d = _from(site, nodes, column), _from(site, nodes, column + columns + 1)
            b, c = _from(site, nodes, column + 1), _from(site, nodes, column + columns)
            best = min(best, _to_triangle(a, b, d), _to_triangle(a, c, d))
    return best


@kernel
def _fill_pairs(
    surfaces: Surfaces, reach_km: Floats, points: Floats, order: Ints, balls: Floats, run: int, start: int, out: Pairs
) -> tuple[int, int]:
    """Go on from event `start` while `out` has room. Gives the next event and the number of rows."""
    nodes, count = surfaces.nodes, 0
    for event in range(start, len(reach_km)):
        if count + len(points) > len(out.km):
            return event, count
        if reach_km[event] <= 0:
            continue
        first, rows, columns = surfaces.start[event], surfaces.rows[event], surfaces.columns[event]
        middle, size = _from((0.0, 0.0, 0.0), nodes, first + rows // 2 * columns + columns // 2), 0.0
        for node in range(first, first + rows * columns):
            size = max(size, _dot(_from(middle, nodes, node), _from(middle, nodes, node)))
        reach = reach_km[event] + math.sqrt(size)
        for ball in range(len(balls)):
            if _dot(_from(middle, balls, ball), _from(middle, balls, ball)) > (reach + balls[ball, 3]) ** 2:
                continue
            for site in range(ball * run, min(ball * run + run, len(points))):
                square = _dot(_from(middle, points, site), _from(middle, points, site))
                if rows > 1 and square <= reach**2:
                    square = _to_mesh(_from((0.0, 0.0, 0.0), points, site), nodes, first, rows, columns)
                if square <= reach_km[event] ** 2:
                    out.event[count], out.site[count], out.km[count] = event, order[site], math.sqrt(square)
                    count += 1
    return len(reach_km), count
