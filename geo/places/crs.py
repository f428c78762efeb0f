"""Coordinate reference systems. Coordinates are always in the order x, y: longitude, then latitude."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer, network
from pyproj.exceptions import CRSError, ProjError

from perilmap.geo.base import Floats, InputError, for_spans, quoted

WGS84 = CRS.from_epsg(4326)


def as_crs(value: object) -> CRS:
    """The horizontal CRS that a code, WKT or CRS object names. It must be tied to the Earth."""
    try:
        crs = CRS.from_user_input(value).to_2d()
    except CRSError:
        raise InputError(f"{quoted(value)} is not a known CRS. Give `crs` a code such as EPSG:28992.") from None
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"The CRS {quoted(crs.name)} is neither longitude and latitude nor a map projection. Give the true one"
            " with `crs`, or reproject the data."
        )
    return crs


def label(crs: CRS) -> str:
    """
    >>> label(WGS84)
    'EPSG:4326 (WGS 84)'
    """
    authority = crs.to_authority()
    return f"{':'.join(authority)} ({crs.name})" if authority else quoted(crs.name)


def metres_per_unit(crs: CRS) -> float:
    return float(crs.axis_info[0].unit_conversion_factor)


def wrapped(lon: Floats) -> Floats:
    """
    >>> wrapped(np.array([181.0, -179.5, 360.0])).tolist()
    [-179.0, -179.5, 0.0]
    """
    if not len(lon) or (lon.min() >= -180 and lon.max() <= 180):
        return lon
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(lon) > 180, lon - 360 * np.round(lon / 360), lon)


@lru_cache(32)
def _transformer(source: str, target: str, online: bool) -> Transformer:
    """Finding one can take a tenth of a second. Which is found depends on whether PROJ is `online`."""
    return Transformer.from_crs(source, target, always_xy=True)


def transform(x: Floats, y: Floats, source: CRS, target: CRS) -> tuple[Floats, Floats]:
    """Coordinates in another CRS; infinite where there are none."""
    if source.equals(target, ignore_axis_order=True):
        return x, y
    try:
        transformer = _transformer(source.srs, target.srs, network.is_network_enabled())
    except ProjError:
        raise InputError(f"{label(source)} cannot be converted to {label(target)}. Check `crs`.") from None
    new_x, new_y = np.array(wrapped(x) if source.is_geographic else x, float), np.array(y, float)

    def convert(start: int, stop: int) -> None:
        new_x[start:stop], new_y[start:stop] = transformer.transform(new_x[start:stop], new_y[start:stop])

    for_spans(convert, len(x), 1 << 19)
    if network.is_network_enabled() and np.isfinite(x + y).any() and not np.isfinite(new_x).any():
        network.set_network_enabled(False)  # conda lets PROJ fetch datum grids, which fails offline.
        return transform(x, y, source, target)
    return new_x, new_y


def utm_at(lon: float, lat: float) -> CRS:
    """The UTM zone of a point, or the polar stereographic system beyond their ends."""
    zone = int((lon + 180) % 360 // 6) + 1 if -80 <= lat <= 84 else 61
    return CRS.from_epsg((32600 if lat >= 0 else 32700) + zone)


def middle_of(lon: Floats, lat: Floats) -> tuple[float, float]:
    """The mean position of some points, which may straddle the antimeridian."""
    angle = np.radians(lon)
    return math.degrees(math.atan2(np.sin(angle).mean(), np.cos(angle).mean())), float(lat.mean())


def scale_error(crs: CRS, x: Floats, y: Floats) -> float:
    """The largest relative error of distances on a projection, at the extremes of these points."""
    ends = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    angle, step = np.radians(np.repeat([0, 45, 90, 135], 4)), 100 / metres_per_unit(crs)
    x, y = np.tile(x[ends], 4), np.tile(y[ends], 4)
    start, end = (
        transform(x, y, crs, WGS84),
        transform(x + step * np.cos(angle), y + step * np.sin(angle), crs, WGS84),
    )
    error = np.abs(100 / Geod(ellps="WGS84").inv(*start, *end)[2] - 1)
    return float(np.nan_to_num(error, nan=math.inf).max())


def near(lon: Any, middle: Any) -> Any:
    """The same longitudes, within half a turn of `middle`.

    >>> near(np.array([-179.0, 10.0]), 170).tolist()
    [181.0, 10.0]
    """
    return lon - 360 * np.round((lon - middle) / 360)


def on_sphere_km(lon: Floats, lat: Floats) -> Floats:
    """Rows of x, y and z from the Earth's centre. Over short distances, a chord is within 0.6% of the geodesic."""
    east, north = np.radians(lon), np.radians(lat)
    unit = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.asarray(6371.0 * unit)
