"""`elt combine`: the event loss tables of several perils in; one year loss table, and each peril's share, out."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

from perilmap.geo.base import InputError, Notes, listed, quoted
from perilmap.geo.tables import usual_columns
from perilmap.models.base import SOLVENCY_PERIOD, RankedYears, concatenated
from perilmap.models.elt import EventLossTable, Simulator, curve_of, independent, tail_parts
from perilmap.pipeline.inputs import open_table, output_of, parse_terms
from perilmap.pipeline.options import Source
from perilmap.pipeline.results import (
    COLOURS,
    GREY,
    INK,
    Bars,
    Chart,
    Line,
    Picture,
    Result,
    currency_column,
    rounded,
    table_name,
)

from .loss_table import read_elt
from .options import EltCombineOptions, EltOptions
from .simulate import _EXAMPLES, _KINDS, Series, _ord_tables

_ASSUMES = (
    "The perils are independent of one another, and each one's events occur at their Poisson rates.",
    "A peril's share of the tail is its part of the mean loss in the worst 1 in 200 years, after any layers.",
)
_TABLES = ("elt.csv", "event_loss_table.csv", "event_loss_table.parquet")
# The columns that can stand for each basis, from the best.
_COLUMNS = {"net": ("net", "insured", "claims"), "insured": ("insured", "claims"), "ground-up": ("ground_up",)}
_OWN_NAMES = re.compile(r"(?i)(max_)?(year|events|total|ceded|retained|currency|layer_\d+)|max_.*")
_MOST_OCCURRENCES = 20_000_000


@dataclass(frozen=True)
class Perils:
    """`columns` says where each one's losses came from."""

    tables: dict[str, EventLossTable]
    columns: dict[str, str]
    currency: str | None


def read_perils(options: EltCombineOptions, notes: Notes) -> Perils:
    sources = [output_of(one, prefer=_TABLES)[0] for one in (options.input, *options.with_tables)]
    paths = [one.resolve() for one in sources if isinstance(one, Path)]
    if len(set(paths)) < len(paths):
        raise InputError("One table is given twice, and would count twice. Name each once.")
    tables, columns, currency = {}, {}, options.currency
    for name, source in zip(_names(sources, options), sources, strict=True):
        reading = EltOptions.model_validate(options.model_dump(include={"encoding", "decimal"}) | {"input": source})
        present = open_table(reading, Notes()).columns
        column = next((match for one in _COLUMNS[options.basis] for match in usual_columns(present, [one])), None)
        if options.basis != "ground-up" and not usual_columns(
            present, _COLUMNS["net"][:1] if options.basis == "net" else _COLUMNS["insured"]
        ):
            used = f"its {quoted(column)} is" if column else "its losses, which may be ground-up, are"
            notes.warn(f"The table of {name} has no column {quoted(options.basis)}, so {used} taken as that (--basis).")
        quiet = Notes(notes.remarks, [])
        found = read_elt(reading.model_copy(update={"loss": column, "currency": currency}), quiet)
        for text in quiet.warnings:
            if options.basis != "ground-up" or "not the insured" not in text:
                notes.warn(text)
        if len(found.table.portfolios) > 1:
            raise InputError(f"The table of {name} has several portfolios, {listed(found.table.portfolios)}. Keep one.")
        tables[name], columns[name], currency = found.table, column or "loss", found.currency
    return Perils(tables, columns, currency)


def _names(sources: list[Source], options: EltCombineOptions) -> list[str]:
    names = list(options.names) or [
        one.absolute().parent.name if isinstance(one, Path) and one.name in _TABLES else one.name.split(".")[0]
        for one in sources
    ]
    if len({name.casefold() for name in names}) < len(names) or any(
        not one or _OWN_NAMES.fullmatch(one) for one in names
    ):
        raise InputError(f"The perils cannot be called {listed(names)}. Give each its own name with --names.")
    return names


