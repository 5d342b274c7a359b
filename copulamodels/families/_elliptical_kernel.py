"""The formulas of the Gaussian and Student t copulas, with analytic scores."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from copulamodels._typing import Array, Real
from copulamodels.families import _elliptical_math as math
from copulamodels.families._kernel import Derivatives, Kernel, Latent, Parameter, Simulator
from copulamodels.numerics import correlation, student
from copulamodels.numerics.chart import RECIPROCAL
from copulamodels.numerics.interpolation import tabulated
from copulamodels.numerics.points import Points
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.region import Region
from copulamodels.numerics.special import log_gamma_ratio, softplus

_EDGE = 1e-10
NU = Parameter("nu", 0.0, np.inf, "(]", (0.0, 10.0), RECIPROCAL, null=np.inf)


def log_constant(eta: Real, k: int) -> Real:
    """The part of the t copula's log-density that depends on ``eta`` alone."""
    return log_gamma_ratio(2.0 * eta, 0.5 * k) - k * log_gamma_ratio(2.0 * eta, 0.5)


def margins_part(points: Points, eta: Real) -> tuple[Array, Array]:
    """Each coordinate's log-kernel, and all of the log-density that is free of correlations."""

    def make() -> tuple[Array, Array]:
        q = math.quantiles(points, eta)
        kernels = math.log_kernel(q.own * q.own, eta, q.own_shift)
        constant = log_constant(eta, points.k) if np.any(eta) else 0.0
        return kernels, constant + 0.5 * (1.0 + eta) * kernels.sum(axis=0)

    return points.remember("margins_part", make, np.asarray(eta).tobytes())


class _Latent:
    def __init__(self, points: Points, eta: Real) -> None:
        self._points, self._eta = points, eta
        q = math.quantiles(points, eta)
        self.x = q.own * np.exp(q.own_shift) if np.ndim(q.own_shift) else q.own

    @cached_property
    def in_logits(self) -> Array:
        return np.exp(_log_quantile_slopes(self._points, self._eta))

    @cached_property
    def in_eta(self) -> Array:
        return self.x * _stretch_slopes(self._points, self._eta)


def _log_quantile_slopes(points: Points, eta: Real) -> Array:
    """The log of each quantile's derivative in its logit."""
    kernels = margins_part(points, eta)[0]
    log_density = student.log_density_constant(eta) - 0.5 * (1.0 + eta) * kernels
    return points.log_u + points.log_v - log_density


def _stretch_slopes(points: Points, eta: Real) -> Array:
    """The derivative of each quantile's logarithm in ``eta``."""
    key = np.asarray(eta).tobytes()
    return points.remember("stretch_slopes", lambda: points.stretch(eta, slope=True), key)


