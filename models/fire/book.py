"""A portfolio's sums insured, laid on an index of one radius, and the circles that are found in it.

A risk is known by its position in the input, counted from 0.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from perilmap.geo.base import Bools, Floats, InputError, Ints
from perilmap.geo.discs import DiscIndex, Distance, Ground, PeakSearch, ground_of, whole_weights
from perilmap.geo.places import WGS84, Places, as_places


@dataclass(frozen=True, eq=False, kw_only=True)
class Circle:
    """The risks counted in one circle.

    `lon` and `lat` are the centre in WGS 84; `x` and `y` are the same, except under planar distance, where they
    are in the projection. `risk` is set for a circle centred on one, and `upper_bound` for a free centre: no
    circle anywhere holds more. A later circle of a list leaves out what earlier ones took, and `recount_value`
    puts that back.
    """

    value: float
    lon: float
    lat: float
    x: float
    y: float
    radius_m: float
    recount_value: float
    members: Ints = field(repr=False)
    distances_m: Floats = field(repr=False)
    risk: int | None = None
    upper_bound: float | None = None

    @property
    def count(self) -> int:
        return len(self.members)

    @property
    def clearance_m(self) -> float:
        """How far the centre can move before a member falls out."""
        return max(0.0, self.radius_m - float(self.distances_m.max(initial=0)))


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicySums:
    """For every risk, the sum insured and the number of risks within the radius, itself included."""

    value: Floats
    count: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Concentration:
    """`circles` are the free-centre maximum, the maximum of what is left, and so on.

    With a limit, `remaining_upper_bound` is the most that a circle can hold once those over it are removed.
    """

    total_value: float
    sums: PolicySums = field(repr=False)
    policy_centred: Circle
    margin_same_centre: Circle
    margin_new_centre: Circle
    circles: tuple[Circle, ...]
    over_limit: tuple[Circle, ...]
    remaining_upper_bound: float | None

    @property
    def free_centre(self) -> Circle:
        return self.circles[0]


class Book:
    """Sums are kept in whole units, in which they are exact; results are in the user's own."""

    def __init__(self, ground: Ground, sum_insured: Floats, index: DiscIndex, decimals: int | None = None) -> None:
        self.ground, self.index, self.sum_insured = ground, index, sum_insured
        self.weights = whole_weights(sum_insured, decimals)
        self.by_item = index.by_item(self.weights.units)

    def widened(self, margin_m: float) -> "Book":
        index = self.ground.index(self.index.radius_m + margin_m, keep=False)
        return Book(self.ground, self.sum_insured, index, self.weights.decimals)

    def value_of(self, risks: Ints | slice) -> float:
        return self.weights.value(int(self.weights.units[risks].sum()))

    def sums(self, label: str = "") -> tuple[Ints, Ints]:
        """Units and counts around every risk."""
        return self.index.sums_around_rows(self.by_item, label)

    def units_around(self, risks: Ints) -> Ints:
        return self.index.sums_at(self.by_item, np.column_stack([self.ground.x[risks], self.ground.y[risks]]))[:, 0]

    def values_at(self, centres: Places, label: str = "") -> Floats:
        return self.weights.values(self.index.sums_at(self.by_item, self.ground.to_surface(centres), label)[:, 0])

    def around_risk(self, risk: int) -> Circle:
        return replace(self.circle_at(float(self.ground.x[risk]), float(self.ground.y[risk])), risk=risk)

    def peaks(self, start_risk: int | None = None) -> Iterator[Circle]:
        """The maximum, then the maximum of the rest, until no value is left. There is always a first."""
        search, taken = PeakSearch(self.index, self.by_item), np.zeros(len(self.sum_insured), bool)
        start = None if start_risk is None else (float(self.ground.x[start_risk]), float(self.ground.y[start_risk]))
        peak = search.take(start, "Searching all centres")
        if peak is None:
            yield replace(self.around_risk(0), risk=None, upper_bound=0.0)
        while peak is not None:
            circle = self.circle_at(peak.x, peak.y, taken)
            taken[circle.members] = True
            yield replace(circle, upper_bound=self.weights.value(peak.bound))
            peak = search.take()

    def circle_at(self, x: float, y: float, taken: Bools | None = None) -> Circle:
        items, chords = self.index.within(x, y)
        risks, distances = (
            self.index.rows_of(items),
            self.index.for_rows(items, ground_of(self.ground.surface, chords)),
        )
        order = np.lexsort((risks, distances))
        order = order if taken is None else order[~taken[risks[order]]]
        centre = self.ground.from_surface(np.array([x]), np.array([y]))
        degrees = centre.to_crs(WGS84)
        return Circle(
            value=self.value_of(risks[order]),
            lon=float(degrees.x[0]),
            lat=float(degrees.y[0]),
            x=float(centre.x[0]),
            y=float(centre.y[0]),
            radius_m=self.index.radius_m,
            recount_value=self.value_of(risks),
            members=risks[order],
            distances_m=distances[order],
        )


def open_book(locations: Any, sum_insured: ArrayLike | str, crs: object, radius_m: float, distance: Distance) -> Book:
    """Check a caller's arguments. `sum_insured` may name a column of `locations`."""
    ground = Ground(as_places(locations, crs), distance)
    for text in ground.warnings:
        warnings.warn(text, stacklevel=3)
    given = column_or_values(locations, sum_insured)
    try:
        values = np.asarray(given, dtype=np.float64)
        values = np.ascontiguousarray(np.broadcast_to(values, ground.x.shape))
    except (TypeError, ValueError) as error:
        raise InputError(f"`sum_insured` must be a number for each of the {len(ground.x):,} risks: {error}") from None
    return Book(ground, values, ground.index(radius_m))


def column_or_values(locations: Any, given: Any) -> Any:
    if not isinstance(given, str):
        labelled = hasattr(locations, "geometry") and hasattr(given, "iloc")
        if labelled and not given.index.equals(locations.index):
            raise InputError(
                "A Series has another index than the locations. Align it with `.loc[locations.index]`, or pass"
                " `.to_numpy()` to match by position."
            )
        return given
    if given not in getattr(locations, "columns", ()):
        raise InputError(f"The locations have no column {given!r}. Name one that they have, or pass the values.")
    return locations[given]
