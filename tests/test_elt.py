"""Event loss tables, against published values, closed forms, sums on paper and the paper's own loops."""

import sys

import dask
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import betainc
from support import ROOT

from perilmap.geo import InputError
from perilmap.models import elt
from perilmap.models.elt import streams
from perilmap.models.elt.betas import beta_below
from perilmap.models.elt.comparison import ks_test

sys.path.append(str(ROOT / "benchmarks"))
from loss_tables import algorithm_1, row_by_row, windstorms


def table_of(**columns):
    return elt.EventLossTable(pd.DataFrame(columns))


@pytest.fixture(scope="module")
def storms():
    return windstorms(300, 3.0)


@pytest.mark.parametrize(("a", "b"), [(2, 5), (0.3, 40), (0.05, 0.2), (3, 0.5), (400, 1e6)])
def test_one_beta_row_has_its_closed_forms(a, b):
    law = stats.beta(a, b, scale=1000)
    table = table_of(rate=[0.5], mean=law.mean(), sd=law.std(), exposure=1000)
    curves = elt.exact(table, [1.5, 5, 100]).curves
    assert curves.oep.tolist() == pytest.approx([0, *law.isf(-np.log1p(-1 / np.array([5, 100])) / 0.5)], rel=1e-7)
    tail = integrate.quad(lambda p: law.isf(-np.log1p(-p) / 0.5), 0, 0.01)[0] * 100
    assert curves.oep_tvar[100] == pytest.approx(tail, rel=1e-4)
    years = elt.simulate(table, 60_000)
    assert stats.kstest(
        years.gross[years.events == 1].clip(upper=999.99), lambda x: law.cdf(x) * (x < 999.99) + (x >= 999.99)
    ).statistic < 0.012 + law.sf(999.99)
    assert years.gross.mean() == pytest.approx(table.aal, abs=4 * table.sd / 60_000**0.5)


def test_the_aggregate_of_exponential_losses_is_a_poisson_mixture_of_gammas():
    found, counts = elt.exact(table_of(rate=[4], mean=1, sd=1, exposure=1e7), [2, 200, 1e5]), np.arange(1, 80)
    for period, row in found.curves.iterrows():
        loss = optimize.brentq(
            lambda x, p=period: stats.poisson.pmf(counts, 4) @ stats.gamma.sf(x, counts) - 1 / p, 0, 99
        )
        tail = stats.poisson.pmf(counts, 4) * counts @ stats.gamma.sf(loss, counts + 1) * period
        assert (row.aep, row.aep_tvar) == pytest.approx((loss, tail), rel=1e-4)
    assert found.grid_error < 3e-4


def test_fixed_losses_of_very_different_sizes():
    curves = elt.exact(table_of(rate=[30, 1e-3, 0], mean=[1, 1e9, 1e12]), [2, 100, 5000]).curves
    assert curves.oep.tolist() == [1, 1, 1e9]
    assert curves.aep.tolist() == pytest.approx(
        [*stats.poisson.ppf(np.array([0.5, 0.99]) * np.exp(1e-3), 30), 1e9], rel=1e-3
    )


def test_simulation_agrees_with_the_exact_curves_as_often_as_its_intervals_say(storms):
    table, periods = elt.EventLossTable(storms), [5, 50, 200]
    truth, runs = elt.exact(table, periods), [elt.simulate(table, 5000, seed=seed) for seed in range(120)]
    for column, kind in (("gross", "aep"), ("max_gross", "oep")):
        curves = [elt.exceedance(run[column], periods) for run in runs]
        assert 0.92 < np.mean([truth.curves[kind].between(one.loss_low, one.loss_high) for one in curves]) < 0.995
        assert np.mean([one.tvar for one in curves], axis=0) == pytest.approx(truth.curves[f"{kind}_tvar"], rel=0.04)
    assert stats.ks_2samp(row_by_row(storms, 40_000)[0], pd.concat(runs[:20]).gross).pvalue > 0.01


def test_portfolios_share_their_events():
    rows = {"event_id": [1, 2, 3, 1, 2, 4], "portfolio": list("aaabbb"), "rate": [0.2, 0.1, 0.3, 0.2, 0.1, 0.1]}
    table = table_of(**rows, mean=[10, 50, 5, 20, 40, 9], sd=[4, 30, 2, 15, 0, 0], exposure=200)
    assert table.sd**2 == pytest.approx(0.2 * (900 + 16 + 225) + 0.1 * (8100 + 900) + 0.3 * 29 + 0.1 * 81)
    years, truth = elt.simulate(table, 400_000), elt.exact(table, [10, 100])
    assert years.portfolio_a.cov(years.portfolio_b) == pytest.approx(0.2 * 200 + 0.1 * 2000, rel=0.02)
    assert years.gross.to_numpy() == pytest.approx((years.portfolio_a + years.portfolio_b).to_numpy())
    for column, kind in (("gross", "aep"), ("max_gross", "oep")):
        assert elt.exceedance(years[column], [10, 100]).loss.tolist() == pytest.approx(
            truth.curves[kind].tolist(), rel=0.01
        )
    with pytest.raises(InputError, match="another rate"):
        table_of(**rows | {"rate": [0.2] * 3 + [0.1] * 3}, mean=1)


def test_workers_and_length_do_not_change_the_years(storms):
    table = elt.EventLossTable(storms)
    with dask.config.set(num_workers=1):
        shorter = elt.simulate(table, 50_001)
    with dask.config.set(num_workers=3):
        pd.testing.assert_frame_equal(shorter, elt.simulate(table, 90_000)[:50_001], check_exact=True)


