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
_CONVERGED = 1e-3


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


def move_inside(x: Array, region: Region) -> Array | None:
    """The point of ``region`` nearest to ``x`` in relative terms; None if there is none."""
    if region.contains(x):
        return x
    metric = np.diag(1.0 / np.maximum(np.abs(x), 0.01) ** 2)
    return constrained_step(x, np.zeros(x.size), metric, region)


def _line_search(
    objective: Objective, x: Array, value: float, target: Array, slope: float
) -> tuple[Array, float] | None:
    noise = 1e-13 * max(abs(value), 1e3)
    length, trial = 1.0, target
    for _ in range(40):
        found = objective.value(trial)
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


def _climb(
    objective: Objective, x: Array, region: Region, maxiter: int, tick: Callable[[], None]
) -> Maximum:
    value = objective.value(x)
    if not np.isfinite(value):
        return Maximum(x, -np.inf, 0, "the log-likelihood is not finite at the start values")
    gradient = objective.gradient(x)
    kind = LimitedCurvature if objective.matrices else DenseCurvature
    curvature: DenseCurvature | LimitedCurvature | None = None
    restart_value, previous, decrement = -np.inf, np.inf, np.inf
    for iteration in range(maxiter + 1):
        if not np.isfinite(gradient).all():
            return Maximum(x, value, iteration, "the score is not finite")
        if curvature is None:
            curvature, restart_value = kind(objective, x, region), value
        try:
            target = curvature.target(x, gradient)
        except np.linalg.LinAlgError:
            target = None
        found = None
        if target is not None:
            decrement = float(gradient @ (target - x))
            if decrement < _EXACT or (decrement < _ROUNDING and decrement > previous):
                return Maximum(x, value, iteration)
            if iteration == maxiter:
                break
            found = _line_search(objective, x, value, target, decrement)
        previous = decrement
        if found is not None:
            moved, gain = found[0], found[1] - value
            new_gradient = objective.gradient(moved)
            curvature.learn(moved - x, gradient - new_gradient)
            tick()
            (x, value), gradient = found, new_gradient
            if gain > 1e-9 or decrement < _ROUNDING:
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
) -> Maximum:
    """Climb from ``start``, which must lie in ``region``, to a local maximum.

    ``tick`` is called after each step.
    """
    if not start.size:
        return Maximum(start, objective.value(start))
    with np.errstate(all="ignore"):  # trial points may overflow; they are then rejected
        return _climb(objective, start, region, maxiter, tick)
