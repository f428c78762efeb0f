"""The stage `elt simulate`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ...geo._notes import Notes
from .._input_options import Count, ReturnPeriods
from .._stage import Stage, Work
from ._elt.options import EltOptions


class EltSimulateOptions(EltOptions):
    years: Count | None = Field(None, ge=1, le=100_000_000)
    """How many years to simulate. Default: 100,000; with --occurrences it is their number of periods."""
    return_periods: ReturnPeriods = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
    """In years."""
    with_tables: tuple[Path, ...] = ()
    """More portfolios on the same events, one in each file, read with the same options."""
    occurrences: Path | None = None
    """A file of event_id and period_no (or year), whose years are used in place of the rates."""
    layers: tuple[str, ...] = ()
    """Reinsurance of all portfolios together: "occurrence retention=5e6 limit=1e7 reinstatements=1 share=0.8",
    "aggregate retention=2e7 limit=3e7"."""
    write_occurrences: bool = False
    """Also write every occurrence, with its year, event and losses."""
    format: Literal["csv", "parquet"] | None = None
    """The format of the year loss table. Default: CSV up to 1,000,000 years, and then Parquet."""


def elt_simulate(options: EltSimulateOptions, notes: Notes) -> Work:
    """Exceedance curves, exact and simulated, a year loss table, and reinsurance layers.

    INPUT is an event loss table: RMS-style, an ORD MELT, or any table of rates and losses.
    """
    from ._elt.resimulating import prepare

    return prepare(options, notes)


_ASSUMES = (
    "Events occur independently at their Poisson rates, unless --occurrences gives the years.",
    "A loss with an SD is the exposure times a Beta. Given the event, portfolios' losses are independent.",
)
STAGE = Stage("elt simulate", EltSimulateOptions, elt_simulate, _ASSUMES)
