"""Whether two tables give the same annual losses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, each, kernel, map_blocks, progress
from perilmap.models.base import SOLVENCY_PERIOD, within

from .exact_curves import exact
from .simulation import Plan, Simulator, draw_years
from .table import EventLossTable

KS_LEVEL = 0.1
_PROBABILITIES = np.arange(200) / 200
_BLOCKS_IN_TASK, _MOST_TIMES = 32, 10


@dataclass(frozen=True)
class Comparison:
    """`figures` has the exact `mean`, `sd` and `quantile_99_5` of the annual loss, and their relative `change`.

    `p_values` has each repeat's two Kolmogorov-Smirnov tests, and `quantiles` the Q-Q plot with its 95% bands.
    """

    figures: pd.DataFrame
    p_values: pd.DataFrame
    quantiles: pd.DataFrame

    @property
    def rejected(self) -> pd.Series:
        """The share of repeats that reject at 10%. The `original`'s shows what chance alone gives."""
        return (self.p_values <= KS_LEVEL).mean()


def compare(
    original: EventLossTable, clustered: EventLossTable, *, repeats: int = 100, years: int = 10_000, seed: int = 0
) -> Comparison:
    """The paper's test: each repeat simulates both tables, and compares each with the original's previous run."""
    within("`repeats`", repeats, 1, 10_000)
    within("`years`", years, 2, 1_000_000)
    Simulator(original, min(2 * repeats * years, 100_000_000))  # It refuses too much work.
    tables = {"original": original, "clustered": clustered}
    plans = {which: Simulator(table, years).plan() for which, table in enumerate(tables.values())}
    wanted = [(0, 0), *((which, repeat) for repeat in range(1, repeats + 1) for which in (0, 1))]
    together = max(_BLOCKS_IN_TASK // len(plans[0].blocks), 1) if years <= 1 << 16 else 1
    found = each(partial(_annual_losses, plans, seed), wanted, ahead=1, together=together)  # A run has threads itself.
    previous, tests, quantiles = next(found), [], []
    for repeat in range(1, repeats + 1):
        runs = [next(found), next(found)]
        tests.append([ks_test(previous, losses) for losses in runs])
        quantiles.append([np.sort(losses)[(_PROBABILITIES * years).astype(int)] for losses in runs])
        previous = runs[0]
        progress("Comparing simulations", repeat, repeats)
    low, high = np.quantile(quantiles, [0.025, 0.975], axis=0)
    bands = {"": np.mean(quantiles, axis=0), "_low": low, "_high": high}
    columns = {name + suffix: band[i] for i, name in enumerate(tables) for suffix, band in bands.items()}
    figures = pd.DataFrame(
        {
            name: [table.aal, table.sd, exact(table, [SOLVENCY_PERIOD]).curves["aep"].iloc[0]]
            for name, table in tables.items()
        },
        ["mean", "sd", "quantile_99_5"],
    )
    figures["change"] = (figures["clustered"] / figures["original"] - 1).fillna(0)
    p_values = pd.DataFrame(tests, pd.RangeIndex(1, repeats + 1, name="repeat"), list(tables))
    return Comparison(figures, p_values, pd.DataFrame(columns, pd.Index(_PROBABILITIES, name="probability")))


def at_equal_work(
    original: EventLossTable, clustered: EventLossTable, *, repeats: int, years: int, seed: int
) -> pd.DataFrame:
    """The paper's Table 6: the `mean` and `sd` over repeats of each table's simulated 99.5% quantile.

    Work is counted in rows times years, as in a simulator that draws every row each year. So the clustered table gets
    as many times the `years` as it has fewer rows, up to ten times, which is more than in any of the paper's cases.
    """
    rows, longer = {}, round(years * min(len(original.rows) / len(clustered.rows), _MOST_TIMES))
    for which, (name, table, count) in enumerate((("original", original, years), ("clustered", clustered, longer))):
        Simulator(table, min(repeats * count, 100_000_000))  # It refuses too much work.
        draw = partial(_annual_losses, {which + 2: Simulator(table, count).plan()}, seed)
        runs = each(draw, [(which + 2, repeat) for repeat in range(repeats)], "Comparing at equal work", ahead=1)
        found = pd.Series([np.quantile(losses, 1 - 1 / SOLVENCY_PERIOD) for losses in runs])
        rows[name] = {"rows": len(table.rows), "years": count, "mean": found.mean(), "sd": found.std()}
    figures = pd.DataFrame.from_dict(rows, orient="index").rename_axis("table")
    moments = figures[["mean", "sd"]]
    return figures.join((moments / moments.loc["original"] - 1).add_suffix("_change"))


def _annual_losses(plans: Mapping[int, Plan], seed: int, run: tuple[int, int]) -> Floats:
    which, repeat = run
    draw = partial(draw_years, plans[which], [seed, which + 1, repeat], False)
    return np.concatenate(map_blocks(lambda number: draw(number).annual["gross"], plans[which].blocks))


def ks_test(first: Floats, second: Floats) -> float:
    """The exact p-value for two equally large samples, given their ties, such as years without loss."""
    pooled = np.concatenate([first, second])
    order = np.argsort(pooled)
    ends = np.diff(pooled[order], append=math.inf) > 0
    lead = int(np.abs(np.cumsum(np.where(order < len(first), 1, -1))[ends]).max())
    return 1 - _chance_within(ends, lead) if lead else 1.0


@kernel
def _chance_within(ends: Bools, lead: int) -> float:
    """That neither sample of a shuffled pool is `lead` ahead where a run of ties ends, by draws of the first."""
    size = len(ends) // 2
    chance, low, high, far = np.zeros(size + 2), 0, 0, int(7 * math.sqrt(size)) + 10  # Farther is under 1e-20.
    chance[0] = 1.0
    for step in range(2 * size):
        left, moved = 1 / (2 * size - step), 0.0
        for i in range(low, high + 2):
            moving = chance[i] * (size - i) * left
            chance[i], moved = chance[i] - moving + moved, moving
        bound, high = min(lead, far) if ends[step] else far, min(high + 1, size)
        while low <= high and step + 1 - 2 * low >= bound:
            chance[low], low = 0.0, low + 1
        while low <= high and 2 * high - step - 1 >= bound:
            chance[high], high = 0.0, high - 1
        if low > high:
            return 0.0
    return min(float(chance.sum()), 1.0)
