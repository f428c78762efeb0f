"""The biased-randomised heuristic of Bayliss and others."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...geo._kernel import kernel
from ...geo._types import Ints
from ._menu import Menu


class Ranking(NamedTuple):
    """The steps from one threshold of a cube to its next, by falling loss per rate.

    A row of `steps` is the option, its cube, its added weight, and the rank of the cube's next step or -1.
    `first` has a bit for each cube's first step.
    """

    steps: Ints
    first: Ints


def ranking_of(menu: Menu) -> Ranking:
    opens = np.zeros(len(menu.weight) + 1, bool)
    opens[menu.starts] = True
    weight, risk = (np.where(opens[:-1], column, np.diff(column, prepend=0)) for column in (menu.weight, menu.risk))
    order = np.argsort(-risk / weight, kind="stable")
    rank = np.append(np.argsort(order), -1)
    steps = np.empty((len(order), 4), np.int64)
    steps[:, 0] = order
    steps[:, 1] = np.cumsum(opens[:-1])[order] - 1
    steps[:, 2] = weight[order]
    steps[:, 3] = np.where(opens[1:], -1, rank[1:])[order]
    bits = np.packbits(np.append(opens[order], np.zeros(64 - len(order) % 64, bool)), bitorder="little")
    return Ranking(steps, bits.view("<i8").astype(np.int64))


@kernel
def construct(
    ranking: Ranking, cubes: int, capacity: int, bias: float, iterations: int, rng: np.random.Generator
) -> Ints:
    """A row of each cube's option, or -1, for each iteration.

    The candidates are the set bits, which are always in order. One that no longer fits never will again.
    """
    steps, choices = ranking.steps, np.full((iterations, cubes), -1)
    lightest, scale = steps[:, 2].min() if len(steps) else 1, 1 / math.log1p(-bias) if bias < 1 else 0.0
    for iteration in range(iterations):
        bits, spare, front = ranking.first.copy(), capacity, 0
        while spare >= lightest:
            wanted, chosen = int(math.log1p(-rng.random()) * scale), -1
            while chosen < 0:
                while front < len(bits) and bits[front] == 0:
                    front += 1
                passed, word = 0, front
                while chosen < 0 and word < len(bits):
                    waiting = bits[word]
                    while waiting and chosen < 0:
                        step = word * 64 + trailing_zeros(waiting)
                        waiting &= waiting - 1
                        if steps[step, 2] > spare:
                            bits[word] ^= 1 << (step & 63)
                        elif passed == wanted:
                            chosen = step
                        else:
                            passed += 1
                    word += 1
                if not passed:
                    break
                wanted %= passed  # A pick past the end of the list goes round again.
            if chosen < 0:
                break
            choices[iteration, steps[chosen, 1]], spare, after = (
                steps[chosen, 0],
                spare - steps[chosen, 2],
                steps[chosen, 3],
            )
            bits[chosen >> 6] ^= 1 << (chosen & 63)
            if after >= 0:
                bits[after >> 6] |= 1 << (after & 63)
                front = min(front, after >> 6)
    return choices
