"""An arch mean and volatility, stacked and bound to one series."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from arch.univariate import EWMAVariance, RiskMetrics2006

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.chart import Transform
from copulamodels.core.regimes import by_regime, select
from copulamodels.core.region import Region
from copulamodels.data.panel import Column
from copulamodels.exceptions import DataError
from copulamodels.margins.arch.arma import ArmaMean
from copulamodels.margins.arch.distributions import ArchDistribution
from copulamodels.margins.arch.means import InMean, LinearMean, MeanSpec
from copulamodels.margins.arch.regressors import VARIANCE_SUFFIX
from copulamodels.margins.arch.variance_recursion import (
    WITHOUT_STATE,
    VarianceEquation,
    VarianceRegressors,
    runs_by_date,
)
from copulamodels.margins.arch.volatility import Volatility, refuse_fixed
from copulamodels.margins.filter import Filter
from copulamodels.margins.guide import SearchGuide
from copulamodels.margins.pareto import TailGuide
from copulamodels.margins.stepping import VALUE, Equations
from copulamodels.numerics.collinearity import redundant
from copulamodels.regressors.history import History
from copulamodels.regressors.table import Regressors


@dataclass(frozen=True)
class ArchParts:
    """A specification with its mean's and its variance's regressors, on the dates of one series.

    ``n_shapes`` counts the distribution's parameters, and ``first`` the values that were cut from
    the start of the series.
    """

    label: str
    mean: MeanSpec
    process: Any
    n_shapes: int
    hold_back: int
    x: Regressors
    vol_x: Regressors
    backcast: Any = None
    first: int = 0

    def whole_process(self) -> Any:
        """The process with its regressors."""
        if not self.vol_x.names:
            return self.process
        symbols = [n + VARIANCE_SUFFIX if n in self.x.names else n for n in self.vol_x.names]
        return VarianceRegressors(self.process, self.vol_x.values, symbols)


class ArchFilter(Filter):
    """Evaluates arch's own recursions, in the user's units. The mean's parameters come first."""

    is_dynamic = True

    def __init__(self, column: Column, parts: ArchParts) -> None:
        super().__init__(column)
        self._parts, self.label, self.hold_back = parts, parts.label, parts.hold_back
        self.has_intercept = not isinstance(parts.process, EWMAVariance | RiskMetrics2006)
        self._require(2 + max(parts.mean.ma_lags, default=0))
        kind = {"ARMA": ArmaMean, "in-mean": InMean}.get(parts.mean.kind, LinearMean)
        self.mean = kind(parts.mean, column.values, parts.x.values, parts.x.names, parts.hold_back)
        self.process, self.n_mean = parts.whole_process(), len(self.mean.parameters)
        self.size = self.n_mean + self.process.num_params
        self._require(self.size + parts.n_shapes + 1)
        # Each table of regressors, by the position of its first coefficient.
        self._tables = (
            (self.mean.design.shape[1] - len(parts.x.names), parts.x),
            (self.size - len(parts.vol_x.names), parts.vol_x),
        )
        self.made = {at + i: term for at, x in self._tables for i, term in x.made.items()}
        self.history = parts.x.history or parts.vol_x.history
        self.regressor_names = [regressor.name for regressor in self.given]
        self.idle, self.lag_coefficients = self._idle(), self._lag_coefficients()
        self._check_signs(parts.vol_x.values)
        is_linear = isinstance(self.process, VarianceRegressors) and not self.process.in_logs
        self.follows_regressors = is_linear and parts.mean.kind != "in-mean"
        self.mean_start = self.mean.start()
        self.first_residuals = self.mean.residuals(self.mean_start)
        if self.first_residuals.std() <= 1e-10 * np.abs(column.values).max():
            raise DataError(
                f"The mean of column {column.name!r} fits it exactly, which leaves nothing to "
                "model. Remove the regressor that repeats the column."
            )

    @cached_property
    def volatility(self) -> Volatility:
        """The process, started from the first estimate of the residuals."""
        return self._started_from(self.first_residuals)

    @property
    def regressors(self) -> dict[int, Array]:
        each = ((at, x.values[self.hold_back :].T) for at, x in self._tables)
        return {i: values for at, table in each for i, values in enumerate(table, start=at)}

    @property
    def given(self) -> list[Column]:
        kept = slice(self.hold_back, None)
        return [
            Column(x.names[i], x.values[kept, i], self.column.rows[kept])
            for _, x in self._tables
            for i in x.given
        ]

    def start_residuals(self) -> Array:
        return self.first_residuals

    def own_lags(self, params: Array) -> dict[int, float]:
        lags = self.mean.lags(params[None, : self.n_mean]).items()
        return {lag: values.item() for (what, lag), values in lags if what == VALUE}

    def persistence(self, params: Array) -> float:
        return self.volatility.persistence(params[self.n_mean :])

    def _lag_coefficients(self) -> list[int]:
        names = self.history.names if self.history else []
        return self.mean.lag_coefficients + [
            position
            for position, term in self.made.items()
            if position < self.n_mean and not term.squared
            if [names[j] for j in term.source.columns] == [self.column.name]
        ]

    def _check_signs(self, vol_x: Array) -> None:
        if isinstance(self.process, VarianceRegressors):
            self.process.check_signs(self.column.name, vol_x)

    def _idle(self) -> list[int]:
        regressors, idle = self.regressors, np.flatnonzero(self.mean.redundant).tolist()
        if not set(idle) <= set(regressors):
            raise DataError(
                f"The lags in the mean of column {self.column.name!r} are collinear, since the "
                "series repeats itself."
            )
        if in_variance := [i for i in regressors if i >= self.n_mean]:
            columns = [np.ones(self.values.size), *(regressors[i] for i in in_variance)]
            idle += np.array(in_variance)[redundant(np.column_stack(columns))[1:]].tolist()
        return idle

    def _started_from(self, residuals: Array) -> Volatility:
        parts = self._parts
        backcast = None if parts.first else parts.backcast  # it is for the first date alone
        # A FixedVariance keeps its whole series, whereas regressors are cut with the dates.
        first = self.hold_back + (0 if parts.vol_x.names else parts.first)
        return Volatility(self.process, residuals, first, self.n_mean, backcast)

    def _require(self, count: int) -> None:
        if self.values.size < count:
            raise DataError(
                f"Column {self.column.name!r} has {self.column.rows.size} values, too few for "
                f"its margin's {max((self.hold_back, *self._parts.mean.ma_lags))} lags and its "
                "parameters."
            )

    def on(self, column: Column, keep: slice, history: History | None = None) -> Self:
        parts = self._parts
        x, vol_x = parts.x.on(keep, history), parts.vol_x.on(keep, history)
        first = parts.first + (keep.start or 0)
        return type(self)(column, replace(parts, x=x, vol_x=vol_x, first=first))

    def started_like(self, other: Filter) -> Self:
        alike = copy.copy(self)
        if isinstance(other, ArchFilter):
            alike.volatility = self._started_from(other.first_residuals)
        return alike

    def started_on(self, count: int, history: History | None) -> Self:
        refuse_fixed(self._parts.process, self.column.name)
        column, keep, other, parts = self.column, slice(0, count), copy.copy(self), self._parts
        early = self.on(Column(column.name, column.values[keep], column.rows[keep]), keep, history)
        if early.made != self.made:  # a relation among prices, as the first values estimate it
            x = parts.x.with_terms(early._parts.x.made)
            vol_x = parts.vol_x.with_terms(early._parts.vol_x.made)
            other = type(self)(column, replace(parts, x=x, vol_x=vol_x))
        other.mean_start, other.first_residuals = early.mean_start, early.first_residuals
        other.volatility = early.volatility.lengthened(other.process, self.values.size)
        return other

    def check_breaks(self, positions: Sequence[int]) -> None:
        process = self._parts.process
        known = runs_by_date(process) or type(process) in WITHOUT_STATE
        if not known and any(self.n_mean <= i < self.size for i in positions):
            raise ValueError(
                f"The variance of column {self.column.name!r} cannot have a break: how a "
                f"{type(process).__name__} carries its state across one is not known."
            )

    def run(self, params: Array) -> tuple[Array, Array]:
        return self.mean.filter(params[: self.n_mean], params[self.n_mean :], self.volatility)

    def slopes(
        self, params: Array, residuals: Array, variance: Array
    ) -> tuple[Array, Array] | None:
        if (of_mean := self.mean.slopes(params[: self.n_mean], residuals)) is None:
            return None
        of_residuals = np.zeros((self.size, residuals.size))
        of_residuals[: self.n_mean] = of_mean
        of_variance = self.volatility.slopes(
            params[self.n_mean :], residuals, variance, of_residuals[: self.n_mean]
        )
        return None if of_variance is None else (of_residuals, of_variance)

    def innovations(self, params: Array) -> Array:
        residuals, variance = self.run(params)
        return residuals / np.sqrt(variance)

    def _equations(
        self,
        params: Array,
        innovations: Array,
        x: Array,
        variance: VarianceEquation | Array,
        past: Sequence[Array],
    ) -> Equations:
        """``x``, like the ``variance``, has zero for each made regressor."""
        level = select(params[: self.n_mean], lambda row: self.mean.level(row, x))
        regimes, power = by_regime(params, len(x)), self.mean.premium_power
        lags, made = self.mean.lags(regimes.table[:, : self.n_mean]), regimes.table[:, [*self.made]]
        return Equations(
            self.column.name, innovations, level, lags, regimes.which, power, variance, past, made
        )

    def equations(self, params: Array, innovations: Array) -> Equations:
        x, vol_x = (t.with_given(t.values[self.hold_back :, t.given]) for _, t in self._tables)
        variance = self.volatility.equation(params[self.n_mean :], innovations, vol_x)
        past = self.column.values[: self.hold_back], np.empty(0), np.empty(0)
        return self._equations(params, innovations[:, None], x, variance, past)

    def _split(self, given: Array) -> tuple[Array, Array]:
        """The mean's and the variance's regressors, from new values of those that the user gave."""
        x, vol_x = np.hsplit(given, [len(self._parts.x.given)])
        self._check_signs(vol_x := self._parts.vol_x.with_given(vol_x))
        return self._parts.x.with_given(x), vol_x

    def equations_ahead(
        self, params: Array, filtered: tuple[Array, Array], innovations: Array, x: Array
    ) -> Equations:
        refuse_fixed(self._parts.process, self.column.name)
        mean_x, vol_x = self._split(x)
        variance = self.volatility.equation_ahead(
            params[self.n_mean :], filtered[0], innovations, vol_x
        )
        past = self.column.values, *filtered
        return self._equations(params, innovations, mean_x, variance, past)

    def equations_anew(self, params: Array, innovations: Array, x: Array) -> Equations:
        refuse_fixed(self._parts.process, self.column.name, "Leave nobs out to simulate on those.")
        # The sample, repeated, gives the variance a start and the run-in its regressors.
        repeated = np.arange(innovations.size) % self.values.size
        given = np.reshape([r.values for r in self.given], (-1, self.values.size)).T[repeated]
        given[-len(x) :] = x
        mean_x, vol_x = self._split(given)
        residuals = self.mean.residuals(self.mean_start)[repeated]
        volatility = Volatility(self.process, residuals, 0, self.n_mean, self._parts.backcast)
        variance = volatility.equation(params[self.n_mean :], innovations, vol_x)
        past = self.column.values[: self.hold_back], np.empty(0), np.empty(0)
        return self._equations(params, innovations[:, None], mean_x, variance, past)


