"""Simulated years: their blocks as one table, and their losses at return periods."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import bdtr

from perilmap.geo.base import Floats, spans

from .checks import within

Z_95 = 1.959964
SOLVENCY_PERIOD = 200


def checked_periods(return_periods: Sequence[float]) -> list[float]:
    for period in return_periods:
        within("A return period", period, 1.01, 1e7)
    return sorted(set(map(float, return_periods)))


class RankedYears:
    """Annual losses from the largest down. Years that are not given had no loss, and count.

    The k-th largest of n years has the return period n / k, and losses between two are linear in the period.
    Nothing is known beyond n years: figures there are NaN.

    >>> import numpy as np
    >>> years = RankedYears(np.array([100.0]), 4)
    >>> years.at(4), years.at(3), years.at(2), years.at(5)
    (100.0, 50.0, 0.0, nan)
    """

    def __init__(self, losses: Floats, years: int) -> None:
        rising = losses[losses > 0]
        rising.sort()
        self.losses, self.years = rising[::-1], years

    def _ranked(self, rank: int) -> float:
        return math.nan if rank < 1 else float(self.losses[rank - 1]) if rank <= len(self.losses) else 0.0

    def at(self, return_period: float) -> float:
        rank = math.floor(self.years / return_period + 1e-9)
        if rank < 1:
            return math.nan
        longer, shorter = self.years / rank, self.years / (rank + 1)
        gap = self._ranked(rank) - self._ranked(rank + 1)
        return self._ranked(rank) - gap * max(longer - return_period, 0) / (longer - shorter)

    def interval(self, return_period: float) -> tuple[float, float]:
        """At least 95%, for any distribution: the number of years above the true figure is binomial."""

        def below(count: int) -> float:
            return float(bdtr(count, self.years, 1 / return_period))

        fewest, most = (bisect_left(range(self.years), level, key=below) for level in (0.025, 0.975))
        return self._ranked(most + 1) if return_period <= self.years else math.nan, self._ranked(fewest)

    def solvency(self) -> dict[str, float]:
        """The 1-in-200 loss, with its interval."""
        low, high = self.interval(SOLVENCY_PERIOD)
        return {"value": self.at(SOLVENCY_PERIOD), "low": low, "high": high}

    def standard_error(self, return_period: float) -> float:
        low, high = self.interval(return_period)
        return (high - low) / (2 * Z_95)

    def tail_mean(self, return_period: float) -> tuple[float, float]:
        """The TVaR, the mean of the worst 1 in `return_period` of the years, and its standard error."""
        rank = math.floor(self.years / return_period + 1e-9)
        if rank < 1:
            return math.nan, math.nan
        start = self._ranked(rank + 1)
        mean, spread = _mean_and_sd(self.losses[:rank], start, self.years)
        return start + mean * return_period, spread * return_period / math.sqrt(self.years)

    def mean(self) -> tuple[float, float]:
        """The average annual loss and its standard error."""
        mean, spread = self.mean_and_sd()
        return mean, spread / math.sqrt(self.years)

    def mean_and_sd(self) -> tuple[float, float]:
        return _mean_and_sd(self.losses, 0.0, self.years)


def _mean_and_sd(values: Floats, origin: float, count: int) -> tuple[float, float]:
    """Of the excess over `origin`, with zeros to make up the count. In blocks, so that no copy is made."""
    mean = (float(values.sum()) - origin * len(values)) / count
    squares = sum(float(((values[slice(*span)] - origin - mean) ** 2).sum()) for span in spans(len(values), 1 << 20))
    return mean, math.sqrt((squares + (count - len(values)) * mean**2) / (count - 1)) if count > 1 else math.nan


def concatenated(blocks: list[dict[str, Any]]) -> dict[str, Any]:
    """Column by column, taking each out of its block as it is copied, so that memory does not double."""
    return {name: np.concatenate([block.pop(name) for block in blocks]) for name in list(blocks[0])}
