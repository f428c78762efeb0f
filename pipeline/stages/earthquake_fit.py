"""The stage `earthquake fit`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._input_options import LocatedOptions, Quantity, Seed
from .._stage import Stage, Work


class FitOptions(LocatedOptions):
    window: Path | None = None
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
    decluster: bool = False
    """Leave out foreshocks and aftershocks, by Gardner and Knopoff's windows."""
    bandwidth_km: Quantity | None = Field(None, gt=0, le=20_000)
    """The kernel's radius. Default: that of the rule with the better leave-one-out score."""
    background: float | None = Field(None, ge=0, le=1)
    """The share of events spread evenly over the window; the thesis has 0. Default: fitted."""
    time: Literal["stationary", "kernel"] = "stationary"
    """One rate for all years, or the smoothed rate of a year of the catalogue drawn at random."""
    zones: Path | None = None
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
    magnitude: str | None = None
    """The column of moment magnitudes. Default: found by name."""
    date: str | None = None
    """The column of dates, or of years. Default: found by name, as are month, day, hour and minute."""
    day_first: bool | None = None
    """Whether 03/04/2020 is in April, where the dates do not show it."""
    depth: str | None = None
    """The column of depths in km. Default: found by name."""
    seed: Seed = 0
    """The seed of the L-tests."""

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.window and self.bounds:
            raise ValueError("--window and --bounds both give the window. Keep one.")
        return self


def earthquake_fit(options: FitOptions, notes: Notes) -> Work:
    """Fit where, how often and how large earthquakes are, and store the model for `simulate`.

    INPUT is a catalogue: a table or GIS file of epicentres, each with a date or year, a magnitude and perhaps a depth.
    """
    from ._earthquake.fitting import prepare

    return prepare(options, notes)


STAGE = Stage("earthquake fit", FitOptions, earthquake_fit)
