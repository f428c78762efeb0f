"""`earthquake simulate`: from the files to the simulation and its summary."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from perilmap.data import shipped
from perilmap.geo.base import Notes, listed, progress
from perilmap.geo.places import WGS84, Places
from perilmap.geo.tables import Table, joined, named
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.base import RankedYears
from perilmap.models.earthquake import Capital, Simulation, capital, check_size, simulate
from perilmap.pipeline.inputs import Portfolio
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import (
    BLANK,
    WARM,
    as_arrow,
    assumptions_headline,
    columns_of,
    plain,
    ratio_classes,
    rounded,
    write_table,
)
from perilmap.pipeline.review import Sketch, charts, maps, styles

from . import simulate as loss_pictures
from .laws import read_hazard_grid, read_model
from .options import SimulateOptions
from .units import Units, read_units

_REGION_NAMES = ("region", "province", "PRNAME")
_CAPITAL_PERIOD = 500
_MAPPED_EVENTS = 5000
_ELT_COLUMNS = ["event_id", "lon", "lat", "depth", "magnitude", "rate", "loss", "claims"]
_REGIONS_SHOWN = 5


def prepare(options: SimulateOptions, notes: Notes) -> Work:
    source, grid = read_model(options.model), read_hazard_grid(options, notes)
    source = source.using(options.intensity or source.selected)
    check_size(source, options.years)
    units = read_units(options, notes)
    table, assumed = units.portfolio.table, Notes(units.assumptions)
    column = None if options.region == "none" else table.find("region", _REGION_NAMES, options.region, "--region")
    regions, sides = None if column is None else table.keys(column).to_numpy(), _sides(table, options.side, assumed)

    def work(folder: Path) -> Outcome:
        settings = options.model_dump(include={"years", "seed", "min_magnitude", "max_magnitude"})
        result = simulate(units.model, source, regions=regions, sides=sides, hazard_grid=grid, **settings)
        progress("Estimating the PML")
        tail = options.model_dump(include={"return_periods", "threshold_quantile"})
        figures = {"loss": capital(result, "loss", **tail), "claims": capital(result, "claims", **tail)}
        for text in [*result.warnings, *_doubts(figures["loss"], options)]:
            notes.warn(text)
        write_results(folder, result, figures, units, notes)
        progress("Drawing")
        with ThreadPoolExecutor(1) as beside:
            written = beside.submit(write_years, folder, result, units, options.format)
            loss_pictures.draw_map(folder / "map.png", result, units.portfolio)
            loss_pictures.draw_curves(folder / "exceedance.png", result, figures, units.portfolio.currency)
            written.result()
        method = {"intensity": source.selected, "magnitudes": "hazard-grid" if grid else "gutenberg-richter"}
        method |= options.model_dump(include={"seed", "terms_on"})
        assumptions = [*result.assumptions, *assumed.remarks]
        summary = _summary(result, figures) | method | units.summary() | {"assumptions": assumptions}
        return Outcome(plain(summary), _headlines(result, figures, units.portfolio.currency, len(assumptions)))

    return work


def _sides(table: Table, given: str | None, assumed: Notes) -> np.ndarray | None:
    if given is not None:
        return np.asarray(table.text(table.require("side", (), given, "--side")).to_numpy())
    for column in named(table.columns, "PRUID"):
        sides = pd.Series(table.keys(column).to_numpy()).map(shipped("canada_sides").set_index("PRUID")["side"])
        if sides.notna().all():
            assumed.remark("For the OSFI total, the east is Ontario, Nunavut and all east of them (--side).")
            return np.asarray(sides)
    assumed.remark("For the OSFI total, a Canadian rule, units are east or west of 100 W (--side).")
    return None


def _doubts(figures: Capital, options: SimulateOptions) -> list[str]:
    whole, said = figures.pml.loc["country"].loc["all"], []
    if thin := [f"{period:g}" for period in whole.index if options.years < 10 * period]:
        said.append(
            f"{options.years:,} years are too few for the PML at {listed(thin)} years: it is rough, or null. Raise"
            " --years."
        )
    gap = (whole["pareto"] - whole["empirical"]).abs()
    if (far := (gap > 0.2 * whole["empirical"]) & (gap > 3 * whole["empirical_se"])).any():
        said.append(
            f"At {whole.index[far][0]:g} years the Pareto PML is over 20% off the empirical one, so the tail is not"
            " Pareto from that threshold. Trust the empirical figure, or raise --threshold-quantile."
        )
    return said


def _summary(result: Simulation, figures: dict[str, Capital]) -> dict[str, Any]:
    summary = {
        "years": result.years,
        "events": len(result.events),
        "damaging_events": (result.events["loss"] > 0).sum(),
        "years_with_loss": result.parts["year"].nunique(),
        "aal": figures["loss"].areas["aal"].iloc[0],
        "pml": figures["loss"].pml.loc["country"].loc["all"]["empirical"],
    }
    for measure, found in figures.items():
        areas = {
            key: {"aal": row["aal"], "aal_se": row["aal_se"], "pml": found.pml.loc[key[0]].loc[key[1]]}
            for key, row in found.areas.iterrows()
        }
        summary[measure] = {
            **areas["country", "all"],
            "totals": {estimate: table.loc[estimate] for estimate, table in found.totals.groupby("estimate")},
            **{
                f"{level}s": {name: area for (kind, name), area in areas.items() if kind == level}
                for level in ("side", "region")
            },
        }
    annual = result.events.groupby("year")[list(figures)].sum()
    solvency = {name: RankedYears(annual[name].to_numpy(), result.years).solvency() for name in figures}
    return summary | {"annual_1_in_200": solvency, "hazard_grid": result.hazard_grid or None}


def _headlines(
    result: Simulation, figures: dict[str, Capital], currency: str | None, assumed: int
) -> list[tuple[str, str]]:
    lines = [
        ("Events", f"{len(result.events):,} in {result.years:,} years, {(result.events['loss'] > 0).sum():,} with loss")
    ]
    for measure, found in figures.items():
        whole, totals = found.areas.iloc[0], found.totals.loc["empirical"].dropna()
        lines.append(
            (f"Average annual {measure}", f"{rounded(whole.aal, currency)} (standard error {rounded(whole.aal_se)})")
        )
        if len(totals):
            period = min(totals.index, key=lambda period: abs(period - _CAPITAL_PERIOD))
            row = totals.loc[period]
            others = f"; OSFI {rounded(row.osfi)}, Pearson {rounded(row.pearson)}, Kendall {rounded(row.kendall)}"
            lines.append(
                (f"1-in-{period:g} PML, {measure}", rounded(row.direct, currency) + others * (len(found.pearson) > 1))
            )
    return [*lines, assumptions_headline(assumed)]


def write_years(folder: Path, result: Simulation, units: Units, ending: str) -> None:
    """The long tables. Arrow writes them without Python's lock, so other work can go on beside this."""
    label = {"currency": units.portfolio.currency} if units.portfolio.currency else {}
    write_table(folder / f"events.{ending}", result.events.drop(columns="rate"))
    write_table(folder / f"event_loss_table.{ending}", result.events[_ELT_COLUMNS].assign(**label))
    write_table(folder / f"annual_losses.{ending}", result.annual().assign(**label))
    by_region = result.parts.groupby(["year", "region"], observed=True)[["loss", "claims"]].sum()
    write_table(folder / f"annual_losses_by_region.{ending}", by_region)