@pytest.mark.parametrize(
    ("layers", "ceded", "worst_net"),
    [
        ([elt.OccurrenceLayer(retention=10, limit=20)], [5 + 20 + 20 + 15, 0], 30),
        ([elt.OccurrenceLayer(retention=10, limit=20, reinstatements=0)], [5 + 15, 0], 50),
        ([elt.OccurrenceLayer(retention=10, limit=20, reinstatements=1, share=0.5)], [(5 + 20 + 15) / 2, 0], 42.5),
        ([elt.OccurrenceLayer(retention=10, limit=20, aggregate_deductible=15)], [10 + 20 + 15, 0], 30),
        ([elt.AggregateLayer(retention=5, limit=100)], [100, 3], 25),
        ([elt.AggregateLayer(retention=50), elt.OccurrenceLayer(retention=10, limit=20)], [60 + 20, 0], 20),
        ([elt.OccurrenceLayer(retention=10, limit=20), elt.OccurrenceLayer(retention=30)], [60 + 30, 0], 10),
        ([elt.OccurrenceLayer(retention=1000)], [0, 0], 50),
    ],
)
def test_layers_on_paper(layers, ceded, worst_net):
    """The first year has losses of 15, 40, 50 and 25, the second one of 8, and the third none."""
    occurrences = pd.DataFrame({"event_id": [5, 1, 2, 3, 4], "year": [2, 1, 1, 1, 1]})
    years = elt.simulate(table_of(rate=0, mean=[15, 40, 50, 25, 8]), 3, layers=layers, occurrences=occurrences)
    assert years.gross.tolist() == [130, 8, 0]
    assert years.ceded.tolist() == [*ceded, 0]
    assert years.net.tolist() == [130 - ceded[0], 8 - ceded[1], 0]
    assert years.max_net[1] == worst_net


@pytest.mark.parametrize(("epsilon", "boxes"), [(0, 6), (0.05, 6), (0.3, 2), (1, 1), (50, 3)])
def test_clusters_are_those_of_algorithm_1(epsilon, boxes):
    rows = windstorms(600, seed=boxes)
    rows = pd.concat([rows, rows[:40].assign(event_id=range(-40, 0))], ignore_index=True)
    table = elt.EventLossTable(rows)
    kept, averaged = (elt.cluster(table, epsilon, representative=how, boxes=boxes) for how in ("moments", "average"))
    assert (
        kept.labels - 1 == np.unique(algorithm_1(rows, epsilon, boxes, keep_distances=True), return_inverse=True)[1]
    ).all()
    assert (kept.table.rate, kept.table.aal, kept.table.sd) == pytest.approx(
        (table.rate, table.aal, table.sd), rel=1e-12
    )
    parameters = ["alpha", "beta", "exposure"]
    assert averaged.table.rows[parameters].to_numpy() == pytest.approx(
        table.rows.groupby(kept.labels)[parameters].mean().to_numpy()
    )


def test_fixed_and_empty_rows_keep_their_moments_too(storms):
    table = elt.EventLossTable(
        storms.assign(sd=storms.sd * (storms.index % 3 == 0), mean=storms["mean"] * (storms.index % 3 < 2))
    )
    found = elt.cluster(table, 0.5, boxes=2)
    assert len(found.table.rows) < 50
    assert (found.table.aal, found.table.sd) == pytest.approx((table.aal, table.sd))
    curve = elt.elbow(table, boxes=2)
    assert (curve.clusters.iloc[0], curve.distance.iloc[0], curve.suggested.sum()) == (201, pytest.approx(0), 1)


def test_the_ks_test_is_exact_with_and_without_ties():
    first, second = np.random.default_rng(0).normal([[0], [0.15]], 1, (2, 300))
    assert ks_test(first, second) == pytest.approx(stats.ks_2samp(first, second, method="exact").pvalue)
    tied = np.array([0, 0, 0, 0, 0, 1, 2.0]), np.array([0, 0, 1, 2, 2, 3, 4.0])
    every = stats.permutation_test(
        tied, lambda x, y: max(abs((x <= t).sum() - (y <= t).sum()) for t in range(5)), alternative="greater"
    )
    assert ks_test(*tied) == pytest.approx(every.pvalue)
    assert ks_test(first, first) == ks_test(0 * first, 0 * first) == 1


def test_the_comparison_holds_its_level_where_most_years_are_zero_and_has_power():
    quakes = windstorms(200, 0.05)
    table = elt.EventLossTable(quakes)
    found = elt.compare(table, elt.EventLossTable(quakes.assign(rate=quakes.rate * 1.5)), repeats=300, years=3000)
    assert 0.05 < found.rejected["original"] < 0.14
    assert found.rejected["clustered"] > 0.9
    assert found.figures.change[:2].tolist() == pytest.approx([0.5, 1.5**0.5 - 1])


def test_the_kernels_streams_are_numpys():
    @numba.njit
    def draws(words):
        stream, found = (words[0], words[1], words[2], words[3]), np.empty((3, 200_000))
        for i in range(200_000):
            found[0, i], stream = streams.normal(stream)
        for i in range(200_000):
            found[1, i], stream = streams.exponential(stream)
        for i in range(200_000):
            found[2, i], stream = streams.uniform(stream)
        return found

    rng = np.random.Generator(np.random.SFC64([4, 2]))
    expected = [rng.standard_normal(200_000), rng.standard_exponential(200_000), rng.random(200_000)]
    np.testing.assert_allclose(draws(streams.stream_of([4, 2])), expected, rtol=1e-11)


def test_the_beta_distribution_is_scipys():
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(-3, 5.6, (2, 3000))
    x = np.hstack([rng.beta(a[:, None], b[:, None], (3000, 5)), rng.random((3000, 5)) ** 4]).clip(1e-300)
    np.testing.assert_allclose(beta_below(a, b, x)[0], betainc(a[:, None], b[:, None], x), rtol=0, atol=1e-10)
