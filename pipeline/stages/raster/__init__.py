"""GIS steps on rasters."""

from .options import RegridOptions, SampleOptions, ZonalOptions

STAGES = {"sample": SampleOptions, "zonal": ZonalOptions, "regrid": RegridOptions}
