"""The test of separability, the deviance map, and floor areas that are imputed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from perilmap.models.earthquake import impute_floor_areas, separability
from perilmap.pipeline import transform

pytestmark = pytest.mark.usefixtures("no_pictures")
UNITS = "id,lon,lat,region,houses,flats\n" + "".join(
    f"{name},1,1,{region},{houses},2\n"
    for name, region, houses in zip("abcdef", "NNNNSW", (10, 30, 1, 1, 1, 1), strict=True)
)
AREAS = "id,houses,income\na,100,50000\nb,200,90000\nc,,75000\ne,,40000\n"
EXPOSURE = (
    "earthquake exposure u.csv --crs EPSG:4326 --costs c.csv --region region --contents-ratio 0 --floor-areas f.csv"
)
COSTS = "occupancy,floor_area,cost,dwellings\nhouses,150,10,1\nflats,800,20,10\n"


def test_separability_equals_scipys_test_holds_its_level_and_sees_a_drift():
    rng = np.random.default_rng(0)
    xy, time = rng.normal(size=(300, 2)), rng.random(300)
    table = pd.crosstab((xy > np.median(xy, axis=0)) @ [2, 1], pd.qcut(time, 3))
    found, theirs = separability(xy, time, 0), stats.chi2_contingency(table)
    assert (found["chi_squared"], found["asymptotic_p_value"]) == pytest.approx((theirs.statistic, theirs.pvalue))
    assert found["p_value"] == pytest.approx(theirs.pvalue, abs=0.04)
    # Few events, along a fault, at a rate that grows: separable all the same.
    faults = [np.outer(rng.normal(size=30), [1, 1]) + rng.normal(0, 0.3, (30, 2)) for _ in range(200)]
    assert 0.04 < np.mean([separability(one, rng.power(3, 30), 0)["p_value"] <= 0.1 for one in faults]) < 0.14
    assert separability(xy + 1.5 * time[:, None], time, 0)["p_value"] < 0.01
    assert separability(xy[:19], time[:19], 0) is separability(0 * xy, time, 0) is None


def test_a_moving_catalogue_is_warned_of_and_its_deviance_is_mapped():
    rng, year = np.random.default_rng(1), np.linspace(1950, 2019.9, 60)
    events = pd.DataFrame(
        {"lon": (year - 1800) / 10 + rng.normal(0, 0.3, 60), "lat": rng.normal(40, 0.5, 60), "year": year}
    )
    with pytest.warns(UserWarning, match="changes over time"):
        result = transform(
            "earthquake fit", events.assign(magnitude=5 + rng.exponential(0.4, 60)), deviance_map=True, pixel_km=200
        )
    column, scores = result._pictures["map"].panels[3].shows[0].look.column, result.summary["models"]
    first, second = (
        scores[name]["leave_one_out_log_likelihood"] for name in column.removeprefix("deviance_loo_").split("_vs_")
    )
    assert result.layers["cells"][column].sum() == pytest.approx(first - second, abs=1e-6)


def test_floor_areas_follow_each_rule_of_the_appendix(stage):
    summary = stage(EXPOSURE, "--floor-areas-from", "S=N", u_csv=UNITS, c_csv=COSTS, f_csv=AREAS).summary
    by_name = stage(EXPOSURE.replace("--region region ", ""), "--floor-areas-from", "S=N").summary
    assert by_name["by_region"] == summary["by_region"]
    found = pd.read_csv("out/floor_areas.csv", keep_default_na=False).query("occupancy == 'houses'")
    assert found[["floor_area", "source", "donor"]].to_numpy().tolist() == [
        ["100", "given", ""],
        ["200", "given", ""],
        ["200", "nearest income", "b"],
        ["175", "mean", ""],
        ["100", "nearest income of N", "a"],
        ["", "cost table", ""],
    ]
    houses = 10 * (1000 + 6000 + 200 + 175 + 100 + 150)
    assert summary["total_value"] == pytest.approx(houses + 6 * 2 * 80 * 20)
    alike = stage(EXPOSURE, "--floor-areas-from", "S=N", "--floor-areas-like", "flats=houses").summary
    assert alike["total_value"] == pytest.approx(houses + 2 * 20 * (100 + 200 + 200 + 175 + 100 + 80))


def test_the_nearest_income_against_all_pairs():
    rng = np.random.default_rng(2)
    area, income, region = (
        np.where(rng.random(300) < 0.4, rng.random(300), np.nan),
        rng.random(300),
        rng.choice([*"xyz"], 300),
    )
    found = impute_floor_areas(
        pd.DataFrame({"a": area}), pd.DataFrame({"a": np.ones(300)}), income, region, lenders={}, like={}
    )
    apart = np.where((region[:, None] == region) & np.isfinite(area), np.abs(income[:, None] - income), np.inf)
    assert found.floor_area.tolist() == area[apart.argmin(axis=1)].tolist()


def test_floor_areas_that_may_mislead(stage):
    run = stage(EXPOSURE, u_csv=UNITS, c_csv=COSTS, f_csv="id,houses\na,1600\n")
    assert "one unit of area" in run.summary["warnings"][0]
    stage(EXPOSURE, "--floor-areas-from", "S=Z").refused("--floor-areas-from", "'Z'")
    stage(EXPOSURE, "--floor-areas-like", "houses=flats").refused("--floor-areas-like")
    stage(EXPOSURE, f_csv="id,house\na,160\n").refused("'house' is unknown")
    stage(EXPOSURE, f_csv="id,houses\nq,160\n").refused("an unknown unit")
    stage(EXPOSURE, f_csv="id,houses\na,0\n").refused("leave an unknown one blank")
