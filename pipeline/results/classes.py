"""Class breaks and their colours."""

import math
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats

# ColorBrewer's YlGnBu (Cynthia Brewer): ordered by lightness, so safe for colour-blind readers.
SEQUENTIAL = ("#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
WARM = ("#ffffb2", "#fed976", "#feb24c", "#fd8d3c", "#fc4e2a", "#e31a1c", "#b10026")  # Its YlOrRd, for hazard.
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")  # Its RdBu, reversed.
# Okabe and Ito's colours for categories, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLANK, GREY, INK = "#e8e8e8", "#8c8c8c", "#1a1a1a"
LAND, WATER, SHORE, BORDER, TOWN = "#fbfaf6", "#dcebf5", "#a9c7db", "#9a8f9c", "#4d5359"  # Of the base map.
Categories = dict[str, tuple[str, str, float]]  # A value's legend name, colour, and line or dot width in mm.
OTHERS = ""  # The category that takes every value which has none of its own.


class Classes(NamedTuple):
    """There is one more break than there are colours.

    With `zero_apart` a layer's style draws 0 in grey, and with `gaps` it draws a missing value in white.
    `labels` name the classes in place of their breaks.
    """

    breaks: list[float]
    colours: tuple[str, ...]
    zero_apart: bool = False
    gaps: bool = False
    labels: tuple[str, ...] = ()


FIFTHS = Classes([0, 0.2, 0.4, 0.6, 0.8, 1], SEQUENTIAL[2:])


def round_breaks(largest: float, most: int = len(SEQUENTIAL)) -> list[float]:
    """Equal round steps from 0 to at least `largest`.

    >>> round_breaks(64438)
    [0.0, 10000.0, 20000.0, 30000.0, 40000.0, 50000.0, 60000.0, 70000.0]
    """
    largest = largest or 1.0
    unit = 10.0 ** np.floor(np.log10(largest / most))
    step = next(size * unit for size in (1, 1.5, 2, 2.5, 4, 5, 8, 10) if size * unit * most >= largest)
    return [float(i * step) for i in range(int(np.ceil(largest / step)) + 1)]


def even_classes(values: Floats) -> Classes:
    breaks = round_breaks(float(values.max()))
    return Classes(breaks, SEQUENTIAL[len(SEQUENTIAL) - len(breaks) + 1 :])


def ramp(breaks: list[float]) -> Classes:
    """For a smooth ramp, which has a colour at each break."""
    return Classes(breaks, SEQUENTIAL[len(SEQUENTIAL) - len(breaks) :])


def fitting_classes(values: Floats) -> Classes:
    """For values of which nothing else is known."""
    known = values[np.isfinite(values)]
    if len(known) and known.min() < 0:
        rule = signed_classes if known.max() > 0 else spanning_classes
    else:
        skewed = known.any() and known.max() > 100 * np.quantile(known[known > 0], 0.25)
        rule = ratio_classes if skewed else spanning_classes
    return rule(known)._replace(gaps=len(known) < len(values))


def ratio_classes(values: Floats, most: int = len(SEQUENTIAL)) -> Classes:
    """From 0, in steps of about 3 or 10 times, for values that span orders of magnitude.

    >>> ratio_classes(np.array([0, 2, 30, 700.0])).breaks
    [0.0, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0]
    """
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    step = 2 if positive.max() / np.quantile(positive, 0.25) > 1e4 else 1
    halves = range(2 * math.floor(math.log10(positive.max())) - 2 * most, 700, step)
    ladder = [float(f"{3 if half % 2 else 1}e{half // 2}") for half in halves]
    top = int(np.searchsorted(ladder, positive.max())) + 1
    return Classes(
        [0.0, *ladder[top - most : top]], SEQUENTIAL[-most:], bool((values == 0).any()), bool(np.isnan(values).any())
    )


def chance_classes(values: Floats) -> Classes:
    """From 0, at round numbers that part a skewed map's values well, such as probabilities.

    >>> chance_classes(np.geomspace(1e-4, 0.03, 100)).breaks
    [0.0, 0.0002, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05]
    """
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    ladder = np.array([float(f"{size}e{power}") for power in range(-30, 30) for size in (1, 2, 5)])
    wanted = np.log(np.quantile(positive, [0.15, 0.35, 0.55, 0.75, 0.9, 0.985]))
    top = min(int(np.searchsorted(ladder, positive.max())), len(ladder) - 1)
    rungs = [top]
    for rung in np.abs(np.log(ladder) - wanted[::-1, None]).argmin(axis=1):
        rungs.append(min(int(rung), rungs[-1] - 1))
    edges = ladder[rungs[::-1]]
    edges = edges[max(int(np.searchsorted(edges, positive.min() * (1 - 1e-6))) - 1, 0) :]  # No class that cannot occur.
    shades = np.linspace(0, len(WARM) - 1, len(edges)).round().astype(int)
    return Classes([0.0, *edges.tolist()], tuple(WARM[shade] for shade in shades))


def spanning_classes(values: Floats) -> Classes:
    """Equal round steps over the range of the values.

    >>> spanning_classes(np.array([-3.2, np.nan, 21])).breaks
    [-4.0, 0.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0]
    """
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    step = next(
        size
        for most in (7, 6, 5)
        if np.ceil(known.max() / (size := round_breaks(float(np.ptp(known)), most)[1])) - known.min() // size <= 7
    )
    first = math.floor(known.min() / step)
    breaks = [float(f"{i * step:.12g}") for i in range(first, max(math.ceil(known.max() / step), first + 1) + 1)]
    return Classes(breaks, SEQUENTIAL[len(SEQUENTIAL) - len(breaks) + 1 :])


def signed_classes(values: Floats) -> Classes:
    """Centred on zero, with about a tenth of the values in the outer two.

    >>> signed_classes(np.array([-8.0, *np.linspace(-1, 1, 21)])).breaks
    [-8.0, -1.0, -0.6, -0.2, 0.2, 0.6, 1.0, 8.0]
    """
    sizes = np.abs(values[np.isfinite(values)]) if np.isfinite(values).any() else np.ones(1)
    unit = float(f"{(np.quantile(sizes, 0.9) or sizes.max() or 1) / 5:.1g}")
    upper = [float(f"{times * unit:.2g}") for times in (1, 3, 5)] + [round_breaks(max(sizes.max(), 7 * unit), 1)[-1]]
    return Classes([-edge for edge in upper[::-1]] + upper, DIVERGING)
