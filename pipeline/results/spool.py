"""Outputs too large to hold whole. A stage hands them over piece by piece, and the runner decides where they go."""

import math
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from perilmap.geo import grids
from perilmap.geo.base import Floats, Notes, library
from perilmap.geo.places import WGS84
from perilmap.geo.tables import growing_table

from .layers import as_arrow
from .parts import Exchange

if TYPE_CHECKING:
    import xarray as xr

xarray, zarr, dask_array = library("xarray"), library("zarr"), library("dask.array")
_CHUNK, _PREVIEW = 1024, 1400
_Put = Callable[["grids.Lattice", Mapping[str, np.ndarray]], None]


class LongTable:
    begun = False

    def __init__(self, writers: list[Callable[[pa.Table], None]], parquet: Path | None) -> None:
        self._parts: list[pa.Table] = []
        self._writers, self._parquet, self._rows = writers or [self._parts.append], parquet, 0

    def add(self, rows: Any) -> None:
        data = as_arrow(rows)
        self._rows, self.begun = self._rows + len(data), True
        for write in self._writers:
            write(data)

    def column(self, name: str) -> Floats:
        """Once the table is finished, if it was begun with `reread`."""
        if self._parquet is None:
            return np.array(self.whole()[name], float)
        with pyarrow.parquet.ParquetFile(self._parquet) as file:
            values, start = np.empty(self._rows), 0
            for batch in file.iter_batches(1 << 18, columns=[name], use_threads=False):
                values[start : start + len(batch)], start = batch[0].to_numpy(), start + len(batch)
        return values

    def whole(self) -> pa.Table:
        return pa.concat_tables([part for part in self._parts if len(part)] or self._parts[:1])


class LargeGrid:
    """`preview` is a sample of the first layer. `layers` is there, lazily, once the grid is finished."""

    layers: "xr.Dataset"

    def __init__(self, lattice: "grids.Lattice", first: str, put: _Put) -> None:
        self._lattice, self._first, self._put = lattice, first, put
        self._step = math.ceil(max(lattice.shape) / _PREVIEW)
        self.preview = np.full([-(-side // self._step) for side in lattice.shape], np.nan, np.float32)

    def put(self, tile: "grids.Lattice", values: Mapping[str, np.ndarray]) -> None:
        self._put(tile, values)
        window, step = self._lattice.window(tile), self._step
        sample = values[self._first][tuple(slice(-part.start % step, None, step) for part in window)]
        self.preview[tuple(slice(-(-part.start // step), -(-part.stop // step)) for part in window)] = sample


class Spool(ExitStack):
    """For a command the pieces go straight into the step's files. For `transform` they stay in memory."""

    def __init__(self, folder: Path | None = None) -> None:
        super().__init__()
        self._folder = folder

    @property
    def on_disk(self) -> bool:
        return self._folder is not None

    def exchange(self, large_layers: str) -> Exchange:
        """For a stage that works in parts."""
        assert self._folder
        (scratch := self._folder.absolute().with_name(f".{self._folder.name}.parts")).mkdir()
        self.callback(shutil.rmtree, scratch, ignore_errors=True)
        return Exchange(scratch, self._folder.absolute(), large_layers != "none")

    @contextmanager
    def table(self, file: str, *, reread: bool = False) -> Iterator[LongTable]:
        paths = [self._folder / file] if self._folder else []
        if self._folder and reread and not file.endswith(".parquet"):
            paths.append(self._folder / f".{file}.parquet")
            self.callback(paths[1].unlink, missing_ok=True)
        with ExitStack() as files:
            yield LongTable([files.enter_context(growing_table(path)) for path in paths], paths[-1] if paths else None)
        pa.default_memory_pool().release_unused()

    @contextmanager
    def grid(
        self, file: str, lattice: "grids.Lattice", layers: Mapping[str, Mapping[str, Any]], beside: Any = None
    ) -> Iterator[LargeGrid]:
        """`layers` has each one's attributes. For a NetCDF file, `beside` is a Dataset of what else it holds."""
        first = next(iter(layers))
        if self._folder is None:  # Compressed, in chunks.
            settings = {"shape": lattice.shape, "chunks": (_CHUNK, _CHUNK), "dtype": "f4", "fill_value": np.nan}
            arrays = {name: zarr.create_array({}, **settings) for name in layers}

            def keep(tile: "grids.Lattice", values: Mapping[str, np.ndarray]) -> None:
                for name, cells in values.items():
                    arrays[name][lattice.window(tile)] = cells.astype(np.float32)

            yield (grid := LargeGrid(lattice, first, keep))
            lazy = {name: dask_array.from_array(array, (_CHUNK, _CHUNK), name=False) for name, array in arrays.items()}
            grid.layers = xarray.Dataset({name: lattice.labelled(lazy[name], **layers[name]) for name in layers})
            if beside is not None:
                grid.layers = grid.layers.assign(beside.data_vars).assign_attrs(beside.attrs)
        elif file.endswith(".nc"):
            with grids.growing_netcdf(self._folder / file, lattice, layers, beside) as put:
                yield (grid := LargeGrid(lattice, first, put))
            grid.layers = self.enter_context(grids.open_netcdf(self._folder / file))
        else:
            units = [(name, str(about["units"])) for name, about in layers.items()]
            with grids.growing_geotiff(self._folder / file, WGS84, lattice.transform, lattice.shape, units) as write:

                def bands(tile: "grids.Lattice", values: Mapping[str, np.ndarray]) -> None:
                    for name, cells in values.items():
                        write(list(layers).index(name), lattice.window(tile), cells)

                yield (grid := LargeGrid(lattice, first, bands))
            found = {name: grids.load_grid(self._folder / file, Notes(), variable=name).values for name in layers}
            grid.layers = xarray.Dataset(found)
