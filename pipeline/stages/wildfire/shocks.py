"""How far the sensitivities of `wildfire predict` can be trusted: their intervals, and the training range."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, Notes, listed, progress
from perilmap.models.wildfire import Model, jackknife_reach, opposite, scenarios

WHOLE = "All regions"
_SAMPLED_CELLS, _TOLERATED_SHARE = 1500, 0.01
Predictions = dict[str, Floats]


def with_doubts(
    statistics: pd.DataFrame,
    models: list[Model],
    inputs: list[tuple[Bools, np.ndarray]],
    base: Floats,
    region: np.ndarray,
    combine: Callable[[list[Predictions], Bools], Predictions],
    notes: Notes,
    *,
    by_region: bool,
) -> pd.DataFrame:
    """The statistics with each effect's interval, and the share of cells that each shock takes out of range."""
    known = np.isfinite(base)
    rows = [values[known[cells]] for cells, values in inputs]
    leaving: dict[str, Bools] = {}
    for model, values in zip(models, rows, strict=True):
        for name, changed in scenarios(model, values):
            leaving[name] = leaving.get(name, False) | model._leaves_range(values, changed)
    table = pd.DataFrame(leaving)
    shares = pd.concat([table.groupby(region[known]).mean(), table.mean().to_frame(WHOLE).T]).stack()
    reach = pd.Series(np.nan, statistics.index)
    if counts := min(len(model._refits) for model in models):
        weight = np.ones(int(known.sum())) if by_region else _sample(base[known])
        chosen = known.copy()
        chosen[known] = weight > 0
        effects = []
        for number in range(counts):
            progress("Predicting with the refitted models", number, counts)
            each = [
                {name: model._probability(changed, number) for name, changed in scenarios(model, values[weight > 0])}
                for model, values in zip(models, rows, strict=True)
            ]
            found = pd.DataFrame(combine(each, chosen)).mul(weight[weight > 0], axis="index")
            sums = found.sum().to_frame(WHOLE).T
            sums = pd.concat([found.groupby(region[chosen]).sum(), sums]) if by_region else sums
            effects.append(((sums - sums.rename(columns=opposite)) / 2).div(sums["base"], axis="index").stack())
        reach = pd.Series(jackknife_reach(np.array(effects)), effects[0].index).reindex(statistics.index)
    else:
        notes.remark("The model is from an earlier release, so the effects have no intervals. Fit it again for them.")
    effect = statistics["effect"]
    statistics = statistics.assign(
        effect_low=effect - reach,
        effect_high=effect + reach,
        sign_stable=(effect.abs() > reach)
        .astype("boolean")
        .where(reach.notna() & (effect.index.get_level_values(1) != "base")),
        leaves_range=shares.reindex(statistics.index),
    )
    _comment(statistics.loc[WHOLE].drop("base"), notes)
    return statistics


def effect_lines(shocks: pd.DataFrame) -> list[tuple[str, str]]:
    """A headline for each pair of shocks, with all that is doubtful about it."""
    lines = []
    for name, row in shocks.filter(like="plus", axis="index").iterrows():
        text, leaving = f"{row['effect']:+.1%}", shocks["leaves_range"][[name, opposite(name)]].max()
        if np.isfinite(row["effect_low"]):
            text += f" (95%: {row['effect_low']:+.1%} to {row['effect_high']:+.1%})"
            text += "" if row["sign_stable"] else "; its sign is not stable"
        text += f"; leaves the training range in {leaving:.0%} of cells" * bool(leaving > _TOLERATED_SHARE)
        lines.append((f"Effect of {name}", text))
    return lines


def _sample(base: Floats) -> Floats:
    """Each cell's weight in an even sample of the expected fires, which is 0 for most."""
    if len(base) <= _SAMPLED_CELLS or not base.any():
        return (np.arange(len(base)) < _SAMPLED_CELLS).astype(float)
    drawn = np.diff(np.floor(np.cumsum(base) / base.sum() * _SAMPLED_CELLS + 0.5), prepend=0)
    return np.asarray(np.divide(drawn, base, out=np.zeros(len(base)), where=drawn > 0))


def _comment(shocks: pd.DataFrame, notes: Notes) -> None:
    unstable = shocks.index[~shocks["sign_stable"].fillna(True).to_numpy(bool)]
    if names := [name for name in unstable if "plus" in name]:
        notes.remark(
            f"The sign of the effect of {listed(names)} is not stable: its 95% interval holds zero. Do not read it as"
            " a rise or a fall."
        )
    if len(shares := shocks["leaves_range"][shocks["leaves_range"] > 0].sort_values(ascending=False)):
        notes.remark(
            f"{listed(shares.index, 4)} leave the training range, the first in {shares.iloc[0]:.2%} of the cells. The"
            " model is flat beyond it, so those cells understate the effect. See leaves_range in sensitivities.csv."
        )
