"""The log-density of the Gaussian and t copulas with its derivatives, on any pattern of gaps.

With ``m`` series on a date, ``x`` their quantiles, ``P = R^-1``, ``y = P x`` and
``delta = (1 + m eta) / (1 + eta x'y)``, the score of a correlation is ``delta y_i y_j - P_ij``.
All the terms of a ragged sample are computed together, so that they share one table of quantiles.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.derivatives import Derivatives, OfMatrices
from copulamodels.families.elliptical import formulas
from copulamodels.families.elliptical.precision import ByPattern, inverse_of
from copulamodels.numerics import student
from copulamodels.numerics.correlation import pair_products, pairs
from copulamodels.numerics.differences import fine_slope
from copulamodels.numerics.special import log_gamma_ratio


def log_constant(eta: Real, size: Real) -> Real:
    """The part of the t copula's log-density that depends on ``eta`` and the dimension alone."""
    return log_gamma_ratio(2.0 * eta, 0.5 * size) - size * log_gamma_ratio(2.0 * eta, 0.5)


def log_constant_slope(eta: Real, size: Real, largest_size: int) -> Real:
    """The derivative of :func:`log_constant` in ``eta``."""
    return fine_slope(lambda at: log_constant(at, size), eta, 2e-4 / largest_size)


def _key(eta: Real) -> bytes:
    return np.asarray(eta).tobytes()


def _margins_part(points: Points, eta: Real) -> tuple[Array, Array]:
    """Each coordinate's log-kernel, and all of the log-density that is free of correlations."""

    def make() -> tuple[Array, Array]:
        q = formulas.quantiles(points.padded, eta)
        kernels = formulas.log_kernel(q.each * q.each, eta, q.each_shift)
        constant = log_constant(eta, points.terms.sizes) if np.any(eta) else 0.0
        return kernels, constant + 0.5 * (1.0 + eta) * kernels.sum(axis=0)

    return points.remember("margins_part", make, _key(eta))


def _log_quantile_slopes(points: Points, eta: Real) -> Array:
    """The log of each quantile's derivative in its logit."""
    kernels = _margins_part(points, eta)[0]
    log_density = student.log_density_constant(eta) - 0.5 * (1.0 + eta) * kernels
    return points.padded.log_u + points.padded.log_v - log_density


def _stretch_slopes(points: Points, eta: Real) -> Array:
    """The derivative of each quantile's logarithm in ``eta``."""
    stretch = points.padded.stretch
    return points.remember("stretch_slopes", lambda: stretch(eta, slope=True), _key(eta))


class Quantiles:
    """The copula's quantiles ``x``, which are zero for an absent series, and their derivatives.

    Its one shape parameter is ``eta``. If ``standardised``, the quantiles have a variance of one.
    """

    def __init__(self, points: Points, eta: Real, standardised: bool = False) -> None:
        self._points, self._eta, self._standardised = points, eta, standardised
        q = formulas.quantiles(points.padded, eta)
        self.x = q.each * np.exp(q.each_shift) if np.ndim(q.each_shift) else q.each
        self._unit: Real = 1.0
        if standardised:
            with np.errstate(invalid="ignore"):  # NaN rejects a trial nu below 2
                self._unit = np.sqrt(1.0 - 2.0 * eta)
            self.x = self.x * self._unit

    @cached_property
    def in_logits(self) -> Array:
        return self._unit * np.exp(_log_quantile_slopes(self._points, self._eta))

    @cached_property
    def in_shapes(self) -> Array:
        of_unit = -1.0 / self._unit**2 if self._standardised else 0.0
        return (self.x * (_stretch_slopes(self._points, self._eta) + of_unit))[None]


