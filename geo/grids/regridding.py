"""A grid in any CRS onto a lattice: means, sums and class shares, by exact overlap.

Each cell becomes a quadrilateral among the raster's pixels. The raster is read once, in blocks that its file fixes,
so a cell's figure does not depend on which other cells are asked for.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from pyproj import CRS

from perilmap.geo.base import Floats, InputError, Ints, each, listed, spans
from perilmap.geo.places import WGS84, metres_per_unit, transform
from perilmap.geo.rings import sphere_latitude

from .grid import Grid
from .lattice import Lattice
from .overlap import add_block, steps_along

MOST_CLASSES = 250
LEAST_COVER = 0.5 - 1e-9
STRAIGHT_DEGREES = 0.1  # A side this long bends by a few metres at most in a projection.
_CELLS_IN_TASK = 1 << 15
_MARKS = (-9999, -99999, -32768, -32767)
Range = tuple[float, float]
Classes = Mapping[int, int]  # Each code's position among the shares, or -1 for one that means nodata.
Bounds = tuple[float, float, float, float]
_TILE, _MOST_VALUES = 512, 500_000_000


def means_on(
    lattice: Lattice, grid: Grid, *, interpolate: bool = False, plausible: Range | None = None, label: str = ""
) -> Floats:
    """Weighted by area. NaN where under half of a cell has data.

    With `interpolate`, a cell smaller than a pixel takes the mean of a pixel's extent around it, which is bilinear.
    With `plausible`, a pixel beyond that range, or one that looks like a mark for no data, is an error.
    """
    total, cover = _overlap(lattice, grid, None, label, plausible=plausible)
    known = cover >= LEAST_COVER
    if interpolate:
        total, cover = _overlap(lattice, grid, None, label, widen=True)
    return np.asarray(np.divide(total, cover, out=np.full(lattice.shape, np.nan), where=known & (cover > 0)))


def sums_on(lattice: Lattice, grid: Grid, *, plausible: Range | None = None, label: str = "") -> Floats:
    """Each pixel's count is shared among the cells that it overlaps. NaN where a cell has no data at all."""
    total, cover = _overlap(lattice, grid, None, label, counting=True, plausible=plausible)
    return np.where(cover > 0, total, np.nan)


def shares_on(lattice: Lattice, grid: Grid, classes: Classes, *, label: str = "") -> Floats:
    """Each class's share of the area that has data, classes first. NaN where that is under half of a cell."""
    if len(classes) > MOST_CLASSES:
        raise InputError(f"There are {len(classes):,} classes; the limit is {MOST_CLASSES}. Merge some in QGIS.")
    areas = _overlap(lattice, grid, classes, label)[:-2]
    cover = sum(areas, np.zeros(lattice.shape))
    return np.asarray(areas / np.where(cover >= LEAST_COVER, cover, np.nan))


def _overlap(
    lattice: Lattice,
    grid: Grid,
    classes: Classes | None,
    label: str,
    *,
    counting: bool = False,
    widen: bool = False,
    plausible: Range | None = None,
) -> Floats:
    cuts = 1 if grid.crs.equals(WGS84, ignore_axis_order=True) else math.ceil(lattice.step / STRAIGHT_DEGREES - 1e-9)
    parts = lattice.finer(cuts)
    x, y = corners_in(grid, parts.x_edges, parts.y_edges[::-1], WGS84, float(parts.step))
    totals, areas = sums_within(grid, x, y, classes, label, counting=counting, widen=widen, plausible=plausible)
    if not counting:
        share = parts.areas_km2 / np.repeat(lattice.areas_km2, cuts, axis=0)
        totals *= np.divide(np.repeat(share, parts.columns), areas, out=np.zeros(parts.size), where=areas > 0)[:, None]
    split = totals.T.reshape(-1, lattice.rows, cuts, lattice.columns, cuts)
    return np.asarray(sum(split[:, :, i, :, j] for i in range(cuts) for j in range(cuts)))


