"""The terms in every loss stage, flood basins, simulated wildfires, and all perils together."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT
from test_earthquake_stages import CATALOGUE
from test_terms import frame

from perilmap.geo import InputError
from perilmap.geo.grids import located
from perilmap.geo.places import WGS84, as_crs
from perilmap.pipeline import check_recipe, transform

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]
HALF = frame("ReinsNumber,ReinsType,PlacedPercent\n1,QS,0.5\n")
QUAKE = {"lon": -73, "lat": 45, "magnitude": 7, "draw_damage": False, "cost_variation": 0}


def cat(attachment):
    return pd.DataFrame({"ReinsNumber": [1], "ReinsType": "CXL", "OccAttachment": attachment})


def homes(count, **columns):
    return pd.DataFrame({"lon": -73 + np.arange(count) * 1e-7, "lat": 45.0, "value": 1000} | columns, range(count))


def test_an_earthquake_meets_the_terms_in_each_damage_state():
    """The thesis's route has the same expectation in closed form. There a limit caps the loss before the deductible."""
    shares = {"penetration": 1, "deductible": 0.1, "limit": 0.6, "terms_on": "state"}
    expected = transform("earthquake scenario", homes(20_000), **QUAKE, **shares).summary
    found = transform("earthquake scenario", homes(20_000, deductible=100, limit=500), **QUAKE, treaties=HALF)
    bases = found.summary["bases"]
    assert [bases["ground_up"], bases["insured"]] == pytest.approx([expected["loss"], expected["claims"]], rel=0.02)
    assert bases["net"] == pytest.approx(bases["insured"] / 2) == found.tables["units"]["net"].sum()
    assert "bases" not in expected


def test_treaties_also_apply_to_claims_by_shares_of_value():
    shares = {"penetration": 0.5, "deductible": 0, "limit": 1}
    before = transform("earthquake scenario", homes(9), **QUAKE, **shares).summary
    after = transform("earthquake scenario", homes(9), **QUAKE, **shares, treaties=cat(100)).summary
    assert after["bases"] == pytest.approx({"ground_up": before["loss"], "insured": before["claims"], "net": 100})
    with pytest.raises(InputError, match="Remove --penetration"):
        transform("earthquake scenario", homes(9, deductible=5), **QUAKE, **shares, peril="QEQ")


def test_simulated_earthquakes_are_net_event_by_event_up_to_the_capital():
    model = transform("earthquake fit", frame(CATALOGUE), bounds=(-74, 44, -72, 46))
    risks = homes(40, deductible=20, lat=np.linspace(44.5, 45.5, 40))
    result = transform("earthquake simulate", risks, model=model, years=2000, treaties=cat(150))
    events = result.tables["event_loss_table"]
    assert (events["insured"] > 150).sum() > 20
    np.testing.assert_allclose(events["net"], events["insured"].clip(upper=150), atol=1e-6)
    assert result.layers["units"]["aal_net"].sum() == pytest.approx(result.summary["bases"]["net"])
    for options, name in (({}, "net"), ({"basis": "gross"}, "claims"), ({"earthquake_figure": "loss"}, "loss")):
        capital = transform("capital combine", earthquake_from=result, **options).summary
        assert capital["scr"] == result.summary["annual_1_in_200"][name]["value"]
    with pytest.raises(InputError, match="Reinstatement"):
        transform("earthquake simulate", risks, model=model, treaties=cat(1).assign(OccLimit=5, Reinstatement=1))


def test_fire_is_net_of_policies_and_per_risk_treaties_alone():
    risks = homes(3, value=[1000, 300, 900], lat=[45, 45, 46], deductible=[100, 0, 0])
    treaties = frame(
        "ReinsNumber,ReinsType,RiskLevel,RiskAttachment,RiskLimit,OccAttachment,InuringPriority\n"
        "1,PR,LOC,200,500,,1\n2,CXL,,,,10,2\n"
    )
    summary = transform("fire concentration", risks, treaties=treaties).summary
    assert (summary["free_centre"]["value"], summary["net"]["free_centre"]["value"]) == (1300, 400 + 200)
    assert summary["bases"] == {"ground_up": 1300, "insured": 1200, "net": 600}
    assert summary["article_132_4"]["free_centre"] == {"value": 1200, "net_value": 600, "risk_mitigating_effect": 600}
    excess = frame("AccNumber,LayerAttachment\nA,950\n")
    summary = transform("fire concentration", risks.assign(AccNumber="A"), accounts=excess).summary
    assert any("as one fire costs 250" in text for text in summary["warnings"])


