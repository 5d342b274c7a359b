"""Fitted vines, against sandwiches by plain differences, pyvinecopulib and VineCopula's figures."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataError, DataWarning, StandardErrorWarning
from copulamodels.families.vine.vine_family import edge_name
from tests.reference.vines import FIVE, THREE, edge_terms, sample

NORMAL, FREE = cm.IIDMargin(stats.norm), f.Vine(THREE)._without_values()
DATA = sample(THREE, 500).apply(stats.norm.ppf)


def ragged(column):
    data = DATA.copy()
    data.loc[:119, column] = np.nan
    return data


def terms(u, thetas):
    return edge_terms(
        {key: type(c)(t) for (key, c), t in zip(THREE.items(), thetas, strict=True)}, u
    )


def copula_equations(u, thetas, method):
    slopes = [(terms(u, thetas + m) - terms(u, thetas - m)) / 2e-3 for m in 1e-3 * np.eye(3)]
    return np.column_stack(
        [s[:, i] if method == "stepwise" else s.sum(1) for i, s in enumerate(slopes)]
    )


@pytest.mark.parametrize(
    ("method", "late"), [("stepwise", None), ("msmle", None), ("stepwise", "b"), ("msmle", "a")]
)
def test_the_sandwich_carries_the_margins_and_the_earlier_trees(method, late):
    data = DATA if late is None else ragged(late)
    res = cm.CopulaModel(data, FREE, NORMAL, overlap="partial").fit(method)
    assert list(res.params.index[6:]) == [
        "copula.theta[a,b]",
        "copula.theta[c,b]",
        "copula.rho[a,c;b]",
    ]

    def equations(at):
        z = (data - at[:6:2]) / at[1:6:2]
        margins = np.nan_to_num(np.stack([z, z**2 - 1], axis=-1)).reshape(len(z), 6)
        return np.hstack([margins, copula_equations(z.apply(stats.norm.cdf), at[6:], method)])

    rows = equations(params := res.params.to_numpy())
    assert_allclose(rows.sum(axis=0), 0, atol=0.01)
    bread = np.linalg.inv(
        approx_fprime(params, lambda at: equations(at).sum(0), 1e-3, centered=True)
    )
    expected = bread @ rows.T @ rows @ bread.T
    assert_allclose(res.cov_params(), expected, atol=3e-3 * np.abs(expected).max())
    assert_allclose(res.bse, np.sqrt(expected.diagonal()), rtol=2e-3)


@pytest.mark.parametrize("method", ["stepwise", "msmle"])
def test_the_sandwich_carries_the_ranks(method):
    res = cm.CopulaModel(DATA, FREE, "empirical").fit(method)
    u, thetas = DATA.rank() / (len(DATA) + 1), res.params.to_numpy()
    rows = copula_equations(u, thetas, method)
    for name in u:  # Genest, Ghoudi and Rivest's term for each margin
        step = 1e-3 * u[name] * (1 - u[name])
        above, below = (
            copula_equations(u.assign(**{name: u[name] + s}), thetas, method) for s in (step, -step)
        )
        slopes = (above - below) / (2 * step.to_numpy()[:, None])
        term = np.less_equal.outer(u[name].to_numpy(), u[name].to_numpy()) @ slopes / len(u)
        rows += term - term.mean(axis=0)
    sums = approx_fprime(
        thetas, lambda at: copula_equations(u, at, method).sum(0), 1e-3, centered=True
    )
    bread = np.linalg.inv(sums)
    assert_allclose(res.bse, np.sqrt(np.diag(bread @ rows.T @ rows @ bread.T)), rtol=0.02)


def test_the_joint_derivatives_of_a_larger_vine():
    data = sample(FIVE, 150).apply(stats.norm.ppf)
    model = cm.CopulaModel(data, f.Vine(FIVE)._without_values(), cm.IIDMargin(stats.norm, scale=1))
    params = np.append(np.full(5, 0.02), f.Vine(FIVE)._values(5))
    slopes = approx_fprime(params, model.loglike, 1e-5, centered=True)
    assert_allclose(model.score(params), slopes, rtol=1e-5, atol=1e-5)
    bends = approx_fprime(params, model.score, 1e-4, centered=True)
    sizes = np.sqrt(np.abs(np.outer(bends.diagonal(), bends.diagonal())))
    assert_allclose(model.hessian(params) / sizes, bends / sizes, atol=2e-3)


def test_ragged_dates_have_the_integral_over_the_absent_series():
    u = sample(THREE, 100)
    u.loc[:9, "a"] = np.nan
    model, vine = cm.CopulaModel(u, f.Vine(THREE), "uniform", overlap="partial"), f.Vine(THREE)
    expected = [
        integrate.quad(lambda a, t=t: vine.pdf([a, *u.iloc[t, 1:]]), 0, 1)[0] for t in range(3)
    ]
    assert_allclose(np.exp(model.loglikeobs([])[:3]), expected, rtol=1e-7)


def test_what_has_no_exact_likelihood_is_refused_with_the_reason():
    model = cm.CopulaModel(ragged("b"), FREE, NORMAL, overlap="partial")
    res, reason = model.fit("stepwise"), "no exact likelihood.*column 'b' is absent"
    for call in (model.fit, lambda: res.llf, lambda: res.aic, lambda: model.loglike(res.params)):
        with pytest.raises(ValueError, match=reason):
            call()
    with pytest.raises(ValueError, match="no density in closed form"):
        res.test_copula()
    assert "no exact likelihood" in str(res.summary())
    assert np.isfinite(res.forecast(2, 2000, rng=0).value_at_risk([1, 1, 1]))
    apart = ragged("a").assign(c=DATA["c"].where(DATA.index < 125))
    with pytest.raises(DataError, match="5 dates have all the series of the edge a,c;b"):
        cm.CopulaModel(apart, FREE, NORMAL, overlap="partial")
    with pytest.warns(DataWarning, match="taken as independent: [ac],[ac];b"):
        chosen = cm.select_vine(apart, NORMAL, structure="D", order="abc", overlap="partial")
    assert np.isfinite(chosen.llf)


@pytest.fixture(scope="module")
def gaussians():
    """A Gaussian vine with all its edges, and the Gaussian copula that it is."""
    vine = f.Vine.d_vine("abc", f.Gaussian())
    return [cm.CopulaModel(DATA, family, NORMAL).fit() for family in (vine, f.Gaussian())]


def test_a_gaussian_vine_has_the_gaussian_copulas_measures_and_errors(gaussians):
    vine, whole = gaussians
    assert vine.llf == pytest.approx(whole.llf)
    ours, theirs = (
        res.dependence(method="wald").drop(["tail_lower", "tail_upper"], level=1)
        for res in gaussians
    )
    assert_allclose(ours, theirs, atol=1.5e-3)
    assert_allclose(ours["std_err"], theirs["std_err"], rtol=0.02)
    assert vine.dependence().loc[("a,c", "tail_lower")].isna().all()
    assert_allclose(*(res.get_prediction(-1).cov() for res in gaussians), atol=0.01)
    hits = [res.test_hits(["c", "a"])["statistic"] for res in gaussians]
    assert_allclose(*hits, atol=0.05)


@pytest.mark.parametrize("options", [{}, {"tail": "upper"}, {"condition": "at"}], ids=str)
def test_a_gaussian_vine_has_the_gaussian_copulas_risk(gaussians, options):
    ours, theirs = (res.get_prediction(-1, n_paths=200_000, rng=0) for res in gaussians)
    found, expected = (p.co_value_at_risk("a", "b", **options) for p in (ours, theirs))
    assert_allclose(found, expected, rtol=2e-3)
    with pytest.warns(StandardErrorWarning, match="can only be simulated"):
        found = ours.co_value_at_risk("a", "c", **options)
    assert_allclose(
        found["estimate"], theirs.co_value_at_risk("a", "c", **options)["estimate"], rtol=0.005
    )


def test_forecasts_backtests_files_and_figures(gaussians, tmp_path):
    for given in (None, {"a": -2.0}, {"a": -2.0, "c": -1.0}):
        ours, theirs = (
            r.forecast(2, 100_000, given=given, rng=0).value_at_risk([0, 1, 0]) for r in gaussians
        )
        assert abs(ours - theirs) < 4 * np.hypot(ours.std_err, theirs.std_err)
    backtests = [cm.backtest(r.model, [1, 1, 1], 480, n_paths=50_000, rng=0) for r in gaussians]
    assert_allclose(*(bt.value_at_risk for bt in backtests), rtol=0.04)
    res = cm.CopulaModel(DATA, FREE, NORMAL).fit("stepwise")
    res.save(tmp_path / "vine.zip")
    assert str(cm.load(tmp_path / "vine.zip").summary()) == str(res.summary())
    assert "selection of the vine's trees and families as given" in " ".join(
        str(res.summary()).split()
    )
    assert [len(ax.lines) for ax in res.plot_trees()] == [2, 1]
    assert res.test_gof(reps=19, rng=0).pvalue > 0.05


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_selection_is_that_of_pyvinecopulib():
    u = sample(FIVE, 400)
    kinds = [f.Gaussian(), f.Clayton(), f.Gumbel(), f.Frank(), f.Independence()]
    res = cm.select_vine(u, "uniform", kinds, "bic", truncation=3)
    names = [
        getattr(pv.BicopFamily, n) for n in ("gaussian", "clayton", "gumbel", "frank", "indep")
    ]
    controls = pv.FitControlsVinecop(
        family_set=names, selection_criterion="bic", trunc_lvl=3, preselect_families=False
    )
    theirs = pv.Vinecop.from_data(u.to_numpy(), controls=controls)
    assert res.method == "stepwise" and len(res.copula.edges) == 9
    assert res.llf == pytest.approx(theirs.loglik(), abs=1e-3)
    assert res.df_model == theirs.npars
    for kind, most in (("C", 4), ("D", 2)):
        edges = cm.select_vine(u, "uniform", kinds, truncation=1, structure=kind).copula.edges
        assert pd.Series(np.ravel(list(edges))).value_counts().max() == most
    with pytest.raises(ValueError, match="cannot take StudentT"):
        cm.select_vine(u, "uniform", [f.StudentT(nu=4)])


def test_the_world_indices_have_vinecopulas_figures(shared_csv):
    plain = {"index_col": None, "parse_dates": False}
    u, table = (
        shared_csv("worldindices.csv", **plain),
        shared_csv("worldindices_vinecopula_mle.csv", **plain),
    )
    stepwise = cm.select_vine(u, "uniform")
    assert stepwise.llf == pytest.approx(1181.904, abs=1e-3)
    res = stepwise.model.fit(cov_type="oim")
    theirs = pd.DataFrame(np.nan, res.params.index, ["estimate", "error"])
    for row in table.fillna("").itertuples():
        span = {u.columns[int(j) - 1] for j in [row.a, row.b, *str(row.given).split()]}
        key = next(key for key in res.copula.edges if set(key) == span)
        own = res.params.index.str.endswith(f"[{edge_name(key)}]")
        theirs[own] = np.abs([[row.par, row.se], [row.par2, row.se2]])[: own.sum()]
    assert res.model.loglike(theirs["estimate"]) == pytest.approx(1182.041, abs=1e-3)
    errors = np.sqrt(np.linalg.inv(-res.model.hessian(theirs["estimate"])).diagonal())
    assert_allclose(errors, theirs["error"], rtol=2e-3)
    # VineCopula's search stops short, as pyvinecopulib's likelihood confirms.
    assert res.llf == pytest.approx(res.copula.to_pyvinecopulib().loglik(u.to_numpy()), abs=1e-6)
    assert 1182.041 < res.llf < 1182.05
    assert (np.abs(res.params - theirs["estimate"]) < 0.1 * res.bse).all()
    assert_allclose(
        res.bse, np.sqrt(np.linalg.inv(-res.model.hessian(res.params)).diagonal()), rtol=1e-3
    )
