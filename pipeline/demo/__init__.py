"""The inputs and the recipe of `perilmap demo`."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .synthetic import write_inputs
