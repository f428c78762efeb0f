"""Generalised linear models of counts and of yes or no.

A faint ridge keeps them finite where shares sum to 1 or a rare class never burns, which stops unpenalised fits.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from perilmap.geo.base import Floats, library

linalg, optimize, special = (library(f"scipy.{name}") for name in ("linalg", "optimize", "special"))
Family = Literal["poisson", "negative_binomial", "logistic"]
_POISSON_SIZE = 1e12  # A negative binomial of this size is a Poisson.
_CURVED_ROWS, _SIZE_STEP = 30_000, 5.0  # The rows that measure the curvature; the search's unit of log size.
_RIDGE = 1.0  # A normal prior on the effect of one standard deviation.


@dataclass(frozen=True, eq=False)
class Linear:
    """Predictors are held to their training range, `low` to `high`, so that the exponential cannot run away."""

    intercept: float
    slopes: Floats
    low: Floats
    high: Floats
    size: float = _POISSON_SIZE
    truncated: bool = False
    logistic: bool = False

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], predictors: int) -> Self:
        intercept, size, truncated, logistic = arrays["form"].tolist()
        slopes, low, high = arrays["terms"].astype(float).reshape(3, predictors)
        return cls(intercept, slopes, low, high, size, bool(truncated), bool(logistic))

    def arrays(self) -> dict[str, np.ndarray]:
        form = np.array([self.intercept, self.size, self.truncated, self.logistic], float)
        return {"form": form, "terms": np.stack([self.slopes, self.low, self.high])}

    def predict(self, rows: np.ndarray) -> Floats:
        linear = np.full(len(rows), self.intercept)
        for column in np.flatnonzero(self.slopes):  # A matrix product's last digit would depend on the other rows.
            linear += self.slopes[column] * rows[:, column].clip(self.low[column], self.high[column])
        if self.logistic:
            return np.asarray(special.expit(linear))
        mean = np.exp(linear.clip(-40, 40))
        return np.asarray(mean / -np.expm1(-self.size * np.log1p(mean / self.size)) if self.truncated else mean)


def fit_linear(
    rows: np.ndarray, y: Floats, family: Family, *, truncated: bool = False, ridge: float = _RIDGE
) -> Linear:
    """By maximum likelihood. `truncated` is for counts that cannot be zero."""
    mean, spread = rows.mean(axis=0, dtype=float), rows.std(axis=0, dtype=float)
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=np.ptp(rows, axis=0) > 0)
    design = np.ones((len(y), len(mean) + 1))
    np.multiply(np.subtract(rows, mean, out=design[:, 1:]), scale, out=design[:, 1:])
    penalty, some = np.append(0, np.full(len(mean), ridge / len(y))), design[:: len(y) // _CURVED_ROWS + 1]
    above = np.bincount(y.astype(np.int64))[::-1].cumsum()[::-1][1:]  # How many counts exceed 0, 1, 2, ...

    def loss(point: Floats, whiten: Floats) -> tuple[float, Floats]:
        terms = whiten @ point[:-1]
        linear = design @ terms
        if family == "logistic":
            total, pull, by_size = (y * linear - np.logaddexp(0, linear)).sum(), y - special.expit(linear), 0.0
        else:
            size = np.exp(_SIZE_STEP * point[-1]) if family == "negative_binomial" else _POISSON_SIZE
            total, pull, by_size = _count_likelihood(y, linear.clip(-40, 40), size, above, truncated=truncated)
        slope = whiten.T @ (penalty * terms - design.T @ pull / len(y))
        return penalty @ terms**2 / 2 - total / len(y), np.append(
            slope, -_SIZE_STEP * by_size / len(y) * (family != "poisson")
        )

    terms, log_size = np.zeros(len(mean) + 1), 0.0
    terms[0] = special.logit(y.mean().clip(1e-6, 1 - 1e-6)) if family == "logistic" else np.log(y.mean() + 1e-12)
    bounds, stops = [(None, None)] * len(terms) + [(-7 / _SIZE_STEP, 14 / _SIZE_STEP)], {"ftol": 1e-10, "gtol": 1e-6}
    for steps in (4, 4, 300):
        # In coordinates where the likelihood is round the search takes tens of steps, not thousands.
        expected = np.exp((some @ terms).clip(-40, 10))
        curve = expected / (1 + expected) ** 2 if family == "logistic" else expected
        curve = curve / (1 + curve / np.exp(log_size)) if family == "negative_binomial" else curve
        weighted = some * np.sqrt(curve / len(some))[:, None]
        root = linalg.cholesky(weighted.T @ weighted + np.diag(3 * penalty + 1e-9))
        start, options = np.append(root @ terms, log_size / _SIZE_STEP), stops | {"maxiter": steps, "maxcor": 30}
        best = optimize.minimize(
            loss, start, (whiten := linalg.inv(root),), "L-BFGS-B", True, bounds=bounds, options=options
        ).x
        terms, log_size = whiten @ best[:-1], _SIZE_STEP * best[-1]
    slopes, size = terms[1:] * scale, np.exp(log_size) if family == "negative_binomial" else _POISSON_SIZE
    low, high = rows.min(axis=0).astype(float), rows.max(axis=0).astype(float)
    return Linear(float(terms[0] - slopes @ mean), slopes, low, high, float(size), truncated, family == "logistic")


def _count_likelihood(
    y: Floats, linear: Floats, size: float, above: Floats, *, truncated: bool
) -> tuple[float, Floats, float]:
    """The negative binomial's log-likelihood but for a constant, and its slopes in `linear` and in log `size`."""
    mean, steps = np.exp(linear), np.arange(len(above))
    excess, share = np.log1p(mean / size), mean / (size + mean)
    total = (y * (linear - excess) - size * excess).sum() + above @ np.log1p(steps / size)
    weight: Floats | float = 1.0  # Of the slope of the log of the chance of zero.
    if truncated:
        some = -np.expm1(-size * excess)
        total, weight = total - np.log(some).sum(), 1 / some
    by_size = (y * share + weight * size * (share - excess)).sum() - above @ (steps / (size + steps))
    return float(total), y * (1 - share) - weight * size * share, float(by_size)
