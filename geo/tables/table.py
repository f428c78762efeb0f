"""A user's table, and its columns as numbers, text or dates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyproj import CRS

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, listed, quoted

from .columns import named, usual_columns
from .dates import counted_moments, readings
from .keys import WHOLE_WITH_ZEROS
from .numbers import Spelling, like_thousands, matches, plain_numbers, spelling_of

Decimal = Literal[".", ","]
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"
_GROUPED_YEAR = "^([12])[.,'\u2019 \u00a0\u2009\u202f](\\d{3})(?:[.,]00?)?$"
_MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}


def is_text(cells: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def is_number(cells: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type))


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Any column as text, with "" for nothing. A whole number has no decimals and no exponent."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
        whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**62))
        digits = pc.if_else(whole, cells, None).cast(pa.int64(), safe=False).cast(pa.string())
        return pc.coalesce(digits, cells.cast(pa.string())).fill_null("")
    try:
        return (cells if is_text(cells) else cells.cast(pa.string())).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.chunked_array([["" if cell is None else str(cell) for cell in cells.to_pylist()]], pa.string())


@dataclass(frozen=True)
class Table:
    """The cells as they were stored: a text file's are all text until a column is asked for as numbers.

    `rows` are the numbers that messages quote: a spreadsheet's row numbers, or a count of features from 1.
    `geometry` is well-known binary. `true_numbers` has, for a sheet's columns that mix numbers and text, the
    numbers, with NaN at the text. `currency_signs` grows as columns are read as numbers. `shown_as_percent`
    names a sheet's columns whose true numbers are fractions, whatever their header says. `titles` are the rows
    above the header. A folder's rows are numbered through its `files`, which are names and the rows before each.
    A table that `is_part` of one is checked by itself, but may lack what other parts have: `filled` names
    the columns that have a value in some part.
    """

    name: str
    data: pa.Table
    rows: Ints
    notes: Notes
    geometry: pa.ChunkedArray | None = None
    crs: CRS | None = None
    decimal: Decimal | None = None
    delimiter: str | None = None
    true_numbers: dict[str, Floats] = field(default_factory=dict)
    currency_signs: dict[str, list[str]] = field(default_factory=dict)
    shown_as_percent: frozenset[str] = frozenset()
    titles: tuple[str, ...] = ()
    files: tuple[tuple[str, int], ...] = ()
    is_part: bool = False
    filled: frozenset[str] = frozenset()
    _witnesses: dict[str, str] = field(default_factory=dict)  # The decimal marks of columns below 1000.

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        return list(self.data.column_names)

    def in_files(self, rows: Ints) -> tuple[pa.Array, Ints]:
        """The file of each of these row numbers, and its number in that."""
        names, before = zip(*self.files, strict=True)
        file = np.searchsorted(before, rows) - 1
        return pa.array(names).take(file), rows - np.array(before)[file]

    def keep(self, wanted: Bools) -> Self:
        if wanted.all():
            return self
        geometry = None if self.geometry is None else self.geometry.filter(wanted)
        data = self.data.filter(wanted) if self.columns else self.data
        numbers = {column: values[wanted] for column, values in self.true_numbers.items()}
        return replace(self, data=data, rows=self.rows[wanted], geometry=geometry, true_numbers=numbers)

    def find(self, role: str, usual: Sequence[str], given: str | None, option: str) -> str | None:
        """The column that is given, or the one with a usual name, or None. The choice is reported."""
        matches = usual_columns(self.columns, usual) if given is None else named(self.columns, given)
        if given is not None and not matches:
            matches = [name for name in usual_columns(self.columns, [given]) if name.endswith((")", "]"))]
        if len(matches) > 1:
            raise InputError(f"{self.name}: the {role} could be any of {listed(matches)}. Choose with {option}.")
        if given is not None and not matches:
            raise InputError(
                f"{self.name} has no column {quoted(given)}. Set {option} to one of: {listed(self.columns, 30)}."
            )
        if matches:
            self.notes.remark(f"{self.name}: {role} from column {quoted(matches[0])}.")
        return matches[0] if matches else None

    def require(self, role: str, usual: Sequence[str], given: str | None, option: str, other: str = "") -> str:
        """As `find`, for a column that must be there. `other` is a further remedy."""
        if (column := self.find(role, usual, given, option)) is None:
            raise InputError(
                f"{self.name} has no column for the {role}; usual names are {listed(usual, 4)}. Name it with"
                f" {option}{other}. Its columns are: {listed(self.columns, 30) or 'none'}."
            )
        return column

    def text(self, column: str) -> pa.ChunkedArray:
        """Text without padding, visible or not, with "" for nothing."""
        return pc.utf8_trim(as_text(self.data[column]), _PADDING)

    def keys(self, column: str) -> pa.ChunkedArray:
        """Text by which rows are matched. A spreadsheet's 12.0 is 12."""
        return pc.replace_substring_regex(self.text(column), WHOLE_WITH_ZEROS, r"\1")

    def years(self, column: str) -> Floats:
        """Whole or decimal years, with NaN for anything else. 1,989 is a year that was formatted as an amount."""
        cells = self.text(column)
        grouped = matches(cells, _GROUPED_YEAR)
        if grouped.any() and not (matches(cells, r"^-?\d+[.,]\d*[1-9]\d*$") & ~grouped).any():
            cells = pc.replace_substring_regex(cells, _GROUPED_YEAR, r"\1\2")
        cells = pc.if_else(matches(cells, r"^-?\d{1,4}([.,]\d*)?$"), cells, None)
        return np.asarray(pc.replace_substring(cells, ",", ".").cast(pa.float64()).to_numpy(), dtype=np.float64)

    def distinct(self, column: str) -> tuple[list[str], Ints]:
        """The different texts of a column, and which of them each row has."""
        coded = self.text(column).combine_chunks().dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy()

    def blank(self, column: str) -> Bools:
        cells = self.data[column]
        if is_number(cells):
            return np.asarray(pc.is_null(cells, nan_is_null=True), dtype=bool)
        return np.asarray(pc.equal(self.text(column), ""), dtype=bool)

    def numbers(self, column: str, *, below_1000: bool = False) -> Floats:
        """NaN where a cell is blank or no number. `below_1000` rules out thousands marks, as in degrees."""
        cells = self.data[column]
        if is_number(cells):
            return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(), dtype=np.float64)
        if pa.types.is_decimal(cells.type):
            return np.asarray(cells.cast(pa.string()).cast(pa.float64()).to_numpy(), dtype=np.float64)
        numbers = self._parse(column, below_1000=below_1000)
        true = self.true_numbers.get(column)
        return numbers if true is None else np.where(np.isnan(true), numbers, true)

    def _spelled(self, column: str, rows: slice = slice(None)) -> pa.ChunkedArray:
        """The cells that are text. A sheet's true numbers have no spelling, and say nothing of any other's."""
        cells, true = pc.utf8_trim(as_text(self.data[column][rows]), _PADDING), self.true_numbers.get(column)
        return cells if true is None else pc.if_else(np.isnan(true[rows]), cells, "")

    def _parse(self, column: str, *, below_1000: bool) -> Floats:
        cells = self._spelled(column)
        settled = below_1000 or self.decimal == "."
        numbers = plain_numbers(cells) if settled or self.decimal is None else None
        if numbers is not None and (settled or self._points_are_decimal(cells)):
            return numbers
        if below_1000:
            if matches(cells[:2000], r"\d,\d").any():
                self._witnesses[","] = column
            return spelling_of(pc.replace_substring(cells, ",", ".")).read(".")
        spelling = spelling_of(cells)
        self.currency_signs[column] = sorted({*self.currency_signs.get(column, ()), *spelling.currencies})
        return spelling.read(self.decimal or self._decimal_mark(column, spelling))

    def _points_are_decimal(self, cells: pa.ChunkedArray) -> bool:
        """No cell looks like 250.000 or, in a comma-separated file, another has a point that cannot be that."""
        doubtful = like_thousands(cells)
        return not doubtful.any() or (self.delimiter == "," and bool((matches(cells, r"\.") & ~doubtful).any()))

    def dates(self, column: str, *, day_first: bool | None = None) -> NDArray[np.datetime64]:
        """Moments in UTC, with NaT where a cell is blank or no date."""
        cells = self.data[column]
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            return np.asarray(cells.cast(pa.timestamp("us"), safe=False).to_numpy(), dtype="datetime64[us]")
        texts, row_text = self.distinct(column)
        both = np.array(list(map(readings, texts)), "datetime64[us]").reshape(-1, 2)[row_text]
        if (unread := np.isnat(both).all(axis=1) & ~self.blank(column)).any():
            both[unread] = self._counted_dates(column, unread)[:, None]
        if day_first is None:
            valid = ~np.isnat(both)
            day_first, month_first = (valid[:, 0] & ~valid[:, 1]).any(), (valid[:, 1] & ~valid[:, 0]).any()
            in_doubt = valid.any(axis=1) & (both[:, 0] != both[:, 1])
            if day_first == month_first and in_doubt.any():
                raise InputError(
                    f"{self._cell(column, in_doubt)}: the column does not show whether the day or the month comes"
                    " first. Set the option day_first to true or false, or write dates as 2020-04-03."
                )
        return np.asarray(both[:, 0 if day_first else 1])

    def _counted_dates(self, column: str, rows: Bools) -> NDArray[np.datetime64]:
        """Those that are numbers, such as a spreadsheet's 43831. One slip among dates or years is not."""
        cells = self.text(column).filter(rows)
        cells = pc.if_else(matches(cells, r"^-?\d+([.,]\d+)?$"), pc.replace_substring(cells, ",", "."), None)
        numbers = np.asarray(cells.cast(pa.float64()).to_numpy(), dtype=np.float64)
        large, small = np.abs(numbers) >= 10_000, numbers[numbers < 10_000]
        if large.sum() <= len(self) / 4 or (found := counted_moments(numbers)) is None:
            return np.full(len(numbers), np.datetime64("NaT", "us"))
        if len(small) and ((small >= 1000) & (small <= 2100) & (small % 1 == 0)).all():
            raise InputError(
                f"{self.name}: {quoted(column)} has {found[1]}, but {small[0]:.0f} could be a year. Write the column as"
                " dates, such as 2020-04-03."
            )
        self.notes.remark(f"{self.name}: the numbers in {quoted(column)} are read as {found[1]}.")
        return found[0]

    def _cell(self, column: str, where: Bools) -> str:
        position = int(np.argmax(where))
        cell = quoted(self.data[column][position].as_py())
        return f"{self.name}, column {quoted(column)}, row {self.rows[position]} is {cell}"

    def _decimal_mark(self, column: str, spelling: Spelling) -> str:
        """The mark that the column shows, or else the one that the file's other numbers show."""
        shown = [mark for mark in ".," if spelling.needs(mark).any()]
        remedy = 'Say which with `decimal` "." or `decimal` ",".'
        if len(shown) == 2:
            point, comma = (self._cell(column, spelling.needs(mark)) for mark in ".,")
            raise InputError(f"Two decimal marks are in use: {point}, but {comma}. Correct one, or: {remedy}")
        ambiguous = spelling.ambiguous()
        if not ambiguous.any():
            return shown[0] if shown else "."
        elsewhere = self._marks_elsewhere(column)
        if shown:
            # One stray "1.5" among 250.000 and 175.000 must not outvote a file of decimal commas.
            if elsewhere and shown[0] not in elsewhere and spelling.needs(shown[0]).sum() < ambiguous.sum():
                raise InputError(
                    f"{self._cell(column, spelling.needs(shown[0]))}, with {_MARK_NAMES[shown[0]]}, unlike the file's"
                    f" other numbers. So it is unclear what is meant where {self._cell(column, ambiguous)}. {remedy}"
                )
            return shown[0]
        only_points = not pc.any(pc.match_substring(spelling.cells.filter(ambiguous), ",")).as_py()
        if only_points and spelling.currencies and "," not in elsewhere:
            elsewhere = {}  # Money has no three decimals, whatever the coordinates have.
        elif only_points and self.delimiter == "," and "," not in elsewhere:
            self.notes.warn(
                f'{self._cell(column, ambiguous)}, read as a decimal. If the point marks thousands, pass `decimal` ",".'
            )
            return "."
        if len(elsewhere) != 1:
            raise InputError(f"{self._cell(column, ambiguous)}: its mark could be for decimals or thousands. {remedy}")
        ((mark, witness),) = elsewhere.items()
        self.notes.warn(
            f"{self._cell(column, ambiguous)}, read as {spelling.read(mark)[np.argmax(ambiguous)]:g} because column"
            f" {quoted(witness)} has {_MARK_NAMES[mark]}. If that is wrong, set `decimal`."
        )
        return mark

    def _marks_elsewhere(self, column: str) -> dict[str, str]:
        """Each decimal mark that another column of numbers shows, with that column."""
        marks = dict(self._witnesses)
        for other in self.columns:
            if other != column and is_text(self.data[other]):
                cells = self._spelled(other, slice(2000))
                spelling, filled = spelling_of(cells), np.asarray(pc.not_equal(cells, ""))
                for mark in ".,":
                    if spelling.needs(mark).any() and spelling.valid[mark][filled].mean() >= 0.5:
                        marks.setdefault(mark, other)
        return marks
