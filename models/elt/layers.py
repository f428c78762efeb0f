"""Excess-of-loss reinsurance of a year's occurrences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perilmap.geo.base import Floats, InputError
from perilmap.models.base import within


@dataclass(frozen=True, kw_only=True)
class AggregateLayer:
    """Pays `share` of a year's losses between `retention` and `retention` + `limit`, net of occurrence layers."""

    retention: float
    limit: float = math.inf
    share: float = 1.0

    def __post_init__(self) -> None:
        _check(self)


@dataclass(frozen=True, kw_only=True)
class OccurrenceLayer:
    """Pays `share` of each gross loss between `retention` and `retention` + `limit`.

    A year's payments start after `aggregate_deductible` and end after 1 + `reinstatements` limits, both before the
    share. Reinstating a whole limit costs `reinstatement_rate` times the premium, and a part costs pro rata.
    """

    retention: float
    limit: float = math.inf
    share: float = 1.0
    reinstatements: float = math.inf
    reinstatement_rate: float = 1.0
    aggregate_deductible: float = 0.0

    def __post_init__(self) -> None:
        _check(self)
        if self.limit == math.inf and self.reinstatements < math.inf:
            raise InputError("A layer with reinstatements needs a limit. Give one.")
        if self.reinstatements < math.inf and self.reinstatements % 1:
            raise InputError(f"A layer has {self.reinstatements:g} reinstatements. Give a whole number.")

    def reinstated(self, ceded: Floats) -> Floats:
        """How many limits are reinstated in years with these recoveries."""
        return np.asarray(np.minimum(ceded / (self.share * self.limit), self.reinstatements))


Layer = OccurrenceLayer | AggregateLayer


def _check(layer: Layer) -> None:
    for name, value in vars(layer).items():
        if name in ("limit", "share") and not value > 0:
            raise InputError(f"A layer's {name} is {value:g}. Give a number above zero.")
        unbounded = math.inf if name in ("limit", "reinstatements") else 1e300
        within(f"A layer's {name}", value, 0, {"share": 1, "reinstatement_rate": 10}.get(name, unbounded))


def terms_of(layers: Sequence[Layer]) -> Floats:
    """A row for each: 1 if aggregate, the retention and limit of an occurrence and of a year, and the share."""
    for kind in (OccurrenceLayer, AggregateLayer):
        tower = [layer for layer in layers if isinstance(layer, kind)]
        for start in (layer.retention for layer in tower):
            if (
                sum(one.share for one in tower if one.retention <= start < (one.retention + one.limit) * (1 - 1e-12))
                > 1 + 1e-9
            ):
                raise InputError(
                    f"Layers overlap above {start:,.0f}, and would pay a loss more than once. Correct their"
                    " retentions, limits or shares."
                )
    rows = [
        (0, one.retention, one.limit, one.aggregate_deductible, one.limit * (1 + one.reinstatements), one.share)
        if isinstance(one, OccurrenceLayer)
        else (1, 0, math.inf, one.retention, one.limit, one.share)
        for one in layers
    ]
    return np.array(rows, float).reshape(-1, 6)
