"""Where things are: coordinate reference systems, points and shapes, and local planes."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .atlas import CREDIT, FINEST_COAST_DEGREES, Bounds, land_within, surroundings, towns, towns_in
    from .countries import country_code, nearest_towns, other_countries
    from .crs import (
        WGS84,
        as_crs,
        label,
        metres_per_unit,
        middle_of,
        near,
        on_sphere_km,
        scale_error,
        transform,
        utm_at,
        wrapped,
    )
    from .paths import Paths, paths_of
    from .places import Places, across_antimeridian, as_places, highest, repaired, sharing
    from .plane import Plane, box_of, in_degrees
    from .squares import Squares
