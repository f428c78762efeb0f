"""Measuring, and reporting against a target."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")


def best_of(repeats: int, function: Callable[[], Result]) -> tuple[float, Result]:
    """The shortest time in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


# A child's peak memory starts from its parent's, so a small process in between starts the command.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def run_command(
    out: Path, *arguments: object, environment: dict[str, str] | None = None
) -> tuple[float, float, dict[str, Any]]:
    """Seconds, peak resident GB and the summary of a whole `perilmap` command. Not for Windows."""
    command = [sys.executable, "-m", "perilmap.pipeline", *map(str, arguments), "--out", os.fspath(out)]
    seconds, peak = run_program(*command, environment=environment)
    return seconds, peak, json.loads((out / "summary.json").read_text("utf-8"))


def run_program(
    *command: object, environment: dict[str, str] | None = None, folder: Path | None = None
) -> tuple[float, float]:
    """Seconds, and the peak resident GB of its largest process."""
    launched, start = [sys.executable, "-c", _LAUNCHER, *map(str, command)], time.perf_counter()
    finished = subprocess.run(launched, capture_output=True, text=True, env=environment, cwd=folder)
    seconds = time.perf_counter() - start
    assert finished.returncode == 0, f"Exit status {finished.returncode}: {finished.stderr}"
    peak_bytes = int(finished.stdout) * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak_bytes / 1e9


@dataclass
class Report:
    """Prints the rows of a Markdown table, and remembers missed targets."""

    missed: list[str] = field(default_factory=list)

    def row(self, case: str, figure: str, target: str = "", *, met: bool = True) -> None:
        print(f"| {case} | {figure} | {target}{'' if met else ' **missed**'} |", flush=True)
        if not met:
            self.missed.append(case)


def within(seconds: float, function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Time a call in another process, and stop it after `seconds`: its result is then None."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(abs, (0,))  # Its start is not timed.
        try:
            return pool.apply_async(best_of, (1, partial(function, *arguments))).get(seconds)
        except multiprocessing.TimeoutError:
            return seconds, None
