"""Branch and bound for the heaviest disc centred in one tile.

A square cell's bound is all that is within the radius of any point of it. Items that are in, or out, for every
centre in the cell are settled there; its quarters look only at those left undecided.
"""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inner_kernel, kernel

from .cells import ROOT2, Items, Rule, bound_points, bound_shapes, settle_points, settle_shapes
from .grid import CellGrid
from .shapes import Shapes, flatten_shape
from .sums import candidates
from .surface import Frame, flatten, unflatten
from .tiles import tile_square

_STACK = 256  # Three waiting quarters for each halving, of which there are fewer than 50.
_SLACK_M = 1e-9
Found = tuple[int, float, float]


class Mark(NamedTuple):
    """A weight and where it was met."""

    weight: int
    x: float
    y: float


@kernel
def search_tiles(
    grid: CellGrid,
    shapes: Shapes,
    weight: Ints,
    tiles: Ints,
    bounds: Ints,
    rule: Rule,
    best: Mark,
    doubt: Mark,
) -> tuple[Mark, Mark]:
    """Improve on `best`, the heaviest disc so far, and `doubt`, the highest open bound. Tighten `bounds`."""
    layout = grid.layout
    cells, tallies = np.empty((_STACK, 3)), np.empty((_STACK, 3), np.int64)
    for t in range(len(tiles)):
        if bounds[t] <= best.weight:
            continue
        x, y, frame, half = tile_square(layout, tiles[t])
        near = candidates(grid, shapes, x, y, half * ROOT2 + layout.reach_m)
        items = _on_map(grid, shapes, weight, near, frame, half + rule.maybe_m)
        cells[0, 0], cells[0, 1], cells[0, 2] = 0.0, 0.0, half
        tallies[0, 0], tallies[0, 1], tallies[0, 2] = bounds[t], 0, len(items.x)
        bounds[t], found, unsure = _branch(shapes, items, rule, cells, tallies, best.weight, doubt.weight)
        if found.weight > best.weight:
            x, y = unflatten(layout.surface, frame, found.x, found.y)
            best = Mark(found.weight, x, y)
        if unsure.weight > doubt.weight:
            x, y = unflatten(layout.surface, frame, unsure.x, unsure.y)
            doubt = Mark(unsure.weight, x, y)
    return best, doubt


@kernel
def _on_map(grid: CellGrid, shapes: Shapes, weight: Ints, near: Ints, frame: Frame, edge_m: float) -> Items:
    xs, ys, weights = np.empty(len(near)), np.empty(len(near)), np.empty(len(near), np.int64)
    offset, has_shapes = np.zeros(len(near) + 1, np.int64), len(shapes.owner) > 0
    count = 0
    for item in near:
        if has_shapes:
            x, y = flatten(frame, shapes.middle[item, 0], shapes.middle[item, 1], shapes.middle[item, 2])
            edge = edge_m + shapes.extent_m[item]
            offset[count + 1] = offset[count] + shapes.first[item + 1] - shapes.first[item]
        else:
            x, y = flatten(frame, grid.x[item], grid.y[item], grid.z[item])
            edge = edge_m
        xs[count], ys[count], weights[count], near[count] = x, y, weight[item], item
        count += (weight[item] > 0) & (abs(x) <= edge) & (abs(y) <= edge)
    flat = np.empty((offset[count], 2))
    for slot in range(count if has_shapes else 0):
        flatten_shape(shapes, near[slot], frame, flat, offset[slot])
    return Items(xs[:count], ys[:count], weights[:count], np.arange(count), near, offset, flat)


