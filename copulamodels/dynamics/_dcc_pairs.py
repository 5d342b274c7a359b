"""The composite likelihood of DCC: each pair runs the bivariate recursion on its own dates.

A pair's matrix is held as its two variances and its covariance, in three rows of a work array.
"""

from functools import cached_property

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._base import Inputs, Stepper
from copulamodels.dynamics._corrected import eta_of
from copulamodels.dynamics._matrix import Adjoint, MatrixRecursion, MatrixTrace
from copulamodels.families import _elliptical_math as math
from copulamodels.families._elliptical_derivatives import log_constant, log_constant_slope
from copulamodels.numerics.compiled import compiled_with

# The first row, in the work array, of: the shocks, the diagonal of the corrected recursion, the
# products, the products of the falls, Q less its target, and the derivatives in Q.
_X, _DIAGONAL, _PRODUCTS, _FALLS, _GAPS, _IN_Q, _ROWS = 0, 2, 4, 7, 10, 13, 16
# The rows of the results by date, after the derivatives in alpha, beta and gamma.
_IN_ETA, _PLUG_IN, _LOGPDF = 3, 4, 5


def _products(w: Array, dates: Array, psi: Array, corrected: bool, means: Array) -> None:
    """Fill in the products. ``means`` gets their mean, the target, and the falls' mean."""
    q0, q1, m0, m1, m2 = 1.0, 1.0, 0.0, 0.0, 0.0
    for u in range(dates.size):
        a, b, both = w[_X, u], w[_X + 1, u], 1.0
        if corrected and u:
            alpha, beta = psi[0, dates[u]], psi[1, dates[u]]
            q0 = 1.0 - alpha - beta + (alpha * w[_X, u - 1] ** 2 + beta) * q0
            q1 = 1.0 - alpha - beta + (alpha * w[_X + 1, u - 1] ** 2 + beta) * q1
            both = np.sqrt(q0 * q1)
        p0, p1, p2 = q0 * a * a, q1 * b * b, both * a * b
        w[_DIAGONAL, u], w[_DIAGONAL + 1, u] = q0, q1
        w[_PRODUCTS, u], w[_PRODUCTS + 1, u], w[_PRODUCTS + 2, u] = p0, p1, p2
        m0, m1, m2 = m0 + p0, m1 + p1, m2 + p2
    means[0, 0], means[0, 1], means[0, 2] = m0 / dates.size, m1 / dates.size, m2 / dates.size
    for e in range(3):
        means[1, e], means[2, e] = 1.0 if corrected else means[0, e], 0.0
    if corrected:
        means[1, 2] = m2 / np.sqrt(m0 * m1)
    for u in range(dates.size if len(psi) > 2 else 0):
        a, b = min(w[_X, u], 0.0), min(w[_X + 1, u], 0.0)
        w[_FALLS, u], w[_FALLS + 1, u], w[_FALLS + 2, u] = a * a, b * b, a * b
        for e in range(3):
            means[2, e] += w[_FALLS + e, u] / dates.size


def _recur(w: Array, dates: Array, psi: Array, means: Array) -> None:
    """Fill in Q less its target."""
    for e in range(3):
        gap = w[_GAPS + e, 0] = 0.0
        for u in range(1, dates.size):
            t = dates[u]
            drive = psi[0, t] * (w[_PRODUCTS + e, u - 1] - means[1, e])
            if len(psi) > 2:
                drive += psi[2, t] * (w[_FALLS + e, u - 1] - means[2, e])
            gap = w[_GAPS + e, u] = psi[1, t] * gap + drive


