"""A fit on its own data followed by later rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from copulamodels.common.messages import Note, warn_of
from copulamodels.data.dates import show
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.exceptions import DataError, EstimationError
from copulamodels.forecasting.log_scores import Scores


def check_runs(fitted: FittedModel) -> None:
    """Raise unless every filter runs over data that the estimates have not seen."""
    for stage, _, margin_x in fitted.likelihood.each_margin(fitted.x):
        with np.errstate(all="ignore"):
            impossible = ~np.isfinite(stage.loglikeobs(margin_x))
        if impossible.any():
            row = stage.marginal.rows[impossible.argmax()]
            fitted.check_filters()
            raise DataError(
                f"The value at {show(fitted.panel.index[row])} is impossible under "
                f"{stage.label}. Correct it, or use refit=True."
            )
    if not fitted.likelihood.recursion_is_finite(fitted.x):
        raise EstimationError("The copula's recursion does not stay finite on the new rows.")


def _carried_on(fitted: FittedModel, new_data: Any, regressors: Any) -> FittedModel:
    specification = fitted.specification.extended(new_data, regressors)
    longer = FittedModel(specification, fitted.fit.carried_on(fitted.specification.structure))
    check_runs(longer)
    return longer


def appended(fitted: FittedModel, new_data: Any, regressors: Any) -> FittedModel:
    """The same estimates, with every filter carried on over ``new_data``."""
    longer = _carried_on(fitted, new_data, regressors)
    warn_of(longer.appended_notes)
    return longer


def _height(fitted: FittedModel) -> float:
    """The log-likelihood, or as much of it as the estimator has."""
    has_copula = fitted.fit.match is None and not fitted.structure.without_likelihood
    return sum(fitted.margin_llfs) + (fitted.llf_copula if has_copula else 0.0)


def _from_last_estimates(fitted: FittedModel, fresh: FittedModel) -> FittedModel:
    """The search from the estimates of ``fitted``, if it ends higher than the ``fresh`` one."""
    specification = fresh.specification
    estimator = fitted.estimator().starting_from(fitted.values)
    if not METHODS[estimator.method].maximises:
        return fresh
    try:
        other = FittedModel(specification, estimator.without_errors()(specification.structure))
    except (ValueError, EstimationError):  # the new rows may be impossible under those estimates
        return fresh
    gain = _height(other) - _height(fresh)
    is_sound = other.likelihood.is_stable(other.x) or not fresh.likelihood.is_stable(fresh.x)
    if not (other.fit.converged and is_sound and (gain > 1e-3 or not fresh.fit.converged)):
        return fresh
    fit = estimator(specification.structure)
    text = (
        "The refit started from the last estimates. From the usual start values it ends at another "
        f"point, whose log-likelihood is {abs(gain):.2f} {'lower' if gain > 0 else 'higher'}."
    )
    return FittedModel(specification, replace(fit, notes=(*fit.notes, Note(text))))


def refitted(fitted: FittedModel, new_data: Any, regressors: Any) -> FittedModel:
    """The same estimator on the data and ``new_data`` together, from the better of two starts."""
    estimator = fitted.estimator()
    specification = fitted.specification.extended(new_data, regressors)
    fit = estimator(specification.structure)
    found = _from_last_estimates(fitted, FittedModel(specification, fit))
    warn_of(found.fit.notes)
    return found


def scores_on(fitted: FittedModel, new_data: Any, regressors: Any) -> Scores:
    """The log predictive densities of ``new_data``."""
    fitted.structure.check_can_forecast()
    longer = _carried_on(fitted, new_data, regressors)
    longer.check_filters()
    warn_of(longer.appended_notes)
    rows = np.arange(len(fitted.panel.index), len(longer.panel.index))
    return Scores.of(longer.likelihood, longer.x, rows)


def scores_of_each(fits: list[FittedModel], new_data: Any, regressors: Any) -> list[Scores]:
    """:func:`scores_on` for rival fits, of which some may have no regressors."""
    needs = [fitted.structure.reads(regressors) for fitted in fits]
    return [
        scores_on(fitted, new_data, regressors if needed or not any(needs) else None)
        for fitted, needed in zip(fits, needs, strict=True)
    ]
