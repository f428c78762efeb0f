"""The stage `elt cluster`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._input_options import Count
from .._stage import Stage, Work
from ._elt.options import EltOptions

_MOST_YEARS = 1_000_000_000


class EltClusterOptions(EltOptions):
    epsilon: float | None = Field(None, ge=0, le=1e6)
    """The neighbourhoods' radius, in standard deviations of the parameters. Default: the elbow's."""
    representative: Literal["moments", "average"] = "moments"
    """Keep each cluster's mean and variance exactly, or average its parameters as the paper does."""
    boxes: int = Field(6, ge=1, le=100)
    """How many quantile steps each parameter is split into."""
    repeats: Count = Field(100, ge=1, le=10_000)
    """How often both tables are simulated and compared."""
    years: Count = Field(10_000, ge=2, le=1_000_000)
    """The years in each of those simulations."""

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        if (years := self.repeats * self.years) > _MOST_YEARS:
            raise ValueError(f"--repeats times --years is {years:,}; the limit is {_MOST_YEARS:,}. Lower either.")
        return self


def elt_cluster(options: EltClusterOptions, notes: Notes) -> Work:
    """Shorten a table by merging rows of nearly the same loss distribution, and test the result.

    INPUT is an event loss table of one portfolio.
    """
    from ._elt.reducing import prepare

    return prepare(options, notes)


_ASSUMES = ("Events occur independently at their Poisson rates, and a loss with an SD is the exposure times a Beta.",)
STAGE = Stage("elt cluster", EltClusterOptions, elt_cluster, _ASSUMES)
