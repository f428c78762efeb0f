"""The raster that a stage takes as INPUT."""

import numpy as np

from perilmap.geo.base import Floats, Notes
from perilmap.geo.grids import Grid, flat
from perilmap.pipeline.inputs import about, open_grid

from .options import RasterOptions

_MARKS = (-9999, 9999, -99999, -999, -32768, -32767, 32767, 65535)


def read_raster(options: RasterOptions, notes: Notes) -> Grid:
    with about("INPUT", options.input):
        try:
            return flat(open_grid(options.input, notes, options.layer, crs=options.crs, nodata=options.raster_nodata))
        except ValueError as error:
            error.args = (str(error).replace("`variable`", "--layer"),)
            raise


def unit_of(grid: Grid) -> str | None:
    return str(grid.values.attrs.get("units") or "") or None


def doubt_marks(values: Floats, name: str, notes: Notes) -> None:
    """A usual mark for no data is suspect where it is the least or the most of all."""
    known = values[np.isfinite(values)]
    for end in (known.min(), known.max()) if len(known) else ():
        if end in _MARKS or abs(end) > 1e30:
            notes.warn(
                f"{name} has the value {end:g}, which is counted. If it marks no data, pass --raster-nodata {end:.9g}."
            )
