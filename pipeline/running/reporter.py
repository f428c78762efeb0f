"""What a run says while it works: bars on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from perilmap.geo.base import COMPILING, library

_bars, _consoles = library("rich.progress"), library("rich.console")
_SECONDS_BETWEEN_LINES, _BRIEF_LINES = 5.0, 5


class Reporter:
    """Says nothing: what programs get."""

    def say(self, text: str) -> None:
        """A line about the run."""

    def begin(self, text: str, number: int, count: int) -> None:
        """A line about the step that starts, which is this `number` of so many."""
        self.say(text)

    def warn(self, text: str) -> None:
        """Something that may make a figure wrong."""

    def progress(self, label: str, done: int, total: int) -> None:
        """How far a piece of work is. A total of 0 means unknown."""


class PlainReporter(Reporter):
    def __init__(self) -> None:
        self._last_line = time.monotonic()

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)
        self._last_line = time.monotonic()

    def warn(self, text: str) -> None:
        self.say(f"  Warning: {text}")

    def progress(self, label: str, done: int, total: int) -> None:
        if not (done or total) or time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self.say(f"  {label}" + (f": {done / total:.0%}" if total else f": {done:,}" if done else ""))


class TerminalReporter(Reporter):
    def __init__(self, bars: Any) -> None:
        self._bars, self._label = bars, ""
        self._task = bars.add_task("Starting", total=None)

    def say(self, text: str) -> None:
        self._bars.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def warn(self, text: str) -> None:
        self._bars.console.print(f"  Warning: {text}", style="yellow", markup=False, highlight=False, emoji=False)

    def progress(self, label: str, done: int, total: int) -> None:
        if label != self._label:
            self._bars.remove_task(self._task)
            self._task, self._label = self._bars.add_task(label, total=None), label
        self._bars.update(self._task, completed=done, total=total or None)


class BriefReporter(Reporter):
    """Passes on warnings, the wait for compiling, and how many steps are done."""

    def __init__(self, full: Reporter) -> None:
        self._full = full

    def begin(self, text: str, number: int, count: int) -> None:
        if isinstance(self._full, TerminalReporter):
            self._full.progress("Running the steps", number - 1, count)
        elif (number - 1) % -(-count // _BRIEF_LINES) == 0:
            self._full.say(f"Step {number} of {count}, {text}")

    def warn(self, text: str) -> None:
        self._full.warn(text)

    def progress(self, label: str, done: int, total: int) -> None:
        if label == COMPILING:
            self._full.say(label)


@contextmanager
def console_reporter() -> Iterator[Reporter]:
    if not sys.stderr.isatty():
        yield PlainReporter()
        return
    columns = (
        _bars.TextColumn("  {task.description}", markup=False),
        _bars.BarColumn(),
        _bars.TaskProgressColumn(),
        _bars.TimeElapsedColumn(),
    )
    with _bars.Progress(
        *columns, console=_consoles.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:
        yield TerminalReporter(bars)
