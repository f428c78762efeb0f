"""A stage's main table, and the smaller ones that its options name."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..geo._errors import InputError
from ..geo._io.attributes import joined
from ..geo._io.columns import usual_columns
from ..geo._io.csv_out import undefused
from ..geo._io.locating import WKT_NAMES, locate
from ..geo._io.numbers import matches
from ..geo._io.reading import load_table
from ..geo._io.screening import Screen
from ..geo._io.table import Decimal, Table, is_text
from ..geo._keys import plain_key
from ..geo._notes import Notes, counted, listed, quoted
from ..geo._parallel import progress
from ..geo._places import Places
from ..geo._types import Bools, Floats
from ._input_options import TableOptions, pairs

_REMARKS = ("note", "notes", "comment", "comments", "source", "description")
_OF_INPUT = re.compile(r"--(x|y|crs|geometry|layer|header-row|delimiter)\b")


class Spelling(Protocol):
    @property
    def encoding(self) -> str | None: ...
    @property
    def decimal(self) -> Decimal | None: ...


def open_table(options: TableOptions, notes: Notes) -> Table:
    progress(f"Reading {options.input.name}")
    reading = options.model_dump(include={"layer", "encoding", "delimiter", "decimal", "header_row"})
    return load_table(options.input, notes, **reading)


def set_aside(screen: Screen, options: TableOptions) -> pa.Table | None:
    """Refuse the bad rows or, on request, warn of them and give the content of rejected.csv."""
    screen.verdict(skip_invalid=options.skip_invalid)
    if not screen.bad.any():
        return None
    table, count = screen.table, counted(int(screen.bad.sum()), "bad row")
    table.notes.warn(f"{table.name}: left out {count}; see rejected.csv.\n{screen.describe()}")
    return joined(*screen.rejected(), "rejected.csv", table.notes)


def filtered_out(table: Table, where: tuple[str, ...]) -> Bools:
    """The rows that `--where COLUMN=VALUE,...` leaves out, which are counted."""
    wanted = np.ones(len(table), bool)
    for name, value in pairs(where).items():
        texts, row = table.distinct(table.require("filter", (), name, "--where"))
        wanted &= np.array([plain_key(text).casefold() == plain_key(value).casefold() for text in texts])[row]
        if not wanted.any():
            raise InputError(
                f"{table.name}: no row is left where {quoted(name)} is {quoted(value)}. It has {listed(texts)}."
            )
    if where:
        table.notes.remark(f"{table.name}: --where left out {counted(int((~wanted).sum()), 'row')}.")
    return ~wanted


def flag_totals(screen: Screen, amounts: Floats) -> None:
    """A spreadsheet's row of totals would count everything twice."""
    table, reason = screen.table, "what looks like a total of other rows"
    for column in table.columns:
        if is_text(table.data[column]):
            screen.flag(
                matches(table.data[column], r"(?i)^\s*((grand|sub)[ -]?)?(totals?|sum|summe|gesamt)\W*$"),
                reason,
                column,
            )
    last = np.arange(len(table)) == len(table) - 1
    if np.count_nonzero(amounts) > 3 and abs(np.nansum(amounts[:-1]) - amounts[-1]) < 1e-6 * amounts[-1]:
        if any(table.blank(column)[-1] for column in table.columns):
            screen.flag(last, reason)
        else:
            table.notes.warn(
                f"{table.name}: row {table.rows[-1]} is the sum of the others. If it is their total, remove it."
            )


def doubt_spellings(names: Iterable[str], what: str, notes: Notes) -> None:
    """Names that differ only in case, spacing, a last full stop or Unicode form may be one name."""
    seen: dict[str, str] = {}
    for name in names:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(key, name) != name:
            notes.warn(
                f"{what} {quoted(seen[key])} and {quoted(name)} count as two. If they are one, spell them alike."
            )
            return


def doubt_ground_up(table: Table, column: str, flag: str) -> None:
    """For a column of losses that was found by name."""
    if usual_columns(table.columns, ["claims"]):
        table.notes.warn(
            f"{table.name}: {quoted(column)} is used, and not the insured 'claims' beside it. Choose with {flag}."
        )


def fractions(table: Table, column: str) -> Floats:
    """Numbers that may be written as percentages, in their cells or in the header."""
    cells, percent = table.data[column], np.zeros(len(table), bool)
    if is_text(cells):
        percent = matches(cells := table.text(column), r"%$")
        bare = pc.replace_substring_regex(cells, r"\s*%$", "")
        table = _with_cells(table, column, bare)
    values = table.numbers(column, below_1000=True)
    if re.search(r"(?i)‰|per ?mille|\b(bps?|per \d.*)\W*$", column):
        raise InputError(
            f"{table.name}: {quoted(column)} is in a unit that is not read. Give fractions, or percentages."
        )
    if re.search("%|per ?cent|pct", column, re.IGNORECASE) and column not in table.shown_as_percent:
        if percent.any():
            if (bare_rows := ~percent & (values > 0)).any():
                raise InputError(
                    f"{table.name}: {quoted(column)} has % in some cells but not in row {table.rows[bare_rows][0]}."
                    " Write them all alike."
                )
        elif (values > 0).any() and not (values > 1).any():
            raise InputError(
                f"{table.name}: {quoted(column)} is headed as a percentage, but no value is above 1. Put % in its"
                " cells, or take it out of the header if they are fractions."
            )
        return values / 100
    return np.where(percent, values / 100, values)


