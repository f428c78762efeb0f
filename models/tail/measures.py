"""Tail risk measures by four estimators, with quantiles and reinsurance premiums, from a sample of losses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError
from perilmap.models.base import Z_95, within

from .distortions import Distortion
from .hill import choose_k, doubts, falling, log_moments, second_order

Figure = tuple[float, float]
_STEP = 1e-5
ESTIMATORS = ("hill", "bias_corrected", "plug_in", "winsorised")
LEVELS = (0.99, 0.995, 0.999)


class Estimators:
    """From the k largest of n losses. `ratio` is (1 - q) / (1 - level), which is 1 at the intermediate level q."""

    def __init__(
        self, top: Floats, n: int, k: int, alpha: float, h: Callable[[Any], Any], distortion: Distortion
    ) -> None:
        self.top, self.n, self.k, self.alpha, self.distortion = top, n, k, alpha, distortion
        self.gamma, self.h = log_moments(top, k)[0], h
        self.index, self._threshold_variance = alpha * self.gamma, (1 - k / n) / k
        self.factor = distortion.moment(self.index)

    @cached_property
    def _slope(self) -> float:
        """Of the logarithm of lambda, in alpha gamma."""
        return (1 - self.distortion.moment(self.index - _STEP) / self.factor) / _STEP

    @cached_property
    def second_order(self) -> tuple[float, float]:
        return second_order(self.top, self.k)

    def hill(self, ratio: float) -> Figure:
        value = self.factor * float(self.h(self.top[self.k])) * ratio**self.index
        return value, self.index * math.sqrt((self._slope + math.log(ratio)) ** 2 / self.k + self._threshold_variance)

    def bias_corrected(self, ratio: float) -> Figure:
        """U(t x) / U(t) is x^gamma (1 + A (x^rho - 1) / rho), and Hill's gamma is too high by A / (1 - rho).

        The relative bias is then alpha A times `load`. Its part from the extrapolation can be large, and is taken
        out as a logarithm. A's own noise is independent of gamma's, and widens the interval.
        """
        (rho, size), (value, error) = self.second_order, self.hill(ratio)
        curve = (self.distortion.moment(self.index + rho) / self.factor - 1) / rho

        def load(ratio: float) -> float:
            return float((self._slope + math.log(ratio)) / (1 - rho) - (ratio**rho - 1) / rho - ratio**rho * curve)

        near, far = self.alpha * size * load(1), self.alpha * size * (load(ratio) - load(1))
        if not (abs(near) < 1 and abs(far) < 10):
            return math.nan, math.nan
        noise = self.index * load(ratio) * (1 - rho) ** 2 / rho / math.sqrt(self.k)
        return value * (1 - near) * math.exp(-far), math.hypot(error, noise)

    def corrected_gamma(self) -> tuple[float, float, float]:
        """With its 95% interval."""
        rho, size = self.second_order
        gamma, reach = self.gamma - size / (1 - rho), Z_95 * self.gamma * math.hypot(1, 1 - 1 / rho) / self.k**0.5
        return gamma, gamma - reach, gamma + reach

    def corrected_var(self, ratio: float) -> Figure:
        """Weissman's quantile, less the bias that `bias_corrected` takes out of the measure."""
        rho, size = self.second_order
        load = math.log(ratio) / (1 - rho) - (ratio**rho - 1) / rho
        if not abs(size * load) < 10:
            return math.nan, math.nan
        variance = (math.log(ratio) ** 2 + (load * (1 - rho) ** 2 / rho) ** 2) / self.k + self._threshold_variance
        return float(self.top[self.k]) * ratio**self.gamma * math.exp(-size * load), self.gamma * math.sqrt(variance)

    def plug_in(self, ratio: float, capped: int = 0) -> Figure:
        """The empirical quantiles, of which the `capped` largest are lowered to the next.

        Each log spacing moves the losses above it, so the variance is a sum over the spacings.
        """
        if capped >= self.k:
            return math.nan, math.nan
        rank = np.arange(1, self.k + 1)
        weights = np.diff(self.distortion.at(np.arange(self.k + 1) / self.k))
        above = np.cumsum(weights * self.h(np.minimum(self.top[: self.k], self.top[capped])))
        pulls = above / above[-1] / rank * (rank > capped) + math.log(ratio) / self.k
        return float(above[-1]) * ratio**self.index, self.index * math.sqrt((pulls**2).sum() + self._threshold_variance)


