"""Filling an empty GeoPackage layer through SQLite itself, several times as fast as GDAL does it.

GDAL has made the table, its spatial index and its triggers. The rows go in many to a statement, and the index is packed
here and stored as the nodes of SQLite's R*Tree module, whose layout is part of SQLite's file format.
"""

import math
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from perilmap.geo.base import Floats, Ints, OutputError, beside, library, progress, spans
from perilmap.geo.places import Places

from .wkb import wkb_of

_manager, _sqlite = library("adbc_driver_manager"), library("adbc_driver_sqlite")
_BLOCK, _VALUES_IN_STATEMENT = 1 << 17, 480
_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])  # West, east, south, north.
Ask = Callable[..., Any]
Statement = tuple[str, pa.Table]


def fill_layer(path: Path, name: str, places: Places, data: pa.Table) -> None:
    """Every row must have a place. `data` has the layer's own columns, in its order."""
    try:
        with _sqlite.connect(str(path)) as database, _manager.AdbcConnection(database) as connection:

            def ask(query: str, values: pa.Table | None = None) -> Any:
                with _manager.AdbcStatement(connection) as statement:
                    statement.set_sql_query(query)
                    if values is not None:
                        statement.bind_stream(values.to_reader())
                    if not query.startswith("SELECT"):
                        return statement.execute_update()
                    return pa.RecordBatchReader.from_stream(statement.execute_query()[0]).read_all().to_pylist()

            _fill(ask, name, places, data)
    except _manager.Error as error:
        raise OutputError(f"{path.name} cannot be written ({error}). Check the free space on that disk.") from None


