"""The wildfire models, against statsmodels, scikit-learn, closed forms and a known surface."""

import json

import geopandas as gpd
import numpy as np
import pytest
import shapely
import statsmodels.api as sm
import xarray as xr
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeRegressor
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson
from threadpoolctl import threadpool_limits

from perilmap.geo import InputError
from perilmap.geo.base.parallel import running
from perilmap.geo.grids.lattice import Lattice
from perilmap.models import wildfire
from perilmap.models.wildfire.downscaling import share_out
from perilmap.models.wildfire.forest import Trees
from perilmap.models.wildfire.glm import fit_linear
from perilmap.models.wildfire.growing import Rule, binned, grow_tree
from perilmap.models.wildfire.learners import HURDLES, PLAIN, Cells, learn
from perilmap.models.wildfire.sensitivity import jackknife_reach, scenarios
from perilmap.models.wildfire.validation import Search, Validation, folds_of_blocks, plain_forecast, scores

YEARS, QUICK = 30, {"folds": 3, "block_folds": 2, "block_degrees": 1, "trees": 20}
BOOSTING = HistGradientBoostingRegressor("poisson", max_iter=60, max_leaf_nodes=7)
COARSE = Lattice.covering((-112, 40, -106, 44), 0.1)


def landscape(lattice):
    """Predictors that are smooth functions of position, and the probability that they give."""
    lon, lat = np.meshgrid(lattice.x, lattice.y)
    grass, urban = 0.4 + 0.4 * np.sin(9 * lon) * np.cos(7 * lat), 0.1 + 0.1 * np.sin(5 * lat + 3 * lon)
    shares = {"cover_grass": grass, "cover_urban": urban, "cover_water": 1 - grass - urban}
    heat = 15 + 4 * np.sin(2 * lon + lat)
    layers = {name: lattice.labelled(share, units="share of land cover") for name, share in shares.items()}
    layers["temperature_in_season"] = lattice.labelled(heat, units="degC")
    layers["lightning"] = lattice.labelled(1 + np.cos(13 * lon + 11 * lat), units="per km2 and year")
    return xr.Dataset(layers), 0.015 * np.exp(2.5 * grass + 0.2 * (heat - 15))


@pytest.fixture(scope="module")
def features():
    found, truth = landscape(COARSE)
    return found.assign(years_large=COARSE.labelled(np.random.default_rng(1).binomial(YEARS, truth), years=YEARS))


@pytest.fixture(scope="module")
def fitted(features):
    return wildfire.fit(features, models=PLAIN + HURDLES, choose="random_forest", **QUICK)


def test_a_year_counts_once_and_a_fire_on_an_edge_is_in_the_cell_that_starts_there():
    like = Lattice.covering((0, 0, 0.5, 0.1), 0.1).labelled(np.zeros((1, 5)))
    fires = (np.array([0.3, 0.35, 0.3, 0.1 + 0.2, 0.29999, 0.2, 0.5]), np.zeros(7))
    found = wildfire.ignition_years(fires, [2001, 2001, 2002, 2003, 2001, 1999, 2001], like, since=2000, until=2009)
    assert (found.to_numpy().tolist(), found.attrs["years"]) == ([[0, 0, 1, 3, 0]], 10)


def test_seasonal_means_weigh_days_and_run_over_the_new_year():
    days = xr.date_range("2001-01-01", "2004-12-31")
    daily = xr.DataArray(days.month.to_numpy()[:, None, None] * 1.0, {"time": days}, ("time", "y", "x"))
    expected = np.mean([month for month in days.month if month in (11, 12, 1, 2)])
    for series in (daily, daily.resample(time="MS").mean(), daily.groupby("time.month").mean()):
        assert wildfire.seasonal_mean(series, [11, 12, 1, 2]).item() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("family", "truncated", "peer"),
    [
        ("poisson", False, sm.Poisson),
        ("negative_binomial", False, sm.NegativeBinomial),
        ("logistic", False, sm.Logit),
        ("poisson", True, TruncatedLFPoisson),
        ("negative_binomial", True, TruncatedLFNegativeBinomialP),
    ],
)
def test_linear_models_equal_statsmodels(family, truncated, peer):
    rng = np.random.default_rng(2)
    x = rng.normal([5, -100, 0], [1, 30, 0.1], (3000, 3))
    y = rng.poisson(rng.gamma(2, 0.5, 3000) * np.exp(0.5 * x[:, 0] + 0.01 * x[:, 1] - 1)).astype(float)
    x, y = (x[y > 0], y[y > 0]) if truncated else (x, np.minimum(y, 1) if family == "logistic" else y)
    design = sm.add_constant((x - x.mean(axis=0)) / x.std(axis=0))
    theirs = peer(y, design).fit(disp=0, maxiter=500).predict(design)
    np.testing.assert_allclose(fit_linear(x, y, family, truncated=truncated, ridge=0).predict(x), theirs, rtol=1e-3)


