"""Growing regression trees on predictors that are rounded to a byte, for forests and for boosting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perilmap.geo.base import Floats, Ints, inner_kernel, kernel, map_blocks

_LEVELS, _PROBED_ROWS, _LANES = 256, 16, 32
_FEWEST_TRIED = 3  # Predictors at a node. With fewer, a split is mostly chance.
_NOISE, _ROWS_TO_STRIDE, _LONGEST_STRIDE = 1 << 13, 48, 16
_CELL = np.dtype([("row", "u4"), ("total", "f4"), ("weight", "f4")], align=True)
Singles = NDArray[np.float32]


class Binned(NamedTuple):
    """A row's byte is at most k exactly when its predictor is at most `edges[predictor, k]`.

    Columns of zeros pad `bins` to a width that the processor takes in whole steps. `columns` is its transpose.
    """

    bins: NDArray[np.uint8]
    edges: Singles
    columns: NDArray[np.uint8]


class Rule(NamedTuple):
    """A leaf weighs at least `least`. A split is the best of a share `tried` of the predictors, each cut at its
    `best` place or at a random one. `prior` is added to both sums of a node, which draws their ratio towards 1.
    """

    least: float
    tried: float
    best: bool
    depth: int = 1 << 20
    prior: float = 0.0


class Grown(NamedTuple):
    """A tree's nodes, laid out as in `Trees`. A leaf's `value` is the ratio of its sums."""

    threshold: Singles
    predictor: Ints
    child: Ints
    value: Floats


def binned(rows: Singles) -> Binned:
    """Half of the edges are quantiles, and half are evenly spaced. A predictor with few values keeps them all."""
    count = rows.shape[1]
    bins = np.zeros((len(rows), -(-count // _LANES) * _LANES), np.uint8)
    edges = np.full((count, _LEVELS), np.inf, np.float32)

    def fill(column: int) -> None:
        values = np.ascontiguousarray(rows[:, column])
        rising = np.sort(values)
        if len(kept := np.unique(rising)) > _LEVELS:
            even = np.searchsorted(rising, np.linspace(rising[0], rising[-1], _LEVELS // 2)).clip(max=len(rising) - 1)
            kept = np.unique(rising[np.append(even, np.linspace(0, len(rising) - 1, _LEVELS // 2).astype(int))])
        middles = (kept[:-1].astype(float) + kept[1:]) / 2
        edges[column, : len(middles)] = np.minimum(middles, np.nextafter(kept[1:], -np.inf))
        bins[:, column] = np.searchsorted(edges[column], values)

    map_blocks(fill, range(count))
    return Binned(bins, edges, np.ascontiguousarray(bins[:, :count].T))


def grow_tree(
    data: Binned, rows: Ints, total: Singles, weight: Singles, rule: Rule, rng: np.random.Generator
) -> tuple[Grown, Ints]:
    """On some `rows`, to the greatest sum over the leaves of total² / weight.

    With weight 1 that is least squares. With a count and its expectation it is a step up the Poisson likelihood.
    Also gives the leaf of each of those rows.
    """
    room = min(2 * len(rows) + 1, 2 << min(rule.depth, 40))
    nodes, ratio, leaf = np.empty((room, 7), np.int64), np.empty(room), np.zeros(len(total), np.int64)
    cells, width = np.empty(2 * len(rows) + 4, _CELL), data.bins.shape[1]
    own = cells[: len(rows)]
    own["row"], own["total"], own["weight"] = rows, total[rows], weight[rows]
    work = _Work(
        rng.random(_NOISE + 2 * width, np.float32),
        np.empty((2, width), np.uint8),
        np.empty((4, width), np.float32),
        np.empty(width, np.int64),
        np.zeros((width if rule.best else 0, _LEVELS, 2)),
        len(data.edges),
    )
    tried = min(max(rule.tried, _FEWEST_TRIED / len(data.edges)), 1)
    rule = Rule(float(rule.least), float(tried), bool(rule.best), int(rule.depth), float(rule.prior))
    count = _grow(data, own, cells[len(rows) :], rule, work, nodes, ratio, leaf)
    predictor, cut, child = nodes[:count, 3:6].T.copy()
    return Grown(np.where(child > 0, data.edges[predictor, cut], 0), predictor, child, ratio[:count].copy()), leaf


class _Work(NamedTuple):
    """Uniform `noise`, and room for a node's range, its cuts with the sums to their left, and its histograms."""

    noise: Singles
    ends: NDArray[np.uint8]
    sums: Singles
    tried: Ints
    histogram: Floats
    predictors: int


