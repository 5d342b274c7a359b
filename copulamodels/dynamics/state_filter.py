"""The derivatives of a recursion with a few states, from its linearisation."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.dynamics.recursion import Direction, Inputs, Recursion, Trace, with_moving
from copulamodels.families.derivatives import Derivatives, Impossible
from copulamodels.numerics.recursions import linear_recursion


class LinearisedTrace(Trace):
    """A run whose state, of shape ``(s, n)``, is small enough to be held for every date.

    To first order ``state[:, t] = coefficients[t] state[:, t - 1] + drive[:, t]``. The adjoint is
    the derivative of the summed log-density in each drive.
    """

    state: Array

    def __init__(self, recursion: Recursion, inputs: Inputs) -> None:
        self._kernel, self._moving, self._inputs = recursion.kernel, recursion.moving, inputs
        self._wanted = inputs.free.copy()
        self._wanted[self._moving] = True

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
    def constant_drive(self, position: int, dates: Array) -> Array:
        """The same in ``theta[position]``, which does not move, on the flagged ``dates``."""

    @abstractmethod
    def through_state(self, adjoint: Array) -> Array:
        """The part of :attr:`in_logits` that passes through the recursion."""

    @cached_property
    def _direct(self) -> Derivatives:
        points = self._inputs.points
        theta = with_moving(self._inputs.theta, self._moving, self.values)
        if not np.isfinite(theta).all():
            return Impossible(points.k, points.n, int(self._wanted.sum()))
        return self._kernel.on_terms(points, theta, self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        return self._direct.logpdf

    @cached_property
    def _in_theta(self) -> Array:
        out = np.zeros((self._wanted.size, self._inputs.points.n))
        out[self._wanted] = self._direct.scores
        return out

    @cached_property
    def _weights(self) -> Array:
        return self.weights(self._in_theta[self._moving])

    @cached_property
    def _adjoint(self) -> Array:
        return linear_recursion(self.coefficients, self._weights, backwards=True)

    def _effects(self, direction: Direction) -> tuple[Array, Array]:
        """The parameter's direct effects: on each date's log-density, and on each state."""
        position, dates = direction.position - len(self._inputs.psi), direction.dates
        if position < 0:
            return np.zeros(dates.size), dates * self.drive(direction.position)
        return dates * self._in_theta[position], self.constant_drive(position, dates)

    def gradient(self, direction: Direction) -> float:
        direct, drive = self._effects(direction)
        return direct.sum() + np.einsum("sn,sn->", self._adjoint, drive)

    def state_slopes(self, direction: Direction) -> Array:
        """The derivative of each state."""
        return linear_recursion(self.coefficients, self._effects(direction)[1])

    def scores(self, direction: Direction) -> Array:
        direct, drive = self._effects(direction)
        return direct + (self._weights * linear_recursion(self.coefficients, drive)).sum(axis=0)

    @cached_property
    def in_logits(self) -> Array:
        return self._direct.in_logits + self.through_state(self._adjoint)

    def log_growth(self) -> Array:
        coefficients = self.coefficients[..., 1:]
        if coefficients.ndim == 3:
            coefficients = coefficients.diagonal().T
        return np.log(np.abs(coefficients) + 1e-300)
