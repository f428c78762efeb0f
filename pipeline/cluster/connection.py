"""Blocks of work as tasks on dask.distributed. Nothing waits for ever, and every failure is a clear error."""

import asyncio
import logging
import os
import re
import socket
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, Security, rpc

from perilmap.geo.base import Block, Found, InputError, progress, quoted

from .worker import (
    SAME_INSTALL,
    ClusterError,
    Done,
    Shared,
    SharedFile,
    installed,
    pack,
    refuse_other_install,
    unpack,
    work,
)

_TASKS_PER_THREAD = 3  # One running, one on its way, and one to cover for a slow task that the reader waits on.
CONNECT_SECONDS, PATIENCE_SECONDS = 3.0, 120.0
FIRST_WORKER_SECONDS, NO_WORKER_SECONDS = 10.0, 120.0  # A worker that is killed may be replaced.
_POLL_SECONDS = 1.0
_ADDRESS = re.compile(r"((tcp|tls)://)?(?P<host>[\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")
_AGAIN = "Finished steps are kept: run again to go on."


@dataclass
class _Tally:
    tasks: int = 0
    shared_bytes: int = 0
    sent_bytes: int = 0
    received_bytes: int = 0
    seconds: float = 0.0
    workers: set[str] = field(default_factory=set)


class DaskCluster:
    def __init__(self, connection: "Connection") -> None:
        self._connection = connection
        self._files: dict[Path, list[SharedFile]] = {}
        self._tallies: dict[str, _Tally] = {}

    def begin(self, files: Mapping[Path, list[tuple[str, int, int, str]]]) -> None:
        """Start a step. Each input comes with its files, as `SharedFile` describes one."""
        self._tallies = {}
        self._files = {path: [SharedFile(*one) for one in some] for path, some in files.items()}

    def work_done(self) -> dict[str, dict[str, Any]]:
        """What the step's tasks of each kind took, in all."""
        return {
            kind: vars(tally) | {"seconds": round(tally.seconds, 3), "workers": len(tally.workers)}
            for kind, tally in self._tallies.items()
        }

    def each(self, function: Callable[[Block], Found], tasks: Iterable[list[Block]]) -> Iterator[Found]:
        kind = getattr(function, "func", function).__name__.strip("_")
        tally, packed, batch = self._tallies.setdefault(kind, _Tally()), pack(function), uuid.uuid4().hex
        tally.shared_bytes += len(packed)
        # A lazy grid travels as its path, and so the paths in what is sent are the files that workers must see.
        files = [file for path, files in self._files.items() if os.fsencode(path) in packed for file in files]
        shared = self._connection.submit(f"perilmap_shared-{batch}", Shared, packed, installed(), files)
        del packed
        waiting, window = enumerate(tasks), deque[Any]()
        try:
            while True:
                room = _TASKS_PER_THREAD * max(self._connection.threads, 1) - len(window)
                for number, blocks in islice(waiting, max(room, 0)):
                    tally.sent_bytes += len(sent := pack(blocks))
                    key = f"perilmap_{kind}-{batch}-{number}"
                    window.append(self._connection.submit(key, work, shared, sent, priority=-number))
                if not window:
                    return
                done: Done = self._connection.result(window[0])
                window.popleft().release()
                if done.error:
                    raise done.error
                tally.tasks, tally.seconds = tally.tasks + 1, tally.seconds + done.seconds
                tally.received_bytes += len(done.packed)
                tally.workers.add(done.worker)
                yield from unpack(done.packed)
        finally:
            with suppress(RuntimeError):  # A reader that failed may let go only after the connection has closed.
                for future in (*window, shared):
                    future.release()


