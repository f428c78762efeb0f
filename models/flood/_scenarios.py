"""The pool's scenarios: each has a probability, a year of arrival, and a loss at each location."""

import numpy as np
import pandas as pd

from ...geo._errors import InputError
from ...geo._types import Floats, Ints
from .._checks import numbers, refuse_rows, require_columns, texts

MOST_CELLS = 20_000_000


class Scenarios:
    """From rows of `scenario`, `location` and `loss`, and perhaps `probability` (equal) and `arrival` (1).

    `loss` has a row for each of the `locations` and a column for each of the `names`. A pair with no row has no loss.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        require_columns(table, ("scenario", "location", "loss"), "the scenarios")
        labels = [texts(table, name) for name in ("scenario", "location")]
        refuse_rows(table, (labels[0] == "") | (labels[1] == ""), "no scenario or no location", "Give every row both.")
        (self._scenario, names), (self._location, locations) = map(pd.factorize, labels)
        self.names, self.locations = pd.Index(names, name="scenario"), pd.Index(locations, name="location")
        if len(names) * len(locations) > MOST_CELLS:
            raise InputError(
                f"{len(locations):,} locations in {len(names):,} scenarios are over the limit of {MOST_CELLS:,}"
                " pairs. Use larger zones."
            )
        repeated = pd.Index(self._scenario * len(locations) + self._location).duplicated()
        refuse_rows(table, repeated, "a repeated scenario and location", "Add their losses up, or keep one.")
        self.loss: Floats = np.zeros((len(locations), len(names)))
        self.loss[self._location, self._scenario] = numbers(table, "loss", 0)
        self.arrival, self.probability = np.ones(len(names)), np.full(len(names), 1 / len(names))
        if "arrival" in table:
            self.arrival = one_for_each(
                table, numbers(table, "arrival", 1e-6, 1e9), self._scenario, "arrival", "scenario"
            )
        if "probability" in table:
            given = one_for_each(table, numbers(table, "probability", 0, 1), self._scenario, "probability", "scenario")
            if abs(given.sum() - 1) > 1e-4:
                raise InputError(
                    f"The scenarios' probabilities sum to {given.sum():.6g}, not 1. Correct them, or add a scenario"
                    " with no loss for the rest."
                )
            self.probability = given / given.sum()

    @property
    def expected_loss(self) -> Floats:
        """Each location's, in the first flood."""
        return np.asarray(self.loss @ self.probability)

    @property
    def annual_loss(self) -> Floats:
        """Each location's average annual loss: its expected loss over the expected arrival."""
        return self.expected_loss / float(self.probability @ self.arrival)


def one_for_each(table: pd.DataFrame, values: Floats, group: Ints, name: str, kind: str) -> Floats:
    first = np.zeros(group.max() + 1)
    first[group[::-1]] = values[::-1]
    refuse_rows(
        table,
        np.abs(values - first[group]) > 1e-9 * values,
        f"another {name} than its {kind}'s first row",
        f"Give each {kind} one.",
    )
    return first
