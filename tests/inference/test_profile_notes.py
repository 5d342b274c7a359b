"""What a summary says of a recursion's intervals, against its own table and separate fits."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, Patton
from scripts import plain_wide
from tests.inference.test_intervals import text

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")


def sample(k, alpha, n, rng):
    target = 0.5 + 0.5 * np.eye(k)
    return plain_wide.corrected_dcc(target, alpha, 0.92, 1000, n, rng, equicorrelated=True)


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


def test_pattons_notes_follow_the_gain_over_a_constant_fit():
    seen = set()
    for rng in map(np.random.default_rng, range(26)):  # a constant correlation of 0.5
        x = rng.normal(size=(800, 1)) + rng.normal(size=(800, 2))
        res, constant = (
            cm.CopulaModel(x, f.Gaussian(), "empirical", dynamics=d).fit() for d in (Patton(), None)
        )
        gain, summary = res.llf - constant.llf, text(res)
        if "The recursion is explosive" in summary:
            seen.add("explosive")
            assert "is explosive" in " ".join(res.notes) and "do not reject" not in summary
        elif "do not reject a constant copula" not in summary:
            seen.add("lucky" if gain < 3.7 else "clear")
            assert ("Run test_time_variation()" in summary) == (gain < 3.7)
    assert seen >= {"explosive", "lucky"}


def test_an_explosive_fit_has_the_intervals_of_the_best_stable_one_and_its_own_estimate(tmp_path):
    rng = np.random.default_rng(25)
    x = rng.normal(size=(800, 1)) + rng.normal(size=(800, 2))
    model = cm.CopulaModel(x, f.Gaussian(), "empirical", dynamics=Patton())
    res = model.fit()
    row = int(re.search(r"local_maxima\.iloc\[(\d+)\]", " ".join(res.notes))[1])
    stable = model.fit(start_params=res.local_maxima.iloc[row].drop("llf"))
    assert "those of the best stable maximum" in text(res)
    assert "explosive" not in text(stable)
    (lower, upper), limits = stable.conf_int().to_numpy().T, res.conf_int()
    assert_allclose(limits["lower"], np.minimum(lower, res.params), atol=0.01)
    assert_allclose(limits["upper"], np.maximum(upper, res.params), atol=0.01)
    own, other = (each.dependence_path(measures="rho")["rho"].iloc[1:] for each in (res, stable))
    assert_allclose(own["lower"], np.minimum(other["lower"], own["estimate"]), atol=0.01)
    assert (own["upper"] >= own["estimate"]).all()
    res.save(tmp_path / "fit")
    assert_allclose(cm.load(tmp_path / "fit").conf_int(), limits)
    assert_allclose(
        res.append(pd.DataFrame(x[:5], index=range(800, 805), columns=["y1", "y2"])).conf_int(),
        limits,
    )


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
    u = plain_wide.factor_gas(groups, level, alphas, betas, 10, observed, np.random.default_rng(0))
    family = f.StudentT(corr="factor", groups=groups, group_factors=True)
    res = cm.CopulaModel(u, family, "uniform", dynamics=GAS()).fit()
    with pytest.raises(ValueError, match=r"not identify copula\.group\.beta"):
        res.compare_lr_test(res.model.fit_constrained({"copula.group.alpha": 0.0}))
