"""A picture cut down to what can be seen in it, so that it is quick to draw and to hand to another process."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from perilmap.geo import grids
from perilmap.geo.base import Floats
from perilmap.geo.places import WGS84, Places, highest, near
from perilmap.pipeline.results import Bubbles, Chart, Layer, Look, Map, Picture, Raster

from .legends import read_legend
from .samples import ranks
from .styles import layer_style

MOST_SHAPES, M_PER_DEGREE = 30_000, 111_320
_CELLS_ACROSS, _VIEW_REACHES = 500, 2.2


class Image(NamedTuple):
    """A raster's preview. `extent` is its west, east, south and north."""

    values: Floats
    extent: tuple[float, float, float, float]
    crs: CRS
    look: Look


def sketch(picture: Picture) -> Picture:
    """Its rasters become `Image`s."""
    panels = [
        replace(panel, shows=[_cut_down(one, panel) for one in panel.shows])
        if isinstance(panel, Map)
        else _plain(panel)
        for panel in picture.panels
    ]
    return Picture(*panels, title=picture.title)


def _plain(chart: Chart) -> Chart:
    """With arrays in place of pandas' and xarray's objects."""

    def cells(mark: Any) -> Any:
        return mark._make(np.asarray(one) if hasattr(one, "__array__") and np.ndim(one) else one for one in mark)

    marks = list(map(cells, chart.marks))
    return replace(chart, marks=marks, x_names=list(chart.x_names), y_names=list(chart.y_names))


def _cut_down(shown: Layer | Raster | Bubbles, spec: Map) -> Any:
    if isinstance(shown, Raster):
        grid = grids.Grid.from_array(shown.bands[shown.look.column])
        return Image(shown.preview(), (*grid.x_edges[[0, -1]], *grid.y_edges[[0, -1]]), grid.crs, shown.look)
    if isinstance(shown, Bubbles):
        return shown._replace(values=np.asarray(shown.values))
    look, places = shown.look, shown.places
    data = shown.data.select(list(dict.fromkeys(filter(None, (look.column, look.names)))))
    if len(places) > MOST_SHAPES and spec.centre and spec.reach_m:
        degrees, (lon, lat) = Places(places.x, places.y, places.crs).to_crs(WGS84), spec.centre
        apart = np.maximum(np.abs(near(degrees.x, lon) - lon) * np.cos(np.radians(lat)), np.abs(degrees.y - lat))
        rows = np.flatnonzero(apart * M_PER_DEGREE < _VIEW_REACHES * spec.reach_m)
        places, data = places.take(rows), data.take(rows)
    if len(places) > MOST_SHAPES:
        rank = ranks(read_legend(layer_style(look, "point")), data[look.column])
        rows = highest(places.x, places.y, rank, _CELLS_ACROSS, in_degrees=places.crs.is_geographic)
        return Layer(Places(places.x[rows], places.y[rows], places.crs), data.take(rows), look)
    return Layer(places, data, look)
