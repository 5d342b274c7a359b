"""The score-driven recursion of Creal, Koopman and Lucas."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._base import (
    Dynamics,
    Inputs,
    Recursion,
    Stepper,
    Trace,
    lagged,
    led,
    with_moving,
)
from copulamodels.dynamics._gas_tails import has_tails, tails_path
from copulamodels.dynamics._information import Table, information_table
from copulamodels.dynamics._linearised import LinearisedTrace
from copulamodels.dynamics._moving_loadings import LoadingsRecursion
from copulamodels.dynamics._scalar import ScalarRecursion
from copulamodels.families._kernel import Kernel
from copulamodels.families._loadings import Loadings
from copulamodels.numerics.parameter import Role
from copulamodels.numerics.points import Points
from copulamodels.numerics.recursions import linear_recursion

_STEP = 1e-4
_MAX_SWEEPS = 100


class _GASRecursion(ScalarRecursion):
    def __init__(self, kernel: Kernel, given: Sequence[int]) -> None:
        bounded = {Role.REACTION: (0.0, np.inf), Role.PERSISTENCE: (-1.0, 1.0)}
        super().__init__("GAS", kernel, given, gentle=False, bounded=bounded)
        self._free = np.isin(np.arange(len(kernel.parameters)), self.moving)

    def values(self, f: Array) -> Array:
        """The kernel's moving coordinates at the states ``f``."""
        return self.coordinates(np.array([s(row) for s, row in zip(self.squashes, f, strict=True)]))

    def _table(self, theta: Array) -> Table:
        return information_table(self.kernel.base, self.moving, self.squashes, theta)

    def direct(self, psi: Array, theta: Array, points: Points, first: Array) -> Array | None:
        """The states from a compiled loop, if the family has one that suits these points."""
        if not has_tails(self.kernel):
            return None
        table = self._table(theta[0])
        return tails_path(self.kernel, self.moving, table, psi, theta, points, first)

    def scaled_score(self, f: Array, theta: Array, points: Points) -> Array:
        """The score over the root of its information, which is the same in any coordinate."""
        full = with_moving(theta, self.moving, self.values(f))
        information = self.kernel.base.known_information(full)
        if information is None:
            information = self._table(full[0])(f)
        return self.kernel.derivatives(points, full, self._free).scores / np.sqrt(information)

    def first(self, anchor: Array) -> Array:
        """The first state."""
        return np.array([s.inverse(value) for s, value in zip(self.squashes, anchor, strict=True)])

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        groups = []
        for squash, f in zip(self.squashes, self.first(anchor), strict=True):
            unit = 1.0 if np.isfinite(squash.lower) else 3.0 + abs(f) / 2
            alphas = unit * np.array([0.003, 0.03, 0.08, 0.2])
            betas = (0.5, 0.93, 0.99)
            groups.append([[np.array([(1 - b) * f, a, b]) for a in alphas] for b in betas])
        return self.combine(groups)

    def trace(self, inputs: Inputs) -> Trace:
        return _GASTrace(self, inputs)