def flood(**options):
    """A quarter and a half of each building, and twice that of its contents."""
    depths = {
        f"rp{i}": located(np.full((2, 2), i * 1.0), np.array([-73.5, -72.5]), np.array([45.5, 44.5]), WGS84)
        for i in (1, 2)
    }
    risks = homes(3, value=[1000, 2000, 4000], stock=[400, 0, 0], river=["x", "x", "y"], deductible=100)
    curves = pd.DataFrame({"depth": [0, 4], "fraction": [0, 1]})
    return transform(
        "flood losses", risks, rasters=depths, probabilities=[0.1, 0.01], curves=curves, unit="m", **options
    )


def test_flood_contents_have_their_own_curves_and_meet_the_terms():
    curves = pd.DataFrame({"depth": [0, 2], "fraction": [0, 1]})
    result = flood(contents="stock", contents_curves=curves, treaties=cat(2000))
    table = result.tables["elt"]
    assert table[["rate", "loss", "insured", "net"]].to_numpy().ravel() == pytest.approx(
        [0.1, 1950, 1650, 1650, 0.01, 3900, 3600, 2000]
    )
    assert result.summary["bases"] == pytest.approx({"ground_up": 234, "insured": 201, "net": 185})
    assert result.layers["buildings"]["annual_net"].sum() == pytest.approx(185)
    assert flood(contents="stock").tables["elt"]["loss"].tolist() == pytest.approx([1850, 3700])


@pytest.mark.parametrize("correlation", [0, 0.4, 1])
def test_basins_keep_the_mean_and_have_the_correlation(correlation):
    result = flood(basin="river", basin_correlation=correlation)
    table = result.tables["elt"]
    assert table["rate"] @ table["loss"] == pytest.approx(result.summary["expected_annual_damage"])
    x, y = (0.1 * (value / 4) ** 2 + 0.01 * (value / 2) ** 2 for value in (3000, 4000))
    assert table["rate"] @ table["loss"] ** 2 == pytest.approx(x + y + 2 * correlation * np.sqrt(x * y))


def test_each_basin_flood_is_an_occurrence_of_its_own():
    assert flood(basin="river", treaties=cat(500)).summary["bases"]["net"] == pytest.approx(0.11 * 2 * 500)


