"""Whole commands, beside the same commands of an earlier release and beside the script that an analyst would write.

    python benchmarks/commands.py [--against COMMIT] [--keep DIR] [--repeats N] [CASE ...]

The cases are usual, script, small, footprints, long, parts and first_run. The rivals take turns, and each one's best
time counts. Memory is that of the largest process; the one that draws holds about 0.2 GB more. Inputs are synthetic.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import scaling
import shapely
from loss_tables import windstorms
from portfolios import CRS, degrees, towns
from release import RELEASE, unpacked
from timing import Report, best_of, run_command, run_program

MILLION = 1_000_000
GROUPS = (scaling.fire, scaling.earthquake, scaling.loss_tables, scaling.parametric, scaling.flood, scaling.wildfire)
SCRIPT = """
import geopandas, numpy, pandas
from scipy.spatial import cKDTree
book = pandas.read_csv("book.csv")
book = geopandas.GeoDataFrame(book, geometry=geopandas.points_from_xy(book.lon, book.lat), crs=4326).to_crs(32631)
points = numpy.column_stack([book.geometry.x, book.geometry.y])
order = cKDTree(points).indices  # Chunks of neighbours are searched faster.
book, points = book.iloc[order], points[order]
tree, value, sums = cKDTree(points), book["value"].to_numpy(), []
for start in range(0, len(points), 50_000):
    chunk = cKDTree(points[start : start + 50_000])
    pairs = chunk.sparse_distance_matrix(tree, 200, output_type="ndarray")
    sums.append(numpy.bincount(pairs["i"], value[pairs["j"]], chunk.n))
