"""Places as the page draws them: in the pixels of its Web Mercator map, and no finer than those."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from perilmap.geo.base import Floats, InputError, Ints
from perilmap.geo.places import CREDIT, FINEST_COAST_DEGREES, WGS84, Places, in_degrees, middle_of, near, surroundings
from perilmap.geo.vectors import stored_blocks
from perilmap.pipeline.running import RUN_AGAIN

from .questions import Window

MOST_DRAWN = 50_000
_TILE, _EDGE_LAT = 256, 85.0511287798
_SMALLEST_OUTLINE = 2  # Pixels. Anything smaller is a dot.


def on_world(lon: Floats, lat: Floats) -> Floats:
    """Rows of x and y on a map of the world that is 1 across, from its north-west corner."""
    north = np.arcsinh(np.tan(np.radians(np.clip(lat, -_EDGE_LAT, _EDGE_LAT))))
    return np.column_stack([lon / 360 + 0.5, 0.5 - north / (2 * np.pi)])


def pixel_centres(window: Window) -> tuple[Floats, Floats]:
    """The longitude of each column and the latitude of each row."""
    size = _TILE * 2.0**window.zoom
    x, y = (window.left + 0.5 + np.arange(window.width)) / size, (window.top + 0.5 + np.arange(window.height)) / size
    return 360 * x - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * np.clip(y, -1, 2)))))


def base_map(window: Window) -> dict[str, Any]:
    """Water and borders as SVG paths, and towns. Coasts are too coarse for a window of a few kilometres."""
    lon, lat = pixel_centres(window)
    size, corner, pixels = _TILE * 2.0**window.zoom, np.array([window.left, window.top]), max(len(lon), len(lat))
    around = surroundings((lon[0], lat[-1], lon[-1] + 1e-9, lat[0] + 1e-9), pixels, 60)
    found: dict[str, Any] = {"towns": around.towns.to_pydict(), "credit": CREDIT}
    for name, shapes in (("water", around.water), ("borders", around.borders)):
        shown = shapes if lat[0] - lat[-1] > FINEST_COAST_DEGREES else shapes[:0]
        placed = shapely.transform(shown, lambda points: on_world(*points.T))
        found[name] = "".join(_paths(placed, np.arange(len(placed)), size, corner).values())
    return found


def read_layer(path: Path, layer: str, columns: list[str]) -> tuple[Places, pa.Table]:
    """One that Perilmap wrote."""
    try:
        places, tables = zip(*stored_blocks(path, layer, columns), strict=True)
        return Places.joined(places), pa.concat_tables(tables).select(columns)
    except (DataSourceError, DataLayerError, KeyError, pa.ArrowException):
        raise InputError(f"The layer {layer} of {path.name} is damaged. {RUN_AGAIN}") from None


class Backdrop:
    """`lon` and `lat` are a point of each place. They run past 180 where the places do, so the map has no seam."""

    def __init__(self, places: Places, values: Floats) -> None:
        points = Places(places.x, places.y, places.crs).to_crs(WGS84)
        self.middle, self._values, self._shapes = middle_of(points.x, points.y)[0], values, None
        self.lon, self.lat = near(points.x, self.middle), points.y
        self._boxes = np.tile(on_world(self.lon, self.lat), 2)
        corners = np.column_stack([self.lon, self.lat])
        if places.shapes is not None:
            shapes = in_degrees(places)
            corners, owner = shapely.get_coordinates(shapes, return_index=True)
            corners[:, 0] = near(corners[:, 0], self.lon[owner])
            inside = shapely.get_coordinates(shapely.point_on_surface(shapes))
            self.lon, self.lat = near(inside[:, 0], self.lon), inside[:, 1]
            self._shapes = shapely.set_coordinates(shapes.copy(), on_world(*corners.T))
            self._boxes = shapely.bounds(self._shapes)
        self.bounds: list[float] = [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()]

    def within(self, window: Window) -> dict[str, Any]:
        """The places in the window, in its pixels: `dots`, and `outlines` as SVG paths."""
        size, corner = _TILE * 2.0**window.zoom, np.array([window.left, window.top])
        low, high = corner / size, (corner + np.array([window.width, window.height])) / size
        rows = np.flatnonzero((self._boxes[:, 2:] >= low).all(axis=1) & (self._boxes[:, :2] <= high).all(axis=1))
        count, rows = len(rows), largest(self._values, self._thinned(rows, size, low), MOST_DRAWN)[::-1]
        wide = (self._boxes[rows, 2:] - self._boxes[rows, :2]).max(axis=1, initial=0) * size >= _SMALLEST_OUTLINE
        paths: dict[int, str] = {}
        if self._shapes is not None:
            shapes = shapely.simplify(self._shapes[rows[wide]], 0.4 / size, preserve_topology=False)
            paths = _paths(shapes, rows[wide], size, corner)
        dots = rows[~np.isin(rows, list(paths))]
        x, y = (on_world(self.lon[dots], self.lat[dots]) * size - corner).round(1).T
        shaped = np.array(list(paths), np.int64)
        boxes = (self._boxes[shaped] * size - np.tile(corner, 2)).round()
        return {
            "count": count,
            "dots": {"row": dots.tolist(), "x": x.tolist(), "y": y.tolist()},
            "outlines": {"row": list(paths), "path": list(paths.values()), "box": boxes.tolist()},
        }

    def _thinned(self, rows: Ints, size: float, corner: Floats) -> Ints:
        """Of too many, the largest in each square of a few pixels, so that no town leaves the map."""
        side = 1.0
        while len(rows) > MOST_DRAWN:
            x, y = (np.maximum(self._boxes[rows, :2] - corner, 0) * size // side).astype(np.int64).T
            square = y * (x.max() + 1) + x
            most, keeper = np.full(square.max() + 1, -np.inf), np.full(square.max() + 1, -1)
            np.maximum.at(most, square, self._values[rows])
            tops = self._values[rows] == most[square]
            keeper[square[tops]] = rows[tops]
            rows, side = keeper[keeper >= 0], side * 1.5
        return rows


def largest(values: Floats, rows: Ints, most: int) -> Ints:
    """Up to `most` of the rows, the largest value first."""
    if len(rows) > most:
        rows = np.sort(rows[np.argpartition(-values[rows], most)[:most]])
    return rows[np.argsort(-values[rows], kind="stable")]


def _paths(shapes: Any, rows: Ints, size: float, corner: Any) -> dict[int, str]:
    """A line is traced there and back, so that it encloses nothing."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    is_line = shapely.get_type_id(parts) == shapely.GeometryType.LINESTRING
    lines, owner = np.concatenate([rings, parts[is_line]]), np.concatenate([owner[part], owner[is_line]])
    points, line = shapely.get_coordinates(lines, return_index=True)
    numbers = list(map(str, (points * size - corner).round(1).ravel().tolist()))
    starts = (2 * np.searchsorted(line, np.arange(len(lines) + 1))).tolist()
    paths: dict[int, str] = {}
    for i, row in enumerate(rows[owner].tolist()):
        if course := numbers[starts[i] : starts[i + 1]]:
            if i >= len(rings):
                course += [number for at in range(len(course) - 4, 0, -2) for number in course[at : at + 2]]
            paths[row] = f"{paths.get(row, '')}M{' '.join(course)}Z"
    return paths
