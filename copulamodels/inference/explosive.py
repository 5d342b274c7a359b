"""The stable maximum whose intervals stand in for those of an explosive estimate.

An explosive maximum owes much of its height to luck, and its scores give a profile likelihood no
scale. The intervals of a lower, stable maximum are valid, and are widened to hold the estimate.
"""

from dataclasses import replace

import numpy as np

from copulamodels.estimation.findings import instabilities
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.optimize.objective import UNSTABLE

# Luck hardly lifts an explosive maximum further than this above the stable ones.
_MOST_LUCK = 10.0


def amplification(fitted: FittedModel) -> float:
    """The most by which the copula's recursion multiplies a disturbance in the fitted sample."""
    fitted, recursion = fitted.before_appending, fitted.structure.copula.recursion
    if recursion is None or recursion.has_matrix:  # DCC's persistence is at most one
        return 1.0
    with np.errstate(all="ignore"):
        trace = fitted.likelihood.copula_trace(fitted.x)
        assert trace is not None
        return float(np.exp(trace.log_amplification))


def _find_stand_in(fitted: FittedModel) -> FittedModel | None:
    fit, likelihood = fitted.fit, fitted.before_appending.likelihood
    if not fit.others or METHODS[str(fit.method)].joint or amplification(fitted) <= UNSTABLE:
        return None
    stable = [p for p in fit.others if not instabilities(likelihood, likelihood.coordinates(p))]
    if not stable:
        return None
    x = likelihood.coordinates(stable[0])
    if likelihood.value(x) < likelihood.value(fitted.x) - _MOST_LUCK:
        return None
    cov = Estimator.of(fit, list(fitted.names)).covariance(likelihood, x)[0]
    lower = replace(fit, params=stable[0], covariance=cov, others=tuple(stable[1:]))
    return FittedModel(fitted.specification, lower)


def stand_in(fitted: FittedModel) -> FittedModel | None:
    """The fit at the best stable maximum, if the estimate is explosive and not far above it."""
    if "stand-in" not in fitted.memo:
        fitted.memo["stand-in"] = _find_stand_in(fitted)
    return fitted.memo["stand-in"]
