"""Where the search for a recursion's parameters ends, against SciPy's searches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.estimation.pilot import anchored
from copulamodels.likelihood.joint import Likelihood


def wandering(n, k, seed=0):
    """Uniforms whose common correlation follows a random walk."""
    rng = np.random.default_rng(seed)
    rho = 0.95 * np.tanh(0.3 + np.cumsum(0.04 * rng.standard_normal((n, 1)), axis=0)) ** 2
    common, own = rng.standard_normal((n, 1)), rng.standard_normal((n, k))
    return stats.norm.cdf(np.sqrt(rho) * common + np.sqrt(1 - rho) * own)


def likelihood_of(u, family, dynamics, **options):
    model = cm.CopulaModel(u, family, "uniform", dynamics=dynamics, overlap="partial", **options)
    return Likelihood(anchored(model._structure), {})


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
    monkeypatch.setattr("copulamodels.dynamics.correlation.deco._SUBSAMPLE", 4)
    u = wandering(400, 18)
    u[:100, ::3] = np.nan
    likelihood = likelihood_of(u, f.StudentT(nu=8), DECO(groups))
    model = cm.CopulaModel(u, f.StudentT(nu=8), "uniform", dynamics=DECO(groups), overlap="partial")
    plain = optimize.minimize(
        lambda x: -likelihood.value(x) if x.min() >= 0 and x.sum() <= 1 else np.inf,
        [0.05, 0.9],
        method="Nelder-Mead",
    )
    assert -plain.fun - 1e-6 < model.fit().llf < -plain.fun + 0.1
