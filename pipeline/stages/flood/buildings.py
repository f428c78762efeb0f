"""The buildings, rasters and curves of `flood losses`."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, InputError, Ints, Notes, Objects, counted, listed, quoted
from perilmap.geo.grids import Grid, load_grid
from perilmap.geo.places import WGS84, Places, Plane, transform
from perilmap.geo.rings import ShareIndex, weights_within
from perilmap.geo.tables import Screen, Table, as_text, usual_columns
from perilmap.models.base import texts
from perilmap.models.flood import DamageCurves
from perilmap.pipeline.inputs import (
    METRES,
    Portfolio,
    about,
    doubt_spellings,
    occupancy_class,
    open_table,
    portfolio_of,
    side_table,
    sums_insured,
    unit_in,
    unit_of,
    without_percent,
)
from perilmap.pipeline.options import pairs

from .options import FloodLossOptions

_MOST_DEPTHS = 250_000_000
_FINE_UNITS = ("cm", "mm")  # In which 1,500 may be a length.
_TYPE_NAMES = ("type", "building_type", "occupancy", "curve", "occupancy_type", "OccupancyCode")
_FLOOR_NAMES = ("floor_height", "first_floor_height", "ffh", "ground_floor_height", "floor_elevation")
NAMES = ("location", "zone", "zone_id", "id", "name")
NONE = "(none)"
_MOST_OWN, _HULL_POINTS = 1000, 200_000


@dataclass(frozen=True)
class Buildings:
    portfolio: Portfolio
    types: Objects
    floor_height_m: Floats


def _with_units(*names: str) -> list[str]:
    return [name + ending for name in names for ending in ("", *(f"_{unit}" for unit in ("m", "cm", "mm", "ft", "in")))]


def read_buildings(options: FloodLossOptions, curves: DamageCurves, assumed: Notes, notes: Notes) -> Buildings:
    table, floors = open_table(options, notes), list[Floats]()
    if (pairs_held := len(table) * len(options.rasters)) > _MOST_DEPTHS:
        raise InputError(
            f"{len(table):,} buildings in {len(options.rasters)} floods make {pairs_held:,} depths; the limit is"
            f" {_MOST_DEPTHS:,}. Split {table.name} by region."
        )

    def amounts(screen: Screen) -> tuple[Floats, list[str]]:
        found = (
            (np.full(len(table), float(options.value_per_m2)), [])
            if options.value_per_m2
            else sums_insured(screen, options)
        )
        floors.append(_floor_heights(screen, options, assumed))
        return found

    portfolio = portfolio_of(
        table, options, amounts, buildings=False, sizes=_areas_m2 if options.value_per_m2 else None
    )
    return Buildings(portfolio, _types(portfolio.table, curves, options, assumed), floors[0][portfolio.kept])


def _areas_m2(screen: Screen, places: Places) -> Floats:
    table = screen.table
    if places.shapes is None or not shapely.area(places.shapes[screen.sound]).all():
        raise InputError(
            f"--value-per-m2 needs a footprint in every row, and {table.name} has points or lines. Give --value."
        )
    areas = np.zeros(len(table))
    areas[screen.sound] = ShareIndex(places.take(screen.sound)).areas_m2
    return areas


def _floor_heights(screen: Screen, options: FloodLossOptions, assumed: Notes) -> Floats:
    table, given = screen.table, options.floor_height
    if given and given not in table.columns and re.fullmatch(r"-?\d*[.,]?\d+", given):
        return np.full(len(table), float(given.replace(",", ".")) * METRES[options.floor_height_unit or "m"])
    if (column := table.find("floor height", _with_units(*_FLOOR_NAMES), given, "--floor-height")) is None:
        assumed.remark("Every floor is at ground level (--floor-height).")
        return np.zeros(len(table))
    if usual_columns(table.columns, ["FirstFloorHeightUnit"]) and not options.floor_height_unit:
        raise InputError(f"{table.name} has OED's FirstFloorHeightUnit, which is not read. Give --floor-height-unit.")
    unit = options.floor_height_unit or unit_of(table, column, "m")
    heights = table.numbers(column, below_1000=unit not in _FINE_UNITS) * METRES[unit]
    screen.flag(~((heights >= -20) & (heights <= 500)), "a missing or impossible floor height", column)
    if screen.sound.any() and np.median(heights[screen.sound]) > 3:
        table.notes.warn(
            f"{table.name}: most of {quoted(column)} is over 3 m. It should be height above the ground, not elevation."
        )
    return heights


def _types(table: Table, curves: DamageCurves, options: FloodLossOptions, assumed: Notes) -> Objects:
    aliases = {name.lower(): target for name, target in pairs(options.type_map).items()}
    if strangers := [target for target in aliases.values() if target.lower() not in curves.types]:
        raise InputError(f"--type-map points to {listed(strangers)}, but the curves are {listed(curves.types, 30)}.")
    column = None if options.type == "none" else table.find("building type", _TYPE_NAMES, options.type, "--type")
    if column is None:
        names, row = (
            [aliases.get("*") or (curves.types[0] if len(curves.types) == 1 else "residential")],
            np.zeros(len(table), int),
        )
        if names != ["*"]:
            assumed.remark(f"Every building takes the curve {quoted(names[0])} (--type).")
    else:
        names, row = table.distinct(column)
        if usual_columns([column], ["OccupancyCode"]):
            names = [name if name in {*aliases, *curves.types} else occupancy_class(name) or name for name in names]
        names = [
            aliases.get(name.lower(), name if name.lower() in curves.types else aliases.get("*", name))
            for name in names
        ]
    curves._numbers_of(np.array(names, object))
    return np.array(names, object).take(row)


def read_curves(options: FloodLossOptions, assumed: Notes, notes: Notes) -> DamageCurves:
    if options.curves is None:
        assumed.remark(
            f"Damage follows the European Commission Joint Research Centre's mean curves for {options.jrc_region}, as"
            " fractions of the whole value (--curves)."
        )
        return DamageCurves.jrc(options.jrc_region or "")
    with side_table(options.curves, "--curves", options, notes) as side:
        side.text(*_TYPE_NAMES[:4])
        depth = side.column(*_with_units("depth", "flood_depth", "water_depth"), required=True) or ""
        unit = unit_of(side.table, depth, "m")
        side.frame["depth"] = side.values(depth, "amount" if unit in _FINE_UNITS else "small") * METRES[unit]
        if side.number("fraction", "damage", "damage_fraction", "damage_ratio", "loss_ratio", "mdr", kind="fraction"):
            side.refuse_unused(["type", "depth", "fraction", "note"])
            return DamageCurves(side.frame)
        if "type" in side.frame or not side.unused:
            raise InputError("curves need a column `fraction`, or else a column for each type beside `depth`.")
        each = [
            side.frame.assign(type=without_percent(name), fraction=side.values(name, "fraction"))
            for name in side.unused
        ]
        return DamageCurves(pd.concat(each).dropna(subset="fraction"))


def read_raster(
    path: Path, flag: str, given: str | None, options: FloodLossOptions, notes: Notes
) -> tuple[Grid, str | None]:
    """The grid, and its vertical unit if that is known."""
    try:
        with about(flag, path):
            grid = load_grid(path, notes, fallback_crs=options.raster_crs)
    except InputError as error:
        raise InputError(str(error).replace("--crs", "--raster-crs").split(" That option is for")[0]) from None
    if grid.values.ndim != 2:
        raise InputError(f"{flag} {path.name} has several bands or times. Save each flood as its own file.")
    stated = str(grid.values.attrs.get("units", ""))
    if stated and not given and not unit_in(stated):
        raise InputError(f"{flag} {path.name} is in {quoted(stated)}, which is no known length. Give its unit.")
    if given and unit_in(stated) not in (None, given):
        notes.warn(f"{path.name} says that it is in {quoted(stated)}, but {given} was used.")
    return grid, given or unit_in(stated)


@dataclass(frozen=True)
class Zones:
    """`of` is each building's zone, among the `names` and their `places`."""

    of: Ints
    names: list[str]
    places: Places


