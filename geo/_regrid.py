"""Regridding for programs that work with xarray."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from ._cover.regridding import means_on, shares_on, sums_on
from ._errors import InputError
from ._io.grid import Grid
from ._lattice import Lattice

Bounds = tuple[float, float, float, float]
_TILE, _MOST_VALUES = 512, 500_000_000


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
