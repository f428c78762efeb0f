"""The inputs and the recipe of `perilmap demo`."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .synthetic import write_inputs
else:
    __getattr__, __dir__ = on_first_use(__name__)
