"""Forecasts against closed forms, arch, and the filters run over each simulated path."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch import univariate as uv
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from copulamodels.numerics.tables import tabulated
from tests.reference import samples

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
DATA = samples.returns(600, gaps=False)
LATER = pd.bdate_range(DATA.index[-1], periods=13)[1:]
X = pd.DataFrame(
    np.random.default_rng(0).random((612, 2)), DATA.index.append(LATER), ["rate", "fear"]
)
W = np.array([0.7, 0.3])


@pytest.fixture(scope="module")
def normal():
    """A fit, its forecast, and the mean and covariance of the next date by hand."""
    res = cm.CopulaModel(DATA, f.Gaussian(), cm.ArchMargin(mean="AR", lags=1)).fit()
    mean, sd = np.empty((2, 2))
    for j, (name, m) in enumerate(res.margins.items()):
        mu, phi, omega, alpha, beta = m.params
        mean[j] = mu + phi * DATA[name].iloc[-1]
        sd[j] = (
            omega + alpha * m.resid.iloc[-1] ** 2 + beta * m.conditional_volatility.iloc[-1] ** 2
        ) ** 0.5
    rho = res.params["copula.rho"]
    return res, res.forecast(3, 400_000, rng=0), mean, np.outer(sd, sd) * [[1, rho], [rho, 1]]


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_one_day_risk_has_the_normal_closed_form(normal, level):
    _, forecast, mean, cov = normal
    sd, z = np.sqrt(W @ cov @ W), stats.norm.isf(level)
    var, shortfall = (
        forecast.value_at_risk(W, level, horizon=1),
        forecast.expected_shortfall(W, level, horizon=1),
    )
    assert abs(var - (sd * z - W @ mean)) < 3 * var.std_err
    assert abs(shortfall - (sd * stats.norm.pdf(z) / level - W @ mean)) < 3 * shortfall.std_err


def test_moments_quantiles_and_joint_events(normal):
    _, forecast, mean, cov = normal
    sd, law = np.sqrt(cov.diagonal()), stats.multivariate_normal(mean, cov)
    assert_allclose([forecast.mean.loc[1], forecast.variance.loc[1]], [mean, sd**2], rtol=1e-10)
    assert_allclose(forecast.cov(horizon=1), cov, rtol=0.015)
    assert_allclose(forecast.corr(horizon=1), cov / np.outer(sd, sd), atol=0.005)
    assert_allclose(forecast.quantile(0.1, horizon=1), stats.norm.ppf(0.1, mean, sd), rtol=0.01)
    crash = forecast.probability(below={"a": -1, "b": -0.5}, horizon=1)
    assert abs(crash - law.cdf([-1, -0.5])) < 3 * crash.std_err
    apart = forecast.probability(below={"a": -1}, above={"b": 0}, horizon=1)
    assert abs(apart - law.cdf([-1, np.inf]) + law.cdf([-1, 0])) < 3 * apart.std_err
    found, limit = (
        forecast.co_value_at_risk("a", "b", 0.05, 0.1, horizon=1),
        stats.norm.ppf(0.1, mean[1], sd[1]),
    )
    exact = optimize.brentq(lambda loss: law.cdf([-loss, limit]) / 0.1 - 0.05, 0, 20)
    assert abs(found - exact) < 3 * found.std_err


def test_the_simulation_errors_are_the_spread_over_seeds(normal):
    found = []
    for seed in range(300):
        forecast = normal[0].forecast(1, 10_000, rng=seed)
        tails = forecast.value_at_risk(W, 0.01), forecast.expected_shortfall(W, 0.01)
        found.append([*tails, *(forecast.co_value_at_risk("a", "b", q, 0.1) for q in (0.1, 0.5))])
    errors = [[number.std_err for number in row] for row in found]
    assert_allclose(np.mean(errors, axis=0), np.std(found, axis=0), rtol=0.13)


def test_days_and_assets_are_summed_as_the_manual_says(normal):
    forecast = normal[1]
    sums = forecast.paths.sum(axis=1)
    assert_allclose(forecast.returns(), sums)
    assert_allclose(forecast.value_at_risk({"b": 0.3, "a": 0.7}), -np.quantile(sums @ W, 0.05))
    assert forecast.value_at_risk(pd.Series({"b": 2.0})) == forecast.value_at_risk([0, 2])
    losses = 100 * (1 - np.exp(forecast.paths / 100).prod(axis=1) @ W)
    worst = np.sort(losses)[-20_000:].mean()
    assert_allclose(forecast.expected_shortfall(W, units="log_percent"), worst, rtol=1e-6)
    number = pickle.loads(pickle.dumps(forecast.value_at_risk(W)))
    assert isinstance(number, float) and "simulation error" in repr(number) and number.std_err > 0


@pytest.mark.parametrize(
    "spec",
    [{"mean": "AR", "lags": 2, "o": 1, "dist": "t"}, {"vol": "EGARCH", "dist": "skewt"}],
    ids=["gjr", "egarch"],
)
def test_variance_forecasts_are_archs(spec):
    res = cm.CopulaModel(DATA, f.Clayton(), cm.ArchMargin(**spec)).fit()
    ours, model = res.forecast(10, 200_000, rng=0), arch_model(DATA["a"], **spec)
    model.distribution = type(model.distribution)(seed=1)
    method = "simulation" if "vol" in spec else "analytic"
    theirs = model.fix(res.margins["a"].params).forecast(
        horizon=10, method=method, simulations=200_000
    )
    assert_allclose(ours.residual_variance["a"], theirs.residual_variance.iloc[-1], rtol=0.005)
    assert_allclose(ours.variance["a"], theirs.variance.iloc[-1], rtol=0.01)
    assert_allclose(ours.mean["a"], theirs.mean.iloc[-1], atol=0.01)
    assert_allclose(ours.paths[:, :, 0].var(axis=0), theirs.variance.iloc[-1], rtol=0.03)


def appended_paths(res, count, regressors=None):
    forecast = res.forecast(12, count, regressors=regressors, rng=3)
    frames = [pd.DataFrame(path, LATER, res.model.endog.columns) for path in forecast.paths]
    return forecast, [res.append(frame, regressors=regressors) for frame in frames]


MARGINS = {
    "constant": {"vol": "Constant", "dist": "ged"},
    "ar": {"mean": "AR", "lags": [1, 4], "p": 2, "o": 1, "q": 2, "dist": "skewt"},
    "har": {"mean": "HAR", "lags": [1, 5], "vol": "ARCH", "p": 3},
    "rotated": {"mean": "HAR", "lags": [1, 5], "use_rotated": True, "power": 1.0, "o": 1},
    "ma": {"mean": "MA", "lags": 2, "vol": "EGARCH", "o": 1},
    "in-mean": {"mean": "ARCHInMean", "lags": 1, "form": "log", "dist": "t"},
    "aparch": {"mean": "Zero", "vol": "APARCH", "o": 1},
    "ngarch": {"vol": "NGARCH", "o": 1},
    "harch": {"vol": "HARCH", "p": [1, 5]},
    "figarch": {"vol": uv.FIGARCH(power=1.0, truncation=50)},
    "fiaparch": {"vol": uv.FIAPARCH(truncation=50)},
    "midas": {"vol": uv.MIDASHyperbolic(asym=True)},
    "ewma": {"vol": uv.EWMAVariance(0.9)},
    "riskmetrics": {"vol": uv.RiskMetrics2006()},
    "regressors": {"mean": "ARX", "lags": 1, "x": X["rate"], "vol_x": X["fear"]},
    "break": {"mean": "AR", "lags": 1, "dist": "t"},
}


@pytest.mark.parametrize("name", MARGINS)
def test_the_filter_recovers_the_draws_from_each_path(name):
    """The copula's draws are the same under any margin, and a uniform margin shows them."""
    breaks = {DATA.index[-25]: ["a.phi[1]", "a.omega", "a.nu"]} if name == "break" else None
    margins = {"a": cm.ArchMargin(**MARGINS[name]), "b": cm.IIDMargin(stats.t)}
    res = cm.CopulaModel(DATA, f.Gumbel(2), margins, breaks=breaks).fit()
    forecast, longer = appended_paths(res, 2, X[600:] if name == "regressors" else None)
    plain = cm.CopulaModel(cm.pseudo_obs(DATA), f.Gumbel(2), "uniform").fit()
    assert_allclose([r.pit[600:] for r in longer], plain.forecast(12, 2, rng=3).paths, atol=1e-8)
    variances = [r.margins["a"].conditional_volatility[-12:] ** 2 for r in longer]
    assert_allclose(forecast.residual_variance["a"], np.mean(variances, axis=0))