def _density(
    w: Array,
    dates: Array,
    x: Array,
    y: Array,
    eta: Array,
    means: Array,
    out: Array,
    in_xy: tuple[Array, Array],
    slopes: bool,
) -> None:
    """Add the part of the log-density that has the correlation, and its derivatives."""
    for u in range(dates.size):
        t = dates[u]
        q0, q1 = means[1, 0] + w[_GAPS, u], means[1, 1] + w[_GAPS + 1, u]
        over_both = 1.0 / (q0 * q1)
        scale = np.sqrt(over_both)
        rho = (means[1, 2] + w[_GAPS + 2, u]) * scale
        over_rest = 1.0 / (1.0 - rho * rho)
        first, second = (x[t] - rho * y[t]) * over_rest, (y[t] - rho * x[t]) * over_rest
        square, power = x[t] * first + y[t] * second, 1.0 + 2.0 * eta[t]
        size = eta[t] * square
        if size < 1e-4:
            kernel = square * (1.0 - size * (1 / 2 - size * (1 / 3 - size / 4)))
        else:
            kernel = np.log(1.0 + size) / eta[t]
        out[_LOGPDF, t] += 0.5 * (np.log(over_rest) - power * kernel)
        if not slopes:
            continue
        damping = 1.0 / (1.0 + size)
        if size < 1e-4:
            bend = -square * square * (1 / 2 - size * (2 / 3 - size * 3 / 4))
        else:
            bend = (square * damping - kernel) / eta[t]
        out[_IN_ETA, t] -= kernel + 0.5 * power * bend
        in_xy[0][t] -= power * damping * first
        in_xy[1][t] -= power * damping * second
        score = power * damping * first * second + rho * over_rest
        in_variances = -0.5 * score * rho * over_both
        w[_IN_Q, u], w[_IN_Q + 1, u] = in_variances * q1, in_variances * q0
        w[_IN_Q + 2, u] = score * scale


def _recur_back(w: Array, dates: Array, psi: Array, means: Array, out: Array) -> None:
    """Turn the derivatives in Q into totals, and put those in the two targets in ``means[3:]``."""
    for e in range(3):
        later, in_target, in_falls = 0.0, w[_IN_Q + e, 0], 0.0
        for u in range(dates.size - 1, 0, -1):
            t, direct = dates[u], w[_IN_Q + e, u]
            total = w[_IN_Q + e, u] = direct + later
            later = psi[1, t] * total
            in_target += direct - psi[0, t] * total
            out[0, t] += total * (w[_PRODUCTS + e, u - 1] - means[1, e])
            out[1, t] += total * w[_GAPS + e, u - 1]
            if len(psi) > 2:
                in_falls -= psi[2, t] * total
                out[2, t] += total * (w[_FALLS + e, u - 1] - means[2, e])
        means[3, e], means[4, e] = in_target / dates.size, in_falls / dates.size


def _products_back(
    w: Array,
    dates: Array,
    psi: Array,
    corrected: bool,
    means: Array,
    out: Array,
    in_xy: tuple[Array, Array],
) -> None:
    """Carry the derivatives in the products back to the shocks."""
    m0, m1, m2 = means[3, 0], means[3, 1], means[3, 2]  # in any one product, by way of the target
    if corrected:
        m0, m1 = -0.5 * m2 * means[1, 2] / means[0, 0], -0.5 * m2 * means[1, 2] / means[0, 1]
        m2 /= np.sqrt(means[0, 0] * means[0, 1])
    level = m0 * means[0, 0] + m1 * means[0, 1] + m2 * means[0, 2]
    later0, later1, last = 0.0, 0.0, dates.size - 1
    for u in range(last, -1, -1):
        t, v, a, b = dates[u], min(u + 1, last), w[_X, u], w[_X + 1, u]
        after, q0, q1 = dates[v], w[_DIAGONAL, u], w[_DIAGONAL + 1, u]
        alpha = psi[0, after] * (u < last)
        in0, in1 = m0 + alpha * w[_IN_Q, v], m1 + alpha * w[_IN_Q + 1, v]
        in2, both = m2 + alpha * w[_IN_Q + 2, v], np.sqrt(q0 * q1) if corrected else 1.0
        in_xy[0][t] += 2.0 * (in0 + alpha * later0) * q0 * a + in2 * both * b
        in_xy[1][t] += 2.0 * (in1 + alpha * later1) * q1 * b + in2 * both * a
        out[_PLUG_IN, t] += m0 * q0 * a * a + m1 * q1 * b * b + m2 * both * a * b - level
        if corrected:
            out[0, after] += later0 * (q0 * a * a - 1.0) + later1 * (q1 * b * b - 1.0)
            out[1, after] += later0 * (q0 - 1.0) + later1 * (q1 - 1.0)
            shared = 0.5 * in2 * a * b / both
            later0 = in0 * a * a + shared * q1 + (alpha * a * a + psi[1, after]) * later0
            later1 = in1 * b * b + shared * q0 + (alpha * b * b + psi[1, after]) * later1
        if len(psi) > 2:
            gamma, a, b = psi[2, after] * (u < last), min(a, 0.0), min(b, 0.0)
            in2 = means[4, 2] + gamma * w[_IN_Q + 2, v]
            in_xy[0][t] += (2.0 * (means[4, 0] + gamma * w[_IN_Q, v]) * a + in2 * b) * (a < 0)
            in_xy[1][t] += (2.0 * (means[4, 1] + gamma * w[_IN_Q + 1, v]) * b + in2 * a) * (b < 0)
            for e in range(3):
                out[_PLUG_IN, t] += means[4, e] * (w[_FALLS + e, u] - means[2, e])


