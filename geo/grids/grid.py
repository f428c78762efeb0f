"""A grid in one orientation, whatever its file's: its cell edges, its blocks, and its values at points."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import rasterio
import rioxarray  # noqa: F401  It adds the `rio` accessor.
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window

from perilmap.geo.base import Bools, Floats, InputError, Ints, counted, for_spans
from perilmap.geo.places import WGS84, as_crs, transform

_SNAP = 1e-9  # Of a cell: a coordinate this near an edge is on it.
_CELLS_IN_BLOCK = 1 << 18
LOWEST = -3.4e38  # From here down a value is nodata.
CHUNK = 2048  # Cells along the side of a Dask chunk.
_BLOCK, _BLOCKS_IN_TASK = 1024, 32
_MOST_ALONG, _MOST_CELLS = 5_000_000, 2 * 10**12  # The world at 30 m is half of the second.


def even_edges(start: float, step: float, count: int) -> Floats:
    return start + step * np.arange(count + 1)


def edges_from_centres(centres: NDArray[np.number]) -> Floats:
    """Edges halfway between ascending centres. Even spacing is recovered from rounded coordinates.

    >>> edges_from_centres(np.float32([0.05, 0.15, 0.25])).round(12).tolist()
    [0.0, 0.1, 0.2, 0.3]
    >>> edges_from_centres(np.array([0.0, 1.0, 3.0])).tolist()
    [-0.5, 0.5, 2.0, 4.0]
    """
    exact = as_written(centres)
    noise = 2 * float(np.spacing(np.abs(centres).max())) if centres.dtype.kind == "f" else 0.0
    count, step = len(exact), (exact[-1] - exact[0]) / (len(exact) - 1)
    if np.abs(exact - even_edges(exact[0], step, count - 1)).max() > max(noise, _SNAP * step):
        middles = (exact[1:] + exact[:-1]) / 2
        return np.concatenate([[2 * exact[0] - middles[0]], middles, [2 * exact[-1] - middles[-1]]])
    if step < 1 and abs(1 / round(1 / step) - step) * (count - 1) <= noise:
        step = 1 / round(1 / step)  # Such as 1/120 degree.
    start = exact[0] - step / 2
    aligned = round(2 * start / step) * step / 2
    return even_edges(aligned if abs(aligned - start) <= noise else start, step, count)


def as_written(coordinates: NDArray[np.number]) -> Floats:
    """Single-precision coordinates as the short decimals that they were rounded from."""
    return (coordinates.astype(str) if coordinates.dtype == np.float32 else coordinates).astype(np.float64)


def snap_of(edges: Floats) -> float:
    return max(_SNAP * float(np.diff(edges).min()), 4 * float(np.spacing(np.abs(edges).max())))


def cell_of(edges: Floats, coordinates: Floats) -> Ints:
    """The cell of each coordinate, or -1 outside. A cell holds its lower edge; the last holds its upper too.

    >>> cell_of(even_edges(0, 0.1, 5), np.array([0.3, 0.5, 0.51, np.nan])).tolist()
    [3, 4, -1, -1]
    """
    snap, last = snap_of(edges), len(edges) - 2
    moved = np.atleast_1d(coordinates + snap)
    cell = np.nan_to_num((moved - edges[0]) * ((last + 1) / (edges[-1] - edges[0]))).clip(0, last).astype(np.int64)
    missed = ~((edges[cell] <= moved) & (moved < edges[cell + 1]))  # On even edges, hardly any.
    cell[missed] = np.minimum(np.searchsorted(edges, moved[missed], side="right") - 1, last)
    return np.where(coordinates <= edges[-1] + snap, cell, -1).astype(np.int64)


@dataclass(frozen=True)
class RasterBand:
    """`block` is the height and width of a whole number of the file's own blocks."""

    path: Path
    block: tuple[int, int]
    nodata: float

    @classmethod
    def of(cls, path: Path, given: float | None = None) -> Self | None:
        """None unless the file has one north-up band, masked by nothing but one nodata value, its own or `given`."""
        with rasterio.open(path) as file:
            if (
                file.count > 1
                or file.transform.a < 0
                or file.transform.e > 0
                or MaskFlags.per_dataset in file.mask_flag_enums[0]
            ):
                return None
            (height, width), nodata = file.block_shapes[0], np.nan if file.nodata is None else file.nodata
            if given is not None:
                if file.nodata not in (None, given) or (file.scales[0], file.offsets[0]) != (1, 0):
                    return None
                nodata = given
        width *= max(512 // width, 1)
        return cls(path.absolute(), (height * max(_CELLS_IN_BLOCK // width // height, 1), width), nodata)

    @contextmanager
    def windows(self) -> Iterator[Callable[[Ints, Ints], Floats]]:
        """A reader of nearby cells for one thread. Closing the file frees the blocks that GDAL keeps."""
        with rasterio.open(self.path) as file:

            def read(row: Ints, column: Ints) -> Floats:
                top, left = row.min(), column.min()
                window = Window(left, top, column.max() + 1 - left, row.max() + 1 - top)
                cells = file.read(1, window=window)[row - top, column - left]
                with np.errstate(over="ignore"):
                    missing = (cells == self.nodata) | (cells <= LOWEST)
                return np.where(missing, np.nan, cells.astype(float) * file.scales[0] + file.offsets[0])

            yield read

    def read(self, rows: slice, columns: slice) -> tuple[np.ndarray, float]:
        """A window, and the value that is nodata in it. It keeps its stored type unless it has a scale or offset."""
        with rasterio.open(self.path) as file:
            cells = file.read(1, window=Window.from_slices(rows, columns))
            scale, offset = file.scales[0], file.offsets[0]
        if cells.dtype.kind == "f":
            cells[cells <= LOWEST] = np.nan
        if (scale, offset) == (1, 0):
            return cells, self.nodata
        return np.where(cells == self.nodata, np.nan, cells.astype(float) * scale + offset), np.nan


@dataclass(frozen=True)
class GridSample:
    """`values` has the points last. It is NaN, never zero, for a point `outside` the grid or on `nodata`."""

    values: Floats
    outside: Bools
    nodata: Bools

    def describe(self) -> str:
        """How many points have no value, and why."""
        total = counted(len(self.outside), "point")
        return f"Of {total}, {self.outside.sum():,} lie outside the grid and {self.nodata.sum():,} on nodata."


@dataclass(frozen=True)
class Grid:
    """`values` ends in the dimensions `y`, north first, and `x`, west first. Nodata is NaN.

    `x_edges` and `y_edges` both ascend and may be uneven. Longitudes may run past 180.
    """

    values: xr.DataArray
    x_edges: Floats
    y_edges: Floats
    crs: CRS
    _file: RasterBand | None = field(default=None, init=False, repr=False, compare=False)

    @classmethod
    def from_array(cls, array: xr.DataArray) -> Self:
        """From an array with a rioxarray CRS and cell centres in `y` and `x`, each in either order."""
        if array.rio.crs is None:
            raise InputError("The grid has no CRS. Set one with `array.rio.write_crs`.")
        stored = array.rio.transform() if 1 in (array.sizes["x"], array.sizes["y"]) else None
        values, edges = oriented(array), []
        if array.rio.nodata is not None and not np.isnan(array.rio.nodata):
            values = values.where(values != array.rio.nodata)
        for axis in ("x", "y"):
            centres = np.sort(values[axis].to_numpy())
            if len(centres) > 1:
                edges.append(edges_from_centres(centres))
            elif stored is None or stored.is_identity:
                raise InputError(f"The grid is one cell across in {axis}. Give its size with `rio.write_transform`.")
            else:
                step = abs(stored.a if axis == "x" else stored.e)
                edges.append(even_edges(float(centres[0]) - step / 2, step, 1))
        return cls(values, edges[0], edges[1], as_crs(array.rio.crs.to_wkt()))

    @property
    def transform(self) -> Affine:
        """From column and row to x and y, for an evenly spaced grid."""
        steps = [(edges[-1] - edges[0]) / (len(edges) - 1) for edges in (self.x_edges, self.y_edges)]
        for edges, step in zip((self.x_edges, self.y_edges), steps, strict=True):
            if np.abs(edges - even_edges(edges[0], step, len(edges) - 1)).max() > 1e-6 * step:
                raise InputError("The grid is unevenly spaced, which a GeoTIFF cannot be. Regrid it first.")
        return Affine(steps[0], 0, self.x_edges[0], 0, -steps[1], self.y_edges[-1])

    def sample(self, x: ArrayLike, y: ArrayLike, *, crs: object = WGS84) -> GridSample:
        """The value of the cell that holds each point. Only the blocks that hold points are read.

        A cell holds its west and south edges, so a point at 0.3 lies in the cell that starts at 0.3.
        """
        xs, ys = np.atleast_1d(np.asarray(x, float)), np.atleast_1d(np.asarray(y, float))
        if xs.ndim != 1 or xs.shape != ys.shape:
            raise InputError("x and y must be equally long lists of coordinates.")
        xs, ys = transform(xs, ys, as_crs(crs), self.crs)
        if self.crs.is_geographic:
            with np.errstate(invalid="ignore"):
                xs = xs - 360 * np.floor((xs - self.x_edges[0] + snap_of(self.x_edges)) / 360)
        column, from_south = cell_of(self.x_edges, xs), cell_of(self.y_edges, ys)
        outside, row = (column < 0) | (from_south < 0), len(self.y_edges) - 2 - from_south
        values = np.full((*self.values.shape[:-2], len(xs)), np.nan)
        inside, (height, width) = np.flatnonzero(~outside), self._file.block if self._file else (_BLOCK, _BLOCK)
        block = row[inside] // height * (len(self.x_edges) // width + 1) + column[inside] // width
        order = np.argsort(block.astype(np.uint16) if block.max(initial=0) < 1 << 16 else block, kind="stable")
        groups = np.split(inside[order], np.flatnonzero(np.diff(block[order])) + 1) if len(inside) else []

        def gather(start: int, stop: int) -> None:
            with self._file.windows() if self._file else nullcontext(self._window) as read:
                for points in groups[start:stop]:
                    values[..., points] = read(row[points], column[points])

        with _readable(self):
            for_spans(gather, len(groups), _BLOCKS_IN_TASK if self._file else max(len(groups), 1))
        nodata = np.isnan(values).any(axis=tuple(range(values.ndim - 1))) & ~outside
        return GridSample(values, outside, np.asarray(nodata))

    def _window(self, row: Ints, column: Ints) -> Floats:
        top, left = row.min(), column.min()
        window = self.values[..., top : row.max() + 1, left : column.max() + 1]
        return np.asarray(window.to_numpy()[..., row - top, column - left])

    def _meets(self, bounds: tuple[float, float, float, float]) -> bool:
        """Whether it reaches into a box of degrees."""
        west, south, east, north = bounds
        across = np.meshgrid(*[np.linspace(0, 1, 60)] * 2)
        a, b = (share.ravel() for share in across)
        (left, right), (bottom, top) = self.x_edges[[0, -1]], self.y_edges[[0, -1]]
        lon, lat = transform(left + a * (right - left), bottom + b * (top - bottom), self.crs, WGS84)
        x, y = transform(west + a * (east - west), south + b * (north - south), WGS84, self.crs)
        with np.errstate(invalid="ignore"):
            x = (x - left) % 360 + left if self.crs.is_geographic else x
            ours = ((lon - west) % 360 < east - west) & (lat > south) & (lat < north)
        return bool(ours.any() or ((x > left) & (x < right) & (y > bottom) & (y < top)).any())

    @property
    def _large_block(self) -> tuple[int, int]:
        """The height and width of about a chunk's worth of the file's own blocks."""
        height, width = self._file.block if self._file else (CHUNK, CHUNK)
        width *= max(CHUNK // width, 1)
        return height * max(CHUNK**2 // width // height, 1), width

    def _stored(self, rows: slice, columns: slice) -> tuple[np.ndarray, float]:
        """A window in the type that is quickest to read, and the value that is nodata in it besides NaN."""
        with _readable(self):
            if self._file:
                return self._file.read(rows, columns)
            return self.values[rows, columns].compute(scheduler="synchronous").to_numpy(), np.nan


@contextmanager
def _readable(grid: Grid) -> Iterator[None]:
    try:
        yield
    except (RasterioError, OSError, RuntimeError) as error:
        source = grid._file.path if grid._file else grid.values.encoding.get("source")
        name, cause = Path(source).name if source else "the grid", error.__cause__ or error
        raise InputError(f"Part of {name} cannot be read ({cause}). Copy or export it again.") from None


def check_shape(shape: Sequence[int], name: str) -> None:
    """Even a grid that is never read whole costs memory for its axes and its list of chunks."""
    if max(shape, default=0) > _MOST_ALONG or math.prod(shape) > _MOST_CELLS:
        raise InputError(
            f"{name} has {' x '.join(f'{side:,}' for side in shape)} cells; the limit is {_MOST_ALONG:,} along a side"
            f" and {_MOST_CELLS:,} in all. Clip it to the region."
        )


def oriented(array: xr.DataArray) -> xr.DataArray:
    """North first and west first, in the last two dimensions."""
    for axis, sign in (("y", -1), ("x", 1)):
        steps = sign * np.diff(array[axis].to_numpy().astype(float))
        if len(steps) and (steps < 0).all():
            array = array.isel({axis: slice(None, None, -1)})
        elif not (steps > 0).all():
            raise InputError(f"The grid's {axis} coordinates repeat or are out of order. Sort them and save it again.")
    return array.transpose(..., "y", "x")


def located(
    values: np.ndarray, x: Floats, y: Floats, crs: CRS, name: str | None = None, **about: object
) -> xr.DataArray:
    """An array of rows and columns, with its cells' centres and its CRS."""
    array: xr.DataArray = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), name, about).rio.write_crs(crs)
    return array


def as_bands(grid: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """A DataArray is one band, and each variable of a Dataset is one."""
    bands = grid.to_dataset(name=grid.name or "band_1") if isinstance(grid, xr.DataArray) else grid
    if (
        not isinstance(bands, xr.Dataset)
        or not bands.data_vars
        or any(set(one.dims) != {"y", "x"} for one in bands.data_vars.values())
    ):
        raise InputError("Each band must have just the dimensions y and x. Select or average over the others.")
    return bands
