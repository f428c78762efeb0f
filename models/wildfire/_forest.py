"""Regression trees as plain arrays, and their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...geo._kernel import announce, inline_kernel, kernel
from ...geo._parallel import for_spans
from ...geo._types import Floats, Ints

Matrix = NDArray[np.float32]  # A row for each cell, and a column for each predictor.
_NODE = np.dtype([("threshold", "<f4"), ("predictor", "<u4"), ("child", "<u4")])
_ROWS_IN_TASK, _ROWS_TOGETHER, _LEVELS_TOGETHER = 8192, 1024, 5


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

    @cached_property
    def _looped(self) -> np.ndarray:
        """The nodes, with each leaf leading to itself, so that a row may go on stepping once it is there."""
        nodes, leaves = self.nodes.copy(), np.flatnonzero(self.nodes["child"] == 0)
        nodes["threshold"][leaves], nodes["child"][leaves] = np.inf, leaves
        return nodes

    def _run(self, rows: Matrix, outputs: int) -> Floats:
        announce(_descend)
        out, rows = np.zeros((outputs, len(rows))), np.require(rows, np.float32, ["C", "W"])
        for_spans(_descend, len(rows), _ROWS_IN_TASK, self._looped, self.values, self.roots, rows, out)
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
def _drop_arrived(nodes: np.ndarray, work: np.ndarray, count: int, ends: np.ndarray) -> int:
    """Note each row's node in `ends`, and move the rows that are not at a leaf to the front. Gives their number."""
    at, offsets, rows, onward = work[0], work[1], work[2], work[3]
    for i in range(count):  # Apart, so that no address below waits for a node to be fetched.
        onward[i] = nodes[at[i]].child != at[i]
    kept = np.uint64(0)
    for i in range(count):
        ends[rows[i]] = at[i]
        at[kept], offsets[kept], rows[kept] = at[i], offsets[i], rows[i]
        kept += np.uint64(onward[i])
    return int(np.int64(kept))


@kernel
def _descend(start: int, stop: int, nodes: np.ndarray, values: Floats, roots: Ints, rows: Matrix, out: Floats) -> None:
    """Many rows go down a tree abreast, so that their fetches overlap. No branch depends on a predictor."""
    work, ends = np.empty((4, _ROWS_TOGETHER), np.uint32), np.empty(_ROWS_TOGETHER, np.uint32)
    at, offsets = work[0], work[1]
    for first in range(start, stop, _ROWS_TOGETHER):
        size = min(_ROWS_TOGETHER, stop - first)
        cells = rows[first : first + size].reshape(-1)
        for tree, root in enumerate(roots):
            for row in range(size):
                at[row], offsets[row], work[2, row] = root, row * rows.shape[1], row
            count = size
            while count:
                for _ in range(_LEVELS_TOGETHER):
                    for i in range(count):
                        node = nodes[at[i]]
                        at[i] = node.child + np.uint32(cells[np.uint32(offsets[i] + node.predictor)] > node.threshold)
                count = _drop_arrived(nodes, work, count, ends)
            sums = out[tree % len(out), first : first + size]
            for row in range(size):
                sums[row] += values[ends[row]]
