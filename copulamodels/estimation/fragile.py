"""Maxima on narrow ridges, which give way to a stable maximum if they can only be noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from copulamodels.estimation.search import best_first
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.numerics.objective import KNIFE_EDGE, NARROW
from copulamodels.numerics.optimize import Maximum

# A maximum whose recursion multiplies a disturbance by more than this is lost when its estimates
# are rounded to seven digits, and its path strays on the first new dates.
_FRAGILE = 1e7
# The level of the likelihood ratio tests, which count each alpha and beta.
_LEVEL = 0.01


def _is_luck(stage: CopulaStage, objective: GivenPoints, stable: Maximum, best: Maximum) -> bool:
    """Whether ``stable`` does not reject the constant copula, nor ``best`` that stable maximum."""
    pilot = stage.part.pilot
    assert pilot is not None
    constant = stage.constant_terms(objective.points, pilot, np.zeros(pilot.size, dtype=bool))
    gain = max(stable.value - constant.logpdf.sum(), best.value - stable.value)
    return bool(2.0 * gain < stats.chi2.isf(_LEVEL, 2 * len(stage.part.moving)))


def without_fragile(
    stage: CopulaStage, objective: GivenPoints, tops: Sequence[Maximum]
) -> Sequence[Maximum]:
    """``tops``, best first, with each such maximum as a failure if there is a stable one."""
    if not (stage.part.recursion and stage.part.recursion.has_ridges):
        return tops
    with np.errstate(all="ignore"):
        logs = [np.nan if top.failure else objective.log_amplification(top.x) for top in tops]
    stable = [top for top, log in zip(tops, logs, strict=True) if log < np.log(NARROW)]
    if not stable or stable[0] is tops[0]:
        return tops
    limit, reason = _FRAGILE, "its recursion multiplies a disturbance by over ten million"
    if _is_luck(stage, objective, stable[0], tops[0]):
        limit = KNIFE_EDGE
        reason = "its recursion is explosive, and the data fit a constant copula nearly as well"
    each = zip(tops, logs, strict=True)
    return best_first([replace(t, failure=reason) if log > np.log(limit) else t for t, log in each])
