"""Rows with places that pass through a GIS step, and polygons to lay them on.

The next stage must read what it would have read in the file itself, though it sees only some rows and no options.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from perilmap.geo.base import Bools, InputError, Notes, quoted
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen, Table, free_names, is_text, matches, typed, usual_columns, with_unit
from perilmap.geo.vectors import COORDINATE_NAMES, WKT_NAMES, locate, paired_columns
from perilmap.pipeline.options import LocatedOptions, Source

from .amounts import _NAMES as _CURRENCY_NAMES
from .amounts import doubt_scale
from .oed import TIV_COLUMNS
from .portfolio import _VALUE_NAMES
from .quakeml import DEPTH_NAMES
from .side_tables import Spelling, about, side_table
from .tables import _ID_NAMES, open_table, set_aside

_ZONE_NAMES = ("zone", "zone_id", "id", "code", "name", "location", "cresta", "region")
# A new column of such a name would be taken for the rows' own: always, or if they have one of the same group.
_NEVER_ADDED = (*_ID_NAMES, *_CURRENCY_NAMES, *COORDINATE_NAMES, *WKT_NAMES)
_RIVALS = (
    (*_VALUE_NAMES, *TIV_COLUMNS),
    ("type", "building_type", "curve", "occupancy", "occupancy_class", "occupancy_type", "OccupancyCode"),
    DEPTH_NAMES,
    ("year", "yr", "fire_year", "date", "time", "acq_date"),
)


@dataclass(frozen=True)
class Features:
    """The sound rows. `table` has their columns as they are handed on."""

    table: Table
    places: Places
    rejected: pa.Table | None

    def with_columns(self, new: Mapping[str, Any], prefix: str) -> tuple[pa.Table, list[str]]:
        """The rows' own columns, which keep their names, and then the new ones; and what those are called."""
        own, notes = self.table.columns, self.table.notes
        taken = [*_NEVER_ADDED, *(name for group in _RIVALS if usual_columns(own, group) for name in group), *own]
        clashing = usual_columns(list(new), taken) + [name for name in new if name in own]
        names = free_names([f"{prefix}_{name}" if name in clashing else name for name in new], own, "the result", notes)
        for name in dict.fromkeys(clashing):
            notes.remark(f"The column {quoted(name)} is added as {quoted(names[list(new).index(name)])}.")
        return pa.table([*self.table.data.columns, *new.values()], names=[*own, *names]), names


def read_features(options: LocatedOptions, notes: Notes) -> Features:
    screen = Screen(table := open_table(options, notes))
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    rejected = set_aside(screen, options)
    doubt_scale(table, [""])  # The titles are not handed on.
    ids = [table.require("id", (), options.id, "--id")] if options.id else usual_columns(table.columns, _ID_NAMES)
    data = settled(table, ids, [name for name in (options.x, options.y) if name])
    if not ids and "source_row" not in data.column_names:
        data = pa.table([*data.columns, table.rows], names=[*data.column_names, "source_row"])
    table = replace(table, data=data, true_numbers={}, currency_signs={}, decimal=None)
    return Features(table.keep(screen.sound), places.take(screen.sound), rejected)


def settled(table: Table, ids: list[str], coordinates: list[str]) -> pa.Table:
    """Numbers as numbers, however they were spelled, with any currency moved into the column's name."""
    pairs = list(paired_columns(table.columns))
    plain = [*coordinates, *usual_columns(table.columns, COORDINATE_NAMES)]
    data = typed(
        table.data, [name for name in table.columns if name in ids or (table.decimal == "," and name not in plain)]
    )
    columns = {}
    for name, cells in zip(table.columns, data.columns, strict=True):
        if is_text(cells) and name not in (*ids, *plain, *pairs):
            cells = _as_numbers(table, name)
        signs = [
            sign for sign in table.currency_signs.get(name, ()) if not is_text(cells) or name in table.true_numbers
        ]
        label = with_unit(name, " ".join(signs)) if signs else name
        columns[name if label in table.columns else label] = cells
    return pa.table(columns) if columns else table.data


def _as_numbers(table: Table, column: str) -> pa.ChunkedArray:
    """Codes such as 007 stay text, and so does a column that the whole file leaves in doubt."""
    cells, sample = table.data[column], table.text(column)[:2000]
    if matches(sample, r"^\D{0,5}\d[\d\s.,'\x{2019}\x{a0}\x{202f}]*\D{0,5}$").sum() < matches(sample, ".").sum() / 2:
        return cells
    if matches(text := table.text(column), r"^(0\d|\+|\d{16})").any():
        return cells
    trial = replace(table, notes=Notes(), currency_signs=dict(table.currency_signs))
    try:
        numbers = trial.numbers(column)
    except InputError:
        return cells
    unread: Bools = ~np.isfinite(numbers) & ~table.blank(column)
    signs = trial.currency_signs.get(column, [])
    if unread.mean() > 0.5 or (signs and not matches(text, r"\d[.,\s']\d|\p{Sc}|[A-Z]{3}").any()):  # R1 is a code.
        return cells
    for warning in trial.notes.warnings:
        table.notes.warn(warning)
    table.currency_signs[column] = signs
    if not unread.any():
        whole = (np.nan_to_num(numbers) % 1 == 0).all() and np.nanmax(np.abs(numbers), initial=0) < 2**53
        return pa.chunked_array([pa.array(numbers, from_pandas=True).cast(pa.int64() if whole else pa.float64())])
    spelled = [
        re.sub(r"\.\d{3}$", r"\g<0>0", f"{number:.15g}") + "".join(f" {sign}" for sign in signs[:1])
        for number in numbers
    ]
    return cells if len(signs) > 1 else pc.if_else(np.isfinite(numbers), pa.array(spelled, cells.type), cells)


@dataclass(frozen=True)
class Zones:
    table: Table
    places: Places

    def names(self, given: str | None) -> list[str]:
        """From the column that is given, or the first with a usual name, or else the rows' numbers."""
        table = self.table
        usual = next(([name] for name in _ZONE_NAMES if usual_columns(table.columns, [name])), ())
        if (column := table.find("zone name", usual, given, "--zones-id")) is None:
            table.notes.remark(f"{table.name}: the zones are named by their row numbers (--zones-id changes this).")
            return list(map(str, table.rows))
        if (blank := table.blank(column)).any():
            raise InputError(
                f"{table.name}: {quoted(column)} is blank in row {table.rows[blank][0]}. Name that zone, or choose"
                " another column with --zones-id."
            )
        return list(table.keys(column).to_pylist())


def read_polygons(source: Source, flag: str, layer: str | None, spelling: Spelling, notes: Notes) -> Zones:
    with about(flag, source, has_layer=True), side_table(source, "INPUT", spelling, notes, layer) as side:
        places = side.places()
        flat = np.ones(len(places), bool) if places.shapes is None else shapely.area(places.shapes) == 0
        if flat.any():
            raise InputError(f"row {side.table.rows[flat][0]} is a point or a line. Give polygons.")
    return Zones(side.table, places)
