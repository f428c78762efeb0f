"""Floor areas that a survey lacks, filled in as appendix I.2 of Bairakdar's thesis does."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints, Objects, listed, quoted


def impute_floor_areas(
    areas: pd.DataFrame,
    counts: pd.DataFrame,
    income: Floats,
    regions: Objects,
    *,
    lenders: Mapping[str, str],
    like: Mapping[str, str],
) -> pd.DataFrame:
    """A row for each `unit` (a position) and `occupancy` of `counts`: its `floor_area`, `source` and `donor` unit.

    `areas` has a row for each unit and a column for some occupancies. A unit with no area takes that of the unit of
    nearest `income` in its region or, with no income, the region's mean by counts. A region with no area at all looks
    to its lender instead. An occupancy that still has none takes that of the one it is `like`. The rest stay NaN.
    """
    if strangers := {*lenders, *lenders.values()} - set(regions):
        raise InputError(
            f"`floor_areas_from` names {listed(sorted(strangers))}, but the regions are"
            f" {listed(sorted(set(regions)), 30)}."
        )
    for name, model in like.items():
        if name not in counts or model not in areas:
            raise InputError(
                f"`floor_areas_like` gives {quoted(name)} the area of {quoted(model)}. Give one of the counted"
                f" {listed(counts, 20)} that of one of {listed(areas, 20)}."
            )
    units, found = pd.Series(regions).groupby(regions).indices, {}
    for name in dict.fromkeys([*counts, *areas]):
        area = areas[name].to_numpy(float) if name in areas else np.full(len(areas), np.nan)
        weight = counts[name].to_numpy(float) if name in counts else counts.sum(axis=1).to_numpy(float)
        found[name] = _filled(area, weight, income, units, lenders)
    tables = []
    for name in counts:
        table = found[name]
        if name in like:
            other = found[like[name]]
            table = table.mask(
                table["floor_area"].isna() & other["floor_area"].notna(),
                other.assign(source=f"like {like[name]}"),
                axis=0,
            )
        tables.append(table.assign(occupancy=name))
    return pd.concat(tables).rename_axis("unit").reset_index()[["unit", "occupancy", "floor_area", "source", "donor"]]


def _filled(
    area: Floats, weight: Floats, income: Floats, units: Mapping[str, Ints], lenders: Mapping[str, str]
) -> pd.DataFrame:
    known = np.isfinite(area)
    filled, donor, source = area.copy(), np.full(len(area), -1), np.where(known, "given", "cost table").astype(object)
    for region, own in units.items():
        pool = own if known[own].any() or region not in lenders else units[lenders[region]]
        if not len(donors := pool[known[pool]]):
            continue
        wanting, whose = own[~known[own]], "" if pool is own else f" of {lenders[region]}"
        filled[wanting] = np.average(area[donors], weights=weight[donors] if weight[donors].any() else None)
        source[wanting] = f"mean{whose}"
        if len(donors := donors[np.isfinite(income[donors])]):
            wanting = wanting[np.isfinite(income[wanting])]
            # Of donors with one income the largest is taken, so the order of the rows changes nothing.
            donors = donors[np.lexsort((-area[donors], -weight[donors], income[donors]))]
            incomes, first = np.unique(income[donors], return_index=True)
            donor[wanting] = donors[first][np.searchsorted((incomes[1:] + incomes[:-1]) / 2, income[wanting])]
            filled[wanting], source[wanting] = area[donor[wanting]], f"nearest income{whose}"
    return pd.DataFrame({"floor_area": filled, "source": source, "donor": donor})
