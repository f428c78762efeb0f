"""The options of the wildfire stages. A class's docstring is its command's help, and a field's is that option's."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from perilmap.geo import tables
from perilmap.geo.base import as_resolution
from perilmap.pipeline.options import (
    Count,
    LocatedOptions,
    Options,
    Pairs,
    PortfolioOptions,
    Quantity,
    Seed,
    Series,
    Source,
    TermsOptions,
    pairs,
)

ModelName = Literal[
    "baseline", "poisson", "negative_binomial", "tree", "random_forest", "boosted_trees", "blend",
    "hurdle_poisson", "hurdle_negative_binomial", "hurdle_forest", "hurdle_forest_hard",
]  # fmt: skip


class FeatureOptions(LocatedOptions):
    """Fires, a region and any rasters, on one grid: the years with an ignition in each cell, and its predictors.

    INPUT is the fires: points with a year or date, and perhaps a size and a cause.
    """

    input: Source | None = None  # type: ignore[assignment]
    """The fires, as points. A grid that is only predicted on needs none."""
    region: Source | None = None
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
    detections: bool | None = None
    """Whether the rows are satellite detections, to be joined into fires. Default: if they have FIRMS's columns."""
    join_km: float | None = Field(None, gt=0, le=20)
    """Detections this close are one fire. Default: 2, or a pixel's diagonal where that is more."""
    join_days: float = Field(5, ge=0, le=60)
    """The longest time between such detections."""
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
    land_cover: Source | None = None
    """A raster of classes, whose shares are predictors."""
    legend: Literal["igbp", "umd", "nalcms", "nlcd"] | None = None
    """What its codes mean."""
    class_map: Pairs = ()
    """Your own legend, or changes to that one, such as 15=barren,99=nodata. Codes of one name are merged."""
    elevation: Source | None = None
    """A raster of heights."""
    population: Source | None = None
    """A raster of people in each pixel or per km2, or points with a count."""
    lightning: Source | None = None
    """A raster of strikes per km2 and year."""
    temperature: Series | None = None
    """A series or twelve monthly normals, which give means in and off the season. So does the next. A series may be
    several files, or a pattern such as "era5_*.nc"."""
    precipitation: Series | None = None
    """Rain and snow."""
    east_wind: Series | None = None
    """The wind's eastward speed, of which the mean in the season is used."""
    north_wind: Series | None = None
    """Its northward speed."""
    season: tuple[Annotated[int, Field(ge=1, le=12)], ...] = (3, 9)
    """The first and last month of the fire season. It may run over the new year."""
    rasters: tuple[Source, ...] = ()
    """Other rasters to average, by season if they have months. Each is known by its file's name without the ending."""
    counts: tuple[Source, ...] = ()
    """Other rasters or points to add up."""
    class_rasters: tuple[Source, ...] = ()
    """Other rasters of classes. The legend of fuel.tif goes in --class-map as fuel:1=grass,fuel:2=timber."""
    raster_layer: Pairs = ()
    """The variable, band or column of counts in a file with several, such as temperature=air,land_cover=2019."""
    raster_unit: Pairs = ()
    """The unit of a raster that states none or a wrong one, such as elevation=m,temperature=K."""
    raster_crs: Pairs = ()
    """The CRS of a file that has none, such as elevation=EPSG:4269."""
    raster_nodata: Pairs = ()
    """A value that marks no data in a raster which does not say so, such as elevation=-9999,region=255."""
    interpolate: bool = False
    """Blend between the pixels of a raster that is coarser than the cells, so that they leave no steps in the map."""
    neighbourhoods_km: tuple[Annotated[float, Field(gt=0, le=500)], ...] = Field((), max_length=6)
    """Add each predictor's mean within these distances. Seasonal means are smooth already, and get none."""
    slope: bool = False
    """Add the slope between neighbouring cells."""
    terrain: bool = False
    """Add roughness, the height above the land around, which way that rises, and the temperature at that height."""
    fuel: tuple[str, ...] = ()
    """The land-cover classes that carry fire, such as grassland,savanna. Adds their share, and with --terrain how rough
    that land is."""
    history: bool = False
    """Also draw the fires by year, region and cause. Their tables are always written."""
    tile: int = Field(512, ge=1, le=2048)
    """Cells along the side of a tile. It sets the memory that is used, and changes no figure."""

    def nodata_of(self, name: str) -> float | None:
        given = {tables.plain_name(key): text for key, text in pairs(self.raster_nodata).items()}
        return float(text) if (text := given.get(tables.plain_name(name))) else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.region) == bool(self.bounds) or len(self.bounds) not in (0, 4):
            raise ValueError("Give either a --region, or --bounds as west,south,east,north.")
        if (self.only or self.exclude or self.region_id) and not self.region:
            raise ValueError("--only, --exclude and --region-id are for the polygons of --region. Give that.")
        step = as_resolution(self.resolution)
        if self.whole_cells and (as_resolution(self.whole_cells) / step).denominator != 1:
            raise ValueError(f"--whole-cells must be a whole number of cells of {step} degree. Check --resolution.")
        if not all(re.fullmatch(r"-?\d+\.?\d*([eE][+-]?\d+)?", text) for text in pairs(self.raster_nodata).values()):
            raise ValueError("--raster-nodata takes a number for each raster, such as elevation=-9999.")
        if len(self.season) != 2:
            raise ValueError("--season takes the first and the last month, such as 5,9.")
        if self.since and self.until and self.since > self.until:
            raise ValueError("--since is after --until. Swap them.")
        if self.slope and not self.elevation:
            raise ValueError("--slope needs --elevation.")
        if self.terrain and not self.elevation:
            raise ValueError("--terrain needs --elevation.")
        if self.fuel and not self.land_cover:
            raise ValueError("--fuel names classes of --land-cover. Give the raster.")
        if (self.gap_km or self.history) and not self.input:
            raise ValueError(f"{'--gap-km' if self.gap_km else '--history'} needs the fires as INPUT.")
        if self.legend and not self.land_cover:
            raise ValueError("--legend is that of --land-cover. Give the raster.")
        return self


