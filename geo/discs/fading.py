"""Sums over discs whose weight fades with the distance from the centre, and the search for the heaviest."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, for_spans, inner_kernel, kernel

from .grid import CellGrid, Layout
from .index import DiscIndex
from .shapes import Shapes
from .sums import candidates, offsets_from
from .surface import chord_of, embed, from_maps
from .tiles import list_tiles, tile_square

_CLOSE_ENOUGH, _SMALLEST_CELL_M, _FIRST_TRIES, _LEAST_ROOM = 1e-4, 1e-3, 256, 1 << 18
_QUARTERS = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])


class FadingDiscs:
    """An item counts `shares[k]` of its weight at `distances_m[k]`, on straight lines between, and level beyond.

    The shares may not rise, and are at most 1. Outside the index's radius nothing counts.
    """

    def __init__(self, index: DiscIndex, weight: Ints, distances_m: Floats, shares: Floats) -> None:
        self._index, self._weight = index, weight
        self._curve = _Curve(np.array([chord_of(index.surface, one) for one in distances_m]), shares, index.limit_m)

    def best_row(self, plain_sums: Ints) -> int:
        """The row with the most around it. A row's sum without fading bounds its faded one, so most are not tried."""
        spots = np.column_stack([self._index.x, self._index.y])
        first = np.argpartition(-plain_sums, min(_FIRST_TRIES, len(spots) - 1))[:_FIRST_TRIES]
        rows = np.flatnonzero(plain_sums >= self._sums(spots[first], 0)[:, 0].max() * (1 - 1e-9))
        return int(rows[np.argmax(self._sums(spots[rows], 0)[:, 0])])

    def best_spot(self, x: float, y: float) -> tuple[float, float, float]:
        """The best centre that is found, starting from this one, and a weight that no centre exceeds.

        Square cells of centres are quartered until none could be better by 0.01%, or they are under a millimetre.
        """
        index, spot = self._index, np.array([x, y])
        best = bound = float(self._sums(spot[None], 0)[0, 0])
        owners = index.shapes.owner
        tiles, most = list_tiles(index.grid, self._weight[owners] if index.has_shapes else self._weight)
        squares = _squares(index.grid.layout, tiles[most > best])
        origins, half = squares[:, :2].copy(), float(squares[:, 2].max(initial=0))
        tile, offsets = np.arange(len(origins)), np.zeros((len(origins), 2))
        while len(tile):
            spots = from_maps(index.surface, origins[tile], offsets)
            found, bounds = self._sums(spots, half * math.sqrt(2) * 1.001).T
            if found.max() > best * (1 + 1e-12):
                best, spot = float(found.max()), spots[np.argmax(found)]
            live = bounds > best * (1 + _CLOSE_ENOUGH)
            # On a perfectly even lattice no cell can be dropped, so the work has a limit, and the bound stays open.
            if 2 * half < _SMALLEST_CELL_M or live.sum() > max(_LEAST_ROOM, len(self._weight)):
                live[:] = False
            bound, half = max(bound, float(bounds[~live].max(initial=0))), half / 2
            tile, offsets = np.repeat(tile[live], 4), (offsets[live, None] + half * _QUARTERS).reshape(-1, 2)
        return float(spot[0]), float(spot[1]), max(best, bound)

    def _sums(self, spots: Floats, slack_m: float) -> Floats:
        """For each spot its sum, and a bound on the sum of any centre within `slack_m` of it."""
        index, sums = self._index, np.zeros((len(spots), 2))
        arguments = (index.grid, index.shapes, self._weight, spots, self._curve, float(slack_m), sums)
        for_spans(_sum_faded, len(spots), 1024, *arguments)
        return sums


class _Curve(NamedTuple):
    chords_m: Floats
    shares: Floats
    limit_m: float


@inner_kernel
def _share_at(curve: _Curve, chord_m: float) -> float:
    knots, shares = curve.chords_m, curve.shares
    if chord_m > curve.limit_m:
        return 0.0
    if chord_m <= knots[0]:
        return float(shares[0])
    for k in range(1, len(knots)):
        if chord_m <= knots[k]:
            return float(shares[k] + (shares[k - 1] - shares[k]) * (knots[k] - chord_m) / (knots[k] - knots[k - 1]))
    return float(shares[-1])


@kernel
def _sum_faded(
    start: int, stop: int, grid: CellGrid, shapes: Shapes, weight: Ints, spots: Floats, curve: _Curve,
    slack_m: float, sums: Floats,
) -> None:  # fmt: skip
    has_shapes, offsets = len(shapes.owner) > 0, np.empty((0, 2))
    for i in range(start, stop):
        items = candidates(grid, shapes, spots[i, 0], spots[i, 1], grid.layout.reach_m + slack_m)
        x, y, z = embed(grid.layout.surface, spots[i, 0], spots[i, 1])
        if has_shapes:
            offsets = offsets_from(grid, shapes, items, spots[i, 0], spots[i, 1])
        here = bound = 0.0
        for k, item in enumerate(items):
            if has_shapes:
                chord_m = math.sqrt(offsets[k, 0] ** 2 + offsets[k, 1] ** 2)
            else:
                chord_m = math.sqrt((grid.x[item] - x) ** 2 + (grid.y[item] - y) ** 2 + (grid.z[item] - z) ** 2)
            here += weight[item] * _share_at(curve, chord_m)
            bound += weight[item] * _share_at(curve, chord_m - slack_m)
        sums[i, 0], sums[i, 1] = here, bound


@kernel
def _squares(layout: Layout, tiles: Ints) -> Floats:
    """Rows of each tile's middle, and half the side of a square around it."""
    squares = np.empty((len(tiles), 3))
    for i, tile in enumerate(tiles):
        x, y, _, half = tile_square(layout, tile)
        squares[i, 0], squares[i, 1], squares[i, 2] = x, y, half
    return squares
