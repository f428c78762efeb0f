"""`elt simulate`: an event loss table in; a year loss table, exceedance curves and the price of layers out."""

import itertools
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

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
from perilmap.pipeline.inputs import output_of, parse_terms
from perilmap.pipeline.results import (
    COLOURS,
    INK,
    Band,
    Chart,
    Dots,
    Line,
    LongTable,
    Picture,
    Result,
    Spool,
    currency_column,
    rounded,
)

from .loss_table import LossTable, read_elt, read_occurrences
from .options import EltSimulateOptions

_ASSUMES = (
    "Events occur independently at their Poisson rates, unless --occurrences gives the years.",
    "A loss with an SD is the exposure times a Beta. Given the event, portfolios' losses are independent.",
)
_KINDS = {"occurrence": OccurrenceLayer, "aggregate": AggregateLayer}
_EXAMPLES = "'occurrence retention=5000000 limit=10000000 reinstatements=1' or 'aggregate retention=2e7 limit=3e7'"
_USUAL_YEARS, _MOST_CSV_YEARS, _TOLERATED_GRID_ERROR = 100_000, 1_000_000, 0.005
_MOST_VALUES = 5_000_000_000
_EP_TYPES = {("oep", "loss"): 1, ("oep", "tvar"): 2, ("aep", "loss"): 3, ("aep", "tvar"): 4}
_CURVES = {"oep": "OEP: a year's worst event", "aep": "AEP: a year's total"}


@dataclass(frozen=True)
class Job:
    loaded: LossTable
    simulator: Simulator
    layers: list[Layer]
    years: int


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


def read_job(options: EltSimulateOptions, notes: Notes) -> Job:
    layers: list[Layer] = [parse_terms(text, _KINDS, "--layers", _EXAMPLES) for text in options.layers]
    occurrences, years, frequencies = None, options.years or _USUAL_YEARS, None
    if options.occurrences:
        source, _ = output_of(options.occurrences, prefer=("occurrences.csv", "occurrences.parquet"))
        options = options.model_copy(update={"occurrences": source})  # So that messages name the file, not its result.
        occurrences, years = read_occurrences(source, options.years, options, notes)
        frequencies = occurrences["event_id"].value_counts() / years
    loaded = read_elt(options, notes, options.with_tables, frequencies)
    job = Job(loaded, Simulator(loaded.table, years, layers, occurrences), layers, years)
    _check_size(job, options)
    _comment(job, options, notes)
    return job


def _check_size(job: Job, options: EltSimulateOptions) -> None:
    """Of what is written to disk."""
    rows = job.years * (1 + job.loaded.table.rate * options.write_occurrences)
    if (values := 2 * rows * len(job.simulator.series)) > _MOST_VALUES:
        raise InputError(
            f"The tables would hold {values:,.0f} losses, or about {values * 8 / 1e9:,.0f} GB; the limit is"
            f" {_MOST_VALUES:,}. Lower --years{', or leave out --write-occurrences' * options.write_occurrences}."
        )


def _comment(job: Job, options: EltSimulateOptions, notes: Notes) -> None:
    rows = job.loaded.table.rows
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
    if not job.loaded.table.aal:
        notes.warn("The table has no loss at all, so every curve is zero.")