class _EllipticalDerivatives(Derivatives):
    kernel: "Elliptical"

    def __init__(self, kernel: "Elliptical", points: Points, theta: Array, free: Array) -> None:
        super().__init__(kernel, points, theta, free)
        rho, self._eta = kernel.split(theta)
        self._q = math.quantiles(points, self._eta)
        self._factor = math.Factor(rho, points.k)
        self._white = self._factor.whiten(self._q.x)
        self._square = np.einsum("kn,kn->n", self._white, self._white)

    @cached_property
    def _solved(self) -> Array:
        return self._factor.finish_solve(self._white)

    @cached_property
    def _weighted(self) -> Array:
        spread = np.exp(-2.0 * self._q.shift) + self._eta * self._square
        return (1.0 + self.points.k * self._eta) / spread * self._solved

    @cached_property
    def _joint(self) -> Array:
        return math.log_kernel(self._square, self._eta, self._q.shift)

    @cached_property
    def logpdf(self) -> Array:
        with_rho = self._factor.half_log_det + 0.5 * (1.0 + self.points.k * self._eta) * self._joint
        return margins_part(self.points, self._eta)[1] - with_rho

    def _in_rho(self, summed: bool) -> Array:
        i, j = correlation.pairs(self.points.k)
        precision = self._factor.precision(i, j)
        if summed:
            products = (self._weighted @ self._solved.T)[i, j]
            out = products - precision.mean(axis=1) * self.points.n
            return out if self.kernel.n_rho > 1 else out.sum(keepdims=True)
        if self.kernel.n_rho > 1:
            return self._weighted[i] * self._solved[j] - precision
        earlier = np.cumsum(self._solved[:-1], axis=0)
        return ((self._weighted[1:] * earlier).sum(axis=0) - precision.sum(axis=0))[None]

    def _in_eta(self) -> Array:
        points, eta, q, k = self.points, self._eta, self._q, self.points.k

        def free_of_rho() -> tuple[Array, Array]:
            square, kernels = q.own * q.own, margins_part(points, eta)[0]
            moves = _stretch_slopes(points, eta)
            slopes = math.log_kernel_slope(square, eta, q.own_shift, kernels)
            pulls = square / (np.exp(-2.0 * q.own_shift) + eta * square)
            terms = 0.5 * kernels + (1.0 + eta) * (0.5 * slopes + pulls * moves)
            around = log_constant(np.add.outer(np.array([-2, -1, 1, 2]) * 2e-4 / k, eta), k)
            constant = np.array([1, -8, 8, -1]) @ around / (24e-4 / k)
            return moves * q.x, constant + terms.sum(axis=0)

        moved, rest = points.remember("in_eta", free_of_rho, np.asarray(eta).tobytes())
        joint = self._joint
        slope = math.log_kernel_slope(self._square, eta, q.shift, joint)
        through_x = np.einsum("kn,kn->n", self._weighted, moved)
        return rest - 0.5 * (k * joint + (1.0 + k * eta) * slope) - through_x

    @cached_property
    def _eta_scores(self) -> Array:
        wanted = self.free[self.kernel.n_rho :].any()
        return self._in_eta()[None] if wanted else np.empty((0, self.points.n))

    @cached_property
    def scores(self) -> Array:
        return np.vstack([self._in_rho(False)[self.free[: self.kernel.n_rho]], self._eta_scores])

    @cached_property
    def gradient(self) -> Array:
        in_rho = self._in_rho(True)[self.free[: self.kernel.n_rho]]
        return np.concatenate([in_rho, self._eta_scores.sum(axis=1)])

    @cached_property
    def in_logits(self) -> Array:
        points, eta, q = self.points, self._eta, self._q

        def free_of_rho() -> tuple[Array, Array]:
            kernels, log_slope = margins_part(points, eta)[0], _log_quantile_slopes(points, eta)
            own = (1.0 + eta) * points.scores * np.exp(q.stretch - eta * kernels + log_slope)
            return own, np.exp(log_slope - q.shift)

        own, slope = points.remember("in_logits", free_of_rho, np.asarray(eta).tobytes())
        return own - self._weighted * slope


class _Impossible(Derivatives):
    def __init__(self, points: Points, free: Array) -> None:
        self.logpdf = np.full(points.n, -np.inf)
        self.scores = np.full((np.count_nonzero(free), points.n), np.nan)
        self.in_logits = np.full(points.logits.shape, np.nan)


class _BivariateGaussianDerivatives(Derivatives):
    """Scores from :meth:`Elliptical.scored`, which is several times as fast."""

    kernel: "Elliptical"

    @cached_property
    def in_logits(self) -> Array:
        return _EllipticalDerivatives(self.kernel, self.points, self.theta, self.free).in_logits