class WildfireFitOptions(Options):
    """Tune and compare models of the annual probability of an ignition, on random and spatial folds; store the best.

    INPUT is the features.nc of `wildfire features`, made with fires.
    """

    input: Source
    """The features.nc of `wildfire features`."""
    response: Literal["large", "any", "natural", "human"] | None = None
    """Which fires to model. Default: large if they have sizes, or else any."""
    models: tuple[ModelName, ...] = ()
    """The models to compare with the baseline: poisson, negative_binomial, tree, random_forest, boosted_trees, blend,
    hurdle_poisson, hurdle_negative_binomial, hurdle_forest, hurdle_forest_hard. Default: the first six, and for large
    fires all but the last."""
    choose: ModelName | None = None
    """The model to store. Default: the one with the lowest mean of its random and spatial RMSE."""
    without: tuple[str, ...] = ()
    """Predictors to leave out, such as lon,lat,cover_*."""
    protocol: Literal["quick", "thesis"] = "quick"
    """A short search, or the thesis's: a full grid on every fold, five repeats, and its hard hurdle."""
    folds: int = Field(10, ge=2, le=20)
    """Random folds."""
    block_degrees: float = Field(2, ge=0.001, le=90)
    """The side of a spatial block."""
    block_folds: int = Field(5, ge=2, le=20)
    """Folds of blocks."""
    trees: int | None = Field(None, ge=10, le=2000)
    """Trees in a forest; boosting takes twice as many. Default: 100, or 500 under the thesis's protocol."""
    seed: Seed = 0
    """The same seed gives the same figures."""


class PredictOptions(Options):
    """Maps of the annual probability of an ignition, its sensitivities, and the population by risk class.

    INPUT is the features.nc of `wildfire features`: that of the fit, or one for another place or time.
    """

    input: Source
    """The features.nc of `wildfire features`, at the model's resolution."""
    model: tuple[Source, ...] = Field(min_length=1, max_length=2)
    """The model.json of `wildfire fit`. Give those of natural and of human-caused fires to combine them."""
    combine: Literal["independent", "thesis"] = "independent"
    """The chance of a fire of either cause, or the thesis's mean of the two, weighted by each cell's record."""
    sensitivities: bool = True
    """Predict under shocks to temperature, precipitation, lightning and population."""
    regional_intervals: bool = False
    """Give each region's effects an interval, and not only the whole's. That takes a few times as long."""


