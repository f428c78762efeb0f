"""How soil amplifies shaking, by the mean shear-wave velocity of its top 30 m.

The terms are those of Boore and Atkinson (2008), "Ground-motion prediction equations for the average horizontal
component of PGA, PGV, and 5%-damped PSA at spectral periods between 0.01 s and 10.0 s".
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from perilmap.geo.base import Floats

VS30_RANGE = (180.0, 1300.0)  # That of their data. Ground beyond it is held at its ends.
_ROCK = 760.0
# Period (PGA is as 0.01 s), b_lin, b_1 and b_2.
_TERMS = np.array(
    [
        [0.01, -0.36, -0.64, -0.14],
        [0.05, -0.29, -0.64, -0.11],
        [0.1, -0.25, -0.60, -0.13],
        [0.2, -0.31, -0.52, -0.19],
        [0.3, -0.44, -0.52, -0.14],
        [0.5, -0.60, -0.50, -0.06],
        [0.75, -0.69, -0.47, 0],
        [1, -0.70, -0.44, 0],
        [2, -0.73, -0.38, 0],
        [3, -0.74, -0.34, 0],
        [5, -0.75, -0.291, 0],
        [10, -0.65, -0.215, 0],
    ]
)


class Soil:
    """The log of the amplification over the `reference` ground is a + b x `driven`, with a and b from `terms`."""

    def __init__(self, reference: float | None, periods: Sequence[float]) -> None:
        self.reference, logs = reference, np.log(np.maximum(periods, 0.01))
        self._terms = np.array([np.interp(logs, np.log(_TERMS[:, 0]), column) for column in _TERMS.T[1:]]).T

    def terms(self, vs30: Floats) -> Floats:
        """By site, a or b, and period. NaN is the reference ground."""
        if self.reference is None:
            return np.zeros((len(vs30), 2, len(self._terms)))
        own = self._over_rock(np.where(np.isnan(vs30), self.reference, vs30))
        return np.asarray(own - self._over_rock(np.array([self.reference])))

    def _over_rock(self, vs30: Floats) -> Floats:
        logs, knots = np.log(vs30.clip(*VS30_RANGE) / _ROCK), np.log(np.array([180, 300, _ROCK]) / _ROCK)
        slopes = np.column_stack([np.interp(logs, knots, [soft, stiff, 0]) for _, soft, stiff in self._terms])
        return np.stack([logs[:, None] * self._terms[:, 0], slopes], axis=1)

    def on_rock(self, log_pga_g: Floats) -> Floats:
        """From the median PGA on the reference ground."""
        return np.asarray(log_pga_g - _TERMS[0, 1] * math.log(np.clip(self.reference or _ROCK, *VS30_RANGE) / _ROCK))


def driven(log_rock_g: Any) -> Any:
    """How hard the soil is driven by the median PGA on rock: level below 0.03 g, a cubic to 0.09 g, then straight."""
    span, rise, over = math.log(3), math.log(1.5), np.maximum(log_rock_g - math.log(0.03), 0.0)
    x = np.minimum(over, span) / span
    return math.log(0.6) + (3 * rise - span) * x**2 - (2 * rise - span) * x**3 + np.maximum(over - span, 0.0)
