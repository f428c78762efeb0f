"""Models tried on folds of cells that they have not seen: the search for settings, and the comparison."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Ints, counted, each
from perilmap.models.base import whole, within

from .forest import Matrix, Trees
from .learners import BLENDED, Cells, Learnt, Settings, candidates, learn

_SEARCH_TREES = 40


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
    return (
        float((pd.Series(chance).rank().to_numpy()[burnt].sum() - yes * (yes + 1) / 2) / (yes * no))
        if yes and no
        else np.nan
    )


Folds = dict[str, list[list[Bools]]]  # For each kind of validation and each repeat, the cells of each fold.


class _Trial(NamedTuple):
    """Its model comes back too if it is to be `kept`, whole or thinned."""

    name: str
    settings: Settings
    trees: int
    train: Bools
    test: Bools
    kept: Literal["whole", "thinned"] | None = None


def splits(
    lon: Floats, lat: Floats, rng: np.random.Generator, repeats: int, folds: int, degrees: float, blocks: int
) -> Folds:
    folds, blocks = whole("`folds`", folds, 2, 20), whole("`block_folds`", blocks, 2, 20)
    within("`block_degrees`", degrees, 0.001, 90)
    makers = {
        "random": partial(random_folds, len(lon), folds, rng),
        "spatial": partial(folds_of_blocks, lon, lat, degrees, blocks, rng),
    }
    drawn = {kind: [make() for _ in range(repeats)] for kind, make in makers.items()}
    return {kind: [[fold == i for i in range(fold.max() + 1)] for fold in runs] for kind, runs in drawn.items()}


def _try(data: Cells, trial: _Trial) -> tuple[Floats, Learnt | None]:
    learnt = learn(trial.name, trial.settings, data, trial.train, trial.trees)
    kept = learnt if trial.kept == "whole" else learnt.thinned() if trial.kept else None
    return forecast(learnt, data.rows[trial.test], data.years), kept


@dataclass(frozen=True)
class Search:
    """`errors` has a row for each of the `options`: each cell's part of its mean squared error."""

    options: list[tuple[str, Settings]]
    errors: Floats

    def best(self, name: str, without: Bools | None = None) -> Settings:
        """The model's settings, judged without those cells."""
        if name == "blend":
            return self.best(BLENDED[0], without) | self.best(BLENDED[1], without)
        own = [row for row, (model, _) in enumerate(self.options) if model == name]
        errors = self.errors[own].sum(axis=1, where=True if without is None else ~without)
        return dict(self.options[own[int(errors.argmin())]][1]) if own else {}

    def table(self) -> pd.DataFrame:
        rows = pd.DataFrame(
            [{"model": name, **settings} for name, settings in self.options],
            columns=None if self.options else ["model"],
        )
        return rows.assign(rmse=np.sqrt(self.errors.sum(axis=1)))


def tune(data: Cells, names: list[str], tests: Folds, pool: Bools, trees: int, *, thorough: bool) -> Search:
    """The thesis tries each setting on every random fold. The quick search holds out one fold of each kind together."""
    folds = [test for run in tests["random"] for test in run]
    folds = [test & pool for test in (folds if thorough else [folds[0] | tests["spatial"][0][0]])]
    options = [
        (name, found) for name in names if len(grid := candidates(name, thorough=thorough)) > 1 for found in grid
    ]
    size = trees if thorough else min(trees, _SEARCH_TREES)
    trials = [_Trial(name, settings, size, pool & ~test, test) for name, settings in options for test in folds]
    found, errors = each(partial(_try, data), trials, "Tuning"), np.zeros((len(options), len(pool)))
    for row in errors:
        for test in folds:
            row[test] += (next(found)[0][0] - data.counts[test] / data.years) ** 2
    times = np.sum(folds, axis=0)
    weights = (times > 0) / np.maximum(times, 1) / np.count_nonzero(times)
    if not thorough:  # The two kinds count alike, as they do in the choice of the model.
        parts = [part for runs in tests.values() if (part := runs[0][0] & pool).any()]
        weights = np.mean([part / part.sum() for part in parts], axis=0)
    return Search(options, errors * weights)


@dataclass(frozen=True)
class Validation:
    """By kind of validation and model: each repeat's `forecasts` for unseen cells, and the last one's `learnt` models.

    Only those of the spatial folds and the hold-out are kept.
    """

    observed: Floats
    tests: Folds
    forecasts: dict[tuple[str, str], list[Floats]]
    learnt: dict[tuple[str, str], list[Learnt]]

    def scores(self, kind: str, name: str) -> pd.Series:
        return self._scored(kind, self.forecasts[kind, name], constant=name == "baseline")

    def choice(self, names: list[str], without: Bools | None = None) -> str:
        """The model with the lowest mean of its random and spatial RMSE, judged without those cells."""
        judged = slice(None) if without is None else ~without

        def error(name: str) -> float:
            runs = [*self.forecasts["random", name], *self.forecasts["spatial", name]]
            return sum(rmse(self.observed[judged], run[0, judged]) for run in runs)

        return min(names, key=error)

    def skill(self, kind: str, names: list[str]) -> pd.Series:
        """Of the whole procedure: each fold is predicted by the model that the other folds' errors would choose."""
        joined, chosen = [], set()
        for repeat, run in enumerate(self.tests[kind]):
            joined.append(np.full((3, len(self.observed)), np.nan))
            for test in run:
                chosen.add(name := self.choice(names, test))
                joined[-1][:2, test] = self.forecasts[kind, name][repeat][:2, test]
        found = self._scored(kind, joined, constant=chosen == {"baseline"})
        return pd.Series({**found, "models": " ".join(name for name in names if name in chosen)})

    def _scored(self, kind: str, forecasts: list[Floats], *, constant: bool) -> pd.Series:
        judged = np.logical_or.reduce(self.tests[kind][0])
        return pd.DataFrame(
            [scores(self.observed[judged], one[:, judged], constant=constant) for one in forecasts]
        ).mean()


def validate(data: Cells, names: list[str], search: Search, trees: int, tests: Folds) -> Validation:
    """Each fold's settings are those that the search finds without its cells."""
    runs = [(kind, run) for kind in tests for run in tests[kind]]
    keep: dict[str, Literal["whole", "thinned"]] = {"spatial": "thinned", "holdout": "whole"}
    trials = [
        _Trial(name, search.best(name, test), trees, ~test, test, keep.get(kind) if run is tests[kind][-1] else None)
        for name in names
        if name != "blend"  # Its parts are fitted anyway.
        for kind, run in runs
        for test in run
    ]
    found = each(partial(_try, data), trials, "Validating", ahead=len(trials))
    result = Validation(data.counts / data.years, tests, defaultdict(list), defaultdict(list))
    for name in (name for name in names if name != "blend"):
        for kind, run in runs:
            result.forecasts[kind, name].append(joined := np.full((3, len(data.counts)), np.nan))
            for test in run:
                joined[:, test], learnt = next(found)
                result.learnt[kind, name] += [learnt] if learnt else []
    for kind in tests if "blend" in names else ():
        forests, boosted = ((kind, name) for name in BLENDED)
        pairs = zip(result.forecasts[forests], result.forecasts[boosted], strict=True)
        result.forecasts[kind, "blend"] = [plain_forecast((one[0] + other[0]) / 2, data.years) for one, other in pairs]
        result.learnt[kind, "blend"] = [
            Learnt(one.count, boosted=other.count if isinstance(other.count, Trees) else None)
            for one, other in zip(result.learnt[forests], result.learnt[boosted], strict=True)
        ]
    return result
