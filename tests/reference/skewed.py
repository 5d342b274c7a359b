"""The skewed t copulas from their definitions: SciPy's formulas, a fine grid and plain loops."""

from functools import cache

import mpmath as mp
import numpy as np
from scipy import interpolate, special, stats

from tests.reference.densities import scaled

KINDS = ("azzalini", "hyperbolic")


def log_density(x, rho, nu, skew, kind):
    """Of the distribution, at the rows of ``x``."""
    k, inverse = x.shape[-1], np.linalg.inv(rho)
    square, cross, ones = ((x @ inverse) * x).sum(-1), x @ inverse.sum(0), inverse.sum()
    of_t = stats.multivariate_t(shape=rho, df=nu).logpdf(x)
    if kind == "azzalini":
        slant = skew * cross / np.sqrt(1 - skew**2 * ones)
        return of_t + np.log(2) + stats.t.logcdf(slant * np.sqrt((nu + k) / (nu + square)), nu + k)
    v, z = (nu + k) / 2, np.sqrt((nu + square) * skew**2 * ones)
    bessel = v * np.log(z / 2) + np.log(2 * special.kve(v, z)) - z - special.gammaln(v)
    return of_t + skew * cross + bessel


@cache
def _grid(nu, skew, kind):
    s = np.linspace(-15, 15, 12_001)
    density = np.exp(log_density(np.sinh(s)[:, None], np.eye(1), nu, skew, kind)) * np.cosh(s)
    return s, interpolate.CubicSpline(s, density).antiderivative()


def cdf(x, nu, skew, kind):
    return _grid(nu, skew, kind)[1](np.arcsinh(x))


def quantiles(u, nu, skew, kind):
    s, below = _grid(nu, skew, kind)
    found = np.interp(u, np.maximum.accumulate(below(s)), s)
    for _ in range(3):
        found -= (below(found) - u) / below(found, 1)
    return np.sinh(found)


def copula(u, rhos, nu, skew, kind):
    """The log-density of each row's observed series, under one matrix or one for each row."""
    x, out = quantiles(np.nan_to_num(u, nan=0.5), nu, skew, kind), []
    each = np.broadcast_to(rhos, (len(u), *np.shape(rhos)[-2:]))
    for row, rho, seen in zip(x, each, ~np.isnan(u), strict=True):
        joint = log_density(row[seen], rho[np.ix_(seen, seen)], nu, skew, kind)
        out.append(joint - log_density(row[seen, None], np.eye(1), nu, skew, kind).sum())
    return np.array(out)


def mixture(x, rho, nu, skew, kind, below=False):
    """In mpmath, by the integral over W: the log-density at one point, or one series' lower
    tail."""
    x, nu, skew, k = mp.matrix(x), mp.mpf(nu), mp.mpf(skew), len(x)
    inverse, ones = mp.matrix(rho) ** -1, mp.ones(k, 1)

    def given(log_w):
        w = mp.exp(log_w)
        weight = (nu / 2 / w) ** (nu / 2) * mp.exp(-nu / 2 / w) / mp.gamma(nu / 2)
        z = (x - ones * skew * w if kind == "hyperbolic" else x) / mp.sqrt(w)
        if below:
            return weight * mp.ncdf(z[0])
        normal = mp.exp(-(z.T * inverse * z)[0] / 2) * mp.sqrt(
            mp.det(inverse) / (2 * mp.pi * w) ** k
        )
        if kind == "azzalini":
            slant = skew * (ones.T * inverse * z)[0] / mp.sqrt(1 - skew**2 * sum(inverse))
            normal *= 2 * mp.ncdf(slant)
        return weight * normal

    grid = np.linspace(-6, 45, 400)
    top = mp.mpf(grid[np.argmax([float(mp.log(given(at) + mp.mpf("1e-9999999"))) for at in grid])])
    edges = [top + side for side in (-12, -6, -3, -2, *np.arange(-1, 1.01, 0.1), 2, 3, 6, 12, 24)]
    return mp.log(
        mp.quad(lambda at: given(at) / given(top), edges, method="gauss-legendre", maxdegree=3)
        * given(top)
    )


def hyperbolic(x, rho, nu, skew):
    """The hyperbolic log-density of one or two series, by mpmath's Bessel function."""
    k, x = len(x), mp.matrix(list(x))
    matrix, gamma = mp.matrix([[1, rho], [rho, 1]])[:k, :k], mp.ones(k, 1) * skew
    a, cross, b = ((p.T * matrix**-1 * q)[0] for p, q in ((x, x), (x, gamma), (gamma, gamma)))
    order, half = mp.mpf(nu + k) / 2, mp.mpf(nu) / 2
    constant = 2 * half**half / mp.gamma(half) / mp.sqrt((2 * mp.pi) ** k * mp.det(matrix))
    bessel = mp.besselk(order, mp.sqrt((nu + a) * b)) * (b / (nu + a)) ** (order / 2)
    return mp.log(constant * bessel) + cross


def moments(nu, skew, kind):
    """The quantiles' centre, their mean square about it, and the share of that from the skew."""
    if kind == "azzalini":
        return 0.0, nu / (nu - 2), skew**2
    common = 2 * skew**2 * nu**2 / ((nu - 2) ** 2 * (nu - 4))
    return skew * nu / (nu - 2), nu / (nu - 2) + common, common / (nu / (nu - 2) + common)


def inner_matrix(second_moments, share):
    """The correlations of the normal vector, raised by the manual's formula if they are too low."""
    inner = (scaled(second_moments) - share) / (1 - share)
    least = 1 / np.linalg.inv(inner).sum()
    if least >= 0.1 * share:
        return inner
    wanted = share * (0.1 + 0.09 * np.tanh((least / share - 0.1) / 0.09))
    return inner + (wanted - least) / (1 - least) * (1 - inner)


def rho_of(inner, skew, kind):
    return inner if kind == "hyperbolic" else skew**2 + (1 - skew**2) * inner


def draw(inner, nu, skew, kind, rng, n=1):
    """Quantiles, with a row for each draw."""
    w, z = nu / rng.chisquare(nu, (n, 1)), rng.standard_normal((n, len(inner)))
    z = z @ np.linalg.cholesky(inner).T
    if kind == "hyperbolic":
        return skew * w + np.sqrt(w) * z
    return np.sqrt(w) * (skew * np.abs(rng.standard_normal((n, 1))) + np.sqrt(1 - skew**2) * z)


def dcc_matrices(u, alpha, beta, nu, skew, kind):
    """Each date's ``rho`` under Engle's recursion."""
    centre, _, share = moments(nu, skew, kind)
    x, out = quantiles(u, nu, skew, kind) - centre, []
    q = target = x.T @ x / len(x)
    for row in x:
        out.append(rho_of(inner_matrix(q, share), skew, kind))
        q = (1 - alpha - beta) * target + alpha * np.outer(row, row) + beta * q
    return np.array(out)


def draw_dcc(target, alpha, beta, nu, skew, kind, n, rng):
    """Uniforms under Aielli's recursion."""
    (centre, square, share), q, out = moments(nu, skew, kind), target, []
    for _ in range(n):
        out.append(draw(inner_matrix(q, share), nu, skew, kind, rng)[0])
        shock = (out[-1] - centre) * np.sqrt(q.diagonal() / square)
        q = (1 - alpha - beta) * target + alpha * np.outer(shock, shock) + beta * q
    return cdf(np.array(out), nu, skew, kind)
