"""Pictures drawn by a second process, which loads Matplotlib while this one reads and computes.

Python's lock would keep a thread from doing that. Without the process, or if it fails, pictures are drawn here.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial

from perilmap.pipeline import results, review


def own_process(module: str, *arguments: object) -> "subprocess.Popen[bytes]":
    """A module of ours in a new Python, which finds what this one does. It is spoken to through pipes."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
    )


class _Easel:
    def __init__(self) -> None:
        self._process = own_process(__name__)
        self._turns = ThreadPoolExecutor(1)

    def begin(self, picture: "results.Picture") -> Callable[[], bytes]:
        asked = self._turns.submit(self._ask, pickle.dumps(review.sketch(picture), pickle.HIGHEST_PROTOCOL))
        return lambda: asked.result() or review.png_of(picture)

    def _ask(self, packed: bytes) -> bytes | None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._process.stdin.write(packed)
            self._process.stdin.flush()
            return bytes(pickle.load(self._process.stdout))
        return None

    def close(self) -> None:
        self._process.kill()
        self._turns.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:
            pass


_easel: ContextVar[_Easel | None] = ContextVar("easel", default=None)


@contextmanager
def drawing_beside() -> Iterator[None]:
    """Enter this as early as can be."""
    easel = None
    with suppress(OSError):
        easel = _Easel()
    token = _easel.set(easel)
    try:
        yield
    finally:
        _easel.reset(token)
        if easel:
            easel.close()


def begin_picture(picture: "results.Picture") -> Callable[[], bytes]:
    """Gives a function that waits for the PNG."""
    if easel := _easel.get():
        with suppress(Exception):  # Drawing it here will tell what is wrong.
            return easel.begin(picture)
    return partial(review.png_of, picture)


class _WithoutPandas:
    """A sketch has no need of it, but Arrow loads it if it can."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _serve() -> None:
    """Until the command closes the pipe, or ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(500_000)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    sys.meta_path.insert(0, _WithoutPandas())
    review.prepare_drawing()
    while True:
        pickle.dump(review.png_of_sketch(pickle.load(sys.stdin.buffer)), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
