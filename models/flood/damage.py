"""Each building's depth and loss in each flood."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, each, map_blocks, on_cluster, progress, quoted, spans, threads
from perilmap.geo.grids import Samples, samples_of
from perilmap.geo.places import Places, as_places
from perilmap.models.base import numbers, one_of, texts

from .curves import DamageCurves

if TYPE_CHECKING:
    from perilmap.geo.grids import Grid, GridSample

STATES = ("wet", "dry", "nodata", "zero", "outside", "no_terrain")
_UNKNOWN = STATES.index("outside")  # From this one on, a building has no loss that can be priced.
_DEEPEST_M, _DRIEST_M = 1000, 3000  # An undeclared nodata of -9999 is past the second, even in feet.
_CELLS_AT_ONCE, _BUILDINGS_IN_TILE = 1 << 21, (1000, 100_000)


@dataclass(frozen=True)
class FloodLosses:
    """Each has a row for each building and a column for each flood.

    `depth` is in metres above the ground, and NaN where it is not wet. `loss` is NaN where it cannot be known. `state`
    is wet, dry, nodata, zero (a depth of exactly 0), outside or no_terrain. `partial` marks a footprint that is
    judged by the half or more of it that the rasters reach.
    """

    depth: pd.DataFrame
    loss: pd.DataFrame
    state: pd.DataFrame
    partial: pd.Series


class _Flood(NamedTuple):
    name: object
    grid: "Grid"
    unit_m: float


class _Buildings(NamedTuple):
    places: Places
    curve: Ints
    floor_m: Floats

    def take(self, rows: Ints) -> "_Buildings":
        return _Buildings(self.places.take(rows), self.curve[rows], self.floor_m[rows])


@dataclass(frozen=True)
class _Rules:
    curves: DamageCurves
    terrain: "Grid | None"
    terrain_unit_m: float
    footprint: str
    nodata_is_dry: bool
    zero_is_wet: bool


def losses(
    buildings: Any,
    value: ArrayLike,
    floods: Mapping[Any, "Grid"],
    curves: DamageCurves,
    *,
    types: ArrayLike = "residential",
    floor_height_m: ArrayLike = 0,
    unit_m: ArrayLike = 1,
    terrain: "Grid | None" = None,
    terrain_unit_m: float = 1,
    footprint: Literal["mean", "max", "area", "point"] = "mean",
    nodata: Literal["dry", "unknown"] = "dry",
    zero_depth: Literal["dry", "wet"] = "dry",
) -> FloodLosses:
    """`floods` are grids of depth or, with `terrain`, of water level; `unit_m` is the metres in each one's unit.

    A footprint takes the `mean` depth of its wet part, or the `max`, or that at one `point` inside it. With `area`,
    each part of it is damaged by its own depth, which suits whole blocks.
    """
    one_of("`footprint`", footprint, ("mean", "max", "area", "point"))
    one_of("`nodata`", nodata, ("dry", "unknown"))
    one_of("`zero_depth`", zero_depth, ("dry", "wet"))
    places = as_places(buildings)
    if any(np.ndim(column) and len(np.asarray(column)) != len(places) for column in (value, types, floor_height_m)):
        raise InputError(f"Give one value, type and floor height for all {len(places):,} buildings, or one for each.")
    given = {"value": value, "type": types, "floor_height_m": floor_height_m}
    table = pd.DataFrame(
        {name: np.asarray(column) if np.ndim(column) else column for name, column in given.items()}, range(len(places))
    )
    worth, curve, floors = (
        numbers(table, "value", 0),
        curves._numbers_of(texts(table, "type")),
        numbers(table, "floor_height_m", -50, 500),
    )
    rules = _Rules(curves, terrain, terrain_unit_m, footprint, nodata == "dry", zero_depth == "wet")
    units = np.broadcast_to(unit_m, len(floods)).tolist()
    waters = [_Flood(name, grid, unit) for (name, grid), unit in zip(floods.items(), units, strict=True)]
    for name, grid, _ in waters:
        if grid.values.ndim != 2 or (terrain or grid).values.ndim != 2:
            raise InputError(f"The flood {quoted(name)}, or the terrain, has several bands. Save each as its own file.")
    assess, everything = partial(_flood_buildings, waters, rules), _Buildings(places, curve, floors)
    if on_cluster():
        by_flood, tiles = np.empty((len(floods), 4, len(places))), _tiles(places, len(floods))
        for rows, part in zip(tiles, each(assess, tiles, "Reading the floods", cut=everything.take), strict=True):
            by_flood[..., rows] = part
    else:
        by_flood = assess(everything)  # Reading a grid has threads of its own.
    found = dict(zip(floods, by_flood, strict=True))
    return FloodLosses(
        pd.DataFrame({name: figures[0] for name, figures in found.items()}),
        pd.DataFrame({name: figures[1] * worth for name, figures in found.items()}),
        pd.DataFrame(
            {name: pd.Categorical.from_codes(figures[2].astype(np.int8), STATES) for name, figures in found.items()}
        ),
        pd.Series(np.any([figures[3] for figures in found.values()], axis=0)),
    )


def _tiles(places: Places, floods: int) -> list[Ints]:
    """Neighbours together, in about equal numbers, so that few tiles read the same block of a raster."""
    least, most = _BUILDINGS_IN_TILE
    size = min(max(len(places) // 64, least), most, max(_CELLS_AT_ONCE // 4 // max(floods, 1), least))
    side = math.ceil(math.sqrt(len(places) / size))
    bands = np.array_split(np.argsort(places.y), side)
    return [tile for band in bands for tile in np.array_split(band[np.argsort(places.x[band])], side)]


def _flood_buildings(floods: list[_Flood], rules: _Rules, buildings: _Buildings) -> Floats:
    """By flood, the four rows of `_figures`. Footprints are cut into cells once for all floods that share them."""
    places = buildings.places
    if places.shapes is not None:
        at_point = rules.footprint == "point"
        inner = shapely.get_coordinates(shapely.point_on_surface(places.shapes) if at_point else _cheap_points(places))
        places = Places(inner[:, 0].copy(), inner[:, 1].copy(), places.crs, None if at_point else places.shapes)
    figures, local, done = np.zeros((len(floods), 4, len(places))), places, 0
    for support, members in _by_support([rules.terrain or flood.grid for flood in floods]):
        local = local if local.crs.equals(support.crs) else places.to_crs(support.crs)
        for samples in samples_of(local, support.x_edges, support.y_edges):
            depths = _depths(samples, [floods[number] for number in members], rules)
            for number in members:
                figures[number][:, samples.rows] = _figures(samples, *next(depths), buildings, rules)
                done += len(samples.rows)
                progress("Reading the floods", done, len(floods) * len(places))
    return figures


def _by_support(grids: list["Grid"]) -> list[tuple["Grid", list[int]]]:
    """Each distinct set of cells, and the positions of the grids that have it."""
    groups: list[tuple[Grid, list[int]]] = []
    for number, grid in enumerate(grids):
        for first, members in groups:
            same = np.array_equal(first.x_edges, grid.x_edges) and np.array_equal(first.y_edges, grid.y_edges)
            if same and first.crs == grid.crs:
                members.append(number)
                break
        else:
            groups.append((grid, [number]))
    return groups


def _cheap_points(places: Places) -> np.ndarray:
    """Polygons are sampled by their cells, so only shapes with no area need a point that lies on them."""
    points, flat = shapely.points(places.x, places.y), shapely.area(places.shapes) == 0
    points[flat] = shapely.point_on_surface(places.geometries()[flat])
    return np.asarray(points)


def _depths(samples: Samples, floods: list[_Flood], rules: _Rules) -> Iterator[tuple[Floats, Ints]]:
    """Flood by flood. The terrain is read only under water, and only once at any sample."""
    x, y, terrain = samples.x, samples.y, rules.terrain
    if terrain is None:
        for start, stop in spans(len(floods), threads()):
            yield from map_blocks(
                lambda one: _depth(one, one.grid.sample(x, y, crs=one.grid.crs), None, rules), floods[start:stop]
            )
        return
    ground_m, unread = np.full(len(x), np.nan), np.ones(len(x), bool)
    for start, stop in spans(len(floods), max(2 * _CELLS_AT_ONCE // max(len(x), 1), 1)):
        waters = [flood.grid.sample(x, y, crs=terrain.crs) for flood in floods[start:stop]]
        there = unread & ~np.all([np.isnan(water.values) for water in waters], axis=0)
        ground_m[there] = terrain.sample(x[there], y[there], crs=terrain.crs).values * rules.terrain_unit_m
        unread &= ~there
        for flood in floods[start:stop]:
            yield _depth(flood, waters.pop(0), ground_m, rules)


def _depth(flood: _Flood, water: "GridSample", ground_m: Floats | None, rules: _Rules) -> tuple[Floats, Ints]:
    """Each sample's depth in metres, and its state."""
    depth, unmapped = water.values * flood.unit_m, np.zeros(len(water.values), bool)
    if ground_m is not None:
        unmapped = ~np.isnan(depth) & np.isnan(ground_m)
        depth -= ground_m
    if (odd := (depth > _DEEPEST_M) | (depth < -_DRIEST_M)).any():
        raise InputError(
            f"The flood {quoted(flood.name)} is {depth[odd][0]:,.6g} m deep at a building. Check its unit and nodata"
            " value (`raster_nodata`), and the terrain's."
        )
    zero = (depth == 0) & (not rules.zero_is_wet)
    conditions = {
        "outside": water.outside,
        "nodata": water.nodata,
        "no_terrain": unmapped,
        "zero": zero,
        "dry": depth < 0,
    }
    return depth, np.select(list(conditions.values()), [STATES.index(state) for state in conditions], 0)


