"""`portfolio losses`: a book and its damage in; ground-up, insured and net losses, and a briefing, out."""

from contextlib import ExitStack
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, Notes, counted
from perilmap.geo.tables import Screen
from perilmap.models.terms import BASES, Book
from perilmap.pipeline.inputs import (
    Footprint,
    Portfolio,
    doubt_capping,
    open_table,
    portfolio_of,
    read_book,
    sums_with_contents,
)
from perilmap.pipeline.results import Result, Spool, rounded

from .briefing import Briefing
from .damage import Damage, Vulnerability, read_curves, read_events
from .ledger import Grouping, Ledger, labelled, read_groupings, read_ids
from .options import PortfolioLossOptions

_ASSUMES = "Each event is one occurrence by itself. Losses above the location are shared back in proportion."


def read_risks(options: PortfolioLossOptions, notes: Notes) -> Portfolio:
    def amounts(screen: Screen) -> tuple[Floats, list[str]]:
        return sums_with_contents(screen, options, options.contents)

    return portfolio_of(open_table(options, notes), options, amounts, buildings=False, located=bool(options.footprints))


def read_terms(portfolio: Portfolio, footprints: list[Footprint], options: PortfolioLossOptions, notes: Notes) -> Book:
    shaken = bool(footprints) and all(one.event is not None for one in footprints)
    return read_book(portfolio, options, notes, peril="QEQ" if shaken else None, contents=options.contents)


def portfolio_losses(
    vulnerability: Annotated[Vulnerability | None, read_curves],
    footprints: Annotated[list[Footprint], read_events],
    portfolio: Annotated[Portfolio, read_risks],
    book: Annotated[Book, read_terms],
    damage: Annotated[Damage, Damage],
    ids: Annotated[pa.Table, read_ids],
    groupings: Annotated[dict[str, Grouping], read_groupings],
    options: PortfolioLossOptions,
    notes: Notes,
    assumed: Notes,
    spool: Spool,
) -> Result:
    ledger, currency = Ledger(book, damage, options), portfolio.currency
    files = {
        name: f"{name}.{options.format if name in ('losses', 'accounts') else 'csv'}" for name in ["losses", *groupings]
    }
    with ExitStack() as stack:
        tables = {name: stack.enter_context(spool.table(file)) for name, file in files.items()}
        ledger.fill(ids, tables, groupings, currency)
    _report_untouched(ledger.events, footprints, currency, notes)
    doubt_capping(book, notes)
    _report_draws(ledger.events, options, assumed)
    worst, bands = ledger.worst, ledger.bands
    hit = labelled(ids, worst.risk, worst.event, worst.losses.T) | {"risk_value": ledger.value[worst.risk]}
    rows = pa.table(hit | ({"intensity": worst.intensity} if footprints else {}))
    largest = rows.take(np.lexsort((-worst.losses[:, 0], -worst.losses[:, 1]))[: options.top])
    briefing = Briefing(portfolio, damage, ledger, rows)
    summary: dict[str, Any] = {
        "risks": len(ledger.value),
        "total_value": ledger.value.sum(),
        "currency": currency,
        "peril": book.peril,
        "costliest_event": ledger.worst_event,
        "bases": ledger.events.iloc[ledger.worst_event][list(BASES)],
        "events": ledger.events.drop(columns="currency", errors="ignore").to_dict("records"),
        "shakemap": footprints[ledger.worst_event].event if footprints else None,
        "not_covered": {"risks": (~book.covered).sum(), "value": ledger.value[~book.covered].sum()},
    }
    return Result(
        summary | portfolio.left_out,
        briefing.headlines(largest, ids.column_names),
        layers=briefing.layers,
        grids={"footprint": briefing.raster},
        tables={
            "largest": largest,
            "bands": bands,
            "treaties": ledger.treaties,
            "events": ledger.events,
            **{file: tables[name] for name, file in files.items()},
            "rejected": portfolio.rejected,
        },
        pictures=briefing.pictures(),
        assumptions=[_ASSUMES, *assumed.remarks],
        main="losses",
        key_figures={
            "Net loss in the event": "bases/net",
            "Insured loss in the event": "bases/insured",
            "Ground-up loss in the event": "bases/ground_up",
        },
    )


def _report_untouched(events: pd.DataFrame, footprints: list[Footprint], currency: str | None, notes: Notes) -> None:
    """Outside a polygon nothing happened. Outside a grid, or on its nodata, nothing is known."""
    if not footprints:
        return
    gridded = events[[one.grid is not None for one in footprints]]
    for state, where in (("outside", "Outside"), ("nodata", "On the nodata of")):
        if (counts := gridded[f"{state}_risks"]).any():
            row = gridded.loc[gridded.loc[counts > 0, f"{state}_value"].idxmax()]
            others = " Other events have some too: see events.csv." * int((counts > 0).sum() > 1)
            notes.warn(
                f"{where} the footprint of {row['name']}, and so given no loss:"
                f" {counted(row[f'{state}_risks'], 'risk')} worth {rounded(row[f'{state}_value'], currency)}.{others}"
            )
    if not events["risks_hit"].any():
        notes.warn("No event damages any risk. Check the CRS of both files, and the units of the curves.")


def _report_draws(events: pd.DataFrame, options: PortfolioLossOptions, assumed: Notes) -> None:
    if "samples" not in events:
        if options.curves:
            assumed.remark("The curves have no 'sd', so damage is exact, which understates losses above a deductible.")
        return
    assumed.remark(
        f"Damage is drawn from Betas, with a correlation of {options.correlation:g} between risks (--correlation)."
        " Losses are means of the draws, and ranges hold the middle 90% of them. The footprint is taken as exact."
    )
    drawn, exact = events[BASES[0]], events["expected_ground_up"]
    if (off := (drawn - exact).abs() > 0.05 * exact).any():
        assumed.warn(
            f"In {counted(int(off.sum()), 'event')} the draws' mean is over 5% off the curves'. Raise --samples."
        )
