"""The readers and the GeoPackage writer for programs that work with pandas, GeoPandas and xarray."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo import grids
from perilmap.geo.base import InputError, Notes, counted, listed, quoted, replacing
from perilmap.geo.places import Places, as_crs
from perilmap.geo.tables import ROW, Decimal, Screen, Table, as_cells, columns_in, free_names, load_table, typed

from .geopackage import Layer, write_layers
from .locating import locate


@contextmanager
def _reporting() -> Iterator[Notes]:
    """Warnings become Python warnings; remarks are left in the result's `attrs["notes"]`."""
    notes = Notes()
    yield notes
    for text in notes.warnings:
        warnings.warn(text, stacklevel=4)


def read_table(
    path: str | Path,
    *,
    numbers: Sequence[str] = (),
    dates: Sequence[str] = (),
    layer: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Decimal | None = None,
    header_row: int | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a table however it was saved. The index holds the row numbers of the file.

    The columns named in `numbers` and `dates` are read in any spelling; a cell there that is neither blank
    nor readable is an error. Other text becomes numbers only where that loses nothing.
    """
    with _reporting() as notes:
        table = load_table(
            path,
            notes,
            layer=layer,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_row=header_row,
        )
        screen = Screen(table)
        frame = _frame(screen, numbers, dates, day_first)
        if screen.bad.any():
            raise InputError(f"{table.name} has cells that cannot be read:\n{screen.describe()}\nCorrect them.")
        frame.attrs["notes"] = notes.remarks
        return frame


def read_vector(
    path: str | Path,
    *,
    crs: object = None,
    x: str | None = None,
    y: str | None = None,
    geometry: str | None = None,
    skip_invalid: bool = False,
    numbers: Sequence[str] = (),
    dates: Sequence[str] = (),
    layer: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Decimal | None = None,
    header_row: int | None = None,
    day_first: bool | None = None,
) -> gpd.GeoDataFrame:
    """As `read_table`, with each row's checked geometry: the file's own, from columns `x` and `y`, or WKT."""
    with _reporting() as notes:
        table = load_table(
            path,
            notes,
            layer=layer,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_row=header_row,
        )
        screen = Screen(table)
        places, frame = locate(screen, crs=crs, x=x, y=y, geometry=geometry), _frame(screen, numbers, dates, day_first)
        screen.verdict(skip_invalid=skip_invalid)
        if screen.bad.any():
            notes.warn(f"{table.name}: left out {counted(int(screen.bad.sum()), 'bad row')}:\n{screen.describe()}")
        frame = with_places(frame[screen.sound], places.take(screen.sound).to_crs(places.crs), notes)
        frame.attrs["notes"] = notes.remarks
        return frame


def with_places(frame: pd.DataFrame, places: Places, notes: Notes) -> gpd.GeoDataFrame:
    if "geometry" in frame:
        frame = frame.set_axis(free_names(frame.columns, ["geometry"], "the GeoDataFrame", notes), axis=1)
    return gpd.GeoDataFrame(frame, geometry=places.geometries(), crs=places.crs)


def as_frame(table: Table, keep_text: Sequence[str] = ()) -> pd.DataFrame:
    """Indexed by the row numbers. Text becomes numbers only where that loses nothing."""
    frame = (
        typed(table.data, keep_text).to_pandas(ignore_metadata=True)
        if table.columns
        else pd.DataFrame(index=table.rows)
    )
    frame.index = pd.Index(table.rows, name=ROW)
    return frame


def _frame(screen: Screen, numbers: Sequence[str], dates: Sequence[str], day_first: bool | None) -> pd.DataFrame:
    table = screen.table
    frame = as_frame(table)
    for kind, wanted in (("number", numbers), ("date", dates)):
        for name in [wanted] if isinstance(wanted, str) else wanted:
            column = table.require(f"{kind}s", (), name, f"`{kind}s`")
            frame[column] = table.numbers(column) if kind == "number" else table.dates(column, day_first=day_first)
            if len(signs := table.currency_signs.get(column, ())) > 1:
                raise InputError(f"{table.name}, column {quoted(column)} mixes {listed(signs)}. Use one currency.")
            screen.flag(
                frame[column].isna().to_numpy() & ~table.blank(column),
                f"no {kind} in {quoted(column)}",
                column,
            )
    return frame


def read_grid(path: str | Path, *, variable: str | None = None, crs: object = None) -> "grids.Grid":
    """Open a GeoTIFF, VRT, NetCDF or Zarr grid lazily. `variable` picks a variable, or a band by name or number."""
    with _reporting() as notes:
        return grids.load_grid(path, notes, variable=variable, crs=crs)


def write_geopackage(
    path: str | Path, layers: Mapping[str, gpd.GeoDataFrame], *, styles: Mapping[str, str] | None = None
) -> None:
    """Write or replace a whole GeoPackage. `styles` holds the text of a QGIS .qml for any of the layers.

    A named index becomes a column, and heights (Z) are dropped.
    A column that has to be renamed, such as `fid`, is reported with a warning.
    """
    path, notes, prepared = Path(path), Notes(), []
    if not layers:
        raise InputError("There is no layer to write. Pass at least one.")
    for name, frame in layers.items():
        if frame.crs is None:
            raise InputError(f"The layer {quoted(name)} has no CRS. Set one with set_crs().")
        cells = pd.DataFrame(frame.drop(columns=frame.geometry.name))
        columns = columns_in(cells.reset_index(allow_duplicates=True) if any(cells.index.names) else cells)
        data = pa.table([as_cells(one) for _, one in columns], names=[label for label, _ in columns])
        unused = np.zeros(len(frame))
        places = Places(unused, unused, as_crs(frame.crs), np.asarray(frame.geometry, dtype=object))
        prepared.append(Layer(name, places, data, (styles or {}).get(name)))
    with replacing(path, ".gpkg") as draft:
        write_layers(draft, prepared, notes)
    for text in notes.remarks:
        warnings.warn(text, stacklevel=2)
