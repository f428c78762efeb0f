"""`elt simulate`: from the files to the year loss table, the curves and the summary."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from perilmap.geo.base import Floats, InputError, Notes, counted, listed, progress
from perilmap.models.base import SOLVENCY_PERIOD, Z_95, RankedYears
from perilmap.models.elt import (
    AggregateLayer,
    EventLossTable,
    ExactFigures,
    Layer,
    OccurrenceLayer,
    Simulator,
    curve_of,
    exact,
)
from perilmap.pipeline.inputs import parse_terms
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import currency_column, growing_table, plain, rounded, write_table

from .loss_table import read_elt, read_occurrences
from .options import EltSimulateOptions
from .pictures import draw_curves

_ASSUMES = (
    "Events occur independently at their Poisson rates, unless --occurrences gives the years.",
    "A loss with an SD is the exposure times a Beta. Given the event, portfolios' losses are independent.",
)

_KINDS = {"occurrence": OccurrenceLayer, "aggregate": AggregateLayer}
_EXAMPLES = "'occurrence retention=5000000 limit=10000000 reinstatements=1' or 'aggregate retention=2e7 limit=3e7'"
_USUAL_YEARS, _MOST_CSV_YEARS, _TOLERATED_GRID_ERROR = 100_000, 1_000_000, 0.005
_MOST_VALUES = 5_000_000_000
_EP_TYPES = {("oep", "loss"): 1, ("oep", "tvar"): 2, ("aep", "loss"): 3, ("aep", "tvar"): 4}


@dataclass(frozen=True)
class _Job:
    table: EventLossTable
    simulator: Simulator
    layers: list[Layer]
    years: int


def prepare(options: EltSimulateOptions, notes: Notes) -> Work:
    layers: list[Layer] = [parse_terms(text, _KINDS, "--layers", _EXAMPLES) for text in options.layers]
    occurrences, years, frequencies = None, options.years or _USUAL_YEARS, None
    if options.occurrences:
        occurrences, years = read_occurrences(options.occurrences, options.years, options, notes)
        frequencies = occurrences["event_id"].value_counts() / years
    loaded = read_elt(options, notes, options.with_tables, frequencies)
    options = options.model_copy(update={"currency": loaded.currency})
    job = _Job(loaded.table, Simulator(loaded.table, years, layers, occurrences), layers, years)
    _check_size(job, options)
    _comment(job, options, notes)

    def work(folder: Path) -> Outcome:
        exacts = _exact_figures(job.table, options, notes)
        series = _simulated(folder, job, options)
        write_results(folder, series, exacts, uncertain=bool(job.table.rows["sd"].any()))
        write_table(folder / "rejected.csv", loaded.rejected)
        draw_curves(folder / "curves.png", series, exacts["gross"], options.currency)
        table, gross = job.table, series["gross"]
        summary: dict[str, Any] = {
            "rows": len(table.rows),
            "events": len(table._ids),
            "rate": table.rate,
            "left_out": loaded.left_out,
            "years": years,
            "seed": options.seed,
            "currency": options.currency,
            "exact": _exact_summary(exacts["gross"], options),
            "simulated": gross.summary(),
            **{name: series[name].summary() for name in ("ceded", "net") if layers},
            "layers": [vars(layer) | series[f"layer_{i}"].summary() for i, layer in enumerate(layers, 1)],
            "portfolios": {
                name.removeprefix("portfolio_"): {
                    "exact": _exact_summary(found, options),
                    "simulated": series[name].summary(),
                }
                for name, found in exacts.items()
                if name != "gross"
            },
            "annual_1_in_200": {name: series[name].solvency for name in ("gross", "net") if name in series},
        }
        if occurrences is None:
            summary["annual_1_in_200"]["gross"] = dict.fromkeys(
                gross.solvency, exacts["gross"].curves["aep"][SOLVENCY_PERIOD]
            )
        return Outcome(plain(summary), _headlines(job, series, exacts["gross"], options))

    return work


def _check_size(job: _Job, options: EltSimulateOptions) -> None:
    """Of what is written to disk."""
    rows = job.years * (1 + job.table.rate * options.write_occurrences)
    if (values := 2 * rows * len(job.simulator.series)) > _MOST_VALUES:
        raise InputError(
            f"The tables would hold {values:,.0f} losses, or about {values * 8 / 1e9:,.0f} GB; the limit is"
            f" {_MOST_VALUES:,}. Lower --years{', or leave out --write-occurrences' * options.write_occurrences}."
        )


def _comment(job: _Job, options: EltSimulateOptions, notes: Notes) -> None:
    rows = job.table.rows
    if beyond := [f"{period:g}" for period in options.return_periods if period > job.years]:
        notes.warn(
            f"{job.years:,} simulated years say nothing of {listed(beyond)} years: those have exact figures only."
        )
    if options.occurrences:
        notes.remark(
            "The exact figures take the file's frequencies as Poisson rates; the simulated ones take its years."
        )
        if unseen := int((rows["rate"] == 0).sum()):
            notes.warn(f"{counted(unseen, 'row')} of the table never occur in {options.occurrences.name}.")
    if rows["event_id"][rows["sd"] > 0].duplicated().any():
        notes.warn(
            "Given an event, the portfolios' losses vary independently. If they move together, the total's tail is"
            " higher."
        )
    if not job.table.aal:
        notes.warn("The table has no loss at all, so every curve is zero.")


def _exact_figures(table: EventLossTable, options: EltSimulateOptions, notes: Notes) -> dict[str, ExactFigures]:
    parts = {f"portfolio_{name}": table.portfolio(name) for name in table.portfolios if len(table.portfolios) > 1}
    found: dict[str, ExactFigures] = {}
    for name, part in {"gross": table, **parts}.items():
        progress("Computing the exact curves", len(found), len(parts) + 1 if parts else 0)
        found[name] = exact(part, [*options.return_periods, SOLVENCY_PERIOD])
    if (error := max(figures.grid_error for figures in found.values())) > _TOLERATED_GRID_ERROR:
        notes.warn(f"The exact curves change by up to {error:.1%} on a grid half as fine. Compare the simulated ones.")
    return found


def _simulated(folder: Path, job: _Job, options: EltSimulateOptions) -> dict[str, Series]:
    """The years go to disk as they come, and are read back one column at a time, so that memory stays small."""
    ending = options.format or ("csv" if job.years <= _MOST_CSV_YEARS else "parquet")
    stored = folder / "year_loss_table.parquet"
    with (
        growing_table(stored) as store,
        growing_table(stored.with_suffix(".csv")) as spell,
        growing_table(folder / f"occurrences.{ending}") as record,
    ):
        for block in job.simulator.run([options.seed], keep=options.write_occurrences):
            annual = block.annual | currency_column(options.currency, len(block.annual["year"]))
            store(annual)
            if ending == "csv":
                spell(annual)
            if block.occurrences:
                record(block.occurrences)
    pa.default_memory_pool().release_unused()

    def ranked(column: str) -> RankedYears:
        with pyarrow.parquet.ParquetFile(stored) as file:
            values, start = np.empty(job.years), 0
            for batch in file.iter_batches(1 << 18, columns=[column], use_threads=False):
                values[start : start + len(batch)], start = batch[0].to_numpy(), start + len(batch)
        return RankedYears(values, job.years)

    layers, series = {f"layer_{i}": layer for i, layer in enumerate(job.layers, 1)}, {}
    drawn = np.geomspace(1.2, max(job.years / 5, 1.2), 50).tolist()
    progress("Ranking the years")
    for name in job.simulator.series:
        curves, fine = {}, {}
        for kind, column in (("oep", f"max_{name}"), ("aep", name)):
            years = ranked(column)
            curves[kind], fine[kind] = (
                curve_of(years, options.return_periods),
                curve_of(years, drawn * (name in ("gross", "net"))),
            )
        more = _layer_figures(layers[name], years.losses, job.years) if name in layers else {}
        series[name] = Series(job.years, *years.mean_and_sd(), years.solvency(), curves, fine, more)
        del years
    if ending == "csv":
        stored.unlink()
    return series


def _layer_figures(layer: Layer, paid: Floats, years: int) -> dict[str, Any]:
    """`paid` has the years in which it pays. The pure premium, with its reinstatement premiums, equals the AAL."""
    limits = 1 + layer.reinstatements if isinstance(layer, OccurrenceLayer) else 1
    exhausted = paid >= layer.limit * layer.share * limits * (1 - 1e-12)
    figures = {"attachment_probability": len(paid) / years, "exhaustion_probability": exhausted.sum() / years}
    if isinstance(layer, AggregateLayer):
        return {"kind": "aggregate", **figures, "pure_premium": paid.sum() / years}
    reinstated = layer.reinstated(paid).sum() / years
    premium = paid.sum() / years / (1 + layer.reinstatement_rate * reinstated)
    costs = {"pure_premium": premium, "reinstatement_premium": premium * layer.reinstatement_rate * reinstated}
    return {"kind": "occurrence", **figures, "reinstatements_used": reinstated, **costs}


def _exact_summary(figures: ExactFigures, options: EltSimulateOptions) -> dict[str, Any]:
    curves: pd.DataFrame = figures.curves.loc[sorted(set(options.return_periods))]
    return {"aal": figures.aal, "sd": figures.sd, **dict(curves.items()), "grid_error": figures.grid_error}


def _headlines(
    job: _Job, series: dict[str, Series], figures: ExactFigures, options: EltSimulateOptions
) -> list[tuple[str, str]]:
    period, currency = min(options.return_periods, key=lambda period: abs(period - SOLVENCY_PERIOD)), options.currency
    gross = series["gross"]
    lines = [
        (
            "Table",
            f"{counted(len(job.table.rows), 'row')}, {job.table.rate:,.4g} events a year; {job.years:,} years"
            " simulated",
        ),
        ("Average annual loss", f"{rounded(figures.aal, currency)} exact, {rounded(gross.aal)} simulated"),
    ]
    for kind in ("oep", "aep"):
        simulated = gross.curves[kind]["loss"].get(period, math.nan)
        lines.append(
            (
                f"1-in-{period:g} {kind.upper()}",
                f"{rounded(figures.curves[kind][period], currency)} exact, {rounded(simulated)} simulated",
            )
        )
    for name in ("ceded", "net") if job.layers else ():
        tail = series[name].curves["aep"]["loss"].get(period, math.nan)
        lines.append(
            (name.capitalize(), f"{rounded(series[name].aal, currency)} a year; 1-in-{period:g} AEP {rounded(tail)}")
        )
    return lines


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
