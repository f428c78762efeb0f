"""The kernel that cuts shapes into bands between nested circles."""

import math
from typing import NamedTuple

import numpy as np

from .._kernel import inner_kernel, kernel
from .._types import Floats, Ints
from .authalic import LARGEST_RADIUS_M, RADIUS_M, ROUNDNESS
from .cover import Frame, area_within, beyond, point_at
from .trees import Rings, distance_to, rings_near

_ROUNDING = 1e-11


class Pieces(NamedTuple):
    """Band k lies between circles k and k + 1, the last is the smallest disc. A centre's rows for a shape adjoin."""

    centre: Ints
    shape: Ints
    band: Ints
    share: Floats


class Shapes(NamedTuple):
    """A ring's area, or 1 for a point, times its `scale` is its share of the shape that is its `owner`."""

    rings: Rings
    fans: Floats
    areas: Floats
    owner: Ints
    scale: Floats


class _Scratch(NamedTuple):
    """`sums` has each shape's share of each disc, and then a mark that it is among the `touched`."""

    near: Ints
    touched: Ints
    sums: Floats
    by_radius: Floats
    rims: Floats
    chords: Floats


@kernel
def fill_pieces(
    shapes: Shapes, table: Floats, centres: Floats, radii: Floats, start: int, sums: Floats, out: Pieces
) -> tuple[int, int]:
    """Go on from centre `start` while `out` has room. Gives the next centre and the number of rows."""
    near, touched = np.empty(len(shapes.owner), np.int64), np.empty(len(shapes.owner), np.int64)
    by_radius, rims = np.empty(table.shape[1:]), np.empty((radii.shape[1], table.shape[2]))
    scratch = _Scratch(near, touched, sums, by_radius, rims, np.empty(radii.shape[1]))
    return _fill(shapes, table.reshape(len(table), -1), by_radius.reshape(-1), centres, radii, start, scratch, out)


@inner_kernel
def _fill(
    shapes: Shapes,
    table: Floats,
    flat: Floats,
    centres: Floats,
    radii: Floats,
    start: int,
    scratch: _Scratch,
    out: Pieces,
) -> tuple[int, int]:
    rows, latitude = 0, np.nan
    for centre in range(start, len(centres)):
        if rows + len(scratch.sums) * radii.shape[1] > len(out.share):
            return centre, rows
        frame = _frame_at(centres[centre, 0], centres[centre, 1])
        found = rings_near(shapes.rings, frame[0], radii[centre, 0] * (1 + ROUNDNESS), scratch.near)
        if not found:
            continue
        if centres[centre, 2] != latitude:
            latitude = centres[centre, 2]
            _sum_series(table, latitude, flat)
        for k in range(radii.shape[1]):
            scratch.chords[k] = 2 * math.sin(radii[centre, k] / 2)
            _sum_series(scratch.by_radius, 2 * radii[centre, k] * RADIUS_M / LARGEST_RADIUS_M - 1, scratch.rims[k])
            for power in range(scratch.rims.shape[1]):
                scratch.rims[k, power] *= scratch.chords[k] ** 2 / 2
        rows = _emit(centre, _add_rings(shapes, frame, found, scratch), scratch, rows, out)
    return len(centres), rows


@inner_kernel
def _add_rings(shapes: Shapes, frame: Frame, found: int, scratch: _Scratch) -> int:
    """Gives the number of shapes that were touched."""
    rings, sums, chords, circles, count = shapes.rings, scratch.sums, scratch.chords, len(scratch.chords), 0
    for i in range(found):
        ring = scratch.near[i]
        root, owner, last = rings.roots[ring], shapes.owner[ring], rings.starts[ring + 1] - 1
        apart, size = distance_to(rings.edges.balls, root, frame[0]), rings.edges.balls[root, 3]
        for k in range(circles):
            if chords[k] == 0 or apart - size > chords[k] * (1 + ROUNDNESS):
                break
            within = apart + size < chords[k] * (1 - ROUNDNESS)
            if last == rings.starts[ring]:
                area = 1.0 if within or beyond(frame, scratch.rims[k], point_at(rings.points, last)) <= 0 else 0.0
            elif within:
                area = shapes.areas[ring]
            else:
                area = area_within(rings, shapes.fans, ring, frame, scratch.rims[k], chords[k])
            sums[owner, k] += area * shapes.scale[ring]
            if not sums[owner, circles]:
                sums[owner, circles], scratch.touched[count] = 1.0, owner
                count += 1
    return count


@inner_kernel
def _emit(centre: int, count: int, scratch: _Scratch, rows: int, out: Pieces) -> int:
    """Turn discs into bands, and clear the sums."""
    sums, circles = scratch.sums, len(scratch.chords)
    for i in range(count):
        owner = scratch.touched[i]
        inner, sums[owner, circles] = 0.0, 0.0
        for k in range(circles - 1, -1, -1):
            outer, sums[owner, k] = 1.0 if sums[owner, k] > 1 - _ROUNDING else sums[owner, k], 0.0
            if outer > inner + _ROUNDING * min(1.0, 1e6 * scratch.chords[k]):
                out.centre[rows], out.shape[rows], out.band[rows], out.share[rows] = centre, owner, k, outer - inner
                rows, inner = rows + 1, outer
    return rows


@inner_kernel
def _sum_series(table: Floats, x: float, out: Floats) -> None:
    """The Chebyshev series at x, of which `table` has one row of coefficients for each order."""
    for i in range(len(out)):
        out[i] = 0
    term, after = 1.0, x
    for order in range(len(table)):
        for i in range(len(out)):
            out[i] += term * table[order, i]
        term, after = after, 2 * x * after - term


@inner_kernel
def _frame_at(east: float, north: float) -> Frame:
    sin_e, cos_e, sin_n, cos_n = math.sin(east), math.cos(east), math.sin(north), math.cos(north)
    return (cos_n * cos_e, cos_n * sin_e, sin_n), (-sin_n * cos_e, -sin_n * sin_e, cos_n), (sin_e, -cos_e, 0.0)
