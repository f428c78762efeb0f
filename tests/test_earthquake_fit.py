"""Occurrence and magnitudes, against theory, quadrature and catalogues of known origin."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from scipy import optimize, stats

from perilmap.geo import InputError
from perilmap.geo.base.messages import Notes
from perilmap.models import earthquake
from perilmap.models.earthquake.occurrence.intensity import (
    Intensity,
    Pattern,
    Smoothing,
    choose_bandwidths,
    mean_square_error,
)
from perilmap.models.earthquake.occurrence.magnitudes import fit_laws
from perilmap.models.earthquake.occurrence.residuals import residuals
from perilmap.models.earthquake.occurrence.timing import kernel_rates, silverman

BOUNDS = (20, 36, 24, 39)


def catalogue(seed=0, count=150, lon=22, lat=37.5):
    rng = np.random.default_rng(seed)
    xy = np.where(rng.random((count, 1)) < 0.85, rng.normal(0, 0.3, (count, 2)), rng.uniform(-1.4, 1.4, (count, 2)))
    columns = {"time": rng.uniform(1950, 2000, count), "magnitude": (4.95 + rng.exponential(0.434, count)).round(1)}
    x = (xy[:, 0].round(1) + lon + 180) % 360 - 180
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, xy[:, 1].round(1) + lat), crs=4326)


@pytest.fixture(scope="module")
def fitted():
    return earthquake.fit(catalogue(), BOUNDS, since=1950, until=1999, bandwidth_km=60)


def test_raw_residuals_sum_to_zero_and_deviances_to_the_likelihood_ratio(fitted):
    models = fitted.models
    assert list(models.index) == ["homogeneous", "diggle", "likelihood", "given"]
    assert models.expected_events.tolist() == pytest.approx([150] * 4, abs=1e-7)
    assert fitted.cells.events.max() > 1
    for table in (fitted.cells, fitted.pixels):
        assert table.events.sum() == 150
        assert table[[f"raw_{name}" for name in models.index]].sum().abs().max() < 1e-7
        gap = models.log_likelihood["diggle"] - models.log_likelihood["homogeneous"]
        assert table.deviance_diggle_vs_homogeneous.sum() == pytest.approx(gap)
        assert table.pearson_homogeneous.sum() == pytest.approx(0, abs=1e-5)
    scores = models.leave_one_out_log_likelihood
    assert fitted.cells.deviance_loo_likelihood_vs_diggle.sum() == pytest.approx(
        scores["likelihood"] - scores["diggle"]
    )
    assert scores.idxmax() == "likelihood"
    assert fitted.source.selected == "given"


def test_cells_follow_the_catalogue_and_the_homogeneous_model_has_its_closed_form(fitted):
    points = catalogue().geometry.drop_duplicates()
    assert shapely.intersects(fitted.cells.geometry.to_numpy(), points.to_crs(fitted.cells.crs).to_numpy()).all()
    area = Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(*BOUNDS).segmentize(0.01))[0] / 1e6
    assert fitted.models.log_likelihood["homogeneous"] == pytest.approx(150 * np.log(150 / area) - 150)


@pytest.mark.parametrize("name", ["homogeneous", "likelihood"])
def test_the_raster_holds_the_annual_rate(fitted, name):
    raster = fitted.intensity(name)
    assert float(raster.sum()) * float(raster.x[1] - raster.x[0]) ** 2 / 1e6 == pytest.approx(3, rel=0.005)


@pytest.mark.parametrize("background", [0, 0.1])
def test_every_residual_matches_a_fine_grid(background):
    rng, window = np.random.default_rng(1), shapely.box(0, 0, 100, 60) - shapely.box(40, 20, 55, 60)
    xy = rng.uniform(0, [100, 60], (25, 2))
    xy = xy[shapely.contains_xy(window, xy)]
    pattern = Pattern(np.concatenate([xy, xy[:2]]), window)
    model = Intensity(pattern, Smoothing(25.0, background))
    cells, pixels = residuals(pattern, {"m": model}, 20)
    grid = np.column_stack([(np.arange(150_000) + 0.5) / 1500, np.arange(150_000) * (5**0.5 - 1) / 2 % 1 * 60])
    grid, sites, counts, n = grid[shapely.contains_xy(window, grid)], pattern.sites, pattern.counts, pattern.events
    square = ((np.concatenate([sites, grid])[:, None] - sites) ** 2).sum(axis=2)
    kernels, cell, first = np.clip(1 - square / 25**2, 0, None) ** 2, square.argmin(axis=1), len(sites)
    kernels *= counts * (1 - background) / (kernels[first:].sum(axis=0) * 0.04)
    whole = kernels.sum(axis=1) + background * n / window.area
    rest = (kernels.sum(axis=1) - kernels[np.arange(len(cell)), cell]).clip(0) * n / (n - counts[cell])
    for suffix, values in (("", whole), ("_loo", rest + background * n / window.area)):
        raw = counts - np.bincount(cell[first:], values[first:]) * 0.04
        with np.errstate(divide="ignore"):
            pearson = counts / np.sqrt(values[:first]) - np.bincount(cell[first:], np.sqrt(values[first:])) * 0.04
        # The grid's own error, from its ragged cell edges, sets the tolerances.
        assert cells[f"raw{suffix}_m"].to_numpy() == pytest.approx(raw, abs=4e-3)
        assert cells[f"pearson{suffix}_m"].to_numpy() == pytest.approx(
            np.where(pearson < 1e9, pearson, np.nan), abs=0.06, nan_ok=True
        )
    inside = shapely.contains_xy(pixels.geometry[0], grid)
    assert pixels.expected_m[0] == pytest.approx(whole[first:][inside].sum() * 0.04, rel=1e-3)


def test_leave_one_out_recovers_a_known_intensity_where_in_sample_does_not():
    rng, window = np.random.default_rng(2), shapely.box(-200, -200, 200, 200)
    xy = np.concatenate([rng.normal(0, 20, (1350, 2)), rng.uniform(-200, 200, (150, 2))])
    pattern, probes = Pattern(xy, window), rng.uniform(-200, 200, (20_000, 2))
    truth = 1350 * stats.multivariate_normal([0, 0], 400).pdf(probes) + 150 / window.area
    chosen, search = choose_bandwidths(pattern, None)

    def errors(bandwidth):
        """The Kullback-Leibler divergence, which the likelihood aims at, and Diggle's aim, the square error."""
        fitted = Intensity(pattern, pattern.smoothed(bandwidth, None)[0]).at(probes)
        return (truth * np.log(truth / fitted) - truth + fitted).mean(), ((fitted - truth) ** 2).mean()

    least = np.min([errors(bandwidth) for bandwidth in search.bandwidth_km[10:25]], axis=0)
    assert errors(chosen["likelihood"])[0] < 1.2 * least[0]
    assert errors(chosen["likelihood"])[1] < 0.04 * (truth**2).mean()
    assert errors(chosen["diggle"])[1] < 1.2 * least[1]
    assert 0.03 < pattern.smoothed(chosen["likelihood"], None)[0].background < 0.1  # Kernels carry some of the 10%.
    in_sample = [pattern.log_likelihood(Intensity(pattern, Smoothing(h, 0.05)).at(pattern.sites)) for h in (2, 8, 32)]
    assert in_sample == sorted(in_sample, reverse=True)


