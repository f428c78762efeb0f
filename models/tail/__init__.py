"""Tail distortion risk measures of heavy-tailed losses."""

from ._distortions import Distortion
from ._estimate import TailEstimate, estimate
from ._hill import choose_k, hill_curve

__all__ = ["Distortion", "TailEstimate", "choose_k", "estimate", "hill_curve"]
