"""The truncated Gutenberg-Richter law, fitted by maximum likelihood in each zone that has its own.

Where magnitudes are complete for unequal periods, the likelihood is that of Weichert (1980), "Estimation of the
earthquake recurrence parameters for unequal observation periods for different magnitudes".
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from perilmap.data import shipped
from perilmap.geo.base import Floats, InputError, Ints, Notes, counted, library, quoted
from perilmap.models.base import numbers, within

from .selection import Selection
from .zones import Zones

optimize = library("scipy.optimize")
_LN_10 = math.log(10)
_FEWEST_FOR_OWN_B, _HEADROOM = 20, 0.5
_LOWEST_B, _HIGHEST_B = 0.05, 5.0


@dataclass(frozen=True)
class MagnitudeLaw:
    """Magnitudes come in multiples of `step`, as the catalogue's do; a step of 0 is continuous."""

    events: int
    b_value: float
    b_standard_error: float | None
    min_magnitude: float
    max_magnitude: float
    step: float

    def quantile(self, probability: Floats) -> Floats:
        beta, span = self.b_value * _LN_10, self.max_magnitude - self.min_magnitude + self.step
        excess = -np.log1p(probability * math.expm1(-beta * span)) / beta
        if self.step:
            excess = np.floor(excess / self.step) * self.step
        return np.asarray(np.minimum(self.min_magnitude + excess, self.max_magnitude).round(6))

    def share_from(self, magnitude: Floats) -> Floats:
        """The share of events of at least a magnitude that is on a step."""
        beta, span = self.b_value * _LN_10, self.max_magnitude - self.min_magnitude + self.step
        return 1 - np.expm1(-beta * np.clip(magnitude - self.min_magnitude, 0, span)) / math.expm1(-beta * span)


def share_recorded(law: MagnitudeLaw, events: Selection) -> Floats:
    """For each year of the period, the share of the law's events that are large enough to be in the catalogue."""
    known = events.completeness
    least = np.append(_on_step(known.magnitudes, law.step), np.inf)
    years = np.arange(events.since, events.until + 1)
    return law.share_from(least[(known.since > years[:, None]).sum(axis=1)])


def _on_step(magnitudes: Floats, step: float) -> Floats:
    return np.asarray((np.ceil(magnitudes / step - 1e-3) * step).round(6)) if step else magnitudes


def step_of(magnitudes: Floats) -> float:
    """The rounding that most of the catalogue has.

    >>> step_of(np.array([5.1, 6.0, 5.37])), step_of(np.array([5.12, 5.37])), step_of(np.array([5.123]))
    (0.1, 0.01, 0.0)
    """
    on_step = {
        step: np.abs(magnitudes / step - np.round(magnitudes / step)) < 1e-3 for step in (0.5, 0.25, 0.2, 0.1, 0.01)
    }
    enough = {step: 0.5 if step <= 0.1 else 0.85 if len(magnitudes) >= 15 else 1 for step in on_step}
    return next((step for step, fits in on_step.items() if fits.mean() > enough[step]), 0.0)


def fit_laws(
    magnitudes: Floats,
    zone: Ints,
    names: tuple[str, ...],
    given: Floats,
    least: float,
    step: float,
    notes: Notes,
    periods: tuple[Floats, Floats] | None = None,
) -> tuple[MagnitudeLaw, ...]:
    """`given` has a row for each zone: its b and its largest magnitude, NaN where they are to be found.

    `periods` has rising magnitudes from `least`, and for how many years the catalogue is complete from each.
    """
    edges, years = periods or (np.array([least]), np.ones(1))
    edges = _on_step(edges, step)
    least = float(edges[0])
    groups = [magnitudes[zone == number] for number in range(len(names))]
    tops = []
    for name, group, top in zip(names, groups, given[:, 1], strict=True):
        seen = float((group if len(group) else magnitudes).max())
        if math.isnan(top):
            top = min(seen + _HEADROOM, max(seen, 9.6))
            notes.remark(
                f"Zone {quoted(name)}: the largest possible magnitude is {top:.4g}, from the largest seen, {seen:.4g},"
                f" plus {top - seen:.2g} (`max_magnitude`, or max_magnitude in `zones`)."
            )
        elif top < (seen - 1e-6 if len(group) else least) or top <= least:
            raise InputError(
                f"Zone {quoted(name)} has a largest possible magnitude of {top:g}, but the catalogue runs from"
                f" {least:g} to {seen:g} there. Raise `max_magnitude`, or max_magnitude in `zones`."
            )
        tops.append(round(least + math.floor((top - least) / step + 1e-3) * step, 6) if step else float(top))
    samples = [(len(group), float((group - least).sum()), top - least) for group, top in zip(groups, tops, strict=True)]
    laws = []
    for name, sample, top, b_value in zip(names, samples, tops, given[:, 0], strict=True):
        error = None
        if math.isnan(b_value):
            pooled = sample[0] < min(_FEWEST_FOR_OWN_B, len(magnitudes))
            b_value, error = _most_likely_b(samples if pooled else [sample], step, edges - least, years)
            _comment(f"Zone {quoted(name)}", sample[0], b_value, error, pooled, notes)
        laws.append(MagnitudeLaw(sample[0], float(b_value), error, least, top, step))
    return tuple(laws)


