"""How often each level of shaking is exceeded at sites: the integral of Cornell (1968), with no sampling.

An area's ruptures are the same everywhere in it. So their hazard is worked out once, against distance, and a site
weighs that by the area's exact share in each of a set of rings around it.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import ndtr

from perilmap.geo.base import Floats, InputError, Ints, each, spans
from perilmap.geo.places import WGS84, Places
from perilmap.geo.rings import GEOD, ShareIndex
from perilmap.models.earthquake.occurrence import Area, Ruptures, SourceSet, Surfaces, earth_centred, upward

from .distances import SiteIndex
from .motion_tables import Branch, GroundMotion
from .soil import VS30_RANGE, driven

LEVELS_G = 10 ** np.linspace(-4, 1.25, 64)
MOST_RUPTURES = 20_000_000
_DISTANCES, _RINGS, _BEARINGS, _SOILS, _SITES_IN_BLOCK = 192, 64, 24, 11, 512
_SOFTENING_KM = 4.0  # Distances are spaced evenly in the log of this more.


class _Chances(NamedTuple):
    """The chance of exceeding each level, by magnitude and distance, under some branches that measure alike.

    The columns run through soils, periods and levels. Two more say whether the distance is nearer or farther than a
    table.
    """

    like: Branch
    magnitudes: Floats
    table: np.ndarray

    def rates(self, surfaces: Surfaces, magnitude: Floats, rate: Floats, sites: SiteIndex) -> Floats:
        found, reach = np.zeros((len(sites.points), self.table.shape[1])), self.like.reach_km
        first = np.searchsorted(self.magnitudes, magnitude.round(2)) * _DISTANCES
        for pairs in sites.pairs(surfaces, np.full(len(rate), reach)):
            place = np.log1p(pairs.km / _SOFTENING_KM) * ((_DISTANCES - 1 - 1e-9) / np.log1p(reach / _SOFTENING_KM))
            node, part = first[pairs.event] + place.astype(int), place % 1 * rate[pairs.event]
            cells = np.tile(pairs.site, 2), np.concatenate([node, node + 1])
            weights = np.concatenate([rate[pairs.event] - part, part]).astype(np.float32)
            found += scipy.sparse.csr_array((weights, cells), (len(found), len(self.table))) @ self.table
        return found


class HazardCurves:
    """`region` is each source's among those of `motion`. `vs30` has every value that a site will have."""

    def __init__(self, sources: SourceSet, region: Ints, motion: GroundMotion, vs30: Floats) -> None:
        self._periods, self._reference = len(motion.periods), motion.soil.reference or VS30_RANGE[0]
        self._soils = np.unique(self._ground(vs30))
        if len(self._soils) > _SOILS:
            self._soils = np.geomspace(self._soils[0], self._soils[-1], _SOILS)
        ruptures = {i: sources.every_rupture(i) for i in _checked(sources)}
        areas = {i: shape for i in ruptures if isinstance(shape := sources.sources[i].shape, Area)}
        longest = max((sources.sizes_km(ruptures[i][0])[0].max() for i in areas), default=0)
        self._radii_km = _spaced(min(max(one.reach_km for one in motion.branches) + longest / 2, 4999), _RINGS + 1)
        self._by_ring = np.zeros((len(areas), _RINGS, len(self._soils) * self._periods * len(LEVELS_G) + 2), np.float32)
        self._listed = list[tuple[_Chances, Surfaces, Floats, Floats]]()
        self.beyond, rings = np.zeros(2, np.int64), [self._ring_sites(count) for count in (1, _BEARINGS)]
        for number in np.unique(region[list(ruptures)]):
            own, branches = [i for i in ruptures if region[i] == number], motion.of_region(number)
            sizes = np.concatenate([np.unique(ruptures[i][0].magnitude) for i in own])
            least, most = np.array([one.table.magnitudes[[0, -1]] for one in branches]).T
            self.beyond += (sizes < least.max() - 1e-6).sum(), (sizes > most.min() + 1e-6).sum()
            for kind in dict.fromkeys((one.table.distance, one.reach_km) for one in branches):
                alike = [one for one in branches if (one.table.distance, one.reach_km) == kind]
                chances = _chances(alike, np.unique(sizes.round(2)), motion.soil.terms(self._soils))
                for row, i in ((row, i) for row, i in enumerate(areas) if region[i] == number):
                    sites = rings[int(alike[0].extended and sources.has_extent[i])]
                    found = chances.rates(*_placed(sources, [ruptures[i]], alike[0]), sites)
                    self._by_ring[row] += found.reshape(_RINGS, -1, found.shape[1]).mean(axis=1)
                if others := [ruptures[i] for i in own if i not in areas]:
                    self._listed.append((chances, *_placed(sources, others, alike[0])))
        outlines = np.array([shape.outline() for shape in areas.values()], object)
        self._areas = ShareIndex(Places.of_geometries(outlines, WGS84)) if areas else None

    def _ground(self, vs30: Floats) -> Floats:
        return np.asarray(np.where(np.isnan(vs30), self._reference, vs30).clip(*VS30_RANGE))

    def _ring_sites(self, bearings: int) -> SiteIndex:
        """Around longitude and latitude 0, at each ring's mean radius, from the outermost."""
        radii = (2 / 3 * np.diff(self._radii_km**3) / np.diff(self._radii_km**2))[::-1]
        metres, azimuth = (
            np.repeat(radii * 1000, bearings),
            np.tile((np.arange(bearings) + 0.5) * 360 / bearings, _RINGS),
        )
        return SiteIndex(earth_centred(upward(*GEOD.fwd(0 * metres, 0 * metres, azimuth, metres)[:2])))

    def blocks(self, lon: Floats, lat: Floats, vs30: Floats, label: str) -> Iterator[tuple[Floats, Ints]]:
        """For one block of sites after another: their annual rates by period and level, and two counts of BEYOND."""
        return each(
            partial(_sum_hazard, self),
            spans(len(lon), _SITES_IN_BLOCK),
            label,
            cut=lambda span: (lon[slice(*span)], lat[slice(*span)], vs30[slice(*span)]),
        )


