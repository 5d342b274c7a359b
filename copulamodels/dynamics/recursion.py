"""What a user specifies for a moving copula, and that specification bound to a family.

A new recursion takes three small classes: a :class:`Dynamics` with the user's arguments, a
:class:`Recursion` with the parameters, and a ``StateFilter`` with the equations.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.common.messages import weighted_sum
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel
from copulamodels.regressors.table import described, items_of

# Takes the filter at some coordinates. Gives steps from there to other stable maxima, highest
# first, each with a rough gain in log-likelihood.
Survey = Callable[[StateFilter], list[tuple[Array, float]]]
# A persistence this close to its bound leaves no long-run level.
_INTEGRATED = 1e-6


class UnsuitedError(ValueError):
    """A family cannot have these dynamics. The model adds the dynamics that it can have."""


class Index(NamedTuple):
    """Where covariates enter a recursion: ``x[t] @ d`` adds to the row ``position`` of ``psi``.

    If that row comes after the recursion's parameters, ``x`` is centred. If the row ``beta`` is
    given, the index is first multiplied by one minus that. ``prefix`` begins the names.
    """

    prefix: str
    position: int
    moves: int | None = None
    beta: int | None = None
    is_skewed: bool = False


@dataclass(frozen=True, eq=False, repr=False)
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

    # The covariates. A subclass that takes any makes this its last field.
    x = None  # type: Any

    def __post_init__(self) -> None:
        if self.x is not None:
            if isinstance(self.x, str) or not items_of(self.x):
                raise TypeError(
                    f"x must be a table, a Series, cm.Lags or cm.Midas; got {self.x!r}."
                )
            object.__setattr__(self, "x", copy.deepcopy(self.x))

    def _options(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "x"}

    def __eq__(self, other: object) -> bool:
        """Tables have no equality, so two instances with covariates are equal only if the same."""
        if not isinstance(other, Dynamics) or type(other) is not type(self):
            return NotImplemented
        return self._options() == other._options() and self.x is other.x

    def __hash__(self) -> int:
        return hash((type(self), *self._options().values()))

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in self._options().items()]
        if self.x is not None:
            shown.append(f"x={described(self.x)}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _with_x(self, x: Any) -> Self:
        return replace(self, x=x)  # type: ignore[call-arg]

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
        return {name: v for name, v in asdict(self).items() if name != "x" or v is not None}


class Recursion(ABC):
    """A recursion for the kernel's coordinates ``moving``, with its own ``parameters``.

    On each date those parameters give the coefficients ``psi``. The *anchor* is what the recursion
    takes from a first fit of the constant copula: by default, the moving parameters' estimates.
    """

    label: str
    kernel: Kernel
    moving: list[int]
    parameters: list[Parameter]
    # Where any covariates enter.
    indexes: Sequence[Index] = ()
    # Whether a date's copula depends on the earlier dates' uniforms.
    has_memory = True
    # How many of the copula's parameters it estimates by sample moments, outside ``psi``.
    n_targets = 0
    # Whether those moments need every pair of series to meet.
    needs_every_pair = False
    # The number of dates that it averages even with beta at zero, if it has such a window.
    window: int | None = None
    # Whether it carries a matrix of all the series from date to date.
    has_matrix = False
    # Whether each date's state is an average of bounded ones, so that the path cannot explode.
    only_averages = False
    # Whether the states of a whole sample are found by iteration.
    is_iterative = False

    @abstractmethod
    def filter(self, inputs: Inputs) -> StateFilter:
        """The recursion on one sample, at one value of its coefficients."""

    def iterated(self, inputs: Inputs, warm_start: Any, gain: float) -> StateFilter:
        """If :attr:`is_iterative`: the filter, with the arguments of ``Objective.evaluate``."""
        raise NotImplementedError

    def pairwise(self) -> Callable[[Inputs, Array, float], StateFilter]:
        """What makes the filter of a composite likelihood, from the pairs and their weight."""
        raise ValueError(
            f"method='composite' is for constant copulas and DCC. {self.label} is fast under "
            "its full likelihood, so use method='msmle'."
        )

    @property
    def anchor_size(self) -> int:
        """The length of the anchor. Without one, the constant copula is not fitted first."""
        return len(self.moving)

    def pilot_kernel(self, constant: Kernel) -> Kernel:
        """The kernel of the first fit. Its last parameters are those that do not move."""
        return constant

    def anchor(self, theta: Array, points: Points) -> Array:
        """The anchor, from the constant copula's estimate."""
        return self.kernel.values(theta)[self.moving]

    def region(self, anchor: Array | None) -> Region:
        """Where ``psi`` may lie: by default, each coefficient within its own range.

        This one region bounds the search, checks a user's values, and tells :meth:`integrated`.
        """
        return Region.box([(parameter.lower, parameter.upper) for parameter in self.parameters])

    def integrated(self, psi: Array, anchor: Array) -> str | None:
        """The persistence that ``psi`` has at its upper bound, in words, if there is one."""
        rows, limits = self.region(anchor).inequalities()
        is_beta = np.array([p.role is Role.PERSISTENCE for p in self.parameters], dtype=bool)
        met = rows[
            rows[:, is_beta].any(axis=1)
            & (limits != 0)
            & (rows @ psi[: is_beta.size] < limits + _INTEGRATED)
        ]
        if not len(met):
            return None
        if np.count_nonzero(met[-1]) == 1:
            return "beta is at its bound"
        symbols = [parameter.symbol.rpartition(".")[2] for parameter in self.parameters]
        return f"{weighted_sum(-met[-1], symbols)} is one"

    def irregularity(self, slack: Array) -> str | None:
        """Why there are no standard errors where the constraints have this ``slack``, if so."""
        return None

    def remarks(self, anchor: Array, terms: Terms) -> list[str]:
        """What a summary should say of the anchor, and of the absent series."""
        return []

    def link(self, position: int) -> Link:
        """A map from the real line onto the range of the moving parameter at ``position``."""
        return Link.of(self.kernel, position, gentle=False)

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        """Groups of start values for ``psi``. One search begins at the best of each group."""
        raise NotImplementedError

    def anchor_of(self, anchor: Array, places: Sequence[int]) -> Array:
        """From the anchor of more series, whose moving parameters have ours at these ``places``."""
        return anchor[list(places)] if anchor.size else anchor

    def numbers_by_path(self, horizon: int, held_dates: int) -> int:
        """About how many numbers a simulated path needs for its state, if some series are held on
        so many first dates."""
        return self.kernel.k**2 if horizon > 1 else 0

    def subsample(self, terms: Terms) -> Array | None:
        """If a few of the series have the same parameters and a like likelihood, their columns."""
        return None

    def surveys(self, columns: Sequence[DesignColumn]) -> list[Survey]:
        """Cheap looks for other maxima, given the design's column for each coordinate."""
        return []

    def betas_to_scan(self, anchor: Array, moves: int) -> Array:
        """Values of beta, in order, if the likelihood tends to have separate maxima along it.

        ``moves`` is the position of the kernel's parameter that this beta belongs to.
        """
        return np.empty(0)

    def standing_still(self, values: Array) -> Array | None:
        """The parameters that give the moving ones these ``values``, if there is one such set."""
        return None

    def resting_omega(self, anchor: Array, moves: int, beta: Real) -> Real:
        """The omega that keeps the parameter at its first value, if alpha is zero."""
        raise NotImplementedError
