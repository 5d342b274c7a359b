"""Tawn's copula on the series (a, b) is its mirror image on (b, a), in all that follows a fit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.diagnostics.curves import normal_density
from copulamodels.diagnostics.fitted_copula import FittedCopula

MARGINS = {"a": cm.IIDMargin(stats.norm()), "b": cm.IIDMargin(stats.expon())}


@pytest.fixture(scope="module", params=[0, 90])
def case(request):
    true = f.Tawn(0.35, 0.9, 4, rotation=request.param)
    u = true.rvs(800, rng=0)
    data = pd.DataFrame({"a": stats.norm.ppf(u[:, 0]), "b": stats.expon.ppf(u[:, 1])})
    first = cm.CopulaModel(data, f.Tawn(rotation=request.param), MARGINS).fit()
    mirror = f.Tawn(rotation=-request.param % 360)
    return first, cm.CopulaModel(data[["b", "a"]], mirror, MARGINS).fit()


def test_the_fits_mirror_each_other(case):
    first, second = case
    assert_allclose(first.params, second.params.iloc[[1, 0, 2]], rtol=1e-5)
    assert_allclose(first.bse, second.bse.iloc[[1, 0, 2]], rtol=1e-3)
    assert_allclose(first.implied_correlation(), second.implied_correlation(), atol=1e-5)
    ours, theirs = (res.test_copula().loc["b,a", "statistic"] for res in case)
    assert_allclose(ours, theirs, rtol=1e-3)
    hits = [res.test_hits(["b", "a"])["statistic"] for res in case]
    assert_allclose(*hits, rtol=1e-3, atol=1e-4)
    densities = [normal_density(FittedCopula.of(res._fitted, ["b", "a"]))[1] for res in case]
    assert_allclose(*densities, atol=1e-4)


def test_risk_by_date_is_that_of_the_draws(case):
    names = "co_value_at_risk", "marginal_expected_shortfall"
    for res in case:
        prediction, forecast = res.get_prediction(-1), res.forecast(1, 400_000, rng=0)
        for name, pair, tail in itertools.product(names, ["ab", "ba"], ["lower", "upper"]):
            exact = getattr(prediction, name)(*pair, tail=tail, alpha=None).iloc[0, 0]
            drawn = getattr(forecast, name)(*pair, tail=tail)
            assert abs(exact - drawn) < 4.5 * drawn.std_err, (name, pair, tail)


@pytest.mark.parametrize(("held", "other"), ["ab", "ba"])
def test_a_scenario_draws_from_the_right_conditional(case, held, other):
    res = case[0]
    drawn = res.forecast(1, 20_000, given={held: 1.5}, rng=0).returns()[other]
    level = {"a": stats.norm.cdf, "b": stats.expon.cdf}
    v, u = level[other](drawn.median()), level[held](1.5)
    points = np.array([[u + 1e-6, v], [u - 1e-6, v]])[:, :: 1 if held == "a" else -1]
    assert -np.diff(res.copula.cdf(points))[0] / 2e-6 == pytest.approx(0.5, abs=1e-3)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_the_gumbel_copula_is_nested_in_the_larger_families():
    u = f.Gumbel(2).rvs(600, rng=3)
    small = cm.CopulaModel(u, f.Gumbel(), "uniform").fit()
    for family in (f.BB1(), f.BB6(), f.Tawn(psi2=1)):
        large = cm.CopulaModel(u, family, "uniform").fit()
        test = large.compare_lr_test(small)
        expected = stats.chi2.sf(test.statistic, 1) / 2 if test.statistic else 1.0
        assert test.pvalue == pytest.approx(expected) and "boundary" in test.note


@pytest.mark.parametrize("family", [f.Tawn(), f.BB8(), f.Vine({(0, 1): f.Tawn(psi2=1)})], ids=repr)
@pytest.mark.filterwarnings("ignore")
def test_a_fit_to_independent_data_says_that_it_is_not_identified(family):
    for seed in range(10):
        u = np.random.default_rng(seed).random((500, 2))
        assert "where there is none" in " ".join(cm.CopulaModel(u, family, "uniform").fit().notes)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda s: f.BB1(0.2 + s, 1.1 + s),
        lambda s: f.BB6(1.5, 1.1 + s),
        lambda s: f.BB8(2 + 4 * s, 0.8),
        lambda s: f.Galambos(0.5 + 2 * s),
        lambda s: f.HuslerReiss(0.8 + 2 * s),
    ],
    ids=lambda make: type(make(0)).__name__,
)
@pytest.mark.slow
def test_gas_follows_the_dependence(make):
    true = make(0.5 + 0.5 * np.sin(np.arange(1500) / 80))
    model = cm.CopulaModel(
        true.rvs(1500, rng=0), true._without_values(), "uniform", dynamics=cm.dynamics.GAS()
    )
    assert np.corrcoef(model.fit().copula.blomqvist_beta(), true.blomqvist_beta())[0, 1] > 0.6


def test_a_given_value_may_lie_beyond_where_a_search_stops():
    near, beyond = (f.BB8(theta, 0.1).fisher_information() for theta in (49.99, 50.01))
    assert_allclose(beyond, near, rtol=2e-3)
