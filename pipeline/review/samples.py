"""As much of a layer as the report can show: from the data in hand, or read back from its file."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perilmap.geo import vectors
from perilmap.geo.base import Floats, Ints, library
from perilmap.geo.places import Places, highest, near
from perilmap.geo.tables import is_text

from .legends import Legend

pd = library("pandas")
MOST_FEATURES, MOST_COLUMNS = 40_000, 40
_FINEST, _MANY, _FIRST_CUT = 4096, 200_000, 1024


class Sample(NamedTuple):
    """Every feature or, of very many, some as points. `data` has the chief columns, of `columns` in all."""

    places: Places
    data: pa.Table
    columns: int


def sample_of(places: Places, data: pa.Table, legends: Sequence[Legend]) -> Sample:
    shown = chief_columns(data, legends, MOST_COLUMNS)
    if len(places) <= MOST_FEATURES:
        return Sample(places, data.select(shown), data.num_columns)
    rows = kept_rows(places, data, legends[0], MOST_FEATURES)
    return Sample(vectors.dots_of(places.take(rows)), data.select(shown).take(rows), data.num_columns)


def stored_sample(path: Path, layer: str, legends: Sequence[Legend]) -> Sample:
    """Block by block, so that no more than a block is held."""
    parts: list[Sample] = []
    for places, data in vectors.stored_blocks(path, layer):
        parts.append(sample_of(places, data, legends))
        parts = [sample_of(*_together(parts), legends)._replace(columns=data.num_columns)]
    return parts[0]


def _together(parts: Iterable[Sample]) -> tuple[Places, pa.Table]:
    places, tables, _ = zip(*parts, strict=True)
    if len(places) == 1:
        return places[0], tables[0]
    return Places.joined([vectors.dots_of(one) for one in places]), pa.concat_tables(tables)


def chief_columns(data: pa.Table, legends: Sequence[Legend], room: int) -> list[str]:
    """What is styled comes first, and then what names a feature."""
    names = data.column_names
    needed = {name for legend in legends for name in (legend.field, legend.label_field) if name}
    texts = [name for name in names if is_text(data[name])]
    kept = list(dict.fromkeys([*needed, *names[:1], *texts[:2], *names]))[: max(room, len(needed) + 3)]
    return [name for name in names if name in kept]


def kept_rows(places: Places, data: pa.Table, legend: Legend, most: int) -> Ints:
    x, y, rank = places.x, places.y, ranks(legend, data[legend.field])
    rows = np.flatnonzero(np.isfinite(x + y))
    if len(rows) > _MANY:
        wanted = np.zeros(len(x), bool)
        wanted[highest(x, y, rank, _FIRST_CUT, in_degrees=places.crs.is_geographic)] = True
        wanted[rows[np.argpartition(-rank[rows], most)[:most]]] = True
        rows = np.flatnonzero(wanted)
    east = near(x[rows], x[rows[0]]) if places.crs.is_geographic and len(rows) else x[rows]
    return np.asarray(rows[chosen(east, y[rows], rank[rows], most)])


def ranks(legend: Legend, cells: pa.ChunkedArray) -> Floats:
    """Higher for the features that are drawn on top."""
    if legend.kind == "ranges":
        values = np.asarray(cells.to_numpy(), float)
        return np.where(np.isnan(values), -np.inf, values)
    return np.array([*(entry.level for entry in legend.entries), -1.0])[legend.classes_of(cells)]


def chosen(x: Floats, y: Floats, rank: Floats, most: int) -> Ints:
    """At most `most` rows: the highest of each square of a grid, so no area empties, and then the highest of all.

    >>> x = np.array([0, 0.001, 0.002, 0.003, 0.004, 9])
    >>> chosen(x, np.zeros(6), np.array([5, 1, 4, 2, 3, 0.0]), 4).tolist()
    [0, 2, 4, 5]
    """
    if len(x) <= most:
        return np.arange(len(x))
    rows = order = np.argsort(-rank, kind="stable")
    side, across = max(np.ptp(x), np.ptp(y)) or 1.0, _FINEST
    while len(rows) > most * 0.7 and across >= 1:
        column, row = (((axis[rows] - axis.min()) * (across * 0.999999 / side)).astype(np.int64) for axis in (x, y))
        rows, across = rows[~pd.Index(column * across + row).duplicated()], across // 2
    others = order[: most + 1][~np.isin(order[: most + 1], rows, kind="table")]
    return np.sort(np.concatenate([rows, others[: most - len(rows)]]))
