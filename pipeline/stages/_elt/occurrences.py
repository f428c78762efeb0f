"""Occurrence files: the year in which each event happens."""

from pathlib import Path

import numpy as np
import pandas as pd

from ....geo._errors import InputError
from ....geo._io.columns import usual_columns
from ....geo._notes import Notes, quoted
from ..._side_tables import side_table
from .options import EltOptions
from .reading import ID_NAMES


def read_occurrences(path: Path, years: int | None, options: EltOptions, notes: Notes) -> tuple[pd.DataFrame, int]:
    """In order of time, with years from 1; and the number of years."""
    with side_table(path, "--occurrences", options, notes) as side:
        column = side.column(*ID_NAMES[:1], "event", required=True) or ""
        frame = pd.DataFrame({"event_id": side.table.keys(column).to_numpy()})
        period = side.column("period_no", "period") or side.column("year", "occ_year", required=True) or ""
        frame["year"] = side.values(period, "amount")
        if len(bad := side.table.rows[~((frame["year"] >= 1) & (frame["year"] % 1 == 0))]):
            raise InputError(f"{quoted(period)} must be a whole number from 1 in every row. Correct row {bad[0]}.")
        if (weight := side.column("PeriodWeight", "weighting")) and np.ptp(side.values(weight)):
            raise InputError("its periods have unequal weights, and years here are equally likely. Use the rates.")
        for column in usual_columns(side.table.columns, ("SampleId", "SampleType", "SummaryId")):
            if len(side.table.distinct(column)[0]) > 1:
                raise InputError(f"it lists each occurrence once for each {quoted(column)}. Keep the rows of one.")
        for part in ("month", "day"):
            if found := side.column(part, f"occ_{part}"):
                frame[part] = side.values(found)
        last = int(frame["year"].max())
        if years is not None and years < last:
            raise InputError(
                f"it runs to period {last:,}, past --years {years:,}. Set --years to its number of periods."
            )
    if years is None:
        tell = notes.remark if last % 100 == 0 else notes.warn
        tell(f"{path.name} is taken to span {last:,} years, to its last period. If quiet years follow, set --years.")
    first, total = int(frame["year"].min()), years or last
    if max(first - 1, total - last) > 20 * (last - first + 1) / frame["year"].nunique():
        notes.warn(
            f"{path.name} has events only in periods {first:,} to {last:,} of 1 to {total:,}, and the others count as"
            " quiet. Number its years from 1, and set --years to how many it has."
        )
    return frame.sort_values(list(frame.columns[1:]), kind="stable"), total
