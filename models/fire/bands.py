"""The listed circles of a portfolio that is searched one band at a time, with the proof of a single search.

Each band, with a halo of all that is within reach of it, lists its own heaviest circles, each without the risks of
those before. Any circle centred in the band either shares a risk with one that is listed, and so lies wholly within
three radii of it, or holds no more than the bound of the next. So the risks around the bands' best circles are searched
together, and the circles found there are the whole portfolio's once no band's next bound exceeds the last of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints
from perilmap.geo.discs import PeakSearch

from .book import Book
from .maximum import MOST_CIRCLES, Listed, list_circles, too_many_circles

REACH_RADII = 3


class Peaks(NamedTuple):
    """A band's circles, as rows of x, y and a bound. It is `exhausted` if no value is left outside them."""

    found: Floats
    exhausted: bool

    def above(self, least: float) -> tuple[Floats, float]:
        """The centres until one's bound is under `least`, and the most that a circle away from those can hold."""
        count = int(np.argmax(np.append(self.found[:, 2] < least, True)))
        if count < len(self.found):
            return self.found[:count, :2], float(self.found[count, 2])
        return self.found[:, :2], 0.0 if self.exhausted else float(self.found[-1, 2])


def band_peaks(book: Book, start: int, count: int, limit: float | None) -> Peaks:
    """At least so many, and on to the first that is not over the limit. `start` is a risk with much around it."""
    search, ground, found = PeakSearch(book.index, book.by_item), book.ground, list[tuple[float, float, float]]()
    peak = search.take((float(ground.x[start]), float(ground.y[start])))
    while peak is not None:
        centre = ground.from_surface(np.array([peak.x]), np.array([peak.y]))
        found.append((float(centre.x[0]), float(centre.y[0]), book.weights.value(peak.bound)))
        if limit is not None and book.weights.value(peak.weight) > limit:
            if len(found) > MOST_CIRCLES:
                raise too_many_circles(limit, found[-1][2])
        elif len(found) >= count:
            break
        peak = search.take()
    return Peaks(np.array(found).reshape(-1, 3), peak is None)


def proven_circles(
    bands: Sequence[Peaks],
    more: Callable[[dict[int, int]], Sequence[Peaks]],
    around: Callable[[Floats], tuple[Book, Ints, int]],
    top: int,
    limit: float | None,
) -> Listed:
    """The circles, whose `members` are the numbers that `around` gives its risks.

    `more` searches some bands again, each for so many circles. `around` gives the book of the risks near some centres,
    their numbers, and the one at which to start.
    """
    bands, wanted = list(bands), top
    while True:
        bounds = -np.sort(-np.concatenate([band.found[:, 2] for band in bands]))
        if limit is not None and (over := int((bounds > limit).sum())) >= wanted:
            wanted = over + 1
            if over > 3 * MOST_CIRCLES:  # Halos list a circle twice at most.
                raise too_many_circles(limit, float(bounds[MOST_CIRCLES]))
        centres, rest = zip(*(band.above(bounds[:wanted].min(initial=np.inf)) for band in bands), strict=True)
        book, numbers, start = around(np.concatenate(centres))
        listed = list_circles(book, start, top, limit)
        complete = len(listed.circles) >= top and listed.over_limit < len(listed.circles)
        last = listed.circles[-1].value if complete else 0.0
        if max(rest) <= last:
            return listed._replace(circles=[replace(one, members=numbers[one.members]) for one in listed.circles])
        wanted = 2 * wanted + len(bands)
        short = {i: 4 * len(band.found) for i, band in enumerate(bands) if band.above(0)[1] > last}
        for i, band in zip(short, more(short), strict=True):
            bands[i] = band
