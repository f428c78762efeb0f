"""Depth-damage curves."""

from typing import Self

import numpy as np
import pandas as pd

from perilmap.data import shipped
from perilmap.geo.base import Floats, InputError, Ints, Objects, listed, quoted
from perilmap.models.base import numbers, one_of, refuse_rows, require_columns, texts


class DamageCurves:
    """From rows of `depth` in metres above the floor, damage `fraction`, and perhaps a building `type`.

    A curve is zero below its first point, straight between points, and level past its last.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        require_columns(table, ("depth", "fraction"), "the depth-damage curves")
        self._curves: list[tuple[Floats, Floats]] = []
        groups = table.groupby(np.char.lower(texts(table, "type", "*").astype(str)), sort=False)
        for name, rows in groups:
            rows = rows.iloc[np.argsort(numbers(rows, "depth", -20, 100), kind="stable")]
            depth, fraction, which = (
                numbers(rows, "depth"),
                numbers(rows, "fraction", 0, 1),
                f"the curve {quoted(name)}",
            )
            refuse_rows(
                rows, np.full(len(rows), len(rows) < 2), f"the only point of {which}", "Give every row its type."
            )
            refuse_rows(
                rows, np.diff(depth, prepend=-99) == 0, f"a repeated depth in {which}", "Keep one, or add a type."
            )
            refuse_rows(
                rows,
                np.diff(fraction, prepend=0) < 0,
                f"a point where {which} falls",
                "Damage cannot fall as water rises.",
            )
            self._curves.append((depth, fraction))
        self.types: list[str] = [str(name) for name, _ in groups]

    @classmethod
    def jrc(cls, region: str) -> Self:
        """Huizinga, de Moel and Szewczyk's mean fractions for a continent, such as "europe" or "north-america"."""
        table = shipped("jrc_depth_damage")
        one_of("`jrc_region`", region, list(table.columns[2:]))
        return cls(table.assign(fraction=table[region]).dropna(subset="fraction"))

    def _numbers_of(self, types: Objects) -> Ints:
        codes, names = pd.factorize(types)
        names = [name.lower() if name.lower() in self.types or "*" not in self.types else "*" for name in names]
        if missing := [name for name in names if name not in self.types]:
            raise InputError(
                f"The building type {listed(missing)} has no curve. Add one to `curves`, or point it to one with"
                f' `type_map` "{missing[0]}=NAME", from: {listed(self.types, 30)}.'
            )
        return np.array([self.types.index(name) for name in names], np.int64).take(np.asarray(codes))

    def _fractions(self, curve: Ints, depth_m: Floats) -> Floats:
        """To a tenth of a millimetre, so that water level with the floor is at 0 in any precision."""
        fractions, depth_m = np.zeros(len(curve)), depth_m.round(4)
        for number in np.flatnonzero(np.bincount(curve)):
            fractions[curve == number] = np.interp(depth_m[curve == number], *self._curves[number], left=0)
        return fractions
