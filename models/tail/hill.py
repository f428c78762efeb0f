"""Hill's estimator, the choice of k, and the second-order parameters."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError
from perilmap.models.base import Z_95, numbers

FEWEST = 10
_CRITICAL = 1.25  # Guillou and Hall's.
_RHO_RANGE = (-10.0, -0.1)  # At 0 the correction divides by zero.


def falling(losses: ArrayLike) -> Floats:
    """The losses above zero, from the largest down."""
    values = np.asarray(losses)
    if values.dtype.kind not in "fiu" or not (np.isfinite(values) & (values >= 0)).all():
        values = numbers(pd.DataFrame({"loss": values}), "loss", 0)
    top = np.sort(values[values > 0].astype(float, copy=False))[::-1]
    if len(top) < FEWEST:
        raise InputError(f"A tail needs at least {FEWEST} losses above zero, and this has {len(top)}. Give more.")
    return top


def _spacings(top: Floats) -> Floats:
    """Under a Pareto tail they are independent and exponential, with the mean gamma."""
    return np.asarray(np.arange(1.0, len(top)) * -np.diff(np.log(top)))


def hill_curve(losses: ArrayLike) -> pd.DataFrame:
    """By k: the `threshold`, and Hill's `gamma` with its 95% `low` and `high`. Past 1,000, k rises by 0.2%."""
    top = falling(losses)
    k = np.unique(np.geomspace(1, len(top) - 1, int(500 * math.log(len(top))) + 2).round().astype(int))
    k = np.union1d(k, np.arange(1, min(len(top), 1000)))
    gamma, spread = np.cumsum(_spacings(top))[k - 1] / k, np.exp(Z_95 / np.sqrt(k))
    columns = {"threshold": top[k], "gamma": gamma, "low": gamma / spread, "high": gamma * spread}
    return pd.DataFrame(columns, pd.Index(k, name="k"))


def choose_k(losses: ArrayLike) -> int:
    """Guillou and Hall's rule: the k from which the spacings' trend, the mark of bias, stays significant.

    It is at most half of the losses above zero, and at least twice their square root if that is less.
    """
    spacings = _spacings(falling(losses))
    k, sums = np.arange(1.0, len(spacings) + 1), np.cumsum(spacings)
    trend = ((k + 1) * sums - 2 * np.cumsum(k * spacings)) * np.sqrt(3 / k) / np.where(sums > 0, sums, np.inf)
    squares, most = np.append(0, np.cumsum(trend**2)), (len(spacings) + 1) // 2
    middle = np.arange(1, most + 1)
    first, last = middle - middle // 2, middle + middle // 2
    calm = (squares[last] - squares[first - 1]) / (last - first + 1) < _CRITICAL**2
    return int(min(max(middle[calm].max(initial=0) + 1, 2 * math.sqrt(len(spacings))), most))


def log_moments(top: Floats, k: int) -> list[float]:
    """The means of the first three powers of the log excesses."""
    excess = np.log(top[:k] / top[k])
    return [float(power.mean()) for power in (excess, excess * excess, excess * excess * excess)]


def second_order(top: Floats, k: int) -> tuple[float, float]:
    """Fraga Alves, Gomes and de Haan's rho, from half of the losses or from 2 k; and A at k."""
    first, second, third = np.log(
        np.array(log_moments(top, min(max(len(top) // 2, 2 * k), len(top) - 1))) / [1, 2, 6]
    ) / [1, 2, 3]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (first - second) / (second - third)
        rho = float(np.clip(np.nan_to_num(-abs(3 * (ratio - 1) / (ratio - 3)), nan=-1.0), *_RHO_RANGE))
    mean, square, _ = log_moments(top, k)
    return rho, (square - 2 * mean**2) * (1 - rho) ** 2 / (2 * mean * rho)


def doubts(top: Floats, k: int) -> tuple[float, list[str]]:
    """Dekkers, Einmahl and de Haan's moment estimate, which holds for any tail, and what it says against Hill's."""
    mean, square, _ = log_moments(top, k)
    moment = mean + 1 - 0.5 / max(1 - mean**2 / square, 1e-9)
    departure = (square / (2 * mean**2) - 1) * math.sqrt(k)  # Standard normal under a Pareto tail.
    said = []
    # Exponential and lighter tails show best in many excesses, by Hosking and Wallis's weighted moments.
    wide = max(k, len(top) // 4)
    excess = top[:wide] - top[wide]
    shape, error = (
        2 - 1 / max(1 - 2 * np.average(np.arange(wide) / (wide - 1), weights=excess), 1e-9),
        math.sqrt(4 / 3 / wide),
    )
    light = shape < max(2 * error, 0.05) and mean - shape > 1.64 * error and moment < 2.5 / math.sqrt(k)
    if light or (moment < 1.64 / math.sqrt(k) and departure < -1.64):
        said.append(
            "The data do not look heavy-tailed: an estimate of gamma that holds for any tail is"
            f" {max(min(moment, shape), -99):.2f},"
            f" where Hill's, which is always positive, is {mean:.2f}. The extreme figures are then too high. Prefer"
            " empirical quantiles."
        )
    elif abs(departure) > 2.58:
        said.append(
            f"The {k:,} largest losses do not follow a Pareto law, so Hill's estimate is biased. Try a lower `k`."
        )
    if 2 * len(np.unique(top[:k])) < k:
        said.append("Most of the largest losses are tied. If a limit caps them, the tail is cut off, not Pareto.")
    if k < 20:
        said.append(f"With a k of {k}, the estimates are rough and their intervals unreliable.")
    return moment, said
