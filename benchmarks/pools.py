"""Synthetic pools, and their plain linear program. The tests use them too."""

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from scipy.optimize import linprog

from perilmap.models.flood import Scenarios


def river_basins(locations: int, scenarios: int, seed: int = 0) -> pd.DataFrame:
    """Ten basins whose floods are correlated, with unequal probabilities and geometric arrivals."""
    rng = np.random.default_rng(seed)
    stage = 0.6 * rng.normal(size=scenarios) + 0.8 * rng.normal(size=(10, scenarios))
    depth = (
        stage[rng.integers(10, size=locations)]
        + rng.normal(0, 0.3, (locations, scenarios))
        - rng.normal(0, 0.6, (locations, 1))
    )
    loss = rng.lognormal(17, 1.2, (locations, 1)) * -np.expm1(-depth.clip(0))
    chance, arrival = rng.gamma(2, size=scenarios), rng.geometric(0.05, scenarios)
    location, scenario = np.divmod(np.arange(loss.size), scenarios)
    columns = {"probability": (chance / chance.sum())[scenario], "arrival": arrival[scenario], "loss": loss.ravel()}
    return pd.DataFrame({"scenario": scenario, "location": location, **columns})


def plain_program(
    given: Scenarios, alpha: float, beta, least=0.0, reserves=(0.0,), costs=(0.0,), method="highs", seconds=None
) -> float | None:
    """The least objective, with a coverage and premium for each insurer and location and a slack for each max term."""
    money, (places, count), firms = given.expected_loss.mean(), given.loss.shape, len(reserves)
    loss, chance, time = given.loss / money, given.probability, given.probability @ given.arrival
    arrival, mean = given.arrival / time, loss @ chance
    claims = sparse.block_diag([loss.T + cost * np.outer(arrival, mean) for cost in costs])
    income = sparse.block_diag([np.outer(arrival, np.ones(places))] * firms)
    own_claims, own_paid = sparse.block_diag(list(loss[:, :, None])), sparse.kron(sparse.eye(places), arrival[:, None])
    total = sparse.hstack([sparse.eye(places)] * firms)
    blocks = [
        [claims, -income, -sparse.eye(firms * count), None],
        [-own_claims @ total, own_paid @ total, None, -sparse.eye(loss.size)],
        [total, None, None, None],
        [-total, None, None, None],
    ]
    limits = [np.repeat(reserves, count) / money, np.zeros(loss.size), np.ones(places), np.full(places, -least)]
    prices = [
        np.tile(-mean, firms),
        np.zeros(firms * places),
        np.tile(alpha * chance, firms),
        np.outer(np.ones(places) * beta, chance).ravel(),
    ]
    options = {"time_limit": seconds} if seconds else {}
    found = linprog(np.concatenate(prices), sparse.bmat(blocks), np.concatenate(limits), method=method, options=options)
    return (found.fun + mean.sum()) * money if found.success else None
