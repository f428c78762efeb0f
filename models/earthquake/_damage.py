"""Algorithm 2 of the thesis as a kernel: the loss and claims of each piece of a unit in a ring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geo._kernel import inline_kernel, kernel
from ...geo._rings.shares import Pieces
from ...geo._types import Floats, Ints
from ._vulnerability import States

SPLIT = (0.25, 0.375, 0.375)  # Of a building's value: structural, drift-sensitive and acceleration-sensitive.
_LEVELS = 7
_GOLDEN, _MIX_1, _MIX_2 = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LOW_16 = np.uint64(0xFFFF)


class Cells(NamedTuple):
    """The classes of each unit, from `starts[unit]`. A row of `figures` is building, contents and the three terms."""

    starts: Ints
    kind: Ints
    figures: Floats


class Damage(NamedTuple):
    """Row 7 kind + level of `spans` has where its building states start, where its contents' start, and their end.

    A state is a weight, a lowest damage factor and a width. The last two columns of `spans` point into `outcomes`:
    the probability of each joint state in `joint`, which names each component's state, counted from 1, or 0.
    """

    spans: Ints
    states: Floats
    outcomes: Floats
    joint: Ints


def tabulate(kinds: Sequence[Sequence[States]], *, draw: bool) -> Damage:
    """From each kind's four components. They suffer together: all are at the same quantile of their own states."""
    spans, states, outcomes, joint = [], [], [], []  # type: ignore[var-annotated]
    for parts, level in ((parts, level) for parts in kinds for level in range(_LEVELS)):
        first, numbers = len(states), []
        for part, weight in zip(parts, (*SPLIT, 1.0), strict=True):
            contents, (chance, low, high) = len(states), (column[level] for column in part)
            harmful = (chance > 0) & (high > 0)
            numbers.append(np.where(harmful, np.cumsum(harmful) + len(states) - first, 0))
            low, width = (low, high - low) if draw else ((low + high) / 2, 0 * low)
            states += np.column_stack([chance * weight, low, width])[harmful].tolist()
        steps = [np.cumsum(part.probability[level]) for part in parts]
        cuts = np.unique(np.concatenate([[0.0], *steps]).round(12))
        middles = (cuts[:-1] + cuts[1:]) / 2
        spans.append([first, contents, len(states), len(outcomes), len(outcomes) + len(middles)])
        outcomes += np.diff(cuts).tolist()
        chosen = [number[np.searchsorted(step[:-1], middles)] for number, step in zip(numbers, steps, strict=True)]
        joint += np.column_stack(chosen).tolist()
    return Damage(np.array(spans), np.array(states).reshape(-1, 3), np.array(outcomes), np.array(joint))


@inline_kernel
def _mixed(state: np.uint64) -> np.uint64:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * _MIX_1
    state = (state ^ (state >> np.uint64(27))) * _MIX_2
    return state ^ (state >> np.uint64(31))


@kernel
def piece_losses(pieces: Pieces, keys: Ints, cells: Cells, damage: Damage, variation: float, by_state: bool) -> Floats:
    """Rows of loss and claims. Draws depend on the event's key, the cell and the ring alone, never on the batch."""
    out, states, spans, figures = np.zeros((len(pieces.share), 2)), damage.states, damage.spans, cells.figures
    factors = np.zeros((spans[:, 2] - spans[:, 0]).max() + 1)
    for piece in range(len(out)):
        unit, level, key = pieces.shape[piece], pieces.band[piece], np.uint64(keys[pieces.centre[piece]])
        losses = claims = 0.0
        for cell in range(cells.starts[unit], cells.starts[unit + 1]):
            row, building, contents = cells.kind[cell] * _LEVELS + level, figures[cell, 0], figures[cell, 1]
            first, middle = spans[row, 0], spans[row, 1]
            stream = key + np.uint64((cell * _LEVELS + level) << 10) * _GOLDEN
            bits = _mixed(stream)  # Each 16 bits are one uniform number.
            cost, loss = 1 + variation * ((np.int64(bits & _LOW_16) + 0.5) * 2.0**-15 - 1), 0.0
            for state in range(first, spans[row, 2] if contents else middle):
                bits >>= np.uint64(16)
                if (state - first) & 3 == 3:
                    stream += _GOLDEN
                    bits = _mixed(stream)
                factor = states[state, 1] + states[state, 2] * ((np.int64(bits & _LOW_16) + 0.5) * 2.0**-16)
                factors[state - first + 1] = factor
                loss += states[state, 0] * factor * (building if state < middle else contents)
            deductible, limit = figures[cell, 3] * (building + contents), figures[cell, 4] * (building + contents)
            paid = max(0.0, min(loss, limit) - deductible)
            if by_state:
                paid = 0.0
                for outcome in range(spans[row, 3], spans[row, 4]):
                    suffered = contents * factors[damage.joint[outcome, 3]]
                    for part in range(3):
                        suffered += building * SPLIT[part] * factors[damage.joint[outcome, part]]
                    paid += damage.outcomes[outcome] * max(0.0, min(suffered, limit) - deductible)
            losses += loss * cost
            claims += paid * cost * figures[cell, 2]
        out[piece, 0], out[piece, 1] = losses * pieces.share[piece], claims * pieces.share[piece]
    return out


@kernel
def tally(pieces: Pieces, losses: Floats, group: Ints, by_event: Floats, by_unit: Floats) -> None:
    """Add loss and claims to each event's groups, and to each unit with the number of events that damage it."""
    last_event = last_unit = -1
    for piece in range(len(losses)):
        event, unit = pieces.centre[piece], pieces.shape[piece]
        for column in range(2):
            by_event[event, group[unit], column] += losses[piece, column]
            by_unit[unit, column] += losses[piece, column]
        if losses[piece, 0] > 0 and (event != last_event or unit != last_unit):
            by_unit[unit, 2] += 1
            last_event, last_unit = event, unit
