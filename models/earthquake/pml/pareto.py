"""The Poisson-Pareto model of event losses above a threshold."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import boxcox

from perilmap.geo.base import Floats, library

optimize = library("scipy.optimize")
FEWEST = 30
_STEP = 1e-4


@dataclass(frozen=True)
class PoissonPareto:
    """`rate` exceedances a year. `covariance` is that of the logarithm of `scale`, and `shape`."""

    threshold: float
    exceedances: int
    rate: float
    scale: float
    shape: float
    covariance: Floats

    @classmethod
    def fit(cls, losses: Floats, years: int, threshold: float) -> Self | None:
        """By maximum likelihood, with a shape of at least -1. None if there are too few exceedances."""
        excess = losses[losses > threshold] - threshold
        if len(excess) < FEWEST:
            return None
        unit = excess / excess.max()

        def shape_at(log: float) -> float:
            """Given shape / scale, which is exp(log) - 1, the best shape has a closed form (Grimshaw)."""
            return float(np.log1p(math.expm1(log) * unit).mean())

        def cost(log: float) -> float:
            shape = shape_at(log)
            return math.log(shape / math.expm1(log)) + shape if shape >= -1 else 1e9

        grid = np.arange(-16.25, 30, 0.5)
        best = grid[np.argmin(list(map(cost, grid)))]
        log = optimize.minimize_scalar(cost, bounds=(best - 0.5, best + 0.5), options={"xatol": 1e-8}).x
        shape = shape_at(log)
        scale = shape / math.expm1(log) * float(excess.max())
        return cls(threshold, len(excess), len(excess) / years, scale, shape, _covariance(excess / scale, shape))

    def pml(self, return_period: float) -> tuple[float, float]:
        """With its standard error. Both are NaN where the loss would lie below the threshold."""
        times = -self.rate / math.log1p(-1 / return_period)
        if times < 1:
            return math.nan, math.nan
        excess = self.scale * float(boxcox(times, self.shape))
        by_shape = self.scale * np.ptp(boxcox(times, [self.shape - _STEP, self.shape + _STEP])) / (2 * _STEP)
        slopes, by_rate = np.array([excess, by_shape]), self.scale * times**self.shape
        return self.threshold + excess, math.sqrt(slopes @ self.covariance @ slopes + by_rate**2 / self.exceedances)


def _covariance(excess: Floats, shape: float) -> Floats:
    """The sandwich estimate, which holds even if the tail is not Pareto. There is none for a shape below -1/2."""

    def scores(log_scale: float, shape: float) -> Floats:
        z, shape = excess / math.exp(log_scale), shape if abs(shape) > 1e-6 else 1e-6
        ratio = (1 + shape) * z / (1 + shape * z)
        return np.array([ratio - 1, np.log1p(shape * z) / shape**2 - ratio / shape])

    if shape <= -0.5 or 1 + (shape - 3 * _STEP) * excess.max() <= 0:
        return np.full((2, 2), np.nan)
    ends = [scores(step, shape + turn) - scores(-step, shape - turn) for step, turn in np.eye(2) * _STEP]
    influence = np.linalg.pinv(np.sum(ends, axis=2) / (2 * _STEP)) @ scores(0, shape)
    return np.asarray(influence @ influence.T)
