"""The three views in a real browser."""

import json

import geopandas as gpd
import pytest
from app_support import FULL_COVER, HOSTILE, App, run_quickly, serving, write_squares
from support import BOOK

from perilmap.pipeline.results.figures import amount, short

pytest_plugins = ["browser"]
MIDDLE = (840, 420)  # Of the map.


@pytest.fixture(scope="module")
def url(demo):
    with serving(demo) as address:
        yield address


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return page


def enter(page, **values):
    for name, value in values.items():
        page.fill(f"[name={name}]", str(value))
        page.press(f"[name={name}]", "Tab")
    settled(page)


def click(page, east=0, south=0):
    """Gives the spot that the form then holds."""
    page.mouse.click(MIDDLE[0] + east, MIDDLE[1] + south)
    return {name: float(settled(page).input_value(f"[name={name}]")) for name in ("lon", "lat")}


def painted(page):
    """The colours on the map's canvas."""
    return set(
        page.evaluate("""() => {
            const canvas = document.querySelector(".painted");
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            const hex = (word) => "#" + [0, 8, 16].map((by) => (word >> by & 255).toString(16).padStart(2, 0)).join("");
            return [...new Set(new Uint32Array(data.buffer))].filter((word) => word >>> 24 === 255).map(hex);
        }""")
    )


def test_the_earthquake_view(tab, url, demo, tmp_path):
    page, recorded = settled(tab.open(url)), json.loads((demo / "earthquake-scenario/summary.json").read_text())
    assert [page.inner_text(f"#{name}") for name in ("loss", "claims")] == [
        short(recorded[n]) for n in ("loss", "claims")
    ]
    spot = click(page, 60, -60)
    assert recorded["lon"] < spot["lon"] < recorded["lon"] + 1
    assert recorded["lat"] < spot["lat"] < recorded["lat"] + 1
    enter(page, magnitude=6.9, penetration=35, deductible=2.9, limit=70)
    units = demo / "earthquake-exposure/layers.gpkg"
    terms = {"penetration": 0.35, "deductible": 0.029, "limit": 0.7, "terms_on": "state", **spot}
    summary = run_quickly("earthquake scenario", units, tmp_path / "out", magnitude=6.9, seed=2026, **terms)
    for _ in range(2):  # The address holds the question, so a reload asks it again.
        assert page.get_attribute("#claims", "title") == amount(summary["claims"], "CAD")
        assert page.locator("#rings tbody td:nth-child(4)").all_inner_texts() == [
            short(r["loss"]) for r in summary["rings"]
        ]
        page.reload()
        settled(page)
    assert {"#7fcdbb", "#1d91c0"} <= painted(page)
    page.select_option("#theme", "mmi")
    assert {"#ffffb2", "#fed976", "#feb24c"} <= painted(page)
    with page.expect_download() as download:
        page.click("#download")
    download.value.save_as(tmp_path / "got.gpkg")
    assert gpd.read_file(tmp_path / "got.gpkg", layer="units")["claims"].sum() == pytest.approx(summary["claims"])

    page.click("[name=draw]")
    drawn = run_quickly(
        "earthquake scenario", units, tmp_path / "out", model=demo / "earthquake-fit", seed=2027, **terms
    )
    assert float(settled(page).get_attribute("#size", "title")) == drawn["magnitude"]
    page.click("#draw-many")
    assert settled(page).locator("#spread tbody tr").count() == 5
    bars = page.locator(".histogram").first.locator("i").evaluate_all("bars => bars.map((bar) => parseInt(bar.title))")
    assert 0 < sum(bars) <= 1000
    enter(page, magnitude=11)
    assert page.inner_text("#problem").startswith("Magnitude: ")
    assert not page.locator("#loss").count()
    tab.assert_clean()

    enter(page, magnitude=7, deductible=80)
    assert "above the limit" in page.inner_text("#problem")
    assert not page.locator("#loss").count()


def test_the_wildfire_view(tab, url, demo, tmp_path):
    page = settled(tab.open(url))
    page.click("nav [name=wildfire]")
    assert len({"#ffffb2", "#feb24c", "#fc4e2a", "#b10026"} & painted(settled(page))) > 2
    spot = click(page, 20, 20)
    enter(page, value=450000, damage_ratio=40)
    (tmp_path / "house.csv").write_text("lon,lat,value\n{lon},{lat},450000\n".format(**spot))
    options = {"probability": demo / "wildfire-downscale", "damage_ratio": 0.4}
    summary = run_quickly("wildfire price", tmp_path / "house.csv", tmp_path / "out", **options)
    assert page.inner_text("#premium") == amount(summary["total_premium"], "CAD")
    enter(page, lon=-125)
    assert "not a premium of zero" in page.inner_text("#answer")
    assert not page.locator("#premium").count()
    tab.assert_clean()


