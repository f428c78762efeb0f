"""The best design, its bounds, and what any design pays and misses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, Ints

from .cubes import CubeGrid
from .knapsack import solve
from .menu import Binned, Menu, binned, checked_magnitudes, menu_of

OUTCOMES = ("caught", "missed", "paid_without_loss", "quiet")


@dataclass(frozen=True, eq=False)
class Problem:
    events: Binned
    grid: CubeGrid
    magnitudes: Floats
    budget: float

    @cached_property
    def menu(self) -> Menu:
        return menu_of(self.events, self.budget)

    def cover(self, options: Ints) -> "Cover":
        options = np.sort(options)
        return Cover(
            self,
            self.menu.cubes[np.searchsorted(self.menu.starts, options, side="right") - 1],
            self.menu.level[options],
        )


@dataclass(frozen=True, eq=False)
class Cover:
    """A threshold for some of the cubes. Each pays the mean loss of the events that would trigger it."""

    _problem: Problem
    _cubes: Ints
    _levels: Ints

    def _place_of(self, events: Binned) -> Ints:
        """The position among this cover's cubes of the one that each event triggers, or -1."""
        place = np.searchsorted(self._cubes, events.cube)
        hit = (np.append(self._cubes, -2)[place] == events.cube) & (events.level >= np.append(self._levels, 0)[place])
        return np.where(hit, place, -1)

    @cached_property
    def _hits(self) -> tuple[Ints, Ints]:
        """The events that trigger, and their cubes' positions."""
        place = self._place_of(self._problem.events)
        return np.flatnonzero(place >= 0), place[place >= 0]

    @cached_property
    def payments(self) -> pd.DataFrame:
        """The payment table: each `cube`'s faces, `threshold` and `payout`, and the `rate` and `risk` that it takes."""
        (hit, place), events = self._hits, self._problem.events
        rate, risk = (
            np.bincount(place, column, len(self._cubes))
            for column in (events.rate[hit], events.rate[hit] * events.loss[hit])
        )
        payout = [
            round(value, 2) if value >= 100 else float(f"{value:.5g}")
            for value in (risk / np.where(rate, rate, 1)).tolist()
        ]
        columns = {
            "threshold": self._problem.magnitudes[self._levels],
            "payout": np.array(payout, float),
            "rate": rate,
            "risk": risk,
        }
        return self._problem.grid._boxes(self._cubes).assign(**columns)

    @property
    def risk(self) -> float:
        """The average annual loss of the events that trigger."""
        events, hit = self._problem.events, self._hits[0]
        return math.fsum(events.rate[hit] * events.loss[hit])

    @property
    def rate(self) -> float:
        """Triggers a year. A sum that is the budget in decimals is given as that, though binary may overshoot it."""
        total, budget = math.fsum(self._problem.events.rate[self._hits[0]]), self._problem.budget
        return budget if budget < total < budget * (1 + 2e-15) else total

    def outcomes(self) -> pd.DataFrame:
        """For each event: its `cube` (0 is outside), its `payout`, and its `outcome`.

        That is caught, missed, paid_without_loss or quiet.
        """
        events, (hit, place) = self._problem.events, self._hits
        payout, code = np.zeros(len(events.loss)), np.where(events.loss > 0, 1, 3).astype(np.int8)
        payout[hit], code[hit] = self.payments["payout"].to_numpy()[place], code[hit] - 1
        return pd.DataFrame(
            {"cube": events.cube + 1, "outcome": pd.Categorical.from_codes(code, OUTCOMES), "payout": payout},
            copy=False,
        )

    def basis_risk(self) -> dict[str, float]:
        """A year's mean `shortfall` of payouts below losses, with the `missed_risk` in it, and their `overpayment`."""
        events, found = self._problem.events, self.outcomes()
        gap, code = events.rate * (events.loss - found["payout"].to_numpy()), found["outcome"].cat.codes.to_numpy()
        rates, gaps = (np.bincount(code, column, len(OUTCOMES)).tolist() for column in (events.rate, gap))
        return {
            "shortfall": float(gap[gap > 0].sum()),
            "missed_risk": gaps[1],
            "overpayment": abs(float(gap[gap < 0].sum())),
            "paid_without_loss": abs(gaps[2]),
            **{f"{name}_rate": rate for name, rate in zip(OUTCOMES[:3], rates, strict=False)},
        }


@dataclass(frozen=True)
class Design:
    """No design on this grid transfers more than `upper_bound`, and none on any grid more than `gridless_bound`.

    `outside` has the `events` beyond the region or its depths, and their `rate` and `risk`.
    """

    cover: Cover
    upper_bound: float
    gridless_bound: float
    total_risk: float
    outside: dict[str, float]

    @property
    def gap(self) -> float:
        """The share by which the best design could exceed this one: under 1e-6, unless the search was cut short."""
        return self.upper_bound / self.cover.risk - 1 if self.cover.risk else 0.0


def design(events: pd.DataFrame, grid: CubeGrid, magnitudes: Sequence[float], max_rate: float) -> Design:
    """The thresholds that transfer the most risk at no more than `max_rate` triggers a year.

    `events` has `lon`, `lat`, `depth`, `magnitude`, `rate` and `loss`. Of thresholds that the events cannot tell
    apart, a cube takes the highest.
    """
    levels = checked_magnitudes(magnitudes)
    return solved(Problem(binned(events, grid, levels), grid, levels, max_rate))


def solved(problem: Problem) -> Design:
    events, solution = problem.events, solve(problem.menu)
    cover, out, risks = problem.cover(solution.options), events.cube < 0, events.rate * events.loss
    bound = cover.risk * (solution.upper_bound / solution.risk if solution.risk else 1)
    outside = {"events": int(out.sum()), "rate": float(events.rate[out].sum()), "risk": float(risks[out].sum())}
    return Design(cover, bound, max(_gridless(events, ~out, problem.budget), cover.risk), float(risks.sum()), outside)


def _gridless(events: Binned, inside: Bools, budget: float) -> float:
    """Events by falling loss until the budget is spent, the last in part."""
    harmful = np.flatnonzero(inside & (events.loss > 0))
    order = harmful[np.argsort(-events.loss[harmful])]
    return float((np.diff(np.minimum(np.cumsum(events.rate[order]), budget), prepend=0) * events.loss[order]).sum())


def held_out(best: Design, *, seed: int = 0) -> pd.DataFrame:
    """Design on a random half of the events, at twice their rates, and apply that to the other half.

    The rows `designed` and `held_out` have the `rate` and `risk`, with their standard errors.
    """
    problem, rows = best.cover._problem, {}
    first = np.random.default_rng([seed, 1]).permutation(len(problem.events.rate)) % 2 == 0
    half = Problem(problem.events.take(first, 2), problem.grid, problem.magnitudes, problem.budget)
    cover = half.cover(solve(half.menu).options)
    for name, events in (("designed", half.events), ("held_out", problem.events.take(~first, 2))):
        hit = events.take(cover._place_of(events) >= 0)
        parts = (hit.rate, hit.rate * hit.loss)
        rows[name] = [figure for part in parts for figure in (math.fsum(part), math.sqrt((part**2).sum()))]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["rate", "rate_se", "risk", "risk_se"])
