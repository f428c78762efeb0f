"""A row of units under the header."""

import re
from dataclasses import replace

import numpy as np

from .header import looks_numeric
from .numbers import CURRENCY_CODES
from .table import Table, as_text

_NO_UNIT = re.compile(r"(?i)[(\[]?(-*|n/?a|none|text|string|id|units?|#)[)\]]?")
_WORD = (
    rf"[kmt]?({'|'.join(CURRENCY_CODES)})|(us)?[€£$¥][km]?|[°º][nsewc]?|%|deg(rees?)?|dd|decimal"
    r"|north|south|east|west|wgs ?84"
    r"|[kcm]?m[2²]?|ft|feet|in|mi|(kilo|centi|milli)?met(er|re)s?|ha|hectares?|acres?|m[wlsb]|utc|gmt|years?|yrs?|days?"
    r"|per|percent|fraction|ratio|1/yr|[nsew]|g|k|mn|bn|'?000s?|thousands?|millions?"
    r"|[ymd]{2,4}([/.-][ymd]{2,4})*|hh:mm(:ss)?"
)
_UNIT = re.compile(rf"(?i)[(\[]?\s*({_WORD})([ _./]+({_WORD})){{0,4}}\.?\s*[)\]]?")


def with_unit(name: str, unit: str) -> str:
    """
    >>> with_unit("depth", "m"), with_unit("TIV ('000)", "EUR"), with_unit("depth_km", "km")
    ('depth (m)', "TIV ('000 EUR)", 'depth_km')
    """
    if re.search(rf"(?i)(?<![a-z]){re.escape(unit)}(?![a-z])", name):
        return name
    return f"{name[:-1]} {unit}{name[-1]}" if name.endswith((")", "]")) else f"{name} ({unit})"


def with_units_in_names(table: Table) -> Table:
    """So they meet the same rules as units in the header. A row is units only if all its cells are."""
    if len(table) < 2:
        return table
    units, above_numbers = {}, False
    for column in table.columns:
        first, *below = (cell.strip() for cell in as_text(table.data[column][:6]).to_pylist())
        if _NO_UNIT.fullmatch(first):
            above_numbers |= first == "-" and len(table.columns) > 2 and any(map(looks_numeric, below))
            continue
        if first in below or looks_numeric(first.strip("'0")) or not _UNIT.fullmatch(first) or first.isdigit():
            return table
        units[column] = first.strip("()[] ")
        above_numbers |= any(map(looks_numeric, below))
    names = {name: with_unit(name, units[name]) if name in units else name for name in table.columns}
    if not above_numbers or len(set(names.values())) < len(names):
        return table
    table.notes.remark(f"{table.name}: row {table.rows[0]} holds units, which are added to the columns' names.")
    return replace(
        table,
        data=table.data.rename_columns(list(names.values())),
        true_numbers={names.get(name, name): found for name, found in table.true_numbers.items()},
        currency_signs={names.get(name, name): found for name, found in table.currency_signs.items()},
        shown_as_percent=frozenset(names.get(name, name) for name in table.shown_as_percent),
    ).keep(np.arange(len(table)) > 0)
