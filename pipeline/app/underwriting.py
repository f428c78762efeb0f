"""The risks that were accepted or cancelled since a fire step ran, by their ids."""

import hashlib
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Ints, counted, listed, quoted
from perilmap.models.fire import ChangingBook
from perilmap.pipeline.formats import Change, Journal
from perilmap.pipeline.running import FinishedStep, StaleError

from .questions import NewRisk

# A risk's spot on the surface, and its value on each basis. It raises InputError for one that the step cannot hold.
Measure = Callable[[float, float, float, float | None], tuple[float, float, dict[str, float]]]


class Underwriting:
    """The book is always what replaying the file gives, so a restart, or a second server, finds the same.

    Where ids are only row numbers, `marks` has each risk's lon, lat and value, by which it is known in a later run.
    """

    def __init__(
        self,
        path: Path,
        step: FinishedStep,
        book: ChangingBook,
        ids: pa.ChunkedArray,
        measure: Measure,
        marks: Floats | None,
    ) -> None:
        self._book, self._ids, self._measure, self._marks = book, ids, measure, marks
        digests = "".join(sorted(entry["sha256"] for entry in step.record["inputs"]))
        self._ours = (step.name, hashlib.sha256(digests.encode()).hexdigest(), step.summary()["currency"])
        self.accepted: dict[str, tuple[int, Change]] = {}
        self.cancelled: dict[str, tuple[Ints, Change]] = {}
        self._late_ids: list[str] = []
        self._overtaken: dict[str, None] = {}  # Accepted, and since then part of the run's own portfolio.
        self._lost = 0
        self.journal = Journal(path, step.name, self._apply)
        self.journal.catch_up()

    def accept(self, risk: NewRisk) -> str:
        """Gives its id."""
        self._measure(risk.lon, risk.lat, risk.value, risk.net)

        def decide() -> Change:
            names = (f"accepted-{number}" for number in count(len(self._late_ids) + 1))
            if self._holds(name := risk.id or next(name for name in names if not self._holds(name))):
                raise InputError(f"The book already has a risk {quoted(name)}. Cancel it first, or use another id.")
            return self._change("accept", name, risk.lon, risk.lat, risk.value, risk.net)

        self.journal.add(decide)
        return self._late_ids[-1]

    def cancel(self, name: str) -> None:
        def decide() -> Change:
            if not self._holds(name):
                raise InputError(f"The book has no risk {quoted(name)} in force. Give an id as the map shows it.")
            if name in self.accepted:
                return self._change("withdraw", name)
            return self._change("cancel", name, *self._mark(name))

        self.journal.add(decide)

    def restore(self, name: str) -> None:
        def decide() -> Change:
            if name not in self.cancelled:
                raise InputError(f"{quoted(name)} is not among the cancelled risks of the run.")
            if name in self.accepted:
                raise InputError(f"Another risk was accepted as {quoted(name)}. Cancel that one first.")
            return self._change("restore", name, *self._mark(name))

        self.journal.add(decide)

    def ids_of(self, risks: Ints) -> list[str]:
        size = self._book.size
        early = self._ids.take(np.minimum(risks, size - 1)).to_pylist()
        return [self._late_ids[risk - size] if risk >= size else name for risk, name in zip(risks, early, strict=True)]

    def warnings(self) -> list[str]:
        found, file = [], self.journal.path.name
        if self._overtaken:
            found.append(
                f"{listed(self._overtaken)}, accepted in {file}, can now be found in the run's own portfolio. Only the"
                " portfolio's row counts."
            )
        if self._lost:
            found.append(f"{file} has {counted(self._lost, 'cancellation')} by row number that no risk matches now.")
        changes = [change for _, change in (*self.accepted.values(), *self.cancelled.values())]
        if older := sum(change.inputs != self._ours[1] for change in changes):
            found.append(
                f"{file} has {counted(older, 'change')} made to an earlier portfolio, still in force. A risk that the"
                " new one holds under another id counts twice: cancel it, or move that file away to start afresh."
            )
        return found

    def listed(self) -> dict[str, Any]:
        keys = ("id", "time", "lon", "lat", "value", "net")
        return {
            "file": self.journal.path.name,
            "currency": self._ours[2],
            "accepted": [{key: getattr(change, key) for key in keys} for _, change in self.accepted.values()],
            "cancelled": [
                {"id": name, "time": change.time, "rows": len(rows), "value": self._book.values_of(rows, "gross").sum()}
                for name, (rows, change) in self.cancelled.items()
            ],
            "warnings": self.warnings(),
        }

    @property
    def _change(self) -> Callable[..., Change]:
        return partial(Change, datetime.now(UTC).isoformat(timespec="seconds"), *self._ours)

    def _apply(self, change: Change) -> None:
        name, book = change.id, self._book
        if change.action in ("cancel", "restore") and change.lon is not None and change.inputs != self._ours[1]:
            name = self._marked(change)
        if change.action == "accept" and self._holds(name):
            self._overtaken[name] = None
        elif change.action == "accept":
            if change.currency != self._ours[2]:
                raise StaleError(
                    f"{self.journal.path.name} has risks in {change.currency or 'no stated currency'}, and this step is"
                    f" in {self._ours[2] or 'none'}. Move that file away, or choose another with --book."
                )
            assert change.lon is not None and change.lat is not None and change.value is not None
            net = change.net if "net" in book.bases else None
            self.accepted[name] = book.accept(*self._measure(change.lon, change.lat, change.value, net)), change
            self._late_ids.append(name)
        elif change.action == "withdraw":
            self._overtaken.pop(name, None)
            if name in self.accepted:
                book.withdraw(self.accepted.pop(name)[0])
        elif change.action == "cancel" and len(rows := self._rows(name)):
            self._overtaken.pop(name, None)
            book.cancelled[rows], self.cancelled[name] = True, (rows, change)
        elif change.action == "restore" and name in self.cancelled:
            book.cancelled[self.cancelled.pop(name)[0]] = False

    def _mark(self, name: str) -> list[float]:
        return [] if self._marks is None else self._marks[self._rows(name)[0]].tolist()

    def _marked(self, change: Change) -> str:
        """The present id of a risk that had a row number for one, or nothing that is an id."""
        alike = np.empty(0, np.int64)
        if self._marks is not None:
            alike = np.flatnonzero((self._marks == (change.lon, change.lat, change.value)).all(axis=1))
        alike = alike[self._book.cancelled[alike] == (change.action == "restore")]
        if not len(alike) and change.action == "cancel":
            self._lost += 1
        return self.ids_of(alike[:1])[0] if len(alike) else "\0"

    def _holds(self, name: str) -> bool:
        return name in self.accepted or (name not in self.cancelled and name in self._by_id)

    def _rows(self, name: str) -> Ints:
        """All those of the run that have this id."""
        found = self._by_id.get_loc(name) if name in self._by_id else slice(0)
        return np.array([found]) if isinstance(found, int) else np.arange(self._book.size)[found]

    @cached_property
    def _by_id(self) -> pd.Index:
        return pd.Index(self._ids.to_numpy(), object)
