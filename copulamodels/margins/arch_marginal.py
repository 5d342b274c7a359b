"""An arch mean, volatility and distribution, stacked and bound to one series."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from copulamodels._typing import Array
from copulamodels.data.checks import looks_like_levels, looks_uniform
from copulamodels.data.panel import Column
from copulamodels.exceptions import DataError, EstimationError
from copulamodels.margins import arch_distributions
from copulamodels.margins.arch_means import MeanSpec, is_collinear
from copulamodels.margins.arch_volatility import Volatility, refuse_fixed
from copulamodels.margins.base import Marginal
from copulamodels.margins.variance_recursion import WITHOUT_STATE, VarianceRegressors, runs_by_date
from copulamodels.numerics.chart import Link
from copulamodels.numerics.interpolation import tabulated
from copulamodels.numerics.regimes import last, select
from copulamodels.numerics.region import Region


@dataclass(frozen=True)
class ArchParts:
    """A specification with its regressors, of shape ``(n, m)``, on the dates of one series.

    ``first`` counts the values that were cut from the start of that series.
    """

    label: str
    mean: MeanSpec
    process: Any
    dist: Any
    ties: str | None
    hold_back: int
    x: Array
    x_names: list[str]
    first: int = 0


class ArchMarginal(Marginal):
    """Evaluates arch's own recursions and densities, in the user's units."""

    dynamic = True

    def __init__(self, column: Column, parts: ArchParts) -> None:
        super().__init__(column)
        self._parts, self._dist = parts, parts.dist
        self.label, self.ties, self.hold_back = parts.label, parts.ties, parts.hold_back
        self._require(2)
        self._mean = parts.mean.build(column.values, parts.x, parts.x_names, parts.hold_back)
        self._vol_from = len(self._mean.names)
        self.location = range(self._vol_from)
        self._require(self._vol_from + parts.process.num_params + parts.dist.num_params + 1)
        if is_collinear(self._mean.design):
            raise DataError(
                f"The terms in the mean of column {column.name!r} ({', '.join(self._mean.names)}) "
                "are collinear. Remove a regressor; the constant is included already."
            )
        self._mean_start = self._mean.start()
        self._first_residuals = self._mean.residuals(self._mean_start)
        if self._first_residuals.std() <= 1e-10 * np.abs(column.values).max():
            raise DataError(
                f"The mean of column {column.name!r} fits it exactly, which leaves nothing to "
                "model. Remove the regressor that repeats the column."
            )
        first = parts.first + parts.hold_back
        self._vol = Volatility(parts.process, self._first_residuals, first, self._vol_from)
        self._shape_from = self._vol_from + len(self._vol.names)
        self.names = self._distinct_names()

    def _require(self, count: int) -> None:
        if self.rows.size < count:
            raise DataError(
                f"Column {self.column.name!r} has {self.column.rows.size} values, too few for "
                f"its margin's {self.hold_back} lags and its parameters. Simplify the margin, or "
                "use a longer sample."
            )

    def _distinct_names(self) -> tuple[str, ...]:
        later = [*self._vol.names, *self._dist.parameter_names()]
        mean = self._mean.names
        if self._parts.mean.kind == "MA" and set(mean) & set(later):  # NGARCH has a theta too
            mean = [name.replace("theta", "ma") for name in mean]
        names = (*mean, *later)
        for name in self.regressor_names:
            if names.count(name) > 1:
                raise DataError(
                    f"The regressor {name!r} of column {self.column.name!r} has the name of "
                    "another of the margin's parameters. Rename it."
                )
        return names

    def on(self, keep: slice, values: Array | None = None) -> Self:
        parts = self._parts
        cut = replace(parts, x=parts.x[keep], first=parts.first + (keep.start or 0))
        return type(self)(super().on(keep, values).column, cut)

    def started_like(self, other: Marginal) -> Self:
        residuals, alike = other.first_residuals(), copy.copy(self)
        if residuals is not None:
            first = self._parts.first + self.hold_back
            alike._vol = Volatility(self._parts.process, residuals, first, self._vol_from)
        return alike

    def first_residuals(self) -> Array | None:
        return self._first_residuals

    def started_on(self, count: int) -> Self:
        refuse_fixed(self._parts.process, self.column.name)
        other, early = super().started_on(count), self.on(slice(0, count))
        other._mean_start, other._first_residuals = early._mean_start, early._first_residuals
        other._vol = early._vol.lengthened(self.rows.size)
        return other

    def warnings(self) -> list[str]:
        found = [looks_like_levels(self.column), looks_uniform(self.column)]
        return [text for text in found if text]

    def doubts(self, params: Array, free: Array) -> list[tuple[str, type[Warning] | None]]:
        own = slice(self._vol_from, self._shape_from)
        return self._vol.doubts(params[own], free[own], self.column.name)

    def implied(self, position: int, simpler: Mapping[str, float]) -> float:
        first_shape = position == self._shape_from
        return arch_distributions.implied_shape(self._dist, simpler) if first_shape else 0.0

    def check_breaks(self, positions: Sequence[int]) -> None:
        process = self._parts.process
        known = runs_by_date(process) or type(process) in WITHOUT_STATE
        if not known and any(self._vol_from <= i < self._shape_from for i in positions):
            raise ValueError(
                f"The variance of column {self.column.name!r} cannot have a break: how a "
                f"{type(process).__name__} carries its state across one is not known. Use one of "
                "arch's own processes."
            )

    @property
    def regressor_names(self) -> list[str]:
        return [*self._parts.x_names, *getattr(self._parts.process, "x_names", [])]

    def simulate(self, params: Array, innovations: Array, x: Array) -> Array:
        parts, process, size = self._parts, self._parts.process, self.hold_back + innovations.size
        refuse_fixed(process, self.column.name, "Leave nobs out to simulate on those.")
        # The sample, repeated, gives the filters a start and the run-in its regressors.
        repeated, in_mean = np.arange(size) % self.rows.size + self.hold_back, len(parts.x_names)
        mean_x = np.vstack([parts.x[repeated[: -len(x)]], x[:, :in_mean]])
        if isinstance(process, VarianceRegressors):
            vol_x = np.vstack([process.x[parts.first + repeated[: -len(x)]], x[:, in_mean:]])
            process = VarianceRegressors(process.base, vol_x, process.x_names)
            process.check_signs(self.column.name, vol_x)
        column = Column(self.column.name, self.column.values[repeated], np.arange(size))
        longer = ArchMarginal(column, replace(parts, x=mean_x, process=process, first=0))
        return longer.rebuild(params, innovations)[-len(x) :]

    def coordinates(self) -> tuple[list[Link | None], Region]:
        unit = float(self._first_residuals.std())
        mean_links, mean_region = self._mean.coordinates(unit)
        links, region = arch_distributions.coordinates(self._dist, self._first_residuals / unit)
        regions = [mean_region, self._vol.region(), region]
        return [*mean_links, *self._vol.links, *links], Region.join(regions)

    def start(self) -> Array:
        vol, residuals = self._vol.start(), self._first_residuals
        shape = self._dist.starting_values(residuals / np.sqrt(self._vol.variance(vol, residuals)))
        return np.concatenate([self._mean_start, vol, shape])

    def _filter(self, params: Array) -> tuple[Array, Array]:
        vol_params = params[self._vol_from : self._shape_from]
        return self._mean.filter(params[: self._vol_from], vol_params, self._vol)

    def restarts(self, params: Array) -> list[Array]:
        mean, shape = params[: self._vol_from], params[self._shape_from :]
        return [np.concatenate([mean, own, shape]) for own in self._vol.typical()]

    def loglikeobs(self, params: Array) -> Array:
        filtered, shape = self._filter(params), params[self._shape_from :]
        return select(shape, lambda own: self._dist.loglikelihood(own, *filtered, True))

    def moments(self, params: Array) -> tuple[Array, Array]:
        residuals, variance = self._filter(params)
        return self.values - residuals, np.sqrt(variance)

    def innovations(self, params: Array) -> Array:
        residuals, variance = self._filter(params)
        return residuals / np.sqrt(variance)

    def rebuild(self, params: Array, innovations: Array) -> Array:
        # Each variance depends on earlier residuals alone, so repeating the filter settles one
        # more date each time, and in practice all of them soon. This inverts any process.
        vol_params = params[self._vol_from : self._shape_from]
        variance = np.full(innovations.size, self._first_residuals.var())
        for _ in range(innovations.size + 1):
            previous = variance
            variance = self._vol.variance(vol_params, np.sqrt(previous) * innovations)
            if np.abs(variance / previous - 1.0).max() < 1e-11:
                residuals = np.sqrt(variance) * innovations
                return self._mean.rebuild(params[: self._vol_from], residuals, variance)
        raise EstimationError(f"The simulated variance of {self.column.name!r} is not finite.")

    def draws(self, params: Array, logits: Array) -> Array:
        if self.ties is not None or not arch_distributions.is_smooth(self._dist):
            return super().draws(params, logits.ravel()).reshape(logits.shape)
        return tabulated(
            lambda at: self.from_logits(last(params), at.ravel()).reshape(at.shape), logits
        )

    def draw_moments(self, params: Array) -> tuple[float, float]:
        return (0.0, 1.0) if self.ties is None else super().draw_moments(params)

    def location_scale(self, params: Array) -> tuple[Array, Array]:
        return self.moments(params)

    def ahead(self, params: Array, innovations: Array, x: Array) -> tuple[Array, Array]:
        refuse_fixed(self._parts.process, self.column.name)
        filtered, own, in_mean = self._filter(params), last(params), len(self._parts.x_names)
        if isinstance(self._parts.process, VarianceRegressors):
            self._parts.process.check_signs(self.column.name, x[:, in_mean:])
        vol_params = own[self._vol_from : self._shape_from]
        variance = self._vol.ahead(vol_params, *filtered, innovations, x[:, in_mean:])
        scale = np.sqrt(variance)
        paths = scale * innovations, variance, x[:, :in_mean]
        return self._mean.ahead(own[: self._vol_from], filtered[0], *paths), scale

    def to_logits(self, params: Array, innovations: Array) -> Array:
        shape = params[self._shape_from :]
        return select(shape, lambda own: arch_distributions.to_logits(self._dist, own, innovations))

    def logits_near(
        self, params: Array, positions: Array | slice, level: Array
    ) -> Callable[[Array], Array]:
        # The distribution function costs more than the filter, and one slope of it serves every
        # parameter of the mean and the variance.
        z, shape = self.innovations(params)[positions], params[self._shape_from :]
        step = 2e-6 * (1.0 + np.abs(z))
        above, below = self.to_logits(params, z + step), self.to_logits(params, z - step)
        slope = (above - below) / (2.0 * step)

        def near(moved: Array) -> Array:
            if (moved[self._shape_from :] != shape).any():
                return self.to_logits(moved, z)
            return level + slope * (self.innovations(moved)[positions] - z)

        return near

    def from_logits(self, params: Array, logits: Array) -> Array:
        levels = special.expit(logits)
        return select(
            params[self._shape_from :], lambda own: np.asarray(self._dist.ppf(levels, own))
        )

    def logpdf(self, params: Array, values: Array) -> Array:
        mean, spread = self.moments(params)
        shape, standard = params[self._shape_from :], (values - mean) / spread
        return arch_distributions.log_density(self._dist, shape, standard) - np.log(spread)

    def hypothetical(self, params: Array, logits: Array) -> Array:
        mean, spread = self.moments(params)
        return mean + spread * self.from_logits(params, logits)[:, None]
