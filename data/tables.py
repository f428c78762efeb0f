"""The shipped CSV tables, whose first line names their source."""

from importlib import resources

import pandas as pd


def shipped(name: str) -> pd.DataFrame:
    with resources.files(__package__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, skiprows=1, dtype={"PRUID": str, "CMAUID": str})
