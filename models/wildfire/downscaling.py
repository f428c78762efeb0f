"""From a coarse cell's probability to those of the fine cells in it, which together keep it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from perilmap.geo.base import Floats, InputError, Ints, Notes, each, listed
from perilmap.geo.grids import Lattice
from perilmap.models.base import one_of, whole

from .features import POSITION, in_region, on_grid, predictors_in
from .forest import Matrix
from .model import Model

Rule = Literal["sum", "union"]
# A parent is cut when this much more of it is in the coarse region than in the fine one. The share of one on the coarse
# region's edge is known only roughly.
_CUT, _CUT_ON_EDGE = 0.03, 0.15


class Tile(NamedTuple):
    """`counts` are of cells and parents, by kind. `error` is the largest relative error in a parent's probability."""

    lattice: Lattice
    probability: np.ndarray
    outside_range: np.ndarray
    counts: dict[str, float]
    error: float


@dataclass(frozen=True)
class Downscaling:
    """`row_of` is each coarse cell's row among `rows`, `probability` and `share` of it in the region, or -1."""

    model: Model
    fine: xr.Dataset
    coarse: Lattice
    row_of: Ints
    rows: Matrix
    probability: Floats
    share: Floats
    own: list[str]
    absent: list[str]
    unburnable: list[str]
    rule: Rule

    @property
    def lattice(self) -> Lattice:
        return Lattice.of(self.fine)

    def tiles(self, side: int) -> Iterator[Tile]:
        times = int(self.coarse.step / self.lattice.step)
        parents = list(self.lattice.coarser(times).tiles(max(whole("`tile`", side, 1, 2048) // times, 1)))
        return each(partial(_tile, self, times), parents, "Downscaling")


def downscale(
    model: Model, coarse: xr.Dataset, fine: xr.Dataset, *, rule: Rule = "sum", unburnable: Sequence[str] | None = None
) -> xr.Dataset:
    """`probability` and `outside_range` on the cells of `fine`. A predictor that it lacks is interpolated.

    Under `rule` sum the children add up to their parent; under union, 1 - prod(1 - p) equals it. A child that is
    wholly of the `unburnable` land-cover classes, by default water, gets zero.
    """
    plan = plan_downscaling(model, coarse, fine, rule, unburnable, Notes())
    lattice = plan.lattice
    grids = np.full((2, *lattice.shape), np.nan, np.float32)
    for tile in plan.tiles(480):
        grids[:, *lattice.window(tile.lattice)] = tile.probability, tile.outside_range
    return xr.Dataset(
        {"probability": lattice.labelled(grids[0], units="per year"), "outside_range": lattice.labelled(grids[1])}
    )


def plan_downscaling(
    model: Model, coarse: xr.Dataset, fine: xr.Dataset, rule: Rule, unburnable: Sequence[str] | None, notes: Notes
) -> Downscaling:
    one_of("`rule`", rule, ("sum", "union"))
    (cells, rows), small = model._rows(coarse, notes), Lattice.of(fine)
    large, times = Lattice.of(coarse).beside(small), model.resolution / small.step
    if times.denominator != 1 or not 2 <= times <= 1200:
        raise InputError(
            f"Cells of {small.step} degree do not cut the model's, of {model.resolution}, into 2 to 1,200 equal parts"
            f" a side. Make the fine features with, say, `resolution` {model.resolution / 12}."
        )
    if (met := large.shared(small.coarser(int(times)))) is None or not cells[large.window(met)].any():
        raise InputError("The fine features lie outside the region of the coarse ones. Make both for the same place.")
    absent, given = model._check(fine, notes), predictors_in(fine)
    if strangers := [name for name in given if name not in coarse]:
        raise InputError(
            f"The fine features have {listed(strangers)}, which the coarse ones lack. Give each raster the same role"
            " and name in both."
        )
    # A slope between 1 km cells is not the slope between 11 km cells that the model knows, and so with roughness.
    own = [name for name in model.predictors if name in given and not name.startswith(("slope", "roughness"))]
    if not own:
        raise InputError(f"The fine features have none of the model's predictors: {listed(model.predictors, 30)}.")
    if inherited := [name for name in model.predictors if name not in {*own, *absent, *POSITION}]:
        notes.remark(
            f"Fine cells take {len(inherited)} predictors from the parents around them: {listed(inherited, 6)}."
        )
    barren = [f"cover_{name}" for name in unburnable or ()] if unburnable is not None else ["cover_water"]
    if unburnable and (strangers := [name.removeprefix("cover_") for name in barren if name not in given]):
        raise InputError(f"`unburnable` names {listed(strangers)}, which is no land-cover class of the fine features.")
    share = on_grid(coarse, "region_share")[cells] if "region_share" in coarse else np.ones(len(rows))
    row_of = np.where(cells, np.cumsum(cells).reshape(cells.shape) - 1, -1)
    barren = [name for name in barren if name in given]
    return Downscaling(model, fine, large, row_of, rows, model._probability(rows), share, own, absent, barren, rule)


def _tile(plan: Downscaling, times: int, parents: Lattice) -> Tile:
    """Arrays here have a row for each parent, and a column for each of its children."""
    children, names = parents.finer(times), plan.model.predictors
    part = children.shared(plan.lattice)
    assert part is not None
    rows, columns = plan.lattice.window(part)
    fine, window = plan.fine.isel(y=rows, x=columns), children.window(part)

    def by_parent(values: np.ndarray) -> np.ndarray:
        grid = np.zeros(children.shape, values.dtype)
        grid[window] = values
        return grid.reshape(parents.rows, times, parents.columns, times).swapaxes(1, 2).reshape(parents.size, -1)

    def as_grid(values: np.ndarray) -> np.ndarray:
        grid = values.reshape(parents.rows, parents.columns, times, times).swapaxes(1, 2).reshape(children.shape)
        return grid[window].astype(np.float32)

    around = parents.padded(1, 1)
    rows_around = np.full(around.shape, -1)
    if (met := around.shared(plan.coarse)) is not None:
        rows_around[around.window(met)] = plan.row_of[plan.coarse.window(met)]
    row_of, inside = rows_around[around.window(parents)].ravel(), by_parent(in_region(fine))
    known = inside & (row_of >= 0)[:, None]
    counts = {"cells_without_parent": float(inside.sum() - known.sum())}
    matrix, blended = (
        np.zeros((int(known.sum()), len(names)), np.float32),
        partial(_bilinear, around.window(parents), times),
    )
    cover = blended(rows_around >= 0)[known]
    for column, name in enumerate(names if len(matrix) else ()):
        if name in plan.own or name in POSITION:
            matrix[:, column] = by_parent(on_grid(fine, name))[known]
        elif name not in plan.absent:
            matrix[:, column] = blended(plan.rows[rows_around, column] * (rows_around >= 0))[known] / cover
    complete = np.isfinite(matrix).all(axis=1)
    known[known], matrix = complete, plan.model._turned(matrix if complete.all() else matrix[complete])
    weights, outside = np.zeros(known.shape), np.full(known.shape, np.nan)
    weights[known], outside[known] = plan.model._probability(matrix), plan.model._outside(matrix).any(axis=1)
    burnable = known & (sum(by_parent(on_grid(fine, name)) for name in plan.unburnable) < 1 - 1e-6)
    held = known.any(axis=1)
    target = np.where(held, plan.probability[row_of], 0)
    shared = share_out(target, weights, np.where(burnable.any(axis=1, keepdims=True), burnable, known), plan.rule)
    stored = shared.astype(np.float32).astype(float)
    kept = stored.sum(axis=1) if plan.rule == "sum" else _union(stored)
    slack = np.where(plan.share[row_of] < 1, _CUT_ON_EDGE, _CUT)
    counts |= {
        "cells": known.sum(),
        "cells_missing": (~complete).sum(),
        "cells_outside_range": np.nansum(outside),
        "parents": held.sum(),
        "parents_cut": (held & (plan.share[row_of] - known.mean(axis=1) > slack)).sum(),
        "expected_ignitions": stored.sum(),
    }
    error = float(np.abs(kept[target > 1e-30] / target[target > 1e-30] - 1).max(initial=0))
    return Tile(part, as_grid(np.where(known, shared, np.nan)), as_grid(outside), counts, error)


def _bilinear(parents: tuple[slice, slice], times: int, values: np.ndarray) -> Floats:
    """At the children of the cells in a window, between the centres of the cells around them."""
    offset, found = (np.arange(times) + 0.5) / times - 0.5, values.astype(float)
    for axis, part in ((1, parents[1]), (0, parents[0])):
        own = np.arange(part.start, part.stop)[:, None]
        here, there = (found.take(at, axis, mode="clip") for at in (own, own + np.sign(offset).astype(int)))
        found = here + (there - here) * (np.abs(offset) if axis else np.abs(offset)[:, None, None])
    return np.asarray(found.swapaxes(1, 2).reshape(-1, times * times))


def share_out(parent: Floats, weights: Floats, allowed: np.ndarray, rule: Rule) -> Floats:
    """Scale each row of weights to its parent's probability. If all that are allowed are zero, they share equally.

    >>> share_out(np.array([0.75]), np.zeros((1, 3)), np.array([[True, True, False]]), "union").round(9).tolist()
    [[0.5, 0.5, 0.0]]
    """
    weights = weights * allowed
    weights = np.where(weights.any(axis=1, keepdims=True), weights, allowed)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    if rule == "sum":
        return np.asarray(parent[:, None] * weights)
    # Both starts are above the root of a falling concave function, so Newton's steps close in from one side.
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -np.log1p(-parent)
        scale = np.fmin(hazard, parent / weights.max(axis=1))
    going = np.flatnonzero((parent > 0) & (parent < 1) & weights.any(axis=1))
    for _ in range(200):
        chances = scale[going, None] * weights[going]
        step = (-np.log1p(-chances).sum(axis=1) - hazard[going]) / (weights[going] / (1 - chances)).sum(axis=1)
        scale[going] -= step
        if not len(going := going[step > 1e-14 * scale[going]]):
            break
    return np.asarray(np.minimum(np.nan_to_num(scale, posinf=0)[:, None] * weights, 1))


def _union(chances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-chances).sum(axis=1)))
