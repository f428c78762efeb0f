"""Regression trees as plain arrays, and their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from perilmap.geo.base import Floats, Ints, for_spans, inline_kernel, kernel

from .growing import Grown

Matrix = NDArray[np.float32]  # A row for each cell, and a column for each predictor.
_NODE = np.dtype([("threshold", "<f4"), ("predictor", "<u4"), ("child", "<u4")])
_ROWS_IN_TASK = 16_384  # They are numbered in 16 bits, and their predictors should fit a processor's cache.


@dataclass(frozen=True, eq=False)
class Trees:
    """A row goes to a node's `child` if its predictor is at most the threshold, and else to the node after that one.

    A leaf's child is 0, and its figure is in `values`. `roots` are the first node of each tree.
    """

    nodes: np.ndarray
    values: Floats
    roots: Ints

    @classmethod
    def of(cls, trees: Sequence[Grown]) -> Self:
        starts = np.cumsum([0, *(len(tree.value) for tree in trees)])
        nodes, values = np.zeros(starts[-1], _NODE), np.zeros(starts[-1])
        for tree, start, stop in zip(trees, starts, starts[1:], strict=False):
            own = nodes[start:stop]
            own["threshold"], own["predictor"] = tree.threshold, tree.predictor
            own["child"] = np.where(tree.child, tree.child + start, 0)
            values[start:stop] = np.where(tree.child, 0, tree.value)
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

    def first(self, count: int) -> Self:
        """A smaller forest."""
        stop = self.roots[count] if count < len(self.roots) else len(self.nodes)
        return type(self)(self.nodes[:stop].copy(), self.values[:stop].copy(), self.roots[:count])

    def predict(self, rows: Matrix) -> Floats:
        return np.asarray(self._run(rows, 1)[0] / len(self.roots))

    def each(self, rows: Matrix) -> Floats:
        """A row of predictions for every tree."""
        return self._run(rows, len(self.roots))

    def _run(self, rows: Matrix, outputs: int) -> Floats:
        out, rows = np.zeros((outputs, len(rows))), np.require(rows, np.float32, ["C", "W"])
        for_spans(_descend, len(rows), _ROWS_IN_TASK, self.nodes, self.values, self.roots, rows, out)
        return out


class BoostedTrees(Trees):
    """The mean of these trees is the logarithm of the prediction."""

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
