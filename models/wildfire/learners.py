"""The candidate models: their settings, and how each learns the number of years with a fire."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from perilmap.geo.base import Bools, Floats, Ints, library, map_blocks

from .forest import BoostedTrees, Matrix, Trees
from .glm import Family, Linear, fit_linear
from .growing import Binned, Grown, Rule, Singles, grow_tree

special = library("scipy.special")
PLAIN = ("baseline", "poisson", "negative_binomial", "tree", "random_forest", "boosted_trees", "blend")
BLENDED = ("random_forest", "boosted_trees")
HURDLES = ("hurdle_poisson", "hurdle_negative_binomial", "hurdle_forest", "hurdle_forest_hard")
Settings = dict[str, Any]
_SHRINK = 0.002  # Of a vote towards a half, so that its logit is finite.
_BOOSTED_FAR, _BOOSTED_TRIED, _LEAST_EXPECTED, _PRIOR = 9, 0.3, 5, 5  # The last two are in years with a fire.
_LEAST_CELLS, _REFITTED_TREES = 25, 25


class Cells(NamedTuple):
    """What a model learns from. A forest takes all the threads if it is `threaded`."""

    rows: Matrix
    binned: Binned
    counts: Floats
    years: int
    seed: int
    threaded: bool = False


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

    def thinned(self) -> "Learnt":
        """With fewer trees in its forests, to be stored beside a model."""
        parts = {"count": self.count, "gate": self.gate}
        return replace(self, **{name: one.first(_REFITTED_TREES) for name, one in parts.items() if type(one) is Trees})  # type: ignore[arg-type]

    def each_tree(self, rows: Matrix) -> Floats:
        """A forest's predictions by tree. A hurdle pairs each gate with a count."""
        assert isinstance(self.count, Trees)
        if not isinstance(self.gate, Trees):
            return self._blended(self.count.each(rows), rows)
        votes = self.gate.each(rows)
        return np.asarray(self.count.each(rows) * (votes if self.calibration else votes > 0.5))


def _logits(votes: Floats) -> Floats:
    return np.asarray(special.logit(_SHRINK + (1 - 2 * _SHRINK) * votes)[:, None])


def candidates(name: str, *, thorough: bool) -> list[Settings]:
    """`leaf` is the fewest cells in a leaf, `tried` the share of predictors tried at a split, and `split` its rule.

    A boosted tree has as many levels as it takes to hold its `leaves`, and `cuts` is its rule.
    """
    if name == "tree":
        return [{"leaf": leaf} for leaf in ((5, 10, 20, 50, 100, 200, 400, 800) if thorough else (20, 100, 400))]
    if name == "boosted_trees":
        sizes = {
            "best": (3, 7, 31, 127) if thorough else (7, 63),
            "random": (15, 63, 511, 2047) if thorough else (63, 511),
        }
        return [{"cuts": cuts, "leaves": leaves} for cuts in sizes for leaves in sizes[cuts]]
    if "forest" not in name:
        return [{}]
    if thorough:
        grid = list(itertools.product(("random", "best"), (0.15, 0.33, 0.6), (1, 3, 5, 10, 20)))
    else:
        grid = [("random", 0.2, 2), ("random", 0.2, 5), ("random", 0.2, 15), ("best", 0.15, 5)]
    return [{"split": split, "tried": tried, "leaf": leaf} for split, tried, leaf in grid]


