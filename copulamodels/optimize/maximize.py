"""Maximisation of a log-likelihood under linear constraints.

A quasi-Newton search that starts from an estimate of the information. Its steps and its
stopping rule are in units of standard errors, so no scale of the data or of a parameter
matters, and it reaches full precision in a few dozen evaluations. SciPy's general methods
start from the identity and stop on absolute changes, which gives neither.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.region import ACTIVE, Region
from copulamodels.optimize.curvature import (
    HARDEST_PUSH,
    Curvature,
    Slope,
    constrained_step,
    fresh_curvature,
)
from copulamodels.optimize.objective import Evaluation, Objective

# Thresholds on the decrement g' B^-1 g: the squared distance to the top, in standard errors.
_ROUNDING = 1e-8
_ROUGH = 1e-4
_CONVERGED = 1e-3
# The gain in log-likelihood that the value at a start must be good enough to tell.
_GAIN_AT_START = 0.1
# The gain in log-likelihood which shows that a search had stopped short.
_SHORT = 1e-5
# A step is too long, whatever it gains, if it ends on a fall this much steeper than its first rise.
_CLIFF = 1e3
# Where the likelihood bends upwards, BFGS lowers its curvature at each step, and soon proposes
# steps that are a billion times too long. So after a step that had to be cut to under the first of
# these shares of its length, the next starts where it promises the second times as much as it did.
# One trial cuts a step to a tenth at most, which this share includes.
_CUT_SHORT, _GROWTH = 0.11, 10.0


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. ``failure`` says why it did not converge, if it did not."""

    x: Array
    value: float
    failure: str | None = None
    ran_out: bool = False
    is_stable: bool = True

    @classmethod
    def at_limit(cls, x: Array, value: float, maxiter: int) -> Self:
        """A search that the limit on iterations ended."""
        return cls(x, value, f"it reached maxiter={maxiter}", ran_out=True)


class Limits(NamedTuple):
    """When a search ends, and when it takes a fresh curvature."""

    maxiter: int
    # The decrement at which the search ends.
    close_enough: float = 1e-13
    # The steps for which it keeps a curvature, even if those steps have to be cut short.
    steps_to_learn: int = 70


# Sees each point of a search with its next target, and may end the search with an outcome.
Monitor = Callable[[Evaluation, Array], Maximum | None]


def move_inside(x: Array, region: Region) -> Array | None:
    """The point of ``region`` nearest to ``x`` in relative terms; None if there is none."""
    if region.contains(x):
        return x
    metric = np.diag(1.0 / np.maximum(np.abs(x), 0.01) ** 2)
    return constrained_step(x, np.zeros(x.size), metric, region)


def _slope(here: Evaluation, region: Region) -> Slope:
    """The gradient, with a limit on its push across any linear constraint that the point is on.

    A corrected DCC recursion can push with 1e12 where alpha + beta is one, and the other way 1e-12
    further in. So a hard push leads inwards only if the objective is higher a clear step inside.
    """
    gradient = here.gradient
    for row in region.active_rows(here.x):
        if abs(push := row @ gradient) > HARDEST_PUSH:
            rises = here.objective.value(here.x + 100.0 * ACTIVE * row) > here.value
            gradient = gradient + row * (HARDEST_PUSH * (1 if rises else -1) - push) / (row @ row)
    return Slope(here.x, gradient)


def _target(curvature: Curvature, at: Slope) -> Array | None:
    try:
        return curvature.target(at)
    except np.linalg.LinAlgError:
        return None


def _line_search(
    here: Evaluation, target: Array, promised: float, most_gain: float = np.inf
) -> tuple[Evaluation, float] | None:
    """The first step towards ``target`` that gains, and the share of the way that it goes.

    The whole way has ``promised`` a gain, and no step is tried that promises over ``most_gain``.
    """
    noise, share = 1e-13 * max(abs(here.value), 1e3), min(1.0, most_gain / promised)
    for _ in range(40):
        x, gain = target if share == 1.0 else here.x + share * (target - here.x), share * promised
        trial = here.objective.evaluate(x, here.warm_start, gain)
        rise = trial.value - here.value
        if rise >= 1e-4 * gain - noise:
            if not trial.gradient @ (here.x - target) > _CLIFF * max(promised, 1.0):
                return trial, share
            rise = -np.inf
        if gain < noise:
            break
        share *= max(0.5 * gain / (gain - rise), 0.1) if np.isfinite(rise) else 0.3
    return None


