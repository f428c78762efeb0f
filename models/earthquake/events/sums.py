"""What the units lose over many events, in all and by line of business."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, Ints
from perilmap.models.earthquake.damage import Exposed
from perilmap.models.earthquake.shaking import BEYOND


@dataclass
class Sums:
    """`by_unit` has each measure, and then the events that did damage. `beyond` counts what is beyond the tables.

    `by_line` has loss and claims by unit and line, and no rows unless some unit has several lines.
    """

    by_unit: Floats
    by_line: Floats
    beyond: Ints

    @classmethod
    def for_units(cls, model: Exposed) -> Self:
        cells, count = model._cells, len(model.value)
        mixed = (cells.line != cells.line[cells.starts[model._unit_of_cell()]]).any()
        by_line = np.zeros((count * mixed, len(model._lines), 2))
        return cls(np.zeros((count, len(model._measures) + 1)), by_line, np.zeros(len(BEYOND), np.int64))

    def add(self, other: Self) -> None:
        self.by_unit += other.by_unit
        self.by_line += other.by_line
        self.beyond += other.beyond

    def lines(self, model: Exposed, region: pd.Categorical) -> pd.DataFrame:
        """Each region's `value`, `insured_value`, `loss` and `claims` in each line that it has."""
        cells, unit, names = model._cells, model._unit_of_cell(), model._lines
        worth = cells.figures[:, :2].sum(axis=1)
        keys, first, row = np.unique(unit * len(names) + cells.line, return_index=True, return_inverse=True)
        unit, line = unit[first], keys % len(names)
        loss, claims = (self.by_line[unit, line] if len(self.by_line) else self.by_unit[unit, :2]).T
        values = {"value": np.bincount(row, worth), "insured_value": np.bincount(row, worth * cells.figures[:, 2])}
        where = {"region": region[unit], "line": pd.Categorical.from_codes(line, list(names))}
        table = pd.DataFrame({**where, **values, "loss": loss, "claims": claims})
        return table.groupby(["region", "line"], observed=True).sum()


def of_lines(model: Exposed, sums: Sums, events: int = 1) -> pd.DataFrame:
    """The `lines` of all units together, with the mean loss and claims of an event."""
    lines = sums.lines(model, pd.Categorical.from_codes(np.zeros(len(model.value), int), ["all"])).droplevel("region")
    return lines.assign(loss=lines["loss"] / events, claims=lines["claims"] / events)
