"""What the models share: checks of what they are handed, and simulated years."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .checks import degree_bounds, numbers, one_of, refuse_rows, require_columns, texts, whole, within
    from .years import SOLVENCY_PERIOD, Z_95, RankedYears, checked_periods, concatenated
