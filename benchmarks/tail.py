"""The thesis's Tables 2.1 and 2.2 again, and how often the 95% intervals hold the truth."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import quad
from timing import Report

from perilmap.geo import InputError
from perilmap.models import tail

SAMPLES, ALPHA, LEVEL = 1000, 1.2, 0.9995
NAMES = ["hill", "bias_corrected", "plug_in", "winsorised"]


def ratios(n: int, index: int, k: int, shift: float = 1) -> np.ndarray:
    """By sample, part, estimator, and value, low and high: over the truth. A shift of 1 is the thesis's Pareto."""
    rng, found = np.random.default_rng([n, index, k]), []
    truths = [quad(lambda s, p=p: ((s * p) ** (-1 / index) - shift) ** ALPHA, 0, 1)[0] for p in (k / n, 1 - LEVEL)]
    for _ in range(SAMPLES):
        try:
            result = tail.estimate(rng.random(n) ** (-1 / index) - shift, k=k, alpha=ALPHA, levels=[LEVEL])
        except InputError:  # The estimated measure is infinite.
            continue
        found.append([result.intermediate.to_numpy() / truths[0], result.extreme.to_numpy() / truths[1]])
    return np.array(found)


def main() -> int:
    report, printed = Report(), pd.read_csv(Path(__file__).with_name("thesis_tables.csv"), skiprows=1)
    runs = {case: ratios(*case) for case in printed.groupby(["n", "index", "k"]).groups}
    for number, (part, table) in enumerate(printed.groupby("part", sort=False)):
        gaps = []
        for row in table.to_dict("records"):
            for name in ("hill", "plug_in", "winsorised"):
                ours = runs[row["n"], row["index"], row["k"]][:, number, NAMES.index(name), 0]
                gaps.append(abs(ours.mean() - row[name]) / np.hypot(ours.std(), row[f"{name}_sd"]) * SAMPLES**0.5)
        figure = (
            f"{sum(gap <= 2 for gap in gaps)} of {len(gaps)} within 2 standard errors; the farthest is {max(gaps):.1f}"
        )
        report.row(f"Table 2.{number + 1}: the mean ratios, {part}", figure, "3.5", met=max(gaps) <= 3.5)
    print("\n| Sample | Level | " + " | ".join(f"`{name}`" for name in NAMES[:3]) + " |\n|---|---|---|---|---|")
    for n, k in ((1000, 30), (20_000, 600)):
        for law, found in (("Exact Pareto", ratios(n, 3, k, shift=0)), ("The thesis's", runs[n, 3, k])):
            covered, middle = (
                ((found[..., 1] <= 1) & (found[..., 2] >= 1)).mean(axis=0),
                np.nanmedian(found[..., 0], axis=0),
            )
            for number, level in enumerate((1 - k / n, LEVEL)):
                cells = " | ".join(f"{covered[number, i]:.0%} ({middle[number, i]:.2f})" for i in range(3))
                print(f"| {law}, n {n:,}, k {k} | {level:g} | {cells} |")
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
