"""What surrounds each cell of a lattice: the mean within a distance, and the slope."""

import math

import numpy as np

from perilmap.geo.base import Floats, Ints, for_spans, kernel
from perilmap.geo.rings import RADIUS_M

from .lattice import Lattice


def with_halo(lattice: Lattice, radius_km: float) -> Lattice:
    """Wide enough for every cell's surroundings, and by at least one cell."""
    angle, step = radius_km * 1000 / RADIUS_M, math.radians(lattice.step)
    nearest_pole = math.cos(math.radians(np.abs(lattice.y).max()))
    across = math.asin(math.sin(angle) / nearest_pole) if math.sin(angle) < nearest_pole else math.pi
    return lattice.padded(math.floor(across / step) + 1, math.floor(angle / step) + 1)


def means_around(lattice: Lattice, wide: Lattice, values: Floats, radius_km: float) -> Floats:
    """The mean by area of the cells whose centres are within the radius. `values` is on `wide`; NaN is skipped."""
    angle, step = radius_km * 1000 / RADIUS_M, math.radians(lattice.step)
    here, there = np.radians(lattice.y)[:, None], np.radians(wide.y)
    cosine = (math.cos(angle) - np.sin(here) * np.sin(there)) / (np.cos(here) * np.cos(there))
    reach = np.where(cosine <= 1, np.arccos(cosine.clip(-1, 1)) // step, -1).astype(np.int64)
    known, out = ~np.isnan(values), np.empty(lattice.shape)
    running = _running_sums(np.where(known, values, 0.0), known)
    for_spans(_disc_means, lattice.rows, 32, running, wide.areas_km2.ravel(), reach, lattice.west - wide.west, out)
    return out


def slopes(wide: Lattice, metres: Floats) -> Floats:
    """In degrees, from each cell's neighbours on both sides, or on one where the other is unknown."""
    height_m = math.radians(wide.step) * RADIUS_M
    rises = []
    for axis in (0, 1):
        steps = np.stack([np.diff(metres, axis=axis, prepend=np.nan), np.diff(metres, axis=axis, append=np.nan)])
        rises.append(np.nansum(steps, axis=0) / np.maximum(np.isfinite(steps).sum(axis=0), 1))
    gradient = np.hypot(rises[0], rises[1] / np.cos(np.radians(wide.y))[:, None]) / height_m
    return np.where(np.isnan(metres), np.nan, np.degrees(np.arctan(gradient)))


@kernel
def _running_sums(values: Floats, known: np.ndarray) -> Floats:
    """Along each row: the sum, what rounding took from it, and the count. So a tile's start makes no difference."""
    running = np.zeros((values.shape[0], values.shape[1] + 1, 3))
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            before, value = running[row, column, 0], values[row, column]
            total = before + value
            added = total - before
            running[row, column + 1, 0] = total
            running[row, column + 1, 1] = running[row, column, 1] + ((before - (total - added)) + (value - added))
            running[row, column + 1, 2] = running[row, column, 2] + known[row, column]
    return running


@kernel
def _disc_means(start: int, stop: int, running: Floats, areas: Floats, reach: Ints, offset: int, out: Floats) -> None:
    for row in range(start, stop):
        total, area = np.zeros(out.shape[1]), np.zeros(out.shape[1])
        for other in range(len(areas)):
            half = min(reach[row, other], offset)
            if half < 0:
                continue
            sums = running[other]
            for column in range(out.shape[1]):
                low, high = offset + column - half, offset + column + half + 1
                total[column] += areas[other] * ((sums[high, 0] - sums[low, 0]) + (sums[high, 1] - sums[low, 1]))
                area[column] += areas[other] * (sums[high, 2] - sums[low, 2])
        for column in range(out.shape[1]):
            out[row, column] = total[column] / area[column]
