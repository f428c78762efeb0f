"""Tail distortion risk measures of heavy-tailed losses."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .distortions import Distortion
    from .hill import choose_k, hill_curve
    from .measures import TailEstimate, estimate
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = ["Distortion", "TailEstimate", "choose_k", "estimate", "hill_curve"]
