"""A raster's band, small enough to look at, and its picture."""

import math
from pathlib import Path
from typing import NamedTuple

import rasterio
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap

from ...geo._types import Floats, Objects
from .choropleth import legend
from .classes import Classes
from .maps import INK, degree_axes


class Overview(NamedTuple):
    """`bounds` are west, south, east and north, in degrees."""

    values: Floats
    bounds: tuple[float, float, float, float]
    unit: str

    @property
    def squeeze(self) -> float:
        return max(0.05, math.cos(math.radians((self.bounds[1] + self.bounds[3]) / 2)))

    @property
    def shape(self) -> float:
        """Its height over its width, on the ground."""
        west, south, east, north = self.bounds
        return (north - south) / (east - west) / self.squeeze


def overview(path: Path, band: int = 1, most: int = 1400) -> Overview:
    return overviews(path, [band], most)[0]


def overviews(path: Path, bands: list[int], most: int) -> list[Overview]:
    """In one reading, since a tile holds every band."""
    with rasterio.open(path) as file:
        step = math.ceil(max(file.shape) / most)
        stack = file.read(bands, out_shape=(len(bands), math.ceil(file.height / step), math.ceil(file.width / step)))
        units = [file.units[band - 1] or "" for band in bands]
        return [
            Overview(values.astype(float), tuple(file.bounds), unit) for values, unit in zip(stack, units, strict=True)
        ]


def draw(axes: Axes, view: Overview, classes: Classes, title: str, outlines: Objects | None) -> None:
    west, south, east, north = view.bounds
    legend(axes, classes, view.unit)
    colours, norm = ListedColormap(classes.colours), BoundaryNorm(classes.breaks, len(classes.colours))
    extent = west, east, south, north
    axes.imshow(view.values, cmap=colours, norm=norm, extent=extent, interpolation="nearest")
    if outlines is not None:
        lines = map(shapely.get_coordinates, shapely.get_parts(shapely.boundary(outlines)))
        axes.add_collection(LineCollection(list(lines), colors=INK, linewidths=0.4 if len(outlines) > 1 else 0.8))
    margin = 0.02 * (north - south)
    axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect=1 / view.squeeze)
    axes.set_title(title, parse_math=False)
    degree_axes(axes)
