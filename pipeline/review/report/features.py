"""A vector layer as the report's script draws it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import shapely

from ....geo._crs import WGS84, metres_per_unit, transform
from ....geo._io.sources import gdal_path
from ....geo._io.table import as_text
from ....geo._notes import counted
from ....geo._types import Floats, Ints, Objects
from ..contents import MapLayer
from ..figures import short
from ..legends import Legend, read_legend
from ..maps import near
from ..names import heading, phrase
from .tables import is_label
from .thinning import chosen, simplified

MOST_FEATURES, _MOST_VERTICES, _MOST_CELLS = 40_000, 250_000, 240_000
_FEWEST_COLUMNS, _MOST_COLUMNS, _LONGEST_TEXT, _PER_DEGREE = 6, 40, 80, 1e6
_ENTRY_KEYS = ("label", "colour", "edge", "width", "size", "level")


def vector_data(layer: MapLayer, middle: float, detail: float) -> tuple[dict[str, Any], list[str]]:
    """The layer, with longitudes near `middle`, and what was thinned. `detail` is the share of the limits to use."""
    legends, most = [layer.legend, *map(read_legend, layer.other_styles.values())], math.ceil(MOST_FEATURES * detail)
    said, wanted = [], None
    with gdal_path(layer.path) as path:
        if layer.count > most:
            wanted = _thinned(path, layer, most)
            order = f"highest {phrase(layer.legend.field)}" if layer.legend.kind == "ranges" else "first in the legend"
            said.append(
                f"{len(wanted):,} of {layer.count:,} features are"
                f" drawn{'' if layer.geometry == 'Point' else ', as dots'}:"
                f" the {order} in each neighbourhood, and then overall."
            )
        room = int(np.clip(_MOST_CELLS * detail / max(1, min(most, layer.count)), _FEWEST_COLUMNS, _MOST_COLUMNS))
        columns, all_columns = _columns(path, layer, legends, room)
        rows = _rows(path, layer, columns, wanted)
    shapes = shapely.from_wkb(rows["geom"].to_numpy())
    present = np.isfinite(shapely.bounds(shapes)).all(axis=1)
    rows, shapes = rows.filter(pa.array(present, pa.bool_())), shapes[present]
    shapes = shapes if wanted is None else shapely.centroid(shapes)
    shapes, moved = simplified(shapes, math.ceil(_MOST_VERTICES * detail))
    if moved:
        metres = moved * (111_320 if layer.crs.is_geographic else metres_per_unit(layer.crs))
        said.append(f"Outlines are simplified by up to {short(float(f'{metres:.2g}'))} m, and small ones by less.")
    if len(columns) < all_columns:
        said.append(f"A click shows {len(columns)} of the {counted(all_columns, 'column')}.")
    data = {
        **_geometry(shapes, layer, middle),
        "columns": [[name, _cells(name, rows[name])] for name in columns],
        "looks": [
            look_of(layer, legend.field, legend) | {"classes": legend.classes_of(rows[legend.field]).tolist()}
            for legend in legends
        ],
    }
    return data, said


def _batches(path: Path, layer: MapLayer, columns: list[str]) -> Iterator[pa.RecordBatch]:
    with pyogrio.open_arrow(path, layer=layer.name, columns=columns, return_fids=True, use_pyarrow=True) as (_, reader):
        yield from reader


def _thinned(path: Path, layer: MapLayer, most: int) -> Ints:
    """The keys of the features to draw. Only their positions and the styled column are read."""
    legend, parts = layer.legend, []
    for batch in _batches(path, layer, [legend.field]):
        boxes, cells = shapely.bounds(shapely.from_wkb(batch["geom"].to_numpy(False))), batch[legend.field]
        if legend.kind == "ranges":
            rank = np.nan_to_num(np.asarray(cells.to_numpy(False), float), nan=-np.inf)
        else:
            rank = np.array([*(entry.level for entry in legend.entries), -1])[
                legend.classes_of(pa.chunked_array([cells]))
            ]
        part = np.column_stack([(boxes[:, :2] + boxes[:, 2:]) / 2, rank, batch["fid"].to_numpy()])
        parts.append(part[np.isfinite(boxes).all(axis=1)])
    x, y, rank, keys = np.concatenate(parts).T
    if layer.crs.is_geographic and len(x):
        x = near(x, float(x[0]))
    return np.asarray(keys[chosen(x, y, rank, most)], np.int64)


def _columns(path: Path, layer: MapLayer, legends: list[Legend], room: int) -> tuple[list[str], int]:
    """Those to show, and how many there are. What is styled comes first, and then what names a feature."""
    about = pyogrio.read_info(path, layer=layer.name)
    names = about["fields"].tolist()
    needed = {name for legend in legends for name in (legend.field, legend.label_field) if name}
    texts = [name for name, kind in zip(names, about["dtypes"], strict=True) if kind == "object"]
    kept = list(dict.fromkeys([*needed, *names[:1], *texts[:2], *names]))[: max(room, len(needed) + 3)]
    return [name for name in names if name in kept], len(names)


def _rows(path: Path, layer: MapLayer, columns: list[str], keys: Ints | None) -> pa.Table:
    where = None if keys is None else f"fid IN ({','.join(map(str, keys.tolist()))})"
    return pyogrio.read_arrow(path, layer=layer.name, columns=columns, where=where)[1]


def _geometry(shapes: Objects, layer: MapLayer, middle: float) -> dict[str, Any]:
    """Paths of whole millionths of a degree, each vertex as a step from the last. Holes are paths like any other."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) > 3).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owner = owner[within]
    filled = shapely.get_type_id(parts) == 3
    rings, of_part = shapely.get_rings(parts[filled], return_index=True)
    paths, owner = np.concatenate([rings, parts[~filled]]), np.concatenate([owner[filled][of_part], owner[~filled]])
    order = np.argsort(owner, kind="stable")
    points = shapely.get_coordinates(paths[order])
    lon, lat = (np.nan_to_num(axis, posinf=0) for axis in transform(points[:, 0], points[:, 1], layer.crs, WGS84))
    lengths = shapely.get_num_coordinates(paths[order])
    return {
        "paths": np.bincount(owner, minlength=len(shapes)).tolist(),
        "vertices": lengths.tolist(),
        "closed": np.isin(np.arange(len(shapes)), owner[: len(rings)]).astype(int).tolist(),
        "lon": _steps(_unbroken(lon, lengths, middle)),
        "lat": _steps(lat),
    }


