"""Results as people look at them: QGIS styles and projects, pictures and the report. It knows no stage."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .contents import MapLayer, read_step, stored_legend
    from .pictures import png_of
    from .project import project_file
    from .report import report_file
    from .styles import layer_style, raster_style
