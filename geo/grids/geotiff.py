"""Cloud-optimised GeoTIFF with CRS, nodata, band names and units, checked to have reached the disk whole."""

import errno
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.typing import DTypeLike
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window

from perilmap.geo.base import replacing, spans

from .grid import Grid, as_bands, oriented

_TILE = 512
_WINDOW = 4 * _TILE
_CACHE_BYTES = 256 << 20  # GDAL would take a twentieth of the machine's memory.


def write_geotiff(path: str | Path, bands: xr.DataArray | xr.Dataset, *, style: str | None = None) -> None:
    """Write a grid with evenly spaced `y` and `x`, window by window, so a Dask array is never held whole.

    A DataArray is one band and each variable of a Dataset is one, with its name and its `units` attribute.
    The CRS is rioxarray's. NaN is nodata; whole-number bands use `rio.nodata`. `style` is the text of a .qml.
    """
    path = Path(path)
    arrays = list(as_bands(bands).data_vars.values())
    grids = [Grid.from_array(array) for array in arrays]
    dtype = np.result_type(np.uint8 if arrays[0].dtype == bool else arrays[0].dtype, *(array.dtype for array in arrays))
    floating, (height, width) = dtype.kind == "f", grids[0].values.shape
    units = [(str(array.name or f"band_{i}"), str(array.attrs.get("units", ""))) for i, array in enumerate(arrays, 1)]
    nodata = np.nan if floating else arrays[0].rio.nodata
    stored, found = _stated_transform(arrays[0]), grids[0].transform
    placing = stored if stored and stored.almost_equals(found, 1e-9 * found.a) else found  # It has not been rounded.
    with growing_geotiff(path, grids[0].crs, placing, (height, width), units, dtype, nodata, style) as put:
        for band, (array, grid) in enumerate(zip(arrays, grids, strict=True)):
            values = grid.values if floating else oriented(array)
            for rows in spans(height, _WINDOW):
                for columns in spans(width, _WINDOW):
                    window = slice(*rows), slice(*columns)
                    put(band, window, values[window].to_numpy())


def _stated_transform(array: xr.DataArray) -> Affine | None:
    text = array[array.rio.grid_mapping].attrs.get("GeoTransform") if array.rio.grid_mapping in array.coords else None
    return Affine.from_gdal(*map(float, text.split())) if text else None


@contextmanager
def growing_geotiff(
    path: Path,
    crs: CRS,
    transform: Affine,
    shape: tuple[int, int],
    bands: Sequence[tuple[str, str]],
    dtype: DTypeLike = np.float32,
    nodata: float | None = np.nan,
    style: str | None = None,
) -> Iterator[Callable[[int, tuple[slice, slice], np.ndarray], None]]:
    """A function that writes a band's window. `bands` are names and units. The file appears once it is whole."""
    profile = {"height": shape[0], "width": shape[1], "count": len(bands), "dtype": dtype, "nodata": nodata}
    profile |= {"crs": crs.to_wkt(), "transform": transform}
    packing = {"compress": "deflate", "bigtiff": "if_safer"}
    with replacing(path, ".tif") as optimised, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), gdal_writing():
        plain = optimised.with_name("plain.tif")
        tiling = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "interleave": "band", "zlevel": 1}
        with rasterio.open(plain, "w", driver="GTiff", **profile, **packing, **tiling) as file:
            for number, (name, unit) in enumerate(bands, 1):
                file.set_band_description(number, name)
                file.set_band_unit(number, unit)
            yield lambda band, at, values: file.write(values.astype(dtype), band + 1, window=Window.from_slices(*at))
        refuse_cut_short(plain)
        packing |= {"overview_resampling": "average" if np.dtype(dtype).kind == "f" else "nearest"}
        packing |= {"blocksize": str(_TILE // 2 if len(bands) > 4 else _TILE)}  # To show one band, all are unpacked.
        rasterio.shutil.copy(plain, optimised, driver="COG", predictor="yes", num_threads="all_cpus", **packing)
        refuse_cut_short(optimised)
    if style is not None:
        path.with_suffix(".qml").write_text(style, encoding="utf-8")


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
