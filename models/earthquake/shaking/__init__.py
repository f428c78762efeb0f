"""How hard the ground shakes."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .attenuation import LEVELS, NUMERALS, Attenuation
    from .distances import Pairs
    from .fields import GOLDEN, Fields, mixed
    from .hazard_curves import LEVELS_G, HazardCurves, levels_at
    from .hazard_grid import SIGNIFICANT, Drawn, HazardGrid, report
    from .motion_tables import BEYOND, DISTANCES, GroundMotion, MotionTable, measure_of, period_of, spectrum_weights
    from .soil import VS30_RANGE
