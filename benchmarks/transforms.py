"""`raster zonal` and `portfolio accumulate`, as whole commands, beside the scripts that an analyst would write.

The zones are Canada's 5,162 census subdivisions. The raster and the risks are synthetic.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import from_bounds
from timing import Report, best_of, run_command

ZONES = Path(os.environ.get("PERILMAP_DATA", Path(__file__).parents[2] / "shared/data")) / "canada/csd_2016.gpkg"
REPEATS = int(os.environ.get("REPEATS", 3))
EXACTEXTRACT = """
import sys, geopandas, rasterio
from exactextract import exact_extract
zones = geopandas.read_file(sys.argv[2]).to_crs(rasterio.open(sys.argv[1]).crs)
found = exact_extract(sys.argv[1], zones, ["mean", "sum", "min", "max", "count"], output="pandas")
zones.join(found).to_file(sys.argv[3] + ".gpkg")
found.to_csv(sys.argv[3])
"""
SJOIN = """
import sys, geopandas, pandas
book, zones = pandas.read_csv(sys.argv[1]), geopandas.read_file(sys.argv[2])
book = geopandas.GeoDataFrame(book, geometry=geopandas.points_from_xy(book.lon, book.lat), crs=4326)
sums = book.to_crs(zones.crs).sjoin(zones[["CSDUID", "geometry"]], predicate="within")
sums = sums.groupby("CSDUID")["sum_insured"].sum()
zones.join(sums, on="CSDUID").to_file(sys.argv[3] + ".gpkg")
sums.to_csv(sys.argv[3])
"""


def write_raster(path: Path, zones: gpd.GeoDataFrame, side: int) -> None:
    rng, placing = np.random.default_rng(1), from_bounds(*zones.total_bounds, side, side)
    profile = {"count": 1, "dtype": "float32", "crs": zones.crs, "tiled": True, "compress": "deflate", "zlevel": 1}
    with rasterio.open(path, "w", width=side, height=side, transform=placing, bigtiff="yes", **profile) as file:
        for top in range(0, side, 256):
            rows = rng.integers(0, 50, (1, min(256, side - top), side), np.uint8).astype("float32")
            file.write(rows, window=((top, top + rows.shape[1]), (0, side)))


def write_book(path: Path, zones: gpd.GeoDataFrame, count: int) -> None:
    """Around the subdivisions, by their households."""
    rng, weights = np.random.default_rng(2), zones["households"].fillna(0).to_numpy(float)
    middles = zones.representative_point().to_crs(4326).get_coordinates().to_numpy()
    lon, lat = (middles[rng.choice(len(zones), count, p=weights / weights.sum())] + rng.normal(0, 0.03, (count, 2))).T
    columns = {"id": np.arange(count), "lon": lon.round(6), "lat": lat.round(6)}
    pd.DataFrame(columns | {"sum_insured": rng.lognormal(12.5, 1, count).astype(int)}).to_csv(path, index=False)


def timed(folder: Path, repeats: int, *arguments: object) -> tuple[float, float, pd.DataFrame]:
    """Each run has a new folder, or it would be skipped as unchanged."""
    outs = [Path(tempfile.mkdtemp(dir=folder)) for _ in range(repeats)]
    seconds, peak, _ = min((run_command(out, *arguments) for out in outs), key=lambda run: run[0])
    return seconds, peak, pd.read_csv(outs[0] / "zones.csv")


def scripted(folder: Path, script: str, source: Path) -> tuple[float, pd.DataFrame]:
    command = [sys.executable, "-c", script, source, ZONES, out := folder / "script.csv"]
    return best_of(REPEATS, partial(subprocess.run, command, check=True))[0], pd.read_csv(out)


def compare(report: Report, case: str, peer: str, times: float, ours: tuple, theirs: float, large: tuple) -> None:
    figure = f"{ours[0]:.1f} s and {ours[1]:.2f} GB; {peer} {theirs:.1f} s"
    report.row(case, figure, f"{times:g} × its speed: {theirs / ours[0]:.2f} ×", met=theirs >= times * ours[0])  # noqa: RUF001
    figure = f"{large[0]:.1f} s, {large[0] / ours[0]:.1f} times as long, and {large[1]:.2f} GB"
    report.row("... ten times the size", figure, "12 times, 2 GB", met=large[0] <= 12 * ours[0] and large[1] <= 2)


def zonal(report: Report, folder: Path, zones: gpd.GeoDataFrame) -> None:
    raster = folder / "raster.tif"
    write_raster(raster, zones, 10_000)
    ours = timed(folder, REPEATS, *(command := ("raster", "zonal", raster, "--zones", ZONES)))
    seconds, right = scripted(folder, EXACTEXTRACT, raster)
    np.testing.assert_allclose(ours[2]["sum"].fillna(0), right["sum"], rtol=1e-4, atol=1e-3)
    write_raster(raster, zones, 31_623)
    compare(report, "`raster zonal`, 100,000,000 cells", "exactextract", 1, ours, seconds, timed(folder, 1, *command))


def accumulate(report: Report, folder: Path, zones: gpd.GeoDataFrame) -> None:
    write_book(book := folder / "book.csv", zones, 1_000_000)
    ours = timed(
        folder, REPEATS, *(command := ("portfolio", "accumulate", book, "--zones", ZONES, "--zones-id", "CSDUID"))
    )
    seconds, right = scripted(folder, SJOIN, book)
    gaps = right.set_index("CSDUID")["sum_insured"].sub(ours[2].set_index("zone")["value"], fill_value=0)
    assert gaps.min() >= 0  # The script counts a risk in every zone that it lies in.
    assert gaps.sum() < 1e-3 * right["sum_insured"].sum()
    write_book(book, zones, 10_000_000)
    compare(report, "`portfolio accumulate`, 1,000,000 risks", "sjoin", 2, ours, seconds, timed(folder, 1, *command))


if __name__ == "__main__":
    results = Report()
    with tempfile.TemporaryDirectory() as scratch:
        for case in (zonal, accumulate):
            if case.__name__ in (sys.argv[1:] or [case.__name__]):
                case(results, Path(scratch), gpd.read_file(ZONES))
    sys.exit(bool(results.missed))
