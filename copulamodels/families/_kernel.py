"""The contract between a family's formulas and everything that uses them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.optimize import elementwise

from copulamodels._typing import Array, Real
from copulamodels.numerics.chart import Link
from copulamodels.numerics.derivatives import gradient_steps, partial
from copulamodels.numerics.points import Points
from copulamodels.numerics.quadrature import square_rule
from copulamodels.numerics.region import Region

# The logit that stands for u = 1: the probability above it is less than any double.
TOP = 750.0
# Analytic scores in 1 / theta cancel when theta is nearer to zero than this; differences do not.
NEAR_ZERO = 1e-4
# Takes theta to a new array of shape (k, n) whose rows have the ranks of draws from the copula.
Simulator = Callable[[Array], Array]


@dataclass(frozen=True)
class Parameter:
    """One scalar parameter.

    ``lower``, ``upper`` and ``ends`` (such as ``"[)"``) give the interval that users may choose
    from. The formulas see the parameter through ``link``, and ``search`` bounds that coordinate.
    ``null`` is the value that a simpler model without this parameter implies.
    """

    name: str
    lower: float
    upper: float
    ends: str
    search: tuple[float, float]
    link: Link | None = None
    null: float = 0.0

    def check(self, value: Real, owner: str) -> None:
        """Raise unless every entry of ``value`` lies in the interval."""
        above = value >= self.lower if self.ends[0] == "[" else value > self.lower
        below = value <= self.upper if self.ends[1] == "]" else value < self.upper
        valid = np.asarray(above & below)
        if not valid.all():
            interval = f"{self.ends[0]}{self.lower:g}, {self.upper:g}{self.ends[1]}"
            bad = np.asarray(value)[~valid].flat[0]
            raise ValueError(f"{self.name} of the {owner} must lie in {interval}, not {bad:g}.")


class Derivatives:
    """A log-density and its first derivatives, each computed when it is first asked for.

    They are differences wherever the kernel has no formula for them.
    """

    def __init__(self, kernel: "Kernel", points: Points, theta: Array, free: Array) -> None:
        self.kernel, self.points, self.theta, self.free = kernel, points, theta, free

    @cached_property
    def _analytic(self) -> tuple[Array, Array] | None:
        return self.kernel.scored(self.points, self.theta)

    @cached_property
    def logpdf(self) -> Array:
        """The log-density."""
        if self._analytic is None:
            return self.kernel.logpdf(self.points, self.theta)
        return self._analytic[0]

    @cached_property
    def scores(self) -> Array:
        """In the ``free`` coordinates, point by point: shape ``(p, n)``."""
        if self._analytic is not None:
            return self._analytic[1][self.free]
        out = np.empty((np.count_nonzero(self.free), self.points.n))
        for row, i in enumerate(np.flatnonzero(self.free).tolist()):
            out[row] = self._difference(i)
        return out

    def _difference(self, i: int) -> Array:
        theta, lower, upper = self.theta, self.kernel.region.lower[i], self.kernel.region.upper[i]
        step = gradient_steps(theta[..., i])
        if theta.ndim == 1:
            return partial(
                lambda at: self.kernel.logpdf(self.points, at), theta, i, float(step), lower, upper
            )
        above, below = theta.copy(), theta.copy()
        above[:, i] = np.minimum(theta[:, i] + step, upper)
        below[:, i] = np.maximum(theta[:, i] - step, lower)
        change = self.kernel.logpdf(self.points, above) - self.kernel.logpdf(self.points, below)
        return change / (above[:, i] - below[:, i])

    @cached_property
    def plug_in(self) -> Array | None:
        """How each point moves the summed log-density through sample moments that it uses."""
        return None

    @cached_property
    def gradient(self) -> Array:
        """The scores summed over the points."""
        return self.scores.sum(axis=1)

    @cached_property
    def in_logits(self) -> Array:
        """In the logits of the points: shape ``(k, n)``."""
        logits = self.points.logits
        out = np.empty_like(logits)
        for j in range(self.points.k):
            step = np.zeros_like(logits)
            step[j] = 2e-6 * (1.0 + 0.1 * np.abs(logits[j]))
            above = self.kernel.logpdf(Points(logits + step), self.theta)
            below = self.kernel.logpdf(Points(logits - step), self.theta)
            out[j] = (above - below) / (2.0 * step[j])
        return out


class Latent(Protocol):
    """The quantiles of an elliptical copula, of shape ``(k, n)``, and their derivatives."""

    @property
    def x(self) -> Array: ...

    @property
    def in_logits(self) -> Array: ...

    @property
    def in_eta(self) -> Array: ...


class Kernel(ABC):
    """The formulas of one family in ``k`` dimensions.

    ``theta`` holds the coordinates of :attr:`parameters` along its last axis, with shape
    ``(p,)``, or ``(n, p)`` for one set per point. :meth:`logpdf` and :meth:`log_conditional`
    also take the first two or more dimensions alone, and then describe that margin.
    Dependence measures are asked of bivariate kernels only; see :meth:`by_pair`.
    """

    name: str
    # The sign of dependence that the family is made for; 0 if it treats both alike.
    direction = 1
    # Whether it reaches the opposite sign at all.
    two_sided = False
    # Whether 1 - U has the same copula as U.
    radial = False
    # Whether every pair has the same copula.
    exchangeable = True
    # How many of the last parameters an inversion of tau or rho leaves to the likelihood.
    profiled = 0
    # Whether the distribution function is itself an integral.
    slow_cdf = False
    # Whether it has formulas for its density and its pairs, or can only be simulated.
    has_pairs = True

    def __init__(self, k: int) -> None:
        self.k = k
        # The kernel before any rotation, and the dimensions that the rotation reflects.
        self.base: Kernel = self
        self.flips = (False,) * k

    @property
    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The scalar parameters, in order."""

    @abstractmethod
    def starts(self, points: Points) -> list[Array]:
        """Start values for a fit: several where the likelihood may have several maxima."""

    @abstractmethod
    def logpdf(self, points: Points, theta: Array) -> Array:
        """The log-density."""

    @abstractmethod
    def cdf(self, points: Points, theta: Array) -> Array:
        """The distribution function."""

    @abstractmethod
    def log_conditional(self, points: Points, theta: Array) -> Array:
        """The log distribution function of the last dimension, given the others."""

    @abstractmethod
    def corners(self, theta: Array) -> Array:
        """Tail dependence in each corner: ``[..., i, j]`` with 0 for lower and 1 for upper."""

    @property
    def movable(self) -> range:
        """The parameters that a recursion can move."""
        return range(len(self.parameters) - self.profiled)

    def latent(self, points: Points, theta: Array) -> Latent | None:
        """The quantiles behind the points, if the copula is elliptical."""
        return None

    def known_information(self, theta: Array) -> Array | None:
        """The information of the one movable coordinate, where it has a closed form."""
        return None

    def names(self, columns: Sequence[str]) -> list[str]:
        """The parameters' names in a model of these columns."""
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def region(self) -> Region:
        """Where a search may go."""
        return Region.box([parameter.search for parameter in self.parameters])

    def check(self, values: Sequence[Real | None]) -> None:
        """Raise unless the given values, in the users' units, belong to the family."""
        for parameter, value in zip(self.parameters, values, strict=True):
            if value is not None:
                parameter.check(value, f"{self.name} copula in {self.k} dimensions")

    def coordinates(self, values: Sequence[Real]) -> Array:
        """``theta`` from a value, or an array of them, for each parameter."""
        linked = [
            value if parameter.link is None else parameter.link.to_coordinate(value, None)
            for parameter, value in zip(self.parameters, values, strict=True)
        ]
        return np.stack(np.broadcast_arrays(*linked), axis=-1) if linked else np.empty(0)

    def values(self, theta: Array) -> Array:
        """The inverse of :meth:`coordinates`, with the parameters along the last axis."""
        out = theta.copy()
        for i, parameter in enumerate(self.parameters):
            if parameter.link is not None:
                out[..., i] = parameter.link.to_parameter(theta[..., i], None)
        return out

    def irregularity(self, theta: Array, free: Array) -> str | None:
        """Why estimates of the ``free`` coordinates are not asymptotically normal, if so."""
        return None

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        """The log-density and its analytic scores ``(p, n)``; None where there is no formula."""
        return None

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        """First derivatives of the log-density, in the coordinates that ``free`` flags."""
        return Derivatives(self, points, theta, free)

    def by_pair(self, theta: Array) -> tuple["Kernel", Array]:
        """The bivariate kernel, and its ``theta`` with a new next-to-last axis over the pairs.

        That axis has length one if the kernel is exchangeable.
        """
        return (self if self.k == 2 else type(self)(2)), theta[..., None, :]

    def swapped(self) -> "Kernel":
        """The kernel of a pair in the other order, with the same ``theta``."""
        return self

    def rosenblatt(self, points: Points, theta: Array) -> Array:
        """The log of each dimension's distribution function given the earlier ones."""
        later = [self.log_conditional(points.head(j + 1), theta) for j in range(1, points.k)]
        return np.minimum(np.stack([points.log_u[0], *later]), 0.0)

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        """The logits whose Rosenblatt transform is ``points``."""
        out = points.logits.copy()
        for j in range(1, points.k):
            out[j] = self._conditional_quantile(out[:j], points.logits[j], theta)
        return out

    def _conditional_quantile(self, given: Array, level: Array, theta: Array) -> Array:
        def gap(z: Array, rows: Array) -> Array:
            points = Points(np.vstack([given[:, rows], z]))
            log_h = self.log_conditional(points, theta[rows] if theta.ndim > 1 else theta)
            # On the logit scale the function is close to linear. The bounds keep it finite
            # where the probability is 0 or 1 to rounding, which is never at the root.
            log_h = np.clip(log_h, -1e5, -1e-300)
            return log_h - np.log(-np.expm1(log_h)) - level[rows]

        reach = 50.0 + 2.0 * (np.abs(level) + np.abs(given).max(axis=0))
        found = elementwise.find_root(
            gap,
            (-reach, reach),
            args=(np.arange(level.size),),
            tolerances={"xatol": 1e-13, "xrtol": 1e-14},
        )
        # No sign change means a level nearer to 1 than the formula can resolve.
        return np.where(found.status == -1, np.copysign(reach, level), found.x)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        """The logits of ``n`` random points."""
        return self.inverse_rosenblatt(Points(rng.logistic(size=(self.k, n))), theta)

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        """Draws as a function of ``theta``, from random numbers that are drawn once, here."""
        points = Points(rng.logistic(size=(self.k, n)))
        return lambda theta: np.array(self.inverse_rosenblatt(points, theta))

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        """Points and weights that turn an expectation under the copula into a sum."""
        grid, weights = square_rule(step)
        kept = weights > 1e-17
        return Points(self.inverse_rosenblatt(Points(grid[:, kept]), theta)), weights[kept]

    def kendall_tau(self, theta: Array) -> Array:
        """Kendall's tau."""

        def one(row: Array) -> float:
            points, weights = self.quadrature(row)
            return float(4.0 * weights @ self.cdf(points, row) - 1.0)

        return np.apply_along_axis(one, -1, theta)

    def spearman_rho(self, theta: Array) -> Array:
        """Spearman's rho."""

        def one(row: Array) -> float:
            points, weights = self.quadrature(row)
            return float(12.0 * weights @ (points.u - 0.5).prod(axis=0))

        return np.apply_along_axis(one, -1, theta)

    def information(self, theta: Array, free: Array, step: float = 0.06) -> Array:
        """Fisher's information of one observation, in the ``free`` coordinates."""
        points, weights = self.quadrature(theta, step)
        scores = self.derivatives(points, theta, free).scores
        return (scores * weights) @ scores.T


def diagonal_corners(lower: Real, upper: Real) -> Array:
    """Corner coefficients of a family that has none in the two discordant corners."""
    out = np.zeros((*np.broadcast_shapes(np.shape(lower), np.shape(upper)), 2, 2))
    out[..., 0, 0], out[..., 1, 1] = lower, upper
    return out


def rough_tau(points: Points) -> float:
    """A cheap guess at the average Kendall's tau, for start values."""
    moments = points.comoments
    spearman = (moments.sum() / moments.trace() - 1.0) / (points.k - 1)
    rho = 2.0 * math.sin(math.pi / 6.0 * min(max(spearman, -0.999), 0.999))
    return 2.0 / math.pi * math.asin(rho)
