"""Where a map opens, and in which projection."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
import shapely
import shapely.affinity
from pyproj import CRS

from perilmap.geo.base import Floats
from perilmap.geo.places import WGS84, Bounds, Plane, metres_per_unit, middle_of, near, transform

from .contents import StepResults

BASE_MAP_PIXELS = 4000  # The same for the report and the project, which then share the work.
_MERCATOR = CRS.from_epsg(3857)
_LOCAL_KM, _FARTHEST_KM, _CLOSE_UPS = 500, 8000, 10


class View(NamedTuple):
    """`rim` is rows of lon and lat, all of which it shows."""

    name: str
    rim: Floats


def plane_for(rim: Floats) -> Plane | None:
    """An equal-area plane, unless the points are spread over too much of the world for one."""
    plane = Plane.around(*rim.T)
    return plane if _reach_km(plane, rim) < _FARTHEST_KM else None


def bounds_around(rim: Floats, share: float) -> Bounds:
    """With a share of their size, and of at least half a degree, more on each side."""
    middle = middle_of(*rim.T)[0]
    if np.ptp(lon := near(rim[:, 0], middle)) > 240:
        return -180, -90, 180, 90
    north = share * max(np.ptp(rim[:, 1]), np.ptp(lon) * np.cos(np.radians(rim[:, 1].mean())), 0.5)
    east = min(north / max(np.cos(np.radians(np.abs(rim[:, 1]).max())), 0.3), (360 - np.ptp(lon)) / 2)
    return lon.min() - east, rim[:, 1].min() - north, lon.max() + east, rim[:, 1].max() + north


def _reach_km(plane: Plane, rim: Floats) -> float:
    return float(np.hypot(*plane.project(*rim.T).T).max())


def project_crs(steps: list[StepResults]) -> CRS:
    """The user's own projection if all the results lie near it. Never degrees, in which circles look oval."""
    if not steps:
        return WGS84
    rim = np.concatenate([step.rim for step in steps])
    if (plane := plane_for(rim)) is None:
        return _MERCATOR
    reach, widest = _reach_km(plane, rim), max(_reach_km(Plane.around(*step.rim.T), step.rim) for step in steps)
    if reach > max(_LOCAL_KM, 2 * widest):  # Steps in different countries.
        return _MERCATOR if np.abs(rim[:, 1]).max() < 80 and np.ptp(rim[:, 0]) < 300 else plane.crs
    vectors = (layer for step in steps for layer in reversed(step.layers) if layer.geometry)
    return next(
        (layer.crs for layer in vectors if layer.crs.is_projected and "id" in layer.crs.to_json_dict()), plane.crs
    )


def extent_in(crs: CRS, rim: Floats) -> list[float]:
    """West, south, east and north, with a margin."""
    lat = np.clip(rim[:, 1], -85, 85) if crs is _MERCATOR else rim[:, 1]
    points = np.column_stack(transform(rim[:, 0], lat, WGS84, crs))
    points = points[np.isfinite(points).all(axis=1)]
    margin = max(0.06 * float(np.ptp(points, axis=0).max()), 100 / metres_per_unit(crs))
    return [*(points.min(axis=0) - margin).tolist(), *(points.max(axis=0) + margin).tolist()]


def views_of(step: StepResults) -> list[View]:
    """The first is where the step's map opens."""
    focus = [View(layer.title, layer.rim) for layer in step.layers if layer.legend.in_focus and len(layer.rim)]
    return [*focus, View("All results", step.rim), *([] if focus else _close_ups(step))]


def _close_ups(step: StepResults) -> list[View]:
    """A view of each of the first labelled features, such as hot spots, if it is too small to see in the whole."""
    views, whole = [], np.ptp(step.rim[:, 1])
    for layer in (layer for layer in step.layers if layer.legend.label_field and layer.count):
        places, data, _ = layer.sample
        names = data[layer.legend.label_field]
        rows = np.flatnonzero(pc.is_valid(names).to_numpy())[: _CLOSE_UPS * (len(places) == layer.count)]
        for name, shape in zip(names.take(rows).to_pylist(), places.take(rows).geometries(), strict=True):
            around = shapely.get_coordinates(shapely.affinity.scale(shape.envelope, 2.5, 2.5))
            rim = np.column_stack(transform(around[:, 0], around[:, 1], layer.crs, WGS84))
            if np.isfinite(rim).all() and np.ptp(rim[:, 1]) < whole / 2:
                views.append(View(str(name), rim))
    return views
