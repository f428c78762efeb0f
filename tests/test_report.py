"""report.html, in a real browser."""

import base64
import gzip
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import rasterio
import rioxarray  # noqa: F401  It adds the `rio` accessor.
import shapely
import xarray as xr
from matplotlib.image import imread, imsave
from pyproj import Transformer
from support import BOOK

from perilmap.geo.grids.geotiff import write_geotiff
from perilmap.geo.tables.writing import write_table
from perilmap.pipeline import Look
from perilmap.pipeline.results import significant
from perilmap.pipeline.results.classes import Classes, ratio_classes
from perilmap.pipeline.review import report as page
from perilmap.pipeline.review import report_maps as features
from perilmap.pipeline.review import report_tables as tables
from perilmap.pipeline.review import samples, styles
from perilmap.pipeline.review.contents import read_step
from perilmap.pipeline.review.legends import read_legend
from perilmap.pipeline.review.report_maps import raster_data

pytest_plugins = ["browser"]
pytestmark = pytest.mark.usefixtures("no_plots")
SCRIPT = "</script><script>alert(1)</script><img src=x>"


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("perilmap.pipeline.review.pictures.png_of", lambda picture: b"")


def atlas_of(shown, step=None):
    atlas = shown.locator(f"#step-{step} .atlas" if step else ".atlas")
    atlas.scroll_into_view_if_needed()
    atlas.and_(shown.locator(".drawn")).wait_for()
    return atlas


def pixel_of(atlas, lon, lat):
    return atlas.evaluate("(at, place) => ({...at.atlas.map.latLngToContainerPoint(place)})", [lat, lon])


def click_at(atlas, lon, lat):
    """The rows of the popup there."""
    atlas.locator(".map").click(position=pixel_of(atlas, lon, lat))
    atlas.locator(".leaflet-pan-anim").wait_for(state="detached")  # A tall popup slides the map to fit.
    rows = [row.split("\t") for row in atlas.locator(".leaflet-popup tr").all_inner_texts()]
    atlas.evaluate("at => void at.atlas.map.closePopup()")
    return rows


def packed(folder):
    text = (folder / "report.html").read_text("utf-8")
    return json.loads(gzip.decompress(base64.b64decode(re.search('octet-stream"[^>]*>([^<]*)', text)[1])))


def test_the_demo_draws_every_map_offline_and_gives_the_runs_figures(tab, demo):
    shown, steps = tab.open(demo / "report.html"), json.loads((demo / "run.json").read_text("utf-8"))["steps"]
    figures = [text for step in steps.values() for pair in step["headlines"] for text in pair]
    assert shown.locator(".exact :is(dt, dd)").all_text_contents() == figures
    capital = json.loads((demo / "capital/summary.json").read_text("utf-8"))
    assert shown.locator(".tiles b").first.inner_text() == significant(capital["scr"], "CAD")
    assert shown.locator(".first .map").bounding_box()["y"] < 400
    assert shown.locator(".first .town").count()
    for name, step in steps.items():
        section, files = shown.locator(f"#step-{name}"), step["outputs"]
        summary = json.loads((demo / name / "summary.json").read_text("utf-8"))
        assert section.locator(".assumptions li").all_text_contents() == summary["assumptions"], name
        assert summary["assumptions"] or step["stage"].startswith(("vector", "raster")), name
        assert section.locator("figure").count() == sum(file.endswith(".png") for file in files)
        assert section.locator(".file").count() == sum(file.endswith((".csv", ".parquet")) for file in files)
        assert section.locator(".inputs code").all_text_contents() == [file["sha256"] for file in step["inputs"]]
        if "layers.gpkg" in files:
            painted = """at => [...at.querySelectorAll('canvas')].some(
                canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean))"""
            assert atlas_of(shown, name).evaluate(painted), name
    assert shown.evaluate("[...document.querySelectorAll('figure img')].every(image => image.naturalWidth > 300)")
    assert str(demo) not in (demo / "report.html").read_text("utf-8")
    tab.assert_clean()


