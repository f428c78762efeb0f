"""The truncated Gutenberg-Richter law, fitted per zone by maximum likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ...geo._errors import InputError
from ...geo._notes import Notes, counted, quoted
from ...geo._types import Floats, Ints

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
    magnitudes: Floats, zone: Ints, names: tuple[str, ...], given: Floats, least: float, step: float, notes: Notes
) -> tuple[MagnitudeLaw, ...]:
    """`given` has a row for each zone: its b and its largest magnitude, NaN where they are to be found."""
    least = round(math.ceil(least / step - 1e-3) * step, 6) if step else least
    groups = [magnitudes[zone == number] for number in range(len(names))]
    tops = []
    for name, group, top in zip(names, groups, given[:, 1], strict=True):
        seen = float((group if len(group) else magnitudes).max())
        if math.isnan(top):
            top = min(seen + _HEADROOM, max(seen, 9.6))
            notes.remark(
                f"Zone {quoted(name)}: the largest possible magnitude is {top:.4g}, from the largest seen, {seen:.4g},"
                f" plus {top - seen:.2g} (--max-magnitude, or max_magnitude in --zones)."
            )
        elif top < (seen - 1e-6 if len(group) else least) or top <= least:
            raise InputError(
                f"Zone {quoted(name)} has a largest possible magnitude of {top:g}, but the catalogue runs from"
                f" {least:g} to {seen:g} there. Raise --max-magnitude, or max_magnitude in --zones."
            )
        tops.append(round(least + math.floor((top - least) / step + 1e-3) * step, 6) if step else float(top))
    samples = [(len(group), float((group - least).sum()), top - least) for group, top in zip(groups, tops, strict=True)]
    laws = []
    for name, sample, top, b_value in zip(names, samples, tops, given[:, 0], strict=True):
        error = None
        if math.isnan(b_value):
            pooled = sample[0] < min(_FEWEST_FOR_OWN_B, len(magnitudes))
            b_value, error = _most_likely_b(samples if pooled else [sample], step)
            _comment(f"Zone {quoted(name)}", sample[0], b_value, error, pooled, notes)
        laws.append(MagnitudeLaw(sample[0], float(b_value), error, least, top, step))
    return tuple(laws)


def _most_likely_b(samples: list[tuple[int, float, float]], step: float) -> tuple[float, float | None]:
    """From each zone's count, summed excess and span: the b at which the expected excess is the observed one."""

    def moments(b_value: float) -> Floats:
        whole = sum(count * _moments(b_value * _LN_10, span + step) for count, _, span in samples)
        return np.asarray(whole - sum(count for count, _, _ in samples) * _moments(b_value * _LN_10, step))

    observed = sum(total for _, total, _ in samples)
    if not moments(_HIGHEST_B)[0] < observed < moments(_LOWEST_B)[0]:
        return 1.0, None
    b_value = float(brentq(lambda b: moments(b)[0] - observed, _LOWEST_B, _HIGHEST_B))
    return b_value, 1 / (_LN_10 * math.sqrt(moments(b_value)[1]))


def _moments(beta: float, span: float) -> Floats:
    """The mean and variance of an exponential cut at `span`. Rounding down takes away those of one cut at a step."""
    if not span:
        return np.zeros(2)
    growth = math.expm1(beta * span)
    return np.array([1 / beta - span / growth, 1 / beta**2 - span**2 * (growth + 1) / growth**2])


def _comment(zone: str, count: int, b_value: float, error: float | None, pooled: bool, notes: Notes) -> None:
    if error is None:
        notes.warn(f"{zone}: the magnitudes fit no Gutenberg-Richter law, so b is 1. Check them, or give --b-value.")
    elif not 0.6 <= b_value <= 1.4 or error > 0.25:
        cause = "There are too few events: lower --min-magnitude"
        if error <= 0.25:
            low = "Small events may be missing: raise --min-magnitude or --since"
            cause = low if b_value < 1 else "Large events may be too rare: check --magnitude-step and the scale"
        notes.warn(f"{zone}: b is {b_value:.2f} ± {error:.2f}, where about 1 is usual. {cause}, or give --b-value.")
    if pooled:
        notes.remark(f"{zone} has only {counted(count, 'event')}, so it takes the b of all zones together.")
