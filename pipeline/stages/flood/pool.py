"""`flood pool`: losses by scenario and location in; each location's coverage and premium out."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Notes, counted, listed, progress
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen, loose_key, undefused, usual_columns
from perilmap.models.base import numbers, texts
from perilmap.models.flood import (
    HISTORIES,
    Horizon,
    Pool,
    Scenarios,
    carried_forward,
    check_horizon,
    figures_of,
    insurers_of,
    ledger,
    one_for_each,
    optimise,
    over_years,
    trade_off,
)
from perilmap.pipeline.inputs import (
    Scales,
    SideTable,
    about,
    doubt_spellings,
    flag_subtotals,
    flag_totals,
    one_currency,
    open_table,
    side_table,
)
from perilmap.pipeline.results import (
    COLOURS,
    FIFTHS,
    INK,
    Band,
    Chart,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Result,
    Rule,
    Steps,
    a_year,
    ratio_classes,
    rounded,
)

from .options import PoolOptions
from .zones import ZONE_NAMES

_ASSUMES = ("Premiums build up until a scenario's flood arrives, and earn no interest. The pool meets that one flood.",)
_OVER_YEARS = ("Over several years, each flood is a fresh draw of the scenarios, and no refund or credit is paid.",)
_ALPHA, _BETA = 20.0, 0.05
_DEFAULTS = {"probability": "all scenarios are equally likely", "arrival": "every flood comes in year 1"}
_SHARES = {
    "mean_coverage": "Coverage",
    "insolvency_probability": "Insolvency",
    "mean_overpayment_probability": "Overpayment",
}


@dataclass(frozen=True)
class Problem:
    """`books` is the ledger of the table's own coverage and premiums, if it has them."""

    scenarios: Scenarios
    books: pd.DataFrame | None
    alpha: float | None
    beta: float | Floats
    insurers: pd.DataFrame | None
    currency: str | None


def read_problem(options: PoolOptions, notes: Notes) -> Problem:
    scales: Scales = {}
    with about("INPUT", options.input):
        table, currency, by_year = _read_table(options, scales, notes)
        scenarios, books = Scenarios(table), ledger(table) if {"coverage", "premium"} & set(table) else None
        books = carried_forward(books) if books is not None and by_year else books
        beta: float | Floats | None = options.beta
        if beta is None and "beta" in table:
            beta = one_for_each(table, numbers(table, "beta", 0), scenarios._location, "beta", "location")
    check_horizon(scenarios, options.years or 0)
    alpha = _ALPHA if options.alpha is None and options.target_insolvency is None else options.alpha
    if beta is None or alpha != options.alpha:
        notes.remark(
            f"The weights are yours to choose. Those not given default to --alpha {_ALPHA:g} and --beta {_BETA:g}."
        )
    if absent := scenarios.loss.size - len(table):
        notes.remark(f"No row, and so no loss: {counted(absent, 'pair')} of scenario and location.")
    insurers = _read_insurers(options, currency, scales, notes)
    return Problem(scenarios, books, alpha, _BETA if beta is None else beta, insurers, currency)


def _read_table(options: PoolOptions, scales: Scales, notes: Notes) -> tuple[pd.DataFrame, str | None, bool]:
    """With its currency, and whether its scenarios are years that follow one another."""
    side, columns = SideTable(open_table(options, notes)), {}
    for name, fallback in (("scenario", "year"), ("location", "zone")):
        spellings = name, f"{name}_id" if side.column(name, f"{name}_id") else fallback
        side.text(*spellings, required=True)
        columns[name] = side.column(*spellings) or ""
    loss = side.table.require("loss", ("loss", "losses", "damage"), options.loss, "--loss")
    side.frame["loss"] = side.values(loss, "amount")
    side.number("probability", "prob", kind="fraction")
    side.number("arrival", "tau", "arrival_year", kind="amount")
    side.number("coverage", kind="fraction")
    premium = side.number("premium", kind="amount")
    side.number("beta", kind="amount")
    _doubt_table(side, notes)
    screen, losses, frame = Screen(side.table), side.frame["loss"].to_numpy(), side.frame
    flag_totals(screen, losses, names=columns["location"])
    flag_subtotals(screen, losses, columns["location"], pd.factorize(frame["scenario"], use_na_sentinel=False)[0])
    side.refuse(screen)
    by_year = bool(usual_columns([columns["scenario"]], ["year"])) and not {*_DEFAULTS} & {*frame}
    by_year = by_year and bool(pd.to_numeric(frame["scenario"].drop_duplicates(), errors="coerce").notna().all())
    return frame, one_currency(screen, [loss, *filter(None, [premium])], options.currency, scales), by_year


