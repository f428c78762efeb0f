"""A stage's main table: opening it, and the rows to leave out or doubt."""

import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ..geo._errors import InputError
from ..geo._io.attributes import joined
from ..geo._io.columns import usual_columns
from ..geo._io.reading import load_table
from ..geo._io.screening import Screen
from ..geo._io.table import Table
from ..geo._keys import plain_key
from ..geo._notes import Notes, counted, listed, quoted
from ..geo._parallel import progress
from ..geo._types import Bools
from ._input_options import TableOptions, pairs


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
