"""The net sums insured of `fire concentration`, from OED's terms and per-risk treaties."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from perilmap.geo.base import Floats, Notes
from perilmap.models.fire import Circle
from perilmap.models.terms import BASES, Book
from perilmap.pipeline.inputs import Portfolio, doubt_capping, read_book
from perilmap.pipeline.results import amount

from .options import FireOptions

ASSUMES = "A risk's net value is what its total loss would cost by itself, after its policies and per-risk treaties."


@dataclass(frozen=True)
class Terms:
    """`alone` has the three bases of each risk's total loss, as an event by itself."""

    book: Book
    alone: Floats

    def summary(self, circles: Mapping[str, Sequence[Circle]], currency: str | None, notes: Notes) -> dict[str, Any]:
        """Terms that risks share do not add up, so the listed circles are also settled as one fire each."""
        burnt = {name: [self._as_one_fire(circle) for circle in found] for name, found in circles.items()}
        worst, stated = max(one["net"] for found in burnt.values() for one in found), circles["net"][0].value
        if worst > stated * (1 + 1e-9):
            notes.warn(
                f"Risks share deductibles or layers, so a listed circle burnt as one fire costs"
                f" {amount(worst, currency)} net, above the net maximum of {amount(stated, currency)}. Use the larger;"
                " other circles may cost more."
            )
        doubt_capping(self.book, notes)
        return {"bases": burnt["net"][0], "as_one_fire": burnt}

    def without_reinsurance(self, circle: Circle, rivals: Sequence[Circle] = ()) -> tuple[float, float]:
        """The insured and net loss of a net circle, or of the rival that costs more, net, when it burns as one fire."""
        worst = max(map(self._as_one_fire, rivals), key=lambda one: one["net"], default=None)
        if worst and worst["net"] > circle.value * (1 + 1e-9):
            return worst["insured"], worst["net"]
        return float(self.alone[circle.members, 1].sum()), circle.value

    def _as_one_fire(self, circle: Circle) -> dict[str, float]:
        found = self.book.settle(np.zeros(circle.count, np.int64), circle.members, self.book.values[circle.members])
        return dict(zip(BASES, found.losses.sum(axis=0).tolist(), strict=True))


def read_terms(portfolio: Portfolio, options: FireOptions, notes: Notes) -> Terms | None:
    if not options.has_terms:
        return None
    book, each = read_book(portfolio, options, notes, peril="BFR", per_risk=True), np.arange(len(portfolio.places))
    return Terms(book, book.settle(each, each, book.values).losses)
