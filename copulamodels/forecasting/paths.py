"""Simulated paths from the end of the sample."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels._typing import Array
from copulamodels.estimation.fitted import FittedModel
from copulamodels.exceptions import EstimationError
from copulamodels.forecasting.origin import MissedDates, live_columns, missed_dates
from copulamodels.resampling.simulation import future_regressors

# Paths are made in batches of about this many numbers, which bounds the memory beside the result.
_BATCH = 2_000_000


@dataclass(frozen=True)
class Paths:
    """The dates after ``origin``, for the series that have not ended.

    ``values`` has shape ``(k, h, n)``. The moments, of shape ``(k, h)``, are exact given each
    path's past, and ``copula_params`` has each date's mean over the paths. ``last_dates`` has
    every series of the model, and ``labels`` those that are forecast.
    """

    values: Array
    mean: Array
    variance: Array
    residual_variance: Array
    copula_params: Array
    copula_names: list[str]
    labels: list[Hashable]
    last_dates: dict[Hashable, Hashable]
    origin: Hashable


def simulate_paths(
    fitted: FittedModel, horizon: int, n: int, regressors: Any, rng: np.random.Generator
) -> Paths:
    """``n`` paths of ``horizon`` dates, along which every filter moves."""
    whole, panel = fitted.specification.structure, fitted.panel
    live = live_columns(whole)
    if fitted.likelihood.calendar[-1] < len(panel.index) - 1:  # the estimator cut the last dates
        fitted = FittedModel(fitted.specification, fitted.fit.carried_on(whole))
    likelihood, x, k = fitted.likelihood, fitted.x, live.size
    stage, points = likelihood.copula, likelihood.points(x)
    margins = [margin for j, margin in enumerate(likelihood.fitted_margins(x)) if j in live]
    tables = future_regressors([m.marginal for m in margins], regressors, horizon, panel.index)
    gap, sources = MissedDates.of(likelihood, x, live), stage.kernel.subset(live)[1]
    # A moving copula has a matrix for each path.
    size = max(_BATCH // (points.k * max(horizon, points.k if stage.part.recursion else 1)), 500)
    values, moments = np.empty((k, horizon, n)), np.zeros((k, 3, horizon))
    first, params = np.zeros((k, 1)), np.zeros((horizon, sources.size))
    for start in range(0, n, size):
        batch = values[:, :, start : start + size]
        count, is_live = batch.shape[2], np.isin(np.arange(points.k), live)
        dates = stage.ahead(x[likelihood.copula_slice], points, rng, count, is_live)
        for t, (logits, theta) in enumerate(itertools.islice(dates, horizon)):
            batch[:, t] = logits[live]
            params[t] += count / n * np.atleast_2d(stage.kernel.values(theta)).mean(axis=0)[sources]
            if not t:
                earlier = gap.draw(count, theta, rng)
        for j, (margin, missed) in enumerate(zip(margins, gap.missed, strict=True)):
            draws = margin.draws(np.vstack([earlier[j], batch[j]]) if missed else batch[j])
            centre, spread = margin.draw_moments()
            with np.errstate(all="ignore"):
                ahead = margin.ahead(draws, np.pad(tables[j], ((missed, 0), (0, 0))))
                location, scale = (path[missed:] for path in ahead)
                batch[j] = location + scale * draws[missed:]
                mean = location + scale * centre
                if not start:  # taking a typical mean off keeps the squares from cancelling
                    first[j] = mean[0, 0]
                terms = (mean - first[j], (mean - first[j]) ** 2, spread * scale**2)
                moments[j] += [count / n * term.mean(axis=1) for term in terms]
            if not np.isfinite(batch[j]).all():
                raise EstimationError(
                    f"The simulated paths of {margin.marginal.column.name!r} do not stay finite: "
                    "its filter is explosive. Shorten the horizon, or change the margin."
                )
    shift, square, residual = moments.transpose(1, 0, 2)
    records = stage.kernel.records(panel.names)
    return Paths(
        values,
        first + shift,
        residual + square - shift**2,
        residual,
        params,
        [records[i].short_name for i in sources],
        [panel.labels[j] for j in live],
        dict(zip(panel.labels, panel.index[-1 - missed_dates(whole)], strict=True)),
        panel.index[-1],
    )
