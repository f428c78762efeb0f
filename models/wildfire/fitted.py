"""Tuning, comparing and choosing a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from perilmap.geo.base import Bools, Floats, InputError, counted, listed, progress, quoted
from perilmap.geo.grids import Lattice
from perilmap.models.base import one_of, whole

from .features import POSITION, RESPONSES, SHARE_OF, in_region, matrix_of, on_grid, predictors_in
from .forest import Matrix
from .growing import binned
from .learners import BLENDED, HURDLES, PLAIN, Cells, Learnt, learn
from .model import Model, Predictor, intervals, spread_over
from .validation import random_folds, rmse, splits, tune, validate

_FEWEST_CELLS, _FEWEST_BURNT = 100, 20
_MOST_VALUES = 200_000_000


@dataclass(frozen=True, eq=False)
class Fit:
    """`scores` has a row for each validation (random, spatial, holdout) and model, and `search` one for each setting.

    `maps` has the `observed` probability and the chosen model's `random` and `spatial` predictions for cells that it
    had not seen. `holdout` has the tenth of the cells that tuning did not see, with a forest's intervals. `model` is
    trained on every cell. `skill` has a row for each validation, in which no fold's errors had a say in the model or
    the settings that predict it.
    """

    model: Model
    scores: pd.DataFrame = field(repr=False)
    search: pd.DataFrame = field(repr=False)
    importance: pd.Series = field(repr=False)
    holdout: pd.DataFrame = field(repr=False)
    maps: xr.Dataset = field(repr=False)
    cells: int
    cells_missing: int
    skill: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


def fit(
    features: xr.Dataset,
    response: str = "large",
    *,
    predictors: Sequence[str] | None = None,
    models: Sequence[str] | None = None,
    choose: str | None = None,
    protocol: Literal["quick", "thesis"] = "quick",
    folds: int = 10,
    block_degrees: float = 2,
    block_folds: int = 5,
    trees: int | None = None,
    seed: int = 0,
) -> Fit:
    """Compare models of the variable `years_<response>`, which `ignition_years` makes, and keep the best.

    The best has the lowest mean of its random and spatial RMSE. By default the predictors are `lon`, `lat` and every
    other variable. A variable `region` that is 0 masks a cell. The keywords are options of `wildfire fit`.
    """
    one_of("`protocol`", protocol, ("quick", "thesis"))
    thorough = protocol == "thesis"
    trees = whole("`trees`", trees or (500 if thorough else 100), 10, 2000)
    names = _models(models, choose, response, thorough=thorough)
    used = list(predictors or [*POSITION, *predictors_in(features)])
    cells, rows, counts, years = training_cells(features, response, used)
    data = Cells(rows, binned(rows), counts, years, seed % 2**32)
    lon, lat = (on_grid(features, name)[cells] for name in POSITION)
    observed, rng = counts / years, np.random.default_rng(seed)
    held = random_folds(len(lon), 10, rng) == 0
    tests = splits(lon, lat, rng, 5 if thorough else 1, folds, block_degrees, block_folds)

    every, eligible = {**tests, "holdout": [[held]]}, [choose] if choose else names
    with threadpool_limits(1, "blas"):  # Folds run side by side, and its sums then have one order.
        search = tune(data, names, tests, ~held, trees, thorough=thorough)
        tried = validate(data, names, search, trees, every)
        progress(f"Fitting {(chosen := tried.choice(eligible))}")
        learnt = learn(
            chosen, best := search.best(chosen), data._replace(threaded=True), np.ones(len(lon), bool), trees
        )
    table = {(kind, name): tried.scores(kind, name) for kind in every for name in names}
    unseen, partly = {kind: tried.forecasts[kind, chosen][-1][0] for kind in every}, tried.learnt["holdout", chosen][0]
    holdout = pd.DataFrame({"lon": lon, "lat": lat, "observed": observed, "predicted": unseen["holdout"]})[held]
    if partly.is_forest:
        holdout["lower"], holdout["upper"] = intervals(partly, data.rows[held], data.years)
    importance = _importance(partly, data.rows[held], data.counts[held], used, rng)
    lattice, settings = Lattice.of(features), best | ({"trees": trees} if best and chosen != "tree" else {})
    if least := features[f"years_{response}"].attrs.get("large_ha"):
        settings["large_ha"] = float(least)
    about = chosen, response, lattice.step, data.years, settings | {"legends": _legends(features, used)}
    maps = {"observed": observed, **{kind: unseen[kind] for kind in tests}}
    return Fit(
        Model(*about, _described(features, used, rows), learnt, tuple(tried.learnt["spatial", chosen])),
        pd.DataFrame(list(table.values()), pd.MultiIndex.from_tuples(table, names=["validation", "model"])),
        search.table(),
        importance,
        holdout.reset_index(drop=True),
        xr.Dataset({name: lattice.labelled(spread_over(cells, grid), units="per year") for name, grid in maps.items()}),
        len(lon),
        int(in_region(features).sum()) - len(lon),
        pd.DataFrame({kind: tried.skill(kind, eligible) for kind in every}).T.infer_objects().rename_axis("validation"),
    )


def _models(models: Sequence[str] | None, choose: str | None, response: str, *, thorough: bool) -> list[str]:
    usual = PLAIN + (HURDLES if thorough else HURDLES[:-1]) if response == "large" else PLAIN
    asked = {"baseline", *(models or usual), *([choose] if choose else [])}
    asked |= {*BLENDED} if "blend" in asked else set()
    for name in asked:
        one_of("A model", name, PLAIN + HURDLES)
    return [name for name in PLAIN + HURDLES if name in asked]


def training_cells(features: xr.Dataset, response: str, used: list[str]) -> tuple[Bools, Matrix, Floats, int]:
    """Which cells they are, their predictors, their years with a fire, and the years of the record."""
    one_of("`response`", response, list(RESPONSES))
    if (name := f"years_{response}") not in features or "years" not in features[name].attrs:
        raise InputError(
            f"The features have no count of {RESPONSES[response]}. Make them from fires, with `size` for large ones"
            " and `cause` for causes; or choose another `response`."
        )
    if strangers := set(used) - {*POSITION, *predictors_in(features)}:
        raise InputError(
            f"{listed(sorted(strangers))} is no predictor. They are: {listed(predictors_in(features), 60)}."
        )
    if (size := int(in_region(features).sum()) * len(used)) > _MOST_VALUES:
        raise InputError(
            f"The cells and predictors make {size:,} values; the limit is {_MOST_VALUES:,}. Leave some out with"
            " `without`, or use a coarser `resolution`."
        )
    cells, rows = matrix_of(features, used)
    counts, years = on_grid(features, name)[cells].astype(float), int(features[name].attrs["years"])
    if not ((counts >= 0) & (counts <= years) & (counts % 1 == 0)).all():
        raise InputError(f"{quoted(name)} must count years, from 0 to {years}, in every cell of the region.")
    if len(counts) < _FEWEST_CELLS or np.count_nonzero(counts) < _FEWEST_BURNT:
        raise InputError(
            f"There are {counted(len(counts), 'cell')}, {np.count_nonzero(counts):,} of them with"
            f" {RESPONSES[response]}."
            f" A fit needs {_FEWEST_CELLS} and {_FEWEST_BURNT}: widen the region or the period."
        )
    return cells, rows, counts, years


def _importance(learnt: Learnt, rows: Matrix, counts: Floats, names: list[str], rng: np.random.Generator) -> pd.Series:
    """How far the mean squared error rises, in percent, when a predictor is shuffled among the hold-out cells."""
    base, rises = rmse(counts, learnt.predict(rows)) ** 2, {}
    repeats = int(np.clip(16_000 // len(rows), 1, 10))
    for column, name in enumerate(names):
        shuffled = np.tile(rows, (repeats, 1))
        shuffled[:, column] = np.concatenate([rng.permutation(rows[:, column]) for _ in range(repeats)])
        rises[name] = 100 * (rmse(np.tile(counts, repeats), learnt.predict(shuffled)) ** 2 / (base or np.nan) - 1)
        progress("Ranking the predictors", column + 1, len(names))
    return pd.Series(rises, name="mse_increase_percent").rename_axis("predictor").sort_values(ascending=False)


def _described(features: xr.Dataset, names: list[str], rows: Matrix) -> tuple[Predictor, ...]:
    found = []
    for name, values in zip(names, rows.T, strict=True):
        attributes: dict[Any, Any] = features[name].attrs if name in features else {"units": "degrees"}
        units, season = (str(attributes.get(key, "")) for key in ("units", "season"))
        span = float(values.min()), float(values.mean(dtype=float)), float(values.max())
        found.append(Predictor(name, units, season, *span))
    return tuple(found)


def _legends(features: xr.Dataset, used: list[str]) -> dict[str, list[str]]:
    """Every class of each raster that the model uses, by the unit of its shares."""
    units = {name: str(features[name].attrs.get("units", "")) for name in predictors_in(features)}
    kinds = dict.fromkeys(units[name] for name in used if units.get(name, "").startswith(SHARE_OF))
    return {kind: [name for name in units if units[name] == kind and "__" not in name] for kind in kinds}
