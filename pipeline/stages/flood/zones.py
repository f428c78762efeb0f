"""The zones that buildings are summed by, which are a pool's locations: named, drawn, or squares."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, InputError, Ints, Notes, counted, listed
from perilmap.geo.places import WGS84, Places, Plane, transform
from perilmap.geo.tables import as_text
from perilmap.geo.vectors import match_polygons, points_of
from perilmap.models.base import texts
from perilmap.pipeline.inputs import doubt_spellings, side_table

from .buildings import Buildings
from .options import FloodLossOptions

ZONE_NAMES = ("location", "zone", "zone_id", "id", "name")
_NONE = "(none)"
_MOST_OWN, _HULL_POINTS, _MIDDLE = 1000, 200_000, 1 << 31


@dataclass(frozen=True)
class Zones:
    """`of` is each building's zone, among the `names` and their `places`."""

    of: Ints
    names: list[str]
    places: Places


@dataclass(frozen=True)
class Drawn:
    """The polygons of --zones, whose file is named in `source`."""

    names: list[str]
    polygons: Places
    source: str


@dataclass(frozen=True)
class Squares:
    """`occupied` are the keys of those that hold a building, if the size was chosen by them."""

    plane: Plane
    size_m: float
    occupied: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def fitting(cls, plane: Plane, lon: Floats, lat: Floats) -> "Squares":
        """The smallest of 100 m, 200 m, 400 m and so on that make at most 1,000."""
        return cls.joined([cls(plane, 100, pd.unique(cls(plane, 100).keys_of(lon, lat)))])

    @classmethod
    def joined(cls, parts: Sequence["Squares"]) -> "Squares":
        size_m = max(part.size_m for part in parts)
        keys = pd.unique(np.concatenate([_coarser(part.occupied, round(size_m / part.size_m)) for part in parts]))
        while len(keys) > _MOST_OWN:
            keys, size_m = pd.unique(_coarser(keys, 2)), 2 * size_m
        return cls(parts[0].plane, size_m, keys)

    def keys_of(self, lon: Floats, lat: Floats) -> Ints:
        """They sort by column, and then by row."""
        column, row = (
            np.floor(axis / self.size_m).astype(np.int64) for axis in transform(lon, lat, WGS84, self.plane.crs)
        )
        return np.asarray((column << 32) + row + _MIDDLE)


