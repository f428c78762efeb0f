"""The kernels of the simulation: which events occur, what they cost, and each year's totals."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inline_kernel, kernel

from .streams import Stream, exponential, normal, uniform
from .table import EventLossTable


class Losses(NamedTuple):
    """Event i has the rows from `starts[i]`. A row is its portfolio, scale, alpha and beta; alpha is 0 if fixed.

    Then come the two figures that `_gamma` needs, for alpha and for beta.
    """

    starts: Ints
    rows: Floats


def losses_of(table: EventLossTable) -> Losses:
    rows, order = table.rows, np.argsort(table._event, kind="stable")
    mean, exposure, alpha, beta = (rows[name].to_numpy() for name in ("mean", "exposure", "alpha", "beta"))
    figures = [table._portfolio, np.where(alpha > 0, exposure, mean), np.where(alpha > 0, alpha, 0), beta]
    for shape in (np.where(alpha > 0, alpha, 1), np.where(alpha > 0, beta, 1)):
        raised = shape + (shape < 1)
        figures += [raised - 1 / 3, 1 / np.sqrt(9 * raised - 3)]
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
def draw_events(words: np.ndarray, count: int, keep: Floats, other: Ints) -> Ints:
    spots, stream = np.empty(count), (words[0], words[1], words[2], words[3])
    for i in range(count):
        spots[i], stream = uniform(stream)
    events, either = spots.view(np.int64), np.empty(2, np.int64)
    for i in range(count):
        spot = spots[i] * len(keep)
        slot = min(int(spot), len(keep) - 1)
        either[0], either[1] = slot, other[np.uint64(slot)]  # Any other way to choose compiles to a slow branch.
        events[i] = either[np.uint64(spot - slot >= keep[np.uint64(slot)])]
    return events


@inline_kernel
def _gamma(stream: Stream, middle: float, width: float) -> tuple[float, Stream]:
    """Marsaglia and Tsang's method. `middle` is the shape (1 or more) less 1/3; `width` is 1 / sqrt(9 middle)."""
    while True:
        bell, stream = normal(stream)
        even, stream = uniform(stream)
        cube, square = (1 + width * bell) ** 3, bell * bell
        # The first test is a tighter bound on the second than the paper's, and so saves more logarithms.
        near = 1 + min(width * bell, 0.0)
        if cube > 0 and (
            (1 - even) * near * 108 * middle > square * square
            or math.log(even) < square / 2 + middle * (1 - cube + math.log(cube))
        ):
            return middle * cube, stream


@kernel
def draw_losses(words: np.ndarray, events: Ints, table: Losses, portfolios: int) -> Floats:
    """A row for each occurrence. A Beta is a ratio of gammas, with small shapes in logarithms so it is never 0 / 0."""
    losses, starts, rows = np.zeros((len(events), portfolios)), table.starts, table.rows
    stream, lone = (words[0], words[1], words[2], words[3]), len(rows) == len(starts) - 1
    for i in range(len(events)):
        first, stop = (events[i], events[i] + 1) if lone else (starts[events[i]], starts[events[i] + 1])
        for row in range(np.uint64(first), np.uint64(stop)):
            loss, a, b = rows[row, 1], rows[row, 2], rows[row, 3]
            if a > 0:
                part, stream = _gamma(stream, rows[row, 4], rows[row, 5])
                rest, stream = _gamma(stream, rows[row, 6], rows[row, 7])
                if a < 1 or b < 1:
                    up = down = 0.0
                    if a < 1:
                        up, stream = exponential(stream)
                    if b < 1:
                        down, stream = exponential(stream)
                    rest *= math.exp(up / a - down / b if b < 1 else up / a)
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
        if years.shape[0] == 1:  # The usual case, in a loop that keeps its sums in registers.
            total = worst = 0.0
            for j in range(np.uint64(start), np.uint64(start + counts[year])):
                each[j, 0] = losses[j, 0]
                total, worst = total + losses[j, 0], max(worst, losses[j, 0])
            years[0, 0, year], years[0, 1, year], start = total, worst, start + counts[year]
            continue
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
