"""Portfolios, good and bad, through the command line."""

import io

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import BOOK, scatter, snapshot

pytestmark = pytest.mark.usefixtures("no_pictures")
HEADER = "id,lon,lat,sum_insured\n"
OED = """PortNumber,AccNumber,LocNumber,Latitude,Longitude,LocPerilsCovered,BuildingTIV,OtherTIV,ContentsTIV,BITIV,LocCurrency
1,A,1,52.7,-0.9,WW1,100,1,10,,GBP
1,B,1,52.7,-0.9,BFR;QQ1,200,,,20,EUR
1,B,2,52.7,-0.9,AA1,,,400,,GBP
"""  # noqa: E501
RATES = ("--currency", "EUR", "--rates", "GBP=2")


@pytest.mark.parametrize(
    ("text", "options", "phrases"),
    [
        (HEADER + "a,34.05,-118.24,1\n", ["--skip-invalid"], ["swapped", '--x "lat" --y "lon"']),
        ("x,y,amount\n233500,582000,1\n", [], ["not degrees", "--crs"]),
        ("x,y,amount\n5820000,500000,1\n", ["--crs", "EPSG:32631"], ["swapped"]),
        (BOOK, ["--crs", "EPSG:28992"], ["look like degrees", "--crs EPSG:4326"]),
        (BOOK, ["--crs", "EPSG:0"], ["not a known CRS"]),
        (BOOK + "e,6.5,53.2,\n", [], ["blank 'sum_insured': row 6", "--skip-invalid"]),
        (BOOK + "e,6.5,53.2,-5\n", [], ["negative", "row 6 ('-5')"]),
        (BOOK + "e,6.5,53.2,1.5M\n", [], ["no number", "'1.5M'"]),
        (BOOK + "e,6.5,53.2,inf\n", [], ["no number"]),
        (BOOK + "e,0,0,5\n", [], ["(0, 0)", "failed geocode"]),
        (BOOK + "e,,53.2,5\n", [], ["missing", "row 6"]),
        (BOOK + "e,34,-118,5\n", [], ["swapped?", "row 6"]),
        (BOOK + "Total,,,330\n", [], ["row 6"]),
        ("", [], ["is empty"]),
        ("\n \n", [], ["is empty"]),
        (HEADER, [], ["no rows"]),
        (HEADER + "a,6.5,53.2,\n", ["--skip-invalid"], ["no usable row"]),
        ("lon,lat,TIV,amount\n6.5,53.2,1,2\n", [], ["'TIV', 'amount'", "--value"]),
        ("lon,lat,amount,amount\n6.5,53.2,1,2\n", [], ["could be any of"]),
        ("lon,lat,premium\n6.5,53.2,1\n", [], ["--value-each", "'premium'"]),
        (BOOK, ["--value", "tiv"], ["no column 'tiv'", "'sum_insured'"]),
        (BOOK, ["--radius", "0.2"], ["--radius is '0.2'"]),
        (BOOK, ["--radius", "nan"], ["--radius"]),
        (BOOK, ["--distance", "far"], ["'geodesic', 'haversine' or 'planar'"]),
        (HEADER + "a,6.5,53.2,$5\nb,6.5,53.2,€5\n", [], ["mixes the currencies"]),
        (BOOK + "e,53.2,6.5,5\n", [], ["among the others when swapped", "row 6"]),
        (BOOK, ["--limit", "250.000"], ["plain digits"]),
        (BOOK, ["--x", "lon", "--y", "lon"], ["both x and y"]),
        ('WKT,amount\n"POLYGON ((6 53, 7 53, 7 54, 6 53))",1\n', [], ["over 50 km", "row 2"]),
        ('WKT,amount\n"CIRCULARSTRING (6 53, 7 53, 7 54)",1\n', [], ["curved"]),
        ("lon,lat,TIV ($)\n6.5,53.2,1\n", ["--currency", "EUR"], ["'$' with no rate"]),
        ("lon,lat,TIV (EUR),Net (USD)\n6.5,53.2,2,1\n", ["--net", "Net (USD)"], ["'EUR', 'USD'"]),
        ("lon,lat,Buildings TIV,ContentsTIV\n6.5,53.2,9,1\n", [], ["only 'ContentsTIV'", "'Buildings TIV'"]),
        ("lon,lat,BuildingTIV,Content TIV\n6.5,53.2,9,1\n", [], ["only 'BuildingTIV'", "'Content TIV'"]),
        ("lon,lat,TIV,Devise\n6.5,53.2,1,EUR\n6.5,53.2,1,JPY\n", [], ['--currency-column "Devise"']),
        (OED, [], ["mixes the currencies", "--rates GBP=RATE"]),
        (OED, ["--currency", "USD", "--rates", "GBP=2"], ["'EUR' with no rate"]),
        (OED, ["--currency", "EUR", "--rates", "GBP=0"], ["above 0"]),
        (OED, [*RATES, "--perils", "FIRE"], ["not an OED peril"]),
        (OED.replace("AA1", "WW1"), [*RATES, "--perils", "MTR"], ["no plain fire peril"]),
        (OED.replace("400", ""), RATES, ["BITIV blank", "row 4"]),
    ],
)
def test_bad_input_is_refused_and_earlier_results_stay(fire, earlier, text, options, phrases):
    before = snapshot(earlier)
    fire(text, *options).refused(*phrases)
    assert snapshot(earlier) == before