class EllipticalDerivatives(Derivatives):
    """``free`` flags the correlations in ``rho`` and then any ``eta``."""

    def __init__(self, points: Points, rho: Array, eta: Real, free: Array) -> None:
        self._points, self._eta, self._terms = points, eta, points.terms
        self._n_rho = rho.shape[-1]
        self._free_rho = np.flatnonzero(free[: self._n_rho])
        self._free_eta = free[self._n_rho :].any()
        self._q = formulas.quantiles(points.padded, eta)
        self._power = 1.0 + self._terms.sizes * eta
        self._half_log_det, self._square = self._solve(rho)

    def _solve(self, rho: Array) -> tuple[Real, Array]:
        """Half of ``log|R|``, and ``x' R^-1 x``, on each date."""
        self._inverse = inverse_of(rho, self._terms)
        self._white = self._inverse.whiten(self._q.x)
        if isinstance(self._inverse, ByPattern):
            self.closed = np.arange(self._free_rho.size)
        return self._inverse.half_log_det, np.einsum("kn,kn->n", self._white, self._white)

    @cached_property
    def _y(self) -> Array:
        return self._inverse.finish_solve(self._white)

    @cached_property
    def _delta(self) -> Array:
        return self._power / (np.exp(-2.0 * self._q.shift) + self._eta * self._square)

    @cached_property
    def _delta_y(self) -> Array:
        return self._delta * self._y

    @cached_property
    def _joint(self) -> Array:
        return formulas.log_kernel(self._square, self._eta, self._q.shift)

    @cached_property
    def logpdf(self) -> Array:
        with_rho = self._half_log_det + 0.5 * self._power * self._joint
        return _margins_part(self._points, self._eta)[1] - with_rho

    @cached_property
    def _free_pairs(self) -> tuple[Array, Array]:
        first, second = pairs(self._points.k)
        return first[self._free_rho], second[self._free_rho]

    def _products(self, left: Array, right: Array) -> Array:
        """``left[i] * right[j]`` for each free pair, with no temporary of that size."""
        first, second = self._free_pairs
        out, edges = right[second], np.searchsorted(first, np.arange(len(left) + 1))
        for i, row in enumerate(left):
            out[edges[i] : edges[i + 1]] *= row
        return out

    def _rho_scores(self) -> Array:
        if self._n_rho == 1:
            earlier = np.cumsum(self._y[:-1], axis=0)
            products = (self._delta_y[1:] * earlier).sum(axis=0)
            return (products - self._inverse.precision())[self._free_rho]
        out, precision = self._products(self._delta_y, self._y), self._inverse.precision()
        out -= precision if len(out) == len(precision) else precision[self._free_rho]
        return out

    @cached_property
    def _eta_scores(self) -> Array:
        points, eta, q, sizes = self._points, self._eta, self._q, self._terms.sizes
        if not self._free_eta:
            return np.empty((0, points.n))

        def free_of_rho() -> tuple[Array, Array]:
            square, kernels = q.each * q.each, _margins_part(points, eta)[0]
            moves = _stretch_slopes(points, eta)
            slopes = formulas.log_kernel_slope(square, eta, q.each_shift, kernels)
            pulls = square / (np.exp(-2.0 * q.each_shift) + eta * square)
            terms = 0.5 * kernels + (1.0 + eta) * (0.5 * slopes + pulls * moves)
            return moves * q.x, log_constant_slope(eta, sizes, points.k) + terms.sum(axis=0)

        moved, rest = points.remember("in_eta", free_of_rho, _key(eta))
        slope = formulas.log_kernel_slope(self._square, eta, q.shift, self._joint)
        through_x = np.einsum("kn,kn->n", self._delta_y, moved)
        return (rest - 0.5 * (sizes * self._joint + self._power * slope) - through_x)[None]

    @cached_property
    def scores(self) -> Array:
        return np.vstack([self._rho_scores(), self._eta_scores])

    def some_scores(self, which: Array) -> Array:
        rows = which - self._free_rho.size
        return self._eta_scores[rows] if (rows >= 0).all() else self.scores[which]

    @cached_property
    def gradient(self) -> Array:
        if self._n_rho == 1:
            return self.scores.sum(axis=1)
        precision = self._inverse.total_precision(self._points.n)[self._free_rho]
        in_rho = (self._delta_y @ self._y.T)[self._free_pairs] - precision
        return np.concatenate([in_rho, self._eta_scores.sum(axis=1)])

    @cached_property
    def _logit_slopes(self) -> tuple[Array, Array]:
        """In its logit: the derivative of each margin's part, and that of each quantile."""
        points, eta, q = self._points, self._eta, self._q

        def make() -> tuple[Array, Array]:
            kernels, log_slope = _margins_part(points, eta)[0], _log_quantile_slopes(points, eta)
            growth = np.exp(q.stretch - eta * kernels + log_slope)
            of_margins = (1.0 + eta) * points.padded.normal_quantiles * growth
            return of_margins, np.exp(log_slope - q.shift)

        return points.remember("in_logits", make, _key(eta))

    @cached_property
    def in_logits(self) -> Array:
        of_margins, of_quantiles = self._logit_slopes
        return of_margins - self._delta_y * of_quantiles

    @cached_property
    def _kappa(self) -> Array:
        """Minus the derivative of ``delta`` in ``x'y``."""
        return self._delta**2 * self._eta / self._power

    @property
    def _precisions(self) -> Array:
        assert isinstance(self._inverse, ByPattern)
        return self._inverse.matrices

    def hessian(self, weights: Array) -> Array:
        # In rho_ij and rho_kl: 2 kappa y_i y_j y_k y_l, less the sum of P_ik B_jl over the four
        # ways to match the indices, where B = delta y y' - P / 2.
        terms, precisions = self._terms, self._precisions
        counts = np.bincount(terms.pattern_of_date, weights)[:, None, None]
        outer = terms.outer_sums(weights * self._delta_y, self._y)
        out = pair_products(precisions, 0.5 * counts * precisions - outer, *self._free_pairs)
        if self._eta:
            products = self._products(np.sqrt(2.0 * weights * self._kappa) * self._y, self._y)
            out += products @ products.T
        return out

    def _partner(self, column: int) -> Array:
        """``a``, such that ``rho_ij``'s score has the slope ``a_i y_j + a_j y_i`` in the logit."""
        precision = self._precisions[self._terms.pattern_of_date, column].T
        in_quantile = self._delta * precision - self._kappa * self._y[column] * self._y
        return in_quantile * self._logit_slopes[1][column]

    def mixed(self, column: int) -> Array:
        partner = self._partner(column)
        out = self._products(partner, self._y)
        out += self._products(self._y, partner)
        return out

    def mixed_along(self, column: int, slopes: Array) -> Array:
        (first, second), partner = self._free_pairs, self._partner(column)
        sums = np.array([(partner * row) @ self._y.T for row in slopes])
        return (sums[:, first, second] + sums[:, second, first]).T


class EllipticalOfMatrices(EllipticalDerivatives, OfMatrices):
    """``free`` flags any ``eta``."""

    def __init__(
        self,
        points: Points,
        solve: Callable[[Array], Array],
        log_det: Array,
        eta: Real,
        free: Array,
    ) -> None:
        self._y, self._log_det = solve(formulas.quantiles(points.padded, eta).x), log_det
        super().__init__(points, np.empty(0), eta, free)
        self.factors = self._delta_y[None], self._y[None]
        self.row_effects = self._delta_y * self._q.x

    def _solve(self, rho: Array) -> tuple[Real, Array]:
        return 0.5 * self._log_det, np.einsum("kn,kn->n", self._y, self._q.x)

    @cached_property
    def scores(self) -> Array:
        return self._eta_scores
