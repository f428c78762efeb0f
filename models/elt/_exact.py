"""Exceedance curves without simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import betainc

from ...geo._types import Floats
from .._return_periods import checked_periods
from ._atoms import Atoms, Severity, merged, on_grid, severity_of
from ._table import EventLossTable

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
_POINTS, _DAMPING = 1 << 18, 22.0


@dataclass(frozen=True)
class ExactFigures:
    """`curves` has `oep`, `oep_tvar`, `aep` and `aep_tvar` by return period.

    `grid_error` is the largest relative change in any of them when every grid is made half as fine. A loss under
    a tenth of its TVaR counts against that tenth.
    """

    aal: float
    sd: float
    curves: pd.DataFrame
    grid_error: float


def exact(table: EventLossTable, return_periods: Sequence[float] = RETURN_PERIODS) -> ExactFigures:
    """Of all portfolios together. The loss at T years is the least that is exceeded in at most 1 year in T.

    >>> exact(EventLossTable(pd.DataFrame({"rate": [0.1], "mean": 100})), [5, 100, 1000]).curves.aep.round().tolist()
    [0.0, 100.0, 200.0]
    """
    periods = np.array(checked_periods(return_periods))
    severity, aal, sd = severity_of(table), table.aal, table.sd
    most = _POINTS << int(np.clip(math.log2(1 + table.rate / 4000), 0, 5))  # Rounding adds up over a year's events.
    fine, coarse = (
        np.column_stack([*_occurrence(atoms, periods), *_aggregate(atoms, periods, aal, sd, points)])
        for atoms, points in ((severity.fine, most), (severity.coarse, most // 2))
    )
    changes = np.abs(fine - coarse) / np.maximum(fine, fine[:, 3:] / 10 + 1e-300)
    if len(severity.single):
        fine[:, 0] = [_refined(severity, period, guess) for period, guess in zip(periods, fine[:, 0], strict=True)]
        changes[:, 0] *= len(severity.sums.loss) > 0
    # A year's total is at least its worst event, which the grid's rounding must not hide.
    fine[:, 2:] = np.maximum(fine[:, 2:], fine[:, :2])
    curves = pd.DataFrame(fine, pd.Index(periods, name="return_period"), ["oep", "oep_tvar", "aep", "aep_tvar"])
    return ExactFigures(aal, sd, curves, float(changes.max()))


def _occurrence(atoms: Atoms, periods: Floats) -> tuple[Floats, Floats]:
    """OEP = 1 - exp(-the rate of larger losses)."""
    loss, above = np.append(0.0, atoms.loss), np.append(np.cumsum(atoms.rate[::-1])[::-1], 0.0)
    at = np.searchsorted(-above, np.log1p(-1 / periods))
    beyond = np.append(np.cumsum((-np.expm1(-above[:-1]) * np.diff(loss))[::-1])[::-1], 0.0)
    return loss[at], loss[at] + periods * beyond[at]


def _refined(severity: Severity, period: float, guess: float) -> float:
    """The OEP loss from the Beta distributions themselves."""
    steps = merged(severity.fixed, severity.sums)
    rate, shift, exposure, a, b = (
        severity.single[name].to_numpy() for name in ("rate", "shift", "exposure", "alpha", "beta")
    )

    def excess(loss: float) -> float:
        live = loss < shift + exposure
        chances = 1 - betainc(a[live], b[live], np.maximum(loss - shift[live], 0) / exposure[live])
        return float((rate[live] * chances).sum() + steps.rate[steps.loss > loss].sum()) + math.log1p(-1 / period)

    if not guess or excess(guess * 1e-12) <= 0:
        return 0.0
    low, high = guess / 1.01, guess * 1.01
    while excess(low) <= 0:
        low /= 2
    while excess(high) > 0:
        high *= 2
    found = float(brentq(excess, low, high, xtol=1e-300, rtol=1e-10))
    on_step = steps.loss[np.abs(steps.loss - found) < 1e-8 * found]
    return float(on_step[0]) if len(on_step) else found


def _aggregate(atoms: Atoms, periods: Floats, aal: float, sd: float, points: int) -> tuple[Floats, Floats]:
    """By FFT. Losses past the end of a grid cannot matter below it, so each figure gets a grid that fits it."""
    losses, tails = np.zeros(len(periods)), aal * periods
    waiting = -math.expm1(-atoms.rate.sum()) > 1 / periods
    reach = aal + sd * math.sqrt(periods.max())  # Cantelli's bound on the quantile.
    while waiting.any():
        step = 2.02 * reach / points
        near = atoms.loss < step * (points - 1)
        tilt = np.exp(-_DAMPING * np.arange(points) / points)  # It damps the sums that would wrap round.
        spectrum = np.fft.rfft(on_grid(atoms.loss[near] / step, atoms.rate[near], points) * tilt)
        masses = (np.fft.irfft(np.exp(spectrum - atoms.rate.sum())) / tilt)[: points // 2]
        below = np.maximum.accumulate(np.cumsum(masses))
        at = np.searchsorted(below, 1 - 1 / periods[waiting]).clip(max=len(below) - 1)
        limited_mean = np.append(0.0, np.cumsum(1 - below))[at] * step
        losses[waiting], tails[waiting] = at * step, at * step + periods[waiting] * (aal - limited_mean)
        waiting[waiting] = (at < points // 16) & (reach > aal * 1e-9)
        reach = 1.1 * (losses[waiting].max(initial=0) + 4 * step)
    return losses, tails
