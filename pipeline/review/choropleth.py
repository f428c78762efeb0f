"""Pictures of many polygons or points in classes, on a local plane in km."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ...geo._crs import WGS84, transform
from ...geo._places import Places
from ...geo._plane import Plane
from ...geo._rings.trees import outlines_of
from ...geo._types import Bools, Floats
from .classes import BLANK, Classes
from .figures import in_legend

_DETAIL, _MOST_DOTS = 1500, 30_000


class Sketch:
    """Places on a plane, with no more vertices than a picture `across_km` wide can show. By default it shows all."""

    def __init__(self, places: Places, plane: Plane | None = None, across_km: float | None = None) -> None:
        lon, lat = transform(places.x, places.y, places.crs, WGS84)
        self.plane = plane or Plane.around(lon, lat)
        self.points = self.plane.project(lon, lat)
        shapes = np.empty(0, object) if places.shapes is None else shapely.orient_polygons(places.shapes)
        xy, starts, owner, _ = outlines_of(shapes)
        first, last = np.isin(np.arange(len(xy)), starts), np.isin(np.arange(len(xy)), starts - 1)
        kept = first | last
        if len(xy):
            size = np.ptp(xy, axis=0).max() / _DETAIL * min(1, (across_km or np.inf) / (np.ptp(self.points) or 1e-9))
            kept[1:] |= np.diff(np.floor(xy / size), axis=0).any(axis=1) | (len(xy) < 20_000)
        self._xy = self.plane.project(*transform(xy[kept, 0], xy[kept, 1], places.crs, WGS84))
        self._codes = np.where(first, Path.MOVETO, Path.LINETO).astype(Path.code_type)[kept]
        self._owner = np.repeat(owner, np.diff(starts))[kept]
        self._is_dot = ~np.isin(np.arange(len(places)), owner)
        if len(self._xy):  # A polygon's dot is the mean of its outline.
            counts, shaped = np.bincount(self._owner, minlength=len(places)), ~self._is_dot
            for axis in (0, 1):
                self.points[shaped, axis] = (
                    np.bincount(self._owner, self._xy[:, axis], len(places))[shaped] / counts[shaped]
                )

    def paint(self, axes: Axes, which: Bools, colour: str, edge: str = "none") -> None:
        if (drawn := which[self._owner]).any():
            axes.add_artist(PathPatch(Path(self._xy[drawn], self._codes[drawn]), fc=colour, ec=edge, lw=0.25))
        dots = self.points[which & self._is_dot]
        x, y = dots[:: len(dots) // _MOST_DOTS + 1].T
        axes.scatter(x, y, s=np.clip(2e4 / len(which), 2, 30), c=colour, lw=0)

    def fill(self, axes: Axes, values: Floats, classes: Classes, label: str) -> None:
        """NaN is grey."""
        number = np.searchsorted(classes.breaks[1:-1], values)
        edge = "#00000050" if len(values) < 1500 else "none"
        self.paint(axes, np.isnan(values), BLANK, edge)
        for i, colour in enumerate(classes.colours):
            self.paint(axes, (number == i) & ~np.isnan(values), colour, edge)
        legend(axes, classes, label)

    def frame(self, axes: Axes, title: str) -> None:
        known = np.concatenate([self._xy, self.points])
        known = known[np.isfinite(known).all(axis=1)]
        low, high, margin = known.min(axis=0), known.max(axis=0), max(np.ptp(known, axis=0).max() * 0.03, 0.5)
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
        axes.set(aspect=1, xlabel=f"km from {self.plane.lon:g}°, {self.plane.lat:g}°")
        axes.set_title(title, parse_math=False)


def legend(axes: Axes, classes: Classes, label: str) -> ScalarMappable:
    scale = ScalarMappable(BoundaryNorm(classes.breaks, len(classes.colours)), ListedColormap(classes.colours))
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.9, aspect=35, pad=0.02)
    if classes.labels:
        bar.set_ticks((np.add(classes.breaks[1:], classes.breaks[:-1]) / 2).tolist(), labels=classes.labels)
        bar.ax.tick_params(which="both", length=0)
    else:
        bar.set_ticks(classes.breaks, labels=list(map(in_legend, classes.breaks)))
    bar.set_label(label, parse_math=False)
    return scale
