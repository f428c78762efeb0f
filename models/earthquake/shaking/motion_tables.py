"""Tables of median ground motion by magnitude and distance, and the logic tree that weighs them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Floats, InputError, Ints, Notes, counted, listed, quoted

from .soil import Soil

DISTANCES = ("rhypo", "repi", "rrup", "rjb")
BEYOND = ("magnitudes_below", "magnitudes_above", "distances_nearer", "distances_farther")
_MEASURE = re.compile(r"(?i)p?sa[ _]*\(?\s*(\d+\.?\d*|\.\d+)\s*s?\s*\)?")
_NEAREST_KM = 1e-3


def period_of(measure: str) -> float:
    """In seconds, and 0 for PGA.

    >>> period_of("pga"), period_of("Sa(0.30)"), measure_of(1)
    (0.0, 0.3, 'SA(1.0)')
    """
    if measure.strip().upper() == "PGA":
        return 0.0
    if not (match := _MEASURE.fullmatch(measure.strip())) or re.match(r"0\d", match[1]):
        raise InputError(
            f"the measure {quoted(measure)} is not supported. Give PGA, or a period in seconds as SA(0.3)."
        )
    return float(match[1])


def measure_of(period: float) -> str:
    return f"SA({float(period)})" if period else "PGA"


def spectrum_weights(given: Floats, wanted: Sequence[float], name: str, notes: Notes) -> Floats:
    """A column for each wanted period, which interpolates the rising `given` ones in log period. Ends are held."""
    weights, spectral = np.zeros((len(given), len(wanted))), given > 0
    for column, period in enumerate(wanted):
        if not (spectral == bool(period)).any():
            raise InputError(f"{name} has no {measure_of(period)}, but only {listed(map(measure_of, given))}. Add it.")
        if not period:
            weights[0, column] = 1
            continue
        logs = np.log(given[spectral])
        weights[spectral, column] = [np.interp(math.log(period), logs, row) for row in np.eye(len(logs))]
        if not logs[0] - 0.01 < math.log(period) < logs[-1] + 0.01:
            nearest = measure_of(given[weights[:, column].argmax()])
            notes.warn(
                f"{measure_of(period)} is beyond the periods for which shaking is given, so {nearest} stands in for it."
            )
        elif weights[:, column].max() < 0.99:
            notes.remark(f"{measure_of(period)} is interpolated between the periods on either side.")
    return weights


@dataclass(frozen=True, eq=False)
class MotionTable:
    """`log_median_g` is by magnitude, distance and period, and `sigma` by magnitude and period, in natural logs.

    All three axes rise. `distance` is one of DISTANCES, and `source` names the file.
    """

    source: str
    distance: str
    magnitudes: Floats
    distances_km: Floats
    periods: Floats
    log_median_g: Floats
    sigma: Floats

    def __post_init__(self) -> None:
        if min(len(self.magnitudes), len(self.distances_km)) < 2:
            raise InputError("it needs at least two magnitudes and two distances. Add rows.")
        if not (
            self.magnitudes[0] >= 0
            and self.magnitudes[-1] <= 10
            and 0 <= self.distances_km[0] < self.distances_km[-1] <= 5000
        ):
            raise InputError("its magnitudes must be from 0 to 10, and its distances from 0 to 5,000 km. Correct them.")
        if not ((self.sigma > 0) & (self.sigma <= 2)).all():
            raise InputError("its standard deviations must be above 0 and at most 2, in natural logarithms.")
        if not np.isfinite(self.log_median_g).all() or not math.log(0.003) < self.log_median_g.max() < math.log(30):
            raise InputError("its medians are missing, or their largest is not from 0.003 to 30 g. Check their unit.")


class Branch(NamedTuple):
    """A table at the periods in use. The last column of `rows` is the log of the PGA on rock, for the soil."""

    table: MotionTable
    weight: float
    reach_km: float
    log_km: Floats
    rows: Floats
    sigma: Floats

    def at(self, magnitude: Floats) -> tuple[Floats, Floats]:
        """`rows` and `sigma` at each magnitude. The table's ends are held."""
        known = self.table.magnitudes
        place = np.interp(magnitude, known, np.arange(len(known)))
        low = np.minimum(place.astype(int), len(known) - 2)
        part = (place - low)[:, None]
        rows = self.rows[low] + (self.rows[low + 1] - self.rows[low]) * part[:, None]
        return rows, self.sigma[low] + (self.sigma[low + 1] - self.sigma[low]) * part

    @property
    def extended(self) -> bool:
        return self.table.distance in ("rrup", "rjb")

    @property
    def deep(self) -> bool:
        return self.table.distance in ("rrup", "rhypo")


