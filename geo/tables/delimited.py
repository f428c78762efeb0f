"""CSV and its kin, read as text. Rows are numbered as a spreadsheet would show them."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from perilmap.geo.base import InputError, Notes, counted, quoted

from .header import SAMPLE_ROWS, check_width, choose_header, column_names, find_header, looks_numeric, titles_above
from .numbers import spelling_of
from .table import Table

_DELIMITERS = ("\t", ";", "|", ",", " ")  # Of two that fit, the one that is rarer in text wins.
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_HINT = re.compile(rb'"?sep=(.)"?[,;\t]*(?:\r\n|\n|\r)', re.IGNORECASE)
_LONGEST_CELL, _MOST_MISSING_CELLS = 1 << 27, 100_000_000


def read_delimited(content: bytes, name: str, delimiter: str | None, header_row: int | None, notes: Notes) -> Table:
    """From UTF-8 text."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    if hint := _HINT.match(content):
        content, delimiter = content[hint.end() :], delimiter or hint[1].decode("latin-1")
    start = content[: 1 << 20].decode("utf-8", "ignore").encode()
    if not delimiter and (example := _lone_column_with_commas(start, header_row)):
        delimiter = ";"
        notes.warn(f"{name} has one column name, so {quoted(example)} is read as one number and not as two cells.")
    delimiter = _SPELLED.get(delimiter.lower(), delimiter) if delimiter else _sniff(start, header_row)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise InputError(f"`delimiter` is {quoted(delimiter)}. Give one character, or tab, or space.")
    check_width(max(map(len, islice(_records(start, delimiter), SAMPLE_ROWS)), default=0), name)
    try:
        sample = list(islice(_records(content, delimiter), SAMPLE_ROWS + (header_row or 0)))
    except csv.Error:
        raise InputError(
            f'{name} has a cell of over {_LONGEST_CELL >> 20} MB, which is the limit. Look for a quote (") that is not'
            " closed."
        ) from None
    header = choose_header(sample, name, header_row, notes)
    names = column_names(sample[header], name, notes)
    if len(names) > 20 and (lines := content.count(b"\n")) * len(names) - len(content) > _MOST_MISSING_CELLS:
        raise InputError(
            f"{name} has {len(names):,} columns and {lines:,} lines, most of them blank or short; the limit is"
            f" {_MOST_MISSING_CELLS:,} missing cells. Remove the empty columns and rows."
        )
    data = _read_regular(content, delimiter, names, sample[: header + 1])
    if data is None:
        data = _read_irregular(content, delimiter, names, header, name, notes)
    rows = np.arange(data.num_rows) + header + 2
    return Table(name, data, rows, notes, delimiter=delimiter, titles=titles_above(sample, header))


