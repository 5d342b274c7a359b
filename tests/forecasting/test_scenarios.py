"""Stress, optimal weights, simple returns and the estimates' error in a forecast."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from copulamodels.exceptions import DataError, InferenceWarning
from tests.reference import samples

DATA = samples.returns(400, k=3, gaps=False)
CORR, SD, MEAN = (
    np.array([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]]),
    np.array([1, 2, 0.5]),
    0.1,
)


@pytest.fixture(scope="module")
def normal():
    params = [*np.ravel([(MEAN, sd**2) for sd in SD]), 0.6, -0.2, 0.1]
    return cm.CopulaModel(DATA, f.Gaussian(), cm.ArchMargin(vol="Constant")).fix(params)


def test_stress_is_the_conditional_normal(normal):
    forecast, cov = normal.forecast(2, 400_000, given={"a": -3}, rng=0), CORR * np.outer(SD, SD)
    assert (forecast.paths[:, 0, 0] == -3).all() and forecast.variance["a"][1] == 0
    assert_allclose(forecast.mean.loc[1], MEAN + cov[0] * (-3 - MEAN), atol=0.01)
    assert_allclose(forecast.cov(horizon=1), cov - np.outer(cov[0], cov[0]), atol=0.02)
    assert_allclose([forecast.mean.loc[2], forecast.variance.loc[2]], [[MEAN] * 3, SD**2])


@pytest.mark.filterwarnings("ignore:The return -3 of")
def test_stress_moves_every_filter():
    data = DATA[["a", "b"]]
    model = cm.CopulaModel(data, f.Clayton(), dynamics=d.GAS())
    res = model.fix([0, 0.05, 0.1, 0.85] * 2 + [0.0, 0.1, 0.9])
    stressed = res.forecast(2, 100, given={"a": -3.0, "b": -2.0}, rng=0)
    later = res.append(data[-1:].shift(1, freq="B").assign(a=-3.0, b=-2.0)).forecast(1, 100, rng=0)
    assert_allclose(stressed.variance.loc[2], later.variance.loc[1])
    assert_allclose(stressed.copula_params.loc[2], later.copula_params.loc[1])
    others = res.forecast(1, 200_000, given={"b": -3.0}, rng=0)
    first = res.forecast(1, 100, rng=0)
    u, theta = stats.norm.cdf(-3 / first.variance["b"][1] ** 0.5), first.copula_params["theta"][1]
    median = ((0.5 ** (-theta / (1 + theta)) - 1) * u**-theta + 1) ** (-1 / theta)
    assert_allclose(
        others.quantile(0.5)["a"], stats.norm.ppf(median) * first.variance["a"][1] ** 0.5, 1e-3
    )


def test_a_scenario_that_the_margin_cannot_tell(normal):
    with pytest.warns(InferenceWarning, match="shock of -10.1 standard deviations"):
        normal.forecast(given={"a": -10})
    with pytest.warns(InferenceWarning, match="beyond its sample"):
        cm.CopulaModel(DATA, f.Gaussian(), "empirical").fit().forecast(given={"a": -50})
    for given, error, message in [
        ({"z": 1}, ValueError, "Unknown series"),
        ({"a": np.nan}, ValueError, "one finite return"),
        ([-3], TypeError, "dict of returns"),
    ]:
        with pytest.raises(error, match=message):
            normal.forecast(given=given)
    with pytest.raises(ValueError, match="is held in this scenario"):
        normal.forecast(given={"a": -1}).co_value_at_risk("b", "a")
    short = DATA.copy()
    short.iloc[-2:, 0] = np.nan
    with pytest.raises(DataError, match="cannot be held"):
        cm.CopulaModel(short, f.Gaussian(), "empirical").fit().forecast(given={"a": -1})


@pytest.mark.parametrize("bounds", [(0, 1), (0.1, 0.5), (None, None), {"c": (0, 0.2)}], ids=str)
def test_the_least_shortfall_is_that_of_the_whole_linear_program(normal, bounds):
    forecast = normal.forecast(1, 3000, rng=0)
    returns, n = forecast.returns().to_numpy(), 3000
    limits = [(0, 1), (0, 1), (0, 0.2)] if isinstance(bounds, dict) else [bounds] * 3
    primal = optimize.linprog(
        [0, 0, 0, 1, *[1 / (0.05 * n)] * n],
        sparse.hstack([-returns, -np.ones((n, 1)), -sparse.eye(n)]),
        np.zeros(n),
        [[1, 1, 1, *[0] * (n + 1)]],
        [1],
        [*limits, (None, None), *[(0, None)] * n],
    )
    weights = forecast.optimal_weights(bounds=bounds)
    assert_allclose(weights, primal.x[:3], atol=1e-6)
    assert_allclose(forecast.expected_shortfall(weights), primal.fun, rtol=1e-6)


def test_the_least_variance(normal):
    forecast = normal.forecast(2, 5000, rng=0)
    free = np.linalg.solve(forecast.cov(), np.ones(3))
    assert_allclose(forecast.optimal_weights("variance", bounds=None), free / free.sum(), atol=1e-6)
    assert free[1] < 0 == forecast.optimal_weights("variance")["b"]
    for bounds, message in [((0, 0.3), "sum to one"), (1, "must be a pair")]:
        with pytest.raises(ValueError, match=message):
            forecast.optimal_weights(bounds=bounds)


@pytest.mark.filterwarnings("ignore:With units=.simple., a typical return")
def test_simple_returns_compound(normal):
    forecast, weights = normal.forecast(5, 20_000, rng=0), np.array([1.0, -0.5, 0.5])
    losses = -100 * ((1 + forecast.paths / 100).prod(axis=1) - 1) @ weights
    assert_allclose(
        forecast.value_at_risk(weights, units="simple_percent"), np.quantile(losses, 0.95)
    )
    wild = cm.CopulaModel(DATA, f.Gaussian(corr="equi"), cm.IIDMargin(stats.norm(0, 0.35))).fix(
        [0.5]
    )
    with pytest.warns(InferenceWarning, match="below -100%"):
        assert wild.forecast(2, rng=0).value_at_risk([1, 0, 0], 0.001, units="simple") == 1


def test_estimation_error_adds_the_variance_of_the_estimates():
    data = np.random.default_rng(0).standard_normal((20, 2))
    res = cm.CopulaModel(data, f.Independence(), cm.IIDMargin(stats.norm, scale=1)).fit()
    sums = res.forecast(50, 20_000, estimation_error=True, rng=0).returns()["y1"]
    expected = 50 + 50**2 * res.bse["y1.loc"] ** 2  # each path keeps its mean throughout
    assert_allclose(sums.var(), expected, rtol=0.3)  # from 100 pairs of draws
    assert_allclose(sums.mean(), 50 * res.params["y1.loc"], atol=0.3 / np.sqrt(2))
    assert_allclose(res.forecast(50, 20_000, rng=0).returns()["y1"].var(), 50, rtol=0.04)
    var = [
        res.forecast(10, 4000, estimation_error=True, rng=s).value_at_risk([1, 0])
        for s in range(12)
    ]
    assert 0.6 < np.mean([number.std_err for number in var]) / np.std(var, ddof=1) < 1.7
    with pytest.raises(ValueError, match="from fix"):
        res.model.fix(res.params).forecast(estimation_error=True)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(("dynamics", "k"), [(d.DCC(), 3), (d.GAS(), 2)])
def test_estimation_error_keeps_a_moving_forecast_in_place(dynamics, k):
    data = samples.returns(1500, k=k, gaps=False)
    res = cm.CopulaModel(data, f.Gaussian(), dynamics=dynamics).fit()
    plain, wider = (res.forecast(2, 40_000, estimation_error=flag, rng=0) for flag in (False, True))
    assert_allclose(wider.cov(), plain.cov(), rtol=0.08)


def test_the_errors_of_the_systemic_measures_are_their_spread(normal):
    def measures(seed):
        forecast, pair = normal.forecast(1, 10_000, rng=seed), ("a", "b", 0.2, 0.2)
        return [
            forecast.co_value_at_risk(*pair, condition="at"),
            forecast.delta_co_value_at_risk(*pair),
            forecast.co_expected_shortfall(*pair, tail="upper"),
            forecast.marginal_expected_shortfall(*pair[:3]),
        ]

    found = [measures(seed) for seed in range(300)]
    errors = [[number.std_err for number in row] for row in found]
    at_edge, *others = np.mean(errors, axis=0) / np.std(found, axis=0)
    assert_allclose(others, 1, rtol=0.13)
    assert_allclose(at_edge, 1.15, rtol=0.13)  # as forecasting/systemic.py explains


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_estimation_error_does_not_lower_a_persistence_of_one():
    returns = cm.log_returns(cm.datasets.oil_and_stocks()).dropna()[-400:]
    res = cm.CopulaModel(returns, f.Gaussian(), cm.ArchMargin(dist="t")).fit()
    assert_allclose(res.params[["sp500.alpha[1]", "sp500.beta[1]"]].sum(), 1)
    plain, drawn = (
        res.forecast(3, estimation_error=flag, rng=0).variance for flag in (False, True)
    )
    assert_allclose(drawn["sp500"], plain["sp500"], rtol=0.06)
