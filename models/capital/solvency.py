"""The non-life catastrophe sub-module of Solvency II: Delegated Regulation 2015/35, Articles 119, 120 and 128."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from perilmap.geo.base import InputError, listed

GROUPS = {
    "natural": ("windstorm", "earthquake", "flood", "hail", "subsidence"),
    "man_made": ("motor", "marine", "aviation", "fire", "liability", "credit"),
}
MODULES = ("natural", *GROUPS["natural"], "non_proportional", "man_made", *GROUPS["man_made"], "other")


@dataclass(frozen=True)
class CatastropheCapital:
    """`contributions` shares `scr` among the figures that were given, by Euler's rule."""

    scr: float
    natural: float
    non_proportional: float
    man_made: float
    other: float
    diversification: float
    contributions: dict[str, float]


def combine(figures: Mapping[str, float]) -> CatastropheCapital:
    """sqrt((natural + non_proportional)^2 + man_made^2 + other^2). What is not given is zero.

    `natural` and `man_made` are given whole, or are the root sum of squares of their parts: windstorm, earthquake,
    flood, hail and subsidence; motor, marine, aviation, fire, liability and credit.

    >>> combine({"earthquake": 3, "flood": 4, "non_proportional": 7, "fire": 5}).scr
    13.0
    """
    if strangers := [name for name in figures if name not in MODULES]:
        raise InputError(f"There is no sub-module {listed(strangers)}. Choose from: {listed(MODULES, 20)}.")
    if wrong := [name for name, value in figures.items() if not 0 <= value < math.inf]:
        raise InputError(f"The figure for {listed(wrong)} is negative or missing. Give an amount of zero or more.")
    totals = {name: float(figures.get(name, 0)) for name in ("natural", "non_proportional", "man_made", "other")}
    for group, parts in GROUPS.items():
        if group in figures and (both := [part for part in parts if part in figures]):
            raise InputError(
                f"{group} is given whole and by its part {listed(both)}, which would count twice. Keep one."
            )
        totals[group] = math.hypot(totals[group], *(figures.get(part, 0) for part in parts))
    joint = totals["natural"] + totals["non_proportional"]
    scr, contributions = math.hypot(joint, totals["man_made"], totals["other"]), {}
    for name, value in figures.items():
        group = next((group for group, parts in GROUPS.items() if name in parts), name)
        pull = joint if group in ("natural", "non_proportional") else totals[group]
        contributions[name] = value * (value / totals[group]) * (pull / scr) if value else 0.0
    return CatastropheCapital(scr, **totals, diversification=sum(figures.values()) - scr, contributions=contributions)
