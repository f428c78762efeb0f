"""Spatial intensity: edge-corrected quartic kernels mixed with a uniform background, in events per km2."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.optimize import brentq

from ...geo._rings.quartic import Polygons, kernel_sums
from ...geo._rings.roots import KernelSum
from ...geo._types import Floats, Ints
from ...geo._voronoi import distinct_sites

_SAME_SITE_KM = 0.002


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
            background = 1.0 if slope(1) >= 0 else least if slope(least) <= 0 else float(brentq(slope, least, 1))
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
