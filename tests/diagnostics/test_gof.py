"""The tests of fit and of constancy against their definitions, written out in loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.diagnostics.constancy import _Multipliers
from copulamodels.numerics.ranks import empirical_cdf
from tests.reference import samples


def plain_cdf(u):
    return np.array([(u <= point).all(axis=1).mean() for point in u])


def ranks(x):
    return stats.rankdata(x, axis=0) / (len(x) + 1)


@pytest.mark.parametrize("n, k", [(1, 2), (64, 1), (65, 2), (2500, 4)])
def test_the_empirical_cdf_with_ties(n, k):
    x = np.random.default_rng(n).integers(40, size=(n, k)).astype(float)
    assert_array_equal(empirical_cdf(x.T), plain_cdf(x))


def test_both_statistics_on_the_overlap():
    res = cm.CopulaModel(samples.returns(400), f.Clayton(), "empirical").fit()
    u, theta = ranks(res.pit.dropna().to_numpy()), res.params.iloc[0]
    gaps = plain_cdf(u) - ((u**-theta).sum(axis=1) - 1) ** (-1 / theta)
    found = res.test_gof("ks", 9, rng=0)
    assert_allclose(found.statistic, np.sqrt(len(u)) * np.abs(gaps).max())
    assert_allclose(found.details["cvm"]["statistic"], gaps @ gaps)
    assert found.pvalue == (1 + (found.details["draws"] >= found.statistic).sum()) / 10


def test_a_moving_copula_uses_the_rosenblatt_transform():
    u = samples.t_copula(300, 0.5, np.inf, 0)
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=cm.dynamics.Patton())
    res = model.fix([0.3, 0.4, 0.8])
    z, rho = stats.norm.ppf(ranks(u)), res.copula_params["rho"].to_numpy()
    e = stats.norm.cdf(np.column_stack([z[:, 0], (z[:, 1] - rho * z[:, 0]) / np.sqrt(1 - rho**2)]))
    assert_allclose(res.test_gof(reps=2, rng=0).statistic, ((plain_cdf(e) - e.prod(1)) ** 2).sum())
    with pytest.raises(ValueError, match="differs by date"):
        res.test_gof(transform="empirical")


def test_the_bootstrap_draws_are_distributed_as_the_statistic():
    def fit(seed):
        return cm.CopulaModel(samples.clayton(150, 2, seed), f.Clayton(), "empirical").fit("itau")

    pairs = [fit(seed).test_gof(reps=1, rng=seed + 1000) for seed in range(200)]
    statistics, draws = [t.statistic for t in pairs], [t.details["draws"][0] for t in pairs]
    assert stats.ks_2samp(statistics, draws).pvalue > 0.01


@pytest.mark.parametrize("transform", ["empirical", "rosenblatt"])
def test_a_wrong_family_is_rejected_alike_on_any_number_of_workers(transform):
    res = cm.CopulaModel(samples.clayton(500, 2, 0), f.Gumbel(), "empirical").fit()
    one, two = (res.test_gof(reps=39, transform=transform, rng=1, n_jobs=n) for n in (1, 2))
    assert one.pvalue == 1 / 40
    assert_array_equal(one.details["draws"], two.details["draws"])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
@pytest.mark.parametrize(
    "truth, family, method",
    [
        (f.Gumbel(1 / 0.95), f.Gumbel(), "msmle"),
        (f.Gumbel(1 / 0.95), f.Gumbel(), "itau"),
        (f.Clayton(0.1 / 0.95), f.Clayton(), "msmle"),
        (f.Clayton(0.1 / 0.95, k_dim=3), f.Clayton(), "msmle"),
        (f.Gumbel(1 / 0.95), f.SymmetrizedJoeClayton(), "msmle"),
        (f.StudentT(0.08, 2.0), f.StudentT(), "msmle"),
        (f.StudentT(0.5, 2.05, k_dim=3, corr="equi"), f.StudentT(), "msmle"),
    ],
)
def test_refits_survive_a_boundary(truth, family, method):
    res = cm.CopulaModel(truth.rvs(250, rng=5), family, "empirical").fit(method)
    found = res.test_gof(reps=60, rng=0)
    assert found.details["failures"] == {} and np.isfinite(found.details["draws"]).all()


def test_the_constancy_statistic_and_a_multiplier_draw():
    u = samples.clayton(80, 1, 0, k=3)
    below = np.array([(u <= point).all(axis=1) for point in u]).T
    centred, part = below - below.mean(axis=0), np.arange(1, 81)[:, None] / 80
    found = cm.CopulaModel(u, f.Independence(), "empirical").fit().test_constancy(9, rng=0)
    assert_allclose(found.statistic, np.abs(centred.cumsum(axis=0)).max() / 80**0.5)
    sums = (np.random.default_rng(1).standard_normal(80)[:, None] * centred).cumsum(axis=0)
    expected = np.abs(sums - part * sums[-1]).max() / 80**0.5
    assert_allclose(_Multipliers(u.T)(0, np.random.default_rng(1)), expected)


def test_a_change_is_found_and_dated():
    u = np.vstack([samples.t_copula(400, -0.6, 8, 0), samples.t_copula(600, 0.8, 8, 1)])
    data = pd.DataFrame(u, pd.bdate_range("2001", periods=1000))
    found = cm.CopulaModel(data, f.Gaussian(), "uniform").fit().test_constancy(199, rng=0)
    assert found.pvalue == 1 / 200
    assert abs(data.index.get_loc(found.details["date"]) - 400) < 25


def test_the_mark_and_the_yen_and_the_banks(shared_csv):
    fx = cm.log_returns(shared_csv("fx_boe.csv")).iloc[:, :2][:"2000-10-12"]
    res = cm.CopulaModel(fx, f.Gaussian(), cm.ArchMargin(mean="AR", lags=1, dist="t")).fit()
    found = res.test_constancy(199, rng=0)
    assert found.pvalue <= 0.01 and 1996 <= found.details["date"].year <= 1999
    banks = cm.log_returns(shared_csv("banks.csv")).drop(columns="SP500")
    with pytest.warns(cm.exceptions.BoundaryWarning):
        margin = cm.ArchMargin(mean="AR", lags=1, o=1, dist="empirical")
        res = cm.CopulaModel(banks, f.Independence(), margin).fit()
    assert res.test_constancy(199, rng=0).pvalue <= 0.02
