"""Which weighted points each polygon holds."""

import numpy as np
import shapely

from .._crs import WGS84
from .._parallel import spans
from .._places import Places, across_antimeridian
from .._types import Floats
from .shares import Weights


def weights_within(polygons: Places, points: Places, weight: Floats) -> Weights:
    """A point on a shared edge, or in an overlap, serves each of its polygons."""
    points, weight = points.take(weight > 0), weight[weight > 0]
    shapes, turns = polygons.geometries().copy(), [0]
    shapes[shapely.get_dimensions(shapes) < 2] = None
    if polygons.crs.is_geographic:
        shapes = across_antimeridian(shapes)
        west, _, east, _ = shapely.total_bounds(shapes)
        turns += [360] * bool(east > 180) + [-360] * bool(west < -180)
    local, found = points.to_crs(polygons.crs), [np.empty((2, 0), np.int64)]
    for start, stop in spans(len(points), 1 << 19):
        for turn in turns:
            tree = shapely.STRtree(shapely.points(local.x[start:stop] + turn, local.y[start:stop]))
            found.append(tree.query(shapes, predicate="intersects") + np.array([[0], [start]]))
    owner, point = np.concatenate(found, axis=1)
    inside = points.take(point).to_crs(WGS84)
    return Weights(inside.x, inside.y, weight[point], owner)
