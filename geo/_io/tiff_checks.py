"""GDAL can run out of disk while it closes a GeoTIFF, and say nothing. These checks notice."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError


@contextmanager
def gdal_writing() -> Iterator[None]:
    """What GDAL does say of a failed write, as the system's own error."""
    try:
        yield
    except (CPLE_BaseError, RasterioError) as error:
        raise OSError(errno.EIO, f"GDAL could not write a GeoTIFF ({error})") from None


def refuse_cut_short(path: Path) -> None:
    """Every block of every band and overview must lie within the file. No pixel is read."""
    length = path.stat().st_size
    with gdal_writing():
        with rasterio.open(path) as file:
            levels = [{}, *({"overview_level": level} for level in range(len(file.overviews(1))))]
        for level in levels:
            with rasterio.open(path, **level) as file:
                for band in file.indexes:
                    for (row, column), _ in file.block_windows(band):
                        start, size = (
                            int(file.get_tag_item(f"BLOCK_{name}_{column}_{row}", "TIFF", bidx=band) or 0)
                            for name in ("OFFSET", "SIZE")
                        )
                        if not (start and size and start + size <= length):
                            raise OSError(errno.EIO, "only part of a GeoTIFF reached the disk")
