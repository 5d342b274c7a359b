"""Maximum likelihood for all parameters at once."""

from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.estimation import multistage
from copulamodels.estimation.search import Settings, Solution, in_usual_order
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.maximize import Limits, Maximum, maximize
from copulamodels.optimize.multistart import multistart, other_maxima

# A multi-stage maximum this far below the best may overtake it once the margins are free.
_WITHIN_REACH = 5.0
# A restart is followed if it is no further than this below the maximum, and for so many steps.
_RESTART_REACH = 10.0
_FIRST_STEPS = 6


def _other_persistences(likelihood: Likelihood, x: Array) -> list[Array]:
    """``x`` with each level of persistence in all the margins whose own data allow it.

    The margins move together, because strong dependence ties their variances to one another.
    """
    found: dict[int, Array] = {}
    for stage, where, margin_x in likelihood.each_margin(x):
        level = stage.value(margin_x) - _RESTART_REACH
        for number, other in enumerate(stage.other_persistences(margin_x)):
            if stage.region.contains(other) and stage.value(other) > level:
                found.setdefault(number, x.copy())[where] = other
    return list(found.values())


def _restarts(likelihood: Likelihood, top: Maximum) -> list[Array]:
    """Points above ``top`` that a few steps from other persistences reach.

    In a short sample a margin's own maximum, say with no ARCH effect, can lead to another maximum
    than the highest joint one.
    """
    if top.failure is not None:
        return []
    level = top.value - _RESTART_REACH
    near = [x for x in _other_persistences(likelihood, top.x) if likelihood.value(x) > level]
    ends = [maximize(likelihood, x, likelihood.region, Limits(_FIRST_STEPS)) for x in near]
    return [end.x for end in ends if end.value > top.value + 1e-3]


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """Climb the joint likelihood from each good multi-stage maximum, or from a whole ``start``."""
    if likelihood.names and all(name in settings.start for name in likelihood.names):
        values = {**settings.start, **likelihood.fixed}
        params = np.array([values[name] for name in likelihood.structure.names])
        starts = [likelihood.coordinates(params)]
    else:
        staged = multistage.solve(likelihood, settings)
        level = likelihood.value(staged.x) - _WITHIN_REACH
        starts = [staged.x, *(x for x in staged.others if likelihood.value(x) > level)]
    has_margin_start = any(likelihood.structure.by_part(settings.start)[:-1])
    restarts = [] if has_margin_start else [partial(_restarts, likelihood)]
    region, limits = likelihood.region, Limits(settings.maxiter)
    tops = multistart("the model", likelihood, starts, region, limits, restarts, settings.progress)
    tops = in_usual_order(likelihood.copula, tops)
    solution = Solution(tops[0].x, others=[top.x for top in other_maxima(tops)])
    solution.from_start_params = bool(likelihood.structure.by_part(settings.start)[-1])
    solution.record("the model", tops[0], tops)
    return solution
