"""Each series' mean loss in a crash of the market, from paths that are drawn towards the crash.

The market's uniforms are independent over the dates, whatever the copula does. They are drawn
first, with their normal quantiles shifted down, and the likelihood ratio weights each path. The
other series are then drawn from the copula given those uniforms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from operator import methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import quoted, warn, warn_of
from copulamodels.common.options import count
from copulamodels.common.parallel import Progress
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.data.dates import show
from copulamodels.data.panel import Panel
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataWarning, InferenceWarning
from copulamodels.forecasting.ahead import origin_before, through_last_date, warn_of_failures
from copulamodels.forecasting.by_date import rows_of
from copulamodels.forecasting.origin import Origin, last_rows, live_columns
from copulamodels.forecasting.paths import simulate_paths
from copulamodels.forecasting.risk import Units
from copulamodels.likelihood.simulated import Known
from copulamodels.margins.stationarity import instabilities
from copulamodels.numerics import student
from copulamodels.numerics.tables import tabulated

# The cross-entropy method finds the shift: so many paths a round, of which the worst share leads.
_PILOT, _LEADING, _MOST_ROUNDS = 2000, 0.2, 30
# The first batch of paths, and the fewest effective paths in a crash that give an error.
_FIRST_BATCH, _FEWEST = 1000, 30.0
# The most that a path's gain counts. Under GARCH, a compounded gain has no finite mean.
_LARGEST_GAIN = 3.0


@dataclass(frozen=True)
class Crash:
    """The series ``market`` has a simple return below ``size`` over the ``horizon``."""

    market: int
    size: float
    horizon: int
    units: Units

    @classmethod
    def read(cls, panel: Panel, market: Any, crash: Any, horizon: Any, units: Any) -> Self:
        """From the user's keywords."""
        (column,) = positions(panel.labels, [market])
        if units is None:
            raise ValueError("units must say what the series are, since returns are compounded.")
        kind = Units.read(units, panel.values[column])
        tenth = f"With units={units!r}, a fall of 10% is crash={-0.1 * (kind.scale or 1):g}."
        if not isinstance(crash, Real) or not -(kind.scale or 1) < float(crash) < 0:
            raise ValueError(f"crash must be a fall of less than 100%, not {crash!r}. {tenth}")
        if kind.scale == 100 and float(crash) > -1 and horizon != 1:
            warn(f"crash={crash!r} is a fall of {-float(crash):g}%. {tenth}", DataWarning)
        return cls(column, float(crash), count("horizon", horizon, 1), kind)

    def _market_alone(self, origin: Origin, x: Array) -> Callable[[Array], Array]:
        """The market's return from its logits, with no part of any other series in it."""
        (j,) = np.flatnonzero(origin.live == self.market)
        known = origin.regressors._replace(of_margins=[origin.regressors.of_margins[j]])
        alone = replace(origin, live=origin.live[[j]], regressors=known, missed=origin.missed[[j]])
        (margin,) = alone.margins(x)

        def returns(logits: Array) -> Array:
            ((mean, scale),) = alone.filtered([margin], [z := margin.draws(logits)])
            return self.units.over_dates((mean + scale * z)[None])[0]

        return returns

    def _shifted(self, shift: Array, n: int, rng: np.random.Generator) -> tuple[Array, ...]:
        """The normal quantiles of ``n`` paths of the market, their logits, and their weights."""
        normal = shift[:, None] + rng.standard_normal((self.horizon, n))
        return (
            normal,
            tabulated(student.logit_cdf, normal, 0.0),
            np.exp(shift @ shift / 2 - shift @ normal),
        )

    def _shift(self, returns: Callable[[Array], Array], rng: np.random.Generator) -> Array:
        """About the mean of the market's normal quantiles in a crash."""
        dates = np.arange(self.horizon)
        shift: Array = np.zeros(self.horizon)
        for _ in range(_MOST_ROUNDS):
            normal, logits, weights = self._shifted(shift, _PILOT, rng)
            edge = max(np.quantile(found := returns(logits), _LEADING), self.size)
            mean = normal @ (weights := weights * (found <= edge)) / weights.sum()
            shift = np.polyval(np.polyfit(dates, mean, min(2, self.horizon - 1)), dates)  # smoothed
            if edge == self.size:
                break
        return shift

    def _sampler(
        self, origin: Origin, x: Array, rng: np.random.Generator
    ) -> Callable[[int], tuple[Array, Array]]:
        """From a number of paths to every live series' returns on about so many, and weights."""
        likelihood, (j,) = origin.likelihood, np.flatnonzero(origin.live == self.market)
        returns = self._market_alone(origin, x)
        is_steered = likelihood.copula.kernel.conditions_cheaply
        shift = self._shift(returns, rng) if is_steered else np.empty(0)

        def sample(n: int) -> tuple[Array, Array]:
            steered, weights = None, np.ones(n)
            if is_steered and likelihood.structure.marginals[self.market].filter.made:
                _, logits, weights = self._shifted(shift, n, rng)
                steered = self.market, logits
            elif is_steered:  # only paths that crash need the other series, and light ones seldom
                _, logits, weights = self._shifted(shift, 4 * n, rng)
                weights *= returns(logits) < self.size
                least = weights.sum() / n
                if (kept := least * rng.random(weights.size) < weights).sum() < 2:
                    return np.empty((origin.live.size, 0)), np.empty(0)
                steered, weights = (self.market, logits[:, kept]), np.maximum(weights[kept], least)
            paths = simulate_paths(origin, x, weights.size, rng, steered=steered)
            found = self.units.over_dates(paths.values)
            return found[:, found[j] < self.size], weights[found[j] < self.size]

        return sample

    def shortfalls(self, fitted: FittedModel, row: int, n_paths: int, seed: int) -> Array:
        """Each series' long-run shortfall after a ``row``, its error, and what the limit on
        gains adds to it. All are NaN for a series that is not live.

        Paths are added until every error is below ``2 / sqrt(n_paths)``, or there are ``n_paths``.
        """
        structure, live = fitted.structure, live_columns(fitted.structure, row + 1)
        known = Known.of(structure, live, self.horizon, methodcaller("held", row, self.horizon))
        origin = origin_before(fitted, row + 1, live, known)
        if origin.is_at_end:  # on an earlier date, the history knows whether the series came back
            warn_of_failures(origin)
        sample = self._sampler(origin, fitted.x, np.random.default_rng(seed))
        losses, weights, done = np.empty((live.size, 0)), np.empty(0), 0
        out, effective = np.full((3, len(structure.marginals)), np.nan), 0.0
        while done < n_paths:
            returns, more = sample(size := min(max(done // 2, _FIRST_BATCH), n_paths - done))
            losses = np.hstack([losses, -returns / (self.units.scale or 1.0)])
            weights, done = np.append(weights, more), done + size
            if weights.any():
                shares = weights / weights.sum()
                limited, effective = np.maximum(losses, -_LARGEST_GAIN), 1.0 / (shares @ shares)
                mean = limited @ shares
                error = np.sqrt(np.square(limited - mean[:, None]) @ shares**2)
                out[:, live] = mean, error, (limited - losses) @ shares
                if effective >= 10 * _FEWEST and out[1, live].max() < 2.0 / np.sqrt(n_paths):
                    break
        if effective < _FEWEST:
            raise ValueError(
                f"After {show(structure.index[row])}, a return below {self.size:g} in "
                f"{self.horizon} dates is too rare under this model: {effective:.0f} of {n_paths} "
                "paths have it. Choose a milder crash."
            )
        return out

    def history(
        self, fitted: FittedModel, span: slice, every: int, n_paths: int, seed: int
    ) -> list[pd.DataFrame]:
        """The other series' :meth:`shortfalls` and their errors, on some dates of the ``span``."""
        fitted = through_last_date(fitted)
        structure, panel = fitted.structure, fitted.panel
        rows = rows_of(fitted, [self.market], span)
        rows = np.intersect1d(rows, structure.overlap)[::-every][::-1]
        if not rows.size:
            raise ValueError(f"The copula has no date with {panel.labels[self.market]!r} here.")
        warn_of(instabilities(fitted.likelihood.fitted_margins(fitted.x)))
        out = np.empty((3, rows.size, len(panel.labels)))
        with Progress("long_run_shortfall", None, rows.size) as bar:
            for t, row in enumerate(rows.tolist()):
                out[:, t] = self.shortfalls(fitted, row, n_paths, seed)
                bar.tick()
        ends = last_rows(structure, len(panel.index))
        out[:, (rows[:, None] > ends) & (ends < len(panel.index) - 1 - LONGEST_HOLIDAY)] = np.nan
        others, columns = np.arange(ends.size) != self.market, panel.frame().columns
        *tables, added = (pd.DataFrame(v, panel.index[rows], columns).loc[:, others] for v in out)
        if (matters := added > tables[1]).any(axis=None):
            warn(
                f"A gain counts as at most {_LARGEST_GAIN:.0%} in the long-run shortfall. On "
                f"{matters.any(axis=1).sum()} dates, the first {show(matters.any(axis=1).idxmax())}"
                f", that changes the figure of {quoted(added.columns[matters.any()])}, where a few "
                "exploding paths would decide the plain mean.",
                InferenceWarning,
            )
        return tables
