"""The options of the earthquake stages. A class's docstring is its command's help, and a field's is that option's."""

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import (
    CatalogueOptions,
    Count,
    LocatedOptions,
    NumberPairs,
    Options,
    Pairs,
    Quantity,
    ReturnPeriods,
    Seed,
    Series,
    Source,
    TermsOptions,
    flag_of,
    number_pairs,
)

_OF_RINGS = ("attenuation", "mmi_noise", "hazard_grid", "pga_noise")
_OF_MOTION = ("max_distance_km", "vs30", "tectonic_region", "between_event", "correlation_km")
_OF_COSTS = (
    "counts",
    "floor_areas",
    "mix",
    "costs_layer",
    "price_index",
    "non_residential",
    "construction",
    "construction_for",
)


class FitOptions(CatalogueOptions):
    """Fit where, how often and how large earthquakes are, and store the model for `simulate`.

    INPUT is a catalogue: a table or GIS file of epicentres, each with a date or year, a magnitude and perhaps a depth.
    """

    window: Source | None = None
    """Polygons of the region in which the catalogue is complete. Default: the events' convex hull."""
    window_layer: str | None = None
    """Its layer, when the file has several."""
    bounds: tuple[float, ...] = ()
    """A box in place of the window: west, south, east, north. It may cross the antimeridian."""
    buffer_km: Quantity = Field(0, ge=0, le=2000)
    """Widen the window, so that events offshore and over the border count."""
    since: int | None = None
    """The first year to use. Default: the catalogue's."""
    until: int | None = None
    """The last year to use, to its end. Default: the catalogue's."""
    min_magnitude: float | None = Field(None, ge=-3, le=10)
    """The magnitude from which the catalogue is complete. Default: its smallest."""
    completeness: NumberPairs = ()
    """The year from which each magnitude is complete, such as 5=1965,6=1920. It sets --since and --min-magnitude."""
    conversions: Source | None = None
    """A table that turns other scales into moment magnitude: each one's intercept, slope and range."""
    magnitude_type: str | None = None
    """The column of each magnitude's scale. Default: found by name, or else the name of the column of magnitudes."""
    decluster: bool = False
    """Leave out foreshocks and aftershocks, by Gardner and Knopoff's windows."""
    bandwidth_km: Quantity | None = Field(None, gt=0, le=20_000)
    """The kernel's radius. Default: that of the rule with the better leave-one-out score."""
    background: float | None = Field(None, ge=0, le=1)
    """The share of events spread evenly over the window; the thesis has 0. Default: fitted."""
    time: Literal["stationary", "kernel"] = "stationary"
    """One rate for all years, or the smoothed rate of a year of the catalogue drawn at random."""
    zones: Source | None = None
    """Polygons or boxes with their own magnitude law, and perhaps their own b_value and max_magnitude."""
    zones_layer: str | None = None
    """Its layer or sheet, when the file has several."""
    b_value: float | None = Field(None, ge=0.05, le=5)
    """Gutenberg and Richter's b. Default: fitted for each zone."""
    max_magnitude: float | None = Field(None, ge=0, le=10)
    """The largest possible magnitude. Default: each zone's largest, plus 0.5."""
    magnitude_step: float | None = Field(None, ge=0, le=0.5)
    """What magnitudes are rounded to, or 0. Default: found from the catalogue."""
    pixel_km: Quantity | None = Field(None, gt=0)
    """The side of the pixels of the pixel residuals. Default: about a fortieth of the window."""
    deviance_map: bool = False
    """Add to the map the deviance residuals of the selected model against its best rival."""
    seed: Seed = 0
    """The seed of the L-tests and of the test of separability."""

    @property
    def complete_since(self) -> dict[float, float]:
        return {float(magnitude): year for magnitude, year in number_pairs(self.completeness).items()}

    @model_validator(mode="after")
    def _sound_catalogue(self) -> Self:
        magnitudes = number_pairs(self.completeness)
        if not all(re.fullmatch(r"-?\d(\.\d+)?", name) for name in magnitudes) or len(self.complete_since) < len(
            magnitudes
        ):
            raise ValueError("Write --completeness with each magnitude once, as MAGNITUDE=YEAR, such as 5=1965,6=1920.")
        if self.magnitude_type and not self.conversions:
            raise ValueError("--magnitude-type has no use without --conversions. Give that table too.")
        return self

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.window and self.bounds:
            raise ValueError("--window and --bounds both give the window. Keep one.")
        return self