def sums_within(
    grid: Grid,
    x: Floats,
    y: Floats,
    classes: Classes | None,
    label: str,
    *,
    counting: bool = False,
    widen: bool = False,
    plausible: Range | None = None,
) -> tuple[Floats, Floats]:
    """For the cells of `corners_in`, what `add_block` finds in each; and each one's area, on the same scale."""
    y, y_edges = by_area(grid, y), by_area(grid, grid.y_edges)
    areas = np.abs((x[3] - x[1]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[3] - y[1])) / 2
    weights = np.diff(y_edges)[::-1].copy(), np.diff(grid.x_edges)
    weights = (np.ones_like(weights[0]), np.ones_like(weights[1])) if counting else weights
    rows = len(y_edges) - 1 - steps_along(y_edges, y)
    totals = np.zeros((len(areas), 2 if classes is None else max(classes.values()) + 3))
    for turned in _turns(x, grid, widen=widen):
        corners = np.stack([steps_along(grid.x_edges, turned).T, rows.T], axis=-1)
        if widen:
            small = (np.ptp(corners, axis=1) < 1).all(axis=1)
            corners[small] = (
                corners[small].mean(axis=1, keepdims=True) + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
            )
        corners = np.where(np.abs(corners - corners.round()) < 1e-7, corners.round(), corners)
        groups = list(_by_block(corners, grid))
        tasks = [(corners[cells], window) for cells, window in groups]
        for (cells, _), sums in zip(
            groups, each(partial(_sum_block, grid, weights, classes, plausible), tasks, label), strict=True
        ):
            totals[cells] += sums
    return totals, areas


def by_area(grid: Grid, y: Floats) -> Floats:
    """Latitudes on a scale along which area is even."""
    return np.sin(sphere_latitude(y.clip(-90, 90))) if grid.crs.is_geographic else y


def corners_in(grid: Grid, x_edges: Floats, y_edges: Floats, crs: CRS, degrees: float) -> tuple[Floats, Floats]:
    """Four rows of x and of y in the grid's CRS, in turn around each cell. NaN for a cell that is off its map.

    The edges are in `crs`, from the west and the north, and about so many `degrees` apart.
    """
    lon, lat = np.meshgrid(x_edges, y_edges)
    x, y = (
        np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]).reshape(4, -1)
        for nodes in (axis.reshape(lon.shape) for axis in transform(lon.ravel(), lat.ravel(), crs, grid.crs))
    )
    with np.errstate(invalid="ignore"):
        if grid.crs.is_geographic:
            x = x - 360 * np.round((x - x[0]) / 360)
        widest = np.inf if grid.crs.is_geographic else 50 * 111_000 * degrees / metres_per_unit(grid.crs)
        whole = np.maximum(np.ptp(x, axis=0), np.ptp(y, axis=0)) < widest  # Others are torn by the map's seam.
    return np.where(whole, x, np.nan), np.where(whole, y, np.nan)


def _turns(x: Floats, grid: Grid, *, widen: bool) -> Iterator[Floats]:
    """Longitudes on each turn of the Earth on which they meet the grid. A repeated meridian counts once."""
    if not grid.crs.is_geographic or np.isnan(x).all():
        yield x
        return
    west, east = grid.x_edges[0], min(grid.x_edges[-1], grid.x_edges[0] + 360)
    reach = widen * (grid.x_edges[1] - west)
    for turn in range(
        math.ceil((west - reach - np.nanmax(x)) / 360), math.floor((east + reach - np.nanmin(x)) / 360) + 1
    ):
        yield x + 360 * turn if widen else (x + 360 * turn).clip(west, east)


