"""Faults with coordinates, shapes and losses that users of similar tools have met, through the command line."""

import json
import re
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely
from forms import located
from samples import FLOOD, QUAKE, READERS, TERMS, cells_of, write_samples

# A figure that depends on where the rows are, or on their shapes.
FIGURES = {
    "fire concentration": "free_centre.value",
    "earthquake fit": "window_km2",
    "earthquake exposure": "total_value",
    "earthquake scenario": "loss",
    "earthquake simulate": "aal",
    "parametric design": "best.risk",
    "parametric evaluate": "total_payout",
    "flood losses": "expected_annual_damage",
    "earthquake hazard": "highest_g.PGA.475",
    "flood pool": "objective",
    "wildfire features": "cells",
    "wildfire price": "total_premium",
    "wildfire simulate": "burned_ha_per_year",
    "portfolio check": "total_value",
    "portfolio accumulate": "largest.value",
}
LOCATED = [reader for reader in READERS if {"lon", "wkt"} & set(cells_of(reader.table))]
MAIN = list({reader.stage: reader for reader in LOCATED[::-1] if reader.option == "input"}.values())
POINTS = [reader for reader in LOCATED if "lon" in cells_of(reader.table)]
SHAPES = [reader for reader in LOCATED if "wkt" in cells_of(reader.table)]


@pytest.fixture(autouse=True)
def samples(tmp_path, no_pictures):
    write_samples(tmp_path)


def figure(finished):
    found = finished.summary
    for key in FIGURES[found["stage"]].split("."):
        found = found[key]
    return found


def in_crs(reader, crs):
    """Edges that are straight in degrees keep their course."""
    frame = located(cells_of(reader.table))
    return frame.set_geometry(frame.geometry.segmentize(0.01)).to_crs(crs)


@pytest.mark.parametrize("reader", LOCATED, ids=str)
def test_metres_are_never_taken_for_degrees(stage, reader):
    in_crs(reader, 32610).to_wkt().to_csv("metres.csv", index=False)
    stage(reader.line.format("metres.csv")).refused("metres.csv", "not degrees", "crs")


@pytest.mark.parametrize(
    "reader", [r for r in LOCATED if r in MAIN or r.option in ("window", "spread", "region")], ids=str
)
def test_a_projected_file_gives_the_figures_of_degrees(stage, reader):
    in_crs(reader, "+proj=utm +zone=10 +datum=WGS84 +units=us-ft").to_file("feet.gpkg")
    in_degrees = figure(stage(reader.line.format(f"{reader.table}.csv")))
    assert in_degrees > 0
    near = 1e-3 if reader.stage == "earthquake hazard" else 1e-5  # A polygon's centroid moves a little with its CRS.
    assert figure(stage(reader.line.format("feet.gpkg"))) == pytest.approx(in_degrees, rel=near)


@pytest.mark.parametrize("reader", LOCATED, ids=str)
def test_latitude_minus_118(stage, reader):
    frame = located(cells_of(reader.table))
    frame.geometry = frame.geometry.translate(3.5, -15).affine_transform([0, 1, 1, 0, 0, 0])
    frame.to_wkt().to_csv("swapped.csv", index=False)
    stage(reader.line.format("swapped.csv")).refused("swapped.csv", "probably swapped")


@pytest.mark.parametrize("reader", POINTS, ids=str)
def test_latitude_minus_118_in_one_row(stage, reader):
    cells = cells_of(reader.table)
    cells.loc[len(cells) - 1, ["lon", "lat"]] = "34.05", "-118"
    stage(reader.line.format("one.csv"), one_csv=cells.to_csv(index=False)).refused(f"row {len(cells) + 1}", "swapped")


@pytest.mark.parametrize(
    "line",
    [
        f"earthquake scenario book.csv {TERMS} --magnitude 7 --lon 34 --lat -118",
        "earthquake fit catalogue.csv --bounds 33,-119,35,-117",
        "parametric design events.csv --max-rate 0.1 --bounds 33,-119,35,-117",
        "wildfire features --elevation depth.tif --bounds 33,-119,35,-117",
    ],
)
def test_latitude_minus_118_in_an_option(stage, line):
    stage(line).refused("--lat is" if "--lat" in line else "west, south, east and north")


BOW_TIE = "POLYGON ((-121.7 49.5, -121.68 49.52, -121.68 49.5, -121.7 49.52, -121.7 49.5))"
WINGS = (
    "MULTIPOLYGON (((-121.7 49.5, -121.69 49.51, -121.7 49.52, -121.7 49.5)),"
    " ((-121.68 49.5, -121.68 49.52, -121.69 49.51, -121.68 49.5)))"
)


