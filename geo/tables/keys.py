"""Ids and codes, by which the rows of two tables are matched."""

import re

WHOLE_WITH_ZEROS = r"^(\d+)(?:\.00?|,00)$"  # Three zeros may be thousands.
_GROUPED = r"\d{1,3}(?:[.,'\u2019\s]\d{3})+"


def plain_key(value: object) -> str:
    """Trimmed text. A spreadsheet's 12.0 is 12, and all else stays as it was written.

    >>> [plain_key(value) for value in (12.0, "12.00 ", "012", "12.000", "1.10")]
    ['12', '12', '012', '12.000', '1.10']
    """
    text = str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
    return re.sub(WHOLE_WITH_ZEROS, r"\1", text)


def loose_key(key: str) -> str:
    """What keys have in common that differ only as a spreadsheet's formats make them.

    >>> {loose_key(key) for key in ("1008", "001008", "1,008", "1 008", "1008,0")}
    {'1008'}
    """
    if not key.isalnum():
        key = re.sub(r"\D", "", key) if re.fullmatch(_GROUPED, key) else re.sub(r"^(\d+)[.,]0+$", r"\1", key)
    return key.lstrip("0").lower()
