"""`elt`, `tail` and `capital` from the command line, on the real files and on bad ones."""

import json

import pandas as pd
import pytest
from support import ROOT

from perilmap.pipeline import run_recipe, run_stage

pytestmark = pytest.mark.usefixtures("no_pictures")
RMS = "EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n1,0.1,100,30,40,1000\n2,0,50,0,0,50\n3,0.2,10,0,0,10\n"
SIMULATE = "elt simulate t.csv --years 1000"


def test_the_real_example(data, tmp_path):
    found = run_recipe(ROOT / "examples/loss-tables.yml", tmp_path, variables={"data": data})
    exact, periods = found["hurricane"]["exact"], ("10", "100", "200")
    assert (round(exact["aal"], 2), round(exact["sd"], 2)) == (6_309_377.06, 5_116_657.73)
    assert [exact["oep"][period] for period in periods] == [7_335_000, 16_144_279, 16_200_000]
    assert [exact["aep"][period] for period in periods] == pytest.approx([13_165_000, 23_762_000, 26_618_000], rel=1e-4)
    low, high = found["hurricane"]["simulated"]["intervals"]["aep"]["200"]
    assert low < exact["aep"]["200"] < high
    assert found["capital"]["scr"] == pytest.approx((found["hurricane"]["net"]["aep"]["200"] ** 2 + 1e14) ** 0.5)

    keys = ["SummaryId", "EPCalc", "EPType", "ReturnPeriod"]
    both = pd.read_csv(tmp_path / "piwind/ept.csv").merge(
        pd.read_csv(data / "elt/piwind/gul_S1_ept.csv").astype({"ReturnPeriod": int}), on=keys
    )
    assert len(both) == 56
    both = both[(both.EPType % 2 == 1) | (1000 % both.ReturnPeriod == 0)]  # Oasis rounds a TVaR's part year up.
    assert both.Loss_x.tolist() == pytest.approx(both.Loss_y.tolist(), rel=1e-6)
    ours, theirs = (
        pd.read_csv(path).iloc[0].tolist()
        for path in (tmp_path / "piwind/alt.csv", data / "elt/piwind/gul_S1_palt.csv")
    )
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_the_real_files_that_must_be_refused_or_read(stage, data):
    stage("elt simulate", data / "elt/piwind/gul_S1_melt.csv").refused("no rates", "--occurrences")
    stage("elt simulate", data / "elt/rms_style/eltA.csv").refused("no Beta", "row 5", "--cap-sd")
    stage("elt simulate --cap-sd", data / "elt/rms_style/eltB.csv").refused("mean above the exposure", "row 5")
    summary = stage("elt simulate --years 10", data / "elt/piwind/gul_S1_melt_with_rates.csv").summary
    assert summary["exact"]["aal"] == pytest.approx(235_819.23)
    assert "SampleType" in summary["warnings"][0]
    assert stage("elt simulate --years 10 --cap-sd", data / "elt/eltr_example.csv").summary["rows"] == 10


@pytest.mark.parametrize(
    ("options", "sd"), [("", 70), ("--sd-sum squares", 50), ("--sd none", 0), ("--sd STDDEVC", 40)]
)
def test_the_sd_and_the_return_periods(stage, options, sd):
    summary = stage(f"{SIMULATE} --return-periods 10,5000 {options}", t_csv=RMS).summary
    assert (summary["exact"]["aal"], summary["exact"]["sd"] ** 2) == pytest.approx((12, 0.1 * (100**2 + sd**2) + 20))
    assert (list(summary["exact"]["aep"]), list(summary["simulated"]["aep"])) == (["10", "5000"], ["10"])
    assert pd.read_csv("out/year_loss_table.csv").gross.mean() == pytest.approx(summary["simulated"]["aal"])


@pytest.mark.parametrize(
    ("table", "options", "phrases"),
    [
        (RMS + "4,-0.1,1,0,0,5\n", "", ["negative 'RATE'", "row 5"]),
        (RMS + "1,0.1,1,0,0,5\n", "", ["repeated", "row 5"]),
        ("rate,mean,sd,exposure\n1,0.5,0.6,1\n", "", ["no Beta"]),
        ("rate,mean,sd\n1,0.5,0.1\n", "", ["no exposure"]),
        ("rate,mean,loss_stdev,exposure\n1,5,1,9\n", "", ["may be part of the SD"]),
        ("rate,loss\n1e7,5\n", "", ["limits"]),
        (RMS, "--layers occurrence", ["retention"]),
        (RMS, "--where RATE=7", ["no row is left"]),
    ],
)
def test_bad_tables(stage, table, options, phrases):
    stage(f"{SIMULATE} {options}", t_csv=table).refused(*phrases)


def test_overlapping_layers_are_refused(stage):
    stage(SIMULATE, "--layers", "occurrence retention=5 limit=10,occurrence retention=10", t_csv=RMS).refused("overlap")


@pytest.mark.parametrize("table", [RMS, "rate,loss\n0,5\n1,0\n", "rate,loss\n0,5\n"])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_no_loss_gives_curves_of_zeros(stage, table, ending):
    summary = stage(
        f"{SIMULATE} --write-occurrences --format {ending}", "--layers", "occurrence retention=1e9 limit=5", t_csv=table
    ).summary
    assert set(summary["layers"][0]["aep"].values()) == set(summary["ceded"]["oep_tvar"].values()) == {0}
    assert len(pd.read_csv("out/ept.csv")) == 4 * 4 * 10
    occurrences = getattr(pd, f"read_{ending}")(f"out/occurrences.{ending}")
    assert occurrences.gross.sum() / 1000 == pytest.approx(summary["simulated"]["aal"])
    assert table == RMS or set(summary["exact"]["aep"].values()) == {0}


