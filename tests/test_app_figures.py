"""The app's figures are the command line's, and its worst circle is that of brute force."""

import io
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from app_support import FULL_COVER, App, run_quickly, write_squares
from matplotlib.colors import to_hex
from matplotlib.image import imread
from pyproj import Transformer
from scipy import stats
from scipy.spatial import KDTree
from support import (
    BOOK,
    GEODS,
    ORIGIN,
    UTM,
    awkward_shapes,
    best_of_all_buffers,
    best_of_all_circles,
    distances,
    scatter,
)

from perilmap.geo.discs.ground import Ground
from perilmap.geo.places.places import Places, as_places
from perilmap.models.fire import ChangingBook
from perilmap.pipeline.app import drawing, earthquake

SPOT = {"lon": -121.0, "lat": 49.9}
DEMO_TERMS = {"penetration": 0.6, "deductible": 0.05, "limit": 1, "terms_on": "state", "seed": 2026}


@pytest.fixture(scope="module")
def app(demo):
    return App(demo)


def assert_same_scenario(answer, summary, folder):
    assert answer["magnitudes"] == summary["magnitudes"]
    for name in ("magnitude", "mmi_shift", "loss", "claims", "units_damaged"):
        assert answer[name] == pytest.approx(summary[name], rel=1e-12)
    assert answer["rings"] == [pytest.approx(ring, rel=1e-12) for ring in summary["rings"]]
    theirs = pd.read_csv(folder / "units.csv", dtype={"unit_id": str}).dropna(subset="mmi").set_index("unit_id")
    ours = pd.DataFrame(answer["units"]).set_index("id")
    assert ours["loss"].is_monotonic_decreasing
    assert sorted(ours.index) == sorted(theirs.index)
    np.testing.assert_allclose(
        ours[["mmi", "loss", "claims"]], theirs.loc[ours.index, ["mmi", "loss", "claims"]], 1e-12
    )


@pytest.mark.parametrize(
    "asked", [{"magnitude": 6.8}, {"magnitude": 7.3, "penetration": 0.3, "deductible": 0.01, "limit": 0.2}, {"seed": 5}]
)
def test_an_earthquake_and_its_download_are_the_command_lines(app, demo, tmp_path, asked):
    model = {} if "magnitude" in asked else {"model": demo / "earthquake-fit"}
    units = demo / "earthquake-exposure/layers.gpkg"
    summary = run_quickly("earthquake scenario", units, tmp_path / "out", **DEMO_TERMS | SPOT | asked | model)
    assert summary["loss"] > 0
    for step in ("earthquake-scenario", "earthquake-simulate"):
        answer = app.ask("earthquake", step=step, **SPOT, **asked)
        assert_same_scenario(answer, summary, tmp_path / "out")
        assert answer["assumptions"] == summary["assumptions"]
        assert answer["warnings"] == summary["warnings"]
    (tmp_path / "got.gpkg").write_bytes(app.ask("earthquake.gpkg", **SPOT, **asked))
    for layer in ("units", "pieces", "rings", "epicentre", "layer_styles"):
        ours, theirs = (
            pyogrio.read_dataframe(tmp_path / name, layer=layer) for name in ("got.gpkg", "out/layers.gpkg")
        )
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)


def test_edited_terms_do_not_outlive_their_request(app, demo):
    recorded = json.loads((demo / "earthquake-scenario/summary.json").read_text())
    event = {name: recorded[name] for name in ("lon", "lat", "magnitude")}
    assert app.ask("earthquake", **event, penetration=0)["claims"] == 0
    assert_same_scenario(app.ask("earthquake", **event), recorded, demo / "earthquake-scenario")


def test_a_hazard_grid_noise_depth_and_terms_by_unit_are_honoured(tmp_path):
    (tmp_path / "grid.csv").write_text("lon,lat,0.02,0.002,0.0004\n-123.1,49,0.1,0.3,0.6\n-123,49.2,0.1,0.3,0.5\n")
    (tmp_path / "terms.csv").write_text("id,penetration,deductible,limit\na,0.5,0.01,0.9\n,0.2,0.02,0.5\n")
    (tmp_path / "law.csv").write_text(
        "intercept,per_magnitude,per_km,per_log10_km,distance\n5,1.1,0,-3.7,hypocentral\n"
    )
    files = {"hazard_grid": tmp_path / "grid.csv", "terms": tmp_path / "terms.csv", "attenuation": tmp_path / "law.csv"}
    units, spot = write_squares(tmp_path / "units.geojson"), {"lon": -123.12, "lat": 49.05}
    run_quickly("earthquake scenario", units, tmp_path / "run", **files, **spot, mmi_noise=0.5, depth_km=20)
    asked = spot | {"seed": 3, "deductible": 0.005, "depth_km": 4}
    summary = run_quickly("earthquake scenario", units, tmp_path / "out", **files, **asked, mmi_noise=0.5)
    assert summary["claims"] > 0
    assert_same_scenario(App(tmp_path / "run").ask("earthquake", **asked), summary, tmp_path / "out")


