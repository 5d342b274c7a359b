"""What every recursion must do. A new one fails here until it has a case."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Role
from copulamodels.core.points import Points
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton, Regression
from copulamodels.dynamics.recursion import Recursion
from copulamodels.estimation.composite import with_pairs
from copulamodels.estimation.pilot import anchored
from copulamodels.exceptions import DynamicsWarning
from copulamodels.likelihood.joint import Likelihood
from tests.dynamics.ewma import EWMA
from tests.reference import samples

N = 150
PAIR, FOUR = samples.t_copula(N, 0.55, 4, seed=0), samples.t_copula(N, 0.5, 5, seed=1, k=4)
RAGGED = FOUR.copy()
RAGGED[:40, 1] = RAGGED[-25:, 2] = RAGGED[5::17, 0] = np.nan
T, GROUPS = f.StudentT(), [0, 1, 0, 1]
SKEWED, HYPERBOLIC = f.SkewedT(), f.SkewedT(kind="hyperbolic")
FACTORS = f.StudentT(corr="factor", groups=[0, 0, 1, 1, 2, 2], group_factors=True)
SIX = f.StudentT(
    nu=6,
    corr="factor",
    groups=[0, 0, 1, 1, 2, 2],
    group_factors=True,
    market=[1, 0.7, 1],
    group=[0.8] * 3,
).rvs(N, rng=0)
SIX[:30, 1] = np.nan
BETA_AND_NU = {70: ["copula.dcc.beta", "copula.nu"]}
X = pd.DataFrame({"a": 2 + np.sin(np.arange(N) / 9), "b": np.arange(N) % 7 < 2})
SLOW = cm.Midas(pd.Series(np.cos(np.arange(N + 9) ** 1.3), np.arange(-9, N), name="c"), 6)
BOTH = [X[["a"]], SLOW]

# The family, the dynamics, the uniforms, the parameters and any breaks.
CASES = {
    "patton-t": (T, Patton(), PAIR, [0.3, 0.2, 1.2, 6], None),
    "patton-rotated": (
        f.Gumbel(rotation=90),
        Patton(3),
        PAIR * [-1, 1] + [1, 0],
        [0.2, -2, 0.3],
        None,
    ),
    "patton-tails": (f.SymmetrizedJoeClayton(), Patton(), PAIR, [0.2, -3, 1, -0.5, -1, 1], None),
    "patton-plackett": (f.Plackett(), Patton(), PAIR, [2, -3, 0.7], None),
    "patton-breaks": (
        T,
        Patton(),
        PAIR,
        [0.3, 0.2, 1.2, 6, 0.1, 9, 0.4],
        {50: ["copula.rho.alpha", "copula.nu"], 100: ["copula.rho"]},
    ),
    "gas-t": (T, GAS(), PAIR, [0.1, 0.1, 0.9, 6, 4], {75: ["copula.nu"]}),
    "gas-clayton": (f.Clayton(rotation=180), GAS(), PAIR, [0.0, 0.1, 0.9], None),
    "gas-tails": (f.JoeClayton(), GAS(), PAIR, [-0.05, 0.1, 0.9, -0.1, 0.2, 0.8], None),
    "gas-loadings": (FACTORS, GAS(), SIX, [0.03, 0.9, 0.02, 0.8, 7, 9], {75: ["copula.nu"]}),
    "gas-one-loading": (f.Gaussian(corr="factor"), GAS(), FOUR, [0.01, 0.9], None),
    "dcc-asymmetric-shrunken": (
        T,
        DCC(True, target="shrinkage"),
        RAGGED,
        [0.03, 0.8, 0.05, 6],
        None,
    ),
    "dcc-breaks": (T, DCC(), FOUR, [0.05, 0.9, 6, 0.7, 9], BETA_AND_NU),
    "dcc-asymmetric": (T, DCC(True), RAGGED, [0.03, 0.85, 0.08, 6], None),
    "dcc-asymmetric-gaussian": (f.Gaussian(), DCC(True), FOUR, [0.03, 0.85, 0.08], None),
    "dcc-corrected": (T, DCC(corrected=True), FOUR, [0.05, 0.9, 6], None),
    "dcc-shrunken": (
        T,
        DCC(corrected=True, target="shrinkage"),
        RAGGED,
        [0.05, 0.9, 6, 0.7, 9],
        BETA_AND_NU,
    ),
    "deco": (T, DECO(), FOUR, [0.05, 0.9, 6], None),
    "deco-groups": (T, DECO(GROUPS), RAGGED, [0.05, 0.9, 6, 0.1, 0.7, 9], {70: "copula"}),
    "switching": (f.Gumbel(), MarkovSwitching(), PAIR, [0.9, 0.8, 1.2, 2.5], None),
    "ewma": (T, EWMA(), PAIR, [0.93, 6, 0.97], {75: ["copula.ewma.beta"]}),
    "regression": (T, Regression(BOTH), PAIR, [0.3, 0.4, 0.5, 2.5, 6], None),
    "regression-tails": (f.JoeClayton(), Regression(X), PAIR, [0, -1, 0.1, 0.3, 0.2, -0.2], None),
    "regression-wide": (f.Clayton(), Regression(X), RAGGED, [-1, 0.3, 0.2], None),
    "regression-equi": (
        f.StudentT(corr="equi"),
        Regression(X),
        RAGGED,
        [0.1, 0.3, 0.2, 6, -0.1],
        {70: ["copula.rho.x[a]"]},
    ),
    "regression-loadings": (FACTORS, Regression(X["a"]), SIX, [0.2, -0.1, 7], None),
    "patton-x": (T, Patton(x=BOTH), PAIR, [0.1, 0.2, 1.2, 0.1, 0.3, 4, 6], None),
    "gas-x": (T, GAS(BOTH), PAIR, [0.05, 0.1, 0.9, 0.3, 0.8, 2, 6, 0.8], {70: ["copula.rho.beta"]}),
    "gas-loadings-x": (FACTORS, GAS(X["a"]), SIX, [0.03, 0.9, 0.02, 0.8, 0.2, -0.1, 7], None),
    "dcc-x": (T, DCC(x=BOTH), FOUR, [0.05, 0.8, 0.7, -1, 3, 6, 0.7, 9], BETA_AND_NU),
    "dcc-asymmetric-x": (T, DCC(True, x=X), RAGGED, [0.03, 0.8, 0.08, 0.7, -1, 6], None),
    "dcc-shrunken-x": (T, DCC(False, True, "shrinkage", X), RAGGED, [0.05, 0.8, 0.7, -1, 6], None),
    "deco-x": (T, DECO(GROUPS, BOTH), RAGGED, [0.05, 0.8, 0.7, -1, 3, 6], None),
    "patton-skewed": (SKEWED, Patton(), PAIR, [0.3, 0.2, 1.2, 6, -0.5, 0.2], {75: ["copula.skew"]}),
    "gas-skewed": (
        f.SkewedT(rotation=270),
        GAS(),
        PAIR * [1, -1] + [0, 1],
        [0.1, 0.1, 0.9, 6, -0.5],
        None,
    ),
    "gas-hyperbolic": (HYPERBOLIC, GAS(), PAIR, [0.1, 0.1, 0.9, 6, -0.3], None),
    "regression-skewed": (
        f.SkewedT(corr="equi"),
        Regression(X),
        RAGGED,
        [0, 0.3, 0.2, 6, 0.5],
        None,
    ),
    "dcc-skewed": (SKEWED, DCC(), FOUR, [0.05, 0.9, 6, -0.5, 0.3], {70: ["copula.skew"]}),
    "dcc-skewed-x": (
        f.SkewedT(rotation=180),
        DCC(True, x=X),
        RAGGED,
        [0.03, 0.8, 0.08, 0.7, -1, 6, 0.5],
        None,
    ),
    "dcc-hyperbolic": (
        HYPERBOLIC,
        DCC(False, True, "shrinkage"),
        RAGGED,
        [0.05, 0.9, 7, -0.3],
        None,
    ),
    "dcc-guarded": (SKEWED, DCC(), RAGGED, [0.2, 0.6, 6, -0.8], None),
    "deco-guarded": (HYPERBOLIC, DECO(GROUPS), RAGGED, [0.2, 0.7, 5, -0.8], None),
    "deco-skewed": (SKEWED, DECO(GROUPS), RAGGED, [0.05, 0.9, 6, -0.5], None),
    "deco-hyperbolic": (HYPERBOLIC, DECO(), FOUR, [0.05, 0.9, 7, -0.3], None),
    "switching-x": (
        f.Gumbel(),
        MarkovSwitching(3, X["a"]),
        PAIR,
        [0.8, 0.1, 0.1, 0.7, 0.1, 0.8, 1, -0.5, 0.3, 1.2, 1.8, 2.5],
        None,
    ),
}
BY_PAIRS = [name for name in CASES if name.startswith("dcc") and "gaussian" not in name]
BY_PAIRS.remove("dcc-asymmetric-shrunken")
every_case = pytest.mark.parametrize("name", CASES)
with_pairs_too = pytest.mark.parametrize(
    "name, pairs", [(name, None) for name in CASES] + [(name, "all") for name in BY_PAIRS]
)


@pytest.fixture(autouse=True)
def several_stretches(monkeypatch):
    monkeypatch.setattr("copulamodels.dynamics.correlation.dcc_filter._STRETCH", 16 * 60)


@cache
def model_of(name):
    family, dynamics, u, _, breaks = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        return cm.CopulaModel(
            u, family, "uniform", dynamics=dynamics, breaks=breaks, overlap="partial"
        )


def stage_of(name, pairs=None):
    likelihood = Likelihood(with_pairs(anchored(model_of(name)._structure), pairs), {})
    x = likelihood.coordinates(np.array(CASES[name][3], dtype=float))
    return likelihood.copula, x, likelihood.points(x)


def descendants(kind):
    return {kind}.union(*map(descendants, kind.__subclasses__()))


def test_every_recursion_has_a_case():
    covered = {type(model_of(name)._structure.copula.recursion) for name in CASES}
    assert covered == {kind for kind in descendants(Recursion) if not kind.__abstractmethods__}


@every_case
def test_the_fast_filter_is_a_loop_over_step(name):
    stage, x, points = stage_of(name)
    run = stage.filter(x, points)
    states = list(run.each_state())
    fast = np.hstack([block for _, block in run.blocks(np.arange(len(run.inputs.moving)))])
    assert_allclose(fast, np.hstack([run.theta(state) for state in states]), rtol=1e-9, atol=1e-11)
    date, psi = run.inputs.points.between(run.n - 1, run.n), run.inputs.psi[:, -1:]
    found, expected = (
        run.step(s, date, run.inputs.theta[-1], psi) for s in (run.state_on(run.n - 1), states[-1])
    )
    assert_allclose(run.theta(found), run.theta(expected), rtol=1e-9, atol=1e-11)


def differences(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


@with_pairs_too
def test_the_derivatives_are_differences(name, pairs):
    stage, x, points = stage_of(name, pairs)
    found = stage.derivatives(x, points)
    for i, unit in enumerate(np.eye(x.size)):
        expected = differences(lambda h, unit=unit: stage.derivatives(x + h * unit, points).logpdf)
        assert_allclose(found.scores[i], expected, rtol=1e-5, atol=1e-5)
    assert_allclose(found.gradient, found.scores.sum(axis=1), rtol=1e-7, atol=1e-7)

    def moved(where, h):
        logits = points.logits.copy()
        logits[where] += h
        return stage.derivatives(x, Points(logits, points.terms)).logpdf.sum()

    for where in [(0, 0), (1, 47), (0, 99), (1, N - 1)]:
        expected = differences(lambda h, where=where: moved(where, h))
        assert found.in_logits[where] == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in CASES if "switching" not in name])
def test_a_regressor_can_be_a_column_of_the_design(name):
    stage, x, points = stage_of(name)
    run, recursion = stage.filter(x, points), stage.part.recursion
    regressor = np.random.default_rng(0).standard_normal(run.n)
    for position, row in enumerate(np.eye(len(run.inputs.psi))):

        def logpdf(h, row=row):
            psi = run.inputs.psi + h * np.outer(row, regressor)
            return recursion.filter(replace(run.inputs, psi=psi)).logpdf

        column, expected = DesignColumn(position, regressor), differences(logpdf, 1e-6)
        assert_allclose(run.scores([column])[0], expected, rtol=1e-5, atol=1e-5)
        assert run.gradient(column) == pytest.approx(expected.sum(), rel=1e-5, abs=1e-5)


@with_pairs_too
def test_the_likelihood_does_not_depend_on_earlier_calls(name, pairs):
    stage, x, points = stage_of(name, pairs)
    first = stage.derivatives(x, points)
    objective = Likelihood(
        with_pairs(anchored(model_of(name)._structure), pairs), {}
    ).given_margins(x)
    near = objective.evaluate(0.97 * x, gain=1.0)
    assert np.isfinite(near.gradient).all()
    assert np.isfinite(objective.evaluate(0.98 * x, near.warm_start, 1.0).gradient).all()
    assert_allclose(objective.derivatives(x).logpdf, first.logpdf, rtol=0, atol=1e-13)
    assert_allclose(objective.gradient(x), first.gradient, rtol=1e-12)


def faces(name):
    """For each face of the recursion's region: a point on it, the way out, and its coefficients."""
    stage, x, _ = stage_of(name)
    records = [
        record for record, free in zip(stage.part.parameters, stage.chart.free, strict=True) if free
    ]
    is_psi = np.array([column.position < stage.part.offset for column in stage.columns])
    # With no omega, no covariate and a small alpha, a path does not drift off even if beta is one.
    shares = {Role.INTERCEPT: 0.0, Role.REGRESSOR: 0.0, Role.REACTION: 0.1}
    x = x * [shares.get(record.role, 1.0) for record in records]
    for row, limit in zip(*stage.region.inequalities(), strict=True):
        if row[is_psi].any():
            on = x - row * (row @ x - limit) / (row @ row)
            yield stage, on, -row, limit, [records[i] for i in np.flatnonzero(row)]


