"""The four earthquake stages from the command line: users' files, bad input, and the real example."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import yaml
from support import ROOT

from perilmap.geo import read_table

pytestmark = pytest.mark.usefixtures("no_pictures")
STORED = ROOT / "tests/stored/earthquake-model-1/model.json"
# 150 km and 60 km from the scenario: MMI VII and VIII, where Table 3.1's means are 0.0446 and 0.0666.
UNITS = "id,lon,lat,value,stock,kind,PRUID\n007,-73,46.35,1000,100,wood,24\n008,-73,45.54,2000,,brick,35\n"
SCENARIO = "earthquake scenario units.csv --lon -73 --lat 45 --magnitude 6.5 --no-draw-damage --cost-variation 0"
MATRIX = "class,low,high,VI,VII,VIII,IX,X,XI,XII\nwood,0,0,1,0.5,***,0,0,0,0\nwood,10%,30%,,0.5,1,1,1,1,1\n"
NRML = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><vulnerabilityModel lossCategory="structural">
<vulnerabilityFunction id="W"><imls imt="MMI">6 8</imls><meanLRs>0 0.2</meanLRs></vulnerabilityFunction>
</vulnerabilityModel></nrml>"""
QUAKES = [
    (1950 + 3 * i, 1 + i % 12, 13 + i, -73 + i % 5 / 7, 45 + i % 7 / 9, 5 + i % 4 * (i % 3) / 5) for i in range(15)
]
CATALOGUE = "year,month,day,lon,lat,mag\n" + "".join(",".join(map(str, row)) + "\n" for row in QUAKES)
TOWNS = "id,lon,lat,homes,flats,zone\n01,-73,46,10,20,a\n02,-73,45,30,0,b\n"
COSTS = "occupancy,floor_area,cost,dwellings,contents_ratio\nhomes,100,2000,1,0.4\nflats,1000,3000,10,\nshop,1,1,1,1\n"
EXPOSURE = "earthquake exposure towns.csv --costs costs.csv"


@pytest.mark.parametrize(
    ("options", "files", "loss"),
    [
        ("", {}, 44.6 + 133.2),
        ("--contents stock", {}, 49.06 + 133.2),
        ("--value-each 10", {}, 1.112),
        ("--vulnerability v.csv", {"v_csv": MATRIX}, 100 + 400),
        ("--vulnerability v.csv --class-column kind --class-map brick=wood", {"v_csv": MATRIX}, 500),
        ("--vulnerability v.csv --class-column kind", {"v_csv": "MMI;Wood;Brick\n6;0;0\n8;0,2;0,5\n"}, 100 + 1000),
        ("--vulnerability v.csv --curve-offset 0.5", {"v_csv": "mmi,loss ratio (%)\n6,0\n10,40\n"}, 150 + 500),
        ("--vulnerability v.xml", {"v_xml": NRML}, 100 + 400),
        (
            "--vulnerability v.xml,c.xml --contents stock",
            {"v_xml": NRML, "c_xml": NRML.replace("structural", "contents").replace("0.2", "1")},
            550,
        ),
        ("--attenuation a.csv", {"a_csv": "intercept,per_magnitude,per_log10_km,per_km\n1,1,0,-0.02\n"}, 2000 * 0.0131),
        ("--vulnerability v.csv", {"v_csv": "mmi,loss_ratio\nVI,0\nviii,0.2\n"}, 100 + 400),
        ("--lon 100", {}, 0),
    ],
)
def test_a_scenario_with_the_users_own_laws(stage, options, files, loss):
    assert stage(f"{SCENARIO} {options}", units_csv=UNITS, **files).summary["loss"] == pytest.approx(loss)


