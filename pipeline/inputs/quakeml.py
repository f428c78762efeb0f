"""Earthquake catalogues in the seismologists' own formats: QuakeML, and the GeoJSON of the USGS."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from perilmap.geo.base import InputError, Notes, counted, existing, library
from perilmap.geo.tables import Table, read_bytes, table_of, usual_columns

safe_xml = library("defusedxml.ElementTree")

DEPTH_NAMES = ("depth", "depth_km", "dep", "focal_depth", "depth_m")
_FIELDS = {
    "origin": {
        "time": "time/value",
        "latitude": "latitude/value",
        "longitude": "longitude/value",
        "depth_m": "depth/value",
    },
    "magnitude": {"magnitude": "mag/value", "magType": "type"},
}


def is_quakeml(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((".xml", ".quakeml", ".qml"))


def read_quakeml(path: Path, notes: Notes) -> Table:
    """A row for each event, from its preferred origin and magnitude. What it lacks is blank."""
    rows, undecided = list[dict[str, str]](), set[int]()
    try:
        for _, event in safe_xml.iterparse(io.BytesIO(read_bytes(existing(path)))):
            if event.tag.rpartition("}")[2] != "event":
                continue
            row = {"id": event.get("publicID", ""), "type": _text(event, "type")}
            for part, fields in _FIELDS.items():
                found = event.findall(f"{{*}}{part}")
                if preferred := _text(event, f"preferred{part.title()}ID"):
                    found = [one for one in found if one.get("publicID", "").strip() == preferred]
                elif len(found) > 1:
                    undecided.add(len(rows) + 1)
                row |= {name: _text(found[0], where) if found else "" for name, where in fields.items()}
            rows.append(row)
            event.clear()
    except InputError:
        raise
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path.name} is not sound XML, or defines entities ({error}). Download it again.") from None
    if not any(row["time"] for row in rows):
        raise InputError(f"{path.name} is XML, but has no QuakeML event with an origin. Give QuakeML, or a table.")
    if undecided:
        notes.warn(
            f"{path.name} prefers none of the origins or magnitudes of {counted(len(undecided), 'event')} (first: row"
            f" {min(undecided)}). The first listed is used."
        )
    return replace(table_of(path.name, pa.Table.from_pylist(rows), None, None, notes), decimal=".")


def _text(element: Any, path: str) -> str:
    return str(element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")), "")).strip()


def with_feed_depths(table: Table) -> Table:
    """In the USGS's feeds the third coordinate is no height, but the depth in km."""
    if table.geometry is None or not {"mag", "time"} <= set(table.columns) or usual_columns(table.columns, DEPTH_NAMES):
        return table
    depth = shapely.get_z(shapely.from_wkb(table.geometry.to_numpy(), on_invalid="ignore"))
    if not np.nan_to_num(depth).any():
        return table
    table.notes.remark(f"{table.name}: the third coordinate is read as the depth in km, as the USGS writes it.")
    return replace(table, data=table.data.append_column("depth", pa.array(depth, from_pandas=True)))
