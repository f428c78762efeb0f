"""The items that lie near a spot, and the weight and count of the points within a radius."""

import math
from typing import NamedTuple, cast

import numpy as np

from perilmap.geo.base import Floats, Ints, inner_kernel, kernel

from .grid import MOST_RUNS, CellGrid, first_at_least, row_span_x, runs_near
from .shapes import Shapes, flatten_shape, offset_to_shape
from .surface import embed, flatten, frame_at

_FRONT = cast(int, np.int64(0))  # For a plain 0, numba would compile each callee a second time.
_GROUP = 4


@kernel
def candidates(grid: CellGrid, shapes: Shapes, x: float, y: float, reach_m: float) -> Ints:
    """Each item that has a site within reach, once, among some that have not."""
    runs = np.empty((MOST_RUNS, 2), np.int64)
    run_count = runs_near(grid, x, y, reach_m, runs)
    count = 0
    for run in range(run_count):
        count += runs[run, 1] - runs[run, 0]
    items = np.empty(count, np.int64)
    count = 0
    if len(shapes.owner) == 0:
        for run in range(run_count):
            for site in range(runs[run, 0], runs[run, 1]):
                items[count] = site
                count += 1
        return items
    slots = 64
    while slots < 2 * len(items):
        slots *= 2
    seen = np.full(slots, -1, np.int64)  # An open-addressed set of shapes.
    for run in range(run_count):
        for site in range(runs[run, 0], runs[run, 1]):
            shape = shapes.owner[site]
            slot = (shape * 2654435761 >> 8) & (slots - 1)
            while seen[slot] != -1 and seen[slot] != shape:
                slot = (slot + 1) & (slots - 1)
            if seen[slot] == -1:
                seen[slot] = items[count] = shape
                count += 1
    return items[:count]


@kernel
def offsets_from(grid: CellGrid, shapes: Shapes, items: Ints, x: float, y: float) -> Floats:
    """Metres east and north from a spot to the nearest point of each item."""
    frame = frame_at(grid.layout.surface, x, y)
    offsets = np.empty((len(items), 2))
    for i, item in enumerate(items):
        if len(shapes.owner) == 0:
            offsets[i, 0], offsets[i, 1] = flatten(frame, grid.x[item], grid.y[item], grid.z[item])
        else:
            flat = np.empty((shapes.first[item + 1] - shapes.first[item], 2))
            flatten_shape(shapes, item, frame, flat, _FRONT)
            offsets[i, 0], offsets[i, 1] = offset_to_shape(shapes, item, flat, _FRONT, 0.0, 0.0)
    return offsets


@kernel
def sum_shapes_around_spots(
    start: int, stop: int, grid: CellGrid, shapes: Shapes, weight: Ints, size: Ints, spots: Floats,
    limit_m: float, sums: Ints,
) -> None:  # fmt: skip
    """Add to `sums` the (weight, count) of the shapes that come within `limit_m` of each spot."""
    flat = np.empty((64, 2))
    for i in range(start, stop):
        frame = frame_at(grid.layout.surface, spots[i, 0], spots[i, 1])
        x, y, z = frame.origin
        for shape in candidates(grid, shapes, spots[i, 0], spots[i, 1], grid.layout.reach_m):
            dx, dy, dz = shapes.middle[shape, 0] - x, shapes.middle[shape, 1] - y, shapes.middle[shape, 2] - z
            beyond = math.sqrt(dx * dx + dy * dy + dz * dz) - limit_m
            if abs(beyond) <= shapes.extent_m[shape]:
                vertex_count = shapes.first[shape + 1] - shapes.first[shape]
                if vertex_count > len(flat):
                    flat = np.empty((vertex_count, 2))
                flatten_shape(shapes, shape, frame, flat, _FRONT)
                east, north = offset_to_shape(shapes, shape, flat, _FRONT, 0.0, 0.0)
                beyond = math.sqrt(east * east + north * north) - limit_m
            if beyond <= 0:
                sums[i, 0] += weight[shape]
                sums[i, 1] += size[shape]


class SmallShapes(NamedTuple):
    """The shapes that have one site, in a `grid` whose coordinates are their middles; and the others' grid."""

    grid: CellGrid
    owner: Ints
    extent_m: Floats
    large_grid: CellGrid
    large: Shapes


def small_shapes(grid: CellGrid, shapes: Shapes) -> SmallShapes:
    lone = np.bincount(shapes.owner)[shapes.owner] == 1
    owner, rest = shapes.owner[lone], (axis[~lone] for axis in grid[1:])
    small = CellGrid(grid.layout, grid.key[lone], *shapes.middle[owner].T.copy())
    return SmallShapes(
        small, owner, shapes.extent_m[owner], CellGrid(grid.layout, *rest), shapes._replace(owner=shapes.owner[~lone])
    )


