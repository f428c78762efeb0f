"""The three premiums of the thesis's section 2.6, set on some of the losses and tried on the rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, progress

from .distortions import Distortion
from .hill import FEWEST, falling
from .measures import Estimators, quantiles_at

PRINCIPLES = ("measure", "empirical", "excess")
_LEVELS = {"var_90": 0.9, "var_95": 0.95, "var_99": 0.99}


class CrossValidated(NamedTuple):
    """Means over the splits. `premiums` is Table 2.6 and `costs` Table 2.7. `infinite` splits are in neither."""

    premiums: pd.DataFrame
    costs: pd.DataFrame
    training: int
    infinite: int


def cross_validate(
    losses: Floats,
    k: int,
    levels: Sequence[float],
    alpha: float,
    distortion: Distortion,
    *,
    repeats: int,
    train_share: float,
    seed: int,
) -> CrossValidated:
    """Each split keeps k's share of the losses. A tested loss costs the premium, and itself up to the retention."""
    size, rng = round(train_share * len(losses)), np.random.default_rng(seed)
    own_k, levels, infinite = round(k * size / len(losses)), sorted(set(levels)), 0
    if own_k < 2 or len(losses) - size < 2:
        raise InputError(
            f"A `train_share` of {train_share:g} leaves {own_k} losses in the tail to train on and"
            f" {len(losses) - size} to test. Each needs 2 or more: change it, or raise `k`."
        )
    premiums, costs = [], []
    for repeat in range(repeats):
        train, test = np.split(rng.permutation(losses), [size])
        if np.count_nonzero(train) < max(own_k + 1, FEWEST) or (top := falling(train))[0] == top[own_k]:
            raise InputError("A training sample has too few distinct losses. Raise `train_share`, or change `k`.")
        fitted = Estimators(top, size, own_k, alpha, lambda x: x**alpha, distortion)
        progress("Cross-validating", repeat + 1, repeats)
        if math.isinf(fitted.factor):
            infinite += 1
            continue
        costs.append({"principle": "uninsured", "level": math.nan, **_statistics(test)})
        for level in levels:
            found = quantiles_at(fitted, level)
            for name in PRINCIPLES:
                premium, retention = found[f"premium_{name}"], found["empirical_var" if name == "empirical" else "var"]
                kept, key = np.minimum(test, retention), {"principle": name, "level": level}
                premiums.append(key | {"retention": retention, "premium": premium, "ceded": (test - kept).mean()})
                costs.append(key | _statistics(premium + kept))
    if not premiums:
        raise InputError("The premium is infinite in every split. Lower `alpha`, or leave out `cross_validate`.")
    by_premium, by_cost = (
        pd.DataFrame(rows).groupby(["principle", "level"], sort=False, dropna=False) for rows in (premiums, costs)
    )
    return CrossValidated(
        by_premium.mean().assign(premium_sd=by_premium["premium"].std()), by_cost.mean(), size, infinite
    )


def _statistics(costs: Floats) -> dict[str, float]:
    points = np.quantile(costs, list(_LEVELS.values()), method="inverted_cdf")
    return {"mean": float(costs.mean()), "sd": float(costs.std(ddof=1)), **dict(zip(_LEVELS, points, strict=True))}
