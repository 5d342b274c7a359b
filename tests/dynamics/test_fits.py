"""Fits of moving copulas: recovery, covariances, the published figures, and their results."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.points import Points
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.scalar.information import information_table
from tests.reference import densities, recursions, samples

NORMAL = cm.ArchMargin(vol="Constant")


def sample(family, dynamics, params, n, seed=0, k=2):
    start = cm.CopulaModel(
        samples.t_copula(500, 0.5, 5, seed=0, k=k), family, "uniform", dynamics=dynamics
    )
    return start.fix(params).simulate(n, rng=seed)


@pytest.mark.parametrize(
    ("family", "dynamics", "params", "k"),
    [
        (f.StudentT(), Patton(), [0.2, 0.5, 1.0, 6], 2),
        (f.Gumbel(rotation=180), Patton(), [0.5, -4, 0.4], 2),
        (f.StudentT(), GAS(), [0.04, 0.12, 0.96, 6], 2),
        (f.Clayton(), GAS(), [0.0, 0.1, 0.97], 2),
        (f.StudentT(), DCC(), [0.04, 0.93, 6], 3),
        (f.Gaussian(), DCC(True), [0.02, 0.9, 0.06], 3),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_parameters_are_recovered(family, dynamics, params, k):
    res = cm.CopulaModel(
        sample(family, dynamics, params, 6000, k=k), family, "uniform", dynamics=dynamics
    ).fit()
    assert res.converged
    assert (np.abs(res.params - params) < 3.5 * res.bse).all()
    assert res.test_time_variation().pvalue < 0.01


def moving_data(n=700):
    x = stats.norm.ppf(sample(f.Gaussian(), GAS(), [0.05, 0.2, 0.95], n).to_numpy())
    x[:200, 1] = x[300::50, 0] = np.nan
    return x


X = moving_data()
BOTH = ~np.isnan(X).any(axis=1)


@pytest.mark.parametrize("dynamics", [Patton(), DCC()], ids=repr)
def test_the_sandwich_carries_the_margins_through_the_recursion(dynamics):
    res = cm.CopulaModel(X, f.Gaussian(), NORMAL, dynamics=dynamics).fit()
    first = cm.CopulaModel(X, f.Gaussian(), NORMAL).fit().copula.rho
    p, own = res.params.to_numpy(), res.params.size - 4
    z = (X[BOTH] - p[[0, 2]]) / np.sqrt(p[[1, 3]])
    # DCC's target is three more estimates, each with its own equation.
    p = np.append(p, (z.T @ z / len(z))[np.triu_indices(2)]) if dynamics == DCC() else p

    def copula_terms(q):
        z = (X[BOTH] - q[[0, 2]]) / np.sqrt(q[[1, 3]])
        if dynamics == DCC():
            rho = recursions.dcc(z, *q[4:6], target=q[[6, 7, 7, 8]].reshape(2, 2))[:, 0, 1]
        else:
            rho = recursions.patton(z.prod(axis=1), recursions.correlation_link, first, q[4:])
        square = (z * z).sum(axis=1)
        return -0.5 * np.log(1 - rho**2) - (rho**2 * square - 2 * rho * z.prod(axis=1)) / (
            2 - 2 * rho**2
        )

    def equations(q):
        rows, gaps = np.zeros((q.size, len(X))), X - q[[0, 2]]
        rows[[0, 2]], rows[[1, 3]] = np.nan_to_num(gaps.T), np.nan_to_num((gaps**2 - q[[1, 3]]).T)
        for i, h in list(enumerate(1e-5 * np.eye(q.size)))[4 : 4 + own]:
            rows[i, BOTH] = (copula_terms(q + h) - copula_terms(q - h)) / 2e-5
        if dynamics == DCC():
            a, b = (gaps[BOTH] / np.sqrt(q[[1, 3]])).T
            rows[6:, BOTH] = np.array([a * a, a * b, b * b]) - q[6:, None]
        return rows

    steps = 1e-4 * np.eye(p.size)
    slopes = np.array([(equations(p + h) - equations(p - h)).sum(axis=1) / 2e-4 for h in steps]).T
    influence = np.linalg.solve(slopes, equations(p))[: 4 + own]
    scale = np.outer(res.bse, res.bse)
    assert_allclose(res.cov_params() / scale, influence @ influence.T / scale, atol=2e-3)


@pytest.mark.parametrize(
    ("family", "dynamics"),
    [(f.Gaussian(), Patton()), (f.Frank(), Patton()), (f.Gaussian(), GAS()), (f.Gaussian(), DCC())],
    ids=repr,
)
def test_every_likelihood_method_works_with_unequal_lengths(family, dynamics):
    model = cm.CopulaModel(X, family, NORMAL, dynamics=dynamics)
    fits = {method: model.fit(method) for method in ("msmle", "onestep", "fiml", "1smle")}
    assert all(res.converged for res in fits.values())
    assert fits["msmle"].llf < fits["onestep"].llf < fits["fiml"].llf + 1e-9
    assert_allclose(fits["fiml"].bse, fits["msmle"].bse, rtol=0.35)
    assert fits["1smle"].nobs == fits["fiml"].nobs == BOTH.sum()
    ranked = cm.CopulaModel(X, family, "empirical", dynamics=dynamics).fit()
    assert_allclose(ranked.bse, fits["msmle"].bse[4:], rtol=0.5)


def test_wald_bands_are_the_delta_method():
    model = cm.CopulaModel(X, f.StudentT(nu=8), NORMAL, dynamics=Patton())
    res = model.fit()
    table, p = res.dependence_path(alpha=0.1, method="wald"), res.params.to_numpy()
    assert table.index.equals(res.copula_params.index)

    def measures(q):
        copula = model.fix(q).copula
        return np.array([copula.rho, copula.spearman_rho(), copula.tail_dependence()[0]])

    slopes = np.array([measures(p + h) - measures(p - h) for h in 1e-6 * np.eye(p.size)]) / 2e-6
    errors = np.sqrt(np.einsum("pmn,pq,qmn->mn", slopes, res.cov_params(), slopes))
    for name, values, error in zip(
        ("rho", "spearman_rho", "tail_lower"), measures(p), errors, strict=True
    ):
        assert_allclose(table[name]["estimate"], values, atol=1e-8)
        error[0] = np.nan  # the first value is not estimated by the recursion
        assert_allclose(table[name]["std_err"], error, rtol=1e-4, atol=1e-9)
        assert_allclose(table[name]["upper"], values + stats.norm.ppf(0.95) * error, atol=1e-5)


def test_paths_of_a_constant_copula_of_two_tails_and_of_several_pairs():
    u = samples.t_copula(400, 0.5, 4, seed=0, k=3)
    res = cm.CopulaModel(u, f.StudentT(), "empirical").fit()
    last = res.dependence_path().iloc[-1]
    assert_allclose(
        [last.xs(row[0]).xs(row[1]) for row in res.dependence().index], res.dependence(), rtol=1e-5
    )
    tails = cm.CopulaModel(u[:, :2], f.JoeClayton(), "uniform", dynamics=Patton()).fix(
        [0.5, -5, 1, -0.4, -3, 1]
    )
    path = tails.dependence_path(measures=["kendall_tau"])["kendall_tau"]
    assert_allclose(path["estimate"], tails.copula.kendall_tau(), atol=1e-5)
    assert path["std_err"].isna().all()


def test_implied_correlation():
    moving = cm.CopulaModel(X, f.Gaussian(), NORMAL, dynamics=GAS()).fit()
    assert_allclose(moving.implied_correlation(), moving.copula_params["rho"], atol=1e-7)
    # Lognormal margins, and t margins with the copula's own degrees of freedom, have closed forms.
    lognormal = cm.CopulaModel(np.exp(X), f.Gaussian(), cm.IIDMargin(stats.lognorm(1))).fix([0.6])
    assert_allclose(lognormal.implied_correlation(), np.expm1(0.6) / np.expm1(1), atol=1e-6)
    three = stats.norm.ppf(samples.t_copula(100, 0.5, 4, seed=0, k=3))
    t = cm.CopulaModel(three, f.StudentT(nu=5), cm.IIDMargin(stats.t(5))).fix([0.6, 0.3, -0.1])
    assert_allclose(t.implied_correlation().iloc[0], [0.6, 0.3, -0.1], atol=1e-5)
    with pytest.raises(ValueError, match="barely exists"):
        cm.CopulaModel(X, f.Gaussian(), cm.IIDMargin(stats.t(2.3))).fix([0.5]).implied_correlation()


def test_the_wald_test_of_time_variation_holds_beta_at_zero():
    model = cm.CopulaModel(X, f.Gaussian(), NORMAL, dynamics=Patton())
    held = model.fit_constrained({"copula.rho.beta": 0})
    constant = cm.CopulaModel(X, f.Gaussian(), NORMAL).fit()
    for res in (model.fit(), constant):
        found = res.test_time_variation("wald")
        assert found.statistic == pytest.approx(held.tvalues["copula.rho.alpha"] ** 2)
        assert found.pvalue == pytest.approx(held.pvalues["copula.rho.alpha"])
    for null in (constant, model.fit_constrained({"copula.rho.alpha": 0, "copula.rho.beta": 0})):
        with pytest.raises(ValueError, match="test_time_variation"):
            model.fit().compare_lr_test(null)
    with pytest.warns(cm.exceptions.InferenceWarning, match="nested"):
        ratio = held.compare_lr_test(constant)
    assert np.log(found.details["lr_pvalue"]) == pytest.approx(
        np.log(ratio.details["unadjusted_pvalue"]), abs=0.1
    )
    broken = cm.CopulaModel(X, f.Gaussian(), NORMAL, breaks={400: ["copula.rho"]}).fit()
    with pytest.raises(ValueError, match="already changes at a break"):
        broken.test_time_variation()


def test_a_wald_test_that_the_likelihood_contradicts_warns():
    u = f.SymmetrizedJoeClayton(tau_upper=0.2, tau_lower=0.15).rvs(750, rng=90)
    res = cm.CopulaModel(u, f.SymmetrizedJoeClayton(), "uniform").fit()
    with pytest.warns(cm.exceptions.InferenceWarning, match="likelihood ratio gives"):
        res.test_time_variation("wald")


@pytest.mark.parametrize("dynamics", [GAS(), DCC()], ids=repr)
def test_a_test_that_misses_slow_movement_warns(dynamics):
    # The correlation swings slowly on average, but neighbouring dates have opposite signs.
    rho = np.sin(np.arange(2000) / 100) * np.tile([0.95, -0.1], 1000)
    a, b = np.random.default_rng(0).standard_normal((2, rho.size))
    z = np.column_stack([a, rho * a + np.sqrt(1 - rho**2) * b])
    model = partial(cm.CopulaModel, stats.norm.cdf(z), f.Gaussian(), "uniform")
    with pytest.warns(cm.exceptions.InferenceWarning, match="above a constant copula"):
        assert model(dynamics=dynamics).fit().test_time_variation().pvalue > 0.05
    advised = model().fit().test_time_variation()
    assert advised.pvalue < 0.001 and "one date back" not in advised.note


@pytest.mark.filterwarnings("error")
def test_a_constant_fit_claims_no_gain_from_a_recursion():
    # Its correlations maximise the likelihood, so it is well above DCC's targeted constant.
    u = f.StudentT(0.5, 4, k_dim=8).rvs(500, rng=3)
    note = cm.CopulaModel(u, f.StudentT(), "uniform").fit().test_time_variation().note
    assert "one date back" in note and "above a constant" not in note


def test_dcc_bands_include_the_error_in_the_target():
    x = stats.norm.ppf(samples.t_copula(20_000, 0.5, np.inf, seed=0))
    model = cm.CopulaModel(x, f.Gaussian(), NORMAL, dynamics=DCC())
    still = model.fit_constrained({"copula.dcc.alpha": 0, "copula.dcc.beta": 0})
    errors = still.dependence_path(measures="rho")["rho"]["std_err"]
    assert_allclose(errors, (1 - 0.5**2) / np.sqrt(len(x)), rtol=0.05)


def test_an_integrated_recursion_warns():
    model = cm.CopulaModel(X, f.Gaussian(), NORMAL, dynamics=GAS())
    with pytest.warns(cm.exceptions.DynamicsWarning, match="no long-run level"):
        model.fit_constrained({"copula.rho.beta": 1})


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.slow
def test_time_variation_keeps_its_size(k):
    fits = (
        cm.CopulaModel(samples.t_copula(800, 0.5, np.inf, seed, k), f.Gaussian(), "uniform").fit()
        for seed in range(100)
    )
    assert sum(res.test_time_variation().pvalue < 0.05 for res in fits) <= 12  # 3 errors above 5


def test_asymmetry():
    u = f.SymmetrizedJoeClayton(0.2, 0.5).rvs(2000, rng=0)
    res = cm.CopulaModel(u, f.SymmetrizedJoeClayton(), "empirical").fit()
    contrast = res.t_test("copula.tau_upper = copula.tau_lower")
    statistic, pvalue, _ = res.test_asymmetry()
    assert_allclose([statistic, pvalue], [contrast.tvalue[0], contrast.pvalue], rtol=1e-4)
    assert statistic < -4
    for family in (f.StudentT(), f.Clayton()):
        with pytest.raises(ValueError, match="estimated apart"):
            cm.CopulaModel(u, family, "uniform").fit().test_asymmetry()


def test_a_moving_model_is_bootstrapped_and_saved(tmp_path):
    res = cm.CopulaModel(X, f.Gaussian(), NORMAL, dynamics=DCC(), breaks={400: ["y1.mu"]}).fit()
    draws = res.bootstrap(reps=20, rng=0, progress=False).draws
    assert (np.abs(draws.median() - res.params) < 1.5 * res.bse).all()
    with pytest.raises(ValueError, match="kind='parametric'"):
        res.bootstrap("stationary")
    res.save(tmp_path / "fit")
    twin = cm.load(tmp_path / "fit")
    assert str(twin.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(twin.simulate(50, rng=0), res.simulate(50, rng=0))


YEN = cm.ArchMargin(mean="AR", lags=[1, 10], dist="t")


def plain_top(res, start):
    """A simplex search of Patton's likelihood, on the fit's uniforms, by SciPy's densities.

    ``start`` is omega, alpha and beta, and then any nu. The outcome is the top and its place.
    """
    u = res.pit.dropna().to_numpy()

    def loglike(rho, nu):
        x, y = z = densities.quantiles(u, nu).T
        form = (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
        if nu is None:
            return np.sum((x * x + y * y - form - np.log(1 - rho**2)) / 2)
        joint = -np.log(2 * np.pi * np.sqrt(1 - rho**2)) - (nu / 2 + 1) * np.log1p(form / nu)
        return joint.sum() - stats.t.logpdf(z, nu).sum()

    def moving(p):
        nu = p[3] if len(p) > 3 else None
        forcing = densities.quantiles(u, nu).prod(axis=1)
        return loglike(recursions.patton(forcing, recursions.correlation_link, first, p[:3]), nu)

    def top(function, at):
        return optimize.minimize(
            lambda p: -function(p), at, method="Nelder-Mead", tol=1e-4 if len(start) == 3 else 2e-3
        )

    first = top(lambda p: loglike(p[0], p[1] if len(p) > 1 else None), [0.3, *start[3:]]).x[0]
    found = top(moving, start)
    return -found.fun, found.x


@pytest.mark.filterwarnings("ignore:.*two long-run levels")
@pytest.mark.parametrize(
    ("family", "starts"),
    [
        (f.Gaussian(), [[-0.002, 0.05, 2.05], [0.219, 0.627, 0.695]]),
        (f.StudentT(), [[0.315, 0.587, 0.300, 7.4]]),
    ],
)
def test_the_maxima_for_yen_and_euro_are_those_of_a_plain_program(shared_csv, family, starts):
    returns = cm.log_returns(shared_csv("fx_boe.csv")[["jpy_per_usd", "eur_per_usd"]])
    margins = {"jpy_per_usd": YEN, "eur_per_usd": cm.ArchMargin(vol="Constant", dist="t")}
    model = cm.CopulaModel(returns, family, margins, dynamics=Patton())
    res = model.fit()
    maxima = res.local_maxima.assign(llf=lambda table: table["llf"] - res.llf_margins.sum())
    for (_, ours), start in zip(maxima.iterrows(), starts, strict=False):
        level, params = plain_top(res, start)
        assert ours["llf"] == pytest.approx(level, abs=0.006)
        assert ours["copula.rho.beta"] == pytest.approx(params[2], abs=0.006)
    assert "other maxima" in str(res.summary())
    assert model.fit(start_params=maxima.iloc[1, 1:]).llf_copula == pytest.approx(maxima["llf"][1])


def test_mark_and_yen_are_within_one_published_error_of_the_slides(shared_csv):
    returns = cm.log_returns(shared_csv("fx_boe.csv")[["dem_per_usd", "jpy_per_usd"]])[
        :"2000-10-12"
    ]
    margins = {"dem_per_usd": cm.ArchMargin(mean="AR", lags=1, dist="t"), "jpy_per_usd": YEN}

    def copula(family, **options):
        res = cm.CopulaModel(returns, family, margins, **options).fit()
        return res.params.filter(like="copula.").to_numpy()

    def near(ours, published, errors):
        return (np.abs(ours - published) < errors).all()

    assert near(copula(f.Gaussian()), 0.4560, 0.0167)
    broken = copula(f.Gaussian(), breaks={"1999-01-01": ["copula.rho"]})
    assert near(broken, [0.5435, 0.0855], [0.0146, 0.0508])
    upper, lower = copula(f.JoeClayton())
    kappa_and_gamma = np.array([1 / np.log2(2 - upper), -1 / np.log2(lower)])
    assert near(kappa_and_gamma, [1.3356, 0.4202], [0.0348, 0.0384])
    with pytest.warns(cm.exceptions.DynamicsWarning, match="two long-run levels"):
        moving = copula(f.Gaussian(), dynamics=Patton())
    assert near(moving, [0.0015, 0.1212, 2.0684], [0.0052, 0.0250, 0.0160])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("family", [cm.families.JoeClayton(), cm.families.Gaussian()], ids=repr)
def test_gas_paths_that_come_next_to_perfect_dependence_can_be_simulated(family):
    u = cm.families.Gaussian(0.7).rvs(50, rng=0)
    model = cm.CopulaModel(u, family, "uniform", dynamics=cm.dynamics.GAS())
    res = model.fix([0.1, 0.05, 0.8, 0.0, 0.05, 0.8][: len(model.param_names)])
    run, points = res._fitted.likelihood.copula_filter(res._fitted.x), Points(np.zeros((2, 1)))
    state, theta = run.initial(), np.zeros(len(run.values))
    for _ in range(5):  # an intercept of 50 rounds the parameter to one
        psi = np.array([50.0, 0.5, 0.5, 0.0, 0.1, 0.9])[: 3 * theta.size, None]
        state = run.step(state, points, theta, psi)
        theta = run.theta(state)[:, 0]
        points = Points(family._kernel(2).draw(1, theta, np.random.default_rng(0)))
        assert 1 - 1e-7 < theta[0] < 1
        assert points.logits[0] == pytest.approx(points.logits[1], abs=0.01)


def test_the_information_of_a_tail_coefficient_grows_beyond_its_table():
    kernel, free = cm.families.JoeClayton()._kernel(2), np.ones(2, dtype=bool)
    links = [Link.of(kernel, i, gentle=False) for i in range(2)]
    table = information_table(kernel, [0, 1], links, np.zeros(2))
    states = np.array([[7.0, 10.0], [0.0, 0.0]])
    thetas = [kernel.coordinates([tau, 0.5]) for tau in links[0](states[0])]
    ratios = table(states)[0] / [kernel.information(theta, free)[0, 0] for theta in thetas]
    assert ratios[1] == pytest.approx(ratios[0], rel=0.01)  # while each grows 400 times
    assert 0.75 < ratios[0] < 1  # the manual's limit


def test_a_recursion_at_its_bound_with_no_reaction_points_to_the_constant_copula():
    u = cm.families.Gaussian(0.5).rvs(200, rng=0)
    model = cm.CopulaModel(u, cm.families.Gaussian(), "uniform", dynamics=cm.dynamics.GAS())
    with pytest.warns(cm.exceptions.DynamicsWarning, match="Use a constant copula"):
        model.fit_constrained({"copula.rho.alpha": 0.0, "copula.rho.beta": 1.0})
