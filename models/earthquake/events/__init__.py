"""One earthquake, or years of them, with their losses."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .simulation import SIDES, Simulation, check_size, simulate
    from .single import Scenario, first_draws, scenario
else:
    __getattr__, __dir__ = on_first_use(__name__)
