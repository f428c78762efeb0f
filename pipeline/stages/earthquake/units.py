"""The units that are shaken: their values by class, and the loss model around them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from perilmap.geo import grids
from perilmap.geo.base import Floats, InMemory, InputError, Notes, progress, quoted, spans
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen, Table, as_text, joined, typed, usual_columns
from perilmap.models.earthquake import LINES, UNCLASSED, LossModel, MotionModel, Sites, SourceModel, lines_of, sites_of
from perilmap.models.terms import BASES
from perilmap.pipeline.inputs import (
    Portfolio,
    about,
    covering,
    doubt_capping,
    is_grid,
    occupancy_class,
    open_grid,
    open_table,
    parts_of_value,
    portfolio_of,
    side_table,
    value_columns,
)
from perilmap.pipeline.options import Source, pairs

from .cover import Model, draws_states, under_terms
from .laws import CLASS_NAMES, insured, read_attenuation, read_vulnerability
from .motion import has_functions, read_functions
from .options import LossOptions

CLASS_COLUMN = re.compile(r"(?i)(building|contents)__(.+?)__(.+)")  # As `earthquake exposure` writes them.
_Key = tuple[str, str, str]  # Building or contents, the line and the class.
_MOST_WEIGHTS, _MOST_CELLS = 10_000_000, 10**10
_WEIGHT_NAMES = ("weight", "population", "pop", "households", "dwellings", "people")


@dataclass(frozen=True)
class Units(Generic[Model]):
    """They have `sites` if they are shaken at points, and not by rings."""

    portfolio: Portfolio
    model: Model
    assumptions: list[str]
    sites: Sites | None = None

    def attributes(self, ours: Mapping[str, Any], notes: Notes) -> pa.Table:
        portfolio = self.portfolio
        return unit_attributes(portfolio.table, portfolio.ids, portfolio.id_column, ours, notes)

    def bases(self, figures: Mapping[str, Any], notes: Notes) -> dict[str, Any]:
        """The loss, claims and net of `figures` under the names of the three bases; nothing without OED's terms."""
        if self.model.book is None:
            return {}
        doubt_capping(self.model.book, notes)
        return {basis: figures[name] for basis, name in zip(BASES, self.model._measures, strict=True)}

    def summary(self) -> dict[str, Any]:
        portfolio, value = self.portfolio, float(self.model.value.sum())
        return {
            "units": len(portfolio.places),
            "total_value": value,
            "currency": portfolio.currency,
            **portfolio.left_out,
        }


def unit_attributes(
    table: Table, ids: pa.ChunkedArray, id_column: str | None, ours: Mapping[str, Any], notes: Notes
) -> pa.Table:
    """Each unit's id, our columns, and then the user's, but for the values by class."""
    kept = [name for name in table.columns if not CLASS_COLUMN.fullmatch(name) and not name == id_column == "unit_id"]
    theirs = typed(table.data.select(kept), keep_text=[id_column or ""])
    return joined({"unit_id": as_text(ids), **ours}, theirs, "the results", notes)


def read_units(options: LossOptions, notes: Notes) -> Units[LossModel]:
    """To be shaken in MMI."""

    def model(places: Places, values: pd.DataFrame, settings: dict[str, Any]) -> LossModel:
        laws: dict[str, Any] = {
            "vulnerability": read_vulnerability(options, notes),
            "attenuation": read_attenuation(options, notes),
        }
        return LossModel(places, values, mmi_noise=options.mmi_noise, **laws, **settings)

    return _read(options, notes, model)


def read_any_units(options: LossOptions, notes: Notes) -> Units[Any]:
    """To be shaken in MMI or by ground motion, as the options have it."""
    mapped = bool(getattr(options, "footprint", None))

    def model(places: Places, values: pd.DataFrame, settings: dict[str, Any]) -> MotionModel:
        settings |= options.model_dump(include={"site_km", "structural_share"})
        return MotionModel(places, values, read_functions(options, notes), **settings)

    if options.ground_motion or (mapped and has_functions(options)):
        units = _read(options, notes, model)
        return replace(units, sites=units.model.sites)
    rings = read_units(options, notes)
    if not mapped:
        return rings
    weights = rings.model._weights(_read_spread(options.spread, options, notes), Notes()) if options.spread else None
    return replace(rings, sites=sites_of(rings.portfolio.places, weights, options.site_km))