def test_many_draws_at_one_place_are_distributed_as_single_ones(app):
    asked = SPOT | {"deductible": 0.02}
    many, ones = app.ask("earthquake/draws", **asked), [app.ask("earthquake", **asked, seed=seed) for seed in range(40)]
    for name in ("magnitude", "loss", "claims"):
        assert stats.ks_2samp(many[name]["values"], [one[name] for one in ones]).pvalue > 0.01
        assert (many[name]["mean"], many[name]["p95"]) == pytest.approx(
            (np.mean(many[name]["values"]), np.quantile(many[name]["values"], 0.95))
        )
    fixed = app.ask("earthquake/draws", **asked, magnitude=7, draws=200)["loss"]
    assert fixed["p5"] < fixed["mean"] == pytest.approx(app.ask("earthquake", **asked, magnitude=7)["loss"], rel=0.15)


def test_an_earthquake_far_from_every_unit_has_no_loss_and_says_why(app):
    for spot in ({"lon": -140, "lat": 40}, {"lon": 0, "lat": 90}):
        answer = app.ask("earthquake", **spot, magnitude=6)
        assert (answer["loss"], answer["units"]["id"]) == (0, [])
        assert any("no unit" in text for text in answer["warnings"])
        assert app.ask("earthquake.gpkg", **spot, magnitude=0).startswith(b"SQLite")


def test_a_magnitude_too_small_for_any_ring_is_no_error(tmp_path):
    (tmp_path / "law.csv").write_text("intercept,per_magnitude,per_km,per_log10_km,depth_km\n1,1,0,-3,10\n")
    units, event = write_squares(tmp_path / "units.geojson"), {"lon": -123.15, "lat": 49.05}
    run_quickly("earthquake scenario", units, tmp_path / "out", **event, magnitude=9, attenuation=tmp_path / "law.csv")
    app = App(tmp_path / "out")
    answer = app.ask("earthquake", **event, magnitude=1)
    assert (answer["loss"], answer["drawing"]["rings"]) == (0, [])
    assert app.ask("earthquake.gpkg", **event, magnitude=1).startswith(b"SQLite")


def test_rings_and_units_are_drawn_whole_across_the_antimeridian(tmp_path):
    units = write_squares(tmp_path / "units.geojson", west=179.85)
    run_quickly("earthquake scenario", units, tmp_path / "out", lon=-179.95, lat=49, magnitude=7, **FULL_COVER)
    app = App(tmp_path / "out")
    answer, (west, _, east, _) = (
        app.ask("earthquake", lon=-179.95, lat=49, magnitude=7),
        app.ask("/page/earthquake/about")["bounds"],
    )
    assert east - west == pytest.approx(0.3)
    assert all(west < lon < east for lon in [*answer["drawing"]["lon"], answer["drawing"]["centre"][1]])
    lat, lon = np.array(answer["drawing"]["rings"][0]).T
    assert west - 1 < lon.min() < lon.max() < east + 1
    reach_m = distances(([-179.95], [49]), (lon, lat), "geodesic")
    np.testing.assert_allclose(reach_m, 1000 * answer["rings"][0]["radius_km"], atol=2)  # Five decimals of a degree.


def test_thinning_keeps_the_largest_and_leaves_the_totals_whole(app, monkeypatch):
    window = {"zoom": 8, "left": 10000, "top": 21500, "width": 1500, "height": 1500}
    whole, risks = app.ask("earthquake", **SPOT, magnitude=7), app.ask("/page/fire/places", **window)
    monkeypatch.setattr(earthquake, "MOST_DRAWN", 5)
    monkeypatch.setattr(drawing, "MOST_DRAWN", 500)
    thin, few = app.ask("earthquake", **SPOT, magnitude=7), app.ask("/page/fire/places", **window)
    assert thin["units"]["id"] == whole["units"]["id"][:5]
    assert (thin["loss"], thin["units_shaken"]) == (whole["loss"], len(whole["units"]["id"]))
    assert (few["count"], few["dots"]["sum"][-1]) == (len(risks["dots"]["sum"]), max(risks["dots"]["sum"]))
    assert len(few["dots"]["sum"]) <= 500
    kept, every = (np.column_stack([found["dots"]["x"], found["dots"]["y"]]) for found in (few, risks))
    assert KDTree(kept).query(every)[0].max() < 20  # Pixels: no part of the portfolio is lost.


