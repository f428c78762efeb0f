"""Results as people look at them: QGIS styles and projects, pictures and the report. It knows no stage."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .contents import MapLayer, StepResults, read_step, stored_legend
    from .pictures import png_of, png_of_sketch, prepare_drawing
    from .project import prepare_project, project_file
    from .report import prepare_report, report_file
    from .sketches import sketch
    from .styles import layer_style, raster_style, styles_of
