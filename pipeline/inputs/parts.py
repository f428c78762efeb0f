"""A portfolio too large to hold: a folder of Parquet parts, which workers read and check one at a time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, InputError, Ints, Notes, counted, each, listed
from perilmap.geo.places import Places
from perilmap.geo.tables import Part, Table, is_parquet_folder, parquet_parts, read_part
from perilmap.pipeline.options import PortfolioOptions, TableOptions
from perilmap.pipeline.results import Exchange

from . import oed
from .portfolio import Portfolio, warn_of_left_out
from .sources import output_of
from .tables import repeats_in, warn_of_duplicates
from .totals import Outline, refuse_totals_of_parts

_FEW = 1000
_FIGURES = re.compile(r"'[^']*'|\S+\.par\w*|\d[\d,.]*\w?|(?<=row)s|(?<=shape)s|(?<=location)s|(?<=risk)s")


def parts_folder(options: TableOptions) -> Path | None:
    """INPUT, if it is a folder of Parquet parts or a result whose output is one, and has more than a few rows."""
    source = output_of(options.input, options.layer)[0]
    if isinstance(source, Path) and is_parquet_folder(source) and sum(one.rows for one in parquet_parts(source)) > _FEW:
        return source
    return None


def read_parts(options: TableOptions) -> list[Part]:
    return parquet_parts((parts_folder(options) or Path()).absolute())


@contextmanager
def opened(part: Part, options: TableOptions) -> Iterator[Table]:
    """The part as a table, with notes of its own. An error that does not name its file is made to."""
    try:
        yield replace(read_part(part, Notes()), decimal=options.decimal)
    except InputError as error:
        raise error if part.name in str(error) else InputError(f"In {part.name}: {error}") from None


class Told(NamedTuple):
    """What a worker reports of the part that it read. `ids` are its first and last, if they are rising numbers."""

    name: str
    notes: Notes
    risks: int
    value: float
    currency: str | None
    left_out: dict[str, Any]
    rejected: pa.Table | None
    ids: tuple[int, int] | None
    has_ids: bool
    repeats_locations: bool
    outline: Outline


def tell(number: int, portfolio: Portfolio, exchange: Exchange) -> Told:
    """It leaves the ids in the exchange, to be compared with the other parts'."""
    table, ids, span = portfolio.table, portfolio.ids, None
    if portfolio.id_column:
        exchange.put(f"ids-{number}", pa.table({"id": ids, "row": table.rows, "value": portfolio.sum_insured}))
    if pa.types.is_integer(ids.type) and not ids.null_count and (np.diff(ids.to_numpy().astype(np.int64)) > 0).all():
        span = (ids[0].as_py(), ids[-1].as_py()) if len(ids) else None
    return Told(
        table.files[0][0],
        table.notes,
        len(table),
        float(portfolio.sum_insured.sum()),
        portfolio.currency if len(table) else None,
        portfolio.left_out,
        portfolio.rejected,
        span,
        bool(portfolio.id_column),
        oed.may_repeat_locations(table),
        Outline.of(table, portfolio.sum_insured),
    )


@dataclass(frozen=True)
class Whole:
    """What a result says of its portfolio, which may never have been in memory at once."""

    risks: int
    value: float
    currency: str | None
    left_out: dict[str, Any]
    rejected: pa.Table | None = field(repr=False)

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Whole":
        value = float(portfolio.sum_insured.sum())
        return cls(len(portfolio.table), value, portfolio.currency, portfolio.left_out, portfolio.rejected)


def whole_of(told: Sequence[Told], options: PortfolioOptions, exchange: Exchange, notes: Notes) -> Whole:
    """With the checks that span parts. A warning that many parts give is passed on once."""
    name, by_currency = options.input.name, {one.currency: one.name for one in reversed(told) if one.risks}
    if len(by_currency) > 1:
        found = ", and ".join(f"{part} in {code or 'no stated currency'}" for code, part in by_currency.items())
        raise InputError(f"{name} mixes currencies: it has {found}. Give --currency, and the others' --rates.")
    alike: dict[str, list[tuple[str, str]]] = {}
    for one in told:
        for text in one.notes.remarks:
            notes.remark(text)
        for text in one.notes.warnings:
            alike.setdefault(_FIGURES.sub("", text), []).append((one.name, text))
    for (part, text), *others in alike.values():
        more = f", and {counted(len(others), 'more part')} like it" if others else ""
        same = len(others) + 1 == len(told) and all(other == text for _, other in others)
        notes.warn(text if same else f"In {part}{more}: {text}")
    left_out: dict[str, Any] = {
        why: {key: sum(one.left_out[why][key] for one in told) for key in told[0].left_out[why]}
        for why in ("rejected", "filtered")
    }
    rejected = [one.rejected for one in told if one.rejected is not None]
    currency, risks = next(iter(by_currency), None), sum(one.risks for one in told)
    warn_of_left_out(name, left_out, currency, _reasons(rejected), notes)
    if not risks:
        raise InputError(f"{name} has no usable row.\n{_reasons(rejected)}\nCheck the columns, and any filter.")
    refuse_totals_of_parts(name, [one.outline for one in told], notes)
    if not (value := float(np.sum([one.value for one in told]))):
        notes.warn(f"{name}: every sum insured is zero. Check --value.")
    left_out["duplicate_ids"] = _duplicates(told, name, currency, exchange, notes)
    return Whole(risks, value, currency, left_out, pa.concat_tables(rejected) if rejected else None)