@pytest.mark.parametrize(
    ("options", "files", "phrases"),
    [
        ("--vulnerability v.csv", {"v_csv": MATRIX.replace(",,0.5", ",,0.59")}, ["v.csv", "Column VII", "1.09"]),
        ("--vulnerability v.csv --class-column kind", {"v_csv": MATRIX}, ["'brick' has no vulnerability"]),
        ("--vulnerability v.csv --class-map oak=wood", {"v_csv": MATRIX}, ["'oak'"]),
        ("--vulnerability v.csv", {"v_csv": "mmi,loss_ratio\n6,2\n7,15\n"}, ["row 2, 3", "from 0 to 1"]),
        ("--vulnerability v.csv", {"v_csv": "mmi,loss_ratio\n6,0.2\n7,0.1\n"}, ["falls", "row 3"]),
        ("--vulnerability v.xml", {"v_xml": NRML.replace("MMI", "PGA")}, ["'PGA'"]),
        ("--attenuation a.csv", {"a_csv": "intercept,per_magnitude,per_log10_km,per_km\n1,1,0,0.02\n"}, ["signs"]),
        (
            "--attenuation a.csv",
            {"a_csv": "intercept,per_magnitude,per_km,per_log\n1,1,-1,-2\n"},
            ["no column 'per_log10_km'"],
        ),
        (
            "--attenuation a.csv",
            {"a_csv": 'intercept,per_magnitude,per_km,per_log10_km,wkt\n1,1,-1,0,"POLYGON((1 1,2 1,2 2,1 1))"\n'},
            ["no attenuation zone"],
        ),
        ("--terms t.csv", {"t_csv": "id,penetration,deductible,limit\n7,1,0,1\n,1,0,1\n"}, ["no unit has", "'7'"]),
        ("--terms t.csv", {"t_csv": "id,penetration,deductible,limit\n007,1,0,1\n"}, ["No terms fit 1 unit"]),
        ("--terms t.csv", {"t_csv": "id,penetration,deductible,limit\n,1,0,1\n007,1,0,1\n"}, ["move that row last"]),
        ("--terms t.csv", {"t_csv": "penetration,deductible,limit\n55,10,100\n"}, ["from 0 to 1"]),
        ("--terms t.csv", {"t_csv": "id,PRUID,penetration,deductible,limit\n,24,1,0,1\n007,24,1,0,1\n"}, ["row 3"]),
        ("--terms t.csv", {"t_csv": "line,penetration,deductible,limit\ncomercial,1,0,1\n,1,0,1\n"}, ["unknown line"]),
        ("--vulnerability v.csv", {"v_csv": "mmi,loss_ratio\n0.1,0.1\n2,0.9\n"}, ["not in PGA"]),
        ("--vulnerability v.csv", {"v_csv": "class,mmi,loss_ratio\nW1,6,0.1\n,8,0.2\n,9,0.3\n"}, ["only point"]),
        ("--deductible 0.5 --limit 0.2", {}, ["above the limit"]),
        ("--value stock", {}, ["blank 'stock'", "--skip-invalid"]),
        ("--model m.json", {}, ["either --magnitude"]),
    ],
)
def test_what_a_scenario_refuses(stage, options, files, phrases):
    stage(f"{SCENARIO} {options}", units_csv=UNITS, **files).refused(*phrases)


def test_terms_ids_currencies_and_warnings(stage):
    terms = "ID,line,penetration,deductible,limit,note\n007,residential,50%,1%,100%,x\n,,1,0,0.05,\n"
    finished = stage(f"{SCENARIO} --terms t.csv", units_csv=UNITS, t_csv=terms)
    assert finished.summary["claims"] == pytest.approx(0.5 * 34.6 + 100)
    assert not finished.summary["warnings"]
    assert "One matrix or curve serves every class" in " ".join(finished.summary["assumptions"])
    assert gpd.read_file("out/layers.gpkg", layer="pieces").unit_id.tolist() == ["007", "008"]
    oed = "LocNumber,Longitude,Latitude,BuildingTIV,OtherTIV,ContentsTIV,BITIV,LocCurrency\n"
    oed += "1,22,38,5,1,4,9,EUR\n2,22,38,5,0,0,0,GBP\n"
    summary = stage(f"{SCENARIO} --lon 22 --lat 38 --currency EUR --rates GBP=2", units_csv=oed).summary
    assert summary["total_value"] == summary["rings"][-1]["value_within"] == 20
    assert all(phrase in " ".join(summary["warnings"]) for phrase in ("BITIV", "North America", "Canadian terms"))


