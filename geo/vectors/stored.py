"""Reading back a layer that Perilmap wrote: from a GeoPackage, a GeoParquet file, or a folder of such parts."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely
from pyproj import CRS

from perilmap.geo.base import gdal_path
from perilmap.geo.places import Places

from .geopackage import kind_of
from .geoparquet import GEOMETRY
from .wkb import places_of

_BLOCK = 1 << 19


class About(NamedTuple):
    """`kind` is the geometry's, as GDAL names it. `bounds` are empty if no feature has a place."""

    crs: CRS
    kind: str
    features: int
    bounds: tuple[float, ...]


def stored_styles(path: Path) -> dict[str, list[str]]:
    """Those of each styled layer of a GeoPackage, with its default first."""
    with gdal_path(path) as plain:
        if "layer_styles" not in pyogrio.list_layers(plain)[:, 0]:
            return {}
        rows = pyogrio.read_arrow(plain, layer="layer_styles")[1].to_pylist()
    styles = {row["f_table_name"]: [row["styleQML"]] for row in rows if row["useAsDefault"]}
    for row in (row for row in rows if not row["useAsDefault"] and row["f_table_name"] in styles):
        styles[row["f_table_name"]].append(row["styleQML"])
    return styles


def about_layer(path: Path, layer: str) -> About:
    if path.suffix == ".gpkg":
        with gdal_path(path) as plain:
            about = pyogrio.read_info(plain, layer=layer)
        return About(CRS(about["crs"]), about["geometry_type"], about["features"], about["total_bounds"] or ())
    blocks = [About(one.crs, kind_of(one), len(one), one.box()) for one, _ in stored_blocks(path, layer, [])]
    boxes = [shapely.box(*block.bounds) for block in blocks if block.bounds]
    bounds = tuple(shapely.total_bounds(boxes)) if boxes else ()
    return blocks[0]._replace(features=sum(block.features for block in blocks), bounds=bounds)


def stored_blocks(path: Path, layer: str, columns: list[str] | None = None) -> Iterator[tuple[Places, pa.Table]]:
    """There is at least one, which may be empty."""
    if path.suffix == ".gpkg":
        options = {"layer": layer, "columns": columns, "use_pyarrow": True, "batch_size": _BLOCK}
        with gdal_path(path) as plain, pyogrio.open_arrow(plain, **options) as (about, reader):
            yield from _located(iter(reader), reader.schema, about["geometry_name"] or "geom", CRS(about["crs"]))
        return
    for part in sorted(path.glob("*.parquet")) if path.is_dir() else [path]:
        with pq.ParquetFile(part) as file:
            crs = CRS.from_user_input(json.loads(file.schema_arrow.metadata[b"geo"])["columns"][GEOMETRY]["crs"])
            batches = file.iter_batches(_BLOCK, columns=None if columns is None else [*columns, GEOMETRY])
            yield from _located(batches, file.schema_arrow, GEOMETRY, crs)


def _located(
    batches: Iterator[pa.RecordBatch], schema: pa.Schema, geometry: str, crs: CRS
) -> Iterator[tuple[Places, pa.Table]]:
    first = next(batches, None)
    for batch in chain([schema.empty_table() if first is None else first], batches):
        table = pa.table(batch)
        cells = table[geometry]
        cells = cells.cast(cells.type.storage_type) if isinstance(cells.type, pa.BaseExtensionType) else cells
        yield places_of(cells, crs), table.drop_columns(geometry)
