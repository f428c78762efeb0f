"""Bad rows: refused by default, set aside with their reason on request."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from perilmap.geo.base import Bools, Floats, InputError, counted, quoted

from .table import Table, as_text


class Screen:
    """Collects what is wrong with a table's rows. A row keeps the first reason given for it."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._reason = np.zeros(len(table), np.int16)  # 0 is sound, and -1 is ignored.
        self._reasons: list[tuple[str, tuple[str, ...]]] = [("", ())]

    @property
    def sound(self) -> Bools:
        return np.asarray(self._reason == 0)

    @property
    def bad(self) -> Bools:
        return self._reason > 0

    def ignore(self, rows: Bools) -> None:
        """Rows that are filtered out on purpose cannot be bad."""
        self._reason[rows] = -1

    def flag(self, rows: Bools, reason: str, *columns: str) -> None:
        """`reason` completes "a row with ..."; the cells of `columns` are quoted as examples."""
        if (rows := rows & self.sound).any():
            self._reason[rows] = len(self._reasons)
            self._reasons.append((reason, columns))

    def amounts(self, column: str, *, blank_is_zero: bool = False) -> Floats:
        """A column that must hold numbers of zero or more."""
        values = self.table.numbers(column)
        if not np.isfinite(values).all():
            blank = self.table.blank(column)
            if blank_is_zero:
                values = np.where(blank, 0.0, values)
            else:
                self.flag(blank, f"a blank {quoted(column)}")
            self.flag(~np.isfinite(values), f"no number in {quoted(column)}", column)
        self.flag(values < 0, f"a negative {quoted(column)}", column)
        return values

    def describe(self) -> str:
        """A line for each reason, with its count and first examples."""
        lines = []
        for number, (reason, columns) in enumerate(self._reasons[1:], 1):
            if len(positions := np.flatnonzero(self._reason == number)):
                examples = ", ".join(self._example(position, columns) for position in positions[:3].tolist())
                more = ", ..." if len(positions) > 3 else ""
                lines.append(f"  {counted(len(positions), 'row')} with {reason}: {examples}{more}")
        return "\n".join(lines)

    def verdict(self, *, skip_invalid: bool) -> None:
        """Raise unless the run may go on with the sound rows."""
        bad, name = int(self.bad.sum()), self.table.name
        if bad and not self.sound.any() and not self.table.is_part:
            raise InputError(
                f"{name} has no usable row:\n{self.describe()}\nFill in or correct those cells, and check that the"
                " right columns were chosen."
            )
        if bad and not skip_invalid:
            raise InputError(
                f"{name} has {counted(bad, 'bad row')} of {len(self.table):,}{' in one part' * self.table.is_part}:"
                f"\n{self.describe()}\nCorrect them, or pass `skip_invalid` to leave them out and list them in"
                " rejected.csv."
            )

    def rejected(self, spell: Callable[[str], str] = str) -> tuple[dict[str, pa.Array], pa.Table]:
        """Each bad row's number and reason, and its cells as they were. `spell` words the options in a reason."""
        reasons = pa.array([spell(reason) for reason, _ in self._reasons]).take(self._reason[self.bad])
        table = self.table.keep(self.bad)
        places = (
            dict(zip(("source_file", "row_in_file"), table.in_files(table.rows), strict=True)) if table.files else {}
        )
        return {"source_row": pa.array(table.rows), "reason": reasons, **places}, table.data

    def _example(self, position: int, columns: tuple[str, ...]) -> str:
        cells = ", ".join(
            quoted(as_text(self.table.data[column][position : position + 1])[0].as_py()) for column in columns
        )
        where = f"row {self.table.rows[position]}"
        if self.table.files:
            file, row = self.table.in_files(self.table.rows[position : position + 1])
            where = f"row {row[0]} of {file[0]}"
        return where + (f" ({cells})" if cells else "")
