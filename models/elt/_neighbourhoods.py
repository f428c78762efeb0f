"""Funke and Roering's Algorithm 1 within one box: take the fullest neighbourhood, again and again."""

import numpy as np

from ...geo._kernel import inline_kernel, kernel
from ...geo._types import Floats, Ints


@inline_kernel
def _add_around(points: Floats, counts: Floats, first: int, last: int, at: int, square: float, change: float) -> None:
    x, y, z, near = points[0, first:last], points[1, first:last], points[2, first:last], counts[first:last]
    at_x, at_y, at_z = points[0, at], points[1, at], points[2, at]
    for j in range(len(near)):
        near[j] += change if (x[j] - at_x) ** 2 + (y[j] - at_y) ** 2 + (z[j] - at_z) ** 2 <= square else 0.0


@kernel
def centres_of(points: Floats, rows: Ints, epsilon: float) -> Ints:
    """For each point, the row at the centre of its cluster. Of equally full neighbourhoods, the first row's is taken.

    `points` has three rows of coordinates and is sorted along the first. Neighbours are counted once, and the
    counts then fall as clusters leave.
    """
    size, square, x = len(rows), epsilon**2, points[0]
    reach = epsilon + 1e-12 * (epsilon + np.abs(x).max())
    first, last = np.searchsorted(x, x - reach), np.searchsorted(x, x + reach, side="right")
    counts, centres, members, left = np.zeros(size), rows.copy(), np.empty(size, np.int64), size
    for i in range(size):
        _add_around(points, counts, first[i], last[i], i, square, 1.0)
    waiting = np.flatnonzero(counts > 1)
    while left:
        best, kept, taken = -1, 0, 0
        for place in range(len(waiting)):
            i = int(waiting[place])
            if counts[i] > 1:
                waiting[kept], kept = i, kept + 1
                if best < 0 or counts[i] > counts[best] or (counts[i] == counts[best] and rows[i] < rows[best]):
                    best = i
        if best < 0:
            break
        waiting = waiting[:kept]
        for j in range(first[best], last[best]):
            apart = (
                (x[j] - x[best]) ** 2 + (points[1, j] - points[1, best]) ** 2 + (points[2, j] - points[2, best]) ** 2
            )
            if counts[j] > 0 and apart <= square:
                members[taken], centres[j], counts[j], taken = j, rows[best], 0.0, taken + 1
        left -= taken
        for j in members[: taken if left else 0]:
            _add_around(points, counts, first[j], last[j], j, square, -1.0)
    return centres


@kernel
def cluster_boxes(
    start: int, stop: int, points: Floats, order: Ints, starts: Ints, epsilon: float, centres: Ints
) -> None:
    """Box b holds the rows `order[starts[b]:starts[b + 1]]`, rising."""
    for box in range(start, stop):
        rows = order[starts[box] : starts[box + 1]]
        own, widths = np.empty((3, len(rows))), np.empty(3)
        for axis in range(3):
            own[axis] = points[axis][rows]
            widths[axis] = own[axis].max() - own[axis].min()
        if (widths**2).sum() <= epsilon**2:
            centres[rows] = rows[0]
            continue
        widest = widths.argmax()
        rows = rows[np.argsort(own[widest])]
        for axis in range(3):
            own[axis] = points[(widest + axis) % 3][rows]
        centres[rows] = centres_of(own, rows, epsilon)
