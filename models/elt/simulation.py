"""Year loss tables: one Poisson process for the whole table, and then which event."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, each, progress, spans
from perilmap.models.base import (
    Z_95,
    RankedYears,
    checked_periods,
    concatenated,
    numbers,
    require_columns,
    whole,
    within,
)

from .draws import Losses, alias_table, draw_events, draw_losses, losses_of, tally_years
from .exact_curves import RETURN_PERIODS
from .layers import Layer, terms_of
from .streams import stream_of
from .table import EventLossTable

MOST_YEARS, MOST_OCCURRENCES, MOST_LAYERS = 100_000_000, 2e10, 50
_OCCURRENCES_IN_BLOCK, _CELLS_AT_ONCE, _HIGHEST_RATE = 1 << 16, 1 << 22, 1e5


class Years(NamedTuple):
    """The columns of some years of the year loss table, and those of their occurrences if they were asked for."""

    annual: dict[str, Any]
    occurrences: dict[str, Any] | None


class Plan(NamedTuple):
    """All that a block of years needs. The first `own` of the `series` are not portfolios."""

    years: int
    block_years: int
    rate: float
    alias: tuple[Floats, Ints]
    losses: Losses
    portfolios: int
    listed: tuple[Ints, Ints] | None
    terms: Floats
    series: list[str]
    own: int

    @property
    def blocks(self) -> range:
        return range(math.ceil(self.years / self.block_years))


class Simulator:
    """`series` names the losses that each year has a total and a maximum of."""

    def __init__(
        self, table: EventLossTable, years: int, layers: Sequence[Layer] = (), occurrences: pd.DataFrame | None = None
    ) -> None:
        years = whole("`years`", years, 1, MOST_YEARS)
        within("The number of layers", len(layers), 0, MOST_LAYERS)
        self._table, self._years, self._terms = table, years, terms_of(layers)
        self._listed = None if occurrences is None else _listed(table, occurrences, years)
        self._rate = table.rate if self._listed is None else len(self._listed[0]) / years
        if self._rate * years > MOST_OCCURRENCES or self._rate > _HIGHEST_RATE:
            raise InputError(
                f"{years:,} years at {self._rate:,.6g} events a year are {self._rate * years:,.0f} occurrences; the"
                " limits"
                f" are {_HIGHEST_RATE:,.0f} a year and {MOST_OCCURRENCES:,.0f} in all. Check the rates, or lower"
                " `years`."
            )
        self._own = ["gross", *["ceded", "net"] * bool(layers), *(f"layer_{i + 1}" for i in range(len(layers)))]
        several = len(table.portfolios) > 1
        self.series = [*self._own, *(f"portfolio_{name}" for name in table.portfolios if several)]
        self._block_years = int(
            np.clip(_OCCURRENCES_IN_BLOCK / max(self._rate, 1e-9) / len(table.portfolios), 1, 1 << 16)
        )

    def plan(self) -> Plan:
        table = self._table
        drawn = (self._rate, alias_table(table._rates), losses_of(table), len(table.portfolios), self._listed)
        return Plan(self._years, self._block_years, *drawn, self._terms, self.series, len(self._own))

    def run(self, seed: Sequence[int], *, keep: bool = False) -> Iterator[Years]:
        """In order. Each block of years has its own stream, so the workers make no difference."""
        plan, size = self.plan(), self._block_years
        wave = int(np.clip(_CELLS_AT_ONCE / size / len(self.series) / 2, 2, 16 if keep else 256))
        results = each(partial(draw_years, plan, seed, keep), plan.blocks, ahead=wave, together=min(wave, 64))
        for start, stop in spans(len(plan.blocks), wave):
            found = list(islice(results, stop - start))
            progress("Simulating years" * (len(plan.blocks) > wave), min(stop * size, self._years), self._years)
            occurrences = concatenated([one.occurrences or {} for one in found])
            if keep:
                occurrences["event_id"] = self._table._ids[occurrences["event_id"]]
            yield Years(concatenated([one.annual for one in found]), occurrences or None)


def draw_years(plan: Plan, seed: Sequence[int], keep: bool, number: int) -> Years:
    """One block. An occurrence's `event_id` is still its event's position in the table."""
    first = number * plan.block_years
    count = min(plan.block_years, plan.years - first)
    # Three streams, so that a block that is cut short starts as the whole one does.
    when = np.random.Generator(np.random.SFC64([*seed, number, 0]))
    which, cost = stream_of([*seed, number, 1]), stream_of([*seed, number, 2])
    if plan.listed is None:
        counts = when.poisson(plan.rate, count)
        events = draw_events(which, int(counts.sum()), *plan.alias)
    else:
        start, stop = np.searchsorted(plan.listed[0], [first, first + count])
        counts, events = np.bincount(plan.listed[0][start:stop] - first, minlength=count), plan.listed[1][start:stop]
    losses = draw_losses(cost, events, plan.losses, plan.portfolios)
    own, totals = np.empty((len(events), plan.own)), np.zeros((len(plan.series), 2, count))
    tally_years(counts, losses, plan.terms, own, totals)
    annual = {"year": np.arange(first + 1, first + count + 1), "events": counts}
    for name, (total, worst) in zip(plan.series, totals, strict=True):
        annual |= {name: total, f"max_{name}": worst}
    if not keep:
        return Years(annual, None)
    listed = {"year": np.repeat(annual["year"], counts), "event_id": events}
    return Years(annual, listed | dict(zip(plan.series, [*own.T, *losses.T], strict=False)))


def _listed(table: EventLossTable, occurrences: pd.DataFrame, years: int) -> tuple[Ints, Ints]:
    """The year, from 0, and the event of each occurrence that has a loss."""
    require_columns(occurrences, ("event_id", "year"), "the occurrences")
    year, event = (
        numbers(occurrences, "year", 1, years).astype(np.int64) - 1,
        pd.Index(table._ids).get_indexer(occurrences["event_id"]),
    )
    if (event < 0).all():
        raise InputError("No event of the occurrences is in the table. Check that they are of the same model.")
    order = np.argsort(year[event >= 0], kind="stable")
    return year[event >= 0][order], event[event >= 0][order]


def simulate(
    table: EventLossTable,
    years: int = 100_000,
    *,
    seed: int = 0,
    layers: Sequence[Layer] = (),
    occurrences: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The year loss table: each year's `events`, its `gross` total and its worst event, `max_gross`.

    With `layers` it has the same of `ceded`, `net`, `layer_1` and so on, and with several portfolios of each
    `portfolio_NAME`. `occurrences` lists the `event_id` and `year` of each, in order, in place of the rates.
    """
    blocks = [block.annual for block in Simulator(table, years, layers, occurrences).run([seed])]
    columns = blocks[0] if len(blocks) == 1 else concatenated(blocks)
    return pd.DataFrame(columns, pd.Index(columns.pop("year"), name="year"), copy=False)


