"""The kernels of the simulation: which events occur, what they cost, and each year's totals."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inline_kernel, kernel

from .table import EventLossTable


class Losses(NamedTuple):
    """Event i has the rows from `starts[i]`. A row is its portfolio, scale, alpha and beta; alpha is 0 if fixed."""

    starts: Ints
    rows: Floats


def losses_of(table: EventLossTable) -> Losses:
    rows, order = table.rows, np.argsort(table._event, kind="stable")
    mean, exposure, alpha, beta = (rows[name].to_numpy() for name in ("mean", "exposure", "alpha", "beta"))
    figures = [table._portfolio, np.where(alpha > 0, exposure, mean), np.where(alpha > 0, alpha, 0), beta]
    return Losses(np.append(0, np.cumsum(np.bincount(table._event))), np.column_stack(figures)[order])


@kernel
def alias_table(rates: Floats) -> tuple[Floats, Ints]:
    """Walker's method: slot i gives event i with the first figure's probability, and otherwise the second."""
    keep, other = rates * (len(rates) / max(rates.sum(), 1e-300)), np.full(len(rates), rates.argmax())
    small, large = list(np.flatnonzero(keep < 1)), list(np.flatnonzero(keep >= 1))
    while small and large:
        slot = small.pop()
        other[slot] = large[-1]
        keep[large[-1]] -= 1 - keep[slot]
        if keep[large[-1]] < 1:
            small.append(large.pop())
    return keep, other


@kernel
def draw_events(rng: np.random.Generator, count: int, keep: Floats, other: Ints) -> Ints:
    events = np.empty(count, np.int64)
    for i in range(count):
        spot = rng.random() * len(keep)
        slot = min(int(spot), len(keep) - 1)
        events[i] = slot if spot - slot < keep[slot] else other[slot]
    return events


@inline_kernel
def _gamma(rng: np.random.Generator, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    middle, width = shape - 1 / 3, 1 / math.sqrt(9 * shape - 3)
    while True:
        normal = rng.standard_normal()
        cube, uniform, square = (1 + width * normal) ** 3, rng.random(), normal * normal
        if cube > 0 and (
            uniform < 1 - 0.0331 * square * square
            or math.log(uniform) < square / 2 + middle * (1 - cube + math.log(cube))
        ):
            return float(middle * cube)


@kernel
def draw_losses(rng: np.random.Generator, events: Ints, table: Losses, portfolios: int) -> Floats:
    """A row for each occurrence. A Beta is a ratio of gammas, with small shapes in logarithms so it is never 0 / 0."""
    losses, starts, rows = np.zeros((len(events), portfolios)), table.starts, table.rows
    for i in range(len(events)):
        for row in range(starts[events[i]], starts[events[i] + 1]):
            loss, a, b = rows[row, 1], rows[row, 2], rows[row, 3]
            if a > 0:
                part, rest = _gamma(rng, a + (a < 1)), _gamma(rng, b + (b < 1))
                if a < 1 or b < 1:
                    power = rng.standard_exponential() / a if a < 1 else 0.0
                    rest *= math.exp(power - (rng.standard_exponential() / b if b < 1 else 0.0))
                loss *= part / (part + rest)
            losses[i, int(rows[row, 0])] = loss
    return losses


@kernel
def tally_years(counts: Ints, losses: Floats, terms: Floats, each: Floats, years: Floats) -> None:
    """Fill `each` occurrence's gross, ceded, net and layers' losses; and `years`, by series, with sums and maxima.

    The series are those of `each`, and then the portfolios if there are several.
    """
    used, start, own = np.zeros(len(terms)), 0, each.shape[1]
    for year in range(len(counts)):
        used[:] = 0
        for i in range(start, start + counts[year]):
            gross = 0.0
            for portfolio in range(losses.shape[1]):
                gross += losses[i, portfolio]
            each[i, 0] = gross
            if len(terms):
                each[i, 1] = _cede(gross, terms, used, each, i)
                each[i, 2] = max(gross - each[i, 1], 0.0)
            for series in range(years.shape[0]):
                loss = each[i, series] if series < own else losses[i, series - own]
                years[series, 0, year] += loss
                years[series, 1, year] = max(years[series, 1, year], loss)
        start += counts[year]


@inline_kernel
def _cede(gross: float, terms: Floats, used: Floats, each: Floats, i: int) -> float:
    """Occurrence layers first, side by side; then aggregate layers, on what those leave."""
    ceded = 0.0
    for kind in range(2):
        subject = max(gross - ceded, 0.0)
        for layer in range(len(terms)):
            if terms[layer, 0] == kind:
                before = min(max(used[layer] - terms[layer, 3], 0.0), terms[layer, 4])
                used[layer] += min(max(subject - terms[layer, 1], 0.0), terms[layer, 2])
                each[i, 3 + layer] = (min(max(used[layer] - terms[layer, 3], 0.0), terms[layer, 4]) - before) * terms[
                    layer, 5
                ]
                ceded += each[i, 3 + layer]
    return ceded
