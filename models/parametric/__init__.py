"""Parametric earthquake cover: a magnitude threshold and a payout for each cube of the ground."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .cover import Cover, Design, design, held_out
    from .cubes import CubeGrid
    from .errors import Errors
    from .heuristic import SPREAD, Alternatives, alternatives, simulate
    from .knapsack import TARGET_GAP
    from .menu import checked_magnitudes
    from .payments import COLUMNS, checked_payments, evaluate

__all__ = ["Alternatives", "Cover", "CubeGrid", "Design", "alternatives", "design", "evaluate", "held_out", "simulate"]
