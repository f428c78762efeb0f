"""Tiles that cover every centre whose disc holds anything, each with a first bound on its weight."""

import math

import numpy as np

from perilmap.geo.base import Ints, inner_kernel, kernel

from .grid import CellGrid, Layout, first_at_least, row_span_x
from .surface import Frame, embed, flatten, frame_at
from .weights import LARGEST_TOTAL

_ROWS = 3  # A tile is this many grid rows high, and at most as wide.


def list_tiles(grid: CellGrid, site_weight: Ints) -> tuple[Ints, Ints]:
    """Tile numbers (`row << 32 | column`), and the weight of the sites within reach of each."""
    layout = grid.layout
    widest = int(layout.breadth / (_ROWS * layout.height)) + 2
    scratch, touched = np.zeros(widest, np.int64), np.empty(widest, np.int64)
    count = _scan(grid, site_weight, scratch, touched, np.empty(0, np.int64), np.empty(0, np.int64))
    tiles, bounds = np.empty(count, np.int64), np.empty(count, np.int64)
    _scan(grid, site_weight, scratch, touched, tiles, bounds)
    return tiles, bounds


def largest_offset_m(layout: Layout) -> float:
    """How far the corner of a tile's square can be from its middle."""
    return _ROWS * layout.reach_m * 0.75


@inner_kernel
def _tile_row(layout: Layout, row: int) -> tuple[float, float, int]:
    """A row of tiles: its south, its north and how many tiles it has. Rows near a pole have fewer."""
    side = _ROWS * layout.height
    south, north = layout.south + row * side, layout.south + (row + 1) * side
    if layout.surface.major_m == 0:
        return south, north, math.ceil(layout.breadth / side)
    widest = math.cos(math.radians(max(0.0, south, -north)))
    return min(south, 90.0), min(north, 90.0), max(8, math.ceil(360 * widest / side))


@inner_kernel
def tile_square(layout: Layout, tile: int) -> tuple[float, float, Frame, float]:
    """A tile's middle, the flat map around it, and half the side of a square there that holds the tile."""
    south, north, columns = _tile_row(layout, tile >> 32)
    width = layout.breadth / columns
    x, y = layout.west + ((tile & 0xFFFFFFFF) + 0.5) * width, (south + north) / 2
    frame, half = frame_at(layout.surface, x, y), 0.0
    for edge_x, edge_y in ((x, south), (x, north), (x + width / 2, south), (x + width / 2, north)):
        px, py, pz = embed(layout.surface, edge_x, edge_y)
        to_east, to_north = flatten(frame, px, py, pz)
        half = max(half, abs(to_east), abs(to_north))
    return x, y, frame, half * 1.0001


@kernel
def _scan(grid: CellGrid, weight: Ints, scratch: Ints, touched: Ints, tiles: Ints, bounds: Ints) -> int:
    """Count the tiles, and write as many as there is room for."""
    layout, key, bits = grid.layout, grid.key, grid.layout.column_bits
    cell_width, wraps = layout.breadth / (1 << bits), layout.surface.major_m > 0
    count, row = 0, -1
    while True:
        start = first_at_least(key, ((row + 1) * _ROWS - 1) << bits)
        if start == len(key):
            return count
        row = max(row + 1, ((key[start] >> bits) - 1) // _ROWS)
        columns, found = _tile_row(layout, row)[2], 0
        per_unit = columns / layout.breadth
        for source in range(row * _ROWS - 1, (row + 1) * _ROWS + 1):
            stop = first_at_least(key, (source + 1) << bits)
            span = row_span_x(layout, source) + cell_width
            for site in range(start, stop):
                if weight[site] == 0:
                    continue
                x = (key[site] - (source << bits) + 0.5) * cell_width
                west, east = math.floor((x - span) * per_unit), math.floor((x + span) * per_unit)
                if not wraps:
                    west, east = max(west, 0), min(east, columns - 1)
                for turned in range(west, min(east + 1, west + columns)):
                    column = turned if 0 <= turned < columns else turned % columns
                    if scratch[column] == 0:
                        touched[found] = column
                        found += 1
                    # A shape counts once for each of its markers, which could overflow.
                    scratch[column] = min(scratch[column] + weight[site], 2 * LARGEST_TOTAL)
            start = max(start, stop)
        for i in range(found):
            if count < len(tiles):
                tiles[count], bounds[count] = (row << 32) + touched[i], scratch[touched[i]]
            scratch[touched[i]] = 0
            count += 1
