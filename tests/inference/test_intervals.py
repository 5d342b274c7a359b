"""Default intervals and z tests, against brute-force profiles and closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.iolib.summary2 import summary_col

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.region import Region
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.inference.image import image
from tests.reference import samples, simulations

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
CRITICAL = stats.chi2.isf(0.05, 1)
INDEPENDENT = np.random.default_rng(0).random((400, 2))


def text(res):
    return " ".join(str(res.summary()).split())


def drops(res, name, scale=1.0, method="msmle", **options):
    """The likelihood ratio at each finite limit, by the highest maximum that holds it there."""
    limits = [v for v in res.conf_int(method="profile").loc[name] if np.isfinite(v)]
    held = (res.model.fit_constrained({name: v}, method, **options) for v in limits)
    return [2 * (res.llf - fit.local_maxima["llf"].max()) / scale for fit in held]


@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (f.StudentT(0.4, 4), "copula.nu"),
        (f.StudentT(0.5, 5, k_dim=3), "copula.rho[y1,y3]"),
        (f.SymmetrizedJoeClayton(0.2, 0.4), "copula.tau_upper"),
        (f.Plackett(3), "copula.theta"),
    ],
    ids=repr,
)
def test_a_limit_is_where_the_likelihood_ratio_reaches_its_critical_value(truth, name):
    res = cm.CopulaModel(truth.rvs(750, rng=0), type(truth)(), "uniform").fit(cov_type="oim")
    assert_allclose(drops(res, name), [CRITICAL] * 2, rtol=3e-3)


def test_a_normal_variance_has_its_closed_form():
    x = np.random.default_rng(0).normal(size=(50, 2))
    res = cm.CopulaModel(x, f.Independence(), cm.ArchMargin(vol="Constant")).fit(cov_type="oim")
    roots = [
        optimize.brentq(lambda r: 50 * (1 / r - 1 + np.log(r)) - CRITICAL, 1, b) for b in (0.1, 9)
    ]
    limits = res.conf_int(method="profile").loc["y1.sigma2"]
    assert_allclose(limits, x[:, 0].var() * np.array(roots), rtol=1e-3)


def test_the_scale_counts_the_error_of_ranks_and_of_a_joint_fit():
    u = samples.clayton(3000, 2.5, seed=0)
    model = cm.CopulaModel(u, f.Clayton(), "empirical")
    scale = (model.fit().bse / model.fit(cov_type="oim").bse).iloc[0] ** 2
    assert scale > 1.4
    assert_allclose(drops(model.fit(), "copula.theta", scale), [CRITICAL] * 2, rtol=0.05)
    joint = cm.CopulaModel(stats.norm.ppf(u), f.Clayton(), cm.IIDMargin(stats.norm))
    for name in ("copula.theta", "y1.scale"):
        found = drops(joint.fit("fiml", "oim"), name, method="fiml")
        assert_allclose(found, [CRITICAL] * 2, rtol=0.12)  # equal to first order


@pytest.mark.filterwarnings("ignore:.*two long-run levels")
def test_both_pieces_of_beta_for_yen_and_euro(shared_csv):
    returns = cm.log_returns(shared_csv("fx_boe.csv")[["jpy_per_usd", "eur_per_usd"]])
    yen, euro = (
        cm.ArchMargin(mean="AR", lags=[1, 10], dist="t"),
        cm.ArchMargin(vol="Constant", dist="t"),
    )
    model = cm.CopulaModel(
        returns, f.Gaussian(), dict(zip(returns, (yen, euro), strict=True)), dynamics=Patton()
    )
    res = model.fit()
    assert_allclose(drops(res, "copula.rho.beta"), [CRITICAL] * 2, rtol=0.03)
    pieces = text(res).partition("copula.rho.beta spans the separate pieces ")[2].partition(". ")[0]
    (_, first_end), (second_start, _) = map(eval, pieces.split(" and "))
    for beta, inside in ((first_end - 0.05, True), (1.6, False), (second_start + 0.02, True)):
        ratio = 2 * (res.llf - model.fit_constrained({"copula.rho.beta": beta}).llf)
        assert (ratio < CRITICAL) == inside
    stable = res.local_maxima.iloc[1]
    assert f"best stable maximum is {res.llf - stable['llf']:.2f} lower" in text(res)
    assert f"copula.rho.beta = {stable['copula.rho.beta']:.4g}" in text(res)


def test_pattons_set_holds_every_value_that_a_constrained_fit_accepts():
    for seed in range(3):
        u, _ = simulations.draw(simulations.patton(0.3, 0.5, 0.7), 800, np.random.default_rng(seed))
        res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=Patton()).fit()
        for name, (low, high) in res.conf_int().iterrows():
            for value in filter(
                np.isfinite, (low - 0.05 * (high - low), high + 0.05 * (high - low))
            ):
                assert 2 * (res.llf - res.model.fit_constrained({name: value}).llf) > CRITICAL


def test_beta_is_unbounded_just_if_the_copula_may_be_constant():
    seen = set()
    for seed in (1, 2):
        u = samples.t_copula(500, 0.5, np.inf, seed)
        res, constant = (
            cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=d).fit() for d in (Patton(), None)
        )
        may_be = 2 * (res.llf - constant.llf) < CRITICAL
        assert (res.conf_int().loc["copula.rho.beta"].tolist() == [-np.inf, np.inf]) == may_be
        assert ("do not reject a constant copula" in text(res)) == may_be
        seen.add(may_be)
    assert seen == {True, False}


@pytest.mark.parametrize(("vol", "unit"), [("EGARCH", 0.01), ("APARCH", 2.0)])
def test_an_intercept_that_is_searched_together_with_other_parameters(vol, unit):
    data = unit * samples.returns(600, gaps=False)
    margins = {"a": cm.ArchMargin(mean="Zero", vol=vol), "b": "uniform"}
    model = cm.CopulaModel(data.assign(b=cm.pseudo_obs(data["b"])), f.Independence(), margins)
    assert_allclose(drops(model.fit(cov_type="oim"), "a.omega"), [CRITICAL] * 2, rtol=0.03)


def test_an_alpha_near_zero_leaves_beta_wide_open():
    u = f.Gaussian(0.5).rvs(400, rng=1)
    for dynamics in (GAS(), DCC()):
        low, high = (
            cm.CopulaModel(u, f.Gaussian(), "empirical", dynamics=dynamics)
            .fit()
            .conf_int()
            .iloc[-1]
        )
        assert low <= 0 and high > 0.95


def test_appending_changes_no_interval():
    u = simulations.draw(simulations.patton(0.3, 0.5, 0.7), 420, np.random.default_rng(0))[0]
    z = stats.norm.ppf(u)
    res = cm.CopulaModel(
        z[:400], f.Gaussian(), cm.ArchMargin(vol="Constant"), dynamics=Patton()
    ).fit()
    longer = res.append(z[400:])
    assert_allclose(longer.conf_int(), res.conf_int())
    assert_allclose(
        longer.dependence_path(measures="rho")[:400], res.dependence_path(measures="rho"), atol=1e-6
    )


def test_degrees_of_freedom_that_ran_off_have_a_finite_lower_limit():
    x = np.random.default_rng(0).uniform(size=(300, 2)) + np.random.default_rng(1).normal(
        size=(300, 2)
    )
    res = cm.CopulaModel(x, f.Independence(), cm.IIDMargin(stats.t)).fit(cov_type="oim")
    for name in ("y1.df", "y2.df"):
        assert res.conf_int(method="profile").loc[name, "lower"] > 2
        assert drops(res, name)[0] == pytest.approx(CRITICAL, rel=0.05)


def within(table, lower, upper):
    return (
        (lower <= table["lower"]) & (table["lower"] < table["upper"]) & (table["upper"] <= upper)
    ).all()


@pytest.mark.parametrize("margins", ["uniform", "empirical"])
@pytest.mark.parametrize("flip", [False, True])
def test_no_interval_leaves_its_range_or_collapses_on_a_boundary(margins, flip):
    u = np.abs(INDEPENDENT - [0, flip])  # one of the two ends on the boundary
    gumbel, tails = (cm.CopulaModel(u, c, margins).fit() for c in (f.Gumbel(), f.JoeClayton()))
    assert within(gumbel.conf_int(), 1, 1.2) and within(tails.conf_int(), 0, 0.3)
    assert within(gumbel.dependence().drop("tail_lower"), -1e-12, 0.3)
    assert within(tails.dependence(), -1e-12, 0.3)
    t = cm.CopulaModel(f.Frank(4 + flip).rvs(400, rng=0), f.StudentT(), margins).fit()
    low, high = t.conf_int().loc["copula.nu"]
    assert 4 < low < high == np.inf and t.dependence().loc["tail_lower", "lower"] == 0
    assert 1e-4 < t.dependence().loc["tail_lower", "upper"] < 0.3


def test_a_margins_interval_ends_at_its_bound_and_exists_on_it():
    returns = cm.log_returns(cm.datasets.stock_indices())["2003":"2010"]
    res = cm.CopulaModel(returns, f.Gaussian(), cm.ArchMargin(o=1)).fit()
    assert res.params["sp500.alpha[1]"] == 0 and within(
        res.conf_int().filter(like="alpha", axis=0), 0, 0.05
    )
    pd.testing.assert_series_equal(
        res.conf_int().loc["sp500.mu"], res.conf_int(method="wald").loc["sp500.mu"]
    )


@pytest.mark.parametrize(
    ("family", "dynamics"),
    [
        (f.StudentT(), GAS()),
        (f.StudentT(), DCC()),
        (f.Gumbel(), Patton()),
        (f.JoeClayton(0.1), Patton()),
    ],
    ids=repr,
)
def test_bands_keep_their_range_and_their_width(family, dynamics):
    u = f.StudentT(0.15, 15).rvs(400, rng=0)
    path = cm.CopulaModel(u, family, "uniform", dynamics=dynamics).fit().dependence_path()[1:]
    for name, (low, high) in {
        "kendall_tau": (-1, 1),
        "tail_lower": (0, 1),
        "tail_upper": (0, 1),
    }.items():
        band = path[name]
        assert ((low <= band["lower"]) & (band["lower"] <= band["estimate"])).all()
        assert ((band["estimate"] <= band["upper"]) & (band["upper"] <= high)).all()
    assert (path["kendall_tau"]["upper"] - path["kendall_tau"]["lower"] > 1e-3).all()


@pytest.mark.parametrize("dynamics", [GAS(), DCC(), Patton()], ids=repr)
def test_a_recursion_that_stands_still_has_about_the_constant_fits_band(dynamics):
    u = f.Gaussian(0.5).rvs(600, rng=3)
    moving, constant = (
        cm.CopulaModel(u, f.Gaussian(), "empirical", dynamics=d).fit() for d in (dynamics, None)
    )
    band, (low, high) = (
        moving.dependence_path(measures="rho")["rho"][20:],
        constant.conf_int().iloc[0],
    )
    assert (band["upper"] - band["lower"]).median() > 0.7 * (high - low)
    assert dynamics == Patton() or moving.conf_int().iloc[-2]["upper"] < 0.3  # of alpha


def test_a_tail_that_is_stuck_at_zero_keeps_its_band():
    u = f.Clayton(1.0).rvs(600, rng=3)
    model = cm.CopulaModel(u, f.JoeClayton(), "empirical", dynamics=Patton())
    assert model.fit().dependence_path(measures="tau_upper")["tau_upper"]["upper"][1:].min() > 0.01


def test_one_parameters_interval_is_mapped_exactly():
    res = cm.CopulaModel(samples.clayton(300, 1.0, seed=0), f.Clayton(), "empirical").fit()
    theta, table = res.conf_int(0.1).iloc[0], res.dependence(0.1)[["lower", "upper"]]
    assert_allclose(table.loc["kendall_tau"], theta / (theta + 2))
    assert_allclose(table.loc["tail_lower"], 2 ** (-1 / theta))


def test_the_image_of_a_linear_function_is_the_delta_method():
    errors, slopes = np.array([0.5, 2.0, 1.0]), np.array([1.0, -0.4, 0.7])
    corr = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    limits = (errors[:, None] * [-1, 1])[None]
    found = image(
        lambda x: x @ slopes, np.zeros((1, 3)), limits, corr[None], Region.box([(-9, 9)] * 3)
    )
    assert_allclose(
        found[0], np.sqrt((slopes * errors) @ corr @ (slopes * errors)) * np.array([-1, 1])
    )


@pytest.mark.parametrize("family", [f.Gumbel, f.Joe, f.Plackett])
def test_theta_is_tested_against_independence(family):
    for u in (INDEPENDENT, np.abs(INDEPENDENT - [0, 1])):
        res = cm.CopulaModel(u, family(), "uniform").fit()
        (theta,), (error,) = res.params, res.bse
        if family is f.Plackett:
            expected = 2 * stats.norm.sf(abs(np.log(theta)) * theta / error)
        else:
            expected = 1.0 if theta == 1 else stats.norm.sf((theta - 1) / error)
        assert res.pvalues.iloc[0] == pytest.approx(expected)
        assert "**" not in summary_col([res], stars=True).tables[0].iloc[0, 0]
        assert "copula.theta = 1 (independence)" in text(res)


def test_nu_is_tested_against_the_gaussian_copula():
    res = cm.CopulaModel(samples.t_copula(800, 0.5, 6, 0), f.StudentT(), "uniform").fit()
    nu, error = res.params["copula.nu"], res.bse["copula.nu"]
    assert res.pvalues["copula.nu"] == pytest.approx(stats.norm.sf((1 / nu) / (error / nu**2)))
    assert "copula.nu = inf (the Gaussian copula), one-sided" in text(res)


def test_what_has_no_profile_says_why():
    model = cm.CopulaModel(samples.t_copula(300, 0.5, 12, 0), f.StudentT(), "empirical")
    with pytest.raises(ValueError, match="maximises no full likelihood"):
        model.fit("itau").conf_int(method="profile")
    with pytest.raises(ValueError, match="needs estimated parameters"):
        model.fix([0.5, 5]).conf_int(method="profile")
    with pytest.raises(ValueError, match="'wald', 'profile'"):
        model.fit().conf_int(method="bca")
    with warnings.catch_warnings(action="error"):
        assert model.fit("itau").conf_int().loc["copula.nu", "lower"] > 0


def test_the_summary_names_the_variances_with_too_few_dates_for_their_intervals():
    data = samples.returns(1200, gaps=False)
    data.iloc[:500, 1] = np.nan

    def summary(margin):
        return " ".join(str(cm.CopulaModel(data, f.Gaussian(), margin).fit().summary()).split())

    assert "The variance of 'b' is fitted to under 1000 dates" in summary(cm.ArchMargin())
    assert "under 1000 dates" not in summary(cm.ArchMargin(vol="Constant"))