@pytest.fixture
def earlier(fire):
    finished = fire(BOOK)
    assert finished.status == 0
    return finished.folder


def test_a_refusal_leaves_no_folder(fire):
    assert not fire(HEADER).folder.exists()


def test_a_town_in_the_sea_is_taken_for_swapped_until_confirmed(fire):
    lon, lat = scatter(np.random.default_rng(0), 6.57, 53.2, 50, 500)
    text = pd.DataFrame({"lon": lat, "lat": lon, "amount": 1}).to_csv(index=False)
    fire(text).refused("open sea", "swapped", "--crs EPSG:4326")
    assert fire(text, "--x", "lat", "--y", "lon").summary["free_centre"]["lat"] == pytest.approx(53.2, abs=0.01)
    assert fire(text, "--crs", "EPSG:4326").summary["risks"] == 50
    assert "swapped" in fire(HEADER + "a,53.2,6.57,1\n").summary["warnings"][0]


def test_skipped_rows_are_listed_with_their_value(fire):
    finished = fire(BOOK + "\n=cmd(),0,0,700\nf,6.5,53.2,-5\n", "--skip-invalid")
    assert (finished.summary["risks"], finished.summary["rejected"]) == (
        4,
        {"rows": 2, "value": 700, "rows_without_value": 1},
    )
    assert "known value of 700" in finished.err
    rejected = pd.read_csv(finished.folder / "rejected.csv")
    assert rejected[["source_row", "id", "sum_insured"]].to_numpy().tolist() == [[7, "'=cmd()", 700], [8, "f", -5]]
    assert not (fire(BOOK).folder / "rejected.csv").exists()


def test_duplicate_ids_are_kept_and_reported(fire):
    finished = fire(BOOK + "a,6.5,53.2,100\n")
    assert (finished.summary["free_centre"]["value"], finished.summary["duplicate_ids"]) == (270, 1)
    assert "'a' in row 6" in finished.err


def test_oed_values_currencies_ids_and_perils(fire):
    summary = fire(OED, *RATES).summary
    assert (summary["total_value"], summary["currency"], summary["duplicate_ids"]) == (222 + 220 + 800, "EUR", 0)
    assert summary["policy_centred"]["id"] == "1/A/1"
    summary = fire(OED, *RATES, "--perils", "BB1").summary
    assert summary["total_value"] == 800
    summary = fire(OED, *RATES, "--perils", "BFR").summary
    assert (summary["total_value"], summary["filtered"]) == (1020, {"rows": 1, "value": 222, "rows_without_value": 0})


def test_a_currency_sign_is_not_relabelled(fire):
    text = HEADER + "a,6.5,53.2,£5\n"
    assert fire(text).summary["currency"] == "GBP"
    fire(text, "--currency", "EUR").refused("'GBP' with no rate")
    assert fire(text, *RATES).summary["total_value"] == 10


def test_amounts_that_are_already_converted_are_not_converted_again(fire):
    text = "lon,lat,TIV (EUR),currency\n6.5,53.2,5,GBP\n"
    fire(text, *RATES).refused("is marked as 'EUR'", "--currency-column none")
    assert fire(text, *RATES, "--currency-column", "none").summary["total_value"] == 5
    assert fire(text, *RATES, "--currency-column", "currency").summary["total_value"] == 10


