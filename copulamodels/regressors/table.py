"""An argument such as ``x``, which mixes tables and recipes, as regressors on one part's dates."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import owner_text
from copulamodels.common.messages import warn
from copulamodels.data.alignment import on_rows
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import show
from copulamodels.data.future import regressors_in_order, series_given
from copulamodels.data.panel import Column, Panel
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.regressors import midas
from copulamodels.regressors.history import History, MadeRegressor, ModelData, Recipe
from copulamodels.regressors.midas import Midas

# A later value is doubted if it lies so many times the range of the data beyond them.
_FAR = 3.0


def items_of(x: Any) -> list[Any]:
    """The tables and the recipes in an argument. A list of Series, or of rows, is one table."""
    items = [] if x is None else [x]
    if isinstance(x, list | tuple) and not all(isinstance(i, pd.Series) for i in x):
        items = list(x) if any(isinstance(i, Recipe | pd.DataFrame | type) for i in x) else items
    if classes := [item for item in items if isinstance(item, type)]:
        raise TypeError(f"A regressor needs its parentheses, as in cm.Lags(1); got {classes[0]!r}.")
    return items


def read_items(
    x: Any, argument: str, panel: Panel, owner: str, rows: Array
) -> list[Panel | Recipe]:
    """:func:`items_of`, with each table on these ``rows``."""
    text = f"{argument} of {owner_text(owner)}"
    return [
        item if isinstance(item, Recipe) else on_rows(item, text, argument, panel, rows)
        for item in items_of(x)
    ]


def described(x: Any) -> str:
    """An argument in brief, for a ``repr``."""
    if isinstance(x, list):
        return f"[{', '.join(map(described, x))}]"
    if hasattr(x, "shape") and np.size(x) > 8:
        return f"<{type(x).__name__} of shape {x.shape}>"
    return f"<{x.name}>" if isinstance(getattr(x, "name", None), str) else repr(x)


def as_argument(items: Sequence[Any]) -> Any:
    """The inverse of :func:`items_of`."""
    return items[0] if len(items) == 1 else list(items)


def portable(item: Panel | Recipe, panel: Panel) -> pd.DataFrame | Recipe:
    """An item in a form that a file can hold, and that suits any part of the data."""
    return item._portable(panel) if isinstance(item, Recipe) else item.frame()


def continued(
    item: Panel | Recipe, panel: Panel, later: Panel, given: Any, rows: pd.DataFrame
) -> pd.DataFrame | Recipe:
    """An item for ``panel`` and its ``later`` dates. ``rows`` has the tables' values on those."""
    if isinstance(item, Recipe):
        return item._continued(panel, later, given)
    return pd.concat([known := item.frame(), rows[item.names].set_axis(known.columns, axis=1)])


def table_names(items: Sequence[Panel | Recipe]) -> list[str]:
    """The distinct names of the columns of the tables."""
    return list(dict.fromkeys(n for i in items if isinstance(i, Panel) for n in i.names))


class _Lagged(NamedTuple):
    """A MIDAS term, and its ``lags`` with a row for each date."""

    recipe: Midas
    lags: Array


