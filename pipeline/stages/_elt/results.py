"""The figures of each series of losses, and their tables in Oasis's Open Results Data format."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ....models._return_periods import Z_95
from ....models.elt import ExactFigures
from ..._results import write_table

_EP_TYPES = {("oep", "loss"): 1, ("oep", "tvar"): 2, ("aep", "loss"): 3, ("aep", "tvar"): 4}


@dataclass(frozen=True)
class Series:
    """`curves` and `drawn` have `oep` and `aep`: at the user's return periods, and at enough to draw."""

    years: int
    aal: float
    sd: float
    solvency: dict[str, float]
    curves: dict[str, pd.DataFrame]
    drawn: dict[str, pd.DataFrame]
    more: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        margin = Z_95 * self.sd / math.sqrt(self.years)
        figures: dict[str, Any] = {"aal": self.aal, "sd": self.sd}
        intervals: dict[str, Any] = {"aal": [max(self.aal - margin, 0), self.aal + margin]}
        for kind, column in _EP_TYPES:
            name, curve = kind if column == "loss" else f"{kind}_tvar", self.curves[kind]
            figures[name] = curve[column]
            intervals[name] = {
                period: [row[f"{column}_low"], row[f"{column}_high"]] for period, row in curve.iterrows()
            }
        return self.more | figures | {"intervals": intervals}


def write_results(folder: Path, series: dict[str, Series], exacts: dict[str, ExactFigures], *, uncertain: bool) -> None:
    ids, method = _summary_ids(list(series)), 2 if uncertain else 1  # ORD's codes: mean damage, or full uncertainty.
    points = [
        (ids[name], method, code, period, loss)
        for name, found in series.items()
        for (kind, column), code in _EP_TYPES.items()
        for period, loss in found.curves[kind][column][::-1].items()
    ]
    write_table(
        folder / "ept.csv", pd.DataFrame(points, columns=["SummaryId", "EPCalc", "EPType", "ReturnPeriod", "Loss"])
    )
    means = [(ids[name], method, found.aal, found.sd) for name, found in series.items()]
    write_table(folder / "alt.csv", pd.DataFrame(means, columns=["SummaryId", "SampleType", "MeanLoss", "SDLoss"]))
    write_table(folder / "summary_info.csv", pd.DataFrame({"SummaryId": list(ids.values()), "series": list(ids)}))
    curves = {}
    for (name, found), kind in itertools.product(series.items(), ("oep", "aep")):
        theory = (
            exacts[name].curves[[kind, f"{kind}_tvar"]].set_axis(["exact", "exact_tvar"], axis=1)
            if name in exacts
            else None
        )
        curves[name, kind] = pd.concat([found.curves[kind], theory], axis=1).sort_index()
    write_table(folder / "curves.csv", pd.concat(curves, names=["series", "curve", "return_period"]))


def _summary_ids(names: list[str]) -> dict[str, int]:
    """A portfolio that is named by a number keeps it. The rest take the free numbers, the gross total first."""
    plain = {name: name.removeprefix("portfolio_") for name in names}
    own = {name: int(text) for name, text in plain.items() if text.isdecimal() and text[0] != "0" and len(text) < 10}
    free = (number for number in itertools.count(1) if number not in own.values())
    return {name: own.get(name) or next(free) for name in names}