def without_percent(column: str) -> str:
    """The class that heads a column of fractions.

    >>> without_percent("W1 (%)")
    'W1'
    """
    return re.sub(r"\s*[(\[]?%[)\]]?$", "", column) or column


def _with_cells(table: Table, column: str, cells: pa.ChunkedArray) -> Table:
    return replace(table, data=table.data.set_column(table.columns.index(column), column, cells))


class SideTable:
    """Gathers a table's columns, under the names that a model knows, into `frame`. No bad row is skipped."""

    def __init__(self, table: Table) -> None:
        self.table, self.used = table, set[str]()
        self.frame = pd.DataFrame(index=table.rows)

    @property
    def unused(self) -> list[str]:
        spare = usual_columns(self.table.columns, _REMARKS)
        return [name for name in self.table.columns if name not in self.used and name not in spare]

    def column(self, name: str, *others: str, required: bool = False) -> str | None:
        found = usual_columns(self.table.columns, (name, *others))
        if len(found) > 1:
            raise InputError(f"the {name} could be any of {listed(found)}. Rename or remove all but one.")
        if required and not found:
            raise InputError(
                f"there is no column {quoted(name)}. Add or rename one; it has {listed(self.table.columns, 30)}."
            )
        self.used.update(found)
        return found[0] if found else None

    def text(self, name: str, *others: str, required: bool = False) -> None:
        if column := self.column(name, *others, required=required):
            self.frame[name] = undefused(self.table.keys(column)).to_numpy()

    def number(self, name: str, *others: str, required: bool = False, kind: str = "small") -> str | None:
        if column := self.column(name, *others, required=required):
            self.frame[name] = values = self.values(column, kind)
            if (blank := np.isnan(values)).any():
                self.table.notes.remark(
                    f"{self.table.name}: {quoted(column)} is blank, and so takes its default, in"
                    f" {counted(int(blank.sum()), 'row')} (first: row {self.table.rows[blank][0]})."
                )
        return column

    def values(self, column: str, kind: str = "small") -> Floats:
        """`kind` is small (below 1,000), amount or fraction. A blank, or only dashes or asterisks, is NaN."""
        table = self.table
        if table.data[column].type == pa.float32():  # As the decimal that it stands for: 6.1, not 6.0999999.
            cells = table.data[column].cast(pa.string()).cast(pa.float64())
            table = _with_cells(table, column, cells)
        values = fractions(table, column) if kind == "fraction" else table.numbers(column, below_1000=kind == "small")
        screen = Screen(table)
        screen.flag(
            ~np.isfinite(values) & ~matches(table.text(column), r"^[*-]*$"), f"no number in {quoted(column)}", column
        )
        screen.flag(np.isin(values, (-999, -9999, -99999)), f"a mark for no data in {quoted(column)}", column)
        self.used.add(column)
        self.refuse(screen)
        return values

    def places(self) -> Places:
        screen = Screen(self.table)
        places = locate(screen)
        self.refuse(screen)
        return places

    def with_shapes(self) -> Any:
        """`frame`, as a GeoDataFrame if the file has geometry. A row may have none."""
        self.used.update(wkt := usual_columns(self.table.columns, WKT_NAMES))
        cells = self.table.geometry
        if (cells is None and not wkt) or (cells is not None and cells.null_count == len(cells)):
            return self.frame
        screen = Screen(self.table)
        places = locate(screen, geometry=wkt[0] if self.table.geometry is None else None)
        screen.ignore(
            self.table.blank(wkt[0]) if self.table.geometry is None else np.asarray(self.table.geometry.is_null())
        )
        self.refuse(screen)
        return gpd.GeoDataFrame(
            self.frame, geometry=np.where(screen.sound, places.geometries(), np.array(None)), crs=places.crs
        )

    def refuse_unused(self, known: Sequence[str]) -> None:
        """A misspelt column must not pass for an absent one."""
        if self.unused:
            raise InputError(
                f"the column {listed(self.unused)} is unknown. Remove it, or use one of: {', '.join(known)}."
            )

    @staticmethod
    def refuse(screen: Screen) -> None:
        if screen.bad.any():
            raise InputError(f"it has bad rows:\n{screen.describe()}\nCorrect or remove them.")


@contextmanager
def side_table(path: Path, flag: str, options: Spelling, notes: Notes, layer: str | None = None) -> Iterator[SideTable]:
    """Any error in the block names the option and the file. Only --encoding and --decimal carry over from INPUT."""
    with about(flag, path):
        yield SideTable(load_table(path, notes, layer=layer, encoding=options.encoding, decimal=options.decimal))


@contextmanager
def about(flag: str, path: Path | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if path is None:
            raise
        text = str(error).replace("--layer", f"{flag}-layer") if flag in _WITH_LAYERS else str(error)
        if flag == "INPUT":
            raise InputError(text if text.startswith(path.name) else f"{path.name}: {text}") from None
        text += f" That option is for INPUT alone, so correct {path.name} itself." if _OF_INPUT.search(text) else ""
        raise InputError(f"{flag} {text}" if text.startswith(path.name) else f"{flag} {path.name}: {text}") from None


_WITH_LAYERS = ("--window", "--zones", "--costs", "--census", "--spread", "--locations", "--region")
