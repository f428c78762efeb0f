"""The area of a ring within a geodesic circle, on the unit sphere of `authalic`.

Seen from the centre, a ring sweeps a fan where it runs inside the circle and a sector where it runs outside. Both
depend only on where the ring crosses the rim: a fan differs from the one around the ring's first point, which is
summed beforehand, by two triangles. So runs of edges away from the rim cost nothing.
"""

import math

import numpy as np

from .._kernel import inline_kernel, inner_kernel, kernel
from .._types import Floats, Ints
from .authalic import ROUNDNESS
from .trees import Rings, distance_to

Vector = tuple[float, float, float]
Bearing = tuple[float, float]  # North and west, of any length.
Frame = tuple[Vector, Vector, Vector]  # The circle's centre, and north and west there.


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
