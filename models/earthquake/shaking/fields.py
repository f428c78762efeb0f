"""Fields of ground motion: a table's median at every site, and variation that neighbouring sites share.

An event's variation within itself is a sum of layers. A layer is a square grid, turned and shifted at random, whose
cells each take one normal number, hashed from the event's key. So every site is exactly normal, the work grows only as
the sites do, and a site shakes alike whichever other sites there are. The layers' sizes and weights make the
correlation at a distance h equal to exp(-3 h / range), as in Jayaram and Baker (2009), "Correlation model for
spatially distributed ground-motion intensities".
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from perilmap.geo.base import Floats, Ints, inline_kernel, kernel
from perilmap.models.earthquake.occurrence import earth_centred, heading, upward

from .distances import Pairs, SiteIndex
from .motion_tables import GroundMotion
from .soil import driven

GOLDEN, _MIX_1, _MIX_2 = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
# Each layer's cell, in ranges, and its share of the variance: fitted by least squares to that correlation.
LAYERS = np.array(
    [[0.66, 1.02, 0.43, 0.28, 1.56, 0.12, 0.18, 2.4], [0.26, 0.214, 0.199, 0.128, 0.091, 0.055, 0.037, 0.016]]
).T
_FIRST_LAYERS = 3  # After these, most sites are known to stay below the floor.
_OWN_CELL_KM = 1e-3  # With no correlation, only risks at one place share their shaking.
_MOST_SIGMAS = 5.0
_driven = inline_kernel(driven)


@inline_kernel
def mixed(state: np.uint64) -> np.uint64:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * _MIX_1
    state = (state ^ (state >> np.uint64(27))) * _MIX_2
    return state ^ (state >> np.uint64(31))


def _uniforms(keys: Ints, count: int) -> Floats:
    """A row for each key. They are counted down from it, and the draws of damage up."""
    states = keys.astype(np.uint64)[:, None] - np.arange(1, count + 1, dtype=np.uint64) * GOLDEN
    in_numpy: Any = getattr(mixed, "py_func", mixed)
    return np.asarray(((in_numpy(states) >> np.uint64(12)) + 0.5) * 2.0**-52)


@cache
def _normals() -> Floats:
    """The mean of each of 65,536 equally likely slices of the normal law."""
    edges = ndtri(np.linspace(0, 1, (1 << 16) + 1))
    return np.asarray(-np.diff(np.exp(-(edges**2) / 2)) * (1 << 16) / math.sqrt(2 * math.pi), np.float32)


class _Events(NamedTuple):
    """`rows` is by event, distance and period. A row of `grids` is two axes, each a vector and a shift."""

    keys: Ints
    log_km: Floats
    rows: Floats
    sigma: Floats
    shared: Floats
    grids: Floats


class Fields:
    """Shaking at sites. `between_event` is the share of the variance that all of them have in common.

    An event takes one branch of its region, and a site the same number of standard deviations at every period.
    """

    def __init__(
        self,
        motion: GroundMotion,
        lon: Floats,
        lat: Floats,
        vs30: Floats,
        *,
        between_event: float,
        correlation_km: float,
    ) -> None:
        self.motion, self._index = motion, SiteIndex(earth_centred(upward(lon, lat)))
        self._soil, self._between = motion.soil.terms(vs30), math.sqrt(between_event)
        self._soil_range = np.array([self._soil.min(axis=0), self._soil.max(axis=0)])
        self._cells_km, shares = (LAYERS * [correlation_km, 1] if correlation_km else np.array([[_OWN_CELL_KM, 1]])).T
        self._weights = np.sqrt(shares / shares.sum() * (1 - between_event))
        near = f"is correlated over {correlation_km:g} km" if correlation_km else "is independent between sites"
        self.assumptions = (
            *motion.assumptions,
            f"All sites share {between_event:.0%} of the variance of an event's shaking (`between_event`), and the"
            f" rest {near} (`correlation_km`).",
            *["A site's shaking varies alike at all periods, which widens the tail."] * (len(motion.periods) > 1),
            *["Each event takes one table of its region, by weight."] * (len(motion.branches) > len(motion.regions)),
        )

    def shake(
        self, source: Any, events: Any, region: Ints, keys: Ints, floor: Floats, beyond: Ints
    ) -> Iterator[tuple[Pairs, Floats]]:
        """Batches of pairs, with the log of their shaking in g at each period.

        Sites too far away to reach the log `floor` at any period are left out, or are -inf.
        `beyond` gains the counts of BEYOND.
        """
        uniform = _uniforms(keys, 2 + 3 * len(self._weights))
        branch, shared = self.motion.choose(region, uniform[:, 0]), self._between * ndtri(uniform[:, 1])
        turn, shifts = uniform[:, 2::3, None] * 90 + [0, 90], np.stack([uniform[:, 3::3], uniform[:, 4::3]], axis=-1)
        axes = heading(upward(events.lon, events.lat)[:, None, None], turn) / self._cells_km[:, None, None]
        grids = np.concatenate([axes, shifts[..., None] + 2**30], axis=-1).reshape(len(keys), len(self._weights), 8)
        return self._fields(source, events, branch, (keys, shared, grids), self._weights, floor, beyond)

    def medians(self, source: Any, event: Any, region: int) -> Floats:
        """One event's g by site and period: the branches' medians, weighted in logs. 0 is out of reach."""
        sums, weights = np.zeros((len(self._soil), len(self.motion.periods))), np.zeros((len(self._soil), 1))
        still, floor = (np.zeros(1, np.int64), np.zeros(1), np.zeros((1, 0, 8))), np.full(sums.shape[1], -np.inf)
        for number, branch in enumerate(self.motion.branches):
            if any(branch is one for one in self.motion.of_region(region)):
                for pairs, logs in self._fields(
                    source, event, np.array([number]), still, np.zeros(0), floor, np.zeros(4, int)
                ):
                    sums[pairs.site] += branch.weight * logs
                    weights[pairs.site] += branch.weight
        return np.where(weights > 0, np.exp(sums / np.where(weights > 0, weights, 1)), 0)

    def _fields(
        self,
        source: Any,
        events: Any,
        branch: Ints,
        draws: tuple[Ints, Floats, Floats],
        weights: Floats,
        floor: Floats,
        beyond: Ints,
    ) -> Iterator[tuple[Pairs, Floats]]:
        branches, count, (keys, shared, grids) = self.motion.branches, len(branch), draws
        most = max(len(one.log_km) for one in branches)
        log_km, rows, sigma = (
            np.empty((count, most)),
            np.empty((count, most, len(floor) + 1)),
            np.empty((count, len(floor))),
        )
        for number in np.unique(branch):
            own, one = branch == number, branches[number]
            node = np.minimum(np.arange(most), len(one.log_km) - 1)  # A shorter table repeats its end.
            found, sigma[own] = one.at(events.magnitude[own])
            log_km[own], rows[own] = one.log_km[node], found[:, node]
        about = [(one.extended, one.deep, one.reach_km, *one.table.magnitudes[[0, -1]]) for one in branches]
        extended, deep, farthest, least, largest = np.array(about)[branch].T
        planned = _Events(keys, log_km, rows, sigma, shared, grids)
        reach = np.minimum(self._reach_km(planned, floor), farthest)
        felt = np.zeros(count, bool)
        for pairs in self._index.pairs(source._surfaces(events, extended > 0, deep > 0), reach):
            logs = np.empty((len(pairs.km), len(floor)))
            beyond[2:] += _shaking(
                pairs, planned, self._index.points, self._soil, weights, _normals(), floor, logs, felt
            )
            yield pairs, logs
        beyond[:2] += (
            (felt & (events.magnitude < least - 1e-6)).sum(),
            (felt & (events.magnitude > largest + 1e-6)).sum(),
        )

    def _reach_km(self, events: _Events, floor: Floats) -> Floats:
        """Beyond it even the softest ground, five standard deviations up, stays below the floor."""
        drive, (low, high) = driven(events.rows[..., -1:]), self._soil_range
        lift = events.sigma * (events.shared + _MOST_SIGMAS * np.linalg.norm(self._weights))[:, None] + high[0]
        highest = events.rows[..., :-1] + lift[:, None] + np.maximum(drive * low[1], drive * high[1])
        felt = (highest >= floor).any(axis=2)
        after = felt.shape[1] - felt[:, ::-1].argmax(axis=1)
        ends = np.column_stack([events.log_km, np.full(len(felt), 20)])
        return np.where(felt.any(axis=1), np.exp(ends[np.arange(len(felt)), after]), 0)


@kernel
def _shaking(
    pairs: Pairs,
    events: _Events,
    points: Floats,
    soil: Floats,
    weights: Floats,
    normals: Floats,
    floor: Floats,
    out: Floats,
    felt: Any,
) -> tuple[int, int]:
    """Gives how many pairs are nearer than their table, and how many farther."""
    log_km, rows, grids, last = events.log_km, events.rows, events.grids, events.log_km.shape[1] - 1
    node, nearer, farther, periods, rest = 0, 0, 0, out.shape[1], 0.0
    for k in range(_FIRST_LAYERS, len(weights)):
        rest += weights[k] ** 2
    rest = _MOST_SIGMAS * math.sqrt(rest)
    for pair in range(len(out)):
        event, site, at = pairs.event[pair], pairs.site[pair], math.log(max(pairs.km[pair], 1e-3))
        felt[event] = True
        nearer, farther = nearer + (at < log_km[event, 0] - 1e-9), farther + (at > log_km[event, last] + 1e-9)
        at = min(max(at, log_km[event, 0]), log_km[event, last])
        while node > 0 and at <= log_km[event, node]:  # The last pair's is near.
            node -= 1
        while at > log_km[event, node + 1]:
            node += 1
        part = (at - log_km[event, node]) / (log_km[event, node + 1] - log_km[event, node] + 1e-300)
        drive = _driven(rows[event, node, periods] * (1 - part) + rows[event, node + 1, periods] * part)
        x, y, z, sigmas, needed = points[site, 0], points[site, 1], points[site, 2], events.shared[event], np.inf
        for k in range(periods):
            median = rows[event, node, k] + part * (rows[event, node + 1, k] - rows[event, node, k])
            out[pair, k] = median + soil[site, 0, k] + soil[site, 1, k] * drive
            needed = min(needed, (floor[k] - out[pair, k]) / events.sigma[event, k])
        for k in range(len(weights)):
            if k == _FIRST_LAYERS and sigmas + rest < needed:
                sigmas = -np.inf
                break
            i = np.int64(grids[event, k, 0] * x + grids[event, k, 1] * y + grids[event, k, 2] * z + grids[event, k, 3])
            j = np.int64(grids[event, k, 4] * x + grids[event, k, 5] * y + grids[event, k, 6] * z + grids[event, k, 7])
            bits = mixed(np.uint64(events.keys[event]) + np.uint64((i << 32) + (j << 4) + k) * GOLDEN)
            sigmas += weights[k] * normals[np.int64(bits >> np.uint64(48))]
        for k in range(periods):
            out[pair, k] += events.sigma[event, k] * sigmas
    return nearer, farther
