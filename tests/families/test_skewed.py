"""The skewed t copulas' formulas, against their definitions."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from copulamodels import families as f
from copulamodels.core.points import Points
from copulamodels.numerics import bessel
from tests.reference import densities
from tests.reference import skewed as plain

RHO = densities.matrix([0.6, 0.5, 0.7, 0.55, 0.45, 0.65])
both = pytest.mark.parametrize(("kind", "skew"), [("azzalini", -0.6), ("hyperbolic", -0.3)])


@both
def test_the_published_values(kind, skew):
    u = [[0.01, 0.02], [0.5, 0.5], [0.99, 0.98], [0.05, 0.9]]
    expected = {
        "azzalini": [1.8834029, 0.1283987, 1.3293407, -0.9336307],
        "hyperbolic": [2.2001848, 0.2146288, 1.8256726, -1.5951761],
    }
    assert_allclose(f.SkewedT(0.5, 8, skew, kind).logpdf(u), expected[kind], rtol=0, atol=6e-8)


@pytest.mark.parametrize("kind", plain.KINDS)
@pytest.mark.parametrize("nu", [2.5, 30, np.inf])
def test_with_no_skew_it_is_the_t_copula(kind, nu):
    ours, t = f.SkewedT(RHO[:3, :3], nu, 0.0, kind), f.StudentT(RHO[:3, :3], nu)
    u = special.expit(np.random.default_rng(0).normal(0, 6, (20, 3)))
    assert_allclose(ours.logpdf(u), t.logpdf(u), rtol=1e-10, atol=1e-10)
    assert_allclose(ours.rosenblatt(u), t.rosenblatt(u), rtol=1e-8)
    assert_allclose(ours.cdf(u[:5]), t.cdf(u[:5]), atol=1e-10)
    for name in ("kendall_tau", "spearman_rho", "tail_dependence"):
        assert_allclose(getattr(ours, name)(), getattr(t, name)(), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "nu", "skew"),
    [
        ("azzalini", 3.5, -0.6),
        ("azzalini", 60, 0.7),
        ("hyperbolic", 5, -0.3),
        ("hyperbolic", 90, 2),
    ],
)
def test_the_density_is_the_mixture_integral_far_into_the_tails(kind, nu, skew):
    kernel, theta = f.SkewedT(RHO[:3, :3], nu, skew, kind)._complete()
    points = Points(np.array([[-25.0, -24, -26], [25, 22, 24], [-20, 0.3, 15], [0.1, -1, 2]]).T)
    quantiles = kernel.latent(points, theta).x.T
    with mp.workdps(25):
        for x, logits, found in zip(
            quantiles, points.logits.T, kernel.logpdf(points, theta), strict=True
        ):
            margins = sum(plain.mixture([each], [[1]], nu, skew, kind) for each in x)
            exact = plain.mixture(x, RHO[:3, :3].tolist(), nu, skew, kind) - margins
            assert found == pytest.approx(float(exact), rel=1e-9, abs=1e-9)
            if (
                kind == "hyperbolic"
            ):  # by symmetry, the upper tail is the lower of the opposite skew
                side = -np.sign(logits[0])
                tail = plain.mixture([side * x[0]], [[1]], nu, side * skew, kind, below=True)
                assert float(tail) == pytest.approx(special.log_expit(side * logits[0]), abs=1e-9)


@pytest.mark.parametrize("logit", [-40.0, -8.0, 3.0, 40.0])
def test_azzalinis_quantiles_against_the_integral_of_the_density(logit):
    kernel, theta = f.SkewedT(0.5, 3, -0.6)._complete()
    x, side = kernel.latent(Points(np.full((2, 1), logit)), theta).x[0, 0], np.sign(logit)

    def t_cdf(w):  # with four degrees of freedom
        return (1 + w * (w * w + 6) / (w * w + 4) ** 1.5) / 2

    def density(at):
        return (
            12 * mp.sqrt(3) / mp.pi / (3 + at * at) ** 2 * t_cdf(-1.5 * at / mp.sqrt(3 + at * at))
        )

    with mp.workdps(40):
        tail = abs(mp.quad(density, [x, x + side * abs(x), x + side * 99 * abs(x), side * mp.inf]))
    assert float(mp.log(tail)) == pytest.approx(special.log_expit(-abs(logit)), abs=1e-10)


@pytest.mark.parametrize("v", [0.5, 3, 19, 21, 60, 300])
@pytest.mark.parametrize("z", [1e-9, 1e-5, 0.3, 19, 25, 1e3, 1e10])
def test_the_bessel_factor_where_scipy_overflows_too(v, z):
    def exact(log_z):
        z = mp.exp(log_z)
        factor = z**v * mp.besselk(v, z) / (mp.mpf(2) ** (v - 1) * mp.gamma(v))
        return mp.log(factor) + mp.sqrt(v * v + z * z) - v

    with mp.workdps(40):
        expected = float(exact(mp.log(z))), float(mp.diff(exact, mp.log(z), h=1e-10))
    found = [
        bessel.log_factor(np.array([z * z / (2 * v)]), 1 / v, slope)[0] for slope in (False, True)
    ]
    assert_allclose(found, expected, rtol=1e-12, atol=5e-12)


@both
@pytest.mark.parametrize("equi", [False, True])
def test_a_ragged_sample_has_each_dates_own_copula(kind, skew, equi):
    rho = 0.5 + 0.5 * np.eye(4) if equi else RHO
    family = (
        f.SkewedT(0.5, 7, skew, kind, k_dim=4, corr="equi")
        if equi
        else f.SkewedT(rho, 7, skew, kind)
    )
    u, (kernel, theta) = family.rvs(40, rng=0), family._complete()
    u[:10, 0] = u[5:20, 2] = np.nan
    points = Points.masked(special.logit(u.T), ~np.isnan(u.T))
    assert_allclose(kernel.logpdf(points, theta), plain.copula(u, rho, 7, skew, kind), atol=1e-7)


@both
def test_the_second_derivatives_of_a_matrix_are_differences(kind, skew):
    family, rng = f.SkewedT(RHO, 7, skew, kind, rotation=180), np.random.default_rng(0)
    (kernel, theta), observed = family._complete(), rng.random((4, 60)) > [[0], [0], [0.3], [0.3]]
    points, weights = Points.masked(kernel.draw(60, theta, rng), observed), rng.random(60)
    free = np.arange(8) != 1
    found, step = kernel.on_terms(points, theta, free), 1e-5

    def scores(theta=theta, logits=points.logits):
        return kernel.on_terms(Points(logits, points.terms), theta, free).scores[:5]

    moves = step * np.eye(8)[free][:5]
    expected = [(scores(theta + h) - scores(theta - h)) @ weights / (2 * step) for h in moves]
    assert_allclose(found.hessian(weights), expected, rtol=1e-5, atol=1e-5)
    for j, h in enumerate(step * np.eye(4)[..., None]):
        mixed = (scores(logits=points.logits + h) - scores(logits=points.logits - h)) / (2 * step)
        assert_allclose(found.mixed(j), mixed, rtol=1e-5, atol=1e-5)
        assert_allclose(found.mixed_along(j, weights[None])[:, 0], mixed @ weights, atol=1e-4)


@both
def test_the_distribution_function_of_four_series(kind, skew):
    inner, n = (
        (RHO - (kind == "azzalini") * skew**2) / (1 - (kind == "azzalini") * skew**2),
        400_000,
    )
    u = plain.cdf(plain.draw(inner, 7, skew, kind, np.random.default_rng(0), n), 7, skew, kind)
    at = np.array([[0.1, 0.2, 0.15, 0.3], [0.8, 0.6, 0.9, 0.7]])
    shares = (u[:, None] <= at).all(axis=2).mean(axis=0)
    assert_allclose(f.SkewedT(RHO, 7, skew, kind).cdf(at), shares, atol=4 * 0.5 / n**0.5)


@both
@pytest.mark.parametrize("nu", [5, np.inf])
@pytest.mark.parametrize("given", [[-7.0, -3.0], [6.0, -1.0]])
def test_draws_given_some_series_follow_the_conditional_law(kind, skew, nu, given):
    kernel, theta = f.SkewedT(RHO, nu, skew, kind)._complete()
    logits = kernel.draw_given(
        np.array([[*given, np.nan, np.nan]]).T, 5000, theta, np.random.default_rng(0)
    )
    levels = np.exp(kernel.rosenblatt(Points(logits), theta)[2:])
    assert min(stats.kstest(row, "uniform").pvalue for row in levels) > 1e-4
    assert abs(np.corrcoef(levels)[0, 1]) < 4 / 5000**0.5


@pytest.mark.parametrize(
    ("nu", "skew", "logit"), [(1, -10, 7.0), (1, -100, 7.0), (1, -3, -27.0), (8, 50, -7.0)]
)
def test_a_strong_hyperbolic_skew_in_either_tail(nu, skew, logit):
    kernel, theta = f.SkewedT(0.5, nu, skew, "hyperbolic")._complete()
    points = Points(np.full((2, 1), logit))
    x = kernel.latent(points, theta).x[:, 0]
    with mp.workdps(70):
        exact = plain.hyperbolic(x, 0.5, nu, skew) - 2 * plain.hyperbolic(x[:1], 0, nu, skew)
    assert_allclose(kernel.logpdf(points, theta), float(exact), atol=1e-6)


@pytest.mark.parametrize(("nu", "skew"), [(500, -0.99), (200, -0.95), (3, 0.4)])
def test_azzalinis_tail_coefficients_in_closed_form(nu, skew):
    # Far out the shift and the scale vary together, so a limit is a ratio of two moments:
    # E[min(Y1, Y2)+^nu] / E[Y1+^nu], where Y is skew-normal, and here Y1 and Y2 share only |Z0|.
    y = np.linspace(1e-3, 10 + nu**0.5, 2001)
    z, rest = np.linspace(0, 12 + nu**0.5, 4001)[:, None], (1 - skew**2) ** 0.5
    above = special.log_ndtr((abs(skew) * z - y) / rest)
    common = (nu - 1) * np.log(y) - 0.5 * z**2 + np.log(np.where(z > 0, 1, 0.5))
    exact = np.exp(special.logsumexp(common + 2 * above) - special.logsumexp(common + above))
    assert_allclose(max(f.SkewedT(skew**2, nu, skew).tail_dependence()), exact, 1e-4)


def test_the_opposite_corners_are_limits():
    copula, q = f.SkewedT(0.1, 3, -0.6, rotation=90), 1e-10
    assert_allclose(copula.tail_dependence(), copula.quantile_dependence([q, 1 - q]), atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rho": 0.1, "skew": -0.8}, "skew must lie between -0.7416 and 0.7416"),
        ({"skew": 1.0}, r"skew .* must lie in \(-1, 1\)"),
        ({"nu": 0.5}, r"nu .* must lie in \[1, inf\]"),
        ({"kind": "hansen"}, "'azzalini', 'hyperbolic'"),
        ({"corr": "factor"}, "'unstructured', 'equi'"),
    ],
)
def test_what_is_outside_the_family_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        f.SkewedT(**arguments)
