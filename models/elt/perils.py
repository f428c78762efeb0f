"""Event loss tables of different perils as one, and each peril's share of the worst years."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats

from .table import EventLossTable


def independent(tables: Mapping[str, EventLossTable]) -> EventLossTable:
    """Each peril becomes a portfolio. Its events are numbered afresh from 1, so that none is shared with another."""
    rows = pd.concat([table.rows.assign(portfolio=name) for name, table in tables.items()], ignore_index=True)
    return EventLossTable(
        rows.assign(event_id=rows.index + 1)[["event_id", "portfolio", "rate", "mean", "sd", "exposure"]]
    )


def tail_parts(by_peril: Floats, kept: Floats, return_period: float) -> Floats:
    """Each peril's part of the TVaR of `kept`, the annual loss after any layers. The parts add up to that TVaR.

    A year's recoveries are shared in proportion to its perils' losses. Years that tie at the edge count alike.

    >>> tail_parts(np.array([[9.0, 1], [0, 6], [1, 1], [0, 0]]), np.array([10.0, 6, 2, 0]), 2).tolist()
    [4.5, 3.5]
    """
    count, total = len(kept) / return_period, by_peril.sum(axis=1)
    if count < 1:
        return np.full(by_peril.shape[1], np.nan)
    edge = np.sort(kept)[-min(math.floor(count + 1e-9) + 1, len(kept))]
    tied = np.isclose(kept, edge, rtol=1e-12, atol=0)
    above = (kept > edge) & ~tied
    weight = above + tied * (count - above.sum()) / tied.sum()
    return np.asarray((weight * kept / np.where(total > 0, total, 1)) @ by_peril / count)
