"""`flood losses`: buildings and flood rasters in; losses by building and zone, and a pool's scenarios, out."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Notes, counted, listed, quoted
from perilmap.geo.grids import Grid
from perilmap.geo.tables import as_text, joined
from perilmap.models.flood import MOST_CELLS, DamageCurves, FloodLosses, annual_chances, losses, pool_scenarios
from perilmap.models.terms import BASES, Book
from perilmap.pipeline.inputs import METRES, Portfolio, Whole, about, doubt_capping, open_grid, output_of, unit_in
from perilmap.pipeline.options import Source
from perilmap.pipeline.results import (
    Chart,
    Dots,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Result,
    a_year,
    columns_of,
    currency_column,
    ratio_classes,
    rounded,
    table_name,
    with_currency,
)

from .buildings import Buildings, Contents, read_buildings, read_contents, read_curves
from .events import Basins, Events, flood_events, read_basins, read_terms
from .options import FloodLossOptions
from .tally import Tally, is_priced, report_doubts, tally_of
from .zones import Drawn, Squares, Zones, read_zoning, zones_of


@dataclass(frozen=True)
class Hazard:
    """Each flood's grid, and the `rules` by which the model turns their cells into depths."""

    grids: dict[str, Grid]
    rules: dict[str, Any]


def read_floods(options: FloodLossOptions) -> pd.DataFrame:
    """By name, from the most frequent. `given` is each one's position in --rasters."""
    files = [output_of(one)[0] if isinstance(one, Path) else one for one in options.rasters]
    table = pd.DataFrame({"given": range(len(files)), "raster": [file.name for file in files]})
    if options.return_periods:
        chances = annual_chances(options.return_periods, no_damage_at=options.no_damage_at)
        table = table.assign(return_period=options.return_periods, chance=chances).sort_values("return_period")
        return table.set_axis(pd.Index([f"rp{period:.10g}" for period in table["return_period"]], name="flood"))
    if not 0 < sum(options.probabilities) <= 1 + 1e-9:
        raise InputError(
            f"--probabilities sum to {sum(options.probabilities):g}. A year has at most one of these floods: give 1"
            " at most."
        )
    names = [file.stem for file in files]
    if len({name.lower() for name in names}) < len(names):
        names = [f"{i}_{name}" for i, name in enumerate(names, 1)]
    return table.assign(chance=options.probabilities).set_axis(pd.Index(names, name="flood"))


def read_hazard(floods: pd.DataFrame, options: FloodLossOptions, notes: Notes) -> Hazard:
    given = (options.unit or (None,)) * len(floods)
    found = [_read_raster(options.rasters[i], "--rasters", given[i], options, notes) for i in floods["given"]]
    grids, units = zip(*found, strict=True)
    if unstated := [name for name, unit in zip(floods["raster"], units, strict=True) if not unit]:
        notes.warn(
            f"No vertical unit in {listed(unstated, 4)}: metres are assumed. Confirm that with --unit m, or give ft."
        )
    rules: dict[str, Any] = {"unit_m": [METRES[unit or "m"] for unit in units], "footprint": options.footprint}
    rules |= {"nodata": options.nodata or "dry", "zero_depth": options.zero_depth or "dry"}
    if options.terrain:
        terrain, unit = _read_raster(options.terrain, "--terrain", options.terrain_unit, options, notes)
        if not unit and len(set(rules["unit_m"])) > 1:
            raise InputError(f"{options.terrain.name} states no unit, and the rasters' differ. Give --terrain-unit.")
        if not unit:
            notes.warn(
                f"{options.terrain.name} states no vertical unit, and is taken to be in {units[0] or 'm'} like the"
                " water levels. Confirm or correct that with --terrain-unit."
            )
        rules |= {"terrain": terrain, "terrain_unit_m": METRES[unit] if unit else rules["unit_m"][0]}
    return Hazard(dict(zip(floods.index, grids, strict=True)), rules)


def _read_raster(
    source: Source, flag: str, given: str | None, options: FloodLossOptions, notes: Notes
) -> tuple[Grid, str | None]:
    """The grid, and its vertical unit if that is known."""
    nodata = options.raster_nodata
    if flag == "--terrain":  # Ground at sea level is ground.
        nodata = nodata or None if options.terrain_nodata is None else options.terrain_nodata
    try:
        with about(flag, source):
            grid = open_grid(source, notes, crs=options.raster_crs, nodata=nodata)
    except InputError as error:
        raise InputError(str(error).replace("--crs", "--raster-crs").split(" That option is for")[0]) from None
    if grid.values.ndim != 2:
        raise InputError(f"{flag} {source.name} has several bands or times. Save each flood as its own file.")
    stated = str(grid.values.attrs.get("units", ""))
    if stated and not given and not unit_in(stated):
        raise InputError(f"{flag} {source.name} is in {quoted(stated)}, which is no known length. Give its unit.")
    if given and unit_in(stated) not in (None, given):
        notes.warn(f"{source.name} says that it is in {quoted(stated)}, but {given} was used.")
    return grid, given or unit_in(stated)


