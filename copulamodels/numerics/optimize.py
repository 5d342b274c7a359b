"""Maximisation of a log-likelihood under linear constraints.

A quasi-Newton search that starts from the outer product of the scores. Its steps and its
stopping rule are in units of standard errors, so no scale of the data or of a parameter
matters, and it reaches full precision in a few dozen evaluations. SciPy's general methods
start from the identity and stop on absolute changes, which gives neither.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import linalg, optimize

from copulamodels._typing import Array
from copulamodels.numerics import correlation
from copulamodels.numerics.region import Region

# Thresholds on the decrement g' B^-1 g: the squared distance to the top, in standard errors.
_EXACT = 1e-13
_ROUNDING = 1e-8
_CONVERGED = 1e-3


class Objective(Protocol):
    """A sum of per-date terms. Outside its domain the value is ``-inf`` or NaN."""

    def value(self, x: Array) -> float:
        """The sum."""

    def gradient(self, x: Array) -> Array:
        """Its gradient."""

    def scores(self, x: Array) -> Array:
        """The gradient of each term, of shape ``(p, n)``."""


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


def constrained_step(x: Array, gradient: Array, curvature: Array, region: Region) -> Array | None:
    """The top of the quadratic model around ``x`` within ``region``; None if that is empty.

    ``curvature`` must be positive definite.
    """
    if x.size == 1:
        free_step = gradient / curvature[0]
    else:
        free_step = linalg.cho_solve(linalg.cho_factor(curvature), gradient)
    if region.contains(x + free_step):
        return x + free_step
    # In whitened coordinates this is the shortest vector in a polyhedron, whose active faces
    # come from one non-negative least-squares problem (Lawson and Hanson's reduction).
    factor = np.linalg.cholesky(curvature)
    rows, limits = region.inequalities()
    faces = linalg.solve_triangular(factor, rows.T, lower=True)
    lengths = np.linalg.norm(faces, axis=0)
    faces, gaps = faces / lengths, (limits - rows @ (x + free_step)) / lengths
    system = np.vstack([faces, gaps / max(gaps.max(), 1e-300)])
    active = optimize.nnls(system, np.append(np.zeros(x.size), 1.0))[0] > 0
    shift = np.linalg.lstsq(faces[:, active].T, gaps[active])[0]
    target = x + free_step + linalg.solve_triangular(factor.T, shift)
    if not region.contains(target, slack=1e-7 * (1.0 + np.abs(free_step).max())):
        return None
    # Rounding must not leave a coordinate a hair away from the bound that it has reached.
    target = np.where(target - region.lower < 1e-12, region.lower, target)
    return np.where(region.upper - target < 1e-12, region.upper, target)


def move_inside(x: Array, region: Region) -> Array | None:
    """The point of ``region`` nearest to ``x`` in relative terms; None if there is none."""
    if region.contains(x):
        return x
    metric = np.diag(1.0 / np.maximum(np.abs(x), 0.01) ** 2)
    return constrained_step(x, np.zeros(x.size), metric, region)


def _outer_product(scores: Array) -> Array:
    outer = scores @ scores.T
    diagonal = outer.diagonal()
    # The ridge covers parameters that, for now, move no term or move them all alike.
    ridge = 1e-8 if len(scores) < scores.shape[1] else 0.1
    return outer + np.diag(ridge * diagonal + 1e-8)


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


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """The BFGS update, damped as Powell proposed so that it stays positive definite."""
    pushed = curvature.dot(step)
    expected, seen = step @ pushed, step @ change
    if not expected > 0:
        return curvature
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1.0 - share) * pushed, 0.2 * expected
    return curvature + change[:, None] * (change / seen) - pushed[:, None] * (pushed / expected)


def _climb(objective: Objective, x: Array, region: Region, maxiter: int) -> Maximum:
    value = objective.value(x)
    if not np.isfinite(value):
        return Maximum(x, -np.inf, 0, "the log-likelihood is not finite at the start values")
    gradient = objective.gradient(x)
    curvature: Array | None = None
    restart_value, previous, decrement = -np.inf, np.inf, np.inf
    for iteration in range(maxiter + 1):
        if not np.isfinite(gradient).all():
            return Maximum(x, value, iteration, "the score is not finite")
        if curvature is None:
            curvature, restart_value = _outer_product(objective.scores(x)), value
        try:
            target = constrained_step(x, gradient, curvature, region)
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
            curvature = _updated(curvature, moved - x, gradient - new_gradient)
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


class _Unconstrained:
    """An objective with its correlation matrices written so that they are always definite."""

    def __init__(self, objective: Objective, groups: tuple[Array, ...]) -> None:
        self._objective, self._groups = objective, groups

    def outward(self, y: Array) -> Array:
        x = y.copy()
        for group in self._groups:
            x[group] = correlation.from_unconstrained(y[group])
        return x

    def _pulled_back(self, y: Array, derivatives: Array) -> Array:
        out = derivatives.copy()
        for group in self._groups:
            out[group] = correlation.pull_back(y[group], derivatives[group].T).T
        return out

    def value(self, y: Array) -> float:
        return self._objective.value(self.outward(y))

    def gradient(self, y: Array) -> Array:
        return self._pulled_back(y, self._objective.gradient(self.outward(y)))

    def scores(self, y: Array) -> Array:
        return self._pulled_back(y, self._objective.scores(self.outward(y)))


def maximize(objective: Objective, start: Array, region: Region, maxiter: int) -> Maximum:
    """Climb from ``start``, which must lie in ``region``, to a local maximum."""
    if not start.size:
        return Maximum(start, objective.value(start))
    with np.errstate(all="ignore"):  # trial points may overflow; they are then rejected
        if not region.correlations:
            return _climb(objective, start, region, maxiter)
        y, lower, upper = start.copy(), region.lower.copy(), region.upper.copy()
        for group in region.correlations:
            y[group] = correlation.to_unconstrained(start[group])
            lower[group], upper[group] = -np.inf, np.inf
        wrapped = _Unconstrained(objective, region.correlations)
        top = _climb(wrapped, y, replace(region, lower=lower, upper=upper), maxiter)
    return replace(top, x=wrapped.outward(top.x))
