"""Voronoi cells and other tiles clipped to a window, and circles against polygons."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, Objects, library, map_blocks, spans
from perilmap.geo.places import as_places, in_degrees

from .shares import ShareIndex
from .trees import parts_of

spatial = library("scipy.spatial")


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
    diagram = spatial.Voronoi(np.concatenate([(sites - middle) / size, [(-3, -3), (-3, 3), (3, 3), (3, -3)]]))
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


def circle_shares(shapes: Any, lon: ArrayLike, lat: ArrayLike, radius_m: ArrayLike) -> pd.DataFrame:
    """How much of each shape lies within each geodesic circle on WGS 84.

    `shapes` is a GeoDataFrame or GeoSeries in any CRS. There is a row for each overlap, with the positions
    `circle` and `shape`, the `share` of the shape, and `area_m2`. A point has a share of 1 and no area.

    >>> square = gpd.GeoSeries([shapely.box(179, -1, 181, 1)], crs=4326)
    >>> (circle_shares(square, [180, 0], 0, 10_000).area_m2 / 1e6).round(2).tolist()
    [314.16]
    """
    lons, lats, radii = (np.ravel(part).astype(float) for part in np.broadcast_arrays(lon, lat, radius_m))
    if not ((np.abs(lons) <= 360) & (np.abs(lats) <= 90) & (radii >= 0)).all():
        raise InputError("Each circle needs a longitude and a latitude in degrees, and a radius of 0 m or more.")
    index = ShareIndex(as_places(shapes))

    def block(span: tuple[int, int]) -> list[tuple[Any, ...]]:
        part = slice(*span)
        found = index.pieces(lons[part], lats[part], radii[part, None])
        return [(pieces.centre + span[0], pieces.shape.copy(), pieces.share.copy()) for pieces in found]

    batches = [batch for found in map_blocks(block, spans(len(lons), 16_384)) for batch in found]
    none = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    circle, shape, share = map(np.concatenate, zip(none, *batches, strict=True))
    order = np.argsort(circle * index.count + shape)
    circle, shape, share = circle[order], shape[order], share[order]
    return pd.DataFrame({"circle": circle, "shape": shape, "share": share, "area_m2": share * index.areas_m2[shape]})


def voronoi_cells(points: Any, window: Any) -> gpd.GeoSeries:
    """For each point, in order, the part of the window that is nearest to it. Repeated points get the same cell.

    Both are a GeoDataFrame or GeoSeries. Distances are those on the points' own CRS, which must be a projection.
    """
    places = as_places(points)
    if places.shapes is not None or not places.crs.is_projected:
        raise InputError("Voronoi cells need points in a projected CRS. Convert them with to_crs() or centroid.")
    outline = as_places(window)
    shapes = outline.geometries()
    if not outline.crs.equals(places.crs):
        shapes = as_places(gpd.GeoSeries(in_degrees(outline), crs=4326).to_crs(places.crs)).geometries()
    if not (whole := shapely.union_all(shapes)).area:
        raise InputError("The window has no area. Give one or more polygons.")
    sites, site = distinct_sites(np.column_stack([places.x, places.y]), np.sqrt(whole.envelope.area) * 1e-7)
    return gpd.GeoSeries(cells_of(sites, whole)[site], index=points.index, crs=places.crs)