def read_assumptions(floods: pd.DataFrame, options: FloodLossOptions, assumed: Notes, notes: Notes) -> list[str]:
    """Those of the earlier readers, and what is assumed beyond the first and the last flood."""
    if options.return_periods:
        first, last = floods["return_period"].iloc[[0, -1]]
        frequent = (
            f"less and less, down to none at {options.no_damage_at:g} years"
            if options.no_damage_at
            else "none (--no-damage-at)"
        )
        assumed.remark(
            f"Floods more frequent than 1 in {first:g} do {frequent}. Those rarer than 1 in {last:g} do that one's"
            " damage."
        )
    for text in assumed.remarks:
        notes.remark(text)
    return assumed.remarks


def flood_losses(
    floods: Annotated[pd.DataFrame, read_floods],
    hazard: Annotated[Hazard, read_hazard],
    curves: Annotated[DamageCurves, read_curves],
    buildings: Annotated[Buildings, read_buildings],
    contents: Annotated[Contents | None, read_contents],
    basins: Annotated[Basins | None, read_basins],
    book: Annotated[Book | None, read_terms],
    zoning: Annotated[Drawn | Squares | None, read_zoning],
    zones: Annotated[Zones, zones_of],
    assumptions: Annotated[list[str], read_assumptions],
    options: FloodLossOptions,
    notes: Notes,
) -> Result:
    portfolio, (found, of_contents) = buildings.portfolio, flooded(buildings, contents, hazard, curves)
    together = options.basin_correlation or 0.0
    events = flood_events(found.loss, of_contents, is_priced(found), floods["chance"], basins, book, together)
    data = building_table(found, portfolio, floods, zones, events.annual, notes)
    layer = Layer(portfolio.places, data, look_of(data["annual_damage"].to_numpy(), portfolio.currency)).per_input()
    if book is not None:
        doubt_capping(book, notes)
    tally = tally_of(found, of_contents, buildings, curves, zones, options)
    return result_of(tally, Whole.of(portfolio), floods, zones, events, layer, assumptions, options, notes)


def flooded(
    buildings: Buildings, contents: Contents | None, hazard: Hazard, curves: DamageCurves
) -> tuple[FloodLosses, pd.DataFrame | None]:
    """With how much of each loss is to contents, if they have their own curves."""
    portfolio = buildings.portfolio
    rules: dict[str, Any] = {**hazard.rules, "types": buildings.types, "floor_height_m": buildings.floor_height_m}
    found = losses(portfolio.places, portfolio.sum_insured, hazard.grids, curves, **rules)
    if contents is None:
        return found, None
    value = portfolio.sum_insured * contents.share
    of_contents = losses(portfolio.places, value, hazard.grids, contents.curves, **rules).loss
    return replace(found, loss=found.loss.mul(1 - contents.share, axis=0) + of_contents), of_contents


def result_of(
    tally: Tally,
    whole: Whole,
    floods: pd.DataFrame,
    zones: Zones,
    events: Events,
    buildings: Layer,
    assumptions: list[str],
    options: FloodLossOptions,
    notes: Notes,
) -> Result:
    currency = whole.currency
    report_doubts(tally, currency, floods, options, notes)
    table = floods.drop(columns="given").assign(loss=tally.losses.sum()).join(tally.floods.drop(columns="unknown"))
    if events.at_once is not None:
        table = table.join(events.at_once)
    zone_table = _zone_table(tally, floods)
    zone_layer = Layer(zones.places, zone_table, look_of(zone_table["annual_damage"].to_numpy(), currency))
    scenarios = _scenarios(tally.losses, floods, options.arrivals, currency, notes)
    states = tally.states[tally.states["buildings"] > 0]
    unpriced = {name: tally.doubts[name]["unpriced"] for name in ("buildings", "value")}
    summary = {
        "expected_annual_damage": float(table["loss"] @ table["chance"]),
        "currency": currency,
        "buildings": whole.risks,
        "total_value": whole.value,
        "unpriced": unpriced,
        **whole.left_out,
        "floods": {name: row | {"states": states.loc[name]} for name, row in table.to_dict("index").items()},
        "falling_depths": int(tally.falls[0]) if options.return_periods else 0,
        "zones": len(zones.names),
        "scenarios": 0 if scenarios is None else scenarios["scenario"].nunique(),
    }
    headlines = _headlines(tally, currency, table)
    if events.at_once is not None:
        summary["bases"] = bases = events.table[list(BASES)].mul(events.table["rate"], axis=0).sum()
        headlines |= {f"Expected annual loss, {name}": rounded(bases[name], currency) for name in BASES[1:]}
    return Result(
        summary,
        headlines,
        layers={"zones": zone_layer, "buildings": buildings},
        tables={
            table_name("buildings", whole.risks): None if buildings.in_parts else buildings.data,
            "zones": zone_table,
            "floods": table,
            "scenarios": scenarios,
            "elt": events.table.assign(**currency_column(currency, len(events.table))),
            "rejected": whole.rejected,
        },
        pictures={"map": Picture(Map("Expected annual damage by zone", [zone_layer]), _chart(table, currency))},
        assumptions=assumptions,
        main="zones" if scenarios is None else "scenarios",
        key_figures={
            "Expected annual flood loss, net": "bases/net",
            "Expected annual flood damage": "expected_annual_damage",
            "Total value": "total_value",
        },
    )


