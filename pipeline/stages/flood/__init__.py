"""The flood stages."""

from .options import FloodLossOptions, PoolOptions

STAGES = {"losses": FloodLossOptions, "pool": PoolOptions}
