"""A margin's filter: from a series to its innovations, and back."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.data.panel import Column
from copulamodels.margins.stepping import Equations
from copulamodels.regressors.history import History, MadeRegressor
from copulamodels.regressors.table import Regressors


class Filter:
    """A conditional mean and variance on one series. This base has neither: it changes nothing.

    The innovations are ``residuals / sqrt(variance)``, and are independent draws if the model is
    right. The first ``hold_back`` values only start the lags, and every array returned has an
    entry for each later value. ``params`` are the filter's ``size`` parameters. Under breaks they
    are a ``Piecewise``, which slices as a vector does and is read with ``select``.
    """

    label = ""
    size = 0
    # How many of the parameters, which come first, are the mean's.
    n_mean = 0
    hold_back = 0
    # Whether there is a mean and a variance to filter, so that the order of the rows matters.
    is_dynamic = False
    # The positions of the AR and MA coefficients.
    lag_coefficients: Sequence[int] = ()
    # Whether something keeps a simulated variance from dying out.
    has_intercept = True
    # The regressors of the mean and of the variance.
    tables: Sequence[Regressors] = ()
    # The second of those, if it moves a long-run variance.
    long_run: Regressors | None = None
    # The regressors that the package makes, by the position of the coefficient, and what they read.
    made: Mapping[int, MadeRegressor] = {}
    history: History | None = None
    # Whether the variance is a sum of regressors and past shocks, and so may rise with regressors.
    follows_regressors = False
    # The positions of the coefficients whose regressors add nothing on this sample.
    idle: Sequence[int] = ()

    def __init__(self, column: Column) -> None:
        self.column = column

    @property
    def values(self) -> Array:
        """The data after those that start the lags."""
        return self.column.values[self.hold_back :]

    @property
    def regressors(self) -> dict[int, Array]:
        """Each regressor on the dates of :attr:`values`, by the position of its coefficient."""
        return {}

    def start_residuals(self) -> Array:
        """The :attr:`values` less a first estimate of their conditional mean."""
        return self.values

    def own_lags(self, params: Array) -> dict[int, float]:
        """The coefficient that an AR or HAR mean has on each lag of the series."""
        return {}

    def persistence(self, params: Array) -> float:
        """The share of a variance that the next dates' expected variances take over.

        It is infinite if the variance grows faster than its intercept, and NaN if it is not known.
        """
        return np.nan

    def long_run_effects(self, params: Array) -> dict[str, float]:
        """The factor in any long-run variance, for a standard deviation of each regressor."""
        return {}

    def on(self, column: Column, keep: slice, history: History | None = None) -> Self:
        """The same filter on ``column``, which has the dates ``keep`` of this filter's series.

        Its made regressors follow another ``history``, if one is given.
        """
        other = copy.copy(self)
        other.column = column
        return other

    def started_like(self, other: "Filter") -> Self:
        """The filter with any variance started as that of ``other``, which has the same rows."""
        return self

    def borrowing(self, source: "Filter", begins_alike: bool) -> Self:
        """The filter with what it takes from its sample taken from that of ``source``."""
        return self

    def started_on(self, count: int, history: History | None) -> Self:
        """The filter with its start values taken from the first ``count`` values alone.

        The ``history`` is that of a fit to those dates.
        """
        return self

    def check_breaks(self, positions: Sequence[int]) -> None:
        """Raise unless these parameters can change within the sample."""

    def run(self, params: Array) -> tuple[Array, Array]:
        """The residuals and their conditional variance."""
        return self.values, np.ones(self.values.size)

    def slopes(
        self, params: Array, residuals: Array, variance: Array
    ) -> tuple[Array, Array] | None:
        """The derivatives of what :meth:`run` gave, each of shape ``(size, n)``.

        None means that they have no closed form here, and must be differenced.
        """
        return None

    def innovations(self, params: Array) -> Array:
        """The residuals over their conditional standard deviation."""
        return self.values

    def equations(self, params: Array, innovations: Array) -> Equations:
        """The filter in reverse on its own dates: from ``innovations`` to a series."""
        return Equations(self.column.name, innovations[:, None])

    def equations_ahead(
        self, params: Array, filtered: tuple[Array, Array], innovations: Array, x: Array
    ) -> Equations:
        """The same along paths after the last date that ``filtered``, from :meth:`run`, has.

        ``innovations`` has a row for each date and a column for each path. ``x`` has the known
        inputs of the :attr:`tables`.
        """
        values = self.column.values[: self.hold_back + filtered[0].size]
        return Equations(self.column.name, innovations, past=(values, *filtered))

    def equations_anew(self, params: Array, innovations: Array, x: Array) -> Equations:
        """The same on new dates, of which the last have the inputs ``x``."""
        return self.equations(params, innovations)


def history_of(filters: Iterable[Filter]) -> History | None:
    """The history that the filters of one model read, if any of them does."""
    return next((one.history for one in filters if one.history is not None), None)
