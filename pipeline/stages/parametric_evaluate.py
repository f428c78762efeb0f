"""The stage `parametric evaluate`."""

from pathlib import Path

from ...geo._notes import Notes
from .._input_options import LocatedOptions
from .._stage import Stage, Work


class EvaluateOptions(LocatedOptions):
    payment_table: Path
    """The folder of `parametric design`, its payment_table.json, or a table like its payment_table.csv."""
    since: int | None = None
    """The first year of cover. Default: all the events count."""
    until: int | None = None
    """The last year of cover."""
    magnitude: str | None = None
    """The column of magnitudes. Default: found by name."""
    depth: str | None = None
    """The column of depths in km. Default: found by name."""
    date: str | None = None
    """The column of dates or years, for --since and --until. Default: found by name."""
    day_first: bool | None = None
    """Whether 03/04/2020 is in April, where the dates do not show it."""


def parametric_evaluate(options: EvaluateOptions, notes: Notes) -> Work:
    """The payouts due for observed earthquakes, each with the cube and threshold that decided it.

    INPUT is a catalogue of hypocentres and magnitudes.
    """
    from ._parametric.evaluating import prepare

    return prepare(options, notes)


_ASSUMES = ("Places and magnitudes are compared as written. Each event pays on its own, with no annual limit.",)
STAGE = Stage("parametric evaluate", EvaluateOptions, parametric_evaluate, _ASSUMES)
