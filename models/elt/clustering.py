"""A shorter table, in which rows of nearly the same loss distribution are one: Funke and Roering's Algorithm 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, for_spans, inline_kernel, kernel, quoted
from perilmap.models.base import one_of, within

from .table import EventLossTable

EPSILONS = tuple(step / 100 for step in range(21))
ELBOW_ROWS = 50_000


@dataclass(frozen=True)
class Clustering:
    """`table` has a row for each cluster and portfolio. `labels` is each original row's cluster, its `event_id` there,
    from 1. `shares` is each row's part of its cluster's rate.
    """

    table: EventLossTable
    labels: Ints
    shares: Floats | None = None

    def rows_of(self, clusters: ArrayLike, *, seed: int = 0) -> Ints:
        """For simulated occurrences of these clusters, an original row each, by position, drawn by its rate.

        This is section 3.1 of the paper: each row then occurs as a Poisson process of its own rate. With several
        portfolios, the row stands for its event.
        """
        wanted = np.asarray(clusters)
        if self.shares is None:
            raise InputError("This clustering has no shares. Make it with `cluster`.")
        if not np.isin(wanted, self.labels).all():
            raise InputError(f"The clusters are numbered 1 to {self.labels.max():,}. Give the reduced table's ids.")
        order = np.flatnonzero(self.shares > 0)
        order = order[np.argsort(self.labels[order], kind="stable")]
        first, last = (np.searchsorted(self.labels[order], wanted, side=side) for side in ("left", "right"))
        reached = np.append(0, np.cumsum(self.shares[order]))
        point = reached[first] + np.random.default_rng(seed).random(wanted.shape) * (reached[last] - reached[first])
        return np.asarray(order[np.clip(np.searchsorted(reached, point, side="right") - 1, first, last - 1)])


def cluster(
    table: EventLossTable, epsilon: float, *, representative: Literal["moments", "average"] = "moments", boxes: int = 6
) -> Clustering:
    """Algorithm 1 of Funke and Roering, in `boxes` quantile steps along standardised alpha, beta and exposure.

    A cluster has its events' summed rate. Their `average` parameters, as in the paper, shift the mean; `moments`
    keeps each portfolio's mean and variance exactly. Fixed losses are clustered apart, by their size. Events are
    merged only if they are alike in every portfolio, so the portfolios still share their events.
    """
    one_of("`representative`", representative, ("moments", "average"))
    by_event = _Space(table, boxes).labels(epsilon)
    labels, rates = by_event[table._event], np.bincount(by_event, table._rates)
    group, keys = pd.factorize(labels * (count := len(table.portfolios)) + table._portfolio, sort=True)
    rows = _by_moments(table.rows, group) if representative == "moments" else _by_average(table.rows, group)
    names = np.array(table.portfolios, object)[keys % count]
    rows = rows.assign(event_id=keys // count + 1, portfolio=names, rate=rates[keys // count])
    even = 1 / np.bincount(by_event)[labels]
    shares = np.divide(table.rows["rate"].to_numpy(), rates[labels], out=even, where=rates[labels] > 0)
    return Clustering(EventLossTable(rows, cap_sd=True), labels + 1, shares)


def elbow(table: EventLossTable, epsilons: Sequence[float] = EPSILONS, *, boxes: int = 6) -> pd.DataFrame:
    """By epsilon: the `clusters`, the summed `distance` of rows to their cluster's mean, and which is `suggested`.

    That is the point farthest from the line between the curve's ends. Of over 50,000 rows, an even sample is used.
    """
    space, rows = _Space(table, boxes, -(-len(table.rows) // ELBOW_ROWS)), []
    for epsilon in sorted(epsilons):
        labels, distance = space.labels(epsilon), 0.0
        for part in space.parts:
            own = labels[part.events]
            means = np.array([np.bincount(own, axis)[own] for axis in part.points]) / np.bincount(own)[own]
            distance += np.linalg.norm(part.points - means, axis=0).sum()
        rows.append((epsilon, labels.max() + 1, distance))
    curve = pd.DataFrame(rows, columns=["epsilon", "clusters", "distance"]).set_index("epsilon")
    scaled = ((curve - curve.min()) / (curve.max() - curve.min())).fillna(0)
    return curve.assign(suggested=curve.index == scaled.sum(axis="columns").idxmin())


def require_shared_events(table: EventLossTable) -> None:
    """A portfolio may lack the events that do it no harm, but not all that the others have."""
    shared = np.bincount(table._portfolio, np.bincount(table._event)[table._event] > 1)
    if len(shared) > 1 and not shared.all():
        raise InputError(
            f"The portfolio {quoted(table.portfolios[int(shared.argmin())])} shares no event id with the others, so"
            " they come from different event sets, or spell their ids differently. Give tables of one event set, or"
            " cluster each portfolio by itself: `where` keeps one of a file's, as in `where` SummaryId=1."
        )


class _Part(NamedTuple):
    """A portfolio's rows: their events, their standardised parameters, and their boxes."""

    events: Ints
    points: Floats
    box: Ints


class _Space:
    """Every `stride`-th event of a table, in each of its portfolios."""

    def __init__(self, table: EventLossTable, boxes: int, stride: int = 1) -> None:
        within("`boxes`", boxes, 1, 100)
        require_shared_events(table)
        self._events, self.parts = -(-len(table._ids) // stride), []
        for number in range(len(table.portfolios)):
            own = table._portfolio == number
            (points, box), events = _standardised(table.rows[own], boxes), table._event[own]
            if (kept := events % stride == 0).any():
                self.parts.append(_Part(events[kept] // stride, np.ascontiguousarray(points[:, kept]), box[kept]))

    def labels(self, epsilon: float) -> Ints:
        """By event, from 0, in the order of the clusters' centres. Each portfolio splits the clusters so far."""
        within("`epsilon`", epsilon, 0, 1e6)
        labels = np.zeros(self._events, np.int64)
        for events, points, box in self.parts:
            key = labels[events] * (box.max() + 2) + box + 1
            order, centres, long = np.argsort(key, kind="stable"), np.empty(len(key), np.int64), len(key) > ELBOW_ROWS
            starts = np.append(np.flatnonzero(np.diff(key[order], prepend=-1)), len(order))
            count, arguments = len(starts) - 1, (points, order, starts, float(epsilon), centres)
            for_spans(cluster_boxes, count, -(-count // (256 if long else 6)), *arguments, label="Clustering" * long)
            labels[events] = self._events + events[centres]  # Apart from the events that this portfolio lacks.
            labels = np.cumsum(np.bincount(labels) > 0)[labels] - 1
        return labels


def _standardised(rows: pd.DataFrame, boxes: int) -> tuple[Floats, Ints]:
    mean, *parameters = (rows[name].to_numpy() for name in ("mean", "alpha", "beta", "exposure"))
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
    return points, box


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
