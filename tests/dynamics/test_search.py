"""What guides the search for a recursion's parameters, and where that search ends."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.region import Region
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.estimation.pilot import anchored
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.maximize import maximize
from copulamodels.optimize.objective import Objective


def wandering(n, k, seed=0):
    """Uniforms whose common correlation follows a random walk."""
    rng = np.random.default_rng(seed)
    rho = 0.95 * np.tanh(0.3 + np.cumsum(0.04 * rng.standard_normal((n, 1)), axis=0)) ** 2
    common, own = rng.standard_normal((n, 1)), rng.standard_normal((n, k))
    return stats.norm.cdf(np.sqrt(rho) * common + np.sqrt(1 - rho) * own)


def likelihood_of(u, family, dynamics, **options):
    model = cm.CopulaModel(u, family, "uniform", dynamics=dynamics, overlap="partial", **options)
    return Likelihood(anchored(model._structure), {})


def test_the_rough_scores_of_engles_recursion_are_its_scores(monkeypatch):
    monkeypatch.setattr("copulamodels.dynamics.correlation.dcc_filter._STRETCH", 16 * 70)
    breaks = {120: ["copula.dcc.beta"]}
    likelihood = likelihood_of(wandering(300, 4), f.StudentT(nu=6), DCC(True), breaks=breaks)
    terms = likelihood.copula_terms(np.array([0.03, 0.85, 0.08, 0.7]))
    assert_allclose(terms.rough_scores, terms.scores, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("dynamics", [DCC(corrected=True), DECO(), DECO([0, 1] * 4)], ids=repr)
def test_rough_scores_follow_the_differences(dynamics):
    u = wandering(800, 8)
    u[:200, :3] = np.nan
    likelihood = likelihood_of(u, f.StudentT(), dynamics)
    terms = likelihood.copula_terms(likelihood.coordinates(np.array([0.03, 0.9, 12])))
    for rough, exact in zip(terms.rough_scores, terms.scores, strict=True):
        assert np.linalg.norm(rough - exact) < 0.5 * np.linalg.norm(exact)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("dynamics", [DCC(corrected=True), DECO()], ids=repr)
def test_the_search_moves_along_a_persistence_of_one(dynamics):
    u = wandering(3000, 3)
    res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=dynamics).fit()
    likelihood = likelihood_of(u, f.Gaussian(), dynamics)
    along = optimize.minimize_scalar(
        lambda alpha: -likelihood.value(np.array([alpha, 1 - alpha])), bounds=(0.005, 0.1)
    )
    assert res.converged
    assert res.llf > -along.fun - 1e-6
    assert res.bse.isna().all() and any("alpha + beta is one" in note for note in res.notes)


def test_a_trial_that_came_out_too_high_does_not_end_the_search():
    class Rough(Objective):
        def value(self, x):
            return -float(x @ x)

        def trial(self, x, gain):
            return self.value(x) + 2.0 * (gain > 10)

        def gradient(self, x):
            return -2.0 * x

        def scores(self, x):
            return np.ones((1, 3))

    top = maximize(Rough(), np.array([3.0]), Region.box([(-9, 9)]), 50)
    assert top.failure is None
    assert top.value == pytest.approx(0.0, abs=1e-10)


def test_steps_below_a_cliff_start_near_the_length_of_the_last():
    class BendsUp(Objective):
        trials = 0

        def value(self, x):
            return float(x[0] + x[0] ** 2 / 100 - 1e4 * max(x[0] - 50, 0) ** 2)

        def trial(self, x, gain):
            self.trials += 1
            return self.value(x)

        def gradient(self, x):
            return 1 + x / 50 - 2e4 * np.maximum(x - 50, 0)

        def scores(self, x):
            return np.full((1, 1), 1.0)

    objective = BendsUp()
    top = maximize(objective, np.zeros(1), Region.box([(-np.inf, np.inf)]), 200)
    assert top.x[0] == pytest.approx((1e6 + 1) / (2e4 - 0.02), abs=1e-6)
    assert objective.trials < 3 * top.iterations


def test_a_rejected_trial_of_gas_does_not_spoil_the_shorter_ones():
    likelihood = likelihood_of(wandering(1000, 2), f.Gumbel(), GAS())
    x = np.array([-0.05, 0.1, 0.95])
    objective, direction = likelihood.given_margins(x), np.array([-0.06, 0.0, 0.0])
    objective.gradient(x)
    for share in range(1, 9):  # each within reach of the one before
        objective.trial(x + share * direction, 1.0)
    near = objective.trial(x + 0.01 * direction, 1e-3)
    exact = likelihood_of(wandering(1000, 2), f.Gumbel(), GAS()).value(x + 0.01 * direction)
    assert near == pytest.approx(exact, abs=1e-8)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("maxiter", [1, 2, 3, 500])
@pytest.mark.parametrize("start", [None, {"copula.tau_upper.beta": 0.5}])
def test_a_gas_fit_reports_the_exact_path_however_its_search_ends(maxiter, start):
    def model():
        return cm.CopulaModel(wandering(1000, 2), f.JoeClayton(), "uniform", dynamics=GAS())

    res = model().fit(maxiter=maxiter, start_params=start)
    exact = model().fix(res.params)
    assert res.llf == pytest.approx(exact.llf, abs=1e-8)
    assert_allclose(res.copula_params, exact.copula_params, atol=1e-9)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("groups", [None, [0] * 9 + [1] * 8 + [2]])
def test_a_deco_that_starts_from_a_few_series_ends_at_the_maximum_of_all(monkeypatch, groups):
    monkeypatch.setattr("copulamodels.dynamics.correlation.deco._SCOUTS", 4)
    u = wandering(400, 18)
    u[:100, ::3] = np.nan
    likelihood = likelihood_of(u, f.StudentT(nu=8), DECO(groups))
    assert likelihood.copula.part.recursion.scouts(likelihood.copula.terms).size <= 5
    model = cm.CopulaModel(u, f.StudentT(nu=8), "uniform", dynamics=DECO(groups), overlap="partial")
    plain = optimize.minimize(
        lambda x: -likelihood.value(x) if x.min() >= 0 and x.sum() <= 1 else np.inf,
        [0.05, 0.9],
        method="Nelder-Mead",
    )
    assert -plain.fun - 1e-6 < model.fit().llf < -plain.fun + 0.1
