"""A shorter table, in which rows of nearly the same loss distribution are one: Funke and Roering's Algorithm 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints, announce, for_spans, inline_kernel, kernel
from perilmap.models.base import one_of, within

from .table import EventLossTable

EPSILONS = tuple(step / 100 for step in range(21))
ELBOW_ROWS = 50_000


@dataclass(frozen=True)
class Clustering:
    """`table` has a row for each cluster. `labels` is each original row's cluster, its `event_id` there, from 1."""

    table: EventLossTable
    labels: Ints


def cluster(
    table: EventLossTable, epsilon: float, *, representative: Literal["moments", "average"] = "moments", boxes: int = 6
) -> Clustering:
    """Algorithm 1 of Funke and Roering, in `boxes` quantile steps along standardised alpha, beta and exposure.

    A cluster has its rows' summed rate. Their `average` parameters, as in the paper, shift the mean; `moments`
    keeps the mean and variance exactly. Fixed losses are clustered apart, by their size.
    """
    one_of("`representative`", representative, ("moments", "average"))
    labels = _Space(table, boxes).labels(epsilon)
    rows = _by_moments(table.rows, labels) if representative == "moments" else _by_average(table.rows, labels)
    return Clustering(
        EventLossTable(rows.assign(rate=np.bincount(labels, table.rows["rate"])), cap_sd=True), labels + 1
    )


