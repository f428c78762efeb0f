"""Places made ready for one way of measuring distance."""

from copy import copy
from typing import Literal

import numpy as np
import shapely
import shapely.affinity

from perilmap.geo.base import Floats, InputError, Ints, Objects, quoted
from perilmap.geo.places import WGS84, Places, label, metres_per_unit, middle_of, scale_error, transform, utm_at

from .index import DiscIndex
from .shapes import centroids
from .surface import SURFACES, chord_of, embed, from_maps

Distance = Literal["geodesic", "haversine", "planar"]
_OUTLINE_SIDES = 720  # At 200 m the outline is within 2 mm of the circle.
_SCALE_ERROR_TO_WARN, _SCALE_ERROR_TO_REFUSE = 0.002, 0.01


class Ground:
    """`places` are in the working CRS: WGS 84 or, for planar distance, a projection.

    `x` and `y` are each place's point or centroid in *surface* units: degrees, or metres on the projection.
    """

    def __init__(self, places: Places, distance: Distance) -> None:
        if distance not in SURFACES:
            raise InputError(f"The distance {quoted(distance)} is unknown. Choose geodesic, haversine or planar.")
        self.surface = SURFACES[distance]
        self.warnings: list[str] = []
        self.places = self._projected(places) if distance == "planar" else places.to_crs(WGS84)
        self._unit = metres_per_unit(self.places.crs) if distance == "planar" else 1.0
        measured = self.places.in_metres() if distance == "planar" else self.places
        if not (np.isfinite(measured.x).all() and np.isfinite(measured.y).all()):
            raise InputError(f"Some locations are off the map of {label(places.crs)}. Check the CRS.")
        self._shapes, self._indexes = measured.shapes, dict[float, DiscIndex]()
        self.x, self.y = measured.x, measured.y
        if measured.shapes is not None:
            self.x, self.y = centroids(self.surface, measured.shapes).T.copy()

    def index(self, radius_m: float, *, keep: bool = True) -> DiscIndex:
        index = self._indexes.get(radius_m) or DiscIndex(self.surface, self.x, self.y, radius_m, self._shapes)
        if keep:
            self._indexes[radius_m] = index
        return index

    def part(self, rows: Ints, points: Floats) -> "Ground":
        """Some of its places and then further points, which are rows of x and y, on the same surface."""
        part = copy(self)
        part.x, part.y, part._indexes = np.append(self.x[rows], points[:, 0]), np.append(self.y[rows], points[:, 1]), {}
        part._shapes = None if self._shapes is None else np.append(self._shapes[rows], shapely.points(points))
        part.places = self.from_surface(part.x, part.y)
        return part

    def in_space(self, x: float, y: float) -> tuple[float, float, float]:
        """Metres from the Earth's centre, or on the plane, between which straight distances are chords."""
        point: tuple[float, float, float] = getattr(embed, "py_func", embed)(self.surface, x, y)
        return point

    def from_surface(self, x: Floats, y: Floats) -> Places:
        return Places(x / self._unit, y / self._unit, self.places.crs)

    def to_surface(self, places: Places) -> Floats:
        """Rows of x, y."""
        places = places.to_crs(self.places.crs)
        return np.column_stack([places.x, places.y]) * self._unit

    def outlines(self, centres: Places, radii_m: Floats) -> Objects:
        """The circles as polygons in the working CRS, cut at the antimeridian."""
        angle = np.linspace(0, 2 * np.pi, _OUTLINE_SIDES, endpoint=False)
        unit_ring, polygons = np.column_stack([np.cos(angle), np.sin(angle)]), np.empty(len(centres), object)
        for i, (centre, radius_m) in enumerate(zip(self.to_surface(centres), radii_m, strict=True)):
            offsets = unit_ring * chord_of(self.surface, radius_m)
            ring = from_maps(self.surface, np.tile(centre, (_OUTLINE_SIDES, 1)), offsets) / self._unit
            polygons[i] = _on_world_map(ring) if self.surface.major_m else shapely.Polygon(ring)
        return polygons

    def _projected(self, places: Places) -> Places:
        """A projection's own plane; for degrees, that of the UTM zone at their middle."""
        chosen = places.crs.is_geographic
        if not len(places):
            return places
        if chosen:
            step = max(1, len(places) // 10_000)
            middle = middle_of(*transform(places.x[::step], places.y[::step], places.crs, WGS84))
            places = places.to_crs(utm_at(*middle))
        with np.errstate(invalid="ignore"):
            error = scale_error(places.crs, places.x, places.y)
        size = f"up to {error:.1%}" if error < 1 else "over 100%"
        text = f"Planar distances in {label(places.crs)} are {size} off true distances here."
        if chosen and error > _SCALE_ERROR_TO_REFUSE:
            raise InputError(f"{text} The locations are too far apart for one UTM zone: use `distance` geodesic.")
        if error > _SCALE_ERROR_TO_WARN:
            self.warnings.append(f"{text} `distance` geodesic has no such error.")
        return places


def _on_world_map(ring: Floats) -> shapely.Geometry:
    lon, lat = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    if np.abs(lon).max() <= 180 and abs(lon[-1] - lon[0]) < 180:
        return shapely.Polygon(ring)
    points = list(zip(lon, lat, strict=True))
    if abs(lon[-1] - lon[0]) > 180:  # It goes round a pole.
        end, pole = lon[0] + np.copysign(360, lon[-1] - lon[0]), np.copysign(90, lat[0])
        points += [(end, lat[0]), (end, pole), (lon[0], pole)]
    whole, world = shapely.make_valid(shapely.Polygon(points)), shapely.box(-180, -90, 180, 90)
    pieces = [shapely.affinity.translate(whole, turn).intersection(world) for turn in (-360, 0, 360)]
    return shapely.union_all([piece for piece in pieces if piece.area])