def test_clicks_and_colours_agree_with_the_files(tab, demo):
    shown = tab.open(demo / "report.html")
    atlas = atlas_of(shown, "earthquake-simulate")
    units = pyogrio.read_dataframe(demo / "earthquake-simulate/layers.gpkg", layer="units").to_crs(4326)
    unit = units.iloc[shapely.area(units.geometry.to_numpy()).argmax()]
    lon, lat = unit.geometry.centroid.coords[0]
    assert dict(click_at(atlas, lon, lat))["Average annual loss"] == f"{unit.aal:,.2f} CAD".replace(".00", "")
    atlas.locator("[data-layer=units] select").select_option("Average annual claims")
    classes, at = ratio_classes(units["aal_claims"].to_numpy()), pixel_of(atlas, lon, lat)
    colour = imread(io.BytesIO(atlas.locator(".map").screenshot()))[at["y"], at["x"], :3]
    expected = classes.colours[sum(unit.aal_claims > edge for edge in classes.breaks[1:])]
    assert np.rint(255 * colour).tolist() == list(bytes.fromhex(expected[1:]))

    for step, name, tolerance in (("wildfire-predict", "probability", 0.005), ("fire-buildings", "concentration", 0.1)):
        with rasterio.open(demo / step / f"{name}.tif") as file:
            row, column = file.height * 4 // 9, file.width * 4 // 9
            place = Transformer.from_crs(file.crs, 4326, always_xy=True).transform(*file.xy(row, column))
            value = file.read(1)[row, column]
        text = click_at(atlas_of(shown, step), *place)[-1][1]
        assert float(text.split()[0].replace(",", "")) == pytest.approx(value, tolerance)  # A cell is 3 pixels wide.
    tab.assert_clean()


def test_of_rasters_on_one_grid_one_shows_at_a_time(tab, demo):
    atlas = atlas_of(tab.open(demo / "report.html"), "wildfire-predict")
    ticks = [atlas.locator(f"[data-layer={name}] input") for name in ("probability", "sensitivities")]
    ticks[1].check()
    assert [tick.is_checked() for tick in ticks] == [False, True]


def test_no_request_is_made_until_a_base_map_is_chosen(tab, fire):
    finished, asked, tile = fire(BOOK), [], io.BytesIO()
    imsave(tile, np.zeros((2, 2)), format="png")

    def answer(route):
        asked.append(route.request.url)
        route.fulfill(body=tile.getvalue(), content_type="image/png")

    tab.page.route(re.compile("^https:"), answer)
    shown = tab.open(finished.folder / "report.html")
    lines = [line.split() for line in finished.out.splitlines()]
    assert all(
        pair.split() in lines
        for pair in shown.locator(".exact .headlines div").evaluate_all(
            "pairs => pairs.map(pair => pair.firstChild.textContent + ' ' + pair.lastChild.textContent)"
        )
    )
    atlas = atlas_of(shown)
    atlas.get_by_label("Go to").select_option(index=1)
    assert atlas.locator(".name").all_inner_texts() == ["#1: 170"]
    assert not asked
    assert atlas.get_by_label("Base map").locator("option").all_inner_texts() == ["Offline", "CARTO"]
    atlas.get_by_label("Base map").select_option("CARTO")
    assert not asked
    with shown.expect_response(re.compile(r"cartocdn.*key=a%26b$")):
        atlas.get_by_placeholder("CARTO key").fill("a&b")
        atlas.get_by_placeholder("CARTO key").blur()
    assert page.BASE_MAPS["CARTO"][2] in atlas.locator(".leaflet-control-attribution").inner_text()
    assert ["Risk ID", "b"] in click_at(atlas, 6.5, 53.201)
    atlas.get_by_label("Base map").select_option(index=0)
    assert not atlas.locator("img").count()
    tab.assert_clean()


def test_a_recipes_title_is_text_and_a_failed_run_is_noted_until_one_succeeds(tab, cli):
    Path("r.yml").write_text(f"title: '{SCRIPT}'\nsteps:\n  a: {{stage: fire concentration, input: book.csv}}\n")
    for book, failures in ((BOOK, 0), ("lon,lat\n", 1), ("", 1), (BOOK, 0)):
        Path("book.csv").write_text(book)
        cli("run", "r.yml", "--out", "out")
        shown = tab.open(Path("out/report.html").absolute())
        assert (shown.inner_text("h1"), shown.locator(".failed").count()) == (SCRIPT, failures)
    tab.assert_clean()


def test_the_policy_stops_any_script_but_ours(tab, stage):
    path = stage("capital combine --fire 3").folder / "report.html"
    path.write_bytes(path.read_bytes().replace(b"<main>", b"<main><script>document.title = 'ran'</script>"))
    assert tab.open(path).title() == "Capital combine"
    assert "Content Security Policy" in tab.errors[0]


