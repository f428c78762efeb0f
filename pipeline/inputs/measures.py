"""Columns of fractions, which people also write as percentages, and of lengths, in the unit that is stated."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Floats, InputError, quoted
from perilmap.geo.tables import Table, is_text, matches

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254, "km": 1000.0, "mi": 1609.344}
_SPELLINGS = {
    "m": "m|met(re|er)s?",
    "cm": "cm|centimet(re|er)s?",
    "mm": "mm|millimet(re|er)s?",
    "ft": "ft|feet|foot|us survey foot",
    "in": "in|inch(es)?",
    "km": "km|kilomet(re|er)s?",
    "mi": "mi|miles?",
}


def fractions(table: Table, column: str) -> Floats:
    """Numbers that may be written as percentages, in their cells or in the header."""
    cells, percent = table.data[column], np.zeros(len(table), bool)
    if is_text(cells):
        percent = matches(cells := table.text(column), r"%$")
        bare = pc.replace_substring_regex(cells, r"\s*%$", "")
        table = with_cells(table, column, bare)
    values = table.numbers(column, below_1000=True)
    if re.search(r"(?i)‰|per ?mille|\b(bps?|per \d.*)\W*$", column):
        raise InputError(
            f"{table.name}: {quoted(column)} is in a unit that is not read. Give fractions, or percentages."
        )
    if re.search(r"(?i)\b(1|one)[ _-]in\b|return[ _]?period|[(\[](in )?(years|yrs)[)\]]", column):
        raise InputError(f"{table.name}: {quoted(column)} is headed as a return period. Give one divided by it.")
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


def with_cells(table: Table, column: str, cells: pa.ChunkedArray) -> Table:
    return replace(table, data=table.data.set_column(table.columns.index(column), column, cells))


def unit_in(name: str) -> str | None:
    """
    >>> unit_in("Depth [ft]"), unit_in("metre"), unit_in("floor_height_cm"), unit_in("Height (in m)"), unit_in("depth")
    ('ft', 'm', 'cm', 'm', None)
    """
    return next((unit for unit, words in _SPELLINGS.items() if re.search(rf"(?i)(^|[\W_])({words})\W*$", name)), None)


def unit_of(table: Table, column: str, default: str) -> str:
    """A column is found whatever it has in brackets, so what is not understood there is reported."""
    if (unit := unit_in(column)) is None and re.search(r"[(\[].+[)\]]", column):
        table.notes.warn(f"{table.name}: {quoted(column)} names no known unit, and is taken to be in {default}.")
    others = "|".join(words.removeprefix("in|") for other, words in _SPELLINGS.items() if other != default)
    for title in () if unit else table.titles:
        if re.search(rf"(?i)(?<![\w.])(?<!\d )({others})\b", title):
            table.notes.warn(
                f"{table.name}: {quoted(column)} is taken to be in {default}, whatever the title {quoted(title)} says."
                " Put any other unit in the column's name."
            )
    return unit or default