class GroundMotion:
    """Each tectonic region's weighted tables, at some `periods`. Shaking ends at `max_distance_km`, or with a table.

    Soil is allowed for only if the tables' own `reference_vs30` is given.
    """

    def __init__(
        self,
        tree: Mapping[str, Sequence[tuple[float, MotionTable]]],
        periods: Sequence[float],
        *,
        max_distance_km: float | None = None,
        reference_vs30: float | None = None,
    ) -> None:
        self.regions, self.periods, notes = tuple(tree), tuple(periods), Notes()
        self.soil = Soil(reference_vs30, self.periods)
        self.branches, self._first, short = list[Branch](), [0], set[float]()
        for weighted in tree.values():
            for weight, table in weighted:
                said = Notes(notes.remarks)
                weights = spectrum_weights(table.periods, periods, table.source, said)
                short |= {
                    period for period in periods if any(text.startswith(measure_of(period)) for text in said.warnings)
                }
                notes.warnings += said.warnings
                rock = np.zeros((*table.log_median_g.shape[:2], 1))
                if reference_vs30:
                    pga = spectrum_weights(table.periods, [0.0], f"{table.source}, which soil needs,", notes)
                    rock = self.soil.on_rock(table.log_median_g @ pga)
                rows = np.concatenate([table.log_median_g @ weights, rock], axis=2)
                reach, log_km = (
                    max_distance_km or float(table.distances_km[-1]),
                    np.log(table.distances_km.clip(_NEAREST_KM)),
                )
                self.branches.append(Branch(table, weight, reach, log_km, rows, table.sigma @ weights))
            self._first.append(len(self.branches))
        reaches = sorted({round(branch.reach_km) for branch in self.branches})
        span = f"{reaches[0]:,}" + f" to {reaches[-1]:,}" * (len(reaches) > 1)
        notes.remark(f"An earthquake shakes nothing beyond {span} km (`max_distance_km`).")
        notes.remark(
            f"Soil amplifies shaking as in Boore and Atkinson (2008), from the tables' own {reference_vs30:g} m/s."
            if reference_vs30
            else "All ground is that for which the ground-motion tables were made (`vs30`)."
        )
        self.assumptions, self.warnings, self._periods_beyond = tuple(notes.remarks), tuple(notes.warnings), len(short)

    def of_region(self, region: int) -> list[Branch]:
        return self.branches[self._first[region] : self._first[region + 1]]

    def choose(self, region: Ints, uniform: Floats) -> Ints:
        """A branch for each earthquake, by the weights of its region's."""
        chosen = np.empty(len(region), np.int64)
        for number in np.unique(region):
            steps = np.cumsum([branch.weight for branch in self.of_region(number)])
            chosen[region == number] = self._first[number] + np.searchsorted(
                steps[:-1] / steps[-1], uniform[region == number]
            )
        return chosen

    def report(self, counts: Ints, nouns: tuple[str, str], notes: Notes) -> dict[str, int]:
        """`counts` are those of BEYOND, and `nouns` say what was counted for magnitudes and for distances."""
        below, above, nearer, farther = counts.tolist()
        for count, side, harm in ((below, "below", "overstates"), (above, "above", "may understate")):
            if count:
                notes.warn(
                    f"The magnitude is {side} the ground-motion table's for {counted(count, nouns[0])}. The table's"
                    f" end is used, which {harm} that shaking: extend the table if it matters."
                )
        if nearer:
            notes.remark(
                f"For {counted(nearer, nouns[1])}, a rupture is nearer than the table's first distance, which is used."
            )
        if farther:
            notes.warn(
                f"For {counted(farther, nouns[1])}, a rupture is past the table's last distance, which is used and"
                " overstates the shaking. Lower `max_distance_km`, or extend the table."
            )
        return dict(zip(BEYOND, counts.tolist(), strict=True)) | {"periods": self._periods_beyond}
