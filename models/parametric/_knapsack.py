"""The multiple-choice knapsack, solved with a proof.

The convex hulls of the cubes give the price of the budget, and a design that is best at that price. Any other choice
in a cube loses a known amount against the bound, so only the cubes that lose least are searched, by a dynamic program
over the (rate, risk) pairs that no other beats. That suits the ties of whole rates. Finely divided rates go to a branch
and bound first.
"""

from typing import NamedTuple

import numpy as np

from ...geo._kernel import kernel
from ...geo._types import Floats, Ints
from ._menu import Menu
from ._relaxation import branch, climb, steps_of

TARGET_GAP = 1e-6
# Each try keeps so many pairs, and drops those that cannot beat the best by this share.
_TRIES = ((300, 1e-12), (20_000, TARGET_GAP / 10), (500_000, TARGET_GAP * 0.9))
_MOST_PAIRS = 30_000_000  # In one try; it then goes on with few, and the bound says what that may have cost.
_MOST_NODES, _FEW_UNITS = 5000, 20_000


class Solution(NamedTuple):
    """The options that are taken, at most one for each cube."""

    options: Ints
    risk: float
    upper_bound: float


class _Margin(NamedTuple):
    """Cubes by their cheapest change. From each on: that change's cost, and the best slopes up and down."""

    base: Ints
    price: float
    cubes: Ints
    cost: Floats
    up: Floats
    down: Floats


def solve(menu: Menu, tries: tuple[tuple[int, float], ...] = _TRIES, nodes: int = _MOST_NODES) -> Solution:
    steps = steps_of(menu)
    base, filled, _, price, _, bound = climb(menu, steps)
    best = filled[filled >= 0]
    if not price:  # Everything with a loss fits.
        return Solution(best, float(menu.risk[best].sum()), float(menu.risk[best].sum()))
    if menu.capacity > _FEW_UNITS:
        best, proven = branch(menu, steps, best, nodes, TARGET_GAP * 0.9)
        risk, bound = float(menu.risk[best].sum()), min(bound, proven)
        if bound <= risk * (1 + TARGET_GAP):
            return Solution(best, risk, max(bound, risk))
    cost, up, down = _changes(menu, base, price)
    order = np.argsort(cost, kind="stable")
    after = [
        how.accumulate(np.append(values[order], end)[::-1])[::-1]
        for how, values, end in ((np.maximum, up, 0), (np.minimum, down, 1e280))
    ]
    margin = _Margin(base, price, order, np.append(cost[order], np.inf), *after)
    for most, slack in tries:
        best, proven = _search(menu, margin, best, most, slack)
        risk, bound = float(menu.risk[best].sum()), min(bound, proven)
        if bound <= risk * (1 + TARGET_GAP):
            break
    return Solution(best, risk, max(bound, risk))


def _search(menu: Menu, margin: _Margin, best: Ints, most: int, slack: float) -> tuple[Ints, float]:
    weights, risks, base = np.append(menu.weight, 0), np.append(menu.risk, 0.0), margin.base  # Option -1 is no cover.
    spare, risk = np.array([menu.capacity - weights[base].sum()]), np.array([risks[base].sum()])
    record, dropped, history, winner, pairs = float(risks[best].sum()), 0.0, [], None, 0
    for step, cube in enumerate(margin.cubes.tolist()):
        options = np.append(np.arange(menu.starts[cube], menu.starts[cube + 1]), -1)
        heavier, richer = weights[options] - weights[base[cube]], risks[options] - risks[base[cube]]
        # An option that alone loses more than the bound has over the best is of no use to any pair.
        reach = (risk + margin.price * spare).max() + richer - margin.price * heavier
        useful = (reach > record * (1 + slack)) | (heavier == 0)
        dropped, options = max(dropped, reach[~useful].max(initial=0)), options[useful]
        spare, risk = (spare - heavier[useful, None]).ravel(), (risk + richer[useful, None]).ravel()
        order = np.argsort(-spare, kind="stable")
        order = order[risk[order] > np.maximum.accumulate(np.append(-np.inf, risk[order]))[:-1]]
        order = order[spare[order] >= -menu.capacity]  # The changes still to come cannot free more.
        count, spare, risk = len(spare) // len(options), spare[order], risk[order]
        if (fitting := int(np.count_nonzero(spare >= 0))) and risk[fitting - 1] > record:
            record, winner = (
                float(risk[fitting - 1]),
                (step, order[fitting - 1] % count, options[order[fitting - 1] // count]),
            )
        prices = np.where(spare >= 0, margin.up[step + 1], margin.down[step + 1])
        bounds = np.minimum(risk + prices * spare, risk + margin.price * spare - margin.cost[step + 1])
        kept, room = np.flatnonzero(bounds > record * (1 + slack)), most if pairs < _MOST_PAIRS else _TRIES[0][0]
        if len(kept) > room:  # Of equal bounds, those nearest to the budget are the likeliest to close the gap.
            promise = bounds[kept] - 1e-4 * margin.price * np.abs(spare[kept])
            kept = np.sort(kept[np.argpartition(-promise, room)[:room]])
        bounds[kept] = 0
        dropped, spare, risk, pairs = max(dropped, bounds.max(initial=0)), spare[kept], risk[kept], pairs + len(kept)
        history.append(((order[kept] % count).astype(np.int32), options[order[kept] // count].astype(np.int32)))
        if not len(kept):
            break
    if winner is not None:
        choice, (step, pair, option) = base.copy(), winner
        choice[margin.cubes[step]] = option
        for earlier in range(step - 1, -1, -1):
            choice[margin.cubes[earlier]], pair = history[earlier][1][pair], history[earlier][0][pair]
        best = choice[choice >= 0]
    return best, max(record, float(dropped))


@kernel
def _changes(menu: Menu, base: Ints, price: float) -> tuple[Floats, Floats, Floats]:
    """For each cube: the least that a change loses at the price, and the best slopes up and down."""
    cost, up, down = np.full(len(base), np.inf), np.zeros(len(base)), np.full(len(base), 1e280)
    weight, risk = np.append(menu.weight, 0), np.append(menu.risk, 0.0)
    for cube in range(len(base)):
        for place in range(menu.starts[cube], menu.starts[cube + 1] + 1):
            option = place if place < menu.starts[cube + 1] else -1
            heavier, richer = weight[option] - weight[base[cube]], risk[option] - risk[base[cube]]
            if heavier > 0:
                up[cube] = max(up[cube], richer / heavier)
            elif heavier < 0:
                down[cube] = min(down[cube], richer / heavier)
            if heavier:
                cost[cube] = min(cost[cube], max(price * heavier - richer, 0.0))
    return cost, up, down