def _unbroken(lon: Floats, lengths: Ints, middle: float) -> Floats:
    """Each path starts near `middle`, and never jumps across the map."""
    if not len(lon) or np.abs(lon - middle).max() <= 180:
        return lon
    smooth, starts = np.unwrap(lon, period=360), np.repeat(np.cumsum(lengths) - lengths, lengths)
    return np.asarray(smooth - smooth[starts] + near(lon[starts], middle))


def _steps(degrees: Floats) -> list[int]:
    return list(np.diff(np.rint(degrees * _PER_DEGREE).astype(np.int64), prepend=0).tolist())


def _cells(name: str, cells: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_floating(cells.type) or (pa.types.is_integer(cells.type) and not is_label(name)):
        return [_rounded(value) for value in cells.to_pylist()]
    if pa.types.is_binary(cells.type):
        return [None] * len(cells)
    return list(pc.utf8_slice_codeunits(as_text(cells), 0, _LONGEST_TEXT).to_pylist())


def _rounded(value: float | None) -> float | str | None:
    if value is None or not math.isfinite(value):
        return None
    if abs(value) >= 2**53:  # The script's numbers would change its last digits.
        return str(value)
    return round(value, 2) if abs(value) >= 1000 else round(value, 6) if abs(value) >= 1 else float(f"{value:.4g}")


def look_of(layer: MapLayer, shows: str, legend: Legend) -> dict[str, Any]:
    """One of the ways to colour a layer."""
    return {
        "title": layer.title_of(shows),
        "name": heading(phrase(shows)),
        "labels": legend.label_field,
        "kind": legend.kind,
        "mark": legend.mark,
        "entries": [{key: getattr(entry, key) for key in _ENTRY_KEYS} for entry in legend.entries],
    }
