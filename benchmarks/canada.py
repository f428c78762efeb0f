"""The national model beside what Canada published: the building code's hazard, and 22 scenarios' losses.

It prints the tables of docs/earthquake-canada.md, and draws that page's map into the file that is given, if any.
"""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import yaml
from timing import Report

from perilmap.geo.base import Notes
from perilmap.models.earthquake import LEVELS_G, Fields
from perilmap.pipeline import Result, transform
from perilmap.pipeline.stages import stage_named

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared" / "data")).absolute()
MODEL = DATA / "canada_hazard"
CODE = {
    "PGA": DATA / "canada/NBCC2015Loc_mean_hazcurves_pga.csv",
    "SA(0.3)": MODEL / "NBCC2015Loc_mean_hazcurves_03.csv",
    "SA(1.0)": MODEL / "NBCC2015Loc_mean_hazcurves_10.csv",
}
AREAS = {"South-east": "ON QC NB NS PE NL", "South-west": "BC AB", "Prairies": "SK MB", "North": "YT NT NU"}
CITIES = ["Vancouver (city hall)", "Victoria", "Montréal (city hall)", "Ottawa (city hall)"]
# By the start of a rupture's name. Crustal ruptures have extent, so they take the table for faults.
REGIONS = {
    "ACM": "Active Shallow Fault",
    "SCM": "Stable Shallow Crust",
    "IDM": "Subduction IntraSlab50",
    "SIM": "Subduction Interface",
}
YEARS = 1_000_000


def example_step(name: str) -> dict[str, Any]:
    text = (ROOT / "examples/canada-earthquake.yml").read_text("utf-8")
    for key, value in {"model": MODEL.as_posix(), "data": DATA.as_posix(), "years": "100000"}.items():
        text = text.replace(f"${{{key}}}", value)
    return yaml.safe_load(text)["steps"][name]


def run_step(name: str, **changes: Any) -> Result:
    step = example_step(name) | changes
    with warnings.catch_warnings(action="ignore"):
        return transform(step.pop("stage"), step.pop("input"), **step)


def hazard(report: Report, picture: str | None) -> None:
    result = run_step("hazard", maps=False)
    code = [pd.read_csv(path, skiprows=3, encoding="cp1252").set_index("Ref No.") for path in CODE.values()]
    towns = code[0]
    published = np.stack([one.loc[towns.index, ["0.0021", "0.000404"]] for one in code], axis=1)
    ratios = (result.tables["hazard"].value_g.to_numpy().reshape(-1, 3, 2) / published).reshape(-1, 6)
    worst = np.take_along_axis(ratios, np.abs(np.log(ratios)).argmax(axis=1)[:, None], 1)[:, 0]
    near = (np.abs(ratios - 1) <= 0.1).all(axis=1)
    for name, provinces in AREAS.items():
        rows, target = towns["Prov."].isin(provinces.split()).to_numpy(), name.startswith("South")
        figure = (
            f"{near[rows].sum()} of {rows.sum()} ({near[rows].mean():.1%}); median ratio {np.median(ratios[rows]):.3f}"
        )
        report.row(f"{name}: all six within 10%", figure, "90%" * target, met=not target or near[rows].mean() >= 0.9)
    cities = [list(towns.Location).index(name) for name in CITIES]
    for row in cities:
        report.row(towns.Location.iloc[row], ", ".join(f"{one:.2f}" for one in ratios[row]), "10%", met=near[row])
    report.row(
        "Misses", "; ".join(f"{town} {one:.2f}" for town, one in zip(towns.Location[~near], worst[~near], strict=True))
    )
    curves = result.tables["curves"].annual_rate.to_numpy().reshape(len(towns), 3, -1)
    counted(report, towns.iloc[cities], curves[cities])
    if picture:
        draw(towns, worst, picture)