def test_a_population_raster_moves_the_value(stage, tmp_path):
    gpd.GeoDataFrame({"value": [100]}, geometry=[shapely.box(-74, 44, -72, 54)], crs=4326).to_file("units.gpkg")
    profile = {"width": 1, "height": 3, "count": 1, "dtype": "int16", "crs": 4326, "nodata": -1}
    with rasterio.open("people.tif", "w", transform=rasterio.Affine(1, 0, 286.5, 0, -4, 55.5), **profile) as file:
        file.write(np.array([[[1], [-1], [3]]], "int16"))
    rings = stage(SCENARIO.replace(".csv", ".gpkg") + " --spread people.tif").summary["rings"]
    assert [ring["value_within"] for ring in rings[:4]] == [75, 75, 75, 0]


def test_exposure_on_paper_and_into_a_scenario(stage):
    kinds = "occupancy,RM1L,S1M\nflats,60,39\n*,,100\n"
    options = "--non-residential shop=0.5 --construction k.csv --construction-for homes=W1"
    options += " --region zone --price-index a=2,b=1"
    summary = stage(f"{EXPOSURE} {options} --currency CAD", towns_csv=TOWNS, costs_csv=COSTS, k_csv=kinds).summary
    homes, flats = (10 * 2 + 30) * 2e5, 2 * 2 * 3e6
    assert summary["total_value"] == pytest.approx(homes * 1.4 + flats * 1.5 + (homes + flats) * 0.5 * 2)
    assert summary["by_class"]["RM1L"]["building"] == pytest.approx(flats * 60 / 99)
    assert summary["by_line"]["commercial"]["contents"] == pytest.approx((homes + flats) / 2)
    assert all(phrase in " ".join(summary["assumptions"]) for phrase in ("half of the building", "rescaled"))
    shutil.copy("out/layers.gpkg", "units.gpkg")
    shaken = stage(SCENARIO.replace(".csv", ".gpkg")).summary
    assert (shaken["total_value"], shaken["currency"]) == (pytest.approx(summary["total_value"]), "CAD")
    assert read_table("out/units.csv").unit_id.tolist() == ["01", "02"]


@pytest.mark.parametrize(
    ("options", "total"),
    [
        ("--costs costs.csv --counts homes=flats --counted buildings --contents-ratio 0", 40 * 3e6),
        ("--costs costs.csv --census c.csv --counts n --mix homes=50%,flats=0.5 --contents-ratio 0", 6 * 2.5e5),
        ("--value homes --multiplier 100", 4000),
    ],
)
def test_other_routes_to_a_value(stage, options, total):
    finished = stage(
        f"earthquake exposure towns.csv {options}", towns_csv=TOWNS, costs_csv=COSTS, c_csv="ID,n\n02,4\n01,2\n"
    )
    assert finished.summary["total_value"] == pytest.approx(total)


@pytest.mark.parametrize(
    ("options", "files", "phrases"),
    [
        ("--census c.csv", {"c_csv": "id,homes\n01,1\n02,1\n03,5\n"}, ["unknown unit", "row 4 ('03')"]),
        ("--census c.csv", {"c_csv": "id,homes\n01,1\n"}, ["blank 'homes'", "row 3"]),
        ("--counts homes --mix homes=1", {}, ["no count to divide"]),
        ("--counts homes=castle", {}, ["no occupancy 'castle'"]),
        ("--construction k.csv", {"k_csv": "occupancy,W1,S1\nhomes,50,20\nflats,1,\n"}, ["sum to 70"]),
        ("--construction k.csv", {"k_csv": "occupancy,W1\nhomes,1\n"}, ["no row for 'flats'"]),
        ("--region zone", {"costs_csv": "region,occupancy,area,cost\nA,homes,1,5\n,homes,1,1\n"}, ["spells"]),
        ("--region zone --price-index a=1", {}, ["'b'"]),
        ("", {"costs_csv": "occupancy,area_m2,cost_ft2\nhomes,1,1\n"}, ["different units"]),
    ],
)
def test_what_exposure_refuses(stage, options, files, phrases):
    stage(f"{EXPOSURE} {options}", **{"towns_csv": TOWNS, "costs_csv": COSTS} | files).refused(*phrases)


