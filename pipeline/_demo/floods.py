"""The demo's synthetic river, which runs through its largest town."""

from pathlib import Path

import numpy as np
import rioxarray  # noqa: F401  It adds the `rio` accessor.
import xarray as xr

from ...geo._io.geotiff import write_geotiff
from .region import CRS, TOWNS

_CELL_M, _HALF_WIDTH_M = 25, 11_000
_STAGES_M = {20: 1.2, 100: 2.3, 500: 3.4}


def write_flood_depths(folder: Path) -> None:
    """A valley that rises 1 m in 250 from a winding river. Dry land is nodata."""
    offsets = np.arange(-_HALF_WIDTH_M, _HALF_WIDTH_M, _CELL_M) + _CELL_M / 2
    east, north = np.meshgrid(offsets, offsets)
    ground = np.abs(north - 0.55 * east - 500 * np.sin(east / 900) + 300) / 250 + 0.25 * np.sin(east / 210) * np.cos(
        north / 170
    )
    for period, stage in _STAGES_M.items():
        depth = np.where(ground < stage, stage - ground, np.nan).round(2).astype(np.float32)
        place = {"y": offsets + TOWNS[0].y, "x": offsets + TOWNS[0].x}
        array = xr.DataArray(depth, place, ("y", "x"), f"SYNTHETIC depth, 1 in {period}", {"units": "m"})
        write_geotiff(folder / f"synthetic_depth_{period}.tif", array.rio.write_crs(CRS))
