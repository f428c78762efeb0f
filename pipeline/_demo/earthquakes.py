"""The demo's synthetic catalogue, municipalities and costs."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from ...geo._overlays import voronoi_cells
from .region import CRS, SEED, TOWNS

_YEARS = (1925, 2024)
# Each fault's ends, in km from the largest town, and its events in the century.
_FAULTS = (((-130, -110), (10, 120), 170), ((-10, -45), (130, -15), 90), ((70, 80), (95, 95), 40))
_SCATTERED, _HALF_WIDTH_KM = 25, 150
_COSTS = """occupancy,floor_area_m2,cost_per_m2,dwellings,contents_ratio,note
houses,190,2300,1,0.4,SYNTHETIC
flats,1500,2700,18,0.3,SYNTHETIC
shops,800,2100,1,0.9,SYNTHETIC
"""


def write_earthquake_inputs(folder: Path) -> None:
    _catalogue().to_csv(folder / "synthetic_catalogue.csv", index=False, lineterminator="\n")
    _municipalities().to_file(folder / "synthetic_municipalities.geojson", COORDINATE_PRECISION=6)
    (folder / "synthetic_costs.csv").write_text(_COSTS, "utf-8")


def _catalogue() -> pd.DataFrame:
    """Three faults and some scatter, with a b of 1 from magnitude 4.5."""
    rng = np.random.default_rng([SEED, 3])
    groups = [rng.uniform(-_HALF_WIDTH_KM, _HALF_WIDTH_KM, (_SCATTERED, 2))]
    for start, end, count in _FAULTS:
        groups.append(start + rng.random((count, 1)) * np.subtract(end, start) + rng.normal(0, 7, (count, 2)))
    x, y = (rng.permutation(np.concatenate(groups)) * 1000 + [TOWNS[0].x, TOWNS[0].y]).T
    lon, lat = Transformer.from_crs(CRS, 4326, always_xy=True).transform(x, y)
    first, last = np.datetime64(f"{_YEARS[0]}-01-01"), np.datetime64(f"{_YEARS[1]}-12-31")
    columns = {
        "id": [f"SYNTHETIC-Q{number:03}" for number in range(1, len(x) + 1)],
        "date": first + np.sort(rng.integers((last - first).astype(int), size=len(x))),
        "lon": lon.round(3),
        "lat": lat.round(3),
        "depth_km": rng.gamma(3, 6, len(x)).round(1),
        "Mw": (4.45 - np.log10(rng.uniform(10**-2.9, 1, len(x)))).round(1),
    }
    return pd.DataFrame(columns)


def _municipalities() -> gpd.GeoDataFrame:
    """The towns, and country districts around them."""
    rng, middle = np.random.default_rng([SEED, 4]), np.array([TOWNS[0].x, TOWNS[0].y])
    offsets = rng.normal(0, 50_000, (160, 2))
    offsets = offsets[(np.hypot(*offsets.T) > 14_000) & (np.hypot(*offsets.T) < 105_000)]
    seats = np.concatenate([[(town.x, town.y) for town in TOWNS], middle + offsets])
    border = gpd.GeoSeries([shapely.Point(middle).buffer(110_000, quad_segs=6)], crs=CRS)
    homes = np.concatenate([[town.risks * 6 for town in TOWNS], rng.lognormal(6.3, 1, len(offsets))])
    in_flats = np.clip(homes / 50_000, 0, 0.4)
    columns = {
        "id": [f"SYNTHETIC-M{number:03}" for number in range(1, len(seats) + 1)],
        "name": [town.name for town in TOWNS] + [f"Synthetic District {number + 1}" for number in range(len(offsets))],
        "region": np.where(
            np.abs(seats[:, 0] - middle[0]) < 25_000, "Centre", np.where(seats[:, 0] < middle[0], "West", "East")
        ),
        "houses": (homes * (1 - in_flats)).astype(int),
        "flats": (homes * in_flats).astype(int),
    }
    return gpd.GeoDataFrame(columns, geometry=voronoi_cells(gpd.GeoSeries.from_xy(*seats.T, crs=CRS), border)).to_crs(
        4326
    )
