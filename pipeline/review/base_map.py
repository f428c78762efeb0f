"""What shows where a picture's map is: coasts, borders, towns, coordinates and a scale bar."""

from collections.abc import Callable

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from perilmap.geo.base import Floats
from perilmap.geo.places import FINEST_COAST_DEGREES, middle_of, near, surroundings, towns
from perilmap.geo.rings import GEOD
from perilmap.pipeline.results import BORDER, INK, LAND, SHORE, TOWN, WATER

Convert = Callable[[Floats], Floats]  # Of rows of two coordinates.
_HALO = [withStroke(linewidth=2, foreground="#ffffffd0")]
_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def draw_base_map(axes: Axes, placed: Convert, in_degrees: Convert) -> None:
    """On axes that have their limits. `placed` takes longitudes and latitudes to them, and `in_degrees` back."""
    low, high = np.array([axes.get_xlim(), axes.get_ylim()]).T

    def at(x: Floats | float, y: Floats | float) -> Floats:
        """The degrees at shares of the map's width and height."""
        return in_degrees(low + np.column_stack(np.broadcast_arrays(np.ravel(x), np.ravel(y))) * (high - low))

    seen = at(*np.meshgrid(*[np.linspace(0, 1, 15)] * 2))
    if not len(seen := seen[np.isfinite(seen).all(axis=1)]):
        return
    lon = near(seen[:, 0], middle_of(*seen.T)[0])
    lon = seen[:, 0] if np.ptp(seen[:, 0]) > 359 and np.ptp(lon) > 240 else lon
    margin = 0.04 * np.ptp(seen[:, 1])
    around = surroundings(
        (lon.min() - margin, seen[:, 1].min() - margin, lon.max() + margin, seen[:, 1].max() + margin), 900, 16
    )
    axes.set_facecolor(LAND)
    if np.ptp(seen[:, 1]) > FINEST_COAST_DEGREES:
        rings = shapely.get_rings(shapely.orient_polygons(shapely.segmentize(around.water, 10 * margin / 8)))
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        if len(xy):
            codes = np.where(np.diff(ring, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
            shore = Path(placed(xy), codes)
            axes.add_artist(PathPatch(shore, fc=WATER, ec=SHORE, lw=0.4, zorder=-2))
            if axes.images:  # They may cover the sea.
                axes.add_artist(PathPatch(shore, fill=False, ec=TOWN, lw=0.4, alpha=0.5, zorder=0.5))
        xy, line = shapely.get_coordinates(around.borders, return_index=True)
        lines = np.split(placed(xy), np.flatnonzero(np.diff(line)) + 1) if len(xy) else []
        axes.add_collection(LineCollection(lines, colors=BORDER, linewidths=0.6, zorder=1.5), autolim=False)
    spots = (placed(np.column_stack([around.towns["lon"], around.towns["lat"]])) - low) / (high - low)
    if not _name_towns(axes, around.towns["name"].to_pylist(), spots):
        axes.set_xlabel(_nearest_town(*at(0.5, 0.5)[0]), fontsize=8, color=TOWN, parse_math=False)
    along = np.linspace(0, 1, 101)
    for axis, values, sides in ((axes.xaxis, at(along, 0)[:, 0], "EW"), (axes.yaxis, at(0, along)[:, 1], "NS")):
        i, (where, labels) = int(sides == "NS"), _ticks(values, sides)
        axis.set_ticks(low[i] + where * (high - low)[i], labels, fontsize=8)
    _scale_bar(axes, at(np.array([0.4, 0.6]), 0.5))


def _name_towns(axes: Axes, names: list[str], spots: Floats) -> bool:
    """As many as do not overlap or run off the map. `spots` are shares of its width and height."""
    taken: list[tuple[float, float, float]] = [(0.15, 0.04, 0.15)]  # The scale bar.
    for name, (x, y) in zip(names, spots, strict=True):
        half = 0.0085 * len(name)
        clear = all(abs(x - left) > half + wide or abs(y - up) > 0.07 for left, up, wide in taken)
        if clear and half < x < 1 - half and 0.02 < y < 0.95 and len(taken) <= 10:
            axes.text(
                x,
                y,
                name,
                transform=axes.transAxes,
                ha="center",
                va="bottom",
                fontsize=7.5,
                color=TOWN,
                path_effects=_HALO,
                parse_math=False,
                zorder=2.5,
            )
            taken.append((x, y, half))
    if len(taken) > 1:
        axes.plot(
            *np.array(taken)[1:, :2].T, ".", ms=2.5, color=TOWN, transform=axes.transAxes, scalex=False, scaley=False
        )
    return len(taken) > 1


def _nearest_town(lon: float, lat: float) -> str:
    every = towns()
    east, north = near(every["lon"].to_numpy(), lon) - lon, every["lat"].to_numpy() - lat
    nearest = int(np.argmin((east * np.cos(np.radians(lat))) ** 2 + north**2))
    bearing, _, metres = GEOD.inv(lon + east[nearest], lat + north[nearest], lon, lat)
    return f"About {float(f'{metres / 1000:.2g}'):,g} km {_POINTS[round(bearing / 45) % 8]} of {every['name'][nearest]}"


def _ticks(values: Floats, sides: str) -> tuple[Floats, list[str]]:
    """Where along an edge, from 0 to 1, its longitudes or latitudes are round."""
    if not np.isfinite(values).all():
        return np.empty(0), []
    values = np.unwrap(values, period=360)
    where, labels = [], []
    for value in MaxNLocator(4 + (sides == "NS"), steps=[1, 2, 5, 10]).tick_values(values.min(), values.max()):
        for i in np.flatnonzero(np.diff(values > value) & (sides == "EW" or abs(value) <= 90))[:1]:
            where.append((i + (value - values[i]) / (values[i + 1] - values[i])) / (len(values) - 1))
            degrees = round(float(near(value, 0)), 6)
            labels.append(f"{abs(degrees):.9g}°{sides[degrees < 0] * (degrees % 180 != 0)}")
    return np.array(where), labels


def _scale_bar(axes: Axes, fifth: Floats) -> None:
    """True at the middle of the map, of which `fifth` are two places a fifth of its width apart."""
    if not (metres := GEOD.inv(*fifth[0], *fifth[1])[2]) > 0:
        return
    power = 10 ** np.floor(np.log10(metres))
    length = max(size for size in (1, 2, 5) if size * power <= metres) * power
    end = 0.04 + 0.2 * length / metres
    axes.plot(
        [0.04, end],
        [0.03, 0.03],
        "|-",
        color=INK,
        lw=1.2,
        ms=5,
        transform=axes.transAxes,
        scalex=False,
        scaley=False,
        zorder=4,
    )
    text = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    axes.text(
        (0.04 + end) / 2, 0.042, text, transform=axes.transAxes, ha="center", fontsize=8, path_effects=_HALO, zorder=4
    )