class _Search:
    """One search, which is :attr:`here` after so many :attr:`steps`."""

    def __init__(self, here: Evaluation, region: Region, limits: Limits) -> None:
        self.here, self.steps, self._region, self._limits = here, 0, region, limits

    def _ended(self, failure: str | None = None) -> Maximum:
        return Maximum(self.here.x, self.here.value, failure)

    def _is_made_exact(self) -> bool:
        """Evaluate the point exactly, and say whether its value had been rough."""
        rough = self.here
        self.here = rough.objective.evaluate(rough.x, rough.warm_start)
        return abs(self.here.value - rough.value) > _ROUNDING

    def climb(self, monitor: Monitor | None) -> tuple[Maximum, bool]:
        """Where BFGS steps lead, and whether the ``monitor`` let the search get there."""
        if not np.isfinite(self.here.value):
            failure = "the log-likelihood is not finite at the start values"
            return Maximum(self.here.x, -np.inf, failure), True
        region, (maxiter, close_enough, steps_to_learn) = self._region, self._limits
        at, curvature, last_doubt = _slope(self.here, region), None, self.steps
        restart_value, previous, decrement, most_gain = -np.inf, np.inf, np.inf, np.inf
        for self.steps in range(self.steps, maxiter + 1):  # noqa: B020
            if not np.isfinite(at.gradient).all():
                return self._ended("the score is not finite"), True
            if curvature is None:
                curvature = fresh_curvature(self.here, region)
                restart_value, most_gain = self.here.value, np.inf
            step, before = None, self.here
            if (target := _target(curvature, at)) is not None:
                decrement = float(at.gradient @ (target - at.x))
                if decrement < close_enough or (decrement < _ROUNDING and decrement > previous):
                    return self._ended(), True
                if self.steps == maxiter:
                    break
                if monitor and (outcome := monitor(self.here, target)) is not None:
                    return outcome, False
                step = _line_search(self.here, target, decrement, most_gain)
            previous = decrement
            if step is not None:
                (self.here, share), earlier = step, at
                at = _slope(self.here, region)
                most_gain = _GROWTH * share * decrement if share < _CUT_SHORT else np.inf
                # Below a cliff the likelihood bends upwards, and a learnt curvature overshoots.
                if share < _CUT_SHORT and self.steps + 1 - last_doubt >= steps_to_learn:
                    curvature, last_doubt = None, self.steps + 1
                else:
                    curvature.learn(earlier, at)
                if self.here.value - before.value > 1e-9 or decrement < _ROUNDING:
                    continue
            elif self._is_made_exact():  # the trials could not match a rough value
                at, curvature = _slope(self.here, region), None
                continue
            # No progress: a kink, rounding, or a poor curvature. Only the last is worth a restart.
            if self.here.value - restart_value < 1e-7 or decrement < _ROUNDING:
                stalled = None if decrement < _CONVERGED else "no step raised the log-likelihood"
                return self._ended(stalled), True
            curvature = None
        if decrement < _ROUNDING:
            return self._ended(), True
        return Maximum.at_limit(self.here.x, self.here.value, maxiter), True

    def moves_higher(self) -> bool:
        """Take a step with a fresh curvature if it leads clearly higher, and say whether it did.

        What a search has learnt at a steep place, such as a correlation next to one, can make
        every later step look too short to matter.
        """
        at = _slope(self.here, self._region)
        try:
            target = fresh_curvature(self.here, self._region).target(at)
        except np.linalg.LinAlgError:
            return False
        if target is None or not (promised := float(at.gradient @ (target - at.x))) > _SHORT:
            return False
        step = _line_search(self.here, target, promised)
        if step is None or not step[0].value > self.here.value + _SHORT:
            return False
        self.here, self.steps = step[0], self.steps + 1
        return True


def maximize(
    objective: Objective,
    start: Array,
    region: Region,
    limits: Limits,
    monitor: Monitor | None = None,
) -> Maximum:
    """Climb from ``start``, which must lie in ``region``, to a local maximum."""
    if not start.size:
        return Maximum(start, objective.value(start))
    with np.errstate(all="ignore"):  # trial points may overflow; they are then rejected
        search = _Search(objective.evaluate(start, gain=_GAIN_AT_START), region, limits)
        while True:
            top, has_ended = search.climb(monitor)
            if not has_ended:
                return top
            if top.failure is not None or not search.moves_higher():
                return replace(top, is_stable=search.here.is_stable)
            if search.steps > limits.maxiter:
                return Maximum.at_limit(search.here.x, search.here.value, limits.maxiter)


def approach(start: Evaluation, region: Region, maxiter: int) -> tuple[Evaluation, int]:
    """:func:`maximize` to about 1e-4 in log-likelihood: where it ends, and after how many steps."""
    search = _Search(start, region, Limits(maxiter, _ROUGH))
    with np.errstate(all="ignore"):
        if np.isfinite(start.value) and start.x.size:
            search.climb(None)
    return search.here, search.steps
