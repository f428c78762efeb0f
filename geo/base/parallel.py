"""Blocks of work on Dask's local threads, or on a cluster, with progress for whoever listens."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, Protocol, TypeVar

from .lazy import library

dask, _system, _threaded = library("dask"), library("dask.system"), library("dask.threaded")
Block = TypeVar("Block")
Found = TypeVar("Found")
Listener = Callable[[str, int, int], None]


class Cluster(Protocol):
    def each(self, function: Callable[[Block], Found], tasks: Iterable[list[Block]]) -> Iterator[Found]:
        """`function` of every block of every task, in order."""


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_WARNINGS = threading.RLock()
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)
_cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def running(
    *, workers: int | None = None, listener: Listener | None = None, cluster: Cluster | None = None
) -> Iterator[None]:
    """Use `workers` threads (default: every core) and call `listener(label, done, total)` on progress."""
    tokens = _listener.set(listener), _cluster.set(cluster)
    try:
        with dask.config.set(scheduler=_threaded.get, num_workers=workers):  # By name, it loads `distributed`.
            yield
    finally:
        _listener.reset(tokens[0])
        _cluster.reset(tokens[1])


@contextmanager
def own_warnings(**settings: Any) -> Iterator[Any]:
    """`warnings.catch_warnings`, whose state is the whole process's, for one thread at a time."""
    with _WARNINGS, warnings.catch_warnings(**settings) as caught:
        yield caught


def threads() -> int:
    return int(dask.config.get("num_workers", None) or _system.CPU_COUNT)


def on_cluster() -> bool:
    return _cluster.get() is not None


def progress(label: str, done: int = 0, total: int = 0) -> None:
    """Tell the listener, if there is one. A total of 0 means that the size of the work is unknown."""
    if label and not (total and _in_task.get()) and (listener := _listener.get()):
        listener(label, done, total)


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Start and stop of each block. Blocks never depend on the workers, so neither do results.

    >>> spans(5, 2), spans(0, 2)
    ([(0, 2), (2, 4), (4, 5)], [])
    """
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def map_blocks(function: Callable[[Block], Found], blocks: Sequence[Block], label: str = "") -> list[Found]:
    """`function` of every block, in order. It runs in this process, so it may fill shared arrays."""
    return _on_threads(function, blocks, lambda done: progress(label, done, len(blocks)))


def _on_threads(
    function: Callable[[Block], Found], blocks: Sequence[Block], tell: Callable[[int], None]
) -> list[Found]:
    if len(blocks) < 2:
        return [function(block) for block in blocks]
    graph = {("block", i): (partial(function, block),) for i, block in enumerate(blocks)}
    done = iter(range(1, len(blocks) + 1))
    return list(_threaded.get(graph, list(graph), callbacks=[(None, None, None, lambda *_: tell(next(done)), None)]))


@contextmanager
def beside() -> Iterator[Callable[..., Callable[[], Any]]]:
    """A way to begin a job, which gives a way to wait for it. With one thread, it is done when it is waited for."""
    if threads() == 1:
        yield partial
        return
    pool = ThreadPoolExecutor(2)
    try:
        yield lambda job, *arguments: pool.submit(copy_context().run, job, *arguments).result
    finally:
        pool.shutdown(cancel_futures=True)


def for_spans(function: Callable[..., None], count: int, size: int, *args: object, label: str = "") -> None:
    """Call `function(start, stop, *args)` over `range(count)` in blocks of `size`."""
    map_blocks(lambda span: function(*span, *args), spans(count, size), label)


def each(
    function: Callable[[Block], Found],
    blocks: Sequence[Any],
    label: str = "",
    *,
    cut: Callable[[Any], Block] = lambda block: block,
    ahead: int = 0,
    together: int = 1,
) -> Iterator[Found]:
    """`function` of every block, in order and only a few ahead of the reader. On a cluster, if there is one.

    So `function` must be one of a module's own, or a `partial` of one, and must give all that it finds as its result.
    `cut` makes a block's data here, just before it is needed. Threads take `ahead` blocks at a time, and a cluster
    takes `together` as one task. Neither changes a result.
    """
    cluster = _cluster.get()
    size = together if cluster else ahead or 8 * threads()
    groups = ([cut(block) for block in blocks[start:stop]] for start, stop in spans(len(blocks), size))
    done = 0
    if cluster:
        for done, result in enumerate(cluster.each(function, groups), 1):
            progress(label, done, len(blocks))
            yield result
        return

    def tell(more: int) -> None:
        progress(label, done + more, len(blocks))

    def task(block: Block) -> Found:
        """How far one task is would hide how far they all are."""
        token = _in_task.set(True)
        try:
            return function(block)
        finally:
            _in_task.reset(token)

    for group in groups:
        results = _on_threads(task, group, tell)
        done += len(group)
        tell(0)
        yield from results
        del results  # Before the next are made.
