"""Whole commands with and without their optional outputs, at the sizes of scaling.py and at ten times them.

python benchmarks/extras.py [SHARE] [GROUP ...]
"""

import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import scaling
from timing import Report, run_command

NOISE, REPEATS = 1.15, 3
GROUPS = (scaling.fire, scaling.earthquake, scaling.loss_tables, scaling.parametric, scaling.flood, scaling.wildfire)
EXTRAS = {
    "fire concentration": ["--distance-weights 0=1,100=0.6,200=0.2 --top-policies 100"],
    "earthquake fit": ["--deviance-map"],
    "earthquake exposure": ["--floor-areas areas.csv"],
    "elt cluster": ["--with-tables second.csv", "--write-occurrences", "--equal-work"],
    "tail estimate": ["--cross-validate 100"],
    "parametric design": ["--rate-cv 1 --loss-cv 1 --shared-rate-cv 0.1 --budget-probability 0.9"],
    "flood pool": ["--years 50", "--target-overpayment 0.9 --overpayment-of each"],
    "wildfire features": ["--history --terrain --fuel grass"],
    "wildfire predict": ["--regional-intervals"],
}


def write_side_tables(stage: str) -> None:
    rng = np.random.default_rng(0)
    if stage == "earthquake exposure":
        ids = gpd.read_file("units.gpkg", ignore_geometry=True)["id"]
        areas = np.where(rng.random(len(ids)) < 0.5, rng.uniform(100, 200, len(ids)).round(), np.nan)
        pd.DataFrame({"id": ids, "houses": areas, "income": rng.integers(3e4, 9e4, len(ids))}).to_csv(
            "areas.csv", index=False
        )
    if stage == "elt cluster":
        rows = pd.read_csv("rows.csv")
        scale = rng.lognormal(-1, 0.3, len(rows))
        rows.assign(**{name: rows[name] * scale for name in ("mean", "sd", "exposure")}).to_csv(
            "second.csv", index=False
        )


def measured(cases: scaling.Cases) -> dict[tuple[str, str], float]:
    """The best seconds by stage and extra. They take turns, since the machine's speed drifts."""
    found: dict[tuple[str, str], float] = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for *_, line in cases:
            words = line.split()
            if (stage := " ".join(words[:2])) not in EXTRAS and stage != "wildfire fit":
                continue
            write_side_tables(stage)
            # The plain results come last and stay, for the stages that read them.
            for extra in [*EXTRAS[stage], ""] * REPEATS if stage in EXTRAS else [""]:
                shutil.rmtree(words[1], ignore_errors=True)
                seconds = run_command(Path(words[1]), *words, *extra.split())[0]
                found[stage, extra] = min(seconds, found.get((stage, extra), seconds))
            if stage == "wildfire predict":
                break
    return found


def main() -> int:
    report, share, names = Report(), 1.0, sys.argv[1:]
    with suppress(ValueError, IndexError):
        share, names = float(names[0]), names[1:]
    for group in GROUPS:
        if group.__name__ in names or not names:
            usual, large = measured(group(share)), measured(group(10 * share))
            for stage, extra in (key for key in usual if key[1]):
                grown, plain = (large[stage, one] / usual[stage, one] for one in (extra, ""))
                report.row(
                    f"`{stage} {extra.split()[0]}`",
                    f"{usual[stage, extra]:.1f} s and {large[stage, extra]:.1f} s: {grown:.1f} times",
                    f"{usual[stage, '']:.1f} s and {large[stage, '']:.1f} s without: {plain:.1f} times",
                    met=grown <= NOISE * plain,
                )
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
