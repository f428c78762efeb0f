"""Parametric cover, against exhaustive search, HiGHS, the paper's loop and exact fractions."""

import itertools
import json
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from perilmap.models import parametric
from perilmap.models.parametric.heuristic import construct, ranking_of
from perilmap.models.parametric.knapsack import solve
from perilmap.models.parametric.menu import binned, menu_of
from perilmap.pipeline import run_recipe

sys.path.append(str(ROOT / "benchmarks"))
from covers import BOUNDS, in_highs, one_iteration, quakes

pytestmark = pytest.mark.usefixtures("no_pictures")
STORED, LEVELS = ROOT / "tests/stored/payment-table-1/payment_table.json", np.arange(50, 80, 3) / 10
EVENTS = """id,lon,lat,depth,magnitude,rate,loss
01,20.1,38.1,10,6.5,0.001,900
02,20.1,38.1,10,6.0,0.003,100
03,20.1,38.1,10,6.6,0.001,0
04,20.3,38.2,50,6.0,0.002,300
05,20.2,38.0,10,6.0,0.004,50
06,25,38.1,10,7,0.001,500
"""
DESIGN = (
    "parametric design e.csv --bounds 20,38,20.3,38.2 --max-depth 50 --cells 3x2x2 --magnitudes 6,6.5 --iterations 20"
)


def designed(count=20_000, cells=(15, 13, 2), budget=0.02, **kind):
    return parametric.design(quakes(count, **kind), parametric.CubeGrid(BOUNDS, 100, cells), LEVELS, budget)