@pytest.mark.parametrize("name", [name for name in CASES if "guarded" not in name])
def test_fix_the_region_and_the_warnings_agree(name):
    model, names = model_of(name), model_of(name).param_names
    assert not model.fix(CASES[name][3]).notes[len(model._specification.notes) :]
    for stage, on, outwards, limit, records in faces(name):
        beyond = stage.chart.params(on + 1e-3 * outwards)[stage.chart.free]
        held = dict(zip(names, beyond, strict=True))
        for call in (
            model.fix,
            model.loglike,
            model.fit_constrained,
            lambda p: model.fit(start_params=p),
        ):
            with pytest.raises(ValueError, match="must"):
                call(held)
        if not stage.region.contains(on, 1e-12):  # another face is in the way
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            res = model.fix(stage.chart.params(on)[stage.chart.free])
        texts = [str(w.message) for w in caught if w.category is DynamicsWarning]
        assert np.isfinite(res.llf)
        assert "outside its parameter space" in "".join(texts) or len(res.simulate(rng=0)) == N
        betas = [record for record in records if record.role is Role.PERSISTENCE]
        last = (
            max(r.segment for r in stage.part.parameters if r.role is Role.PERSISTENCE)
            if betas
            else 0
        )
        is_integrated = any(record.segment == last for record in betas) and limit != 0
        assert any("no long-run level" in text for text in texts) == is_integrated


def test_the_persistence_of_an_asymmetric_dcc_counts_gamma():
    model = model_of("dcc-asymmetric-gaussian")
    weight = anchored(model._structure).copula.anchor[0]
    with pytest.raises(ValueError, match=rf"{weight:.3g} copula.dcc.gamma must not exceed one"):
        model.fix([0.03, 0.95, 0.08])
    with pytest.warns(DynamicsWarning, match=rf"alpha \+ beta \+ {weight:.3g} gamma is one"):
        model.fix([0.03, 0.95, 0.02 / weight])


def test_gammas_weight_at_other_margins_or_another_shape_is_warned_of():
    u = f.StudentT(0.5, nu=12, k_dim=3, corr="equi").rvs(600, rng=0)
    model = cm.CopulaModel(u, f.StudentT(), "uniform", dynamics=DCC(asymmetric=True))
    x = stats.t.ppf(u, 3)
    falls = np.minimum(x, 0)
    persistence = 0.82 + 0.28 * np.linalg.eigvals(np.linalg.solve(x.T @ x, falls.T @ falls)).max()
    with pytest.warns(DynamicsWarning, match=f"outside its parameter space.* is {persistence:.3f}"):
        model.fix([0.02, 0.8, 0.28, 3])
