"""The options of the flood stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import Count, Pairs, Quantity, Seed, Source, TableOptions, TermsOptions

Unit = Literal["m", "cm", "mm", "ft"]


class FloodLossOptions(TermsOptions):
    """Each building's and zone's loss in each flood, the expected annual damage, and the scenarios for a pool.

    INPUT is buildings with values: points or footprints.
    """

    aliases: ClassVar = {"unit": "raster_unit", "zone_size": "zone_size_m"}

    rasters: tuple[Source, ...] = Field(min_length=1, max_length=500)
    """A raster for each flood: of depth, or with --terrain of water level."""
    return_periods: tuple[Quantity, ...] = ()
    """Each raster's return period in years, in the same order."""
    probabilities: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()
    """Or, if they are separate events, each one's annual probability."""
    no_damage_at: float | None = None
    """A return period at which damage starts. Default: floods more frequent than the first raster's do none."""
    unit: tuple[Unit, ...] = ()
    """The rasters' vertical unit, or each one's. Default: the file's own, or metres with a warning."""
    raster_crs: str | None = None
    """The CRS of rasters that have none."""
    raster_nodata: float | None = None
    """A value that marks no data in rasters which do not say so, such as 9999."""
    terrain: Source | None = None
    """A raster of ground level, on the same vertical datum as the water levels."""
    terrain_unit: Unit | None = None
    """Its vertical unit. Default: the file's own, or the first raster's."""
    terrain_nodata: float | None = None
    """A value that marks no data in it. Default: that of --raster-nodata, unless that is 0."""
    nodata: Literal["dry", "unknown"] | None = None
    """What nodata in a flood raster means. Default: dry, with a warning."""
    zero_depth: Literal["dry", "wet"] | None = None
    """What a depth of exactly 0 means. Default: dry, with a warning if it matters."""
    footprint: Literal["mean", "max", "area", "point"] = "mean"
    """A polygon's depth: the mean of its wet part, the deepest, each part's own (for blocks), or one point's."""
    floor_height: str | None = None
    """The column of floor heights above the ground, or one number for all. Default: found by name, or 0."""
    floor_height_unit: Unit | None = None
    """Their unit. Default: the one in the column's name, or metres."""
    type: str | None = None
    """The column of building types, or none. Default: found by name."""
    type_map: Pairs = ()
    """The curve of a type that has none of its name, such as house=residential,*=commercial."""
    curves: Source | None = None
    """A table of depth-damage curves: type, depth and fraction."""
    jrc_region: (
        Literal["europe", "north-america", "central-south-america", "asia", "africa", "oceania", "global"] | None
    ) = None
    """Or use the Joint Research Centre's curves for this region."""
    contents: str | None = None
    """A column of contents values, on top of the buildings'. OED's ContentsTIV needs no naming."""
    contents_curves: Source | None = None
    """Depth-damage curves for contents, laid out as --curves. Default: contents follow their building's."""
    basin: str | None = None
    """The column of each building's basin, for the event loss table. Default: all flood at once."""
    basin_correlation: float | None = Field(None, ge=0, le=1)
    """The share of a basin's floods that strike all basins. Default: 0, so that they are independent."""
    value_per_m2: Quantity | None = Field(None, gt=0)
    """Value each footprint by its area, in place of a column."""
    zone: str | None = None
    """The column of each building's zone, which is a location of the pool."""
    zones: Source | None = None
    """Or polygons of zones."""
    zones_layer: str | None = None
    """Their layer, when the file has several."""
    zones_id: str | None = None
    """Their column of names. Default: found by name."""
    zone_size: Quantity | None = Field(None, ge=1)
    """Or square zones of so many metres. Default: each building is a zone if there are up to 1,000, or else squares."""
    arrivals: int = Field(20, ge=1, le=1000)
    """Into how many spans the year of the first flood is cut, in the scenarios."""

    @property
    def needs_whole_book(self) -> str:
        """What keeps a folder of parts from being worked a part at a time."""
        return "policy terms" * self.has_terms

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.basin_correlation is not None and not self.basin:
            raise ValueError("--basin-correlation needs --basin, the column of each building's basin.")
        if self.contents and self.value_per_m2:
            raise ValueError("--contents adds to a column of building values. Give --value in place of --value-per-m2.")
        count = len(self.rasters)
        if (
            bool(self.return_periods) == bool(self.probabilities)
            or len(self.return_periods + self.probabilities) != count
        ):
            raise ValueError(
                f"Give either --return-periods or --probabilities, with one number for each of the {count} rasters."
            )
        if len(set(self.rasters)) < count:
            raise ValueError("--rasters names a file twice. Name each once.")
        if len(self.unit) not in (0, 1, count):
            raise ValueError(f"--unit takes one unit, or one for each of the {count} rasters.")
        if bool(self.curves) == bool(self.jrc_region):
            raise ValueError("Give either your own --curves, or --jrc-region, such as europe or north-america.")
        if sum(map(bool, (self.zone, self.zones, self.zone_size))) > 1:
            raise ValueError("--zone, --zones and --zone-size each give the zones. Keep one.")
        if self.value_per_m2 and (self.value or self.value_each is not None):
            raise ValueError("--value-per-m2 and --value or --value-each both give the values. Keep one.")
        if self.no_damage_at and self.probabilities:
            raise ValueError("--no-damage-at is for --return-periods. Remove it.")
        return self


