"""Time and peak memory of every stage's whole command, at a usual size and at ten times it, on synthetic inputs.

    python benchmarks/scaling.py [SHARE] [GROUP ...]

SHARE, such as 0.05, shrinks every size for a trial. GROUP is fire, earthquake, loss_tables, parametric, flood or
wildfire.
"""

import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from covers import quakes
from loss_tables import windstorms
from pools import river_basins
from portfolios import degrees, towns
from scipy.ndimage import gaussian_filter
from timing import Report, run_command

MOST_TIMES_LONGER, MOST_GB = 13, 2
Cases = Iterator[tuple[int, str, str]]  # A size, what it counts, and the command. Its results go to the stage's name.


def write_book(name: str, count: int) -> tuple[float, float, float, float]:
    x, y, value = towns(count)
    lon, lat = degrees(x, y)
    pd.DataFrame({"id": np.arange(count), "lon": lon.round(6), "lat": lat.round(6), "value": value}).to_csv(
        name, index=False
    )
    return lon.min() - 0.01, lat.min() - 0.01, lon.max() + 0.01, lat.max() + 0.01


def write_raster(name: str, values: np.ndarray, bounds: tuple[float, float, float, float]) -> None:
    height, width = values.shape
    place = rasterio.transform.from_bounds(*bounds, width, height)
    with rasterio.open(name, "w", "GTiff", width, height, 1, "EPSG:4326", place, values.dtype, tiled=True) as file:
        file.write(values, 1)


def hills(side: int, seed: int) -> np.ndarray:
    smooth = gaussian_filter(np.random.default_rng(seed).standard_normal((side, side), np.float32), 8)
    return smooth / smooth.std()


def catalogue(count: int) -> pd.DataFrame:
    events = quakes(count, equal_rates=True).drop(columns=["rate", "loss"])
    return events.assign(year=np.linspace(1925, 2024.99, count)).round(3)


def fire(scale: float) -> Cases:
    write_book("book.csv", risks := round(100_000 * scale))
    yield risks, "risks", "fire concentration book.csv"


def earthquake(scale: float) -> Cases:
    rng, count = np.random.default_rng(0), round(500 * scale)
    country = shapely.box(20, 35, 28, 41)
    cells = shapely.voronoi_polygons(
        shapely.multipoints(rng.uniform((20, 35), (28, 41), (count, 2))), extend_to=country
    )
    shapes = shapely.segmentize(shapely.intersection(shapely.get_parts(cells), country), 0.4 / math.sqrt(count))
    homes = {"id": np.arange(count), "houses": rng.lognormal(7, 1, count).round(), "flats": rng.poisson(300, count)}
    gpd.GeoDataFrame(homes, geometry=shapes, crs=4326).to_file("units.gpkg")
    Path("costs.csv").write_text("occupancy,floor_area,cost,dwellings\nhouses,150,1800,1\nflats,1200,2100,14\n")
    catalogue(count).to_csv("catalogue.csv", index=False)
    yield count, "events", "earthquake fit catalogue.csv"
    yield count, "polygons", "earthquake exposure units.gpkg --costs costs.csv"
    shaken = "exposure/layers.gpkg --penetration 0.5 --deductible 0.05 --limit 1"
    yield count, "polygons", f"earthquake scenario {shaken} --lon 24 --lat 38 --magnitude 7.5"
    yield count, "polygons, 2,000 years", f"earthquake simulate {shaken} --model fit --years 2000"


def loss_tables(scale: float) -> Cases:
    windstorms().to_csv("storms.csv", index=False)
    yield (years := round(100_000 * scale)), "years of 21,010 events", f"elt simulate storms.csv --years {years}"
    windstorms(rows := round(20_000 * scale)).to_csv("rows.csv", index=False)
    yield rows, "rows", "elt cluster rows.csv --repeats 20"
    pd.DataFrame({"loss": 1e6 * (1 + np.random.default_rng(0).pareto(3, years))}).to_csv("claims.csv", index=False)
    yield years, "losses", "tail estimate claims.csv"
    yield 2, "figures", "capital combine --windstorm-from simulate --fire 1e8"


