"""What runs on a cluster's workers. The scheduler imports this too, so it loads none of the numeric stack."""

import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import get_worker
from distributed.protocol import pickle as wire

from perilmap.geo.base import PerilmapError, file_digest
from perilmap.pipeline.formats import code_digest, package_versions

# Those whose version can change a figure, or how an object travels.
_LIBRARIES = ("numpy", "numba", "scipy", "pandas", "shapely", "pyproj", "rasterio", "xarray", "dask")
SAME_INSTALL = "Install the same Perilmap and packages on every machine of the cluster, and restart it."


class ClusterError(PerilmapError):
    """The cluster cannot be reached, or cannot do the work."""


class SharedFile(NamedTuple):
    """An input that workers read for themselves, as the run saw it."""

    path: str
    size: int
    modified_ns: int
    sha256: str


def installed() -> dict[str, str]:
    versions = package_versions()
    return {
        "Perilmap": versions["perilmap"],
        "Perilmap's code": code_digest()[:12],
        "Python": ".".join(platform.python_version_tuple()[:2]),
        **{name: versions.get(name, "missing") for name in _LIBRARIES},
    }


def refuse_other_install(who: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    for name, version in ours.items():
        if theirs.get(name) != version:
            raise ClusterError(f"{who} has {name} {theirs.get(name)}, and this run has {version}. {SAME_INSTALL}")


class Shared:
    """A function with its data, which each worker unpacks once. A worker that joins late is checked here too."""

    def __init__(self, packed: bytes, install: dict[str, str], files: list[SharedFile]) -> None:
        self._packed, self._install, self._files = packed, install, files
        self._lock = threading.Lock()
        self._function: Callable[[Any], Any] | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Shared, (self._packed, self._install, self._files)

    def __sizeof__(self) -> int:
        return len(self._packed)

    def function(self, who: str) -> Callable[[Any], Any]:
        with self._lock:
            if self._function is None:
                refuse_other_install(who, installed(), self._install)
                for file in self._files:
                    _refuse_other_file(who, file)
                self._function = unpack(self._packed)
            return self._function


class Done(NamedTuple):
    """A task's packed results, or the user's error that stopped it."""

    packed: bytes
    error: PerilmapError | None
    worker: str
    seconds: float


def pack(value: object) -> bytes:
    """As bytes, the scheduler need not open it, and arrays arrive writable, as the kernels were compiled for."""
    return bytes(wire.dumps(value))


def unpack(packed: bytes) -> Any:
    return wire.loads(packed)


def work(shared: Shared, blocks: bytes) -> Done:
    address = get_worker().address
    try:
        with _ONE_CORE.held():
            function, started = shared.function(f"The worker {address}"), time.perf_counter()
            packed = pack([function(block) for block in unpack(blocks)])
    except PerilmapError as error:
        return Done(b"", error, address, 0.0)
    return Done(packed, None, address, time.perf_counter() - started)


def _refuse_other_file(who: str, file: SharedFile) -> None:
    """A copy will do. Only one whose time differs is read through."""
    remedy = "Put the inputs and --out on storage that every worker sees at the same path."
    try:
        stat = Path(file.path).stat()
        Path(file.path).open("rb").close()
        same = stat.st_size == file.size and (
            stat.st_mtime_ns == file.modified_ns or _digest(file.path, stat.st_mtime_ns) == file.sha256
        )
    except OSError as error:
        raise ClusterError(f"{who} cannot read {file.path}: {error.strerror}. {remedy}") from None
    if not same:
        raise ClusterError(f"{who} has another {file.path} than this run read. {remedy}")


@lru_cache(4096)
def _digest(path: str, modified_ns: int) -> str:
    return file_digest(Path(path))


class _OneCore:
    """While any task runs, Dask arrays are computed in place and not sent back to the cluster.

    Dask's settings are the whole process's, so the first task in sets them and the last one out restores them.
    """

    def __init__(self) -> None:
        self._lock, self._tasks, self._settings = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._settings.enter_context(dask.config.set(scheduler="synchronous", num_workers=1))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._settings.close()


_ONE_CORE = _OneCore()
