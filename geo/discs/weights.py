"""Weights as whole numbers, so that sums are exact in any order and ties are true ties."""

import math
from collections.abc import Sequence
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


class Sizes(NamedTuple):
    """Of some values. `decimals` is 0 or 2 if all are whole or in cents, and otherwise infinite."""

    largest: float
    total: float
    decimals: float


def sizes_of(values: Floats) -> Sizes:
    largest, total = float(values.max(initial=0)), float(values.sum())
    if not (values.min(initial=0) >= 0 and math.isfinite(total)):
        position = int(np.argmin(np.isfinite(values) & (values >= 0)))
        raise InputError(
            f"Value number {position + 1:,} is {values[position]}. Values must be finite and not negative:"
            " correct it or leave it out."
        )
    fitting = (decimals for decimals in (0, 2) if _fits(values[:100], decimals) and _fits(values, decimals))
    return Sizes(largest, total, next(fitting, math.inf))


def decimals_for(parts: Sequence[Sizes]) -> int:
    """Whole amounts and cents are kept exactly; anything else to as many decimals as the total allows."""
    largest, total = max(part.largest for part in parts), sum(part.total for part in parts)
    room = min(LARGEST_TOTAL / total, 2**51 / largest, 1e300) if largest else 1.0
    return int(min(math.floor(math.log10(room)), max(part.decimals for part in parts)))


def whole_weights(values: Floats, decimals: int | None = None) -> Weights:
    """`decimals` is for values that are part of a larger whole.

    >>> weights = whole_weights(np.array([0.1, 0.2]))
    >>> weights.value(weights.units.sum())
    0.3
    """
    decimals = decimals_for([sizes_of(values)]) if decimals is None else decimals
    return Weights(np.rint(values * 10.0**decimals).astype(np.int64), decimals)


def _fits(values: Floats, decimals: int) -> bool:
    return bool((values.round(decimals) == values).all())
