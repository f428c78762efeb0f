"""Models' results on their way into summaries, tables and layers."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ..geo._io.csv_out import append_csv, write_csv
from ..geo._io.geopackage import Layer
from ..geo._places import Places


def plain(value: Any) -> Any:
    """Fit for JSON. A figure that could not be estimated is null, and a number as a key reads "200" or "0.995".

    >>> plain({200.0: np.float64("nan"), "years": (np.int64(3),)})
    {'200': None, 'years': [3]}
    """
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, Mapping | pd.Series):
        return {key if isinstance(key, str) else f"{key:.12g}": plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    """With a named index as columns, and without geometry."""
    frame = pd.DataFrame(frame).reset_index(drop=frame.index.names == [None]).drop(columns="geometry", errors="ignore")
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def columns_of(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    return dict(zip(table.column_names, table.columns, strict=True))


def currency_column(currency: str | None, rows: int) -> dict[str, pa.Array]:
    """So that the next step knows it."""
    return {"currency": pa.repeat(currency, rows)} if currency else {}


def table_name(stem: str, rows: int, most_csv_rows: int = 200_000) -> str:
    """A long table is slow to write and to open as CSV."""
    return f"{stem}.{'csv' if rows <= most_csv_rows else 'parquet'}"


def write_table(path: Path, table: pd.DataFrame | pa.Table | None) -> None:
    """CSV or Parquet, by the ending. None writes nothing."""
    if table is not None:
        data = as_arrow(table) if isinstance(table, pd.DataFrame) else table
        pyarrow.parquet.write_table(data, path) if path.suffix == ".parquet" else write_csv(path, data)


@contextmanager
def growing_table(path: Path) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """A function that adds rows to a CSV or Parquet file, for a table too long to hold."""
    with ExitStack() as stack:
        writers: list[Any] = []

        def add(columns: Mapping[str, Any]) -> None:
            data = pa.table(dict(columns))
            if path.suffix == ".csv":
                append_csv(path, data)
            elif len(data):
                if not writers:
                    writer = pyarrow.parquet.ParquetWriter(path, data.schema, use_dictionary=False)
                    writers.append(stack.enter_context(writer))
                writers[0].write_table(data)
            elif not writers:
                write_table(path, data)

        yield add


def layer_of(name: str, frame: Any, style: str, other_styles: Mapping[str, str] | None = None) -> Layer:
    """From a GeoDataFrame."""
    return Layer(
        name, Places.of_geometries(frame.geometry.to_numpy(), frame.crs), as_arrow(frame), style, other_styles or {}
    )


def assumptions_headline(count: int) -> tuple[str, str]:
    return "Assumptions", f"{count}, listed in the report and summary.json"
