"""`earthquake hazard`: sites and a source model in; curves and maps of how often the ground shakes out."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from perilmap.geo import grids
from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, listed
from perilmap.geo.places import WGS84, Places, in_degrees, wrapped
from perilmap.geo.tables import Screen, as_text, joined, typed
from perilmap.geo.vectors import locate
from perilmap.models.earthquake import LEVELS_G, GroundMotion, HazardCurves, levels_at, measure_of, period_of
from perilmap.pipeline import inputs
from perilmap.pipeline.results import (
    COLOURS,
    WARM,
    Chart,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Raster,
    Result,
    assumptions_headline,
    ratio_classes,
)

from .motion import read_motion, read_vs30, vs30_at
from .options import HazardOptions
from .sources import Published, read_sources

_MOST_SITES, _MOST_CELLS, _MOST_RASTERS, _USUAL_CELLS = 200_000, 2_000_000, 60, 4000
_KM_PER_DEGREE, _MARGIN_KM = 111.2, 25.0


class Sites(NamedTuple):
    """`points` are in WGS 84. A polygon's is one inside it."""

    features: "inputs.Features"
    ids: pa.ChunkedArray
    points: Places
    vs30: Floats


class Cells(NamedTuple):
    """The map's columns and rows, which of its cells are worked out, and the place and the ground of those."""

    x: Floats
    y: Floats
    wanted: Bools
    points: Places
    vs30: Floats
    km: float


def read_sites(soil: Any, options: HazardOptions, notes: Notes) -> Sites:
    screen = Screen(table := inputs.open_table(options, notes))
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    rejected = inputs.set_aside(screen, options)
    found = inputs.Features(table.keep(screen.sound), places.take(screen.sound), rejected)
    if len(found.places) > _MOST_SITES:
        raise InputError(
            f"{table.name} has {len(found.places):,} sites; the limit is {_MOST_SITES:,}. Sample the maps instead."
        )
    points = inputs.Sites.of(found.places).points.to_crs(WGS84)
    return Sites(
        found,
        as_text(inputs.ids_of(found.table, options.id)[0]),
        points,
        vs30_at(soil, points.x, points.y, "site", notes),
    )


def read_tables(published: Published, options: HazardOptions, notes: Notes) -> tuple[GroundMotion, Ints]:
    assert options.ground_motion is not None
    periods = list(dict.fromkeys(map(period_of, options.measures)))
    tree = inputs.MotionTree(options.ground_motion, options, notes)
    return read_motion(tree, [one.region for one in published.sources.sources], periods, options)


def lay_cells(sites: Sites, soil: Any, options: HazardOptions, notes: Notes) -> Cells | None:
    """Around the sites, or within them if they are polygons. Cells are square at the middle latitude."""
    if not options.maps:
        return None
    if len(options.measures) * len(options.return_periods) > _MOST_RASTERS:
        raise InputError(f"That is over {_MOST_RASTERS} maps. Give fewer --measures or --return-periods, or --no-maps.")
    places = sites.features.places
    clipped = places.shapes is not None and shapely.area(places.shapes).all()
    shapes = in_degrees(places, 50_000) if clipped else None
    lon, lat = (sites.points.x, sites.points.y) if shapes is None else shapely.get_coordinates(shapes).T
    lon = min(wrapped(lon), lon % 360, key=lambda turned: np.ptp(turned).round(6))
    narrowing = max(math.cos(math.radians((lat.min() + lat.max()) / 2)), 0.05)
    sides_km = np.array([np.ptp(lon) * narrowing, np.ptp(lat)]) * _KM_PER_DEGREE + 2 * _MARGIN_KM
    km = options.cell_km or float(f"{max(math.sqrt(sides_km.prod() / _USUAL_CELLS), 2):.1g}")
    counts = np.maximum(np.ceil(sides_km / km), 2)
    if counts.prod() > _MOST_CELLS:
        raise InputError(
            f"The maps would have {counts.prod():,.0f} cells; the limit is {_MOST_CELLS:,}. Raise --cell-km."
        )
    x, y = (
        (axis.min() + axis.max()) / 2 + (np.arange(count) - (count - 1) / 2) * km / _KM_PER_DEGREE / scale
        for axis, count, scale in zip((lon, lat), counts, (narrowing, 1), strict=True)
    )
    east, north = np.meshgrid(wrapped(x), y := y[np.abs(y) < 90][::-1])
    wanted = np.ones(east.shape, bool)
    if shapes is not None:
        dots = shapely.points(np.concatenate([east.ravel(), east.ravel() + 360]), np.tile(north.ravel(), 2))
        held = shapely.STRtree(dots).query(shapely.get_parts(shapes), predicate="intersects")[1] % east.size
        wanted = np.isin(np.arange(east.size), held).reshape(east.shape) | (not len(held))
    points = Places(east[wanted], north[wanted], WGS84)
    return Cells(x, y, wanted, points, vs30_at(soil, points.x, points.y, "map cell", notes), km)


