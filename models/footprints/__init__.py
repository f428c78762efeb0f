"""Damage from the intensity of any hazard, by curves: its mean, and draws of it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .curves import Curves
    from .sampling import Sampled, sample_event
