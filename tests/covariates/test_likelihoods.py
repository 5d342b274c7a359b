"""Copulas with covariates, against plain loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton, Regression
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning
from tests.reference import covariates as plain

RNG = np.random.default_rng(0)
VIX = 3 + plain.persistent(900, RNG)
DATES, MACRO = VIX.index, plain.monthly(VIX.index, RNG)
X = [VIX, cm.Midas(MACRO, 12)]
INDEX = 0.4 * VIX.to_numpy() + 0.8 * plain.midas(MACRO, DATES, 12, 4.0)
Z4 = plain.normal_scores(0.1 + 0.8 * special.expit(INDEX - 1.2), RNG, 4)
Z = Z4[:, :2]
U, U4 = plain.uniforms(Z, DATES), plain.uniforms(Z4, DATES)

STATES = plain.regimes(0.7 * (VIX.to_numpy() - 3), RNG, 0.9)
SWITCHING = plain.uniforms(plain.normal_scores(np.array([-0.3, 0.9])[STATES], RNG), DATES)


def model(dynamics, u=U, family=None, **options):
    return cm.CopulaModel(u, family or f.Gaussian(), "uniform", dynamics=dynamics, **options)


def rho(res):
    return res.copula_params["rho"].to_numpy()


@pytest.mark.parametrize(
    "dynamics, loop, psi",
    [(GAS(X), plain.gas, [-0.02, 0.08, 0.9]), (Patton(x=X), plain.patton, [-0.5, 0.2, 0.7])],
)
def test_scalar_recursions(dynamics, loop, psi):
    res = model(dynamics).fix([*psi, 0.4, 0.8, 4.0])
    expected = loop(Z, INDEX, *psi, model(None).fit().params.item())
    assert_allclose(rho(res), expected, atol=1e-9)
    assert res.llf == pytest.approx(plain.gaussian_logpdf(Z, expected).sum())
    assert list(res.params.index[3:]) == [
        "copula.rho.x[vix]",
        "copula.rho.x[macro]",
        "copula.rho.w[macro]",
    ]


def test_a_regression_is_the_plain_maximum_with_the_plain_sandwich():
    def terms(p):
        index = p[0] + p[1] * VIX.to_numpy() + p[2] * plain.midas(MACRO, DATES, 12, p[3])
        return plain.gaussian_logpdf(Z, np.tanh(index / 2))

    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    res = model(Regression(X)).fit()
    best = optimize.minimize(lambda p: -terms(p).sum(), [0, 0.3, 0.5, 3], method="BFGS")
    assert res.llf == pytest.approx(-best.fun, abs=1e-6)
    at = res.params.to_numpy()
    scores = approx_fprime(at, terms, centered=True)
    bread = np.linalg.inv(approx_hess(at, lambda p: terms(p).sum()))
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread, rtol=2e-3)


def test_dcc_and_deco():
    psi = [0.04, 0.8, 0.4, 0.8, 4.0]
    assert_allclose(model(DCC(x=X), U4).fix(psi).copula.rho, plain.dcc(Z4, INDEX, *psi[:2]))
    matrices = plain.dcc(Z4, INDEX, *psi[:2], corrected=True)
    assert_allclose(rho(model(DECO(x=X), U4).fix(psi)), (matrices.sum(axis=(1, 2)) - 4) / 12)


def test_dcc_of_two_series_has_the_link_of_gas_and_its_own_composite_likelihood():
    link = 2 * np.arctanh(rho(model(DCC(x=X)).fix([0, 0, 0.4, 0.8, 4.0])))
    assert_allclose(link - link.mean(), INDEX - INDEX.mean(), atol=1e-9)
    full, by_pairs = (model(DCC(x=VIX), U4[["c", "d"]]).fit(m) for m in ("msmle", "composite"))
    assert_allclose(by_pairs.params, full.params, atol=1e-4)


@pytest.mark.parametrize(
    "dynamics, psi", [(DCC(x=VIX), [0.1, 0.5]), (DCC(True, x=VIX), [0, 0.5, 0.5])]
)
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DynamicsWarning")
def test_no_coefficient_takes_dcc_out_of_the_definite_matrices(dynamics, psi):
    for d in (-8.0, 8.0):
        assert np.linalg.eigvalsh(model(dynamics, U4).fix([*psi, d]).copula.rho).min() > 0


def test_markov_switching():
    res = model(MarkovSwitching(x=VIX)).fix([0.95, 0.9, -0.7, 0.5, 0.1, 0.7])
    densities = np.exp(np.transpose([plain.gaussian_logpdf(Z, r) for r in (0.1, 0.7)]))
    stay = special.expit(special.logit([0.95, 0.9]) + np.outer(VIX - VIX.mean(), [-0.7, 0.5]))
    assert res.llf == pytest.approx(plain.hamilton(densities, stay))
    assert list(res.params.index[2:4]) == ["copula.p[1,1].x[vix]", "copula.p[2,2].x[vix]"]


@pytest.mark.parametrize("kind, u", [(GAS, U), (Patton, U), (DCC, U4), (DECO, U4)])
def test_with_no_effect_the_model_is_the_one_without_covariates(kind, u):
    psi = [0.1, 0.05, 0.8] if u is U else [0.04, 0.9]
    assert model(kind(x=X), u).fix([*psi, 0, 0, 2]).llf == pytest.approx(
        model(kind(), u).fix(psi).llf
    )


@pytest.mark.parametrize("kind", [Regression, GAS, Patton, DCC, DECO, MarkovSwitching])
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_the_units_and_the_origin_of_a_covariate_do_not_matter(kind):
    u = SWITCHING if kind is MarkovSwitching else U
    one, other = (model(kind(x=x), u).fit() for x in (VIX, 2000 + VIX / 1000))
    assert other.llf == pytest.approx(one.llf, abs=1e-4)
    assert_allclose(other.tvalues.filter(like="x["), one.tvalues.filter(like="x["), atol=0.02)


def test_regimes_that_a_covariate_decides_are_warned_of():
    u = plain.uniforms(plain.normal_scores(np.where(VIX > 3, 0.9, -0.5), RNG), DATES)
    with pytest.warns(cm.exceptions.DynamicsWarning, match="threshold in its covariates"):
        model(MarkovSwitching(x=VIX), u).fix([0.9, 0.9, -30, 30, -0.5, 0.9])


def test_a_dummy_is_a_break():
    after = pd.Series(np.arange(900) >= 500, DATES, name="after")
    res = model(Regression(after), U4, f.Gumbel()).fit()
    broken = model(None, U4, f.Gumbel(), breaks={DATES[500]: "copula"}).fit()
    assert res.llf == pytest.approx(broken.llf)
    taus = [f"{1 - 1 / theta:.4f}" for theta in broken.params]
    assert ["after", "0.0000", "1.0000", *taus] in [
        s.split()[:5] for s in str(res.summary()).split("\n")
    ]


def test_lags_are_a_table_of_lags_that_costs_its_first_dates():
    res = model(Regression(cm.Lags(2, "a"))).fit()
    table = pd.DataFrame({"one": U["a"].shift(1), "two": U["a"].shift(2)})
    with pytest.warns(DataWarning, match="cm.Lags"):
        by_hand = model(Regression(table), U[2:]).fit()
    assert_allclose(res.params, by_hand.params, atol=1e-6)
    assert res.nobs == 898 and any("its first 2 dates" in note for note in res.notes)


def test_the_summary_and_the_plot_have_the_long_run():
    res = model(GAS(VIX)).fix([0.02, 0.05, 0.9, 0.3])
    taus = (
        2
        / np.pi
        * np.arcsin(np.tanh((0.2 + 0.3 * (VIX.mean() + np.array([0, VIX.std(ddof=0)]))) / 2))
    )
    assert f"{taus[1] - taus[0]:.4f}" in str(res.summary())
    lines = {line.get_label(): line.get_ydata() for line in res.plot_path(window=None).lines}
    assert_allclose(lines["Long-run part"], np.tanh((0.2 + 0.3 * VIX) / 2))
    with pytest.raises(ValueError, match="needs dynamics with covariates"):
        model(None).fit().plot_path(long_run=True)


def test_pattons_long_run_is_where_a_simulation_settles():
    x = pd.Series(np.arange(8000) >= 4000, name="after")
    u = plain.uniforms(plain.normal_scores(np.full(8000, 0.4), RNG), x.index)
    res = model(Patton(x=x), u).fix([0.1, 0.1, 0.8, 0.7])
    (line,) = (
        one for one in res.plot_path(window=None).lines if one.get_label() == "Long-run part"
    )
    z = stats.norm.ppf(res.simulate(rng=0)).reshape(2, 4000, 2)
    assert_allclose(line.get_ydata()[[0, -1]], [np.corrcoef(half.T)[0, 1] for half in z], atol=0.05)


def test_the_likelihood_ratio_nests_the_constant_copula():
    small, large = model(None).fit(), model(Regression(VIX)).fit()
    statistic, pvalue, df = large.compare_lr_test(small)
    assert (statistic, df) == (pytest.approx(2 * (large.llf - small.llf)), 1)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1))
    assert "likelihood ratio" in cm.compare([large, small])["test"].tolist()


def test_the_pvalue_of_a_midas_term_is_that_of_the_largest_statistic_over_its_shapes():
    rng = np.random.default_rng(1)
    z = plain.normal_scores(np.tanh((0.8 + 0.25 * plain.midas(MACRO, DATES, 12, 4.0)) / 2), rng)
    built = model(Regression(X[1]), plain.uniforms(z, DATES))
    res, name = built.fit(), "copula.rho.x[macro]"
    test = res.compare_lr_test(built.fit_constrained({name: 0}))
    shapes = np.array([plain.midas(MACRO, DATES, 12, w) for w in np.geomspace(1, 121, 40)])
    largest = (
        np.square(stats.zscore(shapes, axis=1) @ rng.standard_normal((900, 20_000))).max(0) / 900
    )
    assert test.df == 1 and test.pvalue > 1.5 * stats.chi2.sf(test.statistic, 1)
    assert test.pvalue == pytest.approx((largest > test.statistic).mean(), rel=0.15)
    pvalues = [
        res.pvalues[name],
        res.t_test(f"{name} = 0").pvalue,
        res.wald_test(f"{name} = 0").pvalue,
    ]
    assert_allclose(pvalues, pvalues[0])
    z = built.fit_constrained(res.params.filter(like="w[").to_dict()).tvalues[name]
    assert pvalues[0] == pytest.approx((largest > z**2).mean(), rel=0.15)
    lower, upper = res.conf_int(0.9 * pvalues[0]).loc[name]
    assert lower <= 0 <= upper


def test_a_covariate_that_predicts_a_margin_is_warned_of_and_the_remedy_works():
    rng, vix = np.random.default_rng(0), plain.persistent(3000, np.random.default_rng(1), 0.5)
    z = plain.normal_scores(np.full(3000, 0.5), rng)
    for argument, moment in (("long_run", "variance"), ("x", "mean")):
        data = plain.with_garch(z, vix.index)
        data["a"] = (
            data["a"] + 0.4 * vix if argument == "x" else (data["a"] - 0.03) * np.exp(0.4 * vix)
        )
        with pytest.warns(
            InferenceWarning, match=f"predicts the {moment}.*'vix' for 'a'.*{argument} too"
        ):
            cm.CopulaModel(data, f.Gaussian(), dynamics=Regression(vix)).fit()
        margins = {"a": cm.ArchMargin(mean="LS", **{argument: vix}), "b": cm.ArchMargin()}
        res = cm.CopulaModel(data, f.Gaussian(), margins, dynamics=Regression(vix)).fit()
        assert abs(res.tvalues["copula.rho.x[vix]"]) < 3


@pytest.mark.parametrize(
    "build, error, match",
    [
        (
            lambda: model(GAS(VIX.shift())),
            DataError,
            "'vix' of the copula has no value at 2000-01-03",
        ),
        (lambda: model(GAS([VIX, 2 * VIX.rename("twice")])), DataError, "'twice'.*collinear"),
        (lambda: model(DCC(x=0 * VIX + 1)), DataError, "collinear"),
        (lambda: model(GAS(VIX.to_numpy()[1:])), DataError, "899 rows and no dates"),
        (lambda: model(Regression(VIX), U4), ValueError, r"one dependence parameter.*DCC\(\)"),
        (lambda: model(GAS(VIX), U4, f.Gumbel()), ValueError, r"takes the dynamics Regression"),
        (lambda: Regression(None), ValueError, "needs covariates"),
        (lambda: GAS("vix"), TypeError, "must be a table"),
        (
            lambda: model(GAS(X), breaks={DATES[400]: "copula.rho.w[macro]"}),
            ValueError,
            "cannot have a break",
        ),
        (lambda: model(GAS(X)).fix([0, 0.1, 0.9, 0, 0, 0.5]), ValueError, "between 1 and 121"),
        (lambda: model(Regression(VIX)).fit().test_time_variation(), ValueError, "wald_test"),
    ],
)
def test_bad_input(build, error, match):
    with pytest.raises(error, match=match):
        build()


def test_a_covariate_that_is_the_outcome_cannot_forecast():
    data = plain.with_garch(Z, DATES)
    with pytest.warns(
        DataWarning, match="'size' of the copula is computed from 'a' on the same date"
    ):
        res = cm.CopulaModel(
            data, f.Gaussian(), dynamics=Regression(data["a"].abs().rename("size"))
        ).fix([0, 0.05, 0.1, 0.85] * 2 + [0.5, 0.1])
    with pytest.raises(DataError, match="can give no forecast"):
        res.get_prediction()


def test_a_dummy_that_never_switches_is_held():
    with pytest.warns(DataWarning, match=r"Held at zero: copula.rho.x\[never\]"):
        res = model(Regression([VIX, (0 * VIX).rename("never")])).fit()
    assert res.llf == pytest.approx(model(Regression(VIX)).fit().llf)


def test_a_covariate_that_was_not_lagged_is_warned_of_and_the_remedy_works():
    data = plain.with_garch(Z, DATES)
    fear = (VIX - 0.5 * data["a"].ewm(alpha=0.05).sum()).rename("fear")
    for build in (
        lambda x: {"dynamics": Regression(x)},
        lambda x: {"margins": cm.ArchMargin(long_run=x)},
    ):
        with pytest.warns(DataWarning, match=r"on the same date: 'fear' with 'a'.*shift\(\)"):
            cm.CopulaModel(data, f.Gaussian(), **build(fear))
        assert not cm.CopulaModel(
            data[1:], f.Gaussian(), **build(fear.shift())
        )._specification.notes
