"""Tail estimators, against published values, quadrature and samples of known distributions."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from perilmap.geo import InputError, read_table
from perilmap.models import capital, tail
from perilmap.models.tail import Distortion

DENSITIES = {
    "identity": (Distortion.identity(), lambda s: 1),
    "power": (Distortion.power(0.7), lambda s: 0.7 * s**-0.3),
    "dual": (Distortion.dual_power(3), lambda s: 3 * (1 - s) ** 2),
    "wang": (Distortion.wang(0.4), lambda s: np.exp(-0.4 * stats.norm.ppf(s) - 0.08)),
}


def lomax(seed, n=20_000):
    """The thesis's Pareto, with a gamma of 1/3."""
    return np.random.default_rng(seed).random(n) ** (-1 / 3) - 1


def true_measure(level, density=lambda s: 1):
    return integrate.quad(lambda s: ((s * (1 - level)) ** (-1 / 3) - 1) ** 1.2 * density(s), 0, 1, limit=200)[0]


def test_secura(data):
    claims = read_table(data / "claims/secura.csv")["size"]
    result = tail.estimate(claims, k=63, levels=[0.98, 0.999])
    assert (round(result.gamma, 6), result.threshold) == (0.279725, 2_861_923)
    assert round(result.intermediate.value["hill"]) == 3_973_375
    assert (
        result.extreme.value["hill"].round().tolist()
        == result.quantiles.tvar.round().tolist()
        == [7_227_804, 16_708_479]
    )
    assert result.intermediate.value["plug_in"] == pytest.approx(claims.nlargest(63).mean())
    assert tail.hill_curve(claims).gamma[63] == pytest.approx(result.gamma)
    assert not result.warnings


def test_the_thesiss_pareto_ratios():
    assert round(true_measure(0.97), 4) == 5.1921
    runs = [tail.estimate(lomax(seed), k=600, alpha=1.2, levels=[0.9995]) for seed in range(150)]
    # The ratios' SDs are about 0.05 and 0.17, so their means are within 0.012 and 0.04.
    intermediate = np.mean([run.intermediate.value for run in runs], axis=0) / 5.1921
    assert intermediate == pytest.approx([1.055, 0.99, 1.00, 0.825], abs=0.014)
    extreme = np.mean([run.extreme.value for run in runs], axis=0) / true_measure(0.9995)
    assert extreme[[0, 2, 3]] == pytest.approx([1.441, 1.364, 1.126], abs=0.04)
    assert extreme[1] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("name", ["power", "dual", "wang"])
def test_the_general_correction_removes_most_of_the_bias(name):
    distortion, density = DENSITIES[name]
    runs = [
        tail.estimate(lomax(seed, 200_000), k=4000, alpha=1.2, levels=[0.9995], distortion=distortion)
        for seed in range(8)
    ]
    for part, level in (("intermediate", 0.98), ("extreme", 0.9995)):
        plain, corrected = (
            np.mean([getattr(run, part).value[:2] for run in runs], axis=0) / true_measure(level, density) - 1
        )
        assert abs(corrected) < 0.35 * plain


@pytest.mark.parametrize("name", DENSITIES)
@pytest.mark.parametrize("index", [-0.4, 0.3, 0.6])
def test_lambda_matches_quadrature_named_or_not(name, index):
    distortion, density = DENSITIES[name]
    expected = integrate.quad(
        lambda t: density(math.exp(-t)) * math.exp((index - 1) * t), 0, 400, limit=300, points=[1, 9]
    )[0]
    assert distortion.moment(index) == pytest.approx(Distortion(distortion.g).moment(index)) == pytest.approx(expected)


def test_a_divergent_integral_is_an_error_even_where_g_rounds_to_zero():
    rounding = Distortion(lambda s: 1 - (1 - s) ** 2)
    assert rounding.moment(0.9) == pytest.approx(Distortion.dual_power(2).moment(0.9), rel=1e-5)
    assert rounding.moment(1.01) == math.inf
    assert Distortion(lambda s: min(max(2 * s - 1, 0), 1)).moment(2) == pytest.approx(2)  # It has no tail.
    for options in ({"alpha": 3}, {"distortion": Distortion.power(0.3)}, {"distortion": math.sqrt, "alpha": 1.5}):
        with pytest.raises(InputError, match="infinite"):
            tail.estimate(lomax(0), k=600, **options)


def test_intervals_cover_an_exact_pareto_tail():
    runs = [
        tail.estimate(np.random.default_rng(seed).random(4000) ** -0.25, k=200, levels=[0.9995]) for seed in range(300)
    ]
    for part, truth in (("intermediate", 0.05**-0.25 / 0.75), ("extreme", 0.0005**-0.25 / 0.75)):
        covered = np.mean(
            [(getattr(run, part).low <= truth) & (truth <= getattr(run, part).high) for run in runs], axis=0
        )
        assert covered[:3] == pytest.approx(0.95, abs=0.04)
    assert np.mean([any("heavy" in text for text in run.warnings) for run in runs]) < 0.05


def test_quantiles_and_premiums_of_a_perfect_sample():
    n = 200_000
    losses, law = (np.arange(0.5, n) / n) ** -0.25, stats.pareto(4)
    result = tail.estimate(losses, k=2000, alpha=1.2, levels=[0.9, 0.999], h=lambda x: math.pow(x, 1.2))
    for level, row in result.quantiles.iterrows():
        var = law.ppf(level)
        moment, excess = (
            law.expect(function, lb=var) for function in (lambda x: x**1.2, lambda x, v=var: (x - v) ** 1.2)
        )
        expected = [var, var / 0.75, moment - (1 - level) * var, moment - (1 - level) * var, excess]
        assert row[["var", "tvar", "premium_measure", "premium_empirical", "premium_excess"]].tolist() == pytest.approx(
            expected, rel=0.015
        )
    assert result.range_var(0.95, 0.9999) == pytest.approx(integrate.quad(law.ppf, 0.95, 0.9999)[0] / 0.0499, rel=1e-3)
    with_zeros = tail.estimate(np.append(losses, np.zeros(n)), k=2000)
    assert with_zeros.var(0.9995) == pytest.approx(result.var(0.999))


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.uniform(), stats.halfnorm()], ids=["exponential", "uniform", "normal"]
)
def test_light_tails_are_warned_of(law):
    runs = [tail.estimate(law.rvs(5000, random_state=seed)) for seed in range(40)]
    assert np.mean([any("not look heavy-tailed" in text for text in run.warnings) for run in runs]) >= 0.9


def test_the_chosen_k_stops_before_the_pareto_tail_does():
    def spliced(seed):
        chance = np.random.default_rng(seed).random(10_000)
        return np.where(chance < 0.05, (chance / 0.05) ** -0.3, (chance / 0.05) ** -1.0)

    assert 300 < np.median([tail.choose_k(spliced(seed)) for seed in range(20)]) < 600


def test_capital_on_paper_and_its_contributions_are_derivatives():
    figures = {"earthquake": 30, "flood": 40, "non_proportional": 10, "fire": 12, "motor": 16, "other": 30}
    result = capital.combine(figures)
    assert (result.natural, result.man_made, result.scr, result.diversification) == (50, 20, 70, 68)
    for name, value in figures.items():
        assert result.contributions[name] == pytest.approx(
            (capital.combine(figures | {name: value * 1.000001}).scr - 70) * 1e6, rel=1e-4
        )
    assert capital.combine({"fire": 0}).scr == 0
