"""Each step's map as packed data, within a number of bytes for them all."""

import base64
import gzip
import json
from typing import NamedTuple

import numpy as np
import shapely

from ....geo._plane import Plane
from ....geo._types import Floats
from ..contents import StepResults
from ..maps import near
from ..views import plane_for, views_of
from .cells import raster_data
from .features import vector_data

_LEAST_DETAIL = 0.002


class PackedMap(NamedTuple):
    """`data` is JSON, gzipped and in base 64. `thinned` pairs a layer's title with what was left out of it."""

    data: str
    thinned: list[tuple[str, str]]


def packed_maps(steps: list[StepResults], room: int) -> dict[str, PackedMap]:
    """Small maps stay whole, and the large ones share what room is left."""
    mapped = {step.name: step for step in steps if step.layers and len(step.rim)}
    maps = {name: _packed(step, 1) for name, step in mapped.items()}
    for done, name in enumerate(sorted(maps, key=lambda name: len(maps[name].data))):
        share, detail = room / (len(maps) - done), 1.0
        while len(maps[name].data) > share:
            detail *= min(0.6, 0.9 * share / len(maps[name].data))
            left_out = PackedMap("", [("Map", "There is no room for it. Open project.qgz.")])
            maps[name] = _packed(mapped[name], detail) if detail >= _LEAST_DETAIL else left_out
        room -= len(maps[name].data)
    return maps


def _packed(step: StepResults, detail: float) -> PackedMap:
    plane, layers, thinned = plane_for(step.rim), [], []
    middle = plane.lon if plane else 0.0
    for layer in step.layers:
        data, said = (vector_data if layer.geometry else raster_data)(layer, middle, detail)
        layers.append(data | {"shown": layer.shown, "repeats": layer.repeats, "name": layer.name})
        thinned += [(layer.title, " ".join(said))] * bool(said)
    views = [[view.name, _hull(view.rim, plane)] for view in views_of(step)]
    content = {"centre": plane and [plane.lat, plane.lon], "views": views, "layers": layers}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return PackedMap(base64.b64encode(gzip.compress(text.encode(), 4, mtime=0)).decode(), thinned)


def _hull(rim: Floats, plane: Plane | None) -> list[list[float]]:
    """Rows of lat and lon, for a few points that span the rest."""
    points = plane.project(*rim.T) if plane else rim
    hull = shapely.get_coordinates(shapely.convex_hull(shapely.linestrings(np.vstack([points, points[:1]]))))
    lon, lat = plane.lon_lat(hull) if plane else hull.T
    return list(np.column_stack([lat, near(lon, plane.lon) if plane else lon]).round(6).tolist())
