"""How hard the ground shakes."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .attenuation import LEVELS, NUMERALS, Attenuation
    from .hazard_grid import SIGNIFICANT, Drawn, HazardGrid, report
else:
    __getattr__, __dir__ = on_first_use(__name__)
