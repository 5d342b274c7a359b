import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels.exceptions import DataError
from copulamodels.families import Gaussian
from tests.reference import samples

U = samples.t_copula(800, 0.5, np.inf, seed=0)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_estimates_are_scipys_in_any_units(unit):
    data = unit * np.column_stack([stats.gamma(3).ppf(U[:, 0]), stats.logistic(2).ppf(U[:, 1])])
    margins = {"y1": cm.IIDMargin(stats.gamma, loc=0), "y2": cm.IIDMargin(stats.logistic)}
    res = cm.CopulaModel(data, Gaussian(), margins).fit()
    assert list(res.params.index) == ["y1.a", "y1.scale", "y2.loc", "y2.scale", "copula.rho"]
    a, _, scale = stats.gamma.fit(data[:, 0], floc=0)
    expected = [a, scale, *(unit * np.array(stats.logistic.fit(data[:, 1] / unit)))]
    assert_allclose(res.params[:4], expected, rtol=1e-6)
    assert_allclose(res.pit["y1"], stats.gamma(a, scale=scale).cdf(data[:, 0]), rtol=1e-6)


def test_normal_margins_and_a_gaussian_copula_are_the_bivariate_normal():
    x = stats.norm(1, 3).ppf(U)
    res = cm.CopulaModel(x, Gaussian(), cm.IIDMargin(stats.norm)).fit("fiml", "oim")
    rho, n = np.corrcoef(x.T)[0, 1], len(x)
    assert res.params["copula.rho"] == pytest.approx(rho, abs=1e-7)
    assert res.bse["copula.rho"] == pytest.approx((1 - rho**2) / np.sqrt(n), rel=1e-5)
    exact = stats.multivariate_normal(x.mean(axis=0), np.cov(x.T, ddof=0))
    assert res.llf == pytest.approx(exact.logpdf(x).sum())


def test_a_frozen_distribution_is_known():
    res = cm.CopulaModel(
        stats.t(4, 1, 2).ppf(U), Gaussian(), cm.IIDMargin(stats.t(4, 1, scale=2))
    ).fit()
    assert_allclose(res.params, cm.CopulaModel(U, Gaussian(), "uniform").fit().params)


def test_bad_specifications():
    with pytest.raises(TypeError, match="continuous"):
        cm.IIDMargin(stats.poisson)
    with pytest.raises(ValueError, match="'a', 'loc', 'scale'"):
        cm.IIDMargin(stats.gamma, floc=0)
    with pytest.raises(DataError, match="'y1' runs from -"):
        cm.CopulaModel(U - 0.5, Gaussian(), cm.IIDMargin(stats.gamma, loc=0)).fit()
    with pytest.raises(DataError, match=r"edge of its support.*loc=0"):
        cm.CopulaModel(U, Gaussian(), cm.IIDMargin(stats.expon)).fit()


@pytest.mark.parametrize("n", [2000, 2001])
def test_the_error_of_a_median_is_not_that_of_its_kink(n):
    x = stats.laplace.ppf(samples.t_copula(n, 0.5, np.inf, seed=1))
    res = cm.CopulaModel(x, Gaussian(), cm.IIDMargin(stats.laplace)).fit()
    assert_allclose(res.bse[["y1.loc", "y2.loc"]], n**-0.5, rtol=0.3)


def test_an_estimated_end_of_the_support_has_no_error():
    with pytest.warns(cm.exceptions.StandardErrorWarning, match="hold it|which they carry"):
        res = cm.CopulaModel(stats.gamma(1.5).ppf(U), Gaussian(), cm.IIDMargin(stats.gamma)).fit()
    assert res.bse.isna().all()
    assert (
        cm.CopulaModel(stats.gamma(6).ppf(U), Gaussian(), cm.IIDMargin(stats.gamma))
        .fit()
        .bse.notna()
        .all()
    )
