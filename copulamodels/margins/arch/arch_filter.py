"""An arch mean and volatility, stacked and bound to one series."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from arch.univariate import EWMAVariance, RiskMetrics2006

from copulamodels.common.aliases import Array
from copulamodels.common.memo import remember_last, without_memory
from copulamodels.common.messages import Note
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.region import Region
from copulamodels.core.segments import by_segment, select
from copulamodels.data.panel import Column
from copulamodels.exceptions import DataError
from copulamodels.margins.arch.arma import ArmaMean
from copulamodels.margins.arch.distributions import ArchDistribution
from copulamodels.margins.arch.long_run import LongRunVariance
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
from copulamodels.regressors.midas import USUAL_SHAPE, shape_record
from copulamodels.regressors.table import Regressors


@dataclass(frozen=True)
class ArchParts:
    """A specification with its mean's and its variance's regressors, on the dates of one series.

    ``n_shapes`` counts the distribution's parameters, and ``first`` the values that were cut from
    the start of the series. ``is_long_run`` says that ``vol_x`` moves a long-run variance.
    """

    label: str
    mean: MeanSpec
    process: Any
    n_shapes: int
    hold_back: int
    x: Regressors
    vol_x: Regressors
    backcast: Any
    is_long_run: bool
    first: int = 0

    def whole_process(self) -> Any:
        """The process with its regressors."""
        if self.is_long_run:
            return LongRunVariance(self.process, self.vol_x.values, self.vol_x.names)
        if not self.vol_x.names:
            return self.process
        symbols = [n + VARIANCE_SUFFIX if n in self.x.names else n for n in self.vol_x.names]
        return VarianceRegressors(self.process, self.vol_x.values, symbols)

    def shape_records(self) -> list[Parameter]:
        """The w of each MIDAS term, the mean's first."""
        x, vol_x, names = self.x, self.vol_x, [self.x.names[i] for i in self.x.shaped]
        out = [
            shape_record(f"w[{x.names[i]}]", x.midas[i].lags.shape[1], x.names[i]) for i in x.shaped
        ]
        for i in vol_x.shaped:
            name = vol_x.names[i] + (VARIANCE_SUFFIX if vol_x.names[i] in names else "")
            coefficient = self.whole_process().x_names[i]
            out.append(shape_record(f"w[{name}]", vol_x.midas[i].lags.shape[1], coefficient))
        return out


