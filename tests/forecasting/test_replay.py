"""Forecasts from a date inside the sample, and scenarios over several dates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics
from copulamodels import families as f
from copulamodels.core.points import Points
from copulamodels.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore")
CONSTANT = cm.ArchMargin(mean="Zero", vol="Constant")


@pytest.fixture(scope="module")
def returns():
    oil = cm.log_returns(cm.datasets.oil_and_stocks())["oil"]
    return cm.log_returns(cm.datasets.stock_indices()).join(oil).loc["2007":"2009"].dropna()


MODELS = {
    "constant": lambda x: cm.CopulaModel(x, f.Gaussian(), cm.ArchMargin(mean="AR", lags=2, o=1)),
    "figarch": lambda x: cm.CopulaModel(x.iloc[:, :2], f.Gaussian(), cm.ArchMargin(vol="FIGARCH")),
    "lags": lambda x: cm.CopulaModel(x, f.Gaussian(), cm.ArchMargin(mean="LS", x=cm.Lags(2))),
    "dcc": lambda x: cm.CopulaModel(x, f.StudentT(), dynamics=dynamics.DCC()),
    "deco": lambda x: cm.CopulaModel(x, f.Gaussian(), dynamics=dynamics.DECO()),
    "patton": lambda x: cm.CopulaModel(x.iloc[:, 1:], f.Gaussian(), dynamics=dynamics.Patton()),
    "regimes": lambda x: cm.CopulaModel(
        x.iloc[:, 1:], f.Gaussian(), dynamics=dynamics.MarkovSwitching()
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_start_inside_the_sample_is_the_forecast_that_was_made_then(returns, name):
    early = MODELS[name](returns.iloc[:450]).fit()
    data = returns[early.model.endog.columns].copy()
    if name == "dcc":
        data.iloc[498:500, 2] = np.nan
        early = cm.CopulaModel(
            data.iloc[:450], f.StudentT(), dynamics=dynamics.DCC(), overlap="partial"
        ).fit()
    then = early.append(data.iloc[450:500]).forecast(4, 500, rng=0)
    replay = early.append(data.iloc[450:]).forecast(4, 500, start=data.index[500], rng=0)
    assert replay.origin == then.origin
    assert_allclose(replay.paths, then.paths, 1e-6, 1e-8)


@pytest.mark.parametrize("row", [100, 400, 401, 600])
def test_the_first_date_has_the_fits_own_filters(returns, row):
    breaks = {returns.index[400]: ["copula.dcc.alpha", "oil.omega", "oil.mu"]}
    res = cm.CopulaModel(returns, f.Gaussian(), dynamics=dynamics.DCC(), breaks=breaks).fit()
    found, by_date = res.forecast(3, 10, start=row), res.get_prediction(row, row)
    assert_allclose(found.mean.iloc[0], by_date.mean.iloc[0])
    assert_allclose(found.variance.iloc[0], by_date.variance.iloc[0])
    assert_allclose(found.copula_params.iloc[0], res.copula_params.iloc[row])
    with pytest.raises(ValueError, match="must start after"):
        res.forecast(start=0)


@pytest.mark.parametrize("name", ["dcc", "deco", "lags"])
def test_a_replay_of_every_series_has_the_samples_own_paths(returns, name):
    res, month = MODELS[name](returns).fit(), returns.loc["2008-10"]
    found = res.forecast(len(month) + 1, 20, start="2008-10-01", given=month, rng=0)
    assert_allclose(found.paths[7, :-1], month)
    assert_allclose(found.variance.iloc[-1], res.get_prediction().variance.loc["2008-11-03"])
    if name != "lags":
        assert_allclose(found.copula_params.iloc[-1], res.copula_params.loc["2008-11-03"], 1e-6)


def test_a_scenario_of_a_var_has_the_normal_closed_form(returns):
    margin = cm.ArchMargin(mean="LS", x=cm.Lags(1), vol="Constant")
    model = cm.CopulaModel(returns.iloc[:, :2].set_axis(["a", "b"], axis=1), f.Gaussian(), margin)
    res = model.fix([0, 0.2, 0.5, 1, 0, 0.3, 0.1, 4, 0.6])
    given = pd.DataFrame({"a": [-2.0, np.nan, 1.5]})
    found, slopes = res.forecast(4, 200_000, given=given, rng=0), np.array([[0.2, 0.5], [0.3, 0.1]])
    mean, cov, shocks = model.endog.iloc[-1].to_numpy(), np.zeros((2, 2)), [[1, 1.2], [1.2, 4]]
    for date, held in enumerate([*given["a"], np.nan]):
        mean, cov = slopes @ mean, slopes @ cov @ slopes.T + shocks
        if not np.isnan(held):  # b moves by its regression on a's shock
            move = np.array([[0, 0], [-1.2, 1]])
            mean, cov = move @ mean + held * np.array([1, 1.2]), move @ cov @ move.T
        assert_allclose(found.mean.iloc[date], mean, atol=0.02)
        assert_allclose(found.variance.iloc[date], cov.diagonal(), 0.02, 1e-12)


@pytest.mark.parametrize("held", [["sp500"], ["oil", "sp500"]])
def test_dcc_holds_series_alike_with_and_without_a_matrix_by_path(returns, held, monkeypatch):
    model = cm.CopulaModel(returns, f.StudentT(), CONSTANT, dynamics=dynamics.DCC())
    res, given = model.fix([4, 4, 9, 0.25, 0.7, 6]), returns.loc["2008-10", held].iloc[:6]
    fast = res.forecast(7, 100_000, given=given, rng=0)
    monkeypatch.setattr(
        "copulamodels.dynamics.correlation.dcc_filter.shares_factors", lambda *_: False
    )
    slow = res.forecast(7, 100_000, given=given, rng=1)
    assert_allclose(fast.copula_params, slow.copula_params, atol=0.01)
    assert_allclose(fast.mean, slow.mean, atol=0.08)
    assert stats.ks_2samp(fast.returns()["nasdaq"], slow.returns()["nasdaq"]).pvalue > 1e-4


RHO = np.array([[1, 0.6, 0.3], [0.6, 1, 0.4], [0.3, 0.4, 1]])


@pytest.mark.parametrize("known", [1, 2])
@pytest.mark.parametrize(
    "family",
    [
        f.StudentT(RHO, 5),
        f.SkewedT(RHO, 6, -0.5),
        f.SkewedT(RHO, 2.5, -1.5, "hyperbolic"),
        f.Gumbel(2.0, k_dim=3, rotation=180),
        f.Mixture([f.Clayton(3.0, k_dim=3), f.Gaussian(RHO)], [0.4, 0.6]),
    ],
    ids=lambda family: type(family).__name__,
)
def test_draws_given_other_values_on_each_path(family, known):
    (kernel, theta), rng = family._complete(), np.random.default_rng(0)
    thetas = theta * np.where(np.arange(theta.size) == 0, rng.uniform(0.7, 1, (6000, 1)), 1)
    logits = np.where(np.arange(3)[:, None] < known, rng.normal(-2, 2, (3, 6000)), np.nan)
    drawn = kernel.draw_given(logits, 6000, thetas, rng)
    assert_allclose(drawn[:known], logits[:known])
    levels = np.exp(kernel.rosenblatt(Points(drawn), thetas)[known:])
    assert min(stats.kstest(row, "uniform").pvalue for row in levels) > 1e-4


@pytest.mark.parametrize("is_vine", [False, True])
def test_a_scenario_reports_its_probability(returns, is_vine):
    family, rho = f.Gaussian(), RHO[np.triu_indices(3, 1)]
    if is_vine:
        family = f.Vine.c_vine(list(returns), f.Gaussian())
        rho = [0.6, 0.3, (0.4 - 0.18) / np.sqrt(0.64 * 0.91)]
    res, (a, b, c) = cm.CopulaModel(returns, family, CONSTANT).fix([4, 4, 4, *rho]), returns
    assert res.forecast(n_paths=10).scenario_probability is None
    one = res.forecast(n_paths=10, given={a: -6})
    assert_allclose(one.scenario_probability, stats.norm.cdf(-3))
    assert "a probability of 0.0013" in repr(one)
    given = pd.DataFrame({a: [-4, 2], b: [-3, np.nan], c: [1, np.nan]})
    law = stats.multivariate_normal(cov=RHO * np.outer([1, 1, -1], [1, 1, -1]), seed=0, abseps=1e-8)
    exact = law.cdf([-2, -1.5, -0.5]) * stats.norm.cdf(-1)
    found = res.forecast(2, 10, given=given).scenario_probability
    assert abs(found - exact) < 4 * found.std_err < 0.1 * exact


def test_bad_scenarios_are_refused(returns):
    res, month = MODELS["constant"](returns).fit(), returns.loc["2008-10", ["oil"]]
    with pytest.raises(ValueError, match="horizon=23 or more"):
        res.forecast(5, given=month)
    with pytest.raises(ValueError, match="dates in order"):
        res.forecast(23, given=month[::-1])
    with pytest.raises(TypeError, match="to_frame"):
        res.forecast(23, given=month["oil"])
    assert_allclose(
        res.forecast(23, 10, given=month["oil"].to_frame()).paths[0, :, 2], month["oil"]
    )


def test_a_series_that_stops_on_its_largest_move_is_named(returns):
    data, (a, b, c) = returns.copy(), returns
    data.iloc[-4:, 2] = [-30.0, np.nan, np.nan, np.nan]
    with warnings.catch_warnings(action="ignore"):
        res = cm.CopulaModel(data, f.Gaussian(), CONSTANT).fix([4, 4, 4, 0.6, 0.3, 0.4])
    with pytest.warns(DataWarning, match=f"{c!r} has had no value since its largest move"):
        forecast = res.forecast(rng=0)
    assert_allclose(forecast.value_at_risk({a: 1, b: 0, c: 0}), 2 * stats.norm.isf(0.05), 0.02)


def test_a_scenario_within_the_forecast_keeps_its_dates(returns):
    res, given = MODELS["constant"](returns).fit(), returns.loc["2008-10", ["oil"]].iloc[[1, 5]]
    with warnings.catch_warnings(action="ignore"):
        oil = res.forecast(6, 10, start="2008-10-01", given=given).paths[..., 2]
    assert_allclose(oil[:, [1, 5]], np.tile(given["oil"], (10, 1)))
    assert np.ptp(oil[:, [0, 2]], axis=0).all()
    with pytest.raises(ValueError, match="horizon=6 or more"):
        res.forecast(2, start="2008-10-01", given=given)