def _fill(ask: Ask, name: str, places: Places, data: pa.Table) -> None:
    named = pa.table({"name": [name]})
    for setting in ("PRAGMA journal_mode = OFF", "PRAGMA synchronous = OFF", "BEGIN"):  # The file is still a draft.
        ask(setting)
    triggers = ask("SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?", named)
    for trigger in triggers:
        ask(f"DROP TRIGGER {_quoted(trigger['name'])}")
    system = ask("SELECT srs_id FROM gpkg_geometry_columns WHERE table_name = ?", named)[0]["srs_id"]
    boxes = np.column_stack([places.x, places.y] * 2) if places.shapes is None else shapely.bounds(places.shapes)
    index = f"rtree_{name}_geom"
    node_bytes = ask(f"SELECT length(data) AS size FROM {_quoted(index + '_node')}")[0]["size"]
    ask(f"DELETE FROM {_quoted(index + '_node')}")

    def block(start: int, stop: int) -> list[Statement]:
        cells = [_as_sqlite_has_it(column[start:stop]) for column in data.columns]
        shapes = _geometries(places.take(slice(start, stop)), boxes[start:stop], system)
        return list(_inserts(name, pa.table([shapes, *cells], ["geom", *data.column_names])))

    def tree() -> list[Statement]:
        return [one for ending, rows in _packed_tree(boxes, node_bytes) for one in _inserts(f"{index}_{ending}", rows)]

    with beside() as begin:  # SQLite takes one block while the next is made ready.
        packed, coming = begin(tree), [partial(block, *span) for span in spans(len(places), _BLOCK)]
        ready = begin(coming[0])
        for number in range(1, len(coming) + 2):
            statements, ready = ready(), begin(coming[number]) if number < len(coming) else packed
            for statement in statements:
                ask(*statement)
            progress(f"Writing {name}", number, len(coming) + 1)
    extent = [[boxes[:, side].min() if side < 2 else boxes[:, side].max()] for side in range(4)]
    query = "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ? WHERE table_name = ?"
    ask(query, pa.table([*extent, [name]], list("abcde")))
    ask(f"UPDATE gpkg_ogr_contents SET feature_count = {len(places)} WHERE table_name = ?", named)
    for trigger in triggers:
        ask(trigger["sql"])
    ask("COMMIT")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _inserts(table: str, rows: pa.Table) -> Iterator[Statement]:
    """Starting a statement costs as much as a row does, so each takes many."""
    start = f"INSERT INTO {_quoted(table)} ({','.join(map(_quoted, rows.column_names))}) VALUES "
    one, together = f"({','.join('?' * rows.num_columns)})", max(_VALUES_IN_STATEMENT // rows.num_columns, 1)
    if count := len(rows) // together:
        turned = rows.take(np.arange(count * together).reshape(count, together).T.ravel())
        cells = [column[i * count : (i + 1) * count] for i in range(together) for column in turned.columns]
        yield start + ",".join([one] * together), pa.table(cells, list(map(str, range(len(cells)))))
    if len(rest := rows[count * together :]):
        yield start + one, rest


def _as_sqlite_has_it(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(cells.type):
        return pc.strftime(cells.cast(pa.timestamp("ms")), "%Y-%m-%dT%H:%M:%SZ")
    if pa.types.is_date(cells.type):
        return cells.cast(pa.string())
    return cells.cast(pa.int8()) if pa.types.is_boolean(cells.type) else cells


def _geometries(places: Places, boxes: Floats, system: int) -> pa.Array:
    """GeoPackage's header, with a shape's box but not a point's, before the well-known binary."""
    pointed = places.shapes is None or not shapely.get_type_id(places.shapes).any()
    start = np.frombuffer(struct.pack("<2sBBi", b"GP", 0, 1 if pointed else 3, system), "<f8")
    headers = np.empty((len(places), 1 if pointed else 5), "<f8")
    headers.view("<i8")[:, 0] = start.view("<i8")
    if not pointed:
        headers[:, 1:] = boxes[:, [0, 2, 1, 3]]
    return pc.binary_join_element_wise(_blobs(headers), wkb_of(places), b"")


def _blobs(rows: np.ndarray) -> pa.Array:
    width = rows.nbytes // len(rows)
    return pa.Array.from_buffers(pa.binary(width), len(rows), [None, pa.py_buffer(rows)]).cast(pa.binary())


def _packed_tree(boxes: Floats, node_bytes: int) -> Iterator[tuple[str, pa.Table]]:
    """The rows of the index's three tables, level by level from the leaves. The root is node 1."""
    room, ids, first_free = (node_bytes - 4) // _CELL.itemsize, np.arange(1, len(boxes) + 1), 2
    sides = np.empty((4, len(boxes)), np.float32)
    for row, (side, outward) in enumerate(((0, -np.inf), (2, np.inf), (1, -np.inf), (3, np.inf))):
        sides[row] = boxes[:, side]
        inside = sides[row] > boxes[:, side] if outward < 0 else sides[row] < boxes[:, side]
        np.nextafter(sides[row], np.float32(outward), out=sides[row], where=inside)
    for depth in range(64):
        order, count = _in_tiles(sides[0] / 2 + sides[1] / 2, sides[2] / 2 + sides[3] / 2, room), -(-len(ids) // room)
        numbers, sides = first_free + np.arange(count) if count > 1 else np.ones(1, np.int64), sides[:, order]
        cells, nodes = np.zeros(count * room, _CELL), np.zeros((count, node_bytes), np.uint8)
        cells["id"][: len(ids)], cells["box"][: len(ids)] = ids[order], sides.T
        nodes[:, 4 : 4 + room * _CELL.itemsize] = cells.view(np.uint8).reshape(count, -1)
        nodes[:, 1], nodes[:, 3] = depth * (count == 1), np.minimum(len(ids) - room * np.arange(count), room)
        holder = np.empty(len(ids), np.int64)
        holder[order] = np.repeat(numbers, room)[: len(ids)]
        yield "node", pa.table({"nodeno": numbers, "data": _blobs(nodes)})
        names = ["nodeno", "parentnode"] if depth else ["rowid", "nodeno"]
        yield "parent" if depth else "rowid", pa.table([ids, holder], names)
        if count == 1:
            return
        starts, ids, first_free = np.arange(0, len(ids), room), numbers, first_free + count
        sides = np.array(
            [pick.reduceat(side, starts) for pick, side in zip([np.minimum, np.maximum] * 2, sides, strict=True)]
        )


def _in_tiles(x: np.ndarray, y: np.ndarray, room: int) -> Ints:
    """An order in which each run of `room` points lies close: upright slices of equal count, each from the south.

    It is Sort-Tile-Recursive packing (Leutenegger, Lopez and Edgington, "STR: a simple and efficient algorithm for
    R-tree packing").
    """

    def ordered(values: np.ndarray, rows: Ints) -> Ints:
        """Sorting whole numbers that carry their row is several times as fast as argsort."""
        bits = values.view(np.int32).astype(np.int64)
        return np.asarray((np.where(bits < 0, ~bits - (1 << 31), bits) << 31) + rows)

    order = np.sort(ordered(x, np.arange(len(x)))) & ((1 << 31) - 1)
    keys = ordered(y[order], order)
    for start, stop in spans(len(x), room * math.ceil(math.sqrt(len(x) / room))):
        keys[start:stop].sort()
    return np.asarray(keys & ((1 << 31) - 1))
