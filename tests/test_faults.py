"""Runs that are killed, interrupted, starved of disk or raced, each in a real process."""

import hashlib
import itertools
import os
import random
import shutil
import signal
import sys
import zipfile
from pathlib import Path
from unittest import mock

import processes
import pytest
from processes import Command, without_maps
from results import figures_in, record_of
from support import BOOK, snapshot

from perilmap.pipeline import main

resource = pytest.importorskip("resource", reason="Needs POSIX signals and limits.")
pytestmark = pytest.mark.usefixtures("no_maps")
RECIPE = """vars: {radius: 200}
steps:
  a: {stage: capital combine, fire: '${radius}'}
  b: {stage: fire concentration, input: book.csv, radius: '${radius}'}
  c: {stage: capital combine, flood: '${radius}'}
"""
FOLDERS = {"recipe": {"a": "a", "b": "b", "c": "c"}, "alone": {"fire-concentration": "."}}


def line(kind, radius):
    if kind == "alone":  # Its results share a folder with run.json, and so are replaced file by file.
        return ["fire", "concentration", "book.csv", "--radius", str(radius), "--out", "out"]
    return ["run", "recipe.yml", "--set", f"radius={radius}", "--out", "out"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Old results, at 200 m, and new, at 100 m; and the disk operations that lead from one to the other."""
    root = tmp_path_factory.mktemp("finished")
    for kind in FOLDERS:
        (old := root / kind / "old").mkdir(parents=True)
        (old / "book.csv").write_text(BOOK)
        (old / "recipe.yml").write_text(RECIPE)
        assert Command(old, line(kind, 200), without_maps).finish()[0] == 0
        new = shutil.copytree(old, root / kind / "new")
        assert Command(new, line(kind, 100), list_operations, root / kind / "operations").finish()[0] == 0
    return root


@pytest.fixture
def project(finished, tmp_path, monkeypatch):
    def copy(kind):
        monkeypatch.chdir(shutil.copytree(finished / kind / "old", tmp_path / "project"))
        return Path.cwd()

    return copy


def on_disk_operations(action):
    """Call `action(event)` just before each thing that Python does to change the results' folder."""
    without_maps()
    out = str(Path("out").absolute())

    def hook(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in ("os.rename", "os.mkdir", "shutil.rmtree")) and out in str(details[0]):
            action(event)

    sys.addaudithook(hook)


def list_operations(path):
    log = path.open("w", buffering=1)
    on_disk_operations(lambda event: log.write(f"{event}\n"))


def signal_at(moment, number):
    count = itertools.count()
    on_disk_operations(lambda _: next(count) == moment and os.kill(os.getpid(), number))


def limit_files(size, action):
    """No file can grow past `size`: the write that tries is refused, or kills the process."""
    without_maps()
    signal.signal(signal.SIGXFSZ, action)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def moments(finished, kind, *, renames):
    operations = (finished / kind / "operations").read_text().split()
    return [number for number, event in enumerate(operations) if (event == "os.rename") == renames]


def assert_whole_and_resumable(finished, kind):
    """Gives the steps that were finished."""
    out, done = Path("out"), set()
    for name, folder in FOLDERS[kind].items():
        old, new = (figures_in(finished / kind / age / "out" / folder) for age in ("old", "new"))
        found = figures_in(out / folder)
        assert found.items() <= old.items() or found.items() <= new.items()
        if "summary.json" in found or (found and kind == "recipe"):
            assert found in (old, new)
        done |= {name} if found == new else set()
    if (out / "report.html").exists():
        assert (out / "report.html").read_text("utf-8").rstrip().endswith("</html>")
    if (out / "project.qgz").exists():
        assert zipfile.ZipFile(out / "project.qgz").testzip() is None
    run = record_of(out)
    assert not run["complete"] or set(run["steps"]) == set(FOLDERS[kind])
    for step in run["steps"].values():
        for name, digest in step["outputs"].items():
            assert hashlib.sha256((out / step["folder"] / name).read_bytes()).hexdigest() == digest

    assert main(line(kind, 100)) == 0
    assert {name for name, step in record_of(out)["steps"].items() if step["status"] == "unchanged"} == done
    for folder in FOLDERS[kind].values():
        assert figures_in(out / folder) == figures_in(finished / kind / "new/out" / folder)
    assert snapshot(out).keys() == snapshot(finished / kind / "new/out").keys()
    return done


KILLS = [
    *(("recipe", "publishing", number, 7) for number in range(7)),
    *(("alone", "publishing", number, 5) for number in range(5)),
    *(("recipe", "writing", number, 5) for number in range(5)),
    *(("recipe", "mid-file", number, 3) for number in range(3)),
]


@pytest.mark.parametrize(("kind", "when", "number", "of"), KILLS)
def test_a_kill_at_a_seeded_moment(finished, project, kind, when, number, of):
    """Each moment is drawn from its own stretch of the run, so that together they span it."""
    among = range(5_000, 100_000) if when == "mid-file" else moments(finished, kind, renames=when == "publishing")
    moment = random.Random(f"{kind} {when} {number}").choice(
        among[len(among) * number // of : len(among) * (number + 1) // of]
    )
    fault = (limit_files, moment, signal.SIG_DFL) if when == "mid-file" else (signal_at, moment, signal.SIGKILL)
    status, said = Command(project(kind), line(kind, 100), *fault).finish()
    assert status == -(signal.SIGXFSZ if when == "mid-file" else signal.SIGKILL), said
    assert_whole_and_resumable(finished, kind)


@pytest.mark.parametrize(("kind", "renames"), [("recipe", False), ("alone", True)])
def test_ctrl_c(finished, project, kind, renames):
    among = moments(finished, kind, renames=renames)
    status, said = Command(project(kind), line(kind, 100), signal_at, among[len(among) // 2], signal.SIGINT).finish()
    assert (status, "run again to go on" in said, "Traceback" in said) == (130, True, False), said
    assert not Path("out/.perilmap-work").exists()
    assert Path("out", FOLDERS[kind].get("b", "."), "summary.json").exists()
    assert assert_whole_and_resumable(finished, kind) == ({"a"} if kind == "recipe" else set())


def interrupt_threads():
    from perilmap.models.elt import simulation as _simulation

    draw = _simulation.draw_years

    def interrupting(plan, seed, keep, number):
        if number == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return draw(plan, seed, keep, number)

    mock.patch.object(_simulation, "draw_years", interrupting).start()


def test_ctrl_c_while_threads_compute(tmp_path):
    (tmp_path / "t.csv").write_text("event_id,rate,loss\n1,100,10\n")
    arguments = ["elt", "simulate", "t.csv", "--years", 10_000_000, "--out", "out"]
    status, said = Command(tmp_path, arguments, interrupt_threads).finish()
    assert (status, "Traceback" in said, (tmp_path / "out").exists()) == (130, False, False), said


@pytest.mark.parametrize("size", [0, 3_000, 20_000, 100_000])
def test_a_full_disk(finished, project, size):
    """The system itself refuses the writes, whether Python, SQLite or GDAL makes them."""
    status, said = Command(project("recipe"), line("recipe", 100), limit_files, size, signal.SIG_IGN).finish()
    assert (status, "free space" in said, "Traceback" in said) == (2, True, False), said
    assert figures_in(Path("out/b")) == figures_in(finished / "recipe/old/out/b")
    assert_whole_and_resumable(finished, "recipe")


def unprivileged():
    without_maps()
    processes.obey_permissions()


@pytest.mark.parametrize("folder", [".", "out", "out/a"])
def test_a_read_only_folder(project, folder):
    root = project("recipe")
    if folder == ".":
        shutil.rmtree("out")
    before = snapshot(root)
    Path(folder).chmod(0o555)
    try:
        status, said = Command(root, line("recipe", 100), unprivileged).finish()
    finally:
        Path(folder).chmod(0o755)
    assert (status, "permissions" in said or "read-only" in said, "Traceback" in said) == (2, True, False), said
    noted = ("report.html", ".perilmap-review.json") if folder == "out/a" else ()  # The report tells of the failure.
    assert snapshot(root).items() >= {path: one for path, one in before.items() if path.name not in noted}.items()


def pause_while_writing():
    def pause(_):
        if Path("out/.perilmap-work/b").exists() and not Path("resume").exists():
            Path("paused").touch()
            processes.until(Path("resume").exists)

    on_disk_operations(pause)


def test_a_second_run_on_the_folder_is_refused_and_spoils_nothing(finished, cli, project):
    first = Command(project("recipe"), line("recipe", 100), pause_while_writing)
    try:
        processes.until(lambda: Path("paused").exists() or not first.process.is_alive())
        cli(*line("recipe", 50)).refused("Another Perilmap run")
    finally:
        Path("resume").touch()
    assert first.finish()[0] == 0
    assert assert_whole_and_resumable(finished, "recipe") == {"a", "b", "c"}