def _sum_hazard(curves: HazardCurves, block: tuple[Floats, Floats, Floats]) -> tuple[Floats, Ints]:
    lon, lat, vs30 = block
    by_ring = curves._by_ring.reshape(-1, curves._by_ring.shape[2])
    rates, sites = np.zeros((len(lon), by_ring.shape[1])), SiteIndex(earth_centred(upward(lon, lat)))
    if curves._areas is not None:
        for pieces in curves._areas.pieces(lon, lat, np.tile(curves._radii_km[:0:-1] * 1000, (len(lon), 1))):
            cells = pieces.centre, pieces.shape * _RINGS + pieces.band
            rates += (
                scipy.sparse.csr_array((pieces.share.astype(np.float32), cells), (len(lon), len(by_ring))) @ by_ring
            )
    for chances, surfaces, magnitude, rate in curves._listed:
        rates += chances.rates(surfaces, magnitude, rate, sites)
    by_soil, soils = rates[:, :-2].reshape(len(lon), -1, curves._periods, len(LEVELS_G)), curves._soils
    place = np.interp(np.log(curves._ground(vs30)), np.log(soils), np.arange(len(soils)))
    softer, stiffer = (by_soil[np.arange(len(lon)), side(place).astype(int)] for side in (np.floor, np.ceil))
    part = (place % 1)[:, None, None]
    return softer ** (1 - part) * stiffer**part, (rates[:, -2:] > 0).sum(axis=0)


def levels_at(rates: Floats, return_periods: Floats) -> Floats:
    """The level that is exceeded once in each period, along a new last axis in place of the levels'.

    It is 0 where even the lowest level is rarer than that, and the highest level where that is more frequent.
    """
    logs, wanted = np.log(rates.clip(1e-30)), -np.log(return_periods)
    above = (logs[..., None, :] >= wanted[:, None]).sum(axis=-1)
    low = (above - 1).clip(0, len(LEVELS_G) - 2)
    first, second = np.take_along_axis(logs, low, -1), np.take_along_axis(logs, low + 1, -1)
    part = ((first - wanted) / (first - second).clip(1e-12)).clip(0, 1)
    return np.where(above > 0, LEVELS_G[low] * (LEVELS_G[1] / LEVELS_G[0]) ** part, 0)


def _checked(sources: SourceSet) -> list[int]:
    """The sources that have a rate."""
    count = sum(len(one.rates) * len(one.planes) * len(one.depths) for one in sources.sources)
    if count > MOST_RUPTURES:
        raise InputError(
            f"The sources make {count:,} ruptures; the limit is {MOST_RUPTURES:,}. Take a region at a time."
        )
    return [int(i) for i in np.flatnonzero(sources.rates > 0)]


def _spaced(farthest_km: float, count: int) -> Floats:
    return np.asarray(_SOFTENING_KM * np.expm1(np.linspace(0, np.log1p(farthest_km / _SOFTENING_KM), count)))


def _placed(sources: SourceSet, parts: list[tuple[Ruptures, Floats]], like: Branch) -> tuple[Surfaces, Floats, Floats]:
    ruptures, rate = Ruptures.joined([one for one, _ in parts]), np.concatenate([rate for _, rate in parts])
    extended, deep = np.full(len(rate), like.extended), np.full(len(rate), like.deep)
    return sources._surfaces(ruptures, extended, deep), ruptures.magnitude, rate


def _chances(branches: list[Branch], magnitudes: Floats, soils: Floats) -> _Chances:
    km = _spaced(branches[0].reach_km, _DISTANCES)
    table = np.zeros((len(magnitudes), _DISTANCES, soils[:, 0].size * len(LEVELS_G) + 2), np.float32)
    for branch in branches:
        (rows, sigma), known = branch.at(magnitudes), branch.table.distances_km
        between = np.array([np.interp(np.log(km.clip(1e-3)), branch.log_km, row) for row in np.eye(len(known))])
        for size, found in enumerate(np.einsum("mdp,dk->mkp", rows, between)[:, :, None]):
            medians = found[..., :-1] + soils[:, 0] + soils[:, 1] * driven(found[..., -1:])
            sigmas = (medians[..., None] - np.log(LEVELS_G)) / sigma[size, :, None]
            table[size, :, :-2] += branch.weight * ndtr(sigmas.clip(-9)).reshape(_DISTANCES, -1)
        table[:, :-1, -2] += km[1:] < known[0]
        table[:, 1:, -1] += km[:-1] > known[-1]
    return _Chances(branches[0], magnitudes, table.reshape(-1, table.shape[2]))
