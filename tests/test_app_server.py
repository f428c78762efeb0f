"""What the app serves and refuses, and runs that have moved or changed."""

import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import geopandas as gpd
import httpx
import pytest
from app_support import FULL_COVER, App, run_quickly, write_squares
from support import BOOK, snapshot

from perilmap.pipeline import transform
from perilmap.pipeline.app.server import host_check, listening

EVENT = {"lon": -123.15, "lat": 49.05, "magnitude": 7}
RISK = {"lon": 6.5, "lat": 53.2, "value": 5}
SOUND = {
    "earthquake": EVENT | FULL_COVER | {"seed": 1, "depth_km": 5},
    "earthquake.gpkg": EVENT,
    "earthquake/draws": EVENT | {"draws": 5},
    "wildfire": RISK | {"damage_ratio": 1},
    "fire": RISK | {"net": 1, "limit": 9},
    "/page/fire/places": {"zoom": 3, "left": 0, "top": 0, "width": 9, "height": 9},
    "/page/wildfire/picture": {"zoom": 3, "left": 0, "top": 0, "width": 9, "height": 9},
}


@pytest.fixture(scope="module")
def app(demo):
    return App(demo)


@pytest.fixture
def project(tmp_path):
    """A scenario whose inputs are beside its folder, and its figures."""
    folder = tmp_path / "project"
    gpd.read_file(write_squares(folder / "data/units.geojson")).to_file(folder / "data/units.gpkg")
    (folder / "data/terms.csv").write_text("penetration,deductible,limit\n0.5,0.01,1\n")
    terms = folder / "data/terms.csv"
    return folder, run_quickly("earthquake scenario", folder / "data/units.gpkg", folder / "out", **EVENT, terms=terms)


