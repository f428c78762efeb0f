"""Ripley's K function: how many neighbours a point has at each distance, corrected for the window's edge."""

import math

import numpy as np

from .._kernel import kernel
from .._parallel import map_blocks, spans
from .._types import Floats, Ints
from .quartic import Polygons

_BINS_PER_DOUBLING, _MOST_CENTRES = 24, 10_000
_SMALLEST_RIM = 0.01  # No pair counts for more than 100.


def pair_distances(sites: Floats, counts: Floats, window: Polygons, least: float, most: float) -> tuple[Floats, Floats]:
    """Distances, and the rise of K at each. Points at one site are no pair, and those nearer than `least` count there.

    Of very many sites, an even sample serves as centres.
    """
    bins = math.ceil(math.log2(most / least) * _BINS_PER_DOUBLING)
    distances = least * 2 ** ((np.arange(bins) + 0.5) / _BINS_PER_DOUBLING)
    centres = np.arange(0, len(sites), math.ceil(len(sites) / _MOST_CENTRES))

    def block(span: tuple[int, int]) -> Floats:
        chosen = centres[slice(*span)].copy()
        found = _neighbours(sites, counts, chosen, least, bins)
        row, ring = np.nonzero(found)
        rim = window.around(sites[chosen[row], 0], sites[chosen[row], 1], distances[ring])[1]
        return np.asarray(
            np.bincount(ring, counts[chosen[row]] * found[row, ring] / rim.clip(_SMALLEST_RIM), bins), float
        )

    pairs = np.sum(map_blocks(block, spans(len(centres), 50)), axis=0)
    return distances, pairs * window.areas.sum() / (counts[centres] * (counts.sum() - counts[centres])).sum()


@kernel
def _neighbours(sites: Floats, counts: Floats, centres: Ints, least: float, bins: int) -> Floats:
    found = np.zeros((len(centres), bins))
    for row in range(len(centres)):
        i = centres[row]
        for j in range(len(sites)):
            square = ((sites[j, 0] - sites[i, 0]) ** 2 + (sites[j, 1] - sites[i, 1]) ** 2) / least**2
            ring = int(math.log2(max(square, 1.0)) * _BINS_PER_DOUBLING / 2)
            if j != i and ring < bins:
                found[row, ring] += counts[j]
    return found
