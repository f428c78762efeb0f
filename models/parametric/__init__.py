"""Parametric earthquake cover: a magnitude threshold and a payout for each cube of the ground."""

from ._alternatives import Alternatives, alternatives
from ._cubes import CubeGrid
from ._design import Cover, Design, design, held_out
from ._payments import evaluate
from ._years import simulate

__all__ = ["Alternatives", "Cover", "CubeGrid", "Design", "alternatives", "design", "evaluate", "held_out", "simulate"]