def test_metres_with_their_crs_give_the_same_figures(fire):
    clean = fire(BOOK).summary
    points = gpd.points_from_xy([6.5, 6.5, 6.5, 6.6], [53.2, 53.201, 53.2027, 53.3], crs=4326).to_crs(28992)
    text = pd.DataFrame({"X": points.x, "Y": points.y, "TIV": [100, 20, 50, 160]}).to_csv(index=False)
    for distance in ("geodesic", "planar"):
        summary = fire(text, "--crs", "EPSG:28992", "--distance", distance).summary
        assert summary["free_centre"]["value"] == clean["free_centre"]["value"] == 170
        assert summary["free_centre"]["lat"] == pytest.approx(clean["free_centre"]["lat"], abs=1e-7)
        assert summary["policy_centred"]["id"] == "3"  # The row number of b.


def test_what_is_left_out_is_not_valued_in_the_wrong_currency(fire):
    text = "lon,lat,amount,ccy\n6.5,53.2,5,EUR\n0,0,1000,GBP\n"
    assert fire(text, "--skip-invalid").summary["rejected"] == {"rows": 1, "value": 0, "rows_without_value": 1}
    assert fire(text, "--skip-invalid", *RATES).summary["rejected"]["value"] == 2000


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("lon,lat,TIV (EUR '000)\n6.5,53.2,5\n", "thousands or millions"),
        ("lon,lat,amount\n-0.37,39.47,1\n39.47,-0.37,1\n", "swapped in some rows"),
    ],
)
def test_doubts_are_warnings(fire, text, phrase):
    assert phrase in fire(text).summary["warnings"][0]


def test_footprints_beside_coordinates_are_a_choice(fire):
    text = 'WKT,lon,lat,amount\n"LINESTRING (6.5 53.2, 6.5 53.203)",6.5,53.2,1\nPOINT (6.5 53.206),6.5,53.206,2\n'
    fire(text).refused('--geometry "WKT"', "--x and --y")
    assert fire(text, "--geometry", "WKT").summary["free_centre"]["value"] == 3
    assert fire(text, "--x", "lon", "--y", "lat").summary["free_centre"]["value"] == 2


def test_a_workbooks_formulas_and_currency_formats(fire, tmp_path):
    book = openpyxl.Workbook()
    for row in (["lon", "lat", "BuildingTIV", "ContentsTIV"], [6.5, 53.2, 100, "=C2/2"], [6.5, 53.2, 200, 0]):
        book.active.append(row)
    book.active["C2"].number_format = "#,##0 [$€-407]"
    book.save(tmp_path / "a.xlsx")
    fire(tmp_path / "a.xlsx").refused("no number in 'ContentsTIV'", "=C2/2")
    assert fire(tmp_path / "a.xlsx", "--value", "BuildingTIV").summary["currency"] == "EUR"
    book.active["C3"].number_format = '"£"#,##0'
    book.save(tmp_path / "a.xlsx")
    fire(tmp_path / "a.xlsx", "--value", "BuildingTIV").refused("'EUR', 'GBP'")


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_oed_names_cut_short_by_a_shapefile(fire, tmp_path):
    table = pd.read_csv(io.StringIO(OED))
    points = gpd.points_from_xy(table.Longitude, table.Latitude, crs=4326)
    gpd.GeoDataFrame(table, geometry=points).to_file(tmp_path / "oed.shp")
    fire(tmp_path / "oed.shp").refused("mixes the currencies")
    assert fire(tmp_path / "oed.shp", *RATES).summary["total_value"] == 222 + 220 + 800


@pytest.mark.parametrize(
    ("text", "value", "currency"),
    [
        ("lon,lat,TIV (CZK)\n6.5,53.2,5 Kč\n", 5, "CZK"),
        ("lon,lat,TIV_ZAR\n6.5,53.2,R 100 000\n", 100_000, "ZAR"),
        ("x\ty\tSI\n6.570\t53.218\t5\n", 5, None),
        ("lon,lat,amount\n-23.51,14.92,5\n17.08,-22.57,1\n14.52,-23.0,1\n", 7, None),  # Praia mirrors Namibia.
    ],
)
def test_ordinary_files_pass_without_warnings(fire, text, value, currency):
    summary = fire(text).summary
    assert (summary["total_value"], summary["currency"], summary["warnings"]) == (value, currency, [])


def test_degrees_show_the_files_decimal_mark(fire):
    assert fire("lon;lat;amount\n6,570;53,218;250.000\n").summary["total_value"] == 250_000
