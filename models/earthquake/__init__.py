"""Earthquake risk: occurrence fitted to a catalogue, shaking, loss and claims per unit, and capital."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .damage import (
        CANADIAN_KEYS,
        LINES,
        TERMS,
        UNCLASSED,
        InsuredModel,
        LossModel,
        Vulnerability,
        building_values,
        lines_of,
        with_terms,
    )
    from .events import Scenario, Simulation, check_size, first_draws, scenario, simulate
    from .occurrence import (
        BOUNDS,
        OccurrenceFit,
        Selection,
        SourceModel,
        Zones,
        decimal_years,
        fit,
        fit_magnitudes,
        fit_occurrence,
        mainshocks,
        select,
        share_recorded,
        step_of,
    )
    from .pml import Capital, capital, correlated_total, osfi_total
    from .shaking import LEVELS, NUMERALS, Attenuation, HazardGrid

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
