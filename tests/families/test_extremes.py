"""Densities and distribution functions at the extremes, with mpmath as the judge."""

import itertools
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulamodels import families as f
from copulamodels.core.points import Points
from tests.reference import exact

LEVELS = [1e-15, 1e-6, 0.002, 0.3, 0.5, 0.93, 1 - 1e-6, 1 - 1e-15]
SQUARE = np.array(list(itertools.combinations_with_replacement(LEVELS, 2)))
SQUARE[::2] = SQUARE[::2, ::-1]


def cube(k, size):
    points = np.random.default_rng(k).choice(LEVELS, (size, k))
    return np.vstack([points, np.repeat([[1e-15], [0.3], [1 - 1e-15]], k, axis=1)])


def assert_log_close(found, expected):
    expected = np.array([float(value) for value in expected])
    outside = np.isneginf(expected)
    assert np.isneginf(found[outside]).all()
    error = np.abs(found[~outside] - expected[~outside])
    assert (error <= 1e-8 * np.maximum(1, np.abs(expected[~outside]))).all(), error.max()


CLOSED_FORMS = [
    *[(f.Clayton, exact.clayton_cdf, (t,)) for t in (-0.9, -0.5, -1e-9, 1e-9, 2, 200)],
    *[(f.Gumbel, exact.gumbel_cdf, (t,)) for t in (1, 1 + 1e-9, 1.5, 60, 100)],
    *[(f.Joe, exact.joe_cdf, (t,)) for t in (1, 1 + 1e-9, 2, 100)],
    *[(f.Frank, exact.frank_cdf, (t,)) for t in (-500, -4, -1e-9, 1e-9, 5, 500)],
    *[(f.Plackett, exact.plackett_cdf, (t,)) for t in (1e-6, 0.3, 1 - 1e-9, 1 + 1e-9, 7, 1e6)],
    *[(f.BB1, exact.bb1_cdf, p) for p in [(1e-9, 1.5), (0.8, 1), (0.8, 1.5), (9, 7)]],
    *[(f.BB6, exact.bb6_cdf, p) for p in [(1, 1.5), (2, 1 + 1e-9), (1.8, 1.4), (7, 8)]],
    *[(f.BB8, exact.bb8_cdf, p) for p in [(1, 0.5), (3, 1), (3, 1 - 1e-9), (50, 1e-4), (40, 0.9)]],
    *[(f.Galambos, exact.galambos_cdf, (t,)) for t in (0.02, 0.3, 1.2, 60)],
    *[(f.HuslerReiss, exact.husler_reiss_cdf, (t,)) for t in (0.1, 0.6, 3)],
    *[(f.Tawn, exact.tawn_cdf, p) for p in [(0.4, 0.85, 3), (1, 1e-6, 60), (1, 1, 2), (1, 0.5, 1)]],
    *[
        (family, cdf, taus)
        for family, cdf in [
            (f.JoeClayton, exact.joe_clayton_cdf),
            (f.SymmetrizedJoeClayton, exact.symmetrized_cdf),
        ]
        for taus in [(1e-9, 1e-9), (0.3, 0.6), (0.97, 0.01), (0.02, 0.98), (0.95, 0.95)]
    ],
]
IDS = [f"{family.__name__}{params}" for family, _, params in CLOSED_FORMS]


@pytest.mark.parametrize(("family", "cdf", "params"), CLOSED_FORMS, ids=IDS)
@pytest.mark.slow
def test_bivariate_closed_forms(family, cdf, params):
    copula = family(*params)
    density = [mp.log(exact.mixed_derivative(cdf, u, 2, *params)) for u in SQUARE]
    assert_log_close(copula.logpdf(SQUARE), density)
    conditional = [float(exact.mixed_derivative(cdf, u, 1, *params)) for u in SQUARE]
    np.testing.assert_allclose(copula.rosenblatt(SQUARE)[:, 1], conditional, rtol=1e-9, atol=1e-12)
    with mp.workdps(2000):
        values = [float(cdf([mp.mpf(v) for v in u], *map(mp.mpf, params))) for u in SQUARE]
    # A survival copula's cdf is a difference, and so right in absolute terms only.
    floor = 1e-15 if family is f.SymmetrizedJoeClayton else 1e-300
    np.testing.assert_allclose(copula.cdf(SQUARE), values, rtol=1e-10, atol=floor)


