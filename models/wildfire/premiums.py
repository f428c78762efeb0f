"""Pure premiums from a map of probabilities."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError
from perilmap.geo.grids import Lattice, samples_of
from perilmap.geo.places import WGS84, Places, as_places, in_degrees
from perilmap.models.base import numbers, within

LEVELS = (0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995, 1.0)


class Households(NamedTuple):
    """`zones` has a row for each zone. `cells` has the `households` and their mean `premium` in each cell."""

    zones: pd.DataFrame
    cells: xr.Dataset


def household_premiums(
    zones: Any,
    value: ArrayLike,
    households: ArrayLike,
    probability: xr.DataArray,
    population: xr.DataArray,
    *,
    damage_ratio: float = 1,
) -> Households:
    """Spread each polygon's total value and households over its people, and price them where they then are.

    `probability` and `population`, a count, are on the same cells, which must cover the zones. A zone with no people
    is spread by area. Value in cells with no probability is `unpriced_value`, and is in no premium.
    """
    within("`damage_ratio`", damage_ratio, 0, 1)
    lattice, places = Lattice.of(probability), as_places(zones)
    if Lattice.of(population) != lattice:
        raise InputError("The population is not on the cells of the probability. Put it there with regrid().")
    given = pd.DataFrame({"value": np.asarray(value), "households": np.asarray(households)}, range(len(places)))
    worth, homes = numbers(given, "value", 0), numbers(given, "households", 1e-9)
    chance, people = probability.to_numpy().ravel(), np.nan_to_num(population.to_numpy()).ravel()
    sums, by_cell = np.zeros((4, len(places))), np.zeros((2, lattice.size))
    for batch in samples_of(Places.of_geometries(in_degrees(places), WGS84), lattice.x_edges, lattice.y_edges):
        cell, count = lattice.cells_of(batch.x, batch.y), len(batch.rows)
        owner, area, cell = batch.owner[cell >= 0], batch.weight[cell >= 0], cell[cell >= 0]
        peopled = np.bincount(owner, area * people[cell], count)
        share = np.where(peopled[owner] > 0, area * people[cell] / np.maximum(peopled[owner], 1e-300), area)
        share, rate = share * np.isfinite(chance[cell]), np.nan_to_num(chance[cell]) * damage_ratio
        sums[3, batch.rows] = np.bincount(owner, area * np.isfinite(chance[cell]), count)
        sums[:3, batch.rows] = np.bincount(owner, share, count), np.bincount(owner, share * rate, count), peopled > 0
        np.add.at(by_cell[0], cell, share * homes[batch.rows[owner]])
        np.add.at(by_cell[1], cell, share * worth[batch.rows[owner]] * rate)
    priced = np.where(sums[0] > 1 - 1e-6, 1, sums[0])
    premium = np.where(priced > 0, worth * sums[1], np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        each, mean = premium / (homes * priced), by_cell[1] / by_cell[0]
    table = given.assign(premium=premium, premium_per_household=each, unpriced_value=worth * (1 - priced))
    table["unmapped_share"] = (1 - sums[3]).round(6) + 0.0
    cells = {"premium": mean, "households": np.where(by_cell[0] > 0, by_cell[0], np.nan)}
    grids = xr.Dataset({name: lattice.labelled(values.reshape(lattice.shape)) for name, values in cells.items()})
    return Households(table.assign(spread_by=np.where(sums[2] > 0, "population", "area")), grids)


def quantiles(premiums: Floats, weights: Floats | None = None) -> pd.Series:
    """The premium that this share of policies, cells or households does not exceed. NaN is left out.

    >>> quantiles(np.array([10.0, 20.0]), np.array([9.0, 1.0]))[[0.9, 0.95]].tolist()
    [10.0, 20.0]
    """
    known = np.isfinite(premiums)
    found = np.quantile(
        premiums[known], LEVELS, method="inverted_cdf", weights=None if weights is None else weights[known]
    )
    return pd.Series(found, pd.Index(LEVELS, name="level"))
