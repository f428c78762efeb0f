"""The quartic kernel, 3 / (pi h^2) (1 - r^2 / h^2)^2, on a plane: sums, integrals over polygons, and Ripley's K."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Bools, Floats, Ints, Objects, for_spans, inner_kernel, kernel, map_blocks, spans

from .trees import Rings, distance_to, index_rings, outlines_of, rings_near

# Gauss-Legendre on 0 to 1: exact to degree 5.
NODES, WEIGHTS = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15)), (5 / 18, 8 / 18, 5 / 18)
_PANELS = 8  # Along one bandwidth.
_BINS_PER_DOUBLING, _MOST_CENTRES = 24, 10_000
_SMALLEST_RIM = 0.01  # No pair counts for more than 100.


class Polygons:
    """Unlike a prepared geometry, this is safe to share between threads."""

    def __init__(self, shapes: Objects) -> None:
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


class KernelSum(NamedTuple):
    """`floor` plus the weighted kernels of `sites`, sorted by x. Without site i, the rest is times `rescale`."""

    sites: Floats
    weights: Floats
    bandwidth: float
    floor: float
    rescale: Floats


def root_integrals(polygons: Polygons, site_of: Ints, field: KernelSum) -> tuple[Floats, Floats]:
    """Over each polygon, with and without the site `site_of`. The polygon must lie in that site's Voronoi cell.

    No other site is nearer, so only the floor is left beyond one bandwidth from it, and rays from it can stop there.
    """
    site = site_of[polygons.owner]
    out, x = np.zeros((len(site), 2)), field.sites[:, 0]
    ends = np.searchsorted(x, x[site, None] + [-2 * field.bandwidth, 2 * field.bandwidth])
    for_spans(_excess, len(site), 256, polygons.rings, site, ends, field, out)
    floor = polygons.areas * math.sqrt(field.floor)
    with_own, without = (np.bincount(polygons.owner, column, len(floor)) + floor for column in out.T)
    return with_own, without


@kernel
def _excess(start: int, stop: int, rings: Rings, site_of: Ints, ends: Ints, field: KernelSum, out: Floats) -> None:
    sites, size, points = field.sites, field.bandwidth, rings.points
    others, peak = np.empty((len(sites), 3)), 3 / (math.pi * size**2)
    for ring in range(start, stop):
        site, root, count = site_of[ring], rings.roots[ring], 0
        at = (sites[site, 0], sites[site, 1], 0.0)
        apart, radius = distance_to(rings.edges.balls, root, at), rings.edges.balls[root, 3]
        if apart - radius > size:
            continue
        for j in range(ends[ring, 0], ends[ring, 1]):
            x, y = (sites[j, 0] - at[0]) / size, (sites[j, 1] - at[1]) / size
            if j != site and x * x + y * y < (1 + min(1.0, (apart + radius) / size)) ** 2:
                others[count, 0], others[count, 1], others[count, 2] = x, y, field.weights[j] * peak
                count += 1
        near, terms = others[:count], (field.weights[site] * peak, field.floor, field.rescale[site])
        for i in range(rings.starts[ring], rings.starts[ring + 1] - 1):
            x, y = (points[i, 0] - at[0]) / size, (points[i, 1] - at[1]) / size
            dx, dy = (points[i + 1, 0] - points[i, 0]) / size, (points[i + 1, 1] - points[i, 1]) / size
            enters, leaves = crossings(x, y, dx, dy)
            panels = math.ceil((leaves - enters) * math.hypot(dx, dy) * _PANELS)
            for k in range(3 * panels):
                t = enters + (k // 3 + NODES[k % 3]) / panels * (leaves - enters)
                weight = WEIGHTS[k % 3] / panels * (leaves - enters) * (x * dy - y * dx)
                _add_ray(x + t * dx, y + t * dy, weight * size**2, near, terms, out[ring])
            for begin, end in ((0.0, enters), (leaves, 1.0)):
                angle, opening = turn(x, y, dx, dy, begin, end), math.atan2(y + begin * dy, x + begin * dx)
                panels = math.ceil(abs(angle) * _PANELS)
                for k in range(3 * panels):
                    heading = opening + (k // 3 + NODES[k % 3]) / panels * angle
                    weight = WEIGHTS[k % 3] / panels * angle
                    _add_ray(math.cos(heading), math.sin(heading), weight * size**2, near, terms, out[ring])


@inner_kernel
def _add_ray(x: float, y: float, weight: float, others: Floats, terms: tuple[float, float, float], out: Floats) -> None:
    """Add the thin triangle from the site to (x, y), in bandwidths."""
    (own, floor, rescale), panels = terms, math.ceil(math.hypot(x, y) * _PANELS)
    for k in range(3 * panels):
        s, rest = (k // 3 + NODES[k % 3]) / panels, 0.0
        for j in range(len(others)):
            rest += others[j, 2] * max(1 - (others[j, 0] - s * x) ** 2 - (others[j, 1] - s * y) ** 2, 0.0) ** 2
        area = weight * s * WEIGHTS[k % 3] / panels
        out[0] += area * (math.sqrt(floor + rest + own * (1 - s * s * (x * x + y * y)) ** 2) - math.sqrt(floor))
        out[1] += area * (math.sqrt(floor + rest * rescale) - math.sqrt(floor))


def pair_distances(sites: Floats, counts: Floats, window: Polygons, least: float, most: float) -> tuple[Floats, Floats]:
    """Distances, and the rise of K at each. Points at one site are no pair, and those nearer than `least` count there.

    Of very many sites, an even sample serves as centres.
    """
    bins = math.ceil(math.log2(most / least) * _BINS_PER_DOUBLING)
    distances = least * 2 ** ((np.arange(bins) + 0.5) / _BINS_PER_DOUBLING)
    centres = np.arange(0, len(sites), math.ceil(len(sites) / _MOST_CENTRES))

    def block(span: tuple[int, int]) -> Floats:
        chosen = centres[slice(*span)].copy()
        found = _neighbours(sites, counts, chosen, least, bins)
        row, ring = np.nonzero(found)
        rim = window.around(sites[chosen[row], 0], sites[chosen[row], 1], distances[ring])[1]
        return np.asarray(
            np.bincount(ring, counts[chosen[row]] * found[row, ring] / rim.clip(_SMALLEST_RIM), bins), float
        )

    pairs = np.sum(map_blocks(block, spans(len(centres), 50)), axis=0)
    return distances, pairs * window.areas.sum() / (counts[centres] * (counts.sum() - counts[centres])).sum()


@kernel
def _neighbours(sites: Floats, counts: Floats, centres: Ints, least: float, bins: int) -> Floats:
    found = np.zeros((len(centres), bins))
    for row in range(len(centres)):
        i = centres[row]
        for j in range(len(sites)):
            square = ((sites[j, 0] - sites[i, 0]) ** 2 + (sites[j, 1] - sites[i, 1]) ** 2) / least**2
            ring = int(math.log2(max(square, 1.0)) * _BINS_PER_DOUBLING / 2)
            if j != i and ring < bins:
                found[row, ring] += counts[j]
    return found
