"""The printed tables of the thesis's chapter 3 that follow from other printed ones."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from perilmap.models import earthquake
from perilmap.models.earthquake.pml.pareto import PoissonPareto

# The simulated 1-in-500 rows of Tables 3.6 and 3.7, in billions.
LOSSES = [0.2, 1.6, 5.6, 13.6, 180.5, 108.6, 1.2, 0.1, 7.7, 2.4, 25.7, 0.9, 5.4]
CLAIMS = [0, 0.1, 0.3, 2.1, 28.2, 10.3, 0.2, 0, 0.7, 0.1, 1.2, 0.1, 0.2]


@pytest.mark.parametrize(
    ("table", "row", "total", "printed"),
    [(6.3, CLAIMS, 36.35, 36.4), (6.4, LOSSES, 295.9, 296), (6.5, CLAIMS, 39.36, 39.4)],
)
def test_equation_3_3_6_with_the_appendixs_matrices(table, row, total, printed):
    matrix = pd.read_csv(ROOT / "tests/thesis_correlations.csv", skiprows=1, index_col=[0, 1]).loc[table]
    assert float(f"{earthquake.correlated_total(row, matrix):.4g}") == total == pytest.approx(printed, abs=0.101)


def test_osfis_total_of_the_claims():
    assert round(earthquake.osfi_total(36.3, 2.0), 1) == 36.6


def test_table_3_5s_eastern_claims_give_the_estimated_rows_of_table_3_7():
    """The threshold is not printed, so the first row sets it."""
    law = PoissonPareto(0, 1010, 0.0101, 11.9035, -0.1046, np.zeros((2, 2)))
    found = np.array([law.pml(years)[0] for years in (100, 250, 500, 750, 1000)])
    assert found - found[0] + 17.5 == pytest.approx([17.5, 27.9, 35.1, 39.1, 41.9], abs=0.1)
