"""Amounts of money: bringing them to one currency, and refusing those in different scales, which are never rescaled."""

import re

import numpy as np
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Ints, listed, quoted
from perilmap.geo.tables import CURRENCY_CODES, Screen, Table, currency_code, is_text, usual_columns
from perilmap.pipeline.options import PortfolioOptions, pairs

OF_COLUMN = "_currency"  # After a column's name, it names the column that holds that one's currency.
SCALED = "seems to be in thousands or millions"
Scales = dict[str, str]  # Each scale that a step's amounts plainly state, and where.

_MONEY = rf"(?<![a-z])[kmt]?({'|'.join(CURRENCY_CODES)})(?![a-z])|[€£$¥]"
_IN_NAME = {
    "billions": r"bn|billions?|mrd",
    "millions": r"m|mm|mn|mio|mln|millions?|m(eur|usd|gbp|chf)|1?000\W?000s?",
    "thousands": r"k|thousands?|tsd|[kt](eur|usd|gbp|chf)",
}
_IN_TITLE = {
    "billions": rf"\b(billions|mrd)\b|({_MONEY}|\bin) ?(bn|billion)\b",
    "millions": rf"\b(millions|m(eur|usd|gbp|chf))\b|({_MONEY}|\bin) ?(mn|mio|mln|million)\b|({_MONEY}) ?mm?\b",
    "thousands": rf"\b(thousands|tsd|[kt](eur|usd|gbp|chf))\b|(?<!\d)(?<!\d\W)000s?\b|({_MONEY}) ?(k|thousand)\b",
}
_PERCENT = re.compile(r"(?i)(?<!\d)(?<!\d )%|per ?cent")  # A 100% TIV is an amount.
_NAMES = ("currency", "LocCurrency", "currency_code", "ccy", "curr", "local_currency")
_SHARED_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD MXN ARS CLP COP TWD",
    "¥": "JPY CNY",
    "KR": "SEK NOK DKK ISK",
    "RS": "INR PKR",
}
_FEET = re.compile(r"(?i)ft\^?[2²]|(sq|square|per|/)[\W_]*ft")  # Ft alone is the forint.


def doubt_scale(table: Table, columns: list[str], seen: Scales | None = None) -> None:
    """For amounts that are added or compared. `seen` has those of the step's other tables, and gains these."""
    seen = {} if seen is None else seen
    shares = [name for name in columns if _PERCENT.search(name) or name in table.shown_as_percent]
    if shares and len(shares) < len(columns):
        raise InputError(f"{table.name}: {listed(shares)} is a percentage, where an amount is needed. Multiply it out.")
    if shares:
        table.notes.warn(f"{table.name}: {listed(shares)} is a percentage, and is taken as an amount.")
    titled = next(((scale, title) for title in table.titles for scale in _stated(_IN_TITLE, title)), None)
    for column in columns:
        scale, where = _in_name(column), quoted(column)
        # A lone letter may be a class, as in value_C1_M.
        plain = bool(re.search(_MONEY, column, re.IGNORECASE) or (scale and re.search(r"[(\[]", column)))
        if titled and not scale:
            scale, where, plain = titled[0], f"by the title {quoted(titled[1])}, every amount", True
        if scale:
            table.notes.warn(f"{table.name}: {where} {SCALED}, and so is every result. All other amounts must be too.")
        if plain:
            seen.setdefault(scale or "units", f"{quoted(column)} of {table.name}")
    if len(seen) > 1:
        found = ", and ".join(f"{where} is in {scale}" for scale, where in seen.items())
        raise InputError(f"The amounts differ in scale: {found}. Bring them to one, and head them alike.")


def _in_name(column: str) -> str | None:
    """
    >>> _in_name("TIV (EUR '000)"), _in_name("loss_kEUR"), _in_name("$000,000"), _in_name("TIV 2000 (m²)")
    ('thousands', 'thousands', 'millions', None)
    """
    whole = {scale: rf"(?<![a-z&\d])({words})(?![a-z&\d²])" for scale, words in _IN_NAME.items()}
    return next(iter(_stated(whole, column)), "thousands" if re.search(r"(?<!\d)1?000", column) else None)


def _stated(patterns: dict[str, str], text: str) -> list[str]:
    return [scale for scale, pattern in patterns.items() if re.search(pattern, text, re.IGNORECASE)]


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
            return np.nan if codes == [""] else 1.0, target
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
        own = [name + OF_COLUMN for name in value_columns[:1] if name + OF_COLUMN in table.columns]
        column = table.find("currency", own or _NAMES, options.currency_column, "--currency-column")
        if column is None:
            _refuse_unnamed_currencies(table)
    marked = marked_currencies(table, value_columns)
    if column is not None and (not (blank := table.blank(column)).all() or column in table.filled):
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
