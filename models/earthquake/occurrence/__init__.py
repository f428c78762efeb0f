"""Where, how often and how large earthquakes are, fitted to a catalogue."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .fitted import OccurrenceFit, fit, fit_occurrence
    from .magnitudes import fit_magnitudes, share_recorded, step_of
    from .selection import Selection, mainshocks, select
    from .source import SourceModel
    from .timing import decimal_years
    from .zones import BOUNDS, Zones
