"""What a user gives for dates after the sample: more data, and the regressors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import COPULA, label_text, owner_text
from copulamodels.common.messages import listed, warn
from copulamodels.data.alignment import on_rows
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import is_dated, on_one_calendar, read_index, show
from copulamodels.data.panel import Column, Panel, as_frame, read_panel, read_table
from copulamodels.exceptions import DataError, DataWarning

_OWNER = "new_data"
# So many series are hardly ever all calm together.
_FEWEST_IN_ROW = 5


def _like(ours: pd.Index, theirs: pd.Index) -> pd.Index:
    """``theirs`` in the kind and zone of ``ours``, whose labels must stay as they are."""
    aligned = on_one_calendar([ours, theirs], ["the model's data", _OWNER])[1]
    if isinstance(ours, pd.PeriodIndex) and not isinstance(aligned, pd.PeriodIndex):
        return aligned.to_period(ours.freq)
    if isinstance(ours, pd.DatetimeIndex) and ours.tz is not None:
        return aligned.tz_localize(ours.tz) if aligned.tz is None else aligned.tz_convert(ours.tz)
    return aligned


def read_later_rows(panel: Panel, data: Any) -> Panel:
    """``data`` with the columns of ``panel``, on rows that come after all of its own."""
    labels, old = list(panel.labels), panel.index
    if isinstance(data, pd.Series) and set(data.index) == set(labels):  # one row of a table
        data = pd.DataFrame([data])
    elif isinstance(data, np.ndarray) and data.shape == (len(labels),):
        data = data[None]
    later = read_panel(data, _OWNER)
    if not len(later.index):
        raise DataError(f"There are no values in {_OWNER}.")
    unnamed = isinstance(data, np.ndarray | list) and later.labels[0] == "y1"
    if unnamed and len(later.labels) == len(labels):
        later = replace(later, labels=panel.labels)
    if set(later.labels) != set(labels):
        raise DataError(
            f"{_OWNER} must have the model's columns, {labels}, with NaN where one is not "
            f"observed; got {list(later.labels)}."
        )
    index, values = later.index, later.values[[later.labels.index(label) for label in labels]]
    if old.dtype.kind in "iu" and later.source is not None and np.array_equal(index, later.source):
        if np.array_equal(values[:, :2], panel.values[:, :2], equal_nan=True):
            raise DataError(
                f"{_OWNER} starts as the model's own data do. Give only the later rows."
            )
        index = index + old[-1] + 1  # rows numbered from zero have no labels of their own
    index = _like(old, index)
    ordered = is_dated(old) or old.dtype.kind in "iuf"
    if index[0] <= old[-1] if ordered else index.isin(old).any():
        raise DataError(
            f"{_OWNER} starts at {show(index[0])}, and the model's data end at {show(old[-1])}. "
            "Give only the later rows."
        )
    return replace(later, values=values, index=index.rename(old.name), labels=panel.labels)


def _hole(dates: pd.Index, owner: str) -> list[str]:
    """A sentence if the last of the ``dates``, which is the first of ``owner``, comes very late."""
    if not is_dated(dates) or (steps := np.diff(dates.asi8))[-1] <= 4 * steps[:-1].max():
        return []
    return [f"{owner} starts at {show(dates[-1])}, long after {show(dates[-2])}."]


def continuity_warnings(panel: Panel, later: Panel) -> list[str]:
    """A warning of a hole before the new rows, and of values of quite another size."""
    holes = _hole(panel.index.append(later.index[:1]), _OWNER)
    out = [f"{text} The filters take it as the very next date." for text in holes]
    resized = []
    for j, name in enumerate(panel.names):
        old, new = (np.abs(Column.of(p, j).values) for p in (panel, later))
        if new.size and (
            new.min() > 3.0 * old.max() or (new.size >= 5 and 0 < 10.0 * new.max() < old.mean())
        ):
            resized.append(f"{name!r} ({new.mean():.3g}, against {old.mean():.3g} before)")
    if resized:
        text = f"The new values have quite another mean size in {listed(resized, 6)}."
        return [*out, f"{text} Check that they are in the same units."]
    return out + _resized_rows(panel, later)


def _resized_rows(panel: Panel, later: Panel) -> list[str]:
    """A warning of new rows whose series together are far smaller, or larger, than on any date."""
    usual = np.nanmean(np.abs(panel.values), axis=1)[:, None]

    def sizes(values: Array) -> tuple[Array, Array]:
        rows = np.flatnonzero((~np.isnan(values)).sum(axis=0) >= _FEWEST_IN_ROW)
        return rows, np.nanmean(np.abs(values[:, rows]) / usual, axis=0)

    old, (rows, new) = sizes(panel.values)[1], sizes(later.values)
    if (old := old[old > 0]).size < MIN_DATES:
        return []
    odd = (new < old.min() / 4.0) | (new > 4.0 * old.max())
    dates = listed([show(date) for date in later.index[rows[odd]]], 6)
    return [
        f"The new values on {dates} are {size:.2g} times their usual size across the series, and "
        f"the earlier dates range from {old.min():.2g} to {old.max():.2g} times. Check that they "
        "are in the same units, and are not filled in."
        for size in new[odd][:1]
    ]


def refuse_unused(given: Any, is_used: bool) -> None:
    """Raise if regressors are ``given`` and nothing reads them."""
    if given is not None and not is_used:
        raise ValueError(
            "regressors has no effect: no margin has a table in x, vol_x or long_run, the copula "
            "has none in x, and it names no MIDAS series."
        )


def series_given(given: Any, owner: str, name: str, taken: Collection[str] = ()) -> Any:
    """The series ``name`` among the user's ``regressors``, or None.

    If the name is ``taken`` by a table's column, only the entry for the ``owner`` can have it.
    """
    if isinstance(given, Mapping):
        by_name = {label_text(key): value for key, value in given.items()}
        if isinstance(entry := by_name.get(owner), Mapping | pd.DataFrame) or (
            isinstance(entry, pd.Series) and label_text(entry.name) == name != owner
        ):
            return series_given(entry, "", name)
    else:
        frame = pd.DataFrame() if given is None else as_frame(given, "regressors", prefix="x")
        by_name = {label_text(label): values for label, values in frame.items()}
    return None if name in taken else by_name.get(name)


def needed_table(given: Any, column: str, needed: Sequence[str], rows: str) -> pd.DataFrame:
    """The ``needed`` columns of a table, of a dict by name, or of a dict of these by series."""
    if isinstance(given, Mapping):
        by_name = {label_text(key): value for key, value in given.items()}
        entry = by_name.get(column)
        # Regressors that are lags of other series have the names of series, so look at the entry.
        named = isinstance(entry, pd.Series) and {label_text(entry.name)} == set(needed)
        by_series = named or isinstance(entry, Mapping | pd.DataFrame)
        given = by_name if set(needed) <= set(by_name) and not by_series else entry
    if isinstance(given, Mapping):
        by_name = {label_text(key): value for key, value in given.items()}
        given = pd.DataFrame({n: pd.Series(value) for n, value in by_name.items() if n in needed})
    frame = None if given is None else as_frame(given, "regressors", prefix="x")
    names = [] if frame is None else [label_text(label) for label in frame.columns]
    if frame is None or not set(needed) <= set(names):
        owner = "copula" if column == COPULA else f"margin of {column!r}"
        raise ValueError(
            f"The {owner} has regressors. Give regressors= a table {rows} with the "
            f"columns {', '.join(map(repr, dict.fromkeys(needed)))}, or a dict of tables by "
            "series. For lags of the model's own series, use cm.Lags in place of a table."
        )
    return frame.iloc[:, [names.index(name) for name in needed]]


def _values(frame: pd.DataFrame, column: str) -> Array:
    values = read_table(frame, frame.index, dummies=True).T
    if np.isnan(values).any():
        row, which = np.argwhere(np.isnan(values))[0]
        raise DataError(
            f"The regressors of {owner_text(column)} have missing values, such as "
            f"{frame.columns[which]!r} at {show(frame.index[row])}."
        )
    return values


def _check_length(frame: pd.DataFrame, column: str, size: int) -> None:
    if len(frame) != size:
        raise ValueError(
            f"The regressors of {owner_text(column)} must be a table of {size} rows, one for each "
            f"new date, not {len(frame)}."
        )


def regressors_in_order(
    given: Any, column: str, needed: Sequence[str], size: int, after: pd.Index | None
) -> Array:
    """One series' regressors on ``size`` new dates. Any dates that they have must follow those in
    ``after``, and then set their order."""
    if not needed:
        return np.empty((size, 0))
    frame = needed_table(given, column, needed, f"of {size} rows")
    _check_length(frame, column, size)
    index = read_index(frame.index, "regressors") if after is not None else frame.index
    if after is not None and is_dated(after) and is_dated(index):
        old, new = on_one_calendar([after, index], ["the model's data", "regressors"])
        if new.min() <= old[-1]:
            raise DataError(
                f"The regressors of {owner_text(column)} start at {show(new.min())}, but are for "
                f"the dates after {show(old[-1])}. Label them so, or drop their index."
            )
        for text in _hole(old.append(new.sort_values()[:1]), "regressors"):
            warn(f"{text} The forecast takes it as the very next date.", DataWarning)
        frame = frame.iloc[new.argsort()]
    return _values(frame, column)


def regressors_on(later: Panel, column: Column, given: Any, needed: list[str]) -> pd.DataFrame:
    """The regressors of ``column`` on its rows of ``later``: by date if they have dates."""
    dates = later.index[column.rows]
    if not (needed and column.rows.size):
        return pd.DataFrame(index=dates, columns=needed, dtype=float)
    frame = needed_table(given, column.name, needed, "for the new dates")
    if is_dated(read_index(frame.index, "regressors")):
        frame = on_rows(frame, "regressors", "x", later, column.rows).frame()
    else:
        _check_length(frame, column.name, later.source_length or len(later.index))
        frame = frame.iloc[column.rows if later.source is None else later.source[column.rows]]
    return pd.DataFrame(_values(frame, column.name), dates, needed)
