"""When the project and the report are written, and what becomes of a user's own files."""

import errno
import json
import zipfile
from pathlib import Path
from xml.etree.ElementTree import fromstring

import pytest

NAMES = ["project.qgz", "report.html"]
RECORD = Path("out/.perilmap-review.json")


@pytest.fixture
def run(stage):
    return lambda fire=3: stage("capital combine --fire", fire)


def stamps():
    return [(path.stat().st_ino, path.stat().st_mtime_ns) for path in map(Path("out").joinpath, NAMES)]


def shows(name, figure):
    path = Path("out", name)
    text = zipfile.ZipFile(path).read("project.qgs") if path.suffix == ".qgz" else path.read_bytes()
    return figure.encode() in text


def test_they_are_written_again_only_when_results_change_or_one_is_missing(run):
    assert "report.html" in run().out
    before = stamps()
    assert (run().status, stamps()) == (0, before)
    Path("out/report.html").unlink()
    assert (run().status, stamps()[0]) == (0, before[0])
    assert "Warning" not in run(987_654).err
    assert all(shows(name, "987,654") for name in NAMES)
    assert fromstring(zipfile.ZipFile("out/project.qgz").read("project.qgs")).findtext("title") == "Capital combine"


@pytest.mark.parametrize("name", NAMES)
def test_an_edited_file_stands_until_results_change_and_is_then_kept(run, name):
    path = run().folder / name
    path.write_text("first")
    assert ("Warning" in run().err, path.read_text()) == (False, "first")
    assert "kept as" in run(4).err
    path.write_text("second")
    run(987_654)
    kept = [path.with_stem(f"{path.stem}.{word}").read_text() for word in ("edited", "edited-2")]
    assert (kept, shows(name, "987,654")) == (["first", "second"], True)


@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_is_not_ours_stays_and_ours_goes_beside_it(run, name):
    path = Path("out", name)
    path.parent.mkdir()
    path.write_text("mine")
    for figure in (3, 987_654):
        assert "was not written by Perilmap" in run(figure).err
    assert [found.name for found in Path("out").glob("*.new*")] == [other := name.replace(".", ".new.")]
    assert (path.read_text(), shows(other, "987,654")) == ("mine", True)


@pytest.mark.parametrize("record", ["", "[]", {"format_version": 2}, {"digests": {"report.html": 1}}])
def test_a_record_that_cannot_be_read_vouches_for_nothing(run, record):
    run()
    before = stamps()
    RECORD.write_text(record if isinstance(record, str) else json.dumps(json.loads(RECORD.read_text()) | record))
    assert (run(987_654).status, stamps(), shows("report.new.html", "987,654")) == (0, before, True)


def test_a_record_of_format_1_is_read(run):
    Path("out").mkdir()
    Path("out/report.html").write_text("abc")
    digests = {"report.html": ["ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"]}
    RECORD.write_text(json.dumps({"format": "perilmap-review", "format_version": 1, "keys": {}, "digests": digests}))
    assert ("Warning" in run(987_654).err, shows("report.html", "987,654")) == (False, True)


@pytest.mark.parametrize(
    ("fault", "status"), [(PermissionError(errno.EACCES, "in use"), 0), (KeyboardInterrupt(), 130)]
)
def test_a_failed_move_leaves_the_old_file_whole_and_the_next_run_mends_it(run, monkeypatch, fault, status):
    path, replace = run().folder / "report.html", Path.replace
    before = path.read_bytes()

    def failing(source, target):
        if Path(target).name == "report.html":
            raise fault
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        finished = run(987_654)
    assert (finished.status, path.read_bytes(), "is locked" in finished.err) == (status, before, status == 0)
    assert ("Warning" in run(987_654).err, shows("report.html", "987,654")) == (False, True)


def test_a_step_that_left_the_recipe_is_marked_and_its_changed_files_left_out(cli):
    def run(*names):
        Path("r.yml").write_text(
            json.dumps({"steps": {name: {"stage": "capital combine", "fire": 3} for name in names}})
        )
        assert cli("run", "r.yml", "--out", "out").status == 0
        return Path("out/report.html").read_text("utf-8")

    assert "from an earlier run" not in run("a", "b")
    assert "from an earlier run" in run("a")
    Path("out/b/summary.json").write_text("not JSON")
    assert "changed or deleted: summary.json" in run("a")
