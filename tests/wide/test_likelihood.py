"""The likelihoods against their definitions, and their derivatives against differences."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.points import Points
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.dynamics.correlation import dcc_filter
from copulamodels.estimation.composite import with_pairs
from copulamodels.estimation.pilot import anchored
from copulamodels.likelihood.joint import Likelihood
from tests.reference import densities, recursions, samples

MEMBERS, GROUPS = [0, 1, 0, 2, 1, 2, 0], list("abacbca")
MARKET, GROUP = [0.9, -0.5, 1.3], [0.7, 0.4, 0.8]
COMPLETE = samples.elliptical(150, densities.factor_matrix(MEMBERS, MARKET, GROUP), 6, seed=0)
RAGGED = samples.ragged(COMPLETE)
each_sample = pytest.mark.parametrize("u", [COMPLETE, RAGGED], ids=["complete", "ragged"])
each_family = pytest.mark.parametrize("nu", [None, 7.0], ids=["Gaussian", "t"])


def family(nu, **options):
    return f.Gaussian(**options) if nu is None else f.StudentT(nu=nu, **options)


def model(u, copula, dynamics=None, **options):
    return cm.CopulaModel(u, copula, "uniform", dynamics=dynamics, overlap="partial", **options)


@each_sample
@each_family
@pytest.mark.parametrize(
    ("options", "members", "market", "group"),
    [
        ({"groups": GROUPS, "group_factors": True}, MEMBERS, MARKET, GROUP),
        ({"groups": GROUPS}, MEMBERS, MARKET, []),
        ({"groups": "series"}, range(7), np.linspace(-1, 2, 7).tolist(), []),
        ({}, [0] * 7, [0.8], []),
    ],
    ids=["groups' factors", "groups", "series", "shared"],
)
def test_the_factor_density(u, nu, options, members, market, group):
    found = model(u, family(nu, corr="factor", **options)).loglikeobs(market + group)
    expected = densities.terms(u, densities.factor_matrix(list(members), market, group or 0.0), nu)
    assert_allclose(found, expected, atol=1e-10)


@each_family
def test_loadings_follow_their_unscaled_score(nu):
    u, copula = RAGGED, family(nu, corr="factor", groups=GROUPS, group_factors=True)
    level = model(u, copula).fit().params.to_numpy().reshape(2, 3)
    res = model(u, copula, GAS()).fix([0.03, 0.95, 0.05, 0.8])
    expected = recursions.factor_gas(u, MEMBERS, level, [0.03, 0.05], [0.95, 0.8], nu)
    assert_allclose(res.copula_params.iloc[:, :6], expected.reshape(-1, 6), atol=1e-7)
    matrices = [densities.factor_matrix(MEMBERS, *loadings) for loadings in expected]
    assert res.llf == pytest.approx(densities.terms(u, matrices, nu).sum(), abs=1e-6)


@each_sample
@each_family
@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("target", ["sample", "shrinkage"])
def test_dcc(u, nu, corrected, target, monkeypatch):
    monkeypatch.setattr(dcc_filter, "_STRETCH", 49 * 40)
    built = model(u, family(nu), DCC(corrected=corrected, target=target))
    intensity = anchored(built._structure).copula.anchor[-1]
    assert (intensity > 0) == (target == "shrinkage")
    expected = densities.terms(
        u, recursions.dcc_of_uniforms(u, 0.05, 0.9, nu, corrected, intensity), nu
    )
    assert_allclose(built.loglikeobs([0.05, 0.9]), expected, atol=1e-8)


def test_the_intensity_is_ledoit_and_wolfs():
    structure = anchored(model(COMPLETE, f.Gaussian(), DCC(target="shrinkage"))._structure)
    assert structure.copula.anchor[1] == pytest.approx(
        recursions.ledoit_wolf(stats.norm.ppf(COMPLETE))
    )


@each_sample
@each_family
@pytest.mark.parametrize("groups", [None, GROUPS, list("abacbda")], ids=str)
@pytest.mark.parametrize("beta", [0.0, 0.9])
def test_deco(u, nu, groups, beta):
    built = model(u, family(nu), DECO(groups))
    part = anchored(built._structure).copula
    constant = f.Gaussian(part.kernel.split(part.pilot)[0], k_dim=7).rho
    expected = densities.terms(
        u, recursions.deco(u, 0.06, beta, nu, groups or [0] * 7, constant), nu
    )
    assert_allclose(built.loglikeobs([0.06, beta]), expected, atol=1e-9 if beta else 1e-6)


def composite(built, pairs="all"):
    return Likelihood(with_pairs(anchored(built._structure), pairs), {})


@each_sample
@pytest.mark.parametrize(
    ("copula", "dynamics", "params"),
    [
        (f.StudentT(), DCC(), [0.05, 0.9, 7]),
        (f.StudentT(), DCC(corrected=True), [0.05, 0.9, 7]),
        (f.Gaussian(), DCC(asymmetric=True), [0.03, 0.85, 0.05]),
        (f.StudentT(corr="equi"), None, [0.2, 7]),
        (f.Clayton(rotation=180), None, [0.5]),
    ],
    ids=repr,
)
def test_the_composite_likelihood_sums_bivariate_models(u, copula, dynamics, params):
    likelihood = composite(model(u, copula, dynamics))
    found = likelihood.value(likelihood.coordinates(np.array(params))) / likelihood.copula.weight
    pairs = (u[:, pair] for pair in itertools.combinations(range(7), 2))
    each = (model(pair[~np.isnan(pair).any(axis=1)], copula, dynamics) for pair in pairs)
    assert found == pytest.approx(sum(built.loglike(params) for built in each), rel=1e-11)


FACTORS = f.StudentT(corr="factor", groups=GROUPS, group_factors=True)
RHO = densities.factor_matrix(MEMBERS, MARKET, GROUP)[np.triu_indices(7, 1)].tolist()
BREAKS = {80: ["copula.nu"]}
DESIGNS = {
    "factor": (FACTORS, None, [*MARKET, *GROUP, 6], None),
    "shared": (f.StudentT(corr="factor"), None, [0.6, 6], None),
    "deco-groups": (f.StudentT(), DECO(list("abacbda")), [0.05, 0.9, 6, 9], BREAKS),
    "pairs-matrix": (f.StudentT(), None, [*RHO, 6, 9], BREAKS),
    "pairs-factor": (FACTORS, None, [*MARKET, *GROUP, 6], None),
}


def stage_of(name, u):
    copula, dynamics, params, breaks = DESIGNS[name]
    likelihood = composite(
        model(u, copula, dynamics, breaks=breaks), "all" if "pairs" in name else None
    )
    x = likelihood.coordinates(np.array(params, dtype=float))
    return likelihood.copula, x, likelihood.points(x)


@each_sample
@pytest.mark.parametrize("name", DESIGNS)
def test_derivatives(name, u):
    stage, x, points = stage_of(name, u)
    found = stage.derivatives(x, points)
    for i, h in enumerate(1e-6 * np.eye(x.size)):
        change = stage.derivatives(x + h, points).logpdf - stage.derivatives(x - h, points).logpdf
        assert found.gradient[i] == pytest.approx(change.sum() / 2e-6, rel=1e-6, abs=1e-5)
        assert_allclose(found.scores[i], change / 2e-6, rtol=1e-5, atol=1e-5)
    for where in [(0, 0), (1, 60), (4, 5), (3, 100), (6, 149)]:
        h = np.zeros_like(points.logits)
        h[where] = 1e-5
        above, below = (
            stage.derivatives(x, Points(points.logits + s * h, points.terms)).logpdf
            for s in (1, -1)
        )
        assert found.in_logits[where] == pytest.approx(
            (above - below).sum() / 2e-5, rel=1e-5, abs=1e-6
        )


@pytest.mark.parametrize("name", ["factor", "shared", "deco-groups"])
def test_draws_have_the_kernels_correlations(name):
    stage, x, points = stage_of(name, COMPLETE)
    theta = np.atleast_2d(stage.path(x, points))[-1]
    u = special.expit(stage.kernel.draw(100_000, theta, np.random.default_rng(0)))
    found = np.corrcoef(stats.t.ppf(u, 1 / theta[-1]))[np.triu_indices(7, 1)]
    assert_allclose(found, stage.kernel.split(theta)[0], atol=0.02)
