"""The contract between a family's formulas and everything that uses them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.families.common_draws import Draws, MarginQuantiles, on_a_lattice
from copulamodels.families.derivatives import Derivatives, OfMatrices, OfPairs, Piece, Summed
from copulamodels.numerics import correlation
from copulamodels.numerics.differences import (
    gradient_steps,
    jacobian,
    logit_steps,
    row_slopes,
    slope,
    with_entry,
)
from copulamodels.numerics.quadrature import square_rule
from copulamodels.numerics.roots import rising_roots
from copulamodels.numerics.special import logit

# The logit that stands for u = 1: the probability above it is less than any double.
TOP = 750.0
# Analytic scores in 1 / theta cancel when theta is nearer to zero than this; differences do not.
NEAR_ZERO = 1e-4
_SLOW_DRAWS = 1000
# A log-likelihood that a search over unidentified parameters hardly reaches on independent data.
_CLEAR_GAIN = 12.0
# Takes theta to a new array of shape (k, n) whose rows have the ranks of draws from the copula.
Simulator = Callable[[Array], Array]


def slopes_in_logits(f: Callable[[Points], Array], points: Points, widen: float = 1.0) -> Array:
    """The derivatives in each series' logits of a function that takes each date by itself."""
    logits, steps = points.logits, widen * logit_steps(points.logits)

    def moved(j: int, row: Array) -> Array:
        return f(Points(with_entry(logits, j, row, axis=0), points.terms))

    rows = [slope(partial(moved, j), logits[j], steps[j]) for j in range(points.k)]
    return np.where(points.terms.observed, rows, 0.0)


def logit_of_conditional(log_h: Array) -> Array:
    """The logit of a conditional distribution function, on which a root search is nearly linear.

    It stays finite where the probability is 0 or 1 to rounding, which is never at a root.
    """
    log_h = np.minimum(np.maximum(log_h, -1e5), -1e-300)
    return log_h - np.log(-np.expm1(log_h))


def if_finite(
    scored: Callable[[Any, Points, Array], tuple[Array, Array]],
) -> Callable[[Any, Points, Array], tuple[Array, Array] | None]:
    """Makes a :meth:`Kernel.scored` return None, for differences, where it overflows."""

    def checked(self: Any, points: Points, theta: Array) -> tuple[Array, Array] | None:
        with np.errstate(all="ignore"):
            density, scores = scored(self, points, theta)
            return (density, scores) if np.isfinite(density.sum() + scores.sum()) else None

    return checked


def row_by_row(measure: Callable[[Any, Array], Real]) -> Callable[[Any, Array], Array]:
    """Lets a kernel's measure of one ``theta`` take any axes before the last."""
    return lambda self, theta: np.apply_along_axis(partial(measure, self), -1, theta)


class KernelDerivatives(Derivatives):
    """A kernel's derivatives on complete points: differences, wherever it has no formula."""

    def __init__(self, kernel: "Kernel", points: Points, theta: Array, free: Array) -> None:
        self.kernel, self.points, self.theta, self.free = kernel, points, theta, free

    @cached_property
    def _analytic(self) -> tuple[Array, Array] | None:
        return self.kernel.scored(self.points, self.theta)

    @cached_property
    def logpdf(self) -> Array:
        if self._analytic is None:
            return self.kernel.logpdf(self.points, self.theta)
        return self._analytic[0]

    @cached_property
    def scores(self) -> Array:
        if self._analytic is not None:
            return self._analytic[1][self.free]
        if not self.free.any():
            return np.empty((0, self.points.n))
        kernel, theta, which = self.kernel, self.theta, np.flatnonzero(self.free)
        region, logpdf = kernel.region, partial(kernel.logpdf, self.points)
        beyond = np.atleast_2d(theta).max(axis=0) > region.upper
        if beyond.any():  # a given value may lie beyond where a search stops
            is_open = np.isinf([parameter.upper for parameter in kernel.parameters])
            region = replace(region, upper=np.where(beyond & is_open, np.inf, region.upper))
        steps = gradient_steps(theta)
        if theta.ndim == 1:
            return jacobian(logpdf, theta, steps, region, which)
        rows = [row_slopes(logpdf, theta, i, steps, region) for i in which.tolist()]
        return np.reshape(rows, (which.size, self.points.n))

    @cached_property
    def in_logits(self) -> Array:
        known = self.kernel.logit_slopes(self.points, self.theta)
        if known is not None:
            return known
        return slopes_in_logits(lambda moved: self.kernel.logpdf(moved, self.theta), self.points)


