"""Recipes, `check`, and the skipping of unchanged steps."""

import json
import shutil
from pathlib import Path

import geopandas as gpd
import pytest
from support import BOOK, snapshot

from perilmap.geo import InputError
from perilmap.geo.base.files import files_behind
from perilmap.pipeline import check_recipe, run_recipe, run_stage

pytestmark = pytest.mark.usefixtures("no_pictures")
RECIPE = """
vars: {book: book.csv, radius: 200}
seed: 7
steps:
  second:
    stage: fire concentration
    input: ${steps.first}/layers.gpkg
    layer: risks
    id: id
    value: gross_sum
  first:
    stage: fire concentration
    input: ${book}
    radius: ${radius}
    skip-invalid: yes
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/book.csv").write_text(BOOK)
    (tmp_path / "project/recipe.yml").write_text(RECIPE)
    return tmp_path / "project"


@pytest.fixture
def run(cli, project):
    """Run the recipe, and give each step's status."""

    def statuses(*options):
        finished = cli("run", "project/recipe.yml", "--out", "out", *options)
        assert finished.status == 0, finished.err
        return [step["status"] for step in record()["steps"].values()]

    return statuses


def record():
    return json.loads(Path("out/run.json").read_text())


def test_steps_feed_each_other_and_are_recorded(run):
    assert run() == ["ran", "ran"]
    assert json.loads(Path("out/second/summary.json").read_text())["total_value"] == 120 + 170 + 70 + 160
    found, first = record(), record()["steps"]["first"]
    assert (found["format_version"], found["seed"], found["complete"]) == (1, 7, True)
    assert list(found["steps"]) == ["first", "second"]
    assert {"perilmap", "numpy", "pyproj"} <= found["versions"].keys()
    assert (first["options"]["radius"], len(first["inputs"][0]["sha256"]), first["warnings"]) == (200, 64, [])
    assert first["seconds"] > 0


def test_only_what_changed_runs_again(run, project, monkeypatch):
    run()
    before = snapshot(Path("out/first"))
    (project / "book.csv").touch()
    assert run("--workers", 1) == ["unchanged", "unchanged"]
    assert snapshot(Path("out/first")) == before
    Path("out/second/circles.csv").unlink()
    assert run() == ["unchanged", "ran"]
    assert run("--set", "radius=150") == ["ran", "ran"]
    (project / "book.csv").write_text(BOOK.replace("160", "161"))
    assert run("--set", "radius=150") == ["ran", "ran"]
    (project / "recipe.yml").write_text(RECIPE.replace("seed: 7", "seed: 8"))
    assert run("--set", "radius=150")[0] == "ran"
    monkeypatch.setattr("perilmap.pipeline.running.cache.version", lambda: "99")
    assert run("--set", "radius=150")[0] == "ran"


def test_a_shapefiles_attributes_are_part_of_its_content(run):
    frame = gpd.GeoDataFrame({"id": ["a"], "amount": [1]}, geometry=gpd.points_from_xy([6.5], [53.2]), crs=4326)
    frame.to_file("book.shp")
    run("--set", "book=book.shp")  # A path that is typed is relative to where it was typed.
    frame.assign(amount=2).to_file("other.shp")
    shutil.copy("other.dbf", "book.dbf")
    assert run("--set", "book=book.shp")[0] == "ran"


def test_a_vrts_sources_are_part_of_its_content(tmp_path):
    source = '<SourceFilename relativeToVRT="1">{}</SourceFilename>'
    (tmp_path / "a.vrt").write_text(source.format("b&amp;c.tif") + source.format("a.vrt"))
    (tmp_path / "b&c.tif").touch()
    assert [path.name for path in files_behind(tmp_path / "a.vrt")[0]] == ["a.vrt", "b&c.tif"]


def test_a_failing_step_keeps_the_finished_ones(cli, run, project):
    (project / "recipe.yml").write_text(RECIPE.replace("gross_sum", "nothing"))
    cli("run", "project/recipe.yml", "--out", "out").refused("Step 'second'", "no column 'nothing'")
    assert (record()["complete"], Path("out/second").exists()) == (False, False)
    (project / "recipe.yml").write_text(RECIPE)
    assert run() == ["unchanged", "ran"]


