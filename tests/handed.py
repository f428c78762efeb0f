"""What a stage has read: all that its work is handed, which decides its result. Reading alone is quick."""

import dataclasses
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from perilmap.geo.base.messages import Notes
from perilmap.geo.tables.table import Table
from perilmap.pipeline.options import Options, as_flags
from perilmap.pipeline.running.runner import worded
from perilmap.pipeline.stages import stage_named

# These tell of the file, and decide no figure.
_ABOUT_THE_FILE = {"assumptions", "warnings", "currency", "id_column", "column", "source", "ids", "currency_signs"}


def handed(line, file):
    """The numbers, the names and the warnings, for a line of `samples.READERS`."""
    group, name, *words = line.format(file).split()
    values = {} if words[0].startswith("--") else {"input": words.pop(0)}
    for flag in " ".join(["", *words]).split(" --")[1:]:
        key, _, value = flag.partition(" ")
        values[key.replace("-", "_")] = value or True
    stage, notes = stage_named(f"{group} {name}"), Notes()
    with worded():
        leaves = list(_leaves(stage.read(stage.parse(values), notes), {}))
    numbers = np.concatenate([leaf.astype(float).ravel() for leaf in leaves if not isinstance(leaf, str)])
    return numbers, [leaf for leaf in leaves if isinstance(leaf, str)], list(map(as_flags, notes.warnings))


def _leaves(value, seen):
    if isinstance(value, Table | Notes | Options | Path | type | types.ModuleType) or value is None:
        return
    if isinstance(value, str):
        yield value
    elif isinstance(value, int | float | np.number | np.bool_):
        yield np.array(value)
    elif isinstance(value, shapely.Geometry):
        yield shapely.get_coordinates(shapely.normalize(value))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield value
    elif id(value) not in seen:
        seen[id(value)] = value
        for part in _parts(value):
            yield from _leaves(part, seen)


def _parts(value):
    """A frame's index is left out: it is the file's row numbers."""
    if isinstance(value, pd.DataFrame):
        value = dict(value.items())
    elif isinstance(value, pd.Series | pd.Index | pa.ChunkedArray):
        return [value.to_numpy()]
    elif isinstance(value, types.FunctionType):
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        value = {name: cell.cell_contents for name, cell in cells}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif type(value).__module__.startswith("perilmap"):
        slotted = dataclasses.is_dataclass(value) and not hasattr(value, "__dict__")
        value = dataclasses.asdict(value) if slotted else vars(value)
    if isinstance(value, dict):
        return [part for name, part in value.items() if name not in _ABOUT_THE_FILE]
    return list(value) if isinstance(value, list | tuple | np.ndarray) else []
