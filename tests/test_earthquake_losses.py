"""Shaking, damage, claims and capital, against published values, sums on paper and SciPy."""

import dataclasses

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from scipy import stats
from test_earthquake_fit import BOUNDS, catalogue

from perilmap.geo import InputError, read_table, read_vector
from perilmap.models import earthquake
from perilmap.models.base.years import RankedYears
from perilmap.models.earthquake.pml.pareto import PoissonPareto

GEOD = Geod(ellps="WGS84")
TABLE_3_1 = np.array(
    [
        [0.08, 0.75, 0.17, 0, 0, 0, 0],
        [0.04, 0.28, 0.64, 0.04, 0, 0, 0],
        [0.01, 0.06, 0.86, 0.05, 0.02, 0, 0],
        [0, 0.01, 0.69, 0.20, 0.10, 0, 0],
        np.array([0, 0, 0.19, 0.76, 0.12, 0.02, 0]) / 1.09,
        [0, 0, 0.02, 0.69, 0.25, 0.04, 0],
        [0, 0, 0, 0.42, 0.50, 0.06, 0.02],
    ]
)
MIDDLES, WIDTHS = np.array([0, 0.005, 0.055, 0.2, 0.45, 0.8, 1]), np.array([0, 0.01, 0.09, 0.2, 0.3, 0.4, 0])
FIXED = {"draw_damage": False, "cost_variation": 0}


def eastern_mmi(magnitude, km):
    return 1.41 + 1.68 * magnitude - 0.00345 * km - 2.08 * np.log10(km)


def points_north(km):
    x, y, _ = GEOD.fwd([-73.0] * len(km), [45.0] * len(km), [0] * len(km), [1000.0 * one for one in km])
    return gpd.GeoDataFrame({"value": np.full(len(km), 1000.0)}, geometry=gpd.points_from_xy(x, y), crs=4326)


@pytest.fixture(scope="module")
def subdivisions(data):
    with pytest.warns(match="repaired 4"):
        units = read_vector(data / "canada/csd_2016.gpkg")
    return earthquake.LossModel(units.dropna(subset="population"), "population")


@pytest.mark.parametrize(
    ("event", "radii", "people"),
    [
        ((-73.57, 45.50, 6.5), [322.44, 182.14, 86.69], [8_902_859, 6_860_195, 4_894_970]),
        ((-123.12, 49.28, 7.0), [65.42, 35.05, 18.78], [2_745_994, 2_088_786, 1_353_809]),
    ],
)
def test_the_people_within_each_ring(subdivisions, event, radii, people):
    result = earthquake.scenario(subdivisions, *event)
    assert result.rings.radius_km[:3].tolist() == pytest.approx(radii, abs=0.005)
    assert result.rings.value_within[:3].tolist() == pytest.approx(people, rel=1e-5)
    assert result.expected_loss == pytest.approx(result.rings.value @ TABLE_3_1 @ MIDDLES)
    drawn = result.pieces.to_crs("ESRI:102001").area / subdivisions._index.areas_m2[result.pieces.unit]
    assert np.abs(drawn - result.pieces.share).max() < 2e-3  # The outlines are for looking at.


def test_the_country_wide_figures_of_the_thesis(data):
    matrix = read_table(data / "tables/province_loss_correlation.csv").drop(columns="province").astype(float)
    row = [0.2, 1.6, 5.6, 13.6, 180.5, 108.6, 1.2, 0.1, 7.7, 2.4, 25.7, 0.9, 5.4]
    assert round(earthquake.correlated_total(row, matrix), 1) == 271.8
    assert round(earthquake.correlated_total(pd.Series(row, matrix.columns)[::-1], matrix), 1) == 271.8
    assert round(earthquake.osfi_total(234.4, 38.1), 1) == 244.5


def test_radii_invert_the_attenuation():
    east, west = earthquake.Attenuation().radii_km([-99.99, -100], 50, 7.3, noise=0.4)
    assert eastern_mmi(7.3, east) + 0.4 == pytest.approx(np.arange(6, 13))
    assert 5.07 + 1.09 * 7.3 - 3.69 * np.log10(west) + 0.4 == pytest.approx(np.arange(6, 13))
    law = pd.DataFrame(
        {"intercept": [2], "per_magnitude": 1, "per_km": -0.02, "per_log10_km": 0, "distance": "hypocentral"}
    )
    assert earthquake.Attenuation(law).radii_km(0, 0, 6, depth_km=60)[0] == pytest.approx([80, 0, 0, 0, 0, 0, 0])


