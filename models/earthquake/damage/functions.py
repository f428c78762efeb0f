"""Vulnerability functions: a loss ratio and its variation, against PGA or spectral acceleration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri

from perilmap.geo.base import Floats, InputError, Ints, listed, quoted

PARTS = ("structural", "nonstructural", "contents")
_NODES, _LOWEST_G = 1024, 1e-4
# The loss ratio's distribution is cut into slices, thinner at the top, where deductibles are passed.
_EDGES = np.concatenate([[0], ndtr(np.arange(-2, 4.1, 0.25)), [1]])


@dataclass(frozen=True, eq=False)
class Function:
    """Straight between its rising `levels_g`, zero below them and level above. `law` is LN (lognormal) or BT (beta)."""

    period: float
    levels_g: Floats
    means: Floats
    covs: Floats
    law: str = "LN"

    def __post_init__(self) -> None:
        if not len(self.levels_g) == len(self.means) == len(self.covs) or len(self.means) < 2:
            raise InputError("it needs two levels or more, each with a mean loss ratio and a variation. Correct it.")
        if not (self.levels_g[0] >= 0 and (np.diff(self.levels_g) > 0).all() and _LOWEST_G < self.levels_g[-1] <= 50):
            raise InputError("its levels must rise, and be in g, up to 50. Correct them.")
        if not ((self.means >= 0) & (self.means <= 1) & (self.covs >= 0) & (self.covs < np.inf)).all():
            raise InputError("its loss ratios must be from 0 to 1, and their variation 0 or more. Correct them.")
        if self.law == "BT" and (self.covs**2 * self.means > (1 - self.means) * 1.01 + 1e-6).any():
            raise InputError("its variation is more than a beta distribution with that mean can have. Lower it.")

    @property
    def floor_g(self) -> float:
        """Below it there is no loss."""
        return max(float(self.levels_g[max(int(np.argmax(self.means > 0)) - 1, 0)]), _LOWEST_G)

    def slices(self) -> Floats:
        """For each level, the mean ratio within each slice. They keep the function's mean, and none is above 1."""
        means, chance = self.means[:, None], np.diff(_EDGES)
        varies = (self.covs > 1e-6) & (self.means > 0) & (self.means < 1)
        found, mean, cov = means * np.ones(len(chance)), means[varies], self.covs[varies, None]
        if self.law == "BT":
            size = ((1 - mean) / (mean * cov**2) - 1).clip(1e-3)
            cuts = betaincinv(mean * size, (1 - mean) * size, _EDGES)
            found[varies] = mean * np.diff(betainc(mean * size + 1, (1 - mean) * size, cuts)) / chance
        else:
            found[varies] = mean * np.diff(ndtr(ndtri(_EDGES) - np.sqrt(np.log1p(cov**2)))) / chance
        for _ in chance:  # What is cut off above 1 is shared among the other slices.
            full = found >= 1
            wanted, held = means - (full @ chance)[:, None], ((found * ~full) @ chance)[:, None]
            found = np.where(full, 1, found * np.divide(wanted, held, out=np.ones_like(held), where=held > 0))
        return np.asarray(np.sort(found.clip(0, 1)))


Functions = Mapping[tuple[str, str], Function]  # By class, in lower case or *, and by one of PARTS.


class Ratios(NamedTuple):
    """`values` is by function, level and outcome: the mean, and then any slices, with their `chances`.

    The levels' logs run from `first` in even steps. `column` is each function's period, and `floor` its log floor.
    """

    values: np.ndarray
    chances: Floats
    column: Ints
    floor: Floats
    first: float
    step: float


def tabulated(functions: Sequence[Function]) -> tuple[Ratios, list[float]]:
    """With the periods that they use."""
    periods, floor = sorted({one.period for one in functions}), np.log([one.floor_g for one in functions])
    logs, step = np.linspace(floor.min(), math.log(max(one.levels_g[-1] for one in functions)), _NODES, retstep=True)
    varies = any(one.covs.any() for one in functions)
    chances = np.diff(_EDGES) if varies else np.zeros(0)
    values = np.empty((len(functions), _NODES, 1 + len(chances)), np.float32)
    for row, one in zip(values, functions, strict=True):
        for outcome, ratios in enumerate([one.means, *(one.slices().T if varies else ())]):
            row[:, outcome] = np.interp(np.exp(logs), one.levels_g, ratios)
    column = np.array([periods.index(one.period) for one in functions])
    return Ratios(values, chances, column, floor, float(logs[0]), float(step) or 1.0), periods


def function_of(functions: Functions, name: str, alias: str, part: str) -> Function:
    """The structure's stands in for a part only if no class has a function for that part."""
    if part != PARTS[0] and not any(other == part for _, other in functions):
        part = PARTS[0]
    for key in (alias.casefold(), "*"):
        if (key, part) in functions:
            return functions[key, part]
    known = [kind for kind, other in functions if other == part]
    raise InputError(
        f"The class {quoted(name)} has no {part} vulnerability function. Add one to `vulnerability`, or point the class"
        f' to one with `class_map` "{name}=NAME", or "*=NAME" for any. There are: {listed(known, 12) or "none"}.'
    )
