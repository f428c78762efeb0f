"""The pool, against the paper's ledger, published optima and the plain linear program."""

import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import ROOT

from perilmap.models import flood

sys.path.append(str(ROOT / "benchmarks"))
from pools import plain_program, river_basins

pytestmark = pytest.mark.usefixtures("no_pictures")
# Table 2 of Afifah and others, in millions. It prints -860, 440 and -225 for -86, 44 and -22.5.
WEALTH = [367.5, -236.5, -320, -1173, -86, 405, -264, -336, -928, 193.5, 150, -396, -360, -930, 105]
WEALTH += [640, -320, -459, -913.5, 44, 812.5, -325, -315, -882, -22.5, 1225, -150, 0, -600, 750]
TABLE = "scenario,location,probability,arrival,loss\na,01,0.9,10,10\na,02,0.9,10,0\nb,01,0.1,2,50\nb,02,0.1,2,30\n"


@pytest.mark.parametrize(
    ("alpha", "beta", "objective"), [(1, 1, 991_666_666.67), (2, 0.5, 583_333_333.33), (50, 10, 10_081_798_245.61)]
)
def test_the_papers_ledger_and_its_true_optima(stage, data, alpha, beta, objective):
    summary = stage(f"flood pool --alpha {alpha} --beta {beta}", data / "tables/flood_pool_ledger.csv").summary
    assert (summary["objective"], summary["lower_bound"]) == pytest.approx((objective, objective), abs=0.01)
    books = summary["ledger"]
    assert [reserve / 1e6 for reserve in books["reserves"].values()] == pytest.approx(
        [1448, 929.5, 1431, 1008.5, 732, -1225]
    )
    assert [reserve / 1e6 for reserve in books["carried_reserves"].values()] == pytest.approx(
        [1448, 2377.5, 3808.5, 4817, 5549, 4324]
    )
    assert pd.read_csv("out/ledger.csv").carried_wealth[[0, 5, 10]].tolist() == pytest.approx(
        [367.5e6, 772.5e6, 922.5e6]
    )
    assert (books["e1"]["scenarios"], books["e2"]["probability"]) == (["5"], pytest.approx(1))
    assert (pd.read_csv("out/ledger.csv").wealth / 1e6).tolist() == pytest.approx(WEALTH)


@pytest.mark.parametrize("seed", range(24))
def test_the_decomposition_matches_the_plain_program(seed, monkeypatch):
    monkeypatch.setattr("perilmap.models.flood.master._ALL_FACETS", 0)
    rng = np.random.default_rng(seed)
    table = river_basins(int(rng.integers(1, 25)), int(rng.integers(2, 40)), seed)
    scenarios = flood.Scenarios(
        table.assign(loss=(table.loss + 1e6 * (table.index == 0)) * 10.0 ** rng.integers(-8, 4))
    )
    alpha, least, firms = rng.choice([0.5, 3, 10, 200]), rng.choice([0, 0.3]), int(rng.integers(1, 4))
    beta = rng.choice([0, 0.02, 0.1, 2]) * (rng.uniform(0.5, 2, len(scenarios.locations)) if seed % 2 else 1)
    reserves, costs = rng.random((2, firms)) * [[scenarios.expected_loss.sum() / 2], [0.4]] * (seed % 3 > 0)
    insurers = pd.DataFrame({"insurer": range(firms), "reserve": reserves, "cost": costs})
    pool = flood.optimise(scenarios, alpha=alpha, beta=beta, min_coverage=least, insurers=insurers)
    expected, noise = (
        plain_program(scenarios, alpha, beta, least, reserves, costs),
        1e-8 * scenarios.expected_loss.sum(),
    )
    assert (pool.programme.objective, pool.lower_bound) == pytest.approx((expected, expected), rel=1e-6, abs=noise)
    assert pool.programme.locations.coverage.between(least - 1e-9, 1 + 1e-12).all()
    assert pool.programme.objective <= pool.at_annual_loss.objective + noise


def test_billions_beside_tiny_probabilities():
    table = river_basins(30, 40)
    chance = np.geomspace(1, 1e-6, 40)
    scenarios = flood.Scenarios(
        table.assign(
            probability=(chance / chance.sum())[table.scenario], loss=table.loss * 10.0 ** (table.location % 7)
        )
    )
    assert flood.optimise(scenarios, alpha=500, beta=0.05).gap < 1e-6