def test_each_point_is_in_one_ring_and_loses_table_3_1s_mean():
    km = np.array([400, 300, 150, 60, 20, 8, 3, 0.5])
    result = earthquake.scenario(earthquake.LossModel(points_north(km), "value", **FIXED), -73, 45, 6.5)
    assert result.units.mmi[1:].tolist() == np.floor(eastern_mmi(6.5, km[1:])).tolist() == list(range(6, 13))
    assert result.units.loss.tolist() == pytest.approx([0, *(1000 * TABLE_3_1 @ MIDDLES)])


@pytest.mark.parametrize("terms_on", ["mean", "state"])
def test_claims_on_paper(terms_on):
    values = pd.DataFrame(
        {"unit": [0, 1], "building": 800, "contents": 200, "penetration": 0.5, "deductible": 0.05, "limit": 0.3}
    )
    model = earthquake.LossModel(points_north([150, 0.5]), values, terms_on=terms_on, **FIXED)
    # At VII the mean loss of 44.6 is below the deductible, but 64% lose 55 and 4% lose 200.
    paid = {"mean": [0, 250], "state": [0.64 * 5 + 0.04 * 150, 0.42 * 150 + 0.58 * 250]}[terms_on]
    assert earthquake.scenario(model, -73, 45, 6.5).units.claims.tolist() == pytest.approx(0.5 * np.array(paid))


def test_components_have_their_own_matrices_and_suffer_together():
    rows = [("structural", 0, 0.5), ("structural", 0.8, 0.5), ("nonstructural", 0, 0.2), ("nonstructural", 0.4, 0.8)]
    table = pd.DataFrame([*rows, ("contents", 0.1, 1)], columns=["component", "low", "p"])
    table = table.assign(high=table.low, **dict.fromkeys(["VI", "VII", "VIII", "IX", "X", "XI", "XII"], table.p))
    values = pd.DataFrame({"unit": [0], "building": 1000, "contents": 1000, "deductible": 0.15})
    matrices = earthquake.Vulnerability.from_matrices(table)
    model = earthquake.LossModel(points_north([50]), values, vulnerability=matrices, terms_on="state", **FIXED)
    result = earthquake.scenario(model, -73, 45, 6.5)
    assert result.loss == pytest.approx(250 * 0.4 + 750 * 0.32 + 100)
    assert result.claims == pytest.approx(0.3 * (400 - 300) + 0.5 * (600 - 300))


def test_draws_have_the_mean_and_variance_of_algorithm_2():
    losses = earthquake.scenario(earthquake.LossModel(points_north([60] * 40_000), "value"), -73, 45, 6.5).units.loss
    mean, spread = TABLE_3_1[2] @ MIDDLES, (0.25**2 + 2 * 0.375**2) * (TABLE_3_1[2] ** 2 @ WIDTHS**2) / 12
    assert losses.mean() == pytest.approx(1000 * mean, rel=0.004)
    assert losses.var() == pytest.approx(1e6 * ((mean**2 + spread) * (1 + 0.2**2 / 12) - mean**2), rel=0.03)
    assert abs(np.corrcoef(losses[1:], losses[:-1])[0, 1]) < 0.02


def test_weights_replace_area_where_a_unit_has_any():
    units = gpd.GeoDataFrame({"value": [100.0, 100.0]}, geometry=shapely.box([-74, -73], 44, [-73, -72], 50), crs=4326)
    people = gpd.GeoSeries.from_xy([-73.5, -73.5, -60], [45, 49.9, 45], crs=4326).to_crs(3347)
    by_area, spread = (
        earthquake.scenario(earthquake.LossModel(units, "value", spread=weights), -73, 45, 6).pieces
        for weights in (None, (people, [3, 1, 50]))
    )
    assert spread[spread.unit == 0][["mmi", "value"]].values.tolist() == [[8, 75]]
    assert spread[spread.unit == 1].share.tolist() == pytest.approx(by_area[by_area.unit == 1].share.tolist())