@inner_kernel
def _branch(
    shapes: Shapes, items: Items, rule: Rule, cells: Floats, tallies: Ints, to_beat: int, open_bound: int
) -> tuple[int, Mark, Mark]:
    """Depth first, most promising quarter first. Gives the tile's bound, best disc and highest open bound.

    The stack holds (x, y, half side) in `cells`, and in `tallies` each cell's bound with its parent's
    settled weight and undecided count.
    """
    best, doubt = Mark(to_beat, 0.0, 0.0), Mark(open_bound, 0.0, 0.0)
    has_shapes, tile_bound, top = len(shapes.owner) > 0, 0, 1
    while top:
        top -= 1
        x, y, half, bound = cells[top, 0], cells[top, 1], cells[top, 2], tallies[top, 0]
        corner = half * ROOT2
        if bound <= best.weight or (bound <= doubt.weight and corner < rule.coarse_m):
            tile_bound = max(tile_bound, bound)
            continue
        if has_shapes:
            count, settled, middle = settle_shapes(shapes, items, tallies[top, 2], x, y, corner, rule)
        else:
            count, settled, middle = settle_points(items, tallies[top, 2], x, y, half, rule)
        if tallies[top, 1] + middle > best.weight:
            best = Mark(tallies[top, 1] + middle, x, y)
        settled += tallies[top, 1]
        if not has_shapes and _worth_sweeping(count, corner / rule.maybe_m):
            most, at_x, at_y = sweep_cell(items.x, items.y, items.weight, count, x, y, half, rule.maybe_m)
            bound = min(bound, settled + most)
            if bound > best.weight and rule.maybe_m + 1e-8 <= rule.sure_m:
                best = Mark(bound, at_x, at_y)
        if bound <= best.weight or corner <= rule.finest_m:
            tile_bound = max(tile_bound, bound)
            if bound > max(best.weight, doubt.weight):
                doubt = Mark(bound, x, y)
            continue
        bottom, half = top, half / 2
        if has_shapes:
            quarters = bound_shapes(shapes, items, count, x, y, half, rule)
        else:
            quarters = bound_points(items, count, x, y, half, rule)
        for quarter in range(4):
            at_x, at_y = x + (half if quarter & 1 else -half), y + (half if quarter & 2 else -half)
            maybe = min(bound, settled + quarters[quarter])
            if maybe <= best.weight:
                tile_bound = max(tile_bound, maybe)
                continue
            place = top
            while place > bottom and tallies[place - 1, 0] > maybe:
                cells[place, 0], cells[place, 1] = cells[place - 1, 0], cells[place - 1, 1]
                tallies[place, 0] = tallies[place - 1, 0]
                place -= 1
            cells[place, 0], cells[place, 1], tallies[place, 0] = at_x, at_y, maybe
            cells[top, 2], tallies[top, 1], tallies[top, 2] = half, settled, count
            top += 1
    return tile_bound, best, doubt


@inner_kernel
def _worth_sweeping(count: int, share_of_radius: float) -> bool:
    """A sweep costs up to count^3. It pays where splitting stalls: circles that touch, or meet in a point."""
    return count <= 32 and share_of_radius * count**2 < 0.04


# The exact end of the search in a cell where only a few points are undecided.
# The centres in a square whose discs hold a given set of points form a convex region. Unless it is empty it has
# a corner: where two circles cross, where a circle crosses a side, or a corner of the square. So trying
# all of those tries every set.


@inner_kernel
def _better(best: Found, xs: Floats, ys: Floats, weight: Ints, count: int, x: float, y: float, radius: float) -> Found:
    total, limit2 = 0, (radius + _SLACK_M) ** 2
    for i in range(count):
        total += weight[i] * ((xs[i] - x) ** 2 + (ys[i] - y) ** 2 <= limit2)
    return (total, x, y) if total > best[0] else best


@inner_kernel
def sweep_cell(
    xs: Floats, ys: Floats, weight: Ints, count: int, x: float, y: float, half: float, radius: float
) -> Found:
    """The most weight of the first `count` points in a disc centred in the square, and that centre.

    The square must be too small to hold a whole disc.
    """
    best, edge, radius2 = (-1, x, y), half + _SLACK_M, radius * radius
    for side in (-half, half):
        for other in (-half, half):
            best = _better(best, xs, ys, weight, count, x + side, y + other, radius)
        for i in range(count):
            rise2, run2 = radius2 - (x + side - xs[i]) ** 2, radius2 - (y + side - ys[i]) ** 2
            for sign in (-1.0, 1.0):
                if rise2 >= 0 and abs(ys[i] + sign * math.sqrt(rise2) - y) <= edge:
                    best = _better(best, xs, ys, weight, count, x + side, ys[i] + sign * math.sqrt(rise2), radius)
                if run2 >= 0 and abs(xs[i] + sign * math.sqrt(run2) - x) <= edge:
                    best = _better(best, xs, ys, weight, count, xs[i] + sign * math.sqrt(run2), y + side, radius)
    for i in range(count):
        for j in range(i):
            dx, dy = xs[j] - xs[i], ys[j] - ys[i]
            apart2 = dx * dx + dy * dy
            if 0 < apart2 <= 4 * radius2:
                across = math.sqrt(max(0.0, radius2 / apart2 - 0.25))
                for step in (-across, across):
                    cross_x, cross_y = xs[i] + dx / 2 - step * dy, ys[i] + dy / 2 + step * dx
                    if abs(cross_x - x) <= edge and abs(cross_y - y) <= edge:
                        best = _better(best, xs, ys, weight, count, cross_x, cross_y, radius)
    return best
