"""A published source model: areas, points and faults, and the ruptures that they make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Ints

from .scaling import POINT, WHOLE_FAULT, length_and_width, rupture_area_km2
from .surfaces import Area, Fault, Surfaces, earth_centred, lon_lat, points_within, rectangles, solid_angles, upward

_DOWN_KM, _ALONG_KM = 1.5, 2.5
_APART = 0.015  # About 100 km, in radians.


@dataclass(frozen=True, eq=False)
class Source:
    """`rates` are a year's, for each of `magnitudes`, and are multiplied by `weight`.

    `planes` has rows of probability, strike, dip and rake, and `depths` of probability and km. A fault uses only the
    rake. `layer_km` is the depths between which the ruptures of an area or a point lie.
    """

    id: str
    region: str
    shape: Area | Fault | tuple[float, float]
    magnitudes: Floats
    rates: Floats
    scaling: str = POINT
    aspect: float = 1.0
    planes: Floats = field(default_factory=lambda: np.array([[1.0, 0, 90, 0]]))
    depths: Floats = field(default_factory=lambda: np.array([[1.0, 10]]))
    layer_km: tuple[float, float] = (0.0, 800.0)
    name: str = ""
    file: str = ""
    weight: float = 1.0

    def middle(self) -> Floats:
        """As an upward vector."""
        shape, half = self.shape, np.array([0.5])
        if isinstance(shape, Fault):
            return np.asarray(shape.at(half, half)[0][0])
        return upward(*np.array(shape.outline().centroid.coords[0] if isinstance(shape, Area) else shape, float))


class Ruptures(NamedTuple):
    """`zone` is the source's number, and `plane` a row of all their planes. `down` and `along` place one on a fault."""

    year: Ints
    lon: Floats
    lat: Floats
    depth: Floats
    magnitude: Floats
    zone: Ints
    plane: Ints
    down: Floats
    along: Floats

    def take(self, wanted: Any) -> "Ruptures":
        return Ruptures(*(column[wanted] for column in self))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Choices:
    """Each source's rows of a table whose first column is in proportion to their probability."""

    def __init__(self, tables: Sequence[Floats]) -> None:
        self.rows, self.starts = np.concatenate(tables), np.cumsum([0, *map(len, tables)])
        self._steps = np.concatenate([i + one[:, 0].cumsum() / one[:, 0].sum() for i, one in enumerate(tables)])

    def draw(self, source: Ints, rng: np.random.Generator) -> Ints:
        found = np.searchsorted(self._steps, source + rng.random(len(source)), "right")
        return np.asarray(found.clip(self.starts[source], self.starts[source + 1] - 1))


