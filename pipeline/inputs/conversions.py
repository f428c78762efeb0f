"""From other magnitude scales to moment magnitude, by a user's table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Objects, listed
from perilmap.geo.tables import Screen
from perilmap.models.base import numbers, refuse_rows, require_columns, texts
from perilmap.models.earthquake import step_of

from .side_tables import SideTable

TYPE_NAMES = ("magnitudeType", "magType")
_ANY = "*"


@dataclass(frozen=True)
class Conversions:
    """`rules` has a `scale` in lower case, the range from `min` to `max`, and the coefficients of a polynomial."""

    rules: pd.DataFrame
    type_column: str | None

    def apply(self, screen: Screen, magnitude: Floats, column: str) -> tuple[Floats, Objects]:
        """Moment magnitudes, rounded as the catalogue's own are, and the scale of each that was converted."""
        table = screen.table
        typed = table.find("magnitude type", TYPE_NAMES, self.type_column, "--magnitude-type")
        names, row = table.distinct(typed) if typed else ([column], np.zeros(len(table), int))
        own = set(self.rules["scale"])
        moment = [name.casefold().startswith(("mw", "moment")) for name in names]
        keys = [
            name.casefold() if name.casefold() in own else None if is_moment else _ANY
            for name, is_moment in zip(names, moment, strict=True)
        ]
        if _ANY in keys and _ANY not in own:
            lacking = [name for name, key in zip(names, keys, strict=True) if key == _ANY]
            raise InputError(
                f"--conversions has no row for the scale {listed(lacking)} of {table.name}. Add one, with an intercept"
                " of 0 and a slope of 1 to take it as it is. The scale * is any other."
            )
        converted, scales, key_of = magnitude.copy(), np.full(len(table), "", object), np.array(keys, object)[row]
        step = step_of(magnitude[np.isfinite(magnitude)]) if np.isfinite(magnitude).any() else 0.0
        for key, rules in self.rules.groupby("scale"):
            rows = np.flatnonzero((key_of == key) & np.isfinite(magnitude))
            given, low, high = magnitude[rows], rules["min"].to_numpy(), rules["max"].to_numpy()
            beyond = np.maximum(np.maximum(low - given[:, None], given[:, None] - high) - 1e-6, 0)
            rule = rules.iloc[beyond.argmin(axis=1)]  # The nearest, which tells whether a row is too small to matter.
            found = (rule["intercept"] + rule["slope"] * given + rule["quadratic"] * given**2).to_numpy()
            converted[rows] = (np.floor(found / step + 0.5 + 1e-9) * step).round(6) if step else found
            scales[rows] = np.array([name or "(blank)" for name in names], object)[row[rows]]
            uncovered = np.isin(np.arange(len(table)), rows[beyond.min(axis=1) > 0])
            screen.flag(uncovered, "a magnitude outside its scale's range in --conversions", column)
        screen.flag(
            (scales != "") & ~((converted > -3) & (converted <= 9.9)), "an impossible converted magnitude", column
        )
        return converted, scales


def read_conversions(side: SideTable, type_column: str | None) -> Conversions:
    side.text("scale", "type", *TYPE_NAMES, required=True)
    for name in ("intercept", "slope"):
        side.number(name, required=True)
    side.number("quadratic")
    for name in ("min", "max"):
        side.number(name, f"{name}_magnitude")
    side.refuse_unused(["scale", "intercept", "slope", "quadratic", "min", "max", "note"])
    require_columns(frame := side.frame, ("scale",), "the conversions")
    rules = pd.DataFrame(
        {
            "scale": [name.casefold() for name in texts(frame, "scale", _ANY)],
            **{name: numbers(frame, name, -20, 20) for name in ("intercept", "slope")},
            "quadratic": numbers(frame, "quadratic", -2, 2, default=0),
            "min": numbers(frame, "min", -3, 10, default=-3),
            "max": numbers(frame, "max", -3, 10, default=10),
        },
        frame.index,
    ).sort_values(["scale", "min"])
    refuse_rows(rules, (rules["min"] >= rules["max"]).to_numpy(), "a min that is not below its max", "Correct it.")
    overlapping = rules["min"] < rules.groupby("scale")["max"].shift()
    refuse_rows(rules, overlapping.to_numpy(), "a range that overlaps another of its scale", "Set their min and max.")
    return Conversions(rules, type_column)