def exceedance(annual: ArrayLike, return_periods: Sequence[float] = RETURN_PERIODS) -> pd.DataFrame:
    """The `loss` and `tvar` of all years' totals (AEP) or maxima (OEP), each with a 95% `_low` and `_high`.

    Return periods beyond the number of years are left out. A bound that too few years cannot give is NaN.

    >>> exceedance([0, 0, 0, 100], [2, 4, 5]).loss.to_dict()
    {2.0: 0.0, 4.0: 100.0}
    """
    losses = numbers(pd.DataFrame({"loss": np.asarray(annual)}), "loss", 0)
    return curve_of(RankedYears(losses, len(losses)), return_periods)


def curve_of(ranked: RankedYears, return_periods: Sequence[float]) -> pd.DataFrame:
    periods, rows = [period for period in checked_periods(return_periods) if period <= ranked.years], []
    for period in periods:
        tvar, error = ranked.tail_mean(period)
        rows.append(
            [ranked.at(period), *ranked.interval(period), tvar, max(tvar - Z_95 * error, 0), tvar + Z_95 * error]
        )
    columns = ["loss", "loss_low", "loss_high", "tvar", "tvar_low", "tvar_high"]
    return pd.DataFrame(rows, pd.Index(periods, float, name="return_period"), columns, float)
