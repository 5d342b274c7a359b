"""The partial likelihood against a sum of SciPy's densities over the patterns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.points import Points
from copulamodels.dynamics import DCC, GAS
from copulamodels.likelihood.joint import Likelihood
from tests.reference import densities, recursions, samples, sandwich
from tests.reference.samples import RHO

U = samples.with_gaps(samples.t_sample(200, 0))
SHARED = U[U.count(axis=1) > 1]
R, EQUI = densities.matrix(RHO), densities.matrix([0.4] * 6)


def model(family, data=U, **options):
    return cm.CopulaModel(data, family, "uniform", overlap="partial", **options)


def t(matrix, nu):
    return lambda u, at: densities.elliptical(u, matrix[np.ix_(at, at)], nu)


def in_fewer_dimensions(family, *values, **options):
    """For families that SciPy lacks. R and mpmath check their densities in every dimension."""
    return lambda u, at: family(*values, k_dim=len(at), **options).logpdf(u)


def mixed(u, at):
    return np.logaddexp(np.log(0.7) + t(R, 5)(u, at), np.log(0.3) + densities.clayton(u, 1.5))


CASES = {
    "gaussian": (f.Gaussian(), RHO, t(R, None)),
    "t": (f.StudentT(), [*RHO, 5], t(R, 5)),
    "gaussian-equi": (f.Gaussian(corr="equi"), [0.4], t(EQUI, None)),
    "t-equi": (f.StudentT(corr="equi"), [0.4, 3.5], t(EQUI, 3.5)),
    "clayton": (f.Clayton(), [1.5], lambda u, at: densities.clayton(u, 1.5)),
    "survival": (f.Clayton(rotation=180), [1.5], lambda u, at: densities.clayton(1 - u, 1.5)),
    "gumbel": (f.Gumbel(), [1.6], in_fewer_dimensions(f.Gumbel, 1.6)),
    "frank": (f.Frank(rotation=180), [3], lambda u, at: f.Frank(3, k_dim=len(at)).logpdf(1 - u)),
    "joe": (f.Joe(), [1.8], in_fewer_dimensions(f.Joe, 1.8)),
    "factor": (f.Factor(), [1, 0.2, -0.3], in_fewer_dimensions(f.Factor, 1, 0.2, -0.3)),
    "loadings": (
        f.Factor(groups="series"),
        [0.5, 1, 1.5, 2, 0.2, -0.3],
        lambda u, at: f.Factor(0.5 + 0.5 * at, 0.2, -0.3, groups="series").logpdf(u),
    ),
    "mixture": (f.Mixture([f.StudentT(), f.Clayton()]), [*RHO, 5, 1.5, 0.7], mixed),
    "turned-mixture": (
        f.Mixture([f.StudentT(), f.Clayton()], rotation=180),
        [*RHO, 5, 1.5, 0.7],
        lambda u, at: mixed(1 - u, at),
    ),
    "independence": (f.Independence(), [], lambda u, at: 0.0),
}


@pytest.mark.parametrize("name", CASES)
def test_each_date_has_the_copula_of_its_series(name):
    family, params, logpdf = CASES[name]
    assert U.dropna().empty
    assert_allclose(model(family).loglikeobs(params), densities.over_patterns(U, logpdf), atol=1e-9)


def assert_derivatives(fitted, params):
    """The scores, the Hessian and the derivatives in the logits, against differences."""
    params = np.array(params, dtype=float)
    expected = sandwich.derivative(fitted.loglikeobs, params, 1e-5).T
    assert_allclose(fitted.score_obs(params), expected, rtol=1e-5, atol=1e-5)
    assert_allclose(fitted.score(params), expected.sum(axis=0), rtol=1e-5, atol=1e-4)
    curvature = sandwich.derivative(fitted.score, params)
    assert_allclose(
        fitted.hessian(params), curvature, rtol=1e-4, atol=1e-5 * np.abs(curvature).max()
    )
    likelihood = fitted.fix(params)._fitted.likelihood
    stage, points = likelihood.copula, likelihood.points(np.empty(0))
    move = 1e-5 * np.random.default_rng(0).standard_normal(points.logits.shape)
    above, below = (
        stage.derivatives(np.empty(0), Points(points.logits + m, points.terms))
        for m in (move, -move)
    )
    in_logits = stage.derivatives(np.empty(0), points).in_logits
    assert (in_logits * move).sum() == pytest.approx(
        (above.logpdf - below.logpdf).sum() / 2, rel=1e-5
    )
    assert not in_logits[~points.terms.observed].any()


@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("independence", "loadings")]
)
def test_derivatives_are_those_of_the_sum(name):
    assert_derivatives(model(CASES[name][0]), CASES[name][1])


@pytest.mark.parametrize("name", ["gaussian", "t", "mixture", "turned-mixture", "broken"])
def test_closed_form_mixed_derivatives_are_differences(name):
    family, params, _ = CASES["t" if name == "broken" else name]
    breaks = {U.index[90]: ["copula.rho[b,c]", "copula.nu"]} if name == "broken" else None
    likelihood = Likelihood(
        model(family, breaks=breaks)._structure, {"copula.rho[a,c]": 0.5} if breaks else {}
    )
    x = likelihood.coordinates(np.array(params + [0.3, 9.0] * bool(breaks)))
    found, points = likelihood.copula_terms(x), likelihood.points(x)
    move = 1e-5 * (np.arange(4) == 2)[:, None]
    above, below = (
        likelihood.copula.derivatives(x, Points(points.logits + m, points.terms))
        for m in (move, -move)
    )
    expected = (above.scores - below.scores)[found.closed] / 2e-5
    assert found.closed.size == 6
    assert_allclose(found.mixed(2), expected, atol=1e-7)
    slopes = np.random.default_rng(0).standard_normal((2, points.n))
    assert_allclose(found.mixed_along(2, slopes), expected @ slopes.T, atol=1e-6)


def test_a_break_gives_each_regime_its_own_sum():
    broken = model(f.StudentT(), breaks={U.index[90]: ["copula.rho[b,c]", "copula.nu"]})
    later = [*RHO[:3], 0.1, *RHO[4:]]
    expected = np.append(densities.t_terms(U[:90], RHO, 5), densities.t_terms(U[90:], later, 9))
    assert_allclose(broken.loglikeobs([*RHO, 5, 0.1, 9]), expected, atol=1e-9)
    assert_derivatives(broken, [*RHO, 5, 0.1, 9])


@pytest.mark.parametrize("nu, gamma", [(None, 0.0), (6, 0.0), (6, 0.06)])
def test_dcc_completes_each_product_by_its_expectation(nu, gamma):
    fitted = model(f.Gaussian() if nu is None else f.StudentT(), dynamics=DCC(bool(gamma)))
    params = [0.05, 0.85] + [gamma] * bool(gamma) + [nu] * bool(nu)
    path, res = (
        recursions.dcc(densities.quantiles(SHARED.to_numpy(), nu), 0.05, 0.85, gamma),
        fitted.fix(params),
    )
    assert_allclose(res.copula_params.iloc[:, :6], path[:, *np.triu_indices(4, 1)], atol=1e-9)
    assert res.llf == pytest.approx(densities.terms(SHARED.to_numpy(), path, nu).sum())
    assert_derivatives(fitted, params)


def test_dcc_can_end_at_a_break():
    names = [f"copula.{name}" for name in model(f.Gaussian()).fix(RHO).copula_params]
    data = samples.staggered(samples.t_sample(300, 1))
    broken = model(f.Gaussian(), data, dynamics=DCC(), breaks={data.index[130]: names})
    assert_allclose(
        broken.loglikeobs([0.05, 0.8, *RHO])[130:], densities.t_terms(data[130:], RHO, None)
    )
    assert_derivatives(broken, [0.05, 0.8, *RHO])


def test_dcc_is_definite_where_holding_the_absent_entries_is_not():
    # a and b are nearly alike and then part, while c, which is close to both, is away.
    u = samples.t_sample(600, 2, np.float64(1e6), [0.97, 0.97, 0.3, 0.97, 0.3, 0.3])
    u[300:330, 1], u[300:345, 2] = 1 - u[300:330, 0], np.nan
    res = model(f.Gaussian(), u, dynamics=DCC()).fix([0.15, 0.8])
    assert np.linalg.eigvalsh(res.copula.rho).min() > 1e-3
    held = res.copula.rho[325].copy()
    held[2], held[:, 2] = res.copula.rho[0][2], res.copula.rho[0][2]
    assert np.linalg.eigvalsh(held)[0] < 0


def test_dcc_neither_forgets_a_late_series_nor_shrinks_after_holidays():
    u = samples.t_sample(6000, 3, np.float64(1e6), [0.7] * 6)
    u[:4000, 3], u[::3, 2] = np.nan, np.nan
    path = model(f.Gaussian(), u, dynamics=DCC()).fix([0.02, 0.95]).copula_params
    entering = path.filter(like="y4").iloc[4000]
    assert_allclose(entering, 0.7, atol=2 * path["rho[y1,y2]"].std())
    assert path["rho[y1,y3]"].mean() == pytest.approx(path["rho[y1,y2]"].mean(), abs=0.02)


def test_a_simulated_ragged_dcc_follows_its_recursion():
    likelihood = model(f.StudentT(), dynamics=DCC()).fix([0.05, 0.9, 6])._fitted.likelihood
    x = np.empty(0)
    logits, theta = likelihood.copula.draw(x, likelihood.points(x), np.random.default_rng(0))
    drawn = np.where(SHARED.notna(), densities.quantiles(stats.logistic.cdf(logits.T), 6), np.nan)
    path = recursions.dcc(
        drawn, 0.05, 0.9, target=recursions.long_run(densities.quantiles(SHARED.to_numpy(), 6))
    )
    assert_allclose(theta[:, :6], path[:, *np.triu_indices(4, 1)], atol=1e-8)


def test_counts_of_dates():
    res, seen = model(f.Gaussian()).fix(RHO), SHARED.notna().astype(int)
    assert res.nobs == len(SHARED) == len(U) - 1
    assert res.nobs_pairs.equals(seen.T @ seen)
    assert res.bic == pytest.approx(6 * np.log(len(SHARED)) - 2 * res.llf)
    complete = cm.CopulaModel(samples.t_sample(50, 0), f.Gaussian(), "uniform").fix(RHO)
    assert (complete.nobs_pairs == 50).all(axis=None)


@pytest.mark.parametrize(
    "data, options",
    [
        (samples.returns(500), {"dynamics": GAS()}),
        (samples.returns(500, k=3, gaps=False), {}),
    ],
    ids=["two series", "no gaps"],
)
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_the_two_overlaps_agree_where_they_have_the_same_dates(data, options):
    a, b = (
        cm.CopulaModel(data, f.StudentT(), "empirical", overlap=overlap, **options).fit()
        for overlap in ("complete", "partial")
    )
    assert a.params.equals(b.params) and a.bse.equals(b.bse)
