import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from support import ROOT

from perilmap.pipeline import main


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes every test that needs the demo, so that it is run once."""
    for item in items:
        if "demo" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("demo"))


def pytest_collection_finish():
    """The libraries and the tests themselves stay to the end, so the collector need not walk them again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """The real data. `.ci/run` fails before the tests when it is missing."""
    folder = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared" / "data")).absolute()
    if not folder.is_dir():
        pytest.skip(f"No real data in {folder}: set PERILMAP_DATA (see docs/data.md).")
    return folder


@dataclass
class Finished:
    status: int
    out: str
    err: str
    folder: Path

    @property
    def summary(self):
        assert self.status == 0, self.err
        return json.loads((self.folder / "summary.json").read_text("utf-8"))

    def refused(self, *phrases):
        assert self.status == 2, self.err
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capsys.readouterr(), tmp_path / "out")

    return run


@pytest.fixture
def fire(cli, tmp_path):
    """Run `fire concentration` into `out`, on a file or on CSV text."""

    def run(portfolio, *options):
        if isinstance(portfolio, str):
            (tmp_path / "book.csv").write_text(portfolio, "utf-8")
            portfolio = "book.csv"
        return cli("fire", "concentration", portfolio, "--out", "out", *options)

    return run


@pytest.fixture
def stage(cli, tmp_path):
    """Run a command line into `out`, after writing the files that are given as `name_csv="text"`."""

    def run(line, *more, **files):
        for name, text in files.items():
            (tmp_path / ".".join(name.rsplit("_", 1))).write_text(text, "utf-8")
        return cli(*line.split(), *more, "--out", "out")

    return run


@pytest.fixture
def no_maps(monkeypatch):
    """Drawing takes most of a small run's time, and most tests do not look at it."""
    monkeypatch.setattr("perilmap.pipeline.review.pictures.png_of", lambda picture: b"")


@pytest.fixture
def no_pictures(monkeypatch, no_maps):
    """Nor a project or a report."""
    monkeypatch.setattr("perilmap.pipeline.running.runner.write_review", lambda *_: None)
    monkeypatch.setattr("perilmap.pipeline.running.review_files.Prepared.add", lambda *_: None)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder)]) == 0
    return folder
