"""The exact design beside HiGHS, and the heuristic beside plain NumPy."""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from covers import BOUNDS, in_highs, one_iteration, quakes
from timing import Report, best_of, run_command, within

from perilmap.models import parametric
from perilmap.models.parametric.heuristic import construct, ranking_of
from perilmap.models.parametric.knapsack import solve

BUDGET, ITERATIONS, PATIENCE_S = 0.0095, 200, 10


def case(report: Report, name: str, events: pd.DataFrame, cells: tuple[int, int, int], levels: int) -> None:
    grid, magnitudes = parametric.CubeGrid(BOUNDS, 100, cells), np.linspace(5, 8, levels, endpoint=False)
    whole, best = best_of(3, lambda: parametric.design(events, grid, magnitudes, BUDGET))
    menu = best.cover._problem.menu
    program = (menu.starts, menu.weight, menu.risk, menu.capacity)
    ours, (theirs, risk) = best_of(3, lambda: solve(menu))[0], within(PATIENCE_S, in_highs, *program)
    assert risk is None or abs(risk / best.cover.risk - 1) < 2e-6
    assert best.cover.rate <= BUDGET

    def iterate() -> np.ndarray:
        return construct(ranking_of(menu), len(menu.cubes), menu.capacity, 0.3, ITERATIONS, np.random.default_rng(0))

    (quick, choices), (slow, choice) = (
        best_of(3, iterate),
        best_of(1, lambda: one_iteration(*program, 0.3, np.random.default_rng(0))),
    )
    assert (choices[0] == choice).all()
    rival, quick = np.append(menu.risk, 0)[choices].sum(axis=1).max(), quick / ITERATIONS
    figure = (
        f"{theirs:.1f} s{'' if risk else ', unsolved'} | {ours * 1e3:.1f} ms, gap {best.gap:.0e}:"
        f" {theirs / ours:,.0f} x | {whole * 1e3:.0f} ms:"
        f" {theirs / whole:,.0f} x"
        f" | {quick * 1e3:.2f} ms: {slow / quick:,.0f} x | {rival / best.cover.risk:.1%}"
    )
    met = theirs >= 10 * ours and best.gap <= 1e-6 and slow >= 100 * quick and rival <= best.cover.risk * (1 + 1e-12)
    report.row(f"{name}, {'x'.join(map(str, cells))}, {levels}", figure, "10 x; 100 x", met=met)


def main() -> int:
    report = Report()
    for name, equal_rates in (("Equal", True), ("Unequal", False)):
        events = quakes(200_000, equal_rates=equal_rates)
        for cells, levels in itertools.product([(30, 26, 2), (60, 55, 2), (90, 85, 2)], [10, 100]):
            case(report, name, events, cells, levels)
    with tempfile.TemporaryDirectory() as name:
        quakes(5_000_000, equal_rates=True).to_parquet(path := Path(name) / "events.parquet")
        for cells in ("90x85x2", "3000x3000x10"):
            options = [
                "--max-rate",
                BUDGET,
                "--cells",
                cells,
                "--bounds",
                ",".join(map(str, BOUNDS)),
                "--iterations",
                100,
            ]
            seconds, peak, summary = run_command(Path(name) / cells, "parametric", "design", path, *options)
            figure = f"{seconds:.0f} s, {peak:.2f} GB, gap {summary['best']['gap']:.0e}"
            report.row(f"`parametric design`, 5,000,000 events, {cells}", figure, "2 GB", met=peak <= 2)
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
