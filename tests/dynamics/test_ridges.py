"""Searches along the narrow ridges of Patton's likelihood, against grids on a plain loop."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import Patton
from copulamodels.estimation.pilot import anchored
from copulamodels.likelihood.joint import Likelihood
from tests import simulate

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")


@pytest.fixture(scope="module")
def quantiles():
    """A correlation of 0.85 that dips once. The recursion can only copy that on a knife edge."""
    rho = np.where((np.arange(600) >= 250) & (np.arange(600) < 400), 0.6, 0.85)
    x, own = np.random.default_rng(0).standard_normal((2, 600))
    return np.array([x, rho * x + np.sqrt(1 - rho**2) * own])


@pytest.fixture(scope="module")
def model(quantiles):
    return cm.CopulaModel(stats.norm.cdf(quantiles.T), f.Gaussian(), "uniform", dynamics=Patton())


@pytest.fixture(scope="module")
def res(model):
    return model.fit()


def plain_run(quantiles, first, omega, alpha, beta):
    """The path and the log-likelihood, for any number of omegas at once."""
    x, y = quantiles
    path = [np.full(np.shape(omega), first)]
    for t in range(1, x.size):
        average = np.mean((x * y)[max(t - 10, 0) : t])
        path.append(np.tanh((omega + beta * path[-1] + alpha * average) / 2))
    rho = np.transpose(path)
    square = (rho**2 * (x * x + y * y) - 2 * rho * x * y) / (1 - rho**2)
    return rho, -0.5 * (np.log(1 - rho**2) + square).sum(axis=-1)


def best_over_omega(quantiles, first, near, alpha, beta):
    for width in 0.2 ** np.arange(1, 17):
        omegas = near + width * np.linspace(-1, 1, 41)
        values = plain_run(quantiles, first, omegas, alpha, beta)[1]
        near = omegas[values.argmax()]
    return values.max()


def test_the_search_ends_on_the_top_of_a_ridge(quantiles, res):
    (omega, alpha, beta), first = res.params, res.copula_params["rho"].iloc[0]
    assert res.converged
    assert any("explosive over a stretch" in note for note in res.notes)
    assert res.llf == pytest.approx(plain_run(quantiles, first, *res.params)[1], abs=1e-6)
    for up, right in itertools.product((-1, 0, 1), repeat=2):
        best = best_over_omega(quantiles, first, omega, alpha + 1e-3 * up, beta + 5e-3 * right)
        assert res.llf - 1 < best < res.llf + 1e-6


def test_a_step_along_a_ridge_keeps_the_pinned_state(quantiles, model, res):
    x, first = res.params.to_numpy(), res.copula_params["rho"].iloc[0]
    ridge = Likelihood(anchored(model._structure), {}).given_margins(x).ridge(x)
    step = np.array([0.0, 0.02, 0.1])
    step[ridge.replaced] = 0.0
    straight = x + np.linalg.solve(ridge.jacobian, step)
    path, value = plain_run(quantiles, first, *ridge.regained(straight))
    for pinned in ridge.coordinates[ridge.replaced]:
        date = np.abs(res.copula_params["rho"].to_numpy() - pinned).argmin()
        assert path[date] == pytest.approx(pinned, abs=1e-6)
    assert value > res.llf - 1 > plain_run(quantiles, first, *straight)[1]


@pytest.mark.parametrize("held", ["omega", "alpha", "beta"])
def test_a_held_coefficient_leaves_the_ridge_to_the_others(model, res, held):
    name = f"copula.rho.{held}"
    start = res.params.drop(name) * (1 + 1e-9)
    refit = model.fit_constrained({name: res.params[name]}, start_params=start)
    assert refit.converged
    assert refit.llf == pytest.approx(res.llf, abs=1e-6)


def test_a_ridge_without_standard_errors_has_no_intervals(res):
    assert res.bse.isna().all()
    assert any("high only on a narrow ridge" in note for note in res.notes)
    for method in (None, "profile"):
        assert res.conf_int(method=method).isna().all(axis=None)
    assert "do not reject" not in " ".join(str(res.summary()).split())


def test_a_held_beta_that_makes_the_recursion_explode_is_no_ridge():
    u = f.Gaussian(0.5).rvs(400, rng=0)
    model = cm.CopulaModel(u, f.Clayton(), "uniform", dynamics=Patton())
    with warnings.catch_warnings(action="ignore"):
        res = model.fit_constrained({"copula.theta.beta": 1.5})
    constant = cm.CopulaModel(u, f.Clayton(), "uniform").fit()
    assert res.converged
    assert res.llf >= constant.llf  # which alpha = 0 gives at any beta


def test_a_fragile_maximum_gives_way_to_a_stable_one():
    old = simulate.returns()[:700]  # their dependence is constant
    res = cm.CopulaModel(old, f.Gaussian(), "empirical", dynamics=Patton()).fit()
    assert any("set aside because its recursion multiplies" in note for note in res.notes)
    assert res.converged and res.bse.notna().all()
    assert res.model.fix(res.params.round(7)).llf == pytest.approx(res.llf, abs=1e-6)
