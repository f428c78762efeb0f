"""Synthetic events, the integer program in HiGHS, and the paper's loop in plain NumPy. The tests use them too."""

import highspy
import numpy as np
import pandas as pd

BOUNDS = (17, 31, 32, 44)


def quakes(count: int, *, equal_rates: bool, seed: int = 0) -> pd.DataFrame:
    """Faults and towns in the paper's 15 by 13 degrees, at two events a year. Unequal rates sample all sizes alike."""
    rng = np.random.default_rng(seed)
    faults, towns = rng.uniform(BOUNDS[:2], BOUNDS[2:], (60, 2)), rng.uniform((20, 35), (28, 41), (40, 2))
    place = faults[rng.integers(60, size=count)] + rng.normal(0, 0.9, (count, 2))
    size = 5 - np.log10(rng.uniform(1e-3, 1, count)) if equal_rates else rng.uniform(5, 8, count)
    rate = np.ones(count) if equal_rates else 10 ** (5 - size) * rng.lognormal(0, 0.5, count)
    depth, loss = rng.exponential(25, count).clip(max=99), np.zeros(count)
    for town, value in zip(towns, rng.lognormal(22, 1.2, 40), strict=True):
        mmi = 5.07 + 1.09 * size - 3.69 * np.log10(np.hypot(100 * np.linalg.norm(place - town, axis=1), depth + 3))
        loss += value * np.clip((mmi - 5.5) / 7, 0, 1) ** 2
    columns = {"lon": place[:, 0], "lat": place[:, 1], "depth": depth, "magnitude": size}
    return pd.DataFrame(columns | {"rate": 2 * rate / rate.sum(), "loss": loss * rng.lognormal(0, 0.3, count)})


def in_highs(starts: np.ndarray, weight: np.ndarray, risk: np.ndarray, capacity: float) -> float:
    """A binary for each option, at most one in each cube, and the budget. Gives the best risk."""
    count, cubes, scale = len(risk), len(starts) - 1, risk.max() / 1e4
    solver, columns = highspy.Highs(), np.arange(len(risk), dtype=np.int32)
    for name, value in {"output_flag": False, "mip_rel_gap": 1e-6, "mip_feasibility_tolerance": 1e-9}.items():
        solver.setOptionValue(name, value)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsCost(count, columns, -risk / scale)
    solver.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    solver.addRows(cubes, np.zeros(cubes), np.ones(cubes), count, starts[:-1].astype(np.int32), columns, np.ones(count))
    unit = max(1, capacity / 1e6)  # Small whole weights stay whole, which HiGHS makes use of.
    solver.addRow(0, capacity / unit, count, columns, weight / unit)
    solver.run()
    return -solver.getInfo().objective_function_value * scale


def one_iteration(
    starts: np.ndarray, weight: np.ndarray, risk: np.ndarray, capacity: int, bias: float, rng: np.random.Generator
) -> np.ndarray:
    """Steps 4a to 4d, over the occupied cubes and their non-empty levels. Gives each cube's option, or -1."""
    weight, risk, choice, spare = np.append(weight, 0), np.append(risk, 0), np.full(len(starts) - 1, -1), capacity
    while True:
        after = np.where(choice < 0, starts[:-1], choice + 1)
        heavier = weight[after] - weight[choice]
        candidates = np.flatnonzero((after < starts[1:]) & (heavier <= spare))
        if not len(candidates):
            return choice
        ratio = (risk[after[candidates]] - risk[choice[candidates]]) / heavier[candidates]
        pick = int(np.log1p(-rng.random()) / np.log1p(-bias)) % len(candidates)
        cube = candidates[np.argsort(-ratio, kind="stable")[pick]]
        choice[cube], spare = after[cube], spare - heavier[cube]
