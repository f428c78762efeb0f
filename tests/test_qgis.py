"""The styles and the project, in QGIS itself."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pyogrio
import pytest
from pyproj import Transformer

PYTHON = os.environ.get("PERILMAP_QGIS_PYTHON", "/usr/bin/python3")
CLASSES, GRADES, RAMP = "categorizedSymbol", "graduatedSymbol", "singlebandpseudocolor"
FIRE = {"centres": CLASSES, "circles": CLASSES, "members": CLASSES, "risks": GRADES, "concentration": RAMP}
INTENSITIES = {f"intensity_{name}": RAMP for name in ("homogeneous", "diggle", "likelihood")}
RENDERERS = {
    "fire": FIRE,
    "fire-buildings": FIRE,
    "earthquake-fit": {"cells": GRADES, "pixels": GRADES, "events": CLASSES, "window": CLASSES, **INTENSITIES},
    "earthquake-exposure": {"units": GRADES},
    "earthquake-scenario": {"units": GRADES, "pieces": CLASSES, "rings": CLASSES, "epicentre": CLASSES},
    "earthquake-simulate": {"units": GRADES, "costliest_events": GRADES},
    "parametric-evaluate": {"cubes": GRADES, "events": CLASSES},
    "flood-losses": {"zones": GRADES, "buildings": GRADES},
    "flood-pool": {"premiums": GRADES},
    "wildfire-predict": {"regions": CLASSES, "probability": RAMP, "sensitivities": RAMP},
}


@pytest.fixture(scope="module")
def qgis():
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", "import qgis.core"], capture_output=True).returncode:
        pytest.skip("QGIS is not installed: set PERILMAP_QGIS_PYTHON to a Python that has it.")


@pytest.mark.parametrize("step", RENDERERS)
def test_every_layer_opens_with_our_style_and_draws(qgis, demo, tmp_path, step):
    command = [PYTHON, Path(__file__).with_name("qgis_render.py"), demo / step, tmp_path / f"{step}.png"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    layers = json.loads(finished.stdout.splitlines()[-1])
    assert {name: layer["renderer"] for name, layer in layers.items()} == RENDERERS[step]
    assert all(layer["colours"] > (1 if "homogeneous" in name else 3) for name, layer in layers.items())


def opened(folder):
    command = [PYTHON, Path(__file__).with_name("qgis_project.py"), folder / "project.qgz"]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout.splitlines()[-1])


def holds(box, project, lon, lat):
    x, y = Transformer.from_crs(4326, project["crs"], always_xy=True).transform(lon, lat)
    return bool(((box[0] < x) & (x < box[2]) & (box[1] < y) & (y < box[3])).all())


@pytest.fixture(scope="module")
def moved(qgis, demo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("moved") / "Zürich & co #1"
    shutil.copytree(demo, folder, ignore=shutil.ignore_patterns("inputs", "*.csv", "*.qml"))
    return folder, opened(folder)


def test_the_moved_project_has_every_layer_valid_styled_and_drawn(moved):
    folder, project = moved
    expected = {str(path) for path in folder.glob("*/*.tif")}
    for path in folder.glob("*/layers.gpkg"):
        expected |= {f"{path}|layername={name}" for name, kind in pyogrio.list_layers(path) if kind}
    layers = [(step, name, layer) for step, group in project["steps"].items() for name, layer in group.items()]
    assert {layer["source"] for _, _, layer in layers} == expected
    for step, name, layer in layers:
        assert (layer["valid"], layer["renderer"] in (CLASSES, GRADES, RAMP)) == (True, True), (step, name)
        assert layer["colours"] > (1 if "Homogeneous" in name else 3), (step, name)
        assert layer["source"].startswith(str(folder / step))
        assert "_" not in name


def test_the_project_opens_on_the_first_step_with_its_hot_spots_named(moved):
    folder, project = moved
    risks = pyogrio.read_dataframe(folder / "fraser-valley/layers.gpkg", layer="risks").geometry
    assert project["ticked"] == ["fraser-valley", "Base map"]
    assert holds(project["view"], project, risks.x.to_numpy(), risks.y.to_numpy())
    assert project["view"][2] - project["view"][0] < 70_000
    assert project["steps"]["fire"]["Circles"]["labelled"]
    box = next(box for step, name, box in project["bookmarks"] if step == "fire" and name.startswith("gross #1"))
    worst = pyogrio.read_dataframe(folder / "fire/layers.gpkg", layer="centres").geometry[:1]
    assert holds(box, project, worst.x.to_numpy(), worst.y.to_numpy())
    assert box[2] - box[0] < 1500


def test_the_projects_legends_themes_and_other_styles(moved):
    steps, themes, base = moved[1]["steps"], moved[1]["themes"], moved[1]["base map"]
    assert [(name, one["valid"]) for name, one in base.items()] == [("Towns", True), ("Borders", True), ("Water", True)]
    assert all(set(base) < set(theme) for theme in themes.values())
    themes = {step: [name for name in theme if name not in base] for step, theme in themes.items()}
    assert themes == {step: [name for name in group if group[name]["ticked"]] for step, group in steps.items()}
    assert themes["earthquake-scenario"] == ["Epicentre", "Rings: MMI", "Units: loss"]
    assert themes["wildfire-predict"] == ["Regions", "Probability of large fires, per 0.1° cell"]
    units = steps["earthquake-simulate"]["Units: average annual loss"]
    assert all(line.endswith(" CAD") for line in units["legend"])
    assert "Average annual claims" in units["styles"]
    residuals = next(layer for name, layer in steps["earthquake-fit"].items() if name.startswith("Voronoi"))
    low, _, high, _ = residuals["legend"][3].split()
    assert (len(residuals["legend"]), float(low)) == (7, -float(high))


def test_a_lone_stage_across_the_antimeridian(qgis, fire):
    folder = fire("id,lon,lat,sum_insured\n<script>,179.999,-16.8,5\n=1+1,-179.999,-16.8,7\nc,179.99,-16.81,1\n").folder
    project, risks = opened(folder), pyogrio.read_dataframe(folder / "layers.gpkg", layer="risks").geometry
    assert holds(project["view"], project, risks.x.to_numpy(), risks.y.to_numpy())
    assert project["view"][2] - project["view"][0] < 6000
    assert all(layer["valid"] for layer in project["steps"]["fire-concentration"].values())