def test_dates_in_parts_or_whole_give_the_same_fit(stage):
    first = stage("earthquake fit q.csv --decluster", q_csv=CATALOGUE).summary
    dated = "Date;Longitude;Latitude;Mw;Ms\n" + "".join(
        f"{d}/{m}/{y};{x};{lat};{size};1\n" for y, m, d, x, lat, size in QUAKES
    )
    second = stage("earthquake fit q.csv --decluster", q_csv=dated.replace(".", ",")).summary
    assert (first["events"], first["since"], first["until"]) == (15, 1950, 1992)
    assert first["models"] == second["models"]
    with rasterio.open("out/intensity_likelihood.tif") as raster:
        assert np.nansum(raster.read()) * raster.res[0] ** 2 / 1e6 == pytest.approx(15 / 43, rel=0.01)


def test_bad_rows_of_a_catalogue(stage):
    messy = CATALOGUE + "1960,0,0,-73,45,5.5\n1961,13,1,-73,45,5.5\n1962,1,1,,45,3\n1963,1,1,-73,45,\n"
    stage("earthquake fit q.csv --min-magnitude 5", q_csv=messy).refused("2 bad rows", "impossible month", "magnitude")
    summary = stage("earthquake fit q.csv --min-magnitude 5 --skip-invalid --background 0 --bandwidth-km 1").summary
    assert (summary["events"], summary["left_out"]["rejected"], summary["distinct_epicentres"]) == (16, 2, 15)
    assert summary["models"]["given"]["leave_one_out_log_likelihood"] is None
    stage("earthquake fit q.csv --bounds 10,10,20,20", q_csv=CATALOGUE).refused(
        "no event to fit in the window", "0 are in"
    )


@pytest.mark.parametrize("options", ["--years 2000", "--years 1", "--years 50 --format parquet --min-magnitude 6.5"])
def test_the_released_model_format_simulates(stage, options):
    finished = stage(f"earthquake simulate units.csv --region kind {options} --model", STORED, units_csv=UNITS)
    summary, ending = finished.summary, "parquet" if "parquet" in options else "csv"
    annual = read_table(f"out/annual_losses.{ending}")
    assert len(annual) == summary["years"]
    assert summary["aal"] == pytest.approx(annual.loss.astype(float).mean())
    assert summary["events"] == pytest.approx(annual.events.astype(int).sum())
    assert (summary["pml"]["100"] is None) == (summary["years"] < 100)
    if summary["years"] == 2000:
        assert summary["events"] == pytest.approx(2000 * 15 / 43, rel=0.12)
        assert sum(region["aal"] for region in summary["loss"]["regions"].values()) == pytest.approx(summary["aal"])


