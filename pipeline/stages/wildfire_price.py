"""The stage `wildfire price`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._input_options import Pairs, PortfolioOptions
from .._stage import Stage, Work


class PriceOptions(PortfolioOptions):
    probability: Path
    """The probability.tif of `wildfire downscale`."""
    damage_ratio: float = Field(1, ge=0, le=1)
    """The share of value that a fire in the cell destroys."""
    where: Pairs = ()
    """Keep only rows with these values, such as STATE=WY."""
    households: str | None = None
    """For zones, the column of their households, or one number for all."""
    population: Path | None = None
    """For zones, the people over whom their totals are spread: the fine features.nc, a raster, or points."""
    population_layer: str | None = None
    """Its variable, band or column of counts. Default: found by name."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.households) != bool(self.population):
            raise ValueError("Zone totals need both --households and --population. For policies, give neither.")
        return self


def wildfire_price(options: PriceOptions, notes: Notes) -> Work:
    """Pure premiums: the fine probability of a large fire, times the value, times a damage ratio.

    INPUT is policies with values or, with --households, polygons of zones with their total values.
    """
    from ._wildfire.pricing import prepare

    return prepare(options, notes)


_ASSUMES = ("The premium is the expected loss, with no deductible, limit, expense or margin.",)
STAGE = Stage("wildfire price", PriceOptions, wildfire_price, _ASSUMES)
