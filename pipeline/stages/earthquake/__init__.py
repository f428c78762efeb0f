"""The earthquake stages."""

from perilmap.geo.base import on_first_use

from .options import ExposureOptions, FitOptions, HazardOptions, ScenarioOptions, SimulateOptions

if on_first_use(__name__):
    from .laws import open_model, read_hazard_grid
    from .looks import loss_looks
    from .options import LossOptions
    from .scenario import earthquake_scenario
    from .units import read_units

STAGES = {
    "exposure": ExposureOptions,
    "fit": FitOptions,
    "hazard": HazardOptions,
    "scenario": ScenarioOptions,
    "simulate": SimulateOptions,
}
