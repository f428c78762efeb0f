"""The cost and construction tables of `earthquake exposure`."""

import re

import pandas as pd

from ....geo._errors import InputError
from ....geo._io.screening import Screen
from ....geo._notes import Notes, listed, quoted
from ..._currency import doubt_currency
from ..._fractions import without_percent
from ..._input_options import number_pairs, pairs
from ..._side_tables import SideTable, side_table
from ..earthquake_exposure import ExposureOptions

# The last names are those of Natural Resources Canada's and Hazus's tables.
_OCCUPANCY = ("occupancy", "occupancy_code", "Eq_Occupancy", "OccClass")
_AREA = ("floor_area", "area", "floor_area_m2", "floor_area_ft2", "area_m2", "area_ft2", "BldgArea_ft2")
_COST = ("cost", "unit_cost", "cost_m2", "cost_ft2", "cost_per_m2", "cost_per_ft2", "CostM_ft2")
_AREA_UNITS = {"m2": r"m2|m²|sq\.? ?m", "ft2": r"ft"}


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
