"""Each step's map as the report's script draws it, packed and thinned to fit a number of bytes for them all."""

import base64
import gzip
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import shapely
from pyproj import CRS

from perilmap.geo.base import Floats, Ints, Objects, counted, gdal_path, library
from perilmap.geo.places import FINEST_COAST_DEGREES, WGS84, Plane, metres_per_unit, near, surroundings, transform
from perilmap.geo.tables import as_text
from perilmap.pipeline.results import heading, labelled_unit, phrase, short

from .contents import MapLayer, StepResults
from .legends import Legend, read_legend
from .report_tables import is_label
from .views import bounds_around, plane_for, views_of

rasterio, warp = library("rasterio"), library("rasterio.warp")
_LEAST_DETAIL = 0.002
MOST_FEATURES, _MOST_VERTICES, _MOST_CELLS = 40_000, 250_000, 240_000
_FEWEST_COLUMNS, _MOST_COLUMNS, _LONGEST_TEXT, _PER_DEGREE = 6, 40, 80, 1e6
_ENTRY_KEYS = ("label", "colour", "edge", "width", "size", "level")
_FINEST = 4096
_MOST_PIXELS = 1_000_000


class PackedMap(NamedTuple):
    """`data` is JSON, gzipped and in base 64. `thinned` pairs a layer's title with what was left out of it."""

    data: str
    thinned: list[tuple[str, str]]


def packed_maps(steps: list[StepResults], room: int) -> dict[str, PackedMap]:
    """Small maps stay whole, and the large ones share what room is left."""
    mapped = {step.name: step for step in steps if step.layers and len(step.rim)}
    maps = {name: _packed(step, 1) for name, step in mapped.items()}
    for done, name in enumerate(sorted(maps, key=lambda name: len(maps[name].data))):
        share, detail = room / (len(maps) - done), 1.0
        while len(maps[name].data) > share:
            detail *= min(0.6, 0.9 * share / len(maps[name].data))
            left_out = PackedMap("", [("Map", "There is no room for it. Open project.qgz.")])
            maps[name] = _packed(mapped[name], detail) if detail >= _LEAST_DETAIL else left_out
        room -= len(maps[name].data)
    return maps