def write_results(folder: Path, result: Simulation, figures: dict[str, Capital], units: Units, notes: Notes) -> None:
    progress("Writing the tables")
    for name, part in (("pml", "pml"), ("pml_totals", "totals"), ("areas", "areas")):
        tables = {measure: getattr(found, part) for measure, found in figures.items()}
        write_table(folder / f"{name}.csv", pd.concat(tables, names=["measure"]))
    for measure, found in figures.items():
        for method, matrix in (("pearson", found.pearson), ("kendall", found.kendall)):
            square = joined({"region": list(matrix.index)}, as_arrow(matrix), "the correlation tables", notes)
            write_table(folder / f"correlation_{measure}_{method}.csv", square)
    units.portfolio.write_rejected(folder)
    write_layers(folder / "layers.gpkg", _layers(result, units, notes), notes)


def _layers(result: Simulation, units: Units, notes: Notes) -> list[Layer]:
    places, currency = units.portfolio.places, units.portfolio.currency
    ours = result.units.drop(columns=["region", "side"]).rename(columns={"value": "unit_value"})
    ours["aal_ratio"] = ours["aal"] / ours["unit_value"].where(ours["unit_value"] > 0)
    table = as_arrow(ours)
    data = units.attributes(columns_of(table), notes)
    shown = dict.fromkeys(["aal", "aal_claims", "conditional_loss", "conditional_claims"], currency)
    looks = {
        name: styles.classed(name, ratio_classes(ours[name].to_numpy()), styles.shape_of(places), unit)
        for name, unit in (shown | {"aal_ratio": "of value", "damage_rate": "a year"}).items()
    }
    worst = result.events.nlargest(_MAPPED_EVENTS, "loss")
    style = styles.classed("loss", ratio_classes(worst["loss"].to_numpy())._replace(colours=WARM), "point", currency)
    events = Layer(
        "costliest_events",
        Places(worst["lon"].to_numpy(), worst["lat"].to_numpy(), WGS84),
        as_arrow(worst),
        styles.switched_off(style),
    )
    return [Layer("units", places, data, looks["aal"], looks), events]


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
