"""The size of the report and the time that the review takes. Give a number of risks to try another than a million."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from portfolios import degrees, towns
from timing import Report, best_of, run_command

from perilmap.pipeline.running.folder import workspace
from perilmap.pipeline.running.reporter import Reporter
from perilmap.pipeline.running.review_files import PROJECT, REPORT, Prepared, write_review


def review_again(out: Path) -> None:
    for name in (PROJECT, REPORT):
        (out / name).unlink()
    with workspace(out) as scratch:
        write_review(out, scratch, Reporter(), Prepared(alone=True))


def measure(report: Report, count: int) -> None:
    x, y, values = towns(count)
    lon, lat = degrees(x, y)
    book = pd.DataFrame({"id": [f"SYNTHETIC-{row}" for row in range(count)], "lon": lon, "lat": lat, "value": values})
    with tempfile.TemporaryDirectory() as folder:
        book.to_parquet(path := Path(folder, "book.parquet"))
        run_command(out := Path(folder, "out"), "fire", "concentration", path, "--top", 10)
        seconds, size = best_of(3, lambda: review_again(out))[0], (out / REPORT).stat().st_size / 1e6
    report.row(f"Project and report, {count:,} risks", f"{seconds:.2f} s, {size:.1f} MB", "under 20 MB", met=size < 20)


if __name__ == "__main__":
    report = Report()
    for count in map(int, sys.argv[1:] or (100, 1_000_000)):
        measure(report, count)
    sys.exit(bool(report.missed))