def test_table_3_2():
    places = [("59", "933"), ("59", "935"), ("59", None), ("24", "462"), ("24", "421"), ("24", "999"), ("35", "535")]
    values = pd.DataFrame({"unit": [*range(7)] * 2, "line": ["Residential"] * 7 + ["Industrial"] * 7})
    found = earthquake.with_terms(values, pd.DataFrame(places, columns=["PRUID", "CMAUID"]))
    assert (100 * found.penetration).round().tolist() == [55, 70, 40, 5, 2, 2, 2, 85, 85, 85, 60, 60, 60, 60]
    assert (100 * found.deductible).round(1).tolist() == [10, 8, 8, 5, 5, 5, 5, 10, 7.5, 7.5, 5, 5, 5, 5]
    assert found.limit.tolist() == [1] * 7 + [0.8] * 7


@pytest.fixture(scope="module")
def source():
    return earthquake.fit(catalogue(), BOUNDS, since=1950, until=1999).source


@pytest.fixture(scope="module")
def towns():
    return gpd.GeoDataFrame(
        {"value": [5.0, 3, 2, 9]}, geometry=gpd.points_from_xy([22, 22.6, 25, 90], [37.5, 38, 36, 0]), crs=4326
    )


@pytest.fixture(scope="module")
def run(source, towns):
    return earthquake.simulate(
        earthquake.LossModel(towns, "value"), source, years=40_000, regions=list("abcd"), sides=["east", "west"] * 2
    )


def test_the_simulated_mean_loss_agrees_with_direct_expectation(source, towns, run):
    raster = (
        earthquake.fit(catalogue(), BOUNDS, since=1950, until=1999).intensity().coarsen(x=3, y=3, boundary="pad").sum()
    )
    cells = raster.to_dataframe("rate").reset_index().query("rate > 0")
    centres = gpd.GeoSeries.from_xy(cells.x, cells.y, crs=source._plane.crs).to_crs(4326)
    rates, law = cells.rate.to_numpy() / cells.rate.sum() * 3, source._laws[0]
    sizes = np.arange(5, law.max_magnitude + 0.01, 0.1)
    chances, means = 10 ** (-law.b_value * sizes), np.concatenate([np.zeros(6), TABLE_3_1 @ MIDDLES])
    areas = earthquake.capital(run).areas.loc["region"]
    for town, (_, area) in zip(towns[:3].itertuples(), areas.iterrows(), strict=False):
        km = GEOD.inv(centres.x, centres.y, *np.tile([[town.geometry.x], [town.geometry.y]], len(centres)))[2] / 1000
        expected = rates @ means[eastern_mmi(sizes, km[:, None]).clip(0, 12).astype(int)] @ chances / chances.sum()
        assert area.aal == pytest.approx(town.value * expected, abs=3 * area.aal_se + 0.005 * area.aal)
    assert run.units.aal.tolist() == pytest.approx(areas.aal.tolist())


def test_the_tables_agree_and_quiet_years_count(run):
    annual, figures = run.annual(), earthquake.capital(run)
    assert len(annual) == 40_000
    assert (annual.events == 0).mean() == pytest.approx(np.exp(-3), abs=0.004)
    assert (run.events.loss == 0).any()
    assert annual.loss.mean() == pytest.approx(run.events.rate @ run.events.loss) == figures.areas.aal.iloc[0]
    assert figures.areas.aal_se.iloc[0] == pytest.approx(annual.loss.sem())
    assert figures.totals.direct["empirical", 500] == np.sort(annual.max_loss)[-80]
    first = run.parts[run.parts.region == "a"]
    assert run.units.conditional_loss[0] == pytest.approx(first.loss.mean())
    assert run.units.damage_rate[0] == len(first) / 40_000
    assert np.isnan(run.units.conditional_loss[3])
    pml = figures.pml.empirical.xs(500, level="return_period")
    assert figures.totals.osfi["empirical", 500] == pytest.approx((pml["side"] ** 1.5).sum() ** (1 / 1.5))
    assert figures.totals.kendall["empirical", 500] == pytest.approx(
        np.sqrt(pml["region"] @ figures.kendall @ pml["region"])
    )
    assert figures.totals.direct["pareto"].tolist() == pytest.approx(
        figures.totals.direct["empirical"].tolist(), rel=0.1
    )


