"""Fewer features and fewer vertices, for a map that must fit in a page."""

import numpy as np
import shapely

from ....geo._types import Floats, Ints, Objects

_FINEST = 4096


def chosen(x: Floats, y: Floats, rank: Floats, most: int) -> Ints:
    """At most `most` rows: the highest of each square of a grid, so no area empties, and then the highest of all.

    >>> x = np.array([0, 0.001, 0.002, 0.003, 0.004, 9])
    >>> chosen(x, np.zeros(6), np.array([5, 1, 4, 2, 3, 0.0]), 4).tolist()
    [0, 2, 4, 5]
    """
    if len(x) <= most:
        return np.arange(len(x))
    rows = order = np.argsort(-rank, kind="stable")
    side, across = max(np.ptp(x), np.ptp(y)) or 1.0, _FINEST
    while len(rows) > most * 0.7 and across >= 1:
        column, row = (((axis[rows] - axis.min()) * (across * 0.999999 / side)).astype(np.int64) for axis in (x, y))
        rows, across = rows[np.sort(np.unique(column * across + row, return_index=True)[1])], across // 2
    others = order[: most + 1][~np.isin(order[: most + 1], rows)]
    return np.sort(np.concatenate([rows, others[: most - len(rows)]]))


def simplified(shapes: Objects, most: int) -> tuple[Objects, float]:
    """Shapes of about `most` vertices in all, and how far an outline may have moved. Small shapes move less."""
    if shapely.get_num_coordinates(shapes).sum() <= most:
        return shapes, 0
    boxes = shapely.bounds(shapes)
    sizes, whole = (boxes[:, 2:] - boxes[:, :2]).max(axis=1), np.ptp(boxes.reshape(-1, 2), axis=0).max()
    for share in (1 / 400, 1 / 150, 1 / 60, 1 / 25, 1 / 10, 1 / 4):
        tolerances = np.minimum(sizes, whole / 12) * share
        plain = shapely.simplify(shapes, tolerances, preserve_topology=False)
        lost = shapely.is_empty(plain)
        plain[lost] = shapely.simplify(shapely.convex_hull(shapes[lost]), tolerances[lost])
        if shapely.get_num_coordinates(plain).sum() <= most:
            break
    return plain, float(tolerances.max())
