"""An index of points or shapes that answers: what lies within the radius of a spot?"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, InputError, Ints, Objects, each, for_spans, kernel, on_cluster, spans

from .grid import CellGrid, build_grid
from .halos import band_of_sites, band_of_spots, excerpt, ranges
from .shapes import Shapes, no_shapes, pack_shapes
from .sums import (
    SmallShapes,
    candidates,
    offsets_from,
    small_shapes,
    sum_around_sites,
    sum_around_spots,
    sum_shapes_around_spots,
    sum_small_shapes,
)
from .surface import TOLERANCE_M, Surface, chord_of

RADIUS_RANGE_M = (1.0, 10_000.0)
_SITES_IN_BLOCK, _SITES_IN_TILE, _SHAPES_IN_TILE = 1 << 16, 1 << 18, 1 << 15


class _Tile(NamedTuple):
    """A band of the grid with its halo. `centres` are some of its sites, or rows of (x, y)."""

    grid: CellGrid
    shapes: Shapes
    weight: Ints
    size: Ints
    centres: range | Floats


class DiscIndex:
    """Rows at (x, y), or with `geometries` that count by their nearest point, for discs of one radius.

    Rows with the same position or geometry are merged into one *item*. Weights are whole numbers, by item.
    """

    def __init__(
        self, surface: Surface, x: Floats, y: Floats, radius_m: float, geometries: Objects | None = None
    ) -> None:
        if not RADIUS_RANGE_M[0] <= radius_m <= RADIUS_RANGE_M[1]:
            raise InputError(
                f"The radius is {radius_m:g} m; it must be from {RADIUS_RANGE_M[0]:,.0f} to"
                f" {RADIUS_RANGE_M[1]:,.0f} m, margin included. Give it in metres."
            )
        self.surface, self.x, self.y, self.radius_m = surface, x, y, float(radius_m)
        self.has_shapes = geometries is not None
        self.chord_m = chord_of(surface, self.radius_m)
        self.limit_m = self.chord_m + TOLERANCE_M
        reach_m = self.chord_m * 1.0001
        if geometries is None:
            self.shapes = no_shapes()
            self.grid, self._order, self._first = build_grid(surface, x, y, reach_m, merge=True)
        else:
            twins, item = np.flatnonzero(pd.Index(x + 1j * y).duplicated(keep=False)), np.arange(len(x))
            firsts: dict[bytes, int] = {}  # Only shapes with the same centroid can be the same.
            item[twins] = list(map(firsts.setdefault, shapely.to_wkb(geometries[twins]), twins.tolist()))
            self._order = np.argsort(item, kind="stable")
            self._first = np.append(np.flatnonzero(np.diff(item[self._order], prepend=-1)), len(x))
            cover_m = max(30.0, radius_m / 6)
            shapes, markers = pack_shapes(surface, geometries[self._order[self._first[:-1]]], cover_m)
            self.grid, order, _ = build_grid(
                surface, markers[:, 0].copy(), markers[:, 1].copy(), reach_m + cover_m * 1.01, merge=False
            )
            self.shapes = shapes._replace(owner=shapes.owner[order])
        self._size = np.diff(self._first)

    def by_item(self, row_weight: Ints) -> Ints:
        weight = np.empty(len(self._size), np.int64)
        for_spans(_gather, len(weight), 1 << 19, row_weight, self._order, self._first, weight)
        return weight

    def rows_of(self, items: Ints) -> Ints:
        """The rows that these items stand for, item by item."""
        return self._order[ranges(self._first[items], self._size[items])]

    def for_rows(self, items: Ints, by_item: Floats) -> Floats:
        """Figures by item, repeated to match `rows_of(items)`."""
        return np.repeat(by_item, self._size[items])

    def sums_around_rows(self, weight: Ints, label: str = "") -> tuple[Ints, Ints]:
        """The weight and the number of rows within the radius of each row's (x, y)."""
        if self.has_shapes:
            rows = self._order[self._first[:-1]]
            spots = np.column_stack([self.x[rows], self.y[rows]])
            sums = (self._spots_by_tile if on_cluster() else self.sums_at)(weight, spots, label)
        elif on_cluster():
            sums = self._sites_by_tile(weight, label)
        else:
            sums = np.zeros((len(weight), 2), np.int64)
            arguments = (self.grid, weight, self._size, self.limit_m, sums)
            for_spans(sum_around_sites, len(weight), _SITES_IN_BLOCK, *arguments, label=label)
        totals, counts = np.empty_like(self._order), np.empty_like(self._order)
        for_spans(_scatter, len(sums), 1 << 18, sums, self._order, self._first, totals, counts)
        return totals, counts

    def sums_at(self, weight: Ints, spots: Floats, label: str = "") -> Ints:
        """Rows of (weight, count) for spots given as rows of (x, y)."""
        if self.has_shapes:
            return _sum_shapes(self._small, weight, self._size, spots, self.limit_m, label)
        sums = np.zeros((len(spots), 2), np.int64)
        arguments = (weight, self._size, np.ascontiguousarray(spots), self.limit_m, sums)
        for_spans(sum_around_spots, len(spots), 16384, self.grid, *arguments, label=label)
        return sums

    @cached_property
    def _small(self) -> SmallShapes:
        return small_shapes(self.grid, self.shapes)

    def within(self, x: float, y: float, slack_m: float = 0.0) -> tuple[Ints, Floats]:
        """The items within the radius of a spot, and the chord to each."""
        items = candidates(self.grid, self.shapes, x, y, self.grid.layout.reach_m + slack_m)
        chords = np.hypot(*self.offsets(items, x, y).T)
        near = chords <= self.limit_m + slack_m
        return items[near], chords[near]

    def offsets(self, items: Ints, x: float, y: float) -> Floats:
        """Metres east and north from a spot to the nearest point of each item."""
        return offsets_from(self.grid, self.shapes, items, x, y)

    def _sites_by_tile(self, weight: Ints, label: str) -> Ints:
        def cut(span: tuple[int, int]) -> _Tile:
            band = band_of_sites(self.grid, *span)
            return self._tile(weight, band, range(span[0] - band.start, span[1] - band.start))

        sums, tiles = np.empty((len(weight), 2), np.int64), spans(len(weight), _SITES_IN_TILE)
        for span, found in zip(tiles, each(partial(_sum_tile, self.limit_m), tiles, label, cut=cut), strict=True):
            sums[slice(*span)] = found
        return sums

    def _spots_by_tile(self, weight: Ints, spots: Floats, label: str) -> Ints:
        def cut(mine: Ints) -> _Tile:
            return self._tile(weight, band_of_spots(self.grid, spots[mine, 1]), spots[mine])

        sums, order = np.empty((len(spots), 2), np.int64), np.argsort(spots[:, 1])
        tiles = [order[start:stop] for start, stop in spans(len(spots), _SHAPES_IN_TILE)]
        for mine, found in zip(tiles, each(partial(_sum_tile, self.limit_m), tiles, label, cut=cut), strict=True):
            sums[mine] = found
        return sums

    def _tile(self, weight: Ints, band: slice, centres: range | Floats) -> _Tile:
        grid, shapes, items = excerpt(self.grid, self.shapes, band)
        return _Tile(grid, shapes, weight[items], self._size[items], centres)


