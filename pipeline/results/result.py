"""What a stage gives."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import InputError, listed, quoted

from .figures import significant
from .layers import LAYERS, Layer, Look, Raster, as_arrow
from .names import heading, layer_title, words
from .pictures import Map, Picture
from .spool import LongTable

_NAME = re.compile(r"(?!(?i:con|prn|aux|nul|com\d|lpt\d|layer_styles)$)\w[\w -]{0,99}")  # Of a file on any system.


@dataclass(frozen=True)
class Format:
    """A stored format. `holds` is the type that it has in memory, and `remedy` tells a user what to give for it."""

    file: str
    holds: type
    write: Callable[[Path, Any], None]
    read: Callable[[Path], Any]
    remedy: str


class _Views(Mapping[str, Any]):
    """Outputs as a user's own objects. Each is made when it is asked for, so changing it changes no result."""

    def __init__(self, outputs: Mapping[str, Any], view: Callable[[Any], Any]) -> None:
        self._outputs, self._view = outputs, view

    def __getitem__(self, name: str) -> Any:
        if name not in self._outputs:
            raise KeyError(f"{quoted(name)} is not among {listed(self._outputs, 40) or 'these, for there are none'}")
        return self._view(self._outputs[name])

    def __contains__(self, name: object) -> bool:
        return name in self._outputs

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def __repr__(self) -> str:
        return f"<{listed(self._outputs, 40) or 'none'}>"


class Result:
    """A stage's figures, its `layers`, `grids` and `tables`, and the description of how to show them.

    `summary` becomes summary.json, and `headlines` are the labelled figures that end a run. Layers are GeoDataFrames,
    grids are xarray objects and tables are DataFrames, each named as its file is; one that is None is left out.
    `looks` has a `Look`, or several, for any layer or grid. `main` names the output that the next stage takes: by
    default the first layer, or else table, or else grid. `assumptions` and `warnings` are sentences for the report.
    `key_figures` are the amounts that it opens with: each label has its place in the summary, such as "net/aal".
    """

    def __init__(
        self,
        summary: Mapping[str, Any] | None = None,
        headlines: Mapping[str, object] | Iterable[tuple[str, object]] | None = None,
        *,
        layers: Mapping[str, Any] | None = None,
        grids: Mapping[str, Any] | None = None,
        tables: Mapping[str, Any] | None = None,
        looks: Mapping[str, Look | Sequence[Look]] | None = None,
        main: str | None = None,
        key_figures: Mapping[str, str] | None = None,
        assumptions: Iterable[str] = (),
        warnings: Iterable[str] = (),
        pictures: Mapping[str, Picture | None] | None = None,
        stored: tuple[Format, Any] | None = None,
    ) -> None:
        own = {name: [look] if isinstance(look, Look) else list(look) for name, look in (looks or {}).items()}
        self._layers: dict[str, Layer] = {
            name: one if isinstance(one, Layer) else Layer.of(one, *own.pop(name, ())) for name, one in _given(layers)
        }
        self._rasters: dict[str, Raster] = {
            name: one if isinstance(one, Raster) else Raster(_own_copy(one), *own.pop(name, [])[:1])
            for name, one in _given(grids)
        }
        if own:
            raise InputError(f"The Result has a look for {listed(own)}, but no layer or grid of that name.")
        self._tables = {
            name if "." in name else f"{name}.csv": one for name, one in _given(tables, r"\.(csv|parquet)$")
        }
        for name, table in self._tables.items():
            if not isinstance(table, pd.DataFrame | pa.Table | LongTable):
                raise InputError(f"The table {quoted(name)} is a {type(table).__name__}. Give a DataFrame.")
        self._pictures: dict[str, Picture] = dict(_given(pictures)) if pictures is not None else self._usual_map()
        self._stored = stored
        self._main = self._file_of(main)
        self._assumptions, self._warnings = _sentences(assumptions), _sentences(warnings)
        self.summary: dict[str, Any] = plain(summary or {})
        self._key_figures = [
            (label, significant(figure, self.summary.get("currency")), path)
            for label, path in (key_figures or {}).items()
            if isinstance(figure := _at(self.summary, path), int | float)
        ]
        if headlines is None:
            figures = [(key, one) for key, one in self.summary.items() if isinstance(one, int | float | str)]
            headlines = [(heading(words(key)), str(one) if key.endswith("year") else one) for key, one in figures[:8]]
        pairs = headlines.items() if isinstance(headlines, Mapping) else headlines
        self.headlines = [(str(label), _worded(figure)) for label, figure in pairs]

    @property
    def layers(self) -> Mapping[str, Any]:
        return _Views(self._layers, Layer.frame)

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        by_name = {Path(file).stem: file for file in self._tables}
        return _Views(by_name, lambda file: self._table(file).to_pandas())

    @property
    def grids(self) -> Mapping[str, Any]:
        """A DataArray for one band, and a Dataset for several."""
        found = {
            name: one.bands if len(one.names) > 1 else one.bands[one.names[0]] for name, one in self._rasters.items()
        }
        if self._stored and self._stored[0].file.endswith(".nc"):
            found[Path(self._stored[0].file).stem] = self.model
        return _Views(found, lambda grid: grid.copy())

    @property
    def looks(self) -> dict[str, tuple[Look, ...]]:
        return {name: (one.look,) for name, one in self._rasters.items()} | {
            name: one.looks for name, one in self._layers.items()
        }

    @property
    def model(self) -> Any:
        """What the stage stores for later ones, such as a fitted model, or None."""
        return self._stored[1] if self._stored else None

    def _table(self, file: str) -> pa.Table:
        table = self._tables[file]
        return table.whole() if isinstance(table, LongTable) else as_arrow(table)

    @property
    def _files(self) -> list[str]:
        """Those, besides the layers', that another stage could read."""
        return [
            *self._tables,
            *([self._stored[0].file] if self._stored else []),
            *(f"{name}.tif" for name in self._rasters),
        ]

    @property
    def _written_main(self) -> tuple[str, str | None] | None:
        """The main output's file and layer, once it is known where each layer went."""
        if self._main is None or self._main[1] is None or (file := self._layers[self._main[1]].file) == LAYERS:
            return self._main
        return (file, None) if file else None

    def _file_of(self, main: str | None) -> tuple[str, str | None] | None:
        """The main output's file and layer."""
        choices: list[tuple[str, str | None]] = [(self._stored[0].file, None)] if self._stored else []
        choices += [
            *((LAYERS, name) for name in self._layers),
            *((file, None) for file in self._files if file != "rejected.csv"),
        ]
        found = [(file, layer) for file, layer in choices if main in (None, layer or Path(file).stem)]
        if main and not found:
            raise InputError(f"The Result's main output is {quoted(main)}, but it has none of that name.")
        return found[0] if found else None

    def _usual_map(self) -> dict[str, Picture]:
        """A panel for each of the first layers and grids."""
        shown: list[tuple[str, Layer | Raster]] = [(name, one) for name, one in self._layers.items() if len(one.places)]
        panels = [
            Map(layer_title(name, one.look.column, one.look.label), [one])
            for name, one in [*shown, *self._rasters.items()]
            if one.look.shown
        ]
        return {"map": Picture(*panels[:3])} if panels else {}


