"""Where, how often and how large earthquakes are, fitted to a catalogue or as a published model has it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .fitted import OccurrenceFit, fit, fit_occurrence
    from .magnitudes import fit_magnitudes, share_recorded, step_of
    from .scaling import RELATIONS
    from .selection import Selection, mainshocks, select
    from .source import SourceModel
    from .source_set import Ruptures, Source, SourceSet
    from .space_time import separability
    from .surfaces import Area, Fault, Surfaces, earth_centred, heading, lon_lat, upward
    from .timing import decimal_years
    from .zones import BOUNDS, Zones
