"""Where things are: points as two arrays, which scales to tens of millions, or any geometries."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import shapely
from pyproj import CRS, Geod

from perilmap.geo.base import Bools, Floats, InputError, Ints, Objects, map_blocks, own_warnings, spans

from .crs import WGS84, as_crs, metres_per_unit, near, transform, wrapped


@dataclass(frozen=True)
class Places:
    """Points at (x, y); or `shapes`, of which (x, y) is then one point each."""

    x: Floats
    y: Floats
    crs: CRS
    shapes: Objects | None = None

    @classmethod
    def of_geometries(cls, geometries: Objects, crs: CRS) -> Self:
        """A missing or empty geometry, or one with a coordinate that is not finite, lies at NaN."""
        points, owner = shapely.get_coordinates(geometries, return_index=True)
        first = np.full((len(geometries), 2), np.nan)
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        first[owner[starts]] = points[starts]
        first[owner[~np.isfinite(points).all(axis=1)]] = np.nan
        only_points = len(points) == len(starts)
        return cls(first[:, 0].copy(), first[:, 1].copy(), crs, None if only_points else geometries)

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> Self:
        """Of one CRS."""
        x, y = np.concatenate([part.x for part in parts]), np.concatenate([part.y for part in parts])
        if all(part.shapes is None for part in parts):
            return cls(x, y, parts[0].crs)
        return cls(x, y, parts[0].crs, np.concatenate([part.geometries() for part in parts]))

    def __len__(self) -> int:
        return len(self.x)

    def take(self, wanted: Bools | Ints | slice) -> "Places":
        if isinstance(wanted, np.ndarray) and wanted.dtype == bool and wanted.all():
            return self
        return Places(self.x[wanted], self.y[wanted], self.crs, None if self.shapes is None else self.shapes[wanted])

    def geometries(self) -> Objects:
        return np.asarray(shapely.points(self.x, self.y) if self.shapes is None else self.shapes)

    def to_crs(self, crs: CRS) -> "Places":
        """The same places in another CRS, with longitudes of (x, y) from -180 to 180."""
        x, y = transform(self.x, self.y, self.crs, crs)
        shapes = self.shapes
        if shapes is not None and x is not self.x:
            shapes = shapely.transform(shapes, lambda x, y: transform(x, y, self.crs, crs), interleaved=False)
        return Places(wrapped(x) if crs.is_geographic else x, y, crs, shapes)

    def box(self) -> tuple[float, ...]:
        """West, south, east and north of (x, y); nothing if none has a place."""
        known = np.isfinite(self.x + self.y)
        x, y = (self.x, self.y) if known.all() else (self.x[known], self.y[known])
        return (float(x.min()), float(y.min()), float(x.max()), float(y.max())) if len(x) else ()

    def diagonals_m(self) -> Floats:
        """The ground length of the diagonal of each shape's bounding box."""
        west, south, east, north = shapely.bounds(self.geometries()).T.copy()
        corners = (*transform(west, south, self.crs, WGS84), *transform(east, north, self.crs, WGS84))
        return np.asarray(Geod(ellps="WGS84").inv(*corners)[2])

    def wider_than(self, metres: float) -> Bools:
        """By `diagonals_m`, which is slow, and so is asked only of boxes that the map shows as a tenth of that."""
        west, south, east, north = shapely.bounds(self.geometries()).T
        unit = 112_000 if self.crs.is_geographic else metres_per_unit(self.crs)
        found: Bools = np.hypot(east - west, north - south) * unit > metres / 10
        found[found] = self.take(found).diagonals_m() > metres
        return found

    def in_metres(self) -> "Places":
        """Projected coordinates scaled from their own unit, such as feet. `crs` no longer describes them."""
        unit = metres_per_unit(self.crs)
        if unit == 1:
            return self
        shapes = None if self.shapes is None else shapely.transform(self.shapes, lambda points: points * unit)
        return Places(self.x * unit, self.y * unit, self.crs, shapes)