class Connection:
    """`threads` is how many tasks the workers can run at once, as last heard."""

    def __init__(self, client: Client, address: str) -> None:
        self._client, self.address = client, address
        self.workers = self.threads = 0
        self._heard = self._staffed = time.monotonic()

    def check(self) -> None:
        """Refuse a cluster that has no workers, or another Perilmap."""
        ours, deadline = installed(), time.monotonic() + FIRST_WORKER_SECONDS
        while not self._count_workers():
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The scheduler at {self.address} has no workers. Start some with: dask worker {self.address}"
                )
            time.sleep(0.1)
        try:
            found = {"The scheduler": self._ask(self._client.run_on_scheduler, installed)}
        except ClusterError:
            raise
        except Exception as error:
            found = {"The scheduler": error}
        answers = self._ask(self._client.run, installed, on_error="return")
        for who, theirs in (found | {f"The worker {name}": one for name, one in answers.items()}).items():
            if isinstance(theirs, OSError):  # It has just left.
                continue
            if isinstance(theirs, Exception):
                raise ClusterError(f"{who} cannot load this Perilmap ({theirs}). {SAME_INSTALL}")
            refuse_other_install(who, theirs, ours)

    def submit(self, key: str, function: Callable[..., Any], *arguments: object, priority: int = 0) -> Future:
        """The scheduler keeps the arguments, so it can run the task again when a worker is lost."""
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(function, *arguments, key=key, priority=priority)

    def result(self, future: Future) -> Any:
        self._staffed = time.monotonic()
        while True:
            if time.monotonic() - self._heard > _POLL_SECONDS and not self._count_workers():
                progress("Waiting for a worker")
                if time.monotonic() - self._staffed > NO_WORKER_SECONDS:
                    raise ClusterError(f"The scheduler at {self.address} has lost all its workers. {_AGAIN}")
            with suppress(TimeoutError):
                error = self._awaited(future)
                break
        if isinstance(error, KilledWorker):
            raise ClusterError(
                f"{error.allowed_failures + 1} workers died on one task, most likely for want of memory. Give each a"
                f" higher --memory-limit or fewer threads. {_AGAIN}"
            )
        if isinstance(error, OSError | MemoryError):
            raise ClusterError(f"A worker could not do its task ({error!r}). Check its memory and storage. {_AGAIN}")
        if error:
            raise error.with_traceback(future.traceback())
        return self._ask(self._client.gather, future, direct=False)

    def _awaited(self, future: Future) -> BaseException | None:
        """The task's error, if it ends within a poll."""
        if self._client.status != "running" or future.cancelled():
            raise self._lost()
        error: BaseException | None = future.exception(timeout=_POLL_SECONDS)
        if future.cancelled():
            raise self._lost()
        return error

    def _count_workers(self) -> int:
        threads = self._ask(self._client.nthreads)
        self.workers, self.threads, self._heard = len(threads), sum(threads.values()), time.monotonic()
        self._staffed = self._heard if threads else self._staffed
        return self.workers

    def _ask(self, question: Callable[..., Any], *arguments: object, **keywords: object) -> Any:
        async def asked() -> Any:
            return await question(*arguments, **keywords)

        if self._client.status != "running":
            raise self._lost()
        try:
            return self._client.sync(asked, callback_timeout=PATIENCE_SECONDS)
        except (OSError, CancelledError):
            raise self._lost() from None

    def _lost(self) -> ClusterError:
        return ClusterError(f"The connection to the scheduler at {self.address} was lost. {_AGAIN}")


@contextmanager
def connected(address: str) -> Iterator[Connection]:
    if not (parts := _ADDRESS.fullmatch(address)) or not 0 < int(parts["port"]) < 65536:
        raise InputError(f"--scheduler is {quoted(address)}. Give the scheduler's address as tcp://HOST:PORT.")
    with _quiet():
        try:
            with ThreadPoolExecutor(1) as pool:  # A notebook's own thread already has an event loop.
                kind = pool.submit(asyncio.run, asyncio.wait_for(_kind_at(address), CONNECT_SECONDS + 1)).result()
            if kind != "Scheduler":
                raise OSError(f"it is a {kind}")
            client = Client(address, timeout=CONNECT_SECONDS * 3, set_as_default=False, name="perilmap")
        except Exception as error:
            refused = _refuses(parts["host"].strip("[]"), int(parts["port"]))
            cause = "nothing listens there" if refused else str(error) or "it is silent"
            raise ClusterError(
                f"No Dask scheduler answers at {address}: {cause}. Check the address and the port, which is not the"
                " dashboard's, or leave out --scheduler to run on this machine."
            ) from None
        try:
            connection = Connection(client, address)
            connection.check()
            yield connection
        finally:
            with suppress(Exception):
                client.close(timeout=CONNECT_SECONDS)


def _refuses(host: str, port: int) -> bool:
    """Dask reports only its last try, which may have run out of time instead."""
    try:
        socket.create_connection((host, port), timeout=0.5).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


async def _kind_at(address: str) -> str:
    """Asked before the client connects, which would wait for ever on a port that is open but silent."""
    async with rpc(address, timeout=CONNECT_SECONDS, connection_args=Security().get_connection_args("client")) as peer:
        return str((await peer.identity())["type"])


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask's own warnings and tracebacks would bury our one message."""
    logger = logging.getLogger("distributed")
    loggers = {one: one.level for one in (logger, logger.getChild("client"))}
    for one in loggers:
        one.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(), dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for one, level in loggers.items():
            one.setLevel(level)
