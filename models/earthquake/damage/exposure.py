"""From counts of dwellings or buildings to the value of each class in each unit."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Notes, listed, quoted
from perilmap.models.base import numbers, refuse_rows, require_columns, texts, within

from .terms import lines_of

_CONTENTS_RATIO = 0.5  # The thesis's, after Hazus.
_HAZUS_COMMERCIAL = re.compile(r"(COM|IND|AGR|REL|GOV|EDU)\d", re.IGNORECASE)
_ROUNDED_SHARES, _OTHER_UNIT = 0.03, 4


def building_values(
    counts: pd.DataFrame,
    costs: pd.DataFrame,
    *,
    regions: Sequence[str] | None = None,
    price_index: float | Mapping[str, float] = 1,
    contents_ratio: float | None = None,
    non_residential: Mapping[str, float] | None = None,
    construction: pd.DataFrame | None = None,
    floor_areas: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Rows of `unit` (a position in `counts`), `line`, `class`, `building` and `contents`.

    `counts` has a column for each occupancy. `costs` has `occupancy`, `floor_area` and `cost` per area, and may have
    `dwellings` per building, `contents_ratio`, `price_index`, `line` and `residential_ratio`. That last, like
    `non_residential`, gives an occupancy's value as a ratio of the unit's residential buildings. `construction` has
    `occupancy` and a column of shares for each type, which then is the class. Either table may have a `region`, of
    `regions`, where a blank is any. `floor_areas` is laid out as `counts`, with the area of one of what is counted;
    where it is NaN, the cost table's holds. `attrs` has the `assumptions` and `warnings`.
    """
    require_columns(costs, ("occupancy", "floor_area", "cost"), "the cost table")
    notes, frames = Notes(), []
    region_of = texts(pd.DataFrame({"region": [""] * len(counts) if regions is None else list(regions)}), "region")
    ratios, amounts = dict(non_residential or {}), {name: numbers(counts, name, 0) for name in counts}
    if floor_areas is not None and (len(floor_areas) != len(counts) or set(floor_areas) - set(counts)):
        raise InputError("`floor_areas` needs a row for each unit, and only columns that `counts` has.")
    areas = (
        {name: numbers(floor_areas, name, 0, default=np.nan) for name in floor_areas} if floor_areas is not None else {}
    )
    for name, ratio in {**ratios, "`contents_ratio`": contents_ratio or 0}.items():
        within(f"The ratio of {name}", ratio, 0, 100)
    if isinstance(price_index, Mapping) and (odd := set(price_index) ^ set(region_of)):
        raise InputError(
            f"`price_index` and the units differ in the regions {listed(sorted(odd))}. Give each one index."
        )
    for table, what in ((costs, "cost table"), (construction, "construction table")):
        _check_regions(table, set(region_of), what, notes)
    if "dwellings" not in costs:
        notes.remark("Each count is one building of the cost table's floor area (a column 'dwellings' changes this).")
    for region in dict.fromkeys(region_of):
        units = np.flatnonzero(region_of == region)
        index = price_index[region] if isinstance(price_index, Mapping) else price_index
        within("`price_index`", index, 1e-6, 1e6)
        prices = _Prices(_rows_for(costs, region, "cost table"), region, contents_ratio, notes)
        mix = None if construction is None else _rows_for(construction, region, "construction table")
        sums: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros((2, 1)))
        counted, sized = ({name: column[units] for name, column in table.items()} for table in (amounts, areas))
        for occupancy, line, building in prices.values(counted, sized, ratios):
            both = np.outer([index, index * prices.contents_ratio(occupancy)], building)
            for kind, share in ({occupancy: 1.0} if mix is None else _shares(mix, occupancy, notes)).items():
                sums[line, kind] = sums[line, kind] + both * share
        for (line, kind), (building, contents) in sums.items():
            frames.append(
                pd.DataFrame({"unit": units, "line": line, "class": kind, "building": building, "contents": contents})
            )
    if not frames:
        raise InputError("Every count is zero, so nothing has a value. Check `counts`.")
    values = pd.concat(frames).query("building > 0").sort_values("unit", kind="stable").reset_index(drop=True)
    if set(values["line"]) == {"residential"}:
        notes.remark("There are only residential buildings (`non_residential`).")
    if price_index == 1 and "price_index" not in costs:
        notes.remark("Values are at the cost table's own prices (`price_index`).")
    values.attrs |= {"assumptions": notes.remarks, "warnings": notes.warnings}
    return values


def _check_regions(table: pd.DataFrame | None, regions: set[str], what: str, notes: Notes) -> None:
    """A region that is spelt in two ways must not quietly take the general rows."""
    named = set() if table is None else set(texts(table, "region")) - {""}
    spare, bare = named - regions, regions - named
    if twins := [
        name for name in sorted(spare) if name.lower().lstrip("0") in {one.lower().lstrip("0") for one in bare}
    ]:
        raise InputError(
            f"The {what} spells the region {listed(twins)} unlike the units. Match its case and leading zeros."
        )
    if spare and bare:
        notes.warn(
            f"No unit is in the {what}'s region {listed(sorted(spare))}, and {listed(sorted(bare))} has no rows of"
            " its own."
        )


