"""What tasks weigh and cost on a real scheduler with two workers, and so what far larger work would take.

Seconds are the processor's, so they depend little on what else the machine is doing. Each case first runs small, and
what that costs (starting, loading kernels, drawing) is not scaled up. `--small` is a dry run.
"""

import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import flood
import numpy as np
import pandas as pd
from loss_tables import windstorms
from portfolios import degrees, towns
from timing import Report, run_command
from wildfire import LEGEND, land_cover

from perilmap.pipeline.cli.commands import write_demo
from perilmap.pipeline.cluster import worker as _cluster_worker
from perilmap.pipeline.recipes.recipe import read_recipe
from perilmap.pipeline.running.reporter import Reporter
from perilmap.pipeline.running.runner import run_recipe, run_stage

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
import processes  # noqa: E402

SHRINK = 10 if "--small" in sys.argv else 1
RISKS, NORTH_AMERICA = 100_000_000, 24.7e12 / 30**2  # Pixels of 30 m in 24,700,000 square km.


class Cost(NamedTuple):
    client_s: float
    client_gb: float
    tasks: dict[str, dict[str, float]]
    summary: dict[str, object]


class Bench:
    def __init__(self, cluster: processes.Cluster, folder: Path) -> None:
        self.cluster, self.folder, self.report = cluster, folder, Report()

    def run(self, *arguments: object) -> Cost:
        def seconds() -> float:
            return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

        out, before = Path(tempfile.mkdtemp(dir=self.folder)), seconds()
        _, peak, summary = run_command(out, *arguments, "--scheduler", self.cluster.address)
        (step,) = json.loads((out / "run.json").read_text("utf-8"))["steps"].values()
        return Cost(seconds() - before, peak, step["cluster"], summary)

    def tell(self, case: str, small: Cost, large: Cost, target: str, times: float, *, tiled: bool = False) -> None:
        for kind, all_ in large.tasks.items():
            count = all_["tasks"]
            sent, received = (size(all_[name] / count) for name in ("sent_bytes", "received_bytes"))
            self.report.row(
                f"{case}: `{kind}`",
                f"{count:,} tasks of {all_['seconds'] / count:.2f} s, {sent} out and {received} back;"
                f" {size(all_['shared_bytes'])} shared",
            )
        worker_s = sum(one["seconds"] for one in large.tasks.values())
        moved = sum(one["sent_bytes"] + one["received_bytes"] for one in large.tasks.values())
        client_s, client_gb = (a + max(b - a, 0) * times for a, b in zip(small[:2], large[:2], strict=True))
        self.report.row("... the run's own machine", f"{large.client_s:.0f} s, {large.client_gb:.2f} GB")
        self.report.row(
            f"... scaled to {target}",
            f"workers {worker_s * times / 60:,.1f} core-minutes, {size(moved * times)} moved;"
            f" own machine {client_s / 60:,.1f} core-minutes"
            + ("" if tiled else f", {client_gb:,.1f} GB if memory grows in step"),
        )