def _figures(samples: Samples, depth: Floats, state: Ints, buildings: _Buildings, rules: _Rules) -> list[Floats]:
    """For each building: its depth, damage fraction and state, and whether part of it is unknown."""
    count, wet = len(samples.rows), state == 0
    is_known = (np.arange(len(STATES)) < _UNKNOWN) & (rules.nodata_is_dry | (np.array(STATES) != "nodata"))
    if buildings.places.shapes is None:
        fraction, rows = np.where(is_known[state], 0.0, np.nan), samples.rows[wet]
        fraction[wet] = rules.curves._fractions(buildings.curve[rows], depth[wet] - buildings.floor_m[rows])
        return [np.where(wet, depth, np.nan), fraction, state.astype(float), np.zeros(count)]
    shares = (
        np.bincount(samples.owner * len(STATES) + state, samples.weight, count * len(STATES))
        .reshape(count, -1)
        .astype(float)
    )
    shares[:, _UNKNOWN] += np.maximum(1 - shares.sum(axis=1), 0)
    known, flooded = shares[:, is_known].sum(axis=1), shares[:, 0] > 0
    priced, owner, weight, depth = known >= 0.5, samples.owner[wet], samples.weight[wet], depth[wet]
    level = np.bincount(owner, weight * depth, count) / np.where(flooded, shares[:, 0], 1)
    if rules.footprint == "max":
        np.maximum.at(level, owner, depth)
    curve, floor = buildings.curve[samples.rows], buildings.floor_m[samples.rows]
    if rules.footprint == "area":
        each = rules.curves._fractions(curve[owner], depth - floor[owner])
        fraction = np.bincount(owner, weight * each, count) / np.where(priced, known, 1)
    else:
        fraction = rules.curves._fractions(curve, level - floor) * flooded
    verdict = np.where(priced & flooded, 0, np.where(is_known == priced[:, None], shares, -1).argmax(axis=1))
    return [
        np.where(priced & flooded, level, np.nan),
        np.where(priced, fraction, np.nan),
        verdict,
        priced & (known < 0.999),
    ]
