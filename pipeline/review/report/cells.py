"""A raster as the report's script draws it: a grid of degrees, whose cells point into a table of values."""

import base64
import math
from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.warp import reproject

from ....geo._types import Floats
from ..contents import MapLayer
from ..legends import Legend, read_legend
from ..maps import near
from .features import look_of

_MOST_CELLS = 1_000_000


def raster_data(layer: MapLayer, middle: float, detail: float) -> tuple[dict[str, Any], list[str]]:
    """As `vector_data`."""
    legends = {layer.shows: layer.legend} | {name: read_legend(style) for name, style in layer.other_styles.items()}
    said, most = [], max(1, int(_MOST_CELLS * detail * min(1, 2 / len(legends))))
    with rasterio.open(layer.path) as file:
        step = math.ceil(math.sqrt(file.height * file.width / most))
        height, width = math.ceil(file.height / step), math.ceil(file.width / step)
        bands = [legend.band for legend in legends.values()]
        values = file.read(bands, out_shape=(len(bands), height, width), masked=True).astype(float).filled(np.nan)
        box = list(file.bounds)
        if step > 1:
            said.append(f"{file.width:,} by {file.height:,} cells are drawn as {width:,} by {height:,}.")
        if file.count > len(bands):
            said.append(f"The map offers {len(bands)} of the {file.count} bands.")
        units = [(file.units[band - 1] or "").replace("flag", "") for band in bands]
    if not (layer.crs.is_geographic and box[1] < box[3]):
        placing, lon = _placing(box, height, width), near(layer.rim[:, 0], middle)
        box = [lon.min(), layer.rim[:, 1].min(), lon.max(), layer.rim[:, 1].max()]
        finer = 2 if 4 * height * width <= most else 1  # So that the cells' edges move less.
        warped = np.full((len(bands), height * finer, width * finer), np.nan)
        target = {"dst_crs": "EPSG:4326", "dst_transform": _placing(box, *warped.shape[1:]), "dst_nodata": np.nan}
        reproject(values, warped, src_transform=placing, src_crs=layer.crs.to_wkt(), src_nodata=np.nan, **target)
        values = warped
    looks = [
        look_of(layer, name, legend) | _coded(band.ravel(), legend) | {"unit": unit}
        for (name, legend), band, unit in zip(legends.items(), values, units, strict=True)
    ]
    return {"box": box, "shape": values.shape[1:], "opacity": layer.legend.opacity, "looks": looks}, said


def _placing(box: list[float], height: int, width: int) -> Affine:
    west, south, east, north = box
    return Affine((east - west) / width, 0, west, 0, (south - north) / height, north)


def _coded(values: Floats, legend: Legend) -> dict[str, Any]:
    """Values are kept to three digits, but never rounded into another class. Code 0 is no data."""
    known = np.isfinite(values)
    exact = values[known]
    power = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(exact), np.abs(exact).max(initial=0) * 1e-9 + 1e-300))) - 2)
    rounded, rungs = np.unique(np.rint(exact / power) * power, return_inverse=True)
    classes = legend.classes_of_numbers(exact) + 1
    _, first, code = np.unique(rungs * (len(legend.entries) + 1) + classes, return_index=True, return_inverse=True)
    codes = np.zeros(len(values), "<u2")
    codes[known] = code + 1
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "values": [None, *(float(f"{value:.3g}") for value in rounded[rungs[first]])],
        "colours": [0, 0, 0, 0, *legend.colours_of(exact[first]).ravel().tolist()],
    }
