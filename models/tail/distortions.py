"""Distortion functions, and their integrals against a Pareto tail."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import beta, ndtr, ndtri

from perilmap.geo.base import Floats, InputError, library
from perilmap.models.base import within

integrate = library("scipy.integrate")


@dataclass(frozen=True)
class Distortion:
    """A function `g` that rises from g(0) = 0 to g(1) = 1. Pass your own, or use a named one.

    >>> round(Distortion(lambda s: s).moment(0.5), 6), Distortion.power(0.5).moment(0.5)
    (2.0, inf)
    """

    g: Callable[[Any], Any]
    name: str = "custom"
    _closed_form: Callable[[float], float] | None = None

    def __post_init__(self) -> None:
        values = self.at(np.linspace(0, 1, 201))
        if not (abs(values[0]) < 1e-12 and abs(values[-1] - 1) < 1e-9 and (np.diff(values) > -1e-12).all()):
            raise InputError("A distortion must rise from g(0) = 0 to g(1) = 1. Correct the function.")

    @classmethod
    def identity(cls) -> Self:
        """g(s) = s, which gives the mean of the tail."""
        return cls(lambda s: s, "identity", lambda index: 1 / (1 - index) if index < 1 else math.inf)

    @classmethod
    def power(cls, exponent: float) -> Self:
        """g(s) = s^exponent. Below 1 it loads the tail."""
        within("The power", exponent, 0.001, 30)
        return cls(
            lambda s: s**exponent,
            "power",
            lambda index: exponent / (exponent - index) if index < exponent else math.inf,
        )

    @classmethod
    def dual_power(cls, exponent: float) -> Self:
        """g(s) = 1 - (1 - s)^exponent. Above 1 it loads the tail."""
        within("The dual power", exponent, 0.001, 1000)
        return cls(
            lambda s: -np.expm1(exponent * np.log1p(-s)),
            "dual-power",
            lambda index: float(exponent * beta(1 - index, exponent)) if index < 1 else math.inf,
        )

    @classmethod
    def wang(cls, shift: float) -> Self:
        """g(s) = Phi(Phi^-1(s) + shift). Above 0 it loads the tail."""
        within("Wang's shift", shift, -5, 5)
        return cls(lambda s: ndtr(ndtri(s) + shift), "wang")

    def at(self, s: Floats) -> Floats:
        """The function's values, whether or not it takes arrays."""
        with np.errstate(divide="ignore"):
            try:
                return np.broadcast_to(np.asarray(self.g(s), float), s.shape)
            except (TypeError, ValueError):
                return np.array([self.g(one) for one in s.tolist()], float)

    def moment(self, index: float) -> float:
        """The integral of s^-index dg(s), which is the thesis's lambda. It is infinite where it diverges."""
        if self._closed_form is not None:
            return self._closed_form(index)
        return 1 + index * self._integral(index, lambda t: 1.0)

    def _excess_moment(self, gamma: float, power: float) -> float:
        """The integral of (s^-gamma - 1)^power dg(s)."""
        return power * gamma * self._integral(power * gamma, lambda t: float((-math.expm1(-gamma * t)) ** (power - 1)))

    def _integral(self, index: float, factor: Callable[[float], float]) -> float:
        """Of g(exp(-t)) exp(index t) factor(t) over t > 0. Beyond where g can be computed it goes on as a power."""

        def height(t: float) -> float:
            value = float(self.at(np.array([math.exp(-t)]))[0])
            return math.exp(min(math.log(value) + index * t, 700)) if value > 0 else 0.0

        # A g such as 1 - (1 - s)^2 rounds to zero near 1e-16, which must not pass for its end.
        end = 600.0 if self.at(np.array([math.exp(-600)]))[0] > 1e-300 else 20.0
        rest = 0.0
        if height(end):
            decay = math.log(height(end - 2) / height(end)) / 2
            if decay < 1e-6 or (self.name == "wang" and index >= 1):
                return math.inf
            rest = height(end) * factor(end) / decay
        cuts = itertools.pairwise([0.0, *np.geomspace(0.01, end, 14)])
        return rest + float(
            sum(integrate.quad(lambda t: height(t) * factor(t), *ends, limit=200, full_output=1)[0] for ends in cuts)
        )
