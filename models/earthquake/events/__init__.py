"""One earthquake, or years of them, with their losses."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .one_place import repeated
    from .ruptured import Shaken, footprint_scenario, rupture_scenario
    from .simulation import SIDES, Shaker, Simulation, check_size, simulate
    from .single import Scenario, first_draws, scenario