book.assign(total=numpy.concatenate(sums)).to_file("script.gpkg", use_arrow=True)
"""


@dataclass
class Bench:
    report: Report
    release: dict[str, str]
    repeats: int

    def ours(self, line: str, environment: dict[str, str] | None = None) -> tuple[float, float]:
        """Seconds and GB. The results stay, in a folder named as the stage is, for the commands that read them.

        The release has its own, under `then`, since it cannot open later formats.
        """
        words, home = line.split(), Path("then" if environment else "")
        words[2:] = [str(home / word) if (home / Path(word).parts[0]).is_dir() else word for word in words[2:]]
        shutil.rmtree(home / words[1], ignore_errors=True)
        return run_command(home / words[1], *words, environment=environment)[:2]

    def against_release(self, case: str, line: str, times: float, repeats: int = 0) -> tuple[float, float]:
        runs = [self.ours(line, environment) for environment in (self.release, None) * (repeats or self.repeats)]
        (then, was), (now, peak) = (map(min, zip(*runs[turn::2], strict=True)) for turn in (0, 1))
        figure = f"{then:.1f} s, {was:.2f} GB | {now:.1f} s, {peak:.2f} GB | {then / now:.2f}"
        self.report.row(case, figure, f"{times:g}", met=then >= times * now)
        return then, now

    def compile(self, line: str) -> None:
        self.ours(line, self.release), self.ours(line)


def usual(bench: Bench) -> None:
    sums = np.zeros(2)
    for group in GROUPS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for size, unit, line in group(1):
                sums += bench.against_release(f"`{' '.join(line.split()[:2])}`, {size:,} {unit}", line, 1.5)
    figure = f"{sums[0]:.1f} s | {sums[1]:.1f} s | {sums[0] / sums[1]:.2f}"
    bench.report.row("In sum", figure, "2.5", met=sums[0] >= 2.5 * sums[1])


def script(bench: Bench) -> None:
    scaling.write_book("book.csv", MILLION)
    runs = []
    for _ in range(bench.repeats):
        Path("script.gpkg").unlink(missing_ok=True)
        runs.append([run_program(sys.executable, "-c", SCRIPT), bench.ours("fire concentration book.csv")])
    (theirs, their_gb), (ours, gb) = np.min(runs, axis=0)
    totals = gpd.read_file("script.gpkg", columns=["total"], ignore_geometry=True)["total"]
    found = gpd.read_file("concentration/layers.gpkg", layer="risks", columns=["gross_sum"], ignore_geometry=True)
    assert abs(found["gross_sum"].sum() / totals.sum() - 1) < 2e-3  # UTM's scale is not quite the ground's.
    figure = f"{theirs:.1f} s, {their_gb:.2f} GB | {ours:.1f} s, {gb:.2f} GB | {theirs / ours:.2f}"
    bench.report.row("`fire concentration`, 1,000,000 risks, and the script", figure, "3.5", met=theirs >= 3.5 * ours)
    then, was = bench.ours("fire concentration book.csv", bench.release)
    bench.report.row("... and the release", f"{then:.1f} s, {was:.2f} GB | | {then / ours:.2f}")
    for where in ("parquet", "none"):
        seconds, gb = min(
            bench.ours(f"fire concentration book.csv --large-layers {where}") for _ in range(bench.repeats)
        )
        bench.report.row(
            f"... with `--large-layers {where}`", f" | {seconds:.1f} s, {gb:.2f} GB | {theirs / seconds:.2f}"
        )


def small(bench: Bench) -> None:
    scaling.write_book("book.csv", 34)
    imports = partial(run_program, sys.executable, "-c", "import geopandas, numba, matplotlib.pyplot")
    theirs, ours = np.min([[imports()[0], bench.ours("fire concentration book.csv")[0]] for _ in range(5)], axis=0)
    figure = f"{theirs:.2f} s | {ours:.2f} s | {ours / theirs:.2f} times as long"
    bench.report.row("The same, 34 risks, and three imports", figure, "2", met=ours <= 2 * theirs)
    ask = partial(subprocess.run, [sys.executable, "-m", "perilmap.pipeline", "--help"], capture_output=True)
    bench.report.row("`--help`", f" | {(seconds := best_of(5, ask)[0]):.2f} s | ", "0.5 s", met=seconds < 0.5)


def footprints(bench: Bench) -> None:
    for count in (100, MILLION):
        x, y, value = towns(count)
        houses = gpd.GeoDataFrame(
            {"id": np.arange(count), "value": value}, geometry=shapely.box(x, y, x + 12, y + 9), crs=CRS
        )
        houses.to_file(f"{count}.gpkg", use_arrow=True)
    del houses
    bench.compile("fire concentration 100.gpkg")
    bench.against_release("The same, 1,000,000 footprints", f"fire concentration {MILLION}.gpkg", 4, 1)


def long(bench: Bench) -> None:
    windstorms().to_csv("storms.csv", index=False)
    bench.compile("elt simulate storms.csv --years 100")
    bench.against_release("`elt simulate`, 10,000,000 years", "elt simulate storms.csv --years 10000000", 3, 1)
    bench.against_release("`flood losses`, 1,000,000 buildings", next(scaling.flood(20))[2], 3)


def write_parts(folder: Path, count: int) -> None:
    """Every part has risks all over the map, which is the hard case."""
    folder.mkdir()
    x, y, value = towns(count)
    for start in range(0, count, MILLION):
        rows = slice(start, start + MILLION)
        lon, lat = degrees(x[rows], y[rows])
        part = {"id": np.arange(start, start + len(lon)), "lon": lon, "lat": lat, "value": value[rows]}
        pd.DataFrame(part).to_parquet(folder / f"part-{start // MILLION:03}.parquet", use_dictionary=False)


@contextmanager
def one_thread_workers(count: int) -> Iterator[str]:
    """A scheduler and its workers on loopback. Gives its address."""
    dask, address = [sys.executable, "-m", "dask"], "tcp://127.0.0.1:8796"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", "8796", *private]]
    commands += [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *private]] * count
    with ExitStack() as stack:
        for command in commands:
            stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
        time.sleep(4)
        yield address


def parts(bench: Bench) -> None:
    line, runs = "fire concentration {} --large-layers parquet", {}
    for count in (2000, 5 * MILLION, 50 * MILLION):  # The first compiles.
        write_parts(Path(str(count)), count)
        runs[count] = bench.ours(line.format(count))
    (_, _), (few, few_gb), (many, gb) = runs.values()
    bench.report.row("The same, 5,000,000 risks in parts", f"{few:.1f} s, {few_gb:.2f} GB")
    figure, met = f"{many:.1f} s, {many / few:.1f} times as long, {gb:.2f} GB", many <= 12 * few and gb <= 3
    bench.report.row("... 50,000,000", figure, "12 times, 3 GB", met=met)
    seconds = []
    for workers in (1, 2):
        with one_thread_workers(workers) as address:
            bench.ours(f"{line.format(2000)} --scheduler {address}")
            seconds.append(bench.ours(f"{line.format(50 * MILLION)} --scheduler {address}")[0])
    figure = f"{seconds[0]:.1f} s and {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f} times as fast"
    bench.report.row("... on one and on two workers", figure, "1.6", met=seconds[0] >= 1.6 * seconds[1])


def first_run(bench: Bench) -> None:
    """With no compiled kernel and no list of towns. Each runs its own demo, and the release's has fewer steps."""
    seconds = []
    for number, environment in enumerate((bench.release, dict(os.environ))):
        cold = {name: str(Path(f"cache-{number}").absolute()) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
        command = sys.executable, "-m", "perilmap.pipeline", "demo", "--out", f"demo-{number}"
        seconds.append(run_program(*command, environment=environment | cold)[0])
    steps = [len(list(Path(f"demo-{number}").glob("*/summary.json"))) for number in (0, 1)]
    figure = (
        f"{seconds[0]:.0f} s, {steps[0]} steps | {seconds[1]:.0f} s, {steps[1]} steps | {seconds[0] / seconds[1]:.2f}"
    )
    bench.report.row("The demo's first run", figure, "2", met=seconds[0] >= 2 * seconds[1])


def main() -> int:
    cases = {case.__name__: case for case in (usual, script, small, footprints, long, parts, first_run)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--against", default=RELEASE)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    asked = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its byte code.
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(
            Report(), unpacked(asked.against, (asked.keep or Path(scratch)).resolve() / "release"), asked.repeats
        )
        for name in asked.cases or cases:
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                cases[name](bench)
    return bool(bench.report.missed)


if __name__ == "__main__":
    sys.exit(main())
