"""Parquet and GeoParquet: one file, or a folder of parts, read whole or a part at a time."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyproj import CRS

from perilmap.geo.base import InputError, Notes, library, listed

from .table import Table
from .typed_formats import check_size, table_of

geopandas = library("geopandas")
_ROWS_IN_PART, _ENDINGS = 1 << 20, (".parquet", ".parq", ".pq", ".geoparquet")


class Part(NamedTuple):
    """Some row groups of the file `name` in `folder`. So many rows come `before` them, and before that file's.

    `filled` names the columns of text that have a value in any part of the folder.
    """

    folder: str
    name: str
    groups: tuple[int, ...]
    rows: int
    before: int
    before_file: int
    schema: pa.Schema
    filled: frozenset[str]


def _files_in(folder: Path) -> Iterator[Path]:
    """Dask's and Spark's own records start with a dot or an underscore."""
    for file in folder.rglob("[!._]*") if folder.is_dir() else ():
        if file.is_file() and not any(name[0] in "._" for name in file.relative_to(folder).parts):
            yield file


def is_parquet_folder(path: Path) -> bool:
    first = next(files := _files_in(path), None)
    return first is not None and all(file.suffix.lower() in _ENDINGS for file in chain([first], files))


def not_of_parts(folder: Path) -> InputError:
    files = list(islice(_files_in(folder), 10_000))
    others = [file.relative_to(folder).as_posix() for file in files if file.suffix.lower() not in _ENDINGS]
    if len(others) == len(files):
        return InputError(f"{folder} is a folder. Name the file in it.")
    return InputError(
        f"{folder} holds Parquet parts, but also {listed(sorted(others))}. End each part's name in .parquet and move"
        " other files out, or name one file."
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{name} cannot be read as Parquet, and may be cut short ({error}). Copy or export it again."
        ) from None


def parquet_parts(folder: Path) -> list[Part]:
    """In the order of their files' names, 2 before 10. All must be of one table, though some may be wider."""
    about, filled = {}, frozenset[str]()
    for name in sorted((file.relative_to(folder).as_posix() for file in _files_in(folder)), key=_by_number):
        with _reading(f"{folder.name}/{name}"), pq.ParquetFile(folder / name) as file:
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            about[name] = file.schema_arrow, sizes
            filled |= {*_filled(file.metadata, filled), *(key for key, text in _named_by_folders(name).items() if text)}
    schema, parts, before = _one_schema(folder, {name: one[0] for name, one in about.items()}), list[Part](), 0
    for name, (_, sizes) in about.items():
        start, before_file = 0, before
        for stop in range(1, len(sizes) + 1):
            if stop == len(sizes) or sum(sizes[start : stop + 1]) > _ROWS_IN_PART:
                rows = sum(sizes[start:stop])
                parts.append(
                    Part(str(folder), name, tuple(range(start, stop)), rows, before, before_file, schema, filled)
                )
                start, before = stop, before + rows
    if not before:
        raise InputError(f"{folder.name} is empty: it has no rows of data. Export it again, and check any filter.")
    return [part for part in parts if part.rows]


def _by_number(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(30), name), name


def _filled(about: pq.FileMetaData, known: frozenset[str]) -> Iterator[str]:
    """The columns of text that the file's statistics do not show to be blank."""
    for number, column in enumerate(about.schema.column(i) for i in range(about.num_columns)):
        if column.physical_type == "BYTE_ARRAY" and column.path not in known:
            groups = (about.row_group(i).column(number) for i in range(about.num_row_groups))
            told = (group.statistics for group in groups if group.num_values)
            if any(one is None or (one.num_values and not (one.has_min_max and not one.max_raw)) for one in told):
                yield column.path


