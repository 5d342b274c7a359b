"""An argument such as ``x``, which mixes tables and recipes, as regressors on one series' dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.data.alignment import on_rows
from copulamodels.data.dates import show
from copulamodels.data.panel import Column, Panel
from copulamodels.exceptions import DataError
from copulamodels.regressors.history import History, ModelData, Recipe, Term


def items_of(x: Any) -> list[Any]:
    """The tables and the recipes in an argument. A list of Series, or of rows, is one table."""
    items = [] if x is None else [x]
    if isinstance(x, list | tuple) and not all(isinstance(i, pd.Series) for i in x):
        items = list(x) if any(isinstance(i, Recipe | pd.DataFrame | type) for i in x) else items
    for kind in (item for item in items if isinstance(item, type)):
        raise TypeError(f"A regressor needs its parentheses, as in cm.Lags(1); got {kind!r}.")
    return items


def read_items(x: Any, argument: str, panel: Panel, column: Column) -> list[Panel | Recipe]:
    """:func:`items_of`, with each table on the dates of ``column``."""
    owner = f"{argument} of column {column.name!r}"
    return [
        item if isinstance(item, Recipe) else on_rows(item, owner, argument, panel, column.rows)
        for item in items_of(x)
    ]


def as_argument(items: Sequence[Any]) -> Any:
    """The inverse of :func:`items_of`."""
    return items[0] if len(items) == 1 else list(items)


def _check_complete(table: Panel, column: Column, hold_back: int) -> None:
    missing = np.argwhere(np.isnan(table.values[:, hold_back:]))
    if missing.size:
        which, row = missing[0]
        raise DataError(
            f"The regressor {table.names[which]!r} of column {column.name!r} has no value at "
            f"{show(table.index[hold_back + row])} ({len(missing)} missing in all)."
        )


@dataclass(frozen=True, eq=False)
class Regressors:
    """The regressors of the series ``owner``: ``values`` has a column for each of ``names``.

    The columns in ``made`` come from those terms on the ``rows`` of the ``history``. The user gave
    the others.
    """

    owner: str
    names: list[str]
    values: Array
    made: dict[int, Term]
    history: History | None
    rows: Array

    @classmethod
    def of(
        cls,
        items: Sequence[Panel | Recipe],
        data: ModelData,
        column: Column,
        hold_back: int,
        new_terms: Callable[[Sequence[Term]], Sequence[Term]],
    ) -> "Regressors":
        """The regressors of ``column``. ``new_terms`` keeps the terms that its equation lacks."""
        names, values, made = list[str](), [np.empty((0, column.rows.size))], dict[int, Term]()
        for item in items:
            if isinstance(item, Panel):
                _check_complete(item, column, hold_back)
                names, values = names + item.names, [*values, item.values]
                continue
            earlier = list(made.values())
            terms = new_terms([*earlier, *item._terms(data, earlier)])[len(earlier) :]
            made |= enumerate(terms, start=len(names))
            names += [term.name for term in terms]
            values.append(np.zeros((len(terms), column.rows.size)))
        history = data.history if made else None
        rows = column.rows if history is None else history.rows(column.name)
        return cls(column.name, names, np.vstack(values).T, made, history, rows).with_terms(made)

    @property
    def given(self) -> list[int]:
        """The columns that the user gave."""
        return [i for i in range(len(self.names)) if i not in self.made]

    def with_given(self, values: Array) -> Array:
        """A table with these ``values`` in the user's columns, and zeros in the others."""
        out = np.zeros((len(values), len(self.names)))
        out[:, self.given] = values
        return out

    def with_terms(self, made: dict[int, Term]) -> "Regressors":
        """The regressors with the columns of these terms computed anew."""
        if self.history is None:
            return self
        values, own = self.values.copy(), self.history.rows(self.owner)
        for i, term in made.items():
            values[:, i] = term.values(self.history, own, self.rows)
        return replace(self, values=values, made=made)

    def on(self, keep: slice, history: History | None = None) -> "Regressors":
        """The regressors on the dates ``keep``, made anew if another ``history`` is given."""
        cut = replace(self, values=self.values[keep], rows=self.rows[keep])
        if self.history is None or history is None:
            return cut
        made = {i: term.estimated(history) for i, term in self.made.items()}
        return replace(cut, history=history).with_terms(made)
