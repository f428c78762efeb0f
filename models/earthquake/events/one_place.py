"""Many earthquakes at one place."""

import numpy as np
import pandas as pd

from perilmap.geo.base import InputError
from perilmap.models.earthquake.damage import LossModel
from perilmap.models.earthquake.occurrence import SourceModel
from perilmap.models.earthquake.shaking import SIGNIFICANT, HazardGrid

from .single import _CAP_WITHOUT_MODEL


def repeated(
    model: LossModel,
    count: int,
    *,
    lon: float,
    lat: float,
    magnitude: float | None,
    depth_km: float,
    source: SourceModel | None,
    hazard_grid: HazardGrid | None,
    max_magnitude: float | None,
    seed: int,
) -> pd.DataFrame:
    """The `magnitude`, `loss` and `claims` of so many independent draws of `scenario`, all shaken at once."""
    rng, (x, y, depth) = np.random.default_rng([seed, 1]), np.repeat([[lon], [lat], [depth_km]], count, axis=1) * 1.0
    keys, shift = rng.integers(2**63, size=count), rng.normal(0, model._mmi_noise, count)
    if magnitude is not None:
        sizes = np.full(count, float(magnitude))
    elif hazard_grid is not None:
        cap = max_magnitude or (source._largest(source._zones.of(x, y))[0] if source else _CAP_WITHOUT_MODEL)
        sizes = hazard_grid._draw((x, y, depth), (SIGNIFICANT, np.full(count, cap)), model._attenuation, rng).magnitude
    elif source is not None:
        sizes = np.minimum(source._magnitudes(source._zones.of(x, y), rng), max_magnitude or 10)
    else:
        raise InputError("The earthquakes have no size. Give `magnitude`, or draw it from `model` or `hazard_grid`.")
    radii, totals = model._attenuation.radii_km(x, y, sizes, depth_km=depth, noise=shift), np.zeros((2, count))
    for pieces, losses in model._shake(x, y, radii, keys):
        totals += [np.bincount(pieces.centre, losses[:, column], count) for column in (0, 1)]
    return pd.DataFrame({"magnitude": sizes, "loss": totals[0], "claims": totals[1]})
