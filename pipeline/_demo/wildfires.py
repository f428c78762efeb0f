"""The demo's synthetic landscape, climate and fires. Fires favour warm, dry grass and the roads out of the towns."""

from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401  It adds the `rio` accessor.
import xarray as xr
from pyproj import Transformer
from scipy.ndimage import gaussian_filter

from ...geo._io.geotiff import write_geotiff
from ...geo._types import Floats
from .region import CRS, SEED, TOWNS

_CELL_M, _HALF_CELLS, _FIRES = 500, 370, 9000
_WATER, _FOREST, _GRASS, _URBAN, _BARREN = 0, 1, 10, 13, 16  # IGBP's codes.


def write_wildfire_inputs(folder: Path) -> None:
    rng, offsets = np.random.default_rng([SEED, 5]), (np.arange(-_HALF_CELLS, _HALF_CELLS) + 0.5) * _CELL_M
    place = {"y": offsets + TOWNS[0].y, "x": offsets + TOWNS[0].x}
    x, y = np.meshgrid(place["x"], place["y"])

    def hills(pixels: float) -> Floats:
        smooth = gaussian_filter(rng.normal(size=x.shape), pixels)
        return np.asarray(smooth / smooth.std())

    people = sum(2.4 * town.risks * _bell(x - town.x, y - town.y, town.spread_m) for town in TOWNS)
    towns = _bell(x - TOWNS[0].x, y - TOWNS[0].y, 9000)
    towns /= towns.max()
    elevation = (1100 + 380 * hills(28) + 150 * hills(5)) * (1 - towns) + (520 + 60 * hills(3)) * towns
    dryness = offsets / 150_000 - (elevation - 1000) / 600 + 0.8 * hills(4)
    cover = np.select(
        [people > 60, elevation < 380, elevation > 1850, dryness > 0.7], [_URBAN, _WATER, _BARREN, _GRASS], _FOREST
    )
    people = people + np.where(cover == _WATER, 0, 0.3 * np.exp(hills(10) - elevation / 700))
    for name, values, unit in (
        ("land_cover", cover, "class"),
        ("elevation", elevation.clip(380).round(), "m"),
        ("population", people.round(2), "count"),
    ):
        array = xr.DataArray(values.astype(np.float32), place, ("y", "x"), f"SYNTHETIC {name}", {"units": unit})
        write_geotiff(folder / f"synthetic_{name}.tif", array.rio.write_crs(CRS))
    _write_climate(folder / "synthetic_climate.nc")

    hazard = (cover == _GRASS) + 0.25 * (cover == _FOREST)
    hazard = (hazard * np.exp(offsets / 160_000 - elevation / 900) * (1 + 2 * towns)).ravel()
    pixel = rng.choice(hazard.size, _FIRES, p=hazard / hazard.sum())
    east, north = np.stack([x.ravel()[pixel], y.ravel()[pixel]]) + rng.uniform(-0.5, 0.5, (2, _FIRES)) * _CELL_M
    lon, lat = Transformer.from_crs(CRS, 4326, always_xy=True).transform(east, north)
    fires = {
        "id": [f"SYNTHETIC-F{number:04}" for number in range(1, _FIRES + 1)],
        "year": rng.integers(1995, 2025, _FIRES),
        "lon": lon.round(4),
        "lat": lat.round(4),
        "size_ha": rng.lognormal(3.6, 2.2, _FIRES).round(1),
        "cause": np.where(rng.random(_FIRES) < elevation.ravel()[pixel] / 1800, "lightning", "human"),
    }
    pd.DataFrame(fires).to_csv(folder / "synthetic_fires.csv", index=False, lineterminator="\n")


def _bell(east: Floats, north: Floats, spread_m: float) -> Floats:
    """It adds up to 1."""
    weights = np.exp(-(east**2 + north**2) / (2 * spread_m**2))
    return np.asarray(weights / weights.sum())


def _write_climate(path: Path) -> None:
    """Monthly normals as a reanalysis has them: half a degree apart, in kelvin, with longitudes from 0 to 360."""
    month, lat, lon = np.arange(1, 13), np.arange(47.5, 52.6, 0.5), np.arange(235.5, 242.6, 0.5)
    summer, north, east = np.ix_(-np.cos((month - 1) * np.pi / 6), lat - 50, lon - 239)
    axes = ("month", "lat", "lon")
    climate = xr.Dataset(
        {
            "temperature": (axes, 279 + summer * (11 + 0.6 * east) - 0.7 * north + 0.3 * east, {"units": "K"}),
            "precipitation": (axes, (2.4 - summer) * np.exp(0.08 * north - 0.25 * east), {"units": "mm/day"}),
        },
        {"month": month, "lat": lat, "lon": lon},
        {"title": "SYNTHETIC climate normals"},
    )
    climate.to_netcdf(path, format="NETCDF3_CLASSIC", engine="netcdf4")