def _reasons(rejected: list[pa.Table]) -> str:
    rows = pa.concat_tables(rejected).select(["reason", "source_file", "row_in_file"]).to_pandas() if rejected else None
    return "\n".join(
        f"  {counted(len(some), 'row')} with {reason}: first row {some.iloc[0, 2]} of {some.iloc[0, 1]}"
        for reason, some in (() if rows is None else rows.groupby("reason", sort=False))
    )


def _duplicates(told: Sequence[Told], name: str, currency: str | None, exchange: Exchange, notes: Notes) -> int:
    """Ids are dealt into as many piles as there are parts, so that equal ones meet in one pile."""
    spans, count = sorted(one.ids or (-np.inf, np.inf) for one in told if one.risks), len(told)
    in_order = all(one.ids for one in told if one.risks) and all(a[1] < b[0] for a, b in pairwise(spans))
    if in_order or not told[0].has_ids:
        return 0
    list(each(partial(_deal_ids, exchange, count), range(count), "Comparing ids"))
    found = list(each(partial(_repeated_ids, exchange, count), range(count), "Comparing ids"))
    first = pa.concat_tables(rows for rows, _, _ in found).sort_by("row")[:3]
    repeats, value = sum(one[1] for one in found), sum(one[2] for one in found)
    if repeats and told[0].repeats_locations:
        raise InputError(
            f"{name}: the location {listed(first['id'].to_pylist(), 1)} is in several parts, and would count in each."
            " Keep a location's rows in one part, or give --large-layers gpkg to read the folder whole."
        )
    if repeats:
        examples = zip(first["id"].to_pylist(), first["row"].to_pylist(), strict=True)
        warn_of_duplicates(name, repeats, value, currency, examples, notes)
    return repeats


def _deal_ids(exchange: Exchange, piles: int, number: int) -> None:
    rows = exchange.get(f"ids-{number}")
    rows = rows.filter(pc.is_valid(rows["id"]))
    pile = (pd.util.hash_array(rows["id"].to_numpy(), categorize=False) % piles).astype(np.min_scalar_type(piles))
    exchange.put(f"piles-{number}", rows.append_column("pile", pa.array(pile)).take(np.argsort(pile, kind="stable")))


def _repeated_ids(exchange: Exchange, parts: int, pile: int) -> tuple[pa.Table, int, float]:
    """The first few, how many there are, and their value."""
    rows = pa.concat_tables(exchange.between(f"piles-{part}", "pile", pile, pile + 1) for part in range(parts))
    rows = rows.take(repeats_in(rows["id"]))
    return rows.take(np.arange(min(len(rows), 3))), len(rows), float(rows["value"].to_numpy().sum())


def some_of(portfolio: Portfolio, rows: Bools) -> Portfolio:
    """Only what results are made from is kept."""
    at: Ints = np.flatnonzero(rows)
    return replace(
        portfolio,
        table=replace(portfolio.table.keep(rows), geometry=None),
        places=portfolio.places.take(at),
        sum_insured=portfolio.sum_insured[at],
        net=None if portfolio.net is None else portfolio.net[at],
        ids=portfolio.ids.take(at),
        rejected=None,
        kept=np.ones(len(at), bool),
        rate=portfolio.rate[at],
        repeated=None,
    )


def together(some: Sequence[Portfolio], whole: Whole) -> Portfolio:
    """Rows of several parts as one portfolio, which reports the whole's rows that were left out."""

    def column(name: str) -> Any:
        return None if getattr(some[0], name) is None else np.concatenate([getattr(one, name) for one in some])

    data, rows = pa.concat_tables(one.table.data for one in some), np.concatenate([one.table.rows for one in some])
    return replace(
        some[0],
        table=replace(some[0].table, data=data, rows=rows),
        places=Places.joined([one.places for one in some]),
        ids=pa.chunked_array([chunk for one in some for chunk in one.ids.chunks], some[0].ids.type),
        currency=whole.currency,
        left_out=whole.left_out,
        rejected=whole.rejected,
        **{name: column(name) for name in ("sum_insured", "net", "kept", "rate")},
    )
