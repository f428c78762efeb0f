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

from .bulk import fill_layer
from .wkb import wkb_of

MOST_COLUMNS = 1998  # SQLite's 2,000, less the key and the geometry.
_BLOCK, _MANY = 1 << 17, 20_000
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
            later = {layer.name: _write_layer(plain, layer, notes) for layer in layers}
            if styled := [layer for layer in layers if layer.style]:
                pyogrio.write_arrow(_style_table(styled), plain, layer="layer_styles", driver="GPKG")
            for name, rows in later.items():
                if rows:
                    fill_layer(plain, name, *rows)
    except (DataSourceError, DataLayerError) as error:
        raise OutputError(f"{path.name} cannot be written ({error}). Check the free space on that disk.") from None


def stored_names(data: pa.Table, notes: Notes) -> list[str]:
    """What the columns are called in the file."""
    return free_names(data.column_names, ("fid", "geom"), "the GeoPackage", notes)


def as_stored(data: pa.Table) -> pa.Table:
    """With the names and the types that the file gives its columns."""
    return pa.table([_storable(cells) for cells in data.columns], stored_names(data, Notes()))


def _write_layer(path: Path, layer: Layer, notes: Notes) -> tuple[Places, pa.Table] | None:
    """Of a large layer GDAL makes only the table, and its rows are given back."""
    if layer.data.num_columns > MOST_COLUMNS:
        raise OutputError(f"A GeoPackage layer holds at most {MOST_COLUMNS:,} columns. Remove some from the input.")
    names = stored_names(layer.data, notes)
    columns = [_storable(cells) for cells in layer.data.columns]
    fields = [(name, cells.type) for name, cells in zip(names, columns, strict=True)]
    schema = pa.schema([*fields, ("geom", pa.binary())])
    places, kind = _of_one_kind(layer.places)

    in_bulk = len(places) > _MANY and bool(np.isfinite(places.x + places.y).all())
    faults: list[BaseException] = []

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for start, stop in spans(0 if in_bulk else len(places), _BLOCK):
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
    return (places, pa.table(columns, names)) if in_bulk else None


def _storable(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A type that GeoPackage lacks is kept as text."""
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("ms", "UTC"), safe=False)
    plain = (pa.types.is_signed_integer, pa.types.is_boolean, pa.types.is_string, pa.types.is_large_string)
    others = (pa.uint8(), pa.uint16(), pa.uint32(), pa.float32(), pa.float64(), pa.date32(), pa.binary())
    return cells if kind in others or any(test(kind) for test in plain) else as_text(cells)


def kind_of(places: Places) -> str:
    """Polygons beside multipolygons are all multipolygons, and so on."""
    present = {0} if places.shapes is None else set(np.unique(shapely.get_type_id(places.shapes)).tolist()) - {-1}
    if present in ({0, 4}, {1, 5}, {3, 6}):
        present = {max(present)}
    return _KINDS.get(present.pop(), "Unknown") if len(present) == 1 else "Unknown"


def _of_one_kind(places: Places) -> tuple[Places, str]:
    kind = kind_of(places)
    if places.shapes is None:
        return places, kind
    shapes = places.shapes.copy()
    raised = shapely.get_coordinate_dimension(shapes) > 2
    shapes[raised] = shapely.force_2d(shapes[raised])
    if kind.startswith("Multi"):
        single = np.isin(shapely.get_type_id(shapes), (0, 1, 3))
        if single.any():
            shapes[single] = getattr(shapely, f"{kind.lower()}s")(shapes[single, None])
    return Places(places.x, places.y, places.crs, shapes), kind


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