class PoolOptions(TableOptions):
    """The coverage and premium of each location that best balance uninsured loss, insolvency and overpayment.

    INPUT has a row for each scenario (or year) and location, with its loss and perhaps its probability and arrival,
    such as the scenarios.csv of `flood losses`. With coverage and premium columns it also gets their ledger.
    """

    alpha: Quantity | None = Field(None, ge=0, le=1e7)
    """The weight of credit: what insurers lack when the flood comes. Default: 20."""
    beta: float | None = Field(None, ge=0, le=1e6)
    """The weight of premiums paid beyond claims. Default: the table's column `beta`, or 0.05."""
    target_insolvency: float | None = Field(None, ge=0, le=1)
    """An insolvency probability to reach, in place of alpha."""
    target_overpayment: float | None = Field(None, ge=0, le=1)
    """A probability of overpayment not to exceed. It caps the premiums."""
    overpayment_of: Literal["any", "each"] = "any"
    """Whether that is the probability that any location overpays, as in the paper, or each location's own."""
    years: Count | None = Field(None, ge=1, le=1000)
    """Also follow the reserves and each location's wealth over so many years, with flood after flood."""
    seed: Seed = 0
    """For those years. The same seed gives the same figures."""
    min_coverage: float = Field(0, ge=0, le=1)
    """The least coverage of any location."""
    loss: str | None = None
    """The column of losses. Default: found by name."""
    insurers: Source | None = None
    """A table of each `insurer`, its `reserve`, and its `cost` as a ratio of the average annual loss that it covers."""
    trade_off: tuple[Annotated[float, Field(ge=0, le=1e7)], ...] = Field((), max_length=100)
    """The alphas of the trade-off curve. Default: from an eighth of alpha to eight times it."""
    gap: float = Field(1e-7, ge=0, le=0.1)
    """The share of the objective that may stay unproven."""
    locations: Source | None = None
    """The locations' shapes, for the map: the layers.gpkg of `flood losses`, or any layer with their names."""
    locations_layer: str | None = None
    """Its layer. Default: zones, or the only one."""
    locations_id: str | None = None
    """Its column of names. Default: found by name."""
    currency: str | None = None
    """The currency of the losses, as a label."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.alpha is not None and self.target_insolvency is not None:
            raise ValueError("--alpha and --target-insolvency both set the weight of credit. Keep one.")
        if self.skip_invalid:
            raise ValueError(
                "A row that is left out would count as no loss. Correct the rows, and remove --skip-invalid."
            )
        return self
