"""A model refitted through its sample, for forecasts from earlier data alone."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from copulamodels._options import count
from copulamodels._typing import Seed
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


def _windows(
    model: CopulaModel, size: int, every: int, expanding: bool, start: Hashable | None
) -> list[Window]:
    rows, index, first = model._structure.complete, model._panel.index, size
    if start is not None:
        first = int((index[rows] < as_label(start, index, "The start")).sum())
    if first < size:
        raise ValueError(
            f"Only {first} dates with every series come before start, and window is {size}."
        )
    if rows.size - first < 2:
        raise ValueError(
            f"The data have {rows.size} dates with every series, and the first {first} are fitted, "
            "which leaves too few to forecast. Give a smaller window or an earlier start."
        )
    return [
        Window(0 if expanding else int(rows[i - size]), rows[i : i + every])
        for i in range(first, rows.size, every)
    ]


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
        On all the data. Only the dates on which every series is observed are forecast.
    weights, level, units
        As for :meth:`ForecastResults.value_at_risk`; ``level`` may be several.
    window : int
        How many such dates each fit has, or with ``expanding`` the first has.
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
    portfolio = risk.Portfolio.read(weights, model._panel.labels, units, model._panel.values)
    levels = [risk.tail_level("level", q) for q in np.ravel(np.array(level, dtype=object))]
    if not levels or len(set(levels)) < len(levels):
        raise ValueError("Give at least one level, and each once.")
    risk.check_enough(count("n_paths", n_paths, 1), min(levels))
    every, generator = count("refit_every", refit_every, 1), np.random.default_rng(rng)
    windows = _windows(model, count("window", window, 1), every, expanding, start)
    structure, estimator = model._structure, model._estimator_by_keywords(fit_kwds or {}, generator)
    estimator.check(structure)
    for end in (windows[0], windows[-1]):
        try:
            end.sample(structure).started_on(end.rows[0])
        except ValueError as error:
            date = show(structure.index[end.rows[0]])
            raise ValueError(
                f"The model cannot be used on the window before {date}. {error}"
            ) from error
    task = Forecaster(structure, estimator.without_errors(), windows, portfolio, levels, n_paths)
    outcomes = seeded_map(task, len(windows), generator, n_jobs, progress, "backtest")
    if all(isinstance(found, str) for found in outcomes):
        raise EstimationError(f"Every fit failed. The first: {outcomes[0]}")
    scheme = f"{'expanding from' if expanding else 'rolling,'} {window} dates, every {every}"
    results = BacktestResults(task, outcomes, model._panel.values, scheme)
    for text, kind in results._remarks():
        if kind is not None:
            warnings.warn(text, kind, stacklevel=2)
    return results
