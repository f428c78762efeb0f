"""Event loss tables: exact and simulated exceedance curves, reinsurance layers, and clustering."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .clustering import ELBOW_ROWS, Clustering, cluster, elbow, require_shared_events
    from .comparison import KS_LEVEL, Comparison, at_equal_work, compare
    from .exact_curves import ExactFigures, exact
    from .layers import AggregateLayer, Layer, OccurrenceLayer
    from .perils import independent, tail_parts
    from .simulation import Simulator, curve_of, exceedance, simulate
    from .table import EventLossTable, above_exposure, impossible_sd

__all__ = [
    "AggregateLayer",
    "Clustering",
    "Comparison",
    "EventLossTable",
    "ExactFigures",
    "OccurrenceLayer",
    "cluster",
    "compare",
    "elbow",
    "exact",
    "exceedance",
    "simulate",
]