def _given(outputs: Mapping[str, Any] | None, ending: str = "^$") -> list[tuple[str, Any]]:
    found = [(name, one) for name, one in (outputs or {}).items() if one is not None]
    for name, _ in found:
        if (
            not _NAME.fullmatch(re.sub(ending, "", name))
            or [one.casefold() for one, _ in found].count(name.casefold()) > 1
        ):
            raise InputError(
                f"{quoted(name)} cannot name a file. Use letters, digits, - and _, and no name twice in any case."
            )
    return found


def _own_copy(grid: Any) -> Any:
    """So that later changes to a user's array change no result. A lazy one stays lazy."""
    return grid.copy(deep=True) if hasattr(grid, "dims") else grid


def _at(summary: Any, path: str) -> object:
    for key in path.split("/"):
        summary = summary.get(key) if isinstance(summary, dict) else None
    return summary


def _sentences(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _worded(figure: object) -> str:
    figure = figure.item() if isinstance(figure, np.generic) else figure
    if isinstance(figure, float):
        return f"{figure:,.0f}" if abs(figure) >= 1e5 else f"{figure:,.6g}"
    return f"{figure:,}" if type(figure) is int else str(figure)


def plain(value: Any) -> Any:
    """Fit for JSON. A figure that could not be estimated is null, and a number as a key reads "200" or "0.995".

    >>> plain({200.0: np.float64("nan"), "years": (np.int64(3),)})
    {'200': None, 'years': [3]}
    """
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, Mapping | pd.Series):
        return {f"{key:.12g}" if isinstance(key, float) else str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | pd.Index) or np.ndim(value):
        return list(map(plain, np.asarray(value).tolist() if hasattr(value, "dims") else value))
    if hasattr(value, "dtype") and value.dtype.kind in "biufU":
        value = np.asarray(value).item()
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def currency_column(currency: str | None, rows: int) -> dict[str, pa.Array]:
    """So that the next step knows it."""
    return {"currency": pa.repeat(currency, rows)} if currency else {}


def with_currency(table: pd.DataFrame, currency: str | None) -> pd.DataFrame:
    """As `currency_column`, for a frame."""
    return table.assign(currency=currency) if currency else table


def table_name(stem: str, rows: int, most_csv_rows: int = 200_000) -> str:
    """A long table is slow to write and to open as CSV."""
    return f"{stem}.{'csv' if rows <= most_csv_rows else 'parquet'}"


def assumptions_headline(count: int) -> tuple[str, str]:
    return "Assumptions", f"{count}, listed in the report and summary.json"