def book_of(places, values, distance):
    return ChangingBook(Ground(places, distance), 200, {"gross": values})


def worst_by_brute_force(x, y, values, spot, distance):
    """Every circle on a point or through two, the spot being one of them, that holds the spot."""
    x, y = np.append(x, spot[0]), np.append(y, spot[1])
    return best_of_all_circles(x, y, np.append(values, 1e7), 200, distance) - 1e7


@pytest.mark.parametrize(
    ("distance", "lon", "lat"),
    [("geodesic", 6.5, 53.2), ("geodesic", 180, -17), ("haversine", 20, 89.999), ("planar", 0, 0)],
)
def test_the_worst_circle_is_that_of_brute_force(distance, lon, lat):
    rng, beats_centred = np.random.default_rng(8), 0
    for _ in range(4):
        x, y = (
            (ORIGIN + rng.uniform(-450, 450, (36, 2))).T.copy()
            if distance == "planar"
            else scatter(rng, lon, lat, 36, 500, distance)
        )
        values = rng.integers(0, 1000, 30).astype(float)
        x[1], y[1], x[30], y[30] = x[0], y[0], x[2], y[2]  # Two at one address, and a proposal at another's.
        book = book_of(as_places((x[:30], y[:30]), UTM if distance == "planar" else None), values, distance)
        for spot in zip(x[30:], y[30:], strict=True):
            circle, bound = book.worst_circle_holding(*spot, "gross")
            assert circle.value == bound == worst_by_brute_force(x[:30], y[:30], values, spot, distance)
            held = (np.append(x[circle.members], spot[0]), np.append(y[circle.members], spot[1]))
            assert distances(([circle.x], [circle.y]), held, distance).max() <= 200 + 2e-6
            beats_centred += circle.value > values[distances(spot, (x[:30], y[:30]), distance)[0] <= 200].sum()
    assert beats_centred > 10


def test_the_worst_circle_among_footprints_lies_between_those_of_buffers():
    rng = np.random.default_rng(9)
    shapes = shapely.transform(awkward_shapes(rng, 12, 700), lambda points: points + ORIGIN)
    values = rng.integers(1, 1000, len(shapes)).astype(float)
    book = book_of(Places.of_geometries(shapes, gpd.GeoSeries(crs=UTM).crs), values, "planar")
    for spot in ORIGIN + rng.uniform(-800, 800, (6, 2)):
        low, high = best_of_all_buffers(np.append(shapes, shapely.Point(spot)), np.append(values, 1e7), 200)
        assert low - 1e7 <= book.worst_circle_holding(*spot, "gross")[0].value <= high - 1e7


@pytest.mark.parametrize("step", ["fire", "fire-buildings", "fire-net-50m"])
def test_nothing_proposed_at_the_runs_maximum_gives_that_maximum(app, demo, step):
    summary = json.loads((demo / step / "summary.json").read_text())
    for basis, figures in {"gross": summary, **({"net": summary["net"]} if "net" in summary else {})}.items():
        best = figures["free_centre"]
        found = app.ask("fire", step=step, lon=best["lon"], lat=best["lat"], value=0)[basis]
        assert (found["value"], found["upper_bound"], found["count"]) == (best["value"], best["value"], best["count"])


def test_a_proposed_risk_far_from_every_other_is_doubted(app, demo):
    best = json.loads((demo / "fire/summary.json").read_text())["free_centre"]
    for shift, doubted in ((0, False), (5, True)):
        answer = app.ask("fire", step="fire", lon=best["lon"] + shift, lat=best["lat"], value=1)
        assert any("nearest risk" in text for text in answer["warnings"]) == doubted


