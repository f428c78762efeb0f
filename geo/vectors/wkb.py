"""Well-known binary, to and from places. Points never become geometry objects, which are slow to make."""

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from perilmap.geo.places import Places

_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])  # 1 is little-endian; 1 is a point.


def wkb_of(places: Places) -> pa.Array:
    if places.shapes is not None:
        return pa.array(shapely.to_wkb(places.shapes), pa.binary())
    points = np.ones(len(places), _POINT)
    points["x"], points["y"] = places.x, places.y
    offsets = np.arange(len(points) + 1, dtype=np.int32) * _POINT.itemsize
    return pa.Array.from_buffers(
        pa.binary(), len(points), [None, pa.py_buffer(offsets), pa.py_buffer(points.tobytes())]
    )


def plain_points(cells: pa.ChunkedArray, crs: CRS) -> Places | None:
    """None unless every cell is a point of two coordinates, as most programs write one.

    >>> plain_points(pa.chunked_array([[shapely.Point(1, 2).wkb]]), CRS(4326)).y
    array([2.])
    """
    if cells.null_count or not len(cells) or "binary" not in str(cells.type):
        return None
    try:
        fixed = cells.cast(pa.binary(_POINT.itemsize)).combine_chunks()
    except pa.ArrowException:
        return None
    points = np.frombuffer(fixed.buffers()[1], _POINT, len(fixed), fixed.offset * _POINT.itemsize)
    if not ((points["order"] == 1) & (points["kind"] == 1)).all():
        return None
    x, y = points["x"].copy(), points["y"].copy()
    x[lost := ~np.isfinite(x + y)] = np.nan
    y[lost] = np.nan
    return Places(x, y, crs)


def places_of(cells: pa.ChunkedArray, crs: CRS) -> Places:
    """Of geometry that is known to be sound."""
    return plain_points(cells, crs) or Places.of_geometries(shapely.from_wkb(cells.to_numpy()), crs)
