"""The two rules that choose a bandwidth."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
import shapely
from scipy.optimize import minimize_scalar

from ...geo._parallel import progress
from ...geo._rings.pairs import pair_distances
from ...geo._types import Floats
from ._intensity import Pattern

_CANDIDATES = 34  # From 1/2,048 of the window's diagonal to all of it.
_DIGGLE_CANDIDATES = 28  # To a quarter: K is needed to twice the bandwidth, and few pairs are farther apart.


def choose_bandwidths(pattern: Pattern, background: float | None) -> tuple[dict[str, float], pd.DataFrame]:
    """Each rule's bandwidth, and both criteria along the way."""
    west, south, east, north = shapely.bounds(pattern.window)
    candidates = math.hypot(east - west, north - south) * np.geomspace(2**-11, 1, _CANDIDATES)
    scores = []
    for bandwidth in candidates:
        scores.append(pattern.smoothed(bandwidth, background)[1])
        progress("Choosing the bandwidth", len(scores), len(candidates))
    shorter = candidates[:_DIGGLE_CANDIDATES]
    error = mean_square_error(pattern, shorter[0] / 8, 2 * shorter[-1])
    errors = [error(bandwidth) for bandwidth in shorter]
    chosen = {
        "diggle": _least(error, shorter, np.array(errors)),
        "likelihood": _least(
            lambda bandwidth: -pattern.smoothed(bandwidth, background)[1], candidates, -np.array(scores)
        ),
    }
    curves = {"bandwidth_km": candidates, "leave_one_out_log_likelihood": scores}
    return chosen, pd.DataFrame(curves).assign(mean_square_error=pd.Series(errors))


def mean_square_error(pattern: Pattern, least_km: float, most_km: float) -> Callable[[float], float]:
    """Diggle's criterion for a Cox process, over the squared mean intensity and less a constant.

    It is the integral of k^2 over the intensity, plus that of (k * k - 2 k) against Ripley's K. Berman and Diggle
    put a flat disc for the kernel k; here it is the quartic that will be used.
    """
    distances, rises = pair_distances(pattern.sites, pattern.counts, pattern.polygons, least_km, most_km)

    def error(bandwidth: float) -> float:
        apart = distances / bandwidth
        pairs = rises @ (np.interp(apart, *_self_convolution(), right=0) - 2 * _quartic(apart**2))
        return float(9 / (5 * math.pi * pattern.mean_intensity) + pairs) / bandwidth**2

    return error


def _quartic(square: Floats) -> Floats:
    return np.asarray(3 / math.pi * np.maximum(1 - square, 0) ** 2)


@cache
def _self_convolution() -> tuple[Floats, Floats]:
    apart, axis = np.linspace(0, 2, 201), np.linspace(-1, 1, 101)
    x, y = np.meshgrid(axis, axis)
    return apart, np.array([(_quartic(x**2 + y**2) * _quartic((x - r) ** 2 + y**2)).sum() * 0.02**2 for r in apart])


def _least(criterion: Callable[[float], float], candidates: Floats, values: Floats) -> float:
    """The best candidate, refined between its neighbours. Of equals, the widest."""
    best = len(values) - 1 - int(np.argmin(values[::-1]))
    if best in (0, len(values) - 1):
        return float(candidates[best])
    bounds = np.log(candidates[[best - 1, best + 1]])
    found = minimize_scalar(lambda log: min(criterion(math.exp(log)), 1e300), bounds=bounds, options={"xatol": 2e-3})
    return math.exp(found.x) if found.fun < values[best] else float(candidates[best])
