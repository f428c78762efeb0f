"""An intensity as a grid."""

import numpy as np
import rasterio.features
import rioxarray  # noqa: F401  It adds the `rio` accessor.
import shapely
import xarray as xr

from ...geo._rings.quartic import kernel_image
from ._intensity import Intensity
from ._source import SourceModel


def intensity_raster(source: SourceModel, years: int) -> xr.DataArray:
    """Pixels are an eighth of the bandwidth, but from 500 to 1,500 across."""
    model = Intensity(source._pattern, source._smoothings[source.selected])
    low, high = shapely.bounds(source._window).reshape(2, 2)
    across = (high - low).max()
    size = float(f"{np.clip((model.smoothing.bandwidth_km or across) / 8, across / 1500, across / 500):.2g}")
    low = np.floor(low / size) * size - size
    columns, rows = (np.ceil((high - low) / size).astype(int) + 1).tolist()
    values = np.full((rows, columns), model.floor)
    if kernels := model.kernels:
        sites = (kernels.sites - low) / size
        values += kernel_image(sites, kernels.weights, kernels.bandwidth / size, rows, columns) / size**2
    in_pixels = shapely.transform(source._window, lambda points: (points - low) / size)
    values[rasterio.features.geometry_mask([in_pixels], values.shape, rasterio.Affine.identity())] = np.nan
    x, y = ((start + (np.arange(count) + 0.5) * size) * 1000 for start, count in zip(low, (columns, rows), strict=True))
    rates, units = (values / years).astype(np.float32), {"units": "events per km2 and year"}
    array = xr.DataArray(rates, {"y": y, "x": x}, ("y", "x"), f"{source.selected} intensity", units)
    located: xr.DataArray = array.rio.write_crs(source._plane.crs)
    return located
