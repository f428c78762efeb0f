"""A portfolio file as checked risks: where they are, what they are worth, and what was left out."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, listed, quoted
from perilmap.geo.discs import LARGEST_SHAPE_M
from perilmap.geo.places import WGS84, Places
from perilmap.geo.tables import Screen, Table, as_text, joined, named, typed, usual_columns
from perilmap.geo.vectors import locate
from perilmap.pipeline.options import PortfolioOptions
from perilmap.pipeline.results import amount

from . import oed
from .amounts import OF_COLUMN, Scales, conversion, doubt_scale
from .tables import ids_of, open_table, rejected_rows, report_duplicates
from .totals import flag_proven_totals

_VALUE_NAMES = (
    "sum_insured", "amount", "TIV", "value", "insured_value", "total_insured_value", "total_sum_insured", "TSI",
    "insured_sum", "insured_amount", "gross_sum_insured", "sum_insured_gross", "gross_value", "total_TIV", "SI",
)  # fmt: skip
_LIKE_A_VALUE = re.compile(r"tiv\b|tiv_|valu|insur|contents?\b|^(buildings?|bi|stock)$", re.I)
_Options = TypeVar("_Options", bound=PortfolioOptions)
Amounts = Callable[[Screen], tuple[Floats, list[str]]]


@dataclass(frozen=True)
class Portfolio:
    """The sound rows. `left_out` counts the others for the summary, and `rejected` lists the bad ones.

    `rate` converted each row's amounts, and `scales` are those that they state. Where an OED file repeats locations,
    `repeated` has all their rows, and the risk of each.
    """

    table: Table
    places: Places
    sum_insured: Floats
    net: Floats | None
    ids: pa.ChunkedArray
    id_column: str | None
    currency: str | None
    left_out: dict[str, Any]
    rejected: pa.Table | None
    kept: Bools
    rate: Floats
    scales: Scales
    repeated: tuple[Table, Ints] | None
    has_rates: bool = False

    @property
    def converted(self) -> bool:
        """All parts of a table say the same."""
        return self.has_rates if self.table.is_part else bool((self.rate != 1).any())

    def id_of(self, risk: int) -> str:
        return str(as_text(self.ids[risk : risk + 1])[0].as_py())

    def attributes(self, value: str) -> pa.Table:
        """The user's own columns, to go beside results that hold the sum insured in the column `value`.

        Once that is converted, the user's currency column no longer describes it, so it gets one of its own.
        """
        name, data = value + OF_COLUMN, self.table.data
        theirs = data if self.table.is_part else typed(data, keep_text=[self.id_column or ""])
        if not self.converted and name not in theirs.column_names:
            return theirs
        ours = {name: pa.repeat(pa.scalar(self.currency, pa.string()), len(self.table))}
        return joined(ours, theirs, "the results", self.table.notes)


def read_portfolio(options: PortfolioOptions, notes: Notes, *, net_column: str | None = None) -> Portfolio:
    return risks_of(open_table(options, notes), options, net_column=net_column)


def risks_of(table: Table, options: PortfolioOptions, *, net_column: str | None = None) -> Portfolio:
    options = for_fires_risks(table, options)
    return portfolio_of(table, options, lambda screen: sums_insured(screen, options), net_column=net_column)


def for_fires_risks(table: Table, options: _Options) -> _Options:
    """The risks of `fire concentration` have their id and value in its own columns, unless others are named."""
    if table.columns[:3] != ["risk_id", "source_row", "gross_value"]:
        return options
    value = options.value or ("gross_value",) * (options.value_each is None)
    return options.model_copy(update={"id": options.id or "risk_id", "value": value})


def portfolio_of(
    table: Table,
    options: PortfolioOptions,
    amounts: Amounts,
    *,
    net_column: str | None = None,
    buildings: bool = True,
    located: bool = True,
    sizes: Callable[[Screen, Places], Floats] | None = None,
) -> Portfolio:
    """`amounts` gives each row's value, and the columns whose names and cells may show its unit.

    With `sizes`, that value is for each unit of the row's size. If it need not be `located`, its places are NaN.
    """
    notes, screen, filtered = table.notes, Screen(table), np.zeros(len(table), bool)
    first, repeats, scales = oed.first_of_location(table), np.zeros(len(table), bool), Scales()
    if options.perils:
        covered, unreadable = oed.covering(table, options.perils)
        covered = covered if first is None else (np.bincount(first, covered, len(table)) > 0)[first]
        screen.flag(unreadable, "a blank or unknown code in LocPerilsCovered")
        screen.ignore(filtered := ~covered & ~unreadable)
    nowhere = np.broadcast_to(np.nan, len(table))
    where = options.model_dump(include={"crs", "x", "y", "geometry"})
    places = locate(screen, **where) if located else Places(nowhere, nowhere, WGS84)
    if buildings and places.shapes is not None:
        too_large = places.wider_than(LARGEST_SHAPE_M)
        screen.flag(too_large, f"a shape over {LARGEST_SHAPE_M / 1000:.0f} km across, which is no building or site")
    gross, columns = amounts(screen)
    if columns:
        flag_proven_totals(screen, gross)
    gross = gross * sizes(screen, places) if sizes else gross
    net = None
    if net_column is not None:
        column = table.require("net sum insured", (), net_column, "--net")
        net = screen.amounts(column)
        screen.flag(net > gross * (1 + 1e-9), "a net sum insured above the gross", column, *columns)
        if 0 < np.nanmax(net, initial=0) <= 1 and np.nanmax(gross, initial=0) > 100:
            notes.warn(f"{table.name}: no net sum insured is above 1. If {quoted(column)} has shares, multiply it out.")
        columns = [*columns, column]
    doubt_scale(table, columns, scales)
    rate, currency = (
        conversion(screen, options, columns) if options.value_each is None or columns else (1.0, options.currency)
    )
    if first is not None:
        repeats = oed.set_repeats_aside(screen, first, places, gross, columns)
    screen.verdict(skip_invalid=options.skip_invalid)

    gross, sound, rejected, repeated = gross * rate, screen.sound & ~repeats, None, None
    once, filtered = np.where(repeats, 0, gross), filtered & ~repeats
    left_out: dict[str, Any] = {"rejected": _tally(screen.bad, once), "filtered": _tally(filtered, once)}
    if first is not None and (count := int((repeats & screen.sound).sum())):
        notes.remark(f"{table.name}: a location counts once, so {counted(count, 'row')} of further terms add no value.")
        repeated = table.keep(screen.sound), (np.cumsum(sound) - 1)[first[screen.sound]]
    if screen.bad.any():
        rejected = rejected_rows(screen)
    if not table.is_part:
        warn_of_left_out(table.name, left_out, currency, screen.describe(), notes)
    table, gross, net = table.keep(sound), gross[sound], None if net is None else (net * rate)[sound]
    if not gross.any() and not table.is_part:
        notes.warn(f"{table.name}: every sum insured is zero. Check --value.")
    oed.warn_of_unused_terms(table, with_terms=getattr(options, "has_terms", False))
    ids, id_column = ids_of(table, options.id)
    left_out["duplicate_ids"] = report_duplicates(table, ids, gross, currency) if id_column else 0
    for_terms = np.broadcast_to(rate, len(sound))[sound], scales, repeated, bool(options.rates)
    return Portfolio(
        table, places.take(sound), gross, net, ids, id_column, currency, left_out, rejected, sound, *for_terms
    )


def warn_of_left_out(name: str, left_out: dict[str, Any], currency: str | None, reasons: str, notes: Notes) -> None:
    if (bad := left_out["rejected"])["rows"]:
        notes.warn(
            f"{name}: left out {counted(bad['rows'], 'bad row')} with a known value of {_worth(bad, currency)}; see"
            f" rejected.csv.\n{reasons}"
        )
    if (other := left_out["filtered"])["rows"]:
        notes.remark(f"{name}: --perils left out {counted(other['rows'], 'location')} worth {_worth(other, currency)}.")


def sums_insured(screen: Screen, options: PortfolioOptions) -> tuple[Floats, list[str]]:
    table = screen.table
    if options.value_each is not None:
        return np.full(len(table), options.value_each), []
    columns = value_columns(table, options.value)
    return np.sum(list(parts_of_value(screen, columns, "sum insured").values()), axis=0), columns


def sums_with_contents(screen: Screen, options: PortfolioOptions, contents: str | None) -> tuple[Floats, list[str]]:
    """The sums insured, and on top of them a column of `contents`."""
    value, columns = sums_insured(screen, options)
    if contents is None:
        return value, columns
    column = screen.table.require("contents", (), contents, "--contents")
    if column in columns or usual_columns(columns, ["ContentsTIV"]):
        raise InputError(
            f"{screen.table.name}: the value, {' + '.join(columns)}, has contents already. Remove --contents, or name"
            " the other columns with --value."
        )
    return value + screen.amounts(column, blank_is_zero=True), [*columns, column]


def parts_of_value(screen: Screen, columns: list[str], what: str) -> dict[str, Floats]:
    """The amounts in columns that add up to a row's value. Of several, any but not all may be blank."""
    table, several = screen.table, len(columns) > 1
    if several:
        table.notes.remark(f"{table.name}: the {what} is {' + '.join(columns)}; a blank among them is zero.")
        blank = np.logical_and.reduce([table.blank(name) for name in columns])
        screen.flag(blank, f"all of {', '.join(columns)} blank")
    return {name: screen.amounts(name, blank_is_zero=several) for name in columns}


