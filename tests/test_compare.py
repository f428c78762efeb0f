"""`perilmap compare`: inputs, options, figures and maps of two runs."""

import json
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from support import BOOK, snapshot

from perilmap.geo import InputError
from perilmap.pipeline import compare_runs, run_recipe, run_stage

pytestmark = pytest.mark.usefixtures("no_maps", "cli")


def fire(name, text=BOOK, **options):
    Path(f"{name}.csv").write_text(text)
    return run_stage("fire concentration", f"{name}.csv", name, **options)


def test_what_changed_is_named_measured_and_mapped(cli):
    header, first, *rest = BOOK.splitlines()
    old = fire("q3", currency="EUR")
    new = fire("q4", "\n".join([header, "<b>=n,6.5,53.2,1000", *rest]), currency="EUR", top=2)
    runs = snapshot(Path("q3")), snapshot(Path("q4"))
    step = compare_runs("q3", "q4", "out")["steps"]["fire-concentration"]
    assert step["inputs"] == [{"option": "input", "change": "changed", "before": ["q3.csv"], "after": ["q4.csv"]}]
    assert [(row["option"], row["after"]) for row in step["options"]] == [("top", 2)]
    moved = {row["figure"]: row for row in step["figures"]}
    assert moved["total_value"]["change"] == 900
    assert moved["free_centre/value"]["relative_change"] == pytest.approx(900 / old["free_centre"]["value"])
    assert moved["free_centre/value"]["after"] == new["free_centre"]["value"]
    sums = [
        gpd.read_file(f"{run}/layers.gpkg", layer="risks").set_index("risk_id")["gross_sum"] for run in ("q3", "q4")
    ]
    mapped = gpd.read_file("out/layers.gpkg", layer="risks").set_index("risk_id")
    assert mapped["change"].to_dict() == sums[1].sub(sums[0], fill_value=0).to_dict()
    assert mapped["status"][["<b>=n", first[0], "b"]].tolist() == ["added", "removed", "in both"]
    assert "What changed from q3 to q4" in Path("out/report.html").read_text("utf-8")
    assert (snapshot(Path("q3")), snapshot(Path("q4"))) == runs
    cli("compare", "q4", "q3", "--out", "out")
    assert json.loads(Path("out/compare.json").read_text())["before"] == "q4"


def test_risks_without_ids_are_matched_by_place_and_not_by_row():
    fire("a", "lon,lat,value\n5,52,1\n6,52,2\n7,52,3\n"), fire("b", "lon,lat,value\n6,52,2\n7,52,4\n")
    compare_runs("a", "b", "out")
    mapped = gpd.read_file("out/layers.gpkg", layer="risks")
    assert dict(zip(mapped.geometry.x, mapped["change"], strict=True)) == {5: -1, 6: 0, 7: 1}


def test_a_copy_of_the_demo_has_not_changed(demo):
    shutil.copytree(demo, "copy")
    steps = compare_runs(demo, "copy", "out")["steps"].values()
    assert len(steps) > 15
    assert not any(step[kind] for step in steps for kind in ("inputs", "options", "figures"))


def test_a_step_that_only_ran_again_changes_no_later_input():
    Path("book.csv").write_text(BOOK)
    steps = "a: {stage: fire concentration, input: book.csv}, b: {stage: fire concentration, input: '${steps.a}'}"
    Path("r.yml").write_text(f"steps: {{{steps}}}")
    run_recipe("r.yml", "one"), run_recipe("r.yml", "two")
    assert not compare_runs("one", "two", "out")["steps"]["b"]["inputs"]
    Path("book.csv").write_text(BOOK.replace("100", "101"))
    run_recipe("r.yml", "two")
    assert compare_runs("one", "two", "out")["steps"]["b"]["inputs"][0]["change"] == "changed"


def test_the_change_of_a_raster_is_the_difference_of_its_cells():
    fire("a"), fire("b", BOOK.replace(",100", ",300"))
    compare_runs("a", "b", "out")
    old, new, change = (rasterio.open(f"{run}/concentration.tif") for run in ("a", "b", "out"))
    with old, new, change:
        np.testing.assert_array_equal(
            change.read(1), (new.read(1, masked=True) - old.read(1, masked=True)).filled(np.nan)
        )
        assert np.nanmax(change.read(1)) == 200


def test_what_cannot_be_compared_is_refused():
    fire("eur", currency="EUR"), fire("usd", currency="USD"), fire("none")
    for runs, phrase in {
        ("eur", "usd", "out"): "in EUR in eur, and in USD in usd",
        ("eur", "none", "out"): "no stated currency",
        ("eur", "eur", "eur/out"): "must not change",
        ("eur", "nowhere", "out"): "has no run.json",
    }.items():
        with pytest.raises(InputError, match=phrase):
            compare_runs(*runs)
    Path("eur/summary.json").write_text("{}")
    with pytest.raises(InputError, match="has changed since the run"):
        compare_runs("eur", "eur", "out")
    assert not Path("out").exists()


def test_zones_go_by_their_names_whatever_their_rank_or_outline():
    for name, values, shift in (("a", (5, 3), 0), ("b", (5, 9), 1e-7)):
        Path("book.csv").write_text("lon,lat,value\n5.5,52.5,{}\n6.5,52.5,{}\n".format(*values))
        boxes = shapely.box([5 + shift, 6 + shift], 52, [6, 7], 53)
        gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=boxes, crs=4326).to_file(f"{name}.gpkg")
        run_stage("portfolio accumulate", "book.csv", name, zones=f"{name}.gpkg", zones_id="name", limit=1)
    figures = compare_runs("a", "b", "out")["steps"]["portfolio-accumulate"]["figures"]
    moved = {row["figure"]: row["change"] for row in figures}
    assert (moved["over_limit/east/value"], "over_limit/west/value" in moved) == (6, False)
    assert gpd.read_file("out/layers.gpkg", layer="zones").set_index("zone")["change"].to_dict() == {
        "west": 0,
        "east": 6,
    }


def test_a_class_that_differs_within_a_location_is_refused():
    Path("oed.csv").write_text("LocNumber,lon,lat,value,LocPeril\n1,5,52,9,WW1\n1,5,52,9,QQ1\n")
    with pytest.raises(InputError, match="differs between the rows"):
        run_stage("portfolio accumulate", "oed.csv", "out", by="LocPeril")
