"""The multi-stage maximum likelihood estimator of Patton (2006)."""

from functools import partial
from itertools import compress

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Role
from copulamodels.estimation import stepwise
from copulamodels.estimation.search import Settings, Solution, fit_margins, in_usual_order
from copulamodels.likelihood.copula_stage import CopulaStage
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.maximize import Limits, Maximum
from copulamodels.optimize.multistart import Restarts, multistart, other_maxima

# With a moving matrix of this many series a step is slow, and rounding soon hides its gain.
# The search then ends a ten-thousandth of a standard error from the top.
_WIDE, _WIDE_CLOSE_ENOUGH = 20, 1e-8
# A recursion's likelihood bends upwards below its cliffs, where a learnt curvature soon misleads.
# But its scores miss the curvature in a barely identified parameter, and BFGS needs steps for that.
_RECURSION_STEPS_TO_LEARN = 3


def _limits(stage: CopulaStage, maxiter: int) -> Limits:
    if (recursion := stage.part.recursion) is None:
        return Limits(maxiter)
    if recursion.has_matrix and stage.kernel.k >= _WIDE:
        return Limits(maxiter, _WIDE_CLOSE_ENOUGH, _RECURSION_STEPS_TO_LEARN)
    return Limits(maxiter, steps_to_learn=_RECURSION_STEPS_TO_LEARN)


def _if_alpha_fell_to_zero(
    stage: CopulaStage, start: Array, others: list[Array], best: Maximum
) -> list[Array]:
    """The ``others``, if the search from a user's ``start`` has taken an alpha down to zero.

    The likelihood is level in beta there. So the search stops, though alpha may rise at another
    beta.
    """
    records = compress(stage.part.parameters, stage.chart.free)
    is_alpha = np.array([record.role is Role.REACTION for record in records], dtype=bool)
    fell = is_alpha & stage.region.on_bounds(best.x) & ~stage.region.on_bounds(start)
    return others if fell.any() else []


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """Each margin on all its own data, and then the copula on the overlap."""
    solution = fit_margins(likelihood, settings)
    stage, objective = likelihood.copula, likelihood.given_margins(solution.x)
    if stepwise.vine_of(likelihood):  # how its searches end does not matter to this one
        stepwise.fit_edges(likelihood, settings, by_edge := Solution(solution.x.copy()))
        usual = [by_edge.x[likelihood.copula_slice]]
    else:
        usual = stage.starts(objective.points)
    user_start = likelihood.structure.by_part(settings.start)[-1]
    starts = stage.chart.with_values(usual, user_start)
    restarts: list[Restarts]
    if user_start:
        restarts = [partial(_if_alpha_fell_to_zero, stage, starts[0], usual)]
    else:
        restarts = stage.restarts(objective.points, starts[0])
    limits = _limits(stage, settings.maxiter)
    tops = multistart(
        stage.label, objective, starts, stage.region, limits, restarts, settings.progress
    )
    tops = in_usual_order(stage, tops)
    solution.x[likelihood.copula_slice] = tops[0].x
    solution.from_start_params = bool(user_start)
    solution.record(stage.label, tops[0], tops)
    margins = solution.x[: likelihood.copula_slice.start]
    solution.others = [np.concatenate([margins, top.x]) for top in other_maxima(tops)]
    return solution
