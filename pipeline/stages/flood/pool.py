"""`flood pool`: from the scenario table to the programme, its ledger and the summary."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio

from perilmap.geo.base import InputError, Notes, counted, existing, gdal_path, listed, progress
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen, loose_key, undefused, usual_columns
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.base import numbers, texts
from perilmap.models.flood import Pool, Scenarios, figures_of, insurers_of, ledger, one_for_each, optimise, trade_off
from perilmap.pipeline.inputs import (
    Scales,
    SideTable,
    about,
    doubt_spellings,
    flag_totals,
    one_currency,
    open_table,
    side_table,
)
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import FIFTHS, a_year, as_arrow, plain, ratio_classes, rounded, write_table
from perilmap.pipeline.review import styles

from .buildings import NAMES
from .options import PoolOptions
from .pictures import draw_premiums, draw_trade_off

_ASSUMES = ("Premiums build up until a scenario's flood arrives, and earn no interest. The pool meets that one flood.",)

_ALPHA, _BETA = 20.0, 0.05
_DEFAULTS = {"probability": "all scenarios are equally likely", "arrival": "every flood comes in year 1"}


def prepare(options: PoolOptions, notes: Notes) -> Work:
    scales: Scales = {}
    with about("INPUT", options.input):
        table, currency = _read_table(options, scales, notes)
        scenarios, books = Scenarios(table), ledger(table) if {"coverage", "premium"} & set(table) else None
        beta = options.beta
        if beta is None and "beta" in table:
            beta = one_for_each(table, numbers(table, "beta", 0), scenarios._location, "beta", "location")  # type: ignore[assignment]
    alpha = _ALPHA if options.alpha is None and options.target_insolvency is None else options.alpha
    if beta is None or alpha != options.alpha:
        notes.remark(
            f"The weights are yours to choose. Those not given default to --alpha {_ALPHA:g} and --beta {_BETA:g}."
        )
    if absent := scenarios.loss.size - len(table):
        notes.remark(f"No row, and so no loss: {counted(absent, 'pair')} of scenario and location.")
    insurers, places = _read_insurers(options, currency, scales, notes), _read_locations(scenarios, options, notes)

    def work(folder: Path) -> Outcome:
        progress("Solving the pool")
        settings = options.model_dump(include={"target_insolvency", "min_coverage", "gap"})
        pool = optimise(scenarios, alpha=alpha, beta=_BETA if beta is None else beta, insurers=insurers, **settings)
        curve, best = (
            trade_off(pool, options.trade_off or (max(pool.alpha, 1) * 2.0 ** np.arange(-3, 4)).tolist()),
            pool.programme,
        )
        if pool.trivial:
            notes.warn(pool.trivial)
        if pool.gap > max(options.gap, 1e-6):
            notes.warn(f"The solver stopped short: the objective may be {pool.gap:.2g} of itself above the best.")
        located = best.locations.assign(premium_at_annual_loss=pool.at_annual_loss.locations["premium"])
        rivals = {
            "optimal": best,
            "at_annual_loss": pool.at_annual_loss,
            "full_at_annual_loss": pool.full_at_annual_loss,
        }
        comparison = pd.DataFrame.from_dict({name: figures_of(one) for name, one in rivals.items()}, orient="index")
        tables = {"locations": located, "scenario_results": best.scenarios, "trade_off": curve, "ledger": books}
        tables |= {
            "comparison": comparison.rename_axis("programme"),
            "insurers": None if insurers is None else best.insurers,
        }
        for name, frame in tables.items():
            write_table(folder / f"{name}.csv", frame)
        draw_trade_off(folder / "trade_off.png", pool, curve, currency)
        if places is not None:
            write_layers(folder / "layers.gpkg", [_layer(places, located, currency)], notes)
            draw_premiums(folder / "map.png", places, located, currency)
        summary = {
            **figures_of(best),
            "lower_bound": pool.lower_bound,
            "gap": pool.gap,
            "alpha": pool.alpha,
            "beta": "by location" if np.ndim(beta) else _BETA if beta is None else beta,  # type: ignore[arg-type]
            "trivial": bool(pool.trivial),
            "currency": currency,
            "locations": len(scenarios.locations),
            "scenarios": len(scenarios.names),
            "annual_loss": scenarios.annual_loss.sum(),
            **comparison[1:].to_dict("index"),
            "insurers": None if insurers is None else best.insurers,
            "ledger": None if books is None else _ledger_summary(books),
        }
        return Outcome(plain(summary), _headlines(pool, summary, currency))

    return work


def _read_table(options: PoolOptions, scales: Scales, notes: Notes) -> tuple[pd.DataFrame, str | None]:
    side = SideTable(open_table(options, notes))
    for name, fallback in (("scenario", "year"), ("location", "zone")):
        side.text(name, f"{name}_id" if side.column(name, f"{name}_id") else fallback, required=True)
    loss = side.table.require("loss", ("loss", "losses", "damage"), options.loss, "--loss")
    side.frame["loss"] = side.values(loss, "amount")
    side.number("probability", "prob", kind="fraction")
    side.number("arrival", "tau", "arrival_year", kind="amount")
    side.number("coverage", kind="fraction")
    premium = side.number("premium", kind="amount")
    side.number("beta", kind="amount")
    _doubt_table(side, notes)
    flag_totals(screen := Screen(side.table), side.frame["loss"].to_numpy())
    side.refuse(screen)
    return side.frame, one_currency(screen, [loss, *filter(None, [premium])], options.currency, scales)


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


def _read_locations(scenarios: Scenarios, options: PoolOptions, notes: Notes) -> Places | None:
    """In the order of the scenarios' locations."""
    if options.locations is None:
        notes.remark("There is no map without --locations.")
        return None
    layer = options.locations_layer
    if layer is None and options.locations.suffix.lower() == ".gpkg":
        with gdal_path(existing(options.locations)) as path, suppress(pyogrio.errors.DataSourceError):
            layer = "zones" if "zones" in pyogrio.list_layers(path)[:, 0] else None
    with side_table(options.locations, "--locations", options, notes, layer) as side:
        usual = NAMES[:1] if "location" in side.table.columns else NAMES
        column, places = side.table.require("location", usual, options.locations_id, "--locations-id"), side.places()
        names = pd.Index(texts(pd.DataFrame({"name": undefused(side.table.text(column)).to_numpy()}), "name"))
        if names.has_duplicates:
            raise InputError(f"the location {listed(names[names.duplicated()], 3)} is repeated. Merge its shapes.")
        if len(missing := scenarios.locations.difference(names)):
            raise InputError(
                f"it has no shape for {listed(missing, 5)}. Add them; leading zeros and thousands marks count."
            )
    return places.take(names.get_indexer(scenarios.locations))


