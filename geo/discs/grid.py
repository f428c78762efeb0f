"""A sorted cell grid: rows one reach high, cut into columns far finer than that.

Only occupied cells exist, as sorted keys, so memory follows the points and not the area. The candidates
near any spot are a few unbroken runs of the sorted arrays.
"""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, for_spans, inner_kernel, kernel

from .surface import Surface, embed, span_x, span_y

MOST_RUNS = 32
_BLOCK = 1 << 17


class Layout(NamedTuple):
    """Where the cells lie. A cell's key is `row << column_bits | column`."""

    surface: Surface
    reach_m: float
    west: float
    south: float
    breadth: float
    height: float
    column_bits: int


class CellGrid(NamedTuple):
    """Sites in key order, with their Earth-centred coordinates."""

    layout: Layout
    key: Ints
    x: Floats
    y: Floats
    z: Floats


def build_grid(surface: Surface, x: Floats, y: Floats, reach_m: float, *, merge: bool) -> tuple[CellGrid, Ints, Ints]:
    """The grid, `order` and `first`: site s stands for the points `order[first[s]:first[s + 1]]`.

    With `merge`, coincident points share a site. Longitudes must lie from -180 to 180.
    """
    height = span_y(surface, reach_m)
    if surface.major_m:
        west, south, breadth, north = -180.0, -90.0, 360.0, 90.0
    else:
        margin = 4 * height
        west, south = float(x.min()) - margin, float(y.min()) - margin
        breadth, north = float(x.max()) + margin - west, float(y.max())
    # Sorting plain integers is several times as fast as argsort, so each key carries its point's number.
    index_bits = len(x).bit_length()
    row_bits = (int((north - south) / height) + 1).bit_length()
    layout = Layout(surface, reach_m, west, south, breadth, height, min(32, 63 - index_bits - row_bits))
    packed = np.empty(len(x), np.int64)
    for_spans(_pack, len(x), 4 * _BLOCK, layout, x, y, index_bits, packed)
    packed.sort()
    order, first = np.empty_like(packed), np.empty(len(x) + 1, np.int64)
    for start, stop in _mixed_cells(packed, index_bits, x, y):
        points = packed[start:stop] & ((1 << index_bits) - 1)
        packed[start:stop] = packed[start:stop][np.lexsort((x[points], y[points]))]
    sites = _unpack(packed, index_bits, x, y, merge, order, first)
    grid = CellGrid(layout, packed[:sites], np.empty(sites), np.empty(sites), np.empty(sites))
    for_spans(_embed_sites, sites, _BLOCK, grid, x, y, order, first)
    return grid, order, first[: sites + 1]


@inner_kernel
def column_of(layout: Layout, x: float) -> int:
    columns = 1 << layout.column_bits
    return int(max(0.0, min(columns - 1.0, (x - layout.west) * (columns / layout.breadth))))


@inner_kernel
def row_of(layout: Layout, y: float) -> int:
    return math.floor((y - layout.south) / layout.height)


@inner_kernel
def row_span_x(layout: Layout, row: int) -> float:
    """How far in x anything within reach of a point of this row can lie."""
    middle = layout.south + (row + 0.5) * layout.height
    return span_x(layout.surface, layout.reach_m, abs(middle) + 1.5 * layout.height)


@inner_kernel
def first_at_least(keys: Ints, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inner_kernel
def runs_near(grid: CellGrid, x: float, y: float, reach_m: float, runs: Ints) -> int:
    """Fill `runs` with disjoint (start, stop) pairs that hold every site within reach, and count them.

    `reach_m` may be at most seven times the grid's own.
    """
    layout, bits = grid.layout, grid.layout.column_bits
    dy = span_y(layout.surface, reach_m)
    dx = span_x(layout.surface, reach_m, abs(y) + dy)
    west, east, last = column_of(layout, x - dx), column_of(layout, x + dx), (1 << bits) - 1
    far_west, far_east = 0, -1  # The columns beyond the antimeridian.
    if layout.surface.major_m:
        if dx >= 180:
            west, east = 0, last
        elif x - dx <= -180:
            far_west, far_east = max(east + 1, column_of(layout, x - dx + 360)), last
        elif x + dx >= 180:
            far_west, far_east = 0, min(west - 1, column_of(layout, x + dx - 360))
    count = 0
    for row in range(max(0, row_of(layout, y - dy)), row_of(layout, y + dy) + 1):
        for low, high in ((west, east), (far_west, far_east)):
            if low <= high:
                runs[count, 0] = first_at_least(grid.key, (row << bits) + low)
                runs[count, 1] = first_at_least(grid.key, (row << bits) + high + 1)
                count += 1
    return count


@kernel
def _pack(start: int, stop: int, layout: Layout, x: Floats, y: Floats, index_bits: int, packed: Ints) -> None:
    for i in range(start, stop):
        key = (row_of(layout, y[i]) << layout.column_bits) + column_of(layout, x[i])
        packed[i] = (key << index_bits) + i


@kernel
def _mixed_cells(packed: Ints, index_bits: int, x: Floats, y: Floats) -> list[tuple[int, int]]:
    """The crowded cells that hold more than one position: their coincident points may not be adjacent."""
    cells, start, mask = [], 0, (1 << index_bits) - 1
    for stop in range(1, len(packed) + 1):
        if stop < len(packed) and packed[stop] >> index_bits == packed[start] >> index_bits:
            continue
        if stop - start > 64:
            head = packed[start] & mask
            for i in range(start, stop):
                if x[packed[i] & mask] != x[head] or y[packed[i] & mask] != y[head]:
                    cells.append((start, stop))
                    break
        start = stop
    return cells


@kernel
def _unpack(packed: Ints, index_bits: int, x: Floats, y: Floats, merge: bool, order: Ints, first: Ints) -> int:
    """Turn the front of `packed` into the sites' keys, and count the sites."""
    sites, mask = 0, (1 << index_bits) - 1
    for i in range(len(packed)):
        key, point = packed[i] >> index_bits, packed[i] & mask
        order[i] = point
        same_cell = merge and sites > 0 and key == packed[sites - 1]
        if not (same_cell and x[point] == x[order[i - 1]] and y[point] == y[order[i - 1]]):
            packed[sites], first[sites] = key, i
            sites += 1
    first[sites] = len(packed)
    return sites


@kernel
def _embed_sites(start: int, stop: int, grid: CellGrid, x: Floats, y: Floats, order: Ints, first: Ints) -> None:
    for site in range(start, stop):  # A loop of its own lets the scattered reads overlap.
        point = order[first[site]]
        grid.x[site], grid.y[site] = x[point], y[point]
    for site in range(start, stop):
        grid.x[site], grid.y[site], grid.z[site] = embed(grid.layout.surface, grid.x[site], grid.y[site])
