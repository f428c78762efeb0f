"""The demo's synthetic inputs, all in one region."""

from importlib import resources
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import Transformer
from scipy.ndimage import gaussian_filter

from perilmap.geo.base import Floats
from perilmap.geo.grids import write_geotiff
from perilmap.geo.rings import voronoi_cells

from .insured import write_insured_inputs
from .seismic import write_seismic_inputs


def write_inputs(folder: Path) -> None:
    write_portfolio(folder / "synthetic_portfolio.csv", TOWNS)
    write_portfolio(folder / "synthetic_valley.csv", VALLEY)
    write_buildings(folder / "synthetic_buildings.geojson")
    write_earthquake_inputs(folder)
    write_seismic_inputs(folder)
    write_flood_depths(folder)
    write_wildfire_inputs(folder)
    write_insured_inputs(folder)
    (folder / "recipe.yml").write_bytes(resources.files(__package__).joinpath("recipe.yml").read_bytes())


# The demo's region: invented towns, placed in southern British Columbia.
SEED = 2026
CRS = "EPSG:32610"  # UTM zone 10N.


class Town(NamedTuple):
    name: str
    x: float
    y: float
    risks: int
    spread_m: float


TOWNS = (
    Town("Synthetic City", 640_000, 5_520_000, 3600, 900),
    Town("Synthetic Mills", 647_500, 5_524_500, 1300, 550),
    Town("Synthetic Ford", 634_000, 5_526_000, 700, 450),
    Town("Synthetic Ridge", 645_000, 5_514_500, 400, 600),
)
# Real towns of the Fraser Valley, where GeoNames places them.
VALLEY = (
    Town("Abbotsford", 554_600, 5_434_170, 2400, 1300),
    Town("Chilliwack", 576_350, 5_446_480, 1700, 900),
    Town("Sardis", 576_590, 5_442_810, 500, 600),
    Town("Agassiz", 589_600, 5_454_090, 200, 400),
)


# The demo's synthetic policies and building footprints.
_OCCUPANCIES = np.array(["residential", "commercial", "industrial"])
_MEDIAN_VALUE, _VALUE_SPREAD = np.array([4.5e5, 1.6e6, 5e6]), np.array([0.35, 0.7, 0.7])


def write_portfolio(path: Path, towns: tuple[Town, ...]) -> None:
    """Homes all over each town, shops near its middle, and an industrial estate to its south-east."""
    rng, frames = np.random.default_rng([SEED, 1]), []
    for town in towns:
        kind = rng.choice(3, town.risks, p=[0.9, 0.08, 0.02])
        offsets = rng.normal(size=(town.risks, 2)) * np.array([1.0, 0.5, 0.12])[kind, None]
        offsets += (kind == 2)[:, None] * np.array([1.4, -1.1])
        x, y = (offsets * town.spread_m + [town.x, town.y]).T
        lon, lat = Transformer.from_crs(CRS, 4326, always_xy=True).transform(x, y)
        value = (_MEDIAN_VALUE[kind] * rng.lognormal(0, _VALUE_SPREAD[kind])).round(-3).astype(int)
        columns = {
            "town": town.name,
            "occupancy": _OCCUPANCIES[kind],
            "lon": lon.round(7),
            "lat": lat.round(7),
        }
        frames.append(pd.DataFrame(columns | {"sum_insured": value, "currency": "CAD"}))
    table = pd.concat(frames, ignore_index=True)
    table.insert(0, "policy_id", [f"SYNTHETIC-{number:05}" for number in range(1, len(table) + 1)])
    table.to_csv(path, index=False, lineterminator="\n")


def write_buildings(path: Path) -> None:
    """Rectangles on the street grid of the largest town's centre, larger towards the middle."""
    rng, town = np.random.default_rng([SEED, 2]), TOWNS[0]
    plot = np.arange(-15, 15)
    along = plot * 38.0 + plot // 3 * 16.0
    x, y = (axis.ravel() for axis in np.meshgrid(along, along))
    centrality = np.exp(-((np.hypot(x, y) / 450) ** 2))
    built = rng.random(len(x)) < 0.3 + 0.6 * centrality
    x, y, centrality = x[built] + town.x, y[built] + town.y, centrality[built]
    width, depth = rng.uniform(5, 9 + 8 * centrality, (2, len(x)))
    footprints = shapely.box(x - width, y - depth, x + width, y + depth)
    storeys = 1 + rng.poisson(4 * centrality)
    table = {
        "id": [f"SYNTHETIC-B{number:04}" for number in range(1, len(x) + 1)],
        "storeys": storeys,
        "sum_insured": (shapely.area(footprints) * storeys * 2200).round(-3).astype(int),
        "currency": "CAD",
    }
    gpd.GeoDataFrame(table, geometry=footprints, crs=CRS).to_crs(4326).to_file(path, COORDINATE_PRECISION=7)


# The demo's synthetic catalogue, municipalities and costs.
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


# The demo's synthetic river, which runs through its largest town.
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


# The demo's synthetic landscape, climate and fires. Fires favour warm, dry grass and the roads out of the towns.
_PIXEL_M, _HALF_CELLS, _FIRES = 500, 370, 9000
_WATER, _FOREST, _GRASS, _URBAN, _BARREN = 0, 1, 10, 13, 16  # IGBP's codes.


def write_wildfire_inputs(folder: Path) -> None:
    rng, offsets = np.random.default_rng([SEED, 5]), (np.arange(-_HALF_CELLS, _HALF_CELLS) + 0.5) * _PIXEL_M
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
    east, north = np.stack([x.ravel()[pixel], y.ravel()[pixel]]) + rng.uniform(-0.5, 0.5, (2, _FIRES)) * _PIXEL_M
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
