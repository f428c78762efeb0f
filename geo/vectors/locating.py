"""Where a table's rows are, from its geometry, coordinate columns or WKT; and the signs that this is wrong."""

import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyproj
import shapely
from pyproj import CRS

from perilmap.geo.base import Bools, Floats, InputError, Notes, Objects, counted, listed, quoted, spans
from perilmap.geo.places import WGS84, Places, as_crs, label, repaired, transform, wrapped
from perilmap.geo.tables import Screen, Table, matches, usual_columns

from .degrees import angle_of, paired_columns, split_pair
from .wkb import plain_points

_LONGITUDES = ("lon", "longitude", "long", "lng")
_LATITUDES = ("lat", "latitude")
_X_NAMES = (*_LONGITUDES, "x", "easting", "x_coord", "x_coordinate", "point_x")
_Y_NAMES = (*_LATITUDES, "y", "northing", "y_coord", "y_coordinate", "point_y")
COORDINATE_NAMES = _X_NAMES + _Y_NAMES
_UNORDERED = ("coordinates", "coords", "gps", "position", "geolocation")
_WEST_OR_SOUTH = re.compile(
    rf"(?i)^({'|'.join(_LONGITUDES + _LATITUDES)})[\s_(\[]+"
    r"((decimal )?deg(rees)?\.?|[°º]|dd)?[\s_,]*(w|west|s|south)[)\]]?$"
)
WKT_NAMES = ("wkt", "geometry", "geom", "wkt_geom", "the_geom")
_SAMPLE = 500
_ENOUGH_TO_REFUSE = 30
_POLAR = 75
_WORLDWIDE_CELLS = 10_000  # Among places spread this widely, some mirror each other by chance.


def can_locate(columns: Sequence[str]) -> bool:
    """Whether columns of these names say where their rows are."""
    apart = usual_columns(columns, _X_NAMES) and usual_columns(columns, _Y_NAMES)
    return bool(apart or usual_columns(columns, WKT_NAMES) or paired_columns(columns))


def locate(
    screen: Screen, *, crs: object = None, x: str | None = None, y: str | None = None, geometry: str | None = None
) -> Places:
    """A place for every row of the screened table. Rows without a sound one are flagged."""
    table = screen.table
    chosen = _choose_crs(table, crs)
    if geometry and (x or y):
        raise InputError("`geometry` and `x` or `y` both say where the rows are. Keep one.")
    pair = None if x or y else _paired_column(table, geometry)
    cells, quotable = (None, ()) if x or y or pair else _geometry_column(table, geometry)
    columns: tuple[str, ...] = ()
    named_degrees = False
    if cells is not None:
        places, swap = _from_geometry(table, cells, chosen), "run 'Swap X and Y coordinates' on it in QGIS"
    elif pair:
        columns, swap, named_degrees = (pair,), f"correct the order in the name {quoted(pair)}", True
        places = Places(*_from_pairs(table, pair), chosen)
    else:
        x = table.require("longitude or x", _X_NAMES, x, "`x`")
        y = table.require("latitude or y", _Y_NAMES, y, "`y`")
        if x == y:
            raise InputError(
                f"{table.name}: column {quoted(x)} cannot be both x and y. Set `x` and `y` to two columns."
            )
        columns, swap = (x, y), f'correct the header, or pass `x` "{y}" `y` "{x}"'
        named_degrees = len(usual_columns(columns, _LONGITUDES + _LATITUDES)) == 2
        if chosen.is_geographic:
            places = Places(_degrees(table, x, "EW", swap), _degrees(table, y, "NS", swap), chosen)
        else:
            places = Places(table.numbers(x), table.numbers(y), chosen)
    if table.is_part:
        swap = f"exchange them in this part or, if all parts are alike, {swap}"
    check_plausible(places, table.name, table.notes, swap=swap, crs_given=crs is not None, named_degrees=named_degrees)
    missing = ~(np.isfinite(places.x) & np.isfinite(places.y))
    screen.flag(missing, "missing or unreadable " + ("coordinates" if columns else "geometry"), *columns or quotable)
    at_zero = (places.x == 0) & (places.y == 0)
    if places.shapes is not None:
        at_zero &= shapely.get_type_id(places.shapes) == shapely.GeometryType.POINT
    screen.flag(at_zero, "coordinates (0, 0), the mark of a failed geocode")
    if chosen.is_geographic:
        beyond = ~are_degrees(places.x, places.y)
        swapped = beyond & are_degrees(places.y, places.x)
        screen.flag(swapped, "a latitude beyond 90 degrees (latitude and longitude swapped?)", *columns)
        screen.flag(beyond, "coordinates that are not degrees (another CRS?)", *columns)
        strays = swapped_rows(places, screen.sound, table.name, table.notes, crs_given=crs is not None)
        reason = "a place in open sea that lies among the others when swapped (`crs` EPSG:4326 confirms it)"
        screen.flag(strays, reason, *columns)
    else:
        lon, _ = transform(places.x, places.y, chosen, WGS84)
        too_far = np.maximum(np.abs(places.x), np.abs(places.y)) > 2e8
        screen.flag(~np.isfinite(lon) | too_far, f"coordinates off the map of {label(chosen)}", *columns)
        small_rows = are_degrees(places.x, places.y) & ((places.x % 1 != 0) | (places.y % 1 != 0))
        if small_rows.any() and np.nanmedian(np.hypot(places.x, places.y)) > 50_000:
            screen.flag(small_rows, f"degrees among the coordinates of {label(chosen)}", *columns)
    return places