def _rows_for(table: pd.DataFrame, region: str, what: str) -> pd.DataFrame:
    """The region's own row for each occupancy, or else the general one. `key` is the occupancy in lower case."""
    require_columns(table, ["occupancy"], f"the {what}")
    where, key = texts(table, "region", "*"), np.char.lower(texts(table, "occupancy").astype(str))
    repeated = pd.MultiIndex.from_arrays([where, key]).duplicated() & (key != "")
    refuse_rows(table, repeated, f"an occupancy that the {what} has already", "Keep one, or add a column 'region'.")
    keyed = table.assign(key=key)
    rows = pd.concat([keyed[where == region], keyed[where == "*"]]).drop_duplicates("key")
    if rows.empty:
        raise InputError(
            f"The {what} has no row for the region {quoted(region)}; it has {listed(set(where))}. Check `region`."
        )
    return rows


class _Prices:
    """One region's rows of the cost table."""

    def __init__(self, rows: pd.DataFrame, region: str, contents_ratio: float | None, notes: Notes) -> None:
        self._rows, self._region, self._contents_ratio, self._notes = rows, region, contents_ratio, notes

    def _row(self, occupancy: str) -> pd.DataFrame:
        return self._rows[self._rows["key"] == occupancy.lower()]

    def values(
        self, counts: Mapping[str, Floats], areas: Mapping[str, Floats], ratios: Mapping[str, float]
    ) -> list[tuple[str, str, Floats]]:
        found = []
        for occupancy, count in counts.items():
            if (row := self._row(occupancy)).empty:
                raise InputError(
                    f"The cost table has no occupancy {quoted(occupancy)}"
                    + (f" for the region {quoted(self._region)}" if self._region else "")
                    + f". Say which it is with `counts` or `mix`, from: {listed(self._rows['occupancy'], 40)}."
                )
            each = numbers(row, "floor_area", 0) * numbers(row, "cost", 0) * numbers(row, "price_index", 0, default=1)
            line = lines_of(row, "commercial" if _HAZUS_COMMERCIAL.match(occupancy) else "residential")[0]
            value = count * each / (dwellings := numbers(row, "dwellings", 1e-3, default=1))
            if (own := areas.get(occupancy)) is not None and (given := np.isfinite(own)).any():
                usual, middle = (numbers(row, "floor_area", 0) / dwellings)[0], np.median(own[given])
                if usual and not usual / _OTHER_UNIT < middle < usual * _OTHER_UNIT:
                    self._notes.warn(
                        f"`floor_areas` gives {quoted(occupancy)} about {middle:,.0f} each, and the cost table"
                        f" {usual:,.0f}. Check that both are in one unit of area, and of one dwelling or building."
                    )
                cost = numbers(row, "cost", 0) * numbers(row, "price_index", 0, default=1)
                value = np.where(given, count * own * cost, value)
            found.append((occupancy, line, value))
        homes = np.sum([value for _, line, value in found if line == "residential"], axis=0)
        tabled = zip(self._rows["key"], numbers(self._rows, "residential_ratio", 0, 100, default=0), strict=True)
        names = dict(zip(self._rows["key"], texts(self._rows, "occupancy"), strict=True))
        names |= {name.lower(): name for name in ratios}
        for key, ratio in (dict(tabled) | {name.lower(): ratio for name, ratio in ratios.items()}).items():
            if ratio and key in map(str.lower, counts):
                raise InputError(f"{quoted(names[key])} has both counts and a ratio to residential value. Keep one.")
            if ratio:
                self._notes.remark("Non-residential buildings stand where homes do, at a fixed ratio of their value.")
                found.append((names[key], "commercial", homes * ratio * np.ones(len(found[0][2]))))
        return [one for one in found if one[2].any()]

    def contents_ratio(self, occupancy: str) -> float:
        if self._contents_ratio is not None:
            return self._contents_ratio
        ratios = numbers(self._row(occupancy), "contents_ratio", 0, 10, default=np.nan)
        if len(ratios) and not np.isnan(ratios[0]):
            return float(ratios[0])
        self._notes.remark(f"Contents of {quoted(occupancy)} are worth half of the building (`contents_ratio`).")
        return _CONTENTS_RATIO


def _shares(table: pd.DataFrame, occupancy: str, notes: Notes) -> dict[str, float]:
    """An occupancy's construction types. RES3C takes the row of RES3 if it has none, as in Hazus."""
    keys = (occupancy.lower(), re.sub(r"(?<=\d)[a-z]$", "", occupancy.lower()), "*")
    row = next((table[table["key"] == key] for key in keys if (table["key"] == key).any()), None)
    if row is None:
        raise InputError(
            f"The construction table has no row for {quoted(occupancy)}. Add one, or give its type with"
            f' `construction_for` "{occupancy}=TYPE".'
        )
    kinds = [name for name in table if name not in ("occupancy", "region", "key")]
    shares = np.array([numbers(row, kind, 0, 100, default=0)[0] for kind in kinds])
    gap = min(abs(shares.sum() - 1), abs(shares.sum() / 100 - 1))
    if gap > _ROUNDED_SHARES:
        raise InputError(
            f"The construction shares of {quoted(occupancy)} sum to {shares.sum():g}. Make them sum to 1 or 100."
        )
    if gap > 1e-6:
        notes.remark(f"The construction shares of {quoted(occupancy)} sum to {shares.sum():g}, and are rescaled.")
    return {kind: share / shares.sum() for kind, share in zip(kinds, shares.tolist(), strict=True) if share}
