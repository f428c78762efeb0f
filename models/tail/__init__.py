"""Tail distortion risk measures of heavy-tailed losses."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .distortions import Distortion
    from .hill import choose_k, hill_curve
    from .measures import TailEstimate, estimate
    from .premiums import CrossValidated, cross_validate

__all__ = ["Distortion", "TailEstimate", "choose_k", "estimate", "hill_curve"]
