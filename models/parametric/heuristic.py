"""Other designs than the best, by the biased-randomised heuristic of Bayliss and others, and simulated years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba.cpython.unsafe.numbers import trailing_zeros

from perilmap.geo.base import Floats, InputError, Ints, kernel, map_blocks, progress, spans
from perilmap.models.base import whole, within

from .cover import Cover, Design
from .menu import Binned, Menu

MOST_OCCURRENCES = 20_000_000
SPREAD = ("min", "q1", "median", "q3", "max")
CRITERIA = {"risk": 1, "cv": -1, "q1": 1, "median": 1, "q3": 1}  # With the direction in which each is better.
_ITERATIONS_IN_BLOCK = 10


class Ranking(NamedTuple):
    """The steps from one threshold of a cube to its next, by falling loss per rate.

    A row of `steps` is the option, its cube, its added weight, and the rank of the cube's next step or -1.
    `first` has a bit for each cube's first step.
    """

    steps: Ints
    first: Ints


def ranking_of(menu: Menu) -> Ranking:
    opens = np.zeros(len(menu.weight) + 1, bool)
    opens[menu.starts] = True
    weight, risk = (np.where(opens[:-1], column, np.diff(column, prepend=0)) for column in (menu.weight, menu.risk))
    order = np.argsort(-risk / weight, kind="stable")
    rank = np.append(np.argsort(order), -1)
    steps = np.empty((len(order), 4), np.int64)
    steps[:, 0] = order
    steps[:, 1] = np.cumsum(opens[:-1])[order] - 1
    steps[:, 2] = weight[order]
    steps[:, 3] = np.where(opens[1:], -1, rank[1:])[order]
    bits = np.packbits(np.append(opens[order], np.zeros(64 - len(order) % 64, bool)), bitorder="little")
    return Ranking(steps, bits.view("<i8").astype(np.int64))


@kernel
def construct(
    ranking: Ranking, cubes: int, capacity: int, bias: float, iterations: int, rng: np.random.Generator
) -> Ints:
    """A row of each cube's option, or -1, for each iteration.

    The candidates are the set bits, which are always in order. One that no longer fits never will again.
    """
    steps, choices = ranking.steps, np.full((iterations, cubes), -1)
    lightest, scale = steps[:, 2].min() if len(steps) else 1, 1 / math.log1p(-bias) if bias < 1 else 0.0
    for iteration in range(iterations):
        bits, spare, front = ranking.first.copy(), capacity, 0
        while spare >= lightest:
            wanted, chosen = int(math.log1p(-rng.random()) * scale), -1
            while chosen < 0:
                while front < len(bits) and bits[front] == 0:
                    front += 1
                passed, word = 0, front
                while chosen < 0 and word < len(bits):
                    waiting = bits[word]
                    while waiting and chosen < 0:
                        step = word * 64 + trailing_zeros(waiting)
                        waiting &= waiting - 1
                        if steps[step, 2] > spare:
                            bits[word] ^= 1 << (step & 63)
                        elif passed == wanted:
                            chosen = step
                        else:
                            passed += 1
                    word += 1
                if not passed:
                    break
                wanted %= passed  # A pick past the end of the list goes round again.
            if chosen < 0:
                break
            choices[iteration, steps[chosen, 1]], spare, after = (
                steps[chosen, 0],
                spare - steps[chosen, 2],
                steps[chosen, 3],
            )
            bits[chosen >> 6] ^= 1 << (chosen & 63)
            if after >= 0:
                bits[after >> 6] |= 1 << (after & 63)
                front = min(front, after >> 6)
    return choices


def simulate(covers: Sequence[Cover], *, years: int = 1_000_000, seed: int = 0) -> pd.DataFrame:
    """A row for each cover, all of one design's events: its `rate`, `risk` and `payout` a year, with standard errors.

    The `probability` of a year with a trigger, and the `cv`, `min`, `q1`, `median`, `q3` and `max` of the triggering
    events' loss in those years.
    """
    years = whole("`years`", years, 1, 1_000_000_000)
    events = covers[0]._problem.events
    if any(cover._problem.events is not events for cover in covers):
        raise InputError("These covers were designed on different events or grids. Simulate each design's apart.")
    pool = np.flatnonzero(_lowest(covers)._place_of(events) >= 0)
    if (expected := events.rate[pool].sum() * years) > MOST_OCCURRENCES:
        raise InputError(
            f"{years:,} years hold {expected:,.0f} triggers; the limit is {MOST_OCCURRENCES:,}. Lower `years`."
        )
    rng, rows = np.random.default_rng([seed, 2]), []
    counts = rng.poisson(events.rate[pool] * years)
    year = np.unique(rng.integers(years, size=counts.sum()), return_inverse=True)[1]
    pooled = events.take(pool)
    for cover in covers:
        sums, losses = _triggered(cover._place_of(pooled), len(cover._cubes), pooled, counts, year)
        row: dict[str, float] = {}
        for name, (total, squares) in zip(("rate", "risk", "payout"), sums.tolist(), strict=True):
            row |= {name: total / years, f"{name}_se": math.sqrt(squares) / years}
        row |= {"probability": len(losses) / years, "cv": losses.std() / losses.mean() if losses.any() else 0.0}
        ranked = np.sort(losses) if len(losses) else np.zeros(1)
        quartiles = np.interp(np.linspace(0, len(ranked) - 1, 5), np.arange(len(ranked)), ranked)
        rows.append(row | dict(zip(SPREAD, quartiles, strict=True)))
    return pd.DataFrame(rows)


@kernel
def _triggered(place: Ints, cubes: int, events: Binned, counts: Ints, year: Ints) -> tuple[Floats, Floats]:
    """The sums and sums of squares of the triggers' number, loss and payout; and the loss of each year with one.

    Event i occurs `counts[i]` times, and `year` lists those occurrences, event by event.
    """
    rate, risk, sums = np.zeros(cubes), np.zeros(cubes), np.zeros((3, 2))
    for i in range(len(place)):
        if place[i] >= 0:
            rate[place[i]] += events.rate[i]
            risk[place[i]] += events.rate[i] * events.loss[i]
    losses, seen, stop = np.zeros(len(year)), np.zeros(len(year), np.bool_), 0
    for i in range(len(place)):
        stop += counts[i]
        if place[i] >= 0 and counts[i]:
            for row, each in enumerate((1.0, events.loss[i], risk[place[i]] / rate[place[i]])):
                sums[row, 0] += counts[i] * each
                sums[row, 1] += counts[i] * each**2
            for j in range(stop - counts[i], stop):
                losses[year[j]] += events.loss[i]
                seen[year[j]] = True
    kept = 0
    for j in range(len(losses)):
        losses[kept] = losses[j]
        kept += seen[j]
    return sums, losses[:kept]


def _lowest(covers: Sequence[Cover]) -> Cover:
    """The cover that is triggered whenever any of these is."""
    cubes, levels = (np.concatenate([getattr(cover, name) for cover in covers]) for name in ("_cubes", "_levels"))
    order = np.lexsort((levels, cubes))
    first = order[np.diff(cubes[order], prepend=-1) > 0]
    return Cover(covers[0]._problem, cubes[first], levels[first])


@dataclass(frozen=True)
class Alternatives:
    """`covers[0]` is the best design, and `covers[i]` that of iteration i. `table` has a row for each.

    It has the exact `risk`, the figures of `simulate`, whether an alternative is `non_dominated` among
    them, and what it is the `extreme` of among those.
    """

    covers: tuple[Cover, ...]
    table: pd.DataFrame


def alternatives(
    best: Design, *, iterations: int = 1000, bias: float = 0.3, years: int = 1_000_000, seed: int = 0
) -> Alternatives:
    """Lower one threshold at a time, taking the k-th best loss per rate with probability bias (1 - bias)^(k - 1)."""
    within("`iterations`", iterations, 0, 10_000)
    within("`bias`", bias, 0.001, 1)
    problem = best.cover._problem
    menu, ranking = problem.menu, ranking_of(problem.menu)

    def block(span: tuple[int, int]) -> list[Ints]:
        rng = np.random.default_rng([seed, 3, span[0]])
        # One at a time, since a row is as long as the occupied cubes.
        rows = (construct(ranking, len(menu.cubes), menu.capacity, float(bias), 1, rng) for _ in range(*span))
        return [row[row >= 0] for row in rows]

    found = [options for part in map_blocks(block, spans(iterations, _ITERATIONS_IN_BLOCK)) for options in part]
    covers = (best.cover, *map(problem.cover, found))
    progress("Simulating the designs")
    table = simulate(covers, years=years, seed=seed).rename(
        columns=lambda name: f"simulated_{name}" if name.startswith(("rate", "risk", "payout")) else name
    )
    table.insert(0, "risk", [best.cover.risk, *(menu.risk[options].sum() for options in found)])
    table.insert(1, "cubes", [len(cover._cubes) for cover in covers])
    scores = (table[list(CRITERIA)] * list(CRITERIA.values()))[1:].drop_duplicates()
    values = scores.to_numpy()
    front = scores.index[np.array([(values >= row).all(axis=1).sum() == 1 for row in values], bool)]
    extremes: dict[int, list[str]] = {}
    for name in CRITERIA if len(front) else ():
        for end, row in (("lowest", table[name][front].idxmin()), ("highest", table[name][front].idxmax())):
            extremes.setdefault(row, []).append(f"{end} {name}")
    labels = [", ".join(extremes.get(row, ())) for row in table.index]
    return Alternatives(
        covers, table.assign(non_dominated=table.index.isin(front), extreme=labels).rename_axis("design")
    )
