"""Events' losses, batch by batch, added up by location, account, treaty and any column."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, Ints, Notes, progress
from perilmap.geo.tables import as_text, free_names, usual_columns
from perilmap.models.footprints import sample_event
from perilmap.models.terms import BASES, Book, grouped
from perilmap.pipeline.inputs import Portfolio, Touched
from perilmap.pipeline.results import LongTable, currency_column

from .damage import Damage
from .options import PortfolioLossOptions

_ROWS_AT_ONCE, _DRAWN_ROWS, _SAMPLES = 1 << 18, 4_000_000, (100, 10_000)
RANGE = (0.05, 0.95)


class Batch(NamedTuple):
    """Whole events, in order, with a row for each risk that each touches."""

    event: Ints
    risk: Ints
    intensity: Floats
    losses: Floats

    def take(self, rows: Any) -> "Batch":
        return Batch(*(column[rows] for column in self))


@dataclass(frozen=True)
class Grouping:
    """`of` is each risk's row of `keys`."""

    of: Ints
    keys: pa.Table

    def rows(self, batch: Batch) -> dict[str, Any]:
        group, event, key = grouped(batch.event, self.of[batch.risk], len(self.keys))
        sums = [np.bincount(group, column, len(key)).astype(float) for column in batch.losses.T]
        return labelled(self.keys, key, event, sums)


def labelled(keys: pa.Table, rows: Ints, event: Ints, losses: Any) -> dict[str, Any]:
    taken = keys.take(rows)
    return {**dict(zip(keys.column_names, taken.columns, strict=True)), "event": event} | dict(
        zip(BASES, map(np.ascontiguousarray, losses), strict=True)
    )


def _keys(columns: Mapping[str, Any], notes: Notes) -> pa.Table:
    ours = ["event", "intensity", "risk_value", "currency", *BASES]
    return pa.table(list(columns.values()), free_names(columns, ours, "the results", notes))


def read_ids(portfolio: Portfolio, notes: Notes) -> pa.Table:
    """The file's own: OED's three numbers, and its id column."""
    table = portfolio.table
    oed = [
        found[0] for name in ("PortNumber", "AccNumber", "LocNumber") if (found := usual_columns(table.columns, [name]))
    ]
    columns = {name: table.text(name) for name in [*oed, *filter(None, [portfolio.id_column])]}
    return _keys(columns if portfolio.id_column else columns | {"id": as_text(portfolio.ids)}, notes)


def read_groupings(
    portfolio: Portfolio, book: Book, ids: pa.Table, options: PortfolioLossOptions, notes: Notes
) -> dict[str, Grouping]:
    """By the name of each one's table."""
    table, found = portfolio.table, {}
    if usual_columns(ids.column_names, ["AccNumber"]):
        keys = ids.select(usual_columns(ids.column_names, ["PortNumber", "AccNumber"]))
        found["accounts"] = Grouping(book.account, keys.take(np.unique(book.account, return_index=True)[1]))
    for number, given in enumerate(options.by, 1):
        names, row = table.distinct(column := table.require("grouping", (), given, "--by"))
        name = "by_" + re.sub(r"\W+", "_", column)[:60]
        name += f"_{number}" * (name.casefold() in map(str.casefold, found))
        found[name] = Grouping(row.astype(np.int64), _keys({column: pa.array(names, pa.string())}, notes))
    return found


