"""One event's damage drawn many times, with the terms applied to each draw and never to a mean."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri

from perilmap.geo.base import Floats, Ints, spans
from perilmap.models.terms import Book

_REACH, _STEP = 4.0, 0.1  # A normal draw falls into slices this wide, and into one more beyond each end.
_EDGES = ndtr(np.concatenate([[-np.inf], np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1), [np.inf]]))
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Sampled:
    """`losses` is each risk's mean on the three bases, `totals` each draw's, and `ceded` each treaty's mean."""

    losses: Floats
    totals: Floats
    ceded: Floats


def sample_event(
    book: Book, location: Ints, mean: Floats, sd: Floats, *, samples: int, correlation: float, seed: list[int]
) -> Sampled:
    """Damage is a Beta with that `mean` and `sd`, by risk and coverage, joined by a Gaussian copula.

    A risk's coverages suffer together. The factor that all risks share is drawn once from each equal slice of chance.
    """
    rng, count, values = np.random.default_rng(seed), len(location), book.values[location]
    shape, ratios, scale = _slices(mean, sd)
    common = ndtri((np.arange(samples) + rng.random(samples)) / samples) * math.sqrt(correlation)
    losses, totals = np.zeros((count, 3)), np.zeros((samples, 3))
    ceded = np.zeros(len(book.treaties.table) if book.treaties else 0)
    for start, stop in spans(samples, max(_ROWS_AT_ONCE // max(count, 1), 1)):
        normal = common[start:stop, None] + rng.standard_normal((stop - start, count)) * math.sqrt(1 - correlation)
        part = np.clip((normal + _REACH) / _STEP + 1, 0, len(_EDGES) - 2).astype(np.int64)
        ground_up = np.minimum(ratios[shape, part[..., None]] * scale, 1) * values
        draw = np.repeat(np.arange(stop - start), count)
        found = book.settle(draw, np.tile(location, stop - start), ground_up.reshape(-1, values.shape[1]))
        each = found.losses.reshape(stop - start, count, 3)
        losses, totals[start:stop] = losses + each.sum(axis=0), each.sum(axis=1)
        ceded += np.bincount(found.treaty, found.ceded, len(ceded))
    return Sampled(losses / samples, totals, ceded / samples)


def _slices(mean: Floats, sd: Floats) -> tuple[Ints, Floats, Floats]:
    """Each Beta's row in a table of mean damage by slice, that table, and what scales the row to the exact mean.

    Betas whose parameters agree to 1% share a row, since quantiles are slow to find. Row 0 is for exact damage.
    """
    varies = (sd > 1e-4 * mean) & (mean < 1)
    size = np.maximum(mean[varies] * (1 - mean[varies]) / sd[varies] ** 2 - 1, 1e-3)
    a, b = (np.round(np.log(size * share) * 100) for share in (mean[varies], 1 - mean[varies]))
    distinct, row = np.unique(a + 1j * b, return_inverse=True)
    a, b = np.exp(distinct.real / 100)[:, None], np.exp(distinct.imag / 100)[:, None]
    ratios = np.diff(betainc(a + 1, b, betaincinv(a, b, _EDGES)), axis=1) / np.diff(_EDGES)  # Each has a mean of 1.
    shape = np.zeros(mean.shape, np.int64)
    shape[varies] = row + 1
    # Where quantiles round to 1, the differences above put all of the top's mass into one slice.
    top = (a + b) / a
    ratios = np.minimum(np.maximum.accumulate(ratios, axis=1), top)
    return shape, np.vstack([np.ones(len(_EDGES) - 1), ratios]), mean
