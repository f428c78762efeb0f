"""The buildings of `flood losses`: their values, floor heights and types, and each type's damage curve."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from perilmap.geo import rings
from perilmap.geo.base import Floats, InputError, Notes, Objects, listed, quoted
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen, Table, usual_columns
from perilmap.models.flood import DamageCurves
from perilmap.pipeline.inputs import (
    METRES,
    Portfolio,
    about,
    coverage_values,
    occupancy_class,
    open_table,
    portfolio_of,
    side_table,
    sums_with_contents,
    unit_of,
    without_percent,
)
from perilmap.pipeline.options import Source, pairs

from .options import FloodLossOptions

_MOST_DEPTHS = 250_000_000
_FINE_UNITS = ("cm", "mm")  # In which 1,500 may be a length.
_TYPE_NAMES = ("type", "building_type", "occupancy", "curve", "occupancy_type", "OccupancyCode")
_FLOOR_NAMES = ("floor_height", "first_floor_height", "ffh", "ground_floor_height", "floor_elevation")


@dataclass(frozen=True)
class Buildings:
    portfolio: Portfolio
    types: Objects
    floor_height_m: Floats


def _with_units(*names: str) -> list[str]:
    return [name + ending for name in names for ending in ("", *(f"_{unit}" for unit in ("m", "cm", "mm", "ft", "in")))]


def read_buildings(options: FloodLossOptions, curves: DamageCurves, assumed: Notes, notes: Notes) -> Buildings:
    return buildings_of(open_table(options, notes), options, curves, assumed)


def buildings_of(table: Table, options: FloodLossOptions, curves: DamageCurves, assumed: Notes) -> Buildings:
    floors = list[Floats]()
    if (pairs_held := len(table) * len(options.rasters)) > _MOST_DEPTHS:
        raise InputError(
            f"{len(table):,} buildings in {len(options.rasters)} floods make {pairs_held:,} depths; the limit is"
            f" {_MOST_DEPTHS:,}. Split {table.name} by region."
        )

    def amounts(screen: Screen) -> tuple[Floats, list[str]]:
        found = (
            (np.full(len(table), float(options.value_per_m2)), [])
            if options.value_per_m2
            else sums_with_contents(screen, options, options.contents)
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
    areas[screen.sound] = rings.ShareIndex(places.take(screen.sound)).areas_m2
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
    return _curves_in(options.curves, "--curves", options, notes)


@dataclass(frozen=True)
class Contents:
    """Their own curves, and their `share` of each building's whole value."""

    curves: DamageCurves
    share: Floats


def read_contents(buildings: Buildings, options: FloodLossOptions, assumed: Notes, notes: Notes) -> Contents | None:
    if options.contents_curves is None:
        if options.contents:
            assumed.remark("Contents lose the same share as their building (--contents-curves).")
        return None
    curves, portfolio = _curves_in(options.contents_curves, "--contents-curves", options, notes), buildings.portfolio
    if not (value := coverage_values(portfolio, options, options.contents)[:, 2]).any() and not portfolio.table.is_part:
        raise InputError(
            f"{portfolio.table.name} has no contents for --contents-curves. Name their column with --contents."
        )
    with about("--contents-curves", options.contents_curves):
        curves._numbers_of(buildings.types)
    return Contents(curves, value / np.where(value > 0, portfolio.sum_insured, 1))


def _curves_in(source: Source, flag: str, options: FloodLossOptions, notes: Notes) -> DamageCurves:
    with side_table(source, flag, options, notes) as side:
        side.text(*_TYPE_NAMES[:4])
        depth = side.column(*_with_units("depth", "flood_depth", "water_depth"), required=True) or ""
        unit = unit_of(side.table, depth, "m")
        side.frame["depth"] = side.values(depth, "amount" if unit in _FINE_UNITS else "small") * METRES[unit]
        if side.number("fraction", "damage", "damage_fraction", "damage_ratio", "loss_ratio", "mdr", kind="fraction"):
            side.refuse_unused(["type", "depth", "fraction", "note"])
            return DamageCurves(side.frame)
        if "type" in side.frame or not side.unused:
            raise InputError("curves need a column 'fraction', or else a column for each type beside 'depth'.")
        each = [
            side.frame.assign(type=without_percent(name), fraction=side.values(name, "fraction"))
            for name in side.unused
        ]
        return DamageCurves(pd.concat(each).dropna(subset="fraction"))