def earthquake_hazard(
    soil: Annotated[Any, read_vs30],
    sites: Annotated[Sites, read_sites],
    cells: Annotated[Cells | None, lay_cells],
    published: Annotated[Published, read_sources],
    tables: Annotated[tuple[GroundMotion, Ints], read_tables],
    options: HazardOptions,
    notes: Notes,
) -> Result:
    (motion, region), periods = tables, np.array(sorted(set(options.return_periods)), float)
    grounds = np.concatenate([sites.vs30, [] if cells is None else cells.vs30])
    curves, measures = HazardCurves(published.sources, region, motion, grounds), list(map(measure_of, motion.periods))
    blocks = list(curves.blocks(sites.points.x, sites.points.y, sites.vs30, "Summing the hazard at the sites"))
    rates, said = (
        np.concatenate([rates for rates, _ in blocks]),
        Notes([*published.sources.assumptions, *motion.assumptions], notes.warnings),
    )
    beyond = motion.report(
        np.append(curves.beyond, sum(counts for _, counts in blocks)), ("magnitude bin", "site"), said
    )
    values = levels_at(rates, periods)
    for text in [*motion.warnings, *_doubts(values, sites)]:
        notes.warn(text)
    names = {
        f"{measure.lower().replace('(', '_').rstrip(')')}_{period:.10g}".replace(
            ".", "_"
        ): f"{measure}, 1 in {period:,.10g} years"
        for measure in measures
        for period in periods
    }
    columns = dict(zip(names, values.reshape(len(values), -1).T, strict=True))
    looks = [_look(name, label, columns[name]) for name, label in names.items()]
    own = typed(sites.features.table.data)
    layers = {
        "sites": Layer(
            sites.features.places, joined({"site_id": sites.ids, **columns}, own, "the results", notes), *looks
        ).per_input()
    }
    rasters, grid = ({}, None) if cells is None else _maps(curves, cells, periods, names)
    highest = {
        measure: dict(zip(periods.tolist(), values[:, i].max(axis=0), strict=True))
        for i, measure in enumerate(measures)
    }
    summary = {"sites": len(values), "measures": measures, "return_periods": periods.tolist(), "highest_g": highest}
    summary |= {"sources": published.summary, "beyond_tables": beyond, "cell_km": cells and cells.km}
    headlines = [
        ("Sites", f"{len(values):,}, under {counted(len(published.table), 'source')}"),
        *(
            (label, f"{columns[name].min():.3g} to {columns[name].max():.3g} g")
            for name, label in list(names.items())[:8]
        ),
        assumptions_headline(len(said.remarks)),
    ]
    shown = [
        rasters[name] if rasters else layers["sites"].by(name)
        for name in list(names)[len(periods) - 1 :: len(periods)][:3]
    ]
    return Result(
        summary,
        headlines,
        layers=layers,
        grids=rasters,
        tables={
            "hazard": _long(sites.ids, measures, ("return_period", periods), ("value_g", values)),
            "curves": _long(sites.ids, measures, ("level_g", LEVELS_G), ("annual_rate", rates)),
            "cells": grid,
            "sources": published.table,
            "rejected": sites.features.rejected,
        },
        pictures={
            "map": Picture(*(Map(one.look.label, [one]) for one in shown)),
            "curves": Picture(
                *(_chart(name, rates[:, i], values[:, i, -1], sites.ids) for i, name in enumerate(measures[:3]))
            ),
        },
        assumptions=said.remarks,
        main="sites",
    )


