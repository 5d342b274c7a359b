"""Maximisation of a log-likelihood under linear constraints.

A quasi-Newton search that starts from an estimate of the information. Its steps and its
stopping rule are in units of standard errors, so no scale of the data or of a parameter
matters, and it reaches full precision in a few dozen evaluations. SciPy's general methods
start from the identity and stop on absolute changes, which gives neither.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.region import Region
from copulamodels.optimize.curvature import Curvature, Slope, constrained_step, fresh_curvature
from copulamodels.optimize.objective import Objective

# Thresholds on the decrement g' B^-1 g: the squared distance to the top, in standard errors.
_ROUNDING = 1e-8
_ROUGH = 1e-4
_CONVERGED = 1e-3
# The gain in log-likelihood which shows that a search had stopped short.
_SHORT = 1e-5
# The largest slope against a linear constraint that a search takes at its value.
_HARDEST_PUSH = 1e5
# Where the likelihood bends upwards, BFGS lowers its curvature at each step, and soon proposes
# steps that are a billion times too long. So after a step that had to be cut to under ``CUT_SHORT``
# of its length, the next step starts where it promises ``_GROWTH`` times as much as that one did.
# One trial cuts a step to a tenth at most, which this share includes.
CUT_SHORT, _GROWTH = 0.11, 10.0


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

    def has_seen(self, top: Maximum) -> bool:
        """Whether ``top`` is the outcome of an earlier search."""
        return False

    def doubts_curvature(self, x: Array, share: float) -> bool:
        """Whether to take a fresh curvature, after a step to ``x`` that was cut to a ``share``."""
        return False


def move_inside(x: Array, region: Region) -> Array | None:
    """The point of ``region`` nearest to ``x`` in relative terms; None if there is none."""
    if region.contains(x):
        return x
    metric = np.diag(1.0 / np.maximum(np.abs(x), 0.01) ** 2)
    return constrained_step(x, np.zeros(x.size), metric, region)


def _slope(objective: Objective, x: Array, region: Region) -> Slope:
    """The gradient, with a limit on its push against any linear constraint that ``x`` lies on.

    A corrected DCC recursion can push with 1e12 where alpha + beta is one. Any hard push keeps a
    step on the constraint, but the rounding of that one would hide the slope along it.
    """
    gradient = objective.gradient(x)
    for row in region.active_rows(x) if objective.has_steep_edges else ():
        if (excess := -(row @ gradient) - _HARDEST_PUSH) > 0:
            gradient = gradient + row * (excess / (row @ row))
    return Slope(x, gradient)


class _Step(NamedTuple):
    """Where a step has led, and what ``share`` of the way to its target it went."""

    x: Array
    value: float
    share: float


def _line_search(
    objective: Objective,
    curvature: Curvature,
    at: Slope,
    value: float,
    target: Array,
    most_gain: float = np.inf,
) -> _Step | None:
    """The first step towards ``target`` that gains, of those that promise at most ``most_gain``."""
    noise, promised = 1e-13 * max(abs(value), 1e3), float(at.gradient @ (target - at.x))
    share = min(1.0, most_gain / promised)
    for _ in range(40):
        trial = curvature.corrected(target if share == 1.0 else at.x + share * (target - at.x))
        gain = share * promised
        found = -np.inf if trial is None else objective.trial(trial, gain)
        if trial is not None and found >= value + 1e-4 * gain - noise:
            return _Step(trial, found, share)
        if gain < noise:
            break
        share *= max(0.5 * gain / (gain - (found - value)), 0.1) if np.isfinite(found) else 0.3
    return None


def _higher_point(objective: Objective, top: Maximum, region: Region) -> Array | None:
    """A point clearly above ``top``, if a step with a fresh curvature reaches one.

    What a search has learnt at a steep place, such as a correlation next to one, can make every
    later step look too short to matter.
    """
    at = _slope(objective, top.x, region)
    try:
        curvature = fresh_curvature(objective, top.x, region)
        target = curvature.target(at)
    except np.linalg.LinAlgError:
        return None
    if target is None or not at.gradient @ (target - top.x) > _SHORT:
        return None
    step = _line_search(objective, curvature, at, top.value, target)
    return step.x if step is not None and step.value > top.value + _SHORT else None


def _climb(
    objective: Objective,
    x: Array,
    region: Region,
    iterations: range,
    tick: Callable[[], None],
    referee: Referee,
    close_enough: float = 0.0,
) -> Maximum:
    # A search that need not get close may end where it starts, and so needs the exact value there.
    value = objective.value(x) if close_enough else objective.at_start(x)
    if not np.isfinite(value):
        return Maximum(x, -np.inf, 0, "the log-likelihood is not finite at the start values")
    at, maxiter = _slope(objective, x, region), iterations[-1]
    close_enough = max(close_enough, objective.close_enough)
    curvature: Curvature | None = None
    restart_value, previous, decrement, most_gain = -np.inf, np.inf, np.inf, np.inf
    for iteration in iterations:
        if not np.isfinite(at.gradient).all():
            return Maximum(at.x, value, iteration, "the score is not finite")
        if curvature is None:
            curvature = fresh_curvature(objective, at.x, region)
            restart_value, most_gain = value, np.inf
        try:
            target = curvature.target(at)
        except np.linalg.LinAlgError:
            target = None
        step = None
        if target is not None:
            decrement = float(at.gradient @ (target - at.x))
            if decrement < close_enough or (decrement < _ROUNDING and decrement > previous):
                return Maximum(at.x, value, iteration)
            if iteration == maxiter:
                break
            if (verdict := referee.verdict(at.x, value, target)) is not None:
                return verdict
            step = _line_search(objective, curvature, at, value, target, most_gain)
        previous = decrement
        if step is not None:
            before, at = at, _slope(objective, step.x, region)
            gain, value = step.value - value, step.value
            most_gain = _GROWTH * step.share * decrement if step.share < CUT_SHORT else np.inf
            if referee.doubts_curvature(at.x, step.share):
                curvature = None
            else:
                curvature.learn(before, at)
            tick()
            if gain > 1e-9 or decrement < _ROUNDING:
                continue
        elif abs((exact := objective.value(at.x)) - value) > _ROUNDING:
            # The value came from a rough trial, and the later trials could not match it.
            value, at, curvature = exact, _slope(objective, at.x, region), None
            continue
        # No progress: a kink, rounding, or a poor curvature. Only the last is worth a restart.
        if value - restart_value < 1e-7 or decrement < _ROUNDING:
            failure = None if decrement < _CONVERGED else "no step raised the log-likelihood"
            return Maximum(at.x, value, iteration, failure)
        curvature = None
    if decrement < _ROUNDING:
        return Maximum(at.x, value, maxiter)
    return Maximum.at_limit(at.x, value, maxiter)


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
        while top.failure is None and not referee.has_seen(top):
            if (x := _higher_point(objective, top, region)) is None:
                break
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
