"""The score test, the likelihood ratio on ranks, and Proposition 1."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from tests.reference import samples, simulations

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
U = simulations.draw(simulations.patton(0.3, 0.4, 0.7), 900, np.random.default_rng(0))[0]


def test_the_score_test_is_that_of_the_centred_forcing_term():
    res = cm.CopulaModel(U, f.Gaussian(), "uniform").fit()
    (x, y), rho = stats.norm.ppf(U).T, res.params.iloc[0]
    scores = (rho + ((1 + rho**2) * x * y - rho * (x * x + y * y)) / (1 - rho**2))[1:]
    forcing = np.array([(x * y)[max(t - 10, 0) : t].mean() for t in range(1, len(U))])
    terms = scores * (forcing - np.average(forcing, weights=scores**2))
    test = res.test_time_variation()
    assert test.statistic == pytest.approx(terms.sum() ** 2 / (terms @ terms), rel=0.02)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))
    details = dict(pickle.loads(pickle.dumps(test)).details)
    assert details["lr_pvalue"] == pytest.approx(res.test_time_variation("lr").pvalue)
    assert details["alpha"][0] > 0
    with pytest.raises(ValueError, match="'score', 'lr', 'wald'"):
        res.test_time_variation("f")


@pytest.mark.parametrize("method", ["msmle", "1smle", "itau"])
def test_the_three_statistics_agree_under_estimated_margins(method):
    data = samples.ar_garch(stats.norm.ppf(U))
    res = cm.CopulaModel(data, f.Gaussian(), cm.ArchMargin(mean="AR", lags=1)).fit(method)
    roots = [
        stats.norm.isf(res.test_time_variation(kind).pvalue / 2) for kind in ("score", "lr", "wald")
    ]
    assert min(roots) > 2 and np.ptp(roots) < 0.25 * max(roots)


@pytest.mark.parametrize("family", [f.Gumbel, f.Clayton, f.JoeClayton])
def test_the_score_test_at_independence_and_beyond(family):
    draws = (np.random.default_rng(seed).random((400, 2)) for seed in range(4))
    with warnings.catch_warnings(action="ignore", category=cm.exceptions.StandardErrorWarning):
        pvalues = [
            cm.CopulaModel(u, family(), "empirical").fit().test_time_variation().pvalue
            for u in draws
        ]
    assert min(pvalues) > 0.001 and max(pvalues) < 0.9999
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="one sign"):
        cm.CopulaModel(
            f.Gaussian(-0.4).rvs(400, rng=1), family(), "empirical"
        ).fit().test_time_variation()


def test_on_ranks_a_boundary_null_is_simulated():
    def ratio(u):
        large, small = (
            cm.CopulaModel(u, c, "empirical").fit() for c in (f.StudentT(), f.Gaussian())
        )
        return 2 * (large.llf - small.llf), large, small

    fits = sorted(
        (ratio(samples.t_copula(150, 0.85, np.inf, seed, 4)) for seed in range(60)),
        key=lambda r: r[0],
    )
    _, large, small = fits[-13]  # a fifth of the null's samples are above it
    test = large.compare_lr_test(small)
    assert 0.1 < test.pvalue < 0.35 and test.details["adjusted_pvalue"] < test.pvalue
    assert "samples of the null" in test.note
    assert (
        ratio(samples.t_copula(900, 0.5, 3, 0, 3))[1]
        .compare_lr_test(ratio(samples.t_copula(900, 0.5, 3, 0, 3))[2])
        .pvalue
        < 1e-8
    )


def test_efficiency_of_normal_means_has_a_closed_form():
    data = stats.norm.ppf(samples.t_copula(2000, 0.8, np.inf, seed=0))
    data[:1500, 1] = np.nan
    res = cm.CopulaModel(data, f.Gaussian(), cm.ArchMargin(vol="Constant")).fit()
    table = res.efficiency()
    # On equal samples the stages are the joint estimator, so only the extra dates count.
    assert_allclose(table["threshold"], 1.0, atol=0.04)
    assert_allclose(table["share"], [0.25, 0.25, 1, 1, 1])
    assert_allclose(table["ratio"][:4], table["share"][:4], rtol=0.04)


@pytest.mark.parametrize(
    ("share", "theta", "published"),
    [
        (0.25, 0.41, [0.21, 1.18, 0.97]),
        (0.5, 1.1, [0.66, 1.50, 1.03]),
        (0.75, 2.5, [2.10, 2.75, 1.01]),
    ],
)
def test_efficiency_is_the_limit_of_pattons_table_1(share, theta, published):
    data = samples.ar_garch(stats.norm.ppf(samples.clayton(3000, theta, seed=0)))
    data[: int(3000 * (1 - share)), 1] = np.nan
    table = cm.CopulaModel(data, f.Clayton(), cm.ArchMargin(mean="AR", lags=1)).fit().efficiency()
    by_part = [table["ratio"].filter(like=part).mean() for part in ("y1.", "y2.", "copula.")]
    # His ratios of mean squared errors have simulation errors of about 7%, and a small-sample part.
    # In the limit no ratio is below the overlap's share, as his 0.21 is.
    assert_allclose(by_part, np.maximum(published, share), rtol=0.25)
    first = table.filter(like="y1.", axis=0)
    assert ((first["share"] < first["threshold"]) == (first["ratio"] < 1)).all()


def test_efficiency_needs_a_joint_likelihood():
    with pytest.raises(ValueError, match="empirical margin"):
        cm.CopulaModel(U, f.Gaussian(), "empirical").fit().efficiency()
