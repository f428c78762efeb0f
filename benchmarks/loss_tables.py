"""Synthetic event loss tables, and the paper's two algorithms in plain NumPy. The tests use them too."""

import numpy as np
import pandas as pd


def windstorms(rows: int = 21_010, rate: float = 41.66, seed: int = 0) -> pd.DataFrame:
    """Like the paper's Table 1 and its first windstorm table: the larger events are the rarer, and CVs are near 0.8."""
    rng = np.random.default_rng(seed)
    size = rng.normal(size=rows)
    mean, rates = np.exp(12.6 + 2.4 * size), np.exp(-0.9 * size + rng.normal(size=rows))
    exposure = np.maximum(np.exp(22 + 0.8 * size + rng.normal(size=rows)), 20 * mean)
    sd = mean * rng.lognormal(-0.2, 0.3, rows).clip(max=3)
    return pd.DataFrame(
        {
            "event_id": np.arange(rows) + 1,
            "rate": rates * rate / rates.sum(),
            "mean": mean,
            "sd": sd,
            "exposure": exposure,
        }
    )


def parameters(table: pd.DataFrame) -> np.ndarray:
    """Rows of alpha, beta and exposure."""
    mean, sd = table["mean"] / table["exposure"], table["sd"] / table["exposure"]
    size = mean * (1 - mean) / sd**2 - 1
    return np.column_stack([size * mean, size * (1 - mean), table["exposure"]])


def row_by_row(table: pd.DataFrame, years: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Section 2.2, with all years of a row at once. Gives each year's total and largest loss."""
    rng, total, worst = np.random.default_rng(seed), np.zeros(years), np.zeros(years)
    for rate, (alpha, beta, exposure) in zip(table["rate"].tolist(), parameters(table).tolist(), strict=True):
        counts = rng.poisson(rate, years)
        hit = np.flatnonzero(counts)
        year = np.repeat(hit, counts[hit])
        losses = exposure * rng.beta(alpha, beta, len(year))
        np.add.at(total, year, losses)
        np.maximum.at(worst, year, losses)
    return total, worst


def algorithm_1(table: pd.DataFrame, epsilon: float, boxes: int = 6, *, keep_distances: bool = False) -> np.ndarray:
    """Each row's centre. As printed it finds the neighbourhoods anew for each cluster; `keep_distances` does not."""
    points = parameters(table)
    points = (points - points.mean(axis=0)) / points.std(axis=0, ddof=1)
    cuts = np.quantile(points, np.arange(1, boxes) / boxes, axis=0)
    box = (points[:, None] >= cuts).sum(axis=1) @ [boxes**2, boxes, 1]
    centres = np.empty(len(points), int)
    for number in np.unique(box):
        rows, near = np.flatnonzero(box == number), None
        while len(rows):
            if near is None:
                near = np.linalg.norm(points[rows, None] - points[rows], axis=2) <= epsilon
            best = near.sum(axis=1).argmax()
            centres[rows[near[best]]], left = rows[best], ~near[best]
            rows, near = rows[left], near[left][:, left] if keep_distances else None
    return centres
