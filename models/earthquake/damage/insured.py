"""Shaking under a book's policies and treaties, which adds net losses to the loss and the claims."""

import numpy as np

from perilmap.geo.base import Floats, Ints, kernel
from perilmap.geo.rings import Pieces
from perilmap.models.earthquake.shaking import GOLDEN, mixed
from perilmap.models.terms import Book, grouped

from .loss_model import _LEVELS, _LOW_16, SPLIT, Cells, Damage, LossModel


@kernel
def drawn_losses(pieces: Pieces, keys: Ints, cells: Cells, damage: Damage, variation: float) -> Floats:
    """Rows of loss to the building and to contents, in one damage state that is drawn for each cell."""
    out, spans, states = np.zeros((len(pieces.share), 2)), damage.spans, damage.states
    for piece in range(len(out)):
        unit, level, key = pieces.shape[piece], pieces.band[piece], np.uint64(keys[pieces.centre[piece]])
        for cell in range(cells.starts[unit], cells.starts[unit + 1]):
            row, stream = cells.kind[cell] * _LEVELS + level, key + np.uint64((cell * _LEVELS + level) << 10) * GOLDEN
            chance, outcome = np.int64(mixed(stream + GOLDEN) >> np.uint64(11)) * 2.0**-53, spans[row, 3]
            while outcome < spans[row, 4] - 1 and chance >= damage.outcomes[outcome]:
                chance -= damage.outcomes[outcome]
                outcome += 1
            cost = 1 + variation * ((np.int64(mixed(stream) & _LOW_16) + 0.5) * 2.0**-15 - 1)
            bits = mixed(stream + GOLDEN + GOLDEN)
            for part in range(4):
                if damage.joint[outcome, part]:
                    state, side = spans[row, 0] + damage.joint[outcome, part] - 1, part // 3
                    factor = states[state, 1] + states[state, 2] * ((np.int64(bits & _LOW_16) + 0.5) * 2.0**-16)
                    weight = 1.0 if side else SPLIT[part]
                    out[piece, side] += weight * factor * cost * cells.figures[cell, side] * pieces.share[piece]
                bits >>= np.uint64(16)
    return out


class InsuredModel(LossModel):
    """`model`, whose units are the locations of `book`.

    If `drawn`, each location falls into one damage state, and the claims are what its policies pay of that loss.
    Otherwise the model's own loss and claims stand, and the book's treaties apply to those claims.
    """

    _measures = ("loss", "claims", "net")

    def __init__(self, model: LossModel, book: Book, *, drawn: bool) -> None:
        vars(self).update(vars(model))
        self.book, self.drawn, self._settlement = book, drawn, Settlement(book)
        if drawn:
            said = (
                "In each event every location falls into one damage state, independently, and the terms apply to that."
            )
            self.assumptions = (*(text for text in model.assumptions if "`terms_on`" not in text), said)

    def _losses(self, pieces: Pieces, keys: Ints, by_line: Floats) -> Floats:
        if not self.drawn:
            return self._settlement.of_claims(pieces, super()._losses(pieces, keys, by_line))
        return self._settlement(pieces, drawn_losses(pieces, keys, self._cells, self._damage, self._variation))


class Settlement:
    """The terms of a book whose locations are the units."""

    def __init__(self, book: Book) -> None:
        self.book, built = book, book.values[:, :2].sum(axis=1)
        self._other = book.values[:, 1] / np.where(built > 0, built, 1)

    def of_claims(self, pieces: Pieces, losses: Floats) -> Floats:
        """From rows of loss and claims, which stand: only the treaties apply."""
        return np.column_stack([losses[:, 0], self(pieces, losses[:, 1:] * [1, 0])[:, 1:]])

    def __call__(self, pieces: Pieces, losses: Floats) -> Floats:
        """Each piece's three bases, from its building and contents losses. A unit's pieces meet its terms together."""
        total, found = losses.sum(axis=1), np.zeros((len(losses), 3))
        hit = np.flatnonzero(total > 0)
        turn = np.cumsum(np.diff(pieces.centre[hit], prepend=-1) != 0)
        group, event, unit = grouped(turn, pieces.shape[hit], len(self._other))
        building, contents = (np.bincount(group, column[hit], len(unit)) for column in losses.T)
        other = building * self._other[unit]
        ground_up = np.column_stack([building - other, other, contents, np.zeros(len(unit))])
        found[hit] = self.book.settle(event, unit, ground_up).losses[group]
        found[hit] *= (total[hit] / (building + contents)[group])[:, None]
        return found
