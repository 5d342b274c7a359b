"""The likelihood estimators, fixed parameters, and what a user is warned of."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import exceptions as e
from copulamodels import families as f
from tests.reference import samples

DATA = samples.returns(1200)
MARGIN = cm.ArchMargin(mean="AR", lags=1)
MODEL = cm.CopulaModel(DATA, f.Gaussian(), MARGIN)


def test_one_stage_is_full_information_on_the_cut_data():
    shared = DATA.dropna().index
    cut = cm.CopulaModel(DATA[shared[0] : shared[-1]], f.Gaussian(), MARGIN).fit("fiml")
    res = MODEL.fit("1smle")
    assert_allclose(res.params, cut.params)
    assert_allclose(res.bse, cut.bse)
    assert res.llf == pytest.approx(cut.llf)
    assert (res.nobs_margins > res.nobs).all()  # a holiday of one keeps the other's term
    assert str(shared[1].date()) in str(res.summary())


def test_one_step_is_a_newton_step_on_the_joint_likelihood():
    start = MODEL.fit().params.to_numpy()
    expected = start - np.linalg.solve(MODEL.hessian(start), MODEL.score(start))
    res, best = MODEL.fit("onestep"), MODEL.fit("fiml")
    assert (np.abs(res.params - expected) < 1e-4 * res.bse).all()
    assert MODEL.loglike(start) < res.llf < best.llf


def test_start_values_are_valid_and_can_be_given():
    best = MODEL.fit("fiml")
    assert -np.inf < MODEL.loglike(MODEL.start_params) < best.llf
    for start in (MODEL.start_params, {"copula.rho": -0.5, "a.beta[1]": 0.3}):
        assert MODEL.fit("fiml", start_params=start).llf == pytest.approx(best.llf, abs=1e-7)


@pytest.mark.parametrize("method", ["msmle", "1smle", "fiml", "onestep", "itau"])
def test_fixed_parameters_stay_and_have_no_error(method):
    held = {"a.beta[1]": 0.85, "b.omega": 0.05, "copula.nu": 4.0}
    res = cm.CopulaModel(DATA, f.StudentT(), MARGIN).fit_constrained(held, method)
    assert res.params[list(held)].to_dict() == held
    assert list(res.bse.index[res.bse.isna()]) == list(held)
    assert res.df_model == 9
    assert str(res.summary()).count("(fixed)") == 3
    del held["copula.nu"]
    given = cm.CopulaModel(DATA, f.StudentT(nu=4), MARGIN).fit_constrained(held, method)
    assert_allclose(given.params, res.params.drop("copula.nu"))
    assert given.copula.nu == 4


def test_a_constrained_fit_is_the_constrained_maximum():
    res = MODEL.fit_constrained({"a.alpha[1]": 0.2}, "fiml")
    free = res.params.index != "a.alpha[1]"
    assert_allclose(MODEL.score(res.params)[free] * res.bse[free], 0, atol=1e-4)


def test_some_correlations_can_be_fixed_far_from_the_data():
    u = samples.t_copula(500, 0.8, np.inf, seed=0, k=3)
    held = {"copula.rho[y1,y2]": 0.9, "copula.rho[y1,y3]": -0.9}
    res = cm.CopulaModel(u, f.Gaussian(), "uniform").fit_constrained(held)

    def loss(rho):
        matrix = [[1, 0.9, -0.9], [0.9, 1, rho], [-0.9, rho, 1]]
        return -stats.multivariate_normal(cov=matrix).logpdf(stats.norm.ppf(u)).sum()

    best = optimize.minimize_scalar(loss, bounds=(-0.999, -0.621), options={"xatol": 1e-10})
    assert res.params["copula.rho[y2,y3]"] == pytest.approx(best.x, abs=1e-6)


def test_fix_evaluates_and_estimates_nothing():
    fitted = MODEL.fit()
    res = MODEL.fix(fitted.params[::-1])
    assert res.llf == fitted.llf
    assert res.bse.isna().all()
    assert "Fixed parameters" in str(res.summary())
    with pytest.raises(ValueError, match="no standard error"):
        res.t_test("copula.rho = 0")


def test_the_checked_figures_for_yen_and_euro(shared_csv):
    returns = cm.log_returns(shared_csv("fx_boe.csv")[["jpy_per_usd", "eur_per_usd"]])
    margins = {
        "jpy_per_usd": cm.ArchMargin(mean="AR", lags=[1, 10], dist="t"),
        "eur_per_usd": cm.ArchMargin(vol="Constant", dist="t"),
    }
    normal, t = (cm.CopulaModel(returns, c, margins).fit() for c in (f.Gaussian(), f.StudentT()))
    assert_allclose([normal.copula.rho, t.copula.rho], [0.259, 0.276], atol=5e-4)
    assert_allclose([normal.llf_copula, t.llf_copula, t.copula.nu], [39.93, 52.21, 6.41], atol=5e-3)


def warned(category, match, call):
    """The result of ``call``, which must give this warning and repeat it in its summary."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = call()
    found = [w for w in caught if w.category is category and match in str(w.message)]
    assert found, [str(w.message) for w in caught]
    assert found[0].filename == __file__
    assert "".join(str(found[0].message).split()) in "".join(str(res.summary()).split())
    return res


