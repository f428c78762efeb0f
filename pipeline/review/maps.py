"""Parts of PNG maps. They use Matplotlib's objects only, so no window opens and no global state changes."""

import warnings
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely
import shapely.plotting
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from ...geo._crs import middle_of
from ...geo._types import Floats, Objects
from .classes import SEQUENTIAL
from .figures import short

INK, GREY = "#1a1a1a", "#8c8c8c"
DARK = LinearSegmentedColormap.from_list("dark", SEQUENTIAL[1:])
PALE = LinearSegmentedColormap.from_list("pale", ("#ffffff", *SEQUENTIAL[:4]))
_CELLS_ACROSS, _MOST_DOTS = 500, 20_000
Longitudes = TypeVar("Longitudes", float, Floats)


def near(lon: Longitudes, middle: float) -> Longitudes:
    """Longitudes within 180 degrees of `middle`."""
    return (lon - middle + 180) % 360 + middle - 180


def dot_map(axes: Axes, lon: Floats, lat: Floats, values: Floats, label: str) -> float:
    """Dots coloured by value, the highest on top. Gives the map's middle longitude, for `near`.

    Of the points that would share a dot, the highest is drawn, so thinning never hides a peak.
    """
    step = max(1, len(lon) // 10_000)
    middle = middle_of(lon[::step], lat[::step])[0] if np.ptp(lon) > 300 else float(lon.min() + lon.max()) / 2
    lon, squeeze = near(lon, middle), max(0.05, float(np.cos(np.radians((lat.min() + lat.max()) / 2))))
    side = max(np.ptp(lon) * squeeze, np.ptp(lat), 0.005)
    cell = ((lon - lon.min()) * (squeeze * _CELLS_ACROSS / side)).astype(np.int64) * (_CELLS_ACROSS + 1)
    cell += ((lat - lat.min()) * (_CELLS_ACROSS / side)).astype(np.int64)
    highest, shown = np.full((_CELLS_ACROSS + 1) ** 2, -np.inf), np.full((_CELLS_ACROSS + 1) ** 2, -1)
    np.maximum.at(highest, cell, values)
    tops = np.flatnonzero(values == highest[cell])
    shown[cell[tops]] = tops
    shown = shown[shown >= 0]
    shown = shown[np.argsort(values[shown], kind="stable")]
    size = float(np.clip(30_000 / len(shown), 1.5, 30))
    dots = axes.scatter(lon[shown], lat[shown], size, values[shown], cmap=DARK, vmin=0, vmax=values.max() or 1, lw=0)
    x, y, half = (lon.min() + lon.max()) / 2, (lat.min() + lat.max()) / 2, 0.54 * side
    axes.set(xlim=(x - half / squeeze, x + half / squeeze), ylim=(max(-90, y - half), min(90, y + half)))
    axes.set(aspect=1 / squeeze, xlabel="Longitude", ylabel="Latitude")
    degree_axes(axes)
    colour_bar(axes, dots, label)
    return middle


def degree_axes(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(near(value, 0), 6):g}°"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 6):g}°"))


def sized_dots(axes: Axes, points: Floats, values: Floats, colours: NDArray[np.str_]) -> float:
    """Dots whose area follows the value at their position. Gives the area of a value of 1. The largest are drawn."""
    _, first, position = np.unique(points[:, 0] + 1j * points[:, 1], return_index=True, return_inverse=True)
    points, values, colours = points[first], np.bincount(position, values).astype(float), colours[first]
    order = np.argsort(-values, kind="stable")[:_MOST_DOTS]
    largest = np.clip(6000 / (values[order].sum() / (values.max() or 1) + 1), 6, 150)
    sizes = np.maximum(3, largest * values[order] / (values.max() or 1))
    axes.scatter(points[order, 0], points[order, 1], sizes, colours[order], lw=0, alpha=0.8)
    return float(largest / (values.max() or 1))


def shapes(axes: Axes, geometries: Objects, colours: NDArray[np.str_]) -> None:
    """Filled polygons with their holes; anything else by its vertices."""
    filled = np.isin(shapely.get_type_id(geometries), (3, 6))
    patches = [shapely.plotting.patch_from_polygon(polygon) for polygon in shapely.orient_polygons(geometries[filled])]
    axes.add_collection(PatchCollection(patches, facecolors=colours[filled], edgecolors="white", lw=0.2, alpha=0.8))
    points, owner = shapely.get_coordinates(geometries[~filled], return_index=True)
    axes.scatter(points[:, 0], points[:, 1], 8, colours[~filled][owner], lw=0)


def name_at(axes: Axes, at: tuple[float, float], text: str) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    axes.annotate(text, at, (6, 6), textcoords="offset points", fontweight="bold", path_effects=halo, parse_math=False)


def colour_bar(axes: Axes, drawn: ScalarMappable, label: str) -> None:
    ticks = FuncFormatter(lambda value, _: short(value))
    bar = axes.figure.colorbar(drawn, ax=axes, location="bottom", shrink=0.85, aspect=35, pad=0.02, format=ticks)
    bar.set_label(label, parse_math=False)


def save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A file name in a script that the font lacks.
        figure.savefig(path, dpi=120, bbox_inches="tight", pad_inches=0.15)  # Fixed aspects can push titles off.
