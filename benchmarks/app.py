"""A warm scenario request to `perilmap serve`, beside the same overlay in geopandas, on 5,162 subdivisions.

A folder that holds a run of examples/canada-earthquake.yml may be given, to save running it.
"""

import json
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import httpx
import numpy as np
import shapely
from pyproj import Geod
from timing import Report, best_of

from perilmap.pipeline import run_recipe

RECIPE = Path(__file__).parent.parent / "examples" / "canada-earthquake.yml"
ALBERS = "ESRI:102001"  # Equal-area, for Canada.
EVENTS = {"Montreal": (-73.57, 45.5, 6.5), "Vancouver": (-123.12, 49.28, 7.0), "Charlevoix": (-70.2, 47.6, 7.5)}
BEARINGS = np.arange(0.0, 360, 2)  # As many sides as the rings that the app draws.
WINDOW = {"zoom": 6.5, "left": 6262, "top": 7765, "width": 1180, "height": 1020}  # Around Montreal.


def overlay(units: gpd.GeoDataFrame, lon: float, lat: float, radii_km: list[float]) -> gpd.GeoDataFrame:
    """The peer: each unit's value in each ring. It finds no losses, and projecting the units is not timed."""
    ones, geod = np.ones(len(BEARINGS)), Geod(ellps="WGS84")
    rims = [np.column_stack(geod.fwd(lon * ones, lat * ones, BEARINGS, 1000 * km * ones)[:2]) for km in radii_km if km]
    shapes = [shapely.Polygon(rim, rims[i + 1 : i + 2]) for i, rim in enumerate(rims)]
    rings = gpd.GeoDataFrame({"mmi": range(6, 6 + len(rims))}, geometry=shapes, crs=4326).to_crs(ALBERS)
    near = units.iloc[np.unique(units.sindex.query(rings.geometry, predicate="intersects")[1])]
    pieces = gpd.overlay(near, rings, keep_geom_type=True, make_valid=False)
    return pieces.assign(value=pieces["total_value"] * pieces.area / pieces["whole"])


def compare(report: Report, client: httpx.Client, units: gpd.GeoDataFrame) -> None:
    def fetch(path: str, **parameters: float) -> bytes:
        return client.get(path, params=parameters).raise_for_status().content

    report.row("Opening the earthquake view", f"{best_of(1, partial(fetch, 'page/earthquake/about'))[0]:.1f} s")
    seconds, content = best_of(3, partial(fetch, "page/earthquake/places", **WINDOW))
    count = json.loads(content)["count"]
    report.row(
        f"Outlines of {count:,} units, when the map moves", f"{1000 * seconds:.0f} ms, {len(content) / 1e3:.0f} kB"
    )
    for name, (lon, lat, magnitude) in EVENTS.items():
        ours, content = best_of(20, partial(fetch, "api/earthquake", lon=lon, lat=lat, magnitude=magnitude, limit=0.8))
        answer = json.loads(content)
        radii_km = [ring["radius_km"] for ring in answer["rings"]]
        theirs, pieces = best_of(5, partial(overlay, units, lon, lat, radii_km))
        drawing = best_of(3, lambda pieces=pieces: pieces.to_json(to_wgs84=True))[0]
        gap = abs(pieces["value"].sum() / answer["rings"][0]["value_within"] - 1)
        assert gap < 0.005, gap  # The peer's rings have straight sides.
        case = f"{name}, magnitude {magnitude:g}, {answer['units_shaken']:,} units"
        report.row(f"{case}: request", f"{1000 * ours:.1f} ms, {len(content) / 1e3:.0f} kB")
        figure = f"{1000 * theirs:.0f} ms, {theirs / ours:.1f} times as long; the value shaken differs by {gap:.3%}"
        report.row(f"{case}: geopandas overlay", figure, "5 times", met=theirs >= 5 * ours)
        total = theirs + drawing
        report.row(f"{case}: that and its GeoJSON", f"{1000 * total:.0f} ms, {total / ours:.1f} times as long")


def main(folder: Path) -> int:
    if not (folder / "run.json").exists():
        run_recipe(RECIPE, folder, variables={"years": 2000, "grid_km": 200})
    units = gpd.read_file(folder / "exposure/layers.gpkg", layer="units", columns=["total_value"]).to_crs(ALBERS)
    units.geometry = units.make_valid(method="structure", keep_collapsed=False)
    units["whole"], report = units.area, Report()
    command = [sys.executable, "-m", "perilmap.pipeline", "serve", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(match[0] for line in server.stdout or () if (match := re.search(r"http://\S+", line)))
            with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
                compare(report, client, units)
        finally:
            server.terminate()
    return bool(report.missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch)))