class _GASTrace(LinearisedTrace):
    """The state is the links' arguments.

    Each date's score needs that date's parameter, which would take a compiled copy of every
    family. Where there is none, Newton's method on the whole path needs only the array formulas
    and a compiled linear recursion, and reaches the same path to rounding in a few sweeps.
    """

    def __init__(self, recursion: _GASRecursion, inputs: Inputs) -> None:
        super().__init__(recursion, inputs)
        psi, theta, points = inputs.psi, inputs.theta, inputs.points
        first = recursion.first(inputs.anchor)
        self._recursion, self._theta, self._points = recursion, theta, points
        self._omega, self._alpha, self._beta = psi[::3], psi[1::3], psi[2::3]
        with np.errstate(all="ignore"):
            direct = recursion.direct(psi, theta, points, first)
            self._f = np.repeat(first[:, None], points.n, axis=1) if direct is None else direct
            if direct is None and not self._solve(first):
                self._f[:, 1:] = np.nan
            self.values = recursion.values(self._f)

    def _at(self, f: Array) -> Array:
        return self._recursion.scaled_score(f, self._theta, self._points)

    def _linearised(self, slopes: Array) -> Array:
        """The coefficients, given the scaled score's derivative ``[i, j]`` in state ``j``."""
        identity = np.eye(len(slopes))[:, :, None]
        return self._beta[:, None] * identity + self._alpha[:, None] * lagged(slopes)

    def _solve(self, first: Array) -> bool:
        moves = 1e-6 * np.eye(first.size)[:, :, None]
        for _ in range(_MAX_SWEEPS):
            f, score = self._f, self._at(self._f)
            gap = self._omega + self._beta * lagged(f) + self._alpha * lagged(score) - f
            gap[:, 0] = 0.0
            slopes = np.stack([(self._at(f + move) - score) / 1e-6 for move in moves], axis=1)
            change = linear_recursion(np.nan_to_num(self._linearised(slopes)), gap)
            if np.isnan(change).any():
                return False
            reach = 0.7 + 0.2 * np.abs(f)  # how far the linearisation is trusted
            self._f = f + np.clip(change, -reach, reach)
            if np.abs(change).max() < 1e-7:
                return True
        return False

    @cached_property
    def _score(self) -> Array:
        return self._at(self._f)

    @cached_property
    def coefficients(self) -> Array:
        moves = _STEP * np.eye(len(self._f))[:, :, None]
        slopes = [(self._at(self._f + m) - self._at(self._f - m)) / (2 * _STEP) for m in moves]
        return self._linearised(np.stack(slopes, axis=1))

    def weights(self, scores: Array) -> Array:
        each = zip(self._recursion.squashes, self._f, strict=True)
        return scores * [s.coordinate_slope(s(f)) * s.slope(f) for s, f in each]

    def drive(self, position: int) -> Array:
        i, out = position // 3, np.zeros_like(self._f)
        out[i] = lagged((np.ones(self._points.n), self._score[i], self._f[i])[position % 3])
        return out

    def constant_drive(self, position: int, dates: Array) -> Array:
        move = 1e-6 * (np.arange(self._theta.shape[-1]) == position)
        near, far = (
            self._recursion.scaled_score(self._f, self._theta + size * move, self._points)
            for size in (1.0, 2.0)
        )  # one-sided, because the parameter may be on its lower bound
        return self._alpha * lagged(dates * (4.0 * near - 3.0 * self._score - far) / 2e-6)

    def through_state(self, adjoint: Array) -> Array:
        in_score, logits, out = led(self._alpha * adjoint), self._points.logits, []
        for move in _STEP * np.eye(2)[:, :, None]:
            above, below = (
                self._recursion.scaled_score(self._f, self._theta, Points(logits + sign * move))
                for sign in (1.0, -1.0)
            )
            out.append((in_score * (above - below)).sum(axis=0) / (2 * _STEP))
        return np.array(out)

    def unsettled(self) -> str | None:
        integrated = (np.abs(self._beta[:, -1]) > 1.0 - 1e-6).any()
        return "has no long-run level: beta is at its bound." if integrated else None

    def stuck(self) -> float:
        return max(s.stuck(f) for s, f in zip(self._recursion.squashes, self._f, strict=True))

    def stepper(self, date: int = 0) -> Stepper:
        recursion, state = self._recursion, self._f[:, [date]]

        def step(points: Points, theta: Array, psi: Array) -> Array:
            nonlocal state
            omega, alpha, beta = psi.reshape(-1, 3).T[:, :, None]
            state = np.broadcast_to(state, (len(state), points.n))
            state = omega + beta * state + alpha * recursion.scaled_score(state, theta, points)
            return recursion.values(state)

        return step


@dataclass(frozen=True)
class GAS(Dynamics):
    """The score-driven recursion, for the bivariate families and for the loadings of factors.

    ``f[t + 1] = omega + beta f[t] + alpha s[t] / sqrt(I[t])``, where ``s`` and ``I`` are the
    score and the information of a dependence parameter that the family leaves out, and ``f`` is
    its transform to the real line. The first value is the constant copula's estimate.

    Under ``corr="factor"``, ``f`` is a loading and its score is not scaled. The market loadings
    share one alpha and beta, and so do the groups'. ``omega`` is ``1 - beta`` times the constant
    copula's loading.
    """

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        if isinstance(kernel, Loadings):
            return LoadingsRecursion(kernel, given)
        return _GASRecursion(kernel, given)
