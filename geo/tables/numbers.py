"""Numbers as people write them: either decimal mark, thousands marks, currency signs."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, Floats

_CODES = """
    AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EUR GBP HKD HUF IDR ILS INR ISK
    JPY KRW MXN MYR NOK NZD PEN PHP PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD ZAR
    EGP GHS KES MAD NGN PKR QAR VND
"""
CURRENCY_CODES = _CODES.split()
_CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|[ACRS])?\p{{Sc}}|{'|'.join(CURRENCY_CODES)}|[kK]r\.?|zł|Kč|Ft|Fr\.|Rs\.?|RM?)"
_SIGNS = {
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₪": "ILS", "₺": "TRY", "₽": "RUB", "₦": "NGN", "฿": "THB"},
    **{"US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"},
    **{"R$": "BRL", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "FR.": "CHF", "R": "ZAR", "RM": "MYR", "LEI": "RON"},
}
LIKE_THOUSANDS = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"
_SPACES = "\u00a0\u2009\u202f"
_APOSTROPHES = "'\u2019"


def _pattern(decimal: str, thousands: str) -> str:
    mark = f"[{thousands} {_APOSTROPHES}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


_VALID = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Spelling(NamedTuple):
    """A column's cells without signs and padding, and which are numbers under each decimal mark."""

    cells: pa.ChunkedArray
    valid: dict[str, Bools]
    currencies: list[str]

    def needs(self, decimal: str) -> Bools:
        """The cells that are numbers under this mark alone."""
        return self.valid[decimal] & ~self.valid["," if decimal == "." else "."]

    def ambiguous(self) -> Bools:
        """The cells, like 1,234, that are different numbers under the two marks."""
        both = self.valid["."] & self.valid[","]
        return both & matches(self.cells, "[.,]") if both.any() else both

    def read(self, decimal: str) -> Floats:
        """NaN for a cell that is no number under this mark."""
        cells = pc.if_else(self.valid[decimal], self.cells, None)
        cells = pc.replace_substring_regex(cells, rf"[^\deE+{decimal}-]", "")
        return _floats(pc.replace_substring(cells, ",", "."))


def matches(cells: pa.ChunkedArray, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False), dtype=bool)


def plain_numbers(cells: pa.ChunkedArray) -> Floats | None:
    """The quick way: the numbers, if all are blank or written as programs write them."""
    try:
        blank = pc.equal(cells, "")
        return _floats(pc.if_else(blank, None, cells) if pc.any(blank).as_py() else cells)
    except pa.ArrowInvalid:
        return None


def like_thousands(cells: pa.ChunkedArray) -> Bools:
    """The cells, such as 250.000, whose point could mark thousands."""
    if not pc.any(pc.match_substring(cells, ".")).as_py():
        return np.zeros(len(cells), bool)
    return matches(cells, LIKE_THOUSANDS)


def spelling_of(cells: pa.ChunkedArray) -> Spelling:
    """
    >>> spelling_of(pa.chunked_array([["€ 1.234,50", "(7)", "12,-", "n/a"]])).read(",").tolist()
    [1234.5, -7.0, 12.0, nan]
    """
    signs = pc.struct_field(pc.extract_regex(cells, f"(?P<sign>{_CURRENCY})"), "sign")
    for pattern, replacement in (
        (f"[{_SPACES}]", " "),
        ("[\u2212\u2013]", "-"),
        (r'^\s*(?:\'|=")|"$|°$', ""),  # A spreadsheet's marks for "keep as text", and degrees.
        (rf"^\s*(?:{_CURRENCY}\s*-|-\s*{_CURRENCY})\s*$", "0"),  # The accounting format's zero.
        (rf"^\s*([+(-]?)\s*{_CURRENCY}\s*", r"\1"),
        (rf"\s*{_CURRENCY}\s*(\)?)\s*$", r"\1"),
        (r"^\s+|\s+$", ""),
        (r"^(.*\d)([.,])--?$", r"\1\200"),
        (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    valid = {mark: matches(cells, pattern) for mark, pattern in _VALID.items()}
    currencies = pc.unique(signs.filter(valid["."] | valid[","])).drop_null().to_pylist()
    return Spelling(cells, valid, sorted({currency_code(sign) for sign in currencies}))


def currency_code(sign: str) -> str:
    """The code of a sign that means one currency only; anything else as it is."""
    return _SIGNS.get(sign.upper(), sign)


def _floats(cells: pa.ChunkedArray) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False), dtype=np.float64)
