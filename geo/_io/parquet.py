"""Parquet and GeoParquet."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyproj import CRS

from .._errors import InputError
from .._notes import Notes
from .arrow import check_size, table_of
from .table import Table


def read_parquet(path: Path, notes: Notes) -> Table:
    try:
        parts = [path] if path.is_file() else pq.ParquetDataset(path).files
        check_size(sum(pq.read_metadata(part).num_rows for part in parts), path.name)
        data = pq.read_table(path)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet ({error}). Copy or export it again.") from None
    if b"geo" not in (data.schema.metadata or {}):
        return table_of(path.name, data, None, None, notes)
    geo = json.loads(data.schema.metadata[b"geo"])
    column, position = geo["columns"][geo["primary_column"]], data.column_names.index(geo["primary_column"])
    if column["encoding"].upper() != "WKB":
        import geopandas

        shapes = geopandas.read_parquet(path, columns=[geo["primary_column"]]).geometry.to_wkb()
        data = data.set_column(position, geo["primary_column"], pa.array(shapes.to_numpy(), pa.binary()))
    crs = column.get("crs", "OGC:CRS84")  # GeoParquet: absent means degrees, null means unknown.
    return table_of(path.name, data, position, CRS.from_user_input(crs) if crs else None, notes)
