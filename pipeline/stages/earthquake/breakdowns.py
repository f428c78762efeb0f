"""How a simulation's losses divide: by the number of events in a year, by line of business, and by source."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from perilmap.models.base import RankedYears
from perilmap.models.earthquake import Simulation
from perilmap.pipeline.results import COLOURS, Bars, Chart, Picture

_SHOWN = 14


def event_counts(run: Simulation) -> pd.DataFrame:
    """The percentage of years with each number of earthquakes, and of damaging ones: Table 3.3 of the thesis."""
    year = run.events["year"].to_numpy() - 1
    every, damaging = (np.bincount(years, minlength=run.years) for years in (year, year[run.events["loss"] > 0]))
    columns = {"percent_of_years": every, "percent_of_years_damaging": damaging}
    shares = {
        name: 100 * np.bincount(counts, minlength=every.max() + 1) / run.years for name, counts in columns.items()
    }
    return pd.DataFrame(shares).rename_axis("events")


def tail_sources(run: Simulation, return_periods: Sequence[float]) -> pd.DataFrame:
    """Each source's or zone's share of the loss of the events at or above each PML, from the largest at 1 in 500."""
    events = run.events.loc[run.events["loss"] > 0, ["year", "zone", "magnitude", "loss"]]
    worst, by_zone = (
        RankedYears(events.groupby("year")["loss"].max().to_numpy(), run.years),
        events.groupby("zone", observed=True)["loss"],
    )
    table = pd.DataFrame(
        {"damaging_events": by_zone.size(), "aal": by_zone.sum() / run.years, "largest_loss": by_zone.max()}
    )
    table["share_of_aal"] = table["aal"] / table["aal"].sum()
    for period in sorted(set(return_periods)):
        tail = events[events["loss"] >= worst.at(period)]
        table[f"share_of_tail_{period:.10g}"] = tail.groupby("zone", observed=False)["loss"].sum() / (
            tail["loss"].sum() or np.nan
        )
    table.index = pd.Index(table.index.astype(str), name="source")
    return table.sort_values([tail_column(return_periods), "aal"], ascending=False, kind="stable")


def tail_column(return_periods: Sequence[float]) -> str:
    return f"share_of_tail_{min(return_periods, key=lambda period: abs(period - 500)):.10g}"


def sources_picture(table: pd.DataFrame, column: str) -> Picture | None:
    if len(table) < 2:
        return None
    titles = {
        column: f"Share of the loss beyond the 1-in-{column.rpartition('_')[2]} PML",
        "share_of_aal": "Share of the average loss",
    }
    top = table.head(_SHOWN)[::-1].fillna(0)
    return Picture(
        *(Chart(title, "%", "", [Bars(100 * top[name])], y_names=list(top.index)) for name, title in titles.items())
    )


def lines_picture(lines: pd.DataFrame, unit: str) -> Picture | None:
    """Figures 3.7, 3.10 and 3.11 of the thesis. Each line's bar is drawn to where it ends, over the longer ones."""
    names = lines.groupby("line", observed=True)["value"].sum().nlargest(len(COLOURS)).index
    if len(names) < 2 or len(names) < lines.index.get_level_values("line").nunique():
        return None
    regions = lines.groupby("region", observed=True)["value"].sum().nlargest(_SHOWN).index[::-1]
    titles = {
        "insured_value": "Insured exposure",
        "conditional_loss": "Loss in an event that damages the region",
        "conditional_claims": "Claims in such an event",
    }
    charts = []
    for column, title in titles.items():
        ends = lines[column].unstack("line").loc[regions, names].fillna(0).cumsum(axis="columns")
        bars = [Bars(ends[name], str(name), colour) for name, colour in zip(names, COLOURS, strict=False)]
        charts.append(
            Chart(title, unit, "", bars[::-1], y_names=[str(name).partition(" / ")[0][:25] for name in regions])
        )
    return Picture(*charts)
