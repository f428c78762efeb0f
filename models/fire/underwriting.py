"""A book that changes between runs, and the worst circle that would hold a proposed risk.

The risks that it starts with stay on their cell grid, where cancelling one only marks it. Those accepted since are in
an R-tree of Earth-centred points, which takes inserts and deletes without a rebuild.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from rtree import index as rtree

from perilmap.geo.base import Floats, Ints
from perilmap.geo.discs import Ground, PeakSearch

from .book import Book, Circle


class ChangingBook:
    """`values` has the sums insured on each basis, such as gross and net. Accepted risks are numbered on from them."""

    def __init__(self, ground: Ground, radius_m: float, values: Mapping[str, Floats]) -> None:
        self._ground, self._index, self._values = ground, ground.index(radius_m), values
        self.size, self.bases = len(ground.x), list(values)
        self.cancelled = np.zeros(self.size, bool)
        self._accepted: list[tuple[float, float, Mapping[str, float]]] = []
        self._tree = rtree.Index(properties=rtree.Property(dimension=3))

    def accept(self, x: float, y: float, values: Mapping[str, float]) -> int:
        """At a spot of the surface. Gives the risk's number."""
        self._accepted.append((x, y, values))
        self._tree.insert(risk := self.size + len(self._accepted) - 1, self._box(x, y, 0))
        return risk

    def withdraw(self, risk: int) -> None:
        """Take out one that was accepted."""
        self._tree.delete(risk, self._box(*self._accepted[risk - self.size][:2], 0))

    def values_of(self, risks: Ints, basis: str) -> Floats:
        found, late = self._values[basis][np.minimum(risks, self.size - 1)], risks >= self.size
        found[late] = [self._accepted[risk - self.size][2][basis] for risk in risks[late]]
        return found

    def worst_circle_holding(self, x: float, y: float, basis: str) -> tuple[Circle, float]:
        """The heaviest circle that holds a spot of the surface, and a proven bound on what any such circle holds.

        Its risks are within two radii of the spot. Among those the spot is given more weight than all of them
        together, so the heaviest circle anywhere holds it.
        """
        index = self._index
        slack_m = index.chord_m * 1.001 + 0.01
        early = np.sort(index.rows_of(index.within(x, y, slack_m=slack_m)[0]))
        early = early[~self.cancelled[early]]
        late = sorted(self._tree.intersection(self._box(x, y, index.chord_m + slack_m)))
        points = np.array([*(self._accepted[risk - self.size][:2] for risk in late), (x, y)])
        ground, risks = self._ground.part(early, points), np.array([*early, *late], np.int64)
        local = Book(ground, np.append(self.values_of(risks, basis), 0), ground.index(index.radius_m))
        units = local.weights.units.copy()
        units[-1] = anchor = int(units.sum()) + 1
        peak = PeakSearch(local.index, local.index.by_item(units)).take((x, y))
        assert peak is not None
        circle = local.circle_at(peak.x, peak.y, taken=np.arange(len(units)) == len(risks))
        bound = max(circle.value, local.weights.value(peak.bound - anchor))
        return replace(circle, members=risks[circle.members]), bound

    def _box(self, x: float, y: float, reach_m: float) -> tuple[float, ...]:
        centre = np.array(self._ground.in_space(x, y))
        return (*(centre - reach_m), *(centre + reach_m))
