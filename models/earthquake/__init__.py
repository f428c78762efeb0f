"""Earthquake risk: occurrence fitted to a catalogue, shaking, loss and claims per unit, and capital."""

from ._capital import Capital, capital, correlated_total, osfi_total
from ._declustering import mainshocks
from ._exposure import building_values
from ._fit import OccurrenceFit, fit
from ._hazard_grid import HazardGrid
from ._losses import LossModel
from ._scenario import Scenario, scenario
from ._shaking import Attenuation
from ._simulation import Simulation, simulate
from ._source import SourceModel
from ._terms import with_terms
from ._vulnerability import Vulnerability

__all__ = [
    "Attenuation",
    "Capital",
    "HazardGrid",
    "LossModel",
    "OccurrenceFit",
    "Scenario",
    "Simulation",
    "SourceModel",
    "Vulnerability",
    "building_values",
    "capital",
    "correlated_total",
    "fit",
    "mainshocks",
    "osfi_total",
    "scenario",
    "simulate",
    "with_terms",
]
