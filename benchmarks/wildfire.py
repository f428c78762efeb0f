"""Class shares, forests and downscaling beside their peers, and the skill on the lower 48 states."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from exactextract import exact_extract
from rasterio.transform import from_origin
from rasterio.warp import Resampling, reproject
from rasterio.windows import Window
from release import RELEASE, unpacked
from sklearn.ensemble import ExtraTreesRegressor
from timing import Report, best_of, run_command, run_program

from perilmap.geo import class_shares, read_grid
from perilmap.geo.grids.lattice import Lattice
from perilmap.models.wildfire.growing import binned
from perilmap.models.wildfire.learners import Cells, Learnt, learn
from perilmap.pipeline import run_recipe, run_stage

ROOT = Path(__file__).parent.parent
ALBERS, CODES, THREADS = "EPSG:5070", list(range(1, 20)), os.cpu_count() or 1
LEGEND = ",".join(f"{code}=class_{code}" for code in CODES)


def land_cover(path: Path, side: int) -> tuple[float, float, float, float]:
    """Synthetic patches of 19 classes at 30 m, with speckle. Gives a box of degrees inside it."""
    rng, half = np.random.default_rng(1), side * 15
    shape = {"height": side, "width": side, "count": 1, "dtype": "uint8", "tiled": True, "compress": "deflate"}
    place = {"crs": ALBERS, "transform": from_origin(-half, 1_900_000 + half, 30, 30), "nodata": 0}
    with rasterio.open(path, "w", "GTiff", **shape, **place, zlevel=1, blockxsize=512, blockysize=512) as file:
        for top in range(0, side, 512):
            strip = rng.integers(1, 20, (16, -(-side // 32)), np.uint8).repeat(32, 0).repeat(32, 1)
            strip.ravel()[rng.integers(0, strip.size, strip.size // 20)] = rng.integers(1, 20, strip.size // 20)
            rows = min(512, side - top)
            file.write(strip[:rows, :side], 1, window=Window(0, top, side, rows))
    across, up = np.floor(half / 9400) / 10, np.floor(half / 11_900) / 10
    return -96 - across, round(40.1 - up, 1), -96 + across, round(40.1 + up, 1)


def by_warps(path: Path, lattice: Lattice) -> np.ndarray:
    """The raster is read once, and each class's mask is warped on every core."""
    shares = np.zeros((len(CODES), *lattice.shape), np.float32)
    with rasterio.open(path) as file:
        codes, source = file.read(1), {"src_transform": file.transform, "src_crs": file.crs}
    target = {"dst_transform": lattice.transform, "dst_crs": "EPSG:4326", "resampling": Resampling.average}
    for code, share in zip(CODES, shares, strict=True):
        reproject((codes == code).view(np.uint8), share, **source, **target, num_threads=THREADS, warp_mem_limit=512)
    return shares


def by_exactextract(path: Path, lattice: Lattice) -> np.ndarray:
    lon, lat = (axis.ravel() for axis in np.meshgrid(lattice.x, lattice.y))
    boxes = shapely.segmentize(shapely.box(lon - 0.05, lat - 0.05, lon + 0.05, lat + 0.05), 0.025)
    table = exact_extract(
        str(path), gpd.GeoDataFrame(geometry=boxes, crs=4326).to_crs(ALBERS), ["unique", "frac"], output="pandas"
    )
    shares = np.zeros((len(CODES), lattice.size))
    for cell, (codes, parts) in enumerate(table.to_numpy()):
        shares[np.asarray(codes, int) - 1, cell] = parts
    return shares.reshape(-1, *lattice.shape)


def shares(report: Report, folder: Path) -> None:
    bounds = land_cover(path := folder / "cover.tif", 10_000)
    lattice = Lattice.covering(bounds, 0.1)
    ours, found = best_of(3, lambda: class_shares(read_grid(path), CODES, bounds, 0.1).to_numpy())
    warps, warped = best_of(1, lambda: by_warps(path, lattice))
    extracts, exact = best_of(2, lambda: by_exactextract(path, lattice))
    report.row(f"Shares of 19 classes, 100,000,000 pixels to {lattice.size:,} cells", f"{ours:.2f} s")
    report.row("One GDAL average warp per class", f"{warps:.1f} s: {warps / ours:.0f} x", "10 x", met=warps > 10 * ours)
    report.row("exactextract", f"{extracts:.1f} s: {extracts / ours:.1f} x", "1 x", met=extracts > ours)
    gap = np.abs(found - exact).max()
    figure = f"{gap:.1g}; GDAL's is {np.abs(warped - exact).max():.1g}"
    report.row("Largest difference from exactextract", figure, "0.005", met=gap <= 0.005)
    land_cover(path, 31_623)
    options = "--bounds", "-102.2,35.6,-89.8,44.5", "--land-cover", path, "--class-map", LEGEND
    seconds, peak, _ = run_command(folder / "large", "wildfire", "features", *options)
    report.row("1,000,000,000 pixels to features", f"{seconds:.1f} s, {peak:.2f} GB", "2 GB", met=peak <= 2)


