"""A recursion that gives only its three equations fits, forecasts, appends and backtests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from tests.dynamics import ewma
from tests.reference.sandwich import assert_same_covariance, derivative

N = 500
RHO = 0.3 + 0.5 * np.sin(np.arange(N + 30) / 40)
A, B = np.random.default_rng(0).standard_normal((2, RHO.size))
DATA = pd.DataFrame({"a": 2 * A + 1, "b": RHO * A + np.sqrt(1 - RHO**2) * B})
NORMAL = cm.ArchMargin(vol="Constant")


def model(data):
    return cm.CopulaModel(data, f.Gaussian(), NORMAL, dynamics=ewma.EWMA())


@pytest.fixture(scope="module")
def res():
    return model(DATA[:N]).fit()


def standardised(params, data):
    return (data.to_numpy() - params[[0, 2]]) / np.sqrt(params[[1, 3]])


def products(z):
    return np.array([z[:, 0] ** 2, z[:, 1] ** 2, z.prod(axis=1)])


def path(z, beta, first):
    """The correlation on each date, and on the date after the last."""
    states = [first]
    for product in products(z).T:
        states.append(beta * states[-1] + (1 - beta) * product)
    xx, yy, xy = np.transpose(states)
    return xy / np.sqrt(xx * yy)


def terms(z, beta, first):
    (x, y), rho = z.T, path(z, beta, first)[:-1]
    return stats.norm.logpdf(y, rho * x, np.sqrt(1 - rho**2)) - stats.norm.logpdf(y)


def test_it_takes_under_sixty_lines():
    assert len(Path(ewma.__file__).read_text().splitlines()) < 60


def test_the_estimate_and_its_errors_with_those_of_the_margins_and_the_target(res):
    params = res.params.to_numpy()
    z = standardised(params, DATA[:N])
    first = products(z).mean(axis=1)
    top = optimize.minimize_scalar(lambda beta: -terms(z, beta, first).sum(), bounds=(0.8, 1))
    assert params[4] == pytest.approx(top.x, abs=1e-4)

    def equations(p):
        gaps, z = DATA[:N].to_numpy() - p[[0, 2]], standardised(p, DATA[:N])
        of_margins = np.stack([gaps, gaps**2 - p[[1, 3]]], axis=-1).reshape(N, 4).T
        score = derivative(lambda beta: terms(z, beta[0], p[5:]), p[4:5], 1e-5)
        return np.vstack([of_margins, score, products(z) - p[5:, None]])

    at = np.append(params, first)
    slopes = derivative(lambda p: equations(p).sum(axis=1), at).T
    errors = np.linalg.solve(slopes, equations(at))[:5]
    assert_same_covariance(res.cov_params(), -np.eye(5), errors)
    assert "copula.ewma.beta" in str(res.summary())


def test_its_band_has_the_error_of_the_target(res):
    errors = res.dependence_path(measures="rho")["rho"]["std_err"]
    z = standardised(res.params.to_numpy(), DATA[:N])
    # The first value is the sample correlation, whose terms have the memory of beta.
    terms = z.prod(axis=1) - np.corrcoef(z.T)[0, 1] * (z**2).mean(axis=1)
    lags = min(10 / (1 - res.params.iloc[-1]), N / 4)
    bartlett = np.maximum(1 - np.abs(np.subtract.outer(range(N), range(N))) / (int(lags) + 1), 0)
    assert errors.iloc[0] == pytest.approx(np.sqrt(terms @ bartlett @ terms) / N, rel=0.02)
    assert np.isfinite(errors).all()


def test_it_appends_and_forecasts(res):
    params, longer = res.params.to_numpy(), res.append(DATA[N:])
    z = standardised(params, DATA)
    rho = path(z, params[4], products(z[:N]).mean(axis=1))
    assert_allclose(longer.copula_params["rho"], rho[:-1], atol=1e-9)
    forecast = longer.forecast(3, 20_000, rng=0)
    assert forecast.copula_params["rho"].iloc[0] == pytest.approx(rho[-1])
    assert forecast.corr().iloc[0, 1] == pytest.approx(rho[-1], abs=0.03)
    assert res.simulate(100, rng=0).shape == (100, 2)


def test_it_backtests(res):
    found = cm.backtest(model(DATA), [1, 1], N, refit_every=100, n_paths=200_000, rng=0)
    params = res.params.to_numpy()
    z = standardised(params, DATA)
    rho = path(z, params[4], products(z[:N]).mean(axis=1))[N:-1]
    spread = np.sqrt(params[1] + params[3] + 2 * rho * np.sqrt(params[1] * params[3]))
    expected = -stats.norm.ppf(0.05, params[0] + params[2], spread)
    assert_allclose(found.value_at_risk[0.05], expected, rtol=0.03)


@pytest.mark.parametrize(("first", "second"), [(1.2, -0.35), (0.6, 0.46)])
def test_a_coupled_state_is_explosive_just_if_its_largest_root_is(first, second):
    class TwoLags(ewma.EWMAFilter):
        def initial(self):
            return np.zeros((2, 1))

        def theta(self, state):
            return 0.5 * np.tanh(state[:1])

        def step(self, state, points, theta, psi):
            return np.array([first * state[0] + second * state[1], state[0]])

    run = TwoLags(
        model(DATA).fix([0, 1, 0, 1, 0.9])._fitted.likelihood.copula_filter(np.empty(0)).inputs
    )
    assert run.growth[0] == pytest.approx(np.abs(np.roots([1, -first, -second])).max(), rel=0.01)
