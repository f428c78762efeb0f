"""Shaking under a book's policies and treaties, which adds net losses to the loss and the claims."""

from collections.abc import Iterator

import numpy as np

from perilmap.geo.base import Floats, Ints, kernel
from perilmap.geo.rings import Pieces
from perilmap.models.terms import Book, grouped

from .loss_model import _GOLDEN, _LEVELS, _LOW_16, SPLIT, Cells, Damage, LossModel, _mixed


@kernel
def drawn_losses(pieces: Pieces, keys: Ints, cells: Cells, damage: Damage, variation: float) -> Floats:
    """Rows of loss to the building and to contents, in one damage state that is drawn for each cell."""
    out, spans, states = np.zeros((len(pieces.share), 2)), damage.spans, damage.states
    for piece in range(len(out)):
        unit, level, key = pieces.shape[piece], pieces.band[piece], np.uint64(keys[pieces.centre[piece]])
        for cell in range(cells.starts[unit], cells.starts[unit + 1]):
            row, stream = cells.kind[cell] * _LEVELS + level, key + np.uint64((cell * _LEVELS + level) << 10) * _GOLDEN
            chance, outcome = np.int64(_mixed(stream + _GOLDEN) >> np.uint64(11)) * 2.0**-53, spans[row, 3]
            while outcome < spans[row, 4] - 1 and chance >= damage.outcomes[outcome]:
                chance -= damage.outcomes[outcome]
                outcome += 1
            cost = 1 + variation * ((np.int64(_mixed(stream) & _LOW_16) + 0.5) * 2.0**-15 - 1)
            bits = _mixed(stream + _GOLDEN + _GOLDEN)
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
        self.book, self.drawn, built = book, drawn, book.values[:, :2].sum(axis=1)
        self._other = book.values[:, 1] / np.where(built > 0, built, 1)
        if drawn:
            said = (
                "In each event every location falls into one damage state, independently, and the terms apply to that."
            )
            self.assumptions = (*(text for text in model.assumptions if "`terms_on`" not in text), said)

    def _shake(self, lon: Floats, lat: Floats, radii_km: Floats, keys: Ints) -> Iterator[tuple[Pieces, Floats]]:
        if not self.drawn:
            for pieces, losses in super()._shake(lon, lat, radii_km, keys):
                claims = losses[:, 1:] * [1, 0]
                yield pieces, np.column_stack([losses[:, 0], self._settled(pieces, claims)[:, 1:]])
            return
        for pieces in self._index.pieces(lon, lat, radii_km * 1000):
            yield pieces, self._settled(pieces, drawn_losses(pieces, keys, self._cells, self._damage, self._variation))

    def _settled(self, pieces: Pieces, losses: Floats) -> Floats:
        """Each piece's three bases. The pieces of a unit in several rings meet its terms together."""
        total, found = losses.sum(axis=1), np.zeros((len(losses), 3))
        hit = np.flatnonzero(total > 0)
        turn = np.cumsum(np.diff(pieces.centre[hit], prepend=-1) != 0)
        group, event, unit = grouped(turn, pieces.shape[hit], len(self.value))
        building, contents = (np.bincount(group, column[hit], len(unit)) for column in losses.T)
        other = building * self._other[unit]
        ground_up = np.column_stack([building - other, other, contents, np.zeros(len(unit))])
        found[hit] = self.book.settle(event, unit, ground_up).losses[group]
        found[hit] *= (total[hit] / (building + contents)[group])[:, None]
        return found
