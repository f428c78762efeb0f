"""The toolbox plugin: its zip, and its use in QGIS itself."""

import ast
import configparser
import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import BOOK

from perilmap.pipeline import main
from perilmap.pipeline.cli.commands import _value, command_line
from perilmap.pipeline.options import describe
from perilmap.pipeline.stages import all_stages

PYTHON = os.environ.get("PERILMAP_QGIS_PYTHON", "/usr/bin/python3")
BOOK_NAME = "-bök; $(1).csv"
# Stand-ins for the program, for what a real run is too quick or too slow to show.
ECHO = """
import json, os, pathlib, sys
print(json.dumps({"arguments": sys.argv[1:], "environment": {k: v for k, v in os.environ.items() if k.startswith(
    ("PATH", "PYTHON", "PROJ", "GDAL", "QT_", "OSGEO", "PERILMAP_DATA"))}}))
out = pathlib.Path(sys.argv[3].removeprefix("--out="))
out.mkdir(exist_ok=True)
(out / "run.json").write_text(json.dumps({"steps": {"-".join(sys.argv[1:3]): {"outputs": {}}}}))
"""
SLOW = """
import pathlib, signal, time
from perilmap.pipeline.running import reporter as _reporter
_reporter._SECONDS_BETWEEN_LINES = -1
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts by ignoring it.
try:
    _reporter.PlainReporter().progress("Searching: all centres", 2, 5)
    time.sleep(200)
except KeyboardInterrupt:
    pathlib.Path(__file__).with_name("tidied").touch()
"""
TYPED = [
    (
        "earthquake scenario",
        {
            "INPUT": "/a,b.gpkg",
            "LON": "-73.123456789",
            "LAT": 45.125,
            "DRAW_DAMAGE": False,
            "SEED": 10**17 + 1,
            "TERMS_ON": 1,
        },
        {
            "input": "/a,b.gpkg",
            "lon": "-73.123456789",
            "lat": "45.1250",
            "draw_damage": False,
            "seed": str(10**17 + 1),
            "terms_on": "state",
        },
    ),
    (
        "flood losses",
        {
            "INPUT": "/a.csv",
            "RASTERS": ["/z.tif", "/b.tif"],
            "RETURN_PERIODS": "20,100",
            "CRS": "EPSG:28992",
            "ID": "--help",
            "WORKERS": 2,
            "SCHEDULER": "tcp://127.0.0.1:8786",
        },
        {
            "input": "/a.csv",
            "rasters": ("/z.tif", "/b.tif"),
            "return_periods": ("20,100",),
            "crs": "EPSG:28992",
            "id": "--help",
            "workers": 2,
            "scheduler": "tcp://127.0.0.1:8786",
        },
    ),
]


def required_of(stage):
    given = {option.name.upper(): option for option in describe(stage.options) if option.required}
    return {name: ["/a"] if o.is_list else "/a" if o.kind is Path else "1" for name, o in given.items()}


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    assert main(["qgis-plugin", "--out", str(folder)]) == 0
    with zipfile.ZipFile(folder / "perilmap-qgis.zip") as archive:
        archive.extractall(folder / "plugins")
    return folder


@pytest.fixture(scope="module")
def seen(plugin):
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", "import qgis.gui"], capture_output=True).returncode:
        pytest.skip("QGIS is not installed: set PERILMAP_QGIS_PYTHON to a Python that has it.")
    for name, text in (("echo", ECHO), ("slow", SLOW)):
        (plugin / name).write_text(f"#!{sys.executable}{text}")
        (plugin / name).chmod(0o755)
    (plugin / BOOK_NAME).write_text(BOOK + "bad,6.5,53.2,\n")
    real = {
        "INPUT": str(plugin / BOOK_NAME),
        "RADIUS": 149.125,
        "SKIP_INVALID": True,
        "OUTPUT": str(plugin / "résultats"),
    }
    jobs = {
        "real": real,
        "required": {name.replace(" ", "_"): required_of(stage) for name, stage in all_stages().items()},
        "typed": [[f"perilmap:{name.replace(' ', '_')}", parameters] for name, parameters, _ in TYPED],
    }
    (plugin / "jobs.json").write_text(json.dumps(jobs))
    command = [PYTHON, Path(__file__).with_name("qgis_toolbox.py")]
    finished = subprocess.run(command, cwd=plugin, capture_output=True, text=True, timeout=400)
    assert finished.returncode == 0, finished.stderr
    assert "Traceback" not in finished.stderr
    return json.loads(finished.stdout.splitlines()[-1])


def received(attempt):
    """What the real command line makes of the words that the program was given."""
    assert "error" not in attempt, attempt["error"]
    group, name, *words = json.loads(attempt["console"][0])["arguments"]
    typed = command_line().get_command(None, group).commands[name].make_context(name, words).params
    return {key: value for key, value in typed.items() if value not in (None, ()) and key != "out"}


