"""Designs that transfer less risk than the best, but with another spread of losses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...geo._parallel import map_blocks, progress, spans
from ...geo._types import Ints
from .._checks import within
from ._design import Cover, Design
from ._heuristic import construct, ranking_of
from ._years import simulate

CRITERIA = {"risk": 1, "cv": -1, "q1": 1, "median": 1, "q3": 1}  # With the direction in which each is better.
_ITERATIONS_IN_BLOCK = 10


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
    within("--iterations", iterations, 0, 10_000)
    within("--bias", bias, 0.001, 1)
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
