"""A stage's main table: opening it, what names each row, and the rows to leave out or doubt."""

import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, listed, progress, quoted
from perilmap.geo.tables import Screen, Table, joined, load_table, named, plain_key, usual_columns
from perilmap.geo.vectors import can_locate
from perilmap.pipeline.options import LocatedOptions, TableOptions, as_flags, pairs
from perilmap.pipeline.results import amount

from . import oed
from .quakeml import is_quakeml, read_quakeml, with_feed_depths
from .sources import output_of

_ID_NAMES = ("id", "risk_id", "policy_id", "policy_number", "policy_no", "location_id", "LocNumber", "osm_id")


def open_table(options: TableOptions, notes: Notes, prefer: Sequence[str] = ()) -> Table:
    source, layer = output_of(options.input, options.layer, prefer)
    progress(f"Reading {source.name}")
    if isinstance(source, Path) and is_quakeml(source):
        return read_quakeml(source, notes)
    reading = options.model_dump(include={"encoding", "delimiter", "decimal", "header_row"})
    return with_feed_depths(load_table(source, notes, layer=layer, suits=partial(_suits, options), **reading))


def _suits(options: TableOptions, columns: Sequence[str]) -> bool:
    """Whether a sheet has the columns that say where its rows are, if the stage needs them."""
    if not isinstance(options, LocatedOptions):
        return True
    given = [name for name in (options.x, options.y, options.geometry) if name]
    return all(named(columns, name) for name in given) if given else can_locate(columns)


def rejected_rows(screen: Screen) -> pa.Table:
    """The content of rejected.csv."""
    return joined(*screen.rejected(as_flags), "rejected.csv", screen.table.notes)


def set_aside(screen: Screen, options: TableOptions) -> pa.Table | None:
    """Refuse the bad rows or, on request, warn of them and give the content of rejected.csv."""
    screen.verdict(skip_invalid=options.skip_invalid)
    if not screen.bad.any():
        return None
    table, count = screen.table, counted(int(screen.bad.sum()), "bad row")
    table.notes.warn(f"{table.name}: left out {count}; see rejected.csv.\n{screen.describe()}")
    return rejected_rows(screen)


def filtered_out(table: Table, where: tuple[str, ...]) -> Bools:
    """The rows that `--where COLUMN=VALUE,...` leaves out, which are counted."""
    wanted = np.ones(len(table), bool)
    for name, value in pairs(where).items():
        texts, row = table.distinct(table.require("filter", (), name, "--where"))
        wanted &= np.array([plain_key(text).casefold() == plain_key(value).casefold() for text in texts])[row]
        if not wanted.any() and not table.is_part:
            raise InputError(
                f"{table.name}: no row is left where {quoted(name)} is {quoted(value)}. It has {listed(texts)}."
            )
    if where and not table.is_part:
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
    if beside := usual_columns(table.columns, ["claims", "insured", "net"]):
        table.notes.warn(
            f"{table.name}: {quoted(column)} is used, and not the insured {listed(beside)} beside it. Choose with"
            f" {flag}."
        )


def ids_of(table: Table, given: str | None) -> tuple[pa.ChunkedArray, str | None]:
    column = table.find("id", _ID_NAMES, given, "--id")
    if column is None:
        table.notes.remark(f"{table.name}: no id column was found, so ids are row numbers (--id changes this).")
        return pa.chunked_array([table.rows]), None
    if given is None and usual_columns([column], ["LocNumber"]) and (keys := oed.location_keys(table)) is not None:
        return keys, column
    return table.data[column] if pa.types.is_integer(table.data[column].type) else table.text(column), column


def report_duplicates(table: Table, ids: pa.ChunkedArray, values: Floats, currency: str | None) -> int:
    """Warn of the rows that repeat an earlier row's id, and count them."""
    if (blank := _blank(ids)).any():
        table.notes.warn(
            f"{table.name}: no id in {counted(int(blank.sum()), 'row')}, first row {table.rows[blank][0]}."
        )
    if table.is_part or not len(repeats := repeats_in(ids)):
        return 0
    examples = [(ids[int(i)].as_py(), table.rows[i]) for i in repeats[:3]]
    warn_of_duplicates(table.name, len(repeats), float(values[repeats].sum()), currency, examples, table.notes)
    return len(repeats)


def _blank(ids: pa.ChunkedArray) -> Bools:
    return np.asarray(pc.is_null(ids) if pa.types.is_integer(ids.type) else pc.equal(ids, ""), dtype=bool)


def repeats_in(ids: pa.ChunkedArray) -> Ints:
    """The positions of those that an earlier one equals."""
    with suppress(pa.ArrowException):  # Rising numbers are usual, and need no sorting.
        if not ids.null_count and all((np.diff(one.cast(pa.int64()).to_numpy()) > 0).all() for one in (ids[:99], ids)):
            return np.empty(0, np.int64)
    order = pc.sort_indices(ids).to_numpy().astype(np.int64)
    ranked = ids.take(order)
    repeats = order[1:][np.asarray(pc.equal(ranked[1:], ranked[:-1]).fill_null(False), dtype=bool)]
    return np.sort(repeats[~_blank(ids)[repeats]])


def warn_of_duplicates(
    name: str, count: int, value: float, currency: str | None, examples: Iterable[tuple[object, int]], notes: Notes
) -> None:
    notes.warn(
        f"{name}: duplicate ids in {counted(count, 'row')} worth {amount(value, currency)}"
        f" ({', '.join(f'{quoted(one)} in row {row}' for one, row in examples)}). All are kept: remove any that count"
        " the same building twice."
    )
