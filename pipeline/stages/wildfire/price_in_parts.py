"""`wildfire price` on a folder of Parquet parts: each worker prices its part, writes it, and gives back its sums."""

import operator
from functools import partial
from typing import Annotated

import numpy as np

from perilmap.geo.base import Floats, Notes, counted, each
from perilmap.geo.grids import Grid
from perilmap.geo.tables import Part
from perilmap.models.wildfire import quantiles
from perilmap.pipeline.inputs import Told, opened, read_parts, tell, whole_of
from perilmap.pipeline.results import Exchange, Glimpse, Look, Result, Spool, a_year, ratio_classes

from .options import PriceOptions
from .price import Sums, insured_in, premium_table, priced_policies, read_map, refuse_none, result_of

_SPREAD = 1_000_000


def read_policies(options: PriceOptions) -> list[Part]:
    with opened((parts := read_parts(options))[0], options) as table:
        insured_in(table, options)
    return parts


def _price_part(
    options: PriceOptions, grid: Grid, exchange: Exchange, every: int, numbered: tuple[int, Part]
) -> tuple[Told, tuple[Sums, np.ndarray, Floats, Glimpse] | None]:
    """With the cells that its policies lie in, and their premiums."""
    number, part = numbered
    with opened(part, options) as table:
        if not len((portfolio := insured_in(table, options)[0]).table):
            return tell(number, portfolio, exchange), None
        found, cells = priced_policies(grid, portfolio, options)
    data = premium_table(portfolio, found, table.notes)
    exchange.layer_part("policies", number, portfolio.places, data)
    exchange.table_part("premiums", number, data)
    glimpse = Glimpse.of(portfolio.places, data, "premium", every)
    return tell(number, portfolio, exchange), (Sums.of(found), cells, found["premium"].dropna().to_numpy(), glimpse)


def wildfire_price_in_parts(
    grid: Annotated[Grid, read_map],
    parts: Annotated[list[Part], read_policies],
    options: PriceOptions,
    notes: Notes,
    spool: Spool,
) -> Result:
    rows, exchange = sum(part.rows for part in parts), spool.exchange(options.large_layers)
    price = partial(_price_part, options, grid, exchange, rows // _SPREAD + 1)
    told, glimpses, cells, premiums = list[Told](), list[Glimpse](), np.empty(0, np.int64), np.empty(rows)
    sums = Sums(0, 0.0, 0, 0.0)
    for said, found in each(price, list(enumerate(parts)), "Pricing the parts", ahead=8):
        told.append(said)
        if found:
            premiums[sums.priced : sums.priced + found[0].priced] = found[2]  # Exact quantiles need them all.
            sums, cells = Sums(*map(operator.add, sums, found[0])), np.union1d(cells, found[1])
            glimpses = found[3].added_to(glimpses)
    whole = whole_of(told, options, exchange, notes)
    if options.where:
        left = rows - whole.risks - sum(whole.left_out[why]["rows"] for why in ("rejected", "filtered"))
        notes.remark(f"{options.input.name}: --where left out {counted(left, 'row')}.")
    refuse_none(sums.priced)
    glimpse, levels = Glimpse.joined(glimpses), quantiles(premiums[: sums.priced]).to_frame("policies")
    layer = glimpse.layer(Look("premium", ratio_classes(glimpse.spread), unit=a_year(whole.currency)))
    return result_of(whole, sums, len(cells), levels, {"policies": layer}, None, None, options, notes)
