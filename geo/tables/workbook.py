"""One sheet of a workbook."""

import datetime
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa

from perilmap.geo.base import InputError, Notes, counted, library, listed, own_warnings, quoted

from .archives import check_unpacked
from .columns import choose_layer
from .header import SAMPLE_ROWS, choose_header, column_names, find_header, looks_numeric, titles_above
from .numbers import CURRENCY_CODES, currency_code
from .table import Table

openpyxl, xlrd, calamine = library("openpyxl"), library("xlrd"), library("python_calamine")
Suits = Callable[[Sequence[str]], bool]  # Whether a sheet with these column names is the one that is needed.
_MOST_CELLS, _NEAR_COLUMNS = 100_000_000, 100
_FAR_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{2,3})(\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row r="(\d+)"[^>]* hidden="(?:1|true)"')
_ODS_ERROR = re.compile(rb' office:string-value=""(?=[^>]*value-type="error")| calcext:value-type="error"')
_ODS_CURRENCY = re.compile(rb'office:currency="([A-Z]{3})"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+(\d+):[A-Z]+(\d+))"')
_FORMAT_SIGN = re.compile(rf'\[\$([^\]-]+)|(?<!\[)([€£¥₹$])|" ?({"|".join(CURRENCY_CODES)}) ?"')


def read_workbook(
    content: bytes, name: str, sheet: str | None, header_row: int | None, notes: Notes, suits: Suits | None
) -> Table:
    """Formulas give the value that was last saved with them. One with none gives its own text, never a blank."""
    with _readable(name):
        _unzipped(content, name).close()
        book = _open(content, values=True)
        pages = [page for page in book.worksheets if any(map(_is_filled, page.values))]
        used = {page.title: page.values for page in pages if sheet or page.sheet_state == "visible"}
        sheet = _chosen(used, sheet, suits, name, header_row, notes)
        hidden, merged = _layout(book[sheet], name)
        rows, signs, hollow = _cells(book[sheet].rows)
        if hollow:
            for i, formulas in enumerate(_open(content, values=False)[sheet].values):
                for j in hollow.get(i, ()):
                    rows[i][j] = getattr(formulas[j], "text", formulas[j])
    return _as_table(rows, signs, hidden, merged, name, header_row, notes)


def read_xls(
    content: bytes, name: str, sheet: str | None, header_row: int | None, notes: Notes, suits: Suits | None
) -> Table:
    """Excel's format before 2007. Calamine would give a blank for a cell with an error, which could pass for zero."""
    with _readable(name):
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        pages = {page.name: page for page in book.sheets() if sheet or not page.visibility}
        found = {title: _cells([_old_cell(book, one) for one in row] for row in page) for title, page in pages.items()}
        used = {title: rows for title, (rows, _, _) in found.items() if any(map(_filled, rows))}
        page = pages[sheet := _chosen(used, sheet, suits, name, header_row, notes)]
    hidden = [row + 1 for row, about in sorted(page.rowinfo_map.items()) if about.hidden]
    merged = [(xlrd.cellname(top, left), top + 1, bottom) for top, bottom, left, _ in page.merged_cells]
    return _as_table(*found[sheet][:2], hidden, merged, name, header_row, notes)


def _old_cell(book: Any, cell: Any) -> SimpleNamespace:
    """As openpyxl gives one."""
    value = None if cell.value == "" else _whole(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        value = xlrd.error_text_from_code[cell.value]
    elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
        value = bool(cell.value)
    elif cell.ctype == xlrd.XL_CELL_DATE:
        value = xlrd.xldate_as_datetime(cell.value, book.datemode)
    shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return SimpleNamespace(value=value, number_format=shown and shown.format_str, data_type="")


def read_ods(
    content: bytes, name: str, sheet: str | None, header_row: int | None, notes: Notes, suits: Suits | None
) -> Table:
    """The values, and not their formats."""
    with _readable(name):
        with _unzipped(content, name) as given, zipfile.ZipFile(marked := io.BytesIO(), "w") as copy:
            for part in ("mimetype", "META-INF/manifest.xml", "content.xml"):  # Unmarked, an error is read as its text.
                copy.writestr(part, _ODS_ERROR.sub(b"", given.read(part)))
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(marked.getvalue()))
        shown = [one.name for one in book.sheets_metadata if sheet or one.visible == calamine.SheetVisibleEnum.Visible]
        cells = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in shown}
        used = {
            title: [[None if cell == "" else _whole(cell) for cell in row] for row in rows]
            for title, rows in cells.items()
            if rows
        }
        rows = used[_chosen(used, sheet, suits, name, header_row, notes)]
    signs = sorted({code.decode() for code in _ODS_CURRENCY.findall(marked.getvalue())})
    if len(signs) > 1:
        notes.warn(f"{name} has cells in {listed(signs)}, but its formats are not read. Save it as XLSX.")
    return _as_table(rows, {}, [], [], name, header_row, notes)


