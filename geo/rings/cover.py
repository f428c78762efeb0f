"""The area of a ring within a geodesic circle, and of shapes between nested circles, on the sphere of `authalic`."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inline_kernel, inner_kernel, kernel

from .authalic import LARGEST_RADIUS_M, RADIUS_M, ROUNDNESS
from .trees import Rings, distance_to, rings_near

Vector = tuple[float, float, float]
Bearing = tuple[float, float]  # North and west, of any length.
Frame = tuple[Vector, Vector, Vector]  # The circle's centre, and north and west there.
_ROUNDING = 1e-11


# The area of a ring within a geodesic circle, on the unit sphere of `authalic`.
# Seen from the centre, a ring sweeps a fan where it runs inside the circle and a sector where it runs outside. Both
# depend only on where the ring crosses the rim: a fan differs from the one around the ring's first point, which is
# summed beforehand, by two triangles. So runs of edges away from the rim cost nothing.


@inline_kernel
def point_at(points: Floats, i: int) -> Vector:
    return points[i, 0], points[i, 1], points[i, 2]


@inline_kernel
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline_kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def _triangle(a: Vector, b: Vector, c: Vector) -> float:
    """Signed area, by Van Oosterom and Strackee's formula. The differences keep the digits of small ones."""
    u, v = _minus(b, a), _minus(c, b)
    normal = (u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0])
    rise, run = _dot(a, normal), 1 + _dot(a, b) + _dot(b, c) + _dot(c, a)
    if abs(rise) < 1e-4 * run:  # Nearly always: two terms of the arctangent are then exact.
        return 2 * rise / run * (1 - (rise / run) ** 2 / 3)
    return 2 * math.atan2(rise, run)


@kernel
def fan_areas(points: Floats, starts: Ints) -> Floats:
    """At each point, the area that its ring has swept so far around the ring's first point."""
    fans = np.zeros(len(points))
    for ring in range(len(starts) - 1):
        origin = point_at(points, starts[ring])
        for i in range(starts[ring] + 1, starts[ring + 1]):
            fans[i] = fans[i - 1] + _triangle(origin, point_at(points, i - 1), point_at(points, i))
    return fans


@inline_kernel
def _along(a: Vector, b: Vector, t: float) -> Vector:
    if t == 0:
        return a
    p = (a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1]), a[2] + t * (b[2] - a[2]))
    scale = 1 / math.sqrt(_dot(p, p))
    return p[0] * scale, p[1] * scale, p[2] * scale


@inline_kernel
def _bearing(frame: Frame, p: Vector) -> Bearing:
    offset = _minus(p, frame[0])
    return _dot(offset, frame[1]) + 0.0, _dot(offset, frame[2]) + 0.0  # Adding zero turns -0.0 into 0.0.


@inline_kernel
def beyond(frame: Frame, rim: Floats, p: Vector) -> float:
    """Above zero outside the circle."""
    offset, (north, west) = _minus(p, frame[0]), _bearing(frame, p)
    cosine, reach = north / math.sqrt(north * north + west * west + 1e-300), 0.0
    for power in range(len(rim) - 1, -1, -1):
        reach = reach * cosine + rim[power]
    return _dot(offset, offset) / 2 - reach


@inner_kernel
def _sector(rim: Floats, bearing: Bearing) -> float:
    """The circle's area from north round to a bearing; negative to the east."""
    angle, length = math.atan2(bearing[1], bearing[0]), math.sqrt(bearing[0] ** 2 + bearing[1] ** 2) + 1e-300
    cosine, sine = bearing[0] / length, bearing[1] / length
    before, integral, term = angle, sine, sine
    area = rim[0] * before + rim[1] * integral
    for power in range(2, len(rim)):
        term *= cosine
        before, integral = integral, (term + (power - 1) * before) / power
        area += rim[power] * integral
    return float(area)


@inline_kernel
def _passes_south(a: Bearing, b: Bearing) -> int:
    """1 if a step passes due south anticlockwise, where `_sector` jumps; -1 if clockwise."""
    if (a[1] < 0) == (b[1] < 0) or (a[0] * b[1] - b[0] * a[1]) / (b[1] - a[1]) >= 0:
        return 0
    return 1 if b[1] < 0 else -1