@pytest.mark.parametrize(
    ("family", "cdf"),
    [(f.JoeClayton, exact.joe_clayton_cdf), (f.SymmetrizedJoeClayton, exact.symmetrized_cdf)],
)
def test_joe_clayton_scores_where_the_powers_underflow(family, cdf):
    taus, u = (0.995, 0.4), np.array([[0.999, 0.9991], [0.3, 0.3002], [0.9999, 0.5]])
    kernel = family()._unrotated(2)
    density, scores = kernel.scored(Points.from_uniforms(u), kernel.coordinates(taus))

    def log_density(point, theta):
        transforms = [parameter.transform for parameter in kernel.parameters]
        values = [
            mp.exp(-mp.log(2) / t) if transform else t
            for transform, t in zip(transforms, theta, strict=True)
        ]
        return mp.log(exact.mixed_derivative(cdf, point, 2, *values))

    with mp.workdps(60):
        theta, step = mp.matrix(kernel.coordinates(taus).tolist()), mp.mpf("1e-20")
        assert_allclose(density, [float(log_density(point, theta)) for point in u], rtol=1e-10)
        for own, move in zip(scores, (mp.matrix([step, 0]), mp.matrix([0, step])), strict=True):
            changes = [log_density(p, theta + move) - log_density(p, theta - move) for p in u]
            assert_allclose(own, [float(c / (2 * step)) for c in changes], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    ("family", "cdf", "theta"),
    [
        *[(f.Clayton, exact.clayton_cdf, t) for t in (1e-9, 200)],
        *[(f.Gumbel, exact.gumbel_cdf, t) for t in (1, 1 + 1e-9, 100)],
        *[(f.Joe, exact.joe_cdf, t) for t in (1, 1 + 1e-9, 100)],
        *[(f.Frank, exact.frank_cdf, t) for t in (1e-9, 500)],
    ],
)
@pytest.mark.parametrize("k", [3, 7])
def test_archimedean_densities_in_more_dimensions(family, cdf, theta, k):
    points = cube(k, 12 if k == 3 else 2)
    expected = [mp.log(exact.archimedean_pdf(cdf, u, theta)) for u in points]
    assert_log_close(family(theta, k_dim=k).logpdf(points), expected)


# For one precision only. Every point is made of the same few levels.
T_QUANTILE = cache(exact.t_quantile)


@pytest.mark.parametrize("nu", [None, 1, 2.5, 30, 1e3, 1e6])
@pytest.mark.parametrize(
    ("k", "rho"), [(2, -0.9999), (2, 1e-9), (2, 0.9999), (3, -0.3), (7, 0.9999)]
)
def test_elliptical_densities(k, rho, nu, monkeypatch):
    monkeypatch.setattr(exact, "t_quantile", T_QUANTILE)
    points = SQUARE if k == 2 else cube(k, 6)
    matrix = np.full((k, k), rho)
    np.fill_diagonal(matrix, 1)
    copula = f.Gaussian(matrix) if nu is None else f.StudentT(matrix, nu)
    with mp.workdps(60):
        expected = [exact.elliptical_logpdf([mp.mpf(v) for v in u], matrix, nu) for u in points]
    assert_log_close(copula.logpdf(points), expected)
    # So many rows are served by the interpolated quantile.
    assert_log_close(copula.logpdf(np.tile(points, (40, 1)))[: len(points)], expected)


@pytest.mark.parametrize("nu", [None, 0.7, 4.3, 300])
@pytest.mark.parametrize("rho", [-0.9999, -0.4, 0.6, 0.9999])
@pytest.mark.slow
def test_bivariate_elliptical_cdf(rho, nu):
    points = [(1e-12, 1e-12), (1e-6, 0.3), (0.3, 0.31), (0.3, 0.7), (0.5, 0.5), (0.999, 0.002)]
    copula = f.Gaussian(rho) if nu is None else f.StudentT(rho, nu)
    with mp.workdps(25):
        expected = [float(exact.elliptical_cdf(u, v, rho, nu)) for u, v in points]
    np.testing.assert_allclose(copula.cdf(points), expected, rtol=1e-9, atol=1e-40)


def test_survival_gumbel_near_its_corner():
    u = [0.0020, 0.0021]
    with mp.workdps(60):
        turned = [1 - mp.mpf(v) for v in u]
        expected = mp.log(exact.mixed_derivative(exact.gumbel_cdf, turned, 2, 60.5))
    assert f.Gumbel(60.5, rotation=180).logpdf(u) == pytest.approx(float(expected), rel=1e-11)
