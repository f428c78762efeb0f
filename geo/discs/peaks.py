"""The heaviest disc anywhere, then the heaviest of what is left, and so on."""

import heapq
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, Ints, each, library, map_blocks, on_cluster, progress

from .branch import Mark, search_tiles
from .cells import Rule
from .grid import CellGrid
from .halos import excerpt, sites_around_tiles
from .index import DiscIndex
from .shapes import Shapes, embed_all, longest_edge_m
from .surface import TOLERANCE_M, Surface, flat_error_m, from_maps
from .tiles import largest_offset_m, list_tiles

spatial = library("scipy.spatial")

_SHAPE_RESOLUTION_M = 0.0004  # Half of the 1 mm that is promised, less room for the map's error.
_LARGEST_BATCH = 4096
_CHUNKS = 16
_MOST_TRIED = 20  # Times the number that is asked for.


class Peak(NamedTuple):
    """A disc, the weight that it took, and a proven bound on what any disc could have taken."""

    x: float
    y: float
    weight: int
    bound: int


class _Chunk(NamedTuple):
    """Rows of (-bound, tile), and an index that holds at least all that is near those tiles."""

    entries: Ints
    grid: CellGrid
    shapes: Shapes
    weight: Ints


Searched = tuple[Mark, Mark, list[tuple[int, int]]]


class PeakSearch:
    """Each `take` finds the heaviest disc and removes its items.

    Removal only lowers sums, so every tile's bound stays true and only the most promising are searched again.
    """

    def __init__(self, index: DiscIndex, weight: Ints) -> None:
        self._index, self._weight = index, weight.copy()
        tiles, bounds = list_tiles(index.grid, weight[index.shapes.owner] if index.has_shapes else weight)
        order = np.argsort(-bounds, kind="stable")
        self._tiles, self._bounds, self._unsearched = tiles[order], bounds[order], 0
        self._searched: list[tuple[int, int]] = []  # A heap of (-bound, tile).

        error = flat_error_m(
            index.surface, largest_offset_m(index.grid.layout), index.chord_m, longest_edge_m(index.shapes)
        )
        finest = max(error, _SHAPE_RESOLUTION_M if index.has_shapes else TOLERANCE_M / 16)
        self._rule = Rule(index.limit_m - error, index.chord_m + error, finest, 128 * finest)

    def take(self, start: tuple[float, float] | None = None, label: str = "") -> Peak | None:
        """The next disc, or None when no weight is left. It is never lighter than the disc at `start`."""
        best = self._recount(*start) if start else Mark(0, 0.0, 0.0)
        doubt, size, done = Mark(0, 0.0, 0.0), 1, []
        while batch := self._pop(size, best.weight):
            # Batches and chunks are the same for any number of workers, so ties fall the same way.
            step = _CHUNKS if len(batch) >= 4 * _CHUNKS else 1
            chunks = [np.array(batch[i::step]) for i in range(step)]
            for found, unsure, tightened in self._search(best, doubt, chunks):
                best, doubt = _heavier(best, found), _heavier(doubt, unsure)
                done += tightened
            size = min(2 * size, _LARGEST_BATCH)
            progress(label, len(done), len(self._tiles))
        for entry in done:
            heapq.heappush(self._searched, entry)
        bound = max(best.weight, doubt.weight)
        if doubt.weight > best.weight:
            best = _heavier(best, self._centred(doubt, slack_m=4 * self._rule.finest_m))
        if best.weight == 0:
            return None
        best = _heavier(self._centred(best), self._recount(best.x, best.y))
        self._weight[self._index.within(best.x, best.y)[0]] = 0
        return Peak(best.x, best.y, best.weight, max(best.weight, bound))

    def _pop(self, most: int, to_beat: int) -> list[tuple[int, int]]:
        """Up to `most` of the tiles with the highest bounds above `to_beat`, as (-bound, tile)."""
        start, heap = self._unsearched, self._searched
        fresh = self._bounds[start : start + most]
        # Unsearched tiles wait in a sorted array: a heap of them all would be slow and large.
        stop = start + int(np.count_nonzero(fresh > max(to_beat, -heap[0][0] if heap else 0)))
        batch = list(zip((-self._bounds[start:stop]).tolist(), self._tiles[start:stop].tolist(), strict=True))
        self._unsearched = stop
        while len(batch) < most and heap and -heap[0][0] > to_beat:
            batch.append(heapq.heappop(heap))
        return batch

    def _search(self, best: Mark, doubt: Mark, chunks: list[Ints]) -> Iterable[Searched]:
        search, index = partial(_search_chunk, self._rule, best, doubt), self._index
        if on_cluster() and len(chunks) > 1:  # A lone chunk would gain nothing from the journey.
            return each(search, chunks, cut=self._with_halo)
        return map_blocks(search, [_Chunk(entries, index.grid, index.shapes, self._weight) for entries in chunks])

    def _with_halo(self, entries: Ints) -> _Chunk:
        sites = sites_around_tiles(self._index.grid, entries[:, 1].copy())
        grid, shapes, items = excerpt(self._index.grid, self._index.shapes, sites)
        return _Chunk(entries, grid, shapes, self._weight[items])

    def _recount(self, x: float, y: float) -> Mark:
        return Mark(int(self._weight[self._index.within(x, y)[0]].sum()), x, y)

    def _centred(self, mark: Mark, slack_m: float = 0.0) -> Mark:
        """Move a disc to where its items are farthest inside it, so that a rougher recount finds them too.

        That is the middle of the smallest circle around their nearest points. Those of shapes move with the
        centre, so the step is repeated; it never takes any item farther out than the farthest was.
        """
        index, x, y = self._index, mark.x, mark.y
        items = index.within(x, y, slack_m)[0]
        items = items[self._weight[items] > 0]
        for _ in range(30 if index.has_shapes else 1):
            offsets = index.offsets(items, x, y)
            step = offsets[:1]
            if np.ptp(offsets, axis=0).any():
                circle = shapely.minimum_bounding_circle(shapely.linestrings(offsets))
                step = shapely.bounds(circle).reshape(2, 2).mean(axis=0, keepdims=True)
            x, y = from_maps(index.surface, np.array([[x, y]]), step)[0].tolist()
            if np.hypot(*step[0]) < 1e-4:
                break
        return self._recount(x, y)