def test_units_out_of_reach_give_zeros(stage):
    summary = stage(
        "earthquake simulate units.csv --years 1000 --model", STORED, units_csv=UNITS.replace("-73", "-120")
    ).summary
    assert summary["events"] > 0 == summary["aal"] == summary["pml"]["500"]
    assert "No event damaged" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"format": "x"}, "not written by"),
        ({"x_km": []}, "damaged"),
        ({"annual_rates": [1e5]}, "the limit"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(stage, change, phrase):
    model = json.dumps(json.loads(STORED.read_text()) | change)
    stage("earthquake simulate units.csv --model m.json", units_csv=UNITS, m_json=model).refused(phrase)


def test_a_magnitude_is_drawn_from_the_model_or_from_hazard_curves(stage):
    line, curves = SCENARIO.replace("--magnitude 6.5", ""), "lon,lat,50,475,2475\n-73,45.3,50,200,400\n"
    assert 5 <= stage(f"{line} --model", STORED, units_csv=UNITS).summary["magnitude"] <= 6.7
    stage(f"{line} --hazard-grid h.csv", h_csv=curves).refused("--pga-unit")
    summary = stage(f"{line} --hazard-grid h.csv --pga-unit cm/s2").summary
    assert 6 <= summary["magnitude"] <= 8
    assert summary["hazard_grid"]["median_distance_km"] == pytest.approx(33.3, abs=0.1)
    stage(f"{line} --hazard-grid h.csv --pga-unit cm/s2", h_csv=curves.replace("400", "150")).refused("falls", "row 2")


def test_the_canadian_example(cli, data, tmp_path):
    settings = [word for pair in (f"data={data}", "years=200", "grid_km=150") for word in ("--set", pair)]
    recipe = yaml.safe_load((ROOT / "examples/canada-earthquake.yml").read_text("utf-8"))
    for step in ("hazard", "fit", "exposure", "montreal", "vancouver", "simulate", "catalogue-motion"):  # Tested apart.
        del recipe["steps"][step]
    recipe["steps"]["thesis-fit"]["buffer_km"] = 100  # A ragged coast is slow.
    recipe["steps"]["cascadia"]["fields"] = 50
    (tmp_path / "recipe.yml").write_text(yaml.safe_dump(recipe, sort_keys=False))
    finished = cli("run", "recipe.yml", *settings, "--out", "out")
    assert finished.status == 0, finished.err
    fit, exposure, grid, national, cascadia = (
        json.loads((tmp_path / "out" / step / "summary.json").read_text())
        for step in ("thesis-fit", "buildings", "simulate-hazard-grid", "national", "cascadia")
    )
    assert [model["expected_events"] for model in fit["models"].values()] == pytest.approx([fit["events"]] * 3)
    assert exposure["rejected"]["rows"] == 14
    costs = pd.read_excel(data / "canada/BldgExp-cost-tables_v2p5.xlsx", "BC_LUT_v2p5", index_col=0)
    each = (costs.BldgArea_ft2 * costs.CostM_ft2 / costs.ResUnits)[["RES1", "RES2", "RES3A", "RES3C", "RES3F"]]
    homes = gpd.read_file(data / "canada/csd_2016.gpkg", ignore_geometry=True).query("PRUID == '59'").households.sum()
    assert exposure["by_region"]["59"]["building"] == pytest.approx(
        homes * (each @ [0.55, 0.01, 0.1, 0.24, 0.1]) * 1.35
    )
    assert len(grid["loss"]["regions"]) == 13
    assert not any("is not used" in text for text in grid["warnings"])
    assert grid["hazard_grid"]["median_distance_km"] < 150  # The side of a cell.
    assert national["total_value"] == pytest.approx(exposure["total_value"])
    assert national["events"] == pytest.approx(200 * national["sources"]["annual_rate"], rel=0.06)
    published = pd.read_csv(data / "canada_hazard/ruptures/published_losses.csv").ground_up_loss_cad.iloc[-1]
    assert published / 3 < cascadia["loss"] < published * 3


def test_columns_that_matter_are_used_or_warned_of(stage):
    units = "lon,lat,value,line,PRUID,CMAUID,deductible\n-73,45.54,1000,Industrial,59.0,933.0,5\n"
    summary = stage(f"{SCENARIO} --magnitude 8", units_csv=units).summary
    assert summary["claims"] == pytest.approx(0.85 * (summary["loss"] - 100))
    assert ["'deductible' is not used" in text for text in summary["warnings"]] == [True]
    assert list(stage("earthquake exposure units.csv --value value").summary["by_line"]) == ["Industrial"]
    costs = "occupancy,area,cost,dwellings_per_bldg\nRES1,1,1,2\n"
    warnings = stage(EXPOSURE, towns_csv="lon,lat,RES1,RES3\n-73,45,1,9\n", costs_csv=costs).summary["warnings"]
    assert all(name in " ".join(warnings) for name in ("dwellings_per_bldg", "RES3"))


def test_one_year_can_be_drawn_and_a_cap_must_bite(stage, monkeypatch):
    assert stage("earthquake simulate units.csv --years 1 --model", STORED, units_csv=UNITS).summary["years"] == 1
    stage("earthquake simulate units.csv --max-magnitude 9 --model", STORED).refused("only caps")