@dataclass(frozen=True)
class TailEstimate:
    """`intermediate` has each estimator's `value` at `level`, which is 1 - k / n, with a 95% `low` and `high`.

    `extreme` has the same by estimator and level. `quantiles` has `var` and `tvar` and the three premiums by level.
    NaN is what cannot be estimated. Only the intervals of `bias_corrected`, `var_corrected` and `corrected_gamma` (a
    value, a low and a high) allow for bias. The others count noise alone, and can hold the truth far less often.
    """

    n: int
    k: int
    level: float
    threshold: float
    gamma: float
    gamma_interval: tuple[float, float]
    moment_gamma: float
    rho: float
    factor: float
    intermediate: pd.DataFrame
    extreme: pd.DataFrame
    quantiles: pd.DataFrame
    warnings: tuple[str, ...]
    _top: Floats
    corrected_gamma: tuple[float, float, float] = (math.nan,) * 3

    def var(self, level: float) -> float:
        """The value at risk: Weissman's above the threshold, and the empirical quantile below it."""
        _check_level(level)
        return _var(self._top, self.n, self.k, self.gamma, level)

    def range_var(self, low: float, high: float) -> float:
        """The mean of the value at risk between two levels."""
        _check_level(low)
        if not low < high < 1:
            raise InputError(
                f"A range of levels must rise and stay below 1, unlike {low:g} to {high:g}. Correct `range`."
            )
        return _area(self._top, self.n, self.k, self.gamma, low, high) / (high - low)


def estimate(
    losses: ArrayLike,
    *,
    k: int | None = None,
    levels: Sequence[float] = LEVELS,
    alpha: float = 1,
    distortion: Distortion | Callable[[Any], Any] | None = None,
    h: Callable[[Any], Any] | None = None,
    winsorise_at: float = 0.995,
    allow_infinite: bool = False,
) -> TailEstimate:
    """The integral of h(quantile(1 - s (1 - level))) dg(s), from the k largest losses. Zeros count.

    `h` is x^`alpha` unless it is given, and `alpha` is then its index. `distortion` is g, by default the identity.
    At a level below 1 - k / n the data need no extrapolating, and every figure is the empirical one.
    A measure that diverges is an error, or with `allow_infinite` is NaN beside a gamma and quantiles that still hold.
    """
    top, n = falling(losses), int(np.size(losses))
    k = choose_k(top) if k is None else int(k)
    if not 2 <= k < len(top):
        raise InputError(f"`k` is {k:,}, but {len(top):,} losses are above zero. Give a k from 2 to {len(top) - 1:,}.")
    if top[0] == top[k]:
        raise InputError(
            f"The {k + 1:,} largest losses are all {top[0]:,.10g}, so there is no tail. Raise `k`, or use losses"
            " before their limit."
        )
    within("`alpha`", alpha, 0.01, 10)
    for level in (*levels, winsorise_at):
        _check_level(level)
    g = (
        distortion
        if isinstance(distortion, Distortion)
        else Distortion(distortion)
        if distortion
        else Distortion.identity()
    )
    fitted = Estimators(top, n, k, alpha, np.vectorize(h, otypes=[float]) if h else lambda x: x**alpha, g)
    if h and abs((slope := math.log10(h(top[0] * 1e4) / h(top[0] * 1e3))) - alpha) > 0.15 * alpha:
        raise InputError(
            f"h grows as the power {slope:.3g} of large losses, but alpha, its index, is {alpha:g}. Set alpha."
        )
    infinite = (
        f"The measure is infinite: gamma is {fitted.gamma:.3g}, and with alpha {alpha:g} and the {g.name} distortion"
        " its integral diverges. Lower `alpha`, choose a milder distortion, or try another `k`."
    )
    if math.isinf(fitted.factor) and not allow_infinite:
        raise InputError(infinite)
    capped, levels = _beyond(n, winsorise_at), sorted(set(levels))
    extreme = {level: _figures(fitted, level, capped) for level in levels}
    rows = {(name, level): extreme[level][name] for name in ESTIMATORS for level in levels}
    spread, (moment, said) = math.exp(Z_95 / math.sqrt(k)), doubts(top, k)
    if math.isinf(fitted.factor):
        said.insert(0, f"{infinite} Only gamma, the Hill plot and the VaR are given.")
    elif math.isinf(g.moment(fitted.index * spread)):
        said.append("Within gamma's 95% interval the measure can be infinite, so its own intervals are too narrow.")
    if inner := [f"{level:g}" for level in levels if n * (1 - level) > k + 1e-6]:
        said.append(
            f"The level {', '.join(inner)} is below the threshold's, {1 - k / n:.6g}: its figures are empirical."
        )
    quantiles = pd.DataFrame([_quantiles_at(fitted, level) for level in levels], pd.Index(levels, name="level"))
    return TailEstimate(
        n,
        k,
        1 - k / n,
        float(top[k]),
        fitted.gamma,
        (fitted.gamma / spread, fitted.gamma * spread),
        moment,
        fitted.second_order[0],
        fitted.factor,
        _with_intervals(_figures(fitted, 1 - k / n, capped), ["estimator"]),
        _with_intervals(rows, ["estimator", "level"]),
        quantiles,
        tuple(said),
        top,
        fitted.corrected_gamma(),
    )


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"A level is {level:g}. Give a probability between 0 and 1, such as 0.995.")


def _beyond(n: int, level: float) -> int:
    """How many losses lie above the empirical quantile."""
    return math.floor(n * (1 - level) + 1e-6)


