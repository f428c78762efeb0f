"""The underwriting book: accepted and cancelled risks count at once, and outlive the server."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from app_support import App, run_quickly
from support import BOOK, ROOT, snapshot
from test_app_figures import worst_by_brute_force

HERE = {"lon": 6.5, "lat": 53.2}


def run(folder, text=BOOK, **options):
    (folder / "book.csv").write_text(text)
    run_quickly("fire concentration", folder / "book.csv", folder / "run", **options)
    return App(folder / "run")


def send(app, action, status=200, **body):
    response = app.post(f"/api/fire/{action}", json=body)
    assert response.status_code == status, response.text
    return response.json()


def held(app, basis="gross"):
    return app.ask("fire", **HERE, value=0)[basis]["value"]


@pytest.mark.parametrize("lon", [6.5, 180])
def test_any_run_of_changes_gives_what_brute_force_does_also_after_a_restart(tmp_path, lon):
    rng = np.random.default_rng(4)
    x, y = (lon + rng.uniform(-0.006, 0.006, 50) + 180) % 360 - 180, 53.2 + rng.uniform(-0.004, 0.004, 50)
    risks = pd.DataFrame({"id": [f"r{i}" for i in range(50)], "lon": x, "lat": y, "value": rng.integers(1, 999, 50)})
    app, live = run(tmp_path, risks[:20].to_csv(index=False)), np.arange(50) < 20
    for i in rng.integers(0, 50, 40):
        risk = risks.iloc[i : i + 1].to_dict("records")[0]
        send(app, "cancel", id=risk["id"]) if live[i] else send(app, "accept", **risk)
        live[i] = not live[i]
        spot = x[i], y[i]
        best = worst_by_brute_force(x[live], y[live], risks["value"].to_numpy(float)[live], spot, "geodesic")
        found = app.ask("fire", lon=spot[0], lat=spot[1], value=0)["gross"]
        assert found["value"] == best == risks.set_index("id")["value"][found["members"]["id"]].sum()
    assert App(tmp_path / "run").ask("fire", lon=spot[0], lat=spot[1], value=0)["gross"] == found


def test_two_servers_share_one_book_and_the_run_is_left_alone(tmp_path):
    first = run(tmp_path, reinsurance=["excess_of_loss retention=90 limit=1000"])
    second, before, files = App(tmp_path / "run"), (held(first), held(first, "net")), snapshot(tmp_path / "run")
    assert "no risk 'x'" in send(first, "cancel", 400, id="x")["error"]
    assert snapshot(tmp_path / "run") == files
    assert send(first, "accept", **HERE, value=130.1)["id"] == "accepted-1"
    assert (held(second), held(second, "net")) == (before[0] + 130.1, before[1] + 90)
    assert "already has" in send(second, "accept", 400, **HERE, value=1, id="accepted-1")["error"]
    assert send(second, "cancel", id="a")["cancelled"][0]["value"] == 100
    assert held(first) == pytest.approx(before[0] + 30.1)
    send(first, "restore", id="a"), send(second, "cancel", id="accepted-1")
    assert held(first) == held(second) == before[0]
    (tmp_path / "run/underwriting.sqlite").unlink()
    assert "is gone" in first.refusal(409, "fire", **HERE, value=1)
    assert snapshot(tmp_path / "run") == files


def test_a_new_portfolio_that_holds_an_accepted_risk_counts_it_once(tmp_path):
    app = run(tmp_path)
    before = held(app)
    for name in ("new", "pending", "back"):
        send(app, "accept", **HERE, value=7, id=name)
    send(app, "cancel", id="back")
    app = run(tmp_path, BOOK + "new,6.5,53.2,7\nback,6.5,53.2,1000\n")
    assert held(app) == before + 1014
    first, second = app.ask("fire/book")["warnings"]
    assert ("'new'" in first, "1 change made to an earlier portfolio" in second) == (True, True)
    assert "no stated currency" in run(tmp_path, currency="EUR").refusal(409, "fire", **HERE, value=1)


@pytest.mark.parametrize(
    "headers",
    [
        {"Content-Type": "text/plain"},
        {},
        {"Content-Type": "application/json", "Origin": "http://localhost:9"},
        {"Content-Type": "application/json", "Origin": "null"},
        {"Content-Type": "application/json", "Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_sites_page_cannot_write(tmp_path, headers):
    app = run(tmp_path)
    assert app.post("/api/fire/cancel", content='{"id": "a"}', headers=headers).status_code == 403
    assert app.get("/api/fire/cancel?id=a").status_code == 405
    assert not app.ask("fire/book")["cancelled"]


def test_a_kill_in_the_middle_of_a_write_loses_only_that_one(tmp_path):
    app = run(tmp_path)
    send(app, "accept", **HERE, value=5, id="'); DROP TABLE changes; --")
    code = """import os, sqlite3, sys
file = sqlite3.connect(sys.argv[1])
file.execute("PRAGMA cache_size = 1")
row = "NULL, '', 'fire-concentration', '', NULL, 'cancel', 'a', 0, 0, 0, 0"
file.executemany(f"INSERT INTO changes VALUES ({row})", [[]] * 9000)
os._exit(9)"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "run/underwriting.sqlite"], check=False)
    assert (tmp_path / "run/underwriting.sqlite-journal").exists()
    assert App(tmp_path / "run").ask("fire/book") == app.ask("fire/book")
    assert [len(app.ask("fire/book")[kind]) for kind in ("accepted", "cancelled")] == [1, 0]


def test_a_stored_book_opens_and_a_newer_or_foreign_file_is_left_as_it_is(tmp_path):
    before, path = held(run(tmp_path)), tmp_path / "run/underwriting.sqlite"
    shutil.copy(ROOT / "tests/stored/underwriting-1.sqlite", path)
    assert held(App(tmp_path / "run")) == before + 40 - 100
    for change, phrase in (("user_version = 2", "Upgrade"), ("application_id = 1", "not an underwriting book")):
        with closing(sqlite3.connect(path)) as file:
            file.execute(f"PRAGMA {change}")
        content = path.read_bytes()
        assert phrase in send(App(tmp_path / "run"), "accept", 409, **HERE, value=1)["error"]
        assert path.read_bytes() == content


def test_a_cancelled_row_number_follows_its_risk_into_a_new_portfolio(tmp_path):
    rows = ["6.5,53.2,1\n", "6.5,53.2,20\n", "6.5,53.2,300\n", "6.5,53.2,4000\n"]
    app = run(tmp_path, "lon,lat,value\n" + "".join(rows))
    send(app, "cancel", id=2), send(app, "cancel", id=3), send(app, "cancel", id=4), send(app, "restore", id=4)
    app = run(tmp_path, "lon,lat,value\n" + "".join(rows[1:]))
    assert (held(app), "1 cancellation" in app.ask("fire/book")["warnings"][0]) == (4300, True)
    send(app, "restore", id=2)
    assert held(App(tmp_path / "run")) == 4320
