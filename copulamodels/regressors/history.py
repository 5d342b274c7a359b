"""The past of all a model's series, and the regressors that are made from it.

Every such regressor is an offset plus the sum of a ``Combination`` over a span of earlier rows,
or the square of that. A simulation can therefore add each new value to running sums.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.data.panel import Column, Panel


class Combination(NamedTuple):
    """A weighted sum of these ``columns``; without ``weights``, the mean of those observed."""

    columns: tuple[int, ...]
    weights: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class History:
    """``values`` has a row for each of the series ``names``, with NaN where it is absent.

    From the row ``simulated_from`` on, the values are not the user's data. A term that has an
    estimate takes it from the rows ``fitted``.
    """

    names: list[str]
    values: Array
    simulated_from: int = sys.maxsize
    fitted: range = range(sys.maxsize)
    _totals: dict[Combination, Array] = field(default_factory=dict, repr=False)

    def rows(self, name: str) -> Array:
        """The rows on which a series is observed."""
        return np.flatnonzero(~np.isnan(self.values[self.names.index(name)]))

    def weights(self, source: Combination, rows: slice = slice(None)) -> Array:
        """The weight of each of the source's columns on ``rows``, with zero where it is absent."""
        observed = ~np.isnan(self.values[list(source.columns), rows])
        if source.weights:
            return observed * np.array(source.weights)[:, None]
        return observed / np.maximum(observed.sum(axis=0), 1)

    def totals(self, source: Combination) -> Array:
        """The sum of the source before each row, and last over all the rows."""
        if source not in self._totals:
            terms = self.weights(source) * self.values[list(source.columns)]
            self._totals[source] = np.append(0.0, np.nansum(terms, axis=0).cumsum())
        return self._totals[source]

    def with_series(self, columns: Iterable[Column], kept: int | None = None) -> "History":
        """The history, or its first ``kept`` rows, with simulated values on some rows."""
        columns, old = list(columns), self.values[:, :kept]
        size = max(old.shape[1], *(column.rows[-1] + 1 for column in columns))
        values = np.pad(old, ((0, 0), (0, size - old.shape[1])), constant_values=np.nan)
        for column in columns:
            values[self.names.index(column.name), column.rows] = column.values
        return History(self.names, values, min(column.rows[0] for column in columns), self.fitted)

    def between(self, start: int, stop: int) -> "History":
        """The history for a fit to no more than these rows."""
        return replace(
            self, fitted=range(max(start, self.fitted.start), min(stop, self.fitted.stop))
        )


class MadeRegressor(ABC):
    """One regressor that is made from a history."""

    name: str
    source: Combination
    # How many dates back it looks; zero for a level, which sums up all the past.
    lag = 0
    squared = False

    @abstractmethod
    def spans(self, history: History, own: Array, rows: Array) -> tuple[Array, Array, Array]:
        """On each of ``rows``: the offset, the first row of the sum, and the row after its last.

        ``own`` has the rows of the series whose equation the term is in.
        """

    def values(self, history: History, own: Array, rows: Array) -> Array:
        """The regressor on ``rows``."""
        (offset, start, stop), totals = self.spans(history, own, rows), history.totals(self.source)
        return (offset + (totals[stop] - totals[start])) ** (2 if self.squared else 1)

    def like(self, other: "MadeRegressor") -> "MadeRegressor":
        """The term with what it estimates taken from the same term on other data."""
        return self

    def estimated(self, history: History) -> Self:
        """The term with whatever it estimates taken from the history's fitted rows."""
        return self

    def findings(self) -> list[Note]:
        """What a fit should say of the term."""
        return []

    def doubts_of_last(self, count: int) -> list[str]:
        """Warnings about the term on the last ``count`` rows, which have been appended."""
        return []


@dataclass(frozen=True)
class ModelData:
    """What a margin binds to: the ``panel`` of its model, within a ``whole`` that it may lag.

    ``lags`` and ``constant`` describe the error-correction model that the margins form together.
    """

    panel: Panel
    whole: Panel
    lags: int = 0
    constant: bool = True

    @cached_property
    def history(self) -> History:
        """The values of the whole."""
        return History(self.whole.names, self.whole.values)

    def source_of(self, column: Column) -> Combination:
        """The source that is this one series."""
        return Combination((self.history.names.index(column.name),))


class Recipe(ABC):
    """What a user writes to have regressors made."""

    # How many first dates of a series only start these regressors.
    _hold_back = 0

    def _terms(self, data: ModelData, earlier: Sequence[MadeRegressor]) -> Sequence[MadeRegressor]:
        """The regressors that come from the history, in an equation with the ``earlier`` ones."""
        return ()

    @abstractmethod
    def _spec(self) -> dict[str, Any]:
        """The arguments that build this recipe again."""

    def _portable(self, panel: Panel) -> "Recipe":
        """The recipe in a form that suits any order of the columns."""
        return self

    def _continued(self, panel: Panel, later: Panel, given: Any) -> "Recipe":
        """The recipe for ``panel`` and its ``later`` rows, with the user's ``regressors``."""
        return self

    def _updated(self, index: pd.Index, newer: Callable[[str], Any]) -> "Recipe":
        """The recipe with the values of a series that have come since the dates ``index``.

        ``newer`` takes the name of that series.
        """
        return self

    def _revised(self, panel: Panel, revised: Panel) -> "Recipe":
        """The recipe for ``revised`` data in place of ``panel``."""
        return self

    def _simulated(self, panel: Panel, history: History, index: pd.Index) -> "Recipe":
        """The recipe for the last rows of a simulated ``history``, whose labels are ``index``."""
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes
