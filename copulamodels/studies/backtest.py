"""A model refitted through its sample, for forecasts from earlier data alone."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.labels import positions
from copulamodels.common.messages import warn_of
from copulamodels.common.options import count
from copulamodels.common.parallel import draw_seed, seeded_map
from copulamodels.data.alignment import is_table, on_rows
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import Panel, read_panel
from copulamodels.exceptions import DataError, EstimationError
from copulamodels.forecasting import risk
from copulamodels.forecasting.closed import keeps_closed, skipped_dates
from copulamodels.forecasting.paths import Paths
from copulamodels.forecasting.record import assemble
from copulamodels.forecasting.rolling import Forecaster, Plan
from copulamodels.forecasting.windows import Scheme, Window
from copulamodels.model import CopulaModel
from copulamodels.results.backtest_results import BacktestResults
from copulamodels.results.forecast import ForecastResults
from copulamodels.results.members import copula_in_words
from copulamodels.studies.backtest_checkpoint import resumed


def _chosen_weights(strategy: Callable[[ForecastResults], Any], paths: Paths) -> Array:
    """The weights that the user's function gives to the series of one forecast."""
    forecast = ForecastResults(paths)
    chosen = strategy(forecast)
    try:
        return risk.read_weights(forecast._live_weights(chosen), paths.labels, may_be_cash=True)
    except ValueError as error:
        raise ValueError(f"On the forecast after {show(paths.origin)}: {error}") from None


def _weights_by_row(weights: Any, panel: Panel) -> Array:
    """The user's fixed weights or table, by series and by row; NaN where a table has no row."""
    if not is_table(weights) or (len(weights) == 1 and not is_dated(read_panel(weights).index)):
        fixed = risk.read_weights(weights, panel.labels)
        return np.broadcast_to(fixed[:, None], panel.values.shape)
    table = on_rows(weights, "the weights", "y", panel, np.arange(len(panel.index)))
    out = np.zeros(panel.values.shape)
    out[positions(panel.labels, list(table.labels))] = table.values
    return np.where(np.isnan(table.values).all(axis=0), np.nan, out)


def _are_alike(first: pd.Index, second: pd.Index) -> bool:
    """Whether pandas can compare these labels as they are."""
    zones = {str(getattr(index, "tz", None)) for index in (first, second)}
    return first.inferred_type == second.inferred_type and len(zones) == 1


def _check_table(weights: Array, windows: Sequence[Window], index: pd.Index, given: Any) -> None:
    rows = np.concatenate([window.rows for window in windows])
    if (lacking := rows[np.isnan(weights[:, rows]).any(axis=0)]).size:
        text = (
            f"weights lacks a value on {lacking.size} of the dates to forecast, first on "
            f"{show(index[lacking[0]])}. Write 0 for no position."
        )
        if isinstance(given, pd.DataFrame) and _are_alike(given.index, index):
            text += (
                " To hold each row until the next, use "
                "weights.sort_index().ffill().reindex(returns.index, method='ffill')."
            )
        raise DataError(text)
    if not weights[:, rows].any():
        raise DataError("Every weight is zero on every date, which leaves no risk to test.")


def _read_levels(level: Any) -> list[float]:
    levels = [risk.tail_level("level", q) for q in np.ravel(np.array(level, dtype=object))]
    if not levels or len(set(levels)) < len(levels):
        raise ValueError("Give at least one level, and each once.")
    return levels


def _check_ends(task: Forecaster) -> None:
    """Raise now if the model cannot be fitted to the first or the last window."""
    for end in (task.windows[0], task.windows[-1]):
        try:
            sample = end.sample(task.structure)
            sample.started_on(end.stop)
        except ValueError as error:
            date = show(task.structure.index[end.stop])
            raise ValueError(
                f"The model cannot be used on the window before {date}. {error}"
            ) from error
        task.estimator.check(sample)