def _read(
    options: LossOptions, notes: Notes, build: Callable[[Places, pd.DataFrame, dict[str, Any]], Model]
) -> Units[Model]:
    if _is_model(options.input):
        raise InputError("INPUT is the units with their values. Give the fitted model with --model.")
    table, assumed, parts = open_table(options, notes), Notes([], notes.warnings), dict[_Key, Floats]()
    if options.id is None and "unit_id" in table.columns:
        options = options.model_copy(update={"id": "unit_id"})
    by_class = not options.value and options.value_each is None and any(map(CLASS_COLUMN.fullmatch, table.columns))

    def amounts(screen: Screen) -> tuple[Floats, list[str]]:
        columns = (_by_class if by_class else _by_column)(screen, options, parts)
        return np.sum(list(parts.values()), axis=0), columns

    portfolio = portfolio_of(table, options, amounts, buildings=False)
    check_shapes(portfolio.table, portfolio.places.shapes)
    if (
        not options.perils
        and not options.has_terms
        and usual_columns(table.columns, ["LocPerilsCovered"])
        and not _all_cover_shaking(portfolio.table)
    ):
        notes.warn(f"{table.name}: some locations do not cover earthquake, but all are shaken. See --perils QEQ.")
    values = _values(portfolio, parts)
    if not by_class:
        values = labelled(
            values, portfolio.table, {"class": options.class_column, "line": options.line_column}, assumed
        )
    if not draws_states(options, by_class=by_class):
        values = insured(values.assign(line=lines_of(values, "residential")), portfolio.table, options, assumed)
    spread = _read_spread(options.spread, options, notes) if options.spread else None
    progress("Indexing the units")
    settings = options.model_dump(include={"terms_on", "draw_damage", "cost_variation"})
    model = build(portfolio.places, values, settings | {"class_map": pairs(options.class_map), "spread": spread})
    for text in model.warnings:
        notes.warn(text)
    if options.has_terms:
        model = under_terms(model, portfolio, options, notes, by_class=by_class)
    return Units(portfolio, model, assumed.remarks)


def _is_model(source: Source) -> bool:
    inside = (
        isinstance(source.value, SourceModel) if isinstance(source, InMemory) else (source / "model.json").is_file()
    )
    return inside or source.name == "model.json"


def _all_cover_shaking(table: Table) -> bool:
    try:
        return bool(covering(table, ("QEQ",))[0].all())
    except InputError:  # None does.
        return False


def check_shapes(table: Table, shapes: Any) -> None:
    if shapes is not None and (flat := (shapely.area(shapes) == 0) & (shapely.get_dimensions(shapes) > 0)).any():
        raise InputError(
            f"{table.name}: row {table.rows[flat][0]} is a line or has no area. A unit is a polygon or a point."
        )


def _by_class(screen: Screen, options: LossOptions, parts: dict[_Key, Floats]) -> list[str]:
    if options.contents or options.class_column or options.line_column:
        raise InputError(f"{screen.table.name} has values by class already. Add --value to use other columns instead.")
    for column in screen.table.columns:
        if match := CLASS_COLUMN.fullmatch(column):
            key = match[1].lower(), match[2], match[3]
            parts[key] = parts.get(key, 0.0) + screen.amounts(column)
    if "total_value" in screen.table.columns:
        stated, summed = screen.table.numbers("total_value"), np.sum(list(parts.values()), axis=0)
        if (differs := np.abs(stated - summed) > 1e-4 * summed + 1).any():
            screen.table.notes.warn(
                f"{screen.table.name}: total_value is not the sum of the building__ and contents__ columns, first in"
                f" row {screen.table.rows[differs][0]}. Those columns are used; pass --value total_value to use it."
            )
    return []  # A class such as RM1L or S1M is no currency or unit.


def _by_column(screen: Screen, options: LossOptions, parts: dict[_Key, Floats]) -> list[str]:
    table = screen.table
    building = [] if options.value_each is not None else value_columns(table, options.value)
    contents = [table.require("contents", (), options.contents, "--contents")] if options.contents else []
    if not options.value:
        contents, interruption = (
            contents or usual_columns(building, ["ContentsTIV"]),
            usual_columns(building, ["BITIV"]),
        )
        building = [name for name in building if name not in contents + interruption]
        if any((table.numbers(name) > 0).any() for name in interruption):
            table.notes.warn(f"{table.name}: {quoted(interruption[0])} is left out, since only damage is modelled.")
    if set(contents) & set(building):
        raise InputError(f"{quoted(contents[0])} is given as both --value and --contents. Keep one.")
    columns = building + contents
    amounts = parts_of_value(screen, columns, "value")
    for kind, names, base in (("building", building, options.value_each or 0.0), ("contents", contents, 0.0)):
        parts[kind, "", UNCLASSED] = np.sum([np.full(len(table), base), *(amounts[name] for name in names)], axis=0)
    return columns


