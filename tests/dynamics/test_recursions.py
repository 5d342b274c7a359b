"""The paths against plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.points import Points
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.estimation.pilot import anchored, with_anchor
from copulamodels.exceptions import DynamicsWarning
from copulamodels.likelihood.joint import Likelihood
from tests.dynamics.test_conformance import CASES
from tests.reference import densities, recursions, samples

U, U4 = samples.t_copula(300, 0.55, 4, seed=0), samples.t_copula(300, 0.5, 5, seed=1, k=4)
DISTANCE = np.abs(U[:, 0] - U[:, 1])


def model(family, dynamics, u=U, **options):
    return cm.CopulaModel(u, family, "uniform", dynamics=dynamics, **options)


def constant(family):
    return model(family, None).fit().params.to_numpy()


@pytest.mark.parametrize("window", [1, 10, 500])
@pytest.mark.parametrize("nu", [None, 6.0])
def test_equations_22_and_23(nu, window):
    family, psi = f.Gaussian() if nu is None else f.StudentT(), [0.3, 0.2, 1.2]
    res = model(family, Patton(window)).fix(psi + [nu] * bool(nu))
    forcing = densities.quantiles(U, nu).prod(axis=1)
    expected = recursions.patton(
        forcing, recursions.correlation_link, constant(family)[0], psi, window
    )
    assert_allclose(res.copula_params["rho"], expected, rtol=1e-10)
    assert res.llf == pytest.approx(f.StudentT(expected, nu or np.inf).logpdf(U).sum())
    assert res.llf == pytest.approx(res.copula.logpdf(U).sum())


@pytest.mark.parametrize(
    ("family", "link"),
    [
        (f.JoeClayton(), recursions.logistic),
        (f.SymmetrizedJoeClayton(), recursions.logistic),
        (f.Clayton(), recursions.softplus),
        (f.Plackett(), recursions.softplus),
        (f.Gumbel(rotation=180), lambda x: 1 + recursions.softplus(x)),
        (f.Joe(), lambda x: 1 + recursions.softplus(x)),
        (f.Frank(), lambda x: x),
    ],
)
def test_pattons_scheme_for_the_other_families(family, link):
    first = constant(family)
    psi = np.array([[0.5, -2.0, 0.6], [-0.4, -1.0, 0.9]])[: first.size]
    path = model(family, Patton()).fix(psi.ravel()).copula_params
    for column, own, start in zip(path, psi, first, strict=True):
        assert_allclose(path[column], recursions.patton(DISTANCE, link, start, own), rtol=1e-10)


@pytest.mark.parametrize(
    ("make", "free", "link", "inverse", "rtol"),
    [
        (f.Gaussian, f.Gaussian(), recursions.correlation_link, lambda r: 2 * np.arctanh(r), 1e-8),
        (
            lambda r: f.StudentT(r, 4),
            f.StudentT(nu=4),
            recursions.correlation_link,
            lambda r: 2 * np.arctanh(r),
            1e-8,
        ),
        # The others' information is interpolated.
        (f.Gumbel, f.Gumbel(), lambda x: 1 + np.exp(x), lambda t: np.log(t - 1), 1e-5),
        (f.Clayton, f.Clayton(), np.exp, np.log, 1e-5),
        (f.Frank, f.Frank(), lambda x: x, lambda t: t, 1e-5),
        (f.Plackett, f.Plackett(), np.exp, np.log, 1e-5),
        (f.JoeClayton, f.JoeClayton(), recursions.logistic, special.logit, 1e-3),
        (
            f.SymmetrizedJoeClayton,
            f.SymmetrizedJoeClayton(),
            recursions.logistic,
            special.logit,
            1e-3,
        ),
    ],
)
def test_gas(make, free, link, inverse, rtol):
    first = inverse(constant(free))
    psi = np.column_stack([0.1 * first, 0.12 + 0 * first, 0.9 + 0 * first]).ravel()
    path = model(free, GAS()).fix(psi).copula_params.iloc[:15, : first.size]

    def information(*values):
        return make(*values).fisher_information().diagonal()[: first.size]

    assert_allclose(path, recursions.gas(make, U[:15], link, first, psi, information), rtol=rtol)


def test_gas_solves_its_recursion_to_the_last_date():
    psi, first = [0.03, 0.15, 0.97], 2 * np.arctanh(constant(f.Gaussian()))
    expected = recursions.gas(
        f.Gaussian,
        U,
        recursions.correlation_link,
        first,
        psi,
        lambda r: (1 + r * r) / (1 - r * r) ** 2,
    )
    assert_allclose(model(f.Gaussian(), GAS()).fix(psi).copula_params, expected, atol=1e-8)


@pytest.mark.parametrize("sweeps", [1, 3])
def test_gas_runs_in_stretches_where_the_whole_path_fails(sweeps, monkeypatch):
    monkeypatch.setattr("copulamodels.dynamics.scalar.gas_path._SWEEPS", sweeps)
    test_gas_solves_its_recursion_to_the_last_date()


@pytest.mark.parametrize(
    ("family", "u", "psi"),
    [
        (f.JoeClayton(), U, [-0.05, 0.3, 0.9, -0.1, 0.4, 0.8]),
        (f.JoeClayton(), U, [0.5, 0.1, 0.9, -1.0, 0.3, 0.9]),  # beyond both ends of the table
        (f.JoeClayton(rotation=90), U * [-1, 1] + [1, 0], [-0.05, 0.1, 0.9, -0.1, 0.2, 0.8]),
        (f.JoeClayton(tau_upper=0.3), U, [-0.05, 0.2, 0.9]),
        (f.JoeClayton(tau_lower=0.3), U, [-0.05, 0.2, 0.9]),
        (f.JoeClayton(tau_lower=0.0), U, [-0.05, 0.2, 0.9]),
        (f.SymmetrizedJoeClayton(), U, [-0.05, 0.3, 0.9, -0.1, 0.4, 0.8]),
        (f.SymmetrizedJoeClayton(tau_upper=0.3), U, [-0.05, 0.2, 0.9]),
    ],
)
def test_the_whole_path_of_two_tails_is_the_one_date_by_date(family, u, psi):
    likelihood = Likelihood(anchored(model(family, GAS(), u)._structure), {})
    x, points = likelihood.coordinates(np.array(psi)), Points.from_uniforms(u)
    run = likelihood.copula.filter(x, points)
    assert_allclose(run.values, run.theta(np.hstack(list(run.each_state()))), rtol=1e-7)


@pytest.mark.parametrize("family", [f.JoeClayton(), f.SymmetrizedJoeClayton()], ids=repr)
@pytest.mark.parametrize("gone", [0, 1])
def test_gas_goes_on_when_a_tail_rounds_to_zero(family, gone):
    psi = np.array([-0.05, 0.2, 0.9] * 2)
    psi[3 * gone] = -500.0
    likelihood = Likelihood(anchored(model(family, GAS(), U)._structure), {})
    run = likelihood.copula.filter(psi, Points.from_uniforms(U))
    assert (run.values[gone, 3:] == 0).all()
    assert_allclose(run.values, run.theta(np.hstack(list(run.each_state()))), rtol=1e-6)


@pytest.mark.parametrize("psi", [[0.05, 0.9], [0.03, 0.85, 0.08]])
@pytest.mark.parametrize("nu", [None, 6.0])
def test_dcc(nu, psi):
    family = f.Gaussian() if nu is None else f.StudentT(nu=nu)
    res = model(family, DCC(len(psi) == 3), U4).fix(psi)
    assert_allclose(res.copula.rho, recursions.dcc(densities.quantiles(U4, nu), *psi), rtol=1e-10)


def test_with_normal_margins_dcc_is_engles_model():
    data = samples.returns(500, k=3, gaps=False)
    res = cm.CopulaModel(data, f.Gaussian(), dynamics=DCC()).fix(
        [0.0, 0.05, 0.1, 0.85] * 3 + [0.04, 0.9]
    )
    spreads = np.column_stack([margin.conditional_volatility for margin in res.margins.values()])
    each = zip(
        data.to_numpy(), spreads, recursions.dcc(res.std_resid.to_numpy(), 0.04, 0.9), strict=True
    )
    expected = sum(stats.multivariate_normal(cov=r * np.outer(s, s)).logpdf(y) for y, s, r in each)
    assert res.llf == pytest.approx(expected)


MOVING = {n: case for n, case in CASES.items() if case[2].shape[1] == 2 and n[:3] in ("pat", "gas")}
MOVING["breaks-alone"] = f.Clayton(), None, U, [1.0, 2.0], {120: ["copula.theta"]}


def stage_of(name):
    family, dynamics, u, params, breaks = MOVING[name]
    likelihood = Likelihood(anchored(model(family, dynamics, u, breaks=breaks)._structure), {})
    return likelihood.copula, likelihood.coordinates(np.array(params)), Points.from_uniforms(u)


@pytest.mark.parametrize("name", MOVING)
def test_no_path_sees_its_own_date_or_later(name):
    family, dynamics, u, params, breaks = MOVING[name]
    res = model(family, dynamics, u, breaks=breaks).fix(params)
    other = np.vstack([u[:60], u[:59:-1]])
    structure = with_anchor(
        model(family, dynamics, other, breaks=breaks)._structure, res._fitted.fit.anchor
    )
    likelihood = Likelihood(structure, {})
    path = likelihood.copula.path(
        likelihood.coordinates(np.array(params)), Points.from_uniforms(other)
    )
    expected = res._fitted.likelihood.copula.path(res._fitted.x, Points.from_uniforms(u))
    assert_allclose(path[:61], expected[:61], rtol=1e-11)
    assert dynamics is None or not np.allclose(path[61], expected[61])


def test_dcc_sees_later_dates_through_its_target_alone():
    other = np.vstack([U4[:60], U4[:59:-1]])  # the same dates in another order have the same target
    a, b = (
        model(f.StudentT(), DCC(True), u).fix([0.03, 0.85, 0.08, 6]).copula_params
        for u in (U4, other)
    )
    assert_allclose(a[:61], b[:61], rtol=1e-11)
    assert not np.allclose(a[61:62], b[61:62])


@pytest.mark.parametrize("name", MOVING)
def test_filtering_a_simulation_gives_the_path_that_made_it(name):
    stage, x, points = stage_of(name)
    logits, theta = stage.draw(x, points, np.random.default_rng(0))
    assert_allclose(stage.path(x, Points(logits)), theta, rtol=1e-8)


def test_a_simulated_dcc_follows_its_recursion():
    likelihood = Likelihood(anchored(model(f.StudentT(), DCC(), U4)._structure), {})
    x, fitted = likelihood.coordinates(np.array([0.05, 0.9, 6])), densities.quantiles(U4, 6)
    logits, theta = likelihood.copula.draw(x, Points.from_uniforms(U4), np.random.default_rng(0))
    path = recursions.dcc(
        densities.quantiles(special.expit(logits.T), 6), 0.05, 0.9, target=fitted.T @ fitted / 300
    )
    assert_allclose(theta[:, :6], path[:, *np.triu_indices(4, 1)], rtol=1e-8)


@pytest.mark.parametrize("dynamics", [Patton(), GAS()], ids=repr)
def test_without_alpha_and_beta_the_copula_is_constant(dynamics):
    fixed = model(f.StudentT(), None).fit()
    rho, nu = fixed.params
    res = model(f.StudentT(), dynamics).fix([2 * np.arctanh(rho), 0, 0, nu])
    assert_allclose(res.copula_params, fixed.copula_params)
    assert res.llf == pytest.approx(fixed.llf)


def test_without_alpha_and_beta_dcc_is_its_target():
    x = densities.quantiles(U4, None)
    target = x.T @ x / np.sqrt(np.outer((x * x).sum(axis=0), (x * x).sum(axis=0)))
    assert model(f.Gaussian(), DCC(), U4).fix([0, 0]).llf == pytest.approx(
        f.Gaussian(target).logpdf(U4).sum()
    )


def test_explosive_and_stuck_recursions_are_warned_of():
    with pytest.warns(DynamicsWarning, match="explosive"):
        res = model(f.Frank(), Patton()).fix([0, 0.01, 1.001])
    assert "explosive" in str(res.summary())
    with pytest.warns(DynamicsWarning, match="sticks at a bound"):
        model(f.JoeClayton(), Patton()).fix([-9, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(f.Gaussian(), Patton(), U4), "two series, not 4.*DCC"),
        (lambda: model(f.Clayton(), DCC()), "Gaussian, StudentT or SkewedT"),
        (lambda: model(f.Gaussian(corr="equi"), DCC(), U4), "every correlation"),
        (lambda: model(f.Gaussian(0.5), GAS()), "nothing to move"),
        (lambda: model(f.Mixture([f.Joe(), f.Frank()]), GAS()), "other than a mixture"),
        (lambda: Patton(0), "at least 1"),
        (lambda: model(f.Gaussian(), Patton()).fit("itau"), "constant copula"),
        (lambda: model(f.Gaussian(), Patton()).fit(cov_type="eim"), "without dynamics"),
        (
            lambda: model(f.Gaussian(), DCC()).fix([0.3, 0.8]),
            r"alpha \+ copula.dcc.beta must not exceed one",
        ),
        (lambda: model(f.Gaussian(), GAS()).fix([0, -0.1, 0.5]), "alpha must be"),
        (lambda: model(f.Gaussian(), Patton()).fix([0.3, 0.2, 1]).dependence(), "dependence_path"),
    ],
)
def test_what_cannot_move_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
