"""Maximum likelihood for all parameters at once."""

import numpy as np

from copulamodels.estimation import multistage
from copulamodels.estimation.search import Settings, Solution, distinct_others, search
from copulamodels.likelihood.joint import Likelihood

# A multi-stage maximum this far below the best may overtake it once the margins are free.
_WITHIN_REACH = 5.0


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
    tops = search("the model", likelihood, starts, likelihood.region, settings.maxiter)
    solution = Solution(tops[0].x, others=[top.x for top in distinct_others(tops)])
    solution.record("the model", tops[0], tops)
    return solution