def _records(content: bytes, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif strict:  # Padding after a closing quote is harmless, and would trip the check for stray quotes.
        padding = re.compile(f'" +(?={re.escape(delimiter)}|[\r\n]|$)')
        lines = (padding.sub('"', line) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lone_column_with_commas(start: bytes, header_row: int | None) -> str | None:
    """A cell such as 1,5 under a lone name. With one column, a spreadsheet writes no semicolon and no quotes."""
    rows = list(islice(_records(start, ";"), SAMPLE_ROWS + (header_row or 0)))
    header = find_header(rows) if header_row is None else header_row - 1
    if header is None or not 0 <= header < len(rows) or len(rows[header]) != 1 or re.search("[,\t|]", rows[header][0]):
        return None
    body = [row for row in rows[header + 1 :] if any(row)]
    if looks_numeric(rows[header][0]) or b'"' in start or any(len(row) > 1 or "\t" in row[0] for row in body):
        return None
    spelling = spelling_of(pa.chunked_array([[row[0] for row in body]], pa.string()))
    if not body or max(valid.mean() for valid in spelling.valid.values()) < 0.9:
        return None
    return next((row[0] for row in body if "," in row[0]), None)


def _sniff(start: bytes, header_row: int | None) -> str:
    """The delimiter under which the header is names, and most rows below it are as wide and hold numbers."""

    def fit(delimiter: str) -> tuple[bool, float]:
        rows = list(islice(_records(start, delimiter), SAMPLE_ROWS + (header_row or 0)))
        header = find_header(rows) if header_row is None else header_row - 1
        if header is None or not 0 <= header < len(rows) or len(rows[header]) < 2:
            return False, 0.0
        width, body = len(rows[header]), [row for row in rows[header + 1 :] if row]
        agreeing = sum(1.0 if len(row) == width else 0.5 * (len(row) > 1) for row in body)
        mixed = sum(any(rival in cell for rival in "\t;|" if rival != delimiter) for cell in rows[header])
        score = (agreeing + 1) / (sum(map(bool, rows[header:])) or 1) - 0.3 * bool(mixed)
        score -= 0.3 * any(map(looks_numeric, rows[header])) + 0.01 * (header > 0)
        if delimiter == " ":  # Spaces are in most text: they must split every row, into some numbers.
            numeric = any(looks_numeric(cell) for row in body for cell in row)
            return numeric and score > 0.6, score - 0.05
        return bool(body) or header == 0, score

    best = max(_DELIMITERS, key=fit)
    return best if fit(best)[0] else ","


def _read_regular(content: bytes, delimiter: str, names: list[str], top: list[list[str]]) -> pa.Table | None:
    """The quick way, for files in which every row is one line with every cell. None for any other."""
    if delimiter == " " or any("\n" in cell or "\r" in cell for row in top for cell in row):
        return None
    if b'"' in content and delimiter.encode() + b' "' in content:
        return None
    try:
        data = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=len(top), block_size=1 << 23),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    # A quote that is never closed swallows the rows after it, and Arrow does not complain.
    if b'"' in content and any(pc.any(pc.match_substring_regex(cells, "[\r\n]")).as_py() for cells in data.columns):
        return None
    return data


def _read_irregular(content: bytes, delimiter: str, names: list[str], header: int, name: str, notes: Notes) -> pa.Table:
    width, number, short = len(names), 0, []
    widths: dict[int, tuple[int, list[str]]] = {}  # The first filled row of each length.
    batches, rows, swallowing = [], [], []
    try:
        for number, row in enumerate(_records(content, delimiter, strict=True), 1):
            if number <= header + 1:
                continue
            filled = any(cell.strip() for cell in row)
            if any(cell.strip() for cell in row[width:]) or (filled and delimiter == " " and len(row) < width):
                raise _ragged(name, number, row, width, delimiter)
            if filled:
                widths.setdefault(len(row), (number, row))
            if any(("\n" in cell or "\r" in cell) and cell.count(delimiter) >= width - 1 > 1 for cell in row):
                swallowing.append(number)
            if filled and len(row) < width:
                short.append(number)
            rows.append(row[:width] + [""] * (width - len(row)))
            if len(rows) == 50_000:
                batches.append(_as_table(rows, names))
                rows = []
    except csv.Error as error:
        raise InputError(
            f'{name}, row {number + 1} has a quote (") that is not closed properly ({error}). Close it, or double'
            " it if it belongs to the text."
        ) from None
    # A blank cell too many is harmless on every row. On some, it is what "250,000" leaves of a blank last column.
    if widths and (longest := max(widths)) > width:
        if len(widths) > 1:
            raise _ragged(name, *widths[longest], width, delimiter)
        notes.warn(f"{name}: every row has {longest} cells and the header {width}. Check that no column is shifted.")
    if swallowing:
        notes.warn(
            f"{name}: a quoted cell in {counted(len(swallowing), 'row')} (first: row {swallowing[0]}) spans lines that"
            ' look like further rows. If a stray quote (") hides them, remove it: they are not counted.'
        )
    if short:
        notes.warn(
            f"{name}: {counted(len(short), 'row')} (first: row {short[0]}) had fewer cells than the header. The"
            " last columns were taken as blank; check that no cell is missing in the middle."
        )
    return pa.concat_tables([*batches, _as_table(rows, names)])


def _ragged(name: str, number: int, row: list[str], width: int, delimiter: str) -> InputError:
    return InputError(
        f"{name}, row {number} has {len(row)} cells, but the header has {width}: {quoted(delimiter.join(row))}. Put"
        f" quotes around cells that hold {delimiter!r}, or set `delimiter` or `header_row`."
    )


def _as_table(rows: list[list[str]], names: list[str]) -> pa.Table:
    return pa.table({name: pa.array([row[i] for row in rows], pa.string()) for i, name in enumerate(names)})
