"""The stage `wildfire features`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from ...geo._resolution import as_resolution
from .._input_options import LocatedOptions, Pairs, Quantity
from .._stage import Stage, Work


class FeatureOptions(LocatedOptions):
    input: Path | None = None  # type: ignore[assignment]
    """The fires, as points. A grid that is only predicted on needs none."""
    region: Path | None = None
    """Where fires are reported: polygons, or a raster that is not 0 there. A cell counts by its centre."""
    region_layer: str | None = None
    """Its layer, when the file has several."""
    region_id: str | None = None
    """Its column of names, for the tables by region. Default: found by name."""
    only: tuple[str, ...] = ()
    """Keep only the regions of these names."""
    exclude: tuple[str, ...] = ()
    """Leave out the regions of these names."""
    bounds: tuple[float, ...] = ()
    """Or a box: west, south, east and north in degrees."""
    gap_km: float | None = Field(None, gt=0, le=500)
    """Take any circle of this radius with no fire on record to be outside the reporting area."""
    resolution: str = "0.1"
    """The side of a cell in degrees, such as 0.1 or 1/120."""
    whole_cells: str | None = None
    """For downscaling, the model's resolution: the region takes in all of each such cell that it touches."""
    date: str | None = None
    """The column of the fires' years or dates. Default: found by name."""
    day_first: bool | None = None
    """Whether 03/04/2020 is in April. Default: found from the column."""
    since: int | None = Field(None, ge=1, le=9999)
    """The first year of the record. Default: that of the first fire."""
    until: int | None = Field(None, ge=1, le=9999)
    """Its last year. Default: that of the last fire."""
    size: str | None = None
    """The column of fire sizes, or none. Default: found by name."""
    size_unit: Literal["ha", "acres", "km2", "m2"] | None = None
    """Their unit. Default: the one in the column's name."""
    large_ha: Quantity = Field(200, gt=0)
    """The least size of a large fire, in hectares."""
    cause: str | None = None
    """The column of causes, or none. Default: found by name."""
    natural: tuple[str, ...] = ()
    """The causes that are natural. Default: those that say lightning or natural."""
    unknown_cause: tuple[str, ...] = ()
    """Those that are neither natural nor human, besides blank, unknown, undetermined and the like."""
    land_cover: Path | None = None
    """A raster of classes, whose shares are predictors."""
    legend: Literal["igbp", "umd", "nalcms", "nlcd"] | None = None
    """What its codes mean."""
    class_map: Pairs = ()
    """Your own legend, or changes to that one, such as 15=barren,99=nodata. Codes of one name are merged."""
    elevation: Path | None = None
    """A raster of heights."""
    population: Path | None = None
    """A raster of people in each pixel or per km2, or points with a count."""
    lightning: Path | None = None
    """A raster of strikes per km2 and year."""
    temperature: Path | None = None
    """A series or twelve monthly normals, which give means in and off the season. So does the next."""
    precipitation: Path | None = None
    """Rain and snow."""
    east_wind: Path | None = None
    """The wind's eastward speed, of which the mean in the season is used."""
    north_wind: Path | None = None
    """Its northward speed."""
    season: tuple[Annotated[int, Field(ge=1, le=12)], ...] = (3, 9)
    """The first and last month of the fire season. It may run over the new year."""
    rasters: tuple[Path, ...] = ()
    """Other rasters to average, by season if they have months. Each is known by its file's name without the ending."""
    counts: tuple[Path, ...] = ()
    """Other rasters or points to add up."""
    class_rasters: tuple[Path, ...] = ()
    """Other rasters of classes. The legend of fuel.tif goes in --class-map as fuel:1=grass,fuel:2=timber."""
    raster_layer: Pairs = ()
    """The variable, band or column of counts in a file with several, such as temperature=air,land_cover=2019."""
    raster_unit: Pairs = ()
    """The unit of a raster that states none or a wrong one, such as elevation=m,temperature=K."""
    raster_crs: Pairs = ()
    """The CRS of a file that has none, such as elevation=EPSG:4269."""
    interpolate: bool = False
    """Blend between the pixels of a raster that is coarser than the cells, so that they leave no steps in the map."""
    neighbourhoods_km: tuple[Annotated[float, Field(gt=0, le=500)], ...] = Field((), max_length=6)
    """Add each predictor's mean within these distances. Seasonal means are smooth already, and get none."""
    slope: bool = False
    """Add the slope between neighbouring cells."""
    tile: int = Field(512, ge=1, le=2048)
    """Cells along the side of a tile. It sets the memory that is used, and changes no figure."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.region) == bool(self.bounds) or len(self.bounds) not in (0, 4):
            raise ValueError("Give either a --region, or --bounds as west,south,east,north.")
        if (self.only or self.exclude or self.region_id) and not self.region:
            raise ValueError("--only, --exclude and --region-id are for the polygons of --region. Give that.")
        step = as_resolution(self.resolution)
        if self.whole_cells and (as_resolution(self.whole_cells) / step).denominator != 1:
            raise ValueError(f"--whole-cells must be a whole number of cells of {step} degree. Check --resolution.")
        if len(self.season) != 2:
            raise ValueError("--season takes the first and the last month, such as 5,9.")
        if self.since and self.until and self.since > self.until:
            raise ValueError("--since is after --until. Swap them.")
        if self.slope and not self.elevation:
            raise ValueError("--slope needs --elevation.")
        if self.gap_km and not self.input:
            raise ValueError("--gap-km needs the fires as INPUT.")
        if self.legend and not self.land_cover:
            raise ValueError("--legend is that of --land-cover. Give the raster.")
        return self


def wildfire_features(options: FeatureOptions, notes: Notes) -> Work:
    """Fires, a region and any rasters, on one grid: the years with an ignition in each cell, and its predictors.

    INPUT is the fires: points with a year or date, and perhaps a size and a cause.
    """
    from ._wildfire.gridding import prepare

    return prepare(options, notes)


_ASSUMES = (
    "Fires are reported all over the region, and in every year of the period.",
    "A cell is in the region if its centre is. Land cover and people are those of their files' dates.",
)
STAGE = Stage("wildfire features", FeatureOptions, wildfire_features, _ASSUMES)
