"""`flood losses`: from the files to the losses, their tables and the summary."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, InputError, Notes, counted, listed, progress
from perilmap.geo.tables import as_text, joined
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.flood import MOST_CELLS, DamageCurves, FloodLosses, annual_chances, losses, pool_scenarios
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import (
    a_year,
    as_arrow,
    columns_of,
    plain,
    ratio_classes,
    rounded,
    table_name,
    write_table,
)
from perilmap.pipeline.review import styles

from .buildings import METRES, Buildings, Zones, read_buildings, read_curves, read_raster, read_zones
from .options import FloodLossOptions
from .pictures import draw_losses

_NOISE_M, _DEEP_M = 0.001, 8


def prepare(options: FloodLossOptions, notes: Notes) -> Work:
    assumed, floods = Notes(), _floods(options)
    given = dict(
        zip(options.rasters, options.unit * len(options.rasters) or [None] * len(options.rasters), strict=False)
    )
    grids, units = zip(
        *(read_raster(path, "--rasters", given[path], options, notes) for path in floods["path"]), strict=True
    )
    if unstated := [path.name for path, unit in zip(floods["path"], units, strict=True) if not unit]:
        notes.warn(
            f"No vertical unit in {listed(unstated, 4)}: metres are assumed. Confirm that with --unit m, or give ft."
        )
    rules: dict[str, Any] = {"unit_m": [METRES[unit or "m"] for unit in units], "footprint": options.footprint}
    rules |= {"nodata": options.nodata or "dry", "zero_depth": options.zero_depth or "dry"}
    if options.terrain:
        terrain, unit = read_raster(options.terrain, "--terrain", options.terrain_unit, options, notes)
        if not unit and len(set(rules["unit_m"])) > 1:
            raise InputError(f"{options.terrain.name} states no unit, and the rasters' differ. Give --terrain-unit.")
        if not unit:
            notes.warn(
                f"{options.terrain.name} states no vertical unit, and is taken to be in {units[0] or 'm'} like the"
                " water levels. Confirm or correct that with --terrain-unit."
            )
        rules |= {"terrain": terrain, "terrain_unit_m": METRES[unit] if unit else rules["unit_m"][0]}
    curves = read_curves(options, assumed, notes)
    buildings = read_buildings(options, curves, assumed, notes)
    portfolio, zones = buildings.portfolio, read_zones(buildings.portfolio, options, notes)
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

    def work(folder: Path) -> Outcome:
        sized: dict[str, Any] = {"types": buildings.types, "floor_height_m": buildings.floor_height_m}
        found = losses(
            portfolio.places,
            portfolio.sum_insured,
            dict(zip(floods.index, grids, strict=True)),
            curves,
            **sized,
            **rules,
        )
        priced = found.loss.notna().all(axis="columns").to_numpy()
        states = report_states(found, buildings, curves, floods, options, notes)
        falling = doubt_order(found, floods, options, notes)
        by_zone = found.loss[priced].groupby(zones.of[priced]).sum().reindex(range(len(zones.names)))
        by_zone = by_zone.set_axis(pd.Index(zones.names, name="location"))
        table = floods.drop(columns="path").assign(
            loss=by_zone.sum(), wet_buildings=(found.state[priced] == "wet").sum()
        )
        zone_table = _zone_table(by_zone, floods, zones, portfolio.sum_insured, priced)
        _write(folder, found, buildings, floods, zones, zone_table, notes)
        write_table(folder / "floods.csv", table)
        scenarios = _scenarios(by_zone, floods, options.arrivals, portfolio.currency, notes)
        write_table(folder / "scenarios.csv", scenarios)
        progress("Drawing")
        draw_losses(folder / "map.png", zones.places, zone_table, table, portfolio.currency)
        damage, currency = float(table["loss"] @ table["chance"]), portfolio.currency
        unpriced = {"buildings": (~priced).sum(), "value": portfolio.sum_insured[~priced].sum()}
        summary = {
            "expected_annual_damage": damage,
            "currency": currency,
            "buildings": len(priced),
            "total_value": portfolio.sum_insured.sum(),
            "unpriced": unpriced,
            **portfolio.left_out,
            "floods": {name: row | {"states": states[name]} for name, row in table.to_dict("index").items()},
            "falling_depths": falling,
            "zones": len(zones.names),
            "scenarios": 0 if scenarios is None else scenarios["scenario"].nunique(),
            "assumptions": assumed.remarks,
        }
        worst = table["loss"].idxmax()
        headlines = [
            (
                "Buildings",
                f"{counted(int(priced.sum()), 'building')} priced, worth"
                f" {rounded(portfolio.sum_insured[priced].sum(), currency)}",
            ),
            *[("Not priced", f"{unpriced['buildings']:,}, worth {rounded(unpriced['value'], currency)}")]
            * (not priced.all()),
            ("Expected annual damage", rounded(damage, currency)),
            (
                "Worst flood",
                f"{worst}: {rounded(table['loss'][worst], currency)}, with {table['wet_buildings'][worst]:,} wet",
            ),
        ]
        return Outcome(plain(summary), headlines)

    return work


def _floods(options: FloodLossOptions) -> pd.DataFrame:
    """By name, from the most frequent."""
    table = pd.DataFrame({"path": options.rasters, "raster": [path.name for path in options.rasters]})
    if options.return_periods:
        chances = annual_chances(options.return_periods, no_damage_at=options.no_damage_at)
        table = table.assign(return_period=options.return_periods, chance=chances).sort_values("return_period")
        return table.set_axis(pd.Index([f"rp{period:.10g}" for period in table["return_period"]], name="flood"))
    if not 0 < sum(options.probabilities) <= 1 + 1e-9:
        raise InputError(
            f"--probabilities sum to {sum(options.probabilities):g}. A year has at most one of these floods: give 1"
            " at most."
        )
    names = [path.stem for path in options.rasters]
    names = (
        names
        if len({name.lower() for name in names}) == len(names)
        else [f"{i}_{name}" for i, name in enumerate(names, 1)]
    )
    return table.assign(chance=options.probabilities).set_axis(pd.Index(names, name="flood"))


def _zone_table(
    by_zone: pd.DataFrame, floods: pd.DataFrame, zones: Zones, value: np.ndarray, priced: np.ndarray
) -> pd.DataFrame:
    sums = {"buildings": priced, "priced_value": value * priced, "unpriced_value": value * ~priced}
    table = pd.DataFrame(
        {name: np.bincount(zones.of, column, len(by_zone)) for name, column in sums.items()}, by_zone.index
    )
    by_zone = by_zone.mask(by_zone.isna() & (table[["unpriced_value"]].to_numpy() == 0), 0)  # A zone with no building.
    return pd.concat(
        [
            table.astype({"buildings": int}).assign(annual_damage=by_zone @ floods["chance"]),
            by_zone.add_prefix("loss_"),
        ],
        axis=1,
    )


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
    return table.assign(currency=currency) if currency else table


def _write(
    folder: Path,
    found: FloodLosses,
    buildings: Buildings,
    floods: pd.DataFrame,
    zones: Zones,
    zone_table: pd.DataFrame,
    notes: Notes,
) -> None:
    portfolio, damage = buildings.portfolio, found.loss @ floods["chance"]
    figures = pd.concat([found.depth.round(4).add_prefix("depth_m_"), found.loss.add_prefix("loss_")], axis=1)
    figures.insert(0, "annual_damage", damage)
    figures.insert(0, "location", pd.Categorical.from_codes(zones.of, zones.names))
    ours = as_arrow(figures)
    columns = {"building_id": as_text(portfolio.ids), "building_value": portfolio.sum_insured}
    theirs = portfolio.attributes()
    data = joined(columns | columns_of(ours), theirs, "the results", notes)
    layers = [
        Layer(
            name,
            places,
            table,
            styles.classed(
                "annual_damage",
                ratio_classes(values.to_numpy()),
                styles.shape_of(places),
                a_year(portfolio.currency),
            ),
        )
        for name, places, table, values in (
            ("zones", zones.places, as_arrow(zone_table), zone_table["annual_damage"]),
            ("buildings", portfolio.places, data, damage),
        )
    ]
    write_layers(folder / "layers.gpkg", layers, notes)
    write_table(folder / table_name("buildings", len(data)), data)
    write_table(folder / "zones.csv", zone_table)
    portfolio.write_rejected(folder)


def report_states(
    found: FloodLosses,
    buildings: Buildings,
    curves: DamageCurves,
    floods: pd.DataFrame,
    options: FloodLossOptions,
    notes: Notes,
) -> dict[str, pd.DataFrame]:
    """Each flood's buildings and value by state."""
    portfolio, unknown = buildings.portfolio, found.loss.isna()

    def these(rows: Bools | pd.Series) -> str:
        values = portfolio.sum_insured[np.asarray(rows)]
        return f"{counted(len(values), 'building')} worth {rounded(values.sum(), portfolio.currency)}"

    def ever(state: str) -> pd.Series:
        return (found.state == state).any(axis="columns")

    if (unpriced := unknown.any(axis="columns")).all():
        worst = unknown.sum().idxmax()
        raise InputError(
            f"No building can be priced: each is outside a raster or has no terrain, {unknown[worst].sum():,} of them"
            " for"
            f" {floods['raster'][worst]}. Check that the files cover one place, and their CRS."
        )
    if unpriced.any():
        notes.warn(
            f"Not priced, and in no total: {these(unpriced)}, outside a raster or on its unknown cells (first: row"
            f" {portfolio.table.rows[unpriced][0]})."
        )
    if found.partial.any():
        notes.warn(f"Partly outside a raster, and judged by the part within: {these(found.partial)}.")
    if ever("nodata").any() and options.nodata is None:
        notes.warn(
            f"On nodata in some flood, and taken as dry: {these(ever('nodata'))}. Confirm that with --nodata dry, or"
            " pass unknown."
        )
    if options.zero_depth is None and (zero := ever("zero").to_numpy()).any():
        zero = zero & (curves._fractions(curves._numbers_of(buildings.types), -buildings.floor_height_m) > 0)
        if zero.any():
            notes.warn(
                f"At a depth of exactly 0, where their curve has damage, and taken as dry: {these(zero)}. Choose with"
                " --zero-depth."
            )
    wet = found.depth.to_numpy()[found.depth.notna()]
    if len(wet) and np.median(wet) > _DEEP_M:
        hint = (
            "Check both rasters' units and datum"
            if options.terrain
            else "If the rasters are water levels, give --terrain; or check --unit"
        )
        notes.warn(f"The median depth at a wet building is {np.median(wet):,.1f} m. {hint}.")
    value = pd.Series(portfolio.sum_insured)
    return {
        name: value.groupby(state, observed=True).agg(buildings="size", value="sum")
        for name, state in found.state.items()
    }


def doubt_order(found: FloodLosses, floods: pd.DataFrame, options: FloodLossOptions, notes: Notes) -> int:
    """How many buildings are shallower, or dry, in a rarer flood."""
    if not options.return_periods or len(floods) < 2:
        return 0
    falls = np.diff(found.depth.fillna(0).where(found.loss.notna()).to_numpy(), axis=1) < -_NOISE_M
    if count := int(falls.any(axis=1).sum()):
        step = int(falls.sum(axis=0).argmax())
        notes.warn(
            f"Depth falls as the return period rises at {counted(count, 'building')}, most often from"
            f" {floods['raster'].iloc[step]} to {floods['raster'].iloc[step + 1]}. The depths are used as they are."
            " Check"
            " the order of --return-periods."
        )
    return count
