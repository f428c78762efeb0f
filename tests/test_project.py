"""The shape of the project: its public names, start-up, documents and demo."""

import contextlib
import doctest
import importlib
import json
import os
import re
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

from perilmap.pipeline.cli.reference import reference_page

LAYERS = ["data", "geo", "models", "pipeline"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in sorted((ROOT / layer).rglob("*.py"))]


@pytest.mark.parametrize("path", [path for path in SOURCES if ">>>" in (ROOT / path).read_text("utf-8")], ids=str)
def test_docstring_examples(path):
    result = doctest.testmod(importlib.import_module(".".join(["perilmap", *path.with_suffix("").parts])))
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize(
    "package",
    [
        "geo",
        "models.fire",
        "models.earthquake",
        "models.elt",
        "models.tail",
        "models.capital",
        "models.parametric",
        "models.flood",
        "models.wildfire",
        "pipeline",
    ],
)
def test_every_public_name_exists_and_is_documented(package):
    module, page = importlib.import_module(f"perilmap.{package}"), (ROOT / "docs/python.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in page


@pytest.mark.parametrize("arguments", [["--help"], ["fire", "concentration", "--help"], ["--version"]])
def test_help_imports_none_of_the_numeric_stack(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "perilmap.pipeline", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in finished.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "pandas", "pyarrow", "numba", "dask", "shapely", "pyproj", "rasterio", "matplotlib"}


def test_the_option_reference_is_current():
    assert (ROOT / "docs/options.md").read_text("utf-8") == reference_page(), "Run `make reference`."


def test_links_in_the_documents_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_every_dependency_is_pinned_and_in_the_conda_environment():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins, conda = ((ROOT / name).read_text().lower() for name in ("constraints.txt", "environment.yml"))
    for name in (re.match(r"[\w-]+", line)[0].lower() for line in needed):
        assert f"\n{name}==" in pins
        assert f"- {name}" in conda


def test_notebooks_are_stored_without_outputs():
    cells = [cell for path in ROOT.glob("notebooks/*.ipynb") for cell in json.loads(path.read_text())["cells"]]
    assert cells
    assert not any(cell.get("outputs") for cell in cells)


def test_the_demo_is_synthetic_clean_and_repeatable(demo, cli):
    steps = json.loads((demo / "run.json").read_text())["steps"]
    assert not any(step["warnings"] for step in steps.values())
    assert all(b"SYNTHETIC" in path.read_bytes() for path in (demo / "inputs").glob("[!.]*"))
    summary = json.loads((demo / "fire/summary.json").read_text())
    assert abs(summary["free_centre"]["lon"] - summary["net"]["free_centre"]["lon"]) > 0.005
    assert cli("demo", "--verbose", "--out", demo).err.count("unchanged") == len(steps)
    brief = cli("demo", "--out", demo)
    assert len((brief.out + brief.err).splitlines()) <= 24


@pytest.mark.skipif(os.name == "nt", reason="Needs a pseudo-terminal.")
def test_a_terminal_gets_progress_bars(demo):
    main, side = os.openpty()
    command = [sys.executable, "-m", "perilmap.pipeline", "check", demo / "inputs/recipe.yml"]
    with subprocess.Popen(command, stderr=side, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(side)
        shown = b""
        with contextlib.suppress(OSError):
            while block := os.read(main, 4096):
                shown += block
    os.close(main)
    assert run.returncode == 0
    assert "━".encode() in shown


def test_a_command_draws_in_a_second_process_what_it_would_draw_itself(tmp_path):
    (tmp_path / "book.csv").write_text("id,lon,lat,value\na,6,53,5\nb,6.001,53,7\n")
    for out, more in (("beside", []), ("alone", ["--workers", "1"])):
        command = [sys.executable, "-X", "importtime", "-m", "perilmap.pipeline", "fire", "concentration", "book.csv"]
        said = subprocess.run([*command, "--out", out, *more], cwd=tmp_path, capture_output=True, text=True, check=True)
        assert ("matplotlib" in said.stderr) == (out == "alone" or os.cpu_count() == 1)
    assert (tmp_path / "beside/map.png").read_bytes() == (tmp_path / "alone/map.png").read_bytes()
