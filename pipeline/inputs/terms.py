"""A portfolio's terms, with its account and treaty files, as a book that turns losses into insured and net ones."""

import difflib
import re
from collections.abc import Sequence
from functools import cache
from itertools import chain

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints, Notes, counted, listed, progress, quoted
from perilmap.geo.tables import Screen, Table, as_text, currency_code, plain_name, usual_columns
from perilmap.models.terms import ACCOUNT_FIELDS, LOCATION_FIELDS, SCOPE_FIELDS, TREATY_FIELDS, Book, Fields
from perilmap.pipeline.options import Source, TermsOptions, pairs
from perilmap.pipeline.results import amount

from . import oed
from .amounts import doubt_scale, marked_currencies
from .portfolio import Portfolio, value_columns
from .side_tables import SideTable, side_table

_PLAIN = {"LocDed6All": ("deductible", "excess", "deductible_amount"), "LocLimit6All": ("limit", "policy_limit")}
_LIKE_A_PLAIN_TERM = re.compile(
    r"(?i)deduct|limit|excess|attachment|franchise|retention|coinsur|particip|(^|[\W_])(ded|lim|share)([\W_]|$)"
)
_SMALL = re.compile(r"Percent|Participation|Factor|Type|Code|Class|Priority|BIWait|BIPOI")
_MONEY = re.compile(r"(Ded|Limit|Attachment|Franchise|Deductible|PayOut)(?!Type|Code)")


def read_book(
    portfolio: Portfolio,
    options: TermsOptions,
    notes: Notes,
    *,
    peril: str | None = None,
    contents: str | None = None,
    over_years: bool = False,
    values: Floats | None = None,
    per_risk: bool = False,
) -> Book:
    """`peril` is the stage's own, and `contents` a column of them, unless the stage has the `values` by coverage.

    `over_years` refuses terms that span events, and `per_risk` leaves out catastrophe treaties.
    """
    progress("Reading the terms")
    table, location = portfolio.repeated or (portfolio.table, np.arange(len(portfolio.table)))
    try:
        locations = _location_terms(table, portfolio, location)
    except InputError as error:
        raise InputError(str(error) if table.name in str(error) else f"{table.name}: {error}") from None
    seen = {portfolio.currency} if portfolio.currency else set()
    accounts = _side(options.accounts, "--accounts", ACCOUNT_FIELDS, options, notes, seen)
    treaties = _side(options.treaties, "--treaties", TREATY_FIELDS, options, notes, seen)
    scope = _side(options.treaty_scope, "--treaty-scope", SCOPE_FIELDS, options, notes, seen)
    if per_risk and treaties is not None:
        treaties, scope = _without_catastrophe_cover(treaties, scope, notes)
    if accounts is None and "AccNumber" in locations:
        notes.warn(f"{table.name} has accounts, but with no --accounts only the locations' own terms are applied.")
    values = coverage_values(portfolio, options, contents) if values is None else values
    book = Book(
        values,
        locations,
        accounts,
        treaties,
        scope,
        peril=options.peril or peril,
        partial=any(portfolio.left_out[why]["rows"] for why in ("rejected", "filtered")),
        over_years=over_years,
        notes=notes,
    )
    if not book.covered.all():
        bare = ~book.covered
        notes.warn(
            f"No policy covers {counted(int(bare.sum()), 'location')} worth"
            f" {amount(float(values[bare].sum()), portfolio.currency)} for {book.peril or 'this peril'} (first: row"
            f" {portfolio.table.rows[bare][0]}). Their losses are ground-up only. Check --peril."
        )
    return book


def doubt_capping(book: Book, notes: Notes) -> None:
    """Once the book has settled its events."""
    if book.capped:
        notes.warn(
            "Treaties of one inuring priority would together pay more than some losses, and are scaled down to those."
            " If one applies to what another leaves, give it a higher 'InuringPriority'."
        )
    if book.overshared:
        notes.warn(
            "A maximum deductible is shared among a policy's locations by their losses, as Oasis shares it, which gives"
            " some more than their damage or limit. Each account's loss is right. With --treaties none gets more."
        )


def doubt_unused_terms(table: Table, peril: str) -> None:
    """For a stage that was not asked to apply terms."""
    names = [
        name
        for name in (*LOCATION_FIELDS.numbers, *chain(*_PLAIN.values()))
        if _LIKE_A_PLAIN_TERM.search(name) or _MONEY.search(name)
    ]
    if found := [name for name in usual_columns(table.columns, names) if not table.blank(name).all()]:
        table.notes.remark(
            f"{table.name}: {listed(found, 4)} is not applied, and losses are ground-up. --peril {peril} applies it."
        )


