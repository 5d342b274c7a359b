"""The search among the many hills of a recursion's likelihood, guided by surveys.

A survey moves one parameter's coefficients and holds the rest. So each of the best maxima is
surveyed in each parameter, and so is every higher maximum that turns up.
"""

from dataclasses import replace

import numpy as np

from copulamodels.dynamics._base import Hill, Survey
from copulamodels.estimation.search import best_first, distinct_others, search
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.numerics.optimize import Maximum
from copulamodels.numerics.rivals import is_unstable

# A maximum whose recursion multiplies a disturbance by more than this is lost with a change in
# the eighth digit of the margins' estimates, which is all that their own searches settle.
_FRAGILE = 1e8
# Gaps in log-likelihood. A maximum is surveyed if it is within the first gap of the best. A hill is
# climbed if it is within the second gap of the best stable maximum, or if unstable within the third
# of the best, since the coefficients that a survey holds add a little.
_NEAR_THE_BEST, _STABLE_REACH, _UNSTABLE_REACH = 1.5, 1.0, 0.4
# If no stable maximum is known, the best is taken to be this far above one.
_WITHOUT_A_STABLE = 5.0
# How often each survey may run, and how many hills of each kind, stable or not, a run climbs.
_MOST_RUNS, _MOST_CLIMBS = 3, 2
# No survey runs again after so many steps of all the searches, or so many if trials are costly.
_MOST_STEPS, _MOST_COSTLY_STEPS = 320, 120
# What a search that fails counts for, on top of its steps.
_STEPS_OF_A_FAILURE = 20


def _level(top: Maximum) -> float:
    """What tells two maxima apart."""
    return float(np.round(top.value, 3))


class _Climber:
    """Keeps ``tops``, the ends of all searches so far, in the order of ``best_first``."""

    def __init__(
        self, stage: CopulaStage, objective: GivenPoints, tops: list[Maximum], maxiter: int
    ) -> None:
        self._stage, self._objective, self._maxiter = stage, objective, maxiter
        self.tops = self._without_fragile(tops)

    @property
    def is_spent(self) -> bool:
        """Whether the searches have taken all the steps that a fit can afford."""
        steps = sum(t.iterations + _STEPS_OF_A_FAILURE * bool(t.failure) for t in self.tops)
        return steps > (_MOST_COSTLY_STEPS if self._objective.has_costly_trials else _MOST_STEPS)

    def _without_fragile(self, tops: list[Maximum]) -> list[Maximum]:
        """``tops``, with the fragile maxima that lead as failures if any other converged."""
        reason = "its recursion multiplies a disturbance by over a hundred million"
        for i, top in enumerate(tops):
            if not (top.failure or self._objective.log_amplification(top.x) > np.log(_FRAGILE)):
                return best_first([*(replace(t, failure=reason) for t in tops[:i]), *tops[i:]])
        return tops

    def _height_to_beat(self, hill: Hill) -> float:
        """A stable hill need only rival the stable maxima, since a warning names their best."""
        best = self.tops[0].value
        if not hill.is_stable:
            return best - _UNSTABLE_REACH
        stable = (t.value for t in self.tops if not (t.failure or is_unstable(self._objective, t)))
        return next(stable, best - _WITHOUT_A_STABLE) - _STABLE_REACH

    def _climb(self, hill: Hill) -> None:
        label, region = self._stage.label, self._stage.region
        tops = search(label, self._objective, [hill.x], region, self._maxiter, earlier=self.tops)
        self.tops = self._without_fragile(tops)

    def near_the_best(self) -> list[Maximum]:
        """The distinct maxima that are worth a survey, best first."""
        best, others = self.tops[0], distinct_others(self.tops)
        return [best, *(top for top in others if top.value > best.value - _NEAR_THE_BEST)]

    def follow(self, survey: Survey, top: Maximum) -> None:
        """Climb the promising hills that the ``survey`` sees from ``top``."""
        climbs = {True: 0, False: 0}  # of stable hills, and of unstable ones
        for hill in survey(top.x):
            if climbs[hill.is_stable] < _MOST_CLIMBS and (
                top.value + hill.gain > self._height_to_beat(hill)
            ):
                climbs[hill.is_stable] += 1
                self._climb(hill)


def with_surveyed_hills(
    stage: CopulaStage, objective: GivenPoints, tops: list[Maximum], maxiter: int
) -> list[Maximum]:
    """``tops`` and the further maxima to which the stage's surveys lead, best first."""
    surveys = stage.surveys(objective.points)
    if not surveys:
        return tops
    done: set[tuple[float, int]] = set()  # the level of a maximum, and the number of a survey
    with np.errstate(all="ignore"):
        climber = _Climber(stage, objective, tops, maxiter)
        # A single survey sees the same hills from every maximum.
        for run in range(_MOST_RUNS * len(surveys) if len(surveys) > 1 else 1):
            pairs = ((top, i) for top in climber.near_the_best() for i in range(len(surveys)))
            waiting = [(top, i) for top, i in pairs if (_level(top), i) not in done]
            if not waiting or (climber.is_spent and run >= len(surveys)):
                break
            (top, i), before = waiting[0], set(map(_level, climber.tops))
            climber.follow(surveys[i], top)
            found = set(map(_level, climber.tops)) - before
            done |= {(level, i) for level in (_level(top), *found)}
    return climber.tops
