"""Event loss tables: exact and simulated exceedance curves, reinsurance layers, and clustering."""

from ._clustering import Clustering, cluster, elbow
from ._comparison import Comparison, compare
from ._exact import ExactFigures, exact
from ._layers import AggregateLayer, OccurrenceLayer
from ._simulation import exceedance, simulate
from ._table import EventLossTable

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
