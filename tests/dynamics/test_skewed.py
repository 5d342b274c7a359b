"""Models with a skewed t copula: likelihoods against plain loops, and all that follows a fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton, Regression
from copulamodels.exceptions import DataWarning, DynamicsWarning, InferenceWarning
from copulamodels.likelihood.joint import Likelihood
from tests.reference import densities, samples
from tests.reference import skewed as plain

SKEWS = {"azzalini": -0.6, "hyperbolic": -0.4}
both = pytest.mark.parametrize("kind", SKEWS)
quiet = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
NORMAL = cm.IIDMargin(stats.norm(0, 1))


@cache
def uniforms(kind="azzalini", n=800):
    target = densities.matrix([0.7, 0.6, 0.65])
    return plain.draw_dcc(target, 0.05, 0.9, 7, SKEWS[kind], kind, n, np.random.default_rng(0))


def matrices(res):
    return np.array([densities.matrix(row) for row in res.copula_params.to_numpy()[:, :-2]])


@both
def test_dcc_is_the_plain_loop(kind):
    u, params = uniforms(kind)[:200], [0.05, 0.9, 7, SKEWS[kind]]
    res = cm.CopulaModel(u, f.SkewedT(kind=kind), "uniform", dynamics=DCC()).fix(params)
    rhos = plain.dcc_matrices(u, *params, kind)
    assert_allclose(matrices(res), rhos, atol=1e-8)
    assert res.llf == pytest.approx(plain.copula(u, rhos, *params[2:], kind).sum(), abs=1e-5)


@pytest.mark.parametrize(("kind", "skew"), [("azzalini", -0.8), ("hyperbolic", -1.0)])
def test_dcc_raises_the_correlations_that_the_skew_does_not_allow(kind, skew):
    u, params = samples.t_copula(200, 0.3, 6, seed=0, k=3), [0.2, 0.7, 6, skew]
    with pytest.warns(DynamicsWarning, match="they were raised"):
        res = cm.CopulaModel(u, f.SkewedT(kind=kind), "uniform", dynamics=DCC()).fix(params)
    rhos = plain.dcc_matrices(u, *params, kind)
    assert_allclose(matrices(res), rhos, atol=1e-7)
    assert res.llf == pytest.approx(plain.copula(u, rhos, *params[2:], kind).sum(), rel=1e-6)
    assert np.isfinite(res.simulate(1000, rng=0)).all(axis=None)


X = pd.Series(np.sin(np.arange(300) / 20), name="x")
MOVING = {
    "Patton": (Patton(), 2, [0.2, 0.1, 1.0]),
    "GAS": (GAS(), 2, [0.1, 0.1, 0.9]),
    "Regression": (Regression(X), 2, [1.0, 0.5]),
    "asymmetric DCC": (DCC(asymmetric=True, x=X), 3, [0.03, 0.85, 0.04, 0.5]),
    "corrected DCC": (DCC(corrected=True, target="shrinkage"), 3, [0.05, 0.9]),
    "DECO": (DECO(), 3, [0.05, 0.9]),
    "DECO in groups": (DECO([0, 1, 0]), 3, [0.05, 0.9]),
}


def moving(name, family, shapes):
    dynamics, k, psi = MOVING[name]
    u = uniforms()[:300, :k].copy()
    u[:50, 2:] = np.nan
    model = cm.CopulaModel(u, family, "uniform", dynamics=dynamics, overlap="partial")
    return u, model.fix([*psi, *shapes])


@both
@pytest.mark.parametrize("name", MOVING)
def test_the_likelihood_is_that_of_the_reported_path(name, kind):
    u, res = moving(name, f.SkewedT(kind=kind), [7, SKEWS[kind]])
    path = res.dependence_path(measures="rho", alpha=None).to_numpy()
    rhos = [densities.matrix(np.resize(row, 1 + 2 * (u.shape[1] > 2))) for row in path]
    assert res.llf == pytest.approx(plain.copula(u, rhos, 7, SKEWS[kind], kind).sum(), abs=1e-5)


@both
@pytest.mark.parametrize("name", MOVING)
def test_with_no_skew_a_recursion_is_the_t_copulas(name, kind):
    ours, t = moving(name, f.SkewedT(skew=0, kind=kind), [7])[1], moving(name, f.StudentT(), [7])[1]
    assert ours.llf == pytest.approx(t.llf, abs=1e-4)  # the first values are from two searches


@quiet
@both
def test_the_composite_likelihood_sums_the_pairs_own_dcc(kind):
    u, shapes = uniforms(kind)[:150], (7, SKEWS[kind], kind)
    model = cm.CopulaModel(u, f.SkewedT(None, *shapes), "uniform", dynamics=DCC())
    res = model.fit_constrained({"copula.dcc.beta": 0.8}, method="composite")
    pairs = (u[:, pair] for pair in ([0, 1], [0, 2], [1, 2]))
    each = [
        plain.copula(v, plain.dcc_matrices(v, *res.params, *shapes), *shapes).sum() for v in pairs
    ]
    assert res.llf_copula == pytest.approx(sum(each), abs=1e-5)


@quiet
@pytest.mark.parametrize(("kind", "skew"), [("azzalini", -0.75), ("hyperbolic", -0.6)])
def test_shared_paths_have_the_law_of_a_matrix_for_each_path(kind, skew, monkeypatch):
    data, n = stats.norm.ppf(uniforms()[:300]), 60_000
    family = f.SkewedT(nu=7, skew=skew, kind=kind)
    res = cm.CopulaModel(data, family, NORMAL, dynamics=DCC(corrected=True)).fix([0.3, 0.6])
    shared = res.forecast(5, n, rng=0)
    monkeypatch.setattr("copulamodels.dynamics.correlation.dcc_filter.shares_factors", lambda *_: 0)

    def moments(forecast):
        last, products = forecast.paths[:, -1], forecast.paths[..., 0] * forecast.paths[..., 1]
        terms = np.column_stack(
            [last, last**2, last.prod(axis=1), products, products[:, -1:] * products]
        )
        return terms.mean(axis=0), terms.var(axis=0) / n

    (ours, first), (theirs, second) = moments(shared), moments(res.forecast(5, n, rng=1))
    assert (np.abs(ours - theirs) < 4 * np.sqrt(first + second)).all()
    assert_allclose(ours[:6], [0, 0, 0, 1, 1, 1], atol=4 * (2 / n) ** 0.5)


@quiet
@both
@pytest.mark.parametrize(
    "dynamics", [None, Patton(), GAS(), DCC(), DECO(), MarkovSwitching()], ids=repr
)
def test_all_that_follows_a_fit(kind, dynamics, tmp_path):
    z = stats.norm.ppf(uniforms(kind)[:, :2])
    data = pd.DataFrame(z, pd.bdate_range("2020-01-01", periods=len(z)), ["a", "b"])
    res = cm.CopulaModel(data[:700], f.SkewedT(kind=kind), NORMAL, dynamics=dynamics).fit()
    assert res.converged and ("quantile_0.05" in str(res.summary())) == (kind == "hyperbolic")
    res.save(tmp_path / "fit")
    longer = cm.load(tmp_path / "fit").append(data[700:701])
    prediction, paths = (
        longer.get_prediction(start=-1, rng=0),
        res.forecast(1, 400_000, rng=0).paths[:, 0],
    )
    in_distress = paths[paths[:, 1] < stats.norm.ppf(0.05), 0]
    found = prediction.marginal_expected_shortfall("a", "b").to_numpy().ravel()[0]
    assert found == pytest.approx(
        -in_distress.mean(), abs=4 * in_distress.std() / in_distress.size**0.5
    )
    assert prediction.value_at_risk([1, 1]).iloc[0] == pytest.approx(
        -np.quantile(paths.sum(1), 0.05), rel=0.03
    )
    assert res.forecast(3, 2000, given={"b": -3}, rng=0).mean.loc[1, "a"] < -1


@both
def test_the_test_of_no_skew_is_the_likelihood_ratio(kind):
    u = uniforms(kind)
    res, t = (
        cm.CopulaModel(u, c, "uniform").fit(cov_type="oim")
        for c in (f.SkewedT(kind=kind), f.StudentT())
    )
    test = res.test_asymmetry()
    assert test.statistic == pytest.approx(-np.sqrt(2 * (res.llf - t.llf)), abs=0.01)
    assert (
        test.pvalue
        == res.pvalues["copula.skew"]
        == pytest.approx(res.compare_lr_test(t).pvalue, rel=0.05)
    )
    with pytest.warns(InferenceWarning, match="far from quadratic"):
        res.wald_test("copula.skew = 0")


def test_without_a_likelihood_a_weak_skew_has_no_valid_test():
    model = cm.CopulaModel(samples.t_copula(500, 0.5, 6, seed=0, k=3), f.SkewedT(), "uniform")
    res = model.fit("composite")
    assert "are not valid" in " ".join(str(res.summary()).split())
    with pytest.raises(ValueError, match="method='msmle'"):
        res.test_asymmetry()
    assert model.fit("msmle").test_asymmetry().pvalue > 0.001
    with pytest.raises(ValueError, match="cannot invert"):
        model.fit("itau")


@both
def test_the_fit_is_the_maximum_of_the_plain_likelihood(kind):
    u = uniforms(kind)[:300, :2]
    res = cm.CopulaModel(u, f.SkewedT(kind=kind), "uniform").fit()

    def loss(params):
        x = plain.quantiles(u, *params[1:], kind)
        joint = plain.log_density(x, densities.matrix(params[:1]), *params[1:], kind)
        return plain.log_density(x.reshape(-1, 1), np.eye(1), *params[1:], kind).sum() - joint.sum()

    assert -loss(res.params.to_numpy()) == pytest.approx(res.llf, abs=1e-5)
    assert_allclose(
        optimize.approx_fprime(res.params.to_numpy(), loss, 1e-6) * res.bse, 0, atol=1e-3
    )


def test_a_held_value_leaves_the_others_a_valid_start():
    u = samples.t_copula(300, 0.2, 6, seed=0, k=3)
    for family in (f.SkewedT(skew=-0.7), f.SkewedT(rho=-0.3, corr="equi")):
        res = cm.CopulaModel(u, family, "uniform").fit()
        assert res.converged and res.llf == pytest.approx(res.copula.logpdf(u).sum())


def test_the_hyperbolic_kind_under_dcc_needs_a_variance():
    with pytest.raises(ValueError, match=r"nu of the moving Hyperbolic .* \[4.1, inf\]"):
        cm.CopulaModel(uniforms(), f.SkewedT(nu=3, kind="hyperbolic"), "uniform", dynamics=DCC())


def test_the_gains_on_large_and_small_stocks(shared_csv):
    returns, margin = (
        shared_csv("sp100_sp600.csv"),
        cm.ArchMargin(mean="AR", lags=1, o=1, dist="empirical"),
    )
    t, *fits = (
        cm.CopulaModel(returns, c, margin).fit()
        for c in (f.StudentT(), *(f.SkewedT(kind=k) for k in SKEWS))
    )
    assert_allclose([res.llf - t.llf for res in fits], [16.8, 13.1], atol=0.05)
    assert_allclose([res.params["copula.skew"] for res in fits], [-0.682, -0.295], atol=0.002)


def plain_exceedances(u, q):
    z, values, weights = stats.norm.ppf(u), [], []
    for i, j in zip(*np.triu_indices(u.shape[1], 1), strict=True):
        both = (u[:, [i, j]] <= q if q <= 0.5 else u[:, [i, j]] > q).all(axis=1)
        values.append(np.corrcoef(z[both, i], z[both, j])[0, 1])
        weights.append((~np.isnan(u[:, i] + u[:, j])).sum())
    return np.average(values, weights=weights)


def test_exceedance_correlations_against_a_loop_and_the_normals_closed_form():
    u = pd.DataFrame(samples.t_copula(1999, 0.5, np.inf, seed=0, k=3))
    u.iloc[:600, 1], levels = np.nan, [0.1, 0.5, 0.8]
    res = cm.CopulaModel(u, f.Gaussian(0.5, corr="equi"), "empirical", overlap="partial").fit()
    table, ranks = res.exceedance_correlation(levels, reps=200, rng=0), u.rank() / (u.count() + 1)
    assert_allclose(table["sample"], [plain_exceedances(ranks.to_numpy(), q) for q in levels])
    assert ((table["lower"] < table["sample"]) & (table["sample"] < table["upper"])).all()
    # The moments of a normal pair in the positive quadrant.
    rho, chance = 0.5, 0.25 + np.arcsin(0.5) / (2 * np.pi)
    mean, edge = (
        (1 + rho) / (2 * np.sqrt(2 * np.pi) * chance),
        np.sqrt(1 - rho**2) / (2 * np.pi * chance),
    )
    assert table["fitted"][0.5] == pytest.approx(
        (rho + edge - mean**2) / (1 + rho * edge - mean**2), abs=0.008
    )
    with pytest.warns(DataWarning, match="10 dates with both series in the tail.* NaN at 0.005"):
        assert res.exceedance_correlation([0.005], reps=2).iloc[0].isna().tolist() == [1, 1, 1, 1]


def test_the_plot_of_exceedance_correlations_shows_the_skew():
    fits = {
        repr(c): cm.CopulaModel(uniforms(), c, "uniform").fit() for c in (f.StudentT(), f.SkewedT())
    }
    ax = fits["SkewedT()"].plot_exceedance_correlation(fits, quantiles=[0.2, 0.8], reps=20, rng=0)
    _, t, skewed = (np.subtract(*line.get_ydata()) for line in ax.lines)
    assert abs(t) < 0.02 and skewed > 0.04 and ax.get_ylabel() == "Exceedance correlation"


@quiet
@pytest.mark.parametrize("dynamics", [None, MarkovSwitching()], ids=["mixture", "regimes"])
def test_a_component_whose_given_skew_needs_a_high_rho_stays_in_its_family(dynamics):
    truth = f.Mixture([f.SkewedT(0.8, 8, -0.85), f.Gaussian(-0.4)], [0.5, 0.5])
    u = truth.rvs(600, rng=0)
    family = f.Mixture([f.SkewedT(nu=8, skew=-0.85), f.Gaussian()])
    res = cm.CopulaModel(u, family, "uniform", dynamics=dynamics).fit()
    assert res.copula_params.iloc[0, 0] > 2 * 0.85**2 - 1
    assert res.llf >= truth.logpdf(u).sum()


def test_a_mixture_has_no_likelihood_where_a_component_is_outside_its_family():
    family = f.Mixture([f.SkewedT(nu=8, skew=-0.85), f.Gaussian()])
    structure = cm.CopulaModel(uniforms()[:, :2], family, "uniform")._structure
    likelihood = Likelihood(structure, {})
    assert np.isfinite(likelihood.value(np.array([0.5, 0.3, 0.5])))
    assert likelihood.value(np.array([0.4, 0.3, 0.5])) == -np.inf  # rho must pass 0.445


@quiet
def test_a_vine_with_a_break_starts_an_edge_with_a_given_skew_in_its_family():
    u = pd.DataFrame(f.Gaussian(0.2, k_dim=3).rvs(300, rng=0), columns=list("abc"))
    vine = f.Vine({("a", "b"): f.SkewedT(nu=8, skew=-0.85), ("b", "c"): f.Gaussian()})
    res = cm.CopulaModel(u, vine, "uniform", breaks={150: "copula"}).fit()
    assert np.isfinite(res.llf)
    assert res.params.filter(like="a,b").min() > 2 * 0.85**2 - 1
