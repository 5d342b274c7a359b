"""What follows from an Archimedean generator, ``C(u) = psi(phi(u_1) + ... + phi(u_k))``.

Everything is in logarithms: at strong dependence ``phi`` spans thousands of orders of magnitude.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import INDEPENDENCE, Parameter
from copulamodels.core.points import Points
from copulamodels.families.kernel import Kernel, Simulator, diagonal_corners, logit_of_conditional
from copulamodels.numerics.differences import logit_steps, slope
from copulamodels.numerics.quadrature import square_rule, unit_rule
from copulamodels.numerics.roots import rising_roots
from copulamodels.numerics.special import log_add, log_sum, logit_from_log, softplus

AT_LEAST_ZERO = Parameter("theta", 0.0, np.inf, "[)", (0.0, np.inf), null_model=INDEPENDENCE)
AT_LEAST_ONE = replace(AT_LEAST_ZERO, lower=1.0, search=(1.0, np.inf), null=1.0)
INFINITE_INFORMATION = "at theta = 1 the score has infinite variance"


@cache
def below_diagonal(step: float) -> tuple[Points, Array]:
    """A rule for the half of the square where ``v < u``. A copula is smooth there, however strong
    its positive dependence."""
    grid, weights = square_rule(step)
    square = Points(grid)
    half = np.stack([grid[0], logit_from_log(square.log_u.sum(axis=0))])
    weights = weights * square.u[0]
    return Points(half[:, weights > 1e-14]), weights[weights > 1e-14]


class Archimedean(Kernel):
    """A kernel given by its generator."""

    @abstractmethod
    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        """``log phi(u)`` and ``log |phi'(u)|`` of each coordinate."""

    @abstractmethod
    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        """The log of the absolute ``order``-th derivative of ``psi`` at ``t``."""

    def logpdf(self, points: Points, theta: Array) -> Array:
        direct = self.scored(points, theta)
        if direct is not None:
            return direct[0]
        log_phi, log_slope = self.generator(points, theta)
        return self.log_derivative(points.k, log_sum(log_phi), theta) + log_slope.sum(axis=0)

    def logit_slopes(self, points: Points, theta: Array) -> Array | None:
        # Each series enters through its own generator and their one sum, so all move at once.
        if points.k == 2:
            return None
        log_phi, logits = self.generator(points, theta)[0], points.logits
        of_phi, of_slope = slope(
            lambda at: np.array(self.generator(Points(at), theta)), logits, logit_steps(logits)
        )
        log_t = log_sum(log_phi)
        of_sum = slope(
            lambda at: self.log_derivative(points.k, at, theta), log_t, logit_steps(log_t)
        )
        return of_sum * np.exp(log_phi - log_t) * of_phi + of_slope

    def cdf(self, points: Points, theta: Array) -> Array:
        return np.exp(self.log_derivative(0, log_sum(self.generator(points, theta)[0]), theta))

    def log_conditional(self, points: Points, theta: Array) -> Array:
        log_phi, order = self.generator(points, theta)[0], points.k - 1
        given = log_sum(log_phi[:-1])
        joint = self.log_derivative(order, log_add(given, log_phi[-1]), theta)
        return joint - self.log_derivative(order, given, theta)

    def kendall_tau(self, theta: Array) -> Array:
        logits, weights = unit_rule(0.02)
        line = Points(logits[None])

        def one(row: Array) -> float:
            log_phi, log_slope = self.generator(line, row)
            return 1.0 - 4.0 * weights @ np.exp(log_phi - log_slope)[0]

        return np.apply_along_axis(one, -1, theta)

    def spearman_rho(self, theta: Array) -> Array:
        half, weights = below_diagonal(0.09)
        weights, independent = 24.0 * weights, half.u.prod(axis=0)
        return np.apply_along_axis(
            lambda row: weights @ (self.cdf(half, row) - independent), -1, theta
        )


class UpperTailed(Archimedean):
    """A kernel that is independence at ``theta = 1``, with an upper tail as Gumbel's beyond."""

    parameters = (AT_LEAST_ONE,)

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return INFINITE_INFORMATION if free[0] and theta[0] == 1.0 else None

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(0.0, 2.0 - np.exp2(1.0 / theta[..., 0]))


