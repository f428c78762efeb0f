"""The columns that every table of events has: ids, annual rates and losses."""

import numpy as np

from perilmap.geo.base import Floats, InputError, quoted
from perilmap.geo.tables import Screen

from .measures import fractions
from .tables import doubt_ground_up
from .totals import flag_totals

EVENT_ID_NAMES = ("event_id", "id", "event", "event_no")
_RATE_NAMES = ("rate", "EventRate", "annual_rate", "frequency", "freq", "annual_frequency", "lambda")
_LOSS_NAMES = ("loss", "mean", "MeanLoss", "PERSPVALUE", "expected_loss", "event_loss")


def annual_rates(screen: Screen, given: str | None, remedy: str = "") -> Floats:
    table = screen.table
    column = table.require("annual rate", _RATE_NAMES, given, "--rate", remedy)
    rates = fractions(table, column)
    if np.isnan(rates[screen.sound]).all():
        raise InputError(f"{table.name} has no rates: {quoted(column)} holds no number in any row. Fill it in{remedy}.")
    screen.flag(~np.isfinite(rates), f"no number in {quoted(column)}", column)
    screen.flag(rates < 0, f"a negative {quoted(column)}", column)
    return rates


def event_losses(screen: Screen, given: str | None, role: str) -> tuple[Floats, str]:
    """With their column."""
    column = screen.table.require(role, _LOSS_NAMES, given, "--loss")
    flag_totals(screen, losses := screen.amounts(column))
    if given is None:
        doubt_ground_up(screen.table, column, "--loss")
    return losses, column
