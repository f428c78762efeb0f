"""Folds of cells, and the skill of predictions for cells that a model has not seen."""

import numpy as np
from scipy.stats import rankdata

from ...geo._errors import InputError
from ...geo._notes import counted
from ...geo._types import Bools, Floats, Ints
from ._forest import Matrix
from ._learners import Learnt


def random_folds(cells: int, folds: int, rng: np.random.Generator) -> Ints:
    return rng.permutation(cells) % folds


def folds_of_blocks(lon: Floats, lat: Floats, degrees: float, folds: int, rng: np.random.Generator) -> Ints:
    """Each square block goes whole to one fold."""
    _, block = np.unique(np.floor(lon / degrees) + 1j * np.floor(lat / degrees), return_inverse=True)
    if block.max() + 1 < folds:
        raise InputError(
            f"The region has {counted(int(block.max()) + 1, 'block')} of {degrees:g} degrees, too few for {folds}"
            " spatial folds. Reduce"
            " --block-degrees."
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
