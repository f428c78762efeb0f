"""Circles and Voronoi cells against polygons, for GeoPandas users."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from ._errors import InputError
from ._parallel import map_blocks, spans
from ._places import as_places
from ._plane import in_degrees
from ._rings.shares import ShareIndex
from ._voronoi import cells_of, distinct_sites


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
        raise InputError("Voronoi cells need points in a projected CRS. Convert them with `to_crs` or `centroid`.")
    outline = as_places(window)
    shapes = outline.geometries()
    if not outline.crs.equals(places.crs):
        shapes = as_places(gpd.GeoSeries(in_degrees(outline), crs=4326).to_crs(places.crs)).geometries()
    if not (whole := shapely.union_all(shapes)).area:
        raise InputError("The window has no area. Give one or more polygons.")
    sites, site = distinct_sites(np.column_stack([places.x, places.y]), np.sqrt(whole.envelope.area) * 1e-7)
    return gpd.GeoSeries(cells_of(sites, whole)[site], index=points.index, crs=places.crs)
