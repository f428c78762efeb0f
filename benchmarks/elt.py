"""Simulation and clustering of event loss tables, beside plain NumPy."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from loss_tables import algorithm_1, row_by_row, windstorms
from timing import Report, best_of, run_command

from perilmap.models import elt


def main() -> int:
    report, rows = Report(), windstorms()
    table = elt.EventLossTable(rows)
    theirs, (total, _) = best_of(2, lambda: row_by_row(rows, 10_000))
    ours, years = best_of(10, lambda: elt.simulate(table, 10_000))
    assert max(abs(sample.mean() - table.aal) for sample in (total, years["gross"])) < 4 * table.sd / 100
    report.row("NumPy row by row: 21,010 rows, 10,000 years", f"{theirs:.2f} s")
    report.row("`simulate`", f"{ours:.3f} s: {theirs / ours:.0f} x", "100 x", met=theirs >= 100 * ours)
    seconds, figures = best_of(1, lambda: elt.exact(table))
    report.row("`exact`, ten return periods", f"{seconds:.1f} s, grid error {figures.grid_error:.3%}")

    theirs, centres = best_of(2, lambda: algorithm_1(rows, 0.05))
    kept = best_of(2, lambda: algorithm_1(rows, 0.05, keep_distances=True))[0]
    ours, found = best_of(10, lambda: elt.cluster(table, 0.05))
    assert (np.unique(centres, return_inverse=True)[1] + 1 == found.labels).all()
    report.row("Algorithm 1 in NumPy, epsilon 0.05", f"{theirs:.2f} s; {kept:.2f} s if distances are kept")
    figure = f"{ours:.3f} s: {theirs / ours:.0f} x, and {kept / ours:.0f} x the latter"
    report.row(f"`cluster`, the same {found.labels.max():,} clusters", figure, "20 x", met=theirs >= 20 * ours)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows.to_csv(folder / "storms.csv", index=False)
        layer = ["--layers", "occurrence retention=5e7 limit=2e8 reinstatements=1"]
        runs = [
            run_command(
                folder / f"{count}",
                "elt",
                "simulate",
                folder / "storms.csv",
                "--years",
                10**7,
                *layer,
                "--workers",
                count,
            )
            for count in (2, 5)
        ]
        same = (
            runs[0][2] == runs[1][2]
            and len({(folder / count / "year_loss_table.parquet").read_bytes() for count in "25"}) == 1
        )
        peak = max(run[1] for run in runs)
        report.row(
            "`elt simulate`, 10,000,000 years with a layer", f"{runs[0][0]:.0f} s, {peak:.2f} GB", "1 GB", met=peak <= 1
        )
        report.row("... on 2 and on 5 workers", "identical" if same else "different", "identical", met=same)
        windstorms(1_000_000).to_csv(folder / "long.csv", index=False)
        seconds, peak, summary = run_command(
            folder / "long", "elt", "cluster", folder / "long.csv", "--epsilon", 0.05, "--repeats", 10
        )
        report.row(
            f"`elt cluster`, 1,000,000 rows to {summary['clusters']:,}",
            f"{seconds:.0f} s, {peak:.2f} GB",
            "2 GB",
            met=peak <= 2,
        )
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
