"""What a summary says of a recursion's intervals, against its own table and separate fits."""

import numpy as np
import pandas as pd
import pytest

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, Patton
from tests.inference.test_intervals import text
from tests.reference import samples, simulations

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")


def sample(k, alpha, n, rng):
    target = 0.5 + 0.5 * np.eye(k)
    return simulations.corrected_dcc(target, alpha, 0.92, 1000, n, rng, equicorrelated=True)


def said_to_disagree(res):
    before, found, _ = text(res).partition(", the z test and the interval disagree about zero")
    return before.rpartition("For ")[2].split(", ") if found else []


def disagreeing(res):
    lower, upper = res.conf_int().to_numpy().T
    has_zero = (lower <= 0) & (upper >= 0)
    return res.params.index[res.bse.notna() & (has_zero == (res.pvalues < 0.05))].tolist()


def test_a_z_test_that_contradicts_its_interval_is_named():
    rng, named = np.random.default_rng(0), []
    for k, dynamics in ((2, GAS()), (3, DCC()), (12, DECO())):
        for alpha in (0.0, 0.0, 0.0, 0.06):
            u = sample(k, alpha, 1000, rng)
            res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=dynamics).fit()
            assert said_to_disagree(res) == disagreeing(res)
            named += said_to_disagree(res)
    assert any(name.endswith("beta") for name in named)


def test_each_period_has_its_own_verdict():
    rng = np.random.default_rng(0)
    u = np.vstack([sample(2, alpha, 800, rng) for alpha in (0.0, 0.07)])
    breaks = {800: [f"copula.rho.{name}" for name in ("omega", "alpha", "beta")]}
    res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=GAS(), breaks=breaks).fit()
    assert said_to_disagree(res) == disagreeing(res)
    assert "copula.rho.beta" in said_to_disagree(res)
    assert "copula.rho.beta@800" not in said_to_disagree(res)


def test_an_explosive_fit_has_its_own_intervals_and_says_that_they_are_not_reliable():
    u = samples.t_copula(500, 0.5, np.inf, seed=11)
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=Patton())
    res = model.fit(start_params=[-0.15, 0.03, 2.47])  # where a disturbance grows 73 times
    assert "The recursion is explosive, so its intervals" in text(res)
    lower, upper = res.conf_int().loc["copula.rho.omega"]
    assert lower <= res.params["copula.rho.omega"] <= upper


def test_one_tail_that_may_be_constant_is_named():
    rng, lower = np.random.default_rng(0), 0.4 + 0.35 * np.sin(np.arange(1500) / 60)
    u = f.JoeClayton(0.3, lower).rvs(lower.size, rng=rng)
    res = cm.CopulaModel(u, f.JoeClayton(), "uniform", dynamics=Patton()).fit(
        start_params={"copula.tau_upper.alpha": 0.0}
    )
    assert "do not reject a constant tau_upper." in text(res)


def test_each_kind_of_loading_has_its_own_beta_to_identify():
    groups, level = np.arange(9) % 3, np.array([[0.8, 0.9, 1.0], [0.7, 0.6, 0.8]])
    alphas, betas, observed = np.array([0.03, 0.0]), np.array([0.97, 0.9]), np.ones((600, 9), bool)
    u = simulations.factor_gas(groups, level, alphas, betas, 10, observed, np.random.default_rng(0))
    family = f.StudentT(corr="factor", groups=groups, group_factors=True)
    res = cm.CopulaModel(u, family, "uniform", dynamics=GAS()).fit()
    with pytest.raises(ValueError, match=r"not identify copula\.group\.beta"):
        res.compare_lr_test(res.model.fit_constrained({"copula.group.alpha": 0.0}))


@pytest.mark.filterwarnings("ignore")
def test_a_covariates_z_test_that_contradicts_its_interval_is_named():
    returns = cm.log_returns(cm.datasets.oil_and_stocks(), "shared").dropna()["2005":"2012"]
    noise = pd.Series(np.random.default_rng(0).normal(size=len(returns)), returns.index, name="z")
    switching, name = cm.dynamics.MarkovSwitching(x=noise), "copula.p[2,2].x[z]"
    res = cm.CopulaModel(returns, cm.families.Gaussian(), dynamics=switching).fit()
    # Just to one side of the z test's p-value, the two must disagree.
    texts = [" ".join(str(res.summary(res.pvalues[name] * k)).split()) for k in (0.999, 1.001)]
    assert sum(f"{name}, the z test and the interval disagree" in text for text in texts) == 1