@compiled_with(_products, _recur, _density, _recur_back, _products_back)
def _each_pair(
    pairs: Array,
    observed: Array,
    xs: Array,
    psi: Array,
    eta: Array,
    options: tuple[bool, bool],
    out: Array,
    in_xs: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """``xs`` has the quantiles and then the shocks, and ``in_xs`` gets the derivatives in both."""
    (corrected, slopes), (w, shared, means) = options, scratch
    for pair in range(len(pairs)):
        i, j, count = pairs[pair, 0], pairs[pair, 1], 0
        for t in range(eta.size):
            if observed[i, t] and observed[j, t]:
                shared[count], w[_X, count], w[_X + 1, count] = t, xs[1, i, t], xs[1, j, t]
                count += 1
        dates = shared[:count]
        _products(w, dates, psi, corrected, means)
        _recur(w, dates, psi, means)
        _density(w, dates, xs[0, i], xs[0, j], eta, means, out, (in_xs[0, i], in_xs[0, j]), slopes)
        if slopes:
            _recur_back(w, dates, psi, means, out)
            _products_back(w, dates, psi, corrected, means, out, (in_xs[1, i], in_xs[1, j]))


class PairsTrace(MatrixTrace):
    """The sum over ``pairs``, each with this ``weight``. It has no matrix, and so no values."""

    def __init__(
        self, recursion: MatrixRecursion, inputs: Inputs, pairs: Array, weight: float
    ) -> None:
        super().__init__(recursion, inputs)
        self._corrected, self._pairs, self._weight = recursion.corrected, pairs, weight
        self._eta, self._x = eta_of(self._kernel, inputs.theta).copy(), self._shocks.latent.x
        self._observed = np.array(inputs.points.terms.observed, order="C")
        listed = np.zeros((inputs.points.k,) * 2)
        listed[*pairs.T] = 1.0
        # By series and date, the number of its pairs that have a term.
        self._partners = ((listed + listed.T) @ self._observed) * self._observed
        self._kernels = math.log_kernel(self._x**2, self._eta)

    def _swept(self, slopes: bool) -> tuple[Array, Array]:
        (k, n), psi = self._x.shape, self._inputs.psi
        out, in_xs, xs = np.zeros((6, n)), np.zeros((2, k, n)), np.array([self._x, self._shocks.x])
        scratch = np.empty((_ROWS, n)), np.empty(n, dtype=np.int64), np.empty((5, 3))
        arguments = self._pairs, self._observed, xs, np.array(psi), self._eta
        _each_pair(*arguments, (self._corrected, slopes), out, in_xs, scratch)
        return out, in_xs

    @cached_property
    def logpdf(self) -> Array:
        of_margins = 0.5 * (log_constant(self._eta, 2) + (1.0 + self._eta) * self._kernels)
        return self._weight * (
            self._swept(False)[0][_LOGPDF] + (self._partners * of_margins).sum(axis=0)
        )

    @cached_property
    def adjoint(self) -> Adjoint:
        (out, (in_x, in_shocks)), x, eta = self._swept(True), self._x, self._eta
        in_x += self._partners * (1.0 + eta) * x / (1.0 + eta * x * x)
        latent, in_eta = self._shocks.latent, out[_IN_ETA]
        if self._inputs.free.any():
            bends = math.log_kernel_slope(x * x, eta, 0.0, self._kernels)
            of_margins = 0.5 * (log_constant_slope(eta, 2, 2) + self._kernels + (1.0 + eta) * bends)
            in_eta += (self._partners * of_margins + in_x * latent.in_eta).sum(axis=0)
        weight = self._weight
        return self._through_shocks(
            list(weight * out[: len(self._inputs.psi)]),
            weight * in_eta,
            weight * in_x * latent.in_logits,
            weight * in_shocks,
            weight * out[_PLUG_IN],
        )

    def stepper(self, date: int = 0) -> Stepper:
        raise NotImplementedError("Pairs do not make a distribution to draw from.")
