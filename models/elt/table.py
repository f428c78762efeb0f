"""The event loss table: Poisson events, each with a fixed or a Beta loss in each portfolio."""

import math

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError
from perilmap.models.base import numbers, refuse_rows, require_columns, texts

MOST_PORTFOLIOS = 200
_COLUMNS = ("event_id", "rate", "mean", "sd", "exposure", "portfolio")
_CAP = 0.99  # Of the largest SD: at that limit itself a loss is all or nothing, which is no Beta.
_ROUNDING = 1e-6  # Vendors store single precision.


def above_exposure(mean: Floats, exposure: Floats) -> Bools:
    return np.asarray(mean > exposure * (1 + _ROUNDING))


def largest_sd(mean: Floats, exposure: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(mean * (exposure - mean), 0)))


def impossible_sd(mean: Floats, sd: Floats, exposure: Floats) -> Bools:
    return np.asarray((sd > _ROUNDING * mean) & (sd >= largest_sd(mean, exposure) * (1 - 1e-9)))


class EventLossTable:
    """From a table of annual `rate` and `mean` loss, and perhaps `event_id`, `sd`, `exposure` and `portfolio`.

    A row with an SD loses its exposure times a Beta with that mean and SD. `cap_sd` lowers an SD that no Beta
    allows. Portfolios share their events' occurrences. `rows` is the checked table, with `alpha` and `beta`.

    >>> table = EventLossTable(pd.DataFrame({"rate": [0.5, 0.1], "mean": [10, 100]}))
    >>> table.aal, round(table.sd, 2)
    (15.0, 32.4)
    """

    def __init__(self, rows: pd.DataFrame, *, cap_sd: bool = False) -> None:
        require_columns(rows, ("rate", "mean"), "the event loss table")
        if odd := [name for name in rows if name not in _COLUMNS and str(name).lower() in _COLUMNS]:
            raise InputError(f"The column {odd[0]} would be passed over. Write it in lower case.")
        rate, mean, sd = numbers(rows, "rate", 0), numbers(rows, "mean", 0), numbers(rows, "sd", 0, default=0)
        exposure = numbers(rows, "exposure", 0, default=math.nan)
        refuse_rows(rows, above_exposure(mean, exposure), "a mean above the exposure", "Check both columns.")
        refuse_rows(rows, (sd > 0) & np.isnan(exposure), "an SD but no exposure", "A Beta loss needs its upper end.")
        impossible = impossible_sd(mean, sd, exposure)
        refuse_rows(rows, impossible & (not cap_sd), "an SD that no Beta allows", "Correct them, or pass `cap_sd`.")
        sd = np.where(impossible, _CAP * largest_sd(mean, exposure), np.where(sd > _ROUNDING * mean, sd, 0))
        size = np.divide(mean * (exposure - mean), sd**2, out=np.full(len(sd), np.nan), where=sd > 0) - 1
        share = np.divide(mean, exposure, out=np.zeros(len(sd)), where=sd > 0)

        ids = rows["event_id"].to_numpy() if "event_id" in rows else np.arange(1, len(rows) + 1)
        self._event, self._ids = pd.factorize(ids)
        self._portfolio, names = pd.factorize(texts(rows, "portfolio", "all"))
        self.portfolios: tuple[str, ...] = tuple(names)
        if len(names) > MOST_PORTFOLIOS:
            raise InputError(
                f"There are {len(names):,} portfolios; the limit is {MOST_PORTFOLIOS}. Keep some with `where`."
            )
        refuse_rows(rows, self._event < 0, "no event id", "Give each an id.")
        repeated = pd.Index(self._event * len(names) + self._portfolio).duplicated()
        refuse_rows(rows, repeated, "an event id that is repeated within its portfolio", "Keep one.")
        self._rates: Floats = np.zeros(len(self._ids))
        self._rates[self._event[::-1]] = rate[::-1]
        differs = np.abs(rate - self._rates[self._event]) > 1e-4 * rate
        refuse_rows(rows, differs, "another rate than the same event has in an earlier portfolio", "Use one event set.")
        columns = {"event_id": ids, "portfolio": pd.Categorical.from_codes(self._portfolio, names)}
        columns |= {"rate": self._rates[self._event], "mean": mean, "sd": sd, "exposure": exposure}
        self.rows = pd.DataFrame(columns | {"alpha": size * share, "beta": size * (1 - share)}, rows.index)
        self.capped = int(impossible.sum())

    @property
    def rate(self) -> float:
        """Events a year."""
        return float(self._rates.sum())

    @property
    def aal(self) -> float:
        """The average annual loss."""
        return float((self.rows["rate"] * self.rows["mean"]).sum())

    @property
    def sd(self) -> float:
        """The standard deviation of the annual loss."""
        mean, variance = (np.bincount(self._event, column) for column in (self.rows["mean"], self.rows["sd"] ** 2))
        return math.sqrt((self._rates * (mean**2 + variance)).sum())

    def portfolio(self, name: str) -> "EventLossTable":
        """One portfolio's rows alone."""
        return EventLossTable(self.rows[self.rows["portfolio"] == name])