def cells_of(rows, counts):
    return Cells(rows, binned(rows), np.asarray(counts, float), YEARS, 0)


def test_a_tree_of_best_splits_equals_scikit_learns():
    rng = np.random.default_rng(3)
    rows = (rng.integers(0, 200, (3000, 5)) / 7).astype(np.float32)  # Few enough values for each to have a bin.
    y, every = np.sin(rows[:, 0]) + rows[:, 1] / 9 + rng.normal(5, 1, 3000), np.ones(3000, bool)
    ours = learn("tree", {"leaf": 20}, cells_of(rows, y), every, 1)
    np.testing.assert_allclose(
        ours.predict(rows), DecisionTreeRegressor(min_samples_leaf=20).fit(rows, y).predict(rows), 1e-6
    )


@pytest.mark.parametrize("best", [True, False])
def test_a_stored_tree_sends_rows_to_the_leaves_that_grew_from_them_even_on_its_thresholds(best):
    rng = np.random.default_rng(3)
    rows = rng.lognormal(size=(3000, 5)).astype(np.float32)
    data, y = binned(rows), rng.poisson(rows[:, 0]).astype(np.float32)
    edges = data.edges[:, :100].T
    rows[:300] = np.vstack([edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)])
    data.bins[:, :5] = (rows[:, :, None] > data.edges).sum(axis=2)
    data.columns[:] = data.bins[:, :5].T
    tree, leaf = grow_tree(data, np.arange(3000), y, 0 * y + 1, Rule(4, 0.6, best), rng)
    sizes = np.bincount(leaf)[leaf]
    assert 4 == sizes.min() < len(set(leaf)) / 50
    np.testing.assert_allclose(
        Trees.from_arrays(Trees.of([tree]).arrays(), 5).predict(rows), np.bincount(leaf, y)[leaf] / sizes
    )


@pytest.mark.parametrize(
    ("name", "settings", "peer"),
    [
        ("random_forest", {"split": "random"}, ExtraTreesRegressor(30, min_samples_leaf=5, max_features=0.5)),
        ("random_forest", {"split": "best"}, RandomForestRegressor(30, min_samples_leaf=5, max_features=0.5)),
        ("boosted_trees", {"cuts": "random", "leaves": 15}, BOOSTING),
        ("boosted_trees", {"cuts": "best", "leaves": 7}, BOOSTING),
    ],
)
def test_forests_and_boosting_are_as_near_the_truth_as_scikit_learns(name, settings, peer):
    rng = np.random.default_rng(4)
    rows, train = rng.normal(size=(6000, 6)).astype(np.float32), np.arange(6000) < 3000
    y = rng.poisson(truth := np.exp(np.sin(2 * rows[:, 0]) + 0.5 * np.tanh(rows[:, 1] * rows[:, 2])))
    ours = learn(name, {"leaf": 5, "tried": 0.5} | settings, cells_of(rows, y), train, 30)
    with threadpool_limits(1):
        theirs = peer.set_params(random_state=0).fit(rows[train], y[train])
        errors = [np.std(one.predict(rows[~train]) - truth[~train]) for one in (ours, theirs)]
    assert errors[0] < 1.1 * errors[1]


def test_skill_is_not_flattered_by_choosing_among_useless_models():
    rng, names, found = np.random.default_rng(5), list("abcdefghijklmnop"), []
    tests = {kind: [[np.arange(400) % 5 == i for i in range(5)]] for kind in ("random", "spatial")}
    for _ in range(60):
        guesses = {name: [plain_forecast(rng.random(400), 1)] for name in names}
        tried = Validation(
            rng.random(400), tests, {(kind, name): guesses[name] for kind in tests for name in names}, {}
        )
        found.append(
            [tried.scores("spatial", tried.choice(names)).correlation, tried.skill("spatial", names).correlation]
        )
    flattered, fair = np.mean(found, axis=0)
    assert abs(fair) < 0.03 < 0.06 < flattered


def test_a_folds_settings_are_chosen_without_its_errors():
    search = Search([("tree", {"leaf": 1}), ("tree", {"leaf": 2})], np.array([[9.0, 1], [0, 2]]))
    assert (search.best("tree"), search.best("tree", np.array([True, False]))) == ({"leaf": 2}, {"leaf": 1})


