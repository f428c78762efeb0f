"""The thesis's magnitudes: peak ground acceleration drawn at the nearest site, and the attenuation turned round."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import boxcox

from perilmap.geo.base import Bools, Floats, InputError, Notes, library
from perilmap.geo.places import WGS84, as_places
from perilmap.geo.rings import GEOD, on_sphere
from perilmap.models.base import refuse_rows

from .attenuation import Attenuation

spatial = library("scipy.spatial")
SIGNIFICANT = 6.0
# Wald and others (1999): MMI from PGA in cm/s2.
_MMI_PER_DECADE, _MMI_AT_1, _MMI_ERROR, _CM_S2_PER_G = 3.66, -1.66, 1.08, 980.665
_NEAREST_KM, _MOST_G = 1.0, 10


class Drawn(NamedTuple):
    """`floored` is where the site's curve ends below the smallest magnitude, and `site_mmi` is as drawn."""

    magnitude: Floats
    site_distance_km: Floats
    capped: Bools
    floored: Bools
    site_mmi: Floats


class HazardGrid:
    """A generalised Pareto curve through each site's return levels, by least squares on their logarithms.

    `pga_g` has a row for each of the `sites`, and its columns are annual probabilities or return periods. `curves` has
    each site's `threshold`, `scale` and `shape`. With `noise`, the MMI of a PGA varies by Wald's standard error.
    """

    def __init__(self, sites: Any, pga_g: pd.DataFrame, *, noise: bool = False) -> None:
        self._places, self._noise = as_places(sites).to_crs(WGS84), noise
        heads = pga_g.columns.to_numpy(float)
        pga_g = pga_g.set_axis(1 / heads if (heads >= 1).all() else heads, axis="columns")
        pga_g = pga_g.sort_index(axis="columns", ascending=False)
        chances, levels = pga_g.columns.to_numpy(float), pga_g.to_numpy(float)
        if len(chances) < 3 or (np.diff(chances) == 0).any() or not 0 < chances[-1] < chances[0] <= 1:
            raise InputError("Hazard curves need at least three different annual probabilities between 0 and 1.")
        if len(levels) != len(self._places):
            raise InputError(f"There are {len(levels):,} hazard curves for {len(self._places):,} sites. Give one each.")
        refuse_rows(
            pga_g, ~(levels > 0).all(axis=1), "a PGA that is missing or not above zero", "Correct or remove them."
        )
        refuse_rows(pga_g, levels.max(axis=1) > _MOST_G, f"a PGA above {_MOST_G} g", "Name its unit with `pga_unit`.")
        falls = (np.diff(levels, axis=1) < 0).any(axis=1) | (levels[:, -1] == levels[:, 0])
        remedy = "PGA must rise as its probability falls: check those rows and the header."
        refuse_rows(pga_g, falls, "a hazard curve that falls or stays flat", remedy)
        self.curves = _fitted(chances, levels).set_index(pga_g.index)
        self._tree, self._curves = spatial.KDTree(on_sphere(self._places.x, self._places.y)), self.curves.to_numpy()

    def _draw(
        self,
        place: tuple[Floats, Floats, Floats],
        limits: tuple[float, Floats],
        attenuation: Attenuation,
        rng: np.random.Generator,
    ) -> Drawn:
        """For each longitude, latitude and depth, a magnitude above the first limit and capped at the second."""
        (lon, lat, depth), (least, most) = place, limits
        site = self._tree.query(on_sphere(lon, lat))[1]
        ends = (lon, lat, self._places.x[site], self._places.y[site])
        distance = np.array(GEOD.inv(*(end.tolist() for end in ends))[2]) / 1000
        base, slope = attenuation._line_at(lon, lat, np.maximum(distance, _NEAREST_KM), depth)
        offset = _MMI_AT_1 + _MMI_PER_DECADE * np.log10(_CM_S2_PER_G) - base
        offset += rng.normal(0, _MMI_ERROR, len(lon)) * self._noise
        threshold, scale, shape = self._curves[site].T
        # Above any higher threshold the curve is again a generalised Pareto, so inversion needs no rejection.
        start = np.maximum(threshold, 10 ** ((slope * least - offset) / _MMI_PER_DECADE))
        scale = scale + shape * (start - threshold)
        pga = start + np.maximum(scale, 0) * boxcox(1 / (1 - rng.random(len(lon))), shape)
        magnitude = (offset + _MMI_PER_DECADE * np.log10(pga)) / slope
        kept = np.minimum(np.maximum(magnitude, least), most).round(6)
        return Drawn(kept, distance, magnitude > most, scale <= 0, base + slope * np.maximum(magnitude, least))


def report(drawn: Drawn, notes: Notes) -> dict[str, float]:
    """The share that was capped and the distances, which show how far the method can be trusted."""
    if not len(drawn.magnitude):
        return {}
    median, high, most = np.percentile(drawn.site_distance_km, [50, 95, 100]).tolist()
    capped, floored = float(drawn.capped.mean()), float(drawn.floored.mean())
    notes.remark("Magnitudes come from the hazard curve at the nearest site, and grow with the distance to it.")
    if capped > 0.05 or median > 25:
        notes.warn(
            f"The nearest hazard site is a median {median:,.0f} km from an epicentre, and {capped:.0%} of magnitudes"
            " are capped. They then reflect the sites' spacing more than the hazard: use a denser grid, or"
            " `magnitudes` gutenberg-richter."
        )
    distances = {"median_distance_km": median, "p95_distance_km": high, "max_distance_km": most}
    return {"share_capped": capped, "share_floored": floored, **distances}


def _fitted(chances: Floats, levels: Floats) -> pd.DataFrame:
    """The most frequent level is the threshold. For a given shape, the best scale has a closed form."""
    excess = levels[:, 1:] - levels[:, :1]
    weights, logs = (excess / levels[:, 1:]) ** 2, np.log(np.where(excess > 0, excess, 1))  # Errors relative to PGA.

    def misfit(shape: Floats) -> tuple[Floats, Floats]:
        gaps = logs - np.log(boxcox(chances[0] / chances[1:], shape[:, None]))
        log_scale = np.average(gaps, axis=1, weights=weights)
        return (weights * (gaps - log_scale[:, None]) ** 2).sum(axis=1), np.exp(log_scale)

    low, high = np.full(len(levels), -1.0), np.full(len(levels), 2.0)
    for _ in range(24):  # Bisection on the slope, for all sites at once.
        middle = (low + high) / 2
        rising = misfit(middle + 1e-6)[0] > misfit(middle - 1e-6)[0]
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    return pd.DataFrame({"threshold": levels[:, 0], "scale": misfit(middle)[1], "shape": middle})