def test_the_fire_view(tab, url, demo):
    page = settled(tab.open(f"{url}#view=fire"))
    for step, limit in (("fire", 100_000_000), ("fire-buildings", None)):
        page.select_option("#step", step)
        maximum = json.loads((demo / step / "summary.json").read_text())["free_centre"]["value"]
        spot = click(settled(page))
        enter(page, value=2_500_000)
        assert page.inner_text("#gross") == amount(maximum + 2_500_000, "CAD")
        assert {"#d55e00", "#0c2c84"} <= painted(page)
        if limit:
            net = App(demo).ask("fire", step=step, **spot, value=2_500_000)["net"]
            assert page.inner_text("#net") == amount(net["value"], "CAD")
            assert f"over the limit by {amount(maximum + 2_500_000 - limit)}" in page.inner_text(".verdict.over")
    assert not page.locator(".verdict").count()
    enter(page, limit=maximum + 2_500_000)
    assert "within the limit, with 0 CAD to spare" in page.inner_text(".verdict")
    tab.assert_clean()


def test_accepting_and_cancelling_in_the_page(tab, tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    run_quickly("fire concentration", tmp_path / "book.csv", tmp_path / "out")
    with serving(tmp_path / "out") as url:
        page = settled(tab.open(f"{url}#view=fire&lon=6.5&lat=53.2&value=30"))
        page.fill("#accept-id", HOSTILE[0])
        page.click("#accept")
        assert settled(page).inner_text("#done") == f"{HOSTILE[0]} is accepted."
        assert (page.inner_text("#gross"), page.input_value("[name=value]")) == ("200", "0")
        page.click("#members tr:has-text('100') button")
        assert settled(page).inner_text("#gross") == "100"
    with serving(tmp_path / "out") as url:
        page = settled(tab.open(f"{url}#view=fire&lon=6.5&lat=53.2004&value=0"))
        assert "#009e73" in painted(page)
        page.click("#changes button:text('Restore')")
        assert settled(page).inner_text("#gross") == "200"
        assert not tab.errors


@pytest.mark.parametrize("view", ["earthquake", "fire"])
def test_names_stay_text(tab, tmp_path, view):
    if view == "earthquake":
        units, event = (
            write_squares(tmp_path / "units.geojson", HOSTILE),
            {"lon": -123.15, "lat": 49.05, "magnitude": 7},
        )
        run_quickly("earthquake scenario", units, tmp_path / "out", **event, **FULL_COVER)
    else:
        rows = "".join(f"{name},6.5,53.2,{9 - i}\n" for i, name in enumerate(HOSTILE))
        (tmp_path / "book.csv").write_text(f"id,lon,lat,value\n{rows}")
        run_quickly("fire concentration", tmp_path / "book.csv", tmp_path / "out")
    with serving(tmp_path / "out") as address:
        page = settled(tab.open(address))
        assert page.locator("nav button:disabled").count() == 2
        click(page)
        assert page.locator(":is(#units, #members) tbody td:first-child").all_inner_texts() == HOSTILE
        page.mouse.move(MIDDLE[0] + 1, MIDDLE[1])
        assert page.inner_text(".leaflet-tooltip").splitlines()[0] in HOSTILE
        assert page.title() == "out · Perilmap"
        assert not page.locator("body script, aside img, .leaflet-tooltip img").count()
        tab.assert_clean()
        (tmp_path / "out/summary.json").write_text("{}")
    with serving(tmp_path / "out") as address:
        assert "summary.json has changed" in settled(tab.open(address)).inner_text("#problem")


def test_an_address_may_leave_out_the_step_but_not_misname_it(tab, url):
    page = settled(tab.open(f"{url}/#view=fire&value=123".replace("//#", "/#")))
    assert page.input_value("[name=value]") == "123"
    page.goto(page.url.split("#")[0] + "#view=fire&step=gone&value=456")
    page.get_by_text("a step that this run does not have").wait_for()
