"""GeoParquet 1.1, for layers too large for a GeoPackage to be quick."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from perilmap.geo.base import Notes, progress, spans
from perilmap.geo.places import Places
from perilmap.geo.tables import free_names, repeating_columns

from .wkb import wkb_of

GEOMETRY, _ROW_GROUP = "geometry", 1 << 18


def write_geoparquet(path: Path, places: Places, data: pa.Table) -> None:
    column = {
        "encoding": "WKB",
        "geometry_types": ["Point"] * (places.shapes is None),
        "crs": places.crs.to_json_dict(),
    }
    about = {"version": "1.1.0", "primary_column": GEOMETRY, "columns": {GEOMETRY: column}}
    data = data.rename_columns(free_names(data.column_names, [GEOMETRY], path.name, Notes()))
    schema = data.schema.append(pa.field(GEOMETRY, pa.binary())).with_metadata({"geo": json.dumps(about)})
    with pq.ParquetWriter(path, schema, use_dictionary=repeating_columns(data), write_statistics=False) as file:
        for start, stop in spans(len(places), _ROW_GROUP):
            file.write_table(
                pa.table([*data[start:stop].columns, wkb_of(places.take(slice(start, stop)))], schema=schema)
            )
            progress(f"Writing {path.stem}", stop, len(places))