def _sum_shapes(small: SmallShapes, weight: Ints, size: Ints, spots: Floats, limit_m: float, label: str = "") -> Ints:
    """Neighbouring spots are taken together, since they meet the same shapes."""
    order = np.lexsort((spots[:, 0], np.floor(spots[:, 1] / small.grid.layout.height).astype(np.int32)))
    sums, found = np.zeros((len(spots), 2), np.int64), np.empty((len(spots), 2), np.int64)
    arguments = (np.ascontiguousarray(spots[order]), limit_m, sums)
    for_spans(
        sum_small_shapes, len(spots), 8192, small, weight[small.owner], size[small.owner], *arguments, label=label
    )
    if len(small.large.owner):
        for_spans(sum_shapes_around_spots, len(spots), 2048, small.large_grid, small.large, weight, size, *arguments)
    found[order] = sums
    return found


def _sum_tile(limit_m: float, tile: _Tile) -> Ints:
    grid, shapes, weight, size, centres = tile
    if not isinstance(centres, range):
        return _sum_shapes(small_shapes(grid, shapes), weight, size, centres, limit_m)
    sums = np.zeros((len(weight), 2), np.int64)
    for start in centres[::_SITES_IN_BLOCK]:  # The blocks of a local run, so that even the rounding is the same.
        sum_around_sites(start, min(start + _SITES_IN_BLOCK, centres.stop), grid, weight, size, limit_m, sums)
    return sums[centres.start : centres.stop]


@kernel
def _gather(start: int, stop: int, row_weight: Ints, order: Ints, first: Ints, weight: Ints) -> None:
    for item in range(start, stop):
        total = 0
        for i in range(first[item], first[item + 1]):
            total += row_weight[order[i]]
        weight[item] = total


@kernel
def _scatter(start: int, stop: int, sums: Ints, order: Ints, first: Ints, totals: Ints, counts: Ints) -> None:
    for item in range(start, stop):
        for i in range(first[item], first[item + 1]):
            totals[order[i]], counts[order[i]] = sums[item, 0], sums[item, 1]