def wildfire(chance, sizes, risks=None, year=2000, **options):
    """Cells of 1 km, and so of 100 ha, on a map of equal areas around 10 E, 52 N."""
    axis = (np.arange(len(chance)) - len(chance) // 2) * 1000.0
    grid = located(np.array(chance, float), 4_321_000 + axis, 3_210_000 - axis, as_crs(3035))
    fires = pd.DataFrame({"lon": 10.0, "lat": 52.0, "year": year, "size_ha": sizes})
    risks = homes(1, lon=10.0, lat=52.0) if risks is None else risks
    return transform("wildfire simulate", risks, probability=grid, fires=fires, **options)


def test_on_even_land_the_chance_of_burning_is_the_share_that_burns():
    risks = homes(50, lon=10.0, lat=52.0, deductible=400)
    result = wildfire(np.full((41, 41), 0.002), [50, 250, 1250], risks, years=20_000, damage_ratio=0.5, treaties=HALF)
    rate, summary = -np.log(1 - 0.002), result.summary
    assert summary["burned_ha_per_year"] == pytest.approx(41**2 * rate * 750, rel=0.015)
    inner = result.grids["burn_probability"][8:-8, 8:-8]
    assert float(inner.mean()) == pytest.approx(1 - np.exp(-rate * 7.5), rel=0.025)
    assert abs(summary["aal"] - rate * 7.5 * 25_000) < 3 * summary["aal_se"] < 0.2 * summary["aal"]
    assert list(summary["bases"].values()) == pytest.approx(summary["aal"] * np.array([1, 0.6, 0.3]))
    assert result.tables["elt"]["rate"] @ result.tables["elt"]["loss"] == pytest.approx(summary["aal"])


def test_a_fire_does_not_cross_water_and_burns_a_cell_once_a_year():
    chance = np.zeros((7, 7))
    chance[0, 0], land = 0.9, np.ones((7, 7))
    land[:, 2] = 0
    mask = located(land, 4_321_000 + np.arange(-3, 4) * 1000.0, 3_210_000 - np.arange(-3, 4) * 1000.0, as_crs(3035))
    result = wildfire(chance, [1e5], burnable=mask, years=4000)
    burned = result.grids["burn_probability"].to_numpy()
    np.testing.assert_allclose(burned[:, :2], 0.9, atol=0.015)
    assert not burned[:, 2:].any()
    assert result.summary["aal"] == 0
    assert any("ran out of connected" in text for text in result.summary["warnings"])
    with pytest.raises(InputError, match="no fire of 200 ha"):
        wildfire(chance, [5])


def test_a_record_with_bad_seasons_is_warned_of():
    for year, warned in ((np.arange(40) % 10, False), (np.arange(40).clip(max=9), True)):
        summary = wildfire(np.full((5, 5), 0.1), [300] * 40, year=2000 + year, years=20).summary
        assert any("bad seasons" in text for text in summary["warnings"]) == warned


def elt(rate, loss, **more):
    return pd.DataFrame({"event_id": [1], "rate": rate, "loss": loss * 4, "insured": loss * 2, "net": loss} | more)


def together(**options):
    given = {"with_tables": [elt(0.05, 70)], "names": "often,rare", "years": 200_000} | options
    return transform("elt combine", elt(2, 10), **given)


def test_perils_together_match_the_convolution_of_their_poisson_years():
    result = together(layers="aggregate retention=60 limit=30")
    often, rare = np.indices((25, 8)).reshape(2, -1) * [[10], [70]]
    chance, total = stats.poisson.pmf(often / 10, 2) * stats.poisson.pmf(rare / 70, 0.05), often + rare
    kept = total - np.clip(total - 60, 0, 30)
    edge = min(value for value in kept if chance[kept > value].sum() <= 0.005)
    weight = (
        chance * (kept > edge)
        + chance * (kept == edge) * (0.005 - chance[kept > edge].sum()) / chance[kept == edge].sum()
    )
    summary = result.summary
    assert summary["annual_1_in_200"]["net"]["value"] == edge
    assert summary["retained"]["aal"] == pytest.approx(chance @ kept, rel=0.01)
    assert summary["tvar_1_in_200"] == pytest.approx(200 * weight @ kept, rel=0.03)
    assert summary["tvar_1_in_200"] == pytest.approx(summary["retained"]["aep_tvar"]["200"])
    share = weight @ (kept * rare / total.clip(1)) / (weight @ kept)
    assert summary["perils"]["rare"]["tail_share"] == pytest.approx(share, abs=0.02)
    assert transform("capital combine", natural_from=result).summary["scr"] == edge
    with pytest.raises(InputError, match="net losses alone"):
        transform("capital combine", natural_from=result, basis="gross")


def test_the_basis_chooses_the_column_and_a_missing_one_is_warned_of():
    for basis, aal in (("ground-up", 80), ("insured", 40), ("net", 20)):
        summary = together(basis=basis, years=1000).summary
        assert (summary["perils"]["often"]["exact_aal"], summary["warnings"]) == (aal, [])
    bare = together(with_tables=[elt(1, 1)[["rate", "loss"]]], years=1000).summary
    assert "may be ground-up" in bare["warnings"][0]
    with pytest.raises(InputError, match="one currency"):
        together(with_tables=[elt(1, 1, currency="USD")], currency="EUR")


def test_ord_tables_read_back_to_the_same_years():
    tables = together(ord=True, years=1000).tables
    years = tables["year_loss_table"].set_index("year")["total"]
    np.testing.assert_allclose(tables["splt"].groupby("Period")["Loss"].sum().reindex(years.index, fill_value=0), years)
    occurrences = tables["splt"][["EventId", "Period"]]
    again = transform("elt simulate", tables["melt"], occurrences=occurrences, years=1000).tables["year_loss_table"]
    np.testing.assert_allclose(again["gross"], years)


def test_the_example_of_three_perils_fits_the_demo(demo):
    assert not check_recipe(ROOT / "examples/three-perils.yml", variables={"demo": demo})


def test_capital_takes_a_circle_burnt_as_one_fire_when_that_costs_more():
    sites = homes(2, AccNumber="A", LocNumber=[1, 2])
    fire = transform("fire concentration", sites, accounts=frame("AccNumber,PolDed6All\nA,300\n"))
    assert fire.summary["net"]["free_centre"]["value"] == 1400
    assert transform("capital combine", fire_from=fire).summary["scr"] == 1700


def test_a_mark_for_no_data_is_not_taken_for_a_depth():
    depths = located(np.full((2, 2), 9999.0), np.array([-73.5, -72.5]), np.array([44.5, 45.5]), as_crs(WGS84))
    options = {"footprints": depths, "curves": frame("depth,fraction\n0,0\n6,1\n")}
    with pytest.raises(InputError, match="--footprints-nodata 9999"):
        transform("portfolio losses", homes(1), **options)