@dataclass(frozen=True, eq=False)
class Regressors:
    """The regressors of a series or of the copula: ``values`` has a column for each of ``names``.

    The columns in ``made`` come from those terms on the ``rows`` of the ``history``. Those in
    ``midas`` are weighted means of their lags, here with the usual shape. The user gave the others.
    ``column`` has the owner's name, and its rows of the model's data.

    A row of *inputs* has a date's given regressors, then its MIDAS lags, and last its made
    regressors. All but the last are *known* before anything is simulated.
    """

    column: Column
    names: list[str]
    values: Array
    made: dict[int, MadeRegressor]
    midas: dict[int, _Lagged]
    history: History | None
    rows: Array

    @classmethod
    def of(
        cls,
        items: Sequence[Panel | Recipe],
        data: ModelData,
        column: Column,
        new_terms: Callable[[Sequence[MadeRegressor]], Sequence[MadeRegressor]] = list,
    ) -> "Regressors":
        """The regressors of ``column``. ``new_terms`` keeps the terms that its equation lacks."""
        names = list[str]()
        values = [np.empty((0, column.rows.size))]
        made = dict[int, MadeRegressor]()
        lagged = {}
        for item in items:
            if isinstance(item, Panel):
                names, values = names + item.names, [*values, item.values]
            elif isinstance(item, Midas):
                lagged[len(names)] = _Lagged(item, lags := item._lagged(data.panel, column.rows))
                names.append(item._name)
                values.append(midas.weights(item._lags, midas.USUAL_SHAPE)[0][None] @ lags.T)
            else:
                earlier = list(made.values())
                terms = new_terms([*earlier, *item._terms(data, earlier)])[len(earlier) :]
                made |= enumerate(terms, start=len(names))
                names += [term.name for term in terms]
                values.append(np.zeros((len(terms), column.rows.size)))
        history = data.history if made else None
        found = cls(column, names, np.vstack(values).T, made, lagged, history, column.rows)
        return found if history is None else replace(found, rows=found._own).with_terms(made)

    @property
    def _own(self) -> Array:
        """The owner's rows of the history. The copula's stay as they are."""
        assert self.history is not None
        is_series = self.column.values.size > 0
        return self.history.rows(self.column.name) if is_series else self.column.rows

    @property
    def given(self) -> list[int]:
        """The columns that the user gave."""
        return [i for i in range(len(self.names)) if i not in self.made and i not in self.midas]

    @property
    def shaped(self) -> list[int]:
        """The columns that have a shape parameter."""
        return [i for i, term in self.midas.items() if term.lags.shape[1] > 1]

    @property
    def lost(self) -> int:
        """How many first dates lack a lag of a MIDAS term."""
        return max((int(np.isnan(t.lags[:, 0]).sum()) for t in self.midas.values()), default=0)

    def given_columns(self) -> list[Column]:
        """The user's regressors, each on the rows that have it."""
        each = ((i, ~np.isnan(self.values[:, i])) for i in self.given)
        return [Column(self.names[i], self.values[has, i], self.rows[has]) for i, has in each]

    def steps(self) -> dict[str, Array]:
        """For each dummy that marks one long period, the rows on which it switches."""
        out = {}
        for column in self.given_columns():
            places = np.flatnonzero(np.diff(column.values)) + 1
            runs = np.diff([0, *places, column.rows.size])
            if 0 < places.size < 3 and runs.min() >= MIN_DATES:
                out[column.name] = column.rows[places]
        return out

    def warn_if_far(self, later: Array, stop: int | None = None) -> None:
        """Warn of the user's ``later`` values that are far from those before ``stop``."""
        known = self.values[:stop, self.given]
        low, high = np.fmin.reduce(known, initial=np.inf), np.fmax.reduce(known, initial=-np.inf)
        is_far = (np.maximum(later - high, low - later) > _FAR * (high - low)) & (high > low)
        for j in np.flatnonzero(is_far.any(axis=0)):
            warn(
                f"The regressor {self.names[self.given[j]]!r} has the new value "
                f"{later[is_far[:, j], j][0]:.4g}, where the data have {low[j]:.4g} to "
                f"{high[j]:.4g}. Check that it is in the same units.",
                DataWarning,
            )

    def check_complete(self, first: int, index: pd.Index) -> None:
        """Raise unless the user's regressors have a value on each date from the ``first`` on."""
        missing = np.argwhere(np.isnan(self.values[first:, self.given].T))
        if missing.size:
            which, row = missing[0]
            raise DataError(
                f"The regressor {self.names[self.given[which]]!r} of "
                f"{owner_text(self.column.name)} has no value at "
                f"{show(index[self.column.rows[first + row]])} ({len(missing)} missing in all)."
            )

    @cached_property
    def inputs(self) -> Array:
        """Each date's inputs."""
        lags = (term.lags for term in self.midas.values())
        return np.hstack([self.values[:, self.given], *lags, self.values[:, list(self.made)]])

    @property
    def n_known(self) -> int:
        """The number of known inputs."""
        return len(self.given) + sum(term.lags.shape[1] for term in self.midas.values())

    def weights(self, shapes: Array) -> Array:
        """The matrix that turns inputs into regressors, and its derivative in each column's w."""
        out, start = np.zeros((2, self.n_known + len(self.made), len(self.names))), len(self.given)
        out[0, np.arange(start), self.given] = 1.0
        out[0, np.arange(self.n_known, out.shape[1]), list(self.made)] = 1.0
        by_column = dict(zip(self.shaped, shapes.tolist(), strict=True))
        for i, (_, lags) in self.midas.items():
            count = lags.shape[1]
            out[:, start : start + count, i] = midas.weights(count, by_column.get(i, 1.0))
            start += count
        return out

    def of_known(self, known: Array, shapes: Array) -> Array:
        """The regressors that have these ``known`` inputs, with zero for each made one."""
        return known @ self.weights(shapes)[0, : self.n_known]

    def ahead(self, given: Any, size: int, after: pd.Index | None, taken: Collection[str]) -> Array:
        """The known inputs on ``size`` dates ``after`` the data's, or on dates of a new sample.

        ``given`` is the user's ``regressors``, and ``taken`` has the names that tables use.
        """
        owner, names = self.column.name, [self.names[i] for i in self.given]
        out = [regressors_in_order(given, owner, names, size, after)]
        self.warn_if_far(out[0])
        for i, (recipe, _) in self.midas.items():
            if after is None:
                raise ValueError(
                    f"The MIDAS term {self.names[i]!r} needs dates, which a new sample lacks. "
                    "Leave nobs out to simulate on the dates of the data."
                )
            out.append(recipe._ahead(after, size, series_given(given, owner, self.names[i], taken)))
        return np.hstack(out)

    def held(self, row: int, size: int) -> Array:
        """The known inputs on a ``row``, which were known before it, for ``size`` dates."""
        last = np.searchsorted(self.rows, row, "right") - 1
        return np.tile(self.inputs[last, : self.n_known], (size, 1))

    def with_terms(self, made: dict[int, MadeRegressor]) -> "Regressors":
        """The regressors with the columns of these terms computed anew."""
        if self.history is None:
            return self
        values, own = self.values.copy(), self._own
        for i, term in made.items():
            values[:, i] = term.values(self.history, own, self.rows)
        return replace(self, values=values, made=made)

    def like(self, source: "Regressors") -> "Regressors":
        """The regressors with whatever their terms estimate taken from those of other data."""
        return self.with_terms({i: term.like(source.made[i]) for i, term in self.made.items()})

    def on(self, keep: slice, history: History | None = None) -> "Regressors":
        """The regressors on the dates ``keep``, made anew if another ``history`` is given."""
        lagged = {i: term._replace(lags=term.lags[keep]) for i, term in self.midas.items()}
        cut = replace(self, values=self.values[keep], midas=lagged, rows=self.rows[keep])
        if self.history is None or history is None:
            return cut
        made = {i: term.estimated(history) for i, term in self.made.items()}
        return replace(cut, history=history).with_terms(made)
