"""What names each row of a user's table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..geo._io.columns import usual_columns
from ..geo._io.table import Table
from ..geo._notes import counted, quoted
from ..geo._types import Floats
from . import _oed
from .review.figures import amount

_ID_NAMES = ("id", "risk_id", "policy_id", "policy_number", "policy_no", "location_id", "LocNumber", "osm_id")


def ids_of(table: Table, given: str | None) -> tuple[pa.ChunkedArray, str | None]:
    column = table.find("id", _ID_NAMES, given, "--id")
    if column is None:
        table.notes.remark(f"{table.name}: no id column was found, so ids are row numbers (--id changes this).")
        return pa.chunked_array([table.rows]), None
    if given is None and usual_columns([column], ["LocNumber"]) and (keys := _oed.location_keys(table)) is not None:
        return keys, column
    return table.data[column] if pa.types.is_integer(table.data[column].type) else table.text(column), column


def report_duplicates(table: Table, ids: pa.ChunkedArray, values: Floats, currency: str | None) -> int:
    """Warn of the rows that repeat an earlier row's id, and count them."""
    blank = np.asarray(pc.is_null(ids) if pa.types.is_integer(ids.type) else pc.equal(ids, ""), dtype=bool)
    if blank.any():
        table.notes.warn(
            f"{table.name}: no id in {counted(int(blank.sum()), 'row')}, first row {table.rows[blank][0]}."
        )
    order = pc.sort_indices(ids).to_numpy()
    ranked = ids.take(order)
    repeats = order[1:][np.asarray(pc.equal(ranked[1:], ranked[:-1]).fill_null(False), dtype=bool)]
    if len(repeats := np.sort(repeats[~blank[repeats]])):
        examples = ", ".join(f"{quoted(ids[int(i)].as_py())} in row {table.rows[i]}" for i in repeats[:3])
        table.notes.warn(
            f"{table.name}: duplicate ids in {counted(len(repeats), 'row')} worth"
            f" {amount(float(values[repeats].sum()), currency)} ({examples}). All are kept: remove any that count"
            " the same building twice."
        )
    return len(repeats)
