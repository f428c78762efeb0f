"""The elt stages."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

from .options import EltClusterOptions, EltSimulateOptions

if TYPE_CHECKING:
    from .loss_table import ID_NAMES, annual_rates, event_losses
else:
    __getattr__, __dir__ = on_first_use(__name__)

STAGES = {"cluster": EltClusterOptions, "simulate": EltSimulateOptions}