@pytest.mark.parametrize("distance", ["geodesic", "planar"])
def test_a_proposed_risk_gives_what_the_command_line_does_once_it_is_written(tmp_path, distance):
    options = {"distance": distance, "limit": 300, "reinsurance": ["excess_of_loss retention=90 limit=1000"]}
    (tmp_path / "book.csv").write_text(BOOK)
    (tmp_path / "more.csv").write_text(BOOK + "new,6.5,53.1995,130.1\n")
    run_quickly("fire concentration", tmp_path / "book.csv", tmp_path / "run", **options)
    summary = run_quickly("fire concentration", tmp_path / "more.csv", tmp_path / "out", **options)
    (tmp_path / "book.csv").unlink()
    app = App(tmp_path / "run")
    answer = app.ask("fire", lon=6.5, lat=53.1995, value=130.1)
    gross, net = answer["gross"], answer["net"]
    assert (gross["value"], gross["over_limit"], gross["headroom"]) == (summary["free_centre"]["value"], True, -0.1)
    assert (net["value"], net["over_limit"], net["proposed"]) == (summary["net"]["free_centre"]["value"], False, 90)
    assert gross["members"] == {"id": ["a", "c", "b"], "value": [100, 50, 20]}
    assert not app.ask("fire", lon=6.5, lat=53.1995, value=130.1, limit=300.1)["gross"]["over_limit"]
    lat, lon = np.array(answer["drawing"]["gross"]["outline"]).T
    np.testing.assert_allclose(distances(([gross["lon"]], [gross["lat"]]), (lon, lat), "geodesic"), 200, atol=0.1)
    for lon, lat in [(7, 53), (-170, -60), (96, 0), (0, 90)]:
        response = app.get("/api/fire", params={"lon": lon, "lat": lat, "value": 5})
        assert "off the projection" in response.text or response.json()["gross"]["value"] == 5


def test_a_risk_two_radii_away_shares_a_circle_and_one_a_centimetre_further_does_not():
    book = book_of(as_places(([6.5], [53.2])), np.array([7.0]), "geodesic")
    spots = [GEODS["geodesic"].fwd(6.5, 53.2, 40, reach_m)[:2] for reach_m in (399.999, 400.01)]
    assert [book.worst_circle_holding(*spot, "gross")[0].value for spot in spots] == [7, 0]


def test_with_a_column_of_net_sums_the_proposal_needs_its_own(tmp_path):
    (tmp_path / "book.csv").write_text("lon,lat,sum_insured,kept\n6.5,53.2,100,40\n")
    run_quickly("fire concentration", tmp_path / "book.csv", tmp_path / "run", net="kept")
    app, asked = App(tmp_path / "run"), {"lon": 6.5, "lat": 53.2, "value": 10}
    assert app.ask("fire", **asked, net=3)["net"]["value"] == 43
    assert "no reinsurance" in app.ask("fire", **asked)["warnings"][0]
    assert "above the gross" in app.refusal(400, "fire", **asked, net=11)


def test_wildfire_premiums_are_the_command_lines_and_the_rasters(app, demo):
    policies = (
        gpd.read_file(demo / "wildfire-price/layers.gpkg", layer="policies").to_crs(4326).sample(10, random_state=1)
    )
    with rasterio.open(demo / "wildfire-downscale/probability.tif") as file:
        cells = list(file.sample(shapely.get_coordinates(policies.geometry)))
    for policy, (chance, flag) in zip(policies.itertuples(), cells, strict=True):
        asked = {"lon": policy.geometry.x, "lat": policy.geometry.y, "value": policy.insured_value}
        answer = app.ask("wildfire", **asked)
        assert (answer["probability"], answer["outside_range"]) == (chance, bool(flag))
        assert answer["premium"] == policy.premium
        assert app.ask("wildfire", **asked, damage_ratio=0.25)["premium"] == policy.premium / 4
    outside = app.ask("wildfire", lon=10, lat=10, value=1)
    assert (outside["probability"], outside["premium"]) == (None, None)
    assert "not a premium of zero" in outside["warnings"][-1]


def test_each_pixel_of_the_wildfire_map_has_the_class_of_its_cell(app):
    classes, size = app.ask("/page/wildfire/about")["classes"], 256 * 2**8
    to_map, half = Transformer.from_crs(4326, 3857, always_xy=True), np.pi * 6378137
    x, y = to_map.transform(-121.6, 50.2)
    left, top = int((x + half) / 2 / half * size), int((half - y) / 2 / half * size)
    picture = imread(io.BytesIO(app.ask("/page/wildfire/picture", zoom=8, left=left, top=top, width=220, height=220)))
    seen = set()
    for column, row in np.random.default_rng(2).integers(0, 220, (40, 2)):
        metres = (left + column + 0.5) / size * 2 * half - half, half - (top + row + 0.5) / size * 2 * half
        lon, lat = to_map.transform(*metres, direction="INVERSE")
        chance = app.ask("wildfire", lon=lon, lat=lat)["probability"]
        wanted = (
            "#00000000"
            if chance is None
            else classes["colours"][sum(chance > b for b in classes["breaks"][1:-1])] + "ff"
        )
        assert to_hex(picture[row, column], keep_alpha=True) == wanted
        seen.add(wanted)
    assert len(seen) > 3