@inner_kernel
def _nearest_edge2(shapes: Shapes, shape: int, x: float, y: float, z: float) -> float:
    """The square of the straight distance to a shape's outline."""
    least, points = math.inf, shapes.vertices
    for k in range(np.uint64(shapes.first[shape]), np.uint64(shapes.first[shape + 1])):
        px, py, pz = points[k, 0] - x, points[k, 1] - y, points[k, 2] - z
        after = k + np.uint64(shapes.link[k] != 0)
        dx, dy, dz = points[after, 0] - x - px, points[after, 1] - y - py, points[after, 2] - z - pz
        share = min(max(-(px * dx + py * dy + pz * dz) / (dx * dx + dy * dy + dz * dz + 1e-30), 0.0), 1.0)
        least = min(least, (px + share * dx) ** 2 + (py + share * dy) ** 2 + (pz + share * dz) ** 2)
    return least


@kernel
def sum_small_shapes(
    start: int, stop: int, small: SmallShapes, weight: Ints, size: Ints, spots: Floats, limit_m: float, sums: Ints
) -> None:
    """As `sum_shapes_around_spots`, with `weight` and `size` by site. Only a shape on the circle's edge is measured.

    The straight distance to its outline decides that, unless it is within a millimetre or the spot may be inside.
    """
    grid, shapes, extent = small.grid, small.large, small.extent_m
    runs, flat, edge = np.empty((MOST_RUNS, 2), np.int64), np.empty((64, 2)), np.empty(len(extent) + 1, np.uint64)
    for i in range(start, stop):
        frame = frame_at(grid.layout.surface, spots[i, 0], spots[i, 1])
        x, y, z = frame.origin
        total, count, doubts = 0, 0, np.uint64(0)
        for run in range(runs_near(grid, spots[i, 0], spots[i, 1], grid.layout.reach_m, runs)):
            for j in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
                square = (grid.x[j] - x) ** 2 + (grid.y[j] - y) ** 2 + (grid.z[j] - z) ** 2
                sure = square < max(limit_m - extent[j], 0.0) ** 2
                total, count, edge[doubts] = total + weight[j] * sure, count + size[j] * sure, j
                doubts += np.uint64((not sure) & (square <= (limit_m + extent[j]) ** 2))
        for j in edge[:doubts]:
            shape, play = small.owner[j], 1e-3 + (extent[j] / 1000) ** 2
            beyond = math.sqrt(_nearest_edge2(shapes, shape, x, y, z)) - limit_m
            if abs(beyond) < play or (beyond > 0 and extent[j] > limit_m):
                if shapes.first[shape + 1] - shapes.first[shape] > len(flat):
                    flat = np.empty((shapes.first[shape + 1] - shapes.first[shape], 2))
                flatten_shape(shapes, shape, frame, flat, _FRONT)
                east, north = offset_to_shape(shapes, shape, flat, _FRONT, 0.0, 0.0)
                beyond = math.sqrt(east * east + north * north) - limit_m
            total, count = total + weight[j] * (beyond <= 0), count + size[j] * (beyond <= 0)
        sums[i, 0] += total
        sums[i, 1] += count


@inner_kernel
def _add_run(
    grid: CellGrid,
    weight: Ints,
    size: Ints,
    start: int,
    stop: int,
    x: float,
    y: float,
    z: float,
    limit2: float,
) -> tuple[int, int]:
    total = count = 0
    for j in range(np.uint64(start), np.uint64(stop)):
        near = (grid.x[j] - x) ** 2 + (grid.y[j] - y) ** 2 + (grid.z[j] - z) ** 2 <= limit2
        total += weight[j] * near
        count += size[j] * near
    return total, count


@inner_kernel
def _seen_from(grid: CellGrid, origin: int, site: int, limit2: float) -> tuple[float, float, float, float]:
    x, y, z = grid.x[site] - grid.x[origin], grid.y[site] - grid.y[origin], grid.z[site] - grid.z[origin]
    return -2 * x, -2 * y, -2 * z, limit2 - (x * x + y * y + z * z)


