"""A table or view of a PostgreSQL database, with its PostGIS geometry."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyproj import CRS
from pyproj.exceptions import CRSError

from perilmap.geo.base import Database, InputError, Notes, library, listed, quoted

from .columns import choose_layer, named
from .table import Table
from .typed_formats import MOST_ROWS, check_size, table_of

driver, dbapi = library("adbc_driver_postgresql.dbapi"), library("adbc_driver_manager.dbapi")

_COLUMNS = """
    SELECT n.nspname::text, c.relname::text, a.attname::text, t.typname::text,
        EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisprimary AND a.attnum = ANY (i.indkey))
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON a.attrelid = c.oid
        JOIN pg_type t ON t.oid = a.atttypid
    WHERE c.relkind IN ('r', 'v', 'm', 'p', 'f') AND a.attnum > 0 AND NOT a.attisdropped
        AND n.nspname !~ '^(pg_|information_schema$)' AND has_table_privilege(c.oid, 'SELECT')
        AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.objid = c.oid AND d.deptype = 'e')
    ORDER BY 1, 2, a.attnum
"""
_AS_THEY_ARE = (
    "bool",
    "int2",
    "int4",
    "int8",
    "float4",
    "float8",
    "text",
    "varchar",
    "date",
    "timestamp",
    "timestamptz",
)
_SHAPES = ("geometry", "geography")
Columns = list[tuple[str, str, bool]]  # Each one's name and type, and whether it is in the primary key.


def read_database(source: Database, layer: str | None, notes: Notes) -> Table:
    """Only names that the database itself lists go into a query, and the session cannot write."""
    try:
        with driver.connect(source.connection()) as connection, connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            cursor.execute(_COLUMNS)
            tables: dict[tuple[str, str], Columns] = {}
            for schema, table, *column in cursor.fetchall():
                tables.setdefault((schema, table), []).append(tuple(column))
            chosen = _chosen(list(tables), layer or source.table, source.name, notes)
            return _read(cursor, chosen, tables[chosen], notes)
    except (dbapi.Error, OSError, pa.ArrowException) as error:
        cause = " ".join(source.without_password(str(error)).split()).rstrip(".")
        raise InputError(
            f"{source} cannot be read ({cause}). Check the address, and the password in PGPASSWORD."
        ) from None


def _chosen(tables: list[tuple[str, str]], wanted: str | None, database: str, notes: Notes) -> tuple[str, str]:
    whole = list(map(".".join, tables))
    if wanted and wanted not in whole and len(found := [one for one in tables if named([one[1]], wanted)]) == 1:
        return found[0]
    return tables[whole.index(choose_layer(whole, wanted, database, "table", notes))]


def _read(cursor: Any, table: tuple[str, str], columns: Columns, notes: Notes) -> Table:
    name, shapes = ".".join(table), [column for column, kind, _ in columns if kind in _SHAPES]
    if len(shapes) > 1:
        raise InputError(f"{name} has several geometries: {listed(shapes)}. Read a view that has one.")
    plain = [(column, kind) for column, kind, _ in columns if kind not in _SHAPES]
    casts = {"numeric": "::text", "money": "::numeric::text", **dict.fromkeys(_AS_THEY_ARE, "")}
    fields = [f"{_identifier(column)}{casts.get(kind, '::text')}" for column, kind in plain]
    for shape in (f"{_identifier(column)}::geometry" for column in shapes):
        fields += [
            f"ST_AsBinary(CASE WHEN ST_HasArc({shape}) THEN ST_CurveToLine({shape}) ELSE {shape} END)",
            f"ST_SRID({shape})",
        ]
    place = ".".join(map(_identifier, table))
    order = ", ".join(f"{place}.{_identifier(column)}" for column, _, is_key in columns if is_key)
    listing = ", ".join(f"{field} AS c{number}" for number, field in enumerate(fields))
    cursor.execute(f"SELECT {listing} FROM {place} {'ORDER BY ' + order if order else ''} LIMIT {MOST_ROWS + 1}")
    data = cursor.fetch_arrow_table()
    check_size(len(data), name)
    cells = [
        _exact(one) if kind in ("numeric", "money") else one
        for one, (_, kind) in zip(data.columns, plain, strict=False)
    ]
    found = pa.table(cells + data.columns[len(plain) : len(plain) + len(shapes)], [*(one for one, _ in plain), *shapes])
    if not shapes:
        return table_of(name, found, None, None, notes)
    return table_of(
        name, found, len(plain), _crs(cursor, pc.unique(data.columns[-1]).drop_null().to_pylist(), name), notes
    )


def _exact(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Decimals as numbers, but for long whole ones, which are ids."""
    return cells if pc.any(pc.match_substring_regex(cells, r"^\d{16,}$")).as_py() else cells.cast(pa.float64())


def _crs(cursor: Any, codes: list[int], name: str) -> CRS | None:
    if len(codes) > 1:
        raise InputError(f"{name} mixes the SRIDs {listed(sorted(codes))}. Read a view that transforms them to one.")
    if not codes or not codes[0]:
        return None
    cursor.execute(
        "SELECT auth_name || ':' || auth_srid, srtext::text, proj4text::text FROM spatial_ref_sys"
        f" WHERE srid = {int(codes[0])}"
    )
    for definition in cursor.fetchone() or ():
        try:
            return CRS.from_user_input(definition)
        except CRSError:
            continue
    raise InputError(f"{name} has the SRID {quoted(codes[0])}, which is no known CRS. Add it to spatial_ref_sys.")


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
