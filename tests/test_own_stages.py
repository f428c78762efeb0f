"""Users' own stages: found by --plugin or an entry point, and treated as any other."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from results import record_of
from support import BOOK, ROOT

from perilmap.geo import InputError
from perilmap.pipeline import Catalogue, Look, Result, stage, transform
from perilmap.pipeline.review import stored_legend
from perilmap.pipeline.stages import all_stages, keep_only

EXAMPLE = ROOT / "examples/zone_totals.py"
DOUBLE = '''
from perilmap.pipeline import Portfolio, Result, stage
from own_rates import FACTOR

@stage("my double")
def double(risks: Portfolio, extra: float = 0):
    """Twice the value."""
    risks["sum_insured"] = risks["sum_insured"] * FACTOR + extra
    return Result({"total": risks["sum_insured"].sum()}, layers={"risks": risks})
'''
RECIPE = """steps:
  own: {stage: my double, input: book.csv, extra: 1}
  fire: {stage: fire concentration, input: '${steps.own}', id: risk_id}
"""


@pytest.fixture(autouse=True)
def files(cli, monkeypatch):
    before = dict(all_stages())
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, text in {"book.csv": BOOK, "own.py": DOUBLE, "own_rates.py": "FACTOR = 2", "r.yml": RECIPE}.items():
        Path(name).write_text(text)
    yield
    keep_only(before)
    sys.modules.pop("own_rates", None)


def test_the_example_is_short_right_and_in_the_report(cli):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    boxes = [shapely.box(6.4, 53.1, 6.55, 53.201), shapely.box(6.4, 53.201, 6.55, 53.25), shapely.box(7, 53, 8, 54)]
    gpd.GeoDataFrame({"name": ["<b>south", "north", "east"]}, geometry=boxes, crs=4326).to_file("zones.gpkg")
    line = [
        "--plugin",
        EXAMPLE,
        "my",
        "zone-totals",
        "book.csv",
        "--zones",
        "zones.gpkg",
        "--limit",
        45,
        "--out",
        "out",
    ]
    summary = cli(*line).summary
    assert (summary["zones_over_limit"], summary["outside_value"]) == (2, 160)
    assert gpd.read_file("out/layers.gpkg", layer="zones")["total"].sum() == 170  # b is on the border.
    report = Path("out/report.html").read_text("utf-8")
    for text in (
        "The sum insured in each zone",
        "1 risks lie in no zone",
        "The most that one zone may hold",
        "&lt;b&gt;south",
    ):
        assert text in report
    assert "Zones: Sum insured" in zipfile.ZipFile("out/project.qgz").read("project.qgs").decode()
    cli(*line[:6], "book.csv", "--out", "out").refused("--zones book.csv: row 2 is a point or a line")


@pytest.mark.usefixtures("no_pictures")
def test_a_recipe_step_is_cached_on_the_stages_own_code(cli):
    def run():
        sys.modules.pop("own_rates", None)
        assert cli("--plugin", "own.py", "run", "r.yml", "--out", "out").status == 0
        total = json.loads(Path("out/fire/summary.json").read_text())["total_value"]
        return record_of(Path("out"))["steps"]["own"]["status"], total

    assert [run(), run()] == [("ran", 664), ("unchanged", 664)]
    Path("own.py").write_text(DOUBLE.replace("+ extra", "- extra"))
    assert run() == ("ran", 656)
    Path("own_rates.py").write_text("FACTOR = 10")
    assert run() == ("ran", 3296)


@pytest.mark.parametrize(
    "recipe", [RECIPE, "plugin: own.py\n" + RECIPE, "steps: {a: {stage: own.py}}", "steps: !!python/name:own.double"]
)
def test_a_recipe_never_loads_code(cli, recipe):
    Path("own.py").write_text("open('loaded', 'w')")
    Path("r.yml").write_text(recipe)
    cli("run", "r.yml", "--out", "out").refused()
    assert not Path("loaded").exists()


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import nowhere", "at line 1: ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("x = 1", "no function under @stage"),
        (DOUBLE.replace("my double", "fire concentration"), "already built in"),
        (DOUBLE.replace("my double", "run away"), "a group of your own"),
        (DOUBLE.replace('("my double")', ""), "a group of your own"),
        (DOUBLE.replace("extra: float", "currency: float"), "--currency is an option of Perilmap's own"),
        (DOUBLE.replace("extra: float", "extra: dict"), "'extra' is annotated as dict"),
        (DOUBLE + "1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_plugin_that_fails_to_load_is_named_and_the_rest_work(cli, code, cause):
    Path("bad.py").write_text(code)
    finished = cli("--plugin", "bad.py", "capital", "combine", "--fire", 5, "--out", "out")
    assert finished.summary["scr"] == 5
    assert ("bad.py was not loaded" in finished.err, cause in finished.err) == (True, True), finished.err
    cli("--plugin", "bad.py", "run", "r.yml", "--out", "out").refused("no stage 'my double'", "--plugin")


def test_a_fault_in_a_stage_is_laid_at_its_door(cli):
    Path("own.py").write_text(DOUBLE.replace("+ extra", "+ missing"))
    finished = cli("--plugin", "own.py", "my", "double", "book.csv", "--out", "out")
    assert (finished.status, "NameError" in finished.err, "fault in the stage 'my double'" in finished.err) == (
        1,
        True,
        True,
    )
    assert not finished.folder.exists()


def test_entry_points_are_found_and_a_broken_one_is_named(tmp_path):
    (about := Path("own-1.dist-info")).mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[perilmap.stages]\nbroken = nowhere:f\ndouble = own:double\n")
    command = [sys.executable, "-m", "perilmap.pipeline", "check", "r.yml"]
    finished = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (finished.returncode, "The plugin broken (nowhere:f) was not loaded" in finished.stderr) == (0, True)


def test_the_qgis_toolbox_gets_a_form_that_loads_the_plugin(cli):
    assert cli("--plugin", "own.py", "qgis-plugin").status == 0
    forms = json.loads(zipfile.ZipFile("perilmap-qgis.zip").read("perilmap_toolbox/stages.json"))["stages"]
    (form,) = (form for form in forms if form["before"])
    assert (form["name"], form["before"]) == ("my double", [f"--plugin={Path('own.py').resolve()}"])
    assert {"name": "extra", "kind": "number", "default": 0}.items() <= form["options"][1].items()


@pytest.mark.usefixtures("no_maps")
def test_a_portfolio_arrives_converted_and_its_bad_rows_are_listed(cli):
    Path("book.csv").write_text("lon,lat,sum_insured,currency\n6,53,100,EUR\n6,53,100,GBP\n6,53,,EUR\n")
    line = ["--plugin=own.py", "my", "double", "book.csv", "--currency=EUR", "--rates=GBP=1.5", "--out=out"]
    cli(*line).refused("1 bad row", "--skip-invalid")
    assert cli(*line, "--skip-invalid").summary["total"] == 500
    assert pd.read_csv("out/rejected.csv")["source_row"].tolist() == [4]


def test_catalogues_tables_and_lazy_grids_are_kinds_of_input():
    @stage("my kinds")
    def kinds(height: xr.DataArray, quakes: Catalogue, factors: pd.DataFrame | None = None, years: list[int] = (1,)):
        figures = {"largest": quakes["magnitude"].max(), "years": years, "factors": factors is not None}
        return Result(figures, grids={"twice": height * 2}, looks={"twice": Look("height", [0, 5, 6], unit="m")})

    cells = xr.DataArray(np.arange(6.0).reshape(2, 3), {"lat": [50, 51], "lon": [4, 5, 6]}, name="height")
    quakes = pd.DataFrame({"lon": [4, 5], "lat": 50, "mag": ["4,5", "6,1"], "year": [1990, 2000]})
    result = transform("my kinds", cells, quakes=quakes, years="3,4")
    assert result.summary.items() >= {"largest": 6.1, "years": [3, 4], "factors": False}.items()
    assert result.grids["twice"].chunks
    assert result.looks["twice"][0].classes.breaks == [0, 5, 6, 10]
    assert xr.load_dataarray(result.write("out") / "twice.tif")[0].to_numpy().tolist() == [[6, 8, 10], [0, 2, 4]]


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"n": [1, 2, 3]},
        {"n": [-1.5, np.nan, 2]},
        {"n": [np.nan] * 3},
        {"n": ["a", None, "$x^$"]},
        {"n": [True] * 3},
    ],
)
@pytest.mark.parametrize("shape", [shapely.Point(0, 0), shapely.LineString([(0, 0), (1, 1)]), shapely.box(0, 0, 1, 1)])
def test_a_layer_with_no_look_gets_one_that_draws_every_feature(columns, shape):
    shapes = gpd.GeoSeries([shapely.affinity.translate(shape, 5 + 2 * i, 50) for i in range(3)], crs=4326)
    stage("my layer")(
        lambda: Result(
            layers={"all": gpd.GeoDataFrame(columns, geometry=shapes), "none": gpd.GeoDataFrame(geometry=shapes[:0])}
        )
    )
    folder = transform("my layer").write("out")
    legend, cells = stored_legend(folder / "layers.gpkg", "all"), transform("my layer")._layers["all"].data
    assert (legend.classes_of(cells[legend.field]) >= 0).all()
    assert (folder / "map.png").stat().st_size > 5000


@pytest.mark.parametrize("name", ["../up", "a/b", "nul", "", "layer_styles"])
def test_an_output_cannot_be_named_out_of_its_folder(name):
    with pytest.raises(InputError, match="cannot name a file"):
        Result(tables={name: pd.DataFrame({"a": [1]})})