def _search_chunk(rule: Rule, best: Mark, doubt: Mark, chunk: _Chunk) -> Searched:
    tiles, bounds = chunk.entries[:, 1].copy(), -chunk.entries[:, 0]
    best, doubt = search_tiles(chunk.grid, chunk.shapes, chunk.weight, tiles, bounds, rule, best, doubt)
    return best, doubt, list(zip((-bounds).tolist(), tiles.tolist(), strict=True))


def _heavier(first: Mark, second: Mark) -> Mark:
    return second if second.weight > first.weight else first


def more_apart_than(count: int, surface: Surface, x: Floats, y: Floats, spacing_m: float) -> bool:
    """True only if more than `count` of the points are all over `spacing_m` apart. It may miss such a set.

    >>> line = Surface(0.0, 0.0), np.arange(10.0), np.zeros(10)
    >>> more_apart_than(3, *line, 1.5), more_apart_than(5, *line, 1.5)
    (True, False)
    """
    if len(x) <= count:
        return False
    step = -(-len(x) // (100 * count))
    points = embed_all(surface, np.column_stack([x[::step], y[::step]]))
    cubes = np.floor(points / spacing_m).astype(np.int64) @ np.array([1 << 42, 1 << 21, 1])
    points = points[~pd.Index(cubes).duplicated()]
    if len(points) <= count:
        return False

    points = points[np.argsort(points[:, 0])][: _MOST_TRIED * count]
    free, found = np.ones(len(points), bool), 0
    for point, near in enumerate(spatial.KDTree(points).query_ball_point(points, spacing_m)):
        if free[point]:
            free[near], found = False, found + 1
    return found > count
