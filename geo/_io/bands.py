"""Cells straight from the blocks of a raster file, which is far quicker than through its Dask array."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from .._types import Floats, Ints

_CELLS_IN_BLOCK = 1 << 18


@dataclass(frozen=True)
class RasterBand:
    """`block` is the height and width of a whole number of the file's own blocks."""

    path: Path
    block: tuple[int, int]
    nodata: float

    @classmethod
    def of(cls, path: Path) -> Self | None:
        """None unless the file has one north-up band, masked by nothing but a nodata value."""
        with rasterio.open(path) as file:
            if (
                file.count > 1
                or file.transform.a < 0
                or file.transform.e > 0
                or MaskFlags.per_dataset in file.mask_flag_enums[0]
            ):
                return None
            (height, width), nodata = file.block_shapes[0], np.nan if file.nodata is None else file.nodata
        width *= max(512 // width, 1)
        return cls(path.absolute(), (height * max(_CELLS_IN_BLOCK // width // height, 1), width), nodata)

    @contextmanager
    def windows(self) -> Iterator[Callable[[Ints, Ints], Floats]]:
        """A reader of nearby cells for one thread. Closing the file frees the blocks that GDAL keeps."""
        with rasterio.open(self.path) as file:

            def read(row: Ints, column: Ints) -> Floats:
                top, left = row.min(), column.min()
                window = Window(left, top, column.max() + 1 - left, row.max() + 1 - top)
                cells = file.read(1, window=window)[row - top, column - left]
                with np.errstate(over="ignore"):
                    missing = cells == self.nodata
                return np.where(missing, np.nan, cells.astype(float) * file.scales[0] + file.offsets[0])

            yield read

    def read(self, rows: slice, columns: slice) -> tuple[np.ndarray, float]:
        """A window, and the value that is nodata in it. It keeps its stored type unless it has a scale or offset."""
        with rasterio.open(self.path) as file:
            cells = file.read(1, window=Window.from_slices(rows, columns))
            scale, offset = file.scales[0], file.offsets[0]
        if (scale, offset) == (1, 0):
            return cells, self.nodata
        return np.where(cells == self.nodata, np.nan, cells.astype(float) * scale + offset), np.nan
