"""Wildfire: the annual probability of an ignition in each cell of a grid, and premiums from it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .burning import Burning, Landscape
    from .climate import calendar_of, seasonal_mean
    from .detections import first_detections
    from .downscaling import Downscaling, downscale, plan_downscaling
    from .features import (
        MOST_CELLS,
        POSITION,
        RESPONSES,
        SHARE_OF,
        count_years,
        ignition_years,
        in_region,
        on_grid,
        predictors_in,
    )
    from .fitted import Fit, fit, training_cells
    from .model import Model, intervals, spread_over
    from .premiums import Households, household_premiums, quantiles
    from .sensitivity import RISK_CLASSES, jackknife_reach, opposite, risk_classes, scenarios, sensitivities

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