def coverage_values(portfolio: Portfolio, options: TermsOptions, contents: str | None = None) -> Floats:
    """Each risk's building, other, contents and business interruption values. What OED does not name is building."""
    table, values = portfolio.table, np.zeros((len(portfolio.table), 4))
    by_column = options.value_each is None and not getattr(options, "value_per_m2", None)
    columns = value_columns(table, options.value) if by_column else []
    kinds = {name: i for name in columns for i, one in enumerate(oed.TIV_COLUMNS) if usual_columns([name], [one])}
    if contents:
        kinds[table.require("contents", (), contents, "--contents")] = 2
    if not kinds:
        values[:, 0] = portfolio.sum_insured
        return values
    for name in dict.fromkeys([*columns, *kinds]):
        values[:, kinds.get(name, 0)] += np.nan_to_num(table.numbers(name)) * portfolio.rate
    if not columns:
        values[:, 0] = np.maximum(portfolio.sum_insured - values[:, 2], 0)
    return values


def _location_terms(table: Table, portfolio: Portfolio, location: Ints) -> pd.DataFrame:
    side = SideTable(table)
    plain = {field: column for field, names in _PLAIN.items() if (column := side.column(*names))}
    frame = _fields(side, LOCATION_FIELDS)
    for field, column in plain.items():
        if any(name.startswith(field.removesuffix("6All")) for name in frame):
            raise InputError(f"it has both {quoted(column)} and OED's fields for the same. Keep one kind.")
        frame[field] = values = _numbers(side, column, small=False)
        screen = Screen(table)
        screen.flag(values < 0, f"a negative {quoted(column)}", column)
        screen.flag((values > 0) & (values < 1), f"a share in {quoted(column)}, which takes amounts", column)
        side.refuse(screen)
        if field == "LocLimit6All" and (values == 0).any():
            table.notes.warn(
                f"{table.name}: {quoted(column)} is 0 in {counted(int((values == 0).sum()), 'row')} (first: row"
                f" {table.rows[values == 0][0]}), which is taken as no limit. Leave it blank to say so."
            )
        table.notes.remark(f"{table.name}: {quoted(column)} is an amount, on all of a risk's loss in an event.")
    if plain:
        doubt_scale(table, list(plain.values()), dict(portfolio.scales))
        marks = set(marked_currencies(table, list(plain.values()))) - {"$", "¥"}
        if marks and portfolio.currency and (marks != {portfolio.currency} or (portfolio.rate != 1).any()):
            raise InputError(
                f"its terms are marked as {listed(sorted(marks))}. Give them in the currency of the values."
            )
    if strays := [name for name in side.unused if _LIKE_A_PLAIN_TERM.search(name) and not name.startswith("Flexi")]:
        table.notes.warn(
            f"{table.name}: {listed(strays)} is not applied. If it is a term, name it 'deductible' or 'limit', or as"
            " in OED."
        )
    for field in [name for name in frame if re.fullmatch(r"Loc(Ded|Limit)\d\w+", name) and name not in plain]:
        kind = frame.get(re.sub(r"(?=\d)", "Type", field, count=1), pd.Series(0, frame.index)).fillna(0)
        if (tiny := frame[field].between(0, 1, "neither") & (kind == 0)).any():
            table.notes.warn(
                f"{table.name}: {quoted(field)} is below 1, and is taken as an amount, in"
                f" {counted(int(tiny.sum()), 'row')} (first: row {tiny.idxmax()}). For a share, set its type to 1 or 2."
            )
    if "LocNumber" not in frame:
        frame["LocNumber"] = as_text(portfolio.ids).to_pandas().array
    return _named(frame.assign(location=location, fx=portfolio.rate[location]), table.name)


