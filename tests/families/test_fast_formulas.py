"""Analytic scores, draws and interpolated measures, against slower independent ways."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from copulamodels import families as f
from copulamodels.core.points import Points

SCORED = [
    *(f.BB1(0.8, 1.5), f.BB1(0.01, 6), f.BB6(1.8, 1.4), f.BB6(1.01, 5), f.BB8(4, 0.8)),
    *(f.BB8(40, 0.05), f.Galambos(0.3), f.Galambos(4), f.HuslerReiss(0.5), f.HuslerReiss(3)),
    *(f.Tawn(0.4, 0.9, 3), f.Tawn(0.95, 0.1, 1.2)),
]


@pytest.mark.parametrize("copula", SCORED, ids=repr)
def test_the_scores_are_the_slopes_of_the_density_that_the_conditional_implies(copula):
    (kernel, theta), u = copula._complete(), np.clip(copula.rvs(200, rng=0), 0.01, 0.99)

    def at(theta, shift=0.0):
        return Points.from_uniforms(u + np.array([0.0, shift])), np.tile(theta, (200, 1))

    density, scores = kernel.scored(*at(theta))
    above, below = (np.exp(kernel.log_conditional(*at(theta, s))) for s in (1e-6, -1e-6))
    assert_allclose(np.exp(density), (above - below) / 2e-6, rtol=1e-5, atol=1e-8)
    for own, step in zip(scores, 1e-5 * np.diag(theta), strict=True):
        change = kernel.logpdf(*at(theta + step)) - kernel.logpdf(*at(theta - step))
        assert_allclose(own, change / (2 * step.sum()), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "copula", [f.BB1(0, 1), f.BB1(30, 9), f.BB8(50, 1), f.JoeClayton(0.99, 0.01)], ids=repr
)
def test_draws_are_the_conditional_quantiles_of_their_levels(copula):
    kernel, theta = copula._complete()
    drawn = kernel.draw(3000, theta, np.random.default_rng(0))
    levels = stats.logistic.cdf(np.random.default_rng(0).logistic(size=(2, 3000)))
    assert_allclose(np.exp(kernel.rosenblatt(Points(drawn), theta)), levels, atol=1e-8)


@pytest.mark.parametrize(
    "family", [f.SymmetrizedJoeClayton, f.JoeClayton, lambda a, b: f.BB8(1 + 9 * a, b)]
)
def test_rank_correlations_along_a_path_are_those_of_each_date(family):
    first, second = np.random.default_rng(0).uniform(0.05, 0.75, (2, 700))
    for name in ("kendall_tau", "spearman_rho"):
        each = [getattr(family(a, b), name)() for a, b in zip(first[:12], second, strict=False)]
        assert_allclose(getattr(family(first, second), name)()[:12], each, atol=1e-5)


def test_kendalls_tau_of_two_gaussians_mixed_has_the_closed_form():
    a, b = 0.99, -0.4
    tau = 2 / np.pi * np.arcsin([a, (a + b) / 2, b]) @ [0.09, 0.42, 0.49]
    mixture = f.Mixture([f.Gaussian(a), f.Gaussian(b)], [0.3, 0.7])
    assert mixture.kendall_tau() == pytest.approx(tau, abs=1e-8)


def test_a_path_that_runs_into_a_corner_of_the_family():
    ends = f.BB8(np.linspace(50, 1.5, 600), np.linspace(0.01, 1, 600)).kendall_tau()
    assert ends[-1] == pytest.approx(f.Joe(1.5).kendall_tau(), abs=1e-5)
    shares = np.linspace(0, 1, 600)
    assert f.Tawn(shares, shares, 20).kendall_tau()[0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("copula", [f.Tawn(0.3, 0.9, 50), f.Tawn(0.9, 0.3, 15)], ids=repr)
def test_a_copula_mixed_with_itself_keeps_its_tau(copula):
    tau = f.Mixture([copula, copula], [0.5, 0.5]).kendall_tau()
    assert tau == pytest.approx(copula.kendall_tau(), abs=1e-5)
