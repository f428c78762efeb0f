"""Basins that flood together or apart, as Poisson events with a common shock."""

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, Ints


def basin_events(chance: float, correlation: float, basin: Ints, together: Floats, alone: Floats) -> pd.DataFrame:
    """One flood as events: `correlation` of its chance strikes every basin, and the rest each basin by itself.

    So each basin floods as often as before, and two basins' numbers of floods have exactly that correlation.
    `together` and `alone` have each building's losses in the two cases, in columns that are added up. Basin -1 is all.

    >>> losses = np.array([[10.0], [30.0]])
    >>> basin_events(0.1, 0.5, np.array([0, 1]), losses, losses).to_numpy().tolist()
    [[-1.0, 0.05, 40.0], [0.0, 0.05, 10.0], [1.0, 0.05, 30.0]]
    """
    sums = pd.DataFrame(alone).groupby(basin).sum()
    sums = pd.concat([pd.DataFrame([together.sum(axis=0)], [-1]), sums]).rename_axis("basin").reset_index()
    share = np.where(sums["basin"] < 0, correlation, 1 - correlation)
    sums.insert(1, "rate", chance * share)
    return sums[share > 0]
