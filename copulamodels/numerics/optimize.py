"""Maximisation of a log-likelihood under linear constraints.

A quasi-Newton search that starts from an estimate of the information. Its steps and its
stopping rule are in units of standard errors, so no scale of the data or of a parameter
matters, and it reaches full precision in a few dozen evaluations. SciPy's general methods
start from the identity and stop on absolute changes, which gives neither.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from copulamodels._typing import Array
from copulamodels.numerics.curvature import (
    DenseCurvature,
    LimitedCurvature,
    Objective,
    constrained_step,
)
from copulamodels.numerics.region import Region

# Thresholds on the decrement g' B^-1 g: the squared distance to the top, in standard errors.
_EXACT = 1e-13
_ROUNDING = 1e-8
_ROUGH = 1e-4
_CONVERGED = 1e-3
# The gain in log-likelihood which shows that a search had stopped short.
_SHORT = 1e-5
# The largest slope against a linear constraint that a search takes at its value.
_HARDEST_PUSH = 1e5


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. ``failure`` says why it did not converge, if it did not."""

    x: Array
    value: float
    iterations: int = 0
    failure: str | None = None
    ran_out: bool = False

    @classmethod
    def at_limit(cls, x: Array, value: float, maxiter: int) -> Self:
        """A search that the limit on iterations ended."""
        return cls(x, value, maxiter, f"it reached maxiter={maxiter}", ran_out=True)


class Referee:
    """Sees each step of a search, and may end the search. This one never does."""

    def verdict(self, x: Array, value: float, target: Array) -> Maximum | None:
        """The outcome, if the search at ``x`` need not go on to ``target``."""
        return None

    def doubts_curvature(self, share: float) -> bool:
        """Whether to take a fresh curvature, after a step that was cut to this ``share``."""
        return False


def move_inside(x: Array, region: Region) -> Array | None:
    """The point of ``region`` nearest to ``x`` in relative terms; None if there is none."""
    if region.contains(x):
        return x
    metric = np.diag(1.0 / np.maximum(np.abs(x), 0.01) ** 2)
    return constrained_step(x, np.zeros(x.size), metric, region)


def _gradient(objective: Objective, x: Array, region: Region) -> Array:
    """The gradient, with a limit on its push against any linear constraint that ``x`` lies on.

    A corrected DCC recursion can push with 1e12 where alpha + beta is one. Any hard push keeps a
    step on the constraint, but the rounding of that one would hide the slope along it.
    """
    gradient = objective.gradient(x)
    for row in region.active_rows(x) if objective.has_steep_edges else ():
        if (excess := -(row @ gradient) - _HARDEST_PUSH) > 0:
            gradient = gradient + row * (excess / (row @ row))
    return gradient


def _line_search(
    objective: Objective, x: Array, value: float, target: Array, slope: float
) -> tuple[Array, float] | None:
    noise = 1e-13 * max(abs(value), 1e3)
    length, trial = 1.0, target
    for _ in range(40):
        found = objective.trial(trial, length * slope)
        if found >= value + 1e-4 * length * slope - noise:
            return trial, found
        if length * slope < noise:
            break
        shrink = 0.3
        if np.isfinite(found):
            shrink = max(0.5 * length * slope / (length * slope - (found - value)), 0.1)
        length *= shrink
        trial = x + length * (target - x)
    return None


def _fresh_curvature(
    objective: Objective, x: Array, region: Region
) -> DenseCurvature | LimitedCurvature:
    return (LimitedCurvature if objective.matrices else DenseCurvature)(objective, x, region)


def _higher_point(objective: Objective, top: Maximum, region: Region) -> Array | None:
    """A point clearly above ``top``, if a step with a fresh curvature reaches one.

    What a search has learnt at a steep place, such as a correlation next to one, can make every
    later step look too short to matter.
    """
    gradient = _gradient(objective, top.x, region)
    try:
        target = _fresh_curvature(objective, top.x, region).target(top.x, gradient)
    except np.linalg.LinAlgError:
        return None
    if target is None or not (slope := float(gradient @ (target - top.x))) > _SHORT:
        return None
    found = _line_search(objective, top.x, top.value, target, slope)
    return found[0] if found is not None and found[1] > top.value + _SHORT else None


