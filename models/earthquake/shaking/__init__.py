"""How hard the ground shakes."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .attenuation import LEVELS, NUMERALS, Attenuation
    from .hazard_grid import SIGNIFICANT, Drawn, HazardGrid, report