def _doubt_table(side: SideTable, notes: Notes) -> None:
    """Equal probabilities are a default that a misnamed column, or years left out, must not fall into."""
    name, frame = side.table.name, side.frame
    if absent := [column for column in _DEFAULTS if column not in frame]:
        text = f"{name} has no {' or '.join(absent)} column, so {' and '.join(map(_DEFAULTS.__getitem__, absent))}."
        if odd := [column for column in side.unused if not usual_columns([column], ["currency"])]:
            notes.warn(f"{text} Not used: {listed(odd)}. Rename any that should be.")
        else:
            notes.remark(text)
    years = pd.to_numeric(frame["scenario"].drop_duplicates().map(loose_key).replace("", "0"), errors="coerce")
    if "probability" in absent and years.notna().all() and (gaps := years.max() - years.min() + 1 - len(years)) >= 1:
        notes.warn(
            f"{name}: the scenarios run from {years.min():g} to {years.max():g}, with {gaps:,.0f} missing. If those had"
            " no loss, add a row of 0 for each, or the annual loss is too high."
        )
    for column in ("scenario", "location"):
        doubt_spellings(frame[column].unique(), f"{name}: the {column}s", notes)


def _read_insurers(options: PoolOptions, currency: str | None, scales: Scales, notes: Notes) -> pd.DataFrame | None:
    if options.insurers is None:
        return None
    with side_table(options.insurers, "--insurers", options, notes) as side:
        side.text("insurer", "name", required=True)
        if reserve := side.number("reserve", "reserves", kind="amount"):
            flag_totals(screen := Screen(side.table), side.frame["reserve"].to_numpy())
            side.refuse(screen)
            one_currency(screen, [reserve], currency, scales)
        side.number("cost", "costs", kind="fraction")
        side.refuse_unused(["insurer", "reserve", "cost", "note"])
        insurers_of(side.frame)
        return side.frame


def read_locations(problem: Problem, options: PoolOptions, notes: Notes) -> Places | None:
    """In the order of the scenarios' locations."""
    if options.locations is None:
        notes.remark("There is no map without --locations.")
        return None
    with side_table(
        options.locations, "--locations", options, notes, options.locations_layer, prefer=("zones",)
    ) as side:
        usual = ZONE_NAMES[:1] if "location" in side.table.columns else ZONE_NAMES
        column, places = side.table.require("location", usual, options.locations_id, "--locations-id"), side.places()
        names = pd.Index(texts(pd.DataFrame({"name": undefused(side.table.text(column)).to_numpy()}), "name"))
        if names.has_duplicates:
            raise InputError(f"the location {listed(names[names.duplicated()], 3)} is repeated. Merge its shapes.")
        if len(missing := problem.scenarios.locations.difference(names)):
            raise InputError(
                f"it has no shape for {listed(missing, 5)}. Add them; leading zeros and thousands marks count."
            )
    return places.take(names.get_indexer(problem.scenarios.locations))


def flood_pool(
    problem: Annotated[Problem, read_problem],
    places: Annotated[Places | None, read_locations],
    options: PoolOptions,
    notes: Notes,
) -> Result:
    progress("Solving the pool")
    scenarios, currency = problem.scenarios, problem.currency
    settings = options.model_dump(
        include={"target_insolvency", "target_overpayment", "overpayment_of", "min_coverage", "gap"}
    )
    pool = optimise(scenarios, alpha=problem.alpha, beta=problem.beta, insurers=problem.insurers, **settings)
    curve = trade_off(pool, options.trade_off or (max(pool.alpha, 1) * 2.0 ** np.arange(-3, 4)).tolist())
    best, insurers = pool.programme, None if problem.insurers is None else pool.programme.insurers
    if pool.trivial:
        notes.warn(pool.trivial)
    if pool.gap > max(options.gap, 1e-6):
        notes.warn(f"The solver stopped short: the objective may be {pool.gap:.2g} of itself above the best.")
    located = best.locations.assign(premium_at_annual_loss=pool.at_annual_loss.locations["premium"])
    rivals = {"optimal": best, "at_annual_loss": pool.at_annual_loss, "full_at_annual_loss": pool.full_at_annual_loss}
    comparison = pd.DataFrame.from_dict({name: figures_of(one) for name, one in rivals.items()}, orient="index")
    summary = {
        **figures_of(best),
        "lower_bound": pool.lower_bound,
        "gap": pool.gap,
        "alpha": pool.alpha,
        "beta": "by location" if np.ndim(problem.beta) else problem.beta,
        "trivial": bool(pool.trivial),
        "currency": currency,
        "locations": len(scenarios.locations),
        "scenarios": len(scenarios.names),
        "annual_loss": scenarios.annual_loss.sum(),
        **comparison[1:].to_dict("index"),
        "insurers": insurers,
        "ledger": None if problem.books is None else _ledger_summary(problem.books),
    }
    headlines, horizon = _headlines(pool, summary, currency), None
    if options.target_overpayment is not None:
        likeliest = summary["highest_overpayment_probability"]
        headlines["Overpayment"] = (
            f"{best.overpayment_probability:.2%} anywhere, and {likeliest:.2%} at most in one place"
        )
    if options.years:
        horizon = over_years(scenarios, insurers_of(problem.insurers), best, options.years, options.seed)
        last = horizon.reserves.iloc[-1]
        summary["horizon"] = {"years": options.years, "histories": HISTORIES, **last}
        headlines[f"Over {counted(options.years, 'year')}"] = (
            f"insolvent at some time in {last['insolvency_probability']:.1%}; a mean reserve of"
            f" {rounded(last['mean'], currency)}"
        )
    layer = None if places is None else _layer(places, located, currency)
    return Result(
        summary,
        headlines,
        layers={"premiums": layer},
        tables={
            "locations": located,
            "scenario_results": best.scenarios,
            "trade_off": curve,
            "ledger": problem.books,
            "comparison": comparison.rename_axis("programme"),
            "insurers": insurers,
            "reserves_by_year": horizon.reserves if horizon else None,
            "wealth": horizon.wealth if horizon else None,
        },
        pictures={
            "map": Picture(Map("Premium", [layer]), Map("Coverage", [layer.by("coverage")])) if layer else None,
            "trade_off": _trade_off_picture(pool, curve, currency),
            "reserves_by_year": _horizon_picture(horizon, currency) if horizon else None,
        },
        assumptions=_ASSUMES + _OVER_YEARS * bool(horizon),
        main="locations",
        key_figures={"The pool's premiums, a year": "total_premium", "The pool's average annual loss": "annual_loss"},
    )


