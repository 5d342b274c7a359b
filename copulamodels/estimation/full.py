"""Maximum likelihood for all parameters at once."""

import numpy as np

from copulamodels.estimation import multistage
from copulamodels.estimation.search import Settings, Solution, search
from copulamodels.likelihood.joint import Likelihood


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """Climb the joint likelihood from the multi-stage estimate, or from a whole ``start``."""
    if likelihood.names and all(name in settings.start for name in likelihood.names):
        values = {**settings.start, **likelihood.fixed}
        start = likelihood.coordinates(np.array([values[n] for n in likelihood.structure.names]))
    else:
        start = multistage.solve(likelihood, settings).x
    top = search("the model", likelihood, [start], likelihood.region, settings.maxiter)[0]
    solution = Solution(top.x)
    solution.record("the model", top)
    return solution
