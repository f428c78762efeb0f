"""Whatever is wrong with a cluster, the run ends with one message, and no result."""

import os
import shutil
import signal
import socket
from pathlib import Path
from unittest import mock

import processes
import pytest
from rasters import FLOOD, write_flood_inputs
from support import BOOK

pytestmark = pytest.mark.usefixtures("no_pictures")
CONNECTION = "perilmap.pipeline.cluster.connection"


@pytest.fixture
def cluster(tmp_path):
    with processes.cluster(tmp_path / "cluster", workers=0) as started:
        yield started


@pytest.mark.parametrize("address", ["", "nowhere", "tcp://127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:99999"])
def test_what_is_no_address(fire, monkeypatch, address):
    monkeypatch.setattr(f"{CONNECTION}._kind_at", None)  # Nothing may be dialled.
    fire(BOOK, "--scheduler", address).refused("tcp://HOST:PORT")


@pytest.mark.parametrize(("listens", "cause"), [(False, "nothing listens there"), (True, "it is silent")])
def test_an_unreachable_scheduler(fire, monkeypatch, listens, cause):
    monkeypatch.setattr(f"{CONNECTION}.CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind((processes.LOOPBACK, 0))
        if listens:
            held.listen()
        finished = fire(BOOK, "--scheduler", f"tcp://{processes.LOOPBACK}:{held.getsockname()[1]}")
    finished.refused("No Dask scheduler answers", cause * (os.name != "nt"))
    assert not finished.folder.exists()


def test_no_workers_and_a_workers_address(cluster, fire, monkeypatch):
    monkeypatch.setattr(f"{CONNECTION}.FIRST_WORKER_SECONDS", 0)
    fire(BOOK, "--scheduler", cluster.address).refused("has no workers", f"dask worker {cluster.address}")
    (worker,) = cluster.add_workers()
    fire(BOOK, "--scheduler", cluster.address_of(worker)).refused("it is a Worker")


def other_version(name):
    from perilmap.pipeline.formats import package_versions

    package_versions()[name] = "0.0.1"


def other_code():
    mock.patch("perilmap.pipeline.cluster.worker.code_digest", lambda: "older").start()


def no_perilmap():
    import sys

    sys.modules["perilmap.pipeline.cluster.worker"] = None


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ((other_version, "perilmap"), "has Perilmap 0.0.1"),
        ((other_version, "numpy"), "has numpy 0.0.1"),
        ((other_code,), "has Perilmap's code older"),
        ((no_perilmap,), "cannot load this Perilmap"),
    ],
)
def test_a_worker_with_another_install(cluster, fire, change, phrase):
    (worker,) = cluster.add_workers(1, *change)
    fire(BOOK, "--scheduler", cluster.address).refused(cluster.address_of(worker), phrase, "Install the same")
    assert not cluster.tasks_of(worker)


def test_a_worker_that_joins_late_is_checked_too(cluster, fire, monkeypatch):
    monkeypatch.setattr(f"{CONNECTION}.Connection.check", lambda self: None)
    cluster.add_workers(1, other_code)
    fire(BOOK, "--scheduler", cluster.address).refused("has Perilmap's code older")


def own_disk(folder, instead):
    """As on another machine, where the path leads to other files or none."""
    mock.patch("perilmap.pipeline.cluster.worker.Path", lambda path: Path(path.replace(folder, instead))).start()


def test_workers_must_see_the_same_rasters_and_need_nothing_else(cluster, stage, tmp_path):
    write_flood_inputs()
    (theirs := tmp_path / "theirs").mkdir()
    cluster.add_workers(1, own_disk, str(tmp_path), str(theirs))
    line = f"{FLOOD} --scheduler {cluster.address}"
    stage(line).refused("cannot read", "depth.tif", "every worker sees at the same path")
    (theirs / "depth.tif").write_bytes(Path("depth.tif").read_bytes()[:-1] + b"!")
    os.utime(theirs / "depth.tif", (0, 0))
    stage(line).refused("has another", "depth.tif")
    shutil.copyfile("depth.tif", theirs / "depth.tif")
    assert stage(line).summary["expected_annual_damage"] == pytest.approx(25)


def test_bad_input_met_by_a_worker_reads_as_it_does_locally(cluster, stage):
    write_flood_inputs(depth=5000)
    cluster.add_workers()
    far, near = stage(f"{FLOOD} --scheduler {cluster.address}"), stage(FLOOD)
    far.refused("5,000 m deep")
    assert far.err.splitlines()[-1] == near.err.splitlines()[-1]


def in_every_task(what, *arguments):
    def instead(_):
        if isinstance(what, Exception):
            raise what
        what(*arguments)

    mock.patch("perilmap.pipeline.cluster.worker.unpack", instead).start()


def test_our_own_fault_on_a_worker_keeps_its_traceback(cluster, fire):
    cluster.add_workers(1, in_every_task, ZeroDivisionError("ours"))
    finished = fire(BOOK, "--scheduler", cluster.address)
    assert (finished.status, "ZeroDivisionError: ours" in finished.err, "in instead" in finished.err) == (1, True, True)


def test_a_worker_out_of_memory(cluster, fire):
    cluster.add_workers(1, in_every_task, MemoryError())
    fire(BOOK, "--scheduler", cluster.address).refused("Check its memory")


def test_a_task_that_kills_every_worker(cluster, fire):
    cluster.add_workers(4, in_every_task, os._exit, 1)
    fire(BOOK, "--scheduler", cluster.address).refused("4 workers died", "--memory-limit")


def test_all_workers_lost(cluster, fire, monkeypatch):
    monkeypatch.setattr(f"{CONNECTION}.NO_WORKER_SECONDS", 0)
    cluster.add_workers(1, in_every_task, os._exit, 1)
    fire(BOOK, "--scheduler", cluster.address).refused("lost all its workers")


def signal_and_hang(pid, number):
    os.kill(pid, number)
    signal.pause()


@pytest.mark.skipif(os.name == "nt", reason="Needs signals.")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_lost_or_frozen_mid_run(cluster, tmp_path, how):
    (tmp_path / "book.csv").write_text(BOOK)
    cluster.add_workers(1, in_every_task, signal_and_hang, cluster.scheduler.pid, getattr(signal, how))
    line = ["fire", "concentration", "book.csv", "--out", "out", "--scheduler", cluster.address]
    status, said = processes.Command(tmp_path, line, impatient).finish()
    assert (status, "Traceback" in said, (tmp_path / "out").exists()) == (2, False, False), said
    assert said.endswith("was lost. Finished steps are kept: run again to go on.\n")


def note_and_hang(path):
    path.touch()
    signal.pause()


@pytest.mark.skipif(os.name == "nt", reason="Needs signals.")
def test_ctrl_c_while_a_worker_computes(cluster, tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    cluster.add_workers(1, in_every_task, note_and_hang, busy := tmp_path / "busy")
    command = processes.Command(
        tmp_path, ["fire", "concentration", "book.csv", "--out", "out", "--scheduler", cluster.address]
    )
    processes.until(lambda: busy.exists() or not command.process.is_alive())
    os.kill(command.process.pid, signal.SIGINT)
    status, said = command.finish()
    assert (status, "Traceback" in said, (tmp_path / "out").exists()) == (130, False, False), said


def impatient():
    """Once the cluster has been checked."""
    from perilmap.pipeline.cluster import connection as module

    check = module.Connection.check

    def checked(self):
        check(self)
        module.PATIENCE_SECONDS = module.CONNECT_SECONDS = 0.5

    module.Connection.check = checked
