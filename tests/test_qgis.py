"""The styles, in QGIS itself."""

import json
import os
import subprocess
from pathlib import Path

import pytest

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
