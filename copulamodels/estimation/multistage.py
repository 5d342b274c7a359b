"""The multi-stage maximum likelihood estimator of Patton (2006)."""

from functools import partial
from itertools import compress

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Role
from copulamodels.estimation import stepwise
from copulamodels.estimation.hills import with_surveyed_hills
from copulamodels.estimation.search import (
    Settings,
    Solution,
    distinct_others,
    fit_margins,
    in_usual_order,
    search,
    with_start_values,
)
from copulamodels.likelihood.copula_stage import CopulaStage
from copulamodels.likelihood.joint import Likelihood


def _has_overshot(stage: CopulaStage, start: Array, end: Array) -> bool:
    """Whether a search has taken a recursion's alpha down to zero.

    The likelihood is level in beta there. So the search stops, though alpha may rise at another
    beta.
    """
    records = compress(stage.part.parameters, stage.chart.free)
    is_alpha = np.array([record.role is Role.REACTION for record in records], dtype=bool)
    return bool((is_alpha & stage.region.on_bounds(end) & ~stage.region.on_bounds(start)).any())


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """Each margin on all its own data, and then the copula on the overlap."""
    solution = fit_margins(likelihood, settings)
    stage, objective = likelihood.copula, likelihood.given_margins(solution.x)
    user_start = likelihood.structure.by_part(settings.start)[-1]
    if stepwise.applies(likelihood):  # how its searches end does not matter to this one
        stepwise.fit_edges(likelihood, settings, by_edge := Solution(solution.x.copy()))
        starts = [by_edge.x[likelihood.copula_slice]]
    else:
        starts = stage.starts(objective.points)
    chosen = with_start_values(stage.chart, starts, user_start)
    climb = partial(search, stage.label, objective, region=stage.region, maxiter=settings.maxiter)
    tops = climb(chosen, progress=settings.progress)
    if not user_start:
        tops = with_surveyed_hills(stage, objective, tops, starts[0], settings)
    elif _has_overshot(stage, chosen[0], tops[0].x):
        tops = climb(starts, progress=settings.progress, earlier=tops)
    tops = in_usual_order(stage, tops)
    solution.x[likelihood.copula_slice] = tops[0].x
    solution.record(stage.label, tops[0], tops)
    margins = solution.x[: likelihood.copula_slice.start]
    solution.others = [np.concatenate([margins, top.x]) for top in distinct_others(tops)]
    return solution