def test_users_text_stays_text_and_the_antimeridian_is_no_edge(tab, stage):
    units = f"id,lon,lat,value,<b>note</b>\n{SCRIPT},179.8,-17,1000,"
    units += "{{7*7}}\n=1+1,-179.8,-17,2000,x\n007,180,-17.3,5,y\n"
    finished = stage("earthquake scenario units.csv --lon 180 --lat -17.1 --magnitude 6.5", units_csv=units)
    shown = tab.open(finished.folder / "report.html")
    atlas = atlas_of(shown)
    assert 20 < pixel_of(atlas, 180.2, -17)["x"] - pixel_of(atlas, 179.8, -17)["x"] < 800
    assert {SCRIPT, "{{7*7}}", "<b>note</b>"} <= {text for row in click_at(atlas, 179.8, -17) for text in row}
    assert "=1+1" in {text for _, text in click_at(atlas, 180.2, -17)}
    assert {SCRIPT, "=1+1", "007", "<b>note</b>"} <= set(shown.locator(".file :is(td, th)").all_text_contents())
    assert (shown.locator("script").count(), shown.locator("img:not([src^=data])").count()) == (2, 0)
    tab.assert_clean()


def test_a_portfolio_over_the_whole_world_and_its_warnings(tab, fire):
    book = "id,lon,lat,sum_insured\na,-120,40,5\nb,10,50,7\nc,150,-35,9\nd,-60,-30,2\nbad,,,1\n"
    finished = fire(book, "--skip-invalid")
    shown = tab.open(finished.folder / "report.html")
    assert shown.locator(".warnings li").all_text_contents() == finished.summary["warnings"] != []
    assert ["Risk ID", "a"] in click_at(atlas_of(shown), -120, 40)
    tab.assert_clean()


def test_a_large_run_is_thinned_to_the_limit_keeps_its_peak_and_says_so(fire, monkeypatch):
    rng = np.random.default_rng(1)
    book = pd.DataFrame({"lon": rng.uniform(5, 6, 20_000), "lat": rng.uniform(52, 53, 20_000)})
    monkeypatch.setattr(page, "MOST_BYTES", 400_000)
    monkeypatch.setattr(samples, "MOST_FEATURES", 15_000)
    finished = fire(book.assign(sum_insured=rng.integers(1, 10**6, 20_000)).to_csv(index=False))
    risks = next(layer for layer in packed(finished.folder)["layers"] if layer["name"] == "risks")
    text = (finished.folder / "report.html").read_bytes()
    assert 300_000 < len(text) <= 400_000
    assert f"{len(risks['paths']):,} of 20,000 features are drawn".encode() in text
    assert (
        max(next(cells for name, *_, cells in risks["columns"] if name == "gross_sum"))
        == finished.summary["policy_centred"]["value"]
    )


def test_with_little_room_footprints_become_dots_and_pictures_are_named(tab, demo, tmp_path, monkeypatch):
    run = json.loads((demo / "run.json").read_text("utf-8"))
    record = run["steps"]["fire-buildings"]
    step = read_step("a", record, [demo / record["folder"] / name for name in record["outputs"]])
    monkeypatch.setattr(page, "MOST_BYTES", 300_000)
    monkeypatch.setattr(samples, "MOST_FEATURES", 300)
    assert (tmp_path / "report.html").write_bytes(page.report_file("a", run, [step], {})) <= 300_000
    shown = tab.open(tmp_path / "report.html")
    said = " ".join(shown.locator(".thinned").all_inner_texts())
    assert all(phrase in said for phrase in ("features are drawn, as dots", "small: map.png"))
    assert atlas_of(shown).locator(".name").count()
    tab.assert_clean()


def test_an_earthquake_that_reaches_nothing_has_empty_layers(tab, stage):
    finished = stage("earthquake scenario u.csv --lon -73 --lat 45 --magnitude 5", u_csv="lon,lat,value\n-70,48,5\n")
    atlas = atlas_of(tab.open(finished.folder / "report.html"))
    atlas.locator("[data-layer=pieces] input").check()
    assert atlas.locator("[data-layer=pieces] li").all_inner_texts() == ["No features"]
    tab.assert_clean()


