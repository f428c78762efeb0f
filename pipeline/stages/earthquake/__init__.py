"""The earthquake stages."""

from perilmap.geo.base import on_first_use

from .options import ExposureOptions, FitOptions, ScenarioOptions, SimulateOptions

if on_first_use(__name__):
    from .laws import open_model, read_hazard_grid
    from .options import LossOptions
    from .scenario import earthquake_scenario, loss_looks
    from .units import read_units

STAGES = {"exposure": ExposureOptions, "fit": FitOptions, "scenario": ScenarioOptions, "simulate": SimulateOptions}