def test_price_levels_and_uniforms_are_noticed():
    prices = 100 * np.exp(DATA.cumsum() / 100)
    warned(
        e.DataWarning, "'a' looks like price", lambda: cm.CopulaModel(prices, f.Gaussian()).fit()
    )
    u = cm.pseudo_obs(DATA)
    warned(e.DataWarning, "margins='uniform'", lambda: cm.CopulaModel(u, f.Gaussian()).fit())


def test_no_convergence():
    assert not warned(e.ConvergenceWarning, "maxiter=1", lambda: MODEL.fit(maxiter=1)).converged


def test_gaussian_data_end_at_the_limit_of_the_t_copula():
    ends = 0
    for seed in range(8):
        u = samples.t_copula(800, 0.5, np.inf, seed)
        normal = cm.CopulaModel(u, f.Gaussian(), "uniform").fit()
        model = cm.CopulaModel(u, f.StudentT(), "uniform")
        if model.loglike([normal.copula.rho, 1e5]) > normal.llf:
            assert model.fit().copula.nu < np.inf
            continue
        ends += 1
        res = warned(e.BoundaryWarning, "copula.nu = inf", lambda m=model: m.fit())
        assert res.converged
        assert res.llf == pytest.approx(normal.llf)
        assert_allclose(res.bse, [normal.bse.iloc[0], np.nan], rtol=1e-5)
        assert res.dependence()["std_err"].isna().tolist() == [False, True, True, True]
    assert ends >= 2


@pytest.mark.parametrize("family", [f.Gumbel, f.Joe, f.Clayton, f.JoeClayton])
def test_negative_dependence_suggests_the_rotation(family):
    u = samples.t_copula(800, -0.6, 5, seed=1)
    warned(e.DependenceWarning, "rotation=90", lambda: cm.CopulaModel(u, family(), "uniform").fit())
    assert cm.CopulaModel(u, family(rotation=90), "uniform").fit().copula.kendall_tau() < -0.2


def test_an_error_that_cannot_be_had_is_nan_with_its_reason():
    u = f.Clayton(-0.45).rvs(500, rng=0)
    res = warned(
        e.StandardErrorWarning, "support", lambda: cm.CopulaModel(u, f.Clayton(), "uniform").fit()
    )
    assert res.bse.isna().all()
    idle = f.Mixture([f.Gaussian(), f.Gumbel()], [1, 0])
    u = samples.t_copula(500, 0.5, 5, seed=2)
    res = warned(
        e.StandardErrorWarning, "do not identify", lambda: cm.CopulaModel(u, idle, "uniform").fit()
    )
    alone = cm.CopulaModel(u, f.Gaussian(), "uniform").fit()
    assert_allclose(res.bse, [alone.bse.iloc[0], np.nan], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_garch_on_data_without_it_still_gives_the_copula_an_error():
    for seed in range(12):
        x = stats.norm.ppf(samples.t_copula(600, 0.5, np.inf, seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", e.StandardErrorWarning)  # for beta, with alpha at zero
            res = cm.CopulaModel(x, f.Gaussian()).fit()
        assert res.bse["copula.rho"] == pytest.approx(0.75 / np.sqrt(600), rel=0.25)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
@pytest.mark.parametrize("method", ["msmle", "fiml"])
@pytest.mark.parametrize("family", [f.Gaussian, f.StudentT, f.Clayton, f.Gumbel])
@pytest.mark.parametrize("shocks", [(-60, 0), (60, 0), (60, 60), (-60, 60)])
def test_an_outlier_beyond_forty_sigma_leaves_the_fit_finite(family, shocks, method):
    x = stats.norm.ppf(samples.t_copula(4000, 0.5, 5, seed=3))
    x[2000] = shocks
    with pytest.warns(cm.exceptions.DataWarning, match="moves by -?60 on 2000"):
        res = cm.CopulaModel(x, family(), cm.ArchMargin(vol="Constant")).fit(method)
    assert method == "fiml" or res.std_resid.abs().max().max() > 40
    assert res.converged
    assert np.isfinite([res.llf, *res.params, *res.bse]).all()


def test_fixed_values_beyond_a_constraint_and_a_fit_with_no_density():
    held = {"a.alpha[1]": 0.3, "a.beta[1]": 0.75}
    warned(e.BoundaryWarning, "break a constraint", lambda: MODEL.fit_constrained(held))
    u = samples.t_copula(800, -0.6, 5, seed=1)
    res = warned(
        e.DependenceWarning,
        "no density",
        lambda: cm.CopulaModel(u, f.Clayton(), "empirical").fit("itau"),
    )
    assert res.llf == -np.inf
