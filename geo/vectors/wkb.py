"""Well-known binary, to and from places. Points never become geometry objects, which are slow to make."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pyproj import CRS

from perilmap.geo.places import Places

_POLYGON = np.dtype([("order", "u1"), ("kind", "<u4"), ("rings", "<u4"), ("points", "<u4")])  # Of one ring.
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])  # 1 is little-endian; 1 is a point.


def wkb_of(places: Places) -> pa.Array:
    if (shapes := places.shapes) is None:
        points = np.ones(len(places), _POINT)
        points["x"], points["y"] = places.x, places.y
        return _cells(points, np.ones(len(points)))
    polygons = len(shapes) > 1000 and (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON).all()
    if (
        not polygons
        or (shapely.get_coordinate_dimension(shapes) > 2).any()
        or shapely.get_num_interior_rings(shapes).any()
    ):
        return pa.array(shapely.to_wkb(shapes), pa.binary())
    heads, corners = np.ones(len(shapes), _POLYGON), shapely.get_coordinates(shapes).astype("<f8", copy=False)
    heads["kind"], heads["points"] = 3, shapely.get_num_coordinates(shapes)
    if not heads["points"].all() or corners.nbytes + heads.nbytes >= 1 << 31:
        return pa.array(shapely.to_wkb(shapes), pa.binary())
    return pc.binary_join_element_wise(_cells(heads, np.ones(len(heads))), _cells(corners, 2 * heads["points"]), b"")


def _cells(items: np.ndarray, counts: np.ndarray) -> pa.Array:
    """The bytes of so many items each."""
    offsets = (np.append(0, np.cumsum(counts)) * items.itemsize).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(counts), [None, pa.py_buffer(offsets), pa.py_buffer(items.tobytes())])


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
