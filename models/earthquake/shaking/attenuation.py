"""From magnitude and distance to Modified Mercalli intensity, and back."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from perilmap.data import shipped
from perilmap.geo.base import Floats, InputError, Ints
from perilmap.geo.places import wrapped
from perilmap.models.base import numbers, refuse_rows, require_columns, texts
from perilmap.models.earthquake.occurrence import Zones

LEVELS = np.arange(6, 13)
NUMERALS = ("VI", "VII", "VIII", "IX", "X", "XI", "XII")


class Attenuation:
    """MMI = `intercept` + `per_magnitude` M + `per_km` R + `per_log10_km` log10 R, with a row for each `zone`.

    R is the distance from the epicentre in km. A `depth_km` is added to it in quadrature; where `distance` says
    hypocentral, so is the event's own depth. Zones are polygons, or boxes in `west`, `south`, `east` and `north`.
    The default is Bakun's pair for western and eastern North America.

    >>> Attenuation().radii_km([-73, -123], [45, 49], 6)[:, 0].round(2).tolist()
    [201.74, 33.14]
    """

    def __init__(self, table: pd.DataFrame | None = None) -> None:
        self._is_default = table is None
        table = shipped("earthquake_attenuation") if table is None else table
        require_columns(table, ("intercept", "per_magnitude", "per_km", "per_log10_km"), "the attenuation table")
        self._zones = Zones.from_table(table)
        self._intercept, self._per_magnitude = numbers(table, "intercept"), numbers(table, "per_magnitude", 0.01)
        self._linear, per_log = (-numbers(table, name, default=0) for name in ("per_km", "per_log10_km"))
        self._logarithmic = per_log / math.log(10)
        refuse_rows(
            table,
            (self._linear < 0) | (per_log < 0) | (self._linear + per_log == 0),
            "shaking that does not fade with distance",
            "Give per_km and per_log10_km with their signs: neither above zero, and one below.",
        )
        self._depth_km = numbers(table, "depth_km", 0, 800, default=0)
        kind = np.char.lower(texts(table, "distance", "epicentral").astype(str))
        self._hypocentral = kind == "hypocentral"
        refuse_rows(table, ~self._hypocentral & (kind != "epicentral"), "an unknown distance", _DISTANCES)

    def radii_km(
        self, lon: ArrayLike, lat: ArrayLike, magnitude: ArrayLike, *, depth_km: ArrayLike = 10, noise: ArrayLike = 0
    ) -> Floats:
        """For each event, a row of the distances within which MMI is at least VI, VII, ... XII."""
        x, y, size, depth, shift = map(np.ravel, np.broadcast_arrays(lon, lat, magnitude, depth_km, noise))
        zone = self._zone_of(x, y)
        fade = (self._intercept[zone] + self._per_magnitude[zone] * size + shift)[:, None] - LEVELS
        reach = np.empty_like(fade)
        for number in np.unique(zone):
            linear, logarithmic, rows = self._linear[number], self._logarithmic[number], zone == number
            if linear and logarithmic:
                reach[rows] = (
                    wrightomega(fade[rows] / logarithmic + math.log(linear / logarithmic)) * logarithmic / linear
                )
            else:
                reach[rows] = np.maximum(fade[rows], 0) / linear if linear else np.exp(fade[rows] / logarithmic)
        return np.asarray(np.sqrt(np.maximum(reach**2 - self._offset_squared(zone, depth)[:, None], 0)))

    def _line_at(self, lon: Floats, lat: Floats, distance_km: Floats, depth_km: Floats) -> tuple[Floats, Floats]:
        """The MMI at a distance, as an intercept and a slope in magnitude."""
        zone = self._zone_of(lon, lat)
        reach = np.sqrt(distance_km**2 + self._offset_squared(zone, depth_km))
        fade = self._linear[zone] * reach + self._logarithmic[zone] * np.log(reach)
        return self._intercept[zone] - fade, self._per_magnitude[zone]

    def _offset_squared(self, zone: Ints, depth_km: Floats) -> Floats:
        return np.asarray(self._depth_km[zone] ** 2 + self._hypocentral[zone] * depth_km**2)

    def _zone_of(self, lon: Floats, lat: Floats) -> Ints:
        zone = self._zones.of(lon, lat)
        if (zone < 0).any():
            raise InputError(
                f"An epicentre at ({lon[zone < 0][0]:g}, {lat[zone < 0][0]:g}) is in no attenuation zone. Widen the"
                " zones, or add a last row with no outline for everywhere else."
            )
        return zone

    def _assumptions(self) -> list[str]:
        said = ["Shaking spreads in circles from a point, on firm ground; below MMI VI it does no damage."]
        if not self._hypocentral.all():
            said.append("An event's depth does not change its shaking, since distances are epicentral.")
        if self._is_default:
            said.append("Attenuation is Bakun's pair for North America, divided at 100 W (`attenuation`).")
        return said

    def _warnings(self, lon: Floats, lat: Floats) -> list[str]:
        at_home = ((wrapped(lon) <= -45) | (wrapped(lon) >= 165)) & (lat >= 14)
        if not self._is_default or not len(lon) or at_home.mean() > 0.95:
            return []
        return [
            "The default attenuation is for North America, and these epicentres are outside it. Its eastern law"
            " carries damage six times as far as its western one. Give a local law with `attenuation`."
        ]


_DISTANCES = "Write epicentral or hypocentral."