class ArchFilter(Filter):
    """Evaluates arch's own recursions, in the user's units.

    The parameters are the mean's, then the variance's, and last the shapes of any MIDAS terms.
    """

    is_dynamic = True

    def __init__(self, column: Column, parts: ArchParts) -> None:
        super().__init__(column)
        self._parts, self.label, self.tables = parts, parts.label, (parts.x, parts.vol_x)
        self.long_run = parts.vol_x if parts.is_long_run else None
        self.hold_back = max(parts.hold_back, parts.x.lost, parts.vol_x.lost)
        self.has_intercept = not isinstance(parts.process, EWMAVariance | RiskMetrics2006)
        self._require(2 + max(parts.mean.ma_lags, default=0))
        kind = {"ARMA": ArmaMean, "in-mean": InMean}.get(parts.mean.kind, LinearMean)
        self.mean = kind(parts.mean, column.values, parts.x.values, parts.x.names, self.hold_back)
        self.process, self.n_mean = parts.whole_process(), len(self.mean.parameters)
        self.of_variance = slice(self.n_mean, self.n_mean + self.process.num_params)
        self.shape_records = parts.shape_records()
        self.size = self.of_variance.stop + len(self.shape_records)
        self._require(self.size + parts.n_shapes + 1)
        # Each table of regressors, by the position of its first coefficient.
        self._tables = (
            (self.mean.design.shape[1] - len(parts.x.names), parts.x),
            (self.of_variance.stop - len(parts.vol_x.names), parts.vol_x),
        )
        self.made = {at + i: term for at, x in self._tables for i, term in x.made.items()}
        self.history = parts.x.history or parts.vol_x.history
        self.idle, self.lag_coefficients = self._idle(), self._lag_coefficients()
        self._check_signs(parts.vol_x.values)
        is_linear = isinstance(self.process, VarianceRegressors) and not self.process.in_logs
        self.follows_regressors = (is_linear or parts.is_long_run) and parts.mean.kind != "in-mean"
        self.mean_start = self.mean.start()
        self._start_residuals = self.mean.residuals(self.mean_start)
        if self._start_residuals.std() <= 1e-10 * np.abs(column.values).max():
            raise DataError(
                f"The mean of column {column.name!r} fits it exactly, which leaves nothing to "
                "model. Remove the regressor that repeats the column."
            )

    @cached_property
    def volatility(self) -> Volatility:
        """The process, started from the first estimate of the residuals."""
        return self._started_from(self._start_residuals)

    @property
    def regressors(self) -> dict[int, Array]:
        each = ((at, x.values[self.hold_back :].T) for at, x in self._tables)
        return {i: values for at, table in each for i, values in enumerate(table, start=at)}

    def start_residuals(self) -> Array:
        return self._start_residuals

    def own_lags(self, params: Array) -> dict[int, float]:
        lags = self.mean.lags(params[None, : self.n_mean]).items()
        return {lag: values.item() for (what, lag), values in lags if what == VALUE}

    def persistence(self, params: Array) -> float:
        return self.volatility.persistence(params[self.of_variance])

    def long_run_effects(self, params: Array) -> dict[str, float]:
        if not self._parts.is_long_run:
            return {}
        sizes = self._at(params[: self.size])[1].process.x[self.hold_back :].std(axis=0)
        factors = np.exp(params[self._tables[1][0] : self.of_variance.stop] * sizes)
        return dict(zip(self._parts.vol_x.names, factors.tolist(), strict=True))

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
        alike = without_memory(self)
        if isinstance(other, ArchFilter):
            alike.volatility = self._started_from(other._start_residuals)
        return alike

    def borrowing(self, source: Filter, begins_alike: bool) -> Self:
        assert isinstance(source, ArchFilter)
        parts, theirs, other = self._parts, source._parts, self
        if self.made:
            x, vol_x = parts.x.like(theirs.x), parts.vol_x.like(theirs.vol_x)
            other = type(self)(self.column, replace(parts, x=x, vol_x=vol_x))
        other = without_memory(other)
        other.mean_start, other._start_residuals = source.mean_start, source._start_residuals
        other.volatility = source.volatility.lengthened(other.process, self.values.size)
        if not begins_alike:
            other.volatility.backcast = self.volatility.backcast
            other.volatility.bounds = self.volatility.bounds
        return other

    def started_on(self, count: int, history: History | None) -> Self:
        refuse_fixed(self._parts.process, self.column.name)
        column, keep, other, parts = self.column, slice(0, count), self, self._parts
        early = self.on(Column(column.name, column.values[keep], column.rows[keep]), keep, history)
        if early.made != self.made:  # a relation among prices, as the first values estimate it
            x = parts.x.with_terms(early._parts.x.made)
            vol_x = parts.vol_x.with_terms(early._parts.vol_x.made)
            other = type(self)(column, replace(parts, x=x, vol_x=vol_x))
        other = without_memory(other)
        other.mean_start, other._start_residuals = early.mean_start, early._start_residuals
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

    def _by_table(self, shapes: Array) -> list[Array]:
        """The ``shapes`` of the mean's MIDAS terms, and those of the variance's."""
        return np.split(shapes, [len(self._parts.x.shaped)])

    def _with_regressors(self, x: Array | None, vol_x: Array | None) -> tuple[Any, Volatility]:
        mean, volatility = self.mean, self.volatility
        if x is not None:
            mean = copy.copy(mean)
            mean.design = np.hstack([mean.design[:, : self._tables[0][0]], x[self.hold_back :]])
        return mean, volatility if vol_x is None else volatility.with_regressors(vol_x)

    @remember_last
    def _weighted(self, shapes: Array) -> tuple[tuple[Any, Volatility], list[Array | None]]:
        """The mean and the variance at these shapes, and their regressors' slopes in them."""
        each = zip(self.tables, self._by_table(shapes), strict=True)
        both = [t.inputs @ np.hstack([*t.weights(w)]) if w.size else None for t, w in each]
        x, vol_x = ((None, None) if found is None else np.hsplit(found, 2) for found in both)
        return self._with_regressors(x[0], vol_x[0]), [x[1], vol_x[1]]

    def _at(self, params: Array) -> tuple[Any, Volatility]:
        """The mean and the variance, with any MIDAS terms at the shapes in ``params``."""
        if not self.shape_records:
            return self.mean, self.volatility
        return self._weighted(params[self.of_variance.stop :])[0]

    def run(self, params: Array) -> tuple[Array, Array]:
        mean, volatility = self._at(params)
        return mean.filter(params[: self.n_mean], params[self.of_variance], volatility)

    def slopes(
        self, params: Array, residuals: Array, variance: Array
    ) -> tuple[Array, Array] | None:
        (mean, volatility), own = self._at(params), params[self.of_variance]
        if (of_mean := mean.slopes(params[: self.n_mean], residuals)) is None:
            return None
        if self.shape_records:
            return self._slopes_with_shapes(params, residuals, variance, of_mean)
        of_residuals = np.zeros((self.size, residuals.size))
        of_residuals[: self.n_mean] = of_mean
        of_variance = volatility.slopes(own, residuals, variance, of_residuals[: self.n_mean])
        return None if of_variance is None else (of_residuals, of_variance)

    def _slopes_with_shapes(
        self, params: Array, residuals: Array, variance: Array, of_mean: Array
    ) -> tuple[Array, Array] | None:
        """A shape acts as its term's coefficient does on that term's slope in the shape."""
        (_, volatility), (in_x, in_vol_x) = self._weighted(params[self.of_variance.stop :])
        of_x, of_vol_x = (at + np.array(table.shaped, dtype=int) for at, table in self._tables)
        if in_x is not None:
            more = self._with_regressors(in_x, None)[0].slopes(params[: self.n_mean], residuals)
            of_mean = np.vstack([of_mean, params[of_x, None] * more[of_x]])
        if in_vol_x is not None:
            more = in_vol_x[:, self._parts.vol_x.shaped] * params[of_vol_x]
            volatility = volatility.with_regressors(np.hstack([volatility.process.x, more]))
        own = np.append(params[self.of_variance], np.zeros(of_vol_x.size))
        if (rows := volatility.slopes(own, residuals, variance, of_mean)) is None:
            return None
        places = np.r_[: self.n_mean, self.of_variance.stop + np.arange(of_x.size)]
        of_residuals, of_variance = np.zeros((2, self.size, residuals.size))
        of_residuals[places] = of_mean
        of_variance[np.append(places, np.delete(np.arange(self.size), places))] = rows
        return of_residuals, of_variance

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
        segments, power = by_segment(params, len(x)), self.mean.premium_power
        lags = self.mean.lags(segments.table[:, : self.n_mean])
        made = segments.table[:, [*self.made]]
        return Equations(
            self.column.name, innovations, level, lags, segments.which, power, variance, past, made
        )

    def _known(self) -> Array:
        """The known inputs on the dates of :attr:`values`."""
        return np.hstack([t.inputs[self.hold_back :, : t.n_known] for t in self.tables])

    def _split(self, params: Array, known: Array) -> tuple[Array, Array]:
        """The mean's and the variance's regressors, from their ``known`` inputs."""
        by_table = self._by_table(params[self.of_variance.stop :])
        each = zip(self.tables, np.hsplit(known, [self._parts.x.n_known]), by_table, strict=True)
        x, vol_x = (table.of_known(inputs, shapes) for table, inputs, shapes in each)
        self._check_signs(vol_x)
        return x, vol_x

    def _equations_from_start(
        self, params: Array, innovations: Array, known: Array, volatility: Volatility
    ) -> Equations:
        """Those of one path, which begins after the held-back values."""
        x, vol_x = self._split(params, known)
        variance = volatility.equation(params[self.of_variance], innovations, vol_x)
        past = self.column.values[: self.hold_back], np.empty(0), np.empty(0)
        return self._equations(params, innovations[:, None], x, variance, past)

    def equations(self, params: Array, innovations: Array) -> Equations:
        return self._equations_from_start(params, innovations, self._known(), self.volatility)

    def equations_ahead(
        self, params: Array, filtered: tuple[Array, Array], innovations: Array, x: Array
    ) -> Equations:
        refuse_fixed(self._parts.process, self.column.name)
        mean_x, vol_x = self._split(params, x)
        variance = self._at(params)[1].equation_ahead(
            params[self.of_variance], filtered[0], innovations, vol_x
        )
        past = self.column.values[: self.hold_back + filtered[0].size], *filtered
        return self._equations(params, innovations, mean_x, variance, past)

    def equations_anew(self, params: Array, innovations: Array, x: Array) -> Equations:
        refuse_fixed(self._parts.process, self.column.name, "Leave nobs out to simulate on those.")
        # The sample, repeated, gives the variance a start and the run-in its regressors.
        repeated = np.arange(innovations.size) % self.values.size
        known = self._known()[repeated]
        known[-len(x) :] = x
        residuals = self.mean.residuals(self.mean_start)[repeated]
        volatility = Volatility(self.process, residuals, 0, self.n_mean, self._parts.backcast)
        return self._equations_from_start(params, innovations, known, volatility)


