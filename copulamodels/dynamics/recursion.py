"""The contract between a recursion and the likelihood.

A recursion is a filter: from the past uniforms it gives each date's parameters and log-density,
their derivatives, and the step to the next date.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points, Search
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.dynamics.link import Link
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel
from copulamodels.optimize.objective import Ridge

# Takes a date's points, the kernel's theta on that date and the next date's ``psi``, and returns
# the moving coordinates of the next date, with a row for each point.
Stepper = Callable[[Points, Array, Array], Array]

# What a warning says of a recursion whose beta is one.
INTEGRATED = "has no long-run level: beta is at its bound."


@dataclass(frozen=True)
class Dynamics(ABC):
    """Base of the recursions that move a copula's parameters over time. Instances are immutable.

    Pass an instance of a subclass to :class:`~copulamodels.CopulaModel` as ``dynamics``. Each
    date's copula then depends on the uniforms of the earlier dates. The *uniforms* are the series
    after each has been passed through its own conditional distribution function.

    Examples
    --------
    >>> import copulamodels as cm
    >>> isinstance(cm.dynamics.GAS(), cm.dynamics.Dynamics)
    True
    """

    @abstractmethod
    def _bind(self, kernel: Kernel, given: Sequence[int]) -> "Recursion":
        """The recursion for a family with the parameters at the positions ``given`` held."""

    def _for_columns(self, columns: Sequence[str]) -> Self:
        """The recursion with any groups that were given by column put in their order."""
        return self

    def _family(self, family: Family) -> Family:
        """The family whose parameters the recursion moves, given the user's."""
        return family

    def _spec(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Inputs:
    """What a recursion runs on.

    ``psi`` has a row for each of its parameters and a column for each date. ``theta`` has a row for
    each date, and supplies the kernel's coordinates that do not move; ``free`` flags those that are
    estimated. Any kink is taken on the side where the points ``reference`` lie.
    """

    psi: Array
    theta: Array
    free: Array
    points: Points
    anchor: Array
    reference: Points
    search: Search | None = None


class Direction(NamedTuple):
    """A parameter at ``position`` in ``psi`` followed by ``theta``, on the ``dates`` it flags."""

    position: int
    dates: Array


class Runs(NamedTuple):
    """A recursion on given points, as a function of a search's coordinates."""

    directions: Sequence[Direction]
    inputs: Callable[[Array], Inputs]
    trace: Callable[[Array], "Trace"]


class Hill(NamedTuple):
    """Start values ``x`` near a top, and roughly their ``gain`` in log-likelihood over a maximum.

    ``is_stable`` speaks only of the parameter whose coefficients differ from that maximum's.
    """

    x: Array
    gain: float
    is_stable: bool


# Takes the coordinates of a maximum, and returns other hills of the likelihood, highest first.
Survey = Callable[[Array], list[Hill]]


class LevelError(NamedTuple):
    """The error that a targeted level leaves in ``m`` moving values.

    ``scores`` has each date's derivatives in the values, ``(m, n)``. The inverse of their outer
    product would be the error's covariance if the dates were independent. Each date's error is
    ``reach`` times that error, plus any ``offset``; both are ``(m, n)``.
    """

    scores: Array
    reach: Array
    offset: Real = 0.0


class Recursion(ABC):
    """A recursion for the kernel's coordinates ``moving``, with its own parameters ``psi``.

    ``anchor`` is what the recursion takes from a first fit of the constant copula.
    """

    label: str
    kernel: Kernel
    moving: list[int]
    parameters: list[Parameter]
    # How many first dates any sample moments come from, if later ones have been appended.
    n_fitted: int | None = None
    # How many of the copula's parameters it estimates by sample moments, outside ``psi``.
    targets = 0
    # Whether those moments need every pair of series to meet.
    needs_every_pair = False
    # Whether it carries a matrix of all the series from date to date.
    has_matrix = False
    # Whether each date's state is an average of bounded ones, so that the path cannot run off.
    only_averages = False
    # Whether its path is found by iteration, which takes longer the further the parameters move.
    is_iterative = False
    # Whether its persistence is bounded by one, where the likelihood can be extremely steep.
    has_steep_edges = False
    # Whether it is Aielli's corrected recursion, whose diagonal sinks at a persistence of one.
    corrected = False
    # Whether the error of its target is too closely tied to that of ``psi`` to count as apart.
    target_errs_with_parameters = False

    @property
    def anchor_size(self) -> int:
        """The length of the anchor."""
        return len(self.moving)

    def pilot_kernel(self) -> Kernel:
        """The constant copula of the first fit. Its last parameters are those that do not move."""
        return self.kernel

    def anchor(self, theta: Array, points: Points) -> Array:
        """The anchor, from the constant copula's estimate. Without one, that fit is not made."""
        raise NotImplementedError

    def remarks(self, anchor: Array, terms: Terms) -> list[str]:
        """What a summary should say of the anchor, and of the absent series."""
        return []

    def link(self, position: int) -> Link:
        """A map from the real line onto the range of the moving parameter at ``position``."""
        return Link.of(self.kernel, position, gentle=False)

    def betas_to_scan(self, anchor: Array, moves: int) -> Array:
        """Values of beta, in order, if the likelihood tends to have separate hills along it.

        ``moves`` is the position of the kernel's parameter that this beta belongs to.
        """
        return np.empty(0)

    def resting_omega(self, anchor: Array, moves: int, beta: Real) -> Real:
        """The omega that keeps the parameter at its first value, if alpha is zero."""
        raise NotImplementedError

    def region(self, anchor: Array | None) -> Region:
        """Where ``psi`` may lie: by default, each coefficient within its own range."""
        return Region.box([(parameter.lower, parameter.upper) for parameter in self.parameters])

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        """Groups of start values for ``psi`` from the anchor. A search takes the best of each."""
        raise NotImplementedError

    def scouts(self, terms: Terms) -> Array | None:
        """If a few of the series have the same parameters and a like likelihood, their columns."""
        return None

    def ridge(self, runs: Runs, x: Array) -> Ridge | None:
        """If the likelihood at the coordinates ``x`` has a narrow ridge, that ridge."""
        return None

    def surveys(self, runs: Runs) -> list[Survey]:
        """Cheap looks for other hills of the likelihood, each in a few of the coordinates."""
        return []

    @abstractmethod
    def trace(self, inputs: Inputs) -> "Trace":
        """The recursion run over the points."""


class Trace(ABC):
    """One run of a recursion. Each member is computed when it is first asked for."""

    # The moving coordinates, of shape (m, n), unless they are too many and come in blocks.
    values: Array
    # Whether each date's scores take far longer than rough ones, because they are differenced.
    has_costly_scores = False

    def blocks(self, which: Array) -> Iterator[tuple[slice, Array]]:
        """The rows ``which`` of :attr:`values`, a stretch of dates at a time."""
        yield slice(0, self.values.shape[1]), self.values[which]

    @cached_property
    def logpdf(self) -> Array:
        """Each date's log-density given the dates before it."""
        raise NotImplementedError

    @abstractmethod
    def gradient(self, direction: Direction) -> float:
        """The derivative of the summed log-density."""

    def scores(self, direction: Direction) -> Array | None:
        """The derivative of each date's log-density; None if it has to be differenced."""
        return None

    def rough_scores(self, directions: Sequence[Direction]) -> Array | None:
        """A row like :meth:`scores` for each direction, to guide a search; None for the exact."""
        return None

    @cached_property
    def in_logits(self) -> Array:
        """The derivatives of the summed log-density in the logits, of shape ``(k, n)``."""
        raise NotImplementedError

    @cached_property
    def plug_in(self) -> Array | None:
        """How each date moves that sum through sample moments that the recursion uses, if any."""
        return None

    def plug_in_variance(self, which: Array) -> Array | None:
        """The variance that the error in those moments adds to the rows ``which`` of the values."""
        return None

    def level_error(self) -> LevelError | None:
        """If the level of the values is targeted: how its error reaches each date's values."""
        return None

    @abstractmethod
    def stepper(self, date: int = 0) -> Stepper:
        """The same recursion one date at a time, from its state on ``date``."""

    @abstractmethod
    def log_growth(self) -> Array:
        """The log of the factor by which a disturbance grows, on each date after the first.

        There is a row for each part of the state that runs by itself.
        """

    @cached_property
    def log_amplification(self) -> float:
        """The log of the most by which a disturbance grows over any stretch of dates."""
        total = np.cumsum(self.log_growth(), axis=1)
        return float((total - np.minimum(np.minimum.accumulate(total, axis=1), 0.0)).max())

    def unsettled(self) -> str | None:
        """Why the recursion has no single long-run level, if that is known."""
        return None

    def stuck(self) -> float:
        """The largest share of the dates that a parameter spends at an end of its range."""
        return 0.0


def lagged(values: Array) -> Array:
    """Each date's previous value along the last axis, with zero for the first."""
    out = np.zeros_like(values)
    out[..., 1:] = values[..., :-1]
    return out


def led(values: Array) -> Array:
    """The adjoint of :func:`lagged`."""
    return lagged(values[..., ::-1])[..., ::-1]


def with_moving(theta: Array, moving: list[int] | Array, values: Real) -> Array:
    """``theta`` with a row for each date, and ``values`` in its moving coordinates."""
    out = np.empty((theta.shape[-1], values.shape[1]))  # a family reads it a coordinate at a time
    out[:] = np.atleast_2d(theta).T
    out[moving] = values
    return out.T
