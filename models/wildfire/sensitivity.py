"""How probabilities answer to shocks, and who lives at what risk."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from perilmap.geo.base import Floats, Notes
from perilmap.geo.grids import Lattice

from .features import surroundings
from .forest import Matrix
from .model import Model, spread_over

RISK_CLASSES = ("low", "medium", "high")
_URBAN = "cover_urban"
# Each scenario's predictors, by the start of their names, and its factor and step: Table 4.6 and Figure 4.11.
SHOCKS = {
    "temperature_minus_2": ("temperature", 1, -2),
    "temperature_minus_1": ("temperature", 1, -1),
    "temperature_plus_1": ("temperature", 1, 1),
    "temperature_plus_2": ("temperature", 1, 2),
    "precipitation_minus_10pct": ("precipitation", 0.9, 0),
    "precipitation_plus_10pct": ("precipitation", 1.1, 0),
    "lightning_minus_1": ("lightning", 1, -1),
    "lightning_plus_1": ("lightning", 1, 1),
    "population_minus_10pct": ("population_density", 0.9, 0),
    "population_plus_10pct": ("population_density", 1.1, 0),
}


def sensitivities(model: Model, features: xr.Dataset) -> xr.Dataset:
    """The probability in the `base` case, and under each shock for which the model has a predictor.

    Any shock draws trees towards the mean on the cells that they were trained on. Half the difference between two
    opposite shocks is free of that.
    """
    (cells, rows), lattice = model._rows(features, Notes()), Lattice.of(features)
    found = {name: model._probability(changed) for name, changed in scenarios(model, rows)}
    return xr.Dataset({name: lattice.labelled(spread_over(cells, p), units="per year") for name, p in found.items()})


def scenarios(model: Model, rows: Matrix) -> Iterator[tuple[str, Matrix]]:
    """Neighbourhood means take the shock too."""
    yield "base", rows
    names = model.predictors
    for scenario, (kind, factor, step) in SHOCKS.items():
        columns = [i for i, name in enumerate(names) if re.fullmatch(rf"{kind}(_(in|off)_season)?(__.*)?", name)]
        urban = [name for name in names if name.split("__")[0] == _URBAN and kind == "population_density"]
        if not columns + urban:
            continue
        changed = rows.copy()
        changed[:, columns] = np.maximum(rows[:, columns] * factor + step, -np.inf if kind == "temperature" else 0)
        for name in urban:
            own, end = names.index(name), surroundings(name)
            others = [
                i
                for i, one in enumerate(names)
                if one.startswith(("cover_", "roughness_of_")) and surroundings(one) == end and i != own
            ]
            # The other classes give way in proportion. A wholly urban cell has none to gain, and stays so.
            changed[:, own] = np.where(rows[:, own] < 1, np.minimum(rows[:, own] * factor, 1), 1)
            changed[:, others] *= ((1 - changed[:, own]) / np.maximum(1 - rows[:, own], 1e-12))[:, None]
        yield scenario, changed


def jackknife_reach(estimates: Floats) -> Floats:
    """Half of a 95% interval, from estimates that each left out one of some equal groups. They run down the rows."""
    groups = len(estimates)
    return np.asarray(special.stdtrit(groups - 1, 0.975) * np.sqrt((groups - 1) * estimates.var(axis=0)))


def opposite(scenario: str) -> str:
    """
    >>> opposite("temperature_plus_2"), opposite("lightning_minus_1"), opposite("base")
    ('temperature_minus_2', 'lightning_plus_1', 'base')
    """
    return re.sub("plus|minus", lambda found: "minus" if found[0] == "plus" else "plus", scenario)


def risk_classes(probability: ArrayLike, population: ArrayLike, region: ArrayLike) -> pd.DataFrame:
    """For each region, the people at `low` (under 10% a year), `medium` and `high` (over 40%) risk, and `unknown`.

    >>> risk_classes([0.05, 0.1, 0.4, 0.5, np.nan], [1, 2, 3, 4, 5], ["a"] * 5).loc["a"].tolist()
    [1.0, 5.0, 4.0, 5.0]
    """
    chance, people = np.ravel(np.asarray(probability, float)), np.nan_to_num(np.ravel(np.asarray(population, float)))
    kind = np.where(np.isnan(chance), 3, 1 * (chance >= 0.1 - 1e-9) + (chance > 0.4 + 1e-9))
    columns = {name: people * (kind == number) for number, name in enumerate((*RISK_CLASSES, "unknown"))}
    return pd.DataFrame(columns).groupby(np.ravel(np.asarray(region))).sum().rename_axis("region")
