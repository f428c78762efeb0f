"""Amounts that are headed as thousands, millions or percentages. They are never rescaled."""

import re

from ..geo._errors import InputError
from ..geo._io.numbers import CURRENCY_CODES
from ..geo._io.table import Table
from ..geo._notes import listed, quoted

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
