"""The integral of the square root of a sum of quartic kernels, which has no closed form, by Gauss quadrature."""

import math
from typing import NamedTuple

import numpy as np

from .._kernel import inner_kernel, kernel
from .._parallel import for_spans
from .._types import Floats, Ints
from .quartic import NODES, WEIGHTS, Polygons, crossings, turn
from .trees import Rings, distance_to

_PANELS = 8  # Along one bandwidth.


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
