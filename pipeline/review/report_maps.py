"""Each step's map as the report's script draws it, packed and thinned to fit a number of bytes for them all."""

import base64
import gzip
import math
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pydantic_core import to_json
from pyproj import CRS

from perilmap.geo.base import Floats, Ints, Objects, counted, library
from perilmap.geo.places import (
    FINEST_COAST_DEGREES,
    WGS84,
    Paths,
    Plane,
    metres_per_unit,
    near,
    paths_of,
    surroundings,
    transform,
)
from perilmap.geo.tables import as_text
from perilmap.geo.vectors import dots_of
from perilmap.pipeline.results import heading, labelled_unit, phrase, short

from . import samples
from .contents import MapLayer, StepResults
from .legends import Legend, read_legend
from .report_tables import is_label
from .views import BASE_MAP_PIXELS, bounds_around, plane_for, views_of

rasterio, warp = library("rasterio"), library("rasterio.warp")
_LEAST_DETAIL = 0.002
_MOST_VERTICES, _MOST_CELLS = 250_000, 240_000
_FEWEST_COLUMNS, _LONGEST_TEXT, _PER_DEGREE = 6, 80, 1e6
_ENTRY_KEYS = ("label", "colour", "edge", "width", "size", "level")
_MOST_PIXELS = 1_000_000


class PackedMap(NamedTuple):
    """`data` is JSON, gzipped and in base 64. `thinned` pairs a layer's title with what was left out of it."""

    data: str
    thinned: list[tuple[str, str]]


def packed_maps(steps: list[StepResults], room: int) -> dict[str, PackedMap]:
    """Small maps stay whole, and the large ones share what room is left."""
    mapped = {step.name: step for step in steps if step.layers and len(step.rim)}
    maps = {name: whole_map(step) for name, step in mapped.items()}
    for done, name in enumerate(sorted(maps, key=lambda name: len(maps[name].data))):
        share, detail = room / (len(maps) - done), 1.0
        while len(maps[name].data) > share:
            detail *= min(0.6, 0.9 * share / len(maps[name].data))
            left_out = PackedMap("", [("Map", "There is no room for it. Open project.qgz.")])
            maps[name] = _packed(mapped[name], detail) if detail >= _LEAST_DETAIL else left_out
        room -= len(maps[name].data)
    return maps


def whole_map(step: StepResults) -> PackedMap:
    if "map" not in step.prepared:
        step.prepared["map"] = _packed(step, 1)
    return cast(PackedMap, step.prepared["map"])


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
    text = to_json(content, inf_nan_mode="null")
    return PackedMap(base64.b64encode(gzip.compress(text, 2, mtime=0)).decode(), thinned)


def _labelled(column: str, layer: MapLayer, step: StepResults) -> tuple[str, str, str]:
    """A column's name, and the label and the unit that a popup gives it."""
    looks = {one.field: one for one in layer.legends}
    label, unit = (looks[column].label, looks[column].unit) if column in looks else ("", "")
    usual, own = labelled_unit(column, step.summary.get("currency"))
    return column, heading(label or usual), unit or own