def read_simulator(perils: Perils, options: EltCombineOptions) -> Simulator:
    table, layers = (
        independent(perils.tables),
        [parse_terms(text, _KINDS, "--layers", _EXAMPLES) for text in options.layers],
    )
    if options.ord and table.rate * options.years > _MOST_OCCURRENCES:
        raise InputError(
            f"--ord would list {table.rate * options.years:,.0f} occurrences; the limit is {_MOST_OCCURRENCES:,}. Lower"
            " --years."
        )
    return Simulator(table, options.years, layers)


def elt_combine(
    perils: Annotated[Perils, read_perils],
    simulator: Annotated[Simulator, read_simulator],
    options: EltCombineOptions,
    notes: Notes,
) -> Result:
    blocks, names, currency = (
        list(simulator.run([options.seed], keep=options.ord)),
        list(perils.tables),
        perils.currency,
    )
    years = _renamed(concatenated([block.annual for block in blocks]), names)
    layers = [f"layer_{i}" for i in range(1, len(options.layers) + 1)]
    series = {name: _series(years, name, options) for name in ["total", "retained", *names, *layers]}
    if beyond := [f"{period:g}" for period in options.return_periods if period > options.years]:
        notes.warn(f"{options.years:,} simulated years say nothing of {listed(beyond)} years. Raise --years.")
    parts = tail_parts(years[names].to_numpy(), years["retained"].to_numpy(), SOLVENCY_PERIOD)
    table = pd.DataFrame(
        {
            "column": perils.columns.values(),
            "exact_aal": [one.aal for one in perils.tables.values()],
            "aal": [series[name].aal for name in names],
            "alone_1_in_200": [series[name].solvency["value"] for name in names],
            "tail_loss": parts,
            "tail_share": parts / (parts.sum() or np.nan),
        },
        pd.Index(names, name="peril"),
    )
    summary = {
        **options.model_dump(include={"basis", "years", "seed"}),
        "currency": currency,
        "perils": table,
        "annual_1_in_200": _for_capital(series, options),
        "tvar_1_in_200": parts.sum(),
        **{name: series[name].summary() for name in ("total", "retained")},
        "layers": {
            name: {"terms": text, "aal": series[name].aal} for name, text in zip(layers, options.layers, strict=True)
        },
    }
    tables = {
        table_name("year_loss_table", len(years), 1_000_000): years.assign(**currency_column(currency, len(years)))
    }
    tables["perils"] = table
    if options.ord:
        occurrences = concatenated([block.occurrences or {} for block in blocks])
        tables |= _as_ord(perils, {name: series[name] for name in [*names, "total", "retained", *layers]}, occurrences)
    return Result(
        summary,
        _headlines(series, table, currency, options),
        tables=tables,
        pictures={"curves": _picture(series, table, currency, options)},
        assumptions=_ASSUMES,
        main="year_loss_table",
        key_figures={
            "All perils, net, 1-in-200 year": "annual_1_in_200/net/value",
            "All perils, gross, 1-in-200 year": "annual_1_in_200/gross/value",
            "All perils, average annual loss": "total/aal",
        },
    )


def _renamed(columns: dict[str, Any], names: list[str]) -> pd.DataFrame:
    """The tables may be net already, so their sum is called the total, and what the layers leave is retained."""
    table = pd.DataFrame({name: columns[name] for name in ("year", "events")})
    ours = {name: f"portfolio_{name}" if len(names) > 1 else "gross" for name in names} | {"total": "gross"}
    ours |= {name: name for name in columns if name.startswith("layer_") or name == "ceded"}
    for name, theirs in (ours | {"retained": "net" if "net" in columns else "gross"}).items():
        table[name], table[f"max_{name}"] = columns[theirs], columns[f"max_{theirs}"]
    return table