def test_diggles_criterion_matches_the_closed_form_of_a_thomas_process():
    rng, window = np.random.default_rng(3), shapely.box(0, 0, 1000, 1000)
    xy = np.repeat(rng.uniform(0, 1000, (400, 2)), rng.poisson(10, 400), axis=0)
    xy = (xy + rng.normal(0, 5, xy.shape)) % 1000
    error = mean_square_error(Pattern(xy, window), 0.2, 100)
    for bandwidth in (6, 15, 30):
        # K is a disc's area plus the chance that two of a cluster are within r, over the clusters' intensity.
        u, v = rng.random((2, 2, 400_000))
        steps = bandwidth * np.sqrt(1 - np.cbrt(u)) * np.exp(2j * np.pi * v)
        both, one = (np.exp(-(np.abs(z) ** 2) / 100).mean() / (100 * np.pi) for z in (steps.sum(axis=0), steps[0]))
        expected = 9 / (5 * np.pi * bandwidth**2 * len(xy) / 1e6) - 1 + (both - 2 * one) / 400e-6
        assert error(bandwidth) == pytest.approx(expected, abs=0.35)


def test_draws_follow_the_edge_corrected_intensity():
    window = shapely.box(0, 0, 100, 50)
    pattern, smoothing = Pattern(np.array([[1.0, 1], [50, 25], [60, 49]]), window), Smoothing(30.0, 0.2)
    xy, _ = pattern.draw(smoothing, np.random.default_rng(4), 60_000)
    pixels = residuals(pattern, {"m": Intensity(pattern, smoothing)}, 12.5)[1]
    counts = np.array([shapely.contains_xy(pixel, xy).sum() for pixel in pixels.geometry])
    assert counts.sum() == 60_000
    assert stats.chisquare(counts, pixels.expected_m * 20_000).pvalue > 0.01


