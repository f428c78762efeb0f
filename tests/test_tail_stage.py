"""What `tail estimate` shows and warns of, its cross-validated premiums, and the thesis's tables for Secura."""

import numpy as np
import pandas as pd
import pytest

from perilmap.models import tail
from perilmap.pipeline import transform

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]
LEVELS = [0.98, 0.99, 0.995, 0.999]


def lomax(seed, n=20_000):
    return np.random.default_rng(seed).random(n) ** (-1 / 3) - 1


def test_the_corrected_gamma_and_var_cover_where_the_plain_ones_do_not():
    runs, truth = [tail.estimate(lomax(seed), k=600, levels=[0.9995]) for seed in range(100)], 0.0005 ** (-1 / 3) - 1
    found = pd.concat([run.quantiles for run in runs])
    assert ((found.var_low <= truth) & (truth <= found.var_high)).mean() < 0.7
    assert ((found.var_corrected_low <= truth) & (truth <= found.var_corrected_high)).mean() >= 0.93
    assert np.mean([run.corrected_gamma[1] <= 1 / 3 <= run.corrected_gamma[2] for run in runs]) >= 0.9
    assert found.var_corrected.median() == pytest.approx(truth, rel=0.05)


def test_the_corrected_interval_leads_and_parting_is_warned_of(stage):
    pd.DataFrame({"loss": lomax(0)}).to_csv("t.csv", index=False)
    run = stage("tail estimate t.csv --k 2000 --alpha 1.2 --levels 0.9995")
    corrected, plain = run.summary["corrected"]["0.9995"], run.summary["estimators"]["hill"]["extreme"]["0.9995"]
    assert corrected["low"] < 32.7333 < corrected["high"] < plain["value"]
    assert run.summary["estimates_part_at"] == [0.9995]
    assert "estimates part" in run.err
    assert run.out.count("95%") == run.out.count("corrected") == 2
    assert set(pd.read_csv("out/measures.csv").query("interval == '95%'").estimator) == {"bias_corrected"}


def test_an_infinite_mean_still_has_its_hill_plot_and_var(stage, tmp_path):
    pd.DataFrame({"loss": (np.arange(0.5, 5000) / 5000) ** -1.5}).to_csv("t.csv", index=False)
    summary = stage("tail estimate t.csv --levels 0.5,0.999").summary
    assert (summary["gamma"], summary["var"]["0.999"]) == pytest.approx((1.5, 1000**1.5), rel=0.02)
    assert summary["infinite"]
    assert "The measure is infinite" in summary["warnings"][0]
    assert (tmp_path / "out/hill.png").exists()
    assert pd.read_csv("out/measures.csv").value.isna().all()
    assert pd.read_csv("out/quantiles.csv").filter(regex="tvar|premium").isna().all(axis=None)


def test_cross_validated_premiums_are_those_of_a_known_pareto():
    losses = pd.DataFrame({"loss": (np.arange(0.5, 20_000) / 20_000) ** -0.25})
    tables = transform("tail estimate", losses, k=2000, levels=[0.95], cross_validate=20).tables
    retention = 0.05**-0.25
    for _, row in tables["validated_premiums"].iterrows():
        assert (row.retention, row.premium) == pytest.approx((retention, 0.05 * retention / 3), rel=0.02)
        assert row.ceded == pytest.approx(row.premium, rel=0.08)
    costs = tables["validated_costs"].set_index("principle")
    assert costs["mean"].to_numpy() == pytest.approx(4 / 3, rel=0.005)
    assert costs.sd["measure"] == pytest.approx((2 - retention**-2 - (4 / 3 - retention**-3 / 3) ** 2) ** 0.5, rel=0.02)
    assert costs.var_99["measure"] == pytest.approx(retention * (1 + 0.05 / 3), rel=0.01)


def test_a_level_past_the_training_losses_has_no_empirical_retention_and_nothing_known_to_cede():
    losses = pd.DataFrame({"loss": (np.arange(0.5, 300) / 300) ** -0.25})
    tables = transform("tail estimate", losses, k=60, levels=[0.999], cross_validate=3).tables
    found = tables["validated_premiums"].set_index("principle")[["retention", "premium", "ceded"]]
    assert found.loc["empirical"].isna().all()
    assert found.drop("empirical").notna().all(axis=None)


def test_table_2_4_follows_from_another_gamma_in_lambda_and_table_2_5_from_0_261(data):
    claims = pd.read_csv(data / "claims/secura.csv")["size"] / 1000
    found = tail.estimate(claims, k=63, levels=LEVELS)
    theirs = found.extreme.value["hill"] * (1 - found.gamma) / (1 - 0.2463)
    assert theirs.tolist() == pytest.approx([6907, 8384, 10_179, 15_967], rel=2e-4)
    found = tail.estimate(claims, k=77, levels=LEVELS)
    theirs = found.extreme.value["hill"] * (1 - found.gamma) / (1 - 0.24)
    assert theirs.tolist() == pytest.approx([6838, 8293, 10_059, 15_745], rel=1e-3)
    plug_in = found.intermediate.value["plug_in"] * (77 / 371 / (1 - np.array(LEVELS))) ** 0.261
    assert plug_in.round().tolist() == [6867, 8229, 9861, 15_009]
    assert plug_in == pytest.approx([6864, 8224, 9854, 14_993], rel=0.0011)


def test_secura_cross_validated_keeps_the_pattern_of_tables_2_6_and_2_7(data):
    options = {"k": 63, "levels": [0.95, 0.99, 0.995], "cross_validate": 30}
    tables = transform("tail estimate", data / "claims/secura.csv", **options).tables
    premiums = tables["validated_premiums"].pivot(index="level", columns="principle", values="premium")
    costs = tables["validated_costs"].groupby("principle").sd.agg(list)
    assert premiums.measure.tolist() == pytest.approx(premiums.excess.tolist())
    assert premiums.measure.tolist() == pytest.approx([81_000, 25_700, 15_700], rel=0.06)
    assert [*costs["measure"], *costs["uninsured"]] == sorted([*costs["measure"], *costs["uninsured"]])