def _layer(places: Places, located: pd.DataFrame, currency: str | None) -> Layer:
    premium = Look("premium", ratio_classes(located["premium"].to_numpy()), unit=a_year(currency))
    coverage = Look("coverage", FIFTHS, label="share of a loss that is paid")
    return Layer(places, located, premium, coverage, Look("overpayment_probability", FIFTHS))


def _ledger_summary(books: pd.DataFrame) -> dict[str, Any]:
    each = books.groupby(texts(books, "scenario"), sort=False).agg(
        {"reserve": "first", "probability": "first", "insolvent": "any", "overpaid": "any"}
    )
    events = {"e1": each["insolvent"], "e2": each["overpaid"]}
    events |= {"e1_or_e2": events["e1"] | events["e2"], "e1_and_e2": events["e1"] & events["e2"]}
    found = {
        name: {"scenarios": list(each.index[rows]), "probability": min(each["probability"][rows].sum(), 1)}
        for name, rows in events.items()
    }
    if "carried_reserve" not in books:
        return {"reserves": each["reserve"], **found}
    carried = books.groupby(texts(books, "scenario"), sort=False)["carried_reserve"].first()
    return {"reserves": each["reserve"], "carried_reserves": carried, **found}


def _headlines(pool: Pool, summary: dict[str, Any], currency: str | None) -> dict[str, str]:
    best, loss = pool.programme, rounded(summary["annual_loss"], currency)
    rival, objective = pool.at_annual_loss.insolvency_probability, rounded(best.objective, currency)
    return {
        "Coverage": f"{summary['mean_coverage']:.1%} of an average annual loss of {loss}",
        "Premiums": f"{rounded(summary['total_premium'], currency)} a year",
        "Insolvency": f"{best.insolvency_probability:.2%}; {rival:.2%} with premiums at the annual loss",
        "Objective": f"{objective} at alpha {pool.alpha:.4g}, with a proven gap of {pool.gap:.1g}",
    }


def _trade_off_picture(pool: Pool, curve: pd.DataFrame, currency: str | None) -> Picture:
    chosen, log_x = Rule(x=pool.alpha), bool(curve.index.min() > 0)
    shares = [
        Line(curve.index, 100 * curve[name], text, colour, dotted=True)
        for colour, (name, text) in zip(COLOURS, _SHARES.items(), strict=False)
    ]
    premiums = Line(curve.index, curve["total_premium"], "All premiums", dotted=True)
    loss = Rule(y=pool.programme.locations["annual_loss"].sum(), label="Average annual loss", colour=INK, dashed=True)
    reserves: list[Steps | Rule] = [Rule(y=0, colour=INK)]
    programmes = {"Optimal": pool.programme, "At the annual loss": pool.at_annual_loss}
    for colour, (text, programme) in zip(COLOURS, programmes.items(), strict=False):
        ranked = programme.scenarios.sort_values("reserve")
        reserves.append(Steps(100 * np.append(0, ranked["probability"].cumsum()), ranked["reserve"], text, colour))
    return Picture(
        Chart("The trade-off", "Alpha", "%", [*shares, chosen], log_x=log_x),
        Chart("Premiums", "Alpha", f"{currency or 'Amount'} a year", [premiums, loss, chosen], log_x=log_x),
        Chart("The reserve after the first flood", "% of scenarios below", currency or "", reserves),
    )


def _horizon_picture(horizon: Horizon, currency: str | None) -> Picture:
    table, years = horizon.reserves, horizon.reserves.index
    middle = [Line(years, table["mean"], "Mean"), Line(years, table["p50"], "Median", COLOURS[1])]
    band, failed = Band(years, table["p5"], table["p95"], "90% of histories"), 100 * table["insolvency_probability"]
    return Picture(
        Chart("The reserve at each year's end", "Year", currency or "", [band, *middle, Rule(y=0, colour=INK)]),
        Chart("Insolvent at some time by then", "Year", "% of histories", [Line(years, failed)], y_range=(0, None)),
    )
