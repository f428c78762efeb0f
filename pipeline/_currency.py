"""Bringing a portfolio's amounts to one currency."""

import re

import numpy as np
import pyarrow as pa

from ..geo._errors import InputError
from ..geo._io.columns import usual_columns
from ..geo._io.numbers import CURRENCY_CODES, currency_code
from ..geo._io.screening import Screen
from ..geo._io.table import Table, is_text
from ..geo._notes import listed, quoted
from ..geo._types import Floats, Ints
from ._input_options import PortfolioOptions, pairs
from ._scales import Scales, doubt_scale

_NAMES = ("currency", "LocCurrency", "currency_code", "ccy", "curr", "local_currency")
_SHARED_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD MXN ARS CLP COP TWD",
    "¥": "JPY CNY",
    "KR": "SEK NOK DKK ISK",
    "RS": "INR PKR",
}
_FEET = re.compile(r"(?i)ft\^?[2²]|(sq|square|per|/)[\W_]*ft")  # Ft alone is the forint.


def conversion(
    screen: Screen, options: PortfolioOptions, value_columns: list[str]
) -> tuple[Floats | float, str | None]:
    """What to multiply each row's amounts by, and the currency that they are then in, if it is known."""
    table, target = screen.table, options.currency and options.currency.upper()
    rates = {currency_code(name.upper()): float(rate) for name, rate in pairs(options.rates).items()}
    if target and rates.setdefault(target, 1.0) != 1:
        raise InputError(f"--rates gives {target} a rate of {rates[target]:g}, but results are in {target}. Remove it.")
    codes, row_code = _row_currencies(screen, options, value_columns, target)
    used = row_code[screen.sound] if len(row_code) == len(table) else row_code
    present = sorted({codes[i] for i in np.unique(used)} - {""}) if codes else []
    if len(present) < 2:
        _doubt_titles(table, next(iter(present), target))
    if not target and len(present) > 1:
        raise InputError(
            f"{table.name} mixes the currencies {listed(present)}. Give the one to report in and the rates of the"
            f" others, such as --currency {present[0]} --rates {','.join(f'{code}=RATE' for code in present[1:])}."
        )
    if not target or present in ([], [target]):
        target = target or next(iter(present), None)
        if len(set(codes)) < 2:
            return 1.0, target
        rates[target or ""] = 1.0  # Rows that are left out may be in other currencies.
    elif missing := [code for code in present if code not in rates]:
        raise InputError(
            f"{table.name} has amounts in {listed(missing)} with no rate to {target}. Add --rates"
            f" {','.join(f'{code}=RATE' for code in missing)}."
        )
    else:
        table.notes.remark(f"{table.name}: converted to {target} at {', '.join(f'{c}={rates[c]:g}' for c in present)}.")
    return np.array([rates.get(code, np.nan) for code in codes])[row_code], target


def _row_currencies(
    screen: Screen, options: PortfolioOptions, value_columns: list[str], target: str | None
) -> tuple[list[str], Ints]:
    """The file's currencies and which each row has. Without a currency column there is one, or none, for all."""
    table, column = screen.table, None
    if options.currency_column != "none":
        column = table.find("currency", _NAMES, options.currency_column, "--currency-column")
        if column is None:
            _refuse_unnamed_currencies(table)
    marked = marked_currencies(table, value_columns)
    if column is not None and not (blank := table.blank(column)).all():
        texts, row_text = table.distinct(column)
        codes = [currency_code(text.upper()) for text in texts]
        screen.flag(blank, f"a blank {quoted(column)}")
        if not options.currency_column and set(marked) & set(CURRENCY_CODES) and set(codes) - {"", *marked}:
            raise InputError(
                f"{table.name}: {listed(value_columns)} is marked as {listed(marked)}, but column {quoted(column)}"
                f' says {listed(dict.fromkeys(codes))}. If that column is right, pass --currency-column "{column}";'
                " if the amounts are already converted, pass --currency-column none."
            )
        return codes, row_text
    if len(marked) > 1:
        raise InputError(
            f"{table.name} mixes the currencies {listed(marked)} in {listed(value_columns)}. Convert them first, or"
            " give each row's currency in a column of its own."
        )
    if target and marked and target in _SHARED_SIGNS.get(marked[0], "").split():
        marked = [target]
    if target and not marked:
        table.notes.remark(f"{table.name} names no currency: its amounts are taken to be in {target}.")
    if options.rates and not marked:
        raise InputError(f"{table.name} has no currency column for --rates. Name it with --currency-column.")
    return marked, np.zeros(1, np.int64)


