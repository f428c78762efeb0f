"""Spatial intensity, in events per km2: edge-corrected quartic kernels over a background, and their bandwidth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, Ints, library, progress
from perilmap.geo.rings import KernelSum, Polygons, distinct_sites, kernel_sums, pair_distances

optimize = library("scipy.optimize")
_SAME_SITE_KM = 0.002
_CANDIDATES = 34  # From 1/2,048 of the window's diagonal to all of it.
_DIGGLE_CANDIDATES = 28  # To a quarter: K is needed to twice the bandwidth, and few pairs are farther apart.


@dataclass(frozen=True)
class Smoothing:
    """`background` is the share of events that is spread evenly. With no bandwidth, all are."""

    bandwidth_km: float | None = None
    background: float = 1.0


class Pattern:
    """Epicentres in a window, on a plane in km. Repeated ones are one site with a count."""

    def __init__(self, xy: Floats, window: shapely.Geometry) -> None:
        self.xy, self.window, self.polygons = xy, window, Polygons(np.array([window]))
        self.sites, self.site_of = distinct_sites(xy, _SAME_SITE_KM)
        self.counts, self.events = np.bincount(self.site_of).astype(float), len(xy)
        self.mean_intensity: float = self.events / window.area
        others = self.events - self.counts
        self.rescale: Floats = np.divide(self.events, others, out=np.zeros(len(others)), where=others > 0)

    def edge_corrected(self, bandwidth_km: float) -> Floats:
        """Diggle's weights, with which each kernel holds its own events within the window."""
        return np.asarray(self.counts / self.polygons.around(self.sites[:, 0], self.sites[:, 1], bandwidth_km)[0])

    def smoothed(self, bandwidth_km: float, background: float | None) -> tuple[Smoothing, float]:
        """With the best background, unless one is given; and its leave-one-out log-likelihood."""
        left_out = Intensity(self, Smoothing(bandwidth_km, 0.0)).at_sites_left_out

        def slope(share: float) -> float:
            return float(self.counts @ ((self.mean_intensity - left_out) / mixed(share)))

        def mixed(share: float) -> Floats:
            return (1 - share) * left_out + share * self.mean_intensity

        if background is None:
            # The likelihood is concave in the share. The floor keeps every place possible.
            least = 0.01 / self.events
            background = (
                1.0 if slope(1) >= 0 else least if slope(least) <= 0 else float(optimize.brentq(slope, least, 1))
            )
        return Smoothing(bandwidth_km, background), self.log_likelihood(mixed(background))

    def log_likelihood(self, at_sites: Floats) -> float:
        with np.errstate(divide="ignore"):
            return float(self.counts @ np.log(at_sites)) - self.events

    def draw(self, smoothing: Smoothing, rng: np.random.Generator, count: int) -> tuple[Floats, Ints]:
        """Epicentres, and for each the event that it was drawn around, or any event if it is of the background."""
        parent, uniform = rng.integers(self.events, size=count), rng.random(count) < smoothing.background
        low, high = shapely.bounds(self.window).reshape(2, 2)
        xy, waiting, tries = np.empty((count, 2)), np.arange(count), 1
        while len(waiting):  # A draw outside the window keeps its parent, which is Diggle's correction.
            rows = np.repeat(waiting, tries)
            u, v = rng.random((2, len(rows)))
            reach, angle = (smoothing.bandwidth_km or 0) * np.sqrt(1 - np.cbrt(u)), 2 * math.pi * v
            near = self.xy[parent[rows]] + np.column_stack([reach * np.cos(angle), reach * np.sin(angle)])
            tried = np.where(uniform[rows, None], low + np.column_stack([u, v]) * (high - low), near)
            inside = self.polygons.hold(*tried.T).reshape(-1, tries)
            xy[waiting] = tried[np.arange(len(waiting)) * tries + inside.argmax(axis=1)]
            waiting = waiting[~inside.any(axis=1)]
            tries = max(1, min(2 * tries, 16_000 // max(len(waiting), 1)))
        return xy, parent


class Intensity:
    """It integrates to the number of events over the window."""

    def __init__(self, pattern: Pattern, smoothing: Smoothing) -> None:
        self.pattern, self.smoothing = pattern, smoothing
        self.floor, self.kernels = pattern.mean_intensity * smoothing.background, None
        if smoothing.bandwidth_km is not None and smoothing.background < 1:
            weights = pattern.edge_corrected(smoothing.bandwidth_km) * (1 - smoothing.background)
            self.kernels = KernelSum(pattern.sites, weights, float(smoothing.bandwidth_km), self.floor, pattern.rescale)

    def at(self, xy: Floats) -> Floats:
        return self.floor + (kernel_sums(*self.kernels[:3], xy) if self.kernels else np.zeros(len(xy)))

    @cached_property
    def at_sites_left_out(self) -> Floats:
        """At each site without its own events, scaled up to the same total.

        All of them go: a twin left behind would reward a bandwidth of zero without limit.
        """
        if self.kernels is None:
            return self.at(self.pattern.sites)
        return self.floor + kernel_sums(*self.kernels[:3], self.pattern.sites, others_only=True) * self.pattern.rescale


def choose_bandwidths(pattern: Pattern, background: float | None) -> tuple[dict[str, float], pd.DataFrame]:
    """Each rule's bandwidth, and both criteria along the way."""
    west, south, east, north = shapely.bounds(pattern.window)
    candidates = math.hypot(east - west, north - south) * np.geomspace(2**-11, 1, _CANDIDATES)
    scores = []
    for bandwidth in candidates:
        scores.append(pattern.smoothed(bandwidth, background)[1])
        progress("Choosing the bandwidth", len(scores), len(candidates))
    shorter = candidates[:_DIGGLE_CANDIDATES]
    error = mean_square_error(pattern, shorter[0] / 8, 2 * shorter[-1])
    errors = [error(bandwidth) for bandwidth in shorter]
    chosen = {
        "diggle": _least(error, shorter, np.array(errors)),
        "likelihood": _least(
            lambda bandwidth: -pattern.smoothed(bandwidth, background)[1], candidates, -np.array(scores)
        ),
    }
    curves = {"bandwidth_km": candidates, "leave_one_out_log_likelihood": scores}
    return chosen, pd.DataFrame(curves).assign(mean_square_error=pd.Series(errors))


def mean_square_error(pattern: Pattern, least_km: float, most_km: float) -> Callable[[float], float]:
    """Diggle's criterion for a Cox process, over the squared mean intensity and less a constant.

    It is the integral of k^2 over the intensity, plus that of (k * k - 2 k) against Ripley's K. Berman and Diggle
    put a flat disc for the kernel k; here it is the quartic that will be used.
    """
    distances, rises = pair_distances(pattern.sites, pattern.counts, pattern.polygons, least_km, most_km)

    def error(bandwidth: float) -> float:
        apart = distances / bandwidth
        pairs = rises @ (np.interp(apart, *_self_convolution(), right=0) - 2 * _quartic(apart**2))
        return float(9 / (5 * math.pi * pattern.mean_intensity) + pairs) / bandwidth**2

    return error


def _quartic(square: Floats) -> Floats:
    return np.asarray(3 / math.pi * np.maximum(1 - square, 0) ** 2)


@cache
def _self_convolution() -> tuple[Floats, Floats]:
    apart, axis = np.linspace(0, 2, 201), np.linspace(-1, 1, 101)
    x, y = np.meshgrid(axis, axis)
    return apart, np.array([(_quartic(x**2 + y**2) * _quartic((x - r) ** 2 + y**2)).sum() * 0.02**2 for r in apart])


def _least(criterion: Callable[[float], float], candidates: Floats, values: Floats) -> float:
    """The best candidate, refined between its neighbours. Of equals, the widest."""
    best = len(values) - 1 - int(np.argmin(values[::-1]))
    if best in (0, len(values) - 1):
        return float(candidates[best])
    bounds = np.log(candidates[[best - 1, best + 1]])
    found = optimize.minimize_scalar(
        lambda log: min(criterion(math.exp(log)), 1e300), bounds=bounds, options={"xatol": 2e-3}
    )
    return math.exp(found.x) if found.fun < values[best] else float(candidates[best])