def parametric(scale: float) -> Cases:
    quakes(count := round(100_000 * scale), equal_rates=True).to_csv("events.csv", index=False)
    yield count, "events", "parametric design events.csv --max-rate 0.01"
    catalogue(count // 10).to_csv("observed.csv", index=False)
    yield count // 10, "events", "parametric evaluate observed.csv --payment-table design"


def flood(scale: float) -> Cases:
    bounds, ground = write_book("book.csv", count := round(50_000 * scale)), hills(round(1000 * math.sqrt(scale)), 0)
    for period, stage_m in ((20, -1), (100, 0), (500, 1)):
        write_raster(f"{period}.tif", (stage_m - ground).clip(0), bounds)
    floods = "--rasters 20.tif,100.tif,500.tif --return-periods 20,100,500 --unit m"
    yield count, "buildings, 3 floods", f"flood losses book.csv {floods} --jrc-region europe"
    river_basins(locations := round(100 * scale), 200).to_csv("scenarios.csv", index=False)
    yield locations, "locations, 200 scenarios", "flood pool scenarios.csv"


def wildfire(scale: float) -> Cases:
    side, rng = (
        round(40 * math.sqrt(scale)),
        np.random.default_rng(0),
    )  # In cells of 0.1 degree, each of 24 x 24 pixels.
    bounds, height, dryness = (0, 40, side / 10, 40 + side / 10), hills(24 * side, 1), hills(24 * side, 2)
    write_raster("height.tif", 1000 + 200 * height, bounds)
    write_raster("cover.tif", np.digitize(dryness, [-1.5, 0.5]).astype(np.uint8), bounds)
    hazard = np.exp(2 * dryness - height, dtype=float).ravel()
    row, column = np.divmod(rng.choice(hazard.size, 5 * side**2, p=hazard / hazard.sum()), 24 * side)
    fires = {"lon": (column + 0.5) / 240, "lat": bounds[3] - (row + 0.5) / 240}
    fires |= {"year": rng.integers(1995, 2025, len(row)), "size_ha": rng.lognormal(4, 2, len(row)).round(1)}
    pd.DataFrame(fires).to_csv("fires.csv", index=False)
    land = (
        f"--bounds {','.join(map(str, bounds))} --elevation height.tif --raster-unit elevation=m --land-cover cover.tif"
    )
    land += " --class-map 0=water,1=forest,2=grass"
    yield side**2, "cells", f"wildfire features fires.csv --crs EPSG:4326 {land}"
    yield (
        side**2,
        "cells",
        f"wildfire fit features --folds 5 --block-degrees {side / 40} --models poisson,random_forest",
    )
    yield side**2, "cells", "wildfire predict features --model fit"
    run_command(Path("fine"), *f"wildfire features {land} --resolution 1/120".split())
    yield 144 * side**2, "fine cells", "wildfire downscale fine --model fit --coarse features"
    count = round(50_000 * scale)
    homes = {"lon": rng.uniform(*bounds[::2], count), "lat": rng.uniform(*bounds[1::2], count), "value": 3e5}
    pd.DataFrame(homes).round(6).to_csv("homes.csv", index=False)
    yield count, "policies", "wildfire price homes.csv --crs EPSG:4326 --probability downscale"


def measured(cases: Cases) -> dict[str, tuple[int, str, float, float]]:
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for size, unit, line in cases:
            words = line.split()
            found[" ".join(words[:2])] = size, unit, *run_command(Path(words[1]), *words)[:2]
    return found


def main() -> int:
    report, share, names = Report(), 1.0, sys.argv[1:]
    with suppress(ValueError, IndexError):
        share, names = float(names[0]), names[1:]
    for group in (fire, earthquake, loss_tables, parametric, flood, wildfire):
        if group.__name__ in names or not names:
            usual, large = measured(group(share)), measured(group(10 * share))
            for stage, (size, unit, seconds, gb) in usual.items():
                more, _, longer, peak = large[stage]
                report.row(
                    f"`{stage}`, {size:,} and {more:,} {unit}",
                    f"{seconds:.1f} s, {gb:.2f} GB; {longer:.1f} s, {peak:.2f} GB",
                    f"{MOST_TIMES_LONGER} times, {MOST_GB} GB",
                    met=longer <= MOST_TIMES_LONGER * seconds and peak <= MOST_GB,
                )
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