def test_check_reads_the_inputs_and_writes_nothing(cli, project, tmp_path):
    before = snapshot(tmp_path)
    assert "ready to run" in cli("check", "project/recipe.yml").out
    assert snapshot(tmp_path) == before
    (project / "book.csv").write_text("x,y,amount\n233500,582000,1\n")
    cli("check", "project/recipe.yml").refused("Step 'first'", "--crs")


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60))
GROWTH = "vars:\n  a0: xx\n" + "".join(f"  a{i}: ${{a{i - 1}}}${{a{i - 1}}}\n" for i in range(1, 60))


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("radius: ${radius}", "radious: 5", "Did you mean 'radius'?"),
        ("radius: ${radius}", "radius: wide", "radius is 'wide'"),
        ("radius: ${radius}", "radius: 5\n    radius: 6", "line 15: 'radius' is given twice"),
        ("fire concentration", "fire concentrations", "Did you mean 'fire concentration'?"),
        ("    input: ${book}\n", "", "needs input"),
        ("${book}", "${books}", "not under `vars`"),
        ("${book}", "${env.PERILMAP_NO_SUCH}", "is not set"),
        ("${book}", "missing.csv", "There is no file"),
        ("${book}", "${steps.second}/layers.gpkg", "in the loop"),
        ("layer: risks", "reinsurance: [nonsense]", "is not a treaty"),
        ("layer: risks", "crs: EPSG:999999", "not a known CRS"),
        ("steps.first", "steps.third", "no step 'third'"),
        ("  second:", "  ../second:", "cannot name a step"),
        ("  second:", "  FIRST:", "more than case"),
        ("seed: 7", "seed: -1", "the seed is"),
        ("seed: 7", "sead: 7", "Did you mean 'seed'?"),
        ("seed: 7", "seed: [", "not valid YAML"),
        ("seed: 7", "seed: &a [*a]", "without end"),
        ("seed: 7", BOMB, "would expand to"),
        ("vars: {book: book.csv, radius: 200}", GROWTH, "grows to"),
        (RECIPE, "just text", "has no steps"),
    ],
)
def test_bad_recipes(cli, project, old, new, phrase):
    (project / "recipe.yml").write_text(RECIPE.replace(old, new))
    cli("check", "project/recipe.yml").refused(phrase)
    cli("run", "project/recipe.yml", "--out", "out").refused(phrase)
    assert not Path("out").exists()


def test_bad_usage(cli, project):
    cli("run", "project/recipe.yml", "--out", "out", "--set", "radios=1").refused("Did you mean 'radius'?")
    cli("run", "project/recipe.yml", "--out", "out", "--set", "radius").refused("NAME=VALUE")
    cli("run", "project/recipe.yml", "--out", "out", "--workers", "0").refused("--workers")
    cli("run", "project/recipe.yml", "--out", "project/book.csv").refused("is a file")
    cli("run", "project/recipe.yml").refused("--out")


def test_yaml_keeps_text_and_merges_defaults(project, tmp_path):
    (project / "book.csv").write_text("NO,lon,lat,007,ccy\nx,6.5,53.2,4,GBP\n")
    step = "{stage: fire concentration, input: book.csv, id: NO, value: 007, currency: EUR, rates: {GBP: 1.5}"
    step += ", reinsurance: [{quota_share: {ceded: 0.5}}]}"
    (project / "recipe.yml").write_text(f"steps:\n  a: &a {step}\n  b: {{<<: *a, radius: 50}}\n", "utf-16")
    summary = run_recipe(project / "recipe.yml", tmp_path / "out")["b"]
    assert (summary["total_value"], summary["policy_centred"]["id"], summary["radius_m"]) == (6, "x", 50)
    assert summary["net"]["total_value"] == 3


def test_from_python_all_is_silent(project, tmp_path, capsys):
    assert check_recipe(project / "recipe.yml") == []
    assert run_stage("fire concentration", project / "book.csv", tmp_path / "out", top=2)["top"][1]["value"] == 160
    with pytest.raises(InputError, match="no option 'tops'"):
        run_stage("fire concentration", project / "book.csv", tmp_path / "out", tops=2)
    assert capsys.readouterr() == ("", "")
