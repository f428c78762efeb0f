"""Where things are: coordinate reference systems, points and shapes, and local planes."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .atlas import CREDIT, FINEST_COAST_DEGREES, Bounds, land_within, surroundings, towns, towns_in
    from .crs import WGS84, as_crs, label, metres_per_unit, middle_of, near, scale_error, transform, utm_at, wrapped
    from .places import Places, across_antimeridian, as_places, repaired
    from .plane import Plane, box_of, in_degrees
