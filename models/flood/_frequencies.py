"""From floods of given return periods to annual chances, and to the scenarios of a pool."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...geo._errors import InputError
from ...geo._types import Floats
from .._checks import whole


def annual_chances(return_periods: Sequence[float], *, no_damage_at: float | None = None) -> Floats:
    """The weight of each flood in the expected annual damage, by trapezoids in the chance of exceedance.

    Floods rarer than the rarest do its damage. Those more frequent than the most frequent do none, or less and less
    down to none at the return period `no_damage_at`.

    >>> annual_chances([10, 100]).round(6).tolist(), annual_chances([10, 100], no_damage_at=5).round(6).tolist()
    ([0.045, 0.055], [0.095, 0.055])
    """
    periods = np.asarray(return_periods, float)
    if not len(periods) or len(set(periods)) < len(periods) or not ((periods >= 1) & (periods < math.inf)).all():
        raise InputError("--return-periods must be different numbers of years, of 1 or more.")
    if no_damage_at is not None and not 1 <= no_damage_at < periods.min():
        raise InputError(f"--no-damage-at must be from 1 year to below the shortest return period, {periods.min():g}.")
    chances = 1 / np.sort(periods)
    around = np.concatenate([[1 / (no_damage_at or periods.min())], chances, [-chances[-1]]])
    return np.asarray((around[:-2] - around[2:]) / 2)[np.argsort(np.argsort(periods))]


def pool_scenarios(losses: pd.DataFrame, chances: ArrayLike, *, arrivals: int = 20) -> pd.DataFrame:
    """The first flood's year of arrival crossed with its severity, from each location's loss (rows) in each flood.

    The year is geometric. It is cut into about equally likely spans, each at its own mean, so that the mean loss over
    the mean arrival is the expected annual damage.
    """
    weights, arrivals = np.asarray(chances, float), whole("--arrivals", arrivals, 1, 1000)
    chance = float(weights.sum())
    if weights.shape != (losses.shape[1],) or (weights < 0).any() or not 0 < chance <= 1 + 1e-9:
        raise InputError(f"Each flood needs an annual probability, and they may sum to 1 at most, not {chance:g}.")
    quiet = max(1 - chance, 1e-300)
    starts = np.unique(np.round(np.log1p(-np.arange(arrivals) / arrivals) / math.log(quiet)))  # Years without a flood.
    reach = np.append(quiet**starts, 0)
    span_chance = -np.diff(reach)
    mean_year = -np.diff(reach * np.append(starts + 1 / chance, 0)) / span_chance  # The wait has no memory.
    span, flood, location = np.unravel_index(np.arange(len(starts) * losses.size), (len(starts), *losses.shape[::-1]))
    columns = {
        "scenario": span * len(weights) + flood + 1,
        "flood": losses.columns.to_numpy()[flood],
        "arrival": np.maximum(mean_year, 1)[span],
        "probability": span_chance[span] * weights[flood] / chance,
        "location": losses.index.to_numpy()[location],
        "loss": losses.to_numpy(float)[location, flood],
    }
    return pd.DataFrame(columns)