def _most_likely_b(
    samples: list[tuple[int, float, float]], step: float, starts: Floats, years: Floats
) -> tuple[float, float | None]:
    """From each zone's count, summed excess and span: the b at which the expected excess is the observed one."""

    def moments(b_value: float) -> Floats:
        whole = sum(
            count * _recorded_moments(b_value * _LN_10, span + step, starts, years) for count, _, span in samples
        )
        return np.asarray(whole - sum(count for count, _, _ in samples) * _moments(b_value * _LN_10, step))

    observed = sum(total for _, total, _ in samples)
    if not moments(_HIGHEST_B)[0] < observed < moments(_LOWEST_B)[0]:
        return 1.0, None
    b_value = float(optimize.brentq(lambda b: moments(b)[0] - observed, _LOWEST_B, _HIGHEST_B))
    return b_value, 1 / (_LN_10 * math.sqrt(moments(b_value)[1]))


def _recorded_moments(beta: float, span: float, starts: Floats, years: Floats) -> Floats:
    """Of the excess in the catalogue, where the range from each of `starts` counts as many times as it has `years`."""
    if len(starts) == 1 or not span:
        return _moments(beta, span)
    edges = np.minimum(np.append(starts, span), span)
    weights = -years * np.diff(np.exp(-beta * edges))
    means, variances = np.array([_moments(beta, width if width > 1e-5 else 0) for width in np.diff(edges)]).T
    mean = np.average(means + edges[:-1], weights=weights)
    return np.array([mean, np.average(variances + (means + edges[:-1] - mean) ** 2, weights=weights)])


def _moments(beta: float, span: float) -> Floats:
    """The mean and variance of an exponential cut at `span`. Rounding down takes away those of one cut at a step."""
    if not span:
        return np.zeros(2)
    growth = math.expm1(beta * span)
    return np.array([1 / beta - span / growth, 1 / beta**2 - span**2 * (growth + 1) / growth**2])


def _comment(zone: str, count: int, b_value: float, error: float | None, pooled: bool, notes: Notes) -> None:
    if error is None:
        notes.warn(f"{zone}: the magnitudes fit no Gutenberg-Richter law, so b is 1. Check them, or give `b_value`.")
    elif not 0.6 <= b_value <= 1.4 or error > 0.25:
        cause = "There are too few events: lower `min_magnitude`"
        if error <= 0.25:
            low = "Small events may be missing: raise `min_magnitude` or `since`"
            cause = low if b_value < 1 else "Large events may be too rare: check `magnitude_step` and the scale"
        notes.warn(f"{zone}: b is {b_value:.2f} ± {error:.2f}, where about 1 is usual. {cause}, or give `b_value`.")
    if pooled:
        notes.remark(f"{zone} has only {counted(count, 'event')}, so it takes the b of all zones together.")


def fit_magnitudes(
    events: Selection,
    table: pd.DataFrame | None,
    b_value: float | None,
    max_magnitude: float | None,
    step: float | None,
    notes: Notes,
) -> tuple[Zones, tuple[MagnitudeLaw, ...]]:
    zones, given = _magnitude_zones(table, events, b_value, max_magnitude, notes)
    if step is None:
        step = step_of(events.magnitude)
        notes.remark(f"Magnitudes are {f'rounded to {step:g}' if step else 'not rounded'} (`magnitude_step`).")
    gap = events.magnitude.min() - events.min_magnitude - step
    if gap > 0.05 and gap * len(events.magnitude) > 3:
        notes.warn(
            f"No event is below magnitude {events.magnitude.min():g}, so b is too low. Raise `min_magnitude` to that."
        )
    within("`magnitude_step`", step, 0, 0.5)
    zone = zones.of(events.lon, events.lat)
    periods = events.completeness.magnitudes, events.until + 1 - events.completeness.since
    return zones, fit_laws(events.magnitude, zone, zones.names, given, events.min_magnitude, step, notes, periods)


def _magnitude_zones(
    table: pd.DataFrame | None, events: Selection, b_value: float | None, max_magnitude: float | None, notes: Notes
) -> tuple[Zones, Floats]:
    """Zones that cover the Earth, and what is given of each one's b and largest magnitude."""
    if table is None:
        lon, lat = events.plane.lon_lat(shapely.get_coordinates(events.window))
        if lat.max() > 14 and ((lon > -130) & (lon < -100)).any() and ((lon > -100) & (lon < -50)).any():
            table = shipped("earthquake_attenuation")
            notes.remark("Magnitudes follow one law west of 100 W and another east of it (`zones`).")
        else:
            table = pd.DataFrame({"zone": ["all"]})
            notes.remark("Magnitudes follow one law in the whole window (`zones`).")
    zones = Zones.from_table(table)
    given = {"b_value": (b_value, 0.05, 5), "max_magnitude": (max_magnitude, 0, 10)}
    for name, (value, low, high) in given.items():
        within(name, low if value is None else value, low, high)
    defaults = [math.nan if value is None else value for value, _, _ in given.values()]
    own = np.column_stack([numbers(table, name, low, high, default=math.nan) for name, (_, low, high) in given.items()])
    if zones.outlines[-1] is not None:
        zones, own = Zones((*zones.names, "(elsewhere)"), (*zones.outlines, None)), np.vstack([own, defaults])
    return zones, np.where(np.isnan(defaults), own, defaults)
