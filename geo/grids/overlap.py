"""The exact share of each grid cell that a shape covers, and of each pixel that a four-sided cell covers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from perilmap.geo.base import Floats, InputError, Ints, inline_kernel, kernel
from perilmap.geo.places import Places
from perilmap.geo.rings import Outlines, outlines_of

MOST_CELLS = 25_000_000  # Around one shape.
_CELLS_IN_BATCH, _TILE = 1 << 20, 1024


class Samples(NamedTuple):
    """Some shapes, by their `rows`. Sample i is the share `weight[i]` of the shape `rows[owner[i]]`."""

    rows: Ints
    owner: Ints
    x: Floats
    y: Floats
    weight: Floats


def samples_of(places: Places, x_edges: Floats, y_edges: Floats) -> Iterator[Samples]:
    """In batches of neighbours. A point stands for itself, and a polygon's parts off the grid have no sample."""
    filled = np.zeros(len(places), bool) if places.shapes is None else shapely.area(places.shapes) > 0
    if len(dots := np.flatnonzero(~filled)):
        yield Samples(dots, np.arange(len(dots)), places.x[dots], places.y[dots], np.ones(len(dots)))
    if places.shapes is None or not len(rows := np.flatnonzero(filled)):
        return
    turn = np.zeros(len(places))
    if places.crs.is_geographic:
        turn[rows] = 360 * np.round(((x_edges[0] + x_edges[-1]) / 2 - shapely.bounds(places.shapes[rows])[:, 0]) / 360)
    bounds = shapely.bounds(places.shapes[rows])
    corners = np.column_stack(
        [steps_along(x_edges, bounds[:, ::2] + turn[rows, None]), steps_along(y_edges, bounds[:, 1::2])]
    )
    ends = np.repeat([len(x_edges) - 1, len(y_edges) - 1], 2)
    boxes = np.where([True, False, True, False], np.floor(corners), np.ceil(corners)).clip(0, ends).astype(np.int64)
    sizes = (boxes[:, 1] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 2])
    if sizes.max() > MOST_CELLS:
        raise InputError(
            f"A shape spans {sizes.max():,} cells of a raster; the limit is {MOST_CELLS:,}. Cut it into parts."
        )
    order = np.lexsort((boxes[:, 0] // _TILE, boxes[:, 2] // _TILE))
    middles = [(edges[1:] + edges[:-1]) / 2 for edges in (x_edges, y_edges)]
    for batch in np.split(order, np.flatnonzero(np.diff(np.cumsum(sizes[order] + 4) // _CELLS_IN_BATCH)) + 1):
        rings = outlines_of(places.shapes[rows[batch]])
        x = rings.xy[:, 0] + np.repeat(turn[rows[batch]][rings.owner], np.diff(rings.starts))
        rings = rings._replace(xy=np.column_stack([steps_along(x_edges, x), steps_along(y_edges, rings.xy[:, 1])]))
        owner, column, row, weight = _cover(rings, boxes[batch], int(sizes[batch].sum()))
        yield Samples(rows[batch], owner, middles[0][column], middles[1][row], weight)


def steps_along(edges: Floats, coordinates: Floats) -> Floats:
    """Coordinates in cells, going on evenly past both ends."""
    before, after = np.minimum(coordinates - edges[0], 0), np.maximum(coordinates - edges[-1], 0)
    within = np.interp(coordinates, edges, np.arange(len(edges)))
    return np.asarray(within + before / (edges[1] - edges[0]) + after / (edges[-1] - edges[-2]))


@inline_kernel
def _add_edge(x: float, y: float, end_x: float, end_y: float, sign: float, changes: Floats) -> None:
    """Add what an edge changes in each row's cover, from the left: in a cell, it covers what is to its right."""
    if y == end_y:
        return
    if y > end_y:
        x, y, end_x, end_y, sign = end_x, end_y, x, y, -sign
    slope, width = (end_x - x) / (end_y - y), changes.shape[1] - 1
    for row in range(max(math.floor(y), 0), min(math.ceil(end_y), changes.shape[0])):
        low, high = max(y, row), min(end_y, row + 1)
        a, b, rise = x + (low - y) * slope, x + (high - y) * slope, sign * (high - low)
        left, right = min(a, b), max(a, b)
        if right - left < 1e-9:
            column = min(max(math.floor(left), 0), width - 1)
            beyond = min(max(left - column, 0.0), 1.0)
            changes[row, column] += rise * (1 - beyond)
            changes[row, column + 1] += rise * beyond
            continue
        changes[row, 0] += rise * (min(right, 0.0) - min(left, 0.0)) / (right - left)
        for column in range(max(math.floor(left), 0), min(math.ceil(right), width)):
            start, stop = max(left, column), min(right, column + 1)
            part, beyond = rise * (stop - start) / (right - left), (start + stop) / 2 - column
            changes[row, column] += part * (1 - beyond)
            changes[row, column + 1] += part * beyond


@inline_kernel
def add_rings(rings: Outlines, shape: int, ring: int, left: int, low: int, changes: Floats) -> tuple[float, int]:
    """Add a shape's edges, from its first `ring`, to a box at `left` and `low`. Gives its area and the next ring."""
    xy, area = rings.xy, 0.0
    while ring < len(rings.owner) and rings.owner[ring] == shape:
        first, last, signed = rings.starts[ring], rings.starts[ring + 1] - 1, 0.0
        for i in range(first, last):
            signed += ((xy[i, 0] + xy[i + 1, 0]) / 2 - xy[first, 0]) * (xy[i, 1] - xy[i + 1, 1])
        sign = 1.0 if (signed > 0) != rings.is_hole[ring] else -1.0
        for i in range(first, last if changes.shape[1] > 1 else first):
            _add_edge(xy[i, 0] - left, xy[i, 1] - low, xy[i + 1, 0] - left, xy[i + 1, 1] - low, sign, changes)
        area, ring = area + sign * signed, ring + 1
    return area, ring


@kernel
def _cover(rings: Outlines, boxes: Ints, most: int) -> tuple[Ints, Ints, Ints, Floats]:
    """Each shape's exact share in each cell of its box, which is its first and last column and row."""
    owner, columns, rows, weights = (
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most),
    )
    ring, count = 0, 0
    for shape in range(len(boxes)):
        left, right, bottom, top = boxes[shape, 0], boxes[shape, 1], boxes[shape, 2], boxes[shape, 3]
        changes = np.zeros((top - bottom, right - left + 1))
        area, ring = add_rings(rings, shape, ring, left, bottom, changes)
        for row in range(top - bottom):
            covered = 0.0
            for column in range(right - left):
                covered += changes[row, column]
                if covered > 1e-7 * min(area, 1.0):
                    owner[count], columns[count], rows[count], weights[count] = (
                        shape,
                        left + column,
                        bottom + row,
                        covered / area,
                    )
                    count += 1
    return owner[:count], columns[:count], rows[:count], weights[:count]


@kernel
def add_block(
    corners: Floats,
    origin: tuple[int, int],
    weights: tuple[Floats, Floats],
    values: Floats,
    codes: NDArray[np.uint8],
    slots: Ints,
    out: Floats,
) -> None:
    """`corners` are in columns and rows of the raster, and the block starts at the row and column `origin`.

    A pixel weighs its share in the cell, times its row's and its column's `weights`. With `values`, a cell's row of
    `out` gets the weighted sum and the weight of those that are not NaN. Without, the weight goes to `slots[code]`.
    """
    (top, left), (of_row, of_column) = origin, weights
    for cell in range(len(corners)):
        xs, ys = corners[cell, :, 0], corners[cell, :, 1]
        west, east = max(math.floor(xs.min()), left), min(math.ceil(xs.max()), left + len(of_column))
        north, south = max(math.floor(ys.min()), top), min(math.ceil(ys.max()), top + len(of_row))
        if west >= east or north >= south:
            continue
        area = ((xs[3] - xs[1]) * (ys[2] - ys[0]) - (xs[2] - xs[0]) * (ys[3] - ys[1])) / 2
        changes, sign, least = np.zeros((south - north, east - west + 1)), np.sign(area), 1e-9 * min(abs(area), 1.0)
        for i in range(4):
            j = (i + 1) % 4
            _add_edge(xs[i] - west, ys[i] - north, xs[j] - west, ys[j] - north, sign, changes)
        sums, widths = out[cell], of_column[west - left : east - left]
        for row in range(north - top, south - top):
            covered, height, steps = 0.0, of_row[row], changes[row + top - north]
            if values.size:
                line = values[row, west - left : east - left]
                for column in range(east - west):
                    covered += steps[column]
                    if covered > least and not math.isnan(line[column]):
                        weight = covered * height * widths[column]
                        sums[0] += weight * line[column]
                        sums[1] += weight
            else:
                kinds = codes[row, west - left : east - left]
                for column in range(east - west):
                    covered += steps[column]
                    if covered > least:
                        sums[slots[kinds[column]]] += covered * height * widths[column]
