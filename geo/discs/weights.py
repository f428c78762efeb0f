"""Weights as whole numbers, so that sums are exact in any order and ties are true ties."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, InputError, Ints

LARGEST_TOTAL = 2**61


class Weights(NamedTuple):
    """Each weight is `units / 10**decimals`."""

    units: Ints
    decimals: int

    def value(self, units: int) -> float:
        """The float nearest to a sum of units."""
        return float(int(units) / 10**self.decimals if self.decimals > 0 else int(units) * 10**-self.decimals)

    def values(self, units: Ints) -> Floats:
        scale = 10.0 ** abs(self.decimals)
        return np.asarray(units / scale if self.decimals > 0 else units * scale)


def whole_weights(values: Floats) -> Weights:
    """Whole amounts and cents are kept exactly; anything else to as many decimals as the total allows.

    >>> weights = whole_weights(np.array([0.1, 0.2]))
    >>> weights.value(weights.units.sum())
    0.3
    """
    largest, total = float(values.max()), float(values.sum())
    if not (values.min() >= 0 and math.isfinite(total)):
        position = int(np.argmin(np.isfinite(values) & (values >= 0)))
        raise InputError(
            f"Value number {position + 1:,} is {values[position]}. Values must be finite and not negative:"
            " correct it or leave it out."
        )
    room = min(LARGEST_TOTAL / total, 2**51 / largest, 1e300) if largest else 1.0
    most = math.floor(math.log10(room))
    for decimals in (0, 2):
        if decimals < most and _fits(values[:100], decimals) and _fits(values, decimals):
            most = decimals
    return Weights(np.rint(values * 10.0**most).astype(np.int64), most)


def _fits(values: Floats, decimals: int) -> bool:
    return bool((values.round(decimals) == values).all())
