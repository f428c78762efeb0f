"""`wildfire simulate` against years that it has not seen: fitted on 1992-2007, and held against 2008-2015 in Wyoming.

python benchmarks/burning.py
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import yaml
from timing import Report

from perilmap.pipeline import main as perilmap

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared/data")).absolute()
FITTED_UNTIL, HA_PER_ACRE = 2007, 0.40468564224


def recipe() -> dict:
    """The example's steps up to the fine map, on the early years alone, and then the simulation."""
    found = yaml.safe_load((ROOT / "examples/us-wildfire.yml").read_text("utf-8"))
    steps, found["vars"]["data"] = found["steps"], str(DATA)
    steps["features"]["until"] = FITTED_UNTIL
    steps["fit"] |= {"models": ["random_forest"], "folds": 2, "block_folds": 2, "trees": 50}
    homes = {"input": "homes.csv", "value_each": 300_000, "probability": "${steps.downscale}", "years": 16_000}
    record = {
        "fires": steps["features"]["input"],
        "fires_crs": "EPSG:4269",
        "size_unit": "acres",
        "until": FITTED_UNTIL,
    }
    found["steps"] = {name: steps[name] for name in ("features", "fit", "wyoming-features", "downscale")}
    found["steps"]["simulate"] = {"stage": "wildfire simulate", **homes, **record}
    return found


def observed() -> pd.DataFrame:
    """Each year's large fires that started in the state, counted with no help from Perilmap."""
    fires = pd.read_csv(DATA / "wildfire/usa/fpa_fod_over_500_acres_1992_2015.csv.gz")
    state = gpd.read_file(DATA / "wildfire/usa/states.gpkg").query("state == 'Wyoming'").to_crs(4326).union_all()
    fires = fires[gpd.points_from_xy(fires["LONGITUDE"], fires["LATITUDE"]).within(state)]
    return (
        (fires["FIRE_SIZE"] * HA_PER_ACRE)
        .groupby(fires["DISCOVERY_DATE"].str[:4].astype(int))
        .agg(fires="size", burned_ha="sum")
    )


def main() -> int:
    report, seen = Report(), observed().reindex(range(1992, 2016), fill_value=0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        homes = pd.read_csv(DATA / "wildfire/usa/population_block_groups_2020.csv.gz").query("STATEFP == 56")
        homes.to_csv(folder / "homes.csv", index=False)
        (folder / "recipe.yml").write_text(yaml.safe_dump(recipe(), sort_keys=False), "utf-8")
        assert perilmap(["run", str(folder / "recipe.yml"), "--out", str(folder / "out")]) == 0
        years = pd.read_csv(folder / "out/simulate/years.csv")
        print(json.loads((folder / "out/simulate/summary.json").read_text("utf-8"))["record"])
    for column, what in (("fires", "Large fires a year"), ("burned_ha", "Hectares burned a year")):
        spans, later = years[column].to_numpy().reshape(-1, 8).mean(axis=1), seen[column].loc[FITTED_UNTIL + 1 :]
        low, high = np.quantile(spans, [0.05, 0.95])
        report.row(f"{what}, simulated", f"{spans.mean():,.1f}; over eight years, {low:,.1f} to {high:,.1f} (90%)")
        report.row(f"{what}, 1992-2007", f"{seen[column].loc[:FITTED_UNTIL].mean():,.1f}")
        report.row(
            f"{what}, 2008-2015", f"{later.mean():,.1f}, which {(spans >= later.mean()).mean():.0%} of spans reach"
        )
        share = (years[column] >= later.max()).mean()
        report.row(f"{what}, {later.idxmax()}", f"{later.max():,.0f}, which {share:.2%} of simulated years reach")
    return 0


if __name__ == "__main__":
    sys.exit(main())
