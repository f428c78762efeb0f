"""Regression trees as plain arrays, and their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from perilmap.geo.base import Floats, Ints, announce, for_spans, inline_kernel, kernel

Matrix = NDArray[np.float32]  # A row for each cell, and a column for each predictor.
_NODE = np.dtype([("threshold", "<f4"), ("predictor", "<u4"), ("child", "<u4")])
_ROWS_IN_TASK = 16_384  # They are numbered in 16 bits, and their predictors should fit a processor's cache.


class _Tree(NamedTuple):
    """Arrays over its nodes, the root first and children after their parents."""

    is_split: np.ndarray
    left: np.ndarray
    right: np.ndarray
    predictor: np.ndarray
    threshold: np.ndarray
    value: np.ndarray


@dataclass(frozen=True, eq=False)
class Trees:
    """A row goes to a node's `child` if its predictor is at most the threshold, and else to the node after that one.

    A leaf's child is 0, and its figure is in `values`. `roots` are the first node of each tree.
    """

    nodes: np.ndarray
    values: Floats
    roots: Ints

    @classmethod
    def of(cls, fitted: Sequence[Any]) -> Self:
        """From scikit-learn's regression trees."""
        trees = (estimator.tree_ for estimator in fitted)
        return cls._packed(
            [
                _Tree(
                    tree.children_left >= 0,
                    tree.children_left,
                    tree.children_right,
                    tree.feature,
                    tree.threshold,
                    tree.value[:, 0, 0],
                )
                for tree in trees
            ]
        )

    @classmethod
    def _packed(cls, trees: Sequence[_Tree]) -> Self:
        starts = np.cumsum([0, *(len(tree.value) for tree in trees)])
        nodes, values = np.zeros(starts[-1], _NODE), np.zeros(starts[-1])
        for tree, start in zip(trees, starts, strict=False):
            splits, place = np.flatnonzero(tree.is_split), np.full(len(tree.value), start)
            place[tree.left[splits]] += 1 + 2 * np.arange(len(splits))
            place[tree.right[splits]] += 2 + 2 * np.arange(len(splits))
            # The rows are single precision, so rounding a threshold down to that changes no decision.
            exact = tree.threshold[splits]
            rounded = exact.astype(np.float32)
            nodes["threshold"][place[splits]] = np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded)
            nodes["predictor"][place[splits]] = tree.predictor[splits]
            nodes["child"][place[splits]] = place[tree.left[splits]]
            values[place] = np.where(tree.is_split, 0, tree.value)
        return cls(nodes, values, starts[:-1].astype(np.int64))

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], predictors: int) -> Self:
        """Checked, since the kernels trust them."""
        nodes, roots = np.zeros(len(arrays["values"]), _NODE), arrays["roots"].astype(np.int64)
        for name in ("threshold", "predictor", "child"):
            nodes[name] = arrays[name]
        child = nodes["child"].astype(np.int64)
        onward = (child == 0) | ((child > np.arange(len(nodes))) & (child < len(nodes) - 1))
        if not (
            onward.all() and nodes["predictor"].max() < predictors and 0 <= roots.min() <= roots.max() < len(nodes)
        ):
            raise ValueError("its trees are broken")
        return cls(nodes, arrays["values"].astype(float), roots)

    def arrays(self) -> dict[str, np.ndarray]:
        nodes = {name: self.nodes[name] for name in ("threshold", "predictor", "child")}
        return {**nodes, "values": self.values, "roots": self.roots}

    def predict(self, rows: Matrix) -> Floats:
        return np.asarray(self._run(rows, 1)[0] / len(self.roots))

    def each(self, rows: Matrix) -> Floats:
        """A row of predictions for every tree."""
        return self._run(rows, len(self.roots))

    def _run(self, rows: Matrix, outputs: int) -> Floats:
        announce(_descend)
        out, rows = np.zeros((outputs, len(rows))), np.require(rows, np.float32, ["C", "W"])
        for_spans(_descend, len(rows), _ROWS_IN_TASK, self.nodes, self.values, self.roots, rows, out)
        return out


class BoostedTrees(Trees):
    """The mean of these trees is the logarithm of the prediction."""

    @classmethod
    def of_boosting(cls, fitted: Any) -> Self:
        """From scikit-learn's `HistGradientBoostingRegressor`, which shows its trees only in private attributes."""
        start, rounds = fitted._baseline_prediction.item(), [tree.nodes for (tree,) in fitted._predictors]
        fields = ("left", "right", "feature_idx", "num_threshold")
        return cls._packed(
            [
                _Tree._make(
                    [nodes["is_leaf"] == 0, *(nodes[name] for name in fields), start + len(rounds) * nodes["value"]]
                )
                for nodes in rounds
            ]
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"logarithmic": np.ones(1, bool)}

    def predict(self, rows: Matrix) -> Floats:
        return np.exp(super().predict(rows))


@inline_kernel
def _split(column: np.ndarray, threshold: float, order: np.ndarray, low: int, high: int, to: int) -> int:
    """Copy `order[low:high]` to `to`, those at or under the threshold first. Gives where the others start."""
    left, right = np.uint64(to), np.uint64(to + high - low - 1)
    for i in range(np.uint64(low), np.uint64(high)):
        row = order[i]
        above = np.uint64(column[row] > threshold)
        order[left], order[right] = row, row  # One of the two is written over later, so nothing branches.
        left, right = left + np.uint64(1) - above, right - above
    return int(np.int64(left))


@kernel
def _descend(start: int, stop: int, nodes: np.ndarray, values: Floats, roots: Ints, rows: Matrix, out: Floats) -> None:
    """Rows go down a tree together and are parted at each node, which is so fetched once for them all.

    A node's rows are a stretch of one half of `order`, and its children's are the same stretch of the other half.
    """
    size, columns = stop - start, np.ascontiguousarray(rows[start:stop].T)
    order, waiting = np.empty(2 * size, np.uint16), np.empty((size, 3), np.int64)
    for tree, root in enumerate(roots):
        sums, count = out[tree % len(out), start:stop], 1
        for row in range(size):
            order[row] = row
        waiting[0, 0], waiting[0, 1], waiting[0, 2] = root, 0, size
        while count:
            count -= 1
            at, low, high = waiting[count, 0], waiting[count, 1], waiting[count, 2]
            while nodes[at].child:
                node, to = nodes[at], low + size if low < size else low - size
                middle, end = _split(columns[node.predictor], node.threshold, order, low, high, to), to + high - low
                if to < middle < end:
                    waiting[count, 0], waiting[count, 1], waiting[count, 2] = node.child + 1, middle, end
                    count += 1
                at, low, high = node.child + (middle == to), to, end if middle == to else middle
            value = values[at]
            for i in range(np.uint64(low), np.uint64(high)):
                sums[order[i]] += value