class Ledger:
    """`events`, `treaties` and `bands` are tables once `fill` has run, and `worst` has the costliest event's rows."""

    def __init__(self, book: Book, damage: Damage, options: PortfolioLossOptions) -> None:
        self._book, self._damage, self._options = book, damage, options
        self.value: Floats = book.values.sum(axis=1)
        self.draws: Floats | None = None
        nothing = np.empty(0, np.int64)
        self.worst, self.worst_event = Batch(nothing, nothing, np.empty(0), np.empty((0, 3))), 0
        self._records: list[dict[str, Any]] = []
        self._ceded: list[tuple[Ints, Ints, Floats]] = []
        self._bands: list[Floats] = []
        self._total, self._most = float(self.value.sum()), (-1.0, -1.0)

    def fill(
        self, ids: pa.Table, tables: Mapping[str, LongTable], by: Mapping[str, Grouping], unit: str | None
    ) -> None:
        for batch in self._batches():
            tables["losses"].add(labelled(ids, batch.risk, batch.event, batch.losses.T))
            for name, grouping in by.items():
                tables[name].add(grouping.rows(batch))
        self.events = pd.DataFrame(self._records).assign(**currency_column(unit, len(self._records)))

    @property
    def treaties(self) -> pd.DataFrame | None:
        if self._book.treaties is None:
            return None
        event, treaty, ceded = map(np.concatenate, zip(*self._ceded, strict=True))
        table = self._book.treaties.table.iloc[treaty].assign(event=event, ceded=ceded.astype(float))
        table = table.iloc[np.lexsort((treaty, event))].reset_index(drop=True)
        return table.drop(columns=[name for name in ("layer", "name") if (self._book.treaties.table[name] == "").all()])

    @property
    def bands(self) -> pd.DataFrame | None:
        """What stands at each intensity or more."""
        if not self._bands:
            return None
        table = pd.DataFrame(np.concatenate(self._bands), columns=["event", "at_least", "risks", "value", *BASES])
        return table[table["risks"] > 0].astype({"event": int, "risks": int}).reset_index(drop=True)

    def _batches(self) -> Iterator[Batch]:
        waiting, rows, count = list[Touched](), 0, len(self._damage.names)
        for number, touched in enumerate(self._damage.touched(), 1):
            waiting.append(touched)
            rows += len(touched.risks)
            if rows >= _ROWS_AT_ONCE or number == count or not self._damage.is_exact:
                yield self._settled(waiting, number - len(waiting))
                progress("Applying the terms", number, count)
                waiting, rows = [], 0

    def _settled(self, events: list[Touched], first: int) -> Batch:
        sizes = [len(one.risks) for one in events]
        event = np.repeat(first + np.arange(len(events)), sizes)
        risk = np.concatenate([one.risks for one in events])
        intensity = np.concatenate([one.intensity for one in events])
        (mean, sd), draws = self._damage.ratios(risk, intensity), None
        ground_up, losses = self._book.values[risk] * mean, np.zeros((len(risk), 3))
        hit = np.flatnonzero(ground_up.any(axis=1))
        if self._damage.is_exact:
            found = self._book.settle(event[hit], risk[hit], ground_up[hit])
            losses[hit] = found.losses
            self._ceded.append((found.ceded_event, found.treaty, found.ceded))
        else:
            options, usual = self._options, _DRAWN_ROWS // max(len(hit) * len(self._damage.names), 1)
            samples, seed = options.samples or int(np.clip(usual, *_SAMPLES)), [options.seed, first]
            drawn = sample_event(
                self._book, risk[hit], mean[hit], sd[hit], samples=samples, correlation=options.correlation, seed=seed
            )
            losses[hit], draws, paying = drawn.losses, drawn.totals, np.flatnonzero(drawn.ceded)
            self._ceded.append((np.full(len(paying), first), paying, drawn.ceded[paying]))
        batch = Batch(event, risk, intensity, losses)
        for number, (touched, end) in enumerate(zip(events, np.cumsum(sizes), strict=True), first):
            own = slice(end - len(touched.risks), end)
            expected = None if draws is None else float(ground_up[own].sum())
            self._record(number, touched, batch.take(own), draws, expected)
        return batch

    def _record(self, event: int, touched: Touched, own: Batch, draws: Floats | None, expected: float | None) -> None:
        value, hit, totals = self.value[own.risk], own.losses[:, 0] > 0, own.losses.sum(axis=0).tolist()
        record = {"event": event, "name": self._damage.names[event], **dict(zip(BASES, totals, strict=True))}
        record |= {"risks_hit": int(hit.sum()), "value_hit": float(value[hit].sum())}
        if self._damage.footprints:
            outside, blank = len(self.value) - len(value) - len(touched.nodata), float(self.value[touched.nodata].sum())
            record |= {
                "outside_risks": outside,
                "outside_value": max(self._total - value.sum() - blank, 0) * bool(outside),
            }
            record |= {"nodata_risks": len(touched.nodata), "nodata_value": blank}
        if draws is not None:
            for basis, (low, high) in zip(BASES, np.quantile(draws, RANGE, axis=0).T, strict=True):
                record |= {f"{basis}_low": low, f"{basis}_high": high}
            record |= {"samples": len(draws), "expected_ground_up": expected}
        self._records.append(record)
        if len(edges := self._damage.bands):
            band = np.searchsorted(edges, own.intensity + 1e-7 * np.abs(own.intensity), side="right")
            sums = [np.bincount(band, weights, len(edges) + 1) for weights in (None, value, *own.losses.T)]
            at_least = np.cumsum(np.array(sums)[:, :0:-1], axis=1)[:, ::-1]
            self._bands.append(np.column_stack([np.full(len(edges), event), edges, *at_least]))
        if (size := (totals[1], totals[0])) > self._most:
            self.worst, self.worst_event, self.draws, self._most = own.take(hit), event, draws, size
