"""`earthquake exposure`: units with counts or values in; their buildings and contents by class out."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Bools, Floats, InputError, Notes
from perilmap.geo.places import Places
from perilmap.geo.rings import ShareIndex
from perilmap.geo.tables import Screen, Table, as_text
from perilmap.geo.vectors import locate
from perilmap.models.base import texts
from perilmap.models.earthquake import UNCLASSED, building_values, impute_floor_areas
from perilmap.pipeline.inputs import (
    first_of_location,
    flag_proven_totals,
    ids_of,
    open_table,
    report_duplicates,
    set_aside,
    set_repeats_aside,
)
from perilmap.pipeline.options import number_pairs, pairs
from perilmap.pipeline.results import (
    Layer,
    Look,
    Map,
    Picture,
    Result,
    amount,
    assumptions_headline,
    currency_column,
    ratio_classes,
)

from .census import price_index, read_construction, read_costs, read_counts, read_floor_areas, with_census
from .options import ExposureOptions
from .units import check_shapes, labelled, unit_attributes

_AMOUNTS = ["building", "contents", "total"]


@dataclass(frozen=True)
class Exposure:
    """The sound units. `values` has a row for each unit, line and class, and `totals` one for each unit."""

    table: Table
    places: Places
    ids: pa.ChunkedArray
    id_column: str | None
    region_column: str | None
    values: pd.DataFrame
    totals: Floats
    duplicate_ids: int
    rejected: pa.Table | None
    floor_areas: pd.DataFrame | None


def read_exposure(options: ExposureOptions, notes: Notes, assumed: Notes) -> Exposure:
    """Valuing is part of reading, since only it shows whether the tables fit one another."""
    table = open_table(options, notes)
    ids, id_column = ids_of(table, options.id)
    screen = Screen(with_census(table, id_column, options) if options.census else table)
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    costs = read_costs(options, notes) if options.costs else None
    counts = read_counts(screen, costs, options, assumed)
    flag_proven_totals(screen, counts.sum(axis=1).to_numpy())
    region = screen.table.find("region", ("region",) * bool(options.floor_areas), options.region, "--region")
    if region:
        screen.flag(screen.table.blank(region), "no region", region)
    repeats = np.zeros(len(screen.table), bool)
    if (first := first_of_location(screen.table)) is not None:
        repeats = set_repeats_aside(screen, first, places, counts.sum(axis=1).to_numpy(), [])
        notes.remark(f"{table.name}: a location that is repeated for its perils or conditions counts once.")
    rejected, sound = set_aside(screen, options), screen.sound & ~repeats
    areas = (
        _floor_areas(screen.table, sound, id_column, region, counts, costs, options) if options.floor_areas else None
    )
    table, places, ids, counts = screen.table.keep(sound), places.take(sound), ids.filter(sound), counts[sound]
    check_shapes(table, places.shapes)
    values = _values(counts, costs, areas, table.text(region).to_pylist() if region else None, options, notes)
    if costs is None:
        values = labelled(values, table, {}, assumed).replace({"line": {"": "residential"}, "class": {"": UNCLASSED}})
    for text in values.attrs.pop("warnings", ()):
        notes.warn(text)
    values = values.assign(total=values["building"] + values["contents"])
    if not values["total"].any():
        raise InputError(f"{table.name}: every value is zero. Check --value or --counts.")
    assumed.remarks += values.attrs.pop("assumptions")
    totals = np.bincount(values["unit"], values["total"], len(table)).astype(float)
    duplicates = report_duplicates(table, ids, totals, options.currency) if id_column else 0
    return Exposure(table, places, ids, id_column, region, values, totals, duplicates, rejected, areas)


def _floor_areas(
    table: Table,
    sound: Bools,
    id_column: str | None,
    region: str | None,
    counts: pd.DataFrame,
    costs: Any,
    options: ExposureOptions,
) -> pd.DataFrame:
    """Those of the sound units, given or imputed."""
    areas, income = read_floor_areas(table, id_column, list(dict.fromkeys(filter(None, costs["occupancy"]))), options)
    regions = texts(pd.DataFrame({"region": table.text(region).to_pylist() if region else [""] * len(table)}), "region")
    if not region and options.floor_areas_from:
        raise InputError(
            "--floor-areas-from lends areas between regions. Name the units' column of them with --region."
        )
    if not region and areas[sound].isna().any(axis=None):
        table.notes.remark("With no --region, a missing floor area may be taken from any unit, however far away.")
    gaps = {"lenders": pairs(options.floor_areas_from), "like": pairs(options.floor_areas_like)}
    return impute_floor_areas(areas[sound], counts[sound], income[sound], regions[sound], **gaps)


def earthquake_exposure(
    exposure: Annotated[Exposure, read_exposure], options: ExposureOptions, notes: Notes, assumed: Notes
) -> Result:
    table, values, totals, currency = exposure.table, exposure.values, exposure.totals, options.currency
    data = unit_attributes(table, exposure.ids, exposure.id_column, _unit_columns(values, len(table), currency), notes)
    units = Layer(exposure.places, data, Look("total_value", ratio_classes(totals), unit=currency)).per_input()
    by_id = values.assign(unit=as_text(exposure.ids).to_numpy()[values["unit"]]).rename(columns={"unit": "unit_id"})
    summary = {
        "total_value": totals.sum(),
        **{f"{part}_value": values[part].sum() for part in _AMOUNTS[:2]},
        "currency": currency,
        "units": len(table),
        "rejected": {"rows": len(exposure.rejected or [])},
        "duplicate_ids": exposure.duplicate_ids,
        **{f"by_{key}": values.groupby(key)[_AMOUNTS].sum() for key in ("line", "class")},
    }
    if exposure.region_column:
        regions = table.text(exposure.region_column).to_numpy()
        summary["by_region"] = values.groupby(regions[values["unit"]])[_AMOUNTS].sum()
    if (areas := exposure.floor_areas) is not None:
        names = np.append(as_text(exposure.ids).to_numpy(), "")
        areas = areas.assign(unit=names[areas["unit"]], donor=names[areas["donor"]]).rename(columns={"unit": "unit_id"})
        summary["floor_areas"] = sources = areas["source"].value_counts()
        told = ", ".join(f"{count:,} {source}" for source, count in sources.items())
        assumed.remark(f"The floor areas, by unit and occupancy, are: {told} (`floor_areas`).")
    headlines = [
        ("Total value", f"{amount(round(totals.sum()), currency)} in {len(table):,} units"),
        *((f"  {line}", amount(round(total), currency)) for line, total in summary["by_line"]["total"].items()),
        assumptions_headline(len(assumed.remarks)),
    ]
    return Result(
        summary,
        headlines,
        layers={"units": units},
        tables={"values": by_id, "floor_areas": areas, "rejected": exposure.rejected},
        pictures={"map": Picture(Map("Buildings and contents", [_per_area(units, totals)]))},
        assumptions=assumed.remarks,
        main="units",
    )


def _values(
    counts: pd.DataFrame,
    costs: Any,
    areas: pd.DataFrame | None,
    regions: list[str] | None,
    options: ExposureOptions,
    notes: Notes,
) -> pd.DataFrame:
    if costs is None:
        building = counts.iloc[:, 0].to_numpy() * options.multiplier
        columns = {"line": "", "class": UNCLASSED, "building": building}
        values = pd.DataFrame(
            {"unit": np.arange(len(counts)), **columns, "contents": building * (options.contents_ratio or 0)}
        )
        values.attrs["assumptions"] = [f"Buildings are worth {options.multiplier:,g} times the column."]
        return values
    if regions is None and "region" in costs and (costs["region"] != "").any():
        raise InputError("The costs differ by region. Name the units' column of regions with --region.")
    return building_values(
        counts,
        costs,
        regions=regions,
        price_index=price_index(options),
        contents_ratio=options.contents_ratio,
        non_residential=number_pairs(options.non_residential),
        construction=read_construction(options, notes),
        floor_areas=None if areas is None else areas.pivot(index="unit", columns="occupancy", values="floor_area"),
    )


def _unit_columns(values: pd.DataFrame, count: int, currency: str | None) -> dict[str, Any]:
    def summed(rows: pd.DataFrame, name: str) -> pa.Array:
        return pa.array(np.bincount(rows["unit"], rows[name], count).astype(float))

    columns = {f"{part}_value": summed(values, part) for part in ("total", "building", "contents")}
    columns |= currency_column(currency and currency.upper(), count)
    for (line, kind), rows in values.groupby(["line", "class"]):
        columns |= {f"{part}__{line}__{kind}": summed(rows, part) for part in ("building", "contents")}
    return columns


def _per_area(units: Layer, totals: Floats) -> Layer:
    """Totals would make a large, empty unit look rich. Points have no area, and stay as they are."""
    if units.places.shapes is None or not (areas_km2 := ShareIndex(units.places).areas_m2 / 1e6).all():
        return units
    density, unit = totals / areas_km2, f"{units.look.unit or ''} per km²".strip()
    return Layer(units.places, {"value": density}, Look("value", ratio_classes(density), unit=unit))