def _refuse_unnamed_currencies(table: Table) -> None:
    """A column of several currency codes may mean mixed amounts, whatever it is called."""
    for column in table.columns:
        if is_text(table.data[column]) and _are_currencies(table.data[column][:200]):
            codes = set(map(str.upper, table.distinct(column)[0])) & set(CURRENCY_CODES)
            if len(codes) > 1:
                raise InputError(
                    f"{table.name}, column {quoted(column)} holds the currencies {listed(sorted(codes))}. If the sums"
                    f' insured are in those, pass --currency-column "{column}"; if not, --currency-column none.'
                )


def _are_currencies(cells: pa.ChunkedArray) -> bool:
    known = [cell.strip().upper() in CURRENCY_CODES for cell in cells.to_pylist() if cell]
    return 2 * sum(known) > len(known)


def marked_currencies(table: Table, columns: list[str]) -> list[str]:
    """Those that the columns' names, such as `TIV (EUR)`, or their cells show."""
    marks: set[str] = set()
    for name in columns:
        words = {currency_code(word) for word in re.findall(r"US\$|[^\W\d_]+|[€£$¥]", _FEET.sub("", name).upper())}
        marks |= words & {*CURRENCY_CODES, "$", "¥"}
        signs = {sign.upper().rstrip(".") for sign in table.currency_signs.get(name, ())}
        if vague := sorted(signs - set(named := _without_shared_signs(signs))):
            table.notes.warn(
                f"{table.name}: in {quoted(name)}, {listed(vague)} is taken for {listed(named)} beside it."
            )
        marks |= signs
    return _without_shared_signs(marks)


def _without_shared_signs(marks: set[str]) -> list[str]:
    """A sign such as $ adds nothing beside a code that it can stand for."""
    return sorted(mark for mark in marks if not marks & set(_SHARED_SIGNS.get(mark, "").split()))


def one_currency(screen: Screen, columns: list[str], given: str | None, scales: Scales | None = None) -> str | None:
    """The currency that a table of losses shows or is given, for stages that convert none."""
    table = screen.table
    doubt_scale(table, columns, scales)
    found = {*marked_currencies(table, columns), *([given.upper()] if given else [])}
    for column in usual_columns(table.columns, _NAMES):
        texts, row = table.distinct(column)
        found |= {currency_code(texts[i].upper()) for i in np.unique(row[screen.sound])} - {""}
    distinct = _without_shared_signs(found)
    if len(distinct) > 1:
        raise InputError(
            f"{table.name} and the step's other amounts are in {listed(distinct)}. Convert them to one currency."
        )
    _doubt_titles(table, currency := next(iter(distinct), None))
    return currency


def _doubt_titles(table: Table, currency: str | None) -> None:
    """A title is free text, so it sets no currency, but it may contradict one."""
    for title in table.titles:
        named = {currency_code(word) for word in re.findall(r"\b[A-Z]{3}\b|US\$|[€£]", title)} & set(CURRENCY_CODES)
        if currency in CURRENCY_CODES and named and currency not in named:
            table.notes.warn(f"{table.name}: the amounts are taken as {currency}, against the title {quoted(title)}.")


def doubt_currency(screen: Screen, column: str, given: str | None) -> None:
    """For amounts that an index or a multiplier may be meant to convert."""
    found = one_currency(screen, [column], None)
    if given and not found:
        _doubt_titles(screen.table, given.upper())
    if found and given and len(_without_shared_signs({found, given.upper()})) > 1:
        screen.table.notes.warn(
            f"{screen.table.name}: {quoted(column)} is in {found}, and is labelled {given} without being converted."
        )
