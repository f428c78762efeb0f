"""The smaller tables that a stage's options name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Notes, counted, library, listed, quoted
from perilmap.geo.places import Places
from perilmap.geo.tables import Decimal, Screen, Table, load_table, matches, undefused, usual_columns
from perilmap.geo.vectors import WKT_NAMES, locate
from perilmap.pipeline.options import Source, as_flags

from .measures import fractions, with_cells
from .sources import output_of

gpd = library("geopandas")
_REMARKS = ("note", "notes", "comment", "comments", "remarks", "source", "description")
_OF_INPUT = re.compile(r"--(x|y|crs|geometry|layer|header-row|delimiter)\b")
_WITH_LAYERS = ("--window", "--zones", "--costs", "--census", "--spread", "--locations", "--region", "--footprints")


class Spelling(Protocol):
    @property
    def encoding(self) -> str | None: ...
    @property
    def decimal(self) -> Decimal | None: ...


class SideTable:
    """Gathers a table's columns, under the names that a model knows, into `frame`. No bad row is skipped."""

    def __init__(self, table: Table) -> None:
        self.table, self.used = table, set[str]()
        self.frame = pd.DataFrame(index=table.rows)

    @property
    def unused(self) -> list[str]:
        spare = usual_columns(self.table.columns, _REMARKS)
        return [name for name in self.table.columns if name not in self.used and name not in spare]

    def column(self, name: str, *others: str, required: bool = False) -> str | None:
        found = usual_columns(self.table.columns, (name, *others))
        if len(found) > 1:
            raise InputError(f"the {name} could be any of {listed(found)}. Rename or remove all but one.")
        if required and not found:
            raise InputError(
                f"there is no column {quoted(name)}. Add or rename one; it has {listed(self.table.columns, 30)}."
            )
        self.used.update(found)
        return found[0] if found else None

    def text(self, name: str, *others: str, required: bool = False) -> None:
        if column := self.column(name, *others, required=required):
            self.frame[name] = undefused(self.table.keys(column)).to_numpy()

    def number(self, name: str, *others: str, required: bool = False, kind: str = "small") -> str | None:
        if column := self.column(name, *others, required=required):
            self.frame[name] = values = self.values(column, kind)
            if (blank := np.isnan(values)).any():
                self.table.notes.remark(
                    f"{self.table.name}: {quoted(column)} is blank, and so takes its default, in"
                    f" {counted(int(blank.sum()), 'row')} (first: row {self.table.rows[blank][0]})."
                )
        return column

    def values(self, column: str, kind: str = "small") -> Floats:
        """`kind` is small (below 1,000), amount or fraction. A blank, or only dashes or asterisks, is NaN."""
        table = self.table
        if table.data[column].type == pa.float32():  # As the decimal that it stands for: 6.1, not 6.0999999.
            cells = table.data[column].cast(pa.string()).cast(pa.float64())
            table = with_cells(table, column, cells)
        values = fractions(table, column) if kind == "fraction" else table.numbers(column, below_1000=kind == "small")
        screen = Screen(table)
        screen.flag(
            ~np.isfinite(values) & ~matches(table.text(column), r"^[*-]*$"), f"no number in {quoted(column)}", column
        )
        screen.flag(np.isin(values, (-999, -9999, -99999)), f"a mark for no data in {quoted(column)}", column)
        self.used.add(column)
        self.refuse(screen)
        return values

    def places(self) -> Places:
        screen = Screen(self.table)
        places = locate(screen)
        self.refuse(screen)
        return places

    def with_shapes(self) -> Any:
        """`frame`, as a GeoDataFrame if the file has geometry. A row may have none."""
        self.used.update(wkt := usual_columns(self.table.columns, WKT_NAMES))
        cells = self.table.geometry
        if (cells is None and not wkt) or (cells is not None and cells.null_count == len(cells)):
            return self.frame
        screen = Screen(self.table)
        places = locate(screen, geometry=wkt[0] if self.table.geometry is None else None)
        screen.ignore(
            self.table.blank(wkt[0]) if self.table.geometry is None else np.asarray(self.table.geometry.is_null())
        )
        self.refuse(screen)
        return gpd.GeoDataFrame(
            self.frame, geometry=np.where(screen.sound, places.geometries(), np.array(None)), crs=places.crs
        )

    def refuse_unused(self, known: Sequence[str]) -> None:
        """A misspelt column must not pass for an absent one."""
        if self.unused:
            raise InputError(
                f"the column {listed(self.unused)} is unknown. Remove it, or use one of: {', '.join(known)}."
            )

    @staticmethod
    def refuse(screen: Screen) -> None:
        if screen.bad.any():
            raise InputError(f"it has bad rows:\n{screen.describe()}\nCorrect or remove them.")


@contextmanager
def side_table(
    source: Source, flag: str, options: Spelling, notes: Notes, layer: str | None = None, prefer: Sequence[str] = ()
) -> Iterator[SideTable]:
    """Any error in the block names the option and the file. Only --encoding and --decimal carry over from INPUT."""
    with about(flag, source):
        source, layer = output_of(source, layer, prefer)
    with about(flag, source):
        yield SideTable(
            load_table(source, notes, layer=layer, encoding=options.encoding, decimal=options.decimal, suits=bool)
        )


@contextmanager
def about(flag: str, path: Source | None, *, has_layer: bool = False) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if path is None:
            raise
        text = as_flags(str(error))
        text = text.replace("--layer", f"{flag}-layer") if has_layer or flag in _WITH_LAYERS else text
        if flag == "INPUT":
            raise InputError(text if text.startswith(path.name) else f"{path.name}: {text}") from None
        text = text.replace("Choose with --layer from:", "Save one in a file of its own, from:")
        text += f" That option is for INPUT alone, so correct {path.name} itself." if _OF_INPUT.search(text) else ""
        raise InputError(f"{flag} {text}" if text.startswith(path.name) else f"{flag} {path.name}: {text}") from None