def _zone_table(tally: Tally, floods: pd.DataFrame) -> pd.DataFrame:
    empty = tally.by_zone[["unpriced_value"]].to_numpy() == 0
    losses = tally.losses.mask(tally.losses.isna() & empty, 0)  # A zone with no building.
    table = tally.by_zone.astype({"buildings": int}).assign(annual_damage=losses @ floods["chance"])
    return pd.concat([table, losses.add_prefix("loss_")], axis=1)


def _scenarios(
    by_zone: pd.DataFrame, floods: pd.DataFrame, arrivals: int, currency: str | None, notes: Notes
) -> pd.DataFrame | None:
    """Of the zones that can have a loss."""
    at_risk = by_zone[by_zone.sum(axis="columns") > 0]
    at_risk = at_risk if len(at_risk) else by_zone.dropna()[:1]
    if at_risk.size * arrivals > MOST_CELLS:
        notes.warn(
            f"{len(at_risk):,} zones are too many for a pool, so scenarios.csv is not written. Use larger zones."
        )
        return None
    table = pool_scenarios(at_risk, floods["chance"], arrivals=arrivals)
    return with_currency(table, currency)


def look_of(annual_damage: Floats, currency: str | None) -> Look:
    return Look("annual_damage", ratio_classes(annual_damage), unit=a_year(currency))


def building_table(
    found: FloodLosses,
    portfolio: Portfolio,
    floods: pd.DataFrame,
    zones: Zones,
    annual: pd.DataFrame | None,
    notes: Notes,
) -> pa.Table:
    figures = pd.concat([found.depth.round(4).add_prefix("depth_m_"), found.loss.add_prefix("loss_")], axis=1)
    if annual is not None:
        figures = annual[list(BASES[1:])].add_prefix("annual_").join(figures)
    figures.insert(0, "annual_damage", found.loss @ floods["chance"])
    ours = {"building_id": as_text(portfolio.ids), "building_value": portfolio.sum_insured}
    ours |= {"location": pa.array(zones.names, pa.string()).take(zones.of), **columns_of(figures)}
    return joined(ours, portfolio.attributes("building_value"), "the results", notes)


def _headlines(tally: Tally, currency: str | None, floods: pd.DataFrame) -> dict[str, str]:
    sums, worst = tally.by_zone.sum(), floods["loss"].idxmax()
    count, wet = counted(int(sums["buildings"]), "building"), floods["wet_buildings"][worst]
    lines = {"Buildings": f"{count} priced, worth {rounded(sums['priced_value'], currency)}"}
    if unpriced := tally.doubts["buildings"]["unpriced"]:
        lines["Not priced"] = f"{unpriced:,}, worth {rounded(sums['unpriced_value'], currency)}"
    return lines | {
        "Expected annual damage": rounded(floods["loss"] @ floods["chance"], currency),
        "Worst flood": f"{worst}: {rounded(floods['loss'][worst], currency)}, with {wet:,} wet",
    }


def _chart(floods: pd.DataFrame, currency: str | None) -> Chart:
    mark = (
        Line(floods["return_period"], floods["loss"], dotted=True)
        if "return_period" in floods
        else Dots(1 / floods["chance"].where(floods["chance"] > 0), floods["loss"], size=36)
    )
    loss = f"Loss {currency or ''}"
    return Chart("Loss in each flood", "Once in so many years", loss, [mark], log_x=True, y_range=(0, None))
