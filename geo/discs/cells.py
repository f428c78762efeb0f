"""What a square cell of centres says about the items around it.

`settle_*` move the items that a cell leaves undecided to the front, and give their count, the weight that is in
for every centre of the cell, and the weight that is in at its middle. The first `count` items stay the same
set, so the cell's waiting siblings lose nothing. `bound_*` give, for each quarter of a cell (south-west,
south-east, north-west, north-east), the undecided weight that may be in somewhere in it.
"""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inner_kernel

from .shapes import Shapes, offset_to_shape

ROOT2 = 1.4142136  # Rounded up.
Quarters = tuple[int, int, int, int]


class Rule(NamedTuple):
    """On a tile's map an item is surely in at `sure_m` or less, and surely out beyond `maybe_m`.

    A cell whose corners are within `finest_m` of its middle is not split. If its bound is still the highest
    it stays open, and other cells under `coarse_m` must then beat that bound to be worth splitting.
    """

    sure_m: float
    maybe_m: float
    finest_m: float
    coarse_m: float


class Items(NamedTuple):
    """What is near a tile, on its map. A cell's undecided items are moved to the front of `x` to `slot`."""

    x: Floats
    y: Floats
    weight: Ints
    slot: Ints
    shape: Ints  # This and `offset`, where the shape starts in `flat`, are by slot.
    offset: Ints
    flat: Floats


@inner_kernel
def settle_points(items: Items, count: int, x: float, y: float, half: float, rule: Rule) -> tuple[int, int, int]:
    xs, ys, weights = items.x, items.y, items.weight
    sure2, maybe2 = rule.sure_m**2, rule.maybe_m**2
    kept, settled, middle = np.uint64(0), 0, 0
    for i in range(np.uint64(count)):
        item_x, item_y, weight = xs[i], ys[i], weights[i]
        dx, dy = abs(item_x - x), abs(item_y - y)
        always = (dx + half) ** 2 + (dy + half) ** 2 <= sure2
        ever = max(dx - half, 0.0) ** 2 + max(dy - half, 0.0) ** 2 <= maybe2
        settled += weight * always
        middle += weight * (dx * dx + dy * dy <= sure2)
        # Swapping always is faster than a branch that cannot be foreseen.
        xs[i], ys[i], weights[i] = xs[kept], ys[kept], weights[kept]
        xs[kept], ys[kept], weights[kept] = item_x, item_y, weight
        kept += np.uint64(ever & (not always))
    return int(np.int64(kept)), settled, middle


@inner_kernel
def bound_points(items: Items, count: int, x: float, y: float, half: float, rule: Rule) -> Quarters:
    """`half` is half the side of a quarter."""
    xs, ys, weights, maybe2 = items.x, items.y, items.weight, rule.maybe_m**2
    south_west = south_east = north_west = north_east = 0
    for i in range(np.uint64(count)):
        dx, dy, weight = xs[i] - x, ys[i] - y, weights[i]
        west, east = max(abs(dx + half) - half, 0.0) ** 2, max(abs(dx - half) - half, 0.0) ** 2
        south, north = max(abs(dy + half) - half, 0.0) ** 2, max(abs(dy - half) - half, 0.0) ** 2
        south_west += weight * (south + west <= maybe2)
        south_east += weight * (south + east <= maybe2)
        north_west += weight * (north + west <= maybe2)
        north_east += weight * (north + east <= maybe2)
    return south_west, south_east, north_west, north_east


@inner_kernel
def _distance(shapes: Shapes, items: Items, i: int, x: float, y: float, corner: float, rule: Rule) -> float:
    """The distance to a shape, or to its middle when that decides as well for the whole cell."""
    slot = items.slot[i]
    shape, middle = items.shape[slot], math.sqrt((items.x[i] - x) ** 2 + (items.y[i] - y) ** 2)
    play = shapes.extent_m[shape] + corner
    if middle + play <= rule.sure_m or middle - play > rule.maybe_m:
        return middle
    east, north = offset_to_shape(shapes, shape, items.flat, items.offset[slot], x, y)
    return math.sqrt(east * east + north * north)


@inner_kernel
def settle_shapes(
    shapes: Shapes, items: Items, count: int, x: float, y: float, corner: float, rule: Rule
) -> tuple[int, int, int]:
    kept = settled = middle = 0
    for i in range(count):
        distance = _distance(shapes, items, i, x, y, corner, rule)
        middle += items.weight[i] * (distance <= rule.sure_m)
        if distance + corner <= rule.sure_m:
            settled += items.weight[i]
        elif distance - corner <= rule.maybe_m:
            items.x[i], items.x[kept] = items.x[kept], items.x[i]
            items.y[i], items.y[kept] = items.y[kept], items.y[i]
            items.weight[i], items.weight[kept] = items.weight[kept], items.weight[i]
            items.slot[i], items.slot[kept] = items.slot[kept], items.slot[i]
            kept += 1
    return kept, settled, middle


@inner_kernel
def _bound_cell(shapes: Shapes, items: Items, count: int, x: float, y: float, half: float, rule: Rule) -> int:
    corner, bound = half * ROOT2, 0
    for i in range(count):
        bound += items.weight[i] * (_distance(shapes, items, i, x, y, corner, rule) - corner <= rule.maybe_m)
    return bound


@inner_kernel
def bound_shapes(shapes: Shapes, items: Items, count: int, x: float, y: float, half: float, rule: Rule) -> Quarters:
    """`half` is half the side of a quarter."""
    return (
        _bound_cell(shapes, items, count, x - half, y - half, half, rule),
        _bound_cell(shapes, items, count, x + half, y - half, half, rule),
        _bound_cell(shapes, items, count, x - half, y + half, half, rule),
        _bound_cell(shapes, items, count, x + half, y + half, half, rule),
    )