def read_zones(portfolio: Portfolio, options: FloodLossOptions, notes: Notes) -> Zones:
    table, places = portfolio.table, portfolio.places
    centres = places
    if places.shapes is not None:
        centres = Places.of_geometries(shapely.point_on_surface(places.shapes), places.crs)
    if options.zones:
        return _in_polygons(centres, options, notes)
    if options.zone:
        names, of = table.distinct(table.require("zone", (), options.zone, "--zone"))
        merged, distinct = pd.factorize(texts(pd.DataFrame({"zone": names}), "zone"))  # 1.0 is 1.
        names, of = distinct.tolist(), merged[of]
        doubt_spellings(names, f"{table.name}: the zones", notes)
        if "" in names:
            notes.warn(f"{table.name}: buildings with no zone are together in the zone {NONE}.")
        return Zones(of.astype(np.int64), [name or NONE for name in names], _hulls(places, of))
    ids = as_text(portfolio.ids).to_pylist() if len(places) <= _MOST_OWN else []
    if ids and not options.zone_size:
        names = ids if len({*ids, ""}) > len(ids) else [f"row {row}" for row in table.rows]
        return Zones(np.arange(len(places)), names, places)
    return _squares(centres, options.zone_size, notes)


def _hulls(places: Places, of: Ints) -> Places:
    """Around each zone's buildings; of very many, around a sample."""
    chosen = np.union1d(np.unique(of, return_index=True)[1], np.arange(0, len(of), len(of) // _HULL_POINTS + 1))
    chosen = chosen[np.argsort(of[chosen], kind="stable")]
    hulls = shapely.convex_hull(shapely.geometrycollections(places.take(chosen).geometries(), indices=of[chosen]))
    return Places.of_geometries(
        shapely.buffer(hulls, 1e-4 if places.crs.is_geographic else 10, quad_segs=2), places.crs
    )


def _squares(centres: Places, size_m: float | None, notes: Notes) -> Zones:
    """By default, the smallest of 100 m, 200 m, 400 m and so on that make at most 1,000."""
    lon, lat = transform(centres.x, centres.y, centres.crs, WGS84)
    plane, size = Plane.around(lon, lat), size_m or 100
    x, y = transform(lon, lat, WGS84, plane.crs)
    while True:
        of, squares = pd.factorize(np.floor(x / size) + 1j * np.floor(y / size), sort=True)
        if size_m or len(squares) <= _MOST_OWN:
            break
        size *= 2
    notes.remark(f"The zones are {counted(len(squares), 'square')} of {size:,g} m (--zone, --zones, --zone-size).")
    column, row = squares.real, squares.imag
    boxes = shapely.box(column * size, row * size, (column + 1) * size, (row + 1) * size)
    return Zones(
        of,
        [f"x{east:.0f}_y{north:.0f}" for east, north in zip(column + 0.0, row + 0.0, strict=True)],
        Places.of_geometries(boxes, plane.crs),
    )


def _in_polygons(centres: Places, options: FloodLossOptions, notes: Notes) -> Zones:
    assert options.zones is not None
    with side_table(options.zones, "--zones", options, notes, options.zones_layer) as side:
        polygons, column = side.places(), side.table.find("zone name", NAMES, options.zones_id, "--zones-id")
        names = [str(row) for row in side.table.rows] if column is None else side.table.keys(column).to_pylist()
        if (bad := pd.Index(names).duplicated() | (np.array(names) == "")).any():
            raise InputError(
                f"the name {listed(np.array(names)[bad], 3)} is blank or repeated. Merge those zones, or set"
                " --zones-id."
            )
        found = weights_within(polygons, centres, np.arange(1.0, len(centres) + 1))  # The weights number the buildings.
        if not len(found.owner):
            raise InputError("no building lies in any of its polygons. Check both files' CRS.")
    of = np.full(len(centres), len(names))
    np.minimum.at(of, found.weight.astype(np.int64) - 1, found.owner)
    if strays := int((of == len(names)).sum()):
        notes.warn(f"{counted(strays, 'building')} lie in no zone, and are together in the zone {NONE}.")
        rest = _hulls(centres.take(of == len(names)).to_crs(polygons.crs), np.zeros(strays, np.int64))
        names, polygons = (
            [*names, NONE],
            Places.of_geometries(np.append(polygons.geometries(), rest.geometries()), polygons.crs),
        )
    return Zones(of, names, polygons)
