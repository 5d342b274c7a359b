"""Every likelihood estimator and covariance against a version in arch, SciPy and differences."""

from functools import cache

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

import copulamodels as cm
from copulamodels.families import Clayton, StudentT
from scripts import coverage
from tests.reference import samples

DATA = samples.returns(1200, k=3)
SPECS = {
    "a": {"mean": "AR", "lags": [1, 3], "dist": "t"},
    "b": {"vol": "Constant", "dist": "t"},
    "c": {"mean": "Zero"},
}
BLOCKS = [slice(0, 7), slice(7, 10), slice(10, 13), slice(13, 17)]
with pytest.warns(cm.exceptions.DataWarning, match="uses only"):
    MODEL = cm.CopulaModel(
        DATA, StudentT(), {name: cm.ArchMargin(**s) for name, s in SPECS.items()}
    )
ARCH = {name: arch_model(DATA[name].dropna(), **spec) for name, spec in SPECS.items()}


@cache
def margin(name, params):
    """One series' terms of the likelihood, and its uniforms."""
    fixed, nu = ARCH[name].fix(np.array(params)), params[-1]
    z, spread = (s.reindex(DATA.index) for s in (fixed.std_resid, fixed.conditional_volatility))
    dist = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if "dist" in SPECS[name] else stats.norm()
    return np.nan_to_num(dist.logpdf(z) - np.log(spread)), dist.cdf(z)


@cache
def quantiles(name, params, nu):
    return stats.t.ppf(margin(name, params)[1], nu)


def terms(params):
    """A column for each stage, with zero on the dates where it has no term."""
    out, x = np.zeros((len(DATA), 4)), np.zeros(DATA.shape)
    ab, ac, bc, nu = params[BLOCKS[-1]]
    for j, (name, block) in enumerate(zip(SPECS, BLOCKS, strict=False)):
        own = tuple(params[block])
        out[:, j], x[:, j] = margin(name, own)[0], quantiles(name, own, nu)
    both = ~np.isnan(x).any(axis=1)
    x = x[both]
    joint = stats.multivariate_t(shape=[[1, ab, ac], [ab, 1, bc], [ac, bc, 1]], df=nu)
    out[both, 3] = joint.logpdf(x) - stats.t.logpdf(x, nu).sum(axis=1)
    return out


def differences(params):
    """First derivatives by date and stage, and second derivatives by stage."""
    steps = np.diag(1e-4 * np.maximum(np.abs(params), 0.2))
    first = np.array([(terms(params + e) - terms(params - e)) / (2 * e.sum()) for e in steps])
    second = np.zeros((params.size, params.size, 4))
    for i, j in zip(*np.triu_indices(params.size), strict=True):
        e, d = steps[i], steps[j]
        corners = terms(params + e + d) + terms(params - e - d)
        corners -= terms(params + e - d) + terms(params - e + d)
        second[i, j] = second[j, i] = corners.sum(axis=0) / (4 * e.sum() * d.sum())
    return first, second


def assert_same_covariance(found, expected):
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(np.asarray(found) / scale, expected / scale, rtol=0, atol=1e-3)


def sandwich(jacobian, meat):
    inverse = np.linalg.inv(jacobian)
    return inverse @ meat @ inverse.T


