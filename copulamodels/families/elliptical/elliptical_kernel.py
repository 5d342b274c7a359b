"""The formulas of the Gaussian and Student t copulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.chart import RECIPROCAL
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.families.common_draws import Draws, MarginQuantiles, from_spherical
from copulamodels.families.derivatives import Derivatives, Impossible, OfMatrices
from copulamodels.families.elliptical import formulas
from copulamodels.families.elliptical.density import (
    EllipticalDerivatives,
    EllipticalOfMatrices,
    Quantiles,
)
from copulamodels.families.elliptical.precision import Inverse, inverse_of
from copulamodels.families.kernel import Kernel, KernelDerivatives, Latent, Simulator
from copulamodels.numerics import correlation, student
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.special import softplus
from copulamodels.numerics.tables import tabulated

_EDGE = 1e-10
_USUAL_ETA = 0.125
# From this many series on, several start values of eta are tried.
_MANY = 8
NU = Parameter(
    "nu",
    0.0,
    np.inf,
    "(]",
    (0.0, 10.0),
    RECIPROCAL,
    null=np.inf,
    role=Role.DEGREES_OF_FREEDOM,
    null_model="the Gaussian copula",
    is_skewed=True,
)


def rough_correlations(points: Points) -> Array:
    """The correlation matrix of the normal quantiles, bounded so that no outlier decides it."""
    return points.correlations(np.clip(points.padded.normal_quantiles, -5.0, 5.0))


class _BivariateGaussianDerivatives(KernelDerivatives):
    """Scores from :meth:`Elliptical.scored`, which is several times as fast."""

    @cached_property
    def in_logits(self) -> Array:
        return EllipticalDerivatives(self.points, self.theta, 0.0, self.free).in_logits


class Elliptical(Kernel):
    """``theta`` is the correlations, one if ``equi``, and then ``eta = 1 / nu`` if ``heavy``."""

    direction = 0
    radial = True
    slow_cdf = True
    closed_forms = ("kendall_tau",)
    repeats_draws_given = False

    def __init__(self, k: int, heavy: bool = False, equi: bool = False) -> None:
        super().__init__(k)
        self.heavy, self.n_shapes = heavy, int(heavy)
        self._shapes = [NU] if heavy else []
        self.name = "Student t" if heavy else "Gaussian"
        self.exchangeable = equi or k == 2
        self._n_pairs = k * (k - 1) // 2
        self.n_rho = 1 if self.exchangeable else self._n_pairs
        self.matrices = [] if self.exchangeable else [np.arange(self.n_rho)]

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        lower = -1.0 / (self.k - 1) if self.exchangeable else -1.0
        rho = Parameter("rho", lower, 1.0, "()", (lower + _EDGE, 1.0 - _EDGE))
        return [rho] * self.n_rho + self._shapes

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        if self.exchangeable:
            return self.parameters
        pairs = np.transpose(correlation.pairs(self.k)).tolist()
        rho = self.parameters[0]
        by_pair = [replace(rho, pair=(i, j), subscript=(columns[i], columns[j])) for i, j in pairs]
        return by_pair + self._shapes

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        first, second = (columns[side] for side in correlation.pairs(len(columns)))
        rho = [0] if self.exchangeable else correlation.pair_number(first, second, self.k)
        return Elliptical(len(columns), self.heavy, self.exchangeable), self._and_eta(rho)

    def _and_eta(self, positions: ArrayLike) -> Array:
        """These ``positions`` in ``theta``, and then that of any ``eta``."""
        return np.append(positions, [self.n_rho] if self.heavy else []).astype(int)

    def check(self, values: Sequence[Real | None]) -> None:
        super().check(values)
        rho = values[: self.n_rho]
        if self.matrices and all(value is not None for value in rho):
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
        return rho, self.eta(theta)

    def eta(self, theta: Array) -> Real:
        """``1 / nu``: one number, unless it differs between the rows of ``theta``."""
        eta = theta[..., -1] if self.heavy else 0.0
        if np.ndim(eta) == 1 and (eta == theta[0, -1]).all():  # the quantile table takes one value
            eta = theta[0, -1]
        return eta

    def latent(self, points: Points, theta: Array, standardised: bool = False) -> Latent:
        return Quantiles(points, self.eta(theta), standardised)

    def correlations(self, theta: Array) -> Array:
        return self.split(theta)[0]

    def of_matrices(
        self,
        points: Points,
        solve: Callable[[Array], Array],
        all_ones: Callable[[], Array],
        log_det: Array,
        theta: Array,
        free: Array,
    ) -> OfMatrices:
        return EllipticalOfMatrices(points, solve, log_det, self.eta(theta), free[self.n_rho :])

    def lacks_variance(self, theta: Array) -> str | None:
        return f"nu = {1.0 / eta:.3g}" if (eta := self.eta(theta)) >= 0.5 else None

    def inverse(self, rho: Array, terms: Terms) -> Inverse:
        """The inverse of each date's matrix, with the correlations ``rho`` as in ``theta``."""
        return inverse_of(rho, terms)

    def pair_sums(self, left: Array, right: Array) -> Array:
        """For each correlation and date: the sum over its pairs of the symmetric matrix
        ``sum(left[r] right[r]')``."""
        if self.n_rho > 1:
            first, second = correlation.pairs(self.k)
            return np.einsum("rpn,rpn->pn", left[:, first], right[:, second])
        every = np.einsum("rn,rn->n", left.sum(axis=1), right.sum(axis=1))
        return 0.5 * (every - np.einsum("rkn,rkn->n", left, right))[None]

    def equicorrelated(self) -> Kernel:
        return Elliptical(self.k, self.heavy, equi=True)

    def scaled_score(self, points: Points, theta: Array) -> Array:
        rho, eta = theta[..., 0], self.eta(theta)
        q, rest = formulas.quantiles(points, eta), (1.0 - rho) * (1.0 + rho)
        x, y = q.x
        first, second = x - rho * y, y - rho * x
        spread = np.exp(-2.0 * q.shift) * rest + eta * (first**2 + rest * y * y)
        weight = (1.0 + 2.0 * eta) / spread
        information = (1.0 + rho * rho + 2.0 * eta) / (1.0 + 4.0 * eta)
        return ((weight * first * second + rho) / np.sqrt(information))[None]

    def starts(self, points: Points) -> list[Array]:
        rho = 0.9999 * rough_correlations(points)[correlation.pairs(self.k)]
        if self.exchangeable:
            rho = rho.mean(keepdims=True)
        elif not points.terms.is_complete:
            rho = correlation.repaired(rho)
        return [self._with_tails(rho, points)]

    def _with_tails(self, rho: Array, points: Points) -> Array:
        """The start values ``rho``, and then any for ``eta``."""
        if not self.heavy or self.k < _MANY:
            return np.append(rho, [_USUAL_ETA] if self.heavy else [])
        # With many series, tails that are too heavy let the outliers rule the first steps.
        best, largest = np.append(rho, _USUAL_ETA), -np.inf
        for eta in _USUAL_ETA / 3.0 ** np.arange(5):
            theta = np.append(rho, eta)
            if not (found := self.logpdf(points, theta).sum()) > largest:
                break
            best, largest = theta, found
        return best

    def logpdf(self, points: Points, theta: Array) -> Array:
        return self.derivatives(points, theta, np.zeros(theta.shape[-1], dtype=bool)).logpdf

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        if self.heavy or self.k > 2:
            return None
        x, y = points.normal_quantiles
        along, across = points.remember("squares", lambda: ((x + y) ** 2, (x - y) ** 2))
        rho = theta[..., 0]
        above, below = 1.0 + rho, 1.0 - rho
        along, across = along * (0.25 / above), across * (0.25 / below)
        score = along * (1.0 / above) - across * (1.0 / below) + rho / (above * below)
        return rho * (along - across) - 0.5 * np.log(above * below), score[None]

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        try:
            return self._derivatives(points, theta, free)
        except np.linalg.LinAlgError:  # a recursion has left the positive definite matrices
            return Impossible(points.k, points.n, int(free.sum()))

    on_terms = derivatives

    def _derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        if not self.heavy and self.k == 2:
            return _BivariateGaussianDerivatives(self, points, theta, free)
        return EllipticalDerivatives(points, theta[..., : self.n_rho], self.eta(theta), free)

    def cdf(self, points: Points, theta: Array) -> Array:
        rho, eta = self.split(theta)
        q = formulas.quantiles(points, eta)
        if points.k == 2:
            lowest = np.maximum(points.u.min(axis=0) - points.v.min(axis=0), 0.0)
            return formulas.bivariate_cdf(q.x, lowest, rho[..., 0], eta, q.shift)
        # A quantile beyond exp(100) is as good as infinite here.
        x, out = q.each.T, np.empty(points.n)
        etas = np.broadcast_to(eta, points.n)
        for t, row in enumerate(np.broadcast_to(rho, (points.n, self._n_pairs))):
            matrix = correlation.to_matrix(row)
            if points.k == 3:
                out[t] = formulas.trivariate_cdf(x[t], points.u[:, t], matrix, etas[t])
            else:
                out[t] = formulas.simulated_cdf(x[t], matrix, etas[t])
        return out

    def _conditional_logits(self, points: Points, theta: Array, dimensions: range) -> list[Array]:
        rho, eta = self.split(theta)
        q = formulas.quantiles(points, eta)
        white = formulas.Cholesky(rho, points.k).whiten(q.x)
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
        for j, g in enumerate(points.normal_quantiles):
            stretch = student.StretchTable(g)(eta / (1.0 + j * eta)) if self.heavy else 0.0
            white[j] = g * np.exp(stretch) * spread / np.sqrt(1.0 + j * eta)
            spread = np.hypot(spread, np.sqrt(eta) * white[j])
        return student.logit_cdf(formulas.Cholesky(rho, points.k).colour(white), eta)

    def normal_draws(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        """Normal vectors with the copula's correlations, of shape ``(k, n)``."""
        factor = formulas.Cholesky(self.split(theta)[0], self.k)
        return factor.colour(rng.standard_normal((self.k, n)))

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        return self._from_normal(self.normal_draws(n, theta, rng), self.eta(theta), rng)

    def _from_normal(self, x: Array, eta: Real, rng: np.random.Generator) -> Array:
        """Logits from normal vectors ``x``, which become their quantiles."""
        if np.any(eta):
            shape = 0.5 / np.maximum(eta, 1e-100)
            x /= np.sqrt(rng.standard_gamma(shape, x.shape[1]) / shape)
        return self._logits(x, eta)

    @staticmethod
    def _logits(x: Array, eta: Real) -> Array:
        if np.ndim(eta):
            return student.logit_cdf(x, eta)
        return tabulated(student.logit_cdf, x, float(eta))

    def from_normal(
        self,
        normal: Array,
        sums: Callable[[], tuple[Array, Array]],
        theta: Array,
        rng: np.random.Generator,
        standardised: bool,
    ) -> tuple[Array, Array]:
        logits = self._from_normal(normal, eta := self.eta(theta), rng)
        return logits, normal * np.sqrt(1.0 - 2.0 * eta) if standardised else normal

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        matrix = correlation.to_matrix(np.atleast_2d(self.split(theta)[0]))
        columns = matrix[..., ~np.isnan(logits[:, 0])].transpose(1, 2, 0)
        return self.conditioned(self.normal_draws(n, theta, rng), columns, logits, theta, rng)[0]

    def conditioned(
        self,
        normal: Array,
        columns: Array,
        logits: Array,
        theta: Array,
        rng: np.random.Generator,
        standardised: bool = False,
    ) -> tuple[Array, Array]:
        """:meth:`from_normal`, given the series whose ``logits`` are not NaN.

        ``columns``, of shape ``(k, known, paths or 1)``, has every series' correlation with those.
        """
        known, eta = ~np.isnan(logits[:, 0]), self.eta(theta)
        x = Quantiles(Points(np.broadcast_to(logits[known], normal[known].shape).copy()), eta).x
        block, sides = columns[known].transpose(2, 0, 1), np.stack([x.T, normal[known].T], axis=-1)
        of_x, of_normal = (sides if len(x) == 1 else np.linalg.inv(block) @ sides).T
        # Given m of the quantiles, the others are t with nu + m degrees of freedom.
        scale: Real = 1.0
        if np.any(eta):
            nu = 1.0 / np.maximum(eta, 1e-100)
            scale = np.sqrt((nu + (x * of_x).sum(axis=0)) / rng.chisquare(nu + len(x), x.shape[1]))
        x = scale * normal + (columns * (of_x - scale * of_normal)).sum(axis=1)
        out = self._logits(x, eta)
        out[known] = logits[known]
        return out, x * np.sqrt(1.0 - 2.0 * eta) if standardised else x

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        normal, levels = rng.standard_normal((self.k, n)), 1.0 - rng.random(n)

        def simulate(theta: Array) -> Array:
            rho, eta = self.split(theta)
            x = formulas.Cholesky(rho, self.k).colour(normal)
            return x / np.sqrt(special.gammaincinv(0.5 / eta, levels)) if eta > 1e-9 else x

        return simulate

    def common_draws(self, quantiles: MarginQuantiles, n: int, seed: int) -> Draws:
        def mixing(rng: np.random.Generator, eta: float) -> tuple[Real, Real]:
            return 0.0, (2.0 * eta * rng.standard_gamma(0.5 / eta, n)) ** -0.5 if eta else 1.0

        return from_spherical(self.split, mixing, student.logit_cdf, self.k, quantiles, n, seed)

    def _distinct_correlations(self, theta: Array) -> Array:
        return theta[..., : self.n_rho]

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        rho = self._distinct_correlations(theta)
        columns = [rho, np.broadcast_to(theta[..., -1:], rho.shape)] if self.heavy else [rho]
        return Elliptical(2, self.heavy), np.stack(columns, axis=-1)

    def kendall_tau(self, theta: Array) -> Array:
        return 2.0 / np.pi * np.arcsin(theta[..., 0])

    def spearman_rho(self, theta: Array) -> Array:
        rho, eta = np.broadcast_arrays(theta[..., 0], self.eta(theta))
        out = np.empty(rho.shape)
        for value in np.unique(eta):
            shrink, weights = _spearman_rule(float(value))
            rows = eta == value
            out[rows] = [6.0 / np.pi * weights @ np.arcsin(r * shrink) for r in rho[rows]]
        return out

    def corners(self, theta: Array) -> Array:
        rho, eta = theta[..., 0], self.eta(theta)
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
