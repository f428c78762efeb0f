"""Stages in Python: objects in memory meet the checks that files do, and results chain."""

import json
from pathlib import Path

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from results import figures_in, record_of
from support import BOOK

from perilmap.geo import InputError, read_vector
from perilmap.geo.base import InMemory, Notes
from perilmap.geo.grids import load_grid
from perilmap.pipeline import Look, Result, run_recipe, run_stage, transform

pytestmark = pytest.mark.usefixtures("no_maps", "cli")
FIRE = "fire concentration"


def book():
    Path("book.csv").write_text(BOOK)
    return pd.read_csv("book.csv")


def points(frame, crs=4326):
    return gpd.GeoDataFrame(
        frame.drop(columns=["lon", "lat"]), geometry=gpd.points_from_xy(frame.lon, frame.lat), crs=crs
    )


def outcome(call, name):
    try:
        return [text.replace(name, "IT") for text in call()["warnings"]]
    except InputError as error:
        return str(error).replace(name, "IT")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda frame: points(frame).to_crs(28992).set_crs(None, allow_override=True), "name their CRS with --crs"),
        (lambda frame: points(frame.assign(lon=frame.lat, lat=frame.lon + 100)), "probably swapped"),
        (lambda frame: points(frame.assign(sum_insured=[1, None, 3, 4])), "1 row with a blank 'sum_insured': row 2"),
        (lambda frame: points(frame.assign(sum_insured=[1, 2, -3, 4])), "a negative 'sum_insured': row 3"),
        (lambda frame: points(frame.assign(id=list("abca"))).set_index("id"), "duplicate ids in 1 row worth 160"),
        (lambda frame: points(frame).pipe(lambda f: f.set_geometry(f.geometry.where(f.id != "b"))), "missing or"),
        (lambda frame: points(frame)[:0], "is empty"),
    ],
)
def test_a_frame_gets_the_message_that_its_file_does(spoil, phrase):
    (frame := spoil(book())).to_file("book.gpkg")
    said = outcome(lambda: transform(FIRE, frame).summary, "GeoDataFrame")
    assert said == outcome(lambda: run_stage(FIRE, "book.gpkg", "out"), "book.gpkg")
    assert phrase in str(said)


def test_a_duplicated_index_is_warned_of_and_misaligns_nothing():
    frame = book()
    with pytest.warns(UserWarning, match="duplicate index labels in 2 rows, first '0'"):
        result = transform(FIRE, pd.concat([frame[2:].reset_index(drop=True), frame[:2]]))
    assert result.layers["risks"].set_index("id")["gross_sum"].to_dict() == {"a": 120, "b": 170, "c": 70, "d": 160}


def test_numbers_beside_text_and_shapes_in_a_plain_frame():
    frame = pd.DataFrame(points(book())).astype({"geometry": object, "sum_insured": object})
    frame.loc[0, "sum_insured"], frame.loc[1, "sum_insured"] = "1.000,5", 20.125
    assert transform(FIRE, frame).summary["total_value"] == 1230.625


def test_a_frame_from_read_vector_keeps_the_rows_of_its_file():
    book()
    assert transform(FIRE, read_vector("book.csv")).layers["risks"]["source_row"].tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: transform(FIRE, [1, 2]), "list is not a table"),
        (lambda: transform(FIRE, xr.DataArray([1])), "DataArray is not a table"),
        (lambda: transform(FIRE), "needs input"),
        (lambda: transform(FIRE, book(), radious=5), "Did you mean 'radius'"),
        (lambda: transform(FIRE, transform(FIRE, book()), layer="risk"), "no layer or table 'risk'. Choose from"),
        (lambda: transform("wildfire fit", transform(FIRE, book())), "Give the features.nc"),
    ],
)
def test_what_cannot_stand_for_an_input_is_refused(call, phrase):
    with pytest.raises(InputError, match=phrase):
        call()


