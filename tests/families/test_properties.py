"""What must hold for every family. A new family needs one line in MEMBERS and in INDEPENDENT."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.distributions.copula.api import CopulaDistribution

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.points import Points

R3 = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
MEMBERS = [
    f.Independence(),
    f.Gaussian(0.6),
    f.Gaussian(R3),
    f.Gaussian(0.3, k_dim=3, corr="equi"),
    f.StudentT(-0.5, 3.5),
    f.StudentT(0.5, 1.0, rotation=90),
    f.StudentT(R3, 6),
    f.SkewedT(0.5, 4, -0.6),
    f.SkewedT(0.7, 6, 0.7, rotation=90),
    f.SkewedT(R3, 6, 0.4, rotation=180),
    f.SkewedT(0.5, 6, -0.4, "hyperbolic"),
    f.SkewedT(0.3, 8, 0.5, "hyperbolic", k_dim=3, corr="equi"),
    f.Clayton(2),
    f.Clayton(-0.2),
    f.Clayton(1.5, rotation=90),
    f.Clayton(1.5, k_dim=3, rotation=180),
    f.Gumbel(2),
    f.Gumbel(1.6, rotation=180),
    f.Gumbel(1.6, rotation=270),
    f.Gumbel(1.5, k_dim=4),
    f.Frank(6),
    f.Frank(-4),
    f.Frank(3, k_dim=3),
    f.Joe(2.5),
    f.Joe(1.7, k_dim=3),
    f.Plackett(8),
    f.Plackett(0.2),
    f.JoeClayton(0.3, 0.55),
    f.JoeClayton(0.5, 0.2, rotation=90),
    f.SymmetrizedJoeClayton(0.2, 0.5),
    f.Mixture([f.Clayton(3), f.Gumbel(2)], [0.4, 0.6]),
    f.Mixture([f.Gaussian(-0.6), f.Gumbel(2.5, rotation=180)], [0.5, 0.5], rotation=180),
    f.Mixture([f.Gaussian(R3), f.Clayton(4)], [0.6, 0.4]),
    f.Factor(1.5, 0.3, -0.3),
    f.BB1(0.8, 1.5),
    f.BB1(1.2, 1.2, rotation=270),
    f.BB6(1.8, 1.4),
    f.BB8(3.5, 0.8),
    f.Galambos(1.2),
    f.HuslerReiss(1.5, rotation=180),
    f.Tawn(0.4, 0.85, 3),
    f.Tawn(0.8, 0.5, 2.5, rotation=90),
]
# Each family at independence, and a billionth away from it.
INDEPENDENT = [
    lambda e: f.Independence(k_dim=3),
    lambda e: f.Gaussian(e),
    lambda e: f.StudentT(e, 1 / e if e else np.inf),
    lambda e: f.SkewedT(e, 1 / e if e else np.inf, e),
    lambda e: f.SkewedT(e, np.inf, 0.5, "hyperbolic"),
    lambda e: f.Clayton(-e),
    lambda e: f.Clayton(e, k_dim=3),
    lambda e: f.Gumbel(1 + e, k_dim=3),
    lambda e: f.Frank(-e),
    lambda e: f.Frank(e, k_dim=3),
    lambda e: f.Joe(1 + e, k_dim=3),
    lambda e: f.Plackett(1 + e),
    lambda e: f.JoeClayton(e, 0),
    lambda e: f.SymmetrizedJoeClayton(0, 0),
    lambda e: f.Mixture([f.Clayton(e), f.Gumbel(1 + e)], [0.5, 0.5]),
    lambda e: f.Factor(e * e, 0, 0),
    lambda e: f.BB1(e, 1 + e),
    lambda e: f.BB6(1 + e, 1 + e),
    lambda e: f.BB8(1 + e, 0.7),
    lambda e: f.BB8(1 + e, 1),
    lambda e: f.Galambos(e),
    lambda e: f.HuslerReiss(e),
    lambda e: f.Tawn(0.5, 0.8, 1 + e),
    lambda e: f.Tawn(e, 0.8, 3),
]


def short(copula):
    return "".join(repr(copula).split())[:60]


everyone = pytest.mark.parametrize("copula", MEMBERS, ids=short)
bivariate = pytest.mark.parametrize("copula", [c for c in MEMBERS if c.k_dim == 2], ids=short)


def inside(copula, n=12, seed=1):
    return np.random.default_rng(seed).uniform(0.1, 0.9, (n, copula.k_dim))


def first_pair(value):
    return value[0, 1] if np.ndim(value) else value


def test_every_family_is_covered():
    registered = {getattr(f, name) for name in f.__all__} - {f.Family, f.PairFamily, f.register}
    registered.remove(f.Vine)  # tests/vines has its own
    assert {type(c) for c in MEMBERS} == {type(make(0)) for make in INDEPENDENT} == registered


@everyone
def test_the_faces_of_the_cube(copula):
    rest = [1.0] * (copula.k_dim - 1)
    assert copula.cdf([[0.3, *rest], [0, *rest], [1, *rest]]).tolist() == [0.3, 0, 1]


@bivariate
def test_the_series_in_the_other_order(copula):
    (kernel, theta), u = copula._complete(), inside(copula)
    swapped, sources = kernel.subset(np.array([1, 0]))
    points = Points.from_uniforms(u[:, ::-1])
    assert_allclose(swapped.logpdf(points, theta[sources]), copula.logpdf(u), atol=1e-9)
    assert_allclose(swapped.cdf(points, theta[sources]), copula.cdf(u), atol=1e-9)


@bivariate
def test_rank_correlations_against_a_plain_grid(copula):
    nodes, weights = np.polynomial.legendre.leggauss(90)
    u = np.array(np.meshgrid(*[(nodes + 1) / 2] * 2)).reshape(2, -1).T
    weights = np.outer(weights, weights).ravel() / 4
    step = np.array([0, 1e-7])
    above, below = copula.cdf(u + step), copula.cdf(u - step)
    assert copula.spearman_rho() == pytest.approx(6 * weights @ (above + below) - 3, abs=1e-6)
    across = (above - below) / 2e-7
    tau = 1 - 4 * weights @ (copula.rosenblatt(u)[:, 1] * across)
    assert copula.kendall_tau() == pytest.approx(tau, abs=1e-5)


@bivariate
def test_tail_dependence_is_the_limit_of_quantile_dependence(copula):
    limits = copula.quantile_dependence([1e-10, 1 - 1e-10])
    if copula._complete()[0].has_degenerate_tails:  # which it nears as slowly as q**(1 / nu)
        first, second = (copula.quantile_dependence([q, 1 - q]) for q in (1e-8, 1e-9))
        limits = limits + (limits - second) ** 2 / (2 * second - first - limits)
    assert_allclose(copula.tail_dependence(), limits, atol=2e-3)


@everyone
def test_derivatives_against_differences(copula):
    kernel, theta = copula._complete()
    points = Points.from_uniforms(copula.rvs(400, rng=5))
    found = kernel.derivatives(points, theta, np.ones(theta.size, dtype=bool))

    def richardson(function, h):
        return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)

    for i, unit in enumerate(np.eye(theta.size)):
        expected = richardson(lambda h, e=unit: kernel.logpdf(points, theta + h * e), 1e-4)
        assert_allclose(found.scores[i], expected, rtol=1e-6, atol=1e-7)
    assert_allclose(found.gradient, found.scores.sum(axis=1), atol=1e-9)
    for j, unit in enumerate(np.eye(copula.k_dim)[:, :, None]):
        expected = richardson(
            lambda h, e=unit: kernel.logpdf(Points(points.logits + h * e), theta), 1e-4
        )
        assert_allclose(found.in_logits[j], expected, rtol=1e-6, atol=1e-7)


@everyone
def test_far_beyond_double_precision_nothing_is_nan(copula):
    kernel, theta = copula._complete()
    logits = np.random.default_rng(6).choice([-810.0, -40, 0.3, 40, 810], (copula.k_dim, 200))
    density = kernel.logpdf(Points(logits), theta)
    supported = np.isfinite(density)
    assert supported.all() or (copula == f.Clayton(-0.2) and not np.isnan(density).any())
    found = kernel.derivatives(Points(logits[:, supported]), theta, np.ones(theta.size, dtype=bool))
    assert np.isfinite(found.scores).all()
    assert np.isfinite(found.in_logits).all()


@pytest.mark.parametrize("distance", [0, 1e-9])
@pytest.mark.parametrize("make", INDEPENDENT, ids=lambda make: short(make(0)))
def test_independence_limit(make, distance):
    copula = make(distance)
    u = inside(copula)
    assert_allclose(copula.logpdf(u), 0, atol=1e-7)
    assert_allclose(copula.cdf(u), u.prod(axis=1), atol=1e-8)
    assert_allclose(copula.rosenblatt(u), u, atol=1e-8)
    assert_allclose(copula.inverse_rosenblatt(u), u, atol=1e-8)
    measures = [copula.kendall_tau(), copula.spearman_rho(), *copula.tail_dependence()]
    assert_allclose(measures, 0, atol=1e-8)
    assert abs(np.corrcoef(copula.rvs(10_000, rng=7).T)[0, 1]) < 0.04


@everyone
def test_the_public_checks_pass_and_their_fit_recovers_the_family(copula, monkeypatch):
    fits = []

    class Watched(cm.CopulaModel):
        def fit(self):
            with warnings.catch_warnings(action="error"):
                fits.append(super().fit())
            return fits[-1]

    monkeypatch.setattr(cm.testing, "CopulaModel", Watched)
    cm.testing.check_family(copula)
    (res,) = fits
    u = res.model.endog.to_numpy()
    assert res.llf == pytest.approx(res.copula.logpdf(u).sum())
    truth = np.array(copula._values(copula.k_dim))
    if truth.size and copula.k_dim == 2:
        errors = np.sqrt(np.linalg.inv(len(u) * copula.fisher_information()).diagonal())
        assert (np.abs(res.params - truth) < 4 * errors).all()
        assert_allclose(res.bse, errors, rtol=0.5)
    table = res.dependence()
    assert table["estimate"].iloc[0] == pytest.approx(first_pair(res.copula.kendall_tau()))
    assert np.isfinite(table.to_numpy()).all()


@bivariate
def test_fisher_information_is_the_variance_of_the_score(copula):
    # The steps differ, or a ridge along a diagonal would meet a node in every row.
    z = np.mgrid[-5:5:0.1, -5:5:0.073].reshape(2, -1).T
    z = np.random.default_rng(9).permutation(z)  # a model warns of runs of one value
    weights = copula.pdf(stats.norm.cdf(z)) * stats.norm.pdf(z).prod(axis=1) * 0.1 * 0.073
    u, weights = stats.norm.cdf(z[weights > 1e-12]), weights[weights > 1e-12]
    scores = cm.CopulaModel(u, copula._without_values(), "uniform").score_obs(copula._values(2))
    expected = scores.T * weights @ scores
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(copula.fisher_information() / sizes, expected / sizes, rtol=0, atol=0.01)


@everyone
def test_works_in_statsmodels(copula):
    k = copula.k_dim
    joint = CopulaDistribution(copula, [stats.norm(1, 2)] * k)
    y = joint.rvs(5, rng=10)
    u = stats.norm(1, 2).cdf(y)
    assert_allclose(u, copula.rvs(5, rng=10), atol=1e-9)
    assert_allclose(joint.pdf(y), copula.pdf(u) * stats.norm(1, 2).pdf(y).prod(axis=1))
    assert joint.cdf(y[0]) == pytest.approx(copula.cdf(u[0]))


@everyone
def test_is_an_immutable_value(copula):
    with pytest.raises(AttributeError, match="immutable"):
        copula.rotation = 90
    for twin in (pickle.loads(pickle.dumps(copula)), copy.deepcopy(copula)):
        assert twin == copula
        assert hash(twin) == hash(copula)
    assert sum(other == copula for other in MEMBERS) == 1


ROWS = [
    lambda s: f.Gaussian(1.6 * s - 0.8),
    lambda s: f.Gaussian(0.9 * s, k_dim=3, corr="equi"),
    lambda s: f.StudentT(np.multiply.outer(s, R3) + np.multiply.outer(1 - s, np.eye(3)), 4),
    lambda s: f.StudentT(0.9 * s, 2 + 20 * s),
    lambda s: f.SkewedT(0.9 * s, 2 + 20 * s, 0.4 - s),
    lambda s: f.SkewedT(0.9 * s, 5, s - 0.45, "hyperbolic", k_dim=3, corr="equi"),
    lambda s: f.Clayton(3 * s - 0.4),
    lambda s: f.Gumbel(1 + 3 * s, k_dim=3),
    lambda s: f.Frank(16 * s - 8),
    lambda s: f.Joe(1 + 3 * s, rotation=90),
    lambda s: f.Plackett(0.1 + 4 * s),
    lambda s: f.JoeClayton(0.7 * s, 0.3),
    lambda s: f.SymmetrizedJoeClayton(0.4, 0.7 * s),
    lambda s: f.BB1(2 * s, 1.3),
    lambda s: f.BB6(1.3, 1 + s),
    lambda s: f.BB8(1 + 4 * s, s),
    lambda s: f.Galambos(2 * s),
    lambda s: f.HuslerReiss(3 * s),
    lambda s: f.Tawn(s, 0.7, 1 + 3 * s),
    lambda s: f.Factor(3 * s, 0.2, 0.5 - s),
    lambda s: f.Mixture([f.Clayton(1 + s), f.Gumbel(2)], np.stack([s, 1 - s], axis=-1)),
]


@pytest.mark.parametrize("make", ROWS, ids=lambda make: short(make(np.float64(0.5))))
def test_parameters_may_be_one_per_row(make):
    shares = np.array([0.1, 0.45, 0.9])
    copula, singles = make(shares), [make(share) for share in shares]
    u = inside(copula, 3)
    for method in ("logpdf", "cdf", "rosenblatt", "inverse_rosenblatt"):
        expected = [getattr(one, method)(row) for one, row in zip(singles, u, strict=True)]
        assert_allclose(getattr(copula, method)(u), expected, atol=1e-10)
    for method in ("kendall_tau", "spearman_rho", "blomqvist_beta"):
        assert_allclose(getattr(copula, method)(), [getattr(one, method)() for one in singles])
    assert_allclose(copula.tail_dependence()[0], [one.tail_dependence()[0] for one in singles])
    draws = make(np.tile(shares, 10_000)).rvs(30_000, rng=11)
    for i, one in enumerate(singles):
        tau = stats.kendalltau(draws[i::3, 0], draws[i::3, 1])[0]
        assert tau == pytest.approx(first_pair(one.kendall_tau()), abs=0.03)