def _paired_column(table: Table, given: str | None) -> str | None:
    """The column that holds both coordinates, where nothing else says where the rows are."""
    others = usual_columns(table.columns, COORDINATE_NAMES + WKT_NAMES)
    if given is None and (table.geometry is not None or others):
        return None
    found = [name for name in paired_columns(table.columns) if given in (None, name)]
    if len(found) > 1:
        raise InputError(f"{table.name}: the coordinates could be any of {listed(found)}. Choose with `geometry`.")
    for name in () if found or given else usual_columns(table.columns, _UNORDERED):
        if not matches(table.text(name), r"^$|[NS].*[EW]|[EW].*[NS]").all():
            raise InputError(
                f"{table.name}: {quoted(name)} does not say which coordinate comes first. Rename it 'lat, lon' or"
                " 'lon, lat', or name two columns with `x` and `y`."
            )
        found = [name]
    if found:
        table.notes.remark(f"{table.name}: both coordinates from column {quoted(found[0])}.")
    return found[0] if found else None


def _from_pairs(table: Table, column: str) -> tuple[Floats, Floats]:
    texts, row = table.distinct(column)
    order = paired_columns([column]).get(column, True)
    lon, lat = zip(*(split_pair(text, latitude_first=order) for text in texts), strict=True)
    both = replace(table, data=pa.table({"x": lon, "y": lat}), rows=np.arange(len(texts)), true_numbers={})
    swap = f"correct the letters in {quoted(column)}"
    return _degrees(both, "x", "EW", swap)[row], _degrees(both, "y", "NS", swap)[row]


def _degrees(table: Table, column: str, hemispheres: str, swap: str) -> Floats:
    """East and north are positive, so unsigned degrees under a name such as `Longitude (°W)` change sign."""
    values = table.numbers(column, below_1000=True)
    if len(unread := np.flatnonzero(np.isnan(values))):
        angles, letters = zip(*map(angle_of, table.text(column).take(unread).to_pylist()), strict=True)
        astray = np.array([letter not in hemispheres for letter in letters]) & np.isfinite(angles)
        if astray.sum() > len(table) / 2:
            raise InputError(f"{table.name}: {quoted(column)} has the hemispheres of the other coordinate: {swap}.")
        values = values.copy()
        values[unread] = np.where(astray, np.nan, angles)
    if not _WEST_OR_SOUTH.search(column) or not (values > 0).any():
        return values
    if (values < 0).any():
        raise InputError(
            f"{table.name}: {quoted(column)} is headed as west or south, but has both signs. Make east and north"
            " positive, and take the hemisphere out of its name."
        )
    table.notes.warn(f"{table.name}: {quoted(column)} is headed as west or south, so its degrees are read as negative.")
    return -values


def _choose_crs(table: Table, given: object) -> CRS:
    stored = None if table.crs is None or (given is not None and not table.crs.geodetic_crs) else as_crs(table.crs)
    crs = as_crs(given) if given is not None else stored or WGS84
    if stored is not None and not crs.equals(stored, ignore_axis_order=True):
        table.notes.warn(f"{table.name} says that it is in {label(stored)}, but `crs` {label(crs)} was used.")
    source = "as given" if given is not None else "as stored" if stored else "assumed; `crs` changes this"
    table.notes.remark(f"{table.name}: coordinates are in {label(crs)}, {source}.")
    return crs


