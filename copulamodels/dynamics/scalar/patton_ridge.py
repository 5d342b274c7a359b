"""The ridges of Patton's likelihood, and coordinates in which a search can follow them.

Where the recursion multiplies a disturbance by a factor A over some stretch of dates, the
likelihood is high only if the state at the end of that stretch stays in place. That confines the
coefficients to a bent ridge whose width is 1 / A, and a straight step leaves it at once. So that
state is *pinned*: it replaces one coefficient as a coordinate, and the coefficient is solved for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.recursion import Direction, Inputs, Runs, lagged
from copulamodels.dynamics.state_filter import LinearisedTrace
from copulamodels.numerics.recursions import linear_recursion
from copulamodels.optimize.objective import BEYOND_ROUNDING, NARROW, Ridge

# A state is pinned if it responds to the coefficients this many times as much as the median date's.
_STIFF = 30.0
_MOST_PINS = 2  # for each moving parameter
_MOST_SWEEPS, _SOLVED = 8, 1e-8


@dataclass(frozen=True)
class Paths:
    """The recursion's ``runs``, its links, and the averages of the forcing term on some inputs."""

    runs: Runs
    links: Sequence[Link]
    average: Callable[[Inputs], Array]

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """The states ``(m, n)`` at ``x``, and their derivatives ``(p, m, n)``."""
        trace = self.runs.trace(x)
        assert isinstance(trace, LinearisedTrace)
        return trace.state, np.array([trace.state_slopes(d) for d in self.runs.directions])

    def sweep(
        self, psi: Array, average: Array, guess: Array, directions: Sequence[Direction]
    ) -> tuple[Array, Array]:
        """To first order around a ``guess`` at the states: the true states, and their derivatives.

        A run from the first date would not do, since it strays as soon as ``psi`` is off the ridge.
        """
        last = lagged(guess)
        arguments = psi[::3] + psi[1::3] * average + psi[2::3] * last
        each = list(zip(self.links, arguments, strict=True))
        gaps = np.array([link(f) for link, f in each]) - guess
        link_slopes = np.array([link.slope(f) for link, f in each])
        gaps[:, 0] = link_slopes[:, 0] = 0.0  # the first state is given
        coefficients, drives = link_slopes * psi[2::3], np.zeros((len(directions), *guess.shape))
        for drive, (position, dates) in zip(drives, directions, strict=True):
            row, term = divmod(position, 3)
            drive[row] = link_slopes[row] * dates * (1.0, average, last[row])[term]
        slopes = np.array([linear_recursion(coefficients, drive) for drive in drives])
        return guess + linear_recursion(coefficients, gaps), slopes


class _Pinned(Ridge):
    """The states at ``pins``, which has their rows and their dates, replace some coefficients."""

    def __init__(
        self,
        paths: Paths,
        x: Array,
        linearised: tuple[Array, Array],
        pins: tuple[Array, ...],
        replaced: list[int],
    ) -> None:
        self._paths, self._x, self._pins, self.replaced = paths, x, pins, replaced
        self._n = pins[1].max() + 1  # later dates do not matter to the pins
        self._state, self._slopes = (part[..., : self._n] for part in linearised)
        self.coordinates, self.jacobian = x.copy(), np.eye(x.size)
        self.coordinates[replaced] = self._state[pins]
        self.jacobian[replaced] = self._slopes[:, pins[0], pins[1]].T

    def at(self, x: Array) -> Ridge:
        return _Pinned(self._paths, x, self._paths.linearised(x), self._pins, self.replaced)

    def regained(self, trial: Array) -> Array | None:
        # Newton's method, in the states and the replaced coefficients together.
        paths, pins, n, x = self._paths, self._pins, self._n, trial.copy()
        guess = self._state + np.einsum("p,pmn->mn", trial - self._x, self._slopes)
        wanted, inputs = guess[pins], paths.runs.inputs(trial)
        psi, average = inputs.psi[:, :n].copy(), paths.average(inputs)[:n]
        directions = [paths.runs.directions[i] for i in self.replaced]
        directions = [Direction(position, dates[:n]) for position, dates in directions]
        for _ in range(_MOST_SWEEPS):
            state, slopes = paths.sweep(psi, average, guess, directions)
            try:
                shifts = np.linalg.solve(slopes[:, pins[0], pins[1]].T, wanted - state[pins])
            except np.linalg.LinAlgError:
                return None
            x[self.replaced] += shifts
            for (position, dates), shift in zip(directions, shifts, strict=True):
                psi[position] += shift * dates
            state += np.einsum("p,pmn->mn", shifts, slopes)
            change, guess = np.abs(state - guess).max(), state
            if not _SOLVED <= change < 1.0:
                return x if change < _SOLVED else None
        return None


def ridge_at(paths: Paths, x: Array) -> Ridge | None:
    """The ridge on which ``x`` lies, if any. Elimination with complete pivoting picks its pins."""
    if not np.log(NARROW) < paths.runs.trace(x).log_amplification < np.log(BEYOND_ROUNDING):
        return None
    state, slopes = paths.linearised(x)
    if not np.isfinite(slopes).all():
        return None
    pins, replaced = [], []
    for row in range(len(state)):
        own = [i for i, d in enumerate(paths.runs.directions) if d.position // 3 == row]
        left = slopes[own, row]
        for _ in own[:_MOST_PINS]:
            sizes = np.abs(left).max(axis=0)
            date = sizes.argmax()
            if not sizes[date] > _STIFF * np.median(sizes):
                break
            pivot = np.abs(left[:, date]).argmax()
            pins.append((row, date))
            replaced.append(own[pivot])
            left = left - np.outer(left[:, date] / left[pivot, date], left[pivot])
            left[pivot] = 0.0
    if not pins:
        return None
    return _Pinned(paths, x, (state, slopes), tuple(np.transpose(pins)), replaced)
