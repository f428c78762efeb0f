"""Exceedance curves without simulation, from a table's event losses as many point masses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from perilmap.geo.base import Floats, Ints, map_blocks, spans
from perilmap.models.base import checked_periods

from .betas import beta_below
from .table import EventLossTable

_BUDGET, _FEWEST_CELLS, _MOST_CELLS, _LARGE_EVENTS = 1_200_000, 32, 20_000, 1500
_BINS_PER_DOUBLING, _DOUBLINGS = 4096, 40
RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
_POINTS, _DAMPING = 1 << 18, 22.0


class Atoms(NamedTuple):
    """Annual rates at rising losses above zero."""

    loss: Floats
    rate: Floats


class Severity(NamedTuple):
    """`fixed` losses are exact, and `single` has the events with one Beta loss, which `shift` adds to.

    `fine` and `coarse` are all losses, at full and at half resolution. `sums` is that part of `fine` which comes
    from events with several Beta losses.
    """

    fixed: Atoms
    single: pd.DataFrame
    sums: Atoms
    fine: Atoms
    coarse: Atoms


def severity_of(table: EventLossTable) -> Severity:
    rows, event, uncertain = table.rows, table._event, (table.rows["sd"] > 0).to_numpy()
    shift, betas = np.bincount(event, rows["mean"] * ~uncertain), np.bincount(event, uncertain)
    rows = rows[["rate", "mean", "sd", "exposure", "alpha", "beta"]].assign(shift=shift[event], event=event)
    rows = rows[uncertain & (rows["rate"] > 0)].sort_values("event", kind="stable")
    fixed, alone = merged(Atoms(shift[betas == 0], table._rates[betas == 0])), betas[rows["event"]] == 1
    top = float((rows.groupby("event")["exposure"].sum().max() if len(rows) else 1) + shift.max())
    # The few events that make the tail get as many cells as all the others.
    weight = (rows["rate"] * (rows["mean"] + 2 * rows["sd"]) ** 2).groupby(rows["event"]).sum()
    large = rows["event"].isin(weight.nlargest(_LARGE_EVENTS).index).to_numpy()
    singles, sums = (
        [_binned(rows[which & tier], top, summed) for tier in (large, ~large)]
        for which, summed in ((alone, False), (~alone, True))
    )
    fine, coarse = (merged(fixed, *(part[grade] for part in singles + sums)) for grade in (0, 1))
    return Severity(fixed, rows[alone], merged(*(part[0] for part in sums)), fine, coarse)


def merged(*parts: Atoms) -> Atoms:
    loss, rate = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(loss, kind="stable")
    order = order[(loss[order] > 0) & (rate[order] > 0)]
    return Atoms(loss[order], rate[order])


def _binned(rows: pd.DataFrame, top: float, summed: bool) -> list[Atoms]:
    """Fine and coarse. Atoms within 0.02% of each other are merged at their mean, which bounds the memory."""
    if rows.empty:
        return [Atoms(np.empty(0), np.empty(0))] * 2
    cells = 2 * int(np.clip(_BUDGET / len(rows), _FEWEST_CELLS, _MOST_CELLS) // 2)
    bins, firsts = (
        _BINS_PER_DOUBLING * _DOUBLINGS,
        np.append(np.flatnonzero(np.diff(rows["event"], prepend=-1)), len(rows)),
    )

    def block(span: tuple[int, int]) -> Floats:
        part, starts = rows.iloc[firsts[span[0]] : firsts[span[1]]], firsts[slice(*span)] - firsts[span[0]]
        mass, moment = _cells(part, cells)
        totals = []
        for chance, first in ((mass, moment), (mass[:, ::2] + mass[:, 1::2], moment[:, ::2] + moment[:, 1::2])):
            loss = np.divide(first, chance, out=np.zeros_like(first), where=chance > 0)
            if summed:
                loss, chance = _convolved(loss, chance, starts)
            loss = loss + part["shift"].to_numpy()[starts, None]
            rate = chance * part["rate"].to_numpy()[starts, None]
            where = (bins + np.log2(np.maximum(loss / top, 1e-300)) * _BINS_PER_DOUBLING).clip(0, bins - 1).astype(int)
            totals.append([np.bincount(where.ravel(), weights.ravel(), bins) for weights in (rate, rate * loss)])
        return np.array(totals)

    blocks = spans(
        len(firsts) - 1, max(1, 300_000 * (len(firsts) - 1) // max(len(rows) * cells * (8 if summed else 1), 1))
    )
    total = np.zeros((2, 2, bins))
    for wave in spans(len(blocks), 8):
        total += np.sum(map_blocks(block, blocks[slice(*wave)]), axis=0)
    return [Atoms(moment[rate > 0] / rate[rate > 0], rate[rate > 0]) for rate, moment in total]


def _cells(rows: pd.DataFrame, cells: int) -> tuple[Floats, Floats]:
    """The probability and the partial mean in each cell of each row's Beta, so that its mean is kept."""
    mean, sd, exposure, a, b = (rows[name].to_numpy()[:, None] for name in ("mean", "sd", "exposure", "alpha", "beta"))
    low, high = np.maximum(mean - 9 * sd, 0), np.minimum(mean + 7 * sd + 18 * sd**2 / mean, exposure)
    edges = np.minimum((low + (high - low) * np.linspace(0, 1, cells + 1) ** 1.5) / exposure, 1)
    edges[:, 0], edges[:, -1] = 0, 1
    below, gap = beta_below(a[:, 0], b[:, 0], edges)
    mass = np.maximum(np.diff(below), 0)
    return mass, np.clip(np.diff(below - gap) * mean, mass * edges[:, :-1] * exposure, mass * edges[:, 1:] * exposure)


def _convolved(loss: Floats, chance: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """The sum of each event's independent rows, on an even grid of that event's own."""
    loss, points = np.where(chance > 1e-13, loss, 0), 1 << (8 * loss.shape[1]).bit_length()
    counts = np.diff(starts, append=len(loss))
    step = np.maximum(np.add.reduceat(loss.max(axis=1), starts), 1e-300) / (points - counts - 1)
    position = loss / np.repeat(step, counts)[:, None] + points * np.arange(len(loss))[:, None]
    spectra = np.fft.rfft(on_grid(position.ravel(), chance.ravel(), len(loss) * points).reshape(-1, points))
    masses = np.fft.irfft(np.multiply.reduceat(spectra, starts), points)
    return step[:, None] * np.arange(points), np.where(masses > 1e-14, masses, 0)


def on_grid(position: Floats, mass: Floats, points: int) -> Floats:
    """Each mass is shared between the two whole numbers around it, keeping its mean."""
    lower = position.astype(np.int64)
    upper_mass = mass * (position - lower)
    grid = np.bincount(lower, mass - upper_mass, points + 1) + np.bincount(lower + 1, upper_mass, points + 1)
    return np.asarray(grid[:points], float)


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
        fine[:, 0] = map_blocks(lambda pair: _refined(severity, *pair), list(zip(periods, fine[:, 0], strict=True)))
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
        chances = (
            1 - beta_below(a[live], b[live], (np.maximum(loss - shift[live], 0) / exposure[live])[:, None])[0][:, 0]
        )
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
