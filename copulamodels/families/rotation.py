"""Rotation of any kernel, in one place."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.families.common_draws import Draws, MarginQuantiles
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.kernel import TOP, Kernel, Simulator
from copulamodels.numerics.special import log1mexp

ROTATIONS = (0, 90, 180, 270)
# The survival function takes 2**k terms, and their rounding errors add up.
_MAX_FLIPPED_CDF = 16


def composed(first: int, second: int) -> int:
    """The one rotation that reflects the same series as these two in turn."""
    reflected = (0, 90, 270, 180)  # the first series is bit one, and the second bit two
    return reflected[reflected.index(first) ^ reflected.index(second)]


def rotate(kernel: Kernel, rotation: int) -> Kernel:
    """The kernel of ``(1 - U, V)`` for 90, ``1 - U`` for 180 and ``(U, 1 - V)`` for 270."""
    if rotation == 0:
        return kernel
    if rotation == 180 and (reflected := kernel.reflected()) is not None:
        return reflected
    if rotation != 180 and kernel.k != 2:
        raise ValueError(
            f"rotation={rotation} is defined for two series, not {kernel.k}. "
            "Use rotation=180, or change the sign of the series that move the other way."
        )
    flips = {90: (True, False), 180: (True,) * kernel.k, 270: (False, True)}[rotation]
    if isinstance(kernel, _Rotated):  # turning twice must not cost the cdf its precision
        flips = tuple(a != b for a, b in zip(flips, kernel.flips, strict=True))
        kernel = kernel.base
    return _Rotated(kernel, flips) if any(flips) else kernel


class _RotatedDerivatives(Derivatives):
    def __init__(self, base: Derivatives, signs: Array) -> None:
        self._base, self._signs, self.closed = base, signs, base.closed

    @cached_property
    def logpdf(self) -> Array:
        return self._base.logpdf

    @cached_property
    def scores(self) -> Array:
        return self._base.scores

    @cached_property
    def gradient(self) -> Array:
        return self._base.gradient

    @cached_property
    def in_logits(self) -> Array:
        return self._base.in_logits * self._signs

    def hessian(self, weights: Array) -> Array:
        return self._base.hessian(weights)

    def mixed(self, column: int) -> Array:
        return self._base.mixed(column) * self._signs[column]


class _Rotated(Kernel):
    """``base`` with ``1 - u`` for ``u`` in the dimensions that ``flips`` flags."""

    def __init__(self, base: Kernel, flips: tuple[bool, ...]) -> None:
        super().__init__(base.k)
        self.base, self.flips = base, flips
        self._signs = np.where(flips, -1.0, 1.0)[:, None]
        self._sign = 1 if flips[0] == flips[1] else -1
        self.name, self.two_sided = base.name, base.two_sided
        self.direction = base.direction * self._sign
        self.radial, self.exchangeable = base.radial, base.exchangeable
        self.n_shapes, self.slow_cdf, self.has_pairs = base.n_shapes, base.slow_cdf, base.has_pairs
        self.matrices, self.reach, self.has_density = base.matrices, base.reach, base.has_density
        self.has_degenerate_tails, self.is_lifted = base.has_degenerate_tails, base.is_lifted

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.base.parameters

    @cached_property
    def region(self) -> Region:
        return self.base.region

    @property
    def movable(self) -> range:
        return self.base.movable

    def floor(self, theta: Array) -> Real:
        return self.base.floor(theta)

    def moved_by(self, moments: bool) -> Kernel:
        base = self.base.moved_by(moments)
        return self if base is self.base else _Rotated(base, self.flips)

    def lift(self, theta: Array) -> Real:
        return self.base.lift(theta)

    def admits(self, theta: Array) -> bool:
        return self.base.admits(theta)

    def valid_start(self, theta: Array, free: Array) -> Array:
        return self.base.valid_start(theta, free)

    def check_pairwise(self, method: str) -> None:
        self.base.check_pairwise(method)

    def safe_range(self, position: int) -> tuple[float, float] | None:
        return self.base.safe_range(position)

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        return self.base.records(columns)

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        base, sources = self.base.subset(columns)
        return _Rotated(base, tuple(self.flips[j] for j in columns)), sources

    def check(self, values: Sequence[Real | None]) -> None:
        self.base.check(values)

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return self.base.irregularity(theta, free)

    def doubts(self, points: Points, theta: Array, free: Array) -> list[str]:
        return self.base.doubts(points.flipped(self.flips), theta, free)

    def information(self, theta: Array, free: Array, step: float | None = None) -> Array:
        return self.base.information(theta, free, step)

    def starts(self, points: Points) -> list[Array]:
        return self.base.starts(points.flipped(self.flips))

    def logpdf(self, points: Points, theta: Array) -> Array:
        return self.base.logpdf(points.flipped(self.flips), theta)

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        base = self.base.on_terms(points.flipped(self.flips), theta, free)
        return _RotatedDerivatives(base, self._signs)

    on_terms = derivatives

    def cdf(self, points: Points, theta: Array) -> Array:
        reflected = points.flipped(self.flips)
        flipped = np.flatnonzero(self.flips)
        if self.k == 2:
            inner = self.base.cdf(reflected, theta)
            if flipped.size == 2:
                return points.u[0] - points.v[1] + inner
            return points.u[1 - flipped[0]] - inner
        if self.k > _MAX_FLIPPED_CDF:
            raise ValueError(
                f"The cdf of a rotated copula is available up to {_MAX_FLIPPED_CDF} dimensions, "
                f"not {self.k}. Estimate it from rvs() instead."
            )
        total = np.zeros(points.n)
        for kept in itertools.product((False, True), repeat=self.k):  # inclusion and exclusion
            corner = Points(np.where(np.array(kept)[:, None], reflected.logits, TOP))
            total += (-1.0) ** sum(kept) * self.base.cdf(corner, theta)
        return total

    def log_conditional(self, points: Points, theta: Array) -> Array:
        log_h = self.base.log_conditional(points.flipped(self.flips), theta)
        return log1mexp(np.minimum(log_h, 0.0)) if self.flips[points.k - 1] else log_h

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        return self._signs * self.base.inverse_rosenblatt(points.flipped(self.flips), theta)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        return self._signs * self.base.draw(n, theta, rng)

    @cached_property
    def repeats_draws_given(self) -> bool:
        return self.base.repeats_draws_given

    @property
    def conditions_cheaply(self) -> bool:
        return self.base.conditions_cheaply

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        return self._signs * self.base.draw_given(self._signs * logits, n, theta, rng)

    def draw_second(self, first: Array, theta: Array, rng: np.random.Generator) -> Array | None:
        second = self.base.draw_second(self._signs[0] * first, theta, rng)
        return None if second is None else self._signs[1] * second

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        simulate = self.base.simulator(n, rng)
        return lambda theta: self._signs * simulate(theta)

    def common_draws(self, quantiles: MarginQuantiles, n: int, seed: int) -> Draws:
        return self.base.common_draws(lambda at, key: quantiles(self._signs * at, key), n, seed)

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        points, weights = self.base.quadrature(theta, step)
        return points.flipped(self.flips), weights

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        pair, thetas = self.base.by_pair(theta)
        return _Rotated(pair, self.flips[:2]), thetas

    def kendall_tau(self, theta: Array) -> Array:
        return self._sign * self.base.kendall_tau(theta)

    def spearman_rho(self, theta: Array) -> Array:
        return self._sign * self.base.spearman_rho(theta)

    def corners(self, theta: Array) -> Array:
        axes = tuple(axis for axis, flip in zip((-2, -1), self.flips, strict=True) if flip)
        return np.flip(self.base.corners(theta), axes)
