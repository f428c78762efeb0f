"""The candidate models: their settings, and how each learns the number of years with a fire."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from perilmap.geo.base import Floats, library

from .forest import BoostedTrees, Matrix, Trees
from .glm import Family, Linear, fit_linear

ensemble, sklearn_tree = library("sklearn.ensemble"), library("sklearn.tree")  # Not needed to predict.

PLAIN = ("baseline", "poisson", "negative_binomial", "tree", "random_forest", "boosted_trees", "blend")
BLENDED = ("random_forest", "boosted_trees")
HURDLES = ("hurdle_poisson", "hurdle_negative_binomial", "hurdle_forest", "hurdle_forest_hard")
Settings = dict[str, Any]
_SHRINK = 0.002  # Of a vote towards a half, so that its logit is finite.


@dataclass(frozen=True, eq=False)
class Learnt:
    """A hurdle's `gate` says whether a cell has any fire, and `count` how many if it has.

    A forest's vote is turned into a chance by `calibration`, or without one into a hard yes or no. A blend is the
    mean of its `count` and its `boosted` trees.
    """

    count: Trees | Linear
    gate: Trees | Linear | None = None
    calibration: Linear | None = None
    boosted: Trees | None = None

    def predict(self, rows: Matrix) -> Floats:
        return self._blended(self.count.predict(rows), rows) * (1 if self.gate is None else self.chances(rows)[1])

    def _blended(self, counts: Floats, rows: Matrix) -> Floats:
        return counts if self.boosted is None else (counts + self.boosted.predict(rows)) / 2

    def chances(self, rows: Matrix) -> tuple[Floats, Floats]:
        """A hurdle's vote, and the chance that is made of it."""
        assert self.gate is not None
        vote = self.gate.predict(rows)
        if self.calibration is not None:
            return vote, self.calibration.predict(_logits(vote))
        return vote, vote if isinstance(self.gate, Linear) else (vote > 0.5).astype(float)

    @property
    def is_forest(self) -> bool:
        return type(self.count) is Trees and len(self.count.roots) > 1

    def each_tree(self, rows: Matrix) -> Floats:
        """A forest's predictions by tree. A hurdle pairs each gate with a count."""
        assert isinstance(self.count, Trees)
        if not isinstance(self.gate, Trees):
            return self._blended(self.count.each(rows), rows)
        votes = self.gate.each(rows)
        return np.asarray(self.count.each(rows) * (votes if self.calibration else votes > 0.5))