@pytest.mark.parametrize(
    "family, dynamics, params",
    [
        (f.StudentT(), d.Patton(), [0.3, 0.4, 0.8, 5]),
        (f.SymmetrizedJoeClayton(), d.Patton(4), [0.2, -3, 0.5, -0.5, -2, 1]),
        (f.Gumbel(rotation=180), d.GAS(), [-0.1, 0.15, 0.9]),
        (f.JoeClayton(), d.GAS(), [-0.05, 0.1, 0.9, -0.1, 0.2, 0.8]),
        (f.StudentT(), d.DCC(asymmetric=True), [0.05, 0.85, 0.05, 6]),
    ],
    ids=["patton", "two-tails", "gas", "gas-tails", "dcc"],
)
def test_the_copula_moves_along_each_path_as_its_filter_says(family, dynamics, params):
    u = cm.pseudo_obs(samples.returns(600, k=3 if isinstance(dynamics, d.DCC) else 2, gaps=False))
    res = cm.CopulaModel(u, family, "uniform", dynamics=dynamics).fix(params)
    forecast, longer = appended_paths(res, 3)
    paths = np.array([r.copula_params[600:] for r in longer])
    assert paths[:, 1:, 0].std(axis=0).min() > 1e-4
    assert_allclose(forecast.copula_params, paths.mean(axis=0), rtol=1e-7)


