"""How many places are far from one another."""

import numpy as np
import pandas as pd

from .._types import Floats
from .shapes import embed_all
from .surface import Surface

_MOST_TRIED = 20  # Times the number that is asked for.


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
    from scipy.spatial import KDTree

    points = points[np.argsort(points[:, 0])][: _MOST_TRIED * count]
    free, found = np.ones(len(points), bool), 0
    for point, near in enumerate(KDTree(points).query_ball_point(points, spacing_m)):
        if free[point]:
            free[near], found = False, found + 1
    return found > count
