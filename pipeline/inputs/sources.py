"""What an input stands for. A `Result`, or the folder that it was written to, stands for one of its outputs."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from perilmap.geo import grids, vectors
from perilmap.geo.base import InMemory, InputError, Notes, existing, listed, quoted
from perilmap.geo.tables import layers_in, table_of
from perilmap.pipeline.formats import FOLDER_RECORD, SUMMARY, read_stored
from perilmap.pipeline.options import Source
from perilmap.pipeline.results import LAYERS, Format, Result

_GRIDS = (".tif", ".nc")


def output_of(source: Source, layer: str | None = None, prefer: Sequence[str] = ()) -> tuple[Source, str | None]:
    """The table or grid to read, and the layer or band in it.

    Of a result it is the output that `layer` names, or else the first there is of the files and layers to `prefer`,
    or else its main one.
    """
    if (result := _result_in(source)) is not None:
        files, layers, main = result._files, list(result._layers), result._main
    elif isinstance(source, Path) and source.is_dir() and source.suffix.lower() not in (".zarr", ".gdb"):
        record = (
            read_stored(source / FOLDER_RECORD, "perilmap-folder", "Name the file in it.")
            if (source / FOLDER_RECORD).is_file()
            else {}
        )
        files = [
            name for name in [*record.get("files", ()), *prefer] if Path(name).name == name and (source / name).exists()
        ]
        layers, main = layers_in(source / LAYERS) if LAYERS in files else [], record.get("main")
        main = main if main and main[0] in files else None
    else:
        usual = (
            layers_in(source)
            if prefer and not layer and isinstance(source, Path) and source.suffix.lower() == ".gpkg"
            else []
        )
        return source, layer or next((name for name in prefer if name in usual), None)
    named: list[tuple[str, str | None]] = [(LAYERS, name) for name in layers if name == layer]
    named += [
        (file, None) for file in files if Path(file).stem == layer and file.endswith((".csv", ".parquet", *_GRIDS))
    ]
    prefer = [f"{name}.parquet" if f"{name}.parquet" in files and name not in layers else name for name in prefer]
    usual_files = [(LAYERS, name) if name in layers else (name, None) for name in prefer if name in (*files, *layers)]
    if (chosen := next(iter([*named, *usual_files]), main)) is None:
        if result is None and files:  # An earlier release did not record it, or --large-layers left it out.
            readable = [file for file in files if file.endswith((".gpkg", ".csv", ".parquet", *_GRIDS))]
            raise InputError(f"{source} does not record its main output. Name a file in it: {listed(readable, 30)}.")
        if result is None:
            return source, layer
        raise InputError("That Result has no layer, table or grid for the next stage to read.")
    file, inner = chosen
    if layer and not named:
        if not file.endswith(_GRIDS):
            names = [*layers, *(Path(file).stem for file in files if file.endswith((".csv", ".parquet")))]
            raise InputError(
                f"The result has no layer or table {quoted(layer)}. Choose from: {listed(dict.fromkeys(names), 30)}."
            )
        inner = layer
    if file.endswith(".json"):
        raise InputError(
            f"The main output of that result is {file}, which is no table or grid. Choose one with --layer."
        )
    if result is None:
        return Path(str(source), file), inner
    return InMemory(_in_memory(result, file, inner), file), inner if file.endswith(_GRIDS) else None


def _result_in(source: Source) -> Result | None:
    return source.value if isinstance(source, InMemory) and isinstance(source.value, Result) else None


def _in_memory(result: Result, file: str, layer: str | None) -> Any:
    if file != LAYERS:
        return result._table(file) if file in result._tables else result.grids[Path(file).stem]
    found = result._layers[str(layer)]
    table = table_of(file, found.data, None, found.places.crs, Notes())
    return replace(
        table, rows=np.arange(1, len(found.places) + 1), geometry=pa.chunked_array([vectors.wkb_of(found.places)])
    )


def open_grid(
    source: Source,
    notes: Notes,
    variable: str | None = None,
    *,
    prefer: Sequence[str] = (),
    crs: str | None = None,
    nodata: float | None = None,
) -> "grids.Grid":
    """Lazily. `crs` is for a grid that states none."""
    source, variable = output_of(source, variable, prefer)
    return grids.load_grid(source, notes, variable=variable, fallback_crs=crs, nodata=nodata)


def is_grid(source: Source, layer: str | None = None) -> bool:
    """For an option that takes a grid or a table."""
    return grids.is_grid(output_of(source, layer)[0])


def open_stored(source: Source, kind: Format) -> Any:
    """A model or the like: from its file or folder, from a result, or as the object itself."""
    if isinstance(source, Path):
        return kind.read(source / kind.file if source.is_dir() else source)
    found = source.value.model if isinstance(source.value, Result) else source.value
    if not isinstance(found, kind.holds):
        raise InputError(f"{source} is not what is needed here. {kind.remedy} In Python, give that stage's Result.")
    return found


def open_summary(source: Source) -> Any:
    """A result's summary, or None for anything else."""
    if isinstance(source, InMemory):
        return source.value.summary if isinstance(source.value, Result) else None
    file = existing(source / SUMMARY if source.is_dir() else source)
    try:
        return json.loads(file.read_text("utf-8-sig"))
    except ValueError:
        return None
