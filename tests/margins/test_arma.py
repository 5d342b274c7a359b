"""The ARMA mean, against statsmodels and a plain loop."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.arima.model import ARIMA

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DynamicsWarning, InferenceWarning
from copulamodels.margins.fitted_margin import rebuilt
from tests.reference import samples


def series(ar, ma, n=2000, seed=0):
    shocks = np.random.default_rng(seed).standard_normal(n)
    return 1.0 + signal.lfilter([1, *ma], [1, *-np.array(ar)], shocks)


def arma(p, q, **options):
    return cm.ArchMargin(mean="ARMA", lags=p, ma_lags=q, **({"vol": "Constant"} | options))


def beside_uniforms(y, margin, **options):
    data = pd.DataFrame({"y": y, "u": np.random.default_rng(9).random(len(y))})
    return cm.CopulaModel(data, f.Independence(), {"y": margin, "u": "uniform"}, **options)


def plain_residuals(y, mu, phi, theta, level=0.0):
    """ARMA(1, 2), with coefficients that may differ by date."""
    phi, level = (np.broadcast_to(value, y.shape) for value in (phi, level))
    theta, e = np.broadcast_to(theta, (y.size, 2)), np.zeros(y.size + 1)
    for t in range(1, y.size):
        e[t] = y[t] - mu - level[t] - phi[t] * y[t - 1] - theta[t] @ [e[t - 1], e[t - 2]]
    return e[1:-1]


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([0.6], [0.3]), ([0.5, -0.3], [0.4]), ([0.9], [-0.5, 0.2]), ([], [0.5, 0.3, 0.2])],
)
def test_estimates_and_errors_are_statsmodels(ar, ma):
    y = series(ar, ma)
    ours = arma(len(ar), len(ma)).fit(y, "oim")
    theirs = ARIMA(y, order=(len(ar), 0, len(ma))).fit(cov_type="approx")
    # statsmodels' likelihood is exact, and its constant is the mean.
    mean = ours.params["mu"] / (1 - ours.params.filter(like="phi").sum())
    assert (np.abs([mean, *ours.params[1:]] - theirs.params) < 0.15 * theirs.bse).all()
    assert_allclose(ours.bse[1:], theirs.bse[1:], rtol=0.03)


def test_residuals_with_a_regressor_and_a_break_are_those_of_a_loop():
    y, x = series([0.5], [0.3], 300), np.random.default_rng(1).normal(size=(300, 1))
    model = beside_uniforms(y, arma(1, 2, x=x), breaks={150: ["y.phi[1]", "y.theta[1]"]})
    res, late = model.fix([0.1, 0.5, 0.7, 0.3, -0.2, 1.5, -0.4, 0.6]), np.arange(300) >= 150
    theta = np.column_stack([np.where(late, 0.6, 0.3), np.full(300, -0.2)])
    expected = plain_residuals(y, 0.1, np.where(late, -0.4, 0.5), theta, 0.7 * x[:, 0])
    assert_allclose(res.resid["y"].dropna(), expected, atol=1e-12)
    assert_allclose(res.llf, stats.norm.logpdf(expected, scale=1.5**0.5).sum())
    # A simulated sample has the innovations that were drawn, whatever the mean.
    shocks = beside_uniforms(y[1:], cm.ArchMargin(mean="Zero", vol="Constant")).fix([1.5])
    margin = res._fitted.likelihood.fitted_margins(res._fitted.x)[0]
    again = rebuilt([margin], [z := shocks.std_resid["y"].to_numpy()])[0]
    found = plain_residuals(again, 0.1, np.where(late, -0.4, 0.5), theta, 0.7 * x[:, 0])
    assert_allclose(found, 1.5**0.5 * z, atol=1e-10)


def test_scores_are_differences_of_the_likelihood():
    y, x = series([0.5], [0.3], 300), np.random.default_rng(1).normal(size=(300, 1))
    model = beside_uniforms(y, arma(2, [1, 3], x=x, vol="GARCH", o=1, dist="t"))
    params = np.array([0.4, 0.4, 0.1, 0.05, 0.3, -0.1, 0.1, 0.05, 0.05, 0.8, 8.0])
    expected = approx_fprime(params, model.loglike, 1e-6, centered=True)
    assert_allclose(model.score(params), expected, rtol=1e-5, atol=1e-6)


def test_without_one_part_it_is_archs_mean():
    y = samples.ar_garch(np.random.default_rng(0).standard_normal((800, 1)))[:, 0]
    for ours, theirs in [((2, 0), {"mean": "AR", "lags": 2}), ((0, 1), {"mean": "MA", "lags": 1})]:
        assert_allclose(arma(*ours, vol="GARCH").fit(y).llf, cm.ArchMargin(**theirs).fit(y).llf)


def test_forecasts_are_statsmodels():
    y = series([0.7], [0.4, 0.2], 500)
    forecast = beside_uniforms(y, arma(1, 2)).fix([0.3, 0.7, 0.4, 0.2, 1.0]).forecast(5, rng=0)
    theirs = ARIMA(y, order=(1, 0, 2)).filter([1.0, 0.7, 0.4, 0.2, 1.0]).get_forecast(5)
    assert_allclose(forecast.mean["y"][1], theirs.predicted_mean[0], rtol=1e-9)
    assert_allclose(forecast.mean["y"], theirs.predicted_mean, atol=0.02)
    assert_allclose(forecast.variance["y"], theirs.var_pred_mean, rtol=0.015)


def test_a_new_sample_has_the_models_autocorrelation():
    res = beside_uniforms(series([0.6], [0.3], 200), arma(1, 1)).fix([0.4, 0.6, 0.3, 1.0])
    y = res.simulate(100_000, rng=0)["y"]
    first = (1 + 0.6 * 0.3) * 0.9 / (1 + 2 * 0.6 * 0.3 + 0.09)
    assert_allclose([y.mean(), y.autocorr(), y.autocorr(2)], [1, first, 0.6 * first], atol=0.025)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("ar", "ma"), [([1.01], []), ([], [-1.0]), ([0.0, -1.01], []), ([], [0, 1])]
)
def test_estimates_stay_stationary_and_invertible(order, ar, ma):
    params = arma(order, order).fit(series(ar, ma, 300)).params
    for polynomial in ([1, *-params.filter(like="phi")], [1, *params.filter(like="theta")]):
        assert np.abs(np.roots(polynomial)).max() < 1


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_a_unit_root_is_named():
    with pytest.warns(DynamicsWarning, match="AR part.*modulus 0.9"):
        beside_uniforms(series([0.5], [], 200), arma(3, 0)).fix([0, 0.5, 0.3, 0.3, 1])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DynamicsWarning")
def test_cancelling_roots_warn_and_have_no_likelihood_ratio():
    y = series([], [], 1000)
    with pytest.warns(InferenceWarning, match="nearly cancel"):
        full = beside_uniforms(y, arma(1, 1)).fit()
    constant = beside_uniforms(y, cm.ArchMargin(vol="Constant", hold_back=1)).fit()
    with pytest.raises(ValueError, match="root of the margin of 'y' cancel"):
        full.compare_lr_test(constant)
    for root in np.linspace(-0.95, 0.95, 9):  # no other start climbs higher
        start = {"y.mu": 1 - root, "y.phi[1]": root, "y.theta[1]": -0.98 * root}
        with warnings.catch_warnings(action="ignore"):
            other = full.model.fit(start_params=start)
        assert other.llf < full.llf + 1e-6 or not other.converged


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.ConvergenceWarning")
def test_white_noise_gets_no_mean_that_drifts_out_of_sample():
    data, errors = np.random.default_rng(0).standard_normal((20, 1000, 2)), []
    for sample in data:
        res = cm.CopulaModel(sample[:500], f.Independence(), arma(1, 1)).fit()
        if res.converged:
            errors += (res.append(sample[500:]).fittedvalues[500:] ** 2).mean().tolist()
    assert len(errors) >= 36 and np.sqrt(max(errors)) < 0.25


def test_names():
    model = beside_uniforms(series([0.5], [0.3], 200), arma(1, [1, 4], vol="NGARCH", o=1))
    assert model.param_names[:4] == ["y.mu", "y.phi[1]", "y.ma[1]", "y.ma[4]"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mean": "ARMA"}, "needs its orders"),
        ({"mean": "AR", "ma_lags": 1}, "ma_lags has no effect.*'ARMA'"),
        ({"mean": "ARMA", "ma_lags": -1}, "ma_lags must be an integer"),
        ({"mean": "ARMA", "lags": [0, 1], "ma_lags": 1}, "Each of lags"),
        ({"mean": "ARMA", "lags": (1, 1)}, "repeats a lag"),
        ({"mean": "ARMA", "lags": 1.5}, "lags must be an integer"),
    ],
)
def test_bad_orders_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        cm.ArchMargin(**keywords)
