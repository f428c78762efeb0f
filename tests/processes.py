"""Real processes for the tests of faults and clusters, forked from one that has already imported everything.

Starting Python with the numeric stack takes seconds, and a fork milliseconds. The test's own process has threads,
so it is not the one that forks. Every process refuses to use any address but loopback.
"""

import asyncio
import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

LOOPBACK, PATIENCE = "127.0.0.1", 300


def start(function, *arguments):
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    if forks:
        context.set_forkserver_preload(["warm"])
    process = context.Process(target=_guarded, args=(function, *arguments), daemon=True)
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=path):  # The fork server does not inherit `sys.path`.
        process.start()
    return process


def _guarded(function, *arguments):
    def only_loopback(event, details):
        address = details[1] if event in ("socket.connect", "socket.bind", "socket.sendto") else None
        if isinstance(address, tuple) and address[0] != LOOPBACK:
            raise RuntimeError(f"A test must not use {address}.")

    sys.addaudithook(only_loopback)
    function(*arguments)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


class Command:
    """The command line in a process of its own, in `folder`. `before(*details)` runs there first."""

    def __init__(self, folder, arguments, before=None, *details):
        self._said, theirs = multiprocessing.Pipe(duplex=False)
        self.process = start(_command, folder, list(map(str, arguments)), theirs, before, details)
        theirs.close()

    def finish(self):
        """Its exit status, and all that it said."""
        said = ""
        with self._said:
            try:
                while self._said.poll(PATIENCE) and (text := os.read(self._said.fileno(), 65536)):
                    said += text.decode(errors="replace")
                self.process.join(PATIENCE)
            finally:
                self.process.kill()
        return self.process.exitcode, said


def _command(folder, arguments, pipe, before, details):
    from perilmap.pipeline import main

    os.chdir(folder)
    for stream in (1, 2):
        os.dup2(pipe.fileno(), stream)
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if before:
        before(*details)
    sys.exit(main(arguments))


def without_maps():
    """As the fixture `no_maps`, for good."""
    mock.patch("perilmap.pipeline.review.pictures.png_of", lambda picture: b"").start()


def obey_permissions():
    """Root may write anywhere, until it gives up its capabilities."""
    if os.geteuid() == 0:
        header, nothing = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, nothing) == 0


class Cluster:
    """A scheduler and its workers. Each worker notes in `folder` the key of every task that it starts."""

    def __init__(self, folder):
        self.folder, self.workers = Path(folder), []
        self.folder.mkdir(exist_ok=True)
        self.scheduler = start(_serve, _scheduler, self.folder)
        self.address = self.address_of(self.scheduler)

    def add_workers(self, count=1, before=None, *details):
        new = [start(_serve, _worker, self.folder, self.address, before, details) for _ in range(count)]
        self.workers += new
        for worker in new:
            self.address_of(worker)
        return new

    def tasks_of(self, worker):
        return (self.folder / f"{worker.pid}.tasks").read_text().split()

    def address_of(self, process):
        file = self.folder / f"{process.pid}.address"
        until(lambda: not process.is_alive() or (file.exists() and file.read_text()))
        return file.read_text()


@contextmanager
def cluster(folder, workers):
    started = Cluster(folder)
    try:
        started.add_workers(workers)
        yield started
    finally:
        for process in (*started.workers, started.scheduler):
            process.kill()
            process.join()


def _serve(make, folder, *arguments):
    async def serve():
        async with make(folder, *arguments) as server:
            (folder / f"{os.getpid()}.address").write_text(server.address)
            await server.finished()

    logging.disable(logging.CRITICAL)
    asyncio.run(serve())


_PRIVATE = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}


def _scheduler(folder):
    from distributed import Scheduler

    return Scheduler(**_PRIVATE)


def _worker(folder, address, before, details):
    from distributed import Worker, WorkerPlugin

    log = (folder / f"{os.getpid()}.tasks").open("w", buffering=1)

    class Witness(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                log.write(f"{key}\n")

    if before:
        before(*details)
    return Worker(address, nthreads=1, memory_limit=0, local_directory=str(folder), plugins=(Witness(),), **_PRIVATE)
