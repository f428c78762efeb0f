"""Correlation between regions' annual losses, most of which are zero."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ...geo._kernel import kernel
from ...geo._types import Floats, Ints

Sparse = tuple[Ints, Floats]  # The years with a loss, rising, and their losses.


def pearson(series: Sequence[Sparse], years: int) -> Floats:
    """A region whose loss never varies has no correlation with any other."""
    starts = np.cumsum([0, *(len(year) for year, _ in series)])
    year, loss = (np.concatenate(column) for column in zip(*series, strict=True))
    table = scipy.sparse.csr_array((loss, year, starts), (len(series), years + 1))
    mean = table.sum(axis=1) / years
    covariance = (table @ table.T).toarray() / years - np.outer(mean, mean)
    spread = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
    matrix = np.clip(covariance / np.outer(spread, spread), -1, 1)
    np.fill_diagonal(matrix, 1)
    return np.asarray(matrix)


def kendall(series: Sequence[Sparse], years: int) -> Floats:
    """Kendall's tau-b. Only the years in which both have a loss need comparing; the other pairs are counted."""
    matrix = np.eye(len(series))
    untied = [_untied(loss) + len(loss) * (years - len(loss)) for _, loss in series]
    # For each year: the region's other loss years that are below it, less those above it.
    standing = [_standing(loss) for _, loss in series]
    for i, j in itertools.combinations([i for i, pairs in enumerate(untied) if pairs], 2):
        _, in_i, in_j = np.intersect1d(series[i][0], series[j][0], assume_unique=True, return_indices=True)
        x, y, both = series[i][1][in_i], series[j][1][in_j], len(in_i)
        only_i, only_j = len(series[i][0]) - both, len(series[j][0]) - both
        score = both * (years - both - only_i - only_j) - only_i * only_j
        score += int(standing[i][in_i].sum() + standing[j][in_j].sum())  # Pairs within `both` cancel in these.
        order = np.argsort(x)
        score += _concordance(x[order], np.unique(y, return_inverse=True)[1][order])
        matrix[i, j] = matrix[j, i] = score / math.sqrt(untied[i] * untied[j])
    return matrix


@kernel
def _concordance(rising: Floats, ranks: Ints) -> int:
    """Concordant less discordant pairs, with a Fenwick tree of the ranks of all that are lower in `rising`."""
    tree, entered, score = np.zeros(len(ranks) + 2, np.int64), 0, 0
    for i in range(len(ranks)):
        while rising[entered] < rising[i]:
            node, entered = ranks[entered] + 1, entered + 1
            while node < len(tree):
                tree[node] += 1
                node += node & -node
        score -= entered  # Those below, less those above, are those below and those not above, less all.
        for node in (ranks[i], ranks[i] + 1):
            while node:
                score += tree[node]
                node -= node & -node
    return score


def _untied(values: Floats) -> int:
    repeats = np.unique(values, return_counts=True)[1]
    return (len(values) ** 2 - int(repeats @ repeats)) // 2


def _standing(values: Floats) -> Ints:
    _, position, repeats = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((2 * np.cumsum(repeats) - repeats - len(values))[position])