def _doubts(values: Floats, sites: Sites) -> list[str]:
    said, ids = [], sites.ids.to_numpy()
    if (calm := (values == 0).any(axis=(1, 2))).any():
        said.append(
            f"The hazard is 0 at {counted(int(calm.sum()), 'site')}, where even {LEVELS_G[0]:g} g is rarer than a"
            f" return period: {listed(ids[calm], 5)}. Check that the sources cover them."
        )
    if (high := (values >= LEVELS_G[-1] * 0.9999).any(axis=(1, 2))).any():
        said.append(f"The hazard is cut at {LEVELS_G[-1]:.3g} g at {listed(ids[high], 5)}. Check the tables' unit.")
    return said


def _look(name: str, label: str, values: Floats, *, shown: bool = True) -> Look:
    return Look(name, ratio_classes(values)._replace(colours=WARM), unit="g", label=label, shown=shown)


def _long(ids: pa.ChunkedArray, measures: list[str], axis: tuple[str, Floats], figure: tuple[str, Floats]) -> pa.Table:
    site, measure, step = np.indices(figure[1].shape, np.int32).reshape(3, -1)
    steps = axis[1] if (axis[1] % 1).any() else axis[1].astype(np.int64)
    return pa.table(
        {
            "id": ids.take(site),
            "measure": pa.array(measures).take(measure),
            axis[0]: steps[step],
            figure[0]: figure[1].ravel(),
        }
    )


def _maps(
    curves: HazardCurves, cells: Cells, periods: Floats, names: dict[str, str]
) -> tuple[dict[str, Raster], pd.DataFrame]:
    """Also the cells that have a hazard at every period, as a table that serves as a --hazard-grid."""
    blocks = curves.blocks(cells.points.x, cells.points.y, cells.vs30, "Mapping the hazard")
    values, rasters = (
        np.concatenate([levels_at(rates, periods) for rates, _ in blocks]).reshape(-1, len(names)),
        dict[str, Raster](),
    )
    for column, (name, label) in zip(values.T, names.items(), strict=True):
        band = np.full(cells.wanted.shape, np.nan, np.float32)
        band[cells.wanted] = column
        look = _look(name, label, column, shown=not rasters)
        rasters[name] = Raster(grids.located(band, cells.x, cells.y, WGS84, name, units="g"), look)
    table = pd.DataFrame({"lon": cells.points.x, "lat": cells.points.y, **dict(zip(names, values.T, strict=True))})
    return rasters, table[(values > 0).all(axis=1)].round(6).reset_index(drop=True)


def _chart(measure: str, rates: Floats, hazard: Floats, ids: pa.ChunkedArray) -> Chart:
    """Of sites from the highest hazard to the lowest."""
    rows = np.argsort(-hazard, kind="stable")[np.unique(np.linspace(0, len(hazard) - 1, 5).astype(int))]
    lines = [
        Line(LEVELS_G, rates[row].clip(1e-12), str(ids[row])[:28], colour)
        for row, colour in zip(rows, COLOURS, strict=False)
    ]
    return Chart(
        measure, "g", "Times exceeded in a year", lines, log_x=True, log_y=True, x_range=(1e-3, 5), y_range=(1e-5, 1)
    )
