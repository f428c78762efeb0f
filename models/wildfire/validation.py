"""Models tried on folds of cells that they have not seen: the search for settings, and the comparison."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from perilmap.geo.base import Bools, Floats, InputError, Ints, counted, each
from perilmap.models.base import whole, within

from .forest import Matrix
from .learners import BLENDED, Learnt, Settings, candidates, learn

_SEARCH_TREES = 25


def random_folds(cells: int, folds: int, rng: np.random.Generator) -> Ints:
    return rng.permutation(cells) % folds


def folds_of_blocks(lon: Floats, lat: Floats, degrees: float, folds: int, rng: np.random.Generator) -> Ints:
    """Each square block goes whole to one fold."""
    _, block = np.unique(np.floor(lon / degrees) + 1j * np.floor(lat / degrees), return_inverse=True)
    if block.max() + 1 < folds:
        raise InputError(
            f"The region has {counted(int(block.max()) + 1, 'block')} of {degrees:g} degrees, too few for {folds}"
            " spatial folds. Reduce"
            " `block_degrees`."
        )
    return random_folds(block.max() + 1, folds, rng)[block]


def forecast(learnt: Learnt, rows: Matrix, years: int) -> Floats:
    """Rows of the annual probability, the chance of any fire in all the years, and a hurdle's probability if so."""
    if learnt.gate is None:
        return plain_forecast(np.minimum(learnt.predict(rows) / years, 1), years)
    count = learnt.count.predict(rows) / years
    vote, chance = learnt.chances(rows)
    return np.stack([np.minimum(count * chance, 1), chance if learnt.calibration else vote, np.minimum(count, 1)])


def plain_forecast(probability: Floats, years: int) -> Floats:
    return np.stack([probability, 1 - (1 - probability) ** years, np.full(len(probability), np.nan)])


def scores(observed: Floats, found: Floats, *, constant: bool = False) -> dict[str, float]:
    """`found` is from `forecast`. A `constant` model's predictions differ only by fold, so it ranks nothing."""
    (probability, chance, if_any), burnt = found, observed > 0
    skill = {
        "rmse": rmse(observed, probability),
        "mae": float(np.abs(probability - observed).mean()),
        "correlation": 0.0 if constant else _correlation(observed, probability),
        "auc": 0.5 if constant else _auc(burnt, chance),
        "accuracy": float(((chance > 0.5) == burnt).mean()),
        "mean_ratio": float(probability.sum() / observed.sum()) if burnt.any() else np.nan,
    }
    if np.isfinite(if_any).all() and burnt.any():
        skill["count_rmse"] = rmse(observed[burnt], if_any[burnt])
        skill["count_correlation"] = _correlation(observed[burnt], if_any[burnt])
    return skill


def rmse(observed: Floats, predicted: Floats) -> float:
    return float(np.sqrt(np.mean((predicted - observed) ** 2)))


def _correlation(observed: Floats, predicted: Floats) -> float:
    return float(np.corrcoef(observed, predicted)[0, 1]) if np.ptp(observed) and np.ptp(predicted) else 0.0


def _auc(burnt: Bools, chance: Floats) -> float:
    yes, no = int(burnt.sum()), int((~burnt).sum())
    return float((rankdata(chance)[burnt].sum() - yes * (yes + 1) / 2) / (yes * no)) if yes and no else np.nan


class Cells(NamedTuple):
    rows: Matrix
    counts: Floats
    years: int
    seed: int


class _Trial(NamedTuple):
    name: str
    settings: Settings
    trees: int
    train: Bools
    test: Bools


def splits(
    lon: Floats, lat: Floats, rng: np.random.Generator, repeats: int, folds: int, degrees: float, blocks: int
) -> dict[str, list[list[Bools]]]:
    """For each kind of validation and each repeat, the cells of each fold."""
    folds, blocks = whole("`folds`", folds, 2, 20), whole("`block_folds`", blocks, 2, 20)
    within("`block_degrees`", degrees, 0.001, 90)
    makers = {
        "random": partial(random_folds, len(lon), folds, rng),
        "spatial": partial(folds_of_blocks, lon, lat, degrees, blocks, rng),
    }
    drawn = {kind: [make() for _ in range(repeats)] for kind, make in makers.items()}
    return {kind: [[fold == i for i in range(fold.max() + 1)] for fold in runs] for kind, runs in drawn.items()}


def _try(data: Cells, trial: _Trial) -> Floats:
    rows, counts = data.rows[trial.train], data.counts[trial.train]
    learnt = learn(trial.name, trial.settings, rows, counts, trees=trial.trees, seed=data.seed)
    return forecast(learnt, data.rows[trial.test], data.years)


def validate(
    data: Cells, names: list[str], settings: dict[str, Settings], trees: int, tests: dict[str, list[list[Bools]]]
) -> tuple[dict[tuple[str, str], pd.Series], dict[tuple[str, str], Floats]]:
    """By kind of validation and model: the mean scores, and the last repeat's predictions."""
    runs = [(kind, repeat, run) for kind in tests for repeat, run in enumerate(tests[kind])]
    trials = [
        _Trial(name, settings.get(name, {}), trees, ~test, test)
        for name in names
        if name != "blend"  # Its parts are fitted anyway.
        for _, _, run in runs
        for test in run
    ]
    found, skill, unseen = each(partial(_try, data), trials, "Validating"), defaultdict(list), {}
    parts = defaultdict[tuple[str, int], list[Floats]](list)
    for name in names:
        for kind, repeat, run in runs:
            joined, judged = np.full((3, len(data.counts)), np.nan), np.logical_or.reduce(run)
            if name == "blend":
                joined = plain_forecast(np.mean(parts[kind, repeat], axis=0), data.years)
            else:
                for test in run:
                    joined[:, test] = next(found)
            parts[kind, repeat] += [joined[0]] * (name in BLENDED)
            observed, unseen[kind, name] = data.counts[judged] / data.years, joined[0]
            skill[kind, name].append(scores(observed, joined[:, judged], constant=name == "baseline"))
    return {key: pd.DataFrame(repeats).mean() for key, repeats in skill.items()}, unseen


def tune(
    data: Cells, names: list[str], tests: dict[str, list[list[Bools]]], pool: Bools, trees: int, *, thorough: bool
) -> pd.DataFrame:
    """The thesis tries each setting on every random fold. The quick search holds out one fold of each kind together."""
    folds = [test for run in tests["random"] for test in run]
    folds = [test & pool for test in (folds if thorough else [folds[0] | tests["spatial"][0][0]])]
    options = [
        (name, found) for name in names if len(grid := candidates(name, thorough=thorough)) > 1 for found in grid
    ]
    size = trees if thorough else min(trees, _SEARCH_TREES)
    trials = [_Trial(name, settings, size, pool & ~test, test) for name, settings in options for test in folds]
    found = each(partial(_try, data), trials, "Tuning")
    errors = [np.mean([rmse(data.counts[test] / data.years, next(found)[0]) for test in folds]) for _ in options]
    return pd.DataFrame(options, columns=["model", "settings"]).assign(rmse=errors)