class ArchGuide(SearchGuide):
    """arch's own bounds, constraints and start values, on data of unit variance."""

    filter: ArchFilter
    distribution: ArchDistribution

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        residuals, volatility = self.filter.first_residuals, self.filter.volatility
        unit = float(residuals.std())
        mean_transforms, mean_region = self.filter.mean.coordinates(unit)
        shape_transforms, shape_region = self.distribution.coordinates(residuals / unit)
        regions = [mean_region, volatility.region(), shape_region]
        return [*mean_transforms, *volatility.transforms, *shape_transforms], Region.join(regions)

    def location(self) -> Array:
        return np.arange(self.filter.n_mean)

    def start(self) -> Array:
        residuals, volatility = self.filter.first_residuals, self.filter.volatility
        vol_params = volatility.start()
        innovations = residuals / np.sqrt(volatility.variance(vol_params, residuals))
        shape = self.distribution.dist.starting_values(innovations)
        return np.concatenate([self.filter.mean_start, vol_params, shape])

    def restarts(self, params: Array, thorough: bool = False) -> list[Array]:
        mean, shape = params[: self.filter.n_mean], params[self.filter.size :]
        of_variance = self.filter.volatility.typical(thorough)
        return [np.concatenate([mean, vol, shape]) for vol in of_variance]

    def further_starts(self, params: Array) -> list[Array]:
        mean, rest = np.split(params, [self.filter.n_mean])
        return [np.concatenate([start, rest]) for start in self.filter.mean.further_starts(mean)]

    def admits(self, params: Array, free: Array) -> bool:
        return self.filter.mean.admits(params, free)

    def is_spurious(self, params: Array, free: Array) -> bool:
        return self.filter.mean.is_spurious(params, free)

    def has_common_root(self, params: Array, free: Array) -> bool:
        return self.filter.mean.has_common_root(params, free)

    def doubts(self, params: Array, free: Array) -> list[Note]:
        of_variance = slice(self.filter.n_mean, self.filter.size)
        return [
            *self.filter.mean.doubts(params, free),
            *self.filter.volatility.doubts(params[of_variance], free[of_variance]),
        ]


class ArchTailGuide(TailGuide, ArchGuide):
    """For a filter whose ranked innovations have Pareto tails."""
