"""Curves of damage against any measure of intensity, by building type and coverage."""

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints, Objects, listed, quoted
from perilmap.models.base import numbers, refuse_rows, require_columns, texts
from perilmap.models.terms import COVERAGES

_ANY = "*"


class Curves:
    """From rows of `intensity` and damage `fraction`, and perhaps its `sd`, a building `type` and a `coverage`.

    A curve is zero below its first point, straight between points, and level past its last.

    >>> curves = Curves(pd.DataFrame({"intensity": [6, 8], "fraction": [0.1, 0.3]}))
    >>> curves.at(np.zeros(3, int), np.array([5.9, 7, 9]))[0].tolist()
    [0.0, 0.2, 0.3]
    """

    def __init__(self, table: pd.DataFrame) -> None:
        require_columns(table, ("intensity", "fraction"), "the curves")
        kinds, parts = (np.char.lower(texts(table, name, _ANY).astype(str)) for name in ("type", "coverage"))
        refuse_rows(table, ~np.isin(parts, [*COVERAGES, _ANY]), "an unknown 'coverage'", f"Use {listed(COVERAGES)}.")
        self._curves: list[tuple[Floats, Floats, Floats]] = []
        self._numbers: dict[tuple[str, str], int] = {}
        for key, group in table.groupby([kinds, parts], sort=False):
            rows = group.iloc[np.argsort(numbers(group, "intensity"), kind="stable")]
            level, mean = numbers(rows, "intensity"), numbers(rows, "fraction", 0, 1)
            sd = numbers(rows, "sd", 0, default=0)
            repeated, falls = np.diff(level, prepend=-np.inf) == 0, np.diff(mean, prepend=0) < 0
            refuse_rows(rows, repeated, "an intensity that its curve has already", "Keep one, or add a 'type'.")
            refuse_rows(rows, falls, "a point where its curve falls", "Damage cannot fall as the intensity rises.")
            too_wide = (sd > 0) & (sd**2 >= mean * (1 - mean))
            remedy = "It must be below the root of fraction x (1 - fraction), and so 0 where the fraction is 0 or 1."
            refuse_rows(rows, too_wide, "an 'sd' that no damage between 0 and 1 can have", remedy)
            self._numbers[key] = len(self._curves)
            self._curves.append((level, mean, sd))
        self.types = list(dict.fromkeys(kinds.tolist()))
        self.by_coverage = bool((parts != _ANY).any())
        self.points: Floats = np.unique(np.concatenate([level for level, _, _ in self._curves]))
        self.is_exact = not any(sd.any() for _, _, sd in self._curves)

    def numbers_for(self, types: Objects, values: Floats) -> Ints:
        """Each risk's curve for each coverage, or -1 where it has no value. Other structures may be building."""
        row, names = pd.factorize(types)
        found = np.full((len(names), len(COVERAGES)), -1)
        for number, name in enumerate(names):
            for column, part in enumerate(COVERAGES):
                parts = (part, _ANY, "building") if part == "other" else (part, _ANY)
                keys = [(kind, one) for kind in (name.lower(), _ANY) for one in parts if (kind, one) in self._numbers]
                if keys:
                    found[number, column] = self._numbers[keys[0]]
                elif values[row == number, column].any():
                    raise InputError(
                        f"there is no curve for the {quoted(part)} value of the type {quoted(name)}. Add one; a blank"
                        f" type or coverage fits all. Its types are {listed(self.types, 30)}."
                    )
        return np.asarray(np.where(values > 0, found[row], -1))

    def at(self, curve: Ints, intensity: Floats) -> tuple[Floats, Floats]:
        """The mean damage and its SD. The two arguments broadcast."""
        mean, sd = np.zeros(curve.shape), np.zeros(curve.shape)
        intensity = np.broadcast_to(intensity, curve.shape)
        for number in np.flatnonzero(np.bincount(curve.ravel() + 1)[1:]):
            which, (level, means, sds) = curve == number, self._curves[number]
            # A single-precision raster's 0.7 is 0.69999999, and still reaches a curve that starts at 0.7.
            found = np.where(np.isclose(intensity[which], level[0], rtol=1e-7, atol=0), level[0], intensity[which])
            mean[which], sd[which] = np.interp(found, level, means, left=0), np.interp(found, level, sds, left=0)
        return mean, sd
