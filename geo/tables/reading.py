"""The one door through which every table comes in."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from perilmap.geo.base import Database, InMemory, InputError, Notes, counted, existing, files_behind, gdal_path, quoted

from .archives import read_bytes, zip_member, zip_names
from .columns import plain_name
from .decoding import as_utf8
from .delimited import read_delimited
from .in_memory import table_in_memory
from .parquet import is_parquet_folder, not_of_parts, read_parquet
from .postgis import read_database
from .table import Decimal, Table
from .typed_formats import read_gdal, read_geojson, read_kml
from .unit_rows import with_units_in_names
from .workbook import Suits, read_ods, read_workbook, read_xls


def load_table(
    path: str | Path | InMemory,
    notes: Notes,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Decimal | None = None,
    header_row: int | None = None,
    suits: Suits | None = None,
) -> Table:
    """Read any supported format, or a frame in memory. The table has at least one row.

    Of a workbook's sheets, the one is read that holds numbers under names which `suits` accepts.
    """
    path = path if isinstance(path, InMemory) else Database.named_by(path) or existing(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'`decimal` is {quoted(decimal)}. Give "." or ",".')
    try:
        if isinstance(path, Database):
            table = read_database(path, layer, notes)
        elif isinstance(path, InMemory):
            table = table_in_memory(path, notes)
            table = _tidy(table) if table.geometry is None else table
        else:
            table = _by_format(path, notes, layer, encoding, delimiter, header_row, suits)
    except MemoryError:
        raise InputError(
            f"{path.name} does not fit in this machine's memory. Remove the columns that are not needed, or split it."
        ) from None
    if not len(table):
        raise InputError(f"{path.name} is empty: it has no rows of data. Export it again, and check any filter.")
    return replace(table, decimal=decimal)


def _by_format(
    path: Path,
    notes: Notes,
    layer: str | None,
    encoding: str | None,
    delimiter: str | None,
    header_row: int | None,
    suits: Suits | None,
) -> Table:
    name, ending = path.name, path.suffix.lower()
    member = zip_member(path, layer, notes) if ending == ".zip" else None
    ending = Path((member or name).lower().removesuffix(".gz")).suffix
    inner = None if member and layer and plain_name(layer) == plain_name(Path(member).stem) else layer
    if ending in (".parquet", ".geoparquet", ".pq") or is_parquet_folder(path):
        table = read_parquet(path, notes)
    elif ending in (".geojson", ".json"):
        table = read_geojson(as_utf8(read_bytes(path, member), name, encoding, notes), name, notes)
    elif ending in (".gpkg", ".shp", ".fgb", ".gdb", ".dbf"):
        dbf = _dbf_of(path, member) if ending in (".shp", ".dbf") else None
        with gdal_path(path) as plain:
            source = f"/vsizip/{plain.as_posix()}/{member}" if member else str(plain)
            table = read_gdal(source, name, None if dbf else inner, encoding, notes, dbf=dbf)
    elif ending in (".kml", ".kmz"):
        if (
            path.suffix.lower() == ".kmz"
            and len(parts := [one for one in zip_names(path) if one.lower().endswith(".kml")]) == 1
        ):
            member = parts[0]  # Opened as a KMZ, it would lose the fields of a schema.
        with gdal_path(path) as plain:
            table = read_kml(f"/vsizip/{plain.as_posix()}/{member}" if member else str(plain), name, inner, notes)
    elif ending in (".xlsx", ".xlsm", ".xls", ".ods") and (
        read := _workbook_reader(content := read_bytes(path, member), ending)
    ):
        table = _tidy(read(content, name, inner, header_row, notes, suits))
    elif path.is_dir():
        raise not_of_parts(path)
    else:
        if inner is not None and not member:
            notes.warn(f"{name} is a text file and has no layers: `layer` {quoted(layer)} was not used.")
        content = as_utf8(read_bytes(path, member), name, encoding, notes)
        table = _tidy(read_delimited(content, name, delimiter, header_row, notes))
    return table


def _workbook_reader(content: bytes, ending: str) -> Callable[..., Table] | None:
    """Many systems export XLSX, or plain text, under the ending .xls."""
    if ending == ".xls" and not content.startswith(b"PK"):
        return read_xls if content.startswith((b"\xd0\xcf\x11\xe0", b"\x09")) and b"\0" in content else None
    return read_ods if ending == ".ods" else read_workbook


def _dbf_of(path: Path, member: str | None) -> bytes | None:
    if member is None:
        return next((read_bytes(part) for part in files_behind(path)[0] if part.suffix.lower() == ".dbf"), None)
    wanted = member[:-4].lower() + ".dbf"
    return next((read_bytes(path, part) for part in zip_names(path) if part.lower() == wanted), None)


def _tidy(table: Table) -> Table:
    """A sheet without its blank rows, repeats of its header, and columns with neither name nor content."""
    blank, header = np.ones(len(table), bool), np.ones(len(table), bool)
    unnamed = {name for name in table.columns if re.fullmatch(r"column_\d+", name)}
    for column in table.columns:
        if blank.any():
            blank &= table.blank(column)
        if header.any() and column not in unnamed:
            header &= np.asarray(pc.equal(table.text(column), column), dtype=bool)
    header &= len(table.columns) - len(unnamed) > 1
    if header.any():
        table.notes.remark(f"{table.name}: skipped {counted(int(header.sum()), 'repeat')} of the header row.")
    table = table.keep(~(blank | header))
    table = replace(table, data=table.data.drop_columns([name for name in unnamed if table.blank(name).all()]))
    return with_units_in_names(table)
