"""Weighted least squares for a function that is only smooth from a distance."""

from collections.abc import Callable

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.region import Region
from copulamodels.optimize.curvature import constrained_step
from copulamodels.optimize.maximize import Maximum

# Returns None outside its domain.
Function = Callable[[Array], Array | None]
_STALLED = "no step brought the moments closer; try a larger n_sim, or fewer moments"
# The shares of a step that are tried before the search is said to have stalled.
_SCAN = np.linspace(0.0, 1.0, 17)


def _secant(
    f: Function, x: Array, unit: Array, sides: Array, region: Region
) -> tuple[Array, float]:
    """The change in ``f`` and the length, with each side halved until it is in the domain."""
    ends, length = [], 0.0
    for side in sides * [1.0, -1.0]:
        for shortened in (*(side / 2.0 ** np.arange(12)), 0.0):
            moved = x + shortened * unit
            found = f(moved) if not shortened or region.contains(moved, 1e-9) else None
            if found is not None:
                ends.append(found)
                length += abs(shortened)
                break
    return ends[0] - ends[1], length


def wide_jacobian(
    f: Function, x: Array, steps: Array, region: Region, visible: Array | None = None
) -> Array:
    """``out[i, j] = d f_i / d x_j`` by secants that keep to the domain.

    A step goes at most half way to a bound. The secant stays symmetric unless that would cut it
    to under a quarter of its length. Its long side then grows only until some value of ``f``
    changes by more than ``visible``, because ``f`` may bend sharply next to a bound.
    """
    columns = []
    for unit, step, value, lower, upper in zip(
        np.eye(x.size), steps, x, region.lower, region.upper, strict=True
    ):
        sides = np.minimum(step, np.array([upper - value, value - lower]) / 2.0)
        reach = sides.min()
        if lopsided := reach < step / 4.0:
            reach = step if visible is None else max(reach, step / 200.0)
        change, length = _secant(f, x, unit, np.minimum(sides, reach), region)
        while visible is not None and lopsided and reach < step:
            if (np.abs(change) > visible).any():
                break
            reach *= 3.0
            change, length = _secant(f, x, unit, np.minimum(sides, reach), region)
        columns.append(change / max(length, 1e-300))
    return np.array(columns).T


def _roughness(heights: Array) -> float:
    """How far the heights along ``_SCAN`` scatter about a parabola; zero if one is not finite."""
    if not np.isfinite(heights).all():
        return 0.0
    parabola = np.polynomial.Polynomial.fit(_SCAN, heights, 2)
    return float(np.std(heights - parabola(_SCAN), ddof=3))


def gauss_newton(
    f: Function,
    start: Array,
    region: Region,
    target: Array,
    weights: Array,
    step: float,
    tolerance: float,
    maxiter: int,
) -> Maximum:
    """Bring ``f`` nearest to ``target``. The result's value is minus the weighted square.

    The search ends when a step promises less than ``tolerance``, or a small gain that the jumps of
    ``f`` hide. It differences by ``step``, and keeps a Jacobian while the point stays within that
    distance.
    """

    def distance(values: Array | None) -> float:
        return np.inf if values is None else float((target - values) @ weights @ (target - values))

    def first_lower(x: Array, goal: Array, height: float) -> tuple[Array, Array] | None:
        for length in (1.0, 0.5, 0.2, 0.05):
            trial = goal if length == 1.0 else x + length * (goal - x)
            if (found := f(trial)) is not None and distance(found) < height:
                return trial, found
        return None

    x, values, origin = start, f(start), None
    if values is None:
        return Maximum(x, -np.inf, "the start values are outside the parameter space")
    for _ in range(maxiter):
        steps = step * np.maximum(np.abs(x), 1.0)
        if origin is None or (np.abs(x - origin) > steps).any():
            slopes, origin = wide_jacobian(f, x, steps, region), x
        curvature, pull = slopes.T @ weights @ slopes, slopes.T @ weights @ (target - values)
        curvature += np.diag(1e-6 * curvature.diagonal() + 1e-14)
        goal = constrained_step(x, pull, curvature, region)
        promised = 0.0 if goal is None else float(pull @ (goal - x))
        if goal is None or promised < tolerance:
            return Maximum(x, -distance(values))
        if (lower := first_lower(x, goal, distance(values))) is not None:
            x, values = lower
        elif origin is not x and promised >= 1e2 * tolerance:
            origin = None  # a fresh Jacobian may find a way
        elif promised < max(1e3 * tolerance, 0.02 * distance(values)):
            return Maximum(x, -distance(values))
        else:  # the point may lie in a dip of a jagged objective: look at the whole step
            line = [x + length * (goal - x) for length in _SCAN]
            scanned = [f(point) for point in line]
            heights = np.array([distance(found) for found in scanned])
            lowest = int(heights.argmin())
            if heights[lowest] >= distance(values):
                is_noise = promised < min(1e4 * tolerance, 4.0 * _roughness(heights))
                return Maximum(x, -distance(values), None if is_noise else _STALLED)
            x, values = line[lowest], scanned[lowest]
            assert values is not None
    return Maximum.at_limit(x, -distance(values), maxiter)
