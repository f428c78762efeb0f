"""Checks of the tables and numbers that models are handed. A table's index is its row numbers."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Objects, counted, listed, quoted
from perilmap.geo.tables import plain_key


def require_columns(table: pd.DataFrame, names: Sequence[str], what: str) -> None:
    if missing := [name for name in names if name not in table]:
        raise InputError(f"There is no column {listed(missing)} in {what}. It needs {', '.join(names)}.")
    if not len(table):
        raise InputError(f"There is no row in {what}. Add at least one.")


def refuse_rows(table: pd.DataFrame, bad: Bools, problem: str, remedy: str) -> None:
    """`problem` completes "3 rows with ..."."""
    if np.any(bad):
        rows = [str(row) for row in table.index[np.asarray(bad)][:9]]
        shown = ", ".join(rows[:8] + ["..."] * (len(rows) > 8))
        raise InputError(f"{counted(int(np.sum(bad)), 'row')} with {problem}: row {shown}. {remedy}")


def numbers(
    table: pd.DataFrame, name: str, low: float = -math.inf, high: float = math.inf, *, default: float | None = None
) -> Floats:
    """A column within bounds. `default` stands in for a blank or for the whole column, and may be NaN."""
    if name not in table and default is not None:
        return np.full(len(table), default)
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
    blank = table[name].isna().to_numpy() & (default is not None)
    rule = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more" if low > -math.inf else "there"
    sound = np.isfinite(values) & (values >= low) & (values <= high)
    refuse_rows(table, ~sound & ~blank, f"a missing or impossible {quoted(name)}", f"Give a number {rule}.")
    return np.where(blank, default or 0.0, values)


def texts(table: pd.DataFrame, name: str, default: str = "") -> Objects:
    """A column as trimmed text, with `default` for a blank or for the whole column. 59.0 is "59"."""
    if name not in table:
        return np.full(len(table), default, object)
    codes, distinct = pd.factorize(table[name])
    return np.array([*(plain_key(value) or default for value in distinct), default], object).take(np.asarray(codes))


def within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} is {value:,}. Give a number from {low:,} to {high:,}.")


def one_of(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {quoted(value)}. Choose from: {listed(choices)}.")


def whole(name: str, value: float, low: int, high: int) -> int:
    """1e6 will do."""
    within(name, value, low, high)
    if value % 1:
        raise InputError(f"{name} is {value}. Give a whole number.")
    return int(value)


def degree_bounds(bounds: Sequence[float]) -> tuple[float, float, float, float]:
    """West, south, east and north. An east less than the west crosses the antimeridian."""
    west, south, east, north = bounds if len(bounds) == 4 else [math.nan] * 4
    if not (
        -90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360 and 0 < east - west + 360 * (east < west) <= 360
    ):
        raise InputError("`bounds` takes west, south, east and north in degrees, such as 19,34,30,42.")
    return west, south, east, north
