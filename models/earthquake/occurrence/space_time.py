"""Whether where earthquakes happen is independent of when: the chi-squared test of Ghorbani and others (2021)."""

import numpy as np
from scipy.special import chdtrc

from perilmap.geo.base import Floats, Ints

_TABLES = 1999
_BINS = ((360, 3, 4), (60, 2, 3), (20, 2, 2))  # From so many events: the bins along each axis of space, and in time.


def separability(xy: Floats, time: Floats, seed: int) -> dict[str, float] | None:
    """Events are counted in boxes between quantiles of east, north and time. None if there are too few to tell.

    `p_value` is from tables with the same margins, as shuffling the times would give, so it holds for thin cells too.
    """
    across, periods = next((bins for least, *bins in _BINS if len(time) >= least), (1, 1))
    place = np.unique(_bins(xy[:, 0], across) * across + _bins(xy[:, 1], across), return_inverse=True)[1]
    period = np.unique(_bins(time, periods), return_inverse=True)[1]
    observed = np.zeros((place.max() + 1, period.max() + 1), np.int64)
    np.add.at(observed, (place, period), 1)
    if min(observed.shape) < 2:
        return None
    by_place, by_period = observed.sum(axis=1), observed.sum(axis=0)
    expected = np.outer(by_place, by_period) / len(time)
    statistic = float(((observed - expected) ** 2 / expected).sum())
    shuffled = ((_shuffled(by_place, by_period, seed) - expected) ** 2 / expected).sum(axis=(1, 2))
    freedom = (len(by_place) - 1) * (len(by_period) - 1)
    return {
        "chi_squared": statistic,
        "degrees_of_freedom": freedom,
        "p_value": float(1 + (shuffled >= statistic * (1 - 1e-12)).sum()) / (1 + _TABLES),
        "asymptotic_p_value": float(chdtrc(freedom, statistic)),
        "areas": len(by_place),
        "periods": len(by_period),
    }


def _bins(values: Floats, count: int) -> Ints:
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)


def _shuffled(by_place: Ints, by_period: Ints, seed: int) -> Ints:
    """Each area draws its events from the times that the areas before it have left."""
    rng, left = np.random.default_rng([seed, 1]), np.tile(by_period, (_TABLES, 1))
    tables = np.zeros((_TABLES, len(by_place), len(by_period)), np.int64)
    for place, count in enumerate(by_place):
        for period in range(len(by_period)):
            wanted = count - tables[:, place].sum(axis=1)
            tables[:, place, period] = rng.hypergeometric(left[:, period], left[:, period + 1 :].sum(axis=1), wanted)
        left -= tables[:, place]
    return tables
