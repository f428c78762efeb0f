"""Per-risk reinsurance: what the insurer keeps of each sum insured on a total loss."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError


def _check(name: str, value: float, most: float = math.inf) -> None:
    if not 0 <= value <= most:
        rule = "a share from 0 to 1, such as 0.3 for 30%" if most == 1 else "zero or more"
        raise InputError(f"The reinsurance term {name} is {value:g}. Give {rule}.")


@dataclass(frozen=True, kw_only=True)
class QuotaShare:
    """The share `ceded` of every risk, up to `limit` ceded on each."""

    ceded: float
    limit: float = math.inf

    def __post_init__(self) -> None:
        _check("ceded", self.ceded, 1)
        _check("limit", self.limit)

    def _recovery(self, kept: Floats) -> Floats:
        return np.minimum(self.ceded * kept, self.limit)


@dataclass(frozen=True, kw_only=True)
class Surplus:
    """What exceeds `retention`, up to `lines` times the retention. `placed` is the share that is placed."""

    retention: float
    lines: float
    placed: float = 1.0

    def __post_init__(self) -> None:
        _check("retention", self.retention)
        _check("lines", self.lines)
        _check("placed", self.placed, 1)

    def _recovery(self, kept: Floats) -> Floats:
        return self.placed * np.clip(kept - self.retention, 0, self.lines * self.retention if self.retention else 0)


@dataclass(frozen=True, kw_only=True)
class ExcessOfLoss:
    """`limit` in excess of `retention` on each risk. `placed` is the share that is placed."""

    retention: float
    limit: float
    placed: float = 1.0

    def __post_init__(self) -> None:
        _check("retention", self.retention)
        _check("limit", self.limit)
        _check("placed", self.placed, 1)

    def _recovery(self, kept: Floats) -> Floats:
        return self.placed * np.clip(kept - self.retention, 0, self.limit)


Treaty = QuotaShare | Surplus | ExcessOfLoss


def net_of_reinsurance(sum_insured: ArrayLike, treaties: Iterable[Treaty]) -> Floats:
    """Apply the treaties in order, each to what those before it left.

    >>> treaties = [QuotaShare(ceded=0.5), ExcessOfLoss(retention=100, limit=300)]
    >>> net_of_reinsurance([0, 100, 600, 1000], treaties).tolist()
    [0.0, 50.0, 100.0, 200.0]
    """
    kept = np.array(sum_insured, dtype=np.float64)
    for treaty in treaties:
        kept -= treaty._recovery(kept)
    return kept