@pytest.fixture
def fire_run(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    run_quickly("fire concentration", tmp_path / "book.csv", tmp_path / "run")
    return tmp_path / "run"


def edit(path, *statements):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # Its triggers name them.
            database.create_function(name, 1, lambda shape: 0)
        for statement in statements:
            database.execute(statement).fetchall()


def save_a_note(path):
    before = path.read_bytes()
    edit(path, "UPDATE gpkg_contents SET description = 'Checked'")
    assert path.read_bytes() != before


def test_each_view_offers_its_steps(app):
    assert app.ask("run")["views"] == {
        "earthquake": ["earthquake-scenario", "earthquake-simulate"],
        "wildfire": ["wildfire-price"],
        "fire": ["fraser-valley", "fire", "fire-buildings", "fire-net-50m"],
    }
    assert "Did you mean 'fire'?" in app.refusal(404, "fire", **RISK, step="fir")
    assert "no step" in app.refusal(404, "fire", **RISK, step="earthquake-scenario")


@pytest.mark.parametrize("path", SOUND)
def test_every_number_is_bounded_and_no_name_is_ignored(app, path):
    app.ask(path, **SOUND[path], **({"step": "fire"} if path == "fire" else {}))
    for name in SOUND[path]:
        for wrong in ("nan", "inf", "-inf", "1e300", "-1e10", "9" * 400, "", "1,5"):
            assert app.refusal(400, path, **SOUND[path] | {name: wrong}).startswith(f"{name} is ")
    assert "no parameter 'deductable'" in app.refusal(400, path, **SOUND[path], deductable=0.1)
    assert "Give " in app.refusal(400, path)


def test_the_ends_of_every_range_get_an_answer(app):
    for lon, lat in [(-360, -90), (360, 90), (180, 0)]:
        app.ask("earthquake", lon=lon, lat=lat, magnitude=10, seed=10**18 - 1)
        assert app.ask("fire", lon=lon, lat=lat, value=1e15)["gross"]["value"] == 1e15
        assert app.ask("wildfire", lon=lon, lat=lat, value=1e15)["premium"] is None
    for corner in (-(2**32), 2**32):
        window = {"zoom": 0, "left": corner, "top": corner, "width": 1, "height": 1}
        assert app.ask("/page/earthquake/places", **window)["count"] == 0
        assert app.ask("/page/wildfire/picture", **window).startswith(b"\x89PNG")
    assert "above the limit" in app.refusal(400, "earthquake", **EVENT, deductible=0.5, limit=0.4)
    assert "'earthquake-fit'" in app.refusal(400, "earthquake", lon=0, lat=0, model="../earthquake-fit")


def test_no_address_leads_to_a_file(app):
    for path in (
        "/run.json",
        "/fire/layers.gpkg",
        "/page/..%2Froutes.py",
        "/page/..%5Croutes.py",
        "/page/%2Fetc",
        "/docs",
    ):
        app.refusal(404, path)
    app.refusal(404, "/page/fire/about", step="../fire")
    assert app.post("/api/run").status_code == 405


def test_only_our_own_names_and_pages_are_answered(app):
    for host in ("rebound.example", "localhost.example", "localhost:80@example", "192.0.2.1", ""):
        for path in ("/", "/api/run"):
            assert app.get(path, headers={"Host": host}).status_code == 400
    assert app.get("/api/run", headers={"Host": "[::1]:8750"}).status_code == 200
    assert app.get("/api/run", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    linked = app.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    assert linked.status_code == 200
    assert linked.headers["content-security-policy"].startswith("default-src 'self';")
    shared = host_check("0.0.0.0", ["Risk-PC.example"])
    assert [shared(host) for host in ("192.0.2.1:8750", "risk-pc.example", "rebound.example")] == [True, True, False]


def test_a_link_or_a_record_that_leads_out_of_the_folder_is_refused(fire_run, tmp_path):
    shutil.copytree(fire_run, tmp_path / "other")
    record = json.loads((fire_run / "run.json").read_text())
    record["steps"]["fire-concentration"]["folder"] = "../run"
    (tmp_path / "other/run.json").write_text(json.dumps(record))
    assert "out of the run's folder" in App(tmp_path / "other").refusal(409, "fire", **RISK)
    if os.name != "nt":
        (fire_run / "layers.gpkg").unlink()
        (fire_run / "layers.gpkg").symlink_to(tmp_path / "other/layers.gpkg")
        assert "out of the run's folder" in App(fire_run).refusal(409, "fire", **RISK)


def test_a_wildfire_map_is_served_only_from_inside_the_folder_and_unchanged(demo, tmp_path):
    outside = shutil.copy(demo / "wildfire-downscale/probability.tif", tmp_path)
    (tmp_path / "house.csv").write_text("lon,lat,value\n-121.01,49.81,1000\n")
    summary = run_quickly(
        "wildfire price", tmp_path / "house.csv", tmp_path / "out", probability=outside, damage_ratio=0.5
    )
    app, asked = App(tmp_path / "out"), {"lon": -121.01, "lat": 49.81, "value": 1000}
    assert "outside the run's folder" in app.refusal(409, "wildfire", **asked)
    shutil.copy(outside, tmp_path / "out")
    assert app.ask("wildfire", **asked)["premium"] == summary["total_premium"] > 0
    with (tmp_path / "out/probability.tif").open("ab") as file:
        file.write(b"more")
    assert "has changed" in app.refusal(409, "wildfire", **asked)


def test_a_run_from_another_system_works_where_it_is_now_and_is_left_as_it_was(app, demo, tmp_path):
    moved = tmp_path / "données; 2"
    shutil.copytree(demo, moved, ignore=shutil.ignore_patterns("inputs", "*.png", "*.csv", "*.nc"))
    text = (moved / "run.json").read_text("utf-8")
    home = re.escape(json.dumps(str(demo))[1:-1])
    windows = re.sub(f'{home}([^"]*)', lambda match: "Q:\\\\gone" + match[1].replace("/", "\\\\"), text)
    assert windows != text
    (moved / "run.json").write_text(windows, "utf-8")
    before, there, spot = snapshot(moved), App(moved), {"lon": -121.03, "lat": 49.81}
    for path, asked in (("earthquake", spot), ("fire", spot | {"value": 1}), ("wildfire", spot | {"value": 1})):
        assert there.ask(path, **asked) == app.ask(path, **asked)
    assert snapshot(moved) == before


def test_steps_that_nothing_builds_on_are_offered_themselves(demo, tmp_path):
    record = json.loads((demo / "run.json").read_text("utf-8"))
    record["steps"] = {name: record["steps"][name] for name in ("earthquake-exposure", "wildfire-downscale")}
    for name in record["steps"]:
        shutil.copytree(demo / name, tmp_path / "run" / name)
    (tmp_path / "run/run.json").write_text(json.dumps(record))
    app, event = App(tmp_path / "run"), {"lon": -121, "lat": 49.8, "magnitude": 7}
    summary = run_quickly("earthquake scenario", demo / "earthquake-exposure/layers.gpkg", tmp_path / "out", **event)
    answer = app.ask("earthquake", **event)
    assert (answer["claims"], answer["warnings"]) == (pytest.approx(summary["claims"]), summary["warnings"])
    assert "Give a magnitude" in app.refusal(400, "earthquake", lon=-121, lat=49.8)
    assert app.ask("wildfire", lon=-121, lat=49.8, value=1)["premium"] > 0
    assert "It has 'earthquake', 'wildfire'" in app.refusal(404, "fire", **RISK)


def test_inputs_are_found_when_they_move_too_and_asked_for_when_they_do_not(project, tmp_path):
    folder, summary = project
    moved = folder.rename(tmp_path / "moved")
    assert App(moved / "out").ask("earthquake", **EVENT)["claims"] == summary["claims"]
    app = App((moved / "out").rename(tmp_path / "handed over"))
    assert re.search("terms.csv .*no longer at.*Put a copy", app.refusal(409, "earthquake", **EVENT))
    for name in ("terms.csv", "units.gpkg"):
        shutil.copy(moved / "data" / name, tmp_path / "handed over")
    assert app.ask("earthquake", **EVENT)["claims"] == summary["claims"]


def test_a_steps_own_layers_are_not_taken_for_an_input_of_the_same_name(project, tmp_path):
    (tmp_path / "exposure").mkdir()
    units = (project[0] / "data/units.gpkg").rename(tmp_path / "exposure/layers.gpkg")
    summary = run_quickly("earthquake scenario", units, tmp_path / "out", **EVENT, **FULL_COVER)
    units.parent.rename(tmp_path / "aside")
    app = App(tmp_path / "out")
    assert "in the run's folder, as exposure/layers.gpkg" in app.refusal(409, "earthquake", **EVENT)
    (tmp_path / "aside").rename(tmp_path / "out/exposure")
    assert app.ask("earthquake", **EVENT)["loss"] == summary["loss"]


def test_two_inputs_of_one_name_are_not_confused(project, tmp_path):
    data = project[0] / "data"
    (law := tmp_path / "terms.csv").write_text("intercept,per_magnitude,per_km,per_log10_km\n5,1.1,0,-3.7\n")
    files = {"terms": data / "terms.csv", "attenuation": law}
    summary = run_quickly("earthquake scenario", data / "units.gpkg", tmp_path / "out", **EVENT, **files)
    shutil.copy(law, tmp_path / "out")
    assert App(tmp_path / "out").ask("earthquake", **EVENT)["claims"] == summary["claims"]


def test_a_changed_input_is_never_used_quietly(project):
    folder, summary = project
    save_a_note(folder / "data/units.gpkg")
    answer = App(folder / "out").ask("earthquake", **EVENT)
    assert answer["claims"] == summary["claims"]
    assert "units.gpkg has changed since the run" in answer["warnings"][-1]
    edit(folder / "data/units.gpkg", "UPDATE units SET value = value + 1000 WHERE id = 'c'")
    assert "no longer gives the run's figures" in App(folder / "out").refusal(409, "earthquake", **EVENT)
    (folder / "data/terms.csv").write_text("penetration,deductible,limit\n0.6,0.01,1\n")
    assert "terms.csv (--terms) has changed" in App(folder / "out").refusal(409, "earthquake.gpkg", **EVENT)


def test_changed_fire_layers_are_never_used_quietly(fire_run):
    save_a_note(fire_run / "layers.gpkg")
    answer = App(fire_run).ask("fire", **RISK)
    assert answer["gross"]["value"] == 175
    assert "layers.gpkg has changed since the run" in answer["warnings"][-1]
    edit(fire_run / "layers.gpkg", "UPDATE risks SET gross_value = 260 - gross_value WHERE risk_id IN ('a', 'd')")
    assert "no longer gives the run's figures" in App(fire_run).refusal(409, "fire", **RISK)
    (fire_run / "layers.gpkg").write_text("not a GeoPackage")
    assert "is damaged" in App(fire_run).refusal(409, "fire", **RISK)
    (fire_run / "layers.gpkg").unlink()
    assert "layers.gpkg is missing" in App(fire_run).refusal(409, "fire", **RISK)


def test_the_command_says_what_is_wrong(cli, demo, tmp_path):
    cli("serve", "nowhere").refused("has no run.json", "--out folder")
    cli("serve", demo / "fire").refused(f"Give the whole run: {demo}")
    cli("serve", demo, "--port", 70000).refused("--port")
    cli("serve", demo, "--host", "").refused("--host is blank")
    with listening("127.0.0.1", [0]) as taken:
        port = taken.getsockname()[1]
        cli("serve", demo, "--port", port).refused(f"Port {port} is in use")
        with listening("127.0.0.1", [port, 0]) as next_free:
            assert next_free.getsockname()[1] != port
    for steps, phrase in (({}, "nothing for the app"), ({"a": {"stage": 1}}, "damaged")):
        (tmp_path / "run.json").write_text(json.dumps({"format": "perilmap-run", "format_version": 1, "steps": steps}))
        cli("serve", ".").refused(phrase)


@pytest.mark.skipif(os.name == "nt", reason="Sends Ctrl-C as a signal.")
def test_the_command_serves_on_loopback_until_ctrl_c(fire_run):
    command = [sys.executable, "-m", "perilmap.pipeline", "serve", fire_run, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(match[0] for line in process.stdout if (match := re.search(r"http://127\.0\.0\.1:\d+/", line)))
            assert (
                httpx.get(f"{url}api/fire", params=RISK, timeout=120, trust_env=False).json()["gross"]["value"] == 175
            )
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
        finally:
            process.kill()


def test_an_input_may_be_a_result_folder_that_was_opened_since(tmp_path):
    run_quickly("earthquake exposure", write_squares(tmp_path / "units.geojson"), tmp_path / "a/values", value="value")
    summary = run_quickly("earthquake scenario", tmp_path / "a/values", tmp_path / "a/out", **EVENT, **FULL_COVER)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    (moved / "values/my notes.txt").write_text("Not a result.")
    answer = App(moved / "out").ask("earthquake", **EVENT)
    assert (answer["loss"], answer["warnings"]) == (pytest.approx(summary["loss"]), [])
    assert "(--terms-on)" in " ".join(answer["assumptions"])
    with closing(sqlite3.connect(moved / "values/layers.gpkg")) as layers, layers:
        layers.execute("UPDATE layer_styles SET description = 'mine'")
    assert "perhaps by a saved style" in App(moved / "out").ask("earthquake", **EVENT)["warnings"][0]
    (moved / "values/values.csv").write_text("changed")
    assert "has changed since the run" in App(moved / "out").refusal(409, "earthquake", **EVENT)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("no_pictures")
def test_an_input_that_was_in_memory_is_refused_with_a_remedy(tmp_path):
    units = gpd.read_file(write_squares(tmp_path / "units.geojson"))
    refusal = App(transform("earthquake scenario", units, **EVENT).write(tmp_path / "out")).refusal(
        409, "earthquake", **EVENT
    )
    assert "INPUT was GeoDataFrame (in memory)" in refusal
    assert "Save it to a file" in refusal
    values = transform("earthquake exposure", units, value="value").write(tmp_path / "values")
    assert App(values).ask("earthquake", **EVENT)["loss"] > 0