def _one_schema(folder: Path, schemas: dict[str, pa.Schema]) -> pa.Schema:
    (first, whole), *_ = schemas.items()
    for name, schema in schemas.items():
        differs = f"{folder.name}: {name} has other columns or another CRS than {first}"
        remedy = "Keep only the parts of one table in the folder."
        if odd := sorted(set(schema.names) ^ set(whole.names)):
            raise InputError(f"{differs}: only one has {listed(odd)}. {remedy}")
        if (geo := _geometry_of(schema)) != (usual := _geometry_of(schemas[first])):
            said = [one[2].name if one and one[2] else "none" for one in (geo, usual)]
            raise InputError(f"{differs}: its CRS is {said[0]}, and that one's {said[1]}. {remedy}")
        try:
            whole = pa.unify_schemas([whole, schema], promote_options="permissive")
        except pa.ArrowException as error:
            raise InputError(f"{differs}: {error}. {remedy}") from None
    for key in dict.fromkeys(key for name in schemas for key in _named_by_folders(name) if key not in whole.names):
        whole = whole.append(pa.field(key, pa.string()))
    return whole.with_metadata({key: text for key, text in (whole.metadata or {}).items() if key == b"geo"})


def _named_by_folders(name: str) -> dict[str, str | None]:
    """
    >>> _named_by_folders("country=NL/a%20b=007/part.parquet")
    {'country': 'NL', 'a b': '007'}
    """
    pairs = (map(unquote, folder.split("=", 1)) for folder in name.split("/")[:-1] if "=" in folder)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def _geometry_of(schema: pa.Schema) -> tuple[str, str, CRS | None] | None:
    """Its column, encoding and CRS."""
    if b"geo" not in (schema.metadata or {}):
        return None
    geo = json.loads(schema.metadata[b"geo"])
    column = geo["columns"][geo["primary_column"]]
    crs = column.get("crs", "OGC:CRS84")  # GeoParquet: absent means degrees, null means unknown.
    return geo["primary_column"], column["encoding"].upper(), CRS.from_user_input(crs) if crs else None


def _data_of(part: Part, *, threads: bool) -> pa.Table:
    path, named = Path(part.folder, part.name), _named_by_folders(part.name)
    with _reading(f"{Path(part.folder).name}/{part.name}"), pq.ParquetFile(path) as file:
        data = file.read_row_groups(part.groups, use_threads=threads)
        columns = [
            data[field.name].cast(field.type, safe=False)
            if field.name in data.column_names
            else pa.repeat(pa.scalar(named.get(field.name), pa.string()), len(data))
            for field in part.schema
        ]
    return _with_wkb(
        pa.table(columns, part.schema.names, metadata=part.schema.metadata), path, part.before - part.before_file
    )


def _with_wkb(data: pa.Table, path: Path, start: int = 0) -> pa.Table:
    if (geo := _geometry_of(data.schema)) is None or geo[1] == "WKB":
        return data
    shapes = geopandas.read_parquet(path, columns=[geo[0]]).geometry.iloc[start : start + len(data)].to_wkb()
    return data.set_column(data.column_names.index(geo[0]), geo[0], pa.array(shapes.to_numpy(), pa.binary()))


def _as_table(name: str, data: pa.Table, notes: Notes, parts: Sequence[Part] = ()) -> Table:
    geo: Any = _geometry_of(data.schema)
    table = table_of(name, data, geo and data.column_names.index(geo[0]), geo and geo[2], notes)
    return replace(table, files=tuple({part.name: part.before_file for part in parts}.items()))


def read_part(part: Part, notes: Notes) -> Table:
    """Its rows are numbered as in the whole table."""
    table = _as_table(Path(part.folder).name, _data_of(part, threads=False), notes, [part])
    return replace(table, rows=table.rows + part.before, is_part=True, filled=part.filled)


def read_parquet(path: Path, notes: Notes) -> Table:
    if path.is_dir():
        if not is_parquet_folder(path):
            raise not_of_parts(path)
        parts = parquet_parts(path)
        check_size(sum(part.rows for part in parts), path.name)
        return _as_table(path.name, pa.concat_tables(_data_of(part, threads=True) for part in parts), notes, parts)
    with _reading(path.name), pq.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, path.name)
        data = file.read()
    return _as_table(path.name, _with_wkb(data, path), notes)
