"""Probable maximum loss by region, and three ways to a country-wide figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...geo._errors import InputError
from ...geo._types import Floats, Ints
from .._checks import one_of, within
from .._return_periods import RankedYears, checked_periods
from ._correlation import kendall, pearson
from ._pareto import PoissonPareto
from ._simulation import SIDES, Simulation

RETURN_PERIODS = (100, 250, 500, 750, 1000)
ESTIMATES = ("empirical", "pareto")
_ENOUGH_EXCEEDANCES, _HIGHEST_RATE = 100, 0.02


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
    measure: Literal["loss", "claims"] = "loss",
    *,
    return_periods: Sequence[float] = RETURN_PERIODS,
    threshold_quantile: float | None = None,
) -> Capital:
    """PML is a quantile of each year's worst event. Correlation is that of annual totals. Years without loss count.

    The Pareto threshold is a quantile of an area's event losses above zero: by default 0.95, or 0.9 if that leaves
    under 100 above it, or the loss of one event in 50 years if that is higher and leaves at least 100.
    """
    one_of("The measure", measure, ("loss", "claims"))
    within("--threshold-quantile", threshold_quantile or 0, 0, 0.9999)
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
