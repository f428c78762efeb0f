"""A fire that does less harm far from its centre, as section 5 of Badal-Valero and others proposes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from perilmap.geo.base import Floats, InputError, quoted
from perilmap.geo.discs import FadingDiscs

from .book import Book, Circle, PolicySums


@dataclass(frozen=True)
class DistanceWeights:
    """The share of a sum insured that counts at each distance: straight between them, and level beyond."""

    distances_m: Floats
    shares: Floats

    @classmethod
    def parse(cls, pairs: Sequence[str], radius_m: float) -> "DistanceWeights":
        """From pairs such as "100=0.5", in any order."""
        points = []
        for pair in pairs:
            try:
                distance, share = map(float, pair.split("="))
            except ValueError:
                raise InputError(
                    f"`distance_weights` has {quoted(pair)}. Give metres=weight, such as 0=1,100=0.6,200=0.2."
                ) from None
            if not 0 <= distance <= radius_m:
                raise InputError(
                    f"`distance_weights` has a weight at {distance:g} m, and nothing counts beyond the radius. Give"
                    f" distances from 0 to {radius_m:g} m, or change `radius`."
                )
            if not 0 <= share <= 1:
                raise InputError(f"`distance_weights` has the weight {share:g}. Give 0 to 1, such as 0.6 for 60%.")
            points.append((distance, share))
        points.sort()
        if len(points) < 2 or not any(share for _, share in points):
            raise InputError("`distance_weights` needs two distances or more, and a weight above 0: say 0=1,200=0.2.")
        for (near, high), (far, low) in pairwise(points):
            if near == far:
                raise InputError(f"`distance_weights` has two weights at {near:g} m. For a step, move one a little.")
            if low > high:
                raise InputError(
                    f"`distance_weights` rises from {high:g} at {near:g} m to {low:g} at {far:g} m, so a fire would do"
                    " more harm far from its centre than near it. Give weights that fall or stay level, as"
                    " metres=weight: 0=1,100=0.6,200=0.2."
                )
        return cls(*np.array(points).T.copy())

    def at(self, distances_m: Floats) -> Floats:
        return np.asarray(np.interp(distances_m, self.distances_m, self.shares))


def weighted_maxima(book: Book, sums: PolicySums, weights: DistanceWeights) -> dict[str, Circle]:
    """The `free_centre` and `policy_centred` circles with the most weighted value. Each is searched for anew."""

    def weighed(circle: Circle) -> Circle:
        return replace(circle, value=float(book.sum_insured[circle.members] @ weights.at(circle.distances_m)))

    discs = FadingDiscs(book.index, book.by_item, weights.distances_m, weights.shares)
    risk = discs.best_row(np.rint(sums.value / book.weights.value(1)).astype(np.int64))
    x, y, bound = discs.best_spot(float(book.ground.x[risk]), float(book.ground.y[risk]))
    free = weighed(book.circle_at(x, y))
    return {
        "free_centre": replace(free, upper_bound=max(free.value, bound * book.weights.value(1))),
        "policy_centred": weighed(book.around_risk(risk)),
    }
