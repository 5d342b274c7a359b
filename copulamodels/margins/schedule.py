"""The dates on which the margins step, and how their made regressors read what is simulated."""

from collections.abc import Iterable, Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.data.panel import Column
from copulamodels.margins.filter import Filter, history_of
from copulamodels.margins.stepping import Schedule
from copulamodels.regressors.history import Combination, History


def history_with(
    filters: Iterable[Filter], columns: Iterable[Column], kept: int | None = None
) -> History | None:
    """The history that the filters read, if any does, as :meth:`History.with_series` gives it."""
    history = history_of(filters)
    return None if history is None else history.with_series(columns, kept)


def schedule_of(
    filters: Sequence[Filter], dates: Sequence[Array], history: History | None
) -> Schedule:
    """The schedule of ``filters`` that step on these rows of a ``history``.

    That has zero for each value that is to be simulated. A value on a date that it lacks moves the
    series' own filter, and no made regressor.
    """
    first, stop = min(own[0] for own in dates), max(own[-1] for own in dates) + 1
    seen = np.column_stack([np.searchsorted(own, np.arange(first, stop + 1)) for own in dates])
    shape = len(filters), seen.max(), max(len(one.made) for one in filters)
    terms, numbers = np.zeros((shape[0], shape[2], 3), dtype=int), dict[Combination, int]()
    known, spans = np.zeros(shape), np.zeros((*shape, 2), dtype=np.int32)
    members: list[list[tuple[int, Array]]] = [[] for _ in filters]
    if history is not None:
        for j, (one, rows) in enumerate(zip(filters, dates, strict=True)):
            own = history.rows(one.column.name)
            for i, (position, term) in enumerate(one.made.items()):
                number = numbers.setdefault(term.source, len(numbers))
                terms[j, i] = number, term.squared, position >= one.n_mean
                offset, *ends = term.spans(history, own, rows)
                totals = history.totals(term.source)
                known[j, : rows.size, i] = offset + (totals[ends[1]] - totals[ends[0]])
                spans[j, : rows.size, i] = np.maximum(np.transpose(ends) - first, 0)
        places = {history.names.index(one.column.name): j for j, one in enumerate(filters)}
        for source, number in numbers.items():
            each = zip(source.columns, history.weights(source, slice(first, stop)), strict=True)
            for column, weights in each:
                if column in places:
                    members[places[column]].append((number, weights))
    flat = [member for of_series in members for member in of_series]
    return Schedule(
        seen,
        terms,
        known,
        spans,
        np.cumsum([0, *map(len, members)]),
        np.array([number for number, _ in flat], dtype=int),
        np.reshape([weights for _, weights in flat], (len(flat), stop - first)).T.copy(),
    )


def schedule_after(
    filters: Sequence[Filter], start: int, horizon: int, missed: Sequence[int]
) -> Schedule:
    """The schedule of ``horizon`` dates from the row ``start`` on, each with every series.

    Each series first steps through the dates that it has ``missed`` before that row.
    """
    rows = np.arange(start, start + horizon)
    blanks = [Column(one.column.name, np.zeros(horizon), rows) for one in filters]
    dates = [np.arange(start - gap, start + horizon) for gap in missed]
    return schedule_of(filters, dates, history_with(filters, blanks, start))
