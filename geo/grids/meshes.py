"""A grid onto the cells of any other, in any CRS, by exact overlap."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np
import xarray as xr
from pyproj import CRS
from rasterio.transform import Affine

from perilmap.geo.base import Floats, InputError, progress, spans
from perilmap.geo.places import metres_per_unit

from .grid import Grid, located
from .regridding import LEAST_COVER, STRAIGHT_DEGREES, corners_in, sums_within

MOST_CELLS = 100_000_000
_TILE = 512
Method = Literal["mean", "sum", "bilinear", "nearest"]


class Mesh(NamedTuple):
    """Even cells, from the north-west corner of `transform`."""

    transform: Affine
    shape: tuple[int, int]
    crs: CRS

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls(grid.transform, (len(grid.y_edges) - 1, len(grid.x_edges) - 1), grid.crs)

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], step: float, crs: CRS) -> Self:
        """Squares with their edges on whole multiples of their size."""
        left, bottom = (math.floor(edge / step + 1e-6) for edge in bounds[:2])
        right, top = (math.ceil(edge / step - 1e-6) for edge in bounds[2:])
        return cls(
            Affine(step, 0, left * step, 0, -step, top * step), (max(top - bottom, 1), max(right - left, 1)), crs
        )

    def at(self, columns: np.ndarray, rows: np.ndarray) -> tuple[Floats, Floats]:
        return self.transform.c + self.transform.a * columns, self.transform.f + self.transform.e * rows

    def check_size(self) -> None:
        if (cells := math.prod(self.shape)) > MOST_CELLS:
            raise InputError(
                f"The result would have {cells:,} cells; the limit is {MOST_CELLS:,}. Use a coarser `resolution`, or"
                " smaller `bounds`."
            )


def onto_mesh(grid: Grid, mesh: Mesh, method: Method) -> xr.DataArray:
    """A mean is by area, and is NaN where under half of a cell has data. A sum conserves the total."""
    degrees = mesh.transform.a * (1 if mesh.crs.is_geographic else metres_per_unit(mesh.crs) / 111_000)
    cuts = 1 if grid.crs.equals(mesh.crs, ignore_axis_order=True) else math.ceil(degrees / STRAIGHT_DEGREES - 1e-9)
    values, side = (
        np.empty(mesh.shape, float if method in ("sum", "nearest") else grid.values.dtype),
        max(_TILE // cuts, 1),
    )
    tiles = [(rows, columns) for rows in spans(mesh.shape[0], side) for columns in spans(mesh.shape[1], side)]
    for done, ((top, bottom), (left, right)) in enumerate(tiles):
        progress("Regridding", done, len(tiles))
        if method == "nearest":
            x, y = np.meshgrid(*mesh.at(np.arange(left, right) + 0.5, np.arange(top, bottom) + 0.5))
            found = grid.sample(x.ravel(), y.ravel(), crs=mesh.crs).values.reshape(x.shape)
        else:
            edges = mesh.at(
                np.arange(left * cuts, right * cuts + 1) / cuts, np.arange(top * cuts, bottom * cuts + 1) / cuts
            )
            corners = corners_in(grid, *edges, mesh.crs, degrees / cuts)
            found = _tile(grid, corners, (bottom - top, cuts, right - left, cuts), method)
        values[top:bottom, left:right] = found
    x, y = mesh.at(np.arange(mesh.shape[1]) + 0.5, np.arange(mesh.shape[0]) + 0.5)
    array: xr.DataArray = located(values, x, y, mesh.crs).rio.write_transform(mesh.transform)
    return array


def _tile(grid: Grid, corners: tuple[Floats, Floats], shape: tuple[int, int, int, int], method: Method) -> Floats:
    def whole(*, widen: bool) -> list[Floats]:
        totals, areas = sums_within(grid, *corners, None, "", counting=method == "sum", widen=widen)
        return [part.reshape(shape).sum(axis=(1, 3)) for part in (*totals.T, np.nan_to_num(areas))]

    total, cover, area = whole(widen=False)
    if method == "sum":
        return np.where(cover > 0, total, np.nan)
    known = cover >= LEAST_COVER * area
    if method == "bilinear":
        total, cover, _ = whole(widen=True)
    return np.asarray(np.divide(total, cover, out=np.full(total.shape, np.nan), where=known & (cover > 0)))
