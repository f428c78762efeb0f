"""The stage `earthquake scenario`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._stage import Stage, Work
from ._earthquake.options import LossOptions


class ScenarioOptions(LossOptions):
    lon: float = Field(ge=-360, le=360)
    """The epicentre's longitude."""
    lat: float = Field(ge=-90, le=90)
    """The epicentre's latitude."""
    magnitude: float | None = Field(None, ge=0, le=10)
    """The moment magnitude. Default: drawn from --hazard-grid, or else from --model."""
    depth_km: float = Field(10, ge=-10, le=800)
    """The depth, which matters only to a hypocentral attenuation law."""
    model: Path | None = None
    """The model.json of `earthquake fit`, to draw the magnitude from."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.magnitude is None) != bool(self.model or self.hazard_grid):
            raise ValueError("Give either --magnitude, or --model or --hazard-grid to draw one from.")
        return self


def earthquake_scenario(options: ScenarioOptions, notes: Notes) -> Work:
    """One earthquake: its MMI rings, and the loss and claims of each unit.

    INPUT is polygons or points with values: the layers.gpkg of `earthquake exposure`, or any portfolio.
    """
    from ._earthquake.one_event import prepare

    return prepare(options, notes)


STAGE = Stage("earthquake scenario", ScenarioOptions, earthquake_scenario)