def _values(portfolio: Portfolio, parts: dict[_Key, Floats]) -> pd.DataFrame:
    """A row for each unit and class, in the reporting currency."""
    total = np.sum(list(parts.values()), axis=0)[portfolio.kept]
    rate, frames = portfolio.sum_insured / np.where(total > 0, total, 1), []
    for line, kind in dict.fromkeys(key[1:] for key in parts):
        amounts = {
            part: parts[part, line, kind][portfolio.kept] * rate if (part, line, kind) in parts else 0.0
            for part in ("building", "contents")
        }
        frames.append(pd.DataFrame({"unit": np.arange(len(total)), "line": line, "class": kind, **amounts}))
    values = pd.concat(frames, ignore_index=True)
    if not total.any():
        raise InputError(f"{portfolio.table.name}: every value is zero. Check --value.")
    return values[values["building"] + values["contents"] > 0]


def labelled(values: pd.DataFrame, table: Table, given: Mapping[str, str | None], assumed: Notes) -> pd.DataFrame:
    """`values` with the class and the line that each unit's row has."""
    found = {}
    for role, usual in (("class", CLASS_NAMES), ("line", ("line", "line_of_business", "lob"))):
        if given.get(role) != "none" and (column := table.find(role, usual, given.get(role), f"--{role}-column")):
            found[role] = table.text(column).to_numpy()[values["unit"]]
    if "line" not in found and given.get("line") is None and (codes := usual_columns(table.columns, ["OccupancyCode"])):
        texts, row = table.distinct(codes[0])
        lines = np.array([occupancy_class(text) or "" for text in texts])
        found["line"] = np.where(np.isin(lines, LINES), lines, "")[row[values["unit"]]]
    values = values.assign(**found)
    if (values["line"] == "").any():
        assumed.remark("Values with no line of business are residential (--line-column).")
    if not values["contents"].any():
        assumed.remark("All value is that of buildings, with no contents (--contents).")
    return values


def _read_spread(source: Source, options: LossOptions, notes: Notes) -> tuple[Places, Floats]:
    with about("--spread", source):
        if is_grid(source, options.spread_layer):
            return _cells(source, options.spread_layer, options.spread_nodata, notes)
    with side_table(source, "--spread", options, notes, options.spread_layer) as side:
        places = side.places()
        if options.spread_weight == "none" and not usual_columns(side.table.columns, ["none"]):
            return places, np.ones(len(places))
        other = ", or give all the same with --spread-weight none"
        column = side.table.require("weight", _WEIGHT_NAMES, options.spread_weight, "--spread-weight", other)
        return places, side.values(column, "amount")


def _cells(source: Source, variable: str | None, mark: float | None, notes: Notes) -> tuple[Places, Floats]:
    """The middle of each cell that holds anything."""
    grid = grids.flat(open_grid(source, notes, variable, nodata=mark), "Save one alone.")
    values, found, count, nodata = grid.values, [], 0, 0
    if values.size > _MOST_CELLS:
        raise InputError(f"it has {values.size:,} cells; the limit is {_MOST_CELLS:,}. Clip it to the units.")
    if re.search(
        r"densit|km-2|/ ?km|per km", f"{source.stem} {values.name} {values.attrs.get('units')}", re.IGNORECASE
    ):
        notes.warn(f"{source.name} seems to hold densities. They are used as counts per cell, whatever a cell's area.")
    x, y = (grid.x_edges[1:] + grid.x_edges[:-1]) / 2, (grid.y_edges[1:] + grid.y_edges[:-1])[::-1] / 2
    for top, bottom in spans(len(y), grids.CHUNK):
        for left, right in spans(len(x), grids.CHUNK):
            block = values[top:bottom, left:right].to_numpy()
            if (block < 0).any():
                raise InputError(
                    f"it has negative values, such as {np.nanmin(block):g}. Mark them as nodata (--spread-nodata)."
                )
            row, column = np.nonzero(block > 0)
            found.append((x[left + column], y[top + row], block[row, column].astype(float)))
            count, nodata = count + len(row), nodata + int(np.isnan(block).sum())
            if count > _MOST_WEIGHTS:
                raise InputError(
                    f"it has over {_MOST_WEIGHTS:,} cells above zero. Clip it to the units, or coarsen it."
                )
    if not count:
        raise InputError("it has no cell above zero. Check the file.")
    notes.remark(f"{source.name}: {count:,} cells hold weight, and {nodata:,} are nodata.")
    east, north, weight = map(np.concatenate, zip(*found, strict=True))
    return Places(east, north, grid.crs), weight
