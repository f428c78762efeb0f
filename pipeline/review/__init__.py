"""Results as people look at them: QGIS styles and projects, pictures and the report. It knows no stage."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .contents import read_step, stored_legend
    from .pictures import png_of
    from .project import project_file
    from .report import report_file
    from .styles import layer_style, raster_style
else:
    __getattr__, __dir__ = on_first_use(__name__)