def test_theorem_one_hac_and_observed_information():
    res = MODEL.fit()
    params = res.params.to_numpy()
    first, second = differences(params)
    rows = np.vstack([first[block, :, s] for s, block in enumerate(BLOCKS)])
    jacobian = np.vstack([second[block, :, s] for s, block in enumerate(BLOCKS)])
    assert_allclose(np.linalg.solve(jacobian, rows.sum(axis=1)) / res.bse, 0, atol=1e-3)
    meat = rows @ rows.T
    assert_same_covariance(res.cov_params(), sandwich(jacobian, meat))
    for lag in range(1, 6):
        product = rows[:, lag:] @ rows[:, :-lag].T
        meat += (1 - lag / 6) * (product + product.T)
    hac = MODEL.fit(cov_type="hac", cov_kwds={"maxlags": 5})
    assert_same_covariance(hac.cov_params(), sandwich(jacobian, meat))
    by_stage = block_diag(*[np.linalg.inv(-jacobian[block, block]) for block in BLOCKS])
    assert_same_covariance(MODEL.fit(cov_type="oim").cov_params(), by_stage)

    # The model's own functions, here away from the joint maximum.
    assert_allclose(MODEL.loglikeobs(params), terms(params).sum(axis=1), rtol=1e-9)
    assert MODEL.loglike(params) == pytest.approx(terms(params).sum())
    assert res.llf == pytest.approx(terms(params).sum())
    assert_allclose(MODEL.score_obs(params), first.sum(axis=2).T, rtol=1e-4, atol=1e-4)
    assert_allclose(MODEL.score(params), first.sum(axis=(1, 2)), rtol=1e-4, atol=5e-3)
    assert_same_covariance(-MODEL.hessian(params), -second.sum(axis=2))


def test_full_information_maximum_and_its_covariances():
    res = MODEL.fit("fiml")
    first, second = differences(res.params.to_numpy())
    rows, hessian = first.sum(axis=2), second.sum(axis=2)
    assert_allclose(np.linalg.solve(hessian, rows.sum(axis=1)) / res.bse, 0, atol=1e-3)
    assert_same_covariance(res.cov_params(), sandwich(hessian, rows @ rows.T))
    with pytest.warns(cm.exceptions.InferenceWarning, match="some but not all series"):
        assert_same_covariance(MODEL.fit("fiml", "oim").cov_params(), np.linalg.inv(-hessian))


def test_theorem_one_in_closed_form():
    # With normal margins, the two-stage correlation is the sample's: variance (1 - rho**2)**2 / n.
    x = stats.norm.ppf(samples.t_copula(200_000, 0.7, np.inf, seed=0))
    model = cm.CopulaModel(x, cm.families.Gaussian(), cm.ArchMargin(vol="Constant"))
    assert model.fit().bse["copula.rho"] * len(x) ** 0.5 == pytest.approx(0.51, rel=0.01)
    # The informations depend on the first two moments alone, which this sample has exactly.
    z = np.linalg.qr(x[:2000] - x[:2000].mean(axis=0))[0] * np.sqrt(2000)
    x, known = z @ np.linalg.cholesky([[1, 0.7], [0.7, 1]]).T, 0.51 / np.sqrt(1.49)
    model = cm.CopulaModel(x, cm.families.Gaussian(), cm.ArchMargin(vol="Constant"))
    for cov_type in ("oim", "eim"):
        errors = model.fit(cov_type=cov_type).bse * len(x) ** 0.5
        assert_allclose(errors, [1, np.sqrt(2), 1, np.sqrt(2), known], rtol=0.01)


def test_expected_information_of_a_garch_margin_is_near_the_observed():
    z = stats.t.ppf(samples.clayton(20_000, 1.0, seed=1), 7) * np.sqrt(5 / 7)
    model = cm.CopulaModel(
        samples.ar_garch(z), Clayton(), cm.ArchMargin(mean="AR", lags=1, dist="t")
    )
    assert_allclose(model.fit(cov_type="eim").bse, model.fit(cov_type="oim").bse, rtol=0.1)


@pytest.mark.slow
def test_intervals_cover_in_pattons_design():
    # 150 replications put three Monte Carlo errors at 5.3 points; scripts/coverage.py has 1000.
    found = coverage.run("patton", reps=150, n_jobs=1)
    assert 0.897 <= found.loc["robust", "coverage"] <= 1
    assert found.loc["oim", "coverage"] < 0.897
    assert found.loc["robust", "mean error"] == pytest.approx(
        found.loc["robust", "spread"], rel=0.18
    )