def backtest(
    model: CopulaModel,
    weights: Any,
    window: int,
    *,
    horizon: int = 1,
    expanding: bool = False,
    refit_every: int = 20,
    start: Hashable | None = None,
    level: float | Sequence[float] = (0.01, 0.05),
    units: str | None = None,
    co_value_at_risk: Sequence[Hashable] | None = None,
    distress: float = 0.05,
    n_paths: int = 50_000,
    fit_kwds: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    closed: str = "skip",
) -> BacktestResults:
    """Forecast a portfolio's risk on each date through the sample, from earlier data alone.

    The model is fitted on a moving or expanding window. Each date's value at risk and expected
    shortfall are then simulated from the latest fit, and kept with the realised return.

    Parameters
    ----------
    model : CopulaModel
        A model of all the data. Only the dates on which every series is observed are forecast. With
        ``overlap="partial"`` a date needs only the series that have a weight, and each fit takes
        the series that are under way and have 250 dates in its window, or half of the window.
    weights : sequence, dict, Series, DataFrame or callable
        Fixed weights go by position, or by name with zero for a series left out. A DataFrame has
        the weights of each date, which must be known before that date. A function takes each date's
        :class:`ForecastResults` and returns the weights, as ``lambda f: f.optimal_weights()`` does.
    window : int
        The number of dates in each fit, or with ``expanding`` in the first fit. Only dates with
        every series count, or under ``overlap="partial"`` dates with two or more series.
    horizon : int
        The number of dates that each forecast covers. A forecast still starts on every date, so the
        outcomes overlap, which the tests allow for. Regressors stay at their values for that date.
    expanding : bool
        Whether each fit takes all earlier data, a longer series' own history included.
    refit_every : int
        The number of dates between fits. In between, the filters run on with the parameters held.
    start : date, optional
        The first date to forecast. By default, the date after the first window.
    level : float or sequence of float
        The probabilities of the tail: 0.01 gives the 99% value at risk.
    units : {"log_percent", "log", "simple_percent", "simple"}, optional
        What the series are: log or simple returns, in percent or as fractions. Each series is then
        compounded into a simple return. By default the values are just added.
    co_value_at_risk : pair of labels, optional
        A series at risk and a series in distress, whose CoVaR is then forecast and tested too.
    distress : float
        The probability of that distress.
    n_paths : int
        The number of simulated paths behind each forecast.
    fit_kwds : dict, optional
        Arguments of :meth:`CopulaModel.fit_constrained`, such as ``{"method": "itau"}``.
    checkpoint : path, optional
        A file that collects the fits as they finish. The same call then resumes from it, with the
        same result.
    rng : int or Generator, optional
        The seed. The outcome is the same for any ``n_jobs``.
    n_jobs : int, optional
        The number of workers, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default a bar appears on long runs.
    closed : {"skip", "zero"}
        What to do on a date when some series have no return, as on a market's holiday. "skip"
        leaves the date out if the portfolio needs them. "zero" takes those returns as zero, if the
        series have begun and have not ended.

    Returns
    -------
    BacktestResults
        The forecasts and the realised returns by date, with their tests.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> model = cm.CopulaModel(returns, cm.families.Gaussian())
    >>> bt = cm.backtest(model, [0.5, 0.5], window=400, refit_every=60, n_paths=2000, rng=0)
    >>> bt.value_at_risk.columns.tolist()
    [0.01, 0.05]
    >>> len(bt.returns), len(bt.params)  # forecasts and fits
    (102, 2)
    """
    if not isinstance(model, CopulaModel):
        raise TypeError(f"model must be a CopulaModel, such as res.model; got {model!r}.")
    structure, panel = model._specification.structure, model._specification.panel
    levels, n_paths = _read_levels(level), count("n_paths", n_paths, 1)
    distress, window = risk.tail_level("distress", distress), count("window", window, 1)
    refit_every, horizon = count("refit_every", refit_every, 1), count("horizon", horizon, 1)
    scheme = Scheme(window, refit_every, expanding, start, horizon)
    structure.check_can_forecast()
    pair, needed = None, np.zeros(panel.values.shape, dtype=bool)
    if co_value_at_risk is not None:
        at_risk, given = positions(panel.labels, co_value_at_risk, (2,))
        pair, needed[[at_risk, given]] = (at_risk, given), True
    is_exact = pair is None or (
        horizon == 1 and structure.copula.kernel.subset(np.sort(pair))[0].has_pairs
    )
    risk.check_enough(n_paths, min(levels), 1.0 if is_exact else distress)
    portfolio = (
        partial(_chosen_weights, weights) if callable(weights) else _weights_by_row(weights, panel)
    )
    is_held: Any = np.ones(len(panel.labels), dtype=bool)
    if not callable(portfolio):
        needed |= np.abs(portfolio) > 0
        is_held = (np.abs(portfolio) > 0).any(axis=1)
    observed, is_zero = ~np.isnan(panel.values), keeps_closed(closed)
    windows = scheme.windows(structure, observed, needed, is_zero)
    possible = windows if is_zero else scheme.windows(structure, observed, needed, True)
    skipped = skipped_dates(*(sum(w.rows.size for w in each) for each in (windows, possible)))
    if not callable(portfolio):
        _check_table(portfolio, windows, panel.index, weights)
    compounding = risk.Units.read(units, panel.values[is_held])
    plan = Plan(portfolio, compounding, levels, horizon, n_paths, pair, distress, is_zero)
    seed = None if rng is None else draw_seed(rng)
    # A method of moments has a seed of its own, which a resumed run must find again.
    estimator = model._estimator_by_keywords(fit_kwds or {}, seed or 0).without_errors()
    _check_ends(task := Forecaster(structure, panel, estimator, windows, plan))
    if checkpoint is None:
        chains = seeded_map(task, len(task.chains), seed, n_jobs, progress, "backtest")
    else:
        chains = resumed(task, checkpoint, seed, n_jobs, progress)
    outcomes = [outcome for chain in chains for outcome in chain]
    if all(np.isnan(outcome.figures["value_at_risk"]).all() for outcome in outcomes):
        raise EstimationError(f"Every fit failed. The first: {outcomes[0].failure}")
    record = assemble(task, outcomes, str(scheme), copula_in_words(structure.copula))
    record = replace(record, remarks=record.remarks + skipped)
    warn_of(record.remarks)
    return BacktestResults(record)
