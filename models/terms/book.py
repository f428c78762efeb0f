"""A book of policies under its treaties, for one peril: ground-up losses in, insured and net ones out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, Ints, Notes, spans

from .fields import first_rows, in_file, numbered, text
from .levels import LOSS, Level, spread
from .perils import Peril
from .policies import Accounts, Covers, buildings_in, location_levels, own_covers
from .steps import Steps
from .treaties import Subject, Treaties

BASES = ("ground_up", "insured", "net")
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Settled:
    """`losses` has a row for each that came in, and a column for each of the three bases.

    `ceded` is what `treaty`, a row of the book's treaties, pays in `ceded_event`.
    """

    losses: Floats
    ceded_event: Ints
    treaty: Ints
    ceded: Floats


class Book:
    """`values` has each location's building, other, contents and business interruption values.

    The tables have OED's fields, as text with "" for a blank or as numbers with NaN. Their index is their row
    numbers, and a column `fx` converts their amounts. `locations` may repeat a location, whose position is in its
    column `location`. `partial` says that some locations were left out, and `over_years` that events make up years.
    `capped` turns true once treaties of one priority would together have paid more than a loss, and `overshared`
    once a maximum deductible has given a location more than its damage or limit, which it never does under treaties.
    """

    def __init__(
        self,
        values: Floats,
        locations: pd.DataFrame,
        accounts: pd.DataFrame | None = None,
        treaties: pd.DataFrame | None = None,
        scope: pd.DataFrame | None = None,
        *,
        peril: str | None = None,
        partial: bool = False,
        over_years: bool = False,
        notes: Notes | None = None,
    ) -> None:
        notes, count, of_row = notes or Notes(), len(values), locations["location"].to_numpy()
        cause = Peril(peril, text(locations, "LocPerilsCovered").unique())
        first = first_rows(of_row, count)
        self.values, self.peril, sites = values, cause.code, locations.iloc[first]
        self.capped = self.overshared = False
        with in_file(locations):
            covered = np.bincount(of_row, cause.applies(locations, "LocPerilsCovered"), count) > 0
            self._own = location_levels(locations, values, cause)
        self.account: Ints = numbered(sites, ["PortNumber", "AccNumber"]) if "AccNumber" in sites else np.arange(count)
        self._above: list[Level | Steps] = []
        self._covers, policies, joined = own_covers(covered), sites.iloc[:, :0], None
        if accounts is not None:
            joined = Accounts(accounts, locations, values, covered, cause, notes, partial=partial)
            self._covers, self._above = joined.covers, joined.levels
            policies = accounts.iloc[self._covers.layer_rows]
        self._carried = 4 if any(level.looks_below for level in [*self._own, *self._above]) else 1
        self.treaties = None if treaties is None else Treaties(treaties, cause, notes, over_years=over_years)
        if self.treaties:
            subject = Subject(sites, policies, self._covers, self.account, buildings_in(sites))
            whole: Covers = joined.every_cover() if joined else own_covers(np.ones(count, bool))
            everything = subject if len(whole.layer) == len(self._covers.layer) else replace(subject, covers=whole)
            self.treaties.attach(scope, everything, subject, partial=partial)

    @property
    def covered(self) -> Bools:
        """The locations that some policy covers for this peril."""
        return np.asarray(np.diff(self._covers.starts) > 0)

    @property
    def has_policy_terms(self) -> bool:
        return bool(self._own or self._above)

    def settle(self, event: Ints, location: Ints, ground_up: Floats) -> Settled:
        """From a row for each location that an event touches, with its loss by coverage. Events must be in order."""
        event, location = np.ascontiguousarray(event, np.int64), np.ascontiguousarray(location, np.int64)
        losses, keys, paid = np.zeros((len(event), 3)), [np.empty(0, np.int64)], [np.empty(0)]
        losses[:, 0] = ground_up.sum(axis=1)
        step = max(int(_ROWS_AT_ONCE * len(self.values) / max(len(self._covers.layer), len(self.values))), 1)
        cuts = np.unique([np.searchsorted(event, event[start]) for start, _ in spans(len(event), step)]).tolist()
        for rows in map(slice, cuts, [*cuts[1:], len(event)]):
            row, cover, insured = self._insured(event[rows], location[rows], ground_up[rows])
            net = insured
            if self.treaties:
                net, key, recovered, over = self.treaties.cede(event[rows][row], cover, insured)
                keys, paid = [*keys, key], [*paid, recovered]
                if over:
                    self.capped = True
            for basis, amounts in ((1, insured), (2, net)):
                losses[rows, basis] = np.bincount(row, amounts, rows.stop - rows.start)
        ceded_event, treaty = np.divmod(np.concatenate(keys), len(self.treaties.table) if self.treaties else 1)
        return Settled(losses, ceded_event, treaty, np.concatenate(paid))

    def _insured(self, event: Ints, location: Ints, ground_up: Floats) -> tuple[Ints, Ints, Floats]:
        """For each cover that is touched: its row among those that came in, its number and its insured loss."""
        state = np.zeros((len(event), 4, self._carried))
        state[..., LOSS] = ground_up
        for own in self._own:
            own.apply(event, location, state)
        row, cover = spread(self._covers.starts, location)
        event, state = event[row], state.take(row, axis=0)
        for level in self._above:
            if isinstance(level, Steps):
                level.apply(event, cover, state)
            elif level.apply(event, cover, state, bounded=self.treaties is not None):
                self.overshared = True
        return row, cover, state[..., LOSS] @ np.ones(4)
