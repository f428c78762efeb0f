"""The simplified calculation of Article 90c of Delegated Regulation (EU) 2015/35."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from perilmap.geo.base import Bools, InputError, Ints
from perilmap.geo.discs import Distance

from .book import Book, Circle, column_or_values, open_book

CLASSES = ("industrial", "commercial", "residential")
_LARGEST, _HOMES, _LEAST_SHARE = 5, 500, 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Article90c:
    """`circles` holds, for each class, those around its five largest risks, largest risk first."""

    circles: Mapping[str, tuple[Circle, ...]]
    mean_residential: float
    theta: float

    @property
    def value(self) -> float:
        return max([self.theta, *(circle.value for circles in self.circles.values() for circle in circles)])


def article_90c(
    locations: Any,
    sum_insured: ArrayLike | str,
    occupancy: ArrayLike | str,
    *,
    market_share: float = 0.0,
    crs: object = None,
    radius_m: float = 200.0,
    distance: Distance = "geodesic",
) -> Article90c:
    """The largest sum around the five largest industrial, commercial and residential risks, or theta.

    `occupancy` holds one of those three words for each risk; any other risk counts in the sums, but is no
    centre. `market_share` is the largest national share of residential business, from 0 to 1. The other
    arguments are those of `concentration`.

    >>> article_90c(([6.0, 7.0], [53.0, 53.0]), [100, 900], ["residential", "industrial"]).theta
    2500.0
    """
    book = open_book(locations, sum_insured, crs, radius_m, distance)
    names = np.strings.lower(np.strings.strip(np.asarray(column_or_values(locations, occupancy), dtype=str)))
    if names.shape != book.sum_insured.shape:
        raise InputError(f"There are {names.size:,} occupancies for {len(book.sum_insured):,} risks. Give one each.")
    return simplified(book, {name: names == name for name in CLASSES}, market_share)


def simplified(book: Book, classes: Mapping[str, Bools], market_share: float, mean: float | None = None) -> Article90c:
    """`mean` is the mean residential value, where the book holds only some of the risks."""
    if not 0 <= market_share <= 1:
        raise InputError(f"The market share is {market_share:g}. Give a share from 0 to 1, such as 0.12 for 12%.")
    risks = {name: np.flatnonzero(classes[name]) for name in CLASSES}
    if not any(map(len, risks.values())):
        raise InputError("No risk is industrial, commercial or residential. Give the occupancies in those words.")
    homes = risks["residential"]
    if mean is None:
        mean = book.value_of(homes) / len(homes) if len(homes) else 0.0
    circles = {name: tuple(map(book.around_risk, _largest(book, risks[name]).tolist())) for name in CLASSES}
    theta = mean * _HOMES * max(_LEAST_SHARE, market_share)
    return Article90c(circles=MappingProxyType(circles), mean_residential=mean, theta=theta)


def _largest(book: Book, risks: Ints) -> Ints:
    """Of equally large risks, those with more around them: the prudent choice, whatever the order of the rows."""
    units = book.weights.units
    if len(risks) > _LARGEST:
        risks = risks[units[risks] >= np.partition(units[risks], -_LARGEST)[-_LARGEST]]
    return risks[np.lexsort((-book.units_around(risks), -units[risks]))[:_LARGEST]]