@inline_kernel
def _part_inside(frame: Frame, rim: Floats, chord: float, a: Vector, b: Vector) -> tuple[float, float]:
    """Where an edge enters and leaves the circle, from 0 to 1. They are out of order if it does not."""
    to_a, to_b = _minus(a, frame[0]), _minus(b, frame[0])
    if max(_dot(to_a, to_a), _dot(to_b, to_b)) < (chord * (1 - ROUNDNESS)) ** 2:
        return 0.0, 1.0
    (x, y), (end_x, end_y) = _bearing(frame, a), _bearing(frame, b)
    dx, dy = end_x - x, end_y - y
    square = dx * dx + dy * dy + 1e-60
    nearest = -(x * dx + y * dy) / square
    room = (chord * (1 + ROUNDNESS)) ** 2 - (x * dy - y * dx) ** 2 / square
    half = math.sqrt(max(room, 0.0) / square)
    start, stop = max(0.0, nearest - half), min(1.0, nearest + half)
    if start >= stop:
        return 1.0, 0.0
    # Within a round circle that just holds the true one, `beyond` is all but a parabola along the edge.
    first, last = beyond(frame, rim, _along(a, b, start)), beyond(frame, rim, _along(a, b, stop))
    if first <= 0 and last <= 0:
        return start, stop
    bend = max(2 * (first + last - 2 * beyond(frame, rim, _along(a, b, (start + stop) / 2))), 1e-40)
    slope = last - first - bend
    discriminant = slope * slope - 4 * bend * first
    if discriminant <= 0:
        return 1.0, 0.0
    q = -(slope + math.copysign(math.sqrt(discriminant), slope)) / 2
    enters, leaves = max(0.0, min(q / bend, first / q)), max(q / bend, first / q)
    return start + enters * (stop - start), stop if leaves >= 1 else start + leaves * (stop - start)


@inline_kernel
def area_within(rings: Rings, fans: Floats, ring: int, frame: Frame, rim: Floats, chord: float) -> float:
    """Signed, as the ring's own area is."""
    points, balls, links = rings.points, rings.edges.balls, rings.edges.links
    origin, node = point_at(points, rings.starts[ring]), rings.roots[ring]
    opening = bearing = _bearing(frame, origin)
    end, inside, area, turns = links[node, 2], False, 0.0, 0
    while node < end:
        first, last, after = links[node, 0], links[node, 1], links[node, 2]
        apart = distance_to(balls, node, frame[0])
        within = apart + balls[node, 3] < chord * (1 - ROUNDNESS)
        clear = within or apart - balls[node, 3] > chord * (1 + ROUNDNESS)
        if not clear and after > node + 1:
            node += 1
            continue
        step, node = last - first if clear else 1, after
        for i in range(first, last, step):
            a, b = point_at(points, i), point_at(points, i + step)
            enters, leaves = (0.0, 1.0 if within else 0.0) if clear else _part_inside(frame, rim, chord, a, b)
            if inside and (enters >= leaves or enters > 0):
                inside, bearing = False, _bearing(frame, a)
                area -= _sector(rim, bearing) + _triangle(frame[0], a, origin) - fans[i]
            while enters < leaves and (not inside or leaves < 1):  # Once to enter, and once to leave.
                p = _along(a, b, leaves if inside else enters)
                before, bearing = bearing, _bearing(frame, p)
                swept = _sector(rim, bearing) + _triangle(frame[0], p, origin) - fans[i] - _triangle(origin, a, p)
                if inside:
                    area, inside, leaves = area - swept, False, 0.0
                else:
                    area, inside, turns = area + swept, True, turns + _passes_south(before, bearing)
            if not inside:
                before, bearing = bearing, _bearing(frame, b)
                turns += _passes_south(before, bearing)
    if inside:
        area -= _sector(rim, opening) - fans[rings.starts[ring + 1] - 1]
    else:
        turns += _passes_south(bearing, opening)
    return area + turns * 2 * _sector(rim, (-1.0, 0.0)) if turns else area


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
