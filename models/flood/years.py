"""A programme over several years and floods: equations 1 and 2 of Afifah and others, with reserves carried forward."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from perilmap.geo.base import Floats, InputError, Ints, spans
from perilmap.models.base import numbers, texts

from .programme import Insurers, Programme
from .scenarios import Scenarios

HISTORIES, _MOST_FLOODS, _ROUNDING = 20_000, 500, 1e-7
_POINTS = {"p5": 0.05, "p50": 0.5, "p95": 0.95}


class Horizon(NamedTuple):
    """`reserves` has a row for the end of each year, and `wealth` one for each location at the end of the last."""

    reserves: pd.DataFrame
    wealth: pd.DataFrame


def check_horizon(scenarios: Scenarios, years: int) -> None:
    if (floods := years / float(scenarios.probability @ scenarios.arrival)) > _MOST_FLOODS:
        raise InputError(
            f"{years:,} years hold about {floods:,.0f} floods; the limit is {_MOST_FLOODS}. Lower `years`."
        )


def over_years(scenarios: Scenarios, insurers: Insurers, programme: Programme, years: int, seed: int) -> Horizon:
    """After each flood the next is drawn afresh from the scenarios, its arrival counted from then.

    An insurer that runs out carries its debt forward. `insolvency_probability` is that any has by the end of the year.
    """
    check_horizon(scenarios, years)
    rng, places, firms = np.random.default_rng(seed), programme.locations, programme.insurers
    names = [f"coverage_{name}" for name in insurers.names] if len(firms) > 1 else ["coverage"]
    claims = scenarios.loss.T @ places[names].to_numpy()
    income = firms["premium"].to_numpy() - insurers.cost * firms["annual_loss_covered"].to_numpy()

    def draw(count: int) -> Ints:
        return rng.choice(len(scenarios.names), count, p=scenarios.probability)

    coming, paid, failed = draw(HISTORIES), np.zeros((HISTORIES, len(firms))), np.zeros(HISTORIES, bool)
    due, rows, met = scenarios.arrival[coming], [], [np.empty((2, 0), np.int64)]
    for year in range(1, years + 1):
        while len(struck := np.flatnonzero(due <= year + 1e-9)):
            paid[struck] += claims[coming[struck]]
            left = insurers.reserve + due[struck, None] * income - paid[struck]
            failed[struck] |= (left < -_ROUNDING * paid[struck]).any(axis=1)
            met.append(np.stack([struck, coming[struck]]))
            coming[struck] = draw(len(struck))
            due[struck] += scenarios.arrival[coming[struck]]
        left = insurers.reserve + year * income - paid
        failed |= (left < -_ROUNDING * paid).any(axis=1)
        rows.append(_spread(left.sum(axis=1)) | {"insolvency_probability": failed.mean()})
    history, flood = np.hstack(met)
    counts = scipy.sparse.csr_array((np.ones(len(flood)), (history, flood)), (HISTORIES, len(scenarios.names)))
    parts = [
        _wealth(counts @ scenarios.loss[start:stop].T, places[start:stop], years)
        for start, stop in spans(len(places), 128)
    ]
    return Horizon(pd.DataFrame(rows, pd.RangeIndex(1, years + 1, name="year")), pd.concat(parts))


def _wealth(losses: Floats, places: pd.DataFrame, years: int) -> pd.DataFrame:
    """A location's wealth is its claims less its premiums, as in the paper."""
    coverage, premiums = places["coverage"].to_numpy(), years * places["premium"].to_numpy()
    wealth = losses * coverage - premiums
    others = {
        "overpayment_probability": (wealth < -_ROUNDING * premiums).mean(axis=0),
        "uninsured_loss": losses.mean(axis=0) * (1 - coverage),
    }
    return pd.DataFrame(_spread(wealth) | others, places.index)


def _spread(values: Floats) -> dict[str, Floats]:
    points = np.quantile(values, list(_POINTS.values()), axis=0)
    return {"mean": values.mean(axis=0), **dict(zip(_POINTS, points, strict=True))}


def carried_forward(books: pd.DataFrame) -> pd.DataFrame:
    """A `ledger` whose scenarios are years, with the reserve and each location's wealth summed up to each of them."""
    year = pd.Series(numbers(books, "scenario"), books.index)
    in_order = books.assign(location=texts(books, "location")).loc[year.sort_values(kind="stable").index]
    return books.assign(
        carried_reserve=year.map(books["reserve"].groupby(year).first().cumsum()),
        carried_wealth=in_order.groupby("location")["wealth"].cumsum(),
    )
