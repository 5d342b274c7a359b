import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from tests.reference import samples

# nu, rho: for n = 500, the errors of rho and nu and their correlation from Tables 3 and 4 of
# Dakovic and Czado, and that of lambda with the sign in their equation 24 corrected.
TABLES = {
    (3, 0.0): (0.05292, 0.521, 0.000, 0.0300),
    (3, 0.5): (0.03899, 0.555, 0.315, 0.0370),
    (3, 0.7): (0.02613, 0.585, 0.419, 0.0343),
    (5, 0.0): (0.05073, 1.354, 0.000, 0.0291),
    (5, 0.5): (0.03618, 1.361, 0.250, 0.0548),
    (5, 0.7): (0.02353, 1.373, 0.324, 0.0572),
}


def tail_gradient(rho, nu):
    def tail(r, v):
        return 2 * stats.t.cdf(-np.sqrt((v + 1) * (1 - r) / (1 + r)), v + 1)

    h = 1e-5
    return np.array(
        [tail(rho + h, nu) - tail(rho - h, nu), tail(rho, nu + h) - tail(rho, nu - h)]
    ) / (2 * h)


@pytest.mark.parametrize(("nu", "rho"), TABLES)
def test_the_asymptotic_columns_of_dakovic_and_czado(nu, rho):
    cov = np.linalg.inv(500 * f.StudentT(rho, nu).fisher_information())
    errors, slope = np.sqrt(cov.diagonal()), tail_gradient(rho, nu)
    assert_allclose([*errors, cov[0, 1] / errors.prod()], TABLES[nu, rho][:3], rtol=0.02, atol=1e-9)
    assert np.sqrt(slope @ cov @ slope) == pytest.approx(TABLES[nu, rho][3], rel=0.01)


def test_expected_information_and_the_delta_method():
    res = cm.CopulaModel(samples.t_copula(500, 0.5, 3, seed=0), f.StudentT(), "uniform").fit(
        cov_type="eim"
    )
    (rho, nu), cov = res.params, res.cov_params().to_numpy()
    assert_allclose(cov, np.linalg.inv(500 * res.copula.fisher_information()), rtol=1e-8)
    table, slope = res.dependence(alpha=0.1, method="wald"), tail_gradient(rho, nu)
    assert list(table.index) == ["kendall_tau", "spearman_rho", "tail_lower", "tail_upper"]
    assert list(table.columns) == ["estimate", "std_err", "lower", "upper"]
    expected = [2 / np.pi * np.sqrt(cov[0, 0] / (1 - rho**2)), *[np.sqrt(slope @ cov @ slope)] * 2]
    assert_allclose(table["std_err"].drop("spearman_rho"), expected, rtol=1e-6)
    assert_allclose(table["upper"] - table["estimate"], stats.norm.ppf(0.95) * table["std_err"])


def test_several_pairs_each_have_their_rows():
    res = cm.CopulaModel(
        samples.t_copula(500, 0.5, 4, seed=1, k=3), f.StudentT(), "empirical"
    ).fit()
    table, names = res.dependence(), ["copula.rho[y1,y3]", "copula.nu"]
    assert list(table.index.unique("pair")) == ["y1,y2", "y1,y3", "y2,y3"]
    slope, cov = tail_gradient(*res.params[names]), res.cov_params().loc[names, names]
    assert table.loc[("y1,y3", "tail_upper"), "std_err"] == pytest.approx(
        np.sqrt(slope @ cov @ slope)
    )


def test_the_path_of_an_independence_copula_is_zero():
    data = np.random.default_rng(0).normal(size=(200, 2))
    res = cm.CopulaModel(data, cm.families.Independence(), cm.ArchMargin(vol="Constant")).fit()
    assert (res.dependence_path() == 0).all(axis=None)
