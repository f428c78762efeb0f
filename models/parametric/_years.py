"""Simulated years of triggers. Single events occur, and every design meets the same ones."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...geo._errors import InputError
from .._checks import whole
from ._design import Cover

MOST_OCCURRENCES = 20_000_000
SPREAD = ("min", "q1", "median", "q3", "max")


def simulate(covers: Sequence[Cover], *, years: int = 1_000_000, seed: int = 0) -> pd.DataFrame:
    """A row for each cover, all of one design's events: its `rate`, `risk` and `payout` a year, with standard errors.

    The `probability` of a year with a trigger, and the `cv`, `min`, `q1`, `median`, `q3` and `max` of the triggering
    events' loss in those years.
    """
    years = whole("--years", years, 1, 1_000_000_000)
    events = covers[0]._problem.events
    if any(cover._problem.events is not events for cover in covers):
        raise InputError("These covers were designed on different events or grids. Simulate each design's apart.")
    pool = np.flatnonzero(_lowest(covers)._place_of(events) >= 0)
    if (expected := events.rate[pool].sum() * years) > MOST_OCCURRENCES:
        raise InputError(
            f"{years:,} years hold {expected:,.0f} triggers; the limit is {MOST_OCCURRENCES:,}. Lower --years."
        )
    rng, rows = np.random.default_rng([seed, 2]), []
    counts = rng.poisson(events.rate[pool] * years)
    pooled, which = events.take(pool), np.repeat(np.arange(len(pool)), counts)
    year = np.unique(rng.integers(years, size=len(which)), return_inverse=True)[1]
    for cover in covers:
        place = cover._place_of(pooled)
        hit, occurs = place >= 0, (place >= 0)[which]
        rate, risk = (
            np.bincount(place[hit], column[hit], len(cover._cubes))
            for column in (pooled.rate, pooled.rate * pooled.loss)
        )
        payouts = (risk / np.where(rate, rate, 1))[place[hit]]
        losses = np.bincount(year[occurs], pooled.loss[which[occurs]])[np.bincount(year[occurs]) > 0]
        row: dict[str, float] = {}
        for name, each in (("rate", 1.0), ("risk", pooled.loss[hit]), ("payout", payouts)):
            row |= {
                name: (counts[hit] * each).sum() / years,
                f"{name}_se": math.sqrt((counts[hit] * each**2).sum()) / years,
            }
        row |= {"probability": len(losses) / years, "cv": losses.std() / losses.mean() if losses.any() else 0.0}
        rows.append(
            row | dict(zip(SPREAD, np.percentile(losses if len(losses) else [0], range(0, 101, 25)), strict=True))
        )
    return pd.DataFrame(rows)


def _lowest(covers: Sequence[Cover]) -> Cover:
    """The cover that is triggered whenever any of these is."""
    cubes, levels = (np.concatenate([getattr(cover, name) for cover in covers]) for name in ("_cubes", "_levels"))
    order = np.lexsort((levels, cubes))
    first = order[np.diff(cubes[order], prepend=-1) > 0]
    return Cover(covers[0]._problem, cubes[first], levels[first])
