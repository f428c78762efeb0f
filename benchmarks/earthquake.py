"""Circle shares and the whole simulation, beside shapely, on Canada's 5,162 census subdivisions."""

import os
import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Geod, Transformer
from timing import Report, best_of, run_command

from perilmap.geo import circle_shares
from perilmap.models.earthquake import Attenuation
from perilmap.pipeline import run_recipe

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared" / "data")).absolute()
ALBERS = "ESRI:102001"  # Equal-area, for Canada.
SAMPLE, CHECKED, COMPARED = 1500, 150, 20_000


class Overlay:
    """The peer. Projecting the units and building the tree are not timed."""

    def __init__(self, units: gpd.GeoSeries) -> None:
        self.shapes = units.to_crs(ALBERS).make_valid().to_numpy()
        self.tree, self.areas = shapely.STRtree(self.shapes), shapely.area(self.shapes)
        self.project = Transformer.from_crs(4326, ALBERS, always_xy=True).transform

    def seconds_each(self, events: pd.DataFrame, *, skip_inside: bool = False) -> np.ndarray:
        seconds = []
        for event, radii_m in zip(events.itertuples(), radii_of(events), strict=True):
            start = time.perf_counter()
            for circle in shapely.buffer(shapely.Point(self.project(event.lon, event.lat)), radii_m, quad_segs=16):
                hit = self.tree.query(circle, predicate="intersects")
                if skip_inside:
                    hit = np.setdiff1d(hit, self.tree.query(circle, predicate="contains_properly"))
                _ = shapely.area(shapely.intersection(self.shapes[hit], circle)) / self.areas[hit]
            seconds.append(time.perf_counter() - start)
        return np.array(seconds)


def radii_of(events: pd.DataFrame) -> np.ndarray:
    return Attenuation().radii_km(events.lon, events.lat, events.magnitude) * 1000


def shares_of(units: gpd.GeoSeries, events: pd.DataFrame) -> pd.DataFrame:
    return circle_shares(units, events[["lon"]], events[["lat"]], radii_of(events))


def errors(units: gpd.GeoSeries, events: pd.DataFrame, sides: int) -> np.ndarray:
    """Against geodesic polygons, in the equal-area projection, with the units' edges cut to 200 m."""
    shapes = units.segmentize(0.002).to_crs(ALBERS).make_valid().to_numpy()
    tree, project = shapely.STRtree(shapes), Transformer.from_crs(4326, ALBERS, always_xy=True).transform
    ours, found, ones = dict(list(shares_of(units, events).groupby("circle"))), [], np.ones(sides)
    for number, radius_m in enumerate(radii_of(events).ravel()):
        event, gap = events.iloc[number // 7], np.zeros(len(shapes))
        rim = Geod(ellps="WGS84").fwd(
            event.lon * ones, event.lat * ones, np.arange(sides) * 360 / sides, radius_m * ones
        )
        circle = shapely.Polygon(np.column_stack(project(*rim[:2])))
        gap[tree.query(circle, predicate="contains_properly")] = 1
        cut = np.setdiff1d(tree.query(circle, predicate="intersects"), np.flatnonzero(gap))
        gap[cut] = shapely.area(shapely.intersection(shapes[cut], circle)) / shapely.area(shapes[cut])
        if number in ours:
            gap[ours[number]["shape"]] -= ours[number]["share"]
        assert np.abs(np.delete(gap, cut)).max() < 1e-4
        found += np.abs(gap[cut]).tolist()
    return np.array(found)


def main() -> int:
    report, units = Report(), gpd.read_file(DATA / "canada/csd_2016.gpkg").geometry.make_valid(method="structure")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_recipe(
            ROOT / "examples/canada-earthquake.yml", folder, variables={"data": DATA, "years": 1000, "grid_km": 200}
        )
        command = ["earthquake", "simulate", folder / "exposure/layers.gpkg", "--model", folder / "fit/model.json"]
        short, short_gb, summary = run_command(folder / "short", *command)
        long, long_gb, _ = run_command(folder / "long", *command, "--years", 1_000_000)
        events = pd.read_csv(folder / "short/events.csv")
        pml = [pd.read_csv(folder / run / "pml.csv").query("return_period == 500").iloc[0] for run in ("short", "long")]

    overlay, sample = Overlay(units), events[:SAMPLE]  # Events are independent, so the first are a random sample.
    plain, careful = overlay.seconds_each(sample), overlay.seconds_each(sample, skip_inside=True)
    spread = plain.std() / plain.mean() / np.sqrt(SAMPLE)
    report.row(
        f"shapely, seven circles for each of {SAMPLE:,} events", f"{plain.mean() * 1e3:.1f} ms an event (±{spread:.0%})"
    )
    report.row("... skipping units that are wholly inside", f"{careful.mean() * 1e3:.1f} ms an event")
    ours = best_of(2, lambda: shares_of(units, events[:COMPARED]))[0] / COMPARED
    figure = (
        f"{ours * 1e3:.3f} ms an event: {plain.mean() / ours:,.0f} x, and {careful.mean() / ours:,.0f} x the skipping"
    )
    report.row(f"`circle_shares`, {COMPARED:,} events, index included", figure, "100 x", met=plain.mean() >= 100 * ours)
    gaps = errors(units, events[:CHECKED], 7200)
    report.row(
        f"Largest gap in {len(gaps):,} cut units to a 7,200-vertex circle",
        f"{gaps.max():.1e}",
        "1e-4",
        met=gaps.max() <= 1e-4,
    )
    ratio = plain.mean() * summary["events"] / short
    report.row(
        f"`earthquake simulate`, 100,000 years, {summary['events']:,} events",
        f"{short:.1f} s: {ratio:,.0f} x",
        "100 x",
        met=ratio >= 100,
    )
    report.row("... peak memory", f"{short_gb:.2f} GB", "2 GB", met=short_gb <= 2)
    report.row("1,000,000 years", f"{long:.1f} s: {long / short:.1f} times", "11 times", met=long <= 11 * short)
    report.row("... peak memory", f"{long_gb:.2f} GB", "3 GB", met=long_gb <= 3)
    figure = " and ".join(f"{one.empirical / 1e9:.1f}bn (±{one.empirical_se / 1e9:.1f})" for one in pml)
    report.row("The 1-in-500 loss of those two runs", figure)
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
