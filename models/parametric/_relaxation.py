"""The knapsack with fractions allowed, and a branch and bound on the cube that it splits."""

import heapq
from typing import NamedTuple

import numpy as np

from ...geo._kernel import kernel
from ...geo._types import Floats, Ints
from ._menu import Menu

_CHEAP_STEPS = 10_000  # Until it has climbed so many, the search settles for no gap at all.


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