def value_columns(table: Table, given: tuple[str, ...]) -> list[str]:
    if len(given) > 1 and any("," in name for name in named(table.columns, ",".join(given))):
        given = (",".join(given),)  # One name with a comma in it.
    if not given and (parts := usual_columns(table.columns, oed.TIV_COLUMNS)):
        if rivals := usual_columns(table.columns, _VALUE_NAMES):
            raise InputError(
                f"{table.name}: the sum insured could be {listed(rivals)} or the sum of {listed(parts)}. Choose with"
                " --value, which takes one column or several to add up."
            )
        for name in oed.TIV_COLUMNS:
            if len(twins := usual_columns(parts, [name])) > 1:
                raise InputError(f"{table.name}: {name} could be any of {listed(twins)}. Choose with --value.")
        others = [name for name in table.columns if name not in parts and _LIKE_A_VALUE.search(name)]
        if len(parts) < len(oed.TIV_COLUMNS) and (others or not usual_columns(parts, ["BuildingTIV"])):
            raise InputError(
                f"{table.name} has only {listed(parts)} of OED's four TIV columns, which may not be the whole sum"
                f" insured. List the columns to add up with --value, from: {listed(parts + others, 30)}."
            )
        return parts
    other = ", or give every risk the same with --value-each 1"
    columns = [table.require("sum insured", _VALUE_NAMES, name, "--value", other) for name in given or [None]]
    if len(set(columns)) < len(columns):
        raise InputError(f"--value names a column twice: {listed(columns)}. Name each once.")
    return columns


def _tally(rows: Bools, values: Floats) -> dict[str, float]:
    known = values[rows & np.isfinite(values) & (values >= 0)]
    return {"rows": int(rows.sum()), "value": float(known.sum()), "rows_without_value": int(rows.sum()) - len(known)}


def _worth(tally: dict[str, Any], currency: str | None) -> str:
    unknown = tally["rows_without_value"]
    return amount(tally["value"], currency) + (f" ({unknown:,} with no usable value or rate)" if unknown else "")
