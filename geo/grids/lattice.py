"""Square cells in degrees, with edges on whole multiples of their size, so that any two such grids line up."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
import xarray as xr
from rasterio.transform import Affine

from perilmap.geo.base import Floats, InputError, Ints, as_resolution, spans
from perilmap.geo.places import WGS84
from perilmap.geo.rings import RADIUS_M, sphere_latitude

from .grid import cell_of, located


@dataclass(frozen=True)
class Lattice:
    """`west` and `south` count cells from longitude and latitude 0. Arrays on it have the north row first."""

    step: Fraction
    west: int
    south: int
    columns: int
    rows: int

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], resolution: float | str | Fraction) -> Self:
        """
        >>> Lattice.covering((0.3, -0.25, 0.7, 0.1), 0.1).bounds
        (0.3, -0.3, 0.7, 0.1)
        """
        step, (west, south, east, north) = as_resolution(resolution), bounds
        if not (-360 <= west < east <= min(west + 360, 540) and -90 <= south < north <= 90):
            raise InputError(f"The bounds {tuple(bounds)} are not west, south, east and north in degrees. Check them.")
        left, bottom = (math.floor(edge / step + 1e-6) for edge in (west, south))
        right, top = (math.ceil(edge / step - 1e-6) for edge in (east, north))
        return cls(step, left, bottom, max(right - left, 1), max(top - bottom, 1))

    @classmethod
    def of(cls, array: xr.DataArray | xr.Dataset) -> Self:
        """That of an array whose `x` and `y` are the centres of such cells."""
        x, y = array["x"].to_numpy(), array["y"].to_numpy()
        steps = np.concatenate([np.diff(x), -np.diff(y)])
        step = as_resolution(array.attrs.get("resolution") or (float(np.abs(steps).mean()) if len(steps) else 0))
        found = cls(step, round(x[0] / step - 0.5), round(y[-1] / step - 0.5), len(x), len(y))
        if max(np.abs(found.x - x).max(), np.abs(found.y - y).max()) > step / 1000:
            raise InputError(
                "The grid's cells are not squares in degrees, from the north-west, with edges on whole multiples of"
                " their size. Regrid it first."
            )
        return found

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        west, south, step = self.west, self.south, self.step
        return (
            float(west * step),
            float(south * step),
            float((west + self.columns) * step),
            float((south + self.rows) * step),
        )

    @property
    def x(self) -> Floats:
        return self._degrees(self.west + np.arange(self.columns) + 0.5)

    @property
    def y(self) -> Floats:
        return self._degrees(self.south + np.arange(self.rows)[::-1] + 0.5)

    @property
    def x_edges(self) -> Floats:
        return self._degrees(self.west + np.arange(self.columns + 1.0))

    @property
    def y_edges(self) -> Floats:
        """Ascending."""
        return self._degrees(self.south + np.arange(self.rows + 1.0)).clip(-90, 90)

    @property
    def transform(self) -> Affine:
        return Affine(float(self.step), 0, self.bounds[0], 0, -float(self.step), self.bounds[3])

    @property
    def areas_km2(self) -> Floats:
        """A column with the area of each row's cells, on the ellipsoid."""
        heights = np.diff(np.sin(sphere_latitude(self.y_edges)))[::-1, None]
        return np.asarray(heights * math.radians(self.step) * (RADIUS_M / 1000) ** 2)

    def _degrees(self, cells: np.ndarray) -> Floats:
        return np.asarray(cells * self.step.numerator / self.step.denominator)

    def padded(self, columns: int, rows: int) -> Self:
        """Wider on every side, as far as the poles."""
        pole = math.ceil(90 / self.step)
        south, north = max(self.south - rows, -pole), min(self.south + self.rows + rows, pole)
        return replace(
            self, west=self.west - columns, columns=self.columns + 2 * columns, south=south, rows=north - south
        )

    def finer(self, times: int) -> Self:
        return type(self)(self.step / times, *(times * n for n in (self.west, self.south, self.columns, self.rows)))

    def coarser(self, times: int) -> Self:
        """The larger cells that hold these."""
        west, south = self.west // times, self.south // times
        east, north = -(-(self.west + self.columns) // times), -(-(self.south + self.rows) // times)
        return type(self)(self.step * times, west, south, east - west, north - south)

    def beside(self, other: "Lattice") -> Self:
        """The same cells, with their longitudes counted as those of `other` are."""
        turns = round((sum(other.bounds[::2]) - sum(self.bounds[::2])) / 720)
        return replace(self, west=self.west + int(turns * 360 / self.step))

    def shared(self, other: "Lattice") -> Self | None:
        west, east = max(self.west, other.west), min(self.west + self.columns, other.west + other.columns)
        south, north = max(self.south, other.south), min(self.south + self.rows, other.south + other.rows)
        return type(self)(self.step, west, south, east - west, north - south) if west < east and south < north else None

    def window(self, part: "Lattice") -> tuple[slice, slice]:
        """The rows and columns of a part."""
        top, left = self.south + self.rows - part.south - part.rows, part.west - self.west
        return slice(top, top + part.rows), slice(left, left + part.columns)

    def tiles(self, side: int) -> Iterator[Self]:
        for top, bottom in spans(self.rows, side):
            for left, right in spans(self.columns, side):
                yield type(self)(
                    self.step, self.west + left, self.south + self.rows - bottom, right - left, bottom - top
                )

    def cells_of(self, lon: Floats, lat: Floats) -> Ints:
        """Each point's position in a flattened array, or -1. A cell holds its west and south edges.

        >>> Lattice.covering((0, 0, 0.5, 0.1), 0.1).cells_of(np.array([0.3, 360.3, 0.5]), np.zeros(3)).tolist()
        [3, 3, -1]
        """
        wide = replace(self, columns=self.columns + 1, rows=self.rows + 1)
        lon = lon - 360 * np.floor((lon - self.bounds[0] + 1e-10) / 360)
        column, row = cell_of(wide.x_edges, lon), cell_of(wide._degrees(self.south + np.arange(self.rows + 2.0)), lat)
        inside = (column >= 0) & (column < self.columns) & (row >= 0) & (row < self.rows)
        return np.where(inside, (self.rows - 1 - row) * self.columns + column, -1)

    def sums_of(self, lon: Floats, lat: Floats, weights: Floats) -> Floats:
        return np.bincount(self.cells_of(lon, lat) + 1, weights, self.size + 1)[1:].reshape(self.shape).astype(float)

    def labelled(self, values: np.ndarray, name: str | None = None, **attributes: object) -> xr.DataArray:
        array: xr.DataArray = located(values, self.x, self.y, WGS84, name, **attributes).rio.write_transform(
            self.transform
        )
        return array