class ArchGuide(SearchGuide):
    """arch's own bounds, constraints and start values, on data of unit variance."""

    filter: ArchFilter
    distribution: ArchDistribution

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        residuals, volatility = self.filter.start_residuals(), self.filter.volatility
        unit = float(residuals.std())
        mean_transforms, mean_region = self.filter.mean.coordinates(unit)
        shape_transforms, shape_region = self.distribution.coordinates(residuals / unit)
        midas = self.filter.shape_records
        transforms = [*mean_transforms, *volatility.transforms, *(w.transform for w in midas)]
        regions = [mean_region, volatility.region(), Region.box([w.search for w in midas])]
        return [*transforms, *shape_transforms], Region.join([*regions, shape_region])

    def location(self) -> Array:
        return np.arange(self.filter.n_mean)

    def start(self) -> Array:
        residuals, volatility = self.filter.start_residuals(), self.filter.volatility
        vol_params = volatility.start()
        innovations = residuals / np.sqrt(volatility.variance(vol_params, residuals))
        shape = self.distribution.dist.starting_values(innovations)
        midas = np.full(len(self.filter.shape_records), USUAL_SHAPE)
        return np.concatenate([self.filter.mean_start, vol_params, midas, shape])

    def restarts(self, params: Array, thorough: bool = False) -> list[Array]:
        mean, rest = params[: self.filter.n_mean], params[self.filter.of_variance.stop :]
        of_variance = self.filter.volatility.typical(thorough)
        return [np.concatenate([mean, vol, rest]) for vol in of_variance]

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
        of_variance = self.filter.of_variance
        return [
            *self.filter.mean.doubts(params, free),
            *self.filter.volatility.doubts(params[of_variance], free[of_variance]),
        ]


class ArchTailGuide(TailGuide, ArchGuide):
    """For a filter whose ranked innovations have Pareto tails."""
