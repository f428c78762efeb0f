"""Flood: from depth rasters to losses, and from losses to a solvent and fair insurance pool."""

from ._curves import DamageCurves
from ._frequencies import annual_chances, pool_scenarios
from ._losses import FloodLosses, losses
from ._pool import Pool, optimise, trade_off
from ._programme import Programme, assess, ledger
from ._scenarios import Scenarios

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
