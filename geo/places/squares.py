"""Near-square cells of one area, fixed all over the Earth, so that any two runs have the same ones."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from perilmap.geo.base import Floats, Ints

from .crs import WGS84, transform
from .places import Places

_EQUAL_AREA = CRS.from_epsg(6933)  # Cylindrical, so a box on it is a box of degrees.
_EAST_M, _POLE_M = 17_367_530.445161, 7_342_230.136499
_RADIUS_M = math.sqrt(_EAST_M * _POLE_M / math.pi)


@dataclass(frozen=True)
class Squares:
    """Rows count from the equator and columns from Greenwich. The last before a pole or the antimeridian is cut."""

    side_m: float

    def cells_of(self, points: Places) -> tuple[Ints, Ints]:
        """The column and row. A cell holds its west and south edges."""
        degrees = points.to_crs(WGS84)
        x, y = transform(degrees.x, degrees.y, WGS84, _EQUAL_AREA)
        row = np.floor(np.arcsin((y / _POLE_M).clip(-1, 1)) * _RADIUS_M / self.side_m)
        rows = np.arange(row.min(), row.max() + 1)
        return np.floor(x / self._width(rows)[(row - rows[0]).astype(int)]).astype(np.int64), row.astype(np.int64)

    def outlines(self, column: Ints, row: Ints) -> Places:
        width = self._width(row)
        west, south = transform((column * width).clip(-_EAST_M, _EAST_M), self._edge(row), _EQUAL_AREA, WGS84)
        east, north = transform(((column + 1) * width).clip(-_EAST_M, _EAST_M), self._edge(row + 1), _EQUAL_AREA, WGS84)
        return Places.of_geometries(shapely.box(west, south, east, north), WGS84)

    def _edge(self, row: np.ndarray) -> Floats:
        return np.asarray(_POLE_M * np.sin((row * self.side_m / _RADIUS_M).clip(-math.pi / 2, math.pi / 2)))

    def _width(self, row: np.ndarray) -> Floats:
        return np.asarray(self.side_m**2 / np.maximum(self._edge(row + 1) - self._edge(row), 1e-9))
