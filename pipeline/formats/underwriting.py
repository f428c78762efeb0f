"""The underwriting book's file: a SQLite database with one row for each change, which is only ever added to."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from perilmap.geo.base import OutputError

_APPLICATION, _VERSION = 0x50524C4D, 1  # SQLite's application_id, "PRLM", and its user_version.
_TABLE = """CREATE TABLE changes (
    number INTEGER PRIMARY KEY, time TEXT NOT NULL, step TEXT NOT NULL, inputs TEXT NOT NULL, currency TEXT,
    action TEXT NOT NULL, id TEXT NOT NULL, lon REAL, lat REAL, value REAL, net REAL)"""


class Change(NamedTuple):
    """`cancel` and `restore` are of a risk of the run, and `withdraw` of one that was accepted.

    `inputs` is a digest of what the step had read when the change was made. A risk of the run whose id is only
    its row number has its coordinates and value too.
    """

    time: str
    step: str
    inputs: str
    currency: str | None
    action: Literal["accept", "withdraw", "cancel", "restore"]
    id: str
    lon: float | None = None
    lat: float | None = None
    value: float | None = None
    net: float | None = None


class Journal:
    """One step's changes. Each is given to `apply` once and in order, whichever process made it."""

    def __init__(self, path: Path, step: str, apply: Callable[[Change], None]) -> None:
        self.path, self._step, self._apply = path, step, apply
        self._last: tuple[object, ...] | None = None

    def catch_up(self) -> None:
        if self._last or self.path.exists():
            with self._opened("BEGIN") as file:
                self._read(file)

    def add(self, decide: Callable[[], Change]) -> None:
        """`decide` sees every earlier change, and nobody can make another meanwhile. A kill leaves all or none."""
        if not self.path.exists():
            self.catch_up()
            decide()  # A refusal makes no file.
        with self._opened("BEGIN IMMEDIATE") as file:
            if not self._read(file):
                file.execute(_TABLE)
                file.execute(f"PRAGMA application_id = {_APPLICATION}")
                file.execute(f"PRAGMA user_version = {_VERSION}")
            file.execute("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", decide())
            file.execute("COMMIT")
            self._read(file)

    def _read(self, file: sqlite3.Connection) -> bool:
        """Whether the file has been begun."""
        begun = bool(file.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])
        kind, version = (file.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        if begun and kind != _APPLICATION:
            raise OutputError(f"{self.path} is not an underwriting book. Choose another file with --book.")
        if version > _VERSION:
            raise OutputError(f"{self.path} is from a later Perilmap. Upgrade Perilmap.")
        query = "SELECT * FROM changes WHERE number >= ? AND step = ? ORDER BY number"
        rows = file.execute(query, (self._last[0] if self._last else 0, self._step)).fetchall() if begun else []
        if self._last and rows[:1] != [self._last]:
            raise OutputError(f"{self.path} was replaced or edited while the app ran. Restart `perilmap serve`.")
        for row in rows[bool(self._last) :]:
            self._apply(Change(*row[1:]))
            self._last = row
        return begun

    @contextmanager
    def _opened(self, begin: str) -> Iterator[sqlite3.Connection]:
        if self._last and not self.path.exists():
            raise OutputError(f"{self.path} is gone. Put it back, or restart `perilmap serve` to start a new book.")
        try:
            with closing(sqlite3.connect(self.path, timeout=10, isolation_level=None)) as file:
                file.execute(begin)
                yield file
        except sqlite3.Error as error:
            raise OutputError(
                f"The underwriting book {self.path} cannot be used: {error}. Close any program that holds it and check"
                " your permissions, or choose another file with --book."
            ) from None