def elt_simulate(job: Annotated[Job, read_job], options: EltSimulateOptions, notes: Notes, spool: Spool) -> Result:
    exacts = _exact_figures(job.loaded.table, options, notes)
    ending = options.format or ("csv" if job.years <= _MOST_CSV_YEARS else "parquet")
    names = f"year_loss_table.{ending}", f"occurrences.{ending}"
    with spool.table(names[0], reread=True) as years, spool.table(names[1]) as occurrences:
        for block in job.simulator.run([options.seed], keep=options.write_occurrences):
            years.add(block.annual | currency_column(job.loaded.currency, len(block.annual["year"])))
            if block.occurrences:
                occurrences.add(block.occurrences)
    series = _ranked(years, job, options)
    return Result(
        _summary(job, series, exacts, options),
        _headlines(job, series, exacts["gross"], options),
        tables={
            names[0]: years,
            names[1]: occurrences if occurrences.begun else None,
            **_ord_tables(series, uncertain=bool(job.loaded.table.rows["sd"].any())),
            "curves": _curve_table(series, exacts),
            "rejected": job.loaded.rejected,
        },
        pictures={"curves": Picture(*(_chart(kind, series, exacts["gross"], job.loaded.currency) for kind in _CURVES))},
        assumptions=_ASSUMES,
        main="year_loss_table",
        key_figures={
            "Net loss, 1-in-200 year": "annual_1_in_200/net/value",
            "Gross loss, 1-in-200 year": "annual_1_in_200/gross/value",
            "Average annual loss": "exact/aal",
        },
    )


def _exact_figures(table: EventLossTable, options: EltSimulateOptions, notes: Notes) -> dict[str, ExactFigures]:
    parts = {f"portfolio_{name}": table.portfolio(name) for name in table.portfolios if len(table.portfolios) > 1}
    found: dict[str, ExactFigures] = {}
    for name, part in {"gross": table, **parts}.items():
        progress("Computing the exact curves", len(found), len(parts) + 1 if parts else 0)
        found[name] = exact(part, [*options.return_periods, SOLVENCY_PERIOD])
    if (error := max(figures.grid_error for figures in found.values())) > _TOLERATED_GRID_ERROR:
        notes.warn(f"The exact curves change by up to {error:.1%} on a grid half as fine. Compare the simulated ones.")
    return found


def _ranked(table: LongTable, job: Job, options: EltSimulateOptions) -> dict[str, Series]:
    """The years are read back one column at a time, so that memory stays small."""
    layers, series = {f"layer_{i}": layer for i, layer in enumerate(job.layers, 1)}, {}
    drawn = np.geomspace(1.2, max(job.years / 5, 1.2), 50).tolist()
    progress("Ranking the years")
    for name in job.simulator.series:
        curves, fine = {}, {}
        for kind, column in (("oep", f"max_{name}"), ("aep", name)):
            years = RankedYears(table.column(column), job.years)
            curves[kind] = curve_of(years, options.return_periods)
            fine[kind] = curve_of(years, drawn * (name in ("gross", "net")))
        more = _layer_figures(layers[name], years.losses, job.years) if name in layers else {}
        series[name] = Series(job.years, *years.mean_and_sd(), years.solvency(), curves, fine, more)
        del years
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


def _summary(
    job: Job, series: dict[str, Series], exacts: dict[str, ExactFigures], options: EltSimulateOptions
) -> dict[str, Any]:
    table, solvency = job.loaded.table, {name: series[name].solvency for name in ("gross", "net") if name in series}
    if options.occurrences is None:
        solvency["gross"] = dict.fromkeys(solvency["gross"], exacts["gross"].curves["aep"][SOLVENCY_PERIOD])
    return {
        "rows": len(table.rows),
        "events": len(table._ids),
        "rate": table.rate,
        "left_out": job.loaded.left_out,
        "years": job.years,
        "seed": options.seed,
        "currency": job.loaded.currency,
        "exact": _exact_summary(exacts["gross"], options),
        "simulated": series["gross"].summary(),
        **{name: series[name].summary() for name in ("ceded", "net") if job.layers},
        "layers": [vars(layer) | series[f"layer_{i}"].summary() for i, layer in enumerate(job.layers, 1)],
        "portfolios": {
            name.removeprefix("portfolio_"): {
                "exact": _exact_summary(found, options),
                "simulated": series[name].summary(),
            }
            for name, found in exacts.items()
            if name != "gross"
        },
        "annual_1_in_200": solvency,
    }


def _exact_summary(figures: ExactFigures, options: EltSimulateOptions) -> dict[str, Any]:
    curves: pd.DataFrame = figures.curves.loc[sorted(set(options.return_periods))]
    return {"aal": figures.aal, "sd": figures.sd, **dict(curves.items()), "grid_error": figures.grid_error}