def test_the_held_out_tests_reject_a_change_of_rate_or_of_place(fitted):
    assert 0.02 < fitted.models.held_out_n_test["likelihood"] < 0.98
    assert fitted.models.held_out_l_test_conditional["likelihood"] > 0.02
    late = catalogue(5, 70, lon=23.3, lat=38.3).assign(time=1995.0)
    result = earthquake.fit(pd.concat([catalogue(), late], ignore_index=True), BOUNDS)
    scores = result.models.loc["likelihood"]
    below = stats.poisson.cdf([scores.held_out_events - 1, scores.held_out_events], scores.held_out_expected_events)
    assert scores.held_out_n_test == pytest.approx(below.mean())
    assert scores.held_out_l_test == scores.held_out_l_test_conditional == 0
    assert "N-test rejects" in " ".join(result.warnings)


def test_a_catalogue_across_the_antimeridian_fits_as_anywhere_else(fitted):
    result = earthquake.fit(catalogue(lon=180), (178, 36, -178, 39), since=1950, until=1999, bandwidth_km=60)
    for column in ("bandwidth_km", "log_likelihood", "expected_events"):
        assert result.models[column].tolist() == pytest.approx(fitted.models[column].tolist(), rel=1e-3, nan_ok=True)
    units = gpd.GeoDataFrame({"value": [1.0, 1.0]}, geometry=gpd.points_from_xy([179.9, -179.9], [37.5] * 2), crs=4326)
    run = earthquake.simulate(earthquake.LossModel(units, "value"), result.source, years=3000)
    assert run.events.lon.abs().between(177.99, 180).all()
    assert run.units.aal[0] == pytest.approx(run.units.aal[1], rel=0.3)


@pytest.mark.parametrize("step", [0.1, 0.0])
def test_b_is_the_maximum_of_the_truncated_likelihood(step):
    rng, beta = np.random.default_rng(6), 1.2 * np.log(10)
    excess = stats.truncexpon.rvs(beta * (1.5 + step), scale=1 / beta, size=4000, random_state=rng)
    excess = np.floor(excess / step) * step if step else excess

    def cost(b):
        law = stats.truncexpon(b * np.log(10) * (1.5 + step), scale=1 / (b * np.log(10)))
        return -np.log(law.cdf(excess + step) - law.cdf(excess) if step else law.pdf(excess)).sum()

    (law,) = fit_laws(5 + excess, np.zeros(4000, int), ("a",), np.array([[np.nan, 6.5]]), 5.0, step, Notes())
    assert law.b_value == pytest.approx(optimize.minimize_scalar(cost, bounds=(0.5, 2)).x, abs=1e-4)
    curvature = (cost(law.b_value + 0.01) - 2 * cost(law.b_value) + cost(law.b_value - 0.01)) / 1e-4
    assert law.b_standard_error == pytest.approx(curvature**-0.5, rel=0.01)
    assert law.b_value == pytest.approx(1.2, abs=3 * law.b_standard_error)
    drawn = law.quantile(rng.random(200_000))
    assert drawn.mean() == pytest.approx(5 + excess.mean(), abs=0.003)
    assert 5 <= drawn.min() < drawn.max() <= 6.5


