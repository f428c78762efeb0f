"""A raster as the report's script draws it: a grid of degrees, whose cells point into a table of values."""

import base64
import math
from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine, from_bounds
from rasterio.warp import reproject

from ....geo._types import Floats
from ..contents import MapLayer
from ..maps import near
from .features import legend_data

_MOST_CELLS = 1_000_000


def raster_data(layer: MapLayer, middle: float, detail: float) -> tuple[dict[str, Any], list[str]]:
    """As `vector_data`."""
    said, band = [], layer.legend.band
    with rasterio.open(layer.path) as file:
        step = math.ceil(math.sqrt(file.height * file.width / max(1, _MOST_CELLS * detail)))
        height, width = math.ceil(file.height / step), math.ceil(file.width / step)
        values = file.read(band, out_shape=(height, width), masked=True).astype(float).filled(np.nan)
        placing, box = file.transform * Affine.scale(file.width / width, file.height / height), list(file.bounds)
        if step > 1:
            said.append(f"{file.width:,} by {file.height:,} cells are drawn as {width:,} by {height:,}.")
        if file.count > 1:
            said.append(f"Band {band} of {file.count} is drawn.")
        unit = file.units[band - 1] or ""
    if not (layer.crs.is_geographic and placing.e < 0):
        lon = near(layer.rim[:, 0], middle)
        box = [lon.min(), layer.rim[:, 1].min(), lon.max(), layer.rim[:, 1].max()]
        finer = max(1, min(3, math.isqrt(int(_MOST_CELLS * detail) // values.size)))  # Keeps the cells' edges in place.
        warped = np.full((height * finer, width * finer), np.nan)
        target = {"dst_crs": "EPSG:4326", "dst_transform": from_bounds(*box, *warped.shape[::-1]), "dst_nodata": np.nan}
        reproject(values, warped, src_transform=placing, src_crs=layer.crs.to_wkt(), src_nodata=np.nan, **target)
        values = warped
    look = {"title": layer.title, **legend_data(layer.legend)}
    about = {"box": box, "shape": values.shape, "unit": unit, "opacity": layer.legend.opacity, "looks": [look]}
    return about | _coded(values.ravel(), layer), said


def _coded(values: Floats, layer: MapLayer) -> dict[str, Any]:
    """Values are kept to three digits, but never rounded into another class. Code 0 is no data."""
    known = np.isfinite(values)
    exact = values[known]
    power = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(exact), np.abs(exact).max(initial=0) * 1e-9 + 1e-300))) - 2)
    rounded, rungs = np.unique(np.rint(exact / power) * power, return_inverse=True)
    classes = layer.legend.classes_of_numbers(exact) + 1
    _, first, code = np.unique(
        rungs * (len(layer.legend.entries) + 1) + classes, return_index=True, return_inverse=True
    )
    codes = np.zeros(len(values), "<u2")
    codes[known] = code + 1
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "values": [None, *(float(f"{value:.3g}") for value in rounded[rungs[first]])],
        "colours": [0, 0, 0, 0, *layer.legend.colours_of(exact[first]).ravel().tolist()],
    }