def forest(report: Report, folder: Path) -> None:
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(580_000, 30)).astype(np.float32)
    counts = rng.poisson(np.exp(rows[:80_000, 0] + np.sin(3 * rows[:80_000, 1]) - 2.5)).astype(float)
    train, known = np.ones(80_000, bool), rows[:80_000]
    settings, theirs = (
        {"split": "random", "tried": 0.33, "leaf": 5},
        ExtraTreesRegressor(100, min_samples_leaf=5, max_features=0.33, n_jobs=THREADS, random_state=0),
    )

    def grown(trees: int) -> Learnt:
        return learn("random_forest", settings, Cells(known, binned(known), counts, 1, 0, threaded=True), train, trees)

    grown(1)
    (ours, stored), (peer, _) = best_of(1, lambda: grown(100)), best_of(1, lambda: theirs.fit(known, counts))
    report.row("scikit-learn: growing 100 trees on 80,000 cells", f"{peer:.1f} s")
    report.row("Our own", f"{ours:.1f} s: {peer / ours:.1f} x", "2 x", met=peer >= 2 * ours)
    (ours, found), (peer, expected) = (
        best_of(3, lambda one=one: one.predict(rows[80_000:])) for one in (stored, theirs)
    )
    truth = np.exp(rows[80_000:, 0] + np.sin(3 * rows[80_000:, 1]) - 2.5)
    ratio = np.std(found - truth) / np.std(expected - truth)
    report.row("Our error over theirs", f"{ratio:.2f}", "1.05", met=ratio <= 1.05)
    report.row("scikit-learn: 100 trees on 500,000 cells", f"{peer:.2f} s")
    report.row("Our own", f"{ours:.2f} s: {peer / ours:.1f} x", "2 x", met=peer >= 2 * ours)


def united_states(report: Report, folder: Path) -> None:
    """The example as it stands, and then its model on 10,000,000 fine cells."""
    example, data = ROOT / "examples/us-wildfire.yml", os.environ.get("PERILMAP_DATA", ROOT.parent / "shared/data")
    fit = run_recipe(example, folder, variables={"data": Path(data).absolute()})["fit"]
    steps = json.loads((folder / "run.json").read_text("utf-8"))["steps"]
    report.row(
        "The lower 48: the example's steps",
        ", ".join(f"`{name}` {step['seconds']:.0f} s" for name, step in steps.items()),
    )
    for kind, label, least in (("random", "Random folds", 0.56), ("spatial", "Blocks of 2 degrees", 0.45)):
        found = fit["skill"][kind]["correlation"]
        report.row(f"{label}: correlation, with no say in the choice", f"{found:.3f}", f"{least}", met=found >= least)
    ratio = fit["skill"]["random"]["rmse"] / fit["cv"]["random"]["baseline"]["rmse"]
    report.row("Random folds: RMSE over the baseline's", f"{ratio:.3f}", "0.83", met=ratio <= 0.83)

    given = steps["features"]["options"]
    names = ("region", "exclude", "land_cover", "legend", "elevation", "population")
    options = {name: given[name] for name in names} | {"raster_unit": "elevation=m", "whole_cells": "0.1"}
    run_stage("wildfire features", None, folder / "fine", resolution="1/120", **options)
    files = "--model", folder / "fit/model.json", "--coarse", folder / "features/features.nc"
    seconds, peak, summary = run_command(folder / "map", "wildfire", "downscale", folder / "fine/features.nc", *files)
    assert summary["cells"] >= 10_000_000
    assert summary["conservation_error"] < 1e-6
    report.row(f"Downscaling to {summary['cells']:,} cells", f"{seconds:.0f} s, {peak:.2f} GB", "2 GB", met=peak <= 2)


def beside_the_release(report: Report, folder: Path) -> None:
    """The whole of `wildfire fit`. Each side fits the features of its own example, and ours has more predictors."""
    data, found = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared/data")).absolute(), []
    for name, source, environment in (("then", folder / "perilmap", unpacked(RELEASE, folder)), ("now", ROOT, None)):
        recipe = (source / "examples/us-wildfire.yml").read_text("utf-8").partition("\n  fit:")[0]
        (path := folder / f"{name}.yml").write_text(recipe, "utf-8")
        line = "-m", "perilmap.pipeline", "run", path, "--set", f"data={data}", "--out", folder / name
        run_program(sys.executable, *line, environment=environment)
        fit = "wildfire", "fit", folder / name / "features/features.nc", "--seed", 1
        run_command(
            folder / "warm", *fit, "--models", "tree", "--folds", 2, "--without", "*_*", environment=environment
        )
        found.append(run_command(folder / f"{name}-fit", *fit, environment=environment))
        shutil.rmtree(folder / "warm")
    (before, _, then), (after, peak, now) = found
    figure = f"{after:.0f} s, {peak:.2f} GB: {before / after:.1f} x {RELEASE}'s {before:.0f} s"
    report.row("`wildfire fit` on the lower 48, whole command", figure, "3 x", met=before >= 3 * after)
    for kind in ("random", "spatial"):
        old, new = then["cv"][kind][then["model"]]["correlation"], now["skill"][kind]["correlation"]
        report.row(f"... correlation on {kind} folds", f"{new:.3f} against {old:.3f}", "-0.003", met=new >= old - 0.003)


def main() -> int:
    report, parts = Report(), {"shares": shares, "forest": forest, "us": united_states, "fit": beside_the_release}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](report, Path(folder))
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