@kernel
def _grow(
    data: Binned, every: np.ndarray, spare: np.ndarray, rule: Rule, work: _Work, nodes: Ints, ratio: Floats, leaf: Ints
) -> int:
    """A node is its stretch of `every` cell, its depth, its predictor, cut and child, and the node that is grown next.

    Growing depth first keeps a branch's rows in the processor's cache. Gives the number of nodes.
    """
    bins, exact = data.bins, False
    nodes[0, 0], nodes[0, 1], nodes[0, 2], nodes[0, 6], count, at = 0, len(every), 0, -1, 1, 0
    while at >= 0:
        cells, depth = every[nodes[at, 0] : nodes[at, 1]], nodes[at, 2]
        whole, heavy, mixed = _sums(cells)
        ratio[at], predictor, cut, left = (whole + rule.prior) / (heavy + rule.prior), -1, 0, 0
        stride = 1 if exact or rule.best else min(len(cells) // _ROWS_TO_STRIDE, _LONGEST_STRIDE)
        if (mixed or rule.prior > 0) and depth < rule.depth and heavy >= 2 * rule.least:
            start = int(work.noise[at % _NOISE] * _NOISE + at // _NOISE) % _NOISE
            if rule.best:
                predictor, cut = _best_split(bins, cells, rule, work, start, whole, heavy)
            else:
                taken = _sample(cells, stride * heavy / len(cells) if stride > 1 else 0.0, spare)
                predictor, cut = _random_split(bins, spare, taken, rule, work, start, whole, heavy)
        if predictor >= 0:
            # The rows of a small node have just been read. A large one's lie closer together in the column.
            column = data.columns[predictor] if stride > 1 else bins[:, predictor]
            left, beyond = _part(cells, column, cut, spare)
            if exact := stride > 1 and min(beyond, heavy - beyond) < rule.least:  # The sample misled.
                continue
        exact = False
        if 0 < left < len(cells):
            nodes[at, 3], nodes[at, 4], nodes[at, 5] = predictor, cut, count
            nodes[count, 0], nodes[count + 1, 1] = nodes[at, 0], nodes[at, 1]
            nodes[count, 1] = nodes[count + 1, 0] = nodes[at, 0] + left
            nodes[count, 2] = nodes[count + 1, 2] = depth + 1
            nodes[at, 6], nodes[count, 6], nodes[count + 1, 6] = count, count + 1, nodes[at, 6]
            count += 2
        else:
            nodes[at, 3] = nodes[at, 4] = nodes[at, 5] = 0
            for cell in cells:
                leaf[cell.row] = at
        at = nodes[at, 6]
    return count


@inner_kernel
def _sums(cells: np.ndarray) -> tuple[float, float, bool]:
    """Of the totals and of the weights, and whether their ratio varies."""
    whole = heavy = 0.0
    for cell in cells:
        whole, heavy = whole + cell.total, heavy + cell.weight
    for cell in cells:
        if cell.total * cells[0].weight != cells[0].total * cell.weight:
            return whole, heavy, True
    return whole, heavy, False


@inner_kernel
def _part(cells: np.ndarray, column: np.ndarray, cut: int, spare: np.ndarray) -> tuple[int, float]:
    """Put those at or under the cut first, keeping their order. Gives their number, and the weight of the others."""
    left, right, beyond = np.uint64(0), np.uint64(0), 0.0
    for cell in cells:
        row, total, weight = cell.row, cell.total, cell.weight
        above, near, far = np.uint64(column[row] > cut), cells[left], spare[right]
        near.row, near.total, near.weight = row, total, weight  # One of the two is written over later.
        far.row, far.total, far.weight = row, total, weight
        left, right = left + np.uint64(1) - above, right + above
    for i in range(right):
        cells[left + i] = spare[i]
        beyond += spare[i].weight
    return int(np.int64(left)), beyond


@inner_kernel
def _sample(cells: np.ndarray, step: float, sample: np.ndarray) -> int:
    """Take every cell with a total. Of the others, take one for each `step` of weight, to stand for it all.

    Most cells never burn, so this saves most of the work. Gives their number; three with no weight follow them.
    """
    taken, passed, zero = np.uint64(0), np.float32(0), np.float32(0)
    for cell in cells:
        burnt, next_one = cell.total != 0, sample[taken]
        passed += zero if burnt else cell.weight
        next_one.row, next_one.total, next_one.weight = cell.row, cell.total, cell.weight if burnt else passed
        enough = (passed >= np.float32(step)) & (not burnt)
        taken, passed = taken + np.uint64(burnt | enough), zero if enough else passed
    count = int(np.int64(taken))
    for i in range(count, count + 4):  # The first has what weight is left.
        sample[i].row, sample[i].total, sample[i].weight = cells[-1].row, zero, passed if i == count else zero
    return count + 1 if passed > 0 else count


@inner_kernel
def _gain(rule: Rule, left: float, left_weight: float, whole: float, heavy: float) -> float:
    """Negative if a side is too light."""
    near, far = left_weight + rule.prior, heavy - left_weight + rule.prior
    gain = ((left + rule.prior) ** 2 * far + (whole - left + rule.prior) ** 2 * near) / (near * far)
    return gain if min(left_weight, heavy - left_weight) >= rule.least else -1.0


@inner_kernel
def _random_split(
    bins: np.ndarray, cells: np.ndarray, count: int, rule: Rule, work: _Work, start: int, whole: float, heavy: float
) -> tuple[int, int]:
    """Every predictor is cut somewhere in the range of a few of the cells, and one pass weighs all the cuts at once."""
    width, noise, zero, fetched = bins.shape[1], work.noise[start:], np.float32(0), 0
    low, high = work.ends[0], work.ends[1]
    left, left_weight, gains, cuts = work.sums[0], work.sums[1], work.sums[2], work.sums[3]
    for cell in cells[:count]:  # A tight loop has many rows on their way from memory at once.
        for j in range(0, width, _LANES):
            fetched += bins[cell.row, np.uint64(j)]
    gains[0] = fetched
    for j in range(width):
        low[j], high[j], left[j], left_weight[j] = 255, 0, 0, 0
    probes = min(count, _PROBED_ROWS)
    for i in range(probes):
        own = bins[cells[min(int((i + noise[i]) * count / probes), count - 1)].row]
        for j in range(width):
            low[j], high[j] = min(low[j], own[j]), max(high[j], own[j])
    for j in range(width):
        cuts[j] = np.float32(low[j]) + noise[j] * (np.float32(high[j]) - np.float32(low[j]))
    for i in range(0, count, 4):  # Four rows at a time, so that the sums are stored less often.
        a, b, c, d = bins[cells[i].row], bins[cells[i + 1].row], bins[cells[i + 2].row], bins[cells[i + 3].row]
        wa, wb, wc, wd = cells[i].weight, cells[i + 1].weight, cells[i + 2].weight, cells[i + 3].weight
        for j in range(width):
            cut = cuts[j]
            two = (wa if np.float32(a[j]) <= cut else zero) + (wb if np.float32(b[j]) <= cut else zero)
            more = (wc if np.float32(c[j]) <= cut else zero) + (wd if np.float32(d[j]) <= cut else zero)
            left_weight[j] += two + more
    for cell in cells[:count]:
        own, total = bins[cell.row], cell.total
        if total:
            for j in range(width):
                left[j] += total if np.float32(own[j]) <= cuts[j] else zero
    for j in range(width):  # One that is not tried comes last, for when no other will do.
        gain = _gain(rule, left[j], left_weight[j], whole, heavy)
        gains[j] = gain if noise[width + j] < rule.tried else gain * 1e-9
    best, most = -1, zero
    for j in range(work.predictors):
        if gains[j] > most:
            best, most = j, gains[j]
    return best, int(cuts[max(best, 0)])


@inner_kernel
def _best_split(
    bins: np.ndarray, cells: np.ndarray, rule: Rule, work: _Work, start: int, whole: float, heavy: float
) -> tuple[int, int]:
    """From a histogram of each predictor that is tried. A cut lies midway between the bins on its two sides."""
    tried, histogram, best, cut, most = work.tried, work.histogram, -1, 0, 0.0
    for j in range(work.predictors):
        tried[j] = j
    count = max(1, int(rule.tried * work.predictors))
    for k in range(count):
        other = min(k + int(work.noise[start + k] * (work.predictors - k)), work.predictors - 1)
        tried[k], tried[other] = tried[other], tried[k]
    for cell in cells:
        own, total, weight = bins[cell.row], cell.total, cell.weight
        for k in range(count):
            level = own[np.uint64(tried[k])]
            histogram[k, level, 0] += total
            histogram[k, level, 1] += weight
    for k in range(count):
        left, left_weight, last = 0.0, 0.0, 0
        for level in range(_LEVELS):
            if histogram[k, level, 1] > 0:
                gain = _gain(rule, left, left_weight, whole, heavy)
                if gain > most:
                    best, cut, most = tried[k], (last + level - 1) // 2, gain
                left, left_weight, last = left + histogram[k, level, 0], left_weight + histogram[k, level, 1], level
                histogram[k, level, 0] = histogram[k, level, 1] = 0
    return best, cut
