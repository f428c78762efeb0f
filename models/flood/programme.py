"""What a programme of coverage and premiums does in each scenario."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, counted
from perilmap.models.base import numbers, refuse_rows, require_columns, texts, within

from .scenarios import Scenarios

_ROUNDING = 1e-7  # The best programmes break even in many scenarios, and that is no insolvency.


class Insurers(NamedTuple):
    """Each starts with a `reserve`, and spends a year `cost` times the average annual loss that it covers."""

    names: list[str]
    reserve: Floats
    cost: Floats


def insurers_of(table: pd.DataFrame | None) -> Insurers:
    if table is None:
        return Insurers(["pool"], np.zeros(1), np.zeros(1))
    require_columns(table, ["insurer"], "the insurers")
    within("The number of insurers", len(table), 1, 50)
    names = texts(table, "insurer")
    refuse_rows(table, pd.Index(names).duplicated() | (names == ""), "a blank or repeated insurer", "Name each once.")
    return Insurers(list(names), numbers(table, "reserve", 0, default=0), numbers(table, "cost", 0, 10, default=0))


def betas_of(scenarios: Scenarios, beta: ArrayLike) -> Floats:
    return numbers(pd.DataFrame({"beta": _for_each(scenarios, beta, "beta")}), "beta", 0, 1e6)


def _for_each(scenarios: Scenarios, values: ArrayLike, name: str) -> Floats:
    """A Series is matched to the locations by name."""
    if isinstance(values, pd.Series) and set(labels := texts(values.index.to_frame(name="name"), "name")) == set(
        scenarios.locations
    ):
        values = pd.Series(values).set_axis(labels)[scenarios.locations]
    if np.ndim(values) and np.shape(values) != (len(scenarios.locations),):
        raise InputError(f"Give one {name} for all {len(scenarios.locations):,} locations, or one for each.")
    return np.full(len(scenarios.locations), values, float)


@dataclass(frozen=True)
class Programme:
    """`objective` is `uninsured_loss` + alpha `credit` + the `refunds` weighted by beta; each is an expectation.

    The credit is what insurers lack when the flood comes, and refunds are what locations have paid beyond their claims.
    `overpayment_probability` is that any location has.
    """

    objective: float
    uninsured_loss: float
    credit: float
    refunds: float
    insolvency_probability: float
    overpayment_probability: float
    locations: pd.DataFrame
    scenarios: pd.DataFrame
    insurers: pd.DataFrame


def assess(
    scenarios: Scenarios, coverage: ArrayLike, premium: ArrayLike, *, alpha: float, beta: ArrayLike
) -> Programme:
    """One pool's results with this coverage and annual premium at each location."""
    given = pd.DataFrame(
        {"coverage": _for_each(scenarios, coverage, "coverage"), "premium": _for_each(scenarios, premium, "premium")}
    )
    shares, premiums = numbers(given, "coverage", 0, 1)[None], numbers(given, "premium", 0)
    return outcome_of(scenarios, insurers_of(None), shares, premiums, np.ones(1), alpha, betas_of(scenarios, beta))


def outcome_of(
    scenarios: Scenarios, insurers: Insurers, shares: Floats, premium: Floats, split: Floats, alpha: float, beta: Floats
) -> Programme:
    """`shares` has each insurer's coverage of each location, and `split` its part of all the premiums."""
    chance, arrival, coverage = scenarios.probability, scenarios.arrival, shares.sum(axis=0)
    claims, income = shares @ scenarios.loss, np.outer(split * premium.sum(), arrival)
    costs = np.outer(insurers.cost * (shares @ scenarios.annual_loss), arrival)
    reserves = insurers.reserve[:, None] + income - costs - claims
    insolvent, lack = reserves < -_ROUNDING * (claims + costs), np.maximum(-reserves, 0)
    paid = np.outer(premium, arrival)
    excess = np.maximum(paid - coverage[:, None] * scenarios.loss, 0)
    overpaid, refunds = excess > _ROUNDING * paid, excess @ chance
    covered = coverage * scenarios.annual_loss
    locations = {
        "coverage": coverage,
        "premium": premium,
        "annual_loss": scenarios.annual_loss,
        "loading": premium / np.where(covered > 0, covered, np.nan),
        "overpayment_probability": overpaid @ chance,
        "refund": refunds,
        **{f"coverage_{name}": share for name, share in zip(insurers.names, shares, strict=True) if len(shares) > 1},
    }
    by_scenario = {
        "probability": chance,
        "arrival": arrival,
        "loss": scenarios.loss.sum(axis=0),
        **{name: part.sum(axis=0) for name, part in (("claims", claims), ("premiums", income), ("costs", costs))},
        **{name: part.sum(axis=0) for name, part in (("reserve", reserves), ("credit", lack), ("refunds", excess))},
        "insolvent": insolvent.any(axis=0),
        "overpaying_locations": overpaid.sum(axis=0),
    }
    by_insurer = {"premium": split * premium.sum(), "annual_loss_covered": shares @ scenarios.annual_loss}
    by_insurer |= {"credit": lack @ chance, "insolvency_probability": insolvent @ chance}
    uninsured, credit = float(np.maximum(1 - coverage, 0) @ scenarios.expected_loss), float((lack @ chance).sum())
    return Programme(
        uninsured + alpha * credit + float(beta @ refunds),
        uninsured,
        credit,
        float(refunds.sum()),
        min(float(insolvent.any(axis=0) @ chance), 1.0),
        min(float(overpaid.any(axis=0) @ chance), 1.0),
        pd.DataFrame(locations, scenarios.locations),
        pd.DataFrame(by_scenario, scenarios.names),
        pd.DataFrame(by_insurer, pd.Index(insurers.names, name="insurer")),
    )


def ledger(table: pd.DataFrame) -> pd.DataFrame:
    """A table for `Scenarios` with its own `coverage` and annual `premium` in each row, and what follows from them.

    `wealth` is the `claim` less the premiums paid, and `reserve` is that of the row's scenario. The event E1 is that
    the reserve is below zero, and E2 that the wealth is: the columns `insolvent` and `overpaid`.
    """
    require_columns(table, ("coverage", "premium"), "the programme")
    scenarios = Scenarios(table)
    if absent := scenarios.loss.size - len(table):
        raise InputError(
            f"There is no row, and so no premium, for {counted(absent, 'pair')} of scenario and location. A given"
            " programme needs them all: add them with a loss of 0."
        )
    scenario = scenarios._scenario
    claim = numbers(table, "coverage", 0, 1) * numbers(table, "loss")
    paid = numbers(table, "premium", 0) * scenarios.arrival[scenario]
    reserve, claims = (np.bincount(scenario, column)[scenario] for column in (paid - claim, claim))
    figures = {
        "probability": scenarios.probability[scenario],
        "claim": claim,
        "wealth": claim - paid,
        "reserve": reserve,
    }
    return table.assign(**figures, insolvent=reserve < -1e-12 * claims, overpaid=claim - paid < -1e-12 * paid)
