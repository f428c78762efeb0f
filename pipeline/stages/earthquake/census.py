"""The tables that `earthquake exposure` values units from: counts, costs, prices and construction."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Notes, listed, quoted
from perilmap.geo.tables import Screen, Table, joined, named, plain_name
from perilmap.pipeline.inputs import SideTable, doubt_currency, doubt_scale, side_table, without_percent
from perilmap.pipeline.options import number_pairs, pairs
from perilmap.pipeline.results import columns_of

from .options import ExposureOptions

# The last names are those of Natural Resources Canada's and Hazus's tables.
_OCCUPANCY = ("occupancy", "occupancy_code", "Eq_Occupancy", "OccClass")
_AREA = ("floor_area", "area", "floor_area_m2", "floor_area_ft2", "area_m2", "area_ft2", "BldgArea_ft2")
_COST = ("cost", "unit_cost", "cost_m2", "cost_ft2", "cost_per_m2", "cost_per_ft2", "CostM_ft2")
_AREA_UNITS = {"m2": r"m2|m²|sq\.? ?m", "ft2": r"ft"}


def with_census(units: Table, id_column: str | None, options: ExposureOptions) -> Table:
    """The census's columns, then the units' own. A unit that the census lacks has blanks."""
    assert options.census is not None
    ids = _distinct_ids(units, id_column, "--census")
    with side_table(options.census, "--census", options, units.notes, options.census_layer) as side:
        census, column = side.table, side.table.require("unit id", [id_column or ""], options.census_id, "--census-id")
        keys = _unit_keys(side, column, ids, units.name)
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


def _distinct_ids(units: Table, id_column: str | None, flag: str) -> pd.Index:
    if id_column is None:
        raise InputError(f"{flag} is joined by id, and {units.name} has no column of ids. Name it with --id.")
    ids = pd.Index(units.keys(id_column).to_numpy())
    if ids.has_duplicates:
        raise InputError(
            f"{units.name}: the id {listed(ids[ids.duplicated()], 3)} is repeated, so its counts would be too. Merge"
            " those units."
        )
    return ids


def _unit_keys(side: SideTable, column: str, ids: pd.Index, name: str) -> pd.Index:
    screen, keys = Screen(side.table), pd.Index(side.table.keys(column).to_numpy())
    screen.flag(
        ~keys.isin(ids), f"an unknown unit, not among those of {name} (leading zeros and thousands marks count)", column
    )
    screen.flag(keys.duplicated(), "a unit that an earlier row has", column)
    side.refuse(screen)
    return keys


def read_floor_areas(
    units: Table, id_column: str | None, occupancies: list[str], options: ExposureOptions
) -> tuple[pd.DataFrame, Floats]:
    """For every unit, its areas by occupancy and its income. Either may be NaN."""
    assert options.floor_areas is not None
    ids = _distinct_ids(units, id_column, "--floor-areas")
    with side_table(options.floor_areas, "--floor-areas", options, units.notes) as side:
        keys = _unit_keys(side, side.column(id_column or "", "id", "unit_id", required=True) or "", ids, units.name)
        columns = {name: column for name in occupancies if (column := side.column(name))}
        earned = side.column("income", "median_income", "household_income")
        side.column("name")
        doubt_scale(side.table, list(columns.values()))
        side.refuse_unused([id_column or "id", "income", *occupancies])
        if not columns:
            raise InputError(f"it has no column named as an occupancy. Add one of: {listed(occupancies, 30)}.")
        areas, screen = (
            pd.DataFrame({name: side.values(one, "amount") for name, one in columns.items()}, keys),
            Screen(side.table),
        )
        for name, column in columns.items():
            screen.flag(
                areas[name].to_numpy() <= 0, "a floor area of zero or less (leave an unknown one blank)", column
            )
        income = pd.Series(side.values(earned, "amount") if earned else np.nan, keys)
        screen.flag(income.to_numpy() <= 0, "an income of zero or less (leave an unknown one blank)")
        side.refuse(screen)
    return areas.reindex(ids), income.reindex(ids).to_numpy(float)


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


def read_costs(options: ExposureOptions, notes: Notes) -> pd.DataFrame:
    assert options.costs is not None
    by_region = any("=" in item for item in options.costs_layer)
    try:
        sheets = pairs(options.costs_layer) if by_region else {"": ",".join(options.costs_layer)}
    except ValueError as error:
        raise InputError(f"--costs-layer: {error}.") from None
    frames, quiet = [], Notes([], notes.warnings)
    for region, sheet in sheets.items():
        with side_table(options.costs, "--costs", options, quiet if by_region else notes, sheet or None) as side:
            _gather_costs(side, options, notes)
            frames.append(side.frame.assign(region=region) if by_region else side.frame)
    return pd.concat(frames)


def _gather_costs(side: SideTable, options: ExposureOptions, notes: Notes) -> None:
    side.text(*_OCCUPANCY, required=True)
    side.text("line", "PopType")
    side.text("region")
    area, cost = (side.number(*names, required=True, kind="amount") or "" for names in (_AREA, _COST))
    if len({unit for unit, pattern in _AREA_UNITS.items() if re.search(pattern, f"{area} {cost}", re.IGNORECASE)}) > 1:
        raise InputError(f"{quoted(area)} and {quoted(cost)} are in different units of area. Convert one.")
    doubt_currency(Screen(side.table), cost, options.currency)
    if options.counted == "dwellings":
        side.number("dwellings", "dwellings_per_building", "ResUnits")
    side.number("contents_ratio", "contents", "ConCost_pc", kind="fraction")
    side.number("residential_ratio", kind="fraction")
    if side.number("price_index") and (side.frame["price_index"] > 20).any():
        raise InputError("price_index is above 20. Give it as a factor, such as 1.25, not with a base of 100.")
    if odd := [
        name
        for name in side.unused
        if re.search(r"(?i)dwell|index|content|region|ratio", name) and options.counted != "buildings"
    ]:
        notes.warn(
            f"{side.table.name}: {listed(odd)} is not used. Rename it to dwellings, price_index, contents_ratio or"
            " region if it should be."
        )
    used = [name for name in side.table.columns if name in side.used]
    notes.remark(
        f"{side.table.name}: costs from {listed(used)}"
        + (f"; not used: {listed(side.unused, 20)}." if side.unused else ".")
    )


def price_index(options: ExposureOptions) -> float | dict[str, float]:
    items = options.price_index
    lone = len(items) == 1 and "=" not in items[0]
    try:
        found = number_pairs((f"the index={items[0]}",) if lone else items)
    except ValueError as error:
        raise InputError(f"--price-index: {error}.") from None
    if max(found.values(), default=1) > 20:
        raise InputError("--price-index is above 20. Give it as a factor, such as 1.25, not with a base of 100.")
    return found["the index"] if lone else found or 1


def read_construction(options: ExposureOptions, notes: Notes) -> pd.DataFrame | None:
    """What --construction-for says replaces the table's rows."""
    fixed = pairs(options.construction_for)
    frames = [pd.DataFrame([{"occupancy": name, kind: 1.0} for name, kind in fixed.items()])] if fixed else []
    if options.construction:
        with side_table(options.construction, "--construction", options, notes) as side:
            side.text(*_OCCUPANCY, required=True)
            side.text("region")
            table = side.frame.assign(**{without_percent(kind): side.values(kind, "fraction") for kind in side.unused})
            frames.append(table[~table["occupancy"].str.lower().isin([name.lower() for name in fixed])])
    return pd.concat(frames) if frames else None
