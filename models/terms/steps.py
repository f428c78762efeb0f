"""Step policies, which pay by the band in which the loss to buildings or contents falls."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, Ints, quoted
from perilmap.models.base import numbers, refuse_rows

from .fields import STEP_PARTS, amounts, codes, first_rows, or_unlimited
from .levels import LOSS, grouped

_TRIGGERS = {0: "none", 1: "buildings", 2: "contents", 3: "both together", 5: "each by itself"}
_PARTS_OF = {"Building": (1, 5), "Contents": (2, 5), "BuildingContents": (3,)}
_PAYOUTS = {0: "amount", 1: "share of the loss", 2: "share of the value", 3: "share of the limit"}


@dataclass(frozen=True)
class _Part:
    """The steps of one part, such as the building. Layer i has the rows of `steps` from `starts[i]`."""

    coverages: list[int]
    starts: Ints
    steps: pd.DataFrame

    def paid(self, layer: Ints, loss: Floats) -> Floats:
        paid, counts = np.zeros(len(loss)), np.diff(self.starts)[layer]
        for number in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > number)
            step = {name: column.to_numpy()[self.starts[layer[rows]] + number] for name, column in self.steps.items()}
            level = loss[rows] * (1 + 1e-12)  # So that 15% of a value is in the step that starts at 15%.
            main = np.clip(step["fixed"] + step["of_loss"] * loss[rows] - step["deductible"], 0, step["limit"])
            whole = (main + np.minimum(main * step["extra"], step["extra_limit"])) * (1 + step["debris"])
            paid[rows] += whole * ((level > 0) & (level >= step["start"]) & (level < step["end"]))
        return paid


class Steps:
    """`layer` numbers the layer of each row of `accounts`, and `values` has each layer's value by coverage.

    Of a step policy's property damage only the steps are paid. Its business interruption is left as it is.
    """

    def __init__(self, accounts: pd.DataFrame, layer: Ints, applies: Bools, values: Floats, of_cover: Ints) -> None:
        kind = codes(accounts, "StepTriggerType", _TRIGGERS)
        for part, kinds in _PARTS_OF.items():
            unused = (numbers(accounts, f"PayOut{part}Start", 0, default=0) > 0) & ~np.isin(kind, kinds)
            problem = f"a 'PayOut{part}Start' that its 'StepTriggerType' does not use"
            refuse_rows(accounts, unused, problem, f"Set the type to {kinds[0]}, or clear the payout.")
        stepped = applies & (kind > 0)
        first = first_rows(layer, len(values), stepped)
        mixed = stepped & (kind != kind[first[layer]])
        refuse_rows(accounts, mixed, "another 'StepTriggerType' than its policy's first step", "Give each policy one.")
        self.node, self._layers = np.where(first[of_cover] >= 0, of_cover, -1), len(values)
        self._parts = [
            _part(accounts[rows], name, layer[rows], values)
            for name, kinds in _PARTS_OF.items()
            if (rows := stepped & np.isin(kind, kinds)).any()
        ]

    looks_below = False

    def __bool__(self) -> bool:
        return bool(self._parts)

    def apply(self, event: Ints, member: Ints, state: Floats) -> None:
        rows = np.flatnonzero(self.node[member] >= 0)
        group, _, layer = grouped(event[rows], self.node[member[rows]], self._layers)
        losses = state[rows, :3, LOSS]
        state[rows, :3] = 0
        for part in self._parts:
            total = np.bincount(group, losses[:, part.coverages].sum(axis=1), len(layer)).astype(float)
            factor = part.paid(layer, total) / np.where(total > 0, total, 1)
            for coverage in part.coverages:
                state[rows, coverage, LOSS] += losses[:, coverage] * factor[group]


def _part(rows: pd.DataFrame, part: str, layer: Ints, values: Floats) -> _Part:
    value, fx = values[:, STEP_PARTS[part]].sum(axis=1)[layer], numbers(rows, "fx", default=1)
    by_value = codes(rows, "TriggerType", {0: "amount", 2: "share of the value"}) == 2
    start, end = (numbers(rows, f"Trigger{part}{edge}", 0, default=0) for edge in ("Start", "End"))
    refuse_rows(rows, by_value & (np.maximum(start, end) > 1), f"a 'Trigger{part}' share above 1", "Write 15% as 0.15.")
    end = np.where(np.where(by_value, end == 1, end == 0), np.inf, end)
    refuse_rows(rows, end <= start, f"a 'Trigger{part}End' that is not above its start", "Correct the step.")
    kind, name = codes(rows, "PayOutType", _PAYOUTS), f"PayOut{part}Start"
    payout, limit = numbers(rows, name, 0, default=0), amounts(rows, f"PayOutLimit{part}")
    refuse_rows(rows, (kind > 0) & (payout > 1), f"a share above 1 in {quoted(name)}", "Write 5% as 0.05.")
    refuse_rows(rows, (kind == 3) & (limit == 0), f"a share of no 'PayOutLimit{part}'", "Give the limit.")
    extra, debris = (numbers(rows, name, 0, 1, default=0) for name in ("ExtraExpenseFactor", "DebrisRemovalFactor"))
    refuse_rows(
        rows, (payout == 0) & (extra + debris > 0), f"expenses but no {quoted(name)}", "Put them on the step that pays."
    )
    columns = {
        "layer": layer,
        "start": start,
        "end": end,
        "unit": np.where(by_value, value, fx),
        "fixed": payout * np.choose(kind, [fx, 0, value, limit]),
        "of_loss": payout * (kind == 1),
        "deductible": amounts(rows, f"Deductible{part}"),
        "limit": or_unlimited(limit),
        "extra": extra,
        "extra_limit": or_unlimited(amounts(rows, "ExtraExpenseLimit")),
        "debris": debris,
    }
    steps = pd.DataFrame(columns, rows.index).drop_duplicates().sort_values(["layer", "start"])
    overlap = (steps["layer"].diff() == 0) & (steps["start"] < steps["end"].shift())
    refuse_rows(steps, overlap.to_numpy(), f"a 'Trigger{part}Start' inside another step", "Steps may not overlap.")
    steps[["start", "end"]] = steps[["start", "end"]].mul(steps["unit"].clip(lower=1e-300), axis=0)
    return _Part(list(STEP_PARTS[part]), np.searchsorted(steps["layer"], np.arange(len(values) + 1)), steps)