def _layer(places: Places, located: pd.DataFrame, currency: str | None) -> Layer:
    shape = styles.shape_of(places)
    looks = {
        "premium": styles.classed("premium", ratio_classes(located["premium"].to_numpy()), shape, a_year(currency))
    }
    looks |= {name: styles.classed(name, FIFTHS, shape) for name in ("coverage", "overpayment_probability")}
    return Layer("premiums", places, as_arrow(located), looks["premium"], looks)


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
    return {"reserves": each["reserve"], **found}


def _headlines(pool: Pool, summary: dict[str, Any], currency: str | None) -> list[tuple[str, str]]:
    best, plain_premiums = pool.programme, pool.at_annual_loss
    return [
        (
            "Coverage",
            f"{summary['mean_coverage']:.1%} of an average annual loss of {rounded(summary['annual_loss'], currency)}",
        ),
        ("Premiums", f"{rounded(summary['total_premium'], currency)} a year"),
        (
            "Insolvency",
            f"{best.insolvency_probability:.2%}; {plain_premiums.insolvency_probability:.2%} with premiums at the"
            " annual loss",
        ),
        (
            "Objective",
            f"{rounded(best.objective, currency)} at alpha {pool.alpha:.4g}, with a proven gap of {pool.gap:.1g}",
        ),
    ]
