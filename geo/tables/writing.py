"""Tables on their way out: a user's columns beside ours, as Parquet or as CSV that a spreadsheet opens safely."""

import codecs
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from perilmap.geo.base import Notes, map_blocks, quoted

from .numbers import like_thousands, matches
from .table import as_text, is_number, is_text

_WHOLE = r"^(0|-?[1-9]\d{0,14})?$"
_DECIMAL = r"^(-?(0|[1-9]\d{0,14})(\.\d+)?)?$"
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_SIGNED_NUMBER = r"^[+-]\d[\d.,]*$"


def write_table(path: Path, data: pa.Table) -> None:
    """CSV or Parquet, by the ending."""
    path.unlink(missing_ok=True)
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(data, path, use_dictionary=repeating_columns(data))
    else:
        _append_csv(path, data)


def repeating_columns(data: pa.Table) -> list[str]:
    """Those that Parquet's dictionaries suit. Trying one on any other is slow."""
    plain = [name for name in data.column_names if is_text(data[name]) or is_number(data[name])]
    return [name for name in plain if len(data[name][:999].unique()) < 500]


@contextmanager
def growing_table(path: Path) -> Iterator[Callable[[pa.Table], None]]:
    """A function that adds rows to a CSV or Parquet file, for a table too long to hold."""
    with ExitStack() as stack:
        writers: list[pyarrow.parquet.ParquetWriter] = []

        def add(data: pa.Table) -> None:
            if path.suffix == ".csv":
                _append_csv(path, data)
            elif len(data):
                if not writers:
                    writer = pyarrow.parquet.ParquetWriter(path, data.schema, use_dictionary=False)
                    writers.append(stack.enter_context(writer))
                writers[0].write_table(data)
            elif not writers:
                write_table(path, data)

        yield add


def _append_csv(path: Path, data: pa.Table) -> None:
    """UTF-8 with the mark that Excel needs. Text that would run as a formula gets an apostrophe before it."""
    columns, is_new = [_spelled(cells) for cells in data.columns], not path.exists()
    names = _defused(pa.chunked_array([data.column_names], pa.string())).to_pylist()
    with path.open("ab") as file:
        file.write(codecs.BOM_UTF8 * is_new)
        pyarrow.csv.write_csv(pa.table(columns, names=names), file, pyarrow.csv.WriteOptions(include_header=is_new))


def _spelled(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return cells if is_number(cells) else _defused(as_text(cells))


def _defused(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.any(like_formulas := pc.match_substring_regex(cells, _FORMULA)).as_py():
        return cells
    risky = pc.and_not(like_formulas, pc.match_substring_regex(cells, _SIGNED_NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(cells, 0, 0, "'"), cells)


def undefused(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Names as they were before one of our own CSV files kept them from running."""
    return pc.replace_substring_regex(cells, r"^'(\s*[=+\-@])", r"\1")


def typed(data: pa.Table, keep_text: Collection[str] = ()) -> pa.Table:
    """Text columns become numbers where that loses nothing: 007, 250.000 and 18-digit codes stay text."""
    names = [name for name in data.column_names if name not in keep_text and is_text(data[name])]
    cells = [data[name] for name in names]
    for name, numbers in zip(
        names, map_blocks(_as_numbers, cells) if len(data) > 50_000 else map(_as_numbers, cells), strict=True
    ):
        data = data.set_column(data.column_names.index(name), name, numbers)
    return data


def _as_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    blank = pc.equal(cells, "")
    for pattern, kind in () if pc.all(blank, min_count=0).as_py() else ((_WHOLE, pa.int64()), (_DECIMAL, pa.float64())):
        if _all_match(cells, pattern) and not (kind == pa.float64() and _in_doubt(cells)):
            return (pc.if_else(blank, None, cells) if pc.any(blank).as_py() else cells).cast(kind)
    return cells


def _in_doubt(cells: pa.ChunkedArray) -> bool:
    for some in (cells[:100], cells):
        if not like_thousands(dotted := some.filter(pc.match_substring(some, "."))).all():
            return False
    return bool(len(dotted))


def _all_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(matches(as_text(cells[:100]), pattern).all() and matches(as_text(cells), pattern).all())


def free_names(names: Iterable[str], taken: Iterable[str], where: str, notes: Notes) -> list[str]:
    """Names that differ, in any letter case, from each other and from those taken. Changes are reported."""
    names = list(names)
    used, wanted, chosen = {name.casefold() for name in taken}, {name.casefold() for name in names}, []
    for name in names:
        new, number = name, 1
        while new.casefold() in used or (new != name and new.casefold() in wanted):
            number += 1
            new = f"{name}_{number}"
        if new != name:
            notes.remark(f"Column {quoted(name)} is called {quoted(new)} in {where}, where its name is taken.")
        used.add(new.casefold())
        chosen.append(new)
    return chosen


def joined(ours: Mapping[str, Any], theirs: pa.Table, where: str, notes: Notes) -> pa.Table:
    """Our columns under their own names, then the user's."""
    names = [*ours, *free_names(theirs.column_names, ours, where, notes)]
    return pa.table([*ours.values(), *theirs.columns], names=names)
