"""GeoPackage 1.2 with spatial indexes and default QGIS styles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from perilmap.geo.base import Notes, OutputError, gdal_path, progress, spans
from perilmap.geo.places import Places
from perilmap.geo.tables import as_text, free_names

MOST_COLUMNS = 1998  # SQLite's 2,000, less the key and the geometry.
_BLOCK = 1 << 17
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
_KINDS = {0: "Point", 1: "LineString", 3: "Polygon", 4: "MultiPoint", 5: "MultiLineString", 6: "MultiPolygon"}


@dataclass(frozen=True)
class Layer:
    """Features and their attributes. `style` is the text of a QGIS .qml file, and `other_styles` are more, by name."""

    name: str
    places: Places
    data: pa.Table
    style: str | None = None
    other_styles: Mapping[str, str] = field(default_factory=dict)


def write_layers(path: Path, layers: Sequence[Layer], notes: Notes) -> None:
    """Write a new file."""
    try:
        with gdal_path(path) as plain:
            for layer in layers:
                _write_layer(plain, layer, notes)
            if styled := [layer for layer in layers if layer.style]:
                pyogrio.write_arrow(_style_table(styled), plain, layer="layer_styles", driver="GPKG")
    except (DataSourceError, DataLayerError) as error:
        raise OutputError(f"{path.name} cannot be written ({error}). Check the free space on that disk.") from None


def stored_names(data: pa.Table, notes: Notes) -> list[str]:
    """What the columns are called in the file."""
    return free_names(data.column_names, ("fid", "geom"), "the GeoPackage", notes)


def _write_layer(path: Path, layer: Layer, notes: Notes) -> None:
    if layer.data.num_columns > MOST_COLUMNS:
        raise OutputError(f"A GeoPackage layer holds at most {MOST_COLUMNS:,} columns. Remove some from the input.")
    names = stored_names(layer.data, notes)
    columns = [_storable(cells) for cells in layer.data.columns]
    fields = [(name, cells.type) for name, cells in zip(names, columns, strict=True)]
    schema = pa.schema([*fields, ("geom", pa.binary())])
    places, kind = _of_one_kind(layer.places)

    faults: list[BaseException] = []

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for start, stop in spans(len(places), _BLOCK):
                block = [cells[start:stop].combine_chunks() for cells in columns]
                yield pa.record_batch([*block, wkb_of(places.take(slice(start, stop)))], schema=schema)
                progress(f"Writing {layer.name}", stop, len(places))
        except Exception as fault:
            faults.append(fault)
            raise

    try:
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(schema, batches()),
            path,
            layer=layer.name,
            driver="GPKG",
            geometry_name="geom",
            geometry_type=kind,
            crs=places.crs.to_wkt(),
            dataset_options={"VERSION": "1.2"},
        )
    except RuntimeError as error:
        if "accessing batch" not in str(error):
            raise
        # pyogrio hides what stopped the stream. If that was no fault in `batches`, it was Ctrl-C.
        raise (faults[0] if faults else KeyboardInterrupt()) from None


def _storable(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A type that GeoPackage lacks is kept as text."""
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("ms", "UTC"), safe=False)
    plain = (pa.types.is_signed_integer, pa.types.is_boolean, pa.types.is_string, pa.types.is_large_string)
    others = (pa.uint8(), pa.uint16(), pa.uint32(), pa.float32(), pa.float64(), pa.date32(), pa.binary())
    return cells if kind in others or any(test(kind) for test in plain) else as_text(cells)


def _of_one_kind(places: Places) -> tuple[Places, str]:
    """Polygons beside multipolygons all become multipolygons, and so on."""
    if places.shapes is None:
        return places, "Point"
    shapes = shapely.force_2d(places.shapes)
    kinds = shapely.get_type_id(shapes)
    present = set(np.unique(kinds[kinds >= 0]).tolist())
    for single, multiple, collect in (
        (0, 4, shapely.multipoints),
        (1, 5, shapely.multilinestrings),
        (3, 6, shapely.multipolygons),
    ):
        if present == {single, multiple}:
            shapes[kinds == single], present = collect(shapes[kinds == single, None]), {multiple}
    kind = _KINDS.get(present.pop(), "Unknown") if len(present) == 1 else "Unknown"
    return Places(places.x, places.y, places.crs, shapes), kind


def wkb_of(places: Places) -> pa.Array:
    if places.shapes is not None:
        return pa.array(shapely.to_wkb(places.shapes), pa.binary())
    points = np.ones(len(places), _POINT)  # 1 means little-endian, and 1 means a point.
    points["x"], points["y"] = places.x, places.y
    offsets = np.arange(len(points) + 1, dtype=np.int32) * _POINT.itemsize
    return pa.Array.from_buffers(
        pa.binary(), len(points), [None, pa.py_buffer(offsets), pa.py_buffer(points.tobytes())]
    )


def _style_table(layers: Sequence[Layer]) -> pa.Table:
    """The table in which QGIS looks for a layer's default style."""
    rows = [
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": layer.name,
            "f_geometry_column": "geom",
            "styleName": name,
            "styleQML": style,
            "styleSLD": "",
            "useAsDefault": name == layer.name,
            "description": "",
            "owner": "",
            "ui": "",
        }
        for layer in layers
        for name, style in {layer.name: layer.style, **layer.other_styles}.items()
    ]
    return pa.Table.from_pylist(rows).append_column("update_time", pa.nulls(len(rows), pa.timestamp("ms", "UTC")))