def test_zones_have_their_own_laws():
    zones = pd.DataFrame({"zone": ["w"], "west": 20, "south": 36, "east": 21.95, "north": 39, "b_value": 2.0})
    result = earthquake.fit(catalogue(), BOUNDS, zones=zones, max_magnitude=8)
    assert result.zones.events.sum() == 150
    assert result.zones.b_value.tolist() == pytest.approx([2, 1], abs=0.25)
    events = result.source._draw(np.random.default_rng(0), 5000)
    assert events.magnitude[events.lon < 21.95].mean() == pytest.approx(5 + 0.1 / (10**0.2 - 1), abs=0.01)
    with pytest.raises(InputError, match="Raise `max_magnitude`"):
        earthquake.fit(catalogue(), BOUNDS, max_magnitude=5.5)


def test_the_time_kernel_keeps_the_events_and_overdisperses_the_years():
    times = np.random.default_rng(7).normal(1975, 3, 200)
    assert silverman(times) == pytest.approx(0.9 * min(times.std(ddof=1), stats.iqr(times) / 1.34) * 200**-0.2)
    density = stats.gaussian_kde(times, silverman(times) / times.std(ddof=1))
    rates = kernel_rates(times, 1950, 1999)
    assert rates == pytest.approx(
        [200 * density.integrate_box_1d(year, year + 1) for year in range(1950, 2000)], abs=1e-6
    )
    assert kernel_rates(times.clip(1974, 1975.9), 1974, 1975).sum() == pytest.approx(200)
    source = earthquake.fit(
        catalogue(count=200).assign(time=times), BOUNDS, since=1950, until=1999, time="kernel"
    ).source
    counts = np.bincount(source._draw(np.random.default_rng(0), 20_000).year, minlength=20_000)
    assert (counts.mean(), counts.var()) == pytest.approx((4, 4 + rates.var()), rel=0.06)


def test_declustering_matches_all_pairs():
    events = catalogue(8, 400)
    x, y, time, size = events.geometry.x.to_numpy(), events.geometry.y.to_numpy(), events.time, events.magnitude
    kept = []
    for i in np.lexsort((time, -size)):
        days = [10 ** (0.032 * size[j] + 2.7389 if size[j] >= 6.5 else 0.5409 * size[j] - 0.547) for j in kept]
        km = [Geod(ellps="WGS84").inv(x[i], y[i], x[j], y[j])[2] / 1000 for j in kept]
        near = np.array(km) <= 10 ** (0.1238 * size.to_numpy()[kept] + 0.983)
        if not (near & (np.abs(time.to_numpy()[kept] - time[i]) * 365.25 <= days)).any():
            kept.append(i)
    assert 50 < len(kept) < 350
    assert np.flatnonzero(earthquake.mainshocks(x, y, time, size)).tolist() == sorted(kept)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_tiny_catalogues_still_fit(count):
    result = earthquake.fit(catalogue(count=count), bandwidth_km=20)
    assert result.models.expected_events.tolist() == pytest.approx([count] * len(result.models))
    assert result.warnings


def test_half_unit_magnitudes_keep_their_b():
    sizes = np.floor(np.random.default_rng(9).exponential(0.434, 150) * 2) / 2 + 5
    zone = earthquake.fit(catalogue().assign(magnitude=sizes), BOUNDS).zones.iloc[0]
    assert (zone.step, zone.b_value) == pytest.approx((0.5, 1), abs=0.16)