class ExposureOptions(LocatedOptions):
    """Value the buildings and contents of each unit, by class, from census counts and cost tables.

    INPUT is the units, such as municipalities: polygons or points.
    """

    costs: Source | None = None
    """A table of each occupancy's floor_area and cost per area, and perhaps dwellings, contents_ratio and region."""
    costs_layer: tuple[str, ...] = ()
    """Its sheet, or each region's, such as 59=BC_LUT,24=QC_LUT."""
    counts: tuple[str, ...] = ()
    """The columns of counts, as COLUMN=OCCUPANCY, or as COLUMN alone for --mix. Default: those named as occupancies."""
    counted: Literal["dwellings", "buildings"] = "dwellings"
    """What the counts count. Dwellings are divided by the cost table's dwellings per building."""
    mix: NumberPairs = ()
    """How a count of no one occupancy divides, such as RES1=0.6,RES3C=0.4."""
    census: Source | None = None
    """A table that holds the counts, if INPUT does not. It is joined to --id."""
    census_id: str | None = None
    """Its column of unit ids. Default: the one named as INPUT's."""
    census_layer: str | None = None
    """Its sheet, when the file has several."""
    region: str | None = None
    """The column of each unit's region, where costs, prices or construction differ by region.
    Default: with --floor-areas, one named region."""
    floor_areas: Source | None = None
    """A table of unit ids, a column for each occupancy with the mean floor area of one of what is counted, and perhaps
    `income`. Areas that it lacks are imputed. Default: the cost table's areas."""
    floor_areas_from: Pairs = ()
    """The region that lends its floor areas to one that has none, such as 24=35,48=59."""
    floor_areas_like: Pairs = ()
    """The occupancy whose floor area one with none takes, such as RES3A=RES1."""
    price_index: tuple[str, ...] = ()
    """What to multiply costs by: one number, or each region's, such as 59=1.3,24=1.2. Default: 1."""
    contents_ratio: float | None = Field(None, ge=0, le=10)
    """Contents as a ratio of building value. Default: the cost table's, or 0.5; with --value, none."""
    non_residential: NumberPairs = ()
    """Other occupancies' building value as a ratio of the residential, such as COM1=0.15,IND2=0.08."""
    construction: Source | None = None
    """A table of each occupancy's shares of construction types, which then are the classes."""
    construction_for: Pairs = ()
    """The one type of an occupancy, such as RES1=W1."""
    value: str | None = None
    """A column of building values to take as it is, in place of counts and costs."""
    multiplier: Quantity = Field(1, gt=0)
    """What to multiply --value by, such as the value per head of a population."""
    currency: str | None = None
    """The currency of the costs, such as CAD."""

    @model_validator(mode="after")
    def _one_route(self) -> Self:
        if bool(self.costs) == bool(self.value):
            raise ValueError(
                "Give either --costs, to value counts of dwellings, or --value, a column to take as it is."
            )
        unused = (
            [name for name in _OF_COSTS if getattr(self, name)]
            if self.value
            else ["multiplier"] * (self.multiplier != 1)
        )
        if unused:
            raise ValueError(
                f"--{unused[0].replace('_', '-')} has no use beside --{'value' if self.value else 'costs'}. Remove it."
            )
        if (self.floor_areas_from or self.floor_areas_like) and not self.floor_areas:
            raise ValueError(
                "--floor-areas-from and --floor-areas-like fill the gaps of --floor-areas. Give that table."
            )
        if self.mix and abs((total := sum(number_pairs(self.mix).values())) - 1) > 1e-6:
            raise ValueError(f"The shares of --mix sum to {total:g}. Make them sum to 1.")
        return self


