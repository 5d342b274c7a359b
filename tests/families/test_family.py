"""The families' arguments, and values that are known in closed form or from a paper."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.distributions.copula.api import CopulaDistribution

import copulamodels as cm
from copulamodels import families as f


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: f.Gumbel(0.9), r"theta of the Gumbel.*\[1, inf\)"),
        (lambda: f.Clayton(-0.2, k_dim=3), r"3 dimensions must lie in \[0, inf\)"),
        (lambda: f.Clayton(np.nan), "must lie in"),
        (lambda: f.Clayton("2"), "must be a number"),
        (lambda: f.Gaussian(1.0), r"\(-1, 1\)"),
        (lambda: f.Gaussian(-0.6, k_dim=3), "positive definite"),
        (lambda: f.Gaussian([[1, 0.5], [0.4, 1]]), "symmetric"),
        (lambda: f.Gaussian([0.1, 0.2], k_dim=3), "one per pair"),
        (lambda: f.Gaussian(corr="ar1"), "'unstructured', 'equi'"),
        (lambda: f.StudentT(0.5, 0), "nu"),
        (lambda: f.StudentT([0.1, 0.2], [3, 4, 5]), "differ in length"),
        (lambda: f.Joe(rotation=45), "0, 90, 180, 270"),
        (lambda: f.Joe(rotation=90, k_dim=3), "two series"),
        (lambda: f.Plackett(k_dim=3), "two series only"),
        (lambda: f.Mixture([f.Joe(), f.Frank()], [0.5, 0.6]), "sum to one"),
        (lambda: f.StudentT(nu=4).rvs(3), "no value for rho"),
        (lambda: f.Frank(2).logpdf([0.5, 1.0]), r"u\[1\] is 1.0"),
        (lambda: f.Frank(2).cdf([[0.5, np.nan]]), r"u\[0, 1\] is nan"),
        (lambda: f.Frank(2).pdf(np.full((2, 5), 0.5)), "k_dim"),
        (lambda: f.Frank([1, 2]).pdf(np.full((5, 2), 0.5)), "2 rows"),
        (lambda: f.Frank(2).quantile_dependence(1), "between 0 and 1"),
        (lambda: f.Gumbel(1).fisher_information(), "not finite"),
        (lambda: f.Clayton(-0.4).fisher_information(), "not finite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_family_keeps_its_own_copy():
    rho = np.array([0.1, 0.2])
    copula = f.Gaussian(rho)
    rho[0] = 0.9
    assert copula.rho[0] == 0.1
    assert not copula.rho.flags.writeable


def test_statsmodels_can_supply_the_parameters():
    joint = CopulaDistribution(f.StudentT(nu=4), [stats.t(4)] * 2, cop_args=(0.5,))
    expected = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=4).pdf([0.3, -1.0])
    assert joint.pdf([0.3, -1.0]) == pytest.approx(expected)


def test_draws_from_clayton_at_minus_one_half():
    u = f.Clayton(-0.5).rvs(50_000, rng=0)
    assert (np.sqrt(u).sum(axis=1) >= 1 - 1e-12).all()
    assert stats.kendalltau(*u.T)[0] == pytest.approx(-1 / 3, abs=0.012)
    assert stats.kstest(u[:, 1], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "copula", [f.Clayton(200), f.Gumbel(100), f.Joe(100), f.Frank(500), f.Frank(-500)], ids=repr
)
def test_draws_at_extreme_dependence(copula):
    u = copula.rvs(20_000, rng=1)
    assert ((u > 0) & (u < 1)).all()
    assert stats.kendalltau(*u.T)[0] == pytest.approx(copula.kendall_tau(), abs=1e-3)
    assert stats.spearmanr(*u.T)[0] == pytest.approx(copula.spearman_rho(), abs=1e-4)


@pytest.mark.parametrize("theta", [78.3, -78.3, -3.0])
def test_frank_is_fitted_at_tau_of_95_percent_and_below_zero(theta):
    res = cm.CopulaModel(f.Frank(theta).rvs(2000, rng=2), f.Frank(), "uniform").fit()
    assert res.converged
    assert abs(res.params.iloc[0] - theta) < 3 * res.bse.iloc[0] < 0.2 * abs(theta)


@pytest.mark.parametrize("theta", [0.01, 5, 500])
def test_frank_against_debye_functions(theta):
    def debye(n):
        return (
            n / mp.mpf(theta) ** n * mp.quad(lambda t: t**n / mp.expm1(t), [0, theta / 20, theta])
        )

    with mp.workdps(30):
        tau, rho = 1 - 4 * (1 - debye(1)) / theta, 1 - 12 * (debye(1) - debye(2)) / theta
    assert f.Frank(theta).kendall_tau() == pytest.approx(float(tau), abs=1e-11)
    assert f.Frank(-theta).spearman_rho() == pytest.approx(-float(rho), abs=1e-9)


def test_spearman_of_the_t_is_smooth_enough_to_difference_in_nu():
    values = [f.StudentT(0.5, nu).spearman_rho() for nu in 2.4 + 1e-6 * np.arange(300)]
    assert np.abs(np.diff(values, 2)).max() < 1e-13


def test_spearman_where_r_is_approximate():
    # An extreme-value copula's rho is a single integral of its Pickands function.
    gumbel = 12 * mp.quad(lambda t: (1 + (t**1.5 + (1 - t) ** 1.5) ** (1 / 1.5)) ** -2, [0, 1]) - 3
    assert f.Gumbel(1.5).spearman_rho() == pytest.approx(float(gumbel), abs=1e-10)
    assert f.Clayton(1).spearman_rho() == pytest.approx(4 * np.pi**2 - 39, abs=1e-10)


def test_gaussian_information_in_closed_form():
    assert_allclose(f.Gaussian(0.7).fisher_information(), [[1.49 / 0.51**2]], rtol=1e-9)


def test_symmetrized_joe_clayton_is_symmetric_with_equal_tails():
    u = np.random.default_rng(3).random((20, 2))
    copula = f.SymmetrizedJoeClayton(0.4, 0.4)
    assert_allclose(copula.logpdf(u), copula.logpdf(1 - u))
    assert_allclose(f.SymmetrizedJoeClayton(0.1, 0.6).tail_dependence(), [0.6, 0.1])


@pytest.mark.parametrize("rho", [0.3, 0.999, -0.999])
def test_kendalls_tau_of_a_mixture_in_closed_form(rho):
    # Two Gaussian copulas are concordant as one with their mean correlation is with itself.
    mixture = f.Mixture([f.Gaussian(0.2), f.Gaussian(rho)], [0.4, 0.6])
    tau = 2 / np.pi * np.arcsin([0.2, (0.2 + rho) / 2, rho]) @ [0.16, 0.48, 0.36]
    assert mixture.kendall_tau() == pytest.approx(tau, abs=1e-7)


def test_an_array_of_args_is_checked_as_a_tuple_is():
    point = [0.3, 0.6]
    assert f.StudentT().logpdf(point, np.array([0.5, 4])) == f.StudentT(0.5, 4).logpdf(point)
    with pytest.raises(ValueError, match="must lie in"):
        f.Gumbel().cdf(point, np.array([0.0]))


def test_group_factors_are_not_turned_on_by_text():
    with pytest.raises(ValueError, match="True or False"):
        f.Factor(groups=list("aabb"), group_factors="False")