def size(count: float) -> str:
    unit = min(int(np.log10(max(count, 1)) // 3), 4)
    return f"{count / 1000**unit:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[unit]}"


def fire(bench: Bench) -> None:
    def of(count: int) -> Cost:
        x, y, value = towns(count)
        lon, lat = degrees(x, y)
        pd.DataFrame({"lon": lon, "lat": lat, "value": value}).to_parquet(bench.folder / "book.parquet")
        return bench.run("fire", "concentration", bench.folder / "book.parquet")

    count = 2_000_000 // SHRINK
    bench.tell(f"Fire, {count:,} risks", of(5000), of(count), f"{RISKS:,} risks", RISKS / count)


def floods(bench: Bench) -> None:
    flood.SIDE, count = 6144 // SHRINK, 500_000 // SHRINK
    paths = [flood.write_depths(bench.folder / f"{stage_m}.tif", stage_m) for stage_m in (2.5, 3, 3.5, 4)]
    options = "--rasters", ",".join(map(str, paths)), "--return-periods", "10,50,100,500", "--jrc-region", "europe"

    def of(count: int) -> Cost:
        x, y = (np.random.default_rng(0).uniform(0, flood.SIDE * flood.CELL_M, (count, 2)) + flood.CORNER).T
        pd.DataFrame({"x": x, "y": y, "value": 3e5}).to_parquet(path := bench.folder / "homes.parquet")
        return bench.run("flood", "losses", path, "--crs", f"EPSG:{flood.CRS}", "--zone-size", 1000, *options)

    bench.tell(f"Flood, {count:,} points, 4 rasters", of(500), of(count), f"{RISKS:,} points", RISKS / count)


def earthquake(bench: Bench) -> None:
    data, years = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared/data")).absolute(), 50_000 // SHRINK
    run_recipe(
        ROOT / "examples/canada-earthquake.yml", bench.folder, variables={"data": data, "years": 100, "grid_km": 200}
    )
    line = "earthquake", "simulate", bench.folder / "exposure/layers.gpkg", "--model", bench.folder / "fit/model.json"
    small, large = (bench.run(*line, "--years", count) for count in (100, years))
    bench.tell(f"Canada's earthquakes, {years:,} years", small, large, "1,000,000 years", 1e6 / years)


def resimulation(bench: Bench) -> None:
    windstorms().to_parquet(path := bench.folder / "table.parquet")
    years = 1_000_000 // SHRINK
    small, large = (bench.run("elt", "simulate", path, "--years", count) for count in (1000, years))
    bench.tell(f"Resimulation, {years:,} years of 42 events", small, large, "100,000,000 years", 1e8 / years)


def cover(bench: Bench) -> None:
    def of(side: int) -> tuple[Cost, float]:
        bounds = land_cover(path := bench.folder / f"{side}.tif", side)
        options = "--bounds", ",".join(f"{end:.1f}" for end in bounds), "--land-cover", path, "--class-map", LEGEND
        area_m2 = (bounds[2] - bounds[0]) * (bounds[3] - bounds[1]) * 111_200**2 * np.cos(np.radians(40.1))
        return bench.run("wildfire", "features", *options), area_m2 / 30**2

    (small, _), (large, pixels) = of(2000), of(16_000 // min(SHRINK, 4))
    bench.tell(f"Land cover, {pixels:,.0f} pixels of 30 m", small, large, "North America", NORTH_AMERICA / pixels)


def downscaling(bench: Bench) -> None:
    """The demo's model, onto cells of one second of arc."""
    steps = {step.name: step for step in read_recipe(write_demo(bench.folder, Reporter()), bench.folder, {}).steps}

    def make(name: str, out: Path, **changes: object) -> Path:
        given = {"input": None} | steps[name].options.model_dump(mode="json", exclude_unset=True) | changes
        run_stage(steps[name].stage.name, out=out, **given)
        return out

    def of(side: float) -> Cost:
        box = {"bounds": (-121.5, 49.5, -121.5 + side, 49.5 + side), "resolution": "1/3600"}
        fine = make("wildfire-fine-features", bench.folder / f"fine-{side}", **box)
        return bench.run("wildfire", "downscale", fine, "--model", model, "--coarse", coarse)

    coarse, model = (make(name, steps[name].folder) for name in ("wildfire-features", "wildfire-fit"))
    small, large = of(0.1), of(0.2 if SHRINK > 1 else 0.4)
    cells = large.summary["cells"]
    bench.tell(
        f"Downscaling, {cells:,} cells of 30 m", small, large, "North America", NORTH_AMERICA / cells, tiled=True
    )


def count_processor_time() -> None:
    _cluster_worker.time = SimpleNamespace(perf_counter=time.process_time)


def main() -> int:
    parts = [fire, floods, earthquake, resimulation, cover, downscaling]
    with tempfile.TemporaryDirectory() as name, processes.cluster(Path(name, "cluster"), workers=0) as cluster:
        cluster.add_workers(2, count_processor_time)
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            with tempfile.TemporaryDirectory() as folder:
                part(Bench(cluster, Path(folder).resolve()))
    return 0


if __name__ == "__main__":
    sys.exit(main())
