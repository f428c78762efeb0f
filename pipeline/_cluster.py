"""Blocks of work as tasks on dask.distributed."""

import os
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from ..geo._parallel import Block, Result
from ._cluster_connection import Connection
from ._cluster_worker import Done, Shared, SharedFile, installed, pack, unpack, work
from ._fingerprint import Fingerprint

_TASKS_PER_THREAD = 3  # One running, one on its way, and one to cover for a slow task that the reader waits on.


@dataclass
class _Tally:
    tasks: int = 0
    shared_bytes: int = 0
    sent_bytes: int = 0
    received_bytes: int = 0
    seconds: float = 0.0
    workers: set[str] = field(default_factory=set)


class DaskCluster:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._files: dict[Path, list[SharedFile]] = {}
        self._tallies: dict[str, _Tally] = {}

    def begin(self, inputs: Fingerprint) -> None:
        """Start a step that has these inputs."""
        self._tallies = {}
        self._files = {
            path: [SharedFile(str(file.absolute()), *inputs.stamps[file], inputs.digests[file]) for file in files]
            for path, files in inputs.files.items()
        }

    def work_done(self) -> dict[str, dict[str, Any]]:
        """What the step's tasks of each kind took, in all."""
        return {
            kind: vars(tally) | {"seconds": round(tally.seconds, 3), "workers": len(tally.workers)}
            for kind, tally in self._tallies.items()
        }

    def each(self, function: Callable[[Block], Result], tasks: Iterable[list[Block]]) -> Iterator[Result]:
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
