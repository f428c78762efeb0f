"""A DataFrame as a table, so that it meets the same checks as a file."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from perilmap.geo.base import InMemory, InputError, Notes, counted, quoted

from .table import Table
from .typed_formats import check_size, table_of

ROW = "row"  # The name of an index that holds a file's row numbers.


def table_in_memory(source: InMemory, notes: Notes) -> Table:
    """Rows are counted from 1, unless the index has a file's own numbers. Any other named index is a column."""
    frame, name = source.value, source.name
    if isinstance(frame, Table):
        return replace(frame, name=name, notes=notes)
    if isinstance(frame, pa.Table):
        return table_of(name, frame, None, None, notes)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name or ("geometry" if hasattr(frame, "crs") else "value"))
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} is not a table. Give a path, a DataFrame, a GeoDataFrame or a Result.")
    check_size(len(frame), name)
    index = frame.index
    if index.has_duplicates:
        (notes.remark if any(index.names) and index.name != ROW else notes.warn)(
            f"{name}: duplicate index labels in {counted(int(index.duplicated().sum()), 'row')}, first"
            f" {quoted(index[index.duplicated()][0])}. All are kept, and numbered by position: remove any that count"
            " the same thing twice."
        )
    columns = columns_in(frame.reset_index(drop=True) if index.name == ROW else frame)
    shapes = getattr(frame, "active_geometry_name", None)
    at = [i for i, (_, cells) in enumerate(columns) if cells.dtype.name == "geometry"]
    at = [i for i in at if columns[i][0] == shapes] or at
    data = pa.table([as_cells(cells) for _, cells in columns], names=[label for label, _ in columns])
    table = table_of(name, data, at[0] if at else None, columns[at[0]][1].array.crs if at else None, notes)
    if index.name == ROW and index.is_unique and index.dtype.kind == "i":
        table = replace(table, rows=index.to_numpy(np.int64))
    others = [cells for i, (_, cells) in enumerate(columns) if i not in at[:1]]
    for column, cells in zip(table.columns, others, strict=True):
        if cells.dtype == object and pa.types.is_large_string(table.data[column].type):
            numbers = np.array([cell if _is_number(cell) else np.nan for cell in cells], float)
            if np.isfinite(numbers).any():  # Beside text, as in a sheet.
                table.true_numbers[column] = numbers
    return table


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool)


def columns_in(frame: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Each column with its name as text. The named levels of the index come first."""
    levels = [(i, name) for i, name in enumerate(frame.index.names) if name is not None and name not in frame.columns]
    found = [(name, pd.Series(frame.index.get_level_values(i))) for i, name in levels]
    found += [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    return [(" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name), one) for name, one in found]


def as_cells(cells: pd.Series) -> Any:
    """Geometries become well-known binary, and values of several types become text."""
    is_shapes = cells.dtype == object and shapely.is_geometry(cells.dropna()[:1].to_numpy()).any()
    if cells.dtype.name == "geometry" or is_shapes:
        shapes = np.asarray(cells, object)
        return pa.array(shapely.to_wkb(np.where(shapely.is_geometry(shapes), shapes, np.array(None))), pa.binary())
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        return pa.array(cells.astype("string"), pa.large_string())
