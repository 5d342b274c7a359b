"""``converged`` means that the search is at the top, also on steep or many-peaked likelihoods."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import FIGARCH, ConstantMean
from scipy import stats

import copulamodels as cm
from copulamodels.exceptions import ConvergenceWarning, DependenceWarning
from copulamodels.families import Gaussian, Gumbel, Joe, Mixture, StudentT

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")


def tracker(noise, sign, k):
    x = np.random.default_rng(0).normal(size=(3, 1000))
    twin = sign * (x[0] + noise * x[1]) / np.hypot(1, noise)
    return np.transpose([x[0], twin, 0.5 * x[0] + 0.866 * x[2]][:k])


@pytest.mark.parametrize("noise", [3e-3, 5e-4, 1e-4])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("family", "k"), list(itertools.product([Gaussian, StudentT], [2, 3])))
def test_a_correlation_next_to_one_is_reached(noise, sign, family, k):
    z = tracker(noise, sign, k)
    res = cm.CopulaModel(stats.norm.cdf(z), family(), "uniform").fit()
    distance = np.mean((z[:, 0] - sign * z[:, 1]) ** 2) / 2  # the estimate, to first order
    assert res.converged and np.isfinite(res.bse.iloc[0])
    assert 1 - sign * res.params.iloc[0] == pytest.approx(distance, rel=0.05)
    rho = np.corrcoef(z.T)[np.triu_indices(k, 1)]
    assert res.llf > cm.CopulaModel(stats.norm.cdf(z), Gaussian(), "uniform").loglike(rho) - 1e-4


def test_the_joint_search_reaches_it_too():
    z = tracker(1e-3, 1, 2)
    res = cm.CopulaModel(z, Gaussian(), cm.IIDMargin(stats.norm)).fit("fiml")
    exact = stats.multivariate_normal(z.mean(axis=0), np.cov(z.T, ddof=0)).logpdf(z).sum()
    assert res.converged and res.llf == pytest.approx(exact, abs=1e-4)


def test_a_saddle_is_not_called_converged():
    rng = np.random.default_rng(0)
    u = np.vstack([Gaussian(rho=rho).rvs(500, rng=rng) for rho in (0.9, -0.5)])
    model = cm.CopulaModel(u, Mixture([Gaussian(), Gaussian()], weights=[0.5, 0.5]), "uniform")
    rho = cm.CopulaModel(u, Gaussian(), "uniform").fit().params.iloc[0]
    with pytest.warns(ConvergenceWarning, match="not a maximum"):
        saddle = model.fit(start_params=[rho, rho])  # two equal components have no slope there
    assert not saddle.converged and model.fit().llf > saddle.llf + 50


def with_outlier(seed, size, n=1200):
    rng = np.random.default_rng(seed)
    variance, y = 2.5, np.empty(n)
    for t, z in enumerate(rng.standard_t(6, n) * np.sqrt(2 / 3)):
        y[t] = np.sqrt(variance) * z
        variance = 0.05 + 0.08 * y[t] ** 2 + 0.9 * variance
    y[rng.integers(n)] += size
    return pd.DataFrame({"a": y, "b": rng.normal(size=n)})


def test_an_outlier_does_not_leave_a_margin_on_a_lower_maximum():
    gains = []
    for seed, size in enumerate([-69, 69, -110, 230, -40, -69, 110, -230]):
        data = with_outlier(seed, size)
        ours = cm.CopulaModel(data, Gaussian()).fit().margins["a"].llf
        starts = [
            [0, data["a"].var() * (1 - total), alpha, total - alpha]
            for total, alpha in itertools.product([0.5, 0.95, 0.995], [0.002, 0.1, 0.45])
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = [
                arch_model(data["a"]).fit(disp="off", starting_values=s) for s in [None, *starts]
            ]
        for fit in theirs:  # arch sometimes ends beyond its own constraint on the persistence
            mu, omega, alpha, beta = fit.params
            assert (
                ours > fit.model.fix([mu, omega, alpha, min(beta, 1 - alpha)]).loglikelihood - 0.01
            )
        gains.append(ours - theirs[0].loglikelihood)
    assert max(gains) > 5


def test_nor_does_it_leave_a_long_memory_variance_there():
    for seed in range(3):
        data = with_outlier(seed, 60, n=600)
        margins = {"a": cm.ArchMargin(vol=FIGARCH(truncation=50)), "b": "empirical"}
        ours, theirs = cm.CopulaModel(data, Gaussian(), margins).fit(), ConstantMean(data["a"])
        theirs.volatility = FIGARCH(truncation=50)
        for start in (
            [0, 1.0, 0.001, 0.99, 0.01],
            [0, 2.0, 0.3, 0.01, 0.2],
            [0, 0.2, 0.1, 0.7, 0.7],
        ):
            fit = theirs.fit(disp="off", starting_values=start, show_warning=False)
            assert fit.convergence_flag or ours.margins["a"].llf > fit.loglikelihood - 0.05


def test_aparch_with_two_lagged_variances():
    returns = cm.log_returns(cm.datasets.stock_indices())["2007":"2010"]
    options = {"vol": "APARCH", "o": 1, "q": 2}
    ours = cm.CopulaModel(returns, Gaussian(), cm.ArchMargin(**options)).fit().margins["sp500"]
    assert ours.llf > arch_model(returns["sp500"], **options).fit(disp="off").loglikelihood - 0.01


@pytest.mark.parametrize("family", [Joe, Gumbel])
def test_negative_dependence_is_named_only_beyond_its_noise(family):
    x = np.random.default_rng(0).normal(size=(2, 1000))
    x[1] -= np.polyfit(x[0], x[1], 1)[0] * x[0]
    for rho, expected in ((-0.02, False), (-0.15, True)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cm.CopulaModel(np.c_[x[0], rho * x[0] + x[1]], family(), "empirical").fit()
        assert any(w.category is DependenceWarning for w in caught) == expected
