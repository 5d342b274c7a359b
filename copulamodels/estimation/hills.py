"""The search among the many hills of a recursion's likelihood, guided by surveys.

A survey moves one parameter's coefficients and holds the rest. So each of the best maxima is
surveyed in each parameter, and so is every higher maximum that turns up.
"""

from dataclasses import replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.parallel import Progress
from copulamodels.dynamics.recursion import Hill, Survey
from copulamodels.estimation.search import Settings, best_first, distinct_others, search
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.optimize.maximize import Maximum
from copulamodels.optimize.rivals import is_unstable

# A maximum whose recursion multiplies a disturbance by more than this is lost with a change in
# the eighth digit of the margins' estimates, which is all that their own searches settle.
_FRAGILE = 1e8
# Gaps in log-likelihood. A maximum is surveyed if it is within the first gap of the best. A hill is
# climbed if it is within the second gap of the best stable maximum, or if unstable within the third
# of the best, since the coefficients that a survey holds add a little.
_NEAR_THE_BEST, _STABLE_REACH, _UNSTABLE_REACH = 1.5, 1.0, 0.4
# If no stable maximum is known, the best is taken to be this far above one.
_WITHOUT_A_STABLE = 5.0
# How often a survey may run on average, and how many stable and unstable hills a run climbs.
_MOST_RUNS, _MOST_CLIMBS = 3, 2
# A narrow ridge shows as a row of hills that differ by less than this in every coefficient.
_SAME_RIDGE = 0.1
# No survey runs again after so many steps of all the searches, or so many if trials are costly.
_MOST_STEPS, _MOST_COSTLY_STEPS = 320, 120
# What a search that fails counts for, on top of its steps.
_STEPS_OF_A_FAILURE = 20


def _level(top: Maximum) -> float:
    """What tells two maxima apart."""
    return float(np.round(top.value, 3))


def _is_among(top: Maximum, tops: list[Maximum]) -> bool:
    return any(top is other for other in tops)


class _Climber:
    """Keeps ``tops``, the ends of all searches so far, in the order of ``best_first``."""

    def __init__(
        self, stage: CopulaStage, objective: GivenPoints, tops: list[Maximum], maxiter: int
    ) -> None:
        self._stage, self._objective, self._maxiter = stage, objective, maxiter
        self.tops: list[Maximum] = []
        self._sound: list[Maximum] = []  # those that converged and are not fragile
        self._take_in(tops)

    def _take_in(self, tops: list[Maximum]) -> None:
        """Keep ``tops``. The fragile maxima count as failures if there is a sound one."""
        self._sound += [
            top
            for top in tops
            if not (top.failure or _is_among(top, self.tops))
            and self._objective.log_amplification(top.x) < np.log(_FRAGILE)
        ]
        reason = "its recursion multiplies a disturbance by over a hundred million"
        stands = (top.failure or not self._sound or _is_among(top, self._sound) for top in tops)
        each = zip(tops, stands, strict=True)
        self.tops = best_first([top if ok else replace(top, failure=reason) for top, ok in each])

    @property
    def _is_stranded(self) -> bool:
        """Whether there is no sound maximum, and the best search has ended on a knife edge."""
        return not self._sound and is_unstable(self._objective, self.tops[0])

    @property
    def is_spent(self) -> bool:
        """Whether the searches have taken all their steps. A stranded climber has no limit."""
        steps = sum(t.iterations + _STEPS_OF_A_FAILURE * bool(t.failure) for t in self.tops)
        most = _MOST_COSTLY_STEPS if self._objective.has_costly_trials else _MOST_STEPS
        return steps > most and not self._is_stranded

    def bases(self, start: Maximum) -> list[Maximum]:
        """The points that are worth a survey, best first.

        A stranded climber goes back to the ``start``, whose other paths are on no knife edge.
        """
        best, others = self.tops[0], distinct_others(self.tops)
        if self._is_stranded:
            return [best, start]
        return [best, *(top for top in others if top.value > best.value - _NEAR_THE_BEST)]

    def _height_to_beat(self, hill: Hill) -> float:
        """A stable hill need only rival the stable maxima, since a warning names their best.

        If every search has stalled on level ground, as next to independence, so would one from a
        hill that is not clearly higher.
        """
        if not self._sound:
            return -np.inf if self._is_stranded else self.tops[0].value + _UNSTABLE_REACH
        best = self.tops[0].value
        if not hill.is_stable:
            return best - _UNSTABLE_REACH
        stable = (t.value for t in self.tops if not (t.failure or is_unstable(self._objective, t)))
        return next(stable, best - _WITHOUT_A_STABLE) - _STABLE_REACH

    def follow(self, survey: Survey, base: Maximum) -> None:
        """Climb the promising hills that the ``survey`` sees from ``base``."""
        label, region, objective = self._stage.label, self._stage.region, self._objective
        climbs = {True: 0, False: 0}  # of stable hills, and of unstable ones
        # Points from which a search leads to no new sound maximum.
        dead_ends = [base.x] * (self._is_stranded and base is self.tops[0] and not base.failure)
        for hill in survey(base.x):
            is_new = all(np.abs(hill.x - x).max() > _SAME_RIDGE for x in dead_ends)
            may_climb = is_new and climbs[hill.is_stable] < _MOST_CLIMBS
            if may_climb and base.value + hill.gain > self._height_to_beat(hill):
                climbs[hill.is_stable] += 1
                known = len(self._sound)
                self._take_in(
                    search(label, objective, [hill.x], region, self._maxiter, earlier=self.tops)
                )
                dead_ends += [hill.x] * (len(self._sound) == known and not hill.is_stable)


def with_surveyed_hills(
    stage: CopulaStage,
    objective: GivenPoints,
    tops: list[Maximum],
    start: Array,
    settings: Settings,
) -> list[Maximum]:
    """``tops`` and the further maxima to which the stage's surveys lead, best first.

    ``start`` is where the first search began.
    """
    surveys = stage.surveys(objective.points)
    if not surveys:
        return tops
    done: set[tuple[float, int]] = set()  # the level of a base, and the number of a survey
    runs = [0] * len(surveys)
    with np.errstate(all="ignore"), Progress(f"surveys of {stage.label}", settings.progress) as bar:
        climber = _Climber(stage, objective, tops, settings.maxiter)
        first = Maximum(start, objective.value(start))
        # A single survey moves every coefficient, so its base hardly matters.
        for _ in range(_MOST_RUNS * len(surveys) if len(surveys) > 1 else 1):
            allowed = [
                i for i in np.argsort(runs, stable=True) if not (runs[i] and climber.is_spent)
            ]
            pairs = ((base, i) for base in climber.bases(first) for i in allowed)
            if not (waiting := [(base, i) for base, i in pairs if (_level(base), i) not in done]):
                break
            (base, i), before = waiting[0], set(map(_level, climber.tops))
            climber.follow(surveys[i], base)
            found = set(map(_level, climber.tops)) - before
            done |= {(level, i) for level in (_level(base), *found)}
            runs[i] += 1
            bar.tick()
    return climber.tops
