"""What a block of a raster adds to four-sided cells, by the exact share of each pixel."""

import math

import numpy as np
from numpy.typing import NDArray

from .._kernel import kernel
from .._types import Floats, Ints
from .cells import _add_edge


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
