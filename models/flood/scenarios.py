"""The pool's scenarios, each with a probability, a year of arrival and losses; and how return periods give them."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints
from perilmap.models.base import numbers, refuse_rows, require_columns, texts, whole

MOST_CELLS = 20_000_000


class Scenarios:
    """From rows of `scenario`, `location` and `loss`, and perhaps `probability` (equal) and `arrival` (1).

    `loss` has a row for each of the `locations` and a column for each of the `names`. A pair with no row has no loss.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        require_columns(table, ("scenario", "location", "loss"), "the scenarios")
        labels = [texts(table, name) for name in ("scenario", "location")]
        refuse_rows(table, (labels[0] == "") | (labels[1] == ""), "no scenario or no location", "Give every row both.")
        (self._scenario, names), (self._location, locations) = map(pd.factorize, labels)
        self.names, self.locations = pd.Index(names, name="scenario"), pd.Index(locations, name="location")
        if len(names) * len(locations) > MOST_CELLS:
            raise InputError(
                f"{len(locations):,} locations in {len(names):,} scenarios are over the limit of {MOST_CELLS:,}"
                " pairs. Use larger zones."
            )
        repeated = pd.Index(self._scenario * len(locations) + self._location).duplicated()
        refuse_rows(table, repeated, "a repeated scenario and location", "Add their losses up, or keep one.")
        self.loss: Floats = np.zeros((len(locations), len(names)))
        self.loss[self._location, self._scenario] = numbers(table, "loss", 0)
        self.arrival, self.probability = np.ones(len(names)), np.full(len(names), 1 / len(names))
        if "arrival" in table:
            self.arrival = one_for_each(
                table, numbers(table, "arrival", 1e-6, 1e9), self._scenario, "arrival", "scenario"
            )
        if "probability" in table:
            given = one_for_each(table, numbers(table, "probability", 0, 1), self._scenario, "probability", "scenario")
            if abs(given.sum() - 1) > 1e-4:
                raise InputError(
                    f"The scenarios' probabilities sum to {given.sum():.6g}, not 1. Correct them, or add a scenario"
                    " with no loss for the rest."
                )
            self.probability = given / given.sum()

    @property
    def expected_loss(self) -> Floats:
        """Each location's, in the first flood."""
        return np.asarray(self.loss @ self.probability)

    @property
    def annual_loss(self) -> Floats:
        """Each location's average annual loss: its expected loss over the expected arrival."""
        return self.expected_loss / float(self.probability @ self.arrival)


def one_for_each(table: pd.DataFrame, values: Floats, group: Ints, name: str, kind: str) -> Floats:
    first = np.zeros(group.max() + 1)
    first[group[::-1]] = values[::-1]
    refuse_rows(
        table,
        np.abs(values - first[group]) > 1e-9 * values,
        f"another {name} than its {kind}'s first row",
        f"Give each {kind} one.",
    )
    return first


def annual_chances(return_periods: Sequence[float], *, no_damage_at: float | None = None) -> Floats:
    """The weight of each flood in the expected annual damage, by trapezoids in the chance of exceedance.

    Floods rarer than the rarest do its damage. Those more frequent than the most frequent do none, or less and less
    down to none at the return period `no_damage_at`.

    >>> annual_chances([10, 100]).round(6).tolist(), annual_chances([10, 100], no_damage_at=5).round(6).tolist()
    ([0.045, 0.055], [0.095, 0.055])
    """
    periods = np.asarray(return_periods, float)
    if not len(periods) or len(set(periods)) < len(periods) or not ((periods >= 1) & (periods < math.inf)).all():
        raise InputError("`return_periods` must be different numbers of years, of 1 or more.")
    if no_damage_at is not None and not 1 <= no_damage_at < periods.min():
        raise InputError(f"`no_damage_at` must be from 1 year to below the shortest return period, {periods.min():g}.")
    chances = 1 / np.sort(periods)
    around = np.concatenate([[1 / (no_damage_at or periods.min())], chances, [-chances[-1]]])
    return np.asarray((around[:-2] - around[2:]) / 2)[np.argsort(np.argsort(periods))]


def pool_scenarios(losses: pd.DataFrame, chances: ArrayLike, *, arrivals: int = 20) -> pd.DataFrame:
    """The first flood's year of arrival crossed with its severity, from each location's loss (rows) in each flood.

    The year is geometric. It is cut into about equally likely spans, each at its own mean, so that the mean loss over
    the mean arrival is the expected annual damage.
    """
    weights, arrivals = np.asarray(chances, float), whole("`arrivals`", arrivals, 1, 1000)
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