def test_scores_equal_scikit_learn_and_blocks_stay_whole():
    rng = np.random.default_rng(4)
    observed, chance = rng.binomial(2, 0.2, 500) / 10, rng.random(500).round(1)
    found = scores(observed, np.stack([chance, chance, np.full(500, np.nan)]))
    assert found["auc"] == pytest.approx(roc_auc_score(observed > 0, chance))
    lon, lat = rng.uniform(-9, 9, (2, 3000))
    assert len(set(zip(lon // 2, lat // 2, folds_of_blocks(lon, lat, 2, 5, rng), strict=True))) == 100


def test_every_model_recovers_the_known_surface(features, fitted):
    truth = landscape(COARSE)[1]
    floor = np.sqrt(np.mean(truth * (1 - truth) / YEARS))  # The binomial noise, which no model can explain.
    errors = fitted.scores["rmse"]
    for name in set(PLAIN + HURDLES) - {"baseline", "hurdle_forest_hard"}:
        assert 0.95 * floor < errors["random", name] < 1.2 * floor < errors["random", "baseline"]
        assert fitted.scores["mean_ratio"]["random", name] == pytest.approx(1, abs=0.05)
    assert set(fitted.importance.index[:3]) == {"temperature_in_season", "cover_grass", "cover_water"}
    assert np.corrcoef(fitted.maps["spatial"].to_numpy().ravel(), truth.ravel())[0, 1] > 0.9
    linear = wildfire.fit(features, models=["poisson"], **QUICK).model
    # Seven coefficients from some 4,000 fires leave an error of about 4%.
    assert np.median(np.abs(linear.predict(features)["probability"] / truth - 1)) < 0.06


def test_pure_noise_shows_no_skill(features):
    noise = COARSE.labelled(np.random.default_rng(5).binomial(YEARS, 0.05, COARSE.shape), years=YEARS)
    found = wildfire.fit(features.assign(years_large=noise), models=["random_forest"], **QUICK)
    assert (found.scores["correlation"][["random", "spatial"]].abs() < 0.08).all()


def test_the_thesis_protocol_searches_its_grid_and_threads_change_nothing(features):
    found = []
    for workers in (1, 2):
        with running(workers=workers):
            found.append(wildfire.fit(features.isel(x=slice(20)), models=["tree"], protocol="thesis", **QUICK))
    assert len(found[0].search) == 8
    assert found[0].scores.equals(found[1].scores)


@pytest.mark.parametrize(
    "name", ["negative_binomial", "boosted_trees", "blend", "hurdle_poisson", "hurdle_forest", "hurdle_forest_hard"]
)
def test_a_model_survives_json_and_plain_arrays(features, name):
    model = wildfire.fit(features.isel(x=slice(20)), models=[name], choose=name, **QUICK).model
    record, arrays = model.to_dict()
    assert not any(array.dtype.hasobject for array in arrays.values())
    again = wildfire.Model.from_dict(json.loads(json.dumps(record)), arrays)
    xr.testing.assert_identical(again.predict(features), model.predict(features))
    rows = model._rows(features, None)[1]
    np.testing.assert_array_equal(again._probability(rows, 1), model._probability(rows, 1))


def test_a_blend_is_scored_as_the_model_that_is_stored(features):
    found = wildfire.fit(some := features.isel(x=slice(20)), models=["blend"], choose="blend", **QUICK)
    table = some.to_dataframe(["y", "x"]).rename_axis(["lat", "lon"])
    held = table.index.isin(found.holdout.set_index(["lat", "lon"]).index)
    rows = table.reset_index()[found.model.predictors].to_numpy(np.float32)
    learnt = learn("blend", found.model.settings, cells_of(rows, table["years_large"]), ~held, 20)
    np.testing.assert_allclose(found.holdout["predicted"], learnt.predict(rows[held]) / YEARS)


@threadpool_limits.wrap(1)
def test_the_jackknife_of_blocks_holds_a_known_effect():
    rng, covered = np.random.default_rng(6), []
    for _ in range(40):
        heat, block = rng.normal(size=(400, 1)), np.arange(400) // 10
        y = rng.poisson(np.exp(0.2 * heat[:, 0] + rng.normal(0, 0.3, 40)[block])).astype(float)
        slopes = np.array(
            [fit_linear(heat[block % 5 != out], y[block % 5 != out], "poisson").slopes for out in range(6)]
        )
        covered.append(abs(slopes[5] - 0.2) <= jackknife_reach(slopes[:5]))
    assert np.mean(covered) >= 0.875
    values = rng.normal(size=5)  # Of a mean it is Student's interval.
    assert jackknife_reach((values.sum() - values) / 4) == pytest.approx(2.776445 * values.std(ddof=1) / 5**0.5)


def test_predictors_that_fine_cells_lack_are_interpolated_so_a_smooth_surface_has_no_steps(features):
    model = wildfire.fit(features, models=["poisson"], predictors=["temperature_in_season", "lightning"], **QUICK).model
    fine = landscape(Lattice.covering((-110, 41, -109, 41.6), "1/120"))[0]
    whole, lacking = (wildfire.downscale(model, features, fine[names]) for names in (model.predictors, ["lightning"]))
    np.testing.assert_allclose(lacking["probability"], whole["probability"], rtol=0.01)  # The parent's own is 10% off.


def test_trees_that_loop_are_refused(fitted):
    record, arrays = fitted.model.to_dict()
    with pytest.raises(InputError, match="damaged"):
        wildfire.Model.from_dict(record, arrays | {"count.child": np.ones_like(arrays["count.child"])})


def test_cells_beyond_the_training_range_are_flagged_and_missing_ones_are_nodata(features, fitted):
    changed = features.copy(deep=True)
    changed["temperature_in_season"][0, :2] = [30, np.nan]
    found = fitted.model.predict(changed)
    assert found["outside_range"][0, 0] == found["outside_range"].sum() == found["probability"].isnull().sum() == 1
    assert not (found["lower"] > found["upper"]).any()


def test_shocks_keep_shares_whole_and_nothing_negative(features, fitted):
    model, rows = fitted.model, fitted.model._rows(features, None)[1]
    shares = [name.startswith("cover_") for name in model.predictors]
    shocked = dict(scenarios(model, rows))
    for changed in shocked.values():
        np.testing.assert_allclose(changed[:, shares].sum(axis=1), 1, rtol=1e-6)
        assert changed[:, 2:].min() >= -1e-7
    urban = model.predictors.index("cover_urban")
    np.testing.assert_allclose(shocked["population_plus_10pct"][:, urban], 1.1 * rows[:, urban], rtol=1e-6)
    found = wildfire.sensitivities(wildfire.fit(features, models=["poisson"], **QUICK).model, features)
    middling = np.abs(features["temperature_in_season"] - 15) < 2
    assert float((found["temperature_plus_1"] / found["base"]).where(middling).mean()) == pytest.approx(
        np.exp(0.2), rel=0.02
    )


@pytest.mark.parametrize("rule", ["sum", "union"])
def test_downscaling_conserves_every_parent_and_follows_the_fine_surface(features, fitted, rule):
    lattice = Lattice.covering((-110, 41, -109, 41.6), "1/120")
    fine, truth = landscape(lattice)
    fine["cover_water"][5, 5], fine["lightning"][7, 7] = 1, np.nan
    found = wildfire.downscale(fitted.model, features, fine, rule=rule)["probability"].to_numpy().astype(float)
    assert found[5, 5] == 0
    assert np.isnan(found[7, 7])
    children = np.nan_to_num(found).reshape(6, 12, 10, 12)
    kept = children.sum(axis=(1, 3)) if rule == "sum" else 1 - (1 - children).prod(axis=(1, 3))
    parents = fitted.model.predict(features)["probability"].sel(x=slice(-110, -109), y=slice(41.6, 41))
    np.testing.assert_allclose(kept, parents, rtol=1e-6)
    within = [grid / grid.mean(axis=(1, 3), keepdims=True) for grid in (children, truth.reshape(children.shape))]
    assert np.corrcoef(within[0].ravel(), within[1].ravel())[0, 1] > 0.6


def test_the_union_rule_holds_at_extreme_probabilities():
    rng = np.random.default_rng(6)
    parent = np.array([0, 1e-12, 1e-4, 0.3, 0.99, 1 - 1e-9, 1] * 20)
    weights = rng.random((140, 144)) ** rng.integers(1, 200, (140, 1))
    children = share_out(parent, weights, np.ones(weights.shape, bool), "union")
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(-np.expm1(np.log1p(-children).sum(axis=1)), parent, rtol=1e-9)


def test_household_premiums_by_hand():
    lattice = Lattice.covering((0, 0, 0.4, 0.1), 0.1)
    chance, people = (
        lattice.labelled(np.array([[0.01, 0.03, np.nan, 0.02]])),
        lattice.labelled(np.array([[30, 20, 10, 0.0]])),
    )
    zones = gpd.GeoSeries(shapely.box([0, 0.15, 0.3], 0, [0.15, 0.3, 0.4], 0.1), crs=4326)
    found = wildfire.household_premiums(zones, [4000, 1000, 500], [8, 4, 5], chance, people, damage_ratio=0.5).zones
    np.testing.assert_allclose(found["premium"], np.array([3000 * 0.01 + 1000 * 0.03, 500 * 0.03, 500 * 0.02]) / 2)
    np.testing.assert_allclose(found["premium_per_household"], [3.75, 3.75, 1])
    np.testing.assert_allclose(found["unpriced_value"], [0, 500, 0], atol=1e-6)
    assert list(found["spread_by"]) == ["population", "population", "area"]
