"""Local maps that have no antimeridian: equal-area ones for a region, and true-distance ones around a point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
import shapely
from pyproj import CRS, Proj

from perilmap.geo.base import Floats, InputError, Objects

from .crs import WGS84, metres_per_unit, transform, wrapped
from .places import Places, across_antimeridian

_LONGEST_EDGE_M = 5000


def _directions(lon: Floats, lat: Floats) -> Floats:
    east, north = np.radians(lon), np.radians(lat)
    parallel = np.cos(north)
    return np.array([parallel * np.cos(east), parallel * np.sin(east), np.sin(north)])


@dataclass(frozen=True)
class Plane:
    """An azimuthal projection of WGS 84 around a point. Its x and y are kilometres; those of `crs` are metres."""

    lon: float
    lat: float
    kind: Literal["laea", "aeqd"] = "laea"

    @classmethod
    def around(cls, lon: Floats, lat: Floats) -> Self:
        """The equal-area plane at the middle of the points' extent."""
        points = _directions(lon, lat)
        x, y, z = (points.min(axis=1) + points.max(axis=1)) / 2
        middle = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(2)
        return cls(float(middle[0]), float(middle[1]))

    @staticmethod
    def extremes(lon: Floats, lat: Floats) -> Floats:
        """Rows of lon and lat, for the few points that decide `around`."""
        points = _directions(lon, lat)
        rows = [*points.argmin(axis=1), *points.argmax(axis=1)] if len(lon) else []
        return np.column_stack([lon[rows], lat[rows]])

    @property
    def _definition(self) -> str:
        return f"+proj={self.kind} +lon_0={float(self.lon)!r} +lat_0={float(self.lat)!r} +datum=WGS84"

    @cached_property
    def crs(self) -> CRS:
        name = "Azimuthal equal area" if self.kind == "laea" else "Azimuthal equidistant"
        return CRS(CRS(self._definition).to_json_dict() | {"name": f"{name} at {self.lon:g}, {self.lat:g}"})

    @cached_property
    def _projection(self) -> Proj:
        return Proj(self._definition)

    def project(self, lon: Floats, lat: Floats) -> Floats:
        """Rows of x and y."""
        return np.asarray(np.column_stack(self._projection(lon.tolist(), lat.tolist())) / 1000)

    def lon_lat(self, xy: Floats) -> tuple[Floats, Floats]:
        lon, lat = self._projection((xy[:, 0] * 1000).tolist(), (xy[:, 1] * 1000).tolist(), inverse=True)
        return np.array(lon), np.array(lat)

    def flatten(self, shapes: Objects) -> Objects:
        """Valid shapes on the plane, from those of `in_degrees`."""
        far = [wrapped(np.array([self.lon + 180]))[0] + turn for turn in (-360, 0, 360)]
        if shapely.contains_xy(shapes[:, None], far, -self.lat).any():  # It would come out inside out.
            raise InputError("A shape covers most of the Earth, which no one map can hold. Take one region at a time.")
        flat = shapely.transform(shapes, lambda points: self.project(points[:, 0], points[:, 1]))
        broken = ~shapely.is_valid(flat)
        flat[broken] = shapely.make_valid(flat[broken], method="structure")
        return np.asarray(flat)

    def places(self, shapes: Objects) -> Places:
        """Shapes on the plane, ready to be written."""
        return Places.of_geometries(shapely.transform(shapes, lambda points: points * 1000), self.crs)


def in_degrees(places: Places, longest_m: float = _LONGEST_EDGE_M) -> Objects:
    """Shapes in WGS 84, with enough vertices to keep their course on any map. Longitudes may run past 180."""
    shapes = shapely.force_2d(places.geometries())
    if places.crs.is_geographic:
        shapes, longest = across_antimeridian(shapes), longest_m / 111_000
    else:
        longest = longest_m / metres_per_unit(places.crs)
    shapes = shapely.segmentize(shapes, longest)
    if places.crs.equals(WGS84, ignore_axis_order=True):
        return np.asarray(shapes)
    return across_antimeridian(
        shapely.transform(shapes, lambda x, y: transform(x, y, places.crs, WGS84), interleaved=False)
    )


def box_of(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """A box of degrees, which crosses the antimeridian if `east` is less than `west`."""
    return shapely.segmentize(shapely.box(west, south, east + 360 * (east < west), north), 90)
