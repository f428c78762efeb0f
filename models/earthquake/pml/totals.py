"""Probable maximum loss by region, the correlation between regions, and three ways to a country-wide figure."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, kernel
from perilmap.models.base import RankedYears, checked_periods, one_of, within
from perilmap.models.earthquake.events import SIDES, Simulation

from .pareto import PoissonPareto

RETURN_PERIODS = (100, 250, 500, 750, 1000)
ESTIMATES = ("empirical", "pareto")
_ENOUGH_EXCEEDANCES, _HIGHEST_RATE = 100, 0.02
Sparse = tuple[Ints, Floats]  # The years with a loss, rising, and their losses.


@dataclass(frozen=True)
class Capital:
    """`areas` has the average annual figure and the Pareto fit of the whole, each side and each region.

    `pml` has their PML with standard errors, and `totals` the country-wide figures. NaN is what cannot be estimated.
    """

    areas: pd.DataFrame
    pml: pd.DataFrame
    totals: pd.DataFrame
    pearson: pd.DataFrame
    kendall: pd.DataFrame


def osfi_total(east: float, west: float) -> float:
    """The country-wide PML of Canada's Minimum Capital Test.

    >>> round(osfi_total(234.4, 38.1), 1)
    244.5
    """
    if east < 0 or west < 0:
        raise InputError("A PML cannot be negative. Give the two sides' losses.")
    return float((east**1.5 + west**1.5) ** (1 / 1.5))


def correlated_total(pml: ArrayLike, correlation: ArrayLike) -> float:
    """The square root of p' C p, as in Solvency II. A Series is matched to the columns of a DataFrame by name.

    >>> correlated_total([3, 4], [[1, 0], [0, 1]])
    5.0
    """
    if (
        isinstance(pml, pd.Series)
        and isinstance(correlation, pd.DataFrame)
        and set(pml.index) == set(correlation.columns)
    ):
        pml = pd.Series(pml)[pd.DataFrame(correlation).columns]
    figures, matrix = np.asarray(pml, float), np.asarray(correlation, float)
    if matrix.shape != figures.shape * 2 or not np.allclose(matrix, matrix.T) or np.abs(matrix).max() > 1 + 1e-9:
        raise InputError("The correlation must be a symmetric matrix from -1 to 1, with a row for each PML.")
    if not np.allclose(np.diag(matrix), 1):
        raise InputError("The correlation of a region with itself must be 1. Correct the diagonal.")
    return float(np.sqrt(np.maximum(figures @ matrix @ figures, 0)))


def capital(
    simulation: Simulation,
    measure: str = "loss",
    *,
    return_periods: Sequence[float] = RETURN_PERIODS,
    threshold_quantile: float | None = None,
) -> Capital:
    """PML is a quantile of each year's worst event. Correlation is that of annual totals. Years without loss count.

    The Pareto threshold is a quantile of an area's event losses above zero: by default 0.95, or 0.9 if that leaves
    under 100 above it, or the loss of one event in 50 years if that is higher and leaves at least 100.
    """
    one_of("The measure", measure, [name for name in ("loss", "claims", "net") if name in simulation.parts])
    within("`threshold_quantile`", threshold_quantile or 0, 0, 0.9999)
    checked_periods(return_periods)
    parts, years = simulation.parts[simulation.parts[measure] > 0], simulation.years
    event, year, value = (parts[name].to_numpy() for name in ("event_id", "year", measure))
    regions = list(parts["region"].cat.categories)
    members: dict[tuple[str, str], Any] = {("country", "all"): slice(None)}
    for level, names in (("side", SIDES), ("region", regions)):
        found = parts.groupby(level, observed=True).indices
        members |= {(level, name): found.get(name, slice(0)) for name in names}
    areas, rows, series = {}, {}, []
    for key, member in members.items():
        first, losses = _reduced(np.add, event[member], value[member])
        of_event = year[member][first]
        first, sums = _reduced(np.add, of_event, losses)
        worst = RankedYears(_reduced(np.maximum, of_event, losses)[1], years)
        tail = _tail(losses, years, threshold_quantile)
        areas[key] = [*RankedYears(sums, years).mean(), *_parameters(tail)]
        for period in sorted(set(return_periods)):
            fitted = tail.pml(period) if tail else (math.nan, math.nan)
            rows[(*key, period)] = [worst.at(period), worst.standard_error(period), *fitted]
        series += [(of_event[first], sums)] * (key[0] == "region")
    pml = _frame(rows, ["level", "area", "return_period"], ["empirical", "empirical_se", "pareto", "pareto_se"])
    fits = ["threshold", "exceedances", "rate", "scale", "scale_se", "shape", "shape_se"]
    matrices = [pd.DataFrame(method(series, years), regions, regions) for method in (pearson, kendall)]
    return Capital(_frame(areas, ["level", "area"], ["aal", "aal_se", *fits]), pml, _totals(pml, matrices), *matrices)


def _reduced(how: np.ufunc, sorted_keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    first = np.flatnonzero(np.diff(sorted_keys, prepend=-1))
    return first, how.reduceat(values, first)


def _tail(losses: Floats, years: int, quantile: float | None) -> PoissonPareto | None:
    if quantile is None:
        quantile = 0.95 if len(losses) * 0.05 >= _ENOUGH_EXCEEDANCES else 0.9
        # Where small events are many, the top twentieth of them is far from the tail that PML is read in.
        quantile = max(quantile, 1 - max(years * _HIGHEST_RATE, _ENOUGH_EXCEEDANCES) / max(len(losses), 1))
    return PoissonPareto.fit(losses, years, float(np.quantile(losses, quantile))) if len(losses) else None


def _parameters(tail: PoissonPareto | None) -> list[float]:
    if tail is None:
        return [math.nan] * 7
    errors = np.sqrt(np.diag(tail.covariance))
    return [tail.threshold, tail.exceedances, tail.rate, tail.scale, tail.scale * errors[0], tail.shape, errors[1]]


def _frame(rows: dict[Any, list[float]], keys: list[str], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=keys), columns)


def _totals(pml: pd.DataFrame, matrices: list[pd.DataFrame]) -> pd.DataFrame:
    """Where an area has no Pareto figure, its empirical one stands in."""
    rows = {}
    for estimate in ESTIMATES:
        for period, table in pml.groupby("return_period"):
            figures = table[estimate].fillna(table["empirical"]).to_numpy()
            combined = [correlated_total(figures[1 + len(SIDES) :], matrix) for matrix in matrices]
            rows[estimate, period] = [table[estimate].iloc[0], osfi_total(*figures[1 : 1 + len(SIDES)]), *combined]
    return _frame(rows, ["estimate", "return_period"], ["direct", "osfi", "pearson", "kendall"])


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
