"""A file of fires as checked ignitions: where, in which year, how large and from what cause."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, listed, quoted
from perilmap.geo.places import WGS84
from perilmap.geo.tables import Screen, Table, is_text, usual_columns
from perilmap.geo.vectors import locate
from perilmap.pipeline.inputs import doubt_scale, open_catalogue, set_aside, with_cells

from .detections import DATE_NAMES, are_detections, later_detections, not_vegetation
from .options import FeatureOptions

_HECTARES = {"ha": 1.0, "acres": 0.40468564224, "km2": 100.0, "m2": 1e-4}
_UNIT_WORDS = {"ha": "ha|hectares?", "acres": "ac|acres?", "km2": "km2|km²|sq_?km", "m2": "m2|m²"}
_SIZES = ("size", "fire_size", "area", "burned_area", "area_burned", "current_size", "final_size")
_SIZE_NAMES = (
    *(name + end for name in _SIZES for end in ("", "_ha", "_acres", "_km2", "_m2")),
    "acres",
    "hectares",
    "ha",
)
_CAUSE_NAMES = ("cause", "general_cause", "fire_cause", "STAT_CAUSE_DESCR", "NWCG_CAUSE_CLASSIFICATION")
_YEAR_NAMES = ("year", "fire_year", "yr")
_DATE_NAMES = ("date", "discovery_date", "start_date", "fire_start_date", "ignition_date", "rep_date", "fire_date")
_NATURAL = r"^(?!\W*(non?|not)\b|.*(gas|unnatural)).*(lightning|natural)"
_UNKNOWN = (
    r"^\W*$|missing|un(known|defined|determined|specified)|not (known|specified|determined)|investigation"
    r"|^(n/?a|nan|null|u)$"
)


@dataclass(frozen=True)
class Fires:
    """Those of the years `since` to `until`. `kinds` says which belong to each response.

    `ever` is the longitudes and latitudes of the fires of every year in the file. `detections` counts the rows of
    a satellite's file that start no fire.
    """

    lon: Floats
    lat: Floats
    year: Ints
    kinds: dict[str, Bools]
    since: int
    until: int
    other_years: int
    rejected: pa.Table | None
    ever: tuple[Floats, Floats]
    hectares: Floats | None
    detections: dict[str, int] | None


def read_fires(options: FeatureOptions, notes: Notes) -> Fires | None:
    if options.input is None:
        return None
    screen = Screen(table := open_catalogue(options, notes))
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    if places.shapes is not None:
        raise InputError(f"{table.name} holds shapes, but the model counts ignitions. Give a point for each fire.")
    detected, no_fire, detections = are_detections(table, options), np.zeros(len(table), bool), None
    if detected:
        screen.ignore(no_fire := not_vegetation(screen))
    ever = places.take(screen.sound).to_crs(WGS84)
    by_year = not detected and usual_columns(table.columns, _YEAR_NAMES)
    usual = (
        _YEAR_NAMES
        if by_year
        else _DATE_NAMES
        if usual_columns(table.columns, _DATE_NAMES)
        else _DATE_NAMES + DATE_NAMES
    )
    column = table.require("year or date", usual, options.date, "--date")
    year, hectares = _years(screen, column, options), _hectares(screen, options)
    if detected:
        later = later_detections(screen, places, column, options)
        detections = {"rows": len(table), "not_vegetation": int(no_fire.sum()), "joined": int(later.sum())}
        if no_fire.any():
            notes.remark(f"{table.name}: left out {counted(int(no_fire.sum()), 'detection')} of a type other than 0.")
        screen.ignore(no_fire := no_fire | later)
    screen.ignore(elsewhen := ((year < (options.since or 0)) | (year > (options.until or 9999))) & ~no_fire)
    rejected, kept = set_aside(screen, options), screen.sound
    if not kept.any():
        raise InputError(f"{table.name} has no fire in the period. Check --since and --until.")
    since, until = options.since or int(year[kept].min()), options.until or int(year[kept].max())
    notes.remark(f"{table.name}: the record is taken as complete from {since} to {until} (--since, --until).")
    quiet = sorted(set(range(since, until + 1)) - set(year[kept].tolist()))
    longest = np.diff(np.unique([since - 1, *np.unique(year[kept]), until + 1])).max() - 1
    if longest * kept.sum() > 5 * (until - since + 1) or len(quiet) > (until - since) / 2:  # Over 5 were due.
        notes.warn(
            f"{table.name} has no fire in {listed(quiet, 6)}. Such years count as observed and lower every"
            " probability: check --since and --until."
        )
    kinds = {"any": np.ones(int(kept.sum()), bool)}
    if hectares is not None:
        kinds = {"large": hectares[kept] >= options.large_ha * (1 - 1e-9), **kinds}
        if (least := hectares[kept].min()) >= 1:
            notes.remark(f"{table.name} has no fire under {least:,.0f} ha, so its counts of all fires leave those out.")
    kinds |= _causes(table.keep(kept), options)
    degrees = places.take(kept).to_crs(WGS84)
    return Fires(
        degrees.x,
        degrees.y,
        year[kept].astype(np.int64),
        kinds,
        since,
        until,
        int(elsewhen.sum()),
        rejected,
        (ever.x, ever.y),
        None if hectares is None else hectares[kept],
        detections,
    )


def _years(screen: Screen, column: str, options: FeatureOptions) -> Floats:
    table = _local(screen.table, column)
    year = np.floor(table.years(column))
    if np.isfinite(year).sum() <= (~table.blank(column)).sum() / 2:
        moments = table.dates(column, day_first=True if options.day_first is None else options.day_first)
        if options.day_first is None:  # Only the year is used, which is the same either way.
            moments = np.where(np.isnat(moments), table.dates(column, day_first=False), moments)
        year = np.where(np.isnat(moments), np.nan, moments.astype("datetime64[Y]").astype(float) + 1970)
    screen.flag(
        ~((year >= 1800) & (year <= 2300)), "a missing or unreadable year (write it as 2004 or 2004-07-31)", column
    )
    return np.where(year >= 1800, year, np.nan)


def _local(table: Table, column: str) -> Table:
    """A fire on New Year's Eve is in the year that is written, whatever the year is in UTC."""
    cells = table.data[column]
    if is_text(cells):
        bare = pc.replace_substring_regex(
            table.text(column), r"(\d:[\d:.,]+\s*([aApP][mM])?)\s*[+-]\d\d:?(\d\d)?$", r"\1"
        )
        return with_cells(table, column, bare)
    return with_cells(table, column, pc.local_timestamp(cells)) if getattr(cells.type, "tz", None) else table


