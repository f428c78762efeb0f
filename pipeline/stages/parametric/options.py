"""The options of the parametric stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import CatalogueOptions, Count, DepthUnit, LocatedOptions, Quantity, Seed, Source


class DesignOptions(LocatedOptions):
    """The magnitude thresholds that transfer the most risk within a budget, proven to be the best.

    INPUT is a table of events with lon, lat, depth, magnitude, rate and loss, such as the event_loss_table.csv of
    `earthquake simulate`. It must hold the events without loss too, since they can trigger.
    """

    aliases: ClassVar = {"max_depth": "max_depth_km", "min_depth": "min_depth_km"}

    max_rate: float | None = Field(None, ge=0)
    """The budget: how many triggers a year, at most."""
    return_period: Quantity | None = Field(None, gt=0)
    """The budget as the mean years between triggers, which is 1 over the rate."""
    bounds: tuple[float, ...] = ()
    """The region: west, south, east, north. Default: the whole degrees around the events."""
    max_depth: float | None = Field(None, gt=0, le=1000)
    """The region's depth in km. Default: the deepest event's, rounded up to 10 km."""
    min_depth: float = Field(0, ge=-10)
    """Its top, which is negative above sea level."""
    cells: str = "30x26x2"
    """How many cubes along longitude, latitude and depth."""
    magnitudes: tuple[float, ...] = ()
    """The thresholds to choose from, rising. Default: every tenth that the events span."""
    iterations: Count = Field(1000, ge=0, le=10_000)
    """How many biased-randomised alternatives to make."""
    bias: float = Field(0.3, ge=0.001, le=1)
    """The chance that the heuristic takes its best candidate. At 1 it is greedy."""
    years: Count = Field(1_000_000, ge=1, le=10**9)
    """How many years to simulate for each design."""
    sweep_cells: tuple[str, ...] = Field((), max_length=50)
    """Other grids to compare, such as 40x35x2,90x85x2,30x26x10."""
    sweep_magnitudes: tuple[Annotated[int, Field(ge=1, le=10_000)], ...] = Field((), max_length=50)
    """Other numbers of thresholds to compare, evenly spaced from the first to the last."""
    rate_cv: float = Field(0, ge=0, le=10)
    """The error of each event's rate, as its standard deviation over the rate. Events err independently."""
    loss_cv: float = Field(0, ge=0, le=10)
    """The same for each event's loss."""
    rate_sd: str | None = None
    """A column with the standard deviation of each rate, in place of --rate-cv."""
    loss_sd: str | None = None
    """A column with that of each loss, in place of --loss-cv."""
    shared_rate_cv: float = Field(0, ge=0, le=10)
    """An error that scales all the rates together, as an uncertain level of activity does."""
    shared_loss_cv: float = Field(0, ge=0, le=10)
    """An error that scales all the losses together."""
    budget_probability: float | None = Field(None, ge=0.5, le=0.999)
    """Lower the design's rate until, under those errors, it keeps to the budget with this probability."""
    magnitude: str | None = None
    """The column of magnitudes. Default: found by name, as are the next three."""
    depth: str | None = None
    """The column of depths."""
    depth_unit: DepthUnit | None = None
    """Their unit. Default: the one in the column's name, or km."""
    rate: str | None = None
    """The column of annual rates."""
    loss: str | None = None
    """The column of losses."""
    currency: str | None = None
    """The currency of the losses, as a label."""
    seed: Seed = 0
    """For the alternatives, the simulations and the held-out half. The best design depends on it only under
    --budget-probability."""

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if (self.max_rate is None) == (self.return_period is None):
            raise ValueError("Give the budget as either --max-rate, such as 0.0095, or --return-period.")
        for name in ("rate", "loss"):
            if getattr(self, f"{name}_cv") and getattr(self, f"{name}_sd"):
                raise ValueError(f"--{name}-cv and --{name}-sd both give each event's error. Keep one.")
        if self.budget_probability and not (self.rate_cv or self.rate_sd or self.shared_rate_cv):
            raise ValueError(
                "--budget-probability needs the rates' errors. Give --rate-cv, --rate-sd or --shared-rate-cv."
            )
        return self


class EvaluateOptions(CatalogueOptions):
    """The payouts due for observed earthquakes, each with the cube and threshold that decided it.

    INPUT is a catalogue of hypocentres and magnitudes.
    """

    payment_table: Source
    """The folder of `parametric design`, its payment_table.json, or a table like its payment_table.csv."""
    since: int | None = None
    """The first year of cover. Default: all the events count."""
    until: int | None = None
    """The last year of cover."""