@contextmanager
def without_thread_warnings() -> Iterator[None]:
    """Fits on several threads race to set the warning filters, and scikit-learn then warns of its own `delayed`."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def sifted(message: Warning | str, *place: Any, **more: Any) -> None:
            if "sklearn.utils.parallel.delayed" not in str(message):
                show(message, *place, **more)

        warnings.showwarning = sifted
        yield


def _logits(votes: Floats) -> Floats:
    return np.asarray(special.logit(_SHRINK + (1 - 2 * _SHRINK) * votes)[:, None])


def candidates(name: str, *, thorough: bool) -> list[Settings]:
    """`leaf` is the fewest cells in a leaf, `tried` the share of predictors tried at a split, and `split` its rule."""
    if name == "tree":
        return [{"leaf": leaf} for leaf in ((5, 10, 20, 50, 100, 200, 400, 800) if thorough else (20, 100, 400))]
    if name == "boosted_trees":
        return [{"leaves": leaves} for leaves in ((4, 7, 15, 31, 63, 127) if thorough else (7, 63))]
    if "forest" not in name:
        return [{}]
    if thorough:
        grid = list(itertools.product(("random", "best"), (0.15, 0.33, 0.6), (1, 3, 5, 10, 20)))
    else:
        grid = [("random", 0.33, 2), ("random", 0.33, 5), ("random", 0.33, 15), ("best", 0.15, 5)]
    return [{"split": split, "tried": tried, "leaf": leaf} for split, tried, leaf in grid]


def learn(name: str, settings: Settings, rows: Matrix, y: Floats, *, trees: int, seed: int, threads: int = 1) -> Learnt:
    burnt = y > 0
    family: Family = "poisson" if name.endswith("poisson") else "negative_binomial"
    if name == "baseline" or not burnt.any():
        none = np.zeros(rows.shape[1])
        return Learnt(Linear(float(np.log(y.mean() + 1e-300)), none, none, none))
    if name == "tree":
        return Learnt(
            Trees.of(
                [sklearn_tree.DecisionTreeRegressor(min_samples_leaf=settings["leaf"], random_state=seed).fit(rows, y)]
            )
        )
    if name == "boosted_trees":
        return Learnt(boost(settings, rows, y, trees, seed))
    if name == "blend":
        forest = Trees.of(grow(settings, rows, y, trees, seed, threads).estimators_)
        return Learnt(forest, boosted=boost(settings, rows, y, trees, seed))
    if name in ("poisson", "negative_binomial"):
        return Learnt(fit_linear(rows, y, family))
    if "forest" not in name:
        return Learnt(
            fit_linear(rows[burnt], y[burnt], family, truncated=True), fit_linear(rows, burnt.astype(float), "logistic")
        )
    if name == "random_forest":
        return Learnt(Trees.of(grow(settings, rows, y, trees, seed, threads).estimators_))
    count = Trees.of(grow(settings, rows[burnt], y[burnt], trees, seed, threads).estimators_)
    # On zeros and ones, least squares chooses the same splits as the Gini index.
    if name == "hurdle_forest_hard":
        balance = np.where(burnt, len(y) / burnt.sum(), len(y) / max((~burnt).sum(), 1))
        return Learnt(
            count, Trees.of(grow(settings, rows, burnt.astype(float), trees, seed, threads, balance).estimators_)
        )
    voters = grow(settings, rows, burnt.astype(float), trees, seed, threads, out_of_bag=True)
    gate = Trees.of(voters.estimators_)
    votes, unseen = gate.each(rows), np.ones((trees, len(y)), bool)
    for tree, drawn in enumerate(voters.estimators_samples_):
        unseen[tree, drawn] = False
    judged = unseen.any(axis=0)
    out_of_bag = np.sum(votes, axis=0, where=unseen)[judged] / unseen.sum(axis=0)[judged]
    platt = fit_linear(_logits(out_of_bag), burnt[judged].astype(float), "logistic")
    return Learnt(count, gate, Linear(platt.intercept, platt.slopes, np.array([-9.0]), np.array([9.0]), logistic=True))


def grow(
    settings: Settings,
    rows: Matrix,
    y: Floats,
    trees: int,
    seed: int,
    threads: int,
    weights: Floats | None = None,
    *,
    out_of_bag: bool = False,
) -> Any:
    """scikit-learn's forest. Trees with random splits differ anyway, so each sees every cell, unless `out_of_bag`."""
    best = settings["split"] == "best"
    sizes = {"min_samples_leaf": settings["leaf"], "max_features": settings["tried"]}
    kind = ensemble.RandomForestRegressor if best else ensemble.ExtraTreesRegressor
    forest = kind(trees, bootstrap=best or out_of_bag, random_state=seed, n_jobs=threads, **sizes)
    return forest.fit(np.asfortranarray(rows), y, sample_weight=weights)


def boost(settings: Settings, rows: Matrix, y: Floats, trees: int, seed: int) -> BoostedTrees:
    """Gradient boosting of the Poisson likelihood. More trees take smaller steps, and so go as far."""
    steps = {"max_iter": 2 * trees, "learning_rate": min(5 / trees, 0.25), "early_stopping": False}
    sizes = {
        "max_leaf_nodes": settings["leaves"],
        "min_samples_leaf": int(np.clip(len(y) // 20, 5, 50)),
        "max_bins": 63,
    }
    peer = ensemble.HistGradientBoostingRegressor(
        "poisson", max_features=0.2, l2_regularization=5, random_state=seed, **steps, **sizes
    )
    with threadpool_limits(1, "openmp"):  # Folds run side by side, and its sums then have one order.
        expected = peer.fit(rows, y).predict(some := rows[:: max(len(y) // 200, 1)])
    found = BoostedTrees.of_boosting(peer)
    if not np.allclose(found.predict(some), expected, rtol=1e-9, atol=0):
        raise RuntimeError("This scikit-learn stores boosted trees in another way. Install that of constraints.txt.")
    return found
