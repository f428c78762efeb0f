"""Columns of fractions, which people also write as percentages."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..geo._errors import InputError
from ..geo._io.numbers import matches
from ..geo._io.table import Table, is_text
from ..geo._notes import quoted
from ..geo._types import Floats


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
