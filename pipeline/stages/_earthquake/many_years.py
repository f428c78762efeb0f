"""`earthquake simulate`: from the files to the simulation and its summary."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....data._tables import shipped
from ....geo._io.columns import named
from ....geo._io.table import Table
from ....geo._notes import Notes, listed
from ....geo._parallel import progress
from ....models._return_periods import RankedYears
from ....models.earthquake import Capital, Simulation, capital, simulate
from ....models.earthquake._simulation import check_size
from ..._results import assumptions_headline, plain
from ..._stage import Outcome, Work
from ...review.figures import rounded
from ..earthquake_simulate import SimulateOptions
from . import loss_pictures
from .laws import read_hazard_grid, read_model
from .loss_tables import write_results, write_years
from .units import read_units

_REGION_NAMES = ("region", "province", "PRNAME")
_CAPITAL_PERIOD = 500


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
