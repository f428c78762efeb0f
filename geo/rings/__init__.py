"""Integrals over polygons, edge by edge, in trees of bounding balls: geodesic circles and the quartic kernel."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .authalic import GEOD, RADIUS_M, on_sphere, sphere_latitude
    from .overlays import cells_of, circle_shares, clipped, distinct_sites, only_polygons, voronoi_cells
    from .quartic import KernelSum, Polygons, kernel_image, kernel_sums, pair_distances, root_integrals
    from .shares import Pieces, ShareIndex, Weights, weights_within
    from .trees import Outlines, outlines_of
else:
    __getattr__, __dir__ = on_first_use(__name__)
