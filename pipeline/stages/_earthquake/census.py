"""Each unit's counts by occupancy, from its own columns or from a census table."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ....geo._errors import InputError
from ....geo._io.attributes import joined
from ....geo._io.columns import named, plain_name
from ....geo._io.screening import Screen
from ....geo._io.table import Table
from ....geo._notes import Notes, listed, quoted
from ....geo._types import Floats
from ..._currency import doubt_currency
from ..._input_options import number_pairs
from ..._results import columns_of
from ..._scales import doubt_scale
from ..._side_tables import side_table
from ..earthquake_exposure import ExposureOptions


def with_census(units: Table, id_column: str | None, options: ExposureOptions) -> Table:
    """The census's columns, then the units' own. A unit that the census lacks has blanks."""
    if id_column is None or options.census is None:
        raise InputError(f"--census is joined by id, and {units.name} has no column of ids. Name it with --id.")
    ids = pd.Index(units.keys(id_column).to_numpy())
    if ids.has_duplicates:
        raise InputError(
            f"{units.name}: the id {listed(ids[ids.duplicated()], 3)} is repeated, so its counts would be too. Merge"
            " those units."
        )
    with side_table(options.census, "--census", options, units.notes, options.census_layer) as side:
        census, screen = side.table, Screen(side.table)
        column = census.require("unit id", [id_column], options.census_id, "--census-id")
        keys = pd.Index(census.keys(column).to_numpy())
        screen.flag(
            ~keys.isin(ids),
            f"an unknown unit, not among those of {units.name} (leading zeros and thousands marks count)",
            column,
        )
        screen.flag(keys.duplicated(), "a unit that an earlier row has", column)
        side.refuse(screen)
    row = keys.get_indexer(ids)
    theirs = census.data.drop_columns(column).take(pa.array(row, mask=row < 0))
    numbers = {name: np.where(row < 0, np.nan, values[row]) for name, values in census.true_numbers.items()}
    clashes = [name for name in theirs.column_names if named(units.columns, name)]
    if clashes:
        units.notes.remark(f"{listed(clashes)} are taken from {census.name}, not from {units.name}.")
    data = joined(columns_of(theirs), units.data, "the results", units.notes)
    own = {name: values for name, values in units.true_numbers.items() if name not in clashes}
    name = f"{units.name} joined to {census.name}"
    titles = units.titles + census.titles
    return replace(units, name=name, data=data, delimiter=census.delimiter, true_numbers=own | numbers, titles=titles)


def _stem(name: str) -> str:
    """What RES1 shares with RES3A, and houses with Houses (2021)."""
    return plain_name(re.sub(r"[\d(\[].*", "", name))


def read_counts(screen: Screen, costs: pd.DataFrame | None, options: ExposureOptions, assumed: Notes) -> pd.DataFrame:
    """A column for each occupancy; or, with no costs, the one of `--value`."""
    table, mix = screen.table, number_pairs(options.mix)
    if costs is None:
        values = screen.amounts(column := table.require("value", (), options.value, "--value"))
        if options.multiplier == 1:
            doubt_currency(screen, column, options.currency)
        return pd.DataFrame({"value": values}, table.rows)
    spelled = {name.lower(): name for name in costs["occupancy"] if name}
    items = options.counts or [f"{column}={name}" for name in spelled.values() for column in named(table.columns, name)]
    if not items:
        raise InputError(
            f"{table.name} has no column named as an occupancy ({listed(spelled.values(), 5)}). Say what it counts with"
            " --counts COLUMN=OCCUPANCY, or with --counts COLUMN and --mix. Its columns are:"
            f" {listed(table.columns, 30)}."
        )
    counts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(table)))
    seen, mixed = set[str](), False
    for item in items:
        given, _, occupancy = (part.strip() for part in item.partition("="))
        column = table.require("count", (), given, "--counts")
        occupancy = occupancy or spelled.get(column.lower(), "")
        if column in seen:
            raise InputError(f"--counts names {quoted(column)} twice. Name it once, and divide it with --mix.")
        if not occupancy and not mix:
            raise InputError(
                f'Say what {quoted(column)} counts: --counts "{column}=OCCUPANCY", or --mix, from'
                f" {listed(spelled.values(), 40)}."
            )
        seen.add(column)
        doubt_scale(table, [column])
        amounts, mixed = screen.amounts(column), mixed or not occupancy
        for name, share in ({occupancy: 1.0} if occupancy else mix).items():
            counts[spelled.get(name.lower(), name)] += amounts * share
        if not occupancy:
            assumed.remark(
                f"In every unit, {quoted(column)} divides as"
                f" {', '.join(f'{share:.1%} {name}' for name, share in mix.items())}."
            )
    stems = set(map(_stem, spelled))
    if odd := [name for name in table.columns if name not in seen and _stem(name) in stems]:
        table.notes.warn(
            f"{table.name}: {listed(odd)} looks like a count but is not valued. Say what it is with --counts."
        )
    if mix and not mixed:
        raise InputError("--mix has no count to divide. Give --counts a column without an occupancy, or remove --mix.")
    if options.non_residential:
        assumed.remark(f"Non-residential value is a ratio of the residential: {', '.join(options.non_residential)}.")
    return pd.DataFrame(counts, table.rows)
