"""What is special about Open Exposure Data (OED) location files."""

import re
import tomllib
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, Floats, InputError, Ints, counted, listed, quoted
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen, Table, usual_columns
from perilmap.models import terms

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
    if table.is_part:  # Another part may have the same numbers in other accounts.
        return keys
    if len(pc.unique(keys)) == len(pc.unique(table.text(columns[-1]))):
        return None
    table.notes.remark(f"{table.name}: location numbers repeat between accounts, so ids are {'/'.join(columns)}.")
    return keys


def may_repeat_locations(table: Table) -> bool:
    return all(
        usual_columns(table.columns, names) for names in (["LocPeril", "CondTag", "LocPerilsCovered"], ["LocNumber"])
    )


def first_of_location(table: Table) -> Ints | None:
    """The position of each row's location's first row, if the file repeats locations for perils or conditions."""
    if not may_repeat_locations(table):
        return None
    found = {name: columns[0] for name in _KEY_COLUMNS if (columns := usual_columns(table.columns, [name]))}
    keys = pc.binary_join_element_wise(*(table.keys(column).cast(pa.string()) for column in found.values()), "\x1f")
    coded, everyone = keys.combine_chunks().dictionary_encode(), np.arange(len(table))
    number, first = coded.indices.to_numpy(), np.zeros(len(coded.dictionary), np.int64)
    first[number[::-1]] = everyone[::-1]
    first = np.where(table.blank(found["LocNumber"]), everyone, first[number])
    return None if (first == everyone).all() else first


def set_repeats_aside(screen: Screen, first: Ints, places: Places, value: Floats, columns: list[str]) -> Bools:
    """Which rows only repeat a location. A location whose rows disagree, or of which one is bad, is bad in all."""
    table = screen.table

    def anywhere(rows: Bools) -> Bools:
        return np.asarray((np.bincount(first, rows, len(first)) > 0)[first])

    def differs(figures: Floats, within: float = 0) -> Bools:
        known = np.nan_to_num(figures)
        return anywhere(~np.isclose(known, known[first], rtol=1e-9, atol=within))

    screen.flag(anywhere(screen.bad), "a bad row for the same location")
    other = np.logical_or.reduce([differs(value), *(differs(table.numbers(name)) for name in columns)])
    screen.flag(other, "another value than the same location has in another row", *columns)
    for column in usual_columns(table.columns, ["LocCurrency"]):
        codes = pc.utf8_upper(table.text(column)).combine_chunks().dictionary_encode().indices.to_numpy()
        screen.flag(differs(codes.astype(float)), "another currency than the same location has in another row", column)
    near = 1e-3 if places.crs.is_geographic else 100
    screen.flag(differs(places.x, near) | differs(places.y, near), "another place than the same location has elsewhere")
    return np.asarray(first != np.arange(len(first)))


def covering(table: Table, perils: tuple[str, ...]) -> tuple[Bools, Bools]:
    """Which locations cover any of the perils, and which say nothing readable about their cover."""
    meaning = terms.peril_codes()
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
    covers = np.array([any(meaning.get(code, frozenset()) & wanted for code in codes) for codes in lists])
    unknown = np.array([not codes or not set(codes) <= meaning.keys() for codes in lists]) & ~covers
    if not covers.any() and not table.is_part:
        raise InputError(
            f"No location in {table.name} covers {listed(perils)}; they cover {listed(texts)}."
            " OED has no plain fire peril: leave out --perils to keep every location."
        )
    return covers[row_text], unknown[row_text]


def warn_of_unused_terms(table: Table, *, with_terms: bool) -> None:
    """Columns that bear on the sum insured at one place, but are not applied."""
    for column in usual_columns(table.columns, ["IsAggregate"] if with_terms else ["LocParticipation", "IsAggregate"]):
        values = table.numbers(column, below_1000=True)
        shared = column.lower().startswith("loc")
        if count := int((values < 1 if shared else values == 1).sum()):
            effect = "count at 100% of their TIV" if shared else "are aggregates, each counted whole at its one point"
            table.notes.warn(f"{table.name}, column {column}: {counted(count, 'location')} {effect}.")
