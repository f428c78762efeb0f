"""Integrals over polygons, edge by edge, in trees of bounding balls: geodesic circles and the quartic kernel."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .authalic import GEOD, RADIUS_M, on_sphere, sphere_latitude
    from .overlays import cells_of, circle_shares, clipped, distinct_sites, only_polygons, voronoi_cells
    from .quartic import KernelSum, Polygons, kernel_image, kernel_sums, pair_distances, root_integrals
    from .shares import Pieces, ShareIndex, Weights, weights_within
    from .trees import Outlines, outlines_of
