"""Telling mainshocks from their foreshocks and aftershocks."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...geo._errors import InputError
from ...geo._rings.authalic import GEOD
from ...geo._types import Bools
from ._timing import decimal_years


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
