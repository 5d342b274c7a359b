"""The contract between a recursion and the likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from copulamodels._typing import Array, Real
from copulamodels.dynamics._squash import Squash
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.parameter import Parameter
from copulamodels.numerics.points import Points
from copulamodels.numerics.region import Region

# Takes a date's points, the kernel's theta on that date and the next date's ``psi``, and returns
# the moving coordinates of the next date, with a row for each point.
Stepper = Callable[[Points, Array, Array], Array]


@dataclass(frozen=True)
class Dynamics(ABC):
    """Base of the recursions. Instances are immutable."""

    @abstractmethod
    def _bind(self, kernel: Kernel, given: Sequence[int]) -> "Recursion":
        """The recursion for a family with the parameters at the positions ``given`` held."""

    def _spec(self) -> dict[str, Any]:
        return asdict(self)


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

    @property
    def anchor_size(self) -> int:
        """The length of the anchor."""
        return len(self.moving)

    @abstractmethod
    def anchor(self, theta: Array, points: Points) -> Array:
        """The anchor, from the constant copula's estimate."""

    def squash(self, position: int) -> Squash:
        """A map from the real line onto the range of the moving parameter at ``position``."""
        return Squash.of(self.kernel, position, gentle=False)

    def betas_to_scan(self, anchor: Array, moves: int) -> Array:
        """Values of beta, in order, if the likelihood tends to have separate hills along it.

        ``moves`` is the position of the kernel's parameter that this beta belongs to.
        """
        return np.empty(0)

    def resting_omega(self, anchor: Array, moves: int, beta: Real) -> Real:
        """The omega that keeps the parameter at its first value, if alpha is zero."""
        raise NotImplementedError

    @abstractmethod
    def region(self, anchor: Array | None) -> Region:
        """Where ``psi`` may lie."""

    @abstractmethod
    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        """Groups of start values for ``psi``. A search begins from the best of each group."""

    @abstractmethod
    def trace(
        self, psi: Array, theta: Array, points: Points, anchor: Array, reference: Points
    ) -> "Trace":
        """The recursion run over ``points``.

        ``psi`` has a row for each parameter and a column for each date. ``theta`` supplies the
        coordinates that do not move. Any kink is taken on the side where ``reference`` lies.
        """


class Trace(ABC):
    """One run of a recursion, with its linearisation in a state of shape ``(s, n)``.

    To first order ``state[:, t] = coefficients[t] state[:, t - 1] + drive[:, t]``.
    """

    # The moving coordinates, of shape (m, n).
    values: Array

    @property
    @abstractmethod
    def coefficients(self) -> Array:
        """The derivative of each state in the one before."""

    @abstractmethod
    def weights(self, scores: Array) -> Array:
        """Derivatives in :attr:`values` as derivatives in the state."""

    @abstractmethod
    def drive(self, position: int) -> Array:
        """The direct derivative of each state in that date's ``psi[position]``."""

    @abstractmethod
    def eta_drive(self, mask: Array) -> Array:
        """The same in the t copula's ``eta`` on the dates that ``mask`` flags."""

    @abstractmethod
    def in_logits(self, adjoint: Array) -> Array:
        """The derivative in the logits, through the recursion, given that in each drive."""

    @abstractmethod
    def stepper(self, date: int = 0) -> Stepper:
        """The same recursion one date at a time, from its state on ``date``."""

    def plug_in(self, adjoint: Array) -> Array | None:
        """How each date moves the sum through sample moments that the recursion uses, if any."""
        return None

    def plug_in_variance(self) -> Array | None:
        """The variance that the error in those moments adds to :attr:`values`."""
        return None

    def unsettled(self) -> str | None:
        """Why the recursion has no single long-run level, if that is known."""
        return None

    def stuck(self) -> float:
        """The largest share of the dates that a parameter spends at an end of its range."""
        return 0.0

    def growth(self) -> tuple[float, float]:
        """The log of the factor by which a disturbance grows: per date on average, and at most
        over any stretch of dates."""
        coefficients = self.coefficients[..., 1:]
        if coefficients.ndim == 3:
            coefficients = coefficients.diagonal().T
        total = np.cumsum(np.log(np.abs(coefficients) + 1e-300), axis=1)
        rise = total - np.minimum(np.minimum.accumulate(total, axis=1), 0.0)
        return float(total[:, -1].max() / total.shape[1]), float(rise.max())


def lagged(values: Array) -> Array:
    """Each date's previous value along the last axis, with zero for the first."""
    out = np.zeros_like(values)
    out[..., 1:] = values[..., :-1]
    return out


def led(values: Array) -> Array:
    """The adjoint of :func:`lagged`."""
    return lagged(values[..., ::-1])[..., ::-1]


def with_moving(theta: Array, moving: list[int], values: Real) -> Array:
    """``theta`` with a row for each date, and ``values`` in its moving coordinates."""
    out = np.empty((values.shape[1], theta.shape[-1]))
    out[:] = theta
    out[:, moving] = values.T
    return out
