"""`flood losses` on a folder of Parquet parts: each worker floods its own part, writes it, and gives back its sums."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, Notes, each
from perilmap.geo.places import Plane
from perilmap.geo.tables import Part
from perilmap.models.flood import DamageCurves
from perilmap.pipeline.inputs import Told, opened, read_parts, tell, whole_of
from perilmap.pipeline.results import Exchange, Glimpse, Result, Spool

from .buildings import Buildings, buildings_of, read_contents, read_curves
from .events import Basins, flood_events, read_basins, read_terms
from .losses import Hazard, building_table, flooded, look_of, read_assumptions, read_floods, read_hazard, result_of
from .options import FloodLossOptions
from .tally import Tally, is_priced, tally_of
from .zones import Drawn, Squares, Zones, degrees_of, joined_zones, read_drawn, report_zones, zones_of

_SPREAD = 1_000_000


def read_buildings(options: FloodLossOptions, curves: DamageCurves, assumed: Notes, notes: Notes) -> list[Part]:
    """What is assumed of the first part is assumed of all, since they have the same columns."""
    with opened((parts := read_parts(options))[0], options) as table:
        buildings = buildings_of(table, options, curves, assumed)
        read_contents(buildings, options, assumed, notes)
        read_basins(buildings, options, assumed, Notes())
    return parts


def _read(part: Part, options: FloodLossOptions, curves: DamageCurves) -> Buildings:
    with opened(part, options) as table:
        return buildings_of(table, options, curves, Notes())


def _extent(options: FloodLossOptions, curves: DamageCurves, part: Part) -> Floats:
    return Plane.extremes(*degrees_of(_read(part, options, curves).portfolio.places))


def _occupied(options: FloodLossOptions, curves: DamageCurves, plane: Plane, part: Part) -> Squares:
    return Squares.fitting(plane, *degrees_of(_read(part, options, curves).portfolio.places))


def _squares(parts: list[Part], options: FloodLossOptions, curves: DamageCurves) -> Squares:
    """Those that the whole portfolio would get."""
    ends = np.concatenate(list(each(partial(_extent, options, curves), parts, "Finding the zones")))
    plane = Plane.around(ends[:, 0], ends[:, 1]) if len(ends) else Plane(0, 0)
    if options.zone_size:
        return Squares(plane, options.zone_size)
    return Squares.joined(list(each(partial(_occupied, options, curves, plane), parts, "Finding the zones")))


@dataclass(frozen=True)
class _Job:
    options: FloodLossOptions
    floods: pd.DataFrame
    hazard: Hazard
    curves: DamageCurves
    zoning: Drawn | Squares | None
    exchange: Exchange
    every: int


class _Flooded(NamedTuple):
    """`by_basin` has the priced buildings' loss in each flood. `strays` lie in none of the zones' polygons."""

    zones: Zones
    tally: Tally
    by_basin: pd.DataFrame
    glimpse: Glimpse
    strays: int


def _flood_part(job: _Job, numbered: tuple[int, Part]) -> tuple[Told, _Flooded | None]:
    (number, part), options = numbered, job.options
    with opened(part, options) as table:
        buildings, notes = buildings_of(table, options, job.curves, Notes()), table.notes
        if not len((portfolio := buildings.portfolio).table):
            return tell(number, portfolio, job.exchange), None
        contents, basins = (
            read_contents(buildings, options, Notes(), Notes()),
            read_basins(buildings, options, Notes(), notes),
        )
        read_terms(buildings, options, Notes(), notes)
        zones = zones_of(buildings, job.zoning, options, notes)
        found, of_contents = flooded(buildings, contents, job.hazard, job.curves)
    data, priced = building_table(found, portfolio, job.floods, zones, None, notes), is_priced(found)
    if job.exchange.writes_layers:
        job.exchange.layer_part("buildings", number, portfolio.places, data)
    else:
        job.exchange.table_part("buildings", number, data)
    basins = basins or Basins(np.zeros(len(priced), np.int64), [""])
    by_basin = found.loss[priced].groupby(basins.of[priced]).sum().reindex(range(len(basins.names)), fill_value=0)
    return tell(number, portfolio, job.exchange), _Flooded(
        Zones(zones.of[:0], zones.names, zones.places),
        tally_of(found, of_contents, buildings, job.curves, zones, options, job.every),
        by_basin.set_axis(basins.names),
        Glimpse.of(portfolio.places, data, "annual_damage", job.every),
        int((zones.of == len(job.zoning.names)).sum()) if isinstance(job.zoning, Drawn) else 0,
    )


def flood_losses_in_parts(
    floods: Annotated[pd.DataFrame, read_floods],
    hazard: Annotated[Hazard, read_hazard],
    curves: Annotated[DamageCurves, read_curves],
    parts: Annotated[list[Part], read_buildings],
    drawn: Annotated[Drawn | None, read_drawn],
    assumptions: Annotated[list[str], read_assumptions],
    options: FloodLossOptions,
    notes: Notes,
    spool: Spool,
) -> Result:
    zoning = drawn or (None if options.zone else _squares(parts, options, curves))
    every = sum(part.rows for part in parts) // _SPREAD + 1
    job = _Job(options, floods, hazard, curves, zoning, spool.exchange(options.large_layers), every)
    told, zoned, tallies = list[Told](), list[Zones](), list[Tally]()
    basins, glimpses, strays = list[pd.DataFrame](), list[Glimpse](), 0
    for said, found in each(partial(_flood_part, job), list(enumerate(parts)), "Flooding the parts", ahead=8):
        told.append(said)
        if found:
            zoned, tallies, basins = [*zoned, found.zones], [*tallies, found.tally], [*basins, found.by_basin]
            glimpses, strays = found.glimpse.added_to(glimpses), strays + found.strays
    whole, zones = whole_of(told, options, job.exchange, notes), joined_zones(zoned, zoning)
    by_basin, glimpse = pd.concat(basins).groupby(level=0, sort=False).sum(), Glimpse.joined(glimpses)
    named = Basins(np.arange(len(by_basin)), by_basin.index.tolist()) if options.basin else None
    everywhere, together = np.ones(len(by_basin), bool), options.basin_correlation or 0.0
    events = flood_events(by_basin, None, everywhere, floods["chance"], named, None, together)
    layer, tally = glimpse.layer(look_of(glimpse.spread, whole.currency)), Tally.joined(tallies, zones)
    report_zones(zones, zoning, strays, whole.risks, options, notes)
    if options.contents_curves and not tally.floods["contents_loss"].any():
        notes.warn(
            f"No contents of {options.input.name} are damaged. If it has some, name their column with --contents."
        )
    return result_of(tally, whole, floods, zones, events, layer, assumptions, options, notes)