def _by_block(corners: Floats, grid: Grid) -> Iterator[tuple[Ints, tuple[slice, slice]]]:
    """The cells that meet each block, and the part of the block that they cover."""
    size, block = np.array(grid.values.shape[::-1]), np.array(grid._large_block[::-1])
    low, high = np.floor(corners.min(axis=1)).clip(0, size), np.ceil(corners.max(axis=1)).clip(0, size)
    cells = np.flatnonzero((low < high).all(axis=1))
    low, high = low[cells].astype(np.int64), high[cells].astype(np.int64)
    first, across = low // block, (high - 1) // block - low // block + 1
    count = across.prod(axis=1)
    owner = np.repeat(np.arange(len(cells)), count)
    nth = np.arange(len(owner)) - np.repeat(np.cumsum(count) - count, count)
    blocks = first[owner] + np.column_stack([nth % across[owner, 0], nth // across[owner, 0]])
    order = np.lexsort(blocks.T)
    for group in np.split(order, np.flatnonzero(np.diff(blocks[order], axis=0).any(axis=1)) + 1):
        for start, stop in spans(len(group), _CELLS_IN_TASK):
            mine, corner = owner[group[start:stop]], blocks[group[0]] * block
            left, top = np.maximum(low[mine].min(axis=0), corner).tolist()
            right, bottom = np.minimum(high[mine].max(axis=0), corner + block).tolist()
            yield cells[mine], (slice(top, bottom), slice(left, right))


def _sum_block(
    grid: Grid,
    weights: tuple[Floats, Floats],
    classes: Classes | None,
    plausible: Range | None,
    task: tuple[Floats, tuple[slice, slice]],
) -> Floats:
    corners, (rows, columns) = task
    pixels, nodata = grid._stored(rows, columns)
    placed = np.ascontiguousarray(corners), (rows.start, columns.start), (weights[0][rows], weights[1][columns])
    if classes is None:
        values, out = np.array(pixels, float, order="C"), np.zeros((len(corners), 2))
        values[np.isinf(values) | (pixels == nodata)] = np.nan
        if plausible:
            _refuse_beyond(values, *plausible)
        add_block(*placed, values, np.empty((0, 0), np.uint8), np.empty(0, np.int64), out)
        return out
    unknown = max(classes.values()) + 1  # The last two slots are for unknown codes and for nodata.
    if pixels.dtype == np.uint8:
        codes, meanings = pixels, np.arange(256.0)
    else:
        known = np.array([*sorted(classes), np.inf])
        codes = np.searchsorted(known[:-1], pixels).astype(np.uint8)
        codes[known[codes] != pixels] = len(known) - 1
        codes[np.isnan(pixels) | (pixels == nodata)] = len(known)
        meanings = np.append(known, np.nan)
    slots = np.array([-1 if np.isnan(code) or code == nodata else classes.get(code, unknown) for code in meanings])
    out = np.zeros((len(corners), unknown + 2))
    add_block(*placed, np.empty((0, 0)), np.require(codes, requirements=["C", "W"]), slots % (unknown + 2), out)
    if out[:, unknown].any():
        strangers = [f"{code:g}" for code in np.unique(pixels[slots[codes] == unknown])[:13]]
        raise InputError(f"it has the classes {listed(strangers)}, which are not in its legend. Add them.")
    return out


def _refuse_beyond(values: Floats, low: float, high: float) -> None:
    wrong = (values < low) | (values > high)
    if low <= max(_MARKS):
        wrong |= np.isin(values, _MARKS)
    if wrong.any():
        raise InputError(
            f"a pixel comes to {values[wrong][0]:g}, which cannot be. If that marks no data, give it as the"
            " raster's nodata (`raster_nodata`); otherwise check its unit (`raster_unit`)."
        )


def regrid(
    grid: Grid, bounds: Bounds, resolution: float | str, *, how: Literal["mean", "sum", "bilinear"] = "mean"
) -> xr.DataArray:
    """A grid in any CRS on cells of `resolution` degrees that cover `bounds`: west, south, east and north.

    A mean is weighted by area, and is NaN where under half of a cell has data. A sum conserves the total.
    """
    if how not in ("mean", "sum", "bilinear"):
        raise InputError(f"`how` is {how!r}. Choose mean, sum or bilinear.")
    lattice = _lattice_for(grid, bounds, resolution, 1)
    values = np.empty(lattice.shape)
    for tile in lattice.tiles(_TILE):
        found = sums_on(tile, grid) if how == "sum" else means_on(tile, grid, interpolate=how == "bilinear")
        values[lattice.window(tile)] = found
    return lattice.labelled(values, str(grid.values.name or how), **grid.values.attrs)


def class_shares(
    grid: Grid, classes: Sequence[int] | Mapping[int, str | None], bounds: Bounds, resolution: float | str
) -> xr.DataArray:
    """Each class's share of each cell, along the dimension `class`, in one pass over the raster.

    `classes` lists the codes, or names them: codes of one name are merged, and None is nodata.
    """
    meaning: Mapping[int, object] = classes if isinstance(classes, Mapping) else {code: code for code in classes}
    names = list(dict.fromkeys(name for name in meaning.values() if name is not None))
    if not names:
        raise InputError("There are no classes. List the raster's codes.")
    slots = {code: -1 if name is None else names.index(name) for code, name in meaning.items()}
    lattice = _lattice_for(grid, bounds, resolution, len(names))
    values = np.empty((len(names), *lattice.shape))
    for tile in lattice.tiles(_TILE):
        try:
            values[:, *lattice.window(tile)] = shares_on(tile, grid, slots)
        except InputError as error:
            raise InputError(f"The grid: {error}") from None
    return xr.concat([lattice.labelled(share, "share") for share in values], xr.DataArray(names, dims="class"))


def _lattice_for(grid: Grid, bounds: Bounds, resolution: float | str, layers: int) -> Lattice:
    lattice = Lattice.covering(bounds, resolution)
    if grid.values.ndim != 2:
        raise InputError("The grid has several bands or times. Choose one, or average over them.")
    if lattice.size * layers > _MOST_VALUES:
        raise InputError(
            f"The result would have {lattice.size * layers:,} values; the limit is {_MOST_VALUES:,}. Ask for it in"
            " parts."
        )
    return lattice
