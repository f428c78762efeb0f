"""The largest sum insured within a radius: centred on a policy, with a margin, and centred anywhere."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from perilmap.geo.base import InputError, Ints, progress
from perilmap.geo.discs import Distance, more_apart_than

from .book import Book, Circle, Concentration, PolicySums, open_book

MOST_CIRCLES = 10_000


def concentration(
    locations: Any,
    sum_insured: ArrayLike | str,
    *,
    crs: object = None,
    radius_m: float = 200.0,
    distance: Distance = "geodesic",
    margin_m: float = 0.0,
    top: int = 1,
    limit: float | None = None,
) -> Concentration:
    """Every concentration figure of a portfolio. A risk at exactly the radius counts.

    `locations` is a GeoDataFrame or GeoSeries of points or footprints, or a tuple of arrays (x, y) in `crs`,
    by default longitude and latitude. `sum_insured` is a value for each, or the name of a column.

    Two risks 300 m apart share a circle, but not one that is centred on either:

    >>> result = concentration(([6.0, 6.0], [53.0, 53.0027]), [100, 50])
    >>> result.policy_centred.value, result.free_centre.value, result.free_centre.upper_bound
    (100.0, 150.0, 150.0)
    """
    return assess(open_book(locations, sum_insured, crs, radius_m, distance), margin_m=margin_m, top=top, limit=limit)


def policy_centred_sums(
    locations: Any,
    sum_insured: ArrayLike | str,
    *,
    crs: object = None,
    radius_m: float = 200.0,
    distance: Distance = "geodesic",
) -> PolicySums:
    """Only the sum and count around every risk. The arguments are those of `concentration`.

    >>> policy_centred_sums(([179.9995, -179.9995], [0.0, 0.0]), [1, 2]).value.tolist()
    [3.0, 3.0]
    """
    book = open_book(locations, sum_insured, crs, radius_m, distance)
    units, counts = book.sums()
    return PolicySums(value=book.weights.values(units), count=counts)


def free_centre(
    locations: Any,
    sum_insured: ArrayLike | str,
    *,
    crs: object = None,
    radius_m: float = 200.0,
    distance: Distance = "geodesic",
) -> Circle:
    """Only the proven maximum over all centres. The arguments are those of `concentration`.

    >>> free_centre(([6.0], [53.0]), [0]).value
    0.0
    """
    return next(open_book(locations, sum_insured, crs, radius_m, distance).peaks())


class Listed(NamedTuple):
    """Free-centre circles, how many of them exceed the limit, and the bound on what is left after those."""

    circles: list[Circle]
    over_limit: int
    remaining: float | None


def assess(
    book: Book, *, margin_m: float, top: int, limit: float | None, listed: Listed | None = None
) -> Concentration:
    """`listed` are its circles, if they are known already."""
    _check_request(margin_m=margin_m, top=top, limit=limit)
    wider = book.widened(margin_m) if margin_m else book
    units, counts = book.sums("Summing around each risk")
    if limit is not None:
        _refuse_low_limit(book, units, limit)
    wider_units = wider.sums("Summing with the margin")[0] if margin_m else units
    # Of tied risks, the one with the larger margin figure: the order of the rows then changes no value.
    tied = np.flatnonzero(units == units.max())
    centre = int(tied[np.argmax(wider_units[tied])])
    same_centre, new_centre = wider.around_risk(centre), wider.around_risk(int(np.argmax(wider_units)))
    del wider, wider_units
    circles, over_limit, remaining = listed or list_circles(book, centre, top, limit)
    return Concentration(
        total_value=book.value_of(slice(None)),
        sums=PolicySums(value=book.weights.values(units), count=counts),
        policy_centred=book.around_risk(centre),
        margin_same_centre=same_centre,
        margin_new_centre=new_centre,
        circles=tuple(circles[: max(top, over_limit)]),
        over_limit=tuple(circles[:over_limit]),
        remaining_upper_bound=remaining,
    )


def _check_request(*, margin_m: float, top: int, limit: float | None) -> None:
    if not 0 <= margin_m < math.inf:
        raise InputError(f"The margin is {margin_m}. Give zero or more metres.")
    if not 1 <= top <= MOST_CIRCLES:
        raise InputError(f"`top` is {top}. Give a number of circles from 1 to {MOST_CIRCLES:,}.")
    if limit is not None and not 0 <= limit < math.inf:
        raise InputError(f"The limit is {limit}. Give a sum insured of zero or more.")


def _refuse_low_limit(book: Book, sums: Ints, limit: float) -> None:
    """Before any search, where that can be proved.

    Each risk, and each circle around a risk, that is over the limit must lose something to a listed circle. Those
    that are too far apart for one circle to touch two of them need a circle each.
    """
    ground, index = book.ground, book.index
    widest_m = 2 * index.shapes.extent_m.max(initial=0)
    for units, radii in ((book.weights.units, 2), (sums, 4)):
        over, spacing_m = book.weights.values(units) > limit, (radii * index.radius_m + 2 * widest_m) * 1.001
        if over.sum() > MOST_CIRCLES and more_apart_than(
            MOST_CIRCLES, ground.surface, ground.x[over], ground.y[over], spacing_m
        ):
            raise InputError(
                f"More than {MOST_CIRCLES:,} circles exceed the limit of {limit:,.2f}. Set `limit` nearer to the"
                f" largest sum around a risk, {book.weights.value(sums.max()):,.2f}, or split the portfolio by region."
            )


def too_many_circles(limit: float | None, enough: float) -> InputError:
    return InputError(
        f"More than {MOST_CIRCLES:,} circles exceed the limit of {limit:,.2f}. Set `limit` to {enough:,.2f} or more, or"
        " split the portfolio by region."
    )


def list_circles(book: Book, start: int, top: int, limit: float | None) -> Listed:
    circles: list[Circle] = []
    over_limit, remaining = 0, None if limit is None else 0.0
    for circle in book.peaks(start):
        circles.append(circle)
        if limit is not None and circle.value > limit:
            over_limit = len(circles)
        elif limit is not None and len(circles) == over_limit + 1:
            remaining = circle.upper_bound
        if over_limit > MOST_CIRCLES:
            raise too_many_circles(limit, circle.value)
        if len(circles) >= top and over_limit < len(circles):
            break
        progress("Listing circles", len(circles), top if limit is None else 0)
    return Listed(circles, over_limit, remaining)
