"""The composite likelihood of DCC: each pair runs the bivariate recursion on its own dates.

One sweep gives the log-density and all its derivatives. In the loops, the digits 0, 1 and 2 mark a
pair's two variances and its covariance, and ``u`` counts the pair's own dates.
"""

from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.dynamics.correlation.corrected import eta_of
from copulamodels.dynamics.correlation.matrix_recursion import Adjoint, MatrixRecursion, MatrixTrace
from copulamodels.dynamics.recursion import Inputs, Stepper
from copulamodels.families.elliptical import formulas
from copulamodels.families.elliptical.density import log_constant, log_constant_slope
from copulamodels.numerics.compiled import compiled_with

# The columns of the work array: the two shocks, the diagonal of the corrected recursion with its
# geometric mean, Q less its target, the derivatives in Q, those of Q in its two targets, the factor
# that makes a correlation of the covariance, and rho with 1 / (1 - rho**2).
_X, _DIAGONAL, _GAP, _IN_Q, _REACH, _SCALE, _RHO, _WIDTH = 0, 2, 5, 8, 11, 13, 14, 16
# The columns of the sums by date, after the derivatives in alpha, beta and gamma. With s = x'R^-1 x
# and K = log(1 + eta s) / eta, they are the products of 1 / |R| and of 1 + eta s, the logs that
# have been taken out of those, the sum of s / (1 + eta s), and K and its slope where eta s is
# small.
_PLUG_IN, _DETERMINANTS, _SIZES, _LOGS, _DAMPED, _SMALL, _SUMS = 3, 4, 5, 6, 8, 9, 11
_Triple = tuple[float, float, float]


def _products(w: Array, u: int) -> _Triple:
    a, b = w[u, _X], w[u, _X + 1]
    return w[u, _DIAGONAL] * a * a, w[u, _DIAGONAL + 1] * b * b, w[u, _DIAGONAL + 2] * a * b


def _falls(w: Array, u: int) -> _Triple:
    a, b = min(w[u, _X], 0.0), min(w[u, _X + 1], 0.0)
    return a * a, b * b, a * b


def _means(
    w: Array, dates: Array, psi: Array, corrected: bool, asymmetric: bool
) -> tuple[_Triple, _Triple]:
    """Fill in any diagonal, and return the means of the products and of the falls' products."""
    q0, q1, m0, m1, m2, n0, n1, n2, n = 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, dates.size
    for u in range(n):
        if corrected and u:
            alpha, beta = psi[dates[u], 0], psi[dates[u], 1]
            q0 = 1.0 - alpha - beta + (alpha * w[u - 1, _X] ** 2 + beta) * q0
            q1 = 1.0 - alpha - beta + (alpha * w[u - 1, _X + 1] ** 2 + beta) * q1
            w[u, _DIAGONAL], w[u, _DIAGONAL + 1], w[u, _DIAGONAL + 2] = q0, q1, np.sqrt(q0 * q1)
        p0, p1, p2 = _products(w, u)
        m0, m1, m2 = m0 + p0, m1 + p1, m2 + p2
        if asymmetric:
            p0, p1, p2 = _falls(w, u)
            n0, n1, n2 = n0 + p0, n1 + p1, n2 + p2
    return (m0 / n, m1 / n, m2 / n), (n0 / n, n1 / n, n2 / n)


def _density(
    x: float, y: float, rho: float, over_rest: float, eta: float, sums: Array, t: int
) -> _Triple:
    """Enter one date in ``sums``, and return its derivatives in ``x``, ``y`` and ``rho``.

    A logarithm for each pair would be half of the work, so a date's factors are multiplied.
    """
    first, second = (x - rho * y) * over_rest, (y - rho * x) * over_rest
    square = x * first + y * second
    size = eta * square
    damping = 1.0 / (1.0 + size)
    sums[t, _DETERMINANTS] *= over_rest if over_rest > 0 else np.nan
    if size < 1e-4:
        sums[t, _SMALL] += square * (1.0 - size * (1 / 2 - size * (1 / 3 - size / 4)))
        sums[t, _SMALL + 1] -= square * square * (1 / 2 - size * (2 / 3 - size * 3 / 4))
    else:
        sums[t, _SIZES] *= 1.0 + size
        sums[t, _DAMPED] += square * damping
    for i in range(2):
        if sums[t, _DETERMINANTS + i] > 1e50:
            sums[t, _LOGS + i] += np.log(sums[t, _DETERMINANTS + i])
            sums[t, _DETERMINANTS + i] = 1.0
    damping *= 1.0 + 2.0 * eta
    return -damping * first, -damping * second, damping * first * second + rho * over_rest


