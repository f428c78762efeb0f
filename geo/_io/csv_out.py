"""CSV that a spreadsheet opens safely."""

import codecs
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .table import as_text, is_number

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_SIGNED_NUMBER = r"^[+-]\d[\d.,]*$"


def write_csv(path: Path, data: pa.Table) -> None:
    """UTF-8 with the mark that Excel needs. Text that would run as a formula gets an apostrophe before it."""
    path.unlink(missing_ok=True)
    append_csv(path, data)


def append_csv(path: Path, data: pa.Table) -> None:
    """A new file gets the header."""
    columns, is_new = [_spelled(cells) for cells in data.columns], not path.exists()
    names = _defused(pa.chunked_array([data.column_names], pa.string())).to_pylist()
    with path.open("ab") as file:
        file.write(codecs.BOM_UTF8 * is_new)
        pyarrow.csv.write_csv(pa.table(columns, names=names), file, pyarrow.csv.WriteOptions(include_header=is_new))


def _spelled(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return cells if is_number(cells) else _defused(as_text(cells))


def _defused(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    risky = pc.and_not(pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _SIGNED_NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(cells, 0, 0, "'"), cells)


def undefused(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Names as they were before one of our own CSV files kept them from running."""
    return pc.replace_substring_regex(cells, r"^'(\s*[=+\-@])", r"\1")
