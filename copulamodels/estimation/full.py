"""Maximum likelihood for all parameters at once."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.estimation import multistage
from copulamodels.estimation.search import (
    Settings,
    Solution,
    best_first,
    distinct_others,
    in_usual_order,
    search,
)
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.maximize import Maximum, maximize

# A multi-stage maximum this far below the best may overtake it once the margins are free.
_WITHIN_REACH = 5.0
# A restart is followed if it is no further than this below the maximum, and for so many steps.
_RESTART_REACH = 10.0
_SCOUTING_STEPS = 6


def _restarts(likelihood: Likelihood, x: Array) -> list[Array]:
    """``x`` with each level of persistence in all the margins whose own data allow it.

    The margins move together, because strong dependence ties their variances to one another.
    """
    found: dict[int, Array] = {}
    for stage, where, margin_x in likelihood.each_margin(x):
        level = stage.value(margin_x) - _RESTART_REACH
        for number, other in enumerate(stage.restarts(margin_x)):
            if stage.region.contains(other) and stage.value(other) > level:
                found.setdefault(number, x.copy())[where] = other
    return list(found.values())


def _higher_ground(likelihood: Likelihood, top: Maximum) -> list[Array]:
    """Points above ``top`` that a few steps from the restarts reach.

    In a short sample a margin's own maximum, say with no ARCH effect, can lie under another hill
    than the joint one.
    """
    with np.errstate(all="ignore"):
        level = top.value - _RESTART_REACH
        near = [x for x in _restarts(likelihood, top.x) if likelihood.value(x) > level]
    scouts = [maximize(likelihood, x, likelihood.region, _SCOUTING_STEPS) for x in near]
    return [scout.x for scout in scouts if scout.value > top.value + 1e-3]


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
    tops = search(
        "the model", likelihood, starts, likelihood.region, settings.maxiter, settings.progress
    )
    chosen = any(likelihood.structure.by_part(settings.start)[:-1])
    if not chosen and tops[0].failure is None and (higher := _higher_ground(likelihood, tops[0])):
        more = search(
            "the model", likelihood, higher, likelihood.region, settings.maxiter, settings.progress
        )
        tops = best_first([*tops, *more])
    tops = in_usual_order(likelihood.copula, tops)
    solution = Solution(tops[0].x, others=[top.x for top in distinct_others(tops)])
    solution.record("the model", tops[0], tops)
    return solution