def _hectares(screen: Screen, options: FeatureOptions) -> Floats | None:
    table = screen.table
    if options.size == "none" or not (column := table.find("fire size", _SIZE_NAMES, options.size, "--size")):
        if options.size_unit and options.size != "none":
            table.require("fire size", _SIZE_NAMES, None, "--size")
        likely = [name for name in table.columns if re.search(r"(?i)acre|hectare|size|area|(^|[\W_])ha\b", name)]
        if likely and options.size != "none":
            table.notes.warn(
                f"{table.name}: large fires are not counted. If {listed(likely)} has the sizes, name it with --size;"
                " otherwise pass --size none."
            )
        return None
    stated = next(
        (unit for unit, words in _UNIT_WORDS.items() if re.search(rf"(?i)(^|[\W_])({words})\W?$", column)), None
    )
    if not (unit := options.size_unit or stated):
        raise InputError(
            f"{table.name}: the sizes in {quoted(column)} are in no stated unit. Give --size-unit ha or acres, or"
            " --size none to do without large fires."
        )
    if stated not in (None, unit):
        table.notes.warn(f"{table.name}: {quoted(column)} is headed as {stated}, but {unit} was used.")
    doubt_scale(table, [column])
    return screen.amounts(column) * _HECTARES[unit]


def _causes(table: Table, options: FeatureOptions) -> dict[str, Bools]:
    if options.cause == "none" or not (column := table.find("cause", _CAUSE_NAMES, options.cause, "--cause")):
        if options.natural:
            table.require("cause", _CAUSE_NAMES, None, "--cause")
        return {}
    causes, row = table.distinct(column)

    def among(given: tuple[str, ...], pattern: str, flag: str) -> Bools:
        if strangers := {name.casefold() for name in given} - {cause.casefold() for cause in causes}:
            raise InputError(f"{flag} names {listed(sorted(strangers))}, but the causes are {listed(causes, 30)}.")
        pattern = "^(" + "|".join(map(re.escape, given)) + ")$" if given else pattern
        return np.array([bool(re.search(pattern, cause, re.IGNORECASE)) for cause in causes])

    natural = among(options.natural, _NATURAL, "--natural")
    unknown = (among(options.unknown_cause, _UNKNOWN, "--unknown-cause") | among((), _UNKNOWN, "")) & ~natural
    if not natural.any():
        raise InputError(
            f"{table.name}: no cause in {quoted(column)} is plainly natural; it has {listed(causes, 20)}. Say which"
            " with --natural, or pass --cause none."
        )
    for name, which in (("natural", natural), ("human", ~natural & ~unknown), ("of neither kind", unknown)):
        if which.any():
            fires = counted(int(which[row].sum()), "fire")
            table.notes.remark(f"{table.name}: {name}, {fires}: {listed(np.array(causes)[which], 20)}.")
    return {"natural": natural[row], "human": (~natural & ~unknown)[row]}