class SourceSet:
    """Independent Poisson sources. Alternative models are mixed by their weights, which gives their mean rates."""

    def __init__(self, sources: Sequence[Source], assumptions: Sequence[str] = ()) -> None:
        self.sources, self.assumptions = tuple(sources), tuple(assumptions)
        self.rates = np.array([one.rates.sum() * one.weight for one in sources])
        self.annual_rate = float(self.rates.sum())
        if not self.annual_rate > 0:
            raise InputError("No source has a rate above zero. Check `sources`, `source_weights` and `skip_sources`.")
        self._bins = np.concatenate([np.column_stack([one.rates * one.weight, one.magnitudes]) for one in sources])
        self._owner = np.repeat(np.arange(len(sources)), [len(one.rates) for one in sources])
        self.magnitude_range = tuple(np.percentile(self._bins[self._bins[:, 0] > 0, 1], [0, 100]).tolist())
        self._planes, self._depths = (
            _Choices([one.planes for one in sources]),
            _Choices([one.depths for one in sources]),
        )
        self._triangles = _Choices([_triangles_of(one.shape) for one in sources])
        self.is_fault = np.array([isinstance(one.shape, Fault) for one in sources])
        self._scaling, self._relations = pd.factorize(np.array([one.scaling for one in sources], object))
        self.has_extent = self.is_fault | (self._relations[self._scaling] != POINT)
        self._aspect, self._layer_km = (
            np.array([one.aspect for one in sources]),
            np.array([one.layer_km for one in sources]),
        )
        self._room_km = np.array([_room_of(one.shape) for one in sources])

    @property
    def _zone_names(self) -> tuple[str, ...]:
        """Sources that share an id and lie apart, as two countries' "1" do, are named with their files."""
        first, unlike = dict[str, Floats](), set[str]()
        for one in self.sources:
            if np.linalg.norm(first.setdefault(one.id, middle := one.middle()) - middle) > _APART:
                unlike.add(one.id)
        return tuple(f"{one.file}:{one.id}" if one.id in unlike else one.id for one in self.sources)

    @classmethod
    def of_one(cls, magnitude: float, hypocentre: Sequence[float], fault: Fault | None) -> tuple[Self, Ruptures]:
        """One earthquake, at a longitude, latitude and depth, that breaks all of a fault or is a point."""
        shape, scaling = (fault, WHOLE_FAULT) if fault else ((hypocentre[0], hypocentre[1]), POINT)
        place, none = np.array([*hypocentre, magnitude], float)[:, None], np.zeros(1, np.int64)
        rupture = Ruptures(none, place[0], place[1], place[2], place[3], none, none, np.zeros(1), np.zeros(1))
        return cls([Source("scenario", "", shape, place[3], np.ones(1), scaling)]), rupture

    def _draw(self, rng: np.random.Generator, years: int) -> Ruptures:
        year = np.repeat(np.arange(years), rng.poisson(self.annual_rate, years))
        chosen = rng.choice(len(self._bins), len(year), p=self._bins[:, 0] / self._bins[:, 0].sum())
        source = self._owner[chosen]
        triangles = self._triangles.rows[self._triangles.draw(source, rng), 1:].reshape(-1, 3, 3)
        lon, lat = lon_lat(points_within(triangles, rng))
        depth, plane = self._depths.rows[self._depths.draw(source, rng), 1], self._planes.draw(source, rng)
        down, along = rng.random((2, len(year)))
        found = self._centred(Ruptures(year, lon, lat, depth, self._bins[chosen, 1], source, plane, down, along))
        return found._replace(lon=found.lon.round(5), lat=found.lat.round(5), depth=found.depth.round(3))

    def every_rupture(self, number: int) -> tuple[Ruptures, Floats]:
        """Those of one source, with their annual rates. An area's are all put at longitude and latitude 0."""
        source, first = self.sources[number], self._planes.starts[number]
        live = np.flatnonzero(source.rates > 0)
        if isinstance(source.shape, Fault):
            sizes = self._sizes_km(np.full(len(live), number), source.magnitudes[live], np.full(len(live), first))
            places = [_floating(source.shape, length, width) for length, width in zip(*sizes, strict=True)]
            counts = np.array([len(one) for one in places])
            size, (down, along), share = (
                np.repeat(live, counts),
                np.concatenate(places).T,
                np.repeat(1 / counts, counts),
            )
            plane = depth = np.zeros(len(size), np.int64)
        else:
            planes = source.planes[:, 0] if self.has_extent[number] else np.ones(1)
            size, plane, depth = (
                axis.ravel() for axis in np.meshgrid(live, range(len(planes)), range(len(source.depths)))
            )
            down = along = np.zeros(len(size))
            share = planes[plane] * source.depths[depth, 0]
        lon, lat = (np.full(len(size), at) for at in (source.shape if isinstance(source.shape, tuple) else (0.0, 0.0)))
        whose = np.full(len(size), number)
        found = Ruptures(
            0 * whose, lon, lat, source.depths[depth, 1], source.magnitudes[size], whose, first + plane, down, along
        )
        return self._centred(found), source.rates[size] * source.weight * share

    def sizes_km(self, ruptures: Ruptures) -> tuple[Floats, Floats]:
        """Lengths and widths."""
        return self._sizes_km(ruptures.zone, ruptures.magnitude, ruptures.plane)

    def _sizes_km(self, source: Ints, magnitude: Floats, plane: Ints) -> tuple[Floats, Floats]:
        area, (dip, rake) = np.empty(len(source)), self._planes.rows[plane, 2:].T
        for number in np.unique(self._scaling[source]):
            rows = self._scaling[source] == number
            area[rows] = rupture_area_km2(self._relations[number], magnitude[rows], rake[rows])
        in_layer = np.diff(self._layer_km[source], axis=1)[:, 0].clip(0.01) / np.sin(np.radians(dip))
        longest, widest = self._room_km[source].T
        return length_and_width(area, self._aspect[source], longest, np.where(self.is_fault[source], widest, in_layer))

    def _centred(self, ruptures: Ruptures) -> Ruptures:
        """The hypocentre of a rupture on a fault is its middle."""
        rows = np.flatnonzero(self.is_fault[ruptures.zone])
        some = ruptures.take(rows)
        length, width = self.sizes_km(some) / self._room_km[some.zone].T
        down, along = some.down * (1 - width) + width / 2, some.along * (1 - length) + length / 2
        for number in np.unique(some.zone):
            own = some.zone == number
            up, ruptures.depth[rows[own]] = self._fault(number).at(down[own], along[own])
            ruptures.lon[rows[own]], ruptures.lat[rows[own]] = lon_lat(up)
        return ruptures

    def _fault(self, number: int) -> Fault:
        shape = self.sources[number].shape
        assert isinstance(shape, Fault)
        return shape

    def meshes(self, ruptures: Ruptures, wanted: Bools) -> list[tuple[Ints, Floats, Floats]]:
        """The wanted ruptures that have extent, in groups: their rows, and their nodes' upward vectors and depths."""
        rows = np.flatnonzero(wanted & self.has_extent[ruptures.zone])
        some, found = ruptures.take(rows), []
        (length, width), on_fault = self.sizes_km(some), self.is_fault[some.zone]
        if (free := ~on_fault).any():
            strike, dip = self._planes.rows[some.plane[free], 1:3].T
            up, layer = upward(some.lon[free], some.lat[free]), self._layer_km[some.zone[free]]
            found.append(
                (rows[free], *rectangles(up, some.depth[free], strike, dip, (length[free], width[free]), layer))
            )
        kinds = np.where(on_fault, some.zone * 16 + some.magnitude + 4, -1)
        for kind in np.unique(kinds[on_fault]):
            own = np.flatnonzero(kinds == kind)
            fault, size = self._fault(some.zone[own[0]]), (width[own[0]], length[own[0]])
            found.append((rows[own], *fault.patches(some.down[own], some.along[own], *size)))
        return found

    def _surfaces(self, ruptures: Ruptures, extended: Bools, deep: Bools) -> Surfaces:
        """Distances are to the hypocentre, or if `extended` the rupture; at the surface unless `deep`."""
        points = Surfaces.of_points(earth_centred(upward(ruptures.lon, ruptures.lat), ruptures.depth * deep))
        meshes = self.meshes(ruptures, extended)
        return points.with_meshes([(rows, earth_centred(up, km * deep[rows, None, None])) for rows, up, km in meshes])


def _triangles_of(shape: Area | Fault | tuple[float, float]) -> Floats:
    """Rows of a size and three corners. A point's corners are all itself, and a fault's are not used."""
    if isinstance(shape, Area):
        corners = shape.triangles()
        return np.column_stack([solid_angles(corners), corners.reshape(-1, 9)])
    lon, lat = np.array(shape if isinstance(shape, tuple) else (0, 0), float)
    return np.append(1, np.tile(upward(lon, lat), 3))[None]


def _room_of(shape: Area | Fault | tuple[float, float]) -> tuple[float, float]:
    return (shape.length_km, shape.width_km) if isinstance(shape, Fault) else (math.inf, math.inf)


def _floating(fault: Fault, length_km: float, width_km: float) -> Floats:
    """Rows of `down` and `along`, evenly spaced. A large rupture needs fewer."""
    sides = ((fault.width_km, width_km, _DOWN_KM), (fault.length_km, length_km, _ALONG_KM))
    counts = [max(math.ceil((whole - size) / max(step, size / 10)), 1) for whole, size, step in sides]
    return np.stack(np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts)), axis=-1).reshape(-1, 2)
