"""A fitted model of where, how often and how large earthquakes are."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from perilmap.geo.base import Bools, Floats, InputError, Ints
from perilmap.geo.places import Plane
from perilmap.models.base import one_of

from .intensity import Pattern, Smoothing
from .magnitudes import MagnitudeLaw
from .surfaces import Surfaces, earth_centred, upward
from .zones import Zones


class Events(NamedTuple):
    year: Ints
    lon: Floats
    lat: Floats
    depth: Floats
    magnitude: Floats
    zone: Ints

    def take(self, wanted: Any) -> "Events":
        return Events(*(column[wanted] for column in self))


@dataclass(frozen=True, eq=False)
class SourceModel:
    """What `simulate` draws from. Get one from `fit`, or from `from_dict`."""

    selected: str
    assumptions: tuple[str, ...]
    _plane: Plane
    _window: shapely.Geometry
    _epicentres: Floats
    _depths_km: Floats
    _smoothings: dict[str, Smoothing]
    _annual_rates: Floats  # A simulated year takes one of them at random.
    _zones: Zones
    _laws: tuple[MagnitudeLaw, ...]
    _weights: Floats | None = None  # Each epicentre's part in the rate, where zones were recorded unequally well.

    @property
    def annual_rate(self) -> float:
        """Events a year, from the smallest magnitude that was fitted."""
        return float(self._annual_rates.mean())

    def using(self, intensity: str) -> Self:
        """The same model with another of its fitted intensities, such as "diggle"."""
        one_of("The intensity", intensity, list(self._smoothings))
        return replace(self, selected=intensity)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON. The window and the epicentres are in km on the equal-area plane."""
        return {
            "selected": self.selected,
            "intensities": {name: asdict(smoothing) for name, smoothing in self._smoothings.items()},
            "zones": [
                {"name": name, **asdict(law), "outline": outline}
                for name, outline, law in zip(self._zones.names, self._zones.outlines, self._laws, strict=True)
            ],
            "assumptions": list(self.assumptions),
            "annual_rates": self._annual_rates.tolist(),
            "centre": {"lon": self._plane.lon, "lat": self._plane.lat},
            "window": shapely.to_wkb(self._window, hex=True, byte_order=1),
            "x_km": self._epicentres[:, 0].tolist(),
            "y_km": self._epicentres[:, 1].tolist(),
            "depth_km": self._depths_km.tolist(),
            "weights": None if self._weights is None else self._weights.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """From `to_dict`, or from the content of the stage's model.json."""
        try:
            zones = [dict(zone) for zone in stored["zones"]]
            names, outlines = (tuple(zone.pop(key) for zone in zones) for key in ("name", "outline"))
            model = cls(
                stored["selected"],
                tuple(map(str, stored["assumptions"])),
                Plane(float(stored["centre"]["lon"]), float(stored["centre"]["lat"])),
                shapely.from_wkb(stored["window"]),
                np.column_stack([stored["x_km"], stored["y_km"]]).astype(float),
                np.array(stored["depth_km"], float),
                {name: Smoothing(**smoothing) for name, smoothing in stored["intensities"].items()},
                np.array(stored["annual_rates"], float),
                Zones(names, outlines),
                tuple(MagnitudeLaw(**zone) for zone in zones),
                None if stored.get("weights") is None else np.array(stored["weights"], float),
            )
            sound = model._is_sound()
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
            sound = False
        if not sound:
            raise InputError("The earthquake model is damaged. Make it again with `earthquake fit`.")
        return model

    def _is_sound(self) -> bool:
        shapely.from_wkt(list(self._zones.outlines))
        smoothings = self._smoothings.values()
        return bool(
            self.selected in self._smoothings
            and self._window.area > 0
            and abs(self._plane.lat) <= 90
            and self._zones.outlines[-1] is None
            and self._depths_km.shape == (len(self._epicentres),)
            and np.isfinite(self._depths_km).all()
            and (self._weights is None or (self._weights.shape == self._depths_km.shape and self._weights.min() > 0))
            and (self._annual_rates >= 0).all()
            and 0 < self._annual_rates.sum() < np.inf
            and all(
                0 <= one.background <= 1 and (one.background == 1 or (one.bandwidth_km or 0) > 0) for one in smoothings
            )
            and all(law.b_value > 0 <= law.step and law.min_magnitude <= law.max_magnitude <= 10 for law in self._laws)
            and shapely.dwithin(self._window, shapely.multipoints(self._epicentres[:1]), 1e-3)
        )

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self._epicentres, self._window)

    def _draw(self, rng: np.random.Generator, years: int) -> Events:
        """Years count from 0. Places are rounded to a metre, so that the written ones give the same losses."""
        kept = np.ones(1) if self._weights is None else self._weights / self._weights.max()
        year = np.repeat(np.arange(years), rng.poisson(rng.choice(self._annual_rates, years) / kept.mean()))
        xy, parent = self._pattern.draw(self._smoothings[self.selected], rng, len(year))
        if self._weights is not None:
            stays = rng.random(len(year)) < kept[parent]
            year, xy, parent = year[stays], xy[stays], parent[stays]
        lon, lat = (degrees.round(5) for degrees in self._plane.lon_lat(xy))
        zone = self._zones.of(lon, lat)
        return Events(year, lon, lat, self._depths_km[parent], self._magnitudes(zone, rng), zone)

    def _surfaces(self, events: Events, extended: Bools, deep: Bools) -> Surfaces:
        """Every earthquake is a point."""
        return Surfaces.of_points(earth_centred(upward(events.lon, events.lat), events.depth * deep))

    @property
    def _zone_names(self) -> tuple[str, ...]:
        return self._zones.names

    def _magnitudes(self, zone: Ints, rng: np.random.Generator) -> Floats:
        magnitude = rng.random(len(zone))
        for number in np.unique(zone):
            magnitude[zone == number] = self._laws[number].quantile(magnitude[zone == number])
        return magnitude

    def _largest(self, zone: Ints) -> Floats:
        return np.array([law.max_magnitude for law in self._laws])[zone]