def test_a_break_that_ends_the_recursion_holds_the_last_value():
    u, breaks = cm.pseudo_obs(DATA), {DATA.index[400]: ["copula.rho"]}
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=d.GAS(), breaks=breaks)
    forecast = model.fix([0.1, 0.1, 0.9, -0.6]).forecast(2, 50_000, rng=0)
    assert_allclose(forecast.copula_params["rho"], -0.6)
    assert np.corrcoef(stats.norm.ppf(forecast.paths[:, 1].T))[0, 1] == pytest.approx(
        -0.6, abs=0.01
    )


def test_empirical_margins_draw_their_own_residuals():
    margins = {"a": cm.ArchMargin(dist="empirical"), "b": "empirical"}
    res = cm.CopulaModel(DATA, f.Frank(), margins).fit("itau")
    forecast, z = res.forecast(1, 120_000, rng=0), res.std_resid["a"]
    values, counts = np.unique(forecast.paths[:, 0, 1], return_counts=True)
    assert_array_equal(values, np.sort(DATA["b"]))
    assert stats.chisquare(counts).pvalue > 0.001
    drawn = np.unique(forecast.paths[:, 0, 0])
    assert_allclose(stats.zscore(drawn), stats.zscore(np.sort(z)), atol=1e-9)
    assert_allclose(
        [forecast.mean.loc[1, "a"], forecast.variance.loc[1, "a"]], [drawn.mean(), drawn.var()]
    )


@pytest.mark.parametrize(
    "dist", [uv.Normal(), uv.StudentsT(), uv.SkewStudent(), uv.GeneralizedError()], ids=str
)
def test_interpolated_quantiles(dist):
    shape = {0: [], 1: [2.5 if isinstance(dist, uv.StudentsT) else 1.1], 2: [4.0, -0.4]}[
        dist.num_params
    ]
    logits = np.random.default_rng(0).logistic(size=40_000)

    def exact(z):
        return dist.ppf(stats.logistic.cdf(z), shape)

    assert_allclose(tabulated(exact, logits), exact(logits), rtol=1e-8, atol=2e-6)