def _figures(fitted: Estimators, level: float, capped: int) -> dict[str, Figure]:
    count = fitted.n * (1 - level)
    if math.isinf(fitted.factor):
        return dict.fromkeys(ESTIMATORS, (math.nan, math.nan))
    if count <= fitted.k + 1e-6:
        ratio = fitted.k / count
        found = (fitted.hill(ratio), fitted.bias_corrected(ratio), fitted.plug_in(ratio), fitted.plug_in(ratio, capped))
        return dict(zip(ESTIMATORS, found, strict=True))
    top = fitted.top[: math.ceil(count)]
    weights = np.diff(fitted.distortion.at(np.minimum(np.arange(len(top) + 1) / count, 1)))
    whole, lowered = (float(weights @ fitted.h(np.minimum(top, cap))) for cap in (top[0], _ranked(top, capped)))
    error = math.nan
    if len(top) < len(fitted.top):
        error = Estimators(fitted.top, fitted.n, len(top), fitted.alpha, fitted.h, fitted.distortion).plug_in(1)[1]
    return dict.fromkeys(ESTIMATORS, (whole, error)) | {
        "winsorised": (lowered if capped < len(top) else math.nan, math.nan)
    }


def _with_intervals(figures: dict[Any, Figure], names: list[str]) -> pd.DataFrame:
    value, error = np.array(list(figures.values())).reshape(-1, 2).T
    spread = np.exp(np.minimum(Z_95 * error, 100))
    index = (
        pd.MultiIndex.from_tuples(list(figures), names=names) if len(names) > 1 else pd.Index(figures, name=names[0])
    )
    return pd.DataFrame({"value": value, "low": value / spread, "high": value * spread}, index)


def _ranked(top: Floats, above: int) -> float:
    return float(top[above]) if above < len(top) else 0.0


def _var(top: Floats, n: int, k: int, gamma: float, level: float) -> float:
    count = n * (1 - level)
    return float(top[k] * (k / count) ** gamma) if count <= k else _ranked(top, _beyond(n, level))


def _area(top: Floats, n: int, k: int, gamma: float, low: float, high: float) -> float:
    """Under the value at risk, between two levels."""
    most, fewest = n * (1 - low), n * (1 - high)
    seen = top[k : math.ceil(most)]
    empirical = (seen * np.diff(np.clip(np.arange(k, k + len(seen) + 1), fewest, most))).sum()
    near, far = min(most, k) / k, min(fewest, k) / k
    if gamma >= 1 and not far:
        return math.nan
    pareto = math.log(near / far) if gamma == 1 else (near ** (1 - gamma) - far ** (1 - gamma)) / (1 - gamma)
    return float(empirical + top[k] * k * pareto) / n


def premiums_at(fitted: Estimators, level: float) -> dict[str, float]:
    """The premiums, for each loss, of unlimited cover above the value at risk. They are section 2.6's three."""
    top, n, k, gamma, tail = fitted.top, fitted.n, fitted.k, fitted.gamma, 1 - level
    var, count = _var(top, n, k, gamma, level), _beyond(n, level)
    seen, empirical_var = top[:count], _ranked(top, count)
    finite = math.isfinite(fitted.factor)
    if not finite:
        measure = excess = math.nan
    elif n * tail <= k + 1e-6:
        measure = fitted.hill(k / (n * tail))[0]
        excess = (
            fitted.distortion._excess_moment(gamma, fitted.alpha)
            * float(fitted.h(top[k]))
            * (var / top[k]) ** fitted.alpha
        )
    else:
        weights = np.diff(fitted.distortion.at(np.arange(len(seen) + 1) / max(n * tail, count)))
        measure, excess = _figures(fitted, level, 0)["hill"][0], float(weights @ fitted.h(seen - var))
    return {
        "var": var,
        "empirical_var": empirical_var if count else math.nan,
        "premium_measure": tail * (measure - var),
        "premium_empirical": tail * (float(fitted.h(seen).sum()) / count - empirical_var)
        if count and finite
        else math.nan,
        "premium_excess": tail * excess,
    }


def _quantiles_at(fitted: Estimators, level: float) -> dict[str, float]:
    n, k, gamma, tail = fitted.n, fitted.k, fitted.gamma, 1 - level
    premiums = premiums_at(fitted, level)
    var = premiums.pop("var")
    corrected, error, spread = var, math.nan, math.nan
    if n * tail <= k:
        corrected, error = fitted.corrected_var(k / (n * tail))
        spread = math.exp(Z_95 * gamma * math.sqrt(math.log(k / (n * tail)) ** 2 / k + (1 - k / n) / k))
    return {
        "var": var,
        "var_low": var / spread,
        "var_high": var * spread,
        "tvar": _area(fitted.top, n, k, gamma, level, 1) / tail,
        **premiums,
        "var_corrected": corrected,
        "var_corrected_low": corrected / math.exp(min(Z_95 * error, 100)),
        "var_corrected_high": corrected * math.exp(min(Z_95 * error, 100)),
    }
