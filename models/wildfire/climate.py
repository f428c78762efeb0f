"""Means over a season."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from perilmap.geo.base import MIDDLE, MONTHS, InputError, Ints, listed

_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def seasonal_mean(
    values: xr.DataArray, months: Sequence[int], *, years: tuple[int, int] | None = None, totals: bool = False
) -> xr.DataArray:
    """The mean day of these months, from a series or from twelve normals. Each month weighs as its days do.

    `years` limits a series to a period. With `totals`, the values are sums over a month and the result is per day.

    >>> normals = xr.DataArray(np.arange(12.0)[:, None, None], dims=("month", "y", "x"))
    >>> round(seasonal_mean(normals, [12, 1]).item(), 6)
    5.5
    """
    values, dimension, month, year = calendar_of(values)
    wanted = np.isin(month, months)
    if years and year is not None:
        wanted &= (year >= years[0]) & (year <= years[1])
    steps = np.bincount(month[wanted], minlength=13)
    if not len(months) or (lacking := [number for number in months if not 1 <= number <= 12 or not steps[number]]):
        period = f" from {years[0]} to {years[1]}" if years and year is not None else ""
        raise InputError(f"it has no step{period} in month {listed(lacking if len(months) else [])}. Give every month.")
    weight = (1 if totals else _DAYS[month[wanted] - 1]) / steps[month[wanted]] / _DAYS[np.unique(months) - 1].sum()
    chosen = values.isel({dimension: np.flatnonzero(wanted)})
    return (chosen * xr.DataArray(weight, dims=dimension)).sum(dimension, skipna=False)


def calendar_of(values: xr.DataArray) -> tuple[xr.DataArray, str, Ints, Ints | None]:
    """The values without axes of one step, their axis of time, each step's month, and for a series each one's year."""
    values = values.squeeze(
        [name for name in values.dims if name not in ("x", "y") and values.sizes[name] == 1], drop=True
    )
    others = [str(name) for name in values.dims if name not in ("x", "y")]
    if len(others) != 1:
        raise InputError(
            f"it needs one axis of time beside x and y, and has {listed(others) or 'none'}. Choose a level."
        )
    axis = values.coords.get(MIDDLE, values[others[0]])
    if axis.dtype.kind == "M" or hasattr(axis.to_numpy()[0], "month"):
        return values, others[0], axis.dt.month.to_numpy(), axis.dt.year.to_numpy() if len(axis) > 12 else None
    if len(axis) != 12:
        raise InputError(
            f"it has {len(axis):,} steps with no dates. Give twelve, from January, or a NetCDF file with a time axis."
        )
    return values, others[0], _months_named([str(name).removesuffix(".0") for name in axis.to_numpy()]), None


def _months_named(names: list[str]) -> Ints:
    """Twelve bands' months, by their names. If those say nothing, they start in January.

    >>> _months_named([f"tavg_{month}" for month in (1, 10, 11, 12, *range(2, 10))])[:3].tolist()
    [1, 10, 11]
    """
    initials = [month[:3] for month in MONTHS]
    word = rf"(?<![a-z])({'|'.join([*MONTHS, *initials, 'sept'])})(?![a-z])"
    dated, last = r"(?:19|20)\d\d\D?(\d\d)", r"(\d+)\D*$"
    for pattern in (word, dated, last):
        found = [match[1] for name in names if (match := re.search(pattern, name.lower()))]
        months = [initials.index(text[:3]) + 1 if pattern == word else int(text) for text in found]
        if sorted(months) == list(range(1, 13)):
            return np.array(months)
    if len(set(names)) > 1 and months != list(range(12)):
        raise InputError(
            f"its twelve bands are called {listed(names, 4)}, which are not the months. Name them so, or choose one"
            " with `variable`."
        )
    return np.arange(1, 13)