def _packed(step: StepResults, detail: float) -> PackedMap:
    plane, layers, thinned = plane_for(step.rim), [], []
    middle = plane.lon if plane else 0.0
    for layer in step.layers:
        data, said = (vector_data if layer.geometry else raster_data)(layer, middle, detail)
        data["columns"] = [[*_labelled(name, layer, step), cells] for name, cells in data.get("columns", ())]
        layers.append(data | {"shown": layer.shown, "repeats": layer.repeats, "name": layer.name})
        thinned += [(layer.title, " ".join(said))] * bool(said)
    views = [[view.name, _hull(view.rim, plane)] for view in views_of(step)]
    content = {
        "centre": plane and [plane.lat, plane.lon],
        "views": views,
        "layers": layers,
        "base": _base_map(step.rim, middle, detail),
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return PackedMap(base64.b64encode(gzip.compress(text.encode(), 4, mtime=0)).decode(), thinned)


def _labelled(column: str, layer: MapLayer, step: StepResults) -> tuple[str, str, str]:
    """A column's name, and the label and the unit that a popup gives it."""
    looks = {one.field: one for one in (layer.legend, *map(read_legend, layer.other_styles.values()))}
    label, unit = (looks[column].label, looks[column].unit) if column in looks else ("", "")
    usual, own = labelled_unit(column, step.summary.get("currency"))
    return column, heading(label or usual), unit or own


def _base_map(rim: Floats, middle: float, detail: float) -> dict[str, Any]:
    west, south, east, north = bounds_around(rim, 0.8)
    turn = 360 * round((middle - (west + east) / 2) / 360)
    around = surroundings((west + turn, south, east + turn, north), math.ceil(3000 * detail), math.ceil(250 * detail))
    longest = max(east - west, north - south) / 50  # A projection bends a long edge.
    lines = {
        name: _geometry(shapely.segmentize(getattr(around, name), longest), WGS84, None)
        for name in ("water", "borders")
    }
    return {**lines, "towns": around.towns.to_pydict(), "finest": FINEST_COAST_DEGREES}


def _hull(rim: Floats, plane: Plane | None) -> list[list[float]]:
    """Rows of lat and lon, for a few points that span the rest."""
    points = plane.project(*rim.T) if plane else rim
    hull = shapely.get_coordinates(shapely.convex_hull(shapely.linestrings(np.vstack([points, points[:1]]))))
    lon, lat = plane.lon_lat(hull) if plane else hull.T
    return list(np.column_stack([lat, near(lon, plane.lon) if plane else lon]).round(6).tolist())


def vector_data(layer: MapLayer, middle: float, detail: float) -> tuple[dict[str, Any], list[str]]:
    """The layer, with longitudes near `middle`, and what was thinned. `detail` is the share of the limits to use."""
    legends, most = [layer.legend, *map(read_legend, layer.other_styles.values())], math.ceil(MOST_FEATURES * detail)
    said, wanted = [], None
    with gdal_path(layer.path) as path:
        if layer.count > most:
            wanted = _thinned(path, layer, most)
            order = (
                f"highest {layer.legend.label or phrase(layer.legend.field)}"
                if layer.legend.kind == "ranges"
                else "first in the legend"
            )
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
        **_geometry(shapes, layer.crs, middle),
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


def _geometry(shapes: Objects, crs: CRS, middle: float | None) -> dict[str, Any]:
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
    lon, lat = (np.nan_to_num(axis, posinf=0) for axis in transform(points[:, 0], points[:, 1], crs, WGS84))
    lengths = shapely.get_num_coordinates(paths[order])
    return {
        "paths": np.bincount(owner, minlength=len(shapes)).tolist(),
        "vertices": lengths.tolist(),
        "closed": np.isin(np.arange(len(shapes)), owner[: len(rings)]).astype(int).tolist(),
        "lon": _steps(lon if middle is None else _unbroken(lon, lengths, middle)),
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
        "title": layer.title_of(shows, legend.label),
        "name": heading(legend.label or phrase(shows)),
        "labels": legend.label_field,
        "kind": legend.kind,
        "mark": legend.mark,
        "entries": [{key: getattr(entry, key) for key in _ENTRY_KEYS} for entry in legend.entries],
    }


def chosen(x: Floats, y: Floats, rank: Floats, most: int) -> Ints:
    """At most `most` rows: the highest of each square of a grid, so no area empties, and then the highest of all.

    >>> x = np.array([0, 0.001, 0.002, 0.003, 0.004, 9])
    >>> chosen(x, np.zeros(6), np.array([5, 1, 4, 2, 3, 0.0]), 4).tolist()
    [0, 2, 4, 5]
    """
    if len(x) <= most:
        return np.arange(len(x))
    rows = order = np.argsort(-rank, kind="stable")
    side, across = max(np.ptp(x), np.ptp(y)) or 1.0, _FINEST
    while len(rows) > most * 0.7 and across >= 1:
        column, row = (((axis[rows] - axis.min()) * (across * 0.999999 / side)).astype(np.int64) for axis in (x, y))
        rows, across = rows[np.sort(np.unique(column * across + row, return_index=True)[1])], across // 2
    others = order[: most + 1][~np.isin(order[: most + 1], rows)]
    return np.sort(np.concatenate([rows, others[: most - len(rows)]]))


def simplified(shapes: Objects, most: int) -> tuple[Objects, float]:
    """Shapes of about `most` vertices in all, and how far an outline may have moved. Small shapes move less."""
    if shapely.get_num_coordinates(shapes).sum() <= most:
        return shapes, 0
    boxes = shapely.bounds(shapes)
    sizes, whole = (boxes[:, 2:] - boxes[:, :2]).max(axis=1), np.ptp(boxes.reshape(-1, 2), axis=0).max()
    for share in (1 / 400, 1 / 150, 1 / 60, 1 / 25, 1 / 10, 1 / 4):
        tolerances = np.minimum(sizes, whole / 12) * share
        plain = shapely.simplify(shapes, tolerances, preserve_topology=False)
        lost = shapely.is_empty(plain)
        plain[lost] = shapely.simplify(shapely.convex_hull(shapes[lost]), tolerances[lost])
        if shapely.get_num_coordinates(plain).sum() <= most:
            break
    return plain, float(tolerances.max())


def raster_data(layer: MapLayer, middle: float, detail: float) -> tuple[dict[str, Any], list[str]]:
    """As `vector_data`."""
    legends = {layer.shows: layer.legend} | {name: read_legend(style) for name, style in layer.other_styles.items()}
    said, most = [], max(1, int(_MOST_PIXELS * detail * min(1, 2 / len(legends))))
    with rasterio.open(layer.path) as file:
        step = math.ceil(math.sqrt(file.height * file.width / most))
        height, width = math.ceil(file.height / step), math.ceil(file.width / step)
        bands = [legend.band for legend in legends.values()]
        values = file.read(bands, out_shape=(len(bands), height, width), masked=True).astype(float).filled(np.nan)
        box = list(file.bounds)
        if step > 1:
            said.append(f"{file.width:,} by {file.height:,} cells are drawn as {width:,} by {height:,}.")
        if file.count > len(bands):
            said.append(f"The map offers {len(bands)} of the {file.count} bands.")
        units = [(file.units[band - 1] or "").replace("flag", "") for band in bands]
    if not (layer.crs.is_geographic and box[1] < box[3]):
        placing, lon = _placing(box, height, width), near(layer.rim[:, 0], middle)
        box = [lon.min(), layer.rim[:, 1].min(), lon.max(), layer.rim[:, 1].max()]
        finer = 2 if 4 * height * width <= most else 1  # So that the cells' edges move less.
        warped = np.full((len(bands), height * finer, width * finer), np.nan)
        target = {"dst_crs": "EPSG:4326", "dst_transform": _placing(box, *warped.shape[1:]), "dst_nodata": np.nan}
        warp.reproject(values, warped, src_transform=placing, src_crs=layer.crs.to_wkt(), src_nodata=np.nan, **target)
        values = warped
    looks = [
        look_of(layer, name, legend) | _coded(band.ravel(), legend) | {"unit": unit}
        for (name, legend), band, unit in zip(legends.items(), values, units, strict=True)
    ]
    return {"box": box, "shape": values.shape[1:], "opacity": layer.legend.opacity, "looks": looks}, said


def _placing(box: list[float], height: int, width: int) -> Any:
    west, south, east, north = box
    return rasterio.Affine((east - west) / width, 0, west, 0, (south - north) / height, north)


def _coded(values: Floats, legend: Legend) -> dict[str, Any]:
    """Values are kept to three digits, but never rounded into another class. Code 0 is no data."""
    known = np.isfinite(values)
    exact = values[known]
    power = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(exact), np.abs(exact).max(initial=0) * 1e-9 + 1e-300))) - 2)
    rounded, rungs = np.unique(np.rint(exact / power) * power, return_inverse=True)
    classes = legend.classes_of_numbers(exact) + 1
    _, first, code = np.unique(rungs * (len(legend.entries) + 1) + classes, return_index=True, return_inverse=True)
    codes = np.zeros(len(values), "<u2")
    codes[known] = code + 1
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "values": [None, *(float(f"{value:.3g}") for value in rounded[rungs[first]])],
        "colours": [0, 0, 0, 0, *legend.colours_of(exact[first]).ravel().tolist()],
    }
