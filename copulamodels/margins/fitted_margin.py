"""A margin at values of its parameters: its uniforms and likelihood, and new draws from it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.segments import Piecewise, last, select
from copulamodels.data.panel import Column
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.schedule import history_with, schedule_of
from copulamodels.margins.stepping import Equations, Schedule, series_of
from copulamodels.numerics.differences import slope


class FittedMargin:
    """``marginal`` at ``params``, its whole vector in the user's units.

    Build it by ``empirical.at``, which picks the subclass for an empirical margin.
    """

    def __init__(self, marginal: Marginal, params: Array) -> None:
        self.marginal, self.params = marginal, params
        self._filter, self._distribution = marginal.filter, marginal.distribution
        by_date: Any = params
        if marginal.segments.breaks:
            segments = marginal.segments
            by_date = Piecewise(params[segments.members], segments.which(marginal.rows))
        self._filter_params = by_date[: self._filter.size]
        self._shape = by_date[self._filter.size :]

    @cached_property
    def innovations(self) -> Array:
        """The series with its dynamics removed: independent draws, if the model is right."""
        return self._filter.innovations(self._filter_params)

    @cached_property
    def sample(self) -> Array:
        """The innovations of the fitted dates."""
        if self.marginal.source is not None:
            return FittedMargin(self.marginal.source, self.params).sample
        return self.innovations[: self.marginal.n_fitted]

    def with_sample(self, sample: Array) -> Self:
        """The margin with another :attr:`sample`, from which an empirical margin draws."""
        other = type(self)(self.marginal, self.params)
        other.sample = sample
        return other

    def before(self, row: int) -> Self:
        """For draws and equations ahead: the margin as it stood before a row of the panel, with the
        parameters of that row."""
        count = int(np.searchsorted(self.marginal.rows, row))
        if count == self.marginal.rows.size:
            return self
        other = copy.copy(self)
        other.innovations, other.sample = self.innovations, self.sample
        other._filtered = self._filtered[0][:count], self._filtered[1][:count]
        other._filter_params = self.params_on(row)[: self._filter.size]
        if isinstance(self._shape, Piecewise):
            other._shape = self._shape_on(row)
        return other

    def loglikeobs(self) -> Array:
        """The log-density of each value; for an empirical margin, the criterion of its filter."""
        filtered = self._filtered
        return select(self._shape, lambda shape: self._distribution.loglikeobs(shape, *filtered))

    @cached_property
    def _filtered(self) -> tuple[Array, Array]:
        return self._filter.run(self._filter_params)

    def scores(self) -> Array | None:
        """The derivatives of :meth:`loglikeobs` in the parameters, if they have a closed form."""
        if self.marginal.segments.breaks:
            return None
        residuals, variance = self._filtered
        scale = np.sqrt(variance)
        innovations = residuals / scale
        if (of_density := self._distribution.slopes(self._shape, innovations)) is None:
            return None
        if (of_filter := self._filter.slopes(self._filter_params, residuals, variance)) is None:
            return None
        (in_innovation, in_shape), (of_residuals, of_variance) = of_density, of_filter
        in_variance = -0.5 * (1.0 + in_innovation * innovations) / variance
        in_filter = of_residuals * (in_innovation / scale) + of_variance * in_variance
        return np.vstack([in_filter, in_shape])

    def location_scale(self) -> tuple[Array, Array]:
        """By date, what turns an innovation into a value: ``location + scale * innovation``."""
        residuals, variance = self._filtered
        return self.marginal.values - residuals, np.sqrt(variance)

    def moments(self) -> tuple[Array, Array]:
        """The conditional mean and standard deviation; the sample's if nothing models them."""
        if self._filter.is_dynamic:
            return self.location_scale()
        ones, sample = np.ones(self.innovations.size), self.sample
        if self.marginal.is_empirical or not self.params.size:
            return sample.mean() * ones, sample.std() * ones
        mean = select(self._shape, lambda shape: self._distribution.moments(shape)[0] * ones)
        variance = select(self._shape, lambda shape: self._distribution.moments(shape)[1] * ones)
        return mean, np.sqrt(variance)

    def _to_logits(self, innovations: Array, positions: Array | slice) -> Array:
        to_logits = self._distribution.to_logits
        if self.marginal.segments.breaks:
            return select(self._shape, lambda shape: to_logits(shape, innovations))[positions]
        return to_logits(self._shape, innovations[positions])

    def logits(self, positions: Array | slice = slice(None)) -> Array:
        """The logits of the probability integral transforms at ``positions``."""
        return self._to_logits(self.innovations, positions)

    def impossible(self) -> Array:
        """The positions of the innovations that have a transform only by a convention."""
        return np.empty(0, dtype=int)

    def logits_nearby(self, positions: Array | slice, logits: Array) -> Callable[[Array], Array]:
        """A function of the parameters with the value ``logits`` and the derivatives of
        :meth:`logits` at this point. It may be called with one parameter moved at a time.

        The distribution function costs more than the filter, and one slope of it serves every
        parameter of the mean and the variance.
        """
        z, size, segments = self.innovations, self._filter.size, self.marginal.segments
        of_shape = (segments.sources if segments.breaks else np.arange(self.params.size)) >= size
        in_innovation = np.empty(0)
        if size:
            in_innovation = slope(
                lambda at: self._to_logits(at, slice(None)), z, 2e-6 * (1.0 + np.abs(z))
            )[positions]

        def nearby(params: Array) -> Array:
            moved = FittedMargin(self.marginal, params)
            if not size or (params != self.params)[of_shape].any():
                return moved._to_logits(z, positions)
            return logits + in_innovation * (moved.innovations - z)[positions]

        return nearby

    def logpdf(self, values: Array) -> Array:
        """The log-density of other ``values``, of shape ``(m, n)``, given the observed past."""
        location, scale = self.location_scale()
        return self._distribution.logpdf(self._shape, (values - location) / scale) - np.log(scale)

    def hypothetical(self, logits: Array) -> Array:
        """The values, of shape ``(m, n)``, at ``m`` levels of the density in :meth:`logpdf`."""
        location, scale = self.location_scale()
        return location + scale * self._distribution.from_logits(self._shape, logits)[:, None]

    def params_on(self, row: int) -> Array:
        """The filter's and the distribution's parameters on a row of the panel."""
        segments = self.marginal.segments
        in_force = (
            segments.members[segments.which(np.array(row))] if segments.breaks else slice(None)
        )
        return self.params[in_force]

    def _shape_on(self, row: int | None) -> Array:
        """The distribution's parameters on a row of the panel, by default the last."""
        return last(self._shape) if row is None else self.params_on(row)[self._filter.size :]

    def quantiles(self, logits: Array, row: int | None = None) -> Array:
        """The innovations at these levels: one for each date, or all for the panel's ``row``."""
        shape = self._shape if row is None else self._shape_on(row)
        return select(shape, lambda values: self._distribution.from_logits(values, logits))

    def draws(self, logits: Array, row: int | None = None) -> Array:
        """Innovations at many levels, on the panel's ``row`` or by default after the last date."""
        return self._distribution.draws(self._shape_on(row), logits)

    def draw_moments(self, row: int | None = None) -> tuple[float, float]:
        """The mean and variance of :meth:`draws`."""
        return self._distribution.moments(self._shape_on(row))

    @property
    def _has_moving_volatility(self) -> bool:
        return bool(np.ptp(self._filtered[1]))

    def dates_with_mean_growth(self) -> float:
        """Over how many dates the exponential of the summed series surely has a finite mean.

        A tail that is heavier than exponential leaves none. Under a moving volatility, unbounded
        innovations can give the second date such a tail, and do give the third one.
        """
        with np.errstate(all="ignore"):
            far = self._distribution.logpdf(last(self._shape), np.array([1e100, 20.0]))
        if far[0] > -1e91:
            return 0.0
        return 1.0 if self._has_moving_volatility and far[1] > -np.inf else np.inf

    def logits_of(self, innovations: Array) -> Array:
        """The levels of new innovations after the last date."""
        return self._distribution.to_logits(last(self._shape), innovations)

    def equations(self, innovations: Array) -> Equations:
        """The margin on its own dates, driven by other ``innovations``."""
        return self._filter.equations(self._filter_params, innovations)

    def equations_anew(self, innovations: Array, x: Array) -> Equations:
        """The last segment's margin on new dates, of which the last have the regressors ``x``."""
        return self._filter.equations_anew(last(self._filter_params), innovations, x)

    def equations_ahead(self, innovations: Array, x: Array) -> Equations:
        """The margin along paths after its last date. Both arrays have a row for each date."""
        return self._filter.equations_ahead(
            last(self._filter_params), self._filtered, innovations, x
        )


def in_sample(margins: Sequence[FittedMargin]) -> tuple[list[Column], Schedule]:
    """The series with zero for each value that a simulation replaces, and its schedule."""
    filters = [margin.marginal.filter for margin in margins]
    columns = [replace(one.column, values=one.column.values.copy()) for one in filters]
    for one, column in zip(filters, columns, strict=True):
        column.values[one.hold_back :] = 0.0
    dates = [margin.marginal.rows for margin in margins]
    return columns, schedule_of(filters, dates, history_with(filters, columns))


def rebuilt(margins: Sequence[FittedMargin], innovations: Sequence[Array]) -> list[Array]:
    """The whole series, held-back values included, that have these innovations on their dates."""
    equations = [margin.equations(own) for margin, own in zip(margins, innovations, strict=True)]
    columns, schedule = in_sample(margins)
    for column, values in zip(columns, series_of(equations, schedule), strict=True):
        column.values[-values.size :] = values
    return [column.values for column in columns]
