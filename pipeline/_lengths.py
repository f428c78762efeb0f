"""Lengths, in the unit that a column's name or a raster states."""

import re

from ..geo._io.table import Table
from ..geo._notes import quoted

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254, "km": 1000.0, "mi": 1609.344}
_SPELLINGS = {
    "m": "m|met(re|er)s?",
    "cm": "cm|centimet(re|er)s?",
    "mm": "mm|millimet(re|er)s?",
    "ft": "ft|feet|foot|us survey foot",
    "in": "in|inch(es)?",
    "km": "km|kilomet(re|er)s?",
    "mi": "mi|miles?",
}


def unit_in(name: str) -> str | None:
    """
    >>> unit_in("Depth [ft]"), unit_in("metre"), unit_in("floor_height_cm"), unit_in("Height (in m)"), unit_in("depth")
    ('ft', 'm', 'cm', 'm', None)
    """
    return next((unit for unit, words in _SPELLINGS.items() if re.search(rf"(?i)(^|[\W_])({words})\W*$", name)), None)


def unit_of(table: Table, column: str, default: str) -> str:
    """A column is found whatever it has in brackets, so what is not understood there is reported."""
    if (unit := unit_in(column)) is None and re.search(r"[(\[].+[)\]]", column):
        table.notes.warn(f"{table.name}: {quoted(column)} names no known unit, and is taken to be in {default}.")
    others = "|".join(words.removeprefix("in|") for other, words in _SPELLINGS.items() if other != default)
    for title in () if unit else table.titles:
        if re.search(rf"(?i)(?<![\w.])(?<!\d )({others})\b", title):
            table.notes.warn(
                f"{table.name}: {quoted(column)} is taken to be in {default}, whatever the title {quoted(title)} says."
                " Put any other unit in the column's name."
            )
    return unit or default
