"""A catalogue file as checked earthquakes."""

from dataclasses import dataclass, replace
from typing import Protocol

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Notes, counted, listed, quoted
from perilmap.geo.places import WGS84, Places, transform
from perilmap.geo.tables import Screen, Table, matches, usual_columns
from perilmap.geo.vectors import locate
from perilmap.models.earthquake import decimal_years
from perilmap.pipeline.options import LocatedOptions

from .conversions import TYPE_NAMES, Conversions
from .event_types import unwanted_events
from .measures import METRES, unit_in, unit_of
from .quakeml import DEPTH_NAMES
from .tables import open_table, set_aside

_MOMENT_NAMES = ("magnitude", "mag", "Mw", "moment_magnitude")
_OTHER_SCALES = ("M", "ML", "Ms", "mb", "MN")
_YEAR_NAMES = ("year", "yr", "decimal_year")
_DATE_NAMES = ("date", "datetime", "origin_time", "event_date", "origin_date", "timestamp", "time_utc", "date_utc")
_PARTS = (("month", "mo", "mon"), ("day", "dy"), ("hour", "hr"), ("minute", "min", "mi"))


class CatalogueColumns(Protocol):
    @property
    def magnitude(self) -> str | None: ...
    @property
    def date(self) -> str | None: ...
    @property
    def day_first(self) -> bool | None: ...
    @property
    def depth(self) -> str | None: ...
    @property
    def depth_unit(self) -> str | None: ...
    @property
    def event_types(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Catalogue:
    """`events` has `time` in years, `magnitude` and `depth`, by the file's row numbers. `table` has the same rows.

    `dropped` counts the bad rows that would have been filtered out anyway, and `other_types` the blasts and the like.
    `converted` counts the magnitudes of each scale that were turned into moment magnitudes.
    """

    events: gpd.GeoDataFrame
    table: Table
    rejected: pa.Table | None
    dropped: int
    assumptions: list[str]
    other_types: int
    converted: dict[str, int]


def read_catalogue(
    options: LocatedOptions,
    columns: CatalogueColumns,
    notes: Notes,
    *,
    min_magnitude: float | None = None,
    years: tuple[int | None, int | None] = (None, None),
    complete: bool = True,
    conversions: Conversions | None = None,
) -> Catalogue:
    """A catalogue that need not be `complete` must have depths, and needs dates only to be held to `years`."""
    table, assumed = open_catalogue(options, notes), Notes()
    others = unwanted_events(table, columns.event_types)
    screen = Screen(table := table.keep(~others))
    places = epicentres(screen, options)
    magnitude = magnitudes(screen, columns.magnitude, Notes() if conversions else assumed)
    if conversions:
        magnitude, scales = conversions.apply(screen, magnitude, _magnitude_column(table, columns.magnitude))
    time = _times(screen, columns, assumed, required=complete or any(years))
    depth = depths(screen, columns.depth, columns.depth_unit, required=not complete)
    unwanted = magnitude < (-np.inf if min_magnitude is None else min_magnitude - 1e-6)
    unwanted |= (time < (years[0] or -np.inf)) | (time >= (years[1] or np.inf) + 1)
    screen.ignore(dropped := screen.bad & unwanted & (magnitude > -3))
    rejected, sound = set_aside(screen, options), screen.sound
    if not sound.any():
        raise InputError(
            f"{table.name} has no event in the period that is large enough. Check --since and --min-magnitude."
        )
    places, figures = places.take(sound), {"time": time, "magnitude": magnitude, "depth": depth}
    frame = pd.DataFrame(figures, table.rows)[sound]
    repeats = frame.assign(x=places.x, y=places.y).duplicated().to_numpy() & ~unwanted[sound]
    if repeats.any() and np.isnan(time).all():  # Other columns, such as the date, may tell them apart.
        repeats &= table.keep(sound).data.to_pandas().astype(str).duplicated().to_numpy() | (not table.columns)
    if repeats.any():
        notes.warn(
            f"{table.name}: {counted(int(repeats.sum()), 'row')} with the time, place and size of an earlier one, first"
            f" row {frame.index[repeats][0]}. Remove any that list an earthquake twice."
        )
    converted = {}
    if conversions:
        converted = {
            str(name): int(n) for name, n in pd.Series(scales[sound & ~unwanted]).value_counts().items() if name
        }
        assumed.remark(f"{counted(sum(converted.values()), 'magnitude')} were converted to Mw (--conversions).")
    else:
        _doubt_scales(table.keep(sound & ~unwanted), assumed)
    events = gpd.GeoDataFrame(frame, geometry=places.geometries(), crs=WGS84)
    return Catalogue(
        events, table.keep(sound), rejected, int(dropped.sum()), assumed.remarks, int(others.sum()), converted
    )


def open_catalogue(options: LocatedOptions, notes: Notes) -> Table:
    """Single-precision columns are read as the decimals that they stand for: 6.1, not 6.0999999."""
    table = open_table(options, notes)
    columns = [
        cells.cast(pa.string()).cast(pa.float64()) if cells.type == pa.float32() else cells
        for cells in table.data.columns
    ]
    return replace(table, data=pa.table(columns, names=table.columns)) if columns else table


def epicentres(screen: Screen, options: LocatedOptions) -> Places:
    """In WGS 84. Longitudes stay as they were written, even past 180."""
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    if places.shapes is not None:
        raise InputError(
            f"{screen.table.name} holds shapes, but a catalogue has a point for each epicentre. Check INPUT."
        )
    return Places(*transform(places.x, places.y, places.crs, WGS84), WGS84)


def _magnitude_column(table: Table, given: str | None) -> str:
    usual = _MOMENT_NAMES if usual_columns(table.columns, _MOMENT_NAMES) else _MOMENT_NAMES + _OTHER_SCALES
    return table.require("magnitude", usual, given, "--magnitude")


def magnitudes(screen: Screen, given: str | None, assumed: Notes) -> Floats:
    table = screen.table
    column = _magnitude_column(table, given)
    if not usual_columns([column], _MOMENT_NAMES[2:]):
        assumed.remark(f"The column {quoted(column)} is taken as moment magnitude.")
    values = table.numbers(column, below_1000=True)
    screen.flag(~((values > -3) & (values <= 9.9)), "a missing or impossible magnitude", column)
    return values


def depths(screen: Screen, given: str | None, unit: str | None, *, required: bool) -> Floats:
    """In km, with NaN where there is none."""
    table = screen.table
    if (column := (table.require if required else table.find)("depth", DEPTH_NAMES, given, "--depth")) is None:
        return np.full(len(table), np.nan)
    if unit and unit_in(column) not in (None, unit):
        table.notes.warn(f"{table.name}: {quoted(column)} is headed as {unit_in(column)}, but {unit} was used.")
    metres = METRES[unit or unit_of(table, column, "km")]
    values = table.numbers(column, below_1000=metres >= 1000) / (1000 / metres)
    unknown = np.isnan(values)
    if metres >= 1000 and (values > 800).sum() > (values > 0).sum() / 2:
        raise InputError(
            f"{table.name}: most of {quoted(column)} is over 800, and no earthquake is so many km deep. If it is in"
            " metres, pass --depth-unit m."
        )
    if unknown.any():
        unknown &= matches(table.text(column), "(?i)^(nan?|n/a|null|-|)$")
    screen.flag(
        ~unknown & ~((values >= -10) & (values <= 800)), "a depth that is not from -10 to 800 km (--depth-unit)", column
    )
    if (values < 0).sum() > (values > 0).sum():
        table.notes.warn(
            f"{table.name}: most of {quoted(column)} is negative, but depth counts downwards. Check its sign."
        )
    return values


def _times(screen: Screen, columns: CatalogueColumns, assumed: Notes, *, required: bool) -> Floats:
    table = screen.table
    usual = next(
        (names for names in (_YEAR_NAMES, _DATE_NAMES) if usual_columns(table.columns, names)), ("date", "year", "time")
    )
    if (
        usual is _YEAR_NAMES
        and not usual_columns(table.columns, _PARTS[0])
        and usual_columns(table.columns, _DATE_NAMES)
    ):
        usual = _DATE_NAMES
    if not required:  # Nothing is decided by it.
        return np.full(len(table), np.nan)
    column = table.require("date or year", usual, columns.date, "--date")
    spelled, years = pd.Series(table.text(column).to_numpy()), table.years(column)
    if np.isfinite(years).sum() <= (spelled != "").sum() / 2:
        time = decimal_years(pd.Series(table.dates(column, day_first=columns.day_first)))
        vague = spelled.str.extract(r"^(\d{4})-(\d\d)-00").astype(float).to_numpy()  # A day, or a month too, of 0.
        if np.isfinite(vague).any():
            assumed.remark("Rows with no month or day are put in the middle of their year or month.")
        years = np.where(vague[:, 1] <= 12, vague[:, 0] + (vague[:, 1] - 0.5).clip(0) / 12, years)
        time = np.where(np.isnan(time), years + 0.5 * (years % 1 == 0), time)
    elif (years % 1 > 0).any():
        time = years
    else:
        if np.nanmax(years) < 100 and np.nanmin(years) >= 0:
            table.notes.warn(
                f"{table.name}: {quoted(column)} has no year above 99. If it drops the century, restore it."
            )
        time = _from_parts(screen, years, assumed)
    screen.flag(
        np.isnan(time) | (years == -9999),
        "a missing or unreadable date (write it as 1989-10-17, with the century)",
        column,
    )
    return time


def _from_parts(screen: Screen, years: Floats, assumed: Notes) -> Floats:
    """A month or day of 0 is unknown, as is a blank."""
    table, parts = screen.table, []
    for names, most in zip(_PARTS, (12, 31, 24, 60), strict=True):
        found = usual_columns(table.columns, names)
        values = table.numbers(found[0], below_1000=True) if found else np.zeros(len(table))
        if found:
            blank = table.blank(found[0]) | np.asarray(table.text(found[0]).to_numpy() == "nan")
            screen.flag(~blank & ~((values >= 0) & (values <= most)), f"an impossible {names[0]}", found[0])
        parts.append(np.nan_to_num(values).clip(0, most))
    month, day, hour, minute = parts
    if vague := int(((month == 0) | (day == 0)).sum()):
        assumed.remark(f"{counted(vague, 'row')} with no month or day are put in the middle of their year or month.")
    start = (np.nan_to_num(years).clip(-5000, 9999) - 1970) * 12 + np.maximum(month, 1) - 1
    minutes = (np.where(day == 0, 15, day) - 1) * 1440 + hour * 60 + minute
    moments = start.astype("datetime64[M]").astype("datetime64[s]") + (minutes * 60).astype("timedelta64[s]")
    return np.where((month == 0) | np.isnan(years), years + 0.5, decimal_years(pd.Series(moments)))


def _doubt_scales(table: Table, assumed: Notes) -> None:
    for column in usual_columns(table.columns, TYPE_NAMES):
        scales, row = table.distinct(column)
        if others := [scale for scale in scales if scale and not scale.lower().startswith("mw")]:
            count = int(np.isin(np.array(scales)[row], others).sum())
            assumed.remark(
                f"{counted(count, 'magnitude')} on other scales ({listed(others, 5)}) are not converted to Mw."
            )
