"""Each building's depth and loss in each flood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from ...geo._cover.cells import Samples, samples_of
from ...geo._errors import InputError
from ...geo._notes import quoted
from ...geo._parallel import progress
from ...geo._places import Places, as_places
from ...geo._types import Floats, Ints
from .._checks import numbers, one_of, texts
from ._curves import DamageCurves

if TYPE_CHECKING:
    from ...geo import Grid

STATES = ("wet", "dry", "nodata", "zero", "outside", "no_terrain")
_UNKNOWN = STATES.index("outside")  # From this one on, a building has no loss that can be priced.
_DEEPEST_M, _DRIEST_M = 1000, 3000  # An undeclared nodata of -9999 is past the second, even in feet.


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


@dataclass(frozen=True)
class _Rules:
    curves: DamageCurves
    curve: Ints
    floor_m: Floats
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
    one_of("--footprint", footprint, ("mean", "max", "area", "point"))
    one_of("--nodata", nodata, ("dry", "unknown"))
    one_of("--zero-depth", zero_depth, ("dry", "wet"))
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
    rules = _Rules(curves, curve, floors, terrain, terrain_unit_m, footprint, nodata == "dry", zero_depth == "wet")
    if places.shapes is not None:
        inner = shapely.get_coordinates(
            shapely.point_on_surface(places.shapes) if footprint == "point" else _cheap_points(places)
        )
        places = Places(
            inner[:, 0].copy(), inner[:, 1].copy(), places.crs, None if footprint == "point" else places.shapes
        )
    found, local = {}, places
    for (name, grid), unit in zip(floods.items(), np.broadcast_to(unit_m, len(floods)).tolist(), strict=True):
        support = terrain or grid
        if grid.values.ndim != 2 or support.values.ndim != 2:
            raise InputError(f"The flood {quoted(name)}, or the terrain, has several bands. Save each as its own file.")
        local = local if local.crs.equals(support.crs) else places.to_crs(support.crs)
        figures = np.zeros((4, len(places)))
        for samples in samples_of(local, support.x_edges, support.y_edges):
            figures[:, samples.rows] = _figures(samples, *_depths(samples, grid, unit, rules, name), rules)
        found[name] = figures
        progress("Reading the floods", len(found), len(floods))
    return FloodLosses(
        pd.DataFrame({name: figures[0] for name, figures in found.items()}),
        pd.DataFrame({name: figures[1] * worth for name, figures in found.items()}),
        pd.DataFrame(
            {name: pd.Categorical.from_codes(figures[2].astype(np.int8), STATES) for name, figures in found.items()}
        ),
        pd.Series(np.any([figures[3] for figures in found.values()], axis=0)),
    )


def _cheap_points(places: Places) -> np.ndarray:
    """Polygons are sampled by their cells, so only shapes with no area need a point that lies on them."""
    points, flat = shapely.points(places.x, places.y), shapely.area(places.shapes) == 0
    points[flat] = shapely.point_on_surface(places.geometries()[flat])
    return np.asarray(points)


def _depths(samples: Samples, grid: "Grid", unit_m: float, rules: _Rules, name: object) -> tuple[Floats, Ints]:
    """Each sample's depth in metres, and its state."""
    water = grid.sample(samples.x, samples.y, crs=(rules.terrain or grid).crs)
    depth, unmapped = water.values * unit_m, np.zeros(len(samples.x), bool)
    if rules.terrain is not None:
        there = ~np.isnan(depth)
        ground = rules.terrain.sample(samples.x[there], samples.y[there], crs=rules.terrain.crs).values
        depth[there], unmapped[there] = depth[there] - ground * rules.terrain_unit_m, np.isnan(ground)
    if (odd := (depth > _DEEPEST_M) | (depth < -_DRIEST_M)).any():
        raise InputError(
            f"The flood {quoted(name)} is {depth[odd][0]:,.6g} m deep at a building. Check its unit and nodata"
            " value, and the terrain's."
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


def _figures(samples: Samples, depth: Floats, state: Ints, rules: _Rules) -> list[Floats]:
    """For each building: its depth, damage fraction and state, and whether part of it is unknown."""
    count, wet = len(samples.rows), state == 0
    shares = (
        np.bincount(samples.owner * len(STATES) + state, samples.weight, count * len(STATES))
        .reshape(count, -1)
        .astype(float)
    )
    shares[:, _UNKNOWN] += np.maximum(1 - shares.sum(axis=1), 0)
    is_known = (np.arange(len(STATES)) < _UNKNOWN) & (rules.nodata_is_dry | (np.array(STATES) != "nodata"))
    known, flooded = shares[:, is_known].sum(axis=1), shares[:, 0] > 0
    priced, owner, weight, depth = known >= 0.5, samples.owner[wet], samples.weight[wet], depth[wet]
    level = np.bincount(owner, weight * depth, count) / np.where(flooded, shares[:, 0], 1)
    if rules.footprint == "max":
        np.maximum.at(level, owner, depth)
    curve, floor = rules.curve[samples.rows], rules.floor_m[samples.rows]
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
