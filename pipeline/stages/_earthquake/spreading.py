"""The weights of `--spread`: a raster's cells, or points."""

import re
from pathlib import Path

import numpy as np

from ....geo._errors import InputError
from ....geo._io.columns import usual_columns
from ....geo._io.grid import CHUNK
from ....geo._io.grid_files import flat, is_grid, load_grid
from ....geo._notes import Notes
from ....geo._parallel import spans
from ....geo._places import Places
from ....geo._types import Floats
from ..._side_tables import about, side_table
from .options import LossOptions

MOST_WEIGHTS, _MOST_CELLS = 10_000_000, 10**10
_WEIGHT_NAMES = ("weight", "population", "pop", "households", "dwellings", "people")


def read_spread(path: Path, options: LossOptions, notes: Notes) -> tuple[Places, Floats]:
    if is_grid(path):
        with about("--spread", path):
            return _cells(path, options.spread_layer, notes)
    with side_table(path, "--spread", options, notes, options.spread_layer) as side:
        places = side.places()
        if options.spread_weight == "none" and not usual_columns(side.table.columns, ["none"]):
            return places, np.ones(len(places))
        other = ", or give all the same with --spread-weight none"
        column = side.table.require("weight", _WEIGHT_NAMES, options.spread_weight, "--spread-weight", other)
        return places, side.values(column, "amount")


def _cells(path: Path, variable: str | None, notes: Notes) -> tuple[Places, Floats]:
    """The middle of each cell that holds anything."""
    grid = flat(load_grid(path, notes, variable=variable), "Save one alone.")
    values, found, count, nodata = grid.values, [], 0, 0
    if values.size > _MOST_CELLS:
        raise InputError(f"it has {values.size:,} cells; the limit is {_MOST_CELLS:,}. Clip it to the units.")
    if re.search(r"densit|km-2|/ ?km|per km", f"{path.stem} {values.name} {values.attrs.get('units')}", re.IGNORECASE):
        notes.warn(f"{path.name} seems to hold densities. They are used as counts per cell, whatever a cell's area.")
    x, y = (grid.x_edges[1:] + grid.x_edges[:-1]) / 2, (grid.y_edges[1:] + grid.y_edges[:-1])[::-1] / 2
    for top, bottom in spans(len(y), CHUNK):
        for left, right in spans(len(x), CHUNK):
            block = values[top:bottom, left:right].to_numpy()
            if (block < 0).any():
                raise InputError(f"it has negative values, such as {np.nanmin(block):g}. Mark them as nodata.")
            row, column = np.nonzero(block > 0)
            found.append((x[left + column], y[top + row], block[row, column].astype(float)))
            count, nodata = count + len(row), nodata + int(np.isnan(block).sum())
            if count > MOST_WEIGHTS:
                raise InputError(f"it has over {MOST_WEIGHTS:,} cells above zero. Clip it to the units, or coarsen it.")
    if not count:
        raise InputError("it has no cell above zero. Check the file.")
    notes.remark(f"{path.name}: {count:,} cells hold weight, and {nodata:,} are nodata.")
    east, north, weight = map(np.concatenate, zip(*found, strict=True))
    return Places(east, north, grid.crs), weight
