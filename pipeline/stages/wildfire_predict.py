"""The stage `wildfire predict`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ...geo._notes import Notes
from .._stage import Options, Stage, Work
from ._wildfire import IGNITIONS


class PredictOptions(Options):
    input: Path
    """The features.nc of `wildfire features`, at the model's resolution."""
    model: tuple[Path, ...] = Field(min_length=1, max_length=2)
    """The model.json of `wildfire fit`. Give those of natural and of human-caused fires to combine them."""
    combine: Literal["independent", "thesis"] = "independent"
    """The chance of a fire of either cause, or the thesis's mean of the two, weighted by each cell's record."""
    sensitivities: bool = True
    """Predict under shocks to temperature, precipitation, lightning and population."""


def wildfire_predict(options: PredictOptions, notes: Notes) -> Work:
    """Maps of the annual probability of an ignition, its sensitivities, and the population by risk class.

    INPUT is the features.nc of `wildfire features`: that of the fit, or one for another place or time.
    """
    from ._wildfire.predicting import prepare

    return prepare(options, notes)


_ASSUMES = (
    IGNITIONS,
    "Sensitivities are associations between places, not a forecast of another climate.",
)
STAGE = Stage("wildfire predict", PredictOptions, wildfire_predict, _ASSUMES)