class Elliptical(Kernel):
    """``theta`` is the correlations, one if ``equi``, and then ``eta = 1 / nu`` if ``heavy``."""

    direction = 0
    radial = True
    slow_cdf = True

    def __init__(self, k: int, heavy: bool = False, equi: bool = False) -> None:
        super().__init__(k)
        self.heavy, self.profiled = heavy, int(heavy)
        self.name = "Student t" if heavy else "Gaussian"
        self.exchangeable = equi or k == 2
        self._n_pairs = k * (k - 1) // 2
        self.n_rho = 1 if self.exchangeable else self._n_pairs

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        lower = -1.0 / (self.k - 1) if self.exchangeable else -1.0
        rho = Parameter("rho", lower, 1.0, "()", (lower + _EDGE, 1.0 - _EDGE))
        return [rho] * self.n_rho + [NU] * self.heavy

    def names(self, columns: Sequence[str]) -> list[str]:
        names = super().names(columns)
        if not self.exchangeable:
            pairs = zip(*correlation.pairs(self.k), strict=True)
            names[: self.n_rho] = [f"rho[{columns[i]},{columns[j]}]" for i, j in pairs]
        return names

    @cached_property
    def region(self) -> Region:
        box = Region.box([parameter.search for parameter in self.parameters])
        return box if self.exchangeable else replace(box, correlations=(np.arange(self.n_rho),))

    def check(self, values: Sequence[Real | None]) -> None:
        super().check(values)
        rho = values[: self.n_rho]
        if not self.exchangeable and all(value is not None for value in rho):
            smallest = correlation.smallest_eigenvalue(np.array(rho).T)
            if smallest <= 1e-14:
                raise ValueError(
                    f"rho must be positive definite, but has the eigenvalue {smallest:.3g}."
                )

    def split(self, theta: Array) -> tuple[Array, Real]:
        """The correlation of every pair, and ``eta``."""
        rho = theta[..., : self.n_rho]
        if self.n_rho < self._n_pairs:
            rho = np.repeat(rho, self._n_pairs, axis=-1)
        eta = theta[..., -1] if self.heavy else 0.0
        if np.ndim(eta) == 1 and (eta == theta[0, -1]).all():  # the quantile table takes one value
            eta = theta[0, -1]
        return rho, eta

    def latent(self, points: Points, theta: Array) -> Latent:
        return _Latent(points, self.split(theta)[1])

    def known_information(self, theta: Array) -> Array:
        rho, eta = theta[..., 0], self.split(theta)[1]
        return (1.0 + rho * rho + 2.0 * eta) / ((1.0 + 4.0 * eta) * (1.0 - rho * rho) ** 2)

    def starts(self, points: Points) -> list[Array]:
        # Bounding the scores keeps one outlier from deciding where the search begins.
        g = np.clip(points.scores, -5.0, 5.0)
        moments = np.einsum("in,jn->ij", g, g, optimize=self.k > 8)
        scale = np.sqrt(moments.diagonal())
        rho = 0.9999 * (moments / np.outer(scale, scale))[correlation.pairs(self.k)]
        if self.exchangeable:
            rho = rho.mean(keepdims=True)
        return [np.append(rho, [0.125] * self.heavy)]

    def logpdf(self, points: Points, theta: Array) -> Array:
        return self.derivatives(points, theta, np.zeros(theta.shape[-1], dtype=bool)).logpdf

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        if self.heavy or self.k > 2:
            return None
        x, y = points.scores
        along, across = points.remember("squares", lambda: ((x + y) ** 2, (x - y) ** 2))
        rho = theta[..., 0]
        above, below = 1.0 + rho, 1.0 - rho
        along, across = along * (0.25 / above), across * (0.25 / below)
        score = along * (1.0 / above) - across * (1.0 / below) + rho / (above * below)
        return rho * (along - across) - 0.5 * np.log(above * below), score[None]

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        if not self.heavy and self.k == 2:
            return _BivariateGaussianDerivatives(self, points, theta, free)
        try:
            return _EllipticalDerivatives(self, points, theta, free)
        except np.linalg.LinAlgError:  # a search with some correlations fixed has left the cone
            return _Impossible(points, free)

    def cdf(self, points: Points, theta: Array) -> Array:
        rho, eta = self.split(theta)
        q = math.quantiles(points, eta)
        if points.k == 2:
            floor = np.maximum(points.u.min(axis=0) - points.v.min(axis=0), 0.0)
            return math.bivariate_cdf(q.x, floor, rho[..., 0], eta, q.shift)
        # A quantile beyond exp(100) is as good as infinite here.
        x, out = q.own.T, np.empty(points.n)
        etas = np.broadcast_to(eta, points.n)
        for t, row in enumerate(np.broadcast_to(rho, (points.n, self._n_pairs))):
            matrix = correlation.to_matrix(row)
            if points.k == 3:
                out[t] = math.trivariate_cdf(x[t], points.u[:, t], matrix, etas[t])
            else:
                out[t] = math.simulated_cdf(x[t], matrix, etas[t])
        return out

    def _conditional_logits(self, points: Points, theta: Array, dimensions: range) -> list[Array]:
        rho, eta = self.split(theta)
        q = math.quantiles(points, eta)
        white = math.Factor(rho, points.k).whiten(q.x)
        spread = np.exp(-2.0 * q.shift) + eta * np.cumsum(white * white, axis=0)
        out = []
        for j in dimensions:  # given j coordinates, the next is t with nu + j degrees of freedom
            with np.errstate(divide="ignore", over="ignore"):
                standard = white[j] * np.sqrt((1.0 + j * eta) / spread[j - 1])
            out.append(student.logit_cdf(standard, eta / (1.0 + j * eta)))
        return out

    def log_conditional(self, points: Points, theta: Array) -> Array:
        return -softplus(-self._conditional_logits(points, theta, range(points.k)[-1:])[0])

    def rosenblatt(self, points: Points, theta: Array) -> Array:
        later = self._conditional_logits(points, theta, range(1, points.k))
        return -softplus(-np.stack([points.logits[0], *later]))

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        rho, eta = self.split(theta)
        white, spread = np.empty_like(points.logits), np.ones(points.n)
        for j, g in enumerate(points.scores):
            stretch = student.StretchTable(g)(eta / (1.0 + j * eta)) if self.heavy else 0.0
            white[j] = g * np.exp(stretch) * spread / np.sqrt(1.0 + j * eta)
            spread = np.hypot(spread, np.sqrt(eta) * white[j])
        return student.logit_cdf(math.Factor(rho, points.k).colour(white), eta)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        rho, eta = self.split(theta)
        x = math.Factor(rho, self.k).colour(rng.standard_normal((self.k, n)))
        if np.any(eta):
            shape = 0.5 / np.maximum(eta, 1e-100)
            x /= np.sqrt(rng.standard_gamma(shape, n) / shape)
        if np.ndim(eta):
            return student.logit_cdf(x, eta)
        return tabulated(lambda at: student.logit_cdf(at, eta), x)

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        normal, levels = rng.standard_normal((self.k, n)), 1.0 - rng.random(n)

        def simulate(theta: Array) -> Array:
            rho, eta = self.split(theta)
            x = math.Factor(rho, self.k).colour(normal)
            return x / np.sqrt(special.gammaincinv(0.5 / eta, levels)) if eta > 1e-9 else x

        return simulate

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        rho = theta[..., : self.n_rho]
        columns = [rho, np.broadcast_to(theta[..., -1:], rho.shape)][: 1 + self.heavy]
        return Elliptical(2, self.heavy), np.stack(columns, axis=-1)

    def kendall_tau(self, theta: Array) -> Array:
        return 2.0 / np.pi * np.arcsin(theta[..., 0])

    def spearman_rho(self, theta: Array) -> Array:
        rho, eta = np.broadcast_arrays(theta[..., 0], self.split(theta)[1])
        out = np.empty(rho.shape)
        for value in np.unique(eta):
            shrink, weights = _spearman_rule(float(value))
            rows = eta == value
            out[rows] = [6.0 / np.pi * weights @ np.arcsin(r * shrink) for r in rho[rows]]
        return out

    def corners(self, theta: Array) -> Array:
        rho, eta = theta[..., 0], self.split(theta)[1]
        out = np.zeros((*rho.shape, 2, 2))
        if np.any(eta):
            df = 1.0 + 1.0 / np.maximum(eta, 1e-100)
            for j, r in enumerate((rho, -rho)):
                tail = 2.0 * special.stdtr(df, -np.sqrt(df * (1.0 - r) / (1.0 + r)))
                out[..., 0, j] = out[..., 1, 1 - j] = tail
        return out


def _spearman_rule(eta: float) -> tuple[Array, Array]:
    """Nodes ``c`` and weights with which Spearman's rho is ``6 / pi * E[arcsin(rho c)]``.

    A t vector is normal given its gamma mixing variable. Spearman's rho compares three such
    vectors, and depends on their mixing variables through two independent beta ratios.
    """
    if eta < 1e-10:  # the departure from the normal value is below eta / 10
        return np.array([0.5]), np.array([1.0])
    logits, weights = unit_rule(0.1 if eta <= 1 else 0.04)
    levels, shape = special.expit(np.minimum(logits, 36.0)), 0.5 / eta
    first = special.betaincinv(shape, shape, levels)[:, None]
    first[levels == 0.5] = 0.5  # SciPy misses this median by up to 1e-8, which spoils a derivative
    second = special.betaincinv(shape, 2.0 * shape, levels)
    other = second / (second + first[::-1] * (1.0 - second))
    return np.sqrt(first * other).ravel(), np.outer(weights, weights).ravel()
