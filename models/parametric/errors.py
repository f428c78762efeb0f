"""Errors in the events' rates and losses: what they do to a design, and a design that allows for them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from perilmap.geo.base import Floats, progress

from .cover import Cover, Design, solved

_DRAWS, _DRAWN_SINGLY, _HALVINGS = 20_000, 200, 9
_POINTS = {"p5": 0.05, "p50": 0.5, "p95": 0.95}


@dataclass(frozen=True)
class Errors:
    """Coefficients of variation of lognormal factors with mean 1, all independent.

    Each event has its own factors for `rate` and `loss`, and all share one more of each.
    """

    rate: Floats
    loss: Floats
    shared_rate: float = 0
    shared_loss: float = 0
    seed: int = 0

    def spread(self, cover: Cover) -> dict[str, dict[str, float]]:
        """Of the cover's true `rate` and `risk`: the exact `mean` and `sd`, and simulated percentiles."""
        events, hit = cover._problem.events, cover._hits[0]
        parts = {
            "rate": (events.rate[hit], self.rate[hit], self.shared_rate),
            "risk": (
                events.rate[hit] * events.loss[hit],
                _of_product(self.rate[hit], self.loss[hit]),
                float(_of_product(self.shared_rate, self.shared_loss)),
            ),
        }
        found = {}
        for name, (means, own, shared) in parts.items():
            mean, variance = math.fsum(means), float(((means * own) ** 2).sum())
            points = np.quantile(self._totals(means, own, shared), list(_POINTS.values())).tolist()
            sd = math.sqrt(variance + shared**2 * (variance + mean**2))
            found[name] = {"mean": mean, "sd": sd, **dict(zip(_POINTS, points, strict=True))}
        return found

    def chance_within(self, cover: Cover, budget: float) -> float:
        """That the cover's true rate is at most the budget."""
        hit = cover._hits[0]
        rates = self._totals(cover._problem.events.rate[hit], self.rate[hit], self.shared_rate)
        return float((rates <= budget * (1 + 1e-12)).mean())

    def within_budget(self, best: Design, probability: float) -> Design:
        """The best design at a lower rate: the highest, to 0.2% of the budget, at which the true one keeps to it.

        The simulated chance must pass `probability` by two of its standard errors.
        """
        problem = best.cover._problem
        wanted = probability + 2 * math.sqrt(probability * (1 - probability) / _DRAWS)
        if self.chance_within(best.cover, problem.budget) >= wanted:
            return best
        low, high, kept = 0.0, best.cover.rate, None
        for step in range(_HALVINGS):
            progress("Allowing for the errors", step + 1, _HALVINGS)
            found = solved(replace(problem, budget=(middle := (low + high) / 2)))
            if self.chance_within(found.cover, problem.budget) >= wanted:
                low, kept = middle, found
            else:
                high = middle
        return kept or solved(replace(problem, budget=0.0))

    def _totals(self, means: Floats, own: Floats, shared: float) -> Floats:
        """The terms that vary most are drawn singly, and the rest as one lognormal with their mean and variance."""
        rng, order = np.random.default_rng([self.seed, 2]), np.argsort(-means * own, kind="stable")

        def factors(cv: float) -> Floats:
            variance = math.log1p(cv**2)
            return np.exp(math.sqrt(variance) * rng.standard_normal(_DRAWS) - variance / 2)

        common, (single, rest) = (
            factors(shared),
            np.split(order, [min(_DRAWN_SINGLY, int(np.count_nonzero(means * own)))]),
        )
        pooled = math.fsum(means[rest])
        total = pooled * factors(float(np.linalg.norm(means[rest] * own[rest])) / (pooled or 1))
        for term in single:
            total += means[term] * factors(own[term])
        return total * common


def _of_product(first: Floats | float, second: Floats | float) -> Floats:
    return np.asarray(np.sqrt(first**2 + second**2 + (first * second) ** 2))