def _series(years: pd.DataFrame, name: str, options: EltCombineOptions) -> Series:
    ranked = {
        kind: RankedYears(years[start + name].to_numpy(), len(years)) for kind, start in (("oep", "max_"), ("aep", ""))
    }
    curves = {kind: curve_of(one, options.return_periods) for kind, one in ranked.items()}
    drawn = {"aep": curve_of(ranked["aep"], np.geomspace(1.5, max(len(years) / 20, 2), 50).tolist())}
    return Series(len(years), *ranked["aep"].mean_and_sd(), ranked["aep"].solvency(), curves, drawn, {})


def _for_capital(series: dict[str, Series], options: EltCombineOptions) -> dict[str, dict[str, float]]:
    """Under the names by which `capital combine` takes them."""
    gross = {"gross": series["total"].solvency} if options.basis != "net" else {}
    return gross | ({"net": series["retained"].solvency} if options.layers or not gross else {})


def _as_ord(perils: Perils, series: dict[str, Series], occurrences: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Open Results Data. The perils come first in `series`, and events are numbered through them from 1."""
    rows, years = independent(perils.tables).rows, series["total"].years
    uncertain = bool(rows["sd"].any())
    tables = _ord_tables(series, uncertain=uncertain)
    ids, kind = tables["summary_info"].set_index("series")["SummaryId"], 2 if uncertain else 1
    summary = ids[rows["portfolio"].astype(str)].to_numpy()
    melt = {"EventId": rows["event_id"], "SummaryId": summary, "SampleType": kind, "EventRate": rows["rate"]}
    melt |= {"MeanLoss": rows["mean"], "SDLoss": rows["sd"], "MaxLoss": rows["exposure"].fillna(rows["mean"])}
    event = occurrences["event_id"].astype(np.int64)
    plt = {"Period": occurrences["year"], "PeriodWeight": 1 / years, "EventId": event, "Year": occurrences["year"]}
    plt |= {"SummaryId": summary[event - 1], "SampleId": 1 if uncertain else -1, "Loss": occurrences["gross"]}
    theirs = np.concatenate([one.rows["event_id"].astype(str) for one in perils.tables.values()])
    events = {"EventId": rows["event_id"], "peril": rows["portfolio"].astype(str), "event_id": theirs}
    more = {"melt": melt, table_name("splt", len(event), 1_000_000): plt, "event_info": events}
    return tables | {name: pd.DataFrame(columns) for name, columns in more.items()}


def _headlines(
    series: dict[str, Series], table: pd.DataFrame, currency: str | None, options: EltCombineOptions
) -> dict[str, str]:
    def figure(name: str) -> str:
        value, low, high = series[name].solvency.values()
        return rounded(value, currency) + (f" (95% interval {rounded(low)} to {rounded(high)})" if high >= 0 else "")

    lines = {f"Average annual loss, {options.basis}": rounded(series["total"].aal, currency)}
    lines[f"1-in-200 year, {options.basis}"] = figure("total")
    if options.layers:
        lines["1-in-200 year, after the layers"] = figure("retained")
    for name, row in table.iterrows():
        share = f"{row['tail_share']:.0%} of the tail; " if row["tail_share"] >= 0 else ""
        lines[f"  {name}"] = f"{share}{rounded(row['alone_1_in_200'], currency)} by itself"
    return lines


def _picture(
    series: dict[str, Series], table: pd.DataFrame, currency: str | None, options: EltCombineOptions
) -> Picture:
    looks = [(name, name, COLOURS[i % len(COLOURS)], 1.2) for i, name in enumerate(table.index)]
    looks += [("total", "All perils", GREY if options.layers else INK, 2.0)]
    looks += [("retained", "After the layers", INK, 2.0)] * bool(options.layers)
    lines = [Line((curve := series[look[0]].drawn["aep"]).index, curve["loss"], *look[1:]) for look in looks]
    title, shares = f"A year's {options.basis} loss", [Bars(100 * table["tail_share"].fillna(0))]
    return Picture(
        Chart(title, "Return period in years", f"Loss {currency or ''}", lines, log_x=True),
        Chart("Share of the worst 1 in 200 years", "%", "", shares, y_names=list(table.index)),
    )
