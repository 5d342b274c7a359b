"""A fit's forecast, from the user's arguments."""

import itertools
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn, warn_of
from copulamodels.data.dates import show
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.forecasting.by_date import read_span
from copulamodels.forecasting.origin import Origin, last_rows, live_columns
from copulamodels.forecasting.paths import Paths, simulate_paths
from copulamodels.forecasting.scenario import check_shocks, read_scenario
from copulamodels.forecasting.uncertainty import parameter_draws
from copulamodels.likelihood.simulated import Known
from copulamodels.margins.stationarity import instabilities

# The sets of parameters among which the paths are shared, if they carry the estimates' error.
_PARAMETER_SETS = 200


def through_last_date(fitted: FittedModel) -> FittedModel:
    """The fit, carried on over any last dates that its estimator cut."""
    if fitted.likelihood.calendar[-1] == len(fitted.panel.index) - 1:
        return fitted
    return FittedModel(fitted.specification, fitted.fit.carried_on(fitted.specification.structure))


def origin_before(fitted: FittedModel, row: int, live: Array, known: Known, **more: Any) -> Origin:
    """The origin of paths of the ``live`` series whose first date is a ``row``."""
    structure, end = fitted.structure, fitted.fit.sample_end or len(fitted.panel.index)
    n_fitted, missed = int((structure.overlap < end).sum()), row - 1 - last_rows(structure, row)
    return Origin(
        fitted.likelihood, row, fitted.panel.labels, n_fitted, live, known, missed[live], **more
    )


def _scenario(fitted: FittedModel, given: Any, row: int, horizon: int) -> Array:
    labels, index = fitted.panel.labels, fitted.panel.index
    returns = read_scenario(given, labels, horizon, index[row:])
    if returns.size and not fitted.likelihood.copula.kernel.has_density:
        raise ValueError(
            "Group factors have no conditional distribution here, so given cannot be used."
        )
    ends = last_rows(fitted.structure, row)
    if (is_absent := ~np.isnan(returns).all(axis=0) & (ends < row - 1)).any():
        j = int(is_absent.argmax())
        if ends[j] < 0:
            raise DataError(
                f"{labels[j]!r} begins after {show(index[row - 1])}, so it has no forecast."
            )
        raise DataError(
            f"{labels[j]!r} ends at {show(index[ends[j]])}, before the data do, so its next return "
            f"has no known distribution and cannot be held. Cut the data at {show(index[ends[j]])}."
        )
    return returns


def _check_scenario(origin: Origin, x: Array) -> None:
    """Judge each held series' shocks, on the path where every free one is zero."""
    margins, draws = origin.margins(x), origin.zeros(1)
    for date in range(len(origin.scenario)):
        origin.hold(margins, draws, date)
    for margin, returns, shocks in zip(margins, origin.scenario.T, draws, strict=False):
        if (dates := np.flatnonzero(~np.isnan(returns))).size:
            check_shocks(margin, returns[dates], shocks[dates, 0])


def warn_of_failures(origin: Origin) -> None:
    """Warn of a series that is taken to be on holiday, though it stopped on its largest move."""
    structure = origin.likelihood.structure
    for j in origin.live[origin.missed > 0].tolist():
        marginal = structure.marginals[j]
        seen = np.abs(marginal.values[marginal.rows < origin.row])
        if seen[-1] > seen[:-1].max(initial=0.0):
            warn(
                f"{origin.labels[j]!r} has had no value since its largest move, on "
                f"{show(structure.index[marginal.rows[seen.size - 1]])}. The forecast takes it to "
                "trade on, at the volatility of that move. If it has failed, leave it out of any "
                "portfolio or total.",
                DataWarning,
            )


def forecast(
    fitted: FittedModel,
    horizon: int,
    n: int,
    regressors: Any,
    given: Any,
    start: Any,
    estimation_error: bool,
    rng: np.random.Generator,
) -> Paths:
    """``n`` paths of ``horizon`` dates from ``start`` on, or else after the data."""
    whole, index = fitted.specification.structure, fitted.panel.index
    whole.check_can_forecast()
    row = len(index) if start is None else read_span(index, start, None).start
    live, fitted = live_columns(whole, row), through_last_date(fitted)
    fitted.check_filters(row)
    origin = origin_before(
        fitted,
        row,
        live,
        Known.given(fitted.structure, live, regressors, horizon, index[:row]),
        scenario=_scenario(fitted, given, row, horizon)[:, live],
        held=whole.midas_names(regressors) if horizon > 1 else [],
    )
    _check_scenario(origin, fitted.x)
    warn_of_failures(origin)
    warn_of(instabilities(fitted.likelihood.fitted_margins(fitted.x)))
    sets = min(_PARAMETER_SETS, n) if estimation_error else 0
    draws = list(itertools.islice(parameter_draws(fitted, rng), sets))
    return simulate_paths(origin, fitted.x, n, rng, draws)
