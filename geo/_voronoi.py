"""Voronoi cells, and any other tiles, clipped to a window."""

import numpy as np
import shapely
from scipy.spatial import Voronoi

from ._rings.trees import parts_of
from ._types import Floats, Ints, Objects


def distinct_sites(xy: Floats, resolution: float) -> tuple[Floats, Ints]:
    """The different positions, sorted by x, and which of them each point has. Those that round alike are one."""
    _, first, site = np.unique(np.round(xy / resolution), axis=0, return_index=True, return_inverse=True)
    order = np.argsort(xy[first, 0], kind="stable")
    return xy[first[order]], np.argsort(order)[site.ravel()]


def cells_of(sites: Floats, window: shapely.Geometry) -> Objects:
    """The part of the window that is nearest to each of some distinct sites, in their order."""
    known = np.concatenate([sites, shapely.bounds(window).reshape(2, 2)])
    middle, size = (known.min(axis=0) + known.max(axis=0)) / 2, np.ptp(known, axis=0).max()
    # Four far corners close every cell, and are nearest to no part of the window.
    diagram = Voronoi(np.concatenate([(sites - middle) / size, [(-3, -3), (-3, 3), (3, 3), (3, -3)]]))
    corners = [diagram.regions[region] for region in diagram.point_region[: len(sites)]]
    owner = np.repeat(np.arange(len(sites)), list(map(len, corners)))
    points = shapely.multipoints(diagram.vertices[np.concatenate(corners)] * size + middle, indices=owner)
    return clipped(shapely.convex_hull(points), window)


def clipped(tiles: Objects, window: shapely.Geometry) -> Objects:
    """Each tile's polygons within the window. The window is halved as the tiles are, so a long coast stays cheap."""
    tiles, boxes = tiles.copy(), shapely.bounds(tiles)
    waiting = [(np.arange(len(tiles)), shapely.from_wkb(shapely.to_wkb(window)))]
    while waiting:
        chosen, part = waiting.pop()
        shapely.prepare(part)
        chosen = chosen[~shapely.contains_properly(part, tiles[chosen])]
        if len(chosen) < 8 or shapely.get_num_coordinates(part) < 300:
            tiles[chosen] = shapely.intersection(tiles[chosen], part)
            continue
        along = boxes[chosen, np.argmax(np.ptp(boxes[chosen, :2], axis=0))]
        for half in np.array_split(chosen[np.argsort(along)], 2):
            low, high = boxes[half, :2].min(axis=0), boxes[half, 2:].max(axis=0)
            frame = shapely.box(*(low - (high - low) / 100), *(high + (high - low) / 100))
            waiting.append((half, only_polygons(np.array([part.intersection(frame)]))[0]))
    return only_polygons(tiles)


def only_polygons(shapes: Objects) -> Objects:
    """As multipolygons, without the lines and points that an overlay leaves."""
    parts, owner = parts_of(shapes, shapely.GeometryType.POLYGON)
    out = np.full(len(shapes), shapely.MultiPolygon(), object)
    return np.asarray(shapely.multipolygons(parts, indices=owner, out=out)) if len(parts) else out
