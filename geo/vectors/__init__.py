"""Tables whose rows have places: finding and checking those, and GeoPackages."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .degrees import paired_columns
    from .frames import as_frame, read_grid, read_table, read_vector, with_places, write_geopackage
    from .geopackage import Layer, as_stored, kind_of, stored_names, write_layers
    from .geoparquet import write_geoparquet
    from .locating import COORDINATE_NAMES, WKT_NAMES, can_locate, locate
    from .matching import dots_of, match_polygons, nearest_polygons, points_of
    from .stored import About, about_layer, stored_blocks, stored_styles
    from .wkb import places_of, wkb_of
