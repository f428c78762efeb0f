"""Where a table's rows are: from its geometry, its coordinate columns, or a column of WKT."""

import re

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from .._crs import WGS84, as_crs, label, transform
from .._errors import InputError
from .._notes import counted, listed, quoted
from .._parallel import spans
from .._places import Places, repaired
from .._types import Floats, Objects
from .columns import usual_columns
from .numbers import matches
from .plausibility import are_degrees, check_plausible, swapped_rows
from .screening import Screen
from .table import Table

_LONGITUDES = ("lon", "longitude", "long", "lng")
_LATITUDES = ("lat", "latitude")
_X_NAMES = (*_LONGITUDES, "x", "easting", "x_coord", "x_coordinate", "point_x")
_Y_NAMES = (*_LATITUDES, "y", "northing", "y_coord", "y_coordinate", "point_y")
_WEST_OR_SOUTH = re.compile(
    rf"(?i)^({'|'.join(_LONGITUDES + _LATITUDES)})[\s_(\[]+"
    r"((decimal )?deg(rees)?\.?|[°º]|dd)?[\s_,]*(w|west|s|south)[)\]]?$"
)
WKT_NAMES = ("wkt", "geometry", "geom", "wkt_geom", "the_geom")


def locate(
    screen: Screen, *, crs: object = None, x: str | None = None, y: str | None = None, geometry: str | None = None
) -> Places:
    """A place for every row of the screened table. Rows without a sound one are flagged."""
    table = screen.table
    chosen = _choose_crs(table, crs)
    if geometry and (x or y):
        raise InputError("--geometry and --x or --y both say where the rows are. Keep one.")
    cells, quotable = (None, ()) if x or y else _geometry_column(table, geometry)
    columns: tuple[str, ...] = ()
    named_degrees = False
    if cells is not None:
        places, swap = _from_geometry(table, cells, chosen), "run 'Swap X and Y coordinates' on it in QGIS"
    else:
        x = table.require("longitude or x", _X_NAMES, x, "--x")
        y = table.require("latitude or y", _Y_NAMES, y, "--y")
        if x == y:
            raise InputError(
                f"{table.name}: column {quoted(x)} cannot be both x and y. Set --x and --y to two columns."
            )
        columns, swap = (x, y), f'correct the header, or pass --x "{y}" --y "{x}"'
        named_degrees = len(usual_columns(columns, _LONGITUDES + _LATITUDES)) == 2
        read = _degrees if chosen.is_geographic else Table.numbers
        places = Places(read(table, x), read(table, y), chosen)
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
        reason = "a place in open sea that lies among the others when swapped (--crs EPSG:4326 confirms it)"
        screen.flag(strays, reason, *columns)
    else:
        lon, _ = transform(places.x, places.y, chosen, WGS84)
        too_far = np.maximum(np.abs(places.x), np.abs(places.y)) > 2e8
        screen.flag(~np.isfinite(lon) | too_far, f"coordinates off the map of {label(chosen)}", *columns)
        small_rows = are_degrees(places.x, places.y) & ((places.x % 1 != 0) | (places.y % 1 != 0))
        if small_rows.any() and np.nanmedian(np.hypot(places.x, places.y)) > 50_000:
            screen.flag(small_rows, f"degrees among the coordinates of {label(chosen)}", *columns)
    return places


def _degrees(table: Table, column: str) -> Floats:
    """East and north are positive, so unsigned degrees under a name such as `Longitude (°W)` change sign."""
    values = table.numbers(column, below_1000=True)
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
        table.notes.warn(f"{table.name} says that it is in {label(stored)}, but --crs {label(crs)} was used.")
    source = "as given" if given is not None else "as stored" if stored else "assumed; --crs changes this"
    table.notes.remark(f"{table.name}: coordinates are in {label(crs)}, {source}.")
    return crs


def _geometry_column(table: Table, given: str | None) -> tuple[pa.ChunkedArray | None, tuple[str, ...]]:
    """The geometry to use, or None for coordinate columns; and the name of its column, if that is text."""
    if given is None and table.geometry is not None and table.geometry.null_count < len(table):
        return table.geometry, ()
    if given is None and (coordinates := usual_columns(table.columns, _X_NAMES + _Y_NAMES)):
        for rival in usual_columns(table.columns, WKT_NAMES):
            if matches(table.text(rival), "(?i)polygon|linestring|multi|surface").any():
                raise InputError(
                    f"{table.name} has shapes in {quoted(rival)} and points in {listed(coordinates)}. Choose with"
                    f' --geometry "{rival}", or with --x and --y.'
                )
        return None, ()
    if (column := table.find("geometry", WKT_NAMES, given, "--geometry")) is None:
        return table.geometry, ()
    return (table.data[column], ()) if "binary" in str(table.data[column].type) else (table.text(column), (column,))


def _from_geometry(table: Table, cells: pa.ChunkedArray, crs: CRS) -> Places:
    """Points are read in blocks and only their coordinates kept: geometry objects take ten times the room."""
    parse = shapely.from_wkb if "binary" in str(cells.type) else shapely.from_wkt

    def geometries(start: int, stop: int) -> Objects:
        try:
            with np.errstate(invalid="ignore"):
                return np.asarray(parse(cells[start:stop].to_numpy(), on_invalid="fix"))
        except NotImplementedError:
            raise InputError(f"{table.name} has curved geometry. Save it as a GeoPackage, or segmentize it.") from None

    x, y = np.empty(len(cells)), np.empty(len(cells))
    for start, stop in spans(len(cells), 1 << 18):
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