def counted(report: Report, towns: pd.DataFrame, curves: np.ndarray) -> None:
    """Exceedances in simulated years, at the levels nearest 1 in 475 and 1 in 2,475."""
    step = example_step("hazard")
    stage = stage_named(step.pop("stage"))
    given = stage.read(stage.parse(step | {"maps": False}), Notes())
    sources, (motion, region), rng = given["published"].sources, given["tables"], np.random.default_rng(0)
    lon, lat = towns.Longitude.to_numpy(), towns.Latitude.to_numpy()
    fields = Fields(motion, lon, lat, lon * np.nan, between_event=0.2, correlation_km=26)
    level = np.abs(np.log(curves[..., None, :] * np.array([[475], [2475]]) + 1e-30)).argmin(axis=-1)
    logs_g, counts = np.log(LEVELS_G[level]), np.zeros(level.shape)
    for _ in range(YEARS // 2000):
        events = sources._draw(rng, 2000)
        events = events.take(events.lat < 58)  # The north is out of these cities' reach.
        keys, floor = rng.integers(2**63, size=len(events.year)), logs_g.min(axis=(0, 2))
        for pairs, logs in fields.shake(sources, events, region[events.zone], keys, floor, np.zeros(4, int)):
            np.add.at(counts, pairs.site, logs[..., None] > logs_g[pairs.site])
    expected = YEARS * np.take_along_axis(curves, level, -1)
    apart = (np.abs(counts - expected) / np.sqrt(expected)).max()
    figure = f"{counts.sum():,.0f} against {expected.sum():,.0f}; at worst {apart:.1f} standard errors off"
    report.row(f"Exceedances at those cities in {YEARS:,} years", figure, "3.5", met=apart <= 3.5)


def draw(towns: pd.DataFrame, ratio: np.ndarray, path: str) -> None:
    figure, axes = plt.subplots(figsize=(9, 6.4), layout="constrained")
    land = gpd.read_file(DATA / "canada/provinces_2016.gpkg").to_crs(3347).simplify(8000)
    land.plot(ax=axes, color="#f0f0f0", edgecolor="#bdbdbd", linewidth=0.4)
    dots = gpd.GeoSeries.from_xy(towns.Longitude, towns.Latitude, crs=4326).to_crs(3347)
    edges = [0, 0.5, 0.9, 0.95, 1.05, 1.1, np.inf]
    labels = ["under 0.5", "0.5 to 0.9", "0.9 to 0.95", "0.95 to 1.05", "1.05 to 1.1", "over 1.1"]
    colours = ["#08306b", "#2171b5", "#9ecae1", "#ffffff", "#fdae6b", "#b2182b"]
    for low, high, label, colour in zip(edges, edges[1:], labels, colours, strict=False):
        own = dots[(ratio >= low) & (ratio < high)]
        axes.scatter(own.x, own.y, 20, colour, edgecolors="#404040", linewidths=0.4, label=f"{label} ({len(own)})")
    axes.legend(title="The farthest of six ratios", loc="upper right", frameon=False)
    axes.set_title("Perilmap's hazard over the 2015 building code's")
    axes.set_axis_off()
    figure.savefig(path, dpi=110)


def scenarios(report: Report) -> None:
    buildings, table = run_step("buildings"), pd.read_csv(MODEL / "ruptures/published_losses.csv", index_col="rupture")
    for name, row in table.iterrows():
        changes = {"input": buildings, "rupture": MODEL / f"ruptures/{name}.xml", "tectonic_region": REGIONS[name[:3]]}
        summary = run_step("cascadia", **changes).summary
        table.loc[name, "ours"], spread = summary["loss"], summary["percentiles"]["loss"]
        figures = np.array([row.ground_up_loss_cad, summary["loss"], spread["5"], spread["95"]]) / 1e9
        text = "{:.3g} | {:.3g} | {:.2g} to {:.2g}".format(*figures)
        report.row(name, text, f"{figures[1] / figures[0]:.2f}")
    rank = table.ours.corr(table.ground_up_loss_cad, method="spearman")
    near = int((np.abs(np.log(table.ours / table.ground_up_loss_cad)) <= np.log(3)).sum())
    report.row("Rank correlation", f"{rank:.3f}", "0.85", met=rank > 0.85)
    report.row("Within a factor of 3", f"{near} of {len(table)}", "Most", met=2 * near > len(table))


def main() -> int:
    report = Report()
    hazard(report, next(iter(sys.argv[1:]), None))
    scenarios(report)
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
