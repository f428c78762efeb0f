"""The multiple-choice knapsack, solved with a proof.

The convex hulls of the cubes give the price of the budget, and a design that is best at that price. Any other choice
in a cube loses a known amount against the bound, so only the cubes that lose least are searched, by a dynamic program
over the (rate, risk) pairs that no other beats. That suits the ties of whole rates. Finely divided rates go to a branch
and bound first.
"""

import heapq
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, Ints, kernel

from .menu import Menu

TARGET_GAP = 1e-6
# Each try keeps so many pairs, and drops those that cannot beat the best by this share.
_TRIES = ((300, 1e-12), (20_000, TARGET_GAP / 10), (500_000, TARGET_GAP * 0.9))
_MOST_PAIRS = 30_000_000  # In one try; it then goes on with few, and the bound says what that may have cost.
_MOST_NODES, _FEW_UNITS = 5000, 20_000
_CHEAP_STEPS = 10_000  # Until it has climbed so many, the search settles for no gap at all.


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


class Steps(NamedTuple):
    """The edges of all cubes' convex hulls, steepest first, each from one option (or -1, none) to a heavier one."""

    owner: Ints
    start: Ints
    end: Ints
    heavier: Ints
    richer: Floats


class Climb(NamedTuple):
    """`base` has each cube's option when a step first fails to fit, and `filled` after the later steps that do.

    That step is in the cube `split`, and its slope is the `price` of the budget: 0 if everything fits. `risk` is that
    of `filled`, and no design beats `bound`.
    """

    base: Ints
    filled: Ints
    split: int
    price: float
    risk: float
    bound: float


def steps_of(menu: Menu) -> Steps:
    return Steps(*_hulls(menu))


def climb(menu: Menu, steps: Steps, held: tuple[int, ...] = ()) -> Climb:
    """`held` is cube, option, cube, option and so on, for cubes that are not to move. Their options must fit."""
    return Climb(*_climb(menu.weight, menu.risk, menu.capacity, len(menu.cubes), *steps, np.array(held, np.int64)))


def branch(menu: Menu, steps: Steps, best: Ints, most: int, gap: float) -> tuple[Ints, float]:
    """The best options after at most so many nodes, and a bound. Highest bounds go first.

    Where a few heavy options lie among many light ones, this settles the heavy ones, and the rest fill the budget.
    """
    weights, risks = np.append(menu.weight, 0), np.append(menu.risk, 0.0)
    record, dropped = float(risks[best].sum()), 0.0
    waiting: list[tuple[float, tuple[int, ...], int]] = [(-np.inf, (), menu.capacity)]
    for number in range(most):
        slack = gap if number * len(steps.owner) > _CHEAP_STEPS else 1e-12
        if not waiting or -waiting[0][0] <= record * (1 + slack):
            break
        _, held, spare = heapq.heappop(waiting)
        node = climb(menu, steps, held)
        if node.risk > record:
            record, best = node.risk, node.filled[node.filled >= 0]
        if node.bound <= record * (1 + slack):
            dropped = max(dropped, node.bound)
            continue
        options = np.append(np.arange(menu.starts[node.split], menu.starts[node.split + 1]), -1)
        worth = risks[options] - node.price * weights[options]
        for option, bound in zip(options.tolist(), (node.bound + worth - worth.max()).tolist(), strict=True):
            if weights[option] <= spare:
                heapq.heappush(waiting, (-bound, (*held, node.split, option), spare - int(weights[option])))
    return best, max(record, dropped, -waiting[0][0] if waiting else 0)


@kernel
def _hulls(menu: Menu) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    size, count = len(menu.weight), 0
    owner, start, end = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    weight, risk, slopes = np.append(menu.weight, 0), np.append(menu.risk, 0.0), np.empty(size)
    for cube in range(len(menu.cubes)):
        first = count
        for option in range(menu.starts[cube], menu.starts[cube + 1]):
            while True:
                previous = end[count - 1] if count > first else -1
                slope = (risk[option] - risk[previous]) / (weight[option] - weight[previous])
                if count == first or slope <= slopes[count - 1]:
                    break
                count -= 1
            if slope > 0:
                owner[count], start[count], end[count], slopes[count], count = cube, previous, option, slope, count + 1
    order = np.argsort(-slopes[:count], kind="mergesort")
    start, end = start[order], end[order]
    return owner[order], start, end, weight[end] - weight[start], risk[end] - risk[start]


@kernel
def _climb(
    weight: Ints,
    risk: Floats,
    spare: int,
    cubes: int,
    owner: Ints,
    start: Ints,
    end: Ints,
    heavier: Ints,
    richer: Floats,
    held: Ints,
) -> tuple[Ints, Ints, int, float, float, float]:
    filled, free, total = np.full(cubes, -1), np.ones(cubes, np.bool_), 0.0
    for i in range(0, len(held), 2):
        filled[held[i]], free[held[i]] = held[i + 1], False
        if held[i + 1] >= 0:
            spare, total = spare - weight[held[i + 1]], total + risk[held[i + 1]]
    base, split, price, bound = filled, -1, 0.0, 0.0
    for step in range(len(owner)):
        if heavier[step] <= spare:
            if free[owner[step]] and filled[owner[step]] == start[step]:
                filled[owner[step]], spare, total = end[step], spare - heavier[step], total + richer[step]
        elif split < 0 and free[owner[step]]:
            base, split, price = filled.copy(), owner[step], richer[step] / heavier[step]
            bound = total + price * spare
    return base, filled, split, price, total, max(bound, total)