def test_write_gives_the_files_of_the_command_which_then_has_nothing_to_do(cli):
    book()
    result = transform(FIRE, "book.csv", top=2)
    assert isinstance(result, Result)
    assert [path.name for path in Path().iterdir()] == ["book.csv"]
    edited = result.layers["risks"]
    edited.loc[0, "gross_sum"] = -1
    result.write("written")
    run_stage(FIRE, "book.csv", "out", top=2)
    assert figures_in(Path("written")) == figures_in(Path("out"))
    assert "unchanged" in cli(*FIRE.split(), "book.csv", "--top", 2, "--out", "written").err


def test_results_of_objects_are_never_taken_for_one_another():
    for factor in (1, 2):
        transform(FIRE, book().assign(sum_insured=factor)).write("out")
        assert json.loads(Path("out/summary.json").read_text())["total_value"] == 4 * factor
    assert record_of(Path("out"))["steps"]["fire-concentration"]["inputs"] == [
        {"path": "DataFrame (in memory)", "sha256": ""}
    ]


def test_a_users_text_stays_text_in_a_notebook_and_in_messages():
    with pytest.warns(UserWarning, match="duplicate ids"):
        page = transform(FIRE, book().assign(id=["<script>", "<script>", "`top`", "`top`"]))._repr_html_()
    assert ("<script>" in page, "&lt;script&gt;" in page, "--top" in page) == (False, True, False)


@pytest.mark.parametrize("raw", [False, True])
def test_only_the_needed_part_of_a_lazy_grid_is_computed(raw):
    """The grid would take 320 GB. Raw, it still has its nodata and its scale in its attributes."""
    side, computed = 200_000, []

    def block(block_id):
        computed.append(block_id)
        cells = np.full((2048, 2048), 200.0 if raw else 2.0)
        cells[:, 1000:] = -1 if raw else np.nan
        return cells

    cells = dask.array.map_blocks(block, chunks=((2048,) * 98,) * 2, meta=np.empty((0, 0)))[:side, :side]
    centres = (np.arange(side) + 0.5) / 1e5
    about = {"units": "m"} | ({"_FillValue": -1, "scale_factor": 0.01} if raw else {})
    depth = xr.DataArray(cells, {"lat": 54 - centres, "lon": 6 + centres}, ("lat", "lon"), "depth", about)
    depth.encoding["dtype"] = "float64"  # As straight from a file.
    houses = pd.DataFrame({"lon": [6.001, 6.015], "lat": 53.999, "value": 1000})
    curve = pd.DataFrame({"depth": [0, 4], "fraction": [0, 1]})
    result = transform("flood losses", houses, rasters=depth, return_periods=100, curves=curve, nodata="dry")
    assert result.layers["buildings"]["loss_rp100"].tolist() == [500, 0]
    assert set(computed) == {(0, 0)}


def test_large_grids_of_a_result_are_lazy(demo):
    fine, model, coarse = (demo / f"wildfire-{name}" for name in ("fine-features", "fit", "features"))
    grid = transform("wildfire downscale", fine, model=model, coarse=coarse).grids["probability"]
    assert all(map(dask.is_dask_collection, grid.data_vars.values()))