def _base_map(rim: Floats, middle: float, detail: float) -> dict[str, Any]:
    west, south, east, north = bounds_around(rim, 0.8)
    turn = 360 * round((middle - (west + east) / 2) / 360)
    around = surroundings(
        (west + turn, south, east + turn, north), math.ceil(BASE_MAP_PIXELS * detail), math.ceil(250 * detail)
    )
    longest = max(east - west, north - south) / 50  # A projection bends a long edge.
    lines = {
        name: _geometry(paths_of(shapely.segmentize(shapes, longest)), len(shapes), WGS84, None)
        for name, shapes in (("water", around.water), ("borders", around.borders))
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
    legends, most = layer.legends, math.ceil(samples.MOST_FEATURES * detail)
    (places, rows, all_columns), said = layer.sample, []
    if len(places) > most:
        wanted = samples.kept_rows(places, rows, layer.legend, most)
        places, rows = dots_of(places.take(wanted)), rows.take(wanted)
    if layer.count > len(places):
        order = (
            f"highest {layer.legend.label or phrase(layer.legend.field)}"
            if layer.legend.kind == "ranges"
            else "first in the legend"
        )
        said.append(
            f"{len(places):,} of {layer.count:,} features are drawn{'' if layer.geometry == 'Point' else ', as dots'}:"
            f" the {order} in each neighbourhood, and then overall."
        )
    room = int(np.clip(_MOST_CELLS * detail / max(1, len(places)), _FEWEST_COLUMNS, samples.MOST_COLUMNS))
    columns, present = samples.chief_columns(rows, legends, room), np.isfinite(places.x + places.y)
    places, rows, moved = places.take(present), rows.select(columns).filter(pa.array(present, pa.bool_())), 0.0
    if places.shapes is None:
        ones = np.ones(len(places), np.int64)
        paths = Paths(np.column_stack([places.x, places.y]), ones, np.arange(len(ones)), ones < 0, ones < 0)
    else:
        shapes, moved = simplified(places.shapes, math.ceil(_MOST_VERTICES * detail))
        paths = paths_of(shapes)
    if moved:
        metres = moved * (111_320 if layer.crs.is_geographic else metres_per_unit(layer.crs))
        said.append(f"Outlines are simplified by up to {short(float(f'{metres:.2g}'))} m, and small ones by less.")
    if len(columns) < all_columns:
        said.append(f"A click shows {len(columns)} of the {counted(all_columns, 'column')}.")
    data = {
        **_geometry(paths, len(places), layer.crs, middle),
        "columns": [[name, _cells(name, rows[name])] for name in columns],
        "looks": [
            look_of(layer, legend.field, legend) | {"classes": legend.classes_of(rows[legend.field]).tolist()}
            for legend in legends
        ],
    }
    return data, said


def _geometry(paths: Paths, count: int, crs: CRS, middle: float | None) -> dict[str, Any]:
    """Paths of whole millionths of a degree, each vertex as a step from the last. Holes are paths like any other."""
    lon, lat = (np.nan_to_num(axis, posinf=0) for axis in transform(paths.points[:, 0], paths.points[:, 1], crs, WGS84))
    return {
        "paths": np.bincount(paths.owner, minlength=count).tolist(),
        "vertices": paths.sizes.tolist(),
        "closed": np.bincount(paths.owner[paths.is_ring], minlength=count).clip(max=1).tolist(),
        "lon": _steps(lon if middle is None else _unbroken(lon, paths.sizes, middle)),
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
        return _rounded(cells)
    if pa.types.is_binary(cells.type):
        return [None] * len(cells)
    return list(pc.utf8_slice_codeunits(as_text(cells), 0, _LONGEST_TEXT).to_pylist())


def _rounded(cells: pa.ChunkedArray) -> list[Any]:
    """To cents, to six decimals under 1,000, and to four digits under 1."""
    values = np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(), float)
    size = np.where(np.isfinite(values), np.abs(values), 0)
    found: list[Any] = cells.to_pylist() if pa.types.is_integer(cells.type) else []
    if not found:
        digits = np.where(size >= 1, np.where(size >= 1000, 2, 6), 3 - np.floor(np.log10(np.maximum(size, 1e-290))))
        found = (np.rint(values * 10.0**digits) / 10.0**digits).tolist()
    for row in np.flatnonzero(size >= 2**53):  # The script's numbers would change its last digits.
        found[row] = str(cells[int(row)].as_py())
    return found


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


def simplified(shapes: Objects, most: int) -> tuple[Objects, float]:
    """Shapes of about `most` vertices in all, and how far an outline may have moved. Small shapes move less."""
    if shapely.get_num_coordinates(shapes).sum() <= most:
        return shapes, 0
    boxes = shapely.bounds(shapes)
    sizes, whole = (boxes[:, 2:] - boxes[:, :2]).max(axis=1), np.ptp(boxes.reshape(-1, 2), axis=0).max()
    sizes, step = np.minimum(sizes, whole / 12), len(shapes) // 150 + 1
    shares = [1 / 400, 1 / 150, 1 / 60, 1 / 25, 1 / 10, 1 / 4]
    while step > 2 and len(shares) > 1:  # A few of the shapes show which shares are too fine to try on all.
        tried = shapely.simplify(shapes[::step], sizes[::step] * shares[0], preserve_topology=False)
        if shapely.get_num_coordinates(tried).sum() * len(shapes) / len(tried) <= most:
            break
        shares.pop(0)
    for share in shares:
        tolerances = sizes * share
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
    exponent = np.floor(np.log10(np.maximum(np.abs(exact), np.abs(exact).max(initial=0) * 1e-9 + 1e-300))) - 2
    digits = np.rint(exact / 10.0**exponent)
    keys = ((exponent - exponent.min(initial=300)) * 2001 + digits + 1000).astype(np.int64)
    keys = keys * (len(legend.entries) + 1) + legend.classes_of_numbers(exact) + 1
    example = np.full(keys.max(initial=0) + 1, -1)
    example[keys] = np.arange(len(keys))
    first, codes = example[example >= 0], np.zeros(len(values), "<u2")
    codes[known] = np.cumsum(example >= 0)[keys]
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "values": [None, *(float(f"{value:.3g}") for value in digits[first] * 10.0 ** exponent[first])],
        "colours": [0, 0, 0, 0, *legend.colours_of(exact[first]).ravel().tolist()],
    }
