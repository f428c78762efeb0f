"""Shapes as flat arrays of vertices."""

from typing import NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Bools, Floats, Ints, Objects

_KINDS = shapely.GeometryType


class Paths(NamedTuple):
    """Rings, lines and points, in the order of their shapes. Each has `sizes` of the `points`, and its `owner`.

    `is_ring` marks those of polygons, and `is_hole` their holes.
    """

    points: Floats
    sizes: Ints
    owner: Ints
    is_ring: Bools
    is_hole: Bools


def paths_of(shapes: Objects) -> Paths:
    """Taking a shape apart copies it, so only those of several parts or with holes are taken apart.

    >>> paths_of(np.array([shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2)), shapely.Point(0, 0)])).sizes
    array([5, 5, 1])
    """
    parts, owner = shapes, np.arange(len(shapes))
    while (several := shapely.get_type_id(parts) >= _KINDS.MULTIPOINT).any():
        parts, index = _with(parts, several, *shapely.get_parts(parts[several], return_index=True))
        owner = owner[index]
    is_ring, holed = shapely.get_type_id(parts) == _KINDS.POLYGON, shapely.get_num_interior_rings(parts) > 0
    paths, index = _with(parts, holed, *shapely.get_rings(parts[holed], return_index=True))
    sizes = shapely.get_num_coordinates(paths).astype(np.int64)
    kept, is_hole = sizes > 0, np.diff(index, prepend=-1) == 0
    return Paths(shapely.get_coordinates(paths), sizes[kept], owner[index][kept], is_ring[index][kept], is_hole[kept])


def _with(shapes: Objects, split: Bools, pieces: Objects, of_piece: Ints) -> tuple[Objects, Ints]:
    """The shapes, with pieces in place of those that were split; and the shape that each came from."""
    if not split.any():
        return shapes, np.arange(len(shapes))
    index = np.concatenate([np.flatnonzero(~split), np.flatnonzero(split)[of_piece]])
    order = np.argsort(index, kind="stable")
    return np.concatenate([shapes[~split], pieces])[order], index[order]
