"""Tables whose rows have places: finding and checking those, and GeoPackages."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .degrees import paired_columns
    from .frames import as_frame, read_grid, read_table, read_vector, with_places, write_geopackage
    from .geopackage import Layer, stored_names, wkb_of, write_layers
    from .locating import COORDINATE_NAMES, WKT_NAMES, can_locate, locate
    from .matching import match_polygons, nearest_polygons, points_of
