"""What workers leave on disk for a portfolio in parts: tables for each other, and their parts of the outputs.

A file appears only once it is whole, so a task whose worker died can simply run again.
"""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from perilmap.geo import vectors
from perilmap.geo.base import Floats, Ints
from perilmap.geo.places import Places, highest
from perilmap.geo.tables import write_table

from .layers import Layer, Look

_ACROSS, _MOST_ACROSS, _TOP, _MOST_TOP = 400, 1024, 4000, 40_000


@dataclass(frozen=True)
class Exchange:
    """`outputs` is the folder of the step's files, and `writes_layers` is false under --large-layers none."""

    scratch: Path
    outputs: Path
    writes_layers: bool

    def put(self, name: str, table: pa.Table) -> None:
        def write(path: Path) -> None:
            with pa.OSFile(str(path), "wb") as sink, pa.ipc.new_file(sink, table.schema) as file:
                file.write_table(table.combine_chunks())

        self._whole(write, self.scratch / name)

    def get(self, name: str) -> pa.Table:
        """It stays on disk but for what is used."""
        return pa.ipc.open_file(pa.memory_map(str(self.scratch / name))).read_all()

    def between(self, name: str, column: str, low: float, high: float) -> pa.Table:
        """The rows from `low` and below `high`, of a table that is sorted by that column."""
        table = self.get(name)
        values = table[column].chunk(0).to_numpy() if len(table) else np.empty(0)
        start, stop = (int(np.searchsorted(values, values.dtype.type(end))) for end in (low, high))
        # A copy, since a view would keep the file's pages in memory, and a band has a view of every part.
        return pa.table(
            [pa.concat_arrays([*one[start:stop].chunks, pa.nulls(0, one.type)]) for one in table.columns],
            schema=table.schema,
        )

    def layer_part(self, name: str, number: int, places: Places, data: pa.Table) -> None:
        if self.writes_layers and len(places):
            self._whole(lambda path: vectors.write_geoparquet(path, places, data), self._part(name, number))

    def table_part(self, name: str, number: int, data: pa.Table) -> None:
        if len(data):
            self._whole(lambda path: write_table(path, data), self._part(name, number))

    def _part(self, name: str, number: int) -> Path:
        (folder := self.outputs / f"{name}.parquet").mkdir(exist_ok=True)
        return folder / f"part-{number:05}.parquet"

    def _whole(self, write: Callable[[Path], None], path: Path) -> None:
        write(draft := self.scratch / f"{uuid.uuid4().hex}.parquet")
        draft.replace(path)


@dataclass(frozen=True)
class Glimpse:
    """Enough of a layer to draw it: the highest by a `column` in each neighbourhood, and the highest of all.

    `spread` is an even sample of that column with its extremes, for choosing classes.
    """

    places: Places
    data: pa.Table
    column: str
    spread: Floats
    count: int

    @classmethod
    def of(cls, places: Places, data: pa.Table, column: str, every: int) -> "Glimpse":
        values = np.asarray(data[column].to_numpy(), float)
        rows, known = _to_show(places, values, _ACROSS, _TOP), values[np.isfinite(values)]
        ends = [known.min(), known.max()] if len(known) else []
        spread = np.concatenate([values[::every], ends, [np.nan] * (len(known) < len(values))])
        return cls(vectors.dots_of(places.take(rows)), data.take(rows), column, spread, len(places))

    @classmethod
    def joined(cls, parts: Iterable["Glimpse"]) -> "Glimpse":
        some = list(parts)
        places, data = Places.joined([one.places for one in some]), pa.concat_tables(one.data for one in some)
        rows = _to_show(places, np.asarray(data[some[0].column].to_numpy(), float), _MOST_ACROSS, _MOST_TOP)
        spread, count = np.concatenate([one.spread for one in some]), sum(one.count for one in some)
        return cls(places.take(rows), data.take(rows), some[0].column, spread, count)

    def added_to(self, earlier: list["Glimpse"]) -> list["Glimpse"]:
        """They are joined now and then, so that few are held."""
        return [Glimpse.joined([*earlier, self])] if len(earlier) > 7 else [*earlier, self]

    def layer(self, look: Look) -> Layer:
        return Layer(self.places, self.data, look).per_input(self.count)


def _to_show(places: Places, values: Floats, across: int, top: int) -> Ints:
    if len(values) <= top:
        return np.arange(len(values))
    rank, wanted = np.where(np.isnan(values), -np.inf, values), np.zeros(len(values), bool)
    wanted[highest(places.x, places.y, rank, across, in_degrees=places.crs.is_geographic)] = True
    wanted[np.argpartition(-rank, top)[:top]] = True
    return np.flatnonzero(wanted)
