"""The pool's linear program, decomposed on its solvency rows.

The plain program has a slack for each location and scenario. But a location's expected overpayment is a convex
function of its coverage and premium alone, with a facet for each scenario in the order of loss over arrival. So the
master keeps the solvency rows and a few facets, and gains the others as they matter. Given the solvency rows' prices,
each location's problem has a closed form, and their sum is a lower bound that owes nothing to the solver's tolerances.
"""

from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse

from perilmap.geo.base import Floats, InputError, Ints, progress

from .programme import Insurers, Programme, outcome_of
from .scenarios import MOST_CELLS, Scenarios

_ALL_FACETS, _MOST_ROUNDS, _INFINITY = 3000, 200, highspy.kHighsInf


class Solved(NamedTuple):
    programme: Programme
    lower_bound: float


class Master:
    """Columns: each insurer's coverage of each location; each location's premium and overpayment, in units of its
    expected loss; each insurer's premiums; and its lack in each scenario. It starts from its last solution.
    """

    def __init__(
        self, scenarios: Scenarios, insurers: Insurers, beta: Floats, least: float, caps: Floats | None = None
    ) -> None:
        """`caps` has each location's highest annual premium at full cover: its loss over arrival in some scenario."""
        self._scenarios, self._insurers, self._beta, self._least = scenarios, insurers, beta, least
        (places, count), firms, chance = scenarios.loss.shape, len(insurers.names), scenarios.probability
        if firms * scenarios.loss.size > MOST_CELLS:
            raise InputError(
                f"Insurers times locations times scenarios is over the limit of {MOST_CELLS:,}. Use larger zones."
            )
        # Money is in units of the mean location's expected loss, and time in units of the expected arrival.
        self._money, self._time = float(scenarios.expected_loss.mean()) or 1.0, float(chance @ scenarios.arrival)
        self._loss, self._arrival = scenarios.loss / self._money, scenarios.arrival / self._time
        self._mean = self._loss @ chance
        self._unit = np.maximum(self._mean, 1e-6)
        ratios = self._loss / self._arrival / self._unit[:, None]
        order = np.argsort(ratios, axis=1, kind="stable")
        self._ratios = np.take_along_axis(ratios, order, axis=1)
        # Facet k: the overpayment is at least `paid[k]` times the premium, less `claimed[k]` times the coverage.
        self._paid = np.cumsum((chance * self._arrival)[order], axis=1)
        self._claimed = np.cumsum((chance * self._arrival)[order] * self._ratios, axis=1)
        self._present = np.zeros((places, count), bool)
        self._premiums, self._lacks = firms * places, (firms + 2) * places + firms
        self._solver = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "solver": "simplex",
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "small_matrix_value": 1e-12,
        }.items():
            self._solver.setOptionValue(name, value)
        self._build(places, count, firms)
        self._capped = None if caps is None else self._cap_premiums(caps, order)
        seeds = np.arange(count) if scenarios.loss.size <= _ALL_FACETS else np.array([count - 1])
        self._add_facets(np.tile(seeds, (places, 1)))

    def _build(self, places: int, count: int, firms: int) -> None:
        columns, cover = self._lacks + firms * count, firms * places
        lower, upper, costs = np.zeros(columns), np.full(columns, _INFINITY), np.zeros(columns)
        lower[:cover], upper[:cover] = self._least * (firms == 1), 1
        costs[:cover], costs[cover + places : cover + 2 * places] = np.tile(-self._mean, firms), self._beta * self._unit
        self._solver.addVars(columns, lower, upper)
        self._solver.changeColsCost(columns, np.arange(columns, dtype=np.int32), costs)
        burdens = [
            scipy.sparse.csr_array(self._loss.T + cost * np.outer(self._arrival, self._mean))
            for cost in self._insurers.cost
        ]
        income = scipy.sparse.block_diag([-self._arrival[:, None]] * firms)
        solvency = [
            scipy.sparse.block_diag(burdens),
            scipy.sparse.csr_array((firms * count, 2 * places)),
            income,
            -scipy.sparse.eye_array(firms * count),
        ]
        self._add_rows(
            scipy.sparse.hstack(solvency), -_INFINITY, np.repeat(self._insurers.reserve / self._money, count)
        )
        self._add_rows(np.concatenate([np.zeros(cover), self._unit, np.zeros(places), -np.ones(firms)])[None], 0, 0)
        if firms > 1:
            self._add_rows(scipy.sparse.hstack([scipy.sparse.eye_array(places)] * firms), self._least, 1)

    def _cap_premiums(self, caps: Floats, order: Ints) -> Ints:
        """Gives the facet at which each cap lies."""
        ratios = np.take_along_axis(self._scenarios.loss / self._scenarios.arrival, order, axis=1)
        facet: Ints = (ratios == caps[:, None]).argmax(axis=1)
        highest = scipy.sparse.diags_array(-self._ratios[np.arange(len(caps)), facet])
        blocks = [*[highest] * len(self._insurers.names), scipy.sparse.eye_array(len(caps))]
        self._add_rows(scipy.sparse.hstack(blocks), -_INFINITY, 0)
        return facet

    def _add_rows(self, matrix: object, lower: float, upper: Floats | float) -> None:
        rows = scipy.sparse.csr_array(matrix)
        ones, starts, columns = np.ones(rows.shape[0]), rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._solver.addRows(len(ones), lower * ones, upper * ones, rows.nnz, starts, columns, rows.data)

    def _add_facets(self, wanted: Ints) -> int:
        """`wanted` has a row of facets for each location. Gives how many were new."""
        (places, count), new = self._present.shape, np.zeros_like(self._present)
        np.put_along_axis(new, wanted.clip(0, count - 1), True, axis=1)
        place, facet = np.nonzero(new & ~self._present)
        self._present |= new
        blocks = len(self._insurers.names) + 2
        values = [*[-self._claimed[place, facet]] * (blocks - 2), self._paid[place, facet], -np.ones(len(place))]
        entries = (
            np.column_stack(values).ravel(),
            (place[:, None] + places * np.arange(blocks)).ravel(),
            blocks * np.arange(len(place) + 1),
        )
        self._add_rows(scipy.sparse.csr_array(entries, (len(place), self._lacks)), -_INFINITY, 0)
        return len(place)

    def solve(self, alpha: float, gap: float) -> Solved:
        scenarios, firms, places = self._scenarios, len(self._insurers.names), len(self._mean)
        weights = np.tile(alpha * scenarios.probability, firms)
        self._solver.changeColsCost(len(weights), self._lacks + np.arange(len(weights), dtype=np.int32), weights)
        best, bound = None, 0.0
        for number in range(_MOST_ROUNDS):
            values, prices = self._run()
            shares = values[: self._premiums].reshape(firms, places).clip(0, 1)
            shares = np.where(shares < 1e-9, 0, np.where(shares > 1 - 1e-9, 1, shares))
            shares /= np.maximum(shares.sum(axis=0), 1)
            premium, split = (
                np.where(part > 1e-11, part, 0)
                for part in (values[self._premiums :][:places], values[self._lacks - firms : self._lacks])
            )
            if self._capped is not None:
                premium = np.minimum(premium, shares.sum(axis=0) * self._ratios[np.arange(places), self._capped])
            annual = premium * self._unit * self._money / self._time
            found = outcome_of(scenarios, self._insurers, shares, annual, split / (split.sum() or 1), alpha, self._beta)
            best = found if best is None or found.objective < best.objective else best
            proven, facets = self._bound(prices[: len(weights)].clip(0, weights).reshape(firms, -1))
            bound = max(bound, proven)
            if best.objective - bound <= gap * best.objective + 1e-12 * self._money:
                break
            reached = (self._ratios * shares.sum(axis=0)[:, None] < premium[:, None]).sum(axis=1) - 1
            if not self._add_facets(np.column_stack([reached, facets - 1, facets])):
                break
            progress(f"Solving the pool at alpha {alpha:.4g}" * (number == 1 and self._loss.size > 500_000))
        assert best is not None
        return Solved(best, min(bound, best.objective))

    def _run(self) -> tuple[Floats, Floats]:
        for _ in range(2):
            self._solver.run()
            if self._solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            self._solver.clearSolver()  # A start from the last basis can stall where a fresh one does not.
        solution = self._solver.getSolution()
        if not solution.value_valid:
            raise InputError("The pool could not be solved. Bring `alpha`, `beta` and the probabilities nearer to 1.")
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def _bound(self, prices: Floats) -> tuple[float, Ints]:
        """The Lagrangian bound, and the facet at which each location's best premium lies."""
        worth = prices @ self._arrival  # Of a unit of premium, to each insurer.
        # Above any beta, premiums with no cap would rise without end and the bound would say nothing.
        scale = np.minimum(1, np.divide(self._beta.min(), worth, out=np.ones(len(worth)), where=worth > 0))
        scale = scale if self._capped is None else np.ones(len(worth))
        prices, worth, places = prices * scale[:, None], worth * scale, np.arange(len(self._mean))
        facet = (self._beta[:, None] * self._paid < worth.max()).sum(axis=1).clip(max=self._paid.shape[1] - 1)
        facet = facet if self._capped is None else np.minimum(facet, self._capped)
        ratio, paid, claimed = (table[places, facet] for table in (self._ratios, self._paid, self._claimed))
        premiums = self._unit * (self._beta * (ratio * paid - claimed) - worth.max() * ratio)
        burden = (prices @ self._loss.T + np.outer(self._insurers.cost * worth, self._mean)).min(axis=0)
        per_cover = burden + premiums - self._mean
        total = self._mean.sum() + np.minimum(per_cover, self._least * per_cover).sum()
        return float(total * self._money - prices.sum(axis=1) @ self._insurers.reserve), facet
