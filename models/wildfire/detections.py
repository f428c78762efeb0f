"""Fires from a satellite's detections of them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from perilmap.geo.base import Floats, Ints, spans
from perilmap.geo.places import on_sphere_km

_BLOCK = 5000


def first_detections(lon: Floats, lat: Floats, days: Floats, reach_km: Floats, gap_days: float) -> Ints:
    """For each detection, the earliest of its fire.

    Two are of one fire if they are within `gap_days` and the larger of their reaches, or are linked by such steps.

    >>> first_detections(np.array([0.02, 0.01, 0, 0]), np.zeros(4), np.array([2.0, 1, 0, 30]), np.full(4, 2.0), 5)
    array([2, 2, 2, 3])
    """
    order = np.argsort(days, kind="stable")
    xyz, days, reach = on_sphere_km(lon, lat)[order], days[order], reach_km[order]
    widest, links = reach.max(initial=1e-3), [np.empty((2, 0), np.int64)]
    points = np.column_stack([xyz, (days - days[:1]) * widest / max(gap_days, 1e-4)])
    for start, stop in spans(len(days), _BLOCK):
        first = int(np.searchsorted(days, days[start] - gap_days - 1e-6))
        near = KDTree(points[start:stop]).sparse_distance_matrix(
            KDTree(points[first:stop]), widest * 1.001, np.inf, output_type="ndarray"
        )
        i, j = near["i"] + start, near["j"] + first
        close = np.linalg.norm(xyz[i] - xyz[j], axis=1) <= np.maximum(reach[i], reach[j])
        close &= np.abs(days[i] - days[j]) <= gap_days + 1e-6
        earliest = _earliest(np.array([i[close], j[close]]) - first, stop - first)
        linked = np.flatnonzero(earliest != np.arange(stop - first))
        links.append(np.array([linked, earliest[linked]]) + first)  # Far fewer than the pairs.
    found = np.empty(len(days), np.int64)
    found[order] = order[_earliest(np.hstack(links), len(days))]
    return found


def _earliest(links: Ints, count: int) -> Ints:
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    group = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(group, return_index=True)[1][group])