def test_an_occurrence_file_orders_the_year_and_prices_the_reinstatements(stage):
    files = {
        "t_csv": "id,loss\n1,30\n2,15\n",
        "u_csv": "id,loss\n2.0,5\n",
        "o_csv": "event_id,period_no,occ_month\n1,1,9\n2,1,2\n7,2,1\n",
    }
    layer = "occurrence retention=10 limit=20 reinstatements=1 reinstatement_rate=50%"
    summary = stage(
        "elt simulate t.csv --with-tables u.csv --occurrences o.csv --years 4 --write-occurrences --layers",
        layer,
        **files,
    ).summary
    assert pd.read_csv("out/occurrences.csv")[["event_id", "ceded", "portfolio_u"]].values.tolist() == [
        [2, 10, 5],
        [1, 20, 0],
    ]
    assert summary["portfolios"]["t"]["exact"]["aal"] == 45 / 4
    figures = summary["layers"][0]
    assert (figures["reinstatements_used"], figures["pure_premium"]) == pytest.approx((0.25, 7.5 / 1.125))


def test_a_reduced_table_simulates_to_the_same_moments(stage, data, tmp_path):
    reduced = stage(
        "elt cluster --epsilon 2 --boxes 1 --cap-sd --repeats 3 --years 100", data / "elt/eltr_example.csv"
    ).summary
    assert reduced["rows"] == len(pd.read_csv("out/row_to_cluster.csv")) == 10 > reduced["clusters"]
    again = run_stage("elt simulate", "out/event_loss_table.csv", tmp_path / "again", years=10)["exact"]
    assert (again["aal"], again["sd"]) == pytest.approx((reduced["original"]["mean"], reduced["original"]["sd"]))


def test_tail_counts_quiet_years_and_checks_k(stage):
    years = "year,loss\n" + "".join(f"{3 * i},{(i / 100) ** -0.3}\n" for i in range(1, 101))
    assert "leaves some years out" in " ".join(stage("tail estimate y.csv", y_csv=years).summary["warnings"])
    summary = stage("tail estimate y.csv --years 1000 --k 50 --levels 0.995 --estimator plug-in").summary
    assert (summary["n"], summary["level"]) == (1000, 0.95)
    assert summary["extreme"]["0.995"] == pytest.approx(summary["intermediate"] * 10 ** summary["gamma"])
    for k in (0, 100):
        stage(f"tail estimate y.csv --k {k}").refused("from 2 to 99")
    stage("tail estimate y.csv --distortion wang").refused("go together")


def test_capital_from_typed_figures_a_table_and_steps(stage, demo):
    assert (
        stage("capital combine c.csv --other 12", c_csv="Module;SCR\nEarthquake;3\nman-made;4\n").summary["scr"] == 13
    )
    fire, quake = (json.loads((demo / step / "summary.json").read_text()) for step in ("fire", "earthquake-simulate"))
    steps = ["--fire-from", demo / "fire", "--earthquake-from", demo / "earthquake-simulate"]
    summary = stage("capital combine --basis gross", *steps).summary
    assert (summary["man_made"], summary["currency"]) == (fire["free_centre"]["value"], "CAD")
    assert (
        summary["natural"]
        == pd.read_csv(demo / "earthquake-simulate/annual_losses.csv").claims.nlargest(100).min()
        > quake["claims"]["aal"]
    )
    stage("capital combine --currency EUR", *steps).refused("'CAD', 'EUR'")
    stage("capital combine --natural 1", *steps).refused("count twice")
    stage("capital combine --fire 1", *steps).refused("given twice")
    stage("capital combine --fire-from", demo / "fire-net-50m").refused("radius")
    stage("capital combine --flood-from", demo / "earthquake-fit").refused("no result with such a figure")
    stage("capital combine").refused("nothing to combine")


def test_totals_currencies_and_samples_are_not_added_in(stage):
    table = "event_id,rate,loss\n1,10%,€100\n2,0.2,€200\n"
    assert [stage(SIMULATE, t_csv=table).summary[key] for key in ("rate", "currency")] == [pytest.approx(0.3), "EUR"]
    assert set(pd.read_csv("out/year_loss_table.csv").currency) == {"EUR"}
    stage(f"{SIMULATE} --with-tables u.csv", u_csv=table.replace("€", "£")).refused("'EUR', 'GBP'")
    stage(f"{SIMULATE} --with-tables u.csv", u_csv=table.replace("\n1,", "\n01,")).refused("leading zeros")
    stage(f"{SIMULATE} --occurrences o.csv", o_csv="Period,EventId,SampleId\n1,1,1\n1,1,2\n").refused("SampleId")
    stage(SIMULATE, t_csv=table + "Total,0.3,€300\n").refused("a total of other rows", "row 4")
    stage("tail estimate t.csv", t_csv="year,loss\n" + "1,5\n" * 20 + ",100\n").refused("a total of other rows")


def test_capital_doubts_a_short_simulation_and_a_step_of_another_peril(stage, demo, tmp_path):
    (tmp_path / "t.csv").write_text(RMS)
    run_stage("elt simulate", "t.csv", "short", years=200, layers=["occurrence retention=1e9"])
    assert "sampling alone" in " ".join(stage("capital combine --flood-from short").summary["warnings"])
    stage("capital combine --flood-from", demo / "fire").refused("--fire-from")
    stage("capital combine --flood-from short --hail-from short").refused("count twice")
