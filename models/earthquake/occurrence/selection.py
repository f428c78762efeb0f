"""Which events of a catalogue are fitted: the window, the period, the magnitudes and the mainshocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from perilmap.geo.base import Bools, Floats, InputError, Notes, counted
from perilmap.geo.places import WGS84, Places, Plane, as_places, box_of, in_degrees
from perilmap.geo.rings import GEOD, only_polygons
from perilmap.models.base import degree_bounds, numbers, require_columns, within

from .completeness import Completeness
from .timing import decimal_years

MOST_EVENTS = 200_000
_WIDE_KM, _TOO_WIDE_KM = 5400, 11_000  # On the plane: 50 and 120 degrees from its centre.
_USUAL_DEPTH_KM = 10.0


def mainshocks(lon: ArrayLike, lat: ArrayLike, time: ArrayLike, magnitude: ArrayLike) -> Bools:
    """Which events Gardner and Knopoff's windows keep. `time` is dates, or years such as 1989.8.

    From the largest down, each event that is still kept removes those no larger within its window, before or after.

    >>> mainshocks([20, 20.1, 20.1], [38, 38, 38], [2000, 2000.5, 2003], [6, 5, 5]).tolist()
    [True, False, True]
    """
    if pd.api.types.is_datetime64_any_dtype(times := pd.Series(time)):
        time = decimal_years(times)
    x, y, years, size = columns = np.array([lon, lat, time, magnitude], float)
    if not np.isfinite(columns).all():
        raise InputError("Declustering needs a place, a time and a magnitude for every event. Drop those without.")
    reach_m = 1000 * 10 ** (0.1238 * size + 0.983)
    span = np.where(size >= 6.5, 10 ** (0.032 * size + 2.7389), 10 ** (0.5409 * size - 0.547)) / 365.25
    by_time, kept, waiting = np.argsort(years), np.zeros(len(x), bool), np.ones(len(x), bool)
    first, last = np.searchsorted(years[by_time], years - span), np.searchsorted(years[by_time], years + span, "right")
    for i in np.lexsort((y, x, years, -size)):
        if waiting[i]:
            kept[i], waiting[i] = True, False
            near = by_time[first[i] : last[i]]
            near = near[waiting[near] & (np.abs(y[near] - y[i]) * 110_000 <= reach_m[i])]
            if len(near):
                apart = GEOD.inv([x[i]] * len(near), [y[i]] * len(near), x[near].tolist(), y[near].tolist())[2]
                waiting[near[np.array(apart) <= reach_m[i]]] = False
    return kept


@dataclass(frozen=True)
class Selection:
    """`status` says of every row whether it is used, or why not. The other arrays are of those that are."""

    plane: Plane
    window: shapely.Geometry
    since: int
    until: int
    min_magnitude: float
    status: pd.Series
    completeness: Completeness
    lon: Floats
    lat: Floats
    xy: Floats
    time: Floats
    magnitude: Floats
    depth_km: Floats


def select(
    catalogue: Any,
    window: Any,
    notes: Notes,
    *,
    buffer_km: float,
    since: int | None,
    until: int | None,
    min_magnitude: float | None,
    decluster: bool,
    completeness: Mapping[float, float] | None = None,
) -> Selection:
    require_columns(catalogue, ("time", "magnitude"), "the catalogue")
    places = as_places(catalogue).to_crs(WGS84)
    if places.shapes is not None:
        raise InputError("The catalogue holds shapes. Give each event as a point: its epicentre.")
    if pd.api.types.is_datetime64_any_dtype(catalogue["time"]):
        catalogue = catalogue.assign(time=decimal_years(catalogue["time"]))
    time, magnitude = numbers(catalogue, "time", -5000, 9999), numbers(catalogue, "magnitude", -3, 10)
    depth = numbers(catalogue, "depth", -10, 800, default=math.nan)
    if completeness:
        if since is not None or min_magnitude is not None:
            raise InputError(
                "`completeness` gives the first years and the smallest magnitude. Remove `since` and `min_magnitude`."
            )
        known = Completeness.of(completeness)
        since, min_magnitude = int(known.since[-1]), float(known.magnitudes[0])
    since, until = _period(time, since, until, notes)
    if min_magnitude is None:
        min_magnitude = float(magnitude.min())
        notes.remark(f"The catalogue is complete from its smallest magnitude, {min_magnitude:g} (`min_magnitude`).")
    if not completeness:
        known = Completeness(np.array([min_magnitude]), np.array([since], float))
    elif known.since[0] > until:
        raise InputError(
            f"`completeness` starts in {known.since[0]:g}, after the last year, {until}. Correct it, or `until`."
        )
    large = magnitude >= min_magnitude - 1e-6
    timely = (time >= known.start_for(magnitude)) & (time < until + 1)
    plane, outline = _window(
        window, places.take(large & timely if (large & timely).any() else slice(None)), buffer_km, notes
    )
    xy = plane.project(places.x, places.y)
    inside = shapely.intersects_xy(shapely.from_wkb(outline.wkb), xy)
    independent = np.ones(len(time), bool)
    if decluster:  # Before the window and the period, since a mainshock may lie outside them.
        independent[large] = mainshocks(places.x[large], places.y[large], time[large], magnitude[large])
        notes.remark("Foreshocks and aftershocks are left out, and so is the damage that they do.")
    else:
        notes.remark("Aftershocks count as independent events, which narrows the bandwidth (`decluster`).")
    reasons = {"too_small": ~large, "outside_period": ~timely, "outside_window": ~inside, "dependent": ~independent}
    status = pd.Series(np.select(list(reasons.values()), list(reasons), "used"), catalogue.index, name="status")
    used = (status == "used").to_numpy()
    _check_count(used, large, timely, inside, places)
    columns = (*(column[used] for column in (places.x, places.y, xy, time, magnitude)), _depths(depth[used], notes))
    return Selection(plane, outline, since, until, min_magnitude, status, known, *columns)


def _period(time: Floats, since: int | None, until: int | None, notes: Notes) -> tuple[int, int]:
    first, last = math.floor(time.min()), math.floor(time.max())
    if since is None:
        notes.remark(f"The catalogue is complete from the start of its first year, {first} (`since`).")
    if until is None:
        notes.remark(f"The catalogue is complete to the end of its last year, {last} (`until`).")
    since, until = first if since is None else since, last if until is None else until
    within("`since`", since, -5000, 9999)
    within("`until`", until, -5000, 9999)
    if since > until:
        raise InputError(
            f"The period {since} to {until} is empty. The catalogue spans {first} to {last}: set `since` and `until`."
        )
    silent = max(first - since, 0) + max(until - last, 0)
    if silent > 5 * (last - first + 1) / len(time):
        notes.warn(
            f"The catalogue spans {first} to {last}, but the period is {since} to {until}. Its"
            f" {counted(silent, 'year')} with no record count as quiet, which lowers the rate. Check `since` and"
            " `until`."
        )
    return since, until


def _window(window: Any, events: Places, buffer_km: float, notes: Notes) -> tuple[Plane, shapely.Geometry]:
    within("`buffer_km`", buffer_km, 0, 2000)
    if window is None:
        plane = Plane.around(events.x, events.y)
        hull = shapely.multipoints(plane.project(events.x, events.y)).convex_hull
        parts, buffer_km = np.array([hull]), buffer_km or max(hull.length / 400, 1)
        notes.remark(f"The window is the events' convex hull and {buffer_km:.3g} km around it (`window`, `bounds`).")
    else:
        if isinstance(window, shapely.Geometry):
            raise InputError("The window has no CRS. Give it as a GeoSeries, or as (west, south, east, north).")
        shapes = in_degrees(_box(window) if isinstance(window, tuple | list | np.ndarray) else as_places(window))
        if not buffer_km and not shapely.area(shapes).all():
            raise InputError("The window has points or lines. Give it polygons only, or a `buffer_km` around them.")
        plane = Plane.around(*shapely.get_coordinates(shapes).T)
        parts = shapely.get_parts(plane.flatten(shapes))
    reach = np.hypot(*shapely.get_coordinates(parts).T).max()
    if not reach <= _TOO_WIDE_KM:
        raise InputError("The window covers most of the Earth, which no one map can hold. Fit one region at a time.")
    if reach > _WIDE_KM:
        notes.warn("The window reaches over 5,400 km from its middle, where the map bends kernels by over 10%.")
    for share in (0.03, 0.17, 0.8) if buffer_km else ():  # Buffers add up, and a wide one of a ragged coast is slow.
        simple = shapely.simplify(parts, buffer_km / 1000, preserve_topology=False)
        simple = np.where(shapely.is_empty(simple), shapely.convex_hull(parts), simple)
        wider = shapely.buffer(simple, buffer_km * share, quad_segs=16 if share > 0.5 else 4)
        parts = shapely.get_parts(shapely.union_all(wider))
    return plane, only_polygons(np.array([shapely.union_all(parts)]))[0]


def _box(bounds: Any) -> Places:
    return Places.of_geometries(np.array([box_of(*degree_bounds(bounds))]), WGS84)


def _check_count(used: Bools, large: Bools, timely: Bools, inside: Bools, places: Places) -> None:
    if not used.any():
        raise InputError(
            f"The catalogue has no event to fit in the window. Of its {len(used):,}, {inside.sum():,} are in the"
            f" window, {timely.sum():,} in the period and {large.sum():,} large enough. It spans longitudes"
            f" {places.x.min():g} to {places.x.max():g} and latitudes {places.y.min():g} to {places.y.max():g}. Check"
            " the coordinates, `window`, `buffer_km`, `since` and `min_magnitude`."
        )
    if used.sum() > MOST_EVENTS:
        raise InputError(
            f"{used.sum():,} events are to be fitted; the limit is {MOST_EVENTS:,}. Raise `min_magnitude`."
        )


def _depths(depth: Floats, notes: Notes) -> Floats:
    unknown = np.isnan(depth)
    usual = _USUAL_DEPTH_KM if unknown.all() else float(np.median(depth[~unknown]))
    if unknown.any():
        notes.remark(f"{counted(int(unknown.sum()), 'event')} with no depth lie at {usual:g} km.")
    return np.where(unknown, usual, depth)
