"""One level of terms, such as a policy's deductible: losses are added up to its nodes, cut, and shared back."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, inline_kernel, kernel

# The columns of a rule. All are amounts, but for the two shares of the loss and the insurer's two shares.
DEDUCTIBLE, OF_LOSS, FRANCHISE, LEAST, MOST, ATTACHMENT, LIMIT, LIMIT_OF_LOSS, LAYER_LIMIT, LAYER_SHARE, SHARE = range(
    11
)
NO_TERMS = np.array([0, 0, 0, 0, math.inf, 0, math.inf, 1, math.inf, 1, 1])
# What is carried up with a loss, for minimum and maximum deductibles: what has been deducted from it, what was over
# a limit, and the room by which it could rise under those limits if deductibles were given back.
LOSS, DEDUCTED, OVER, ROOM = range(4)


class Level(NamedTuple):
    """`node` says which row of `rules` each location or cover comes under, or -1.

    `by_room` returns what a maximum deductible gives back to those that bore it, and not in proportion to the losses.
    In a `bounded` book that is done anyway where the proportion would pay one more than its damage or its limits.
    """

    coverages: Ints
    node: Ints
    rules: Floats
    by_room: bool = True

    @property
    def looks_below(self) -> bool:
        return bool((self.rules[:, LEAST] > 0).any() or np.isfinite(self.rules[:, MOST]).any())

    def apply(self, event: Ints, member: Ints, state: Floats, *, bounded: bool = True) -> bool:
        """`state` has a row for each event and member, a column for each coverage, and the loss or all four figures.

        Gives whether a member was paid more than its damage or its limits.
        """
        group, _, node = grouped(event, self.node[member], len(self.rules))
        return _settle(group, node, self.coverages, self.rules, self.by_room, bounded, state)


@kernel
def grouped(event: Ints, node: Ints, nodes: int) -> tuple[Ints, Ints, Ints]:
    """Each row's group of one event and node, or -1 with no node; and each group's event and node.

    An event's rows must be together.
    """
    group, latest = np.full(len(node), -1), np.full(nodes, -1)
    events, owners, count = np.empty(len(node), np.int64), np.empty(len(node), np.int64), 0
    for row in range(len(node)):
        if node[row] >= 0:
            if latest[node[row]] < 0 or events[latest[node[row]]] != event[row]:
                latest[node[row]], events[count], owners[count] = count, event[row], node[row]
                count += 1
            group[row] = latest[node[row]]
    return group, events[:count], owners[:count]


@kernel
def spread(starts: Ints, owner: Ints) -> tuple[Ints, Ints]:
    """A row for each member of each row's owner, whose members run from its start to the next: that row and member."""
    count = 0
    for one in owner:
        count += starts[one + 1] - starts[one]
    rows, members, count = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for row in range(len(owner)):
        for member in range(starts[owner[row]], starts[owner[row] + 1]):
            rows[count], members[count] = row, member
            count += 1
    return rows, members


@inline_kernel
def _cut(rules: Floats, node: int, loss: float, deducted: float, over: float, room: float) -> tuple[float, ...]:
    """The four figures after a node's terms, and how much of the deductibles below it was given back."""
    own = rules[node, DEDUCTIBLE] + rules[node, OF_LOSS] * loss
    if loss <= rules[node, FRANCHISE] * (1 + 1e-12):
        own = loss
    limit = min(rules[node, LIMIT], rules[node, LIMIT_OF_LOSS] * loss if rules[node, LIMIT_OF_LOSS] < 1 else math.inf)
    due, back = min(max(deducted + own, rules[node, LEAST]), rules[node, MOST]) - deducted, 0.0
    if due < 0:
        back = min(-due, room)
        loss, deducted, over, room = loss + back, deducted + due, over - due - back, room - back
    else:
        absorbed = min(max(due - own, 0.0), over)  # A minimum comes first out of what would not be paid anyway.
        taken = min(due - absorbed, loss)
        loss, deducted, over, room = loss - taken, deducted + absorbed + taken, over - absorbed, room + taken
    attachment, width, share = rules[node, ATTACHMENT], rules[node, LAYER_LIMIT], rules[node, SHARE]
    deducted, share = deducted * share, share * rules[node, LAYER_SHARE]  # Above a layer, deductibles count whole.
    paid = min(max(min(loss, limit) - attachment, 0.0), width)
    highest = min(max(min(loss + room, limit) - attachment, 0.0), width)
    return paid * share, deducted, (over + max(loss - limit, 0.0)) * share, (highest - paid) * share, back


@kernel
def _settle(
    group: Ints, node: Ints, coverages: Ints, rules: Floats, by_room: bool, bounded: bool, state: Floats
) -> bool:
    """A node's loss is shared in proportion to those that came in."""
    carried = state.shape[2]
    before, after = np.zeros((len(node), 4)), np.empty((len(node), 5))
    for row in range(len(group)):
        if group[row] >= 0:
            for coverage in coverages:
                for figure in range(carried):
                    before[group[row], figure] += state[row, coverage, figure]
    for one in range(len(node)):
        found = _cut(rules, node[one], before[one, LOSS], before[one, DEDUCTED], before[one, OVER], before[one, ROOM])
        for figure in range(5):
            after[one, figure] = found[figure]
    overpays = np.zeros(len(node), np.bool_)
    for row in range(len(group) if carried > ROOM and not by_room else 0):
        mine = group[row]
        if mine >= 0 and after[mine, 4] > 0 and before[mine, LOSS] > 0:
            for coverage in coverages:
                rise, room = (
                    after[mine, 4] * state[row, coverage, LOSS],
                    state[row, coverage, ROOM] * before[mine, LOSS],
                )
                overpays[mine] |= rise > room * (1 + 1e-9)
    for row in range(len(group)):
        mine = group[row]
        if mine < 0:
            continue
        back = after[mine, 4] if by_room or (bounded and overpays[mine]) or before[mine, LOSS] == 0 else 0.0
        for coverage in coverages:
            weight = state[row, coverage, LOSS]
            if back > 0:
                weight += back * state[row, coverage, ROOM] / before[mine, ROOM]
            if weight > 0:
                weight /= before[mine, LOSS] + back
            state[row, coverage, LOSS] = after[mine, LOSS] * weight
            for figure in range(1, carried):
                if after[mine, figure] < before[mine, figure]:
                    state[row, coverage, figure] *= after[mine, figure] / before[mine, figure]
                else:
                    state[row, coverage, figure] += (after[mine, figure] - before[mine, figure]) * weight
    return not bounded and bool(overpays.any())
