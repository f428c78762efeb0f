"""The part of an index that one task on a cluster needs: its tile, and a halo of all that is within reach of it.

An excerpt keeps the layout, keys and order of the whole grid. So a kernel meets the same candidates in the same
order as it would there, and gives the same answer to the last bit.
"""

from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, kernel

from .cells import ROOT2
from .grid import MOST_RUNS, CellGrid, runs_near
from .shapes import Shapes
from .surface import span_y
from .tiles import tile_square


class Excerpt(NamedTuple):
    """`items` are the numbers that its own items have in the whole index."""

    grid: CellGrid
    shapes: Shapes
    items: Ints | slice


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """
    >>> ranges(np.array([5, 1]), np.array([2, 3])).tolist()
    [5, 6, 1, 2, 3]
    """
    shift = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return np.asarray(shift + np.arange(len(shift)))


def band_of_sites(grid: CellGrid, start: int, stop: int) -> slice:
    """The sites in the rows of these, and in the row on each side. A band has no seam at the antimeridian."""
    bits = grid.layout.column_bits
    return _rows(grid, (int(grid.key[start]) >> bits) - 1, (int(grid.key[stop - 1]) >> bits) + 1)


def band_of_spots(grid: CellGrid, y: Floats) -> slice:
    """The sites in every row that is within reach of these."""
    layout = grid.layout
    reach = span_y(layout.surface, layout.reach_m) * 1.001
    first, last = np.floor((np.array([y.min() - reach, y.max() + reach]) - layout.south) / layout.height)
    return _rows(grid, int(first), int(last))


def _rows(grid: CellGrid, first: int, last: int) -> slice:
    bits = grid.layout.column_bits
    last = min(last, int(grid.key[-1]) >> bits)
    return slice(int(np.searchsorted(grid.key, first << bits)), int(np.searchsorted(grid.key, (last + 1) << bits)))


def sites_around_tiles(grid: CellGrid, tiles: Ints) -> Ints:
    """Those that `search_tiles` looks at, in order."""
    starts, stops = _runs_around_tiles(grid, tiles).T
    order = np.argsort(starts)
    stops = np.maximum.accumulate(stops[order])
    starts = np.maximum(starts[order], np.append(0, stops[:-1]))
    return ranges(starts, stops - starts)


def excerpt(grid: CellGrid, shapes: Shapes, sites: Ints | slice) -> Excerpt:
    part = CellGrid(grid.layout, grid.key[sites], grid.x[sites], grid.y[sites], grid.z[sites])
    if not len(shapes.owner):
        return Excerpt(part, shapes, sites)
    items, owner = np.unique(shapes.owner[sites], return_inverse=True)
    sizes = shapes.first[items + 1] - shapes.first[items]
    vertices, first = ranges(shapes.first[items], sizes), np.append(0, np.cumsum(sizes))
    kept = Shapes(
        shapes.vertices[vertices], shapes.link[vertices], first, shapes.middle[items], shapes.extent_m[items], owner
    )
    return Excerpt(part, kept, items)


@kernel
def _runs_around_tiles(grid: CellGrid, tiles: Ints) -> Ints:
    runs, count = np.empty((len(tiles) * MOST_RUNS, 2), np.int64), 0
    for tile in tiles:
        x, y, _, half = tile_square(grid.layout, tile)
        count += runs_near(grid, x, y, (half * ROOT2 + grid.layout.reach_m) * 1.001, runs[count:])
    return runs[:count]
