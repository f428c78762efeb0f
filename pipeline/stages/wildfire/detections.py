"""Satellite detections, as NASA's FIRMS lists them, in place of a record of fires."""

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, counted, quoted
from perilmap.geo.places import WGS84, Places
from perilmap.geo.tables import Screen, Table, usual_columns
from perilmap.models.wildfire import first_detections

from .options import FeatureOptions

DATE_NAMES = ("acq_date", "acq_datetime", "acquisition_date")
_SIGNS = ("acq_time", "frp", "brightness", "bright_ti4", "bright_t31", "daynight")
_REACH_KM, _LARGEST_PIXEL_KM = 2, 6


def are_detections(table: Table, options: FeatureOptions) -> bool:
    if options.detections is not None:
        return options.detections
    signs = len(usual_columns(table.columns, _SIGNS))
    return signs + len(usual_columns(table.columns, DATE_NAMES)[:1]) > 1


def not_vegetation(screen: Screen) -> Bools:
    """FIRMS's type is 0 for a vegetation fire, 1 for a volcano, 2 for another fixed source and 3 for one offshore."""
    table = screen.table
    if not (columns := usual_columns(table.columns, ["type"])):
        table.notes.warn(
            f"{table.name} has no column 'type', so flares, factories and volcanoes count as fires. FIRMS's standard"
            " archive has it, and its near-real-time files do not."
        )
        return np.zeros(len(table), bool)
    kind, blank = table.numbers(columns[0], below_1000=True), table.blank(columns[0])
    screen.flag(~blank & ~np.isin(kind, (0, 1, 2, 3)), "a type of detection that is not 0, 1, 2 or 3", columns[0])
    if blank.any():
        table.notes.warn(f"{table.name}: {counted(int(blank.sum()), 'detection')} with no type count as fires.")
    return np.isin(kind, (1, 2, 3))


def later_detections(screen: Screen, places: Places, column: str, options: FeatureOptions) -> Bools:
    """The sound rows that are not the first of their fire. `column` has the dates."""
    table = screen.table
    days = (table.dates(column, day_first=options.day_first) - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    screen.flag(np.isnan(days), "no whole date, which a detection needs", column)
    days = np.where(days % 1 == 0, days + _time_of_day(screen), days)
    reach = np.full(len(table), options.join_km or _REACH_KM, float)
    if options.join_km is None and len(sides := usual_columns(table.columns, ("scan", "track"))) == 2:
        diagonal = np.hypot(*(table.numbers(side, below_1000=True) for side in sides))
        reach = np.fmax(reach, diagonal.clip(0, _LARGEST_PIXEL_KM))  # Pixels grow towards the edge of a scan.
    rows, later = np.flatnonzero(screen.sound), np.zeros(len(table), bool)
    degrees = places.take(rows).to_crs(WGS84)
    later[rows] = rows[first_detections(degrees.x, degrees.y, days[rows], reach[rows], options.join_days)] != rows
    table.notes.remark(
        f"{table.name}: joined {counted(len(rows), 'satellite detection')} into"
        f" {counted(len(rows) - int(later.sum()), 'fire')}, each at its first (--join-km, --join-days, --detections)."
    )
    return later


def _time_of_day(screen: Screen) -> Floats:
    """In days, from 1340, 13:40 or, for five past midnight, 5."""
    table = screen.table
    if not (columns := usual_columns(table.columns, ["acq_time"])):
        return np.zeros(len(table))
    texts, row = table.distinct(columns[0])
    digits = pd.Series(texts).str.replace(r"^(\d\d?):(\d\d)(:\d\d)?$|[.,]00?$", r"\1\2", regex=True)
    clock = pd.to_numeric(digits.str.replace("[ ,.'\u2019]", "", regex=True), errors="coerce").to_numpy(float)[row]
    screen.flag(
        ~((clock >= 0) & (clock <= 2400)) & ~table.blank(columns[0]), f"no time in {quoted(columns[0])}", *columns
    )
    return np.asarray(np.nan_to_num(clock // 100 / 24 + clock % 100 / 1440))
