"""Earthquake risk: occurrence fitted to a catalogue, shaking, loss and claims per unit, and capital."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .damage import (
        CANADIAN_KEYS,
        LINES,
        PARTS,
        TERMS,
        UNCLASSED,
        Exposed,
        Function,
        Functions,
        InsuredModel,
        LossModel,
        MotionModel,
        Sites,
        Vulnerability,
        building_values,
        lines_of,
        sites_of,
        with_terms,
    )
    from .events import (
        Scenario,
        Shaken,
        Shaker,
        Simulation,
        check_size,
        first_draws,
        footprint_scenario,
        rupture_scenario,
        scenario,
        simulate,
    )
    from .occurrence import (
        BOUNDS,
        RELATIONS,
        Area,
        Fault,
        OccurrenceFit,
        Ruptures,
        Selection,
        Source,
        SourceModel,
        SourceSet,
        Zones,
        decimal_years,
        fit,
        fit_magnitudes,
        fit_occurrence,
        lon_lat,
        mainshocks,
        select,
        share_recorded,
        step_of,
        upward,
    )
    from .damage import impute_floor_areas
    from .events import repeated
    from .occurrence import separability
    from .pml import Capital, capital, correlated_total, osfi_total
    from .shaking import (
        DISTANCES,
        LEVELS,
        LEVELS_G,
        NUMERALS,
        VS30_RANGE,
        Attenuation,
        Fields,
        GroundMotion,
        HazardCurves,
        HazardGrid,
        MotionTable,
        levels_at,
        measure_of,
        period_of,
        spectrum_weights,
    )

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