def test_a_programme_on_paper():
    rows = [("a", 1, 0.9, 10, 10), ("b", 1, 0.1, 2, 50), ("b", 2, 0.1, 2, 30)]
    scenarios = flood.Scenarios(pd.DataFrame(rows, columns=["scenario", "location", "probability", "arrival", "loss"]))
    found = flood.assess(scenarios, pd.Series({2: 0.5, 1: 1}), [2, 1], alpha=3, beta=0.5)
    assert (found.uninsured_loss, found.credit, found.refunds) == pytest.approx((1.5, 0.1 * (65 - 6), 0.9 * (10 + 10)))
    assert (found.objective, found.insolvency_probability, found.overpayment_probability) == pytest.approx(
        (28.2, 0.1, 0.9)
    )


def test_a_target_is_met_by_nearly_the_least_alpha_and_the_trade_off_is_monotone():
    scenarios = flood.Scenarios(river_basins(20, 80))
    pool = flood.optimise(scenarios, target_insolvency=0.05, beta=0.05)
    curve = flood.trade_off(pool, [2, pool.alpha / 1.03, 100])
    assert curve.insolvency_probability.iloc[1] > 0.05 >= pool.programme.insolvency_probability
    assert curve.credit.is_monotonic_decreasing
    assert curve.objective.is_monotonic_increasing


@pytest.mark.parametrize(
    ("alpha", "least_loss", "phrase"),
    [(0.9, 0, "gives free full cover"), (0.9, 10, "gives full cover"), (50, 0, "no cover")],
)
def test_trivial_answers_are_named(stage, alpha, least_loss, phrase):
    """A premium up to a location's least loss is never refunded, so it is charged at any beta."""
    table = TABLE.replace(",10\n", f",{least_loss}\n")
    summary = stage(f"flood pool t.csv --alpha {alpha} --beta 5", t_csv=table).summary
    assert summary["trivial"]
    assert phrase in summary["warnings"][0]


@pytest.mark.parametrize(
    ("table", "phrases"),
    [
        (TABLE.replace("0.9", "0.8"), ["sum to 0.9"]),
        (TABLE + "b,02,0.1,2,5\n", ["repeated scenario and location", "row 6"]),
        (TABLE.replace("b,02,0.1,2", "b,02,0.1,3"), ["another arrival", "row 5"]),
        (TABLE.replace("50", "-50"), ["'loss'", "row 4"]),
        (TABLE + "b,Total,0.1,2,80\n", ["a total"]),
    ],
)
def test_bad_scenario_tables(stage, table, phrases):
    stage("flood pool t.csv", t_csv=table).refused(*phrases)


def test_no_loss_and_locations_from_a_table(stage):
    nothing = TABLE.replace(",10\n", ",0\n").replace("50", "0").replace("30", "0")
    assert stage("flood pool t.csv", t_csv=nothing).summary["objective"] == 0
    stage("flood pool t.csv --locations l.csv", t_csv=TABLE, l_csv="id,lon,lat\n1,5,50\n02,6,50\n").refused(
        "no shape for '01'"
    )


@pytest.mark.parametrize(
    ("table", "phrase"),
    [
        ("scenario,location,loss,Annual probability\n1,A,0,0.99\n2,A,1000,0.01\n", "Not used: 'Annual probability'"),
        ("year,location,loss\n2001,A,100\n2010,A,200\n2020,A,300\n", "with 17 missing"),
        ("year,location,loss\n1,Zürich,100\n2,ZÜRICH.,200\n", "count as two"),
    ],
)
def test_tables_that_may_not_mean_what_they_say(stage, table, phrase):
    assert phrase in " ".join(stage("flood pool t.csv", t_csv=table).summary["warnings"])


def test_a_given_programme_needs_every_premium(stage):
    table = "year,location,coverage,premium,loss\n1,A,1,60,100\n1,B,1,60,10\n2,A,1,60,100\n"
    stage("flood pool t.csv", t_csv=table).refused("no premium", "1 pair")


def test_a_zone_may_be_called_total_unless_it_is_one(stage):
    summary = stage("flood pool t.csv", t_csv=TABLE.replace("02", "Total")).summary
    assert (summary["locations"], "counts as one more" in summary["warnings"][0]) == (2, True)
    stage("flood pool t.csv", t_csv=TABLE + "a,Total,0.9,10,10\nb,Total,0.1,2,80.1\n").refused("a total")


