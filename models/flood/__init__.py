"""Flood: from depth rasters to losses, and from losses to a solvent and fair insurance pool."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .basins import basin_events
    from .curves import DamageCurves
    from .damage import STATES, FloodLosses, losses
    from .pool import Pool, figures_of, optimise, trade_off
    from .programme import Programme, assess, insurers_of, ledger
    from .scenarios import MOST_CELLS, Scenarios, annual_chances, one_for_each, pool_scenarios
    from .years import HISTORIES, Horizon, carried_forward, check_horizon, over_years

__all__ = [
    "DamageCurves",
    "FloodLosses",
    "Pool",
    "Programme",
    "Scenarios",
    "annual_chances",
    "assess",
    "ledger",
    "losses",
    "optimise",
    "pool_scenarios",
    "trade_off",
]