def elbow(table: EventLossTable, epsilons: Sequence[float] = EPSILONS, *, boxes: int = 6) -> pd.DataFrame:
    """By epsilon: the `clusters`, the summed `distance` of rows to their cluster's mean, and which is `suggested`.

    That is the point farthest from the line between the curve's ends. Of over 50,000 rows, an even sample is used.
    """
    space, rows = _Space(table, boxes, -(-len(table.rows) // ELBOW_ROWS)), []
    for epsilon in sorted(epsilons):
        labels = space.labels(epsilon)
        means = np.array([np.bincount(labels, axis) for axis in space.points]) / np.bincount(labels)
        rows.append((epsilon, labels.max() + 1, np.linalg.norm(space.points - means[:, labels], axis=0).sum()))
    curve = pd.DataFrame(rows, columns=["epsilon", "clusters", "distance"]).set_index("epsilon")
    scaled = ((curve - curve.min()) / (curve.max() - curve.min())).fillna(0)
    return curve.assign(suggested=curve.index == scaled.sum(axis="columns").idxmin())


def require_one_portfolio(table: EventLossTable) -> None:
    if len(table.portfolios) > 1:
        raise InputError(
            f"The table has {len(table.portfolios)} portfolios, and clustering would part them from their shared"
            " events. Keep one with `where`, such as `where` SummaryId=1."
        )


class _Space:
    """The rows' standardised parameters, and their boxes."""

    def __init__(self, table: EventLossTable, boxes: int, stride: int = 1) -> None:
        within("`boxes`", boxes, 1, 100)
        require_one_portfolio(table)
        mean, *parameters = (table.rows[name].to_numpy() for name in ("mean", "alpha", "beta", "exposure"))
        uncertain = parameters[0] > 0
        points, box = np.zeros((3, len(mean))), np.full(len(mean), -1)  # Rows without loss are a box of their own.
        for which, axes, steps, first in (
            (uncertain, parameters, boxes, 0),
            (~uncertain & (mean > 0), [mean], boxes**3, boxes**3),
        ):
            if which.sum():
                number = np.zeros(which.sum(), np.int64)
                for axis, values in enumerate(column[which] for column in axes):
                    points[axis, which] = (values - values.mean()) / (values.std(ddof=1) if np.ptp(values) else 1)
                    rising = np.sort(values)
                    cuts = np.interp(np.arange(1, steps) / steps * (len(rising) - 1), np.arange(len(rising)), rising)
                    number = number * steps + np.searchsorted(cuts, values, side="right")
                box[which] = first + number
        self.points: Floats = np.ascontiguousarray(points[:, ::stride])
        self._order = np.argsort(box[::stride], kind="stable")
        self._starts = np.append(np.flatnonzero(np.diff(box[::stride][self._order], prepend=-2)), len(self._order))

    def labels(self, epsilon: float) -> Ints:
        """From 0, in the order of the clusters' centres."""
        within("`epsilon`", epsilon, 0, 1e6)
        announce(cluster_boxes)
        centres, count, long = (
            np.empty(len(self._order), np.int64),
            len(self._starts) - 1,
            len(self._order) > ELBOW_ROWS,
        )
        arguments = (self.points, self._order, self._starts, float(epsilon), centres)
        for_spans(cluster_boxes, count, 1 if long else -(-count // 6), *arguments, label="Clustering" * long)
        return np.asarray(np.cumsum(centres == np.arange(len(centres)))[centres] - 1)


def _by_moments(rows: pd.DataFrame, labels: Ints) -> pd.DataFrame:
    """The Beta on the cluster's largest exposure that has the mean and variance of the mixture of its rows."""
    rate, mean, sd, exposure = (rows[name].to_numpy() for name in ("rate", "mean", "sd", "exposure"))
    weight = np.where(np.bincount(labels, rate)[labels] > 0, rate, 1)
    weight = weight / np.bincount(labels, weight)[labels]
    middle, top = np.bincount(labels, weight * mean), np.zeros(labels.max() + 1)
    np.maximum.at(top, labels, np.where(sd > 0, exposure, mean))
    spread = np.sqrt(np.bincount(labels, weight * (sd**2 + (mean - middle[labels]) ** 2)))
    return pd.DataFrame({"mean": middle, "sd": spread, "exposure": np.maximum(top, middle)})


def _by_average(rows: pd.DataFrame, labels: Ints) -> pd.DataFrame:
    a, b, exposure, mean = (
        np.bincount(labels, rows[name]) / np.bincount(labels) for name in ("alpha", "beta", "exposure", "mean")
    )
    sd, fixed = exposure * np.sqrt(a * b / (a + b + 1)) / (a + b), np.isnan(a)
    columns = {"mean": (mean, exposure * a / (a + b)), "sd": (0 * mean, sd), "exposure": (mean, exposure)}
    return pd.DataFrame({name: np.where(fixed, *pair) for name, pair in columns.items()})


@inline_kernel
def _add_around(points: Floats, counts: Floats, first: int, last: int, at: int, square: float, change: float) -> None:
    x, y, z, near = points[0, first:last], points[1, first:last], points[2, first:last], counts[first:last]
    at_x, at_y, at_z = points[0, at], points[1, at], points[2, at]
    for j in range(len(near)):
        near[j] += change if (x[j] - at_x) ** 2 + (y[j] - at_y) ** 2 + (z[j] - at_z) ** 2 <= square else 0.0


@kernel
def centres_of(points: Floats, rows: Ints, epsilon: float) -> Ints:
    """For each point, the row at the centre of its cluster. Of equally full neighbourhoods, the first row's is taken.

    `points` has three rows of coordinates and is sorted along the first. Neighbours are counted once, and the
    counts then fall as clusters leave.
    """
    size, square, x = len(rows), epsilon**2, points[0]
    reach = epsilon + 1e-12 * (epsilon + np.abs(x).max())
    first, last = np.searchsorted(x, x - reach), np.searchsorted(x, x + reach, side="right")
    counts, centres, members, left = np.zeros(size), rows.copy(), np.empty(size, np.int64), size
    for i in range(size):
        _add_around(points, counts, first[i], last[i], i, square, 1.0)
    waiting = np.flatnonzero(counts > 1)
    while left:
        best, kept, taken = -1, 0, 0
        for place in range(len(waiting)):
            i = int(waiting[place])
            if counts[i] > 1:
                waiting[kept], kept = i, kept + 1
                if best < 0 or counts[i] > counts[best] or (counts[i] == counts[best] and rows[i] < rows[best]):
                    best = i
        if best < 0:
            break
        waiting = waiting[:kept]
        for j in range(first[best], last[best]):
            apart = (
                (x[j] - x[best]) ** 2 + (points[1, j] - points[1, best]) ** 2 + (points[2, j] - points[2, best]) ** 2
            )
            if counts[j] > 0 and apart <= square:
                members[taken], centres[j], counts[j], taken = j, rows[best], 0.0, taken + 1
        left -= taken
        for j in members[: taken if left else 0]:
            _add_around(points, counts, first[j], last[j], j, square, -1.0)
    return centres


@kernel
def cluster_boxes(
    start: int, stop: int, points: Floats, order: Ints, starts: Ints, epsilon: float, centres: Ints
) -> None:
    """Box b holds the rows `order[starts[b]:starts[b + 1]]`, rising."""
    for box in range(start, stop):
        rows = order[starts[box] : starts[box + 1]]
        own, widths = np.empty((3, len(rows))), np.empty(3)
        for axis in range(3):
            own[axis] = points[axis][rows]
            widths[axis] = own[axis].max() - own[axis].min()
        if (widths**2).sum() <= epsilon**2:
            centres[rows] = rows[0]
            continue
        widest = widths.argmax()
        rows = rows[np.argsort(own[widest])]
        for axis in range(3):
            own[axis] = points[(widest + axis) % 3][rows]
        centres[rows] = centres_of(own, rows, epsilon)