def test_the_zip_is_a_plugin_that_needs_only_qgis_and_an_old_python(plugin):
    (package,) = (plugin / "plugins").iterdir()
    metadata = configparser.ConfigParser()
    metadata.read(package / "metadata.txt")
    assert metadata["general"].getboolean("hasProcessingProvider")
    assert (package / metadata["general"]["icon"]).is_file()
    for path in package.glob("*.py"):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text, feature_version=(3, 7))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert {name.split(".")[0] for name in names} <= {*sys.stdlib_module_names, "qgis", "processing"}
        assert not re.search(r"\bQgs\w+\.(Flag[A-Z]|Type[A-Z]|Integer|Double)", text), "Qt 6 needs an enum's scope."
        assert not re.search(r"strict=|removeprefix|removesuffix|is_relative_to", text), "Python 3.7 lacks these."


def test_only_an_earlier_plugin_is_replaced(cli, tmp_path):
    for _ in range(2):
        assert "Install from ZIP" in cli("qgis-plugin").out
    with zipfile.ZipFile(tmp_path / "mine.zip", "w") as archive:
        archive.writestr("book.csv", BOOK)
    cli("qgis-plugin", "--out", "mine.zip").refused("is not a Perilmap plugin")
    cli("qgis-plugin", "--out", "mine.zip/inner.zip").refused("cannot be used")
    assert zipfile.ZipFile(tmp_path / "mine.zip").namelist() == ["book.csv"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.zip", "perilmap-qgis.zip"]


def test_a_stage_runs_and_its_layers_load_styled_and_in_order(seen):
    real = seen["real"]
    assert "error" not in real, real["error"]
    summary = json.loads(Path(real["results"]["SUMMARY"]).read_text("utf-8"))
    assert (summary["radius_m"], summary["free_centre"]["value"]) == (149.125, 160)  # a and c are 300 m apart.
    assert real["layers"] == real["in its project"][:5] == seen["again"]["layers"]  # Then comes its base map.
    kinds = [kind for kind, _, _ in real["layers"]]
    assert kinds == [*["categorizedSymbol"] * 3, "graduatedSymbol", "singlebandpseudocolor"]
    assert any(BOOK_NAME in text and "1 bad row" in text for text in real["warnings"])
    assert any("Maximum within" in line for line in real["console"])
    assert seen["unloaded"]


@pytest.mark.parametrize("name", all_stages())
def test_an_untouched_form_means_the_stages_defaults(seen, name):
    stage, typed = all_stages()[name], received(seen["forms"][name.replace(" ", "_")])
    for option in describe(stage.options):
        if option.name in typed and not option.required:
            value = _value(option, typed[option.name])
            kind = str if option.kind is bool else option.kind
            given = tuple(map(kind, value.split(","))) if option.is_list else option.kind(value)
            assert given == option.default, option.name
        assert option.name in typed or not option.required
    assert not {"workers", "scheduler"} & typed.keys()


def test_what_is_typed_arrives_exactly(seen):
    for attempt, (_, _, wanted) in zip(seen["typed"], TYPED, strict=True):
        assert wanted.items() <= received(attempt).items()


def test_a_layer_of_the_project_is_given_as_it_is_shown(seen, plugin):
    whole = received(seen["layer"])
    assert (whole["input"], whole["layer"]) == (str(plugin / "résultats/layers.gpkg"), "risks")
    assert seen["selected"] == ["a", "b"]
    copy = received(seen["virtual"])
    assert (copy["input"] != whole["input"], "layer" in copy) == (True, False)
    assert "not saved" in seen["unsaved"]["error"]


def test_the_environment_of_qgis_does_not_reach_the_program(seen, plugin):
    environment = json.loads(seen["layer"]["console"][0])["environment"]
    assert environment.keys() == {"PATH", "PYTHONIOENCODING", "PERILMAP_DATA"}
    assert environment["PATH"].split(os.pathsep) == [str(plugin), *filter(None, os.environ["PATH"].split(os.pathsep))]


def test_progress_is_shown_and_cancel_stops_the_program(seen, plugin):
    assert seen["cancelled"]["texts"] == [["Searching: all centres", 40]]
    assert "Cancelled" in seen["cancelled"]["error"]
    assert (plugin / "tidied").exists()


def test_failures_say_why(seen):
    assert "--radius is '-1'" in seen["refused"]["error"]
    assert "no parameter RADUIS" in seen["misspelt"]["error"]
    assert "Input file is needed" in seen["no input"]["error"]
    assert "There is no program at" in seen["lost"]["error"]
