"""The Beta distribution function at many points, several times as fast as SciPy's and within 1e-10 of it."""

import math

import numpy as np
from scipy.special import betainc, betaln

from perilmap.geo.base import Floats, inline_kernel, kernel

_MOST_OF_SMALLER, _MOST_OF_LARGER = 500, 200_000  # Past these shapes the fraction is long, or loses digits.


def beta_below(a: Floats, b: Floats, x: Floats) -> tuple[Floats, Floats]:
    """For a row of `x` for each a and b: the probability below, and how much less it is for the Beta with a + 1.

    >>> [part.round(12).tolist() for part in beta_below(np.array([1.0]), np.array([2.0]), np.array([[0, 0.5, 1]]))]
    [[[0.0, 0.75, 1.0]], [[0.0, 0.25, 0.0]]]
    """
    a, b, x = (np.array(one, float, order="C") for one in (a, b, x))
    below, gap = _below(a, b, x)
    if (large := (np.minimum(a, b) > _MOST_OF_SMALLER) | (np.maximum(a, b) > _MOST_OF_LARGER)).any():
        p, q, at = a[large, None], b[large, None], x[large]
        with np.errstate(divide="ignore"):
            below[large], gap[large] = betainc(p, q, at), np.exp(p * np.log(at) + q * np.log1p(-at) - betaln(p, q)) / p
    return below, gap


@inline_kernel
def _fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the NIST Digital Library of Mathematical Functions, 8.17.22."""
    top, earlier_top, bottom, earlier_bottom = 1.0, 0.0, 1.0, 1.0
    value = 1.0
    for m in range(1000):
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        earlier_top, earlier_bottom = top + odd * earlier_top, bottom + odd * earlier_bottom
        top, bottom = earlier_top + even * top, earlier_bottom + even * bottom
        scale = 1 / bottom  # Or all four would underflow.
        top, earlier_top, bottom, earlier_bottom = top * scale, earlier_top * scale, 1.0, earlier_bottom * scale
        last, value = value, top
        if abs(value - last) <= 1e-16 * (100 + a) * abs(value) and m:
            break
    return value


@inline_kernel
def _log_gamma_rise(x: float, step: float) -> float:
    """For a large x by Stirling's series, since the two logarithms would cancel."""
    if x < 300:
        return math.lgamma(x + step) - math.lgamma(x)
    end = x + step
    series = (1 / end - 1 / x) / 12 - (1 / end**3 - 1 / x**3) / 360
    return (x - 0.5) * math.log1p(step / x) + step * (math.log(end) - 1) + series


@kernel
def _below(a: Floats, b: Floats, x: Floats) -> tuple[Floats, Floats]:
    below, gap = np.zeros(x.shape), np.zeros(x.shape)
    for row in range(len(a)):
        p, q = a[row], b[row]
        scale = _log_gamma_rise(max(p, q), min(p, q)) - math.lgamma(min(p, q))
        for i in range(x.shape[1] if min(p, q) <= _MOST_OF_SMALLER and max(p, q) <= _MOST_OF_LARGER else 0):
            at = x[row, i]
            if not 0 < at < 1:
                below[row, i] = at >= 1
                continue
            front = math.exp(p * math.log(at) + q * math.log1p(-at) + scale)
            gap[row, i], low = front / p, at < (p + 1) / (p + q + 2)
            if front < 1e-20 * min(p, q, 1.0):
                below[row, i] = not low
            else:
                below[row, i] = front / p * _fraction(p, q, at) if low else 1 - front / q * _fraction(q, p, 1 - at)
    return below, gap