def test_many_t_draws_keep_their_distribution():
    u = f.StudentT(0.5, 3).rvs(200_000, rng=0)
    assert stats.kstest(u[:, 0], "uniform").pvalue > 0.001
    corner = integrate.quad(
        lambda x: stats.t.pdf(x, 3) * stats.t.cdf(-0.5 * x / np.sqrt(0.75 * (3 + x * x) / 4), 4),
        -np.inf,
        0,
    )
    assert (u < 0.5).all(axis=1).mean() == pytest.approx(corner[0], abs=0.003)


def test_what_is_refused(normal):
    forecast = normal[1]
    for call, message in [
        (lambda: forecast.value_at_risk(W, 0.99), "write 0.01"),
        (lambda: forecast.value_at_risk(W, 1e-6), "Raise n_paths"),
        (lambda: forecast.value_at_risk([1, 2, 3]), "2 finite numbers"),
        (lambda: forecast.value_at_risk({"c": 1}), "Unknown series 'c'"),
        (lambda: forecast.cov(horizon=4), "has 3 dates"),
        (lambda: forecast.probability(), "below= or above="),
        (lambda: normal[0].forecast(regressors=X), "no margin has a table in x"),
        (
            lambda: cm.CopulaModel(samples.returns(), f.Frank()).fit().forecast(),
            "'a' ends at 2004-04-09",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(cm.exceptions.InferenceWarning, match="none of the paths"):
        assert forecast.probability(below={"a": -1e3}) == 0
    with pytest.warns(cm.exceptions.DataWarning, match="typical return is"):
        forecast.value_at_risk(W, units="log")
    fixed = cm.ArchMargin(vol=uv.FixedVariance(np.ones(600)))
    with pytest.raises(ValueError, match="exists only on the dates of the data"):
        cm.CopulaModel(DATA, f.Frank(), fixed).fit().forecast()


def test_regressors_are_asked_for_by_name():
    margins = {"a": cm.ArchMargin(**MARGINS["regressors"]), "b": "empirical"}
    res = cm.CopulaModel(DATA, f.Frank(), margins).fit()
    for given, message in [
        (None, "'a' has regressors.*'rate', 'fear'"),
        (X[600:603], "2 rows"),
        (X[:2], "are for the dates after"),
        ({"rate": [1, 1], "fear": [1, -1]}, "negative values"),
        ({"rate": [1, np.nan], "fear": [1, 1]}, "missing values"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.forecast(2, regressors=given)
    low, high = (res.forecast(1, 10, regressors={"a": {"rate": r, "fear": 0}}).mean for r in (0, 1))
    assert_allclose((high - low).loc[1], [res.params["a.rate"], 0])
    forward, back = (
        res.forecast(3, 10, regressors=x, rng=0) for x in (X[600:603], X[600:603][::-1])
    )
    assert_array_equal(forward.paths, back.paths)


def test_regressors_that_are_named_after_the_other_series():
    lags = DATA.shift(fill_value=0)
    margins = {"a": cm.ArchMargin(lags["b"], "LS"), "b": cm.ArchMargin(lags["a"], "LS")}
    res = cm.CopulaModel(DATA, f.Frank(), margins).fit()
    expected = res.params[["a.mu", "b.mu"]].to_numpy() + res.params[["a.b", "b.a"]] * [2, 1]
    table = pd.DataFrame({"a": [1], "b": [2]})
    for given in (
        table,
        {"a": 1, "b": 2},
        {"a": table["b"], "b": table["a"]},
        {"a": {"b": 2}, "b": table},
    ):
        assert_allclose(res.forecast(1, 10, regressors=given).mean.loc[1], expected)


def test_the_error_of_a_quantile_between_two_residuals():
    res = cm.CopulaModel(DATA, f.Independence(), "empirical").fit()
    found = [res.forecast(1, 50_000, rng=seed).value_at_risk([1, 0], 0.01) for seed in range(40)]
    assert np.mean([number.std_err for number in found]) == pytest.approx(np.std(found), rel=0.3)
