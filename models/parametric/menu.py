"""The integer program: each occupied cube's thresholds, with the rate and the risk that each would take on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints, kernel
from perilmap.models.base import numbers, require_columns

from .cubes import CubeGrid

MOST_MAGNITUDES = 10_000
_LAST_DIGIT = 6e-16  # What writing a rate and a budget in binary can cost.


class Binned(NamedTuple):
    """Each event's cube and the highest threshold that it reaches, or -1."""

    cube: Ints
    level: Ints
    rate: Floats
    loss: Floats

    def take(self, wanted: np.ndarray, scale: float = 1) -> "Binned":
        return Binned(self.cube[wanted], self.level[wanted], self.rate[wanted] * scale, self.loss[wanted])


class Menu(NamedTuple):
    """Cube `cubes[i]` has the options from `starts[i]`, from its highest threshold down to the budget.

    `weight` is the rate in whole units, of which the budget is `capacity`, so that sums are exact.
    """

    cubes: Ints
    starts: Ints
    level: Ints
    weight: Ints
    risk: Floats
    capacity: int


def checked_magnitudes(magnitudes: Sequence[float]) -> Floats:
    levels = np.asarray(magnitudes, float)
    if not (
        1 <= len(levels) <= MOST_MAGNITUDES and (np.diff(levels) > 0).all() and levels[0] >= 0 and levels[-1] <= 10
    ):
        raise InputError(
            "`magnitudes` must rise, with no repeats, within 0 to 10, such as 5,5.5,6. The limit is"
            f" {MOST_MAGNITUDES:,}."
        )
    return levels


def binned(events: pd.DataFrame, grid: CubeGrid, magnitudes: Floats) -> Binned:
    require_columns(events, ("lon", "lat", "depth", "magnitude", "rate", "loss"), "the events")
    cube = grid._cube_of(numbers(events, "lon", -360, 360), numbers(events, "lat", -90, 90), numbers(events, "depth"))
    level = np.searchsorted(magnitudes, numbers(events, "magnitude", -3, 10), side="right") - 1
    return Binned(cube, level, numbers(events, "rate", 0), numbers(events, "loss", 0))


def menu_of(events: Binned, budget: float) -> Menu:
    if not 0 <= budget < math.inf:
        raise InputError(f"The budget is a rate of {budget:g}. Give one of zero or more.")
    usable = np.flatnonzero((events.cube >= 0) & (events.level >= 0) & (events.rate > 0))
    order = usable[np.argsort(events.cube[usable] * MOST_MAGNITUDES - events.level[usable], kind="stable")]
    rate = events.rate[order]
    weight, capacity = _in_units(rate, budget)
    return Menu(
        *_options(events.cube[order], events.level[order], weight, rate * events.loss[order], capacity), capacity
    )


def _in_units(rates: Floats, budget: float) -> tuple[Ints, int]:
    """In a unit that divides every rate, if one does: 950 events of 0.00001 then fill 0.0095 exactly.

    Otherwise rates are rounded up to a 2^61st of the budget.
    """
    budget = min(budget, 2 * float(rates.sum()))
    if not budget:
        return np.ones(len(rates), np.int64), 0
    for unit in (float(rates.min()), *(10.0**-digits for digits in range(1, 19))):
        if budget / unit < 1e13 and all(_are_whole(part / unit) for part in (rates[:50], rates)):
            capacity = math.floor(budget / unit * (1 + _LAST_DIGIT))
            weight = np.round(rates / unit).clip(max=capacity + 1).astype(np.int64)
            common = int(np.gcd.reduce(weight[weight <= capacity])) or 1
            return -(-weight // common), capacity // common
    return np.ceil(np.minimum(rates / budget, 1.5) * 2.0**61).astype(np.int64), 1 << 61


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.round(values)) <= _LAST_DIGIT * values).all())


@kernel
def _options(
    cube: Ints, level: Ints, weight: Ints, risk: Floats, capacity: int
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    size = len(cube)
    cubes, starts, levels = np.empty(size, np.int64), np.empty(size + 1, np.int64), np.empty(size, np.int64)
    weights, risks, count, options, used, taken = np.empty(size, np.int64), np.empty(size), 0, 0, 0, 0.0
    for i in range(size):
        if i and cube[i] != cube[i - 1]:
            used, taken = 0, 0.0
        used, taken = min(used + weight[i], capacity + 1), taken + risk[i]
        if used <= capacity and (i + 1 == size or cube[i + 1] != cube[i] or level[i + 1] != level[i]):
            if not count or cubes[count - 1] != cube[i]:
                cubes[count], starts[count], count = cube[i], options, count + 1
            levels[options], weights[options], risks[options], options = level[i], used, taken, options + 1
    starts[count] = options
    return (
        cubes[:count].copy(),
        starts[: count + 1].copy(),
        levels[:options].copy(),
        weights[:options].copy(),
        risks[:options].copy(),
    )