def learn(name: str, settings: Settings, cells: Cells, train: Bools, trees: int) -> Learnt:
    """From the `train` cells alone."""
    y, burnt, taken = cells.counts, cells.counts > 0, np.flatnonzero(train)
    any_fire = burnt.astype(float)
    family: Family = "poisson" if name.endswith("poisson") else "negative_binomial"
    if name == "baseline" or not burnt[train].any():
        none = np.zeros(cells.rows.shape[1])
        return Learnt(Linear(float(np.log(y[train].mean() + 1e-300)), none, none, none))
    if name == "tree":
        rule, rng = Rule(settings["leaf"], 1, best=True), np.random.default_rng(cells.seed)
        return Learnt(Trees.of([grow_tree(cells.binned, taken, _singles(y), _singles(1 + 0 * y), rule, rng)[0]]))
    if name == "boosted_trees":
        return Learnt(boost(settings, cells, taken, trees))
    if name in ("random_forest", "blend"):
        forest = grow(settings, cells, taken, y, trees)
        return Learnt(forest, boosted=boost(settings, cells, taken, trees) if name == "blend" else None)
    if name in ("poisson", "negative_binomial"):
        return Learnt(fit_linear(cells.rows[train], y[train], family))
    if "forest" not in name:
        count = fit_linear(cells.rows[train & burnt], y[train & burnt], family, truncated=True)
        return Learnt(count, fit_linear(cells.rows[train], any_fire[train], "logistic"))
    fewer = settings | {"leaf": min(settings["leaf"], max(settings["leaf"] // 4, 2))}  # Few cells have burnt.
    counts = grow(fewer, cells, np.flatnonzero(train & burnt), y, trees)
    # On zeros and ones, least squares chooses the same splits as the Gini index.
    if name == "hurdle_forest_hard":
        balance = 0.5 / np.maximum(np.where(burnt, burnt[train].mean(), 1 - burnt[train].mean()), 1e-9)
        return Learnt(counts, grow(settings, cells, taken, any_fire, trees, weights=balance))
    gate = grow(settings, cells, taken, any_fire, trees, bagged=True)
    unseen = np.array([_bag(cells.seed, tree, len(taken)) == 0 for tree in range(trees)])
    judged = unseen.any(axis=0)
    out_of_bag = np.sum(gate.each(cells.rows[train]), axis=0, where=unseen)[judged] / unseen.sum(axis=0)[judged]
    platt = fit_linear(_logits(out_of_bag), any_fire[train][judged], "logistic")
    return Learnt(counts, gate, Linear(platt.intercept, platt.slopes, np.array([-9.0]), np.array([9.0]), logistic=True))


def grow(
    settings: Settings,
    cells: Cells,
    taken: Ints,
    y: Floats,
    trees: int,
    *,
    weights: Floats | None = None,
    bagged: bool = False,
) -> Trees:
    """A forest. Trees with random splits differ anyway, so each sees every cell, unless they are `bagged`."""
    rule = Rule(settings["leaf"], settings["tried"], settings["split"] == "best")
    whole = np.ones(len(y)) if weights is None else weights
    plain = _singles(y * whole), _singles(whole)

    def one(tree: int) -> Grown:
        rows, sums = taken, plain
        if bagged or rule.best:
            times = np.zeros(len(y), np.float32)
            times[taken] = _bag(cells.seed, tree, len(taken))
            rows, sums = np.flatnonzero(times), (plain[0] * times, plain[1] * times)
        return grow_tree(cells.binned, rows, *sums, rule, np.random.default_rng([cells.seed, 1, tree]))[0]

    return Trees.of(map_blocks(one, range(trees)) if cells.threaded else [one(tree) for tree in range(trees)])


def _bag(seed: int, tree: int, count: int) -> Ints:
    """How often a tree's bootstrap sample draws each cell."""
    return np.bincount(np.random.default_rng([seed, 2, tree]).integers(count, size=count), minlength=count)


def boost(settings: Settings, cells: Cells, taken: Ints, trees: int) -> BoostedTrees:
    """Boosting of the Poisson likelihood. More trees take smaller steps, and so go as far."""
    rounds, step, rng = 2 * trees, min(_BOOSTED_FAR / trees / 2, 0.4), np.random.default_rng([cells.seed, 3])
    y, mean, grown = _singles(cells.counts), cells.counts[taken].mean(), []
    expected = np.full(len(y), mean, np.float32)
    least = min(max(_LEAST_EXPECTED, _LEAST_CELLS * mean), mean * len(taken) / 20)
    rule = Rule(least, _BOOSTED_TRIED, settings["cuts"] == "best", depth=settings["leaves"].bit_length(), prior=_PRIOR)
    for _ in range(rounds):
        tree, leaf = grow_tree(cells.binned, taken, y, expected, rule, rng)
        expected *= _singles(tree.value**step)[leaf]
        grown.append(tree._replace(value=np.log(mean) + rounds * step * np.log(tree.value)))
    return BoostedTrees.of(grown)


def _singles(values: Floats) -> Singles:
    return values.astype(np.float32)
