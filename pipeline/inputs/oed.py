"""What is special about Open Exposure Data (OED) location files."""

import re
import tomllib
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, InputError, counted, listed, quoted
from perilmap.geo.tables import Table, usual_columns

TIV_COLUMNS = ("BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV")
_KEY_COLUMNS = ("PortNumber", "AccNumber", "LocNumber")


@cache
def _codes() -> dict[str, Any]:
    return tomllib.loads(resources.files("perilmap.data").joinpath("oed.toml").read_text("utf-8"))


def occupancy_class(code: str) -> str | None:
    """
    >>> occupancy_class("1051"), occupancy_class("1,100"), occupancy_class("1150.0"), occupancy_class("1000")
    ('residential', 'commercial', 'industrial', None)
    """
    digits = re.fullmatch(r"(\d)[\s,.'\u2019]?(\d{3})(?:[.,]0+)?", code)  # A spreadsheet may have formatted it.
    number = int(digits[1] + digits[2]) if digits else 0
    ranges = _codes()["occupancy"]
    return next((name for name in ranges for first, last in ranges[name] if first <= number <= last), None)


def location_keys(table: Table) -> pa.ChunkedArray | None:
    """Portfolio/account/location, where location numbers alone would mix up different accounts."""
    columns = [found[0] for name in _KEY_COLUMNS if (found := usual_columns(table.columns, [name]))]
    if len(columns) < 2 or not usual_columns(columns[-1:], ["LocNumber"]):
        return None
    keys = pc.binary_join_element_wise(*(table.text(column).cast(pa.string()) for column in columns), "/")
    if len(pc.unique(keys)) == len(pc.unique(table.text(columns[-1]))):
        return None
    table.notes.remark(f"{table.name}: location numbers repeat between accounts, so ids are {'/'.join(columns)}.")
    return keys


def covering(table: Table, perils: tuple[str, ...]) -> tuple[Bools, Bools]:
    """Which locations cover any of the perils, and which say nothing readable about their cover."""
    groups = _codes()["peril_groups"]
    singles = {peril for members in groups.values() for peril in members}
    meaning = {code: {code} for code in singles} | {code: set(groups[code]) for code in groups} | {"AA1": singles}
    for peril in perils:
        if peril.upper() not in meaning:
            raise InputError(
                f"{quoted(peril)} is not an OED peril code. Give --perils from: {listed(sorted(meaning), 50)}."
            )
    wanted = set().union(*(meaning[peril.upper()] for peril in perils))
    if not (columns := usual_columns(table.columns, ["LocPerilsCovered"])):
        raise InputError(f"{table.name} has no column LocPerilsCovered to filter on. Leave out --perils.")
    texts, row_text = table.distinct(columns[0])
    lists = [re.findall(r"\w+", text.upper()) for text in texts]
    covers = np.array([any(meaning.get(code, set()) & wanted for code in codes) for codes in lists])
    unknown = np.array([not codes or not set(codes) <= meaning.keys() for codes in lists]) & ~covers
    if not covers.any():
        raise InputError(
            f"No location in {table.name} covers {listed(perils)}; they cover {listed(texts)}."
            " OED has no plain fire peril: leave out --perils to keep every location."
        )
    return covers[row_text], unknown[row_text]


def warn_of_unused_terms(table: Table) -> None:
    """Columns that bear on the sum insured at one place, but are not applied."""
    for column in usual_columns(table.columns, ["LocParticipation", "IsAggregate"]):
        values = table.numbers(column, below_1000=True)
        shared = column.lower().startswith("loc")
        if count := int((values < 1 if shared else values == 1).sum()):
            effect = "count at 100% of their TIV" if shared else "are aggregates, each counted whole at its one point"
            table.notes.warn(f"{table.name}, column {column}: {counted(count, 'location')} {effect}.")
