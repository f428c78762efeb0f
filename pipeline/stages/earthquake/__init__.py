"""The earthquake stages."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

from .options import ExposureOptions, FitOptions, ScenarioOptions, SimulateOptions

if TYPE_CHECKING:
    from .laws import open_model, read_hazard_grid
    from .options import LossOptions
    from .scenario import earthquake_scenario, loss_looks
    from .units import read_units
else:
    __getattr__, __dir__ = on_first_use(__name__)

STAGES = {"exposure": ExposureOptions, "fit": FitOptions, "scenario": ScenarioOptions, "simulate": SimulateOptions}