CHAIN = """
seed: 7
steps:
  fit: {stage: earthquake fit, input: '%(in)s_catalogue.csv', min_magnitude: 4.5, max_magnitude: 7.5}
  exposure:
    {stage: earthquake exposure, input: '%(in)s_municipalities.geojson', costs: '%(in)s_costs.csv', currency: CAD}
  simulate:
    {stage: earthquake simulate, input: '${steps.exposure}', model: '${steps.fit}', years: 10000, penetration: 0.6,
     deductible: 0.05, limit: 1}
  table: {stage: elt simulate, input: '${steps.simulate}', loss: claims, layers: [occurrence retention=1e8 limit=1e8]}
  capital: {stage: capital combine, earthquake_from: '${steps.table}', fire: 100000000}
"""


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_script_with_no_file_in_between_equals_the_recipe(demo):
    start = demo / "inputs/synthetic"
    terms = {"penetration": 0.6, "deductible": 0.05, "limit": 1}
    catalogue, costs = (pd.read_csv(f"{start}_{name}.csv") for name in ("catalogue", "costs"))
    fit = transform("earthquake fit", catalogue, min_magnitude=4.5, max_magnitude=7.5, seed=7)
    exposure = transform(
        "earthquake exposure", gpd.read_file(f"{start}_municipalities.geojson"), costs=costs, currency="CAD"
    )
    simulate = transform("earthquake simulate", exposure, model=fit, years=10_000, seed=7, **terms)
    table = transform("elt simulate", simulate, loss="claims", layers="occurrence retention=1e8 limit=1e8", seed=7)
    capital = transform("capital combine", earthquake_from=table, fire=1e8)
    assert not list(Path().iterdir())

    Path("chain.yml").write_text(CHAIN % {"in": start})
    recipe = run_recipe("chain.yml", "out")
    for name, result in {
        "fit": fit,
        "exposure": exposure,
        "simulate": simulate,
        "table": table,
        "capital": capital,
    }.items():
        wording = dict.fromkeys(["notes", "warnings", "assumptions"])
        assert result.summary | wording == recipe[name] | wording
    assert capital.summary["scr"] > 1e8


def test_a_folder_of_results_stands_for_its_main_output_or_a_named_one(cli):
    book()
    run_stage(FIRE, "book.csv", "first")
    assert (
        cli(*FIRE.split(), "first", "--value", "gross_sum", "--id", "id", "--out", "out").summary["total_value"] == 520
    )
    members = cli(*FIRE.split(), "first", "--layer", "centres", "--value", "count", "--out", "out")
    assert members.summary["risks"] == 2


@pytest.mark.parametrize("passed", [lambda result: result, lambda result: result.layers["risks"]])
def test_a_chain_converts_a_currency_once(passed):
    frame = pd.DataFrame({"policy_id": ["a", "b"], "lon": [4, 4.0001], "lat": 52, "sum_insured": [100, 10]})
    money = {"currency": "EUR", "rates": {"GBP": 2}}
    first = transform(FIRE, frame.assign(currency=["EUR", "GBP"]), crs="EPSG:4326", **money)
    for options in ({}, money, {"value": "sum_insured", **money}):
        summary = transform(FIRE, passed(first), **options).summary
        assert (summary["total_value"], summary["currency"]) == (120, "EUR")


def test_a_grid_whose_attributes_outlived_arithmetic_is_doubted():
    depth = xr.DataArray([[9999.0, 150], [20, 0]], {"y": [1.5, 0.5], "x": [0.5, 1.5]}, ("y", "x"), "depth")
    depth, notes = depth.rio.write_crs(4326), Notes()
    load_grid(InMemory(depth.assign_attrs(_FillValue=9999), "depth"), notes)
    assert not notes.warnings
    load_grid(InMemory((depth / 100).assign_attrs(_FillValue=9999), "depth"), notes)
    assert "masked=True" in notes.warnings[0]
    with pytest.raises(InputError, match="mask_and_scale"):
        load_grid(InMemory(depth.assign_attrs(scale_factor=0.01), "depth"), notes)


def test_a_result_keeps_its_own_grid_the_labels_of_a_table_and_every_break():
    grid = xr.DataArray([[1.0, 2], [3, 50]], {"y": [1.5, 0.5], "x": [0.5, 1.5]}, ("y", "x"), "v").rio.write_crs(4326)
    result = Result(grids={"g": grid}, tables={"t": book().describe()}, looks={"g": Look("v", [0, 2, 10])})
    grid[:] = 0
    assert result.grids["g"].sum() == 56
    assert result.tables["t"]["name"][0] == "count"
    assert result.looks["g"][0].ranges.breaks == [0, 2, 10, 50]
    with pytest.raises(InputError, match="no order"):
        transform(FIRE, book(), value={"a", "b"})