@pytest.mark.parametrize("seed", range(60))
def test_the_design_matches_exhaustive_search(seed):
    rng, count = np.random.default_rng(seed), 16
    rates = [np.full(count, 0.1), rng.integers(0, 9, count) / 100, rng.random(count) / 7][seed % 3]
    losses = [rng.lognormal(size=count), rng.integers(0, 3, count), np.ones(count)][seed // 3 % 3]
    cube, level = rng.integers(5, size=count), rng.integers(3, size=count)
    events = pd.DataFrame({"lon": cube, "lat": 0, "depth": 0, "magnitude": 5 + level, "rate": rates, "loss": losses})
    budget = round(rng.uniform(0, 0.6) * rates.sum(), 2)
    best = parametric.design(events, parametric.CubeGrid((0, 0, 5, 1), 10, (5, 1, 1)), [5, 6, 7], budget)
    hits = level >= np.array(list(itertools.product(range(4), repeat=5)))[:, cube]
    expected = (hits @ (rates * losses))[hits @ rates <= budget + 1e-12].max()
    assert best.cover.risk == pytest.approx(expected, rel=1e-12) == pytest.approx(best.upper_bound, rel=1e-9)
    paid = (best.cover.outcomes().outcome.isin(["caught", "paid_without_loss"])).to_numpy()
    assert sum(Fraction(repr(rate)) for rate in rates[paid].tolist()) <= Fraction(repr(float(budget)))
    assert best.cover.rate <= budget
    assert best.gridless_bound >= expected * (1 - 1e-12)


@pytest.mark.parametrize("equal_rates", [True, False])
@pytest.mark.parametrize("budget", [0.0095, 0.2])
def test_the_design_matches_highs_and_beats_the_heuristic(equal_rates, budget):
    best = designed(8000, (12, 10, 2), budget, equal_rates=equal_rates)
    menu = best.cover._problem.menu
    assert best.cover.risk == pytest.approx(in_highs(menu.starts, menu.weight, menu.risk, menu.capacity), rel=1e-6)
    assert best.gap <= 1e-6
    choices = construct(ranking_of(menu), len(menu.cubes), menu.capacity, 0.2, 50, np.random.default_rng(1))
    assert (
        choices[0] == one_iteration(menu.starts, menu.weight, menu.risk, menu.capacity, 0.2, np.random.default_rng(1))
    ).all()
    assert np.append(menu.risk, 0)[choices].sum(axis=1).max() <= best.cover.risk * (1 + 1e-12)
    cut, unbranched = solve(menu, ((1, 1e-12),), nodes=2), solve(menu, nodes=0)
    assert cut.risk * (1 - 1e-6) <= best.cover.risk <= cut.upper_bound * (1 + 1e-12)
    assert unbranched.risk <= best.upper_bound * (1 + 1e-12)
    assert best.cover.risk <= unbranched.upper_bound * (1 + 1e-12)


def test_a_few_heavy_options_among_many_light_ones_close_by_branching_alone():
    events = quakes(200_000, equal_rates=False)
    grid = parametric.CubeGrid(BOUNDS, 100, (30, 26, 2))
    menu = menu_of(binned(events, grid, np.linspace(5, 8, 10, endpoint=False)), 0.0095)
    found = solve(menu, tries=())
    assert found.upper_bound <= found.risk * (1 + 1e-6)
    assert sum(menu.weight[found.options].tolist()) <= menu.capacity


@pytest.mark.parametrize(
    ("rate", "budget", "count"), [(1e-5, 0.0095, 950), (1 / 3000, 0.01, 30), (1e-5, 0.0095 - 1e-16, 949)]
)
def test_a_budget_is_filled_to_its_last_event_and_no_further(rate, budget, count):
    events = pd.DataFrame({"lon": np.arange(2000) / 100, "lat": 0, "depth": 0, "magnitude": 6, "rate": rate, "loss": 1})
    best = parametric.design(events, parametric.CubeGrid((0, 0, 20, 1), 10, (2000, 1, 1)), [6], budget)
    assert (len(best.cover.payments), best.gap) == (count, pytest.approx(0, abs=1e-9))
    assert best.cover.rate <= budget


def test_equal_losses_at_unequal_rates_are_a_subset_sum_and_still_close():
    events = quakes(20_000, equal_rates=False).assign(loss=1.0)
    best = parametric.design(events, parametric.CubeGrid(BOUNDS, 100), LEVELS, 0.0095)
    assert 0.0095 * (1 - 1e-6) <= best.cover.risk <= 0.0095


def test_simulation_agrees_and_the_front_is_not_dominated():
    best = designed(equal_rates=False)
    found = parametric.alternatives(best, iterations=60)
    table, own = found.table, found.table.iloc[0]
    assert own.simulated_rate == pytest.approx(best.cover.rate, abs=3 * own.simulated_rate_se)
    assert own.simulated_payout == pytest.approx(best.cover.risk, abs=3 * own.simulated_payout_se)
    assert ((table.simulated_risk - table.risk).abs() < 3.5 * table.simulated_risk_se).all()
    assert own.probability == pytest.approx(1 - np.exp(-0.02), rel=0.025)
    assert (table.simulated_risk - table.risk).std() < own.simulated_risk_se / 2  # They share their random numbers.
    scores = table[1:].assign(cv=-table.cv)[["risk", "cv", "q1", "median", "q3"]]
    beaten = [((scores >= row).all(axis=1) & (scores > row).any(axis=1)).any() for _, row in scores.iterrows()]
    assert table.non_dominated[1:].tolist() == list(~np.array(beaten) & ~scores.duplicated())
    assert "highest risk" in table.extreme[scores.risk.idxmax()]


def test_a_fine_grid_overfits_and_a_coarse_one_does_not():
    coarse, fine = (
        parametric.held_out(designed(100_000, cells, equal_rates=True)) for cells in ((6, 5, 1), (600, 500, 4))
    )
    assert coarse.risk["held_out"] == pytest.approx(coarse.risk["designed"], abs=4 * coarse.risk_se["held_out"])
    assert fine.risk["held_out"] < 0.3 * fine.risk["designed"]


@pytest.mark.parametrize(("west", "turn"), [("0", 0), ("19.7", 0), ("179.1", -360), ("-60.7", 360), ("299.3", -360)])
def test_design_and_evaluation_agree_with_fractions_on_every_edge(west, turn):
    tenths = np.array(list(itertools.product(range(-1, 14), range(-1, 8), range(-1, 4))))
    lon = [Fraction(west) + Fraction(int(step), 10) for step in tenths[:, 0]]
    lon = [float(x + turn * (x > 180 or turn > 0)) for x in lon]
    events = pd.DataFrame(
        {"lon": lon, "lat": tenths[:, 1] / 10, "depth": tenths[:, 2] * 11 / 10, "magnitude": 6.1, "rate": 1, "loss": 5}
    )
    east = float(Fraction(west) + Fraction(12, 10) - 360 * (west == "179.1"))
    cover = parametric.design(
        events, parametric.CubeGrid((float(west), 0, east, 0.6), 2.2, (4, 6, 2)), [6.1], 1e4
    ).cover
    steps = np.minimum(tenths // [3, 1, 1], [3, 5, 1]) @ [1, 4, 24] + 1
    expected = np.where(((tenths >= 0) & (tenths <= [12, 6, 2])).all(axis=1), steps, 0)
    assert cover.outcomes().cube.tolist() == expected.tolist()
    assert parametric.evaluate(cover.payments, events).cube.tolist() == [str(cube or "") for cube in expected]
    assert parametric.evaluate(cover.payments, events).payout.sum() == 5 * (expected > 0).sum()
    assert not parametric.evaluate(cover.payments, events.assign(magnitude=np.nextafter(6.1, 0))).payout.any()


def test_a_design_on_paper(stage):
    summary = stage(f"{DESIGN} --return-period 250 --sweep-cells 1x1x1 --sweep-magnitudes 1", e_csv=EVENTS).summary
    assert summary["best"] == pytest.approx(
        {"risk": 1.5, "rate": 0.004, "upper_bound": 1.5, "gap": 0, "cubes": 2, "share_of_gridless_bound": 1.5 / 1.6}
    )
    assert summary["outside"] == pytest.approx({"events": 1, "rate": 0.001, "risk": 0.5, "share_of_risk": 0.2})
    figures = [summary["basis_risk"][name] for name in ("shortfall", "missed_risk", "overpayment", "paid_without_loss")]
    assert figures == pytest.approx([1.45, 1.0, 0.45, 0.45])
    assert [row["risk"] for row in summary["sweep"]] == pytest.approx([0.9, 0.6])
    assert pd.read_csv("out/events.csv").outcome.tolist() == [
        "caught",
        "missed",
        "paid_without_loss",
        "caught",
        "missed",
        "missed",
    ]
    assert json.loads(STORED.read_text())["cubes"] == json.loads(Path("out/payment_table.json").read_text())["cubes"]


@pytest.mark.parametrize(
    ("options", "why"),
    [("--max-rate 0.0005", "rate of 0.002"), ("--max-rate 1 --min-depth 49 --max-depth 49.5", "no event")],
)
def test_an_empty_design_says_why_and_pays_nothing(stage, cli, monkeypatch, options, why):
    summary = stage(f"{DESIGN} {options}", e_csv=EVENTS).summary
    assert (summary["best"]["risk"], summary["best"]["cubes"]) == (0, 0)
    assert why in " ".join(summary["warnings"])
    assert "0 of 6" in cli("parametric", "evaluate", "e.csv", "--payment-table", "out", "--out", "paid").out


def test_what_a_design_refuses(stage):
    stage(f"{DESIGN} --max-rate 1", e_csv=EVENTS.replace("0.003", "-0.003")).refused("negative", "row 3")
    stage(DESIGN.replace("6,6.5", "6.5,6") + " --max-rate 1", e_csv=EVENTS).refused("must rise")
    stage(DESIGN.replace("3x2x2", "10000x10000x10") + " --max-rate 1").refused("1,000,000,000 cubes")
    stage(DESIGN).refused("either --max-rate")


def test_the_released_payment_table_pays_and_no_depth_is_never_guessed(stage):
    seen = "id,lon,lat,depth,mag,year\na,20.1,38.1,0,6.5,1990\nb,20.2,38.1,0,7,1990\n"
    seen += "c,20.3,38.2,50,6,2001\nd,20.1,38.1,,6.4,1990\n"
    summary = stage("parametric evaluate q.csv --payment-table", STORED, q_csv=seen).summary
    assert [(one["id"], one["cube"], one["threshold"], one["payout"]) for one in summary["payouts"]] == [
        ("a", "5", 6.5, 450),
        ("c", "12", 6, 300),
    ]
    assert stage("parametric evaluate q.csv --until 2000 --payment-table", STORED).summary["total_payout"] == 450
    stage("parametric evaluate q.csv --payment-table", STORED, q_csv=seen.replace("6.4", "6.5")).refused(
        "no depth", "row 5"
    )
    newer = STORED.read_text().replace('"format_version": 1', '"format_version": 2')
    stage("parametric evaluate q.csv --payment-table t.json", t_json=newer).refused("Upgrade")


def test_an_edited_table_and_single_precision_magnitudes(stage):
    pd.DataFrame({"lon": [20.1], "lat": 38.1, "depth": 5, "mag": 6.1}).astype("float32").to_parquet("q.parquet")
    table = "west;east;south;north;min_depth;max_depth;threshold;payout\n20;20,2;38,1;39;0;10;6,1;1.000.000\n"
    assert stage("parametric evaluate q.parquet --payment-table t.csv", t_csv=table).summary["total_payout"] == 1e6
    stage("parametric evaluate q.parquet --payment-table t.csv", t_csv=table + "20;21;38;39;0;10;5;1\n").refused(
        "overlap"
    )


def test_the_greek_example(data, tmp_path):
    found = run_recipe(
        ROOT / "examples/greece-parametric.yml", tmp_path, variables={"data": data, "years": 10_000, "sweep": "15x13x1"}
    )
    design, payments = found["design"], pd.read_csv(tmp_path / "design/payment_table.csv")
    assert design["heuristic"]["best_risk"] <= design["best"]["risk"] <= design["gridless_bound"]
    assert design["best"]["rate"] <= 0.0095
    seen = pd.read_csv(data / "greece/makro2000.catalog", sep=r"\s+").merge(payments, how="cross")
    due = seen.query("west <= LON < east and south <= LAT < north and min_depth <= DEP < max_depth and Mw >= threshold")
    assert (found["replay"]["events"], found["replay"]["total_payout"]) == (7352, pytest.approx(due.payout.sum()))


def test_slips_in_an_edited_table_or_catalogue(stage):
    line, head = (
        "parametric evaluate q.csv --payment-table t.csv",
        "west,east,south,north,min_depth,max_depth,threshold,payout",
    )
    seen = "lon,lat,depth,mag\n20.1,38.1,5,7\n"
    stage(line, q_csv=seen, t_csv=f"{head}\n-20.1,-20.3,38,39,0,10,6,1\n").refused("east below west")
    summary = stage(line, t_csv=f"{head},shut\n20,21,38,39,0,10,6,€5,east\n").summary
    assert (summary["total_payout"], summary["currency"]) == (5, "EUR")
    assert "'shut' plays no part" in summary["warnings"][0]
    assert "swapped" in " ".join(stage(line, q_csv=seen.replace("lon,lat", "lat,lon")).summary["warnings"])


def test_errors_spread_a_design_as_drawing_every_event_does_and_the_budget_is_kept(stage):
    events, rng = quakes(8000, equal_rates=False), np.random.default_rng(1)
    events.assign(sd=events.rate * rng.uniform(0, 2, len(events))).to_csv("e.csv", index=False)
    line = "parametric design e.csv --max-rate 0.02 --cells 8x7x1 --iterations 0 --years 10 --rate-sd sd --loss-cv 0.5"
    summary = stage(f"{line} --shared-rate-cv 0.1 --shared-loss-cv 0.2 --budget-probability 0.9").summary
    hit = pd.read_csv("e.csv")[pd.read_csv("out/events.csv").outcome.isin(["caught", "paid_without_loss"])]
    assert len(hit) > 200  # So some are pooled.

    def factors(cv, columns):
        variance = np.log1p(np.square(cv))
        return rng.lognormal(-variance / 2, np.sqrt(variance), (8000, columns))

    rates = hit.rate.to_numpy() * factors((hit.sd / hit.rate).to_numpy(), len(hit)) * factors(0.1, 1)
    risks = rates * hit.loss.to_numpy() * factors(0.5, len(hit)) * factors(0.2, 1)
    for name, drawn in (("rate", rates.sum(axis=1)), ("risk", risks.sum(axis=1))):
        expected = [drawn.mean(), drawn.std(), *np.quantile(drawn, [0.05, 0.5, 0.95])]
        assert list(summary["errors"][name].values()) == pytest.approx(expected, rel=0.04)
    assert 0.895 < (rates.sum(axis=1) <= 0.02).mean() < 0.92
    loose = stage(line).summary
    assert loose["errors"]["within_budget_probability"] < 0.7
    assert summary["errors"]["risk_given_up"] == pytest.approx(loose["best"]["risk"] - summary["best"]["risk"])


def test_errors_that_say_nothing_or_two_things_are_refused(stage):
    stage(f"{DESIGN} --max-rate 0.01 --budget-probability 0.9 --loss-cv 1", e_csv=EVENTS).refused("--rate-cv")
    stage(f"{DESIGN} --max-rate 0.01 --rate-cv 1 --rate-sd rate").refused("Keep one")
    stage(f"{DESIGN} --max-rate 0.01 --rate-sd loss").refused("over 10 times the rate")
