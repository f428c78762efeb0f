"""Results appear whole or not at all, and nothing of the user's is lost."""

import errno
import json
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from support import BOOK, ROOT, snapshot

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(params=["alone", "recipe"])
def step(request, cli, tmp_path):
    """A finished step's folder, and a way to run it again. A stage alone shares its folder with run.json."""
    (tmp_path / "book.csv").write_text(BOOK)

    def again(radius):
        if request.param == "alone":
            return cli("fire", "concentration", "book.csv", "--out", "out", "--radius", radius)
        Path("recipe.yml").write_text(f"steps: {{a: {{stage: fire concentration, input: book.csv, radius: {radius}}}}}")
        return cli("run", "recipe.yml", "--out", "out")

    assert again(200).status == 0
    return tmp_path / ("out" if request.param == "alone" else "out/a"), again


def radius_in(folder):
    return json.loads((folder / "summary.json").read_text())["radius_m"]


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130), (TypeError(), 1)]
)
@pytest.mark.parametrize("where", ["pipeline.review.pictures.png_of", "geo.vectors.geopackage.wkb_of"])
def test_a_fault_while_writing_changes_nothing_and_one_while_drawing_loses_no_figure(
    step, monkeypatch, fault, status, where
):
    def fail(*_):
        raise fault

    folder, again = step
    before = snapshot(Path("out"))
    monkeypatch.setattr(f"perilmap.{where}", fail)
    if status == 1 and "png" in where:
        assert "map.png could not be drawn" in (finished := again(100)).err
        assert (finished.status, radius_in(folder), list(folder.glob("*.png"))) == (0, 100, [])
        monkeypatch.setattr(f"perilmap.{where}", lambda picture: b"drawn")
        assert again(100).status == 0
        assert (folder / "map.png").read_bytes() == b"drawn"
        return
    assert again(100).status == status
    assert snapshot(Path("out")) == before


def test_a_locked_result_stays_and_the_new_one_is_kept(step, monkeypatch):
    folder, again = step
    before, rename = snapshot(folder), Path.rename

    def as_on_windows(source, target):
        if (folder / "layers.gpkg").is_relative_to(source):
            raise PermissionError(errno.EACCES, "in use", str(source))
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    again(100).refused("is locked", "the new results are in")
    assert snapshot(folder).items() >= before.items()
    assert [radius_in(kept) for kept in Path("out").glob("*.new")] == [100]


def test_a_geopackage_with_a_live_log_is_not_replaced(step):
    folder, again = step
    (folder / "layers.gpkg-wal").touch()
    again(100).refused("is open in a program")
    assert radius_in(folder) == 200


def test_the_users_files_and_edits_are_kept(step):
    folder, again = step
    (folder / "notes.txt").write_text("mine")
    (folder / "circles.csv").write_text("my edit")
    assert "kept as" in again(200).err
    assert ((folder / "notes.txt").read_text(), (folder / "circles.edited.csv").read_text()) == ("mine", "my edit")
    assert "maximum" in (folder / "circles.csv").read_text("utf-8")


@pytest.mark.parametrize("name", ["summary.json", "layers.gpkg", "run.json"])
def test_a_file_that_is_not_ours_is_not_replaced(fire, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("{}")
    fire(BOOK).refused("not written by Perilmap")
    assert (tmp_path / "out" / name).read_text() == "{}"


def test_an_input_is_never_replaced(fire):
    folder = fire(BOOK).folder
    before = snapshot(folder)
    fire(folder / "layers.gpkg", "--layer", "risks").refused("would be replaced")
    assert snapshot(folder) == before


def test_results_may_lie_beside_the_input(cli, tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    for radius in (200, 100):
        assert cli("fire", "concentration", "book.csv", "--out", ".", "--radius", radius).status == 0
    assert (radius_in(tmp_path), (tmp_path / "book.csv").read_text()) == (100, BOOK)


def test_two_runs_cannot_share_a_folder(step):
    with FileLock("out/.perilmap.lock"):
        step[1](100).refused("Another Perilmap run")


def test_what_a_killed_run_left_is_cleared(step):
    folder, again = step
    Path("out/.perilmap-work/a").mkdir(parents=True)
    (folder / "summary.json").unlink()
    assert (again(200).status, radius_in(folder), Path("out/.perilmap-work").exists()) == (0, 200, False)


def test_stored_records_of_format_1_are_read_and_later_ones_refused(fire, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "out")
    record = json.loads(Path("out/run.json").read_text())
    Path("out/run.json").write_text(json.dumps(record | {"format_version": 2}))
    fire(BOOK).refused("format version 2", "Upgrade")
    Path("out/run.json").write_text(json.dumps(record))
    finished = fire(BOOK)
    assert (finished.summary["radius_m"], finished.summary["warnings"], "kept as" in finished.err) == (200, [], False)
