"""The pictures of `earthquake simulate`."""

from pathlib import Path
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes

from ....models._return_periods import RankedYears
from ....models.earthquake import Capital, Simulation
from ..._portfolio import Portfolio
from ...review import charts, maps
from ...review.choropleth import Sketch
from ...review.classes import BLANK, ratio_classes
from ...review.figures import rounded

_REGIONS_SHOWN = 5


def draw_map(path: Path, result: Simulation, portfolio: Portfolio) -> None:
    figure, (left, right) = charts.panels(2, width=6.5, height=6.6)
    sketch, units = Sketch(portfolio.places), result.units
    per_mille = (1000 * units["aal"] / units["value"]).where(units["aal"] > 0).to_numpy()
    sketch.fill(left, per_mille, ratio_classes(per_mille), "Per 1,000 of value; grey has no loss")
    sketch.frame(left, "Average annual loss over value")
    sketch.paint(right, np.ones(len(units), bool), BLANK)
    aal, colours = units["aal"].to_numpy(), np.full(len(units), charts.COLOURS[1])
    if aal.any():
        shown = aal > aal.max() / 1000
        area = maps.sized_dots(right, sketch.points[shown], aal[shown], colours[shown])
        for value in float(f"{aal.max():.1g}") / np.array([1, 4, 20]):
            right.scatter([], [], max(3, area * value), charts.COLOURS[1], lw=0, alpha=0.8, label=rounded(value))
        right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    sketch.frame(right, f"Where the {rounded(aal.sum(), portfolio.currency)} a year falls")
    maps.save(figure, path)


def draw_curves(path: Path, result: Simulation, figures: dict[str, Capital], currency: str | None) -> None:
    figure, axes = charts.panels(3, width=5, height=4.6)
    periods, unit = np.geomspace(1.5, max(result.years / 10, 2), 81), currency or ""
    for panel, (measure, found) in zip(axes, figures.items(), strict=False):
        worst = RankedYears(result.events.groupby("year")[measure].max().to_numpy(), result.years)
        low, high = np.array([worst.interval(period) for period in periods[::4]]).T
        panel.fill_between(periods[::4], low, high, color="#d9d9d9", lw=0, label="95% interval")
        panel.plot(periods, list(map(worst.at, periods)), color=maps.INK, label="All, simulated")
        fitted = found.pml.loc["country"].loc["all"]
        panel.scatter(fitted.index, fitted["pareto"], 22, maps.INK, marker="x", label="All, Poisson-Pareto")
        panel.set_xlim(1, max(periods[-1], fitted.index.max()) * 1.2)
        _regions(panel, result, found, measure, periods)
        charts.label(
            panel, f"{measure.capitalize()} of a year's worst event", "Return period in years", unit, log_x=True
        )
    totals = figures["loss"].totals.loc["empirical"]
    for colour, name in zip((maps.INK, *charts.COLOURS), totals, strict=False):
        axes[2].plot(
            totals.index, totals[name], "o-", color=colour, label="OSFI" if name == "osfi" else name.capitalize()
        )
    charts.label(axes[2], "Country-wide PML of loss", "Return period in years", unit)
    maps.save(figure, path)


def _regions(axes: Axes, result: Simulation, found: Capital, measure: str, periods: np.ndarray) -> None:
    means = found.areas["aal"].xs("region")
    for colour, name in zip(
        charts.COLOURS, means[means > 0].nlargest(_REGIONS_SHOWN * (len(means) > 1)).index, strict=False
    ):
        events = result.parts[result.parts["region"] == name].groupby(["year", "event_id"])[measure].sum()
        worst = RankedYears(events.groupby("year").max().to_numpy(), result.years)
        axes.plot(
            periods,
            list(map(worst.at, periods)),
            color=colour,
            lw=1,
            label=shorten(name.lstrip("_"), 28, placeholder="..."),
        )