def _unused(options: Options, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(options, name) != type(options).model_fields[name].default:
            raise ValueError(f"{flag_of(name)} has no use {why}. Remove it.")


class GroundOptions(Options):
    ground_motion: Source | None = None
    """A table of median PGA and spectral acceleration by magnitude and distance, or an NRML logic tree of them."""
    max_distance_km: Quantity | None = Field(None, gt=0, le=4000)
    """How far an earthquake shakes. Default: to the last distance of its table."""
    vs30: Source | None = None
    """A raster of the shear-wave velocity of the top 30 m, in m/s. Default: the tables' own ground everywhere."""
    reference_vs30: Quantity | None = Field(None, ge=150, le=3000)
    """The velocity that the tables were made for, such as 450 for Canada's. --vs30 needs it."""

    @model_validator(mode="after")
    def _soil_with_its_reference(self) -> Self:
        if bool(self.vs30) != bool(self.reference_vs30):
            raise ValueError(
                "--vs30 and --reference-vs30, the velocity that the tables were made for, go together. Give both."
            )
        return self


class SourceOptions(Options):
    sources: Series = ()
    """NRML source models, of areas, points and faults."""
    source_weights: tuple[Annotated[float, Field(ge=0, le=100)], ...] = ()
    """What to multiply each file's rates by, such as 0.6,0.4 for two alternatives. Default: 1 each."""
    skip_sources: tuple[str, ...] = ()
    """Sources to leave out, each as ID or FILE:ID, where * is any text."""

    @model_validator(mode="after")
    def _a_weight_each(self) -> Self:
        if not self.sources:
            _unused(self, ("source_weights", "skip_sources"), "without --sources")
        if self.source_weights and len(self.source_weights) != len(self.sources):
            raise ValueError(
                f"--source-weights has {len(self.source_weights)} weights for {len(self.sources)} files of"
                " --sources. Give one each."
            )
        return self


class HazardOptions(SourceOptions, GroundOptions, LocatedOptions):
    """How often each level of shaking is exceeded at sites, from a source model, and maps by return period.

    INPUT is the sites: points, or polygons, which also bound the maps.
    """

    measures: tuple[str, ...] = Field(("PGA",), min_length=1, max_length=20)
    """PGA, and spectral accelerations such as SA(0.3)."""
    return_periods: ReturnPeriods = (475, 2475)
    """The years in which a level is exceeded once, on average."""
    maps: bool = True
    """Map each measure at each return period."""
    cell_km: Quantity | None = Field(None, ge=0.05, le=1000)
    """The side of the maps' cells. Default: that which gives about 4,000."""

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if not (self.sources and self.ground_motion):
            raise ValueError(
                "earthquake hazard needs --sources, an NRML source model, and --ground-motion, its tables."
            )
        return self


class LossOptions(GroundOptions, TermsOptions):
    aliases: ClassVar = {"class_column": "class", "line_column": "line"}

    value: tuple[str, ...] = ()
    """The column of building values, or several to add up. Default: those of `earthquake exposure`, or by name."""
    contents: str | None = None
    """The column of contents values. Default: none, or OED's."""
    class_column: str | None = None
    """The column of each row's building class. Default: found by name."""
    line_column: str | None = None
    """The column that says residential or commercial. Default: found by name, or else all are residential."""
    vulnerability: tuple[Source, ...] = ()
    """Damage probability matrices, or loss curves as a table or NRML: in MMI, or with --ground-motion in PGA or
    spectral acceleration. Default: Table 3.1 of the thesis."""
    class_map: Pairs = ()
    """The vulnerability of a class that has none of its name, such as W2=W1,*=URML_Pre."""
    curve_offset: float = Field(0, ge=0, le=1)
    """Where a curve is read in the ring from MMI k to k + 1: 0 is at k, and 0.5 in its middle."""
    attenuation: Source | None = None
    """A table of attenuation coefficients and their zones. Default: Bakun's, for North America."""
    mmi_noise: float = Field(0, ge=0, le=2)
    """The standard deviation of a shift of each event's MMI."""
    tectonic_region: tuple[str, ...] = ()
    """Whose tables in the logic tree shake a scenario or a fitted model: one name, or ZONE=REGION for each zone."""
    between_event: float = Field(0.2, ge=0, le=1)
    """The share of the variance of ground motion that all sites have in common in an event."""
    correlation_km: Quantity = Field(26, ge=0, le=500)
    """The distance at which the correlation of the rest falls to 5%. 0 makes sites independent."""
    site_km: Quantity | None = Field(None, ge=0.05, le=20_000)
    """Under ground motion or a ShakeMap, a polygon is split into squares of this side, by --spread or by area.
    Default: 5, and by area at least a quarter of the polygon's width."""
    structural_share: float = Field(0.25, ge=0, le=1)
    """The share of a building's value that takes its structural function, if it also has a non-structural one."""
    terms: Source | None = None
    """A table of penetration, deductible and limit, by line and any columns of INPUT. Default: Table 3.2."""
    penetration: float | None = Field(None, ge=0, le=1)
    """The insured share of value everywhere, from 0 to 1."""
    deductible: float | None = Field(None, ge=0, le=1)
    """The deductible everywhere, as a share of insured value."""
    limit: float | None = Field(None, ge=0, le=1)
    """The limit everywhere, as a share of insured value."""
    terms_on: Literal["mean", "state"] = "mean"
    """Apply the terms to each class's mean loss, as the thesis does, or to each damage state."""
    draw_damage: bool = True
    """Draw each damage factor within its state's range, in place of its middle."""
    cost_variation: float = Field(0.1, ge=0, le=1)
    """How far costs vary either way. 0 switches that off."""
    spread: Source | None = None
    """A raster or points of population, over which each unit's value is spread in place of its area."""
    spread_layer: str | None = None
    """Its layer, band or variable, when the file has several."""
    spread_nodata: float | None = None
    """A value that marks no data in that raster, if the file does not say so."""
    spread_weight: str | None = None
    """The column of the points' weights, or none for equal ones. Default: found by name."""
    hazard_grid: Source | None = None
    """Sites with their PGA at several annual probabilities or return periods, which head the columns."""
    pga_unit: Literal["g", "%g", "m/s2", "cm/s2"] = "g"
    """The unit of the hazard grid."""
    pga_noise: bool = False
    """Vary the MMI of a drawn PGA by its standard error of 1.08."""
    max_magnitude: float | None = Field(None, ge=0, le=10)
    """The cap on drawn magnitudes. Default: that of the model's zone, or 8 without a model."""
    seed: Seed = 0
    """The same seed gives the same figures."""

    @model_validator(mode="after")
    def _one_kind_of_shaking(self) -> Self:
        if self.correlation_km and self.correlation_km < 0.01:
            raise ValueError("--correlation-km is under 10 m. Give 0 to make sites independent.")
        if self.ground_motion:
            _unused(self, (*_OF_RINGS, "curve_offset"), "beside --ground-motion")
            if not self.vulnerability:
                raise ValueError(
                    "--ground-motion needs --vulnerability, with functions of PGA or spectral acceleration."
                )
        else:
            mapped = getattr(self, "footprint", None)
            _unused(self, _OF_MOTION + (() if mapped else ("site_km", "structural_share")), "without --ground-motion")
        return self


class ScenarioOptions(LossOptions):
    """One earthquake, from its epicentre, its rupture or its ShakeMap: the loss and claims of each unit.

    INPUT is polygons or points with values: the layers.gpkg of `earthquake exposure`, or any portfolio.
    """

    lon: float | None = Field(None, ge=-360, le=360)
    """The epicentre's longitude. Give it and --lat, unless there is a --rupture or a --footprint."""
    lat: float | None = Field(None, ge=-90, le=90)
    """The epicentre's latitude."""
    magnitude: float | None = Field(None, ge=0, le=10)
    """The moment magnitude. Default: drawn from --hazard-grid, or else from --model."""
    depth_km: float = Field(10, ge=-10, le=800)
    """The depth, which matters only to a law or table that measures from below the ground."""
    model: Source | None = None
    """The model.json of `earthquake fit`, to draw the magnitude from."""
    rupture: Source | None = None
    """An NRML rupture, which gives the place, the magnitude and the extent. It needs --ground-motion."""
    footprint: Source | None = None
    """The grid.xml of a ShakeMap, which gives the shaking itself."""
    fields: Count | None = Field(None, ge=1, le=100_000)
    """How many fields of shaking to draw, or with --footprint how many draws of damage. The losses are their mean.
    Default: 1,000, and with --footprint as few as 20 for a large book."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if not self.ground_motion and not self.footprint:
            _unused(self, ("fields",), "without --ground-motion or --footprint")
        if self.footprint:
            _unused(self, ("rupture", "ground_motion", *_OF_RINGS), "beside --footprint")
        if self.rupture and not self.ground_motion:
            raise ValueError("--rupture needs --ground-motion, the tables that turn it into shaking.")
        if self.rupture or self.footprint:
            _unused(
                self,
                ("lon", "lat", "magnitude", "depth_km", "model", "max_magnitude"),
                "beside --rupture or --footprint",
            )
            return self
        if self.lon is None or self.lat is None:
            raise ValueError(
                "earthquake scenario needs --lon and --lat, the epicentre; or else --rupture or --footprint."
            )
        if self.ground_motion and self.magnitude is None:
            raise ValueError("--ground-motion needs --magnitude, or --rupture.")
        if (self.magnitude is None) != bool(self.model or self.hazard_grid):
            raise ValueError("Give either --magnitude, or --model or --hazard-grid to draw one from.")
        return self


class SimulateOptions(SourceOptions, LossOptions):
    """Simulate years of earthquakes: an event loss table, average annual loss per unit, and PML.

    INPUT is polygons or points with values: the layers.gpkg of `earthquake exposure`, or any portfolio.
    """

    model: Source | None = None
    """The model.json of `earthquake fit`, or its folder. Give it or --sources."""
    years: Count = Field(100_000, ge=1, le=10_000_000)
    """How many years to simulate."""
    intensity: Literal["homogeneous", "diggle", "likelihood", "given"] | None = None
    """Which of the model's intensities to draw epicentres from. Default: the selected one."""
    magnitudes: Literal["gutenberg-richter", "hazard-grid"] | None = None
    """How magnitudes are drawn. Default: gutenberg-richter, unless --hazard-grid is given."""
    min_magnitude: float | None = None
    """Leave out smaller events. Default: the model's smallest, or 6 with a hazard grid."""
    every_event: bool = False
    """With --hazard-grid, follow the thesis's Algorithm 1: every event of the model, however small, gets a magnitude
    above 6, and its rings stop at the drawn MMI. This overstates the rate."""
    region: str | None = None
    """The column of each unit's region, or none. Default: found by name."""
    side: str | None = None
    """The column that says east or west, for the OSFI total. Default: by Canadian province, or else 100 W."""
    return_periods: ReturnPeriods = (100, 250, 500, 750, 1000)
    """The return periods of the PML, in years."""
    threshold_quantile: float | None = Field(None, ge=0, le=0.9999)
    """The quantile of event losses above which the Pareto tail is fitted. Default: 0.95, adapted to their number."""
    format: Literal["csv", "parquet"] = "csv"
    """The format of the event and annual tables."""

    @model_validator(mode="after")
    def _grid_if_needed(self) -> Self:
        if bool(self.model) == bool(self.sources):
            raise ValueError(
                "earthquake simulate needs --model, from `earthquake fit`, or --sources, in NRML. Give one."
            )
        if self.sources:
            _unused(self, ("intensity", "magnitudes", "hazard_grid", "tectonic_region"), "beside --sources")
        if self.magnitudes and (self.magnitudes == "hazard-grid") != bool(self.hazard_grid):
            raise ValueError("--magnitudes hazard-grid and --hazard-grid FILE go together. Give both or neither.")
        if self.every_event and not self.hazard_grid:
            raise ValueError("--every-event draws magnitudes from hazard curves. Give --hazard-grid too.")
        return self