@inner_kernel
def _add_run_to_group(
    grid: CellGrid, weight: Ints, size: Ints, start: int, stop: int, i: int, limit2: float, sums: Ints
) -> None:
    """`_add_run` for the four sites from `i` at once, so that each candidate is loaded once for all.

    Measured from the first site, a candidate p is near a site s when |p|^2 - 2 p.s <= limit^2 - |s|^2.
    """
    xs, ys, zs = grid.x, grid.y, grid.z
    xa, ya, za = xs[i], ys[i], zs[i]
    xb, yb, zb, limit_b = _seen_from(grid, i, i + 1, limit2)
    xc, yc, zc, limit_c = _seen_from(grid, i, i + 2, limit2)
    xd, yd, zd, limit_d = _seen_from(grid, i, i + 3, limit2)
    wa = wb = wc = wd = na = nb = nc = nd = 0
    for j in range(np.uint64(start), np.uint64(stop)):  # Unsigned indices let the loop vectorise.
        x, y, z, w, n = xs[j] - xa, ys[j] - ya, zs[j] - za, weight[j], size[j]
        square = x * x + y * y + z * z
        a = square <= limit2
        b = square + x * xb + y * yb + z * zb <= limit_b
        c = square + x * xc + y * yc + z * zc <= limit_c
        d = square + x * xd + y * yd + z * zd <= limit_d
        wa, wb, wc, wd = wa + w * a, wb + w * b, wc + w * c, wd + w * d
        na, nb, nc, nd = na + n * a, nb + n * b, nc + n * c, nd + n * d
    for k, (total, count) in enumerate(((wa, na), (wb, nb), (wc, nc), (wd, nd))):
        sums[i + k, 0] += total
        sums[i + k, 1] += count


@inner_kernel
def _add_window(
    grid: CellGrid, weight: Ints, size: Ints, start: int, stop: int, row: int, west: int, east: int,
    limit2: float, sums: Ints,
) -> None:  # fmt: skip
    """To each site of a run within one row, add the near sites of `row` from `west` to `east` of it.

    The window's ends only move forward. For a group it spans all four sites' windows.
    """
    key, last = grid.key, (1 << grid.layout.column_bits) - 1
    base = row << grid.layout.column_bits
    low = high = first_at_least(key, base + max(0, (key[start] & last) + west))
    end = first_at_least(key, base + last + 1)
    i = start
    while i < stop and low < end:
        close = i + _GROUP <= stop and key[i + _GROUP - 1] - key[i] <= east - west
        step = _GROUP if close else 1
        low_key, high_key = base + (key[i] & last) + west, base + (key[i + step - 1] & last) + east
        while low < end and key[low] < low_key:
            low += 1
        while high < end and key[high] <= high_key:
            high += 1
        if close:
            _add_run_to_group(grid, weight, size, low, high, i, limit2, sums)
        elif low < high:
            total, count = _add_run(grid, weight, size, low, high, grid.x[i], grid.y[i], grid.z[i], limit2)
            sums[i, 0] += total
            sums[i, 1] += count
        i += step


@kernel
def sum_around_sites(
    start: int, stop: int, grid: CellGrid, weight: Ints, size: Ints, limit_m: float, sums: Ints
) -> None:
    """Add to `sums` the (weight, count) within `limit_m` of each site from `start` to `stop`."""
    layout, bits = grid.layout, grid.layout.column_bits
    columns, limit2 = 1 << bits, limit_m * limit_m
    while start < stop:
        row = grid.key[start] >> bits
        end = min(stop, first_at_least(grid.key, (row + 1) << bits))
        half = int(row_span_x(layout, row) / layout.breadth * columns) + 2
        wraps = layout.surface.major_m > 0
        if wraps and 2 * half >= columns:
            half, wraps = columns, False
        for other in range(max(0, row - 1), row + 2):
            for turn in (0, columns, -columns):
                west, east = turn - half, turn + half
                on_map = grid.key[end - 1] + east >= row << bits and grid.key[start] + west < (row + 1) << bits
                if on_map and (wraps or turn == 0):
                    _add_window(grid, weight, size, start, end, other, west, east, limit2, sums)
        start = end


@kernel
def sum_around_spots(
    start: int, stop: int, grid: CellGrid, weight: Ints, size: Ints, spots: Floats, limit_m: float, sums: Ints
) -> None:
    """The same around any spots, given as rows of x, y."""
    runs = np.empty((MOST_RUNS, 2), np.int64)
    for i in range(start, stop):
        x, y, z = embed(grid.layout.surface, spots[i, 0], spots[i, 1])
        for run in range(runs_near(grid, spots[i, 0], spots[i, 1], limit_m, runs)):
            total, count = _add_run(grid, weight, size, runs[run, 0], runs[run, 1], x, y, z, limit_m * limit_m)
            sums[i, 0] += total
            sums[i, 1] += count
