"""Simulated paths from the end of the sample."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels._messages import quoted, warn
from copulamodels._typing import Array
from copulamodels.estimation.fitted import FittedModel
from copulamodels.exceptions import DynamicsWarning, EstimationError
from copulamodels.forecasting.origin import MissedDates, live_columns, missed_dates
from copulamodels.likelihood import breakdown
from copulamodels.margins.fitted import FittedMargin
from copulamodels.resampling.simulation import future_regressors

# Paths are made in batches of about this many numbers, which bounds the memory beside the result.
_BATCH = 2_000_000
# A path has run off once its volatility is this many times the largest residual in the data.
_RUNAWAY = 100.0


@dataclass(frozen=True)
class Paths:
    """The dates after ``origin``, for the series that have not ended.

    ``values`` has shape ``(k, h, n)``. The moments, of shape ``(k, h)``, are exact given each
    path's past, and ``copula_params`` has each date's mean over the paths. ``last_dates`` has
    every series of the model, and ``labels`` those that are forecast. ``smallest_levels`` has the
    least tail probability that the margin of each of those can tell.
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
    smallest_levels: dict[Hashable, float]


def _refuse(broken: tuple[int, str] | None) -> None:
    if broken is not None:
        raise EstimationError(
            f"A filter breaks down on the first date of the forecast: {broken[1]}. Check the last "
            f"returns. {breakdown.ADVICE}"
        )


class _Runaways:
    """Counts the paths on which a margin's volatility leaves the scale of its data."""

    def __init__(self, margin: FittedMargin, horizon: int) -> None:
        self.name, self._count = margin.marginal.column.name, 0
        location, scale = margin.location_scale()
        self._limit = _RUNAWAY * max(np.abs(margin.marginal.values - location).max(), scale.max())
        # By date, the sum of the variances on those paths and on all.
        self._variances = np.zeros((2, horizon))

    def add(self, scale: Array) -> None:
        """Take in the volatility of a batch of paths, with a row for each date."""
        self._variances[1] += np.einsum("hn,hn->h", scale, scale)
        if scale.max() > self._limit:
            beyond = scale > self._limit
            self._count += int(beyond.any(axis=0).sum())
            self._variances[0] += np.square(scale * beyond).sum(axis=1)

    def dominate(self, n: int) -> bool:
        """Whether they make up most of the variance. It raises if they are over 1% of the ``n``."""
        if self._count > 0.01 * n:
            raise EstimationError(
                f"On {self._count / n:.0%} of the simulated paths the volatility of {self.name!r} "
                f"passes {self._limit:.3g}, far beyond the data: its filter is explosive. Shorten "
                "the horizon, or change the margin."
            )
        return bool((self._variances[0] > 0.5 * self._variances[1]).any())


def simulate_paths(
    fitted: FittedModel, horizon: int, n: int, regressors: Any, rng: np.random.Generator
) -> Paths:
    """``n`` paths of ``horizon`` dates, along which every filter moves."""
    whole, panel = fitted.specification.structure, fitted.panel
    live = live_columns(whole)
    if fitted.likelihood.calendar[-1] < len(panel.index) - 1:  # the estimator cut the last dates
        fitted = FittedModel(fitted.specification, fitted.fit.carried_on(whole))
    fitted.check_filters()
    likelihood, x, k = fitted.likelihood, fitted.x, live.size
    stage, points = likelihood.copula, likelihood.points(x)
    margins = [margin for j, margin in enumerate(likelihood.fitted_margins(x)) if j in live]
    tables = future_regressors([m.marginal for m in margins], regressors, horizon, panel.index)
    gap, sources = MissedDates.of(likelihood, x, live), stage.kernel.subset(live)[1]
    # After the first date, a moving copula has a matrix for each path.
    depth = max(horizon, points.k if stage.part.recursion and horizon > 1 else 1)
    size = max(_BATCH // (points.k * depth), min(10 * _BATCH // (points.k * depth) + 1, 500))
    values, moments = np.empty((k, horizon, n)), np.zeros((k, 3, horizon))
    first, params = np.zeros((k, 1)), np.zeros((horizon, sources.size))
    runaways = [_Runaways(margin, horizon) for margin in margins]
    n_fitted = int((fitted.structure.overlap < (fitted.fit.sample_end or len(panel.index))).sum())
    for start in range(0, n, size):
        batch = values[:, :, start : start + size]
        count, is_live = batch.shape[2], np.isin(np.arange(points.k), live)
        dates = stage.ahead(x[likelihood.copula_slice], points, rng, count, is_live)
        for t, (logits, theta) in enumerate(itertools.islice(dates, horizon)):
            batch[:, t] = logits[live]
            params[t] += count / n * np.atleast_2d(stage.kernel.values(theta)).mean(axis=0)[sources]
            if not t and not start:
                _refuse(breakdown.of_copula(likelihood, x, n_fitted, theta))
            if not t:
                earlier = gap.draw(count, theta, rng)
        for j, (margin, missed) in enumerate(zip(margins, gap.missed, strict=True)):
            draws = margin.draws(np.vstack([earlier[j], batch[j]]) if missed else batch[j])
            centre, spread = margin.draw_moments()
            with np.errstate(all="ignore"):
                ahead = margin.ahead(draws, np.pad(tables[j], ((missed, 0), (0, 0))))
                location, scale = (path[missed:] for path in ahead)
                runaways[j].add(scale)
                batch[j] = location + scale * draws[missed:]
                mean = location + scale * centre
                if not start:  # taking a typical mean off keeps the squares from cancelling
                    first[j] = mean[0, 0]
                    is_estimated = likelihood.margins[live[j]].region.size > 0
                    _refuse(
                        breakdown.of_margin(margin, is_estimated, (ahead[0][0, 0], ahead[1][0, 0]))
                    )
                terms = (mean - first[j], (mean - first[j]) ** 2, spread * scale**2)
                moments[j] += [count / n * term.mean(axis=1) for term in terms]
            if not np.isfinite(batch[j]).all():
                raise EstimationError(
                    f"The simulated paths of {margin.marginal.column.name!r} do not stay finite: "
                    "its filter is explosive. Shorten the horizon, or change the margin."
                )
    if names := [paths.name for paths in runaways if paths.dominate(n)]:
        warn(
            f"On a few simulated paths the volatility of {quoted(names)} explodes. Those paths "
            "decide the forecast's variance and expected shortfall, which may be infinite under "
            "this model. Quantiles and the value at risk still hold.",
            DynamicsWarning,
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
        {panel.labels[j]: m.marginal.smallest_level for j, m in zip(live, margins, strict=True)},
    )
