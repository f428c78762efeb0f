"""The options of the raster stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import Bounds, LocatedOptions, Options, Series, Source


class SampleOptions(LocatedOptions):
    """Every row, with the value of each raster at its point or, for a footprint, the mean under it.

    INPUT is any table or layer of points or polygons.
    """

    rasters: Series = Field(min_length=1, max_length=500)
    """The rasters, or a pattern such as "depth_*.tif". Each band gives a column, named after its file."""
    columns: tuple[str, ...] = ()
    """A name for each raster's column, in place of its file's."""
    raster_layer: str | None = None
    """The band or variable to read from each. Default: every band."""
    raster_crs: str | None = None
    """The CRS of rasters that have none."""
    raster_nodata: float | None = None
    """A value that marks no data in rasters which do not say so, such as 9999."""

    @model_validator(mode="after")
    def _a_name_each(self) -> Self:
        if self.columns and not len(self.columns) == len(set(self.columns)) == len(self.rasters):
            raise ValueError(f"--columns takes a different name for each of the {len(self.rasters)} rasters.")
        return self


class RasterOptions(Options):
    aliases: ClassVar = {"raster_nodata": "nodata"}

    input: Source
    """The raster to read."""
    layer: str | None = None
    """Its band or variable, when it has several."""
    crs: str | None = None
    """The CRS of a raster that states none."""
    raster_nodata: float | None = None
    """A value that marks no data in it, if the file does not say so."""


class ZonalOptions(RasterOptions):
    """Each polygon's sum, mean and other statistics of a raster, by the exact share of each cell.

    INPUT is the raster.
    """

    zones: Source
    """The polygons. Their columns are kept."""
    zones_layer: str | None = None
    """Their layer, when the file has several."""
    statistics: tuple[Literal["count", "sum", "mean", "area_mean", "min", "max", "std"], ...] = Field(
        ("mean", "sum", "min", "max", "count"), min_length=1
    )
    """Any of count, sum, mean, area_mean, min, max and std. The map shows the first."""


class RegridOptions(RasterOptions):
    """A raster on coarser or finer cells, or on those of another raster.

    INPUT is the raster.
    """

    resolution: str | None = None
    """The side of a cell: in degrees, such as 0.1 or 1/120, or on the ground, such as 250m or 1km."""
    like: Source | None = None
    """Or a raster whose cells and CRS to take."""
    like_layer: str | None = None
    """Its variable, when it has several."""
    bounds: Bounds = ()
    """With --resolution, a box in degrees to cover: west, south, east, north. Default: all of the raster."""
    method: Literal["mean", "sum", "bilinear", "nearest"] = "mean"
    """The mean by area; the sum, for counts; a blend, for finer cells; or the value at the centre, for classes."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.resolution is None) == (self.like is None) or (self.like and self.bounds):
            raise ValueError("Give either --resolution, perhaps with --bounds, or a raster to be --like.")
        return self
