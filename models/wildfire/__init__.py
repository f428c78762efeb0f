"""Wildfire: the annual probability of an ignition in each cell of a grid, and premiums from it."""

from ._climate import seasonal_mean
from ._downscale import downscale
from ._fit import Fit, fit
from ._model import Model
from ._premiums import Households, household_premiums
from ._response import ignition_years
from ._sensitivity import risk_classes, sensitivities

__all__ = [
    "Fit",
    "Households",
    "Model",
    "downscale",
    "fit",
    "household_premiums",
    "ignition_years",
    "risk_classes",
    "seasonal_mean",
    "sensitivities",
]