def _climb(
    objective: Objective,
    x: Array,
    region: Region,
    iterations: range,
    tick: Callable[[], None],
    referee: Referee,
    close_enough: float = _EXACT,
) -> Maximum:
    value = objective.value(x)
    if not np.isfinite(value):
        return Maximum(x, -np.inf, 0, "the log-likelihood is not finite at the start values")
    gradient = _gradient(objective, x, region)
    maxiter = iterations[-1]
    curvature: DenseCurvature | LimitedCurvature | None = None
    restart_value, previous, decrement = -np.inf, np.inf, np.inf
    for iteration in iterations:
        if not np.isfinite(gradient).all():
            return Maximum(x, value, iteration, "the score is not finite")
        if curvature is None:
            curvature, restart_value = _fresh_curvature(objective, x, region), value
        try:
            target = curvature.target(x, gradient)
        except np.linalg.LinAlgError:
            target = None
        found = None
        if target is not None:
            decrement = float(gradient @ (target - x))
            if decrement < close_enough or (decrement < _ROUNDING and decrement > previous):
                return Maximum(x, value, iteration)
            if iteration == maxiter:
                break
            if (verdict := referee.verdict(x, value, target)) is not None:
                return verdict
            found = _line_search(objective, x, value, target, decrement)
        previous = decrement
        if found is not None:
            moved, gain = found[0], found[1] - value
            new_gradient = _gradient(objective, moved, region)
            curvature.learn(moved - x, gradient - new_gradient)
            if referee.doubts_curvature(np.abs(moved - x).max() / np.abs(target - x).max()):
                curvature = None
            tick()
            (x, value), gradient = found, new_gradient
            if gain > 1e-9 or decrement < _ROUNDING:
                continue
        elif abs((exact := objective.value(x)) - value) > _ROUNDING:
            # The value came from a rough trial, and the later trials could not match it.
            value, gradient, curvature = exact, _gradient(objective, x, region), None
            continue
        # No progress: a kink, rounding, or a poor curvature. Only the last is worth a restart.
        if value - restart_value < 1e-7 or decrement < _ROUNDING:
            failure = None if decrement < _CONVERGED else "no step raised the log-likelihood"
            return Maximum(x, value, iteration, failure)
        curvature = None
    if decrement < _ROUNDING:
        return Maximum(x, value, maxiter)
    return Maximum.at_limit(x, value, maxiter)


def maximize(
    objective: Objective,
    start: Array,
    region: Region,
    maxiter: int,
    tick: Callable[[], None] = lambda: None,
    referee: Referee | None = None,
) -> Maximum:
    """Climb from ``start``, which must lie in ``region``, to a local maximum.

    ``tick`` is called after each step.
    """
    if not start.size:
        return Maximum(start, objective.value(start))
    referee = referee or Referee()
    with np.errstate(all="ignore"):  # trial points may overflow; they are then rejected
        top = _climb(objective, start, region, range(maxiter + 1), tick, referee)
        while top.failure is None and (x := _higher_point(objective, top, region)) is not None:
            if top.iterations == maxiter:
                return Maximum.at_limit(x, objective.value(x), maxiter)
            top = _climb(
                objective, x, region, range(top.iterations + 1, maxiter + 1), tick, referee
            )
        return top


def approach(objective: Objective, start: Array, region: Region, maxiter: int) -> Maximum:
    """:func:`maximize` to about 1e-4 in log-likelihood, for the many points of a profile."""
    if not start.size:
        return Maximum(start, objective.value(start))
    with np.errstate(all="ignore"):
        return _climb(objective, start, region, range(maxiter + 1), lambda: None, Referee(), _ROUGH)
