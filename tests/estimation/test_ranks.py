"""Empirical margins, the inversion of rank correlations, and the t copula's information."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataWarning, DependenceWarning
from copulamodels.numerics import ranks
from tests.reference import samples


def test_pseudo_obs_rank_each_column_over_its_own_values():
    data = pd.DataFrame({"x": [3, 1, np.nan, 3], "y": [4, 3, 2, 1]}, index=list("dcba"))
    expected = pd.DataFrame({"x": [2.5, 1, np.nan, 2.5], "y": [4, 3, 2, 1]}, index=data.index) / [
        4,
        5,
    ]
    pd.testing.assert_frame_equal(cm.pseudo_obs(data), expected)
    assert_allclose(cm.pseudo_obs([3, 1, 3], ties="max"), [0.75, 0.25, 0.75])
    with pytest.raises(ValueError, match="'average', 'min', 'max'"):
        cm.pseudo_obs(data, ties="first")


@pytest.mark.parametrize("method", ["msmle", "itau", "irho"])
@pytest.mark.parametrize("ties", ["average", "min", "max"])
def test_tied_results_do_not_depend_on_row_order(method, ties):
    x = samples.t_copula(500, 0.5, 4, seed=0).round(2)
    x[:100, 1] = np.nan
    shuffled = np.random.default_rng(0).permutation(x)
    a, b = (
        cm.CopulaModel(d, f.StudentT(), cm.EmpiricalMargin(ties)).fit(method) for d in (x, shuffled)
    )
    assert_allclose(a.pit, cm.pseudo_obs(x, ties))
    assert_allclose(a.params, b.params, rtol=1e-7)
    assert_allclose(a.bse, b.bse, rtol=1e-5)


def test_many_ties_are_noticed():
    with pytest.warns(DataWarning, match="distinct values"):
        cm.CopulaModel(samples.clayton(300, 2, seed=0).round(1), f.Clayton(), "empirical")


def test_rank_correlations_against_scipy_and_all_pairs():
    x, y = samples.t_copula(300, 0.5, 4, seed=1).round(2).T
    assert ranks.kendall_tau(ranks.Ordering(x), ranks.Ordering(y))[0] == pytest.approx(
        stats.kendalltau(x, y)[0]
    )
    assert ranks.spearman_rho(ranks.Ordering(x), ranks.Ordering(y))[0] == pytest.approx(
        stats.spearmanr(x, y)[0]
    )
    x, y = samples.t_copula(300, 0.5, 4, seed=1).T
    each = np.sign(np.subtract.outer(x, x) * np.subtract.outer(y, y)).sum(axis=1) / 299
    terms = ranks.kendall_tau(ranks.Ordering(x), ranks.Ordering(y))[1]
    assert_allclose(terms, 2 * (each - each.mean()) / 300, atol=1e-15)
    for a, b in ((x, y.round(2)), (x.round(2), y)):
        tau = ranks.kendall_tau(ranks.Ordering(a), ranks.Ordering(b))[0]
        assert tau == pytest.approx(stats.kendalltau(a, b)[0], abs=1e-14)


def t_logpdf(u, rho, nu):
    x = stats.t.ppf(u, nu)
    return stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=nu).logpdf(x) - stats.t.logpdf(
        x, nu
    ).sum(1)


def test_covariance_is_the_infinitesimal_jackknife():
    # One margin is ranked over a longer sample, and the other is normal. The estimate is a
    # function of weights on the dates, and its derivatives in them give the covariance.
    x = stats.norm.ppf(samples.t_copula(240, 0.5, 3, seed=2))
    x[:80, 1] = x[-20:, 0] = np.nan
    first, second = ~np.isnan(x.T)
    both = first & second
    below = (x[first, 0] < x[both, :1]) + 0.5 * (x[first, 0] == x[both, :1])

    def equations(p, w):
        z = (x[:, 1] - p[0]) / p[1]
        n = first.sum()
        u = np.column_stack(
            [(n * below @ w[first] / w[first].sum() + 0.5) / (n + 1), stats.norm.cdf(z[both])]
        )
        scores = [
            (t_logpdf(u, *p[2:] + h) - t_logpdf(u, *p[2:] - h)) / 2e-4 for h in 1e-4 * np.eye(2)
        ]
        return np.array(
            [w[second] @ z[second], w[second] @ (z[second] ** 2 - 1), *(scores @ w[both])]
        )

    res = cm.CopulaModel(x, f.StudentT(), {"y1": "empirical", "y2": cm.IIDMargin(stats.norm)}).fit()
    p, w = res.params.to_numpy(), np.ones(240)
    assert_allclose(equations(p, w), 0, atol=1e-4)
    in_p = np.array([equations(p + h, w) - equations(p - h, w) for h in 1e-4 * np.eye(4)]).T
    in_w = np.array([equations(p, w + h) - equations(p, w - h) for h in 1e-4 * np.eye(240)]).T
    influence = np.linalg.solve(in_p, in_w)
    assert_allclose(res.cov_params(), influence @ influence.T, rtol=1e-3, atol=1e-7)


def test_pseudo_likelihood_of_the_gaussian_copula_reaches_its_known_variance():
    u = samples.t_copula(200_000, 0.6, np.inf, seed=3)
    res = cm.CopulaModel(u, f.Gaussian(), "empirical").fit()
    assert res.bse.iloc[0] * len(u) ** 0.5 == pytest.approx(1 - 0.36, rel=0.01)


@pytest.mark.parametrize(
    ("copula", "method"),
    [
        (f.Frank(5), "itau"),
        (f.Joe(2, k_dim=3), "itau"),
        (f.Gumbel(1.6), "irho"),
        (f.StudentT(0.6, 3), "irho"),
        (f.StudentT(0.6, 3), "itau"),
        (f.StudentT(0.6, 3), "msmle"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:The copula uses only the")
@pytest.mark.slow
def test_errors_are_the_spread_of_the_estimates(copula, method):
    fits = []
    for seed in range(200):
        u = copula.rvs(2000, rng=seed)
        u[:1000, 1] = np.nan
        fits.append(cm.CopulaModel(u, type(copula)(), "empirical").fit(method))
    spread = np.std([res.params for res in fits], axis=0)
    # Three Monte Carlo errors of a standard deviation from 200 draws.
    assert_allclose(np.mean([res.bse for res in fits], axis=0), spread, rtol=0.15)


def test_a_filtered_empirical_margin_is_quasi_likelihood_and_then_ranks():
    data = samples.returns()
    res = cm.CopulaModel(data, f.StudentT(), cm.ArchMargin(dist="empirical")).fit()
    normal = cm.CopulaModel(data, f.Independence(), cm.ArchMargin()).fit()
    assert_allclose(res.params[:-2], normal.params)
    assert_allclose(res.bse[:-2], normal.bse)
    ranked = cm.CopulaModel(normal.std_resid, f.StudentT(), "empirical").fit()
    assert_allclose(res.params[-2:], ranked.params)
    assert_allclose(res.bse[-2:], ranked.bse)


def test_the_semiparametric_estimator_of_dakovic_and_czado():
    x = samples.t_copula(800, 0.5, 4, seed=4)
    res = cm.CopulaModel(x, f.StudentT(), "empirical").fit("itau")
    rho, u = np.sin(np.pi / 2 * stats.kendalltau(*x.T)[0]), stats.rankdata(x, axis=0) / 801
    best = optimize.minimize_scalar(
        lambda nu: -t_logpdf(u, rho, nu).sum(), bounds=(1, 50), options={"xatol": 1e-9}
    )
    assert_allclose(res.params, [rho, best.x], rtol=1e-6)


@pytest.mark.parametrize(
    "family",
    [f.StudentT(), f.Plackett(), f.Joe(rotation=180), f.JoeClayton(tau_lower=0.2)],
    ids=repr,
)
def test_the_fitted_copula_has_the_samples_rank_correlation(family):
    u = samples.t_copula(800, 0.6, 4, seed=5)
    model = cm.CopulaModel(u, family, "empirical")
    assert model.fit("itau").copula.kendall_tau() == pytest.approx(
        stats.kendalltau(*u.T)[0], abs=1e-9
    )
    assert model.fit("irho").copula.spearman_rho() == pytest.approx(stats.spearmanr(u)[0], abs=1e-8)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_a_matrix_that_is_not_definite_is_repaired_and_reported():
    u = samples.t_copula(30, 0.6, 3, seed=6, k=20)
    assert np.linalg.eigvalsh(np.sin(np.pi / 2 * pd.DataFrame(u).corr("kendall")))[0] < 0
    with pytest.warns(DependenceWarning, match="repaired"):
        res = cm.CopulaModel(u, f.StudentT(), "empirical").fit("itau")
    assert np.linalg.eigvalsh(res.copula.rho)[0] > 0
    assert "repaired" in str(res.summary())


@pytest.mark.parametrize(
    ("family", "margin", "options", "message"),
    [
        (f.Gaussian(), "empirical", ("fiml",), "'y1' has none. Use method='msmle'"),
        (f.Gaussian(), cm.ArchMargin(dist="empirical"), ("1smle",), "Use method='msmle'"),
        (f.Gaussian(), "empirical", ("onestep",), "Use method='msmle'"),
        (f.JoeClayton(), "empirical", ("itau",), "cannot identify 2 parameters"),
        (f.Gaussian(), "empirical", ("irho", "oim"), "'robust', 'hac'"),
        (f.Gaussian(), cm.IIDMargin(stats.norm), ("fiml", "eim"), "stage by stage"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_alternative(family, margin, options, message):
    x = stats.norm.ppf(samples.t_copula(100, 0.5, 4, seed=7))
    with pytest.raises(ValueError, match=message):
        cm.CopulaModel(x, family, margin).fit(*options)


def test_the_error_of_spearmans_rho_under_heavy_ties():
    draws = (np.maximum(samples.t_copula(500, 0.9, np.inf, seed), 0.84) for seed in range(400))
    found = [ranks.spearman_rho(*map(ranks.Ordering, x.T)) for x in draws]
    spread = np.std([rho for rho, _ in found])
    assert np.mean([np.linalg.norm(terms) for _, terms in found]) == pytest.approx(spread, rel=0.11)