def _named(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    frame.attrs["name"] = name
    return frame


@cache
def _by_plain_name(names: tuple[str, ...]) -> dict[str, str]:
    return {plain_name(name): name for name in names}


def _fields(side: SideTable, fields: Fields) -> pd.DataFrame:
    """Those that the file has. One that is not supported is refused, unless it does nothing in any row."""
    table, found = side.table, dict[str, object]()
    known, seen = _by_plain_name((*fields.texts, *fields.numbers, *fields.dates, *fields.refused)), set()
    for column in table.columns:
        field = known.get(plain_name(re.sub(r"\W+\d+_*$", "", column)))
        if (
            not field
            and len(column) == 10
            and (cut := [name for name in known.values() if usual_columns([column], [name])])
        ):
            if len(cut) > 1:
                raise InputError(f"{quoted(column)} is cut short, and could be {listed(cut)}. Give its whole name.")
            field = cut[0]
        if field in seen:
            raise InputError(f"it has the field {field} twice. Keep one column.")
        seen |= {field} - {None}
        if field in fields.texts:
            found[field] = table.keys(column).to_pandas().array
        elif field in fields.numbers:
            values = _numbers(side, column, small=bool(_SMALL.search(field)))
            if not np.isnan(values).all() and (np.nan_to_num(values).any() or not _MONEY.search(field)):
                found[field] = values
        elif field in fields.dates:
            found[field] = _days(table, column)
        elif not field and column not in side.used and (meant := _misspelt(column, fields.numbers, table)):
            raise InputError(f"{quoted(column)} is no field of OED's. Rename it, perhaps to {quoted(meant[0])}.")
        elif field in fields.refused or (fields.looks_like_a_term(column) and column not in side.used):
            idle = np.isin(table.numbers(column), fields.refused.get(field or "", (0,))) | table.blank(column)
            if not idle.all() and fields is LOCATION_FIELDS and usual_columns([column], ACCOUNT_FIELDS.numbers):
                raise InputError(f"{quoted(column)} is a term of a policy. Move it to the file of --accounts.")
            if not idle.all():
                raise InputError(
                    f"the term {quoted(column)} is not supported, and is set in {counted(int((~idle).sum()), 'row')}"
                    f" (first: row {table.rows[~idle][0]}). Clear it, or write it with the fields of docs/terms.md."
                )
        else:
            continue
        side.used.add(column)
    return pd.DataFrame(found, table.rows)


def _misspelt(column: str, terms: tuple[str, ...], table: Table) -> list[str]:
    """The term that a filled column of numbers nearly names, unless the table has that one too."""
    close = difflib.get_close_matches(column.lower(), [name.lower() for name in terms if len(name) > 7], 1, 0.9)
    meant = [name for name in terms if name.lower() in close and not usual_columns(table.columns, [name])]
    return (
        meant if meant and not Fields.looks_like_a_term(column) and np.nan_to_num(table.numbers(column)).any() else []
    )


def _numbers(side: SideTable, column: str, *, small: bool) -> Floats:
    values, screen = side.table.numbers(column, below_1000=small), Screen(side.table)
    if not np.isfinite(values).all():
        wrong = ~np.isfinite(values) & ~side.table.blank(column)
        screen.flag(wrong, f"no plain number in {quoted(column)}", column)
        side.refuse(screen)
    return values


def _days(table: Table, column: str) -> Floats:
    """NaN for all but ISO dates, which OED asks for. Only a treaty on risks attaching needs them."""
    moments = pd.to_datetime(pd.Series(table.text(column).to_numpy()).str[:10], format="%Y-%m-%d", errors="coerce")
    return np.asarray((moments - pd.Timestamp(0)).dt.days, float)


def _side(
    source: Source | None, flag: str, fields: Fields, options: TermsOptions, notes: Notes, seen: set[str]
) -> pd.DataFrame | None:
    if source is None:
        return None
    with side_table(source, flag, options, notes) as side:
        frame = _fields(side, fields)
        if strays := [name for name in side.unused if _is_stray(name, side.table, scope=fields is SCOPE_FIELDS)]:
            raise InputError(f"the column {listed(strays)} is no field of OED's that is applied. Rename or remove it.")
        for column in {"AccCurrency", "ReinsCurrency"} & set(frame):
            frame["fx"] = _rates(frame, column, options, seen)
    return _named(frame, f"{flag} {side.table.name}")


def _is_stray(column: str, table: Table, *, scope: bool) -> bool:
    """A misspelt term or filter must not pass for an absent one."""
    if re.match(r"(?i)flexi|oedversion|reinsname|.*userdef", column) or table.blank(column).all():
        return False
    if scope or not _LIKE_A_PLAIN_TERM.search(column):
        return scope
    return not ((table.numbers(column) == 0) | table.blank(column)).all()


def _rates(frame: pd.DataFrame, column: str, options: TermsOptions, seen: set[str]) -> Floats:
    """What converts each row's amounts. `seen` has the reporting currency, once any file has named one."""
    row, names = pd.factorize(frame[column])
    codes = np.array([currency_code(name.upper()) for name in names], object)[row]
    money = [name for name in frame if _MONEY.search(name)]
    matters = (frame[money].fillna(0) != 0).any(axis=1).to_numpy()
    if not seen:
        seen.update(codes[matters & (codes != "")][:1])
    rates = {currency_code(name.upper()): float(rate) for name, rate in pairs(options.rates).items()}
    if len(set(codes[matters]) - {""}) > 1 and (blank := matters & (codes == "")).any():
        raise InputError(f"row {frame.index[blank][0]} has amounts but no {quoted(column)}. Fill it in.")
    fx = pd.Series(codes).map(rates | dict.fromkeys(["", *seen], 1.0)).to_numpy(float)
    if (lacking := matters & np.isnan(fx)).any():
        missing, target = sorted(set(codes[lacking])), next(iter(seen))
        raise InputError(
            f"its {quoted(column)} has {listed(missing)}, first in row {frame.index[lacking][0]}, and results are in"
            f" {target}. Give --currency {target} --rates {','.join(f'{code}=RATE' for code in missing)}."
        )
    return np.where(np.isnan(fx), 1.0, fx)


def _without_catastrophe_cover(
    treaties: pd.DataFrame, scope: pd.DataFrame | None, notes: Notes
) -> Sequence[pd.DataFrame | None]:
    if not {"ReinsType", "ReinsNumber"} <= set(treaties):
        return treaties, scope
    wide = treaties["ReinsType"].str.upper().isin(["CXL", "AXL"])
    if wide.any():
        notes.remark(f"Treaty {listed(treaties['ReinsNumber'][wide].unique())} is not per risk, and is left out.")
    if wide.all():
        return None, None
    if scope is not None and "ReinsNumber" in scope:
        scope = scope[
            ~scope["ReinsNumber"].isin(set(treaties["ReinsNumber"][wide]) - set(treaties["ReinsNumber"][~wide]))
        ]
    return treaties[~wide], scope
