"""The four estimators of the measure. Each gives a figure and the standard error of its logarithm."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...geo._types import Floats
from ._distortions import Distortion
from ._hill import log_moments, second_order

Figure = tuple[float, float]
_STEP = 1e-5


class Estimators:
    """From the k largest of n losses. `ratio` is (1 - q) / (1 - level), which is 1 at the intermediate level q."""

    def __init__(
        self, top: Floats, n: int, k: int, alpha: float, h: Callable[[Any], Any], distortion: Distortion
    ) -> None:
        self.top, self.n, self.k, self.alpha, self.distortion = top, n, k, alpha, distortion
        self.gamma, self.h = log_moments(top, k)[0], h
        self.index, self._threshold_variance = alpha * self.gamma, (1 - k / n) / k
        self.factor = distortion.moment(self.index)

    @cached_property
    def _slope(self) -> float:
        """Of the logarithm of lambda, in alpha gamma."""
        return (1 - self.distortion.moment(self.index - _STEP) / self.factor) / _STEP

    @cached_property
    def second_order(self) -> tuple[float, float]:
        return second_order(self.top, self.k)

    def hill(self, ratio: float) -> Figure:
        value = self.factor * float(self.h(self.top[self.k])) * ratio**self.index
        return value, self.index * math.sqrt((self._slope + math.log(ratio)) ** 2 / self.k + self._threshold_variance)

    def bias_corrected(self, ratio: float) -> Figure:
        """U(t x) / U(t) is x^gamma (1 + A (x^rho - 1) / rho), and Hill's gamma is too high by A / (1 - rho).

        The relative bias is then alpha A times `load`. Its part from the extrapolation can be large, and is taken
        out as a logarithm. A's own noise is independent of gamma's, and widens the interval.
        """
        (rho, size), (value, error) = self.second_order, self.hill(ratio)
        curve = (self.distortion.moment(self.index + rho) / self.factor - 1) / rho

        def load(ratio: float) -> float:
            return float((self._slope + math.log(ratio)) / (1 - rho) - (ratio**rho - 1) / rho - ratio**rho * curve)

        near, far = self.alpha * size * load(1), self.alpha * size * (load(ratio) - load(1))
        if not (abs(near) < 1 and abs(far) < 10):
            return math.nan, math.nan
        noise = self.index * load(ratio) * (1 - rho) ** 2 / rho / math.sqrt(self.k)
        return value * (1 - near) * math.exp(-far), math.hypot(error, noise)

    def plug_in(self, ratio: float, capped: int = 0) -> Figure:
        """The empirical quantiles, of which the `capped` largest are lowered to the next.

        Each log spacing moves the losses above it, so the variance is a sum over the spacings.
        """
        if capped >= self.k:
            return math.nan, math.nan
        rank = np.arange(1, self.k + 1)
        weights = np.diff(self.distortion.at(np.arange(self.k + 1) / self.k))
        above = np.cumsum(weights * self.h(np.minimum(self.top[: self.k], self.top[capped])))
        pulls = above / above[-1] / rank * (rank > capped) + math.log(ratio) / self.k
        return float(above[-1]) * ratio**self.index, self.index * math.sqrt((pulls**2).sum() + self._threshold_variance)
