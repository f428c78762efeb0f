"""A step's summary and files as tables of text."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet

from perilmap.geo.base import counted
from perilmap.pipeline.results import amount, heading, words

_WHOLE_ROWS, _FIRST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _COUNTED_BYTES = 200, 15, 30, 300, 1 << 20
_MOST_TABLES = 60
_LABEL = re.compile(r"(?i)(^|[_ ])(id|year|row|seed|since|until|code|postcode|zip|fid)$|uid$")
# The csv module does not say whether a field was quoted, and refuses long ones.
_RECORD = re.compile(r'(?:"[^"]*+"|[^"\n]++)*+\n')
_FIELD = re.compile(r'((?:"[^"]*+")++|[^,\n]*+)[,\n]')


class Cell(NamedTuple):
    text: str
    is_number: bool = False


class Table(NamedTuple):
    """`cut` says what is left out."""

    title: str
    header: list[str]
    rows: list[list[Cell]]
    cut: str = ""


def is_label(column: str) -> bool:
    """Whether its whole numbers name things, and so take no thousands marks."""
    return bool(_LABEL.search(column))


def cell(value: Any, column: str = "") -> Cell:
    """
    >>> [cell(value).text for value in (1234567.891, 0.000123456789, 6.5471234, True, None, [1, 2.5])]
    ['1,234,567.89', '0.000123457', '6.547123', 'yes', '', '1; 2.5']
    >>> cell(2024, "year").text
    '2024'
    """
    if value is None or isinstance(value, bool):
        return Cell({None: "", True: "yes", False: "no"}[value])
    if isinstance(value, int):
        return Cell(str(value) if is_label(column) else f"{value:,}", True)
    if isinstance(value, float):
        if not math.isfinite(value):
            return Cell("" if math.isnan(value) else str(value), True)
        if value.is_integer() and abs(value) < 1e15:
            return cell(int(value), column)
        digits = f"{value:.6f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value:.6g}"
        return Cell(amount(value) if abs(value) >= 1000 else digits, True)
    if isinstance(value, Mapping):
        value = ", ".join(f"{key} = {cell(item, key).text}" for key, item in value.items() if item is not None)
    elif isinstance(value, list):
        value = "; ".join(cell(item, column).text for item in value)
    return Cell(text if len(text := str(value)) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…")


def summary_tables(figures: Mapping[str, Any], trail: tuple[str, ...] = ()) -> Iterator[Table]:
    """Single figures make a list, and like records a grid. Inner keys may be users' names, so are kept.

    >>> tables = summary_tables({"exact": {"aal": 1, "oep": {"10": 2, "50": 3}, "aep": {"10": 4, "50": 5}}})
    >>> [(table.title, table.header, len(table.rows)) for table in tables]
    [('Exact', [], 1), ('Exact', ['', 'oep', 'aep'], 2)]
    """
    single, nested, curves = [], list[Table](), dict[str, dict[str, Any]]()
    for key, value in figures.items():
        name = key if trail else heading(words(key))
        items = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
        records = bool(items) and all(isinstance(item, dict) for item in items)
        if _is_curve(value) and all(value.keys() == other.keys() for other in curves.values()):
            curves[name] = value
        elif records and _alike(items) and not any(map(_is_curve, items)):
            nested.append(_grid(" / ".join([*trail, name]), value))
        elif records or isinstance(value, dict):
            named = value if isinstance(value, dict) else {f"no. {i}": item for i, item in enumerate(value, 1)}
            nested += summary_tables(named, (*trail, name))
        elif value is not None and value != []:
            single.append([Cell(name), cell(value, key)])
    if single:
        yield _cut(" / ".join(trail), [], single, len(single))
    if curves:
        points = next(iter(curves.values()))
        yield _grid(" / ".join(trail), {at: {name: curve[at] for name, curve in curves.items()} for at in points})
    yield from nested[:_MOST_TABLES]
    if len(nested) > _MOST_TABLES:
        yield Table(
            " / ".join(trail), [], [], f"{counted(len(nested) - _MOST_TABLES, 'more table')}: see summary.json."
        )


def _is_curve(value: Any) -> bool:
    """Figures by return period or by level."""
    keyed = isinstance(value, dict) and bool(value) and all(key.replace(".", "", 1).isdigit() for key in value)
    return keyed and not any(isinstance(item, dict) for item in value.values())


def _alike(records: list[dict[str, Any]]) -> bool:
    flat = not any(isinstance(value, dict) for record in records for value in record.values())
    return flat and all(record.keys() & records[0].keys() for record in records)


def _grid(title: str, records: dict[str, dict[str, Any]] | list[dict[str, Any]]) -> Table:
    named = isinstance(records, dict)
    pairs = list(records.items()) if isinstance(records, dict) else [("", record) for record in records]
    columns = list(dict.fromkeys(key for _, record in pairs for key, value in record.items() if value is not None))
    rows = [[Cell(name)] * named + [cell(row.get(key), key) for key in columns] for name, row in pairs[:_WHOLE_ROWS]]
    return _cut(title, [""] * named + columns, rows, len(pairs))


def file_table(path: Path) -> Table:
    """The whole of a short CSV or Parquet file, or the start of a long one."""
    header, rows, count = _parquet_start(path) if path.suffix == ".parquet" else _csv_start(path)
    shown = [[cell(value, name) for name, value in zip(header[:_MOST_COLUMNS], row, strict=False)] for row in rows]
    return _cut(path.name, header, shown, count)


def _parquet_start(path: Path) -> tuple[list[str], list[list[Any]], int | None]:
    parts = sorted(path.glob("*.parquet")) if path.is_dir() else [path]
    with pyarrow.parquet.ParquetFile(parts[0]) as file:
        names = [field.name for field in file.schema_arrow if field.type != pyarrow.binary()]
        count = sum(pyarrow.parquet.read_metadata(part).num_rows for part in parts)
        first = itertools.islice(file.iter_batches(_WHOLE_ROWS, columns=names[:_MOST_COLUMNS]), 1)
        return names, [list(row.values()) for batch in first for row in batch.to_pylist()], count


def _csv_start(path: Path) -> tuple[list[str], list[list[Any]], int | None]:
    """Our files quote all text, so only what is bare is a number, and 007 stays 007."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        start, whole = file.read(_COUNTED_BYTES), not file.read(1)
    records, end = [], 0
    while found := _RECORD.match(start, end):
        records.append(found[0])
        end = found.end()
    header, *rows = [list(map(_parsed, _FIELD.findall(record))) for record in records[: _WHOLE_ROWS + 1]] or [[]]
    return list(map(str, header)), rows, len(records) - 1 if whole else None


def _parsed(field: str) -> str | float | None:
    if field.startswith('"'):
        return re.sub(r"^'(?=\s*[=+\-@])", "", field[1:-1].replace('""', '"'))  # The mark that defused a formula.
    return None if not field else int(field) if field.lstrip("-").isdigit() else float(field)


def _cut(title: str, header: list[str], rows: list[list[Cell]], count: int | None) -> Table:
    """`count` is the number of rows in all, if it is known."""
    said = []
    if count is None or count > _WHOLE_ROWS:
        rows = rows[:_FIRST_ROWS]
        said.append(f"first {len(rows)} rows" if count is None else f"first {len(rows)} of {count:,} rows")
    if len(header) > _MOST_COLUMNS:
        said.append(f"first {_MOST_COLUMNS} of {len(header):,} columns")
    rows = [row[:_MOST_COLUMNS] for row in rows]
    return Table(title, header[:_MOST_COLUMNS], rows, f"The {' and the '.join(said)}." if said else "")