def _whole(value: object) -> object:
    return int(value) if type(value) is float and value.is_integer() else value


def _unzipped(content: bytes, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(part.file_size for part in archive.infolist()), len(content), name)
    return archive


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        with own_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in many ways inside its library.
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Remove any password and save it again as XLSX."
        ) from None


def _top(rows: Iterable[Sequence[Any]], header_row: int | None) -> list[list[str]]:
    return [
        ["" if cell is None else str(cell) for cell in row] for row in islice(rows, SAMPLE_ROWS + (header_row or 0))
    ]


def _chosen(
    sheets: Mapping[str, Iterable[Sequence[Any]]],
    wanted: str | None,
    suits: Suits | None,
    name: str,
    header_row: int | None,
    notes: Notes,
) -> str:
    """The sheet that is wanted, or else the only one that suits."""
    if wanted is None and suits and len(sheets) > 1:
        tables = {}
        for title, rows in sheets.items():
            top = _top(rows, header_row)
            header = find_header(top) if header_row is None else header_row - 1
            if header is not None and any(re.search(r"\d", cell) for row in top[header + 1 :] for cell in row):
                tables[title] = suits(top[header]), sum(any(map(looks_numeric, row)) for row in top[header + 1 :])
        fitting = [title for title, (fits, _) in tables.items() if fits]
        if len(fitting := [title for title in fitting if tables[title][1]] or fitting) == 1:
            wanted = fitting[0]
            if others := [title for title in tables if title != wanted and tables[title][1] > 2]:
                notes.warn(
                    f"{name}: only the sheet {quoted(wanted)} has the columns that are needed, and the numbers in"
                    f" {listed(others, 5)} are not read. Confirm that with `layer`."
                )
    return choose_layer(list(sheets), wanted, name, "sheet", notes)


def _as_table(
    rows: list[list[Any]],
    signs: Mapping[int, set[str]],
    hidden: list[int],
    merged: list[tuple[str, int, int]],
    name: str,
    header_row: int | None,
    notes: Notes,
) -> Table:
    top = _top(rows, header_row)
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


def _cells(page: Iterable[Sequence[Any]]) -> tuple[list[list[Any]], dict[int, set[str]], dict[int, list[int]]]:
    """The values; the currencies or % that each column's number formats show; and by row, the cells with no value."""
    rows, signs, hollow = [], defaultdict(set), defaultdict(list)
    for i, cells in enumerate(page):
        rows.append(row := [cell.value for cell in cells])
        for j, cell in enumerate(cells):
            if type(row[j]) in (int, float) and (shown := cell.number_format or "General") != "General":
                if type(row[j]) is int and row[j] >= 0 and re.fullmatch("00+", shown):
                    row[j] = str(row[j]).zfill(len(shown))  # An id or postcode that is shown with leading zeros.
                elif "%" in re.sub(r'"[^"]*"|\\.', "", shown):
                    signs[j].add("%")
                elif sign := _FORMAT_SIGN.search(shown):
                    signs[j].add(currency_code(sign[sign.lastindex or 0]))
            elif row[j] is None and cell.data_type == "n" and cell is not openpyxl.cell.read_only.EMPTY_CELL:
                hollow[i].append(j)
    return rows, signs, hollow


def _column(values: list[Any]) -> pa.Array:
    kinds = {type(value) for value in values if value is not None}
    exact = not any(type(value) is int and abs(value) > 2**53 for value in values)
    if exact and kinds and (kinds <= {int, float} or kinds in ({bool}, {datetime.datetime})):
        return pa.array(values)
    return pa.array([None if value is None else str(value) for value in values], pa.string())
