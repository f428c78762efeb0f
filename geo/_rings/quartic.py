"""The quartic kernel, 3 / (pi h^2) (1 - r^2 / h^2)^2, on a plane: its sums, and its integrals over polygons."""

import math

import numpy as np
import shapely

from .._kernel import announce, inner_kernel, kernel
from .._parallel import for_spans, map_blocks, spans
from .._types import Bools, Floats, Ints, Objects
from .trees import Rings, distance_to, index_rings, outlines_of, rings_near

# Gauss-Legendre on 0 to 1: exact to degree 5.
NODES, WEIGHTS = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15)), (5 / 18, 8 / 18, 5 / 18)


class Polygons:
    """Unlike a prepared geometry, this is safe to share between threads."""

    def __init__(self, shapes: Objects) -> None:
        announce(_around)
        outlines = outlines_of(shapely.orient_polygons(shapes))
        points = np.column_stack([outlines.xy, np.zeros(len(outlines.xy))])
        self.rings, self.owner = index_rings(points, outlines.starts, on_sphere=False), outlines.owner
        self.areas: Floats = shapely.area(shapes)

    def around(self, x: Floats, y: Floats, radius: Floats | float) -> tuple[Floats, Floats]:
        """For each point: the part of its kernel, and the part of its circle's rim, that lies in the polygons."""
        out, radii = np.zeros((len(x), 2)), np.ones(len(x)) * radius
        for_spans(_around, len(x), 1 << 14, self.rings, np.column_stack([x, y]), radii, out)
        return out[:, 0], out[:, 1]

    def hold(self, x: Floats, y: Floats) -> Bools:
        return self.around(x, y, 1e-9)[1] > 0.5

    def integrals(self, sites: Floats, weights: Floats, bandwidth: float, site_of: Ints) -> tuple[Floats, Floats]:
        """Over each polygon: the weighted kernels of all sites but its own, `site_of`, and that of its own."""

        def block(span: tuple[int, int]) -> Floats:
            out = np.zeros((len(self.areas), 2))
            _integrals(*span, self.rings, self.owner, site_of, sites, weights, bandwidth, out)
            return out

        total = np.sum(map_blocks(block, spans(len(sites), max(256, len(sites) // 16))), axis=0)
        return total[:, 0], total[:, 1]


def kernel_sums(sites: Floats, weights: Floats, bandwidth: float, at: Floats, *, others_only: bool = False) -> Floats:
    """The weighted kernels of `sites`, which are sorted by x. `others_only` leaves out site i at point i."""
    out, (x, y) = np.empty(len(at)), sites.T.copy()
    ends = np.searchsorted(x, at[:, :1] + [-bandwidth, bandwidth])
    for_spans(_sums, len(at), 2048, x, y, weights, bandwidth, np.ascontiguousarray(at), ends, others_only, out)
    return out


@inner_kernel
def crossings(x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """Where a step from (x, y) enters and leaves the unit circle, from 0 to 1. They are equal if it does not."""
    square = dx * dx + dy * dy + 1e-300
    nearest, half = -(x * dx + y * dy) / square, math.sqrt(max(square - (x * dy - y * dx) ** 2, 0.0)) / square
    return min(max(nearest - half, 0.0), 1.0), min(max(nearest + half, 0.0), 1.0)


@inner_kernel
def turn(x: float, y: float, dx: float, dy: float, start: float, stop: float) -> float:
    """The angle that part of a step subtends at the origin."""
    if start == stop:
        return 0.0
    along = (x + start * dx) * (x + stop * dx) + (y + start * dy) * (y + stop * dy)
    return math.atan2((x * dy - y * dx) * (stop - start), along)


@inner_kernel
def _in_ring(rings: Rings, ring: int, at: tuple[float, float, float], radius: float) -> tuple[float, float]:
    """By Green's theorem. Within r of its centre the kernel holds 1 - (1 - r^2)^3, and an edge sweeps 1 / r^2."""
    points, balls, links, node = rings.points, rings.edges.balls, rings.edges.links, rings.roots[ring]
    end, inner, outer = links[node, 2], 0.0, 0.0
    while node < end:
        first, last, after = links[node, 0], links[node, 1], links[node, 2]
        clear = distance_to(balls, node, at) - balls[node, 3] > radius
        if not clear and after > node + 1:
            node += 1
            continue
        step, node = last - first if clear else 1, after
        for i in range(first, last, step):
            x, y = (points[i, 0] - at[0]) / radius, (points[i, 1] - at[1]) / radius
            dx, dy = (points[i + step, 0] - points[i, 0]) / radius, (points[i + step, 1] - points[i, 1]) / radius
            enters, leaves = (0.0, 0.0) if clear else crossings(x, y, dx, dy)
            outer += turn(x, y, dx, dy, 0.0, enters) + turn(x, y, dx, dy, leaves, 1.0)
            for k in range(3 if enters < leaves else 0):
                t = enters + NODES[k] * (leaves - enters)
                square = (x + t * dx) ** 2 + (y + t * dy) ** 2
                inner += WEIGHTS[k] * (leaves - enters) * (x * dy - y * dx) * (3 - 3 * square + square * square)
    return (inner + outer) / (2 * math.pi), outer / (2 * math.pi)


@kernel
def _around(start: int, stop: int, rings: Rings, points: Floats, radii: Floats, out: Floats) -> None:
    near = np.empty(len(rings.roots), np.int64)
    for i in range(start, stop):
        at = (points[i, 0], points[i, 1], 0.0)
        for ring in near[: rings_near(rings, at, radii[i], near)]:
            mass, rim = _in_ring(rings, ring, at, radii[i])
            out[i, 0] += mass
            out[i, 1] += rim


@kernel
def _integrals(
    start: int,
    stop: int,
    rings: Rings,
    owner: Ints,
    site_of: Ints,
    sites: Floats,
    weights: Floats,
    bandwidth: float,
    out: Floats,
) -> None:
    near = np.empty(len(rings.roots), np.int64)
    for i in range(start, stop):
        at = (sites[i, 0], sites[i, 1], 0.0)
        for ring in near[: rings_near(rings, at, bandwidth, near)]:
            out[owner[ring], int(site_of[owner[ring]] == i)] += weights[i] * _in_ring(rings, ring, at, bandwidth)[0]


@kernel
def _sums(
    start: int,
    stop: int,
    x: Floats,
    y: Floats,
    weights: Floats,
    bandwidth: float,
    at: Floats,
    ends: Ints,
    others_only: bool,
    out: Floats,
) -> None:
    scale = 1 / bandwidth**2
    for i in range(start, stop):
        total, own, at_x, at_y = 0.0, i if others_only else -1, at[i, 0], at[i, 1]
        for j in range(ends[i, 0], ends[i, 1]):
            room = max(1 - ((x[j] - at_x) ** 2 + (y[j] - at_y) ** 2) * scale, 0.0)
            total += weights[j] * room * room * (j != own)
        out[i] = total * scale * 3 / math.pi


@kernel
def kernel_image(sites: Floats, weights: Floats, bandwidth: float, rows: int, columns: int) -> Floats:
    """The mean of the weighted kernels over each unit square, for sites and a bandwidth in those units."""
    image, fine = np.zeros((rows, columns)), math.ceil(6 / bandwidth)
    reach = bandwidth * fine
    for site in range(len(sites)):
        x, y = sites[site, 0] * fine - 0.5, sites[site, 1] * fine - 0.5
        for i in range(max(0, math.ceil(y - reach)), min(rows * fine, math.ceil(y + reach))):
            for j in range(max(0, math.ceil(x - reach)), min(columns * fine, math.ceil(x + reach))):
                room = max(1 - ((j - x) ** 2 + (i - y) ** 2) / reach**2, 0.0)
                image[i // fine, j // fine] += weights[site] * room * room * 3 / (math.pi * reach**2)
    return image
