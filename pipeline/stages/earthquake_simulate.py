"""The stage `earthquake simulate`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._input_options import Count, ReturnPeriods
from .._stage import Stage, Work
from ._earthquake.options import LossOptions


class SimulateOptions(LossOptions):
    model: Path
    """The model.json of `earthquake fit`, or its folder."""
    years: Count = Field(100_000, ge=1, le=10_000_000)
    """How many years to simulate."""
    intensity: Literal["homogeneous", "diggle", "likelihood", "given"] | None = None
    """Which of the model's intensities to draw epicentres from. Default: the selected one."""
    magnitudes: Literal["gutenberg-richter", "hazard-grid"] | None = None
    """How magnitudes are drawn. Default: gutenberg-richter, unless --hazard-grid is given."""
    min_magnitude: float | None = None
    """Leave out smaller events. Default: the model's smallest, or 6 with a hazard grid."""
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
        if self.magnitudes and (self.magnitudes == "hazard-grid") != bool(self.hazard_grid):
            raise ValueError("--magnitudes hazard-grid and --hazard-grid FILE go together. Give both or neither.")
        return self


def earthquake_simulate(options: SimulateOptions, notes: Notes) -> Work:
    """Simulate years of earthquakes: an event loss table, average annual loss per unit, and PML.

    INPUT is polygons or points with values: the layers.gpkg of `earthquake exposure`, or any portfolio.
    """
    from ._earthquake.many_years import prepare

    return prepare(options, notes)


STAGE = Stage("earthquake simulate", SimulateOptions, earthquake_simulate)