@pytest.mark.parametrize("decimals", [1, 9])
def test_correlations_match_scipy_with_and_without_ties(run, decimals):
    parts = run.parts.assign(loss=(run.parts.loss * 8).round(decimals) * 2.0**40 // 1)
    figures = earthquake.capital(dataclasses.replace(run, parts=parts))
    annual = parts.pivot_table("loss", "year", "region", "sum", observed=False).reindex(range(1, 40_001)).fillna(0)
    for method in ("pearson", "kendall"):
        assert getattr(figures, method).to_numpy()[:3, :3] == pytest.approx(annual.corr(method).to_numpy()[:3, :3])
        assert getattr(figures, method)["d"].tolist() == [0, 0, 0, 1]


def test_workers_and_length_do_not_change_the_years(source, towns, run):
    with dask.config.set(num_workers=1):
        shorter = earthquake.simulate(earthquake.LossModel(towns, "value"), source, years=5000, regions=list("abcd"))
    pd.testing.assert_frame_equal(
        shorter.events.drop(columns="rate"), run.events.query("year <= 5000").drop(columns="rate"), check_exact=True
    )
    other = earthquake.simulate(earthquake.LossModel(towns, "value"), source, years=5000, seed=1, min_magnitude=6)
    assert other.events.magnitude.min() == 6
    assert len(other.events) == pytest.approx((run.events.magnitude >= 6).sum() / 8, rel=0.1)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.6])
def test_the_pareto_fit_matches_scipy_and_its_errors_match_its_spread(shape):
    rng, truth = np.random.default_rng(9), stats.genpareto(shape, 10, 5)
    samples = [truth.rvs(rng.poisson(500), rng) for _ in range(150)]
    fits = [PoissonPareto.fit(sample, 10_000, 10) for sample in samples]
    theirs = stats.genpareto.fit(samples[0], floc=10)
    assert (fits[0].shape, fits[0].scale) == pytest.approx(theirs[::2], abs=2e-3)
    pml, error = np.array([one.pml(500) for one in fits]).T
    assert pml.mean() == pytest.approx(truth.isf(-np.log1p(-1 / 500) / 0.05), rel=0.02)
    assert error.mean() == pytest.approx(pml.std(), rel=0.15)
    assert np.isnan(fits[0].pml(5)).all()


def test_empirical_intervals_cover_the_true_quantile():
    rng = np.random.default_rng(10)
    runs = [RankedYears(rng.exponential(size=rng.binomial(5000, 0.2)), 5000) for _ in range(400)]
    low, high = np.array([one.interval(100) for one in runs]).T
    assert 0.93 <= ((low <= np.log(20)) & (np.log(20) <= high)).mean() <= 0.99
    assert np.mean([one.standard_error(100) for one in runs]) == pytest.approx(
        np.std([one.at(100) for one in runs]), rel=0.15
    )


def test_hazard_grid_magnitudes_match_rejection_sampling():
    chances, curve = np.array([0.02, 0.01, 0.002, 0.0004]), stats.genpareto(0.25, 0.03, 0.04)
    grid = earthquake.HazardGrid(
        points_north([50, 900]), pd.DataFrame([curve.isf(chances / 0.02)] * 2, columns=chances)
    )
    assert grid.curves.iloc[0].tolist() == pytest.approx([0.03, 0.04, 0.25], abs=1e-5)
    rng, ones = np.random.default_rng(11), np.ones(20_000)
    drawn = grid._draw((-73 * ones, 45 * ones, ones), (6, 7 * ones), earthquake.Attenuation(), rng)
    mmi = 3.66 * np.log10(980.665 * curve.rvs(3_000_000, rng)) - 1.66
    sizes = (mmi - 1.41 + 0.00345 * 50 + 2.08 * np.log10(50)) / 1.68
    assert stats.ks_2samp(drawn.magnitude, sizes[sizes > 6].clip(max=7)).pvalue > 0.01
    assert drawn.capped.mean() == pytest.approx((sizes > 7).sum() / (sizes > 6).sum(), abs=0.005)
    assert drawn.site_distance_km == pytest.approx(50)
    with pytest.raises(InputError, match="falls"):
        earthquake.HazardGrid(points_north([50]), pd.DataFrame([[0.1, 0.3, 0.2, 0.4]], columns=chances))


def test_the_hazard_grid_only_sizes_significant_events(source, towns, run):
    grid = earthquake.HazardGrid(towns, pd.DataFrame([[0.05, 0.1, 0.3]] * 4, columns=[0.02, 0.005, 0.001]))
    result = earthquake.simulate(earthquake.LossModel(towns, "value"), source, years=5000, hazard_grid=grid)
    assert len(result.events) == (run.events.query("year <= 5000").magnitude >= 6).sum()
    assert result.events.magnitude.between(6, source._laws[0].max_magnitude).all()
    assert result.hazard_grid["share_capped"] == result.events.capped.mean()
