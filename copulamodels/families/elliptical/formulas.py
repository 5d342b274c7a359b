"""Quantiles, whitening and distribution functions shared by the Gaussian and t copulas.

The Gaussian copula is the t copula at ``eta = 1 / nu = 0``, and every formula here holds there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.numerics import student
from copulamodels.numerics.correlation import dimension, pairs, to_matrix
from copulamodels.numerics.inverses import factor_rows
from copulamodels.numerics.quadrature import piecewise_rule

# Quantiles more than exp(100) times their normal quantile are held as a mantissa and an exponent.
_LARGEST_STRETCH = 100.0
_CHUNK = 512


@dataclass(frozen=True)
class ScaledQuantiles:
    """t quantiles, each ``each * exp(each_shift)`` and also ``x * exp(shift)``.

    ``shift`` is common to the coordinates of a point. Both shifts are the scalar 0 unless a
    square would overflow, as for a 40-sigma normal residual under a copula with two degrees
    of freedom.
    """

    each: Array
    each_shift: Real
    x: Array
    shift: Real
    stretch: Real


def quantiles(points: Points, eta: Real) -> ScaledQuantiles:
    """The t quantiles of the points. They are kept until ``eta`` changes."""
    g = points.normal_quantiles

    def make() -> ScaledQuantiles:
        if not np.any(eta):
            return ScaledQuantiles(g, 0.0, g, 0.0, 0.0)
        stretch = points.stretch(eta)
        if stretch.max(initial=0.0) <= _LARGEST_STRETCH:
            x = g * np.exp(stretch)
            return ScaledQuantiles(x, 0.0, x, 0.0, stretch)
        each_shift = np.maximum(stretch - _LARGEST_STRETCH, 0.0)
        shift = each_shift.max(axis=0)
        each, x = g * np.exp(stretch - each_shift), g * np.exp(stretch - shift)
        return ScaledQuantiles(each, each_shift, x, shift, stretch)

    return points.remember("quantiles", make, np.asarray(eta).tobytes())


def log_kernel(square: Array, eta: Real, shift: Real = 0.0) -> Array:
    """``log(1 + eta s) / eta`` at ``s = square * exp(2 shift)``, which is ``s`` at ``eta = 0``."""
    if not np.any(eta):
        return square
    eta = np.maximum(eta, 1e-100)
    if np.ndim(shift) == 0:
        return np.log1p(eta * square) / eta
    with np.errstate(divide="ignore"):
        return np.logaddexp(0.0, np.log(eta * square) + 2.0 * shift) / eta


def log_kernel_slope(square: Array, eta: Real, shift: Real, value: Array) -> Array:
    """The derivative in ``eta`` of :func:`log_kernel`, whose result is ``value``."""
    y = eta * square
    out = (square / (np.exp(-2.0 * shift) + y) - value) / np.maximum(eta, 1e-100)
    small = y < 1e-4  # where that difference cancels
    s, y = square[small], y[small]
    out[small] = -s * s * (1 / 2 - y * (2 / 3 - y * 3 / 4))
    return out


class Cholesky:
    """The Cholesky factor of the first ``k`` dimensions of a correlation matrix.

    ``rho`` has the pairs along its last axis, and may have one row per point before that.
    """

    def __init__(self, rho: Array, k: int) -> None:
        self._k = k
        if k == 2:
            self._rho = rho[..., 0]
            self._rest = np.sqrt((1.0 - self._rho) * (1.0 + self._rho))
            self.half_log_det = np.log(self._rest)
            return
        if rho.ndim == 1:
            self._lower = np.linalg.cholesky(to_matrix(rho)[:k, :k])
            self._inverse = linalg.solve_triangular(self._lower, np.eye(k), lower=True)
        else:
            self._lower, self._inverse = factor_rows(rho, dimension(rho.shape[1]), k)
        self.half_log_det = np.log(self._lower.diagonal(0, -2, -1)).sum(axis=-1)

    @staticmethod
    def _apply(matrix: Array, x: Array) -> Array:
        return matrix @ x if matrix.ndim == 2 else np.einsum("nij,jn->in", matrix, x)

    def whiten(self, x: Array) -> Array:
        """Correlated coordinates to uncorrelated ones."""
        if self._k == 2:
            return np.stack([x[0], (x[1] - self._rho * x[0]) / self._rest])
        return self._apply(self._inverse, x)

    def colour(self, e: Array) -> Array:
        """The inverse of :meth:`whiten`."""
        if self._k == 2:
            return np.stack([e[0], self._rho * e[0] + self._rest * e[1]])
        return self._apply(self._lower, e)

    def finish_solve(self, e: Array) -> Array:
        """``R^-1 x`` from ``e = whiten(x)``."""
        if self._k == 2:
            second = e[1] / self._rest
            return np.stack([e[0] - self._rho * second, second])
        return self._apply(self._inverse.swapaxes(-2, -1), e)

    def precision(self) -> Array:
        """Off-diagonal entries of ``R^-1``: a row per pair, and one column or one per point."""
        if self._k == 2:
            return np.reshape(-self._rho / self._rest**2, (1, -1))
        full = self._inverse.swapaxes(-2, -1) @ self._inverse
        return np.atleast_2d(full[..., *pairs(self._k)]).T

    def total_precision(self, n: int) -> Array:
        """:meth:`precision` summed over the ``n`` points."""
        return self.precision().mean(axis=1) * n


def _above_lower_bound(x: Array, y: Array, rho: Array, eta: Array, shift: Array) -> Array:
    """The bivariate cdf less its value at ``rho = -1``.

    The derivative in ``s = atanh(rho)`` is elementary and positive, so its integral keeps
    relative precision in the tails. The range is split wherever the integrand turns.
    """
    a, b = 0.25 * (x + y) ** 2 + 1e-200, 0.25 * (x - y) ** 2 + 1e-200
    end = np.arctanh(rho)
    start = np.minimum(end, 0.0) - 36.0
    log_a, log_b, level = np.log(a), np.log(b), np.log(1.0 + a + b)
    rise, fall = 0.5 * (log_a - level), 0.5 * (level - log_b)
    turns = np.stack([rise - 2.5, rise, 0.5 * (rise + fall), 0.0 * a, fall, fall + 2.5])
    edges = np.vstack([start, np.sort(np.clip(turns, start, end), axis=0), end])
    s, weights = piecewise_rule(edges, 0.07)
    w = np.exp(s)
    square = (1.0 + w * w) * (a / (w * w) + b)
    density = np.exp(-0.5 * log_kernel(square, eta, shift if shift.any() else 0.0))
    return (weights * density / (w + 1.0 / w)).sum(axis=0) / np.pi


def bivariate_cdf(x: Array, lowest: Array, rho: Real, eta: Real, shift: Real = 0.0) -> Array:
    """``P(X <= x[0], Y <= x[1])``, given ``lowest``, the same probability at ``rho = -1``."""
    arguments = np.broadcast_arrays(x[0], x[1], rho, eta, shift)
    out = lowest.copy()
    for start in range(0, out.size, _CHUNK):
        rows = slice(start, start + _CHUNK)
        out[rows] += _above_lower_bound(*(argument[rows] for argument in arguments))
    return out


def trivariate_cdf(x: Array, u: Array, matrix: Array, eta: float) -> float:
    """The cdf at one point: the bivariate conditional cdf integrated over the lowest variable."""
    order = np.argsort(u)
    x, top, matrix = x[order], u[order[0]], matrix[np.ix_(order, order)]
    if top < 1e-280:
        return 0.0
    slopes = matrix[0, 1:]
    rest = np.sqrt(1.0 - slopes**2)
    partial = (matrix[1, 2] - slopes.prod()) / rest.prod()
    # The integrand turns where a conditional mean crosses its limit.
    crossings = special.expit(student.logit_cdf(x[1:][slopes != 0] / slopes[slopes != 0], eta))
    edges = np.unique([0.0, *crossings[(crossings > 1e-9 * top) & (crossings < top)], top])
    levels, weights = piecewise_rule(edges[:, None], 0.06)
    g = special.ndtri(np.minimum(levels.ravel(), 1.0 - 1e-16))
    first = g * np.exp(np.minimum(student.log_stretch(g, eta), 300.0))
    spread = np.sqrt((1.0 + eta * first**2) / (1.0 + eta))
    limits = (x[1:, None] - slopes[:, None] * first) / (rest[:, None] * spread)
    limits = np.clip(limits, -1e100, 1e100)
    inner_eta = eta / (1.0 + eta)
    logits = student.logit_cdf(limits, inner_eta)
    lowest = np.maximum(special.expit(logits[0]) - special.expit(-logits[1]), 0.0)
    return float(weights.ravel() @ bivariate_cdf(limits, lowest, partial, inner_eta))


def simulated_cdf(x: Array, matrix: Array, eta: float) -> float:
    """The cdf at one point by SciPy's quasi-Monte Carlo rule, with a fixed seed."""
    if eta == 0:
        normal = stats.multivariate_normal(cov=matrix, seed=0, abseps=2e-6, releps=0)
        return float(normal.cdf(x))
    if eta > 1:  # where SciPy's rule is off in the second digit
        raise ValueError("The t copula's cdf in more than three dimensions needs nu of at least 1.")
    t = stats.multivariate_t(shape=matrix, df=1.0 / eta)
    return float(t.cdf(x, maxpts=200_000, random_state=0))