@compiled_with(_products, _falls, _means, _density)
def _each_pair(
    pairs: Array,
    observed: Array,
    xs: Array,
    psi: Array,
    options: tuple[bool, bool],
    sums: Array,
    in_xs: Array,
    w: Array,
    shared: Array,
) -> None:
    """``psi`` has each date's alpha, beta, gamma and eta. Along its last axis ``xs`` has the
    quantile and the shock, and ``in_xs`` gets the derivatives in both."""
    corrected, asymmetric = options
    for pair in range(len(pairs)):
        i, j, n = pairs[pair, 0], pairs[pair, 1], 0
        x, y, in_x, in_y = xs[i], xs[j], in_xs[i], in_xs[j]
        for t in range(len(psi)):
            if observed[i, t] and observed[j, t]:
                shared[n], w[n, _X], w[n, _X + 1] = t, x[t, 1], y[t, 1]
                n += 1
        (m0, m1, m2), (n0, n1, n2) = _means(w, shared[:n], psi, corrected, asymmetric)
        s0, s1, s2 = (1.0, 1.0, m2 / np.sqrt(m0 * m1)) if corrected else (m0, m1, m2)
        # Forwards. ``in_s`` and ``in_n`` collect the derivatives of the sum in the two targets.
        g0 = g1 = g2 = in_s0 = in_s1 = in_s2 = in_n0 = in_n1 = in_n2 = reach_n = 0.0
        reach = 1.0
        for u in range(n):
            t = shared[u]
            if u:
                alpha, beta, (p0, p1, p2) = psi[t, 0], psi[t, 1], _products(w, u - 1)
                g0, g1 = beta * g0 + alpha * (p0 - s0), beta * g1 + alpha * (p1 - s1)
                g2, reach = beta * g2 + alpha * (p2 - s2), 1.0 - alpha + beta * (reach - 1.0)
                if asymmetric:
                    gamma, (p0, p1, p2) = psi[t, 2], _falls(w, u - 1)
                    g0, g1, g2 = (
                        g0 + gamma * (p0 - n0),
                        g1 + gamma * (p1 - n1),
                        g2 + gamma * (p2 - n2),
                    )
                    reach_n = beta * reach_n - gamma
            w[u, _GAP], w[u, _GAP + 1], w[u, _GAP + 2] = g0, g1, g2
            w[u, _REACH], w[u, _REACH + 1] = reach, reach_n
        # Separate loops let the processor overlap the divisions of several dates.
        for u in range(n):
            w[u, _SCALE] = 1.0 / np.sqrt((s0 + w[u, _GAP]) * (s1 + w[u, _GAP + 1]))
        for u in range(n):
            w[u, _RHO] = rho = (s2 + w[u, _GAP + 2]) * w[u, _SCALE]
            w[u, _RHO + 1] = 1.0 / (1.0 - rho * rho)
        for u in range(n):
            t = shared[u]
            of_x, of_y, w[u, _IN_Q] = _density(
                x[t, 0], y[t, 0], w[u, _RHO], w[u, _RHO + 1], psi[t, 3], sums, t
            )
            in_x[t, 0] += of_x
            in_y[t, 0] += of_y
        for u in range(n):
            d2, reach, reach_n = w[u, _IN_Q] * w[u, _SCALE], w[u, _REACH], w[u, _REACH + 1]
            both = -0.5 * d2 * w[u, _RHO] * w[u, _SCALE]
            d0, d1 = both * (s1 + w[u, _GAP + 1]), both * (s0 + w[u, _GAP])
            w[u, _IN_Q], w[u, _IN_Q + 1], w[u, _IN_Q + 2] = d0, d1, d2
            in_s0, in_s1, in_s2 = in_s0 + reach * d0, in_s1 + reach * d1, in_s2 + reach * d2
            if asymmetric:
                in_n0, in_n1, in_n2 = (
                    in_n0 + reach_n * d0,
                    in_n1 + reach_n * d1,
                    in_n2 + reach_n * d2,
                )
        # The derivatives in any one date's products, by way of the targets.
        e0, e1, e2, f0, f1, f2 = in_s0 / n, in_s1 / n, in_s2 / n, in_n0 / n, in_n1 / n, in_n2 / n
        if corrected:
            e0, e1, e2 = -0.5 * e2 * s2 / m0, -0.5 * e2 * s2 / m1, e2 / np.sqrt(m0 * m1)
        # Backwards. ``d`` is the total derivative in the next Q, and ``c`` in the next diagonal.
        d0 = d1 = d2 = c0 = c1 = 0.0
        after = shared[n - 1]
        for u in range(n - 1, -1, -1):
            t, a, b, (p0, p1, p2) = shared[u], w[u, _X], w[u, _X + 1], _products(w, u)
            alpha, beta, q0, q1 = psi[after, 0], psi[after, 1], w[u, _DIAGONAL], w[u, _DIAGONAL + 1]
            sums[after, 0] += d0 * (p0 - s0) + d1 * (p1 - s1) + d2 * (p2 - s2)
            sums[after, 1] += d0 * w[u, _GAP] + d1 * w[u, _GAP + 1] + d2 * w[u, _GAP + 2]
            sums[t, _PLUG_IN] += e0 * (p0 - m0) + e1 * (p1 - m1) + e2 * (p2 - m2)
            in0, in1, in2 = e0 + alpha * (d0 + c0), e1 + alpha * (d1 + c1), e2 + alpha * d2
            in_x[t, 1] += 2.0 * in0 * q0 * a + in2 * w[u, _DIAGONAL + 2] * b
            in_y[t, 1] += 2.0 * in1 * q1 * b + in2 * w[u, _DIAGONAL + 2] * a
            if corrected:
                sums[after, 0] += c0 * (p0 - 1.0) + c1 * (p1 - 1.0)
                sums[after, 1] += c0 * (q0 - 1.0) + c1 * (q1 - 1.0)
                half = 0.5 * in2 * a * b / w[u, _DIAGONAL + 2]
                c0, c1 = in0 * a * a + half * q1 + beta * c0, in1 * b * b + half * q0 + beta * c1
            if asymmetric:
                gamma, (p0, p1, p2), a, b = psi[after, 2], _falls(w, u), min(a, 0.0), min(b, 0.0)
                sums[after, 2] += d0 * (p0 - n0) + d1 * (p1 - n1) + d2 * (p2 - n2)
                sums[t, _PLUG_IN] += f0 * (p0 - n0) + f1 * (p1 - n1) + f2 * (p2 - n2)
                in_x[t, 1] += (2.0 * (f0 + gamma * d0) * a + (f2 + gamma * d2) * b) * (a < 0)
                in_y[t, 1] += (2.0 * (f1 + gamma * d1) * b + (f2 + gamma * d2) * a) * (b < 0)
            d0, d1 = w[u, _IN_Q] + beta * d0, w[u, _IN_Q + 1] + beta * d1
            d2, after = w[u, _IN_Q + 2] + beta * d2, t


