"""A model refitted through its sample, for forecasts from earlier data alone."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from copulamodels._messages import warn
from copulamodels._options import count
from copulamodels._typing import Array, Seed
from copulamodels.data.checks import LONGEST_HOLIDAY, MIN_OVERLAP
from copulamodels.data.dates import show
from copulamodels.exceptions import (
    EstimationError,
)
from copulamodels.forecasting import risk
from copulamodels.forecasting.rolling import Forecaster, Window
from copulamodels.likelihood.breaks import as_label
from copulamodels.model import CopulaModel
from copulamodels.parallel import seeded_map
from copulamodels.results.backtest import BacktestResults

# Under a partial overlap, the dates that a series needs in a window, or half of a shorter window.
_HISTORY = 250


def _partial_window(window: Window, observed: Array, held: Array, history: int) -> Window | None:
    """``window`` with the series that it can fit, and the rows on which it can forecast."""
    sample = observed[:, window.start : window.stop]
    usable = (sample.sum(axis=1) >= history) & sample[:, -LONGEST_HOLIDAY - 1 :].any(axis=1)
    later = observed[:, window.rows]
    rows = window.rows[later[held].all(axis=0) & (later[usable].sum(axis=0) > 1)]
    if not (usable[held].all() and rows.size):
        return None
    return Window(window.start, window.stop, rows, np.flatnonzero(usable))


def _windows(
    model: CopulaModel, held: Array, size: int, every: int, expanding: bool, start: Hashable | None
) -> list[Window]:
    structure, panel = model._specification.structure, model._specification.panel
    rows, first = structure.observed_together, size
    counted = "dates with two or more series" if structure.is_partial else "dates with every series"
    if start is not None:
        first = int((panel.index[rows] < as_label(start, panel.index, "The start")).sum())
    if first < size:
        raise ValueError(f"Only {first} {counted} come before start, and window is {size}.")
    if rows.size - first < 2:
        raise ValueError(
            f"The data have {rows.size} {counted}, and the first {first} are fitted, "
            "which leaves too few to forecast. Give a smaller window or an earlier start."
        )
    windows = [
        Window(
            0 if expanding else int(rows[i - size]),
            int(rows[i]),
            rows[i : i + every],
            np.arange(held.size),
        )
        for i in range(first, rows.size, every)
    ]
    if not structure.is_partial or held.size == 2:
        return windows
    observed, history = ~np.isnan(panel.values), max(min(_HISTORY, size // 2), MIN_OVERLAP)
    windows = [w for window in windows if (w := _partial_window(window, observed, held, history))]
    if sum(window.rows.size for window in windows) < 2:
        raise ValueError(
            f"No date can be forecast: none has every series of the portfolio, each with {history} "
            "earlier dates in its window. Give the series with the fewest dates no weight."
        )
    return windows


def backtest(
    model: CopulaModel,
    weights: Any,
    window: int,
    *,
    expanding: bool = False,
    refit_every: int = 20,
    start: Hashable | None = None,
    level: float | Sequence[float] = (0.01, 0.05),
    units: str | None = None,
    n_paths: int = 50_000,
    fit_kwds: Mapping[str, Any] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResults:
    """Forecast a portfolio's risk one date ahead through the sample, from earlier data alone.

    Parameters
    ----------
    model : CopulaModel
        On all the data. Only the dates on which every series is observed are forecast. With
        ``overlap="partial"`` a date needs only the series that have a weight, and each fit takes
        the series that are under way and have 250 dates in its window, or half of the window.
    weights, level, units
        As for :meth:`ForecastResults.value_at_risk`; ``level`` may be several.
    window : int
        How many dates of the overlap each fit has, or with ``expanding`` the first has.
    expanding : bool
        Whether each fit takes all earlier data, a longer series' own history included.
    refit_every : int
        The dates between fits. In between, the filters run on with the parameters held.
    start : date, optional
        The first date to forecast. By default, the one after the first window.
    n_paths : int
        The draws behind each forecast.
    fit_kwds : dict, optional
        Arguments of :meth:`CopulaModel.fit_constrained`, such as ``{"method": "itau"}``.
    rng, n_jobs, progress : optional
        As for :meth:`CopulaResults.bootstrap`.
    """
    if not isinstance(model, CopulaModel):
        raise TypeError(f"model must be a CopulaModel, such as res.model; got {model!r}.")
    structure, panel = model._specification.structure, model._specification.panel
    portfolio = risk.Portfolio.read(weights, panel.labels, units, panel.values)
    levels = [risk.tail_level("level", q) for q in np.ravel(np.array(level, dtype=object))]
    if not levels or len(set(levels)) < len(levels):
        raise ValueError("Give at least one level, and each once.")
    risk.check_enough(count("n_paths", n_paths, 1), min(levels))
    every, generator = count("refit_every", refit_every, 1), np.random.default_rng(rng)
    windows = _windows(
        model, portfolio.weights != 0, count("window", window, 1), every, expanding, start
    )
    estimator = model._estimator_by_keywords(fit_kwds or {}, generator)
    for end in (windows[0], windows[-1]):
        try:
            sample = end.sample(structure)
            sample.started_on(end.stop)
        except ValueError as error:
            date = show(structure.index[end.stop])
            raise ValueError(
                f"The model cannot be used on the window before {date}. {error}"
            ) from error
        estimator.check(sample)
    task = Forecaster(structure, estimator.without_errors(), windows, portfolio, levels, n_paths)
    outcomes = seeded_map(task, len(windows), generator, n_jobs, progress, "backtest")
    if all(isinstance(found, str) for found in outcomes):
        raise EstimationError(f"Every fit failed. The first: {outcomes[0]}")
    scheme = f"{'expanding from' if expanding else 'rolling,'} {window} dates, every {every}"
    results = BacktestResults(task, outcomes, panel.values, scheme)
    for text, kind in results._remarks():
        if kind is not None:
            warn(text, kind)
    return results