@pytest.mark.parametrize("of", ["any", "each"])
@pytest.mark.parametrize("seed", range(3))
def test_a_target_for_overpayment_against_every_choice_of_scenarios(of, seed):
    rng, count, alpha, beta = np.random.default_rng(seed), 4, 3, 0.05
    loss = rng.lognormal(3, 0.5, (2, count)) * rng.lognormal(0, 1, count)
    table = pd.DataFrame({"scenario": [*range(count)] * 2, "location": np.repeat([1, 2], count), "loss": loss.ravel()})
    pool = flood.optimise(flood.Scenarios(table), alpha=alpha, beta=beta, target_overpayment=0.5, overpayment_of=of)

    def best(spared):
        """Columns: two coverages, two premiums, the credits, and the refunds, which only `spared` may have."""
        lacks = np.hstack([loss.T, -np.ones((count, 2)), -np.eye(count), np.zeros((count, 2 * count))])
        own = np.repeat(np.eye(2), count, axis=0)
        overpaid = np.hstack([-own * loss.reshape(-1, 1), own, np.zeros((2 * count, count)), -np.eye(2 * count)])
        bounds = [(0, 1)] * 2 + [(0, None)] * (2 + count)
        bounds += [(0, None if scenario in some else 0) for some in spared for scenario in range(count)]
        costs = [*-loss.mean(axis=1), 0, 0, *[alpha / count] * count, *[beta / count] * 2 * count]
        return linprog(costs, np.vstack([lacks, overpaid]), np.zeros(3 * count), bounds=bounds).fun + loss.sum() / count

    pairs = list(itertools.combinations(range(count), 2))
    choices = itertools.product(pairs, pairs) if of == "each" else zip(pairs, pairs, strict=True)
    assert (pool.programme.objective, pool.lower_bound) == pytest.approx([min(map(best, choices))] * 2)
    key = "overpayment_probability" if of == "any" else "highest_overpayment_probability"
    assert flood.figures_of(pool.programme)[key] <= 0.5


def test_two_targets_are_met_or_refused_with_the_cause(stage):
    table = "scenario,location,loss\n" + "".join(f"{i},a,{10 * i}\n{i},b,{i * i}\n" for i in range(1, 11))
    line = "flood pool t.csv --target-insolvency 0.2 --target-overpayment"
    stage(f"{line} 0.3 --min-coverage 0.5", t_csv=table).refused(
        "cannot be met together", "insolvency at 0.6", "reserve"
    )
    stage(f"{line} 0.3").refused("no cover at all", "add up to about 1")
    summary = stage(f"{line} 0.3 --min-coverage 0.5 --insurers i.csv", i_csv="insurer,reserve\np,60\n").summary
    assert (summary["insolvency_probability"] <= 0.2 + 1e-9, summary["overpayment_probability"] <= 0.3 + 1e-9) == (
        True,
        True,
    )


def test_reserves_over_the_years_against_every_history(stage):
    table = "scenario,location,probability,arrival,loss\na,x,0.7,2,10\nb,x,0.3,1,40\n"
    firm = "insurer,reserve,cost\np,15,0.1\n"
    summary = stage(
        "flood pool t.csv --alpha 1.5 --beta 0.5 --years 4 --insurers i.csv", t_csv=table, i_csv=firm
    ).summary
    cover, premium = pd.read_csv("out/locations.csv")[["coverage", "premium"]].iloc[0]
    income, expected = premium - 0.1 * cover * 19 / 1.7, np.zeros(3)
    for floods in itertools.product([(0.7, 2, 10), (0.3, 1, 40)], repeat=4):
        chance, arrival, loss = np.array(floods).T
        paid = cover * np.cumsum(loss)[(times := np.cumsum(arrival)) <= 4]
        failed = (15 + income * times[: len(paid)] < paid * (1 - 1e-7)).any()
        expected += chance.prod() * np.array([15 + 4 * income - paid[-1], failed, paid[-1] - 4 * premium])
    assert 0.05 < expected[1] < 0.95
    assert summary["horizon"]["insolvency_probability"] == pytest.approx(expected[1], abs=0.01)
    assert (summary["horizon"]["mean"], pd.read_csv("out/wealth.csv")["mean"][0]) == pytest.approx(
        expected[::2], abs=0.8
    )
    stage("flood pool t.csv --years 1000").refused("588 floods", "--years")