class PairsTrace(MatrixTrace):
    """The sum over ``pairs``, each with this ``weight``. It has no matrix, and so no values."""

    def __init__(
        self, recursion: MatrixRecursion, inputs: Inputs, pairs: Array, weight: float
    ) -> None:
        super().__init__(recursion, inputs)
        self._weight = weight
        self._eta, self._x = eta_of(self._kernel, inputs.theta).copy(), self._shocks.latent.x
        observed, (k, n) = np.array(inputs.points.terms.observed, order="C"), self._x.shape
        listed = np.zeros((k, k))
        listed[*pairs.T] = 1.0
        # By series and date, the number of its pairs that have a term.
        self._partners = ((listed + listed.T) @ observed) * observed
        self._kernels = formulas.log_kernel(self._x**2, self._eta)
        # By columns, the loops over dates can do several at once and skip what they do not read.
        psi, sums, self._in_xs = np.zeros((n, 4)), np.zeros((_SUMS, n)).T, np.zeros((k, n, 2))
        psi[:, : len(inputs.psi)], psi[:, 3] = inputs.psi.T, self._eta
        sums[:, [_DETERMINANTS, _SIZES]] = 1.0
        xs, options = (
            np.stack([self._x, self._shocks.x], -1),
            (recursion.corrected, recursion.asymmetric),
        )
        scratch = np.ones((_WIDTH, n)).T, np.empty(n, dtype=np.uint64)
        _each_pair(pairs, observed, xs, psi, options, sums, self._in_xs, *scratch)
        self._sums, self._over_eta = sums.T, 1.0 / np.maximum(self._eta, 1e-100)
        self._logs = np.log(self._sums[[_DETERMINANTS, _SIZES]]) + self._sums[_LOGS : _LOGS + 2]
        self._joint = self._logs[1] * self._over_eta + self._sums[_SMALL]

    @cached_property
    def logpdf(self) -> Array:
        eta = self._eta
        of_margins = (self._partners * (log_constant(eta, 2) + (1.0 + eta) * self._kernels)).sum(
            axis=0
        )
        return 0.5 * self._weight * (self._logs[0] - (1.0 + 2.0 * eta) * self._joint + of_margins)

    @cached_property
    def adjoint(self) -> Adjoint:
        sums, x, eta, latent = self._sums, self._x, self._eta, self._shocks.latent
        in_x = self._in_xs[..., 0] + self._partners * (1.0 + eta) * x / (1.0 + eta * x * x)
        slope = (sums[_DAMPED] - self._logs[1] * self._over_eta) * self._over_eta + sums[_SMALL + 1]
        in_eta = -self._joint - 0.5 * (1.0 + 2.0 * eta) * slope
        if self._inputs.free.any():
            bends = formulas.log_kernel_slope(x * x, eta, 0.0, self._kernels)
            of_margins = 0.5 * (log_constant_slope(eta, 2, 2) + self._kernels + (1.0 + eta) * bends)
            in_eta += (self._partners * of_margins + in_x * latent.in_eta).sum(axis=0)
        weight = self._weight
        return self._through_shocks(
            list(weight * sums[: len(self._inputs.psi)]),
            weight * in_eta,
            lambda: weight * in_x * latent.in_logits,
            weight * self._in_xs[..., 1],
            weight * sums[_PLUG_IN],
        )

    def stepper(self, date: int = 0) -> Stepper:
        raise NotImplementedError("Pairs do not make a distribution to draw from.")
