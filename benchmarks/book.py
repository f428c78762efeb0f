"""Accepting a risk into an underwriting book of 1,000,000, beside rebuilding the book."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from portfolios import degrees, towns
from rtree import index as rtree
from timing import Report, best_of, run_command

from perilmap.geo.discs import Ground
from perilmap.geo.places import WGS84, Places
from perilmap.models.fire import ChangingBook
from perilmap.pipeline.app.questions import Fire, NewRisk
from perilmap.pipeline.app.views import Views

RISKS, ACCEPTED = 1_000_000, 200


def main(folder: Path) -> int:
    x, y, value = towns(RISKS)
    (lon, lat), report = degrees(x, y), Report()
    pd.DataFrame({"id": np.arange(RISKS), "lon": lon, "lat": lat, "value": value}).to_parquet(folder / "book.parquet")
    rerun = run_command(folder / "run", "fire", "concentration", folder / "book.parquet", "--crs", "EPSG:4326")[0]
    reopen, view = best_of(2, lambda: Views(folder / "run").open("fire", None))
    seconds = []
    for i in range(ACCEPTED):
        spot = {"lon": lon[i], "lat": lat[i]}
        asked, expected = Fire(**spot, value=0), view.answer(Fire(**spot, value=1e6))["gross"]["value"]
        start = time.perf_counter()
        view.accept(NewRisk(**spot, value=1e6))
        middle = time.perf_counter()
        assert view.answer(asked)["gross"]["value"] == expected
        seconds.append((middle - start, time.perf_counter() - middle))
    accept, answer = np.median(seconds, axis=0)
    report.row("Accepting a risk, with its write to disk", f"{1000 * accept:.1f} ms; the first {seconds[0][0]:.2f} s")
    report.row("The next answer", f"{1000 * answer:.1f} ms")
    points = np.column_stack([x, y, np.zeros(RISKS)])
    rebuilds = {
        "Rebuilding the cell grid alone, from memory": best_of(
            3, lambda: ChangingBook(Ground(Places(lon, lat, WGS84), "geodesic"), 200, {"gross": value})
        )[0],
        "Bulk-loading an rtree of them all, from memory": best_of(
            1, lambda: rtree.Index((np.arange(RISKS), points, points), properties=rtree.Property(dimension=3))
        )[0],
        "Rebuilding the app's book from the run": reopen,
        "Running the step again": rerun,
    }
    for number, (case, taken) in enumerate(rebuilds.items()):
        figure = f"{taken:.2f} s: {taken / accept:,.0f} x"
        report.row(case, figure, "100 x" * bool(number), met=not number or taken >= 100 * accept)
    return bool(report.missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
