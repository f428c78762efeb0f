"""One sheet of an XLSX workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from perilmap.geo.base import InputError, Notes, counted, library

from .archives import check_unpacked
from .columns import choose_layer
from .header import SAMPLE_ROWS, choose_header, column_names, titles_above
from .numbers import CURRENCY_CODES, currency_code
from .table import Table

openpyxl = library("openpyxl")
_MOST_CELLS, _NEAR_COLUMNS = 100_000_000, 100
_FAR_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{2,3})(\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row r="(\d+)"[^>]* hidden="(?:1|true)"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+(\d+):[A-Z]+(\d+))"')
_FORMAT_SIGN = re.compile(rf'\[\$([^\]-]+)|(?<!\[)([€£¥₹$])|" ?({"|".join(CURRENCY_CODES)}) ?"')


def read_workbook(content: bytes, name: str, sheet: str | None, header_row: int | None, notes: Notes) -> Table:
    """Formulas give the value that was last saved with them. One with none gives its own text, never a blank."""
    try:
        with warnings.catch_warnings(action="ignore"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            check_unpacked(unpacked, len(content), name)
            book = _open(content, values=True)
            pages = [page for page in book.worksheets if any(map(_is_filled, page.values))]
            used = [page.title for page in pages if sheet or page.sheet_state == "visible"]
            sheet = choose_layer(used, sheet, name, "sheet", notes)
            hidden, merged = _layout(book[sheet], name)
            rows, signs, hollow = _cells(book[sheet])
            if hollow:
                for i, formulas in enumerate(_open(content, values=False)[sheet].values):
                    for j in hollow.get(i, ()):
                        rows[i][j] = getattr(formulas[j], "text", formulas[j])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in many ways inside openpyxl.
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Remove any password and save it again as XLSX."
        ) from None
    top = [["" if cell is None else str(cell) for cell in row] for row in rows[: SAMPLE_ROWS + (header_row or 0)]]
    header = choose_header(top, name, header_row, notes)
    width, body = max(map(len, rows[header:])), rows[header + 1 :]
    names = column_names(top[header] + [""] * (width - len(top[header])), name, notes)
    columns, true_numbers = {}, {}
    far = {j for row in rows[header:] if len(row) > _NEAR_COLUMNS for j in _filled(row)}
    for j, column in enumerate(names):
        if j >= _NEAR_COLUMNS and j not in far:
            continue  # Only formatted.
        values = [row[j] if j < len(row) else None for row in body]
        columns[column] = _column(values)
        if pa.types.is_string(columns[column].type) and any(type(value) in (int, float) for value in values):
            true_numbers[column] = np.array([value if type(value) in (int, float) else np.nan for value in values])
    # A $ alone says nothing: Excel stores its own currency format so, whatever currency it shows.
    marks = {names[j]: found for j, found in signs.items() if j < width}
    shown = {column: sorted(found) for column, found in marks.items() if found != {"$"} and "%" not in found}
    if hidden := [row for row in hidden if header + 1 < row <= len(rows) and _filled(rows[row - 1])]:
        notes.warn(
            f"{name}: {counted(len(hidden), 'hidden row')} (first: row {hidden[0]}) count like the others. Delete any"
            " that should not."
        )
    if cells := [cells for cells, first, last in merged if header + 1 < first < last]:
        notes.warn(
            f"{name}: the merged cells {cells[0]} are blank below their first row. Unmerge them and fill in each row."
        )
    return Table(
        name,
        pa.table(columns),
        np.arange(len(body)) + header + 2,
        notes,
        true_numbers=true_numbers,
        currency_signs=shown,
        shown_as_percent=frozenset(column for column, found in marks.items() if "%" in found),
        titles=titles_above(top, header),
    )


def _layout(page: Any, name: str) -> tuple[list[int], list[tuple[str, int, int]]]:
    """The hidden rows, and merged ranges with their first and last row: openpyxl's quick reader shows neither."""
    with page._get_source() as source:
        xml = source.read()
    ends = {cell[2]: cell[1] for cell in _FAR_CELL.finditer(xml)}
    if (
        cells := sum(openpyxl.utils.column_index_from_string(column.decode()) for column in ends.values())
    ) > _MOST_CELLS:
        raise InputError(
            f"{name} spans {cells:,} cells; the limit is {_MOST_CELLS:,}. Delete the columns to the right of the table,"
            " or save it as CSV."
        )
    merged = [(cells.decode(), int(first), int(last)) for cells, first, last in _MERGED.findall(xml)]
    return list(map(int, _HIDDEN_ROW.findall(xml))), merged


def _filled(row: list[Any]) -> list[int]:
    return [j for j, value in enumerate(row) if value is not None]


def _open(content: bytes, *, values: bool) -> Any:
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs save a size that leaves rows out.
    return book


def _is_filled(row: tuple[object, ...]) -> bool:
    return any(value is not None for value in row)


def _cells(page: Any) -> tuple[list[list[Any]], dict[int, set[str]], dict[int, list[int]]]:
    """The values; the currencies or % that each column's number formats show; and by row, the cells with no value."""
    rows, signs, hollow = [], defaultdict(set), defaultdict(list)
    for i, cells in enumerate(page.rows):
        rows.append(row := [cell.value for cell in cells])
        for j, cell in enumerate(cells):
            if type(row[j]) in (int, float) and (shown := cell.number_format or "General") != "General":
                if type(row[j]) is int and row[j] >= 0 and re.fullmatch("00+", shown):
                    row[j] = str(row[j]).zfill(len(shown))  # An id or postcode that is shown with leading zeros.
                elif "%" in re.sub(r'"[^"]*"|\\.', "", shown):
                    signs[j].add("%")
                elif sign := _FORMAT_SIGN.search(shown):
                    signs[j].add(currency_code(sign[sign.lastindex or 0]))
            elif row[j] is None and cell is not openpyxl.cell.read_only.EMPTY_CELL and cell.data_type == "n":
                hollow[i].append(j)
    return rows, signs, hollow


def _column(values: list[Any]) -> pa.Array:
    kinds = {type(value) for value in values if value is not None}
    exact = not any(type(value) is int and abs(value) > 2**53 for value in values)
    if exact and kinds and (kinds <= {int, float} or kinds in ({bool}, {datetime.datetime})):
        return pa.array(values)
    return pa.array([None if value is None else str(value) for value in values], pa.string())