class Latent(Protocol):
    """The quantiles ``x`` behind a copula's points, of shape ``(k, n)``, and their derivatives.

    ``in_shapes`` has a first axis over the shape parameters, such as ``1 / nu``.
    """

    @property
    def x(self) -> Array: ...

    @property
    def in_logits(self) -> Array: ...

    @property
    def in_shapes(self) -> Array: ...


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
    # Whether every pair has the same copula. Only `subset` gives a pair's in the other order.
    exchangeable = True
    # How many of the last parameters are shapes. They do not move, and an inversion of tau or rho
    # leaves them to the likelihood.
    n_shapes = 0
    # How many of the first parameters give the correlations of its :meth:`latent` quantiles.
    n_rho = 0
    # Whether the distribution function is itself an integral.
    slow_cdf = False
    # The rank correlations that are cheap enough to need no interpolation along a path.
    closed_forms: Sequence[str] = ()
    # Whether it has a formula for its density, or can only be simulated.
    has_density = True
    # Whether one bivariate kernel has the formulas of all its pairs.
    has_pairs = True
    # Whether a pair's parameters are functions of ``theta``, and not just some of its entries.
    derives_pairs = False
    # Whether it is a recursion's form of a family, with other correlations than the family's.
    is_lifted = False
    # Whether its limiting tail coefficients are 0 or 1, whatever the strength of dependence.
    has_degenerate_tails = False
    # Whether a profile likelihood would have to fit very many parameters again at each point.
    has_costly_profiles = False
    # Whether some parameters mean nothing when the others give independence.
    is_loose_at_independence = False
    # The logit from which on its formulas cannot tell a uniform from one.
    reach = np.inf
    # By the name of a nested family: a map from its symbols to ours, where they differ.
    special_cases: Mapping[str, Mapping[str, str]] = MappingProxyType({})
    # The positions in theta of the pairs of each unstructured correlation matrix.
    matrices: Sequence[Array] = ()

    def __init__(self, k: int) -> None:
        self.k = k
        # The kernel before any rotation, and the dimensions that the rotation reflects.
        self.base: Kernel = self
        self.flips = (False,) * k
        # Each series' group, if the parameters go by groups, and any names of those groups.
        self.members = np.zeros(k, dtype=int)
        self.labels: Sequence[str] | None = None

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
    def identity(self) -> object:
        """What kernels with the same formulas have in common."""
        return type(self)

    @property
    def movable(self) -> range:
        """The parameters that a recursion can move."""
        return range(len(self.parameters) - self.n_shapes)

    def safe_range(self, position: int) -> tuple[float, float] | None:
        """If the formulas may overflow near a coordinate's bounds: a range in which they hold."""
        return None

    def latent(self, points: Points, theta: Array, standardised: bool = False) -> Latent | None:
        """The quantiles behind the points, if it has any; ``standardised``, with variance one."""
        return None

    def correlations(self, theta: Array) -> Array:
        """The correlation of each pair's :meth:`latent` quantiles, along a last axis."""
        raise NotImplementedError

    def of_matrices(
        self,
        points: Points,
        solve: Callable[[Array], Array],
        all_ones: Callable[[], Array],
        log_det: Array,
        theta: Array,
        free: Array,
    ) -> OfMatrices:
        """:meth:`on_terms` where each date's matrix ``R`` stands for the correlations in ``theta``.

        ``solve`` takes columns ``x`` to ``R^-1 x`` among each date's series, and ``all_ones`` gives
        ``R^-1 1`` among all the series. Both may be called only here.
        """
        raise NotImplementedError

    def from_normal(
        self,
        normal: Array,
        sums: Callable[[], tuple[Array, Array]],
        theta: Array,
        rng: np.random.Generator,
        standardised: bool,
    ) -> tuple[Array, Array]:
        """Random logits and their :meth:`latent` quantiles, from ``normal`` vectors.

        Those have the correlations ``R``, and may be overwritten. ``sums`` gives ``1' R^-1 1`` and
        ``1' R^-1 normal``.
        """
        raise NotImplementedError

    def lacks_variance(self, theta: Array) -> str | None:
        """The value that leaves its :meth:`latent` quantiles without a variance, if any."""
        return None

    def floor(self, theta: Array) -> Real:
        """The correlation that its shapes give to every pair.

        A pair's is ``floor + (1 - floor) P``, and any positive definite ``P`` is valid.
        """
        return 0.0

    def moved_by(self, moments: bool) -> "Kernel":
        """The same copula in the form that a recursion moves, by links or by second ``moments``.

        Any correlations that such a recursion reaches must be valid in that form.
        """
        return self

    def lift(self, theta: Array) -> Real:
        """If :attr:`is_lifted`: the floor that lifts each row's correlations to the family's."""
        raise NotImplementedError

    def is_guarded(self, theta: Array) -> Real:
        """In the form for moments: flags for the rows whose correlations had to be raised."""
        return False

    def of_pairs(self, points: Points, theta: Array) -> OfPairs | None:
        """The pairs' log-densities for DCC's composite likelihood; None if Gaussian or t."""
        return None

    def reflected(self) -> "Kernel | None":
        """The kernel of ``1 - U``, if it needs no rotation."""
        return self if self.radial else None

    def equicorrelated(self) -> "Kernel":
        """The same kind of kernel, with one correlation for all the pairs."""
        raise NotImplementedError

    def scaled_score(self, points: Points, theta: Array) -> Array | None:
        """A pair's one movable score over the root of its information, if it has a closed form."""
        return None

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        """:attr:`parameters`, with the names of their pairs or groups among these columns."""
        return self.parameters

    def subset(self, columns: Array) -> tuple["Kernel", Array]:
        """The kernel of these series in this order, and the positions in ``theta`` of its own."""
        kernel = self if len(columns) == self.k else type(self)(len(columns))
        return kernel, np.arange(len(self.parameters))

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
        transformed = [
            value if parameter.transform is None else parameter.transform.to_coordinate(value, None)
            for parameter, value in zip(self.parameters, values, strict=True)
        ]
        return np.stack(np.broadcast_arrays(*transformed), axis=-1) if transformed else np.empty(0)

    def values(self, theta: Array) -> Array:
        """The inverse of :meth:`coordinates`, with the parameters along the last axis."""
        out = theta.copy()
        for i, parameter in enumerate(self.parameters):
            if parameter.transform is not None:
                out[..., i] = parameter.transform.to_parameter(theta[..., i], None)
        return out

    def admits(self, theta: Array) -> bool:
        """Whether one ``theta`` within the :attr:`region` is a member of the family.

        A density does not always show that it is not: a date's series can have a definite
        submatrix, and a mixture has a density as long as one of its components does.
        """
        return all(correlation.is_definite(theta[matrix]) for matrix in self.matrices)

    def valid_start(self, theta: Array, free: Array) -> Array:
        """Start values, with the ``free`` ones moved until they suit the others."""
        return theta

    def irregularity(self, theta: Array, free: Array) -> str | None:
        """Why estimates of the ``free`` coordinates are not asymptotically normal, if so."""
        return None

    def doubts(self, points: Points, theta: Array, free: Array) -> list[str]:
        """Sentences against ``theta`` as the estimate of the ``free`` coordinates on ``points``."""
        if not (self.is_loose_at_independence and free.sum() > 1):
            return []
        if (gain := self.logpdf(points, theta).sum()) > _CLEAR_GAIN:
            return []
        return [
            f"The {self.name} copula has a log-likelihood of only {gain:.2f}, and independence has "
            "0. Near independence the data do not identify its parameters, so its standard errors, "
            "tests and intervals can show dependence where there is none."
        ]

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        """The log-density and its analytic scores ``(p, n)``; None where there is no formula."""
        return None

    def logit_slopes(self, points: Points, theta: Array) -> Array | None:
        """The log-density's derivatives in the logits; None to difference each series in turn."""
        return None

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        """The log-density and its derivatives, in the coordinates that ``free`` flags."""
        return KernelDerivatives(self, points, theta, free)

    def on_terms(self, points: Points, theta: Array, free: Array) -> Derivatives:
        """:meth:`derivatives` on a ragged sample: each date has the copula of its own series."""
        if points.terms.is_complete:
            return self.derivatives(points, theta, free)
        pieces, coordinate = [], np.cumsum(free) - 1
        for term in points.terms.by_size if self.exchangeable else points.terms.by_pattern:
            kernel, sources = self.subset(term.cells[0][:, 0])
            values = theta[sources] if theta.ndim == 1 else theta[np.ix_(term.positions, sources)]
            derivatives = kernel.derivatives(points.of(term), values, free[sources])
            pieces.append(Piece(derivatives, term, coordinate[sources[free[sources]]]))
        return Summed(pieces, points.k, points.n, int(free.sum()))

    def check_sample(self, terms: Terms) -> None:
        """Raise if a ragged sample cannot identify a parameter that belongs to no pair or group."""
        return None

    def check_pairwise(self, method: str) -> None:
        """Raise if its parameters cannot be estimated from the series pair by pair."""
        return None

    def lacks_density(self, terms: Terms) -> tuple[int, int] | None:
        """The first date whose series have no closed-form density, and a series that it lacks."""
        return None

    def by_pair(self, theta: Array) -> tuple["Kernel", Array]:
        """The bivariate kernel, and its ``theta`` with a new next-to-last axis over the pairs.

        That axis has length one if the kernel is exchangeable.
        """
        return (self if self.k == 2 else type(self)(2)), theta[..., None, :]

    def derived_pairs(
        self, numbers: Array | slice
    ) -> tuple["Kernel", Array, Callable[[Array], Array]]:
        """If :attr:`derives_pairs`: the fields of a ``PairMap`` for the pairs at these places."""
        raise NotImplementedError

    @property
    def last_series(self) -> int:
        """The series that :meth:`rosenblatt` takes given all the others."""
        return self.k - 1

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
            return logit_of_conditional(log_h) - level[rows]

        reach = 50.0 + 2.0 * (np.abs(level) + np.abs(given).max(axis=0))
        # An end is the root of a level nearer to 1 than the formula can resolve.
        return rising_roots(gap, level, -reach, reach)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        """The logits of ``n`` random points."""
        return self.inverse_rosenblatt(Points(rng.logistic(size=(self.k, n))), theta)

    @cached_property
    def repeats_draws_given(self) -> bool:
        """Whether :meth:`draw_given` repeats a few draws, each the root of an integral."""
        return self.slow_cdf

    @property
    def conditions_cheaply(self) -> bool:
        """Whether :meth:`draw_given` with one known series costs about what :meth:`draw` does."""
        return self.has_density and not self.repeats_draws_given

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        """``n`` random points that have these ``logits``, with each row of NaN drawn.

        ``logits`` has one column for all the points, or a column for each.
        """
        order = np.argsort(unknown := np.isnan(logits[:, 0]), kind="stable")
        (kernel, sources), known = self.subset(order), self.k - int(unknown.sum())
        count, inputs = min(n, _SLOW_DRAWS), (logits[~unknown].T, np.atleast_2d(theta))
        if not self.repeats_draws_given or any((v[count:] != v[:-count]).any() for v in inputs):
            count = n  # draws may be repeated only where their inputs are
        out = np.broadcast_to(logits[order, :count], (self.k, count)).copy()
        theta = theta[:count, sources] if theta.ndim > 1 else theta[sources]
        for j in range(known, self.k):
            out[j] = logit((rng.permutation(count) + rng.random(count)) / count)
        if known == 1:
            out[1:] = kernel.inverse_rosenblatt(Points(out.copy()), theta)[1:]
        elif known > 1:
            for j in range(known, self.k):
                out[j] = kernel._conditional_quantile(out[:j], out[j], theta)
        return out[np.argsort(order)].take(np.arange(n), axis=1, mode="wrap")

    def draw_second(self, first: Array, theta: Array, rng: np.random.Generator) -> Array | None:
        """For a pair with no formulas: draws of the second series given the ``first``, if any."""
        return None

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        """Draws as a function of ``theta``, from random numbers that are drawn once, here."""
        points = Points(rng.logistic(size=(self.k, n)))
        return lambda theta: np.array(self.inverse_rosenblatt(points, theta))

    def common_draws(self, quantiles: MarginQuantiles, n: int, seed: int) -> Draws:
        """``n`` draws, through the margins' ``quantiles``, as a cheap function of ``theta``."""
        return on_a_lattice(
            self.simulator(n, np.random.default_rng(seed)), self.region, quantiles, n
        )

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        """Points and weights that turn an expectation under the copula into a sum."""
        grid, weights = square_rule(step)
        kept = weights > 1e-17
        return Points(self.inverse_rosenblatt(Points(grid[:, kept]), theta)), weights[kept]

    @row_by_row
    def kendall_tau(self, theta: Array) -> Real:
        """Kendall's tau."""
        points, weights = self.quadrature(theta)
        return 4.0 * weights @ self.cdf(points, theta) - 1.0

    @row_by_row
    def spearman_rho(self, theta: Array) -> Real:
        """Spearman's rho."""
        points, weights = self.quadrature(theta)
        return 12.0 * weights @ (points.u - 0.5).prod(axis=0)

    def information(self, theta: Array, free: Array, step: float | None = None) -> Array:
        """Fisher's information of one observation, in the ``free`` coordinates.

        ``step`` asks for a rough one, by a quadrature of that step.
        """
        points, weights = self.quadrature(theta, step or 0.06)
        scores = self.derivatives(points, theta, free).scores
        return (scores * weights) @ scores.T


def diagonal_corners(lower: Real, upper: Real) -> Array:
    """Corner coefficients of a family that has none in the two discordant corners."""
    out = np.zeros((*np.broadcast_shapes(np.shape(lower), np.shape(upper)), 2, 2))
    out[..., 0, 0], out[..., 1, 1] = lower, upper
    return out


def rough_tau(points: Points) -> float:
    """A cheap guess at the average Kendall's tau, for start values."""
    spearman = (points.uniform_correlations.sum() / points.k - 1.0) / (points.k - 1)
    rho = 2.0 * math.sin(math.pi / 6.0 * min(max(spearman, -0.999), 0.999))
    return 2.0 / math.pi * math.asin(rho)


def lifted(floor: Real, inner: Array) -> Array:
    """Correlations from those of ``P``, under a :meth:`Kernel.floor`."""
    return floor + (1.0 - floor) * inner if np.any(floor) else inner


def lowered(floor: Real, rho: Array) -> Array:
    """The inverse of :func:`lifted`."""
    return (rho - floor) / (1.0 - floor) if np.any(floor) else rho
