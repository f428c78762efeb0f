"""Losses at return periods, from simulated years."""

import math
from bisect import bisect_left

import numpy as np
from scipy.special import bdtr

from ..geo._types import Floats

Z_95 = 1.959964


class RankedYears:
    """Annual losses from the largest down. Years that are not given had no loss, and count.

    The k-th largest of n years has the return period n / k, and losses between two are linear in the period.
    Nothing is known beyond n years: figures there are NaN.

    >>> years = RankedYears(np.array([100.0]), 4)
    >>> years.at(4), years.at(3), years.at(2), years.at(5)
    (100.0, 50.0, 0.0, nan)
    """

    def __init__(self, losses: Floats, years: int) -> None:
        self.losses, self.years = -np.sort(-losses[losses > 0]), years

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

    def standard_error(self, return_period: float) -> float:
        low, high = self.interval(return_period)
        return (high - low) / (2 * Z_95)

    def mean(self) -> tuple[float, float]:
        """The average annual loss and its standard error."""
        mean = float(self.losses.sum()) / self.years
        squares = float(((self.losses - mean) ** 2).sum()) + (self.years - len(self.losses)) * mean**2
        return mean, math.sqrt(squares / (self.years - 1) / self.years) if self.years > 1 else math.nan