class DownscaleOptions(Options):
    """A fine map of the annual probability of an ignition, which conserves that of every parent cell.

    INPUT is the features.nc of `wildfire features --resolution 1/120 --whole-cells 0.1`. It needs only the rasters
    that are finer than the parents: the other predictors are interpolated between them.
    """

    input: Source
    """The features.nc of the fine cells."""
    model: Source
    """The model.json of `wildfire fit`."""
    coarse: Source
    """The features.nc of the parent cells, at the model's resolution."""
    rule: Literal["sum", "union"] = "sum"
    """Children add up to their parent's probability, or 1 - prod(1 - p) equals it."""
    unburnable: tuple[str, ...] = ()
    """Land-cover classes that get no probability where they fill a cell, or none. Default: water."""
    tile: int = Field(480, ge=1, le=2048)
    """Cells along the side of a tile. It sets the memory that is used, and changes no figure."""


class PriceOptions(PortfolioOptions):
    """Pure premiums: the fine probability of a large fire, times the value, times a damage ratio.

    INPUT is policies with values or, with --households, polygons of zones with their total values.
    """

    probability: Source
    """The probability.tif of `wildfire downscale`."""
    probability_nodata: float | None = None
    """A value that marks no data in it, if the file does not say so."""
    damage_ratio: float = Field(1, ge=0, le=1)
    """The share of value that a fire in the cell destroys."""
    where: Pairs = ()
    """Keep only rows with these values, such as STATE=WY."""
    households: str | None = None
    """For zones, the column of their households, or one number for all."""
    population: Source | None = None
    """For zones, the people over whom their totals are spread: the fine features.nc, a raster, or points."""
    population_layer: str | None = None
    """Its variable, band or column of counts. Default: found by name."""
    population_nodata: float | None = None
    """A value that marks no data in that raster, if the file does not say so."""

    @property
    def needs_whole_book(self) -> str:
        """What keeps a folder of parts from being worked a part at a time."""
        return "--households" * bool(self.households)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.households) != bool(self.population):
            raise ValueError("Zone totals need both --households and --population. For policies, give neither.")
        return self


class WildfireSimulateOptions(TermsOptions):
    """Years of statistical fires with footprints: the probability of burning, and an event loss table.

    INPUT is an OED location file, or any portfolio, whose columns `deductible` and `limit` are amounts.
    """

    probability: Source
    """The probability.tif of `wildfire downscale`, from which ignitions are drawn."""
    probability_nodata: float | None = None
    """A value that marks no data in it, if the file does not say so."""
    fires: Source
    """The fire record, from which sizes are drawn: points with a year and a size."""
    fires_layer: str | None = None
    """Its layer, when the file has several."""
    fires_crs: str | None = None
    """Its CRS. Default: the file's own, or degrees."""
    size: str | None = None
    """Its column of sizes. Default: found by name."""
    size_unit: Literal["ha", "acres", "km2", "m2"] | None = None
    """Their unit. Default: the one in the column's name."""
    large_ha: Quantity = Field(200, gt=0)
    """The least size of the fires that the map counts, in hectares."""
    since: int | None = Field(None, ge=1, le=9999)
    """The first year of the record to use. Default: that of the first fire."""
    until: int | None = Field(None, ge=1, le=9999)
    """Its last year. Default: that of the last fire."""
    burnable: Source | None = None
    """A raster that is above 0 where land can burn. Default: wherever the probability is above 0."""
    burnable_nodata: float | None = None
    """A value that marks no data in it, if the file does not say so."""
    damage_ratio: float = Field(1, ge=0, le=1)
    """The chance that a risk on burned land is destroyed. The others are unharmed."""
    contents: str | None = None
    """The column of contents values. Default: none, or OED's."""
    years: Count = Field(10_000, ge=2, le=10_000_000)
    """How many years to simulate."""
    seed: Seed = 0
    """The same seed gives the same figures."""

    @property
    def has_terms(self) -> bool:
        return True