def as_places(locations: Any, crs: object = None) -> Places:
    """Checked places from a GeoDataFrame, a GeoSeries, or a pair of arrays (x, y) in `crs` (default degrees)."""
    if isinstance(locations, Places):
        places = locations
    elif hasattr(locations, "geometry"):
        if crs is None and locations.crs is None:
            raise InputError("The geometries have no CRS. Set one with set_crs(), or pass `crs`.")
        own = as_crs(crs or locations.crs)
        places = Places.of_geometries(repaired(np.asarray(locations.geometry, dtype=object), own)[0], own)
    else:
        axes = (
            [np.ascontiguousarray(axis, dtype=np.float64) for axis in locations] if isinstance(locations, tuple) else []
        )
        if len(axes) != 2 or axes[0].ndim != 1 or axes[0].shape != axes[1].shape:
            raise InputError("Locations must be a GeoDataFrame, a GeoSeries, or a tuple of two equally long arrays.")
        places = Places(axes[0], axes[1], as_crs(crs) if crs else WGS84)
    if not len(places):
        raise InputError("There are no locations. Pass at least one.")
    most_x, most_y = (360, 90) if places.crs.is_geographic else (2e8, 2e8)
    if not (max(places.x.max(), -places.x.min()) <= most_x and max(places.y.max(), -places.y.min()) <= most_y):
        i = int(np.argmin((np.abs(places.x) <= most_x) & (np.abs(places.y) <= most_y)))
        raise InputError(
            f"Location number {i + 1:,} is at ({places.x[i]}, {places.y[i]}), which is not on the Earth. Give"
            " longitude first and latitude second, and pass `crs` for anything but degrees."
        )
    return places


def sharing(x: Floats, y: Floats) -> Ints:
    """How many points lie exactly where each one does.

    >>> sharing(np.array([1.0, 2, 1]), np.zeros(3)).tolist()
    [2, 1, 2]
    """
    _, which, counts = np.unique(x + 1j * y, return_inverse=True, return_counts=True)
    return np.asarray(counts[which])


def highest(x: Floats, y: Floats, rank: Floats, across: int, *, in_degrees: bool) -> Ints:
    """Of the points that share a square of a grid, the highest, so that thinning never hides a peak."""
    if not (known := np.isfinite(x + y)).all():
        rows = np.flatnonzero(known)
        return rows[highest(x[rows], y[rows], rank[rows], across, in_degrees=in_degrees)] if len(rows) else rows
    x = near(x, x[0]) if in_degrees and np.ptp(x) > 180 else x
    per_cell, west, south = across / (max(np.ptp(x), np.ptp(y)) or 1), x.min(), y.min()
    best, shown = np.full((across + 1) ** 2, -np.inf), np.full((across + 1) ** 2, -1)
    for start, stop in spans(len(x), 1 << 17):
        cell = ((x[start:stop] - west) * per_cell).astype(np.int64) * (across + 1)
        cell += ((y[start:stop] - south) * per_cell).astype(np.int64)
        np.maximum.at(best, cell, rank[start:stop])
        tops = np.flatnonzero(rank[start:stop] == best[cell])
        shown[cell[tops]] = start + tops
    return np.asarray(shown[shown >= 0])


def repaired(geometries: Objects, crs: CRS) -> tuple[Objects, Bools]:
    """Valid geometries, and which had to be mended. A building that crosses the antimeridian is kept whole."""
    shaped = np.flatnonzero(shapely.get_type_id(geometries) > 0)
    mended, geometries = np.zeros(len(geometries), bool), geometries.copy()
    if crs.is_geographic:
        boxes = shapely.bounds(geometries[shaped])
        for i in shaped[boxes[:, 2] - boxes[:, 0] > 350]:
            joined = shapely.transform(geometries[i], _beside_first)
            # An edge that jumps across the map shows in the length; a shape cut at the seam has none.
            if shapely.length(geometries[i]) > 350 and 0 < joined.bounds[2] - joined.bounds[0] < 10:
                geometries[i] = joined
    finite = np.isfinite(shapely.length(geometries[shaped]))
    parts = np.array_split(geometries[shaped], min(len(shaped) // 1000 + 1, 16))
    with own_warnings():  # is_valid silences warnings, and on threads could leave them silenced.
        mended[shaped] = finite & ~np.concatenate(map_blocks(shapely.is_valid, parts))
    if crs.is_geographic:
        geometries[mended] = across_antimeridian(geometries[mended])
    if mended.any():
        mend = partial(shapely.make_valid, method="structure", keep_collapsed=True)
        geometries[mended] = np.concatenate(map_blocks(mend, np.array_split(geometries[mended], min(mended.sum(), 16))))
    return geometries, mended


def across_antimeridian(shapes: Objects) -> Objects:
    """Shapes in degrees, of which any with an edge that jumps across the map now runs past 180 instead."""
    shapes, boxes = shapes.copy(), shapely.bounds(shapes)
    for i in np.flatnonzero((boxes[:, 2] - boxes[:, 0] > 180) & (shapely.get_dimensions(shapes) == 2)):
        points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shapes[i])), return_index=True)
        steps = np.abs(np.diff(points[:, 0]))[np.diff(ring) == 0]
        if ((steps > 180) & (steps < 360)).any():
            shapes[i] = shapely.transform(shapes[i], _beside_first)
    return shapes


def _beside_first(points: Floats) -> Floats:
    turns = np.round((points[:, 0] - points[0, 0]) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])