class PairArchimedean(Archimedean):
    """An Archimedean kernel for two series alone."""

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        return self.simulator(n, rng)(theta)

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        return partial(self._from_levels, *rng.logistic(size=(2, n)))

    def _from_levels(self, first: Array, level: Array, theta: Array) -> Array:
        """``inverse_rosenblatt`` to about 1e-9, by a search in ``-log phi(V)``.

        A step then needs no generator, which halves the time.
        """
        given, start = self.generator(Points(np.array([first, level])), theta)[0]
        of_given = self.log_derivative(1, given, theta)

        def gap(z: Array, rows: Array) -> Array:
            own = theta[rows] if theta.ndim > 1 else theta
            log_h = self.log_derivative(1, log_add(given[rows], -z), own) - of_given[rows]
            return logit_of_conditional(log_h) - level[rows]

        # Beyond its ends phi(V) is lost beside phi(U), or V is far below any draw.
        lowest = -np.maximum(np.maximum(given, start), 0.0) - 600.0
        with np.errstate(over="ignore"):
            z = rising_roots(gap, -0.5 * (given + start), lowest, 600.0 - np.minimum(given, start))
        return np.array([first, logit_from_log(self.log_derivative(0, -z, theta))])

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        # The conditional quantile takes a root search. But phi(U) + phi(V) has the density
        # t psi''(t), and phi(U)'s share of it is uniform and independent, which takes none.
        grid, weights = square_rule(step)
        level, share = Points(grid[:1]), Points(grid[1:])
        log_t, log_slope = (part[0] for part in self.generator(level, theta))
        weights = weights * np.exp(log_t + self.log_derivative(2, log_t, theta) + log_slope)
        log_u = self.log_derivative(0, log_t + np.vstack([share.log_u, share.log_v]), theta)
        kept = weights > 1e-17
        return Points(logit_from_log(np.minimum(log_u[:, kept], -1e-300))), weights[kept]


def log_polynomial(
    order: int,
    log_y: Array,
    log_first: Real,
    same: Callable[[int, Array], Real],
    raised: Callable[[int, Array], Real],
) -> Array:
    """``log sum_j c[order, j] y**j`` over ``j = 1 .. order``, with no cancellation.

    ``c[1, 1] = exp(log_first)`` and ``c[m + 1, j] = same(m, j) c[m, j] + raised(m, j) c[m, j - 1]``
    with factors that are never negative. The usual closed forms alternate in sign.
    """
    if order == 1:
        return log_first + log_y
    coefficients, powers = np.reshape(log_first, (1, -1)), np.arange(1, order + 1)[:, None]
    with np.errstate(divide="ignore"):  # a factor is zero at independence
        for m in range(1, order):
            stay = coefficients + np.log(same(m, powers[:m]))
            rise = coefficients + np.log(raised(m, powers[1 : m + 1]))
            coefficients = np.vstack([stay[:1], np.logaddexp(stay[1:], rise[:-1]), rise[-1:]])
    if order == 2:
        return log_y + log_add(coefficients[0], coefficients[1] + log_y)
    return log_sum(coefficients + powers * log_y)


def log1p_scaled(factor: Array, exponent: Array) -> Array:
    """``log(1 + factor * exp(exponent))``; ``-inf`` where the argument is not positive."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        size = np.log(np.abs(factor)) + exponent
        return np.where(factor >= 0, softplus(size), np.log1p(-np.exp(np.minimum(size, 0.0))))


def log_and_inverse(excess: Real, x: Array, log_x: Array) -> tuple[Array, Array]:
    """The log and the reciprocal of ``excess + x``, also for an ``x`` that underflows."""
    total = excess + x
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(total > 1e-300, np.log(total), log_x), 1.0 / total


def away_from_zero(theta: Real) -> Real:
    """``theta``, with zero moved so little that formulas in ``1 / theta`` give their limit."""
    return np.where(np.abs(theta) < 1e-100, 1e-100, theta)