def test_thinning_empties_no_area_and_simplifying_loses_no_shape():
    rng = np.random.default_rng(2)
    x, y = np.hstack([rng.normal(0, 0.01, (2, 5000)), rng.uniform(-9, 9, (2, 40))])
    rank = np.append(rng.uniform(1, 2, 5000), np.zeros(40))
    kept = samples.chosen(x, y, rank, 300)
    assert len(set(kept)) == 300
    assert {*range(5000, 5040), *np.argsort(rank)[-80:]} <= set(kept)
    discs = shapely.buffer(shapely.points(x[-40:], y[-40:]), np.geomspace(1e-4, 3, 40), quad_segs=200)
    plain, moved = features.simplified(discs, 3000)
    assert shapely.get_num_coordinates(plain).sum() <= 3000
    assert (shapely.hausdorff_distance(plain, discs) <= moved).all()
    assert (shapely.area(plain) > 0.9 * shapely.area(discs)).all()


def test_a_large_raster_is_drawn_coarser_in_its_place_and_in_its_true_class(tmp_path):
    classes = Classes([0, 1, 2], ("#000000", "#ffffff"))
    values = np.where(np.arange(200) < 100, 1.0001, np.nan) * np.ones((100, 1))
    bands = xr.DataArray(values, {"y": 50 - (np.arange(100) + 0.5) / 10, "x": (np.arange(200) + 0.5) / 10}, ("y", "x"))
    write_geotiff(tmp_path / "a.tif", bands.rio.write_crs(4326), style=styles.raster_style(Look("", classes)))
    data, said = raster_data(read_step("a", {}, list(tmp_path.iterdir())).layers[0], 10, 0.005)
    look = data["looks"][0]
    codes = np.frombuffer(base64.b64decode(look["codes"]), "<u2").reshape(data["shape"])
    assert (said, data["box"]) == (["200 by 100 cells are drawn as 100 by 50."], pytest.approx([0, 40, 20, 50]))
    assert (codes == (np.arange(100) < 50)).all()
    assert (look["values"], look["colours"][4:]) == ([None, 1], [255] * 4)


def test_zero_missing_and_values_on_a_break_have_their_own_classes():
    values = np.array([np.nan, 0, 0.5, 30, 30.01, 700])
    legend = read_legend(styles.layer_style(Look("loss", ratio_classes(values), unit="EUR"), "polygon"))
    labels = [legend.entries[number].label for number in legend.classes_of(pa.chunked_array([values]))]
    assert labels == ["No value", "0 EUR", "up to 1 EUR", "10 to 30 EUR", "30 to 100 EUR", "300 to 1,000 EUR"]
    assert (legend.field, legend.classes_of_numbers(np.array([1001, -0.5])).tolist()) == ("loss", [-1, -1])


def test_a_csv_is_shown_as_it_was_written(tmp_path):
    names = ['a, "b"\nc', "007", "-x", "", None, "é" * 200_000]
    write_table(tmp_path / "t.csv", pa.table({"name": names, "event_id": [2**60 + 1] * 6, "loss": [1234.5, None] * 3}))
    rows = [[text for text, _ in row] for row in tables.file_table(tmp_path / "t.csv").rows]
    assert [row[0] for row in rows] == [*names[:4], "", "é" * 300 + "…"]
    assert [row[1:] for row in rows[:2]] == [[str(2**60 + 1), "1,234.50"], [str(2**60 + 1), ""]]
    write_table(Path(tmp_path, "long.csv"), pa.table({"year": range(1000)}))
    assert tables.file_table(tmp_path / "long.csv").cut == "The first 15 of 1,000 rows."


@pytest.mark.parametrize("where", ["gpkg", "parquet"])
def test_a_report_from_the_data_in_hand_is_the_one_from_the_files(fire, where, monkeypatch):
    monkeypatch.setattr(samples, "MOST_FEATURES", 20)
    rows = "".join(f"{i},{6 + i % 7 / 900},{53 + i / 5000},{i * i}\n" for i in range(1, 60))
    report = fire("id,lon,lat,value\n" + rows, "--large-layers", where).folder / "report.html"
    fresh = re.findall(r"H4sI[\w+/=]+", report.read_text("utf-8"))
    report.unlink()
    assert "unchanged" in fire(Path("book.csv"), "--large-layers", where).err
    again = re.findall(r"H4sI[\w+/=]+", report.read_text("utf-8"))
    fresh, again = (json.loads(gzip.decompress(base64.b64decode(found[0]))) for found in (fresh, again))
    assert fresh["layers"] == again["layers"]
    assert next(len(one["paths"]) for one in fresh["layers"] if one["name"] == "risks") == 20
