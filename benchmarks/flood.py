"""The pool beside the plain linear program, and losses beside rasterio and exactextract."""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from exactextract import exact_extract
from pools import plain_program, river_basins
from timing import Report, best_of, run_command

from perilmap.geo import read_grid
from perilmap.models import flood

ALPHA, BETA, PATIENCE_S = 20, 0.05, 40
SIDE, CELL_M, CRS, CORNER = 20_000, 2, 32631, np.array([480_000, 5_700_000])
PERIODS = (10, 50, 100, 500)


def pool(report: Report, folder: Path) -> None:
    scenarios = flood.Scenarios(river_basins(1000, 200))
    ours, found = best_of(2, lambda: flood.optimise(scenarios, alpha=ALPHA, beta=BETA, gap=1e-4))
    covered, best = (found.programme.locations.coverage > 0).sum(), found.programme
    report.row(
        "Pool of 1,000 x 200",
        f"{ours:.1f} s, gap {found.gap:.0e}; {covered} covered, {best.insolvency_probability:.1%} insolvency",
    )
    for method, name in (("highs", "its default"), ("highs-ipm", "interior point")):
        theirs, value = best_of(
            1, lambda method=method: plain_program(scenarios, ALPHA, BETA, method=method, seconds=PATIENCE_S)
        )
        assert value is None or found.lower_bound * (1 - 1e-7) <= value <= best.objective * (1 + 1e-7)
        figure = (
            f"{theirs:.0f} s: {theirs / ours:.0f} x"
            if value
            else f"stopped unsolved at {theirs:.0f} s: over {theirs / ours:.0f} x"
        )
        report.row(f"The plain program in HiGHS, {name}", figure, "10 x", met=theirs >= 10 * ours and found.gap <= 1e-4)
    river_basins(5000, 500).to_parquet(folder / "pool.parquet")
    options = ["--alpha", ALPHA, "--beta", BETA, "--gap", 1e-4, "--trade-off", ALPHA]
    seconds, peak, summary = run_command(folder / "pool", "flood", "pool", folder / "pool.parquet", *options)
    report.row(
        "`flood pool`, 5,000 x 500, one alpha",
        f"{seconds:.0f} s, {peak:.2f} GB, gap {summary['gap']:.0e}",
        "4 GB",
        met=peak <= 4,
    )


def write_depths(path: Path, stage_m: float) -> Path:
    """Synthetic valleys in centimetre steps, tiled and compressed, with dry land as nodata."""
    shape = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "float32", "nodata": -9999, "crs": CRS}
    place = rasterio.Affine(CELL_M, 0, CORNER[0], 0, -CELL_M, CORNER[1] + SIDE * CELL_M)
    x = np.arange(SIDE, dtype=np.float32)
    with rasterio.open(path, "w", transform=place, tiled=True, compress="deflate", zlevel=1, **shape) as file:
        for top in range(0, SIDE, 256):
            y = x[top : top + 256, None]
            depth = (stage_m - 4 + 2 * np.sin(x / 310) + 2 * np.cos(y / 470)).round(2)
            file.write(np.where(depth > 0, depth, np.float32(-9999)), 1, window=((top, top + len(y)), (0, SIDE)))
    return path


def losses(report: Report, folder: Path) -> None:
    with ThreadPoolExecutor(2) as threads:
        paths = list(threads.map(write_depths, [folder / f"{period}.tif" for period in PERIODS], (2.5, 3, 3.5, 4)))
    rng, curves = np.random.default_rng(0), flood.DamageCurves.jrc("europe")
    xy = rng.uniform(30, SIDE * CELL_M - 30, (1_000_000, 2)) + CORNER
    points = gpd.GeoSeries.from_xy(*xy.T, crs=CRS)
    ours, found = best_of(1, lambda: flood.losses(points, 1, {path: read_grid(path) for path in paths}, curves))
    band = np.flatnonzero(xy[:, 1] < np.quantile(xy[:, 1], 0.1))
    band = band[np.lexsort((xy[band, 0], xy[band, 1] // 512))]  # In the order that suits rasterio's cache.
    start = time.perf_counter()
    for path in paths:
        with rasterio.open(path) as file:
            assert (np.concatenate(list(file.sample(xy[band]))) == found.depth[path].fillna(-9999)[band]).all()
    theirs = (time.perf_counter() - start) * 10
    report.row("rasterio's `sample`, 1,000,000 points x 4 rasters", f"{theirs:.0f} s, from a tenth of the area")
    report.row("`losses`", f"{ours:.1f} s: {theirs / ours:.0f} x", "10 x", met=theirs >= 10 * ours)
    pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "value": 3e5}).to_parquet(folder / "homes.parquet")
    options = [
        "--rasters",
        ",".join(map(str, paths)),
        "--return-periods",
        ",".join(map(str, PERIODS)),
        "--jrc-region",
        "europe",
    ]
    seconds, peak, _ = run_command(
        folder / "homes", "flood", "losses", folder / "homes.parquet", "--crs", f"EPSG:{CRS}", *options
    )
    report.row("`flood losses`, the same to all results", f"{seconds:.0f} s, {peak:.2f} GB", "2 GB", met=peak <= 2)

    centres = xy[np.lexsort((xy[:100_000, 0], xy[:100_000, 1] // 512))]
    corners = np.exp(1j * rng.uniform(0, np.pi, (100_000, 1))) * (
        rng.uniform(4, 15, (100_000, 1)) * [1, 1, -1, -1] + 5j * np.array([-1, 1, 1, -1])
    )
    shapes = gpd.GeoDataFrame(
        geometry=shapely.polygons(np.stack([corners.real, corners.imag], axis=2) + centres[:, None]), crs=CRS
    )
    ours, found = best_of(1, lambda: flood.losses(shapes, 1, {0: read_grid(paths[3])}, curves))
    theirs, means = best_of(1, lambda: exact_extract(str(paths[3]), shapes, ["mean"], output="pandas")["mean"])
    assert np.nanmax(np.abs(means - found.depth[0])) < 1e-4
    report.row(
        "100,000 footprints, one raster",
        f"{ours:.1f} s, and exactextract {theirs:.1f} s: {theirs / ours:.1f} x",
        "1 x",
        met=ours <= theirs,
    )


def main() -> int:
    report = Report()
    with tempfile.TemporaryDirectory() as name:
        for part in (pool, losses):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(report, Path(name))
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
