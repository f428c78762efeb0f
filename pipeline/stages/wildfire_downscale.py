"""The stage `wildfire downscale`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ...geo._notes import Notes
from .._stage import Options, Stage, Work
from ._wildfire import IGNITIONS


class DownscaleOptions(Options):
    input: Path
    """The features.nc of the fine cells."""
    model: Path
    """The model.json of `wildfire fit`."""
    coarse: Path
    """The features.nc of the parent cells, at the model's resolution."""
    rule: Literal["sum", "union"] = "sum"
    """Children add up to their parent's probability, or 1 - prod(1 - p) equals it."""
    unburnable: tuple[str, ...] = ()
    """Land-cover classes that get no probability where they fill a cell, or none. Default: water."""
    tile: int = Field(480, ge=1, le=2048)
    """Cells along the side of a tile. It sets the memory that is used, and changes no figure."""


def wildfire_downscale(options: DownscaleOptions, notes: Notes) -> Work:
    """A fine map of the annual probability of an ignition, which conserves that of every parent cell.

    INPUT is the features.nc of `wildfire features --resolution 1/120 --whole-cells 0.1`. It needs only the rasters
    that are finer than the parents: the other predictors are interpolated between them.
    """
    from ._wildfire.downscaling import prepare

    return prepare(options, notes)


_ASSUMES = (
    IGNITIONS,
    "What the model learnt between coarse cells also holds between the fine cells within one.",
)
STAGE = Stage("wildfire downscale", DownscaleOptions, wildfire_downscale, _ASSUMES)
