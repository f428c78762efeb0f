"""The zones in which magnitudes follow their own law."""

import math

import numpy as np
import pandas as pd
import shapely

from ...data._tables import shipped
from ...geo._notes import Notes
from ...geo._types import Floats
from .._checks import numbers, within
from ._magnitudes import MagnitudeLaw, fit_laws, step_of
from ._selection import Selection
from ._zones import Zones


def fit_magnitudes(
    events: Selection,
    table: pd.DataFrame | None,
    b_value: float | None,
    max_magnitude: float | None,
    step: float | None,
    notes: Notes,
) -> tuple[Zones, tuple[MagnitudeLaw, ...]]:
    zones, given = _magnitude_zones(table, events, b_value, max_magnitude, notes)
    if step is None:
        step = step_of(events.magnitude)
        notes.remark(f"Magnitudes are {f'rounded to {step:g}' if step else 'not rounded'} (--magnitude-step).")
    gap = events.magnitude.min() - events.min_magnitude - step
    if gap > 0.05 and gap * len(events.magnitude) > 3:
        notes.warn(
            f"No event is below magnitude {events.magnitude.min():g}, so b is too low. Raise --min-magnitude to that."
        )
    within("--magnitude-step", step, 0, 0.5)
    zone = zones.of(events.lon, events.lat)
    return zones, fit_laws(events.magnitude, zone, zones.names, given, events.min_magnitude, step, notes)


def _magnitude_zones(
    table: pd.DataFrame | None, events: Selection, b_value: float | None, max_magnitude: float | None, notes: Notes
) -> tuple[Zones, Floats]:
    """Zones that cover the Earth, and what is given of each one's b and largest magnitude."""
    if table is None:
        lon, lat = events.plane.lon_lat(shapely.get_coordinates(events.window))
        if lat.max() > 14 and ((lon > -130) & (lon < -100)).any() and ((lon > -100) & (lon < -50)).any():
            table = shipped("earthquake_attenuation")
            notes.remark("Magnitudes follow one law west of 100 W and another east of it (--zones).")
        else:
            table = pd.DataFrame({"zone": ["all"]})
            notes.remark("Magnitudes follow one law in the whole window (--zones).")
    zones = Zones.from_table(table)
    given = {"b_value": (b_value, 0.05, 5), "max_magnitude": (max_magnitude, 0, 10)}
    for name, (value, low, high) in given.items():
        within(name, low if value is None else value, low, high)
    defaults = [math.nan if value is None else value for value, _, _ in given.values()]
    own = np.column_stack([numbers(table, name, low, high, default=math.nan) for name, (_, low, high) in given.items()])
    if zones.outlines[-1] is not None:
        zones, own = Zones((*zones.names, "(elsewhere)"), (*zones.outlines, None)), np.vstack([own, defaults])
    return zones, np.where(np.isnan(defaults), own, defaults)