def _column_and_row(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, (keys & 0xFFFFFFFF) - _MIDDLE


def _coarser(keys: Ints, times: int) -> Ints:
    column, row = _column_and_row(keys)
    return np.asarray((column // times << 32) + row // times + _MIDDLE)


def degrees_of(places: Places) -> tuple[Floats, Floats]:
    centres = points_of(places)
    return transform(centres.x, centres.y, centres.crs, WGS84)


def read_drawn(options: FloodLossOptions, notes: Notes) -> Drawn | None:
    if options.zones is None:
        return None
    with side_table(options.zones, "--zones", options, notes, options.zones_layer) as side:
        polygons, column = side.places(), side.table.find("zone name", ZONE_NAMES, options.zones_id, "--zones-id")
        names = [str(row) for row in side.table.rows] if column is None else side.table.keys(column).to_pylist()
        if (bad := pd.Index(names).duplicated() | (np.array(names) == "")).any():
            raise InputError(
                f"the name {listed(np.array(names)[bad], 3)} is blank or repeated. Merge those zones, or set"
                " --zones-id."
            )
    return Drawn(names, polygons, side.table.name)


def read_zoning(buildings: Buildings, options: FloodLossOptions, notes: Notes) -> Drawn | Squares | None:
    """None if a column names the zones, or if there are so few buildings that each is one."""
    if options.zones or options.zone or (len(buildings.types) <= _MOST_OWN and not options.zone_size):
        return read_drawn(options, notes)
    plane = Plane.around(*(degrees := degrees_of(buildings.portfolio.places)))
    return Squares(plane, options.zone_size) if options.zone_size else Squares.fitting(plane, *degrees)


def zones_of(buildings: Buildings, zoning: Drawn | Squares | None, options: FloodLossOptions, notes: Notes) -> Zones:
    table, places = buildings.portfolio.table, buildings.portfolio.places
    if isinstance(zoning, Drawn):
        zones = _in_polygons(points_of(places), zoning)
    elif isinstance(zoning, Squares):
        zones = _in_squares(places, zoning)
    elif options.zone:
        names, of = table.distinct(table.require("zone", (), options.zone, "--zone"))
        merged, distinct = pd.factorize(texts(pd.DataFrame({"zone": names}), "zone"))  # 1.0 is 1.
        zones = Zones(merged[of].astype(np.int64), [name or _NONE for name in distinct], _hulls(places, merged[of]))
    else:
        ids = as_text(buildings.portfolio.ids).to_pylist()
        names = ids if len({*ids, ""}) > len(ids) else [f"row {row}" for row in table.rows]
        zones = Zones(np.arange(len(places)), names, places)
    if not table.is_part:
        strays = int((zones.of == len(zoning.names)).sum()) if isinstance(zoning, Drawn) else 0
        report_zones(zones, zoning, strays, len(places), options, notes)
    return zones


def report_zones(
    zones: Zones, zoning: Drawn | Squares | None, strays: int, count: int, options: FloodLossOptions, notes: Notes
) -> None:
    """Of `count` buildings, so many are `strays` that no polygon holds."""
    if isinstance(zoning, Squares):
        squares = f"{counted(len(zones.names), 'square')} of {zoning.size_m:,g} m"
        notes.remark(f"The zones are {squares} (--zone, --zones, --zone-size).")
    elif zoning and strays == count:
        raise InputError(f"--zones {zoning.source}: no building lies in any of its polygons. Check both files' CRS.")
    elif zoning and strays:
        notes.warn(f"{counted(strays, 'building')} lie in no zone, and are together in the zone {_NONE}.")
    elif options.zone:
        doubt_spellings(zones.names, f"{options.input.name}: the zones", notes)
        if _NONE in zones.names:
            notes.warn(f"{options.input.name}: buildings with no zone are together in the zone {_NONE}.")


def joined_zones(parts: Sequence[Zones], zoning: Drawn | Squares | None) -> Zones:
    """Those of a portfolio's parts, in the order that the whole would give them."""
    places = Places.joined([part.places for part in parts])
    which, names = pd.factorize(np.array([name for part in parts for name in part.names], object))
    shapes = places.geometries()[np.unique(which, return_index=True)[1]]
    fixed = len(zoning.names) if isinstance(zoning, Drawn) else len(names) if zoning else 0
    for zone, rows in pd.Series(which).groupby(which).indices.items() if fixed < len(names) else ():
        if zone >= fixed:
            shapes[zone] = shapely.convex_hull(shapely.geometrycollections(places.geometries()[rows]))
    order = np.lexsort(shapely.bounds(shapes).T[1::-1]) if isinstance(zoning, Squares) else np.arange(len(names))
    return Zones(parts[0].of, names[order].tolist(), Places.of_geometries(shapes[order], places.crs))


def _hulls(places: Places, of: Ints) -> Places:
    """Around each zone's buildings; of very many, around a sample."""
    chosen = np.union1d(np.unique(of, return_index=True)[1], np.arange(0, len(of), len(of) // _HULL_POINTS + 1))
    chosen = chosen[np.argsort(of[chosen], kind="stable")]
    hulls = shapely.convex_hull(shapely.geometrycollections(places.take(chosen).geometries(), indices=of[chosen]))
    return Places.of_geometries(
        shapely.buffer(hulls, 1e-4 if places.crs.is_geographic else 10, quad_segs=2), places.crs
    )


def _in_squares(places: Places, squares: Squares) -> Zones:
    of, keys = pd.factorize(squares.keys_of(*degrees_of(places)), sort=True)
    (column, row), size = _column_and_row(keys), squares.size_m
    boxes = shapely.box(column * size, row * size, (column + 1) * size, (row + 1) * size)
    names = [f"x{east}_y{north}" for east, north in zip(column, row, strict=True)]
    return Zones(of, names, Places.of_geometries(boxes, squares.plane.crs))


def _in_polygons(centres: Places, drawn: Drawn) -> Zones:
    of, polygons = match_polygons(centres, drawn.polygons).first.astype(np.int64), drawn.polygons
    if not (strays := of < 0).any():
        return Zones(of, drawn.names, polygons)
    rest = _hulls(centres.take(strays).to_crs(polygons.crs), np.zeros(strays.sum(), np.int64))
    return Zones(np.where(strays, len(drawn.names), of), [*drawn.names, _NONE], Places.joined([polygons, rest]))