def _geometry_column(table: Table, given: str | None) -> tuple[pa.ChunkedArray | None, tuple[str, ...]]:
    """The geometry to use, or None for coordinate columns; and the name of its column, if that is text."""
    if given is None and table.geometry is not None and table.geometry.null_count < len(table):
        return table.geometry, ()
    if given is None and (coordinates := usual_columns(table.columns, COORDINATE_NAMES)):
        for rival in usual_columns(table.columns, WKT_NAMES):
            if matches(table.text(rival), "(?i)polygon|linestring|multi|surface").any():
                raise InputError(
                    f"{table.name} has shapes in {quoted(rival)} and points in {listed(coordinates)}. Choose with"
                    f' `geometry` "{rival}", or with `x` and `y`.'
                )
        return None, ()
    if (column := table.find("geometry", WKT_NAMES, given, "`geometry`")) is None:
        return table.geometry, ()
    return (table.data[column], ()) if "binary" in str(table.data[column].type) else (table.text(column), (column,))


def _from_geometry(table: Table, cells: pa.ChunkedArray, crs: CRS) -> Places:
    """Points are read in blocks and only their coordinates kept: geometry objects take ten times the room."""
    if points := plain_points(cells, crs):
        return points
    parse = shapely.from_wkb if "binary" in str(cells.type) else shapely.from_wkt

    def geometries(start: int, stop: int) -> Objects:
        try:
            with np.errstate(invalid="ignore"):
                return np.asarray(parse(cells[start:stop].to_numpy(), on_invalid="fix"))
        except NotImplementedError:
            raise InputError(f"{table.name} has curved geometry. Save it as a GeoPackage, or segmentize it.") from None

    x, y = np.empty(len(cells)), np.empty(len(cells))
    for start, stop in [(0, min(len(cells), 10)), *spans(len(cells), 1 << 18)]:
        block = Places.of_geometries(geometries(start, stop), crs)
        if block.shapes is not None:
            break
        x[start:stop], y[start:stop] = block.x, block.y
    else:
        return Places(x, y, crs)
    shapes, mended = repaired(geometries(0, len(cells)), crs)
    if mended.any():
        table.notes.warn(
            f"{table.name}: repaired {counted(int(mended.sum()), 'invalid shape')} (first: row"
            f" {table.rows[np.argmax(mended)]})."
        )
    return Places.of_geometries(shapes, crs)


def are_degrees(x: Floats, y: Floats) -> Bools:
    return (np.abs(x) <= 360) & (np.abs(y) <= 90)


def check_plausible(
    places: Places, name: str, notes: Notes, *, swap: str, crs_given: bool, named_degrees: bool
) -> None:
    """Raise when most coordinates show a fault of the whole file. `swap` says how to mend swapped axes."""
    located = np.flatnonzero(np.isfinite(places.x) & np.isfinite(places.y) & ((places.x != 0) | (places.y != 0)))
    if not len(located):
        return
    sample = located[np.linspace(0, len(located) - 1, min(len(located), _SAMPLE)).astype(int)]
    x, y, crs = places.x[sample], places.y[sample], places.crs
    fits = are_degrees(x, y)
    first = int(np.argmin(fits))
    example = f"({x[first]:.10g}, {y[first]:.10g})"
    swapped = f"Latitude and longitude are probably swapped: {swap}."

    if crs.is_geographic and fits.mean() < 0.5:
        if are_degrees(y, x)[~fits].mean() >= 0.5:
            raise InputError(f"{name} has latitudes beyond 90 degrees, as in {example}. {swapped}")
        raise InputError(
            f"{name} has coordinates such as {example}, which are not degrees. If they are metres or feet, name"
            " their CRS with `crs`, such as `crs` EPSG:28992."
        )
    if crs.is_projected and fits.all() and (named_degrees or (x % 1).any() or (y % 1).any()):
        raise InputError(
            f"{name} has coordinates such as {example}, which look like degrees, but {label(crs)} is in"
            f" {crs.axis_info[0].unit_name} units. Pass `crs` EPSG:4326: it names the CRS that the file is in."
        )
    area = crs.area_of_use
    if area is not None and _in_boxes(*transform(x, y, crs, WGS84), np.array([area.bounds]), 3).mean() < 0.5:
        outside = f"{name} has coordinates such as {example}, outside the area that {label(crs)} is meant for."
        if _in_boxes(*transform(y, x, crs, WGS84), np.array([area.bounds]), 0.5).mean() > 0.9:
            raise InputError(f"{outside} x and y are probably swapped: {swap}.")
        notes.warn(f"{outside} Check the CRS: distances may be wrong.")
    elif crs.is_geographic and _only_on_land_when_swapped(x[fits], y[fits]):
        text = (
            f"{name} lies in open sea, around ({x[fits][0]:.10g}, {y[fits][0]:.10g}), but on land with its axes"
            f" exchanged. {swapped}"
        )
        if not crs_given and len(np.unique(x)) >= _ENOUGH_TO_REFUSE and np.abs(y[fits]).max() < _POLAR:
            raise InputError(f"{text} If it is right as it is, confirm that with `crs` {label(crs).split()[0]}.")
        notes.warn(text)


