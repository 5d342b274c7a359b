"""The factor copula against SciPy's quadrature, its own draws and its Gaussian limit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.families.factor.integral import Shocks

PIECES = [(-np.inf, -6), (-6, 0), (0, 6), (6, np.inf)]


def hansen_pdf(z, nu, skew):
    c = special.gamma((nu + 1) / 2) / special.gamma(nu / 2) / np.sqrt(np.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    b = np.sqrt(1 + 3 * skew**2 - a * a)
    y = (b * z + a) / (1 + np.sign(b * z + a) * skew)
    return b * c * (1 + y * y / (nu - 2)) ** (-(nu + 1) / 2)


def test_density_and_cdf_against_adaptive_quadrature():
    nu, skew, loadings, u = 4, -0.5, np.sqrt([0.5, 3]), [0.02, 0.3]
    scale = np.sqrt(1 - 2 / nu)

    def mean(function):
        def weighted(z):
            return hansen_pdf(z, nu, skew) * np.prod(function(z))

        return sum(integrate.quad(weighted, *ends, epsabs=1e-12)[0] for ends in PIECES)

    def cdf(x, b):
        return mean(lambda z: special.stdtr(nu, (x - b * z) / scale))

    def pdf(x, b):
        return mean(lambda z: hansen_pdf(x - b * z, nu, 0))

    pairs = zip(u, loadings, strict=True)
    x = np.array([optimize.brentq(lambda x, p=p, b=b: cdf(x, b) - p, -9, 9) for p, b in pairs])
    copula = f.Factor(loadings**2, 1 / nu, skew, groups="series")
    assert copula.cdf(u) == pytest.approx(cdf(x, loadings), rel=1e-7)
    expected = pdf(x, loadings) / np.prod(list(map(pdf, x, loadings)))
    assert copula.pdf(u) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("shocks", ["t", "normal"])
def test_density_integrates_to_one_and_matches_the_draws(shocks):
    copula = f.Factor(1, 0.25, -0.5, shocks=shocks)
    nodes = np.arange(-14, 14, 0.2) + 0.1  # midpoints in the logits
    u = special.expit(np.array(np.meshgrid(nodes, nodes)).reshape(2, -1).T)
    mass = copula.pdf(u) * (0.2 * u * (1 - u)).prod(axis=1)
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    edges = [special.expit([-np.inf, -2, -1, 0, 1, 2, np.inf])] * 2
    expected = np.histogram2d(*u.T, edges, weights=mass)[0].ravel()
    counts = np.histogram2d(*copula.rvs(50_000, rng=0).T, edges)[0].ravel()
    assert stats.chisquare(counts, expected / expected.sum() * counts.sum()).pvalue > 1e-3


@pytest.mark.parametrize("sigma2", [1e-9, 0.3, 2, 50])
def test_the_gaussian_limit(sigma2):
    u = np.random.default_rng(0).random((200, 4))
    u[:3] = [[1e-15] * 4, [1 - 1e-15] * 4, [1e-15, 1 - 1e-15, 0.3, 1e-6]]
    factor, normal = (
        f.Factor(sigma2, 0, 0, k_dim=4),
        f.Gaussian(sigma2 / (1 + sigma2), k_dim=4, corr="equi"),
    )
    assert_allclose(factor.logpdf(u), normal.logpdf(u), atol=1e-8, rtol=0)
    assert_allclose(factor.kendall_tau(), normal.kendall_tau(), atol=1e-8)


@pytest.mark.parametrize("eta", [0, 0.05, 0.25, 0.49])
def test_interpolated_shocks_keep_their_bound(eta):
    scores = np.random.default_rng(0).uniform(-6, 6, (2, 20_000))
    law = stats.t(1 / eta, scale=np.sqrt(1 - 2 * eta)) if eta else stats.norm
    exact = np.sign(scores) * law.isf(stats.norm.sf(np.abs(scores)))
    assert (np.abs(Shocks(scores)(eta) - exact) < 2e-6 * np.maximum(np.abs(exact), 1)).all()


def test_group_factors_against_plain_draws():
    groups, rng, n = np.array([0, 0, 1, 1]), np.random.default_rng(0), 200_000
    copula = f.Factor(
        [1, 2], 0.4, 0, groups=list("aabb"), group_factors=True, group_sigma2=[1.5, 0.5]
    )
    sources = rng.standard_t(2.5, (n, 7))

    def series():
        shared = (np.sqrt([1.5, 0.5]) * sources[:, 1:3])[:, groups]
        return np.sqrt([1, 2])[groups] * sources[:, :1] + shared + sources[:, 3:]

    u = copula.rvs(50_000, rng=1)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert_allclose(np.corrcoef(u.T), stats.spearmanr(series())[0], atol=0.015)
    # The limit is approached slowly, so put one source in each row below its 1e-9 quantile.
    sources[np.arange(n), np.arange(n) % 7] = special.stdtrit(2.5, 1e-9 * rng.random(n))
    lowest = (series() < np.quantile(series(), 0.05, axis=0)).astype(float)
    assert_allclose(copula.tail_dependence()[0], lowest.T @ lowest / (0.05 * n), atol=0.015)
    with pytest.raises(ValueError, match="method='smm'"):
        copula.pdf([0.5] * 4)


@pytest.mark.parametrize("sigma2", [[1e4, 1], [1e4, 1e4], [0.01, 30]])
def test_rank_correlations_with_unequal_loadings(sigma2):
    copula = f.Factor(sigma2, 0, 0, groups="series")
    rho = np.sqrt(np.prod(np.divide(sigma2, np.add(sigma2, 1))))
    assert copula.spearman_rho() == pytest.approx(6 / np.pi * np.arcsin(rho / 2), abs=1e-8)
    assert copula.kendall_tau() == pytest.approx(2 / np.pi * np.arcsin(rho), abs=1e-8)


def test_three_normal_loadings_are_the_gaussian_copula_in_other_coordinates():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((600, 1)) * [0.7, 1, 1.5] + rng.standard_normal((600, 3))
    factor, gaussian = (
        cm.CopulaModel(x, copula, "empirical").fit()
        for copula in (f.Factor(nu_inv=0, skew=0, groups="series"), f.Gaussian())
    )
    assert factor.llf == pytest.approx(gaussian.llf, abs=1e-6)
    assert_allclose(factor.dependence(method="wald"), gaussian.dependence(method="wald"), atol=1e-5)
