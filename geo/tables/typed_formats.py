"""Formats whose columns have types: Parquet, and what GDAL reads, checked where it would lose a feature in silence."""

import json
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyproj import CRS

from perilmap.geo.base import InputError, Notes, existing, gdal_path, library, own_warnings

from .columns import choose_layer, named
from .header import column_names
from .table import Table

pyogrio = library("pyogrio")
MOST_ROWS = 100_000_000
_KML_DRAWING = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
_CURVES = range(8, 15)  # Geometry codes from CircularString to Surface.


def check_size(rows: int, name: str) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{name} has {rows:,} rows and would need about {rows * 300 / 1e9:,.0f} GB; the limit is"
            f" {MOST_ROWS:,} rows. Split it by region, or see docs/cluster.md on books in parts."
        )


def table_of(name: str, data: pa.Table, geometry_at: int | None, crs: CRS | None, notes: Notes) -> Table:
    rows, columns, names = np.arange(data.num_rows) + 1, list(map(_plain, data.columns)), data.column_names
    geometry = None
    if geometry_at is not None:
        geometry, _ = columns.pop(geometry_at), names.pop(geometry_at)
    data = pa.Table.from_arrays(columns, column_names(names, name, notes))
    try:
        data.validate(full=True)
    except pa.ArrowInvalid:
        raise InputError(f"{name} holds text that is not UTF-8. Name its code page with `encoding`.") from None
    return Table(name, data, rows, notes, geometry, crs)


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Categories, views and extension types as the ordinary type beneath."""
    if pa.types.is_dictionary(cells.type):
        return cells.cast(cells.type.value_type)
    if isinstance(cells.type, pa.BaseExtensionType):
        return cells.cast(cells.type.storage_type)
    if pa.types.is_float16(cells.type):
        return cells.cast(pa.float32())
    return cells.cast(pa.large_string()) if pa.types.is_string_view(cells.type) else cells


def read_geojson(content: bytes, name: str, notes: Notes) -> Table:
    """GDAL passes over a malformed feature in silence, and hides whole-number ids, so both are looked for here."""

    def skim(members: dict[str, Any]) -> object:
        return members["features"] if isinstance(members.get("features"), list) else members.get("id")

    try:
        ids = json.loads(content, object_hook=skim)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). Correct it, or export it again.") from None
    table = read_gdal(content, name, None, None, notes, DATE_AS_STRING="YES")
    if not isinstance(ids, list):
        return table
    if len(ids) != len(table):
        raise InputError(
            f'{name} lists {len(ids):,} features, but only {len(table):,} have "type": "Feature". Correct the others,'
            " or export it again."
        )
    if any(value is not None for value in ids) and not named(table.columns, "id"):
        cells = pa.array([None if value is None else str(value) for value in ids])
        return replace(table, data=pa.table([cells, *table.data.columns], ["id", *table.columns]))
    return table


def read_kml(source: str, name: str, folder: str | None, notes: Notes) -> Table:
    """The placemarks of every folder, or of the named one, without the fields that only say how to draw them."""
    folders: list[str | int | None] = [folder]
    if folder is None:
        with suppress(pyogrio.errors.DataSourceError):
            folders = [*range(len(names := pyogrio.list_layers(source)[:, 0]))] or folders
    parts = [read_gdal(source, name, one, None, notes) for one in folders]
    if len(filled := [i for i, part in enumerate(parts) if len(part)]) > 1:
        notes.remark(f"{name}: read the placemarks of {len(filled):,} folders (`layer` chooses one).")
        tables = [parts[i].data.append_column("kml_folder", pa.repeat(names[i], len(parts[i]))) for i in filled]
        try:
            data = pa.concat_tables(tables, promote_options="permissive")
        except pa.ArrowException:
            raise InputError(f"{name}: a field has other types in other folders. Choose one with `layer`.") from None
        shapes = pa.chunked_array([chunk for i in filled for chunk in cast(Any, parts[i].geometry).chunks])
        table = replace(parts[filled[0]], data=data, rows=np.arange(len(data)) + 1, geometry=shapes)
    else:
        table = parts[filled[0] if filled else 0]
    spare = [column for column in table.columns if column in _KML_DRAWING or table.blank(column).all()]
    table = replace(table, data=table.data.drop_columns(spare))
    if table.columns[:1] == ["id"]:  # The XML element's, which would rival the user's own.
        table = replace(table, data=table.data.rename_columns(["kml_id", *table.columns[1:]]))
    return table


def layers_in(path: Path) -> list[str]:
    """Those of a GeoPackage; none if it cannot be read."""
    with gdal_path(existing(path)) as plain, suppress(pyogrio.errors.DataSourceError):
        return list(pyogrio.list_layers(plain)[:, 0])
    return []


def read_gdal(
    source: str | bytes,
    name: str,
    layer: str | int | None,
    encoding: str | None,
    notes: Notes,
    *,
    dbf: bytes | None = None,
    **options: str,
) -> Table:
    """`source` is a path or a file's content. `dbf` is the content of a shapefile's attribute file."""
    try:
        with own_warnings(record=True, action="always") as complaints:
            layers = [found for found, _ in pyogrio.list_layers(source)]
            choices = [found for found in layers if found != "layer_styles"]
            # By number, since a layer read from bytes has no stable name.
            number = (
                layer if isinstance(layer, int) else layers.index(choose_layer(choices, layer, name, "layer", notes))
            )
            info = pyogrio.read_info(source, layer=number)
            check_size(info["features"], name)
            # A GeoPackage's key may be the user's own id column.
            keyed = info["driver"] == "GPKG" and bool(info["fid_column"])
            meta, data = pyogrio.read_arrow(
                source, layer=number, return_fids=keyed, encoding=encoding if dbf else None, **options
            )
            spatial = next((i for i, field in enumerate(data.schema) if b"wkb" in _extension(field)), None)
            crs = CRS.from_user_input(meta["crs"]) if meta["crs"] else None
            crs = None if crs is None or crs.name.lower().startswith("undefined") else crs
            table = table_of(name, data, spatial, crs, notes)
            if table.geometry is not None and _has_curves(table.geometry):
                straight = pyogrio.raw.read(source, layer=number, columns=[])[2]  # Only this route straightens them.
                table = replace(table, geometry=pa.chunked_array([pa.array(straight, pa.large_binary())]))
                notes.remark(f"{name}: curved edges were replaced by short straight ones.")
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        OSError,
        pa.ArrowException,
        UnicodeError,
    ) as error:
        parts = ", with its .shx and .dbf files" if name.lower().endswith((".shp", ".zip")) else ""
        cause = str(error).split(";")[0].rstrip(".")
        raise InputError(f"{name} cannot be read: {cause}. Copy or export it again{parts}.") from None
    for complaint in complaints:
        if issubclass(complaint.category, RuntimeWarning):
            notes.warn(f"{name}: {complaint.message}")
    expected = info["features"] if dbf is None else _records_in(dbf, info["features"], name)
    if expected > len(table):
        raise InputError(
            f"{name} should hold {expected:,} features, but only {len(table):,} can be read. Copy or export it again."
        )
    if keyed and info["fid_column"] == "fid" and np.array_equal(table.data["fid"], table.rows):
        return replace(table, data=table.data.drop_columns("fid"))
    return table


def _records_in(dbf: bytes, shapes: int, name: str) -> int:
    """The records that are not marked as deleted. There must be a record for each shape."""
    count, start, length = struct.unpack_from("<4xIHH", dbf.ljust(12, b"\0"))
    if count != shapes or not length or len(dbf) < start + count * length:
        raise InputError(
            f"{name} has {shapes:,} shapes, but its .dbf file is cut short or lists another number ({count:,}). Copy"
            " or export all its files again."
        )
    return int(count - dbf[start : start + count * length : length].count(b"*"))


def _has_curves(geometry: pa.ChunkedArray) -> bool:
    starts = pc.unique(pc.binary_slice(geometry, 0, 5)).drop_null().to_pylist()
    codes = [int.from_bytes(start[1:], "little" if start[0] else "big") for start in starts if start]
    return any((code & 0xFFFF) % 1000 in _CURVES for code in codes)


def _extension(field: pa.Field) -> bytes:
    registered = getattr(field.type, "extension_name", "").encode()
    return bytes(registered or (field.metadata or {}).get(b"ARROW:extension:name", b""))