@pytest.mark.parametrize(
    "line",
    [
        "fire concentration {}",
        "earthquake exposure {} --value sum_insured",
        f"earthquake scenario {{}} {QUAKE} {TERMS}",
        f"earthquake simulate {{}} --model model.json --years 200 {TERMS}",
        f"flood losses {{}} {FLOOD} --jrc-region europe --value-per-m2 10",
        "wildfire price {} --probability chance.tif",
        "wildfire features --region {} --resolution 0.002 --elevation depth.tif",
        "earthquake fit catalogue.csv --window {} --buffer-km 40 --bandwidth-km 30 --pixel-km 30",
    ],
    ids=lambda line: "-".join(line.split()[:2]),
)
def test_a_bow_tie_keeps_both_wings(stage, line):
    """Its signed area is zero, and a buffer of nothing would drop one wing."""
    tie, wings = (f'id,sum_insured,wkt\na,1000,"{shape}"\n' for shape in (BOW_TIE, WINGS))
    expected = figure(stage(line.format("wings.csv"), wings_csv=wings))
    repaired = stage(line.format("tie.csv"), tie_csv=tie)
    assert figure(repaired) == pytest.approx(expected, rel=1e-6)
    assert expected > 0
    assert "repaired 1 invalid shape" in repaired.err


@pytest.mark.parametrize("reader", [reader for reader in SHAPES if reader.option != "input"], ids=str)
def test_a_bow_tie_in_a_side_table_is_reported(cli, reader):
    cells = cells_of(reader.table)
    cells.loc[0, "wkt"] = shapely.Polygon([(-122.5, 49.25), (-121.55, 49.75), (-121.55, 49.25), (-122.5, 49.75)]).wkt
    cells.to_csv("tie.csv", index=False)
    _, _, *words = reader.line.format("tie.csv").split()
    words = words if words[0].startswith("--") else ["--input", *words]
    step = {"stage": reader.stage} | {key[2:]: value for key, value in zip(words[::2], words[1::2], strict=True)}
    Path("recipe.yml").write_text(json.dumps({"steps": {"step": step}}))
    checked = cli("check", "recipe.yml")
    assert checked.status == 0
    assert "repaired 1 invalid shape (first: row 2)" in checked.err


@pytest.mark.parametrize(
    "reader", [r for r in MAIN if not re.search("design|features|wildfire simulate|portfolio", r.stage)], ids=str
)
def test_fid_of_one_and_a_half_and_columns_that_differ_in_case(stage, reader):
    """In every stage that writes its rows' attributes."""
    cells = cells_of(reader.table).assign(fid="1.5", SHAPE="upper", shape="lower")
    finished = stage(reader.line.format("odd.csv"), odd_csv=cells.to_csv(index=False))
    assert "'fid' is called 'fid_2'" in "".join(finished.summary["notes"])
    layers = [gpd.read_file("out/layers.gpkg", layer=name) for name, _ in pyogrio.list_layers("out/layers.gpkg")]
    kept = [layer[["fid_2", "SHAPE", "shape_2"]] for layer in layers if "fid_2" in layer]
    assert pd.concat(kept).drop_duplicates().to_numpy().tolist() == [[1.5, "upper", "lower"]]


def test_annual_losses_of_0_0_0_100(stage):
    """The quiet years count, whether or not the file lists them."""
    files = {"one_csv": "event_id,loss\n1,100\n", "when_csv": "event_id,year\n1,4\n"}
    simulated = stage("elt simulate one.csv --occurrences when.csv --years 4 --return-periods 2,4", **files).summary
    assert (simulated["simulated"]["aal"], simulated["simulated"]["aep"]) == (25, {"2": 0, "4": 100})
    years = "year,location,loss\n1,a,0\n2,a,0\n3,a,0\n4,a,100\n"
    assert stage("flood pool years.csv --trade-off 20", years_csv=years).summary["annual_loss"] == 25
    stage("tail estimate years.csv").refused("above zero")
    assert stage("capital combine --flood 0 --hail 0 --windstorm 0 --earthquake 100").summary["scr"] == 100


def test_a_layer_above_every_loss(stage):
    layers = "occurrence retention=1e9 limit=1e9 reinstatements=1,aggregate retention=1e12 limit=1e9"
    summary = stage("elt simulate elt.csv --years 500 --layers", layers).summary
    assert summary["net"]["aal"] == summary["simulated"]["aal"] > 0
    for layer in summary["layers"]:
        assert layer["aal"] == layer["sd"] == layer["pure_premium"] == layer["attachment_probability"] == 0
    fire = stage("fire concentration book.csv --reinsurance", "excess_of_loss retention=1e9 limit=1e9").summary
    assert fire["net"]["free_centre"]["value"] == fire["free_centre"]["value"] == 1_500_000.5
    terms = "--penetration 1 --deductible 1 --limit 1"
    shaken = stage(f"earthquake scenario book.csv {QUAKE} {terms}").summary
    assert shaken["loss"] > shaken["claims"] == 0
    years = stage(f"earthquake simulate book.csv --model model.json --years 500 {terms}").summary
    assert years["aal"] > years["claims"]["aal"] == years["annual_1_in_200"]["claims"]["value"] == 0


@pytest.mark.parametrize("line", ["elt simulate wide.csv --years 100", "elt cluster wide.csv --years 50 --repeats 2"])
def test_mean_of_a_half_with_sd_of_six_tenths(stage, line):
    """No distribution on 0 to 1 has an SD above a half."""
    stage(line, wide_csv="rate,loss,sd,exposure\n0.1,0.2,0.1,1\n0.1,0.5,0.6,1\n").refused("row 3", "--cap-sd")
    assert stage(line, "--cap-sd").summary["left_out"]["sd_capped"] == 1
