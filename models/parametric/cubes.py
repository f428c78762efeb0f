"""The grid of cubes. An edge is the number that it is written as, so 0.3 lies in the cube that starts at 0.3."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints
from perilmap.models.base import degree_bounds

MOST_CUBES, MOST_ALONG, MOST_LAYERS = 100_000_000, 100_000, 100
FAR_SIDES = ("east", "north", "max_depth")
NEAR_SIDES = ("west", "south", "min_depth")


def as_written(number: float) -> Fraction:
    return Fraction(repr(float(number)))


def turned(edges: Floats, turn: int) -> Floats:
    """Longitudes plus whole turns, without the error of adding in binary.

    >>> turned(np.array([300.1]), -360).tolist(), 300.1 - 360
    ([-59.9], -59.89999999999998)
    """
    return np.array([float(as_written(edge) + turn) for edge in edges]) if turn else edges


def turns_for(lon: Floats, west: float, east: float) -> list[int]:
    """The turns that can bring a span of longitudes among these."""
    low, high = lon.min(initial=math.inf), lon.max(initial=-math.inf)
    return [turn for turn in (0, -360, 360, -720) if west + turn <= high + 1e-9 and east + turn >= low - 1e-9]


@dataclass(frozen=True)
class CubeGrid:
    """`bounds` are west, south, east and north, and may cross the antimeridian. `cells` counts along longitude,
    latitude and depth. A cube holds its west, south and upper faces; those at the region's far edges hold them too.
    """

    bounds: tuple[float, float, float, float]
    max_depth_km: float
    cells: tuple[int, int, int] = (30, 26, 2)
    min_depth_km: float = 0.0

    def __post_init__(self) -> None:
        degree_bounds(self.bounds)
        if not -10 <= self.min_depth_km < self.max_depth_km <= 1000:
            raise InputError("The depths must run from `min_depth` down to `max_depth`, in km, such as 0 and 100.")
        if len(self.cells) != 3 or not all(count >= 1 and count % 1 == 0 for count in self.cells):
            raise InputError("`cells` takes the cubes along longitude, latitude and depth, such as 30x26x2.")
        if self.size > MOST_CUBES or max(self.cells) > MOST_ALONG or self.cells[2] > MOST_LAYERS:
            raise InputError(
                f"The grid would have {self.size:,} cubes. The limits are {MOST_CUBES:,} in all, {MOST_ALONG:,} along a"
                f" side and {MOST_LAYERS} in depth. Lower `cells`."
            )

    @property
    def size(self) -> int:
        """The number of cubes."""
        return math.prod(self.cells)

    @cached_property
    def _edges(self) -> list[Floats]:
        west, south, east, north = map(as_written, self.bounds)
        ends = [
            (west, east + 360 * (east < west)),
            (south, north),
            (as_written(self.min_depth_km), as_written(self.max_depth_km)),
        ]
        return [
            np.array([float(low + (high - low) * i / count) for i in range(count + 1)])
            for (low, high), count in zip(ends, map(int, self.cells), strict=True)
        ]

    def _cube_of(self, lon: Floats, lat: Floats, depth: Floats) -> Ints:
        """From 0, along longitude first, then latitude, then depth. Outside is -1."""
        along, column = self._edges[0], np.full(len(lon), -1)
        for turn in turns_for(lon, along[0], along[-1]):
            found = _step_of(turned(along, turn), lon)
            column = np.where(
                (column < 0) | (found == 0), found, column
            )  # Round the world, the first cube has the seam.
        row, layer = _step_of(self._edges[1], lat), _step_of(self._edges[2], depth)
        return np.where(
            (column < 0) | (row < 0) | (layer < 0), -1, (layer * self.cells[1] + row) * self.cells[0] + column
        )

    def _boxes(self, cubes: Ints) -> pd.DataFrame:
        """`closed` names the far faces that a cube holds."""
        steps = np.unravel_index(cubes, self.cells, order="F")
        columns: dict[str, Ints | Floats] = {"cube": cubes + 1}
        for step, edges, near, far in zip(steps, self._edges, NEAR_SIDES, FAR_SIDES, strict=True):
            columns |= {near: edges[step], far: edges[step + 1]}
        last = np.column_stack([step == count - 1 for step, count in zip(steps, self.cells, strict=True)])
        last[:, 0] &= self._edges[0][-1] - self._edges[0][0] < 360
        names = [" ".join(side for bit, side in enumerate(FAR_SIDES) if code >> bit & 1) for code in range(8)]
        return pd.DataFrame(columns).assign(closed=np.array(names)[last @ [1, 2, 4]])


def _step_of(edges: Floats, values: Floats) -> Ints:
    guess = ((values - edges[0]) * ((len(edges) - 1) / (edges[-1] - edges[0]))).clip(0, len(edges) - 2).astype(np.int64)
    guess += (values >= edges[guess + 1]) & (guess < len(edges) - 2)
    guess -= values < edges[guess]
    return np.where(values <= edges[-1], guess, -1)
