"""The three premiums of the thesis's section 2.6, set on some of the losses and tried on the rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, progress

from .distortions import Distortion
from .hill import FEWEST
from .measures import Estimators, premiums_at

_RETENTIONS = {"measure": "var", "empirical": "empirical_var", "excess": "var"}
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
    premiums, costs, rising = [], [], np.sort(losses)  # Both sides of a split are then in order too.
    for repeat in range(repeats):
        tested = np.zeros(len(rising), bool)
        tested[rng.choice(len(rising), len(rising) - size, replace=False, shuffle=False)] = True
        train, test = np.compress(~tested, rising), np.compress(tested, rising)
        top = train[np.searchsorted(train, 0, "right") :][::-1]
        if len(top) < max(own_k + 1, FEWEST) or top[0] == top[own_k]:
            raise InputError("A training sample has too few distinct losses. Raise `train_share`, or change `k`.")
        fitted = Estimators(top, size, own_k, alpha, lambda x: x**alpha, distortion)
        progress("Cross-validating", repeat + 1, repeats)
        if math.isinf(fitted.factor):
            infinite += 1
            continue
        uninsured = _statistics(test)
        costs.append({"principle": "uninsured", "level": math.nan, **uninsured})
        for level in levels:
            found = premiums_at(fitted, level)
            kept = {one: _statistics(np.minimum(test, found[one])) for one in ("var", "empirical_var")}
            for name, kind in _RETENTIONS.items():
                premium, retention, key = found[f"premium_{name}"], found[kind], {"principle": name, "level": level}
                ceded = uninsured["mean"] - kept[kind]["mean"]
                premiums.append(key | {"retention": retention, "premium": premium, "ceded": ceded})
                costs.append(key | {one: own + premium * (one != "sd") for one, own in kept[kind].items()})
    if not premiums:
        raise InputError("The premium is infinite in every split. Lower `alpha`, or leave out `cross_validate`.")
    by_premium, by_cost = (
        pd.DataFrame(rows).groupby(["principle", "level"], sort=False, dropna=False) for rows in (premiums, costs)
    )
    return CrossValidated(
        by_premium.mean().assign(premium_sd=by_premium["premium"].std()), by_cost.mean(), size, infinite
    )


def _statistics(rising: Floats) -> dict[str, float]:
    points = {name: float(rising[math.ceil(len(rising) * level) - 1]) for name, level in _LEVELS.items()}
    return {"mean": float(rising.mean()), "sd": float(rising.std(ddof=1)), **points}