def _headlines(
    job: Job, series: dict[str, Series], figures: ExactFigures, options: EltSimulateOptions
) -> dict[str, str]:
    period = min(options.return_periods, key=lambda period: abs(period - SOLVENCY_PERIOD))
    table, currency, gross = job.loaded.table, job.loaded.currency, series["gross"]
    lines = {
        "Table": f"{counted(len(table.rows), 'row')}, {table.rate:,.4g} events a year; {job.years:,} years simulated",
        "Average annual loss": f"{rounded(figures.aal, currency)} exact, {rounded(gross.aal)} simulated",
    }
    for kind in _CURVES:
        theory, simulated = figures.curves[kind][period], gross.curves[kind]["loss"].get(period, math.nan)
        lines[f"1-in-{period:g} {kind.upper()}"] = f"{rounded(theory, currency)} exact, {rounded(simulated)} simulated"
    for name in ("ceded", "net") if job.layers else ():
        tail = series[name].curves["aep"]["loss"].get(period, math.nan)
        lines[name.capitalize()] = f"{rounded(series[name].aal, currency)} a year; 1-in-{period:g} AEP {rounded(tail)}"
    return lines


def _ord_tables(series: dict[str, Series], *, uncertain: bool) -> dict[str, pd.DataFrame]:
    ids, method = _summary_ids(list(series)), 2 if uncertain else 1  # ORD's codes: mean damage, or full uncertainty.
    points = [
        (ids[name], method, code, period, loss)
        for name, found in series.items()
        for (kind, column), code in _EP_TYPES.items()
        for period, loss in found.curves[kind][column][::-1].items()
    ]
    means = [(ids[name], method, found.aal, found.sd) for name, found in series.items()]
    return {
        "ept": pd.DataFrame(points, columns=["SummaryId", "EPCalc", "EPType", "ReturnPeriod", "Loss"]),
        "alt": pd.DataFrame(means, columns=["SummaryId", "SampleType", "MeanLoss", "SDLoss"]),
        "summary_info": pd.DataFrame({"SummaryId": list(ids.values()), "series": list(ids)}),
    }


def _summary_ids(names: list[str]) -> dict[str, int]:
    """A portfolio that is named by a number keeps it. The rest take the free numbers, the gross total first."""
    plain = {name: name.removeprefix("portfolio_") for name in names}
    own = {name: int(text) for name, text in plain.items() if text.isdecimal() and text[0] != "0" and len(text) < 10}
    free = (number for number in itertools.count(1) if number not in own.values())
    return {name: own.get(name) or next(free) for name in names}


def _curve_table(series: dict[str, Series], exacts: dict[str, ExactFigures]) -> pd.DataFrame:
    curves = {}
    for (name, found), kind in itertools.product(series.items(), _CURVES):
        parts = [found.curves[kind]]
        if name in exacts:
            parts.append(exacts[name].curves[[kind, f"{kind}_tvar"]].set_axis(["exact", "exact_tvar"], axis=1))
        curves[name, kind] = pd.concat(parts, axis=1).sort_index()
    return pd.concat(curves, names=["series", "curve", "return_period"])


def _chart(kind: str, series: dict[str, Series], figures: ExactFigures, currency: str | None) -> Chart:
    marks: list[Band | Line | Dots] = []
    for colour, name in zip(COLOURS, [name for name in ("gross", "net") if name in series], strict=False):
        curve = series[name].drawn[kind]
        marks.append(Band(curve.index, curve["loss_low"], curve["loss_high"], colour=colour))
        marks.append(Line(curve.index, curve["loss"], f"{name.capitalize()}, simulated, with 95% interval", colour))
    marks.append(Dots(figures.curves.index, figures.curves[kind], "Gross, exact", INK, 25, crosses=True))
    return Chart(_CURVES[kind], "Return period in years", f"Loss {currency or ''}", marks, log_x=True)
