"""One Newton step on the joint likelihood from the multi-stage estimate."""

import numpy as np

from copulamodels.common.messages import Note
from copulamodels.estimation import multistage
from copulamodels.estimation.search import Settings, Solution
from copulamodels.exceptions import ConvergenceWarning, EstimationError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.curvature import constrained_step

_ADVICE = "Use method='fiml', which has the same asymptotic distribution."


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """The step uses the joint score and Hessian: each stage's own score is zero already.

    It is taken in the coordinates of the search, keeps to the constraints, and leaves on its
    bound a parameter that starts there.
    """
    solution = multistage.solve(likelihood, settings)
    if solution.others:  # they are maxima of another objective
        text = "The step is from the best of several maxima. fit('msmle').local_maxima lists them."
        solution.others = []
        solution.notes.append(Note(text))
    x, free = solution.x.copy(), ~likelihood.region.on_bounds(solution.x)
    if not free.any():
        return solution
    with np.errstate(all="ignore"):
        before, gradient = likelihood.value(x), likelihood.gradient(x)[free]
        curvature = -likelihood.hessian(x)[0][np.ix_(free, free)]
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
            raise EstimationError(
                "The joint likelihood is not concave at the multi-stage estimate, so a Newton "
                f"step would lead away from its maximum. {_ADVICE}"
            )
        target = constrained_step(x[free], gradient, curvature, likelihood.region.restrict(free, x))
        if target is not None:
            solution.x[free] = target
        after = -np.inf if target is None else likelihood.value(solution.x)
    if not np.isfinite(after):
        raise EstimationError(f"The Newton step leads where the likelihood is zero. {_ADVICE}")
    if after < before - 1e-6:
        text = f"The Newton step lowered the log-likelihood by {before - after:.3g}. {_ADVICE}"
        solution.notes.append(Note(text, ConvergenceWarning))
    return solution