def swapped_rows(places: Places, sound: Bools, name: str, notes: Notes, *, crs_given: bool) -> Bools:
    """The rows in open sea that, swapped, land in the same one-degree cell as others. Lesser signs are warnings."""
    lon = wrapped(places.x)
    rows = np.flatnonzero(sound & (np.abs(lon) < 90) & (np.abs(places.y) < 90))
    cell = (lon[rows] + 90).astype(np.int32) * 180 + (places.y[rows] + 90).astype(np.int32)
    counts = np.bincount(cell, minlength=180 * 180).reshape(180, 180)
    i, j = np.nonzero((counts > 0) & (counts.T > 0))
    i, j = i[np.abs(i - j) > 2], j[np.abs(i - j) > 2]  # Near the diagonal a swap hardly moves a point.
    strays = np.zeros(len(places), bool)
    if not len(i) or np.count_nonzero(counts) > _WORLDWIDE_CELLS:
        return strays
    land = np.zeros((180, 180), bool)
    land[i, j] = _in_boxes(i - 89.5, j - 89.5, _land_boxes(), 0.5)
    strays[rows] = (land.T & ~land).ravel()[cell]
    mirrored = int(counts[i, j].sum())
    if (crs_given and strays.any()) or (not strays.any() and mirrored > sound.sum() / 2):
        notes.warn(
            f"{name} has places both near ({i[0] - 90}, {j[0] - 90}) and near ({j[0] - 90}, {i[0] - 90}). Latitude and"
            " longitude may be swapped in some rows."
        )
    return strays & (not crs_given)


def _only_on_land_when_swapped(lon: Floats, lat: Floats) -> bool:
    land = _land_boxes()
    if _in_boxes(lon[:30], lat[:30], land, 0).sum() >= 0.05 * len(lon):
        return False
    return bool(_in_boxes(lon, lat, land, 0).mean() < 0.05 and _in_boxes(lat, lon, land, 0).mean() > 0.9)


def _in_boxes(lon: Floats, lat: Floats, boxes: Floats, margin: float) -> Bools:
    """Whether each point is in any box (west, south, east, north); a box may cross the antimeridian."""
    west, south, east, north = boxes.T
    width = np.where(east >= west, east - west, east - west + 360)
    with np.errstate(invalid="ignore"):
        across = (wrapped(lon)[:, None] - west + margin) % 360 <= width + 2 * margin
    return np.asarray((across & (lat[:, None] >= south - margin) & (lat[:, None] <= north + margin)).any(axis=1))


@cache
def _land_boxes() -> Floats:
    """A generous outline of the land: the boxes of the countries and regions in PROJ's copy of the EPSG data.

    Small boxes count with their waters, for islands and offshore fields.
    """
    query = """
        SELECT west_lon, south_lat, east_lon, north_lat FROM extent
        WHERE auth_name = 'EPSG' AND NOT deprecated AND name NOT LIKE 'World%' AND west_lon < east_lon
            AND (east_lon - west_lon) * (north_lat - south_lat) < 2500 AND south_lat > -60
            AND (description NOT LIKE '%offshore%' OR (east_lon - west_lon) * (north_lat - south_lat) < 150)
    """
    try:
        database = Path(pyproj.datadir.get_data_dir(), "proj.db").absolute().as_uri()
        with closing(sqlite3.connect(f"{database}?mode=ro", uri=True)) as connection:
            return np.array(connection.execute(query).fetchall(), float).reshape(-1, 4)
    except sqlite3.Error:  # Another layout of PROJ's database: this one hint is lost, and nothing else.
        return np.empty((0, 4))
