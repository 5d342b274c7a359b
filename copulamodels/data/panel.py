"""Any container of series as one array of doubles, with its rows in time order."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text
from copulamodels.data.dates import (
    is_dated,
    looks_like_date,
    on_one_calendar,
    read_index,
    show,
    sorts_by_time,
)
from copulamodels.data.layouts import are_same_dates, check_rows, own_dates
from copulamodels.data.values import read_values
from copulamodels.exceptions import DataError

REORDERED = (
    "The rows have no dates and their numbers are out of order, so they were sorted by number. "
    "If they were already in time order, call reset_index(drop=True) first."
)


@dataclass(frozen=True)
class Panel:
    """Series on one calendar.

    ``values`` has a row for each series and NaN where it is not observed. ``source`` gives, for
    each date, the row of the user's table of ``source_length`` rows; it is None if the series
    came with indexes of their own. ``reordered`` says that labels other than dates were sorted.
    """

    values: Array
    index: pd.Index
    labels: tuple[Hashable, ...]
    source: Array | None = None
    source_length: int = 0
    reordered: bool = False

    @property
    def names(self) -> list[str]:
        """The labels as text."""
        return [label_text(label) for label in self.labels]

    def of_column(self, column: int) -> "Panel":
        """One series, on the rows that have it."""
        rows = np.flatnonzero(~np.isnan(self.values[column]))
        source = None if self.source is None else self.source[rows]
        values, labels = self.values[[column]][:, rows], (self.labels[column],)
        return replace(self, values=values, index=self.index[rows], labels=labels, source=source)

    def followed_by(self, later: "Panel") -> "Panel":
        """These rows, and then the ``later`` rows of the same series."""
        return read_panel(pd.concat([self.frame(), later.frame()]))

    def columns(self) -> list["Column"]:
        """Each series' observed values."""
        return [Column.of(self, position) for position in range(len(self.labels))]

    def frame(self, values: Array | None = None) -> pd.DataFrame:
        """The data, or other ``values`` of their shape, with the user's labels."""
        table = self.values if values is None else values
        return pd.DataFrame(table.T, index=self.index, columns=list(self.labels), copy=True)


@dataclass(frozen=True)
class Column:
    """The observed values of one series, and the rows of the panel that they belong to."""

    name: str
    values: Array
    rows: Array

    @classmethod
    def of(cls, panel: Panel, position: int) -> "Column":
        """One series of a panel."""
        rows = np.flatnonzero(~np.isnan(panel.values[position]))
        values = panel.values[position]
        name = label_text(panel.labels[position])
        return cls(name, values if rows.size == values.size else values[rows], rows)


def row_flags(row_sets: Sequence[Array], size: int) -> Array:
    """A table with a line of ``size`` flags for each set, which are true on its rows."""
    out = np.zeros((len(row_sets), size), dtype=bool)
    for flags, rows in zip(out, row_sets, strict=True):
        flags[rows] = True
    return out


def _with_date_column_as_index(frame: pd.DataFrame, owner: str) -> pd.DataFrame:
    if frame.index.dtype.kind not in "iu":
        return frame
    dated = []
    for position, (label, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        named = label_text(label).strip().lower() == "date"
        if named or (dtype.kind not in "iuf" and _holds_dates(frame.iloc[:, position])):
            dated.append(position)
    if len(dated) > 1:
        first, *others = (frame.iloc[:, position] for position in dated)
        if differing := [other.name for other in others if not are_same_dates(first, other)]:
            raise DataError(
                f"There are several columns of dates in {owner}. {own_dates(differing)}"
            )
        listed = " and ".join(repr(frame.columns[position]) for position in dated)
        raise DataError(f"Columns {listed} of {owner} hold the same dates. Keep one, as the index.")
    if not dated:
        return frame
    kept = [position for position in range(frame.shape[1]) if position != dated[0]]
    return frame.iloc[:, kept].set_axis(pd.Index(frame.iloc[:, dated[0]]), axis=0)


def _holds_dates(column: pd.Series) -> bool:
    first = next((cell for cell in column.dropna() if str(cell).strip()), None)
    if isinstance(first, str) and first.strip().replace(".", "", 1).isdigit():
        return False  # 1234.5 is a number held as text
    return looks_like_date(first)


def is_polars(data: object) -> bool:
    """Whether ``data`` is a polars object, without importing polars."""
    return type(data).__module__.partition(".")[0] == "polars"


def _polars_column(column: Any) -> pd.Series:
    values = column.to_numpy()  # to_pandas would need pyarrow
    series = pd.Series(values if values.ndim == 1 else list(values), copy=False)
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _from_polars(data: Any) -> pd.DataFrame:
    if hasattr(data, "collect"):
        data = data.collect()
    columns = data.get_columns() if hasattr(data, "get_columns") else [data]
    return pd.DataFrame({column.name: _polars_column(column) for column in columns}, copy=False)


def as_frame(data: object, owner: str, prefix: str = "y") -> pd.DataFrame:
    """One table of any kind as a DataFrame, with a column of dates made its index."""
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if is_polars(data):
        data = _from_polars(data)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return _with_date_column_as_index(data, owner)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise DataError(
            f"{owner} must be a table with a row for each date and a column for each series, or "
            f"a dict or list of pandas Series; got a {type(data).__name__} that is neither."
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=[f"{prefix}{j + 1}" for j in range(array.shape[1])])


def read_table(frame: pd.DataFrame, index: pd.Index, dummies: bool = False) -> Array:
    """The cells of ``frame`` as doubles, with a row for each column.

    ``dummies`` allows True and False, as 1 and 0.
    """
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in frame.dtypes):
        values = np.array(frame.to_numpy().T, dtype=float, order="C")
    else:
        values = np.array([read_values(column, index, dummies) for _, column in frame.items()])
    infinite = np.isinf(values)
    if infinite.any():
        j, row = np.argwhere(infinite)[0]
        raise DataError(
            f"There is an infinite value in column {frame.columns[j]!r} at {show(index[row])}, as "
            "the return on a price of zero would be. Correct it, or set it to NaN if it was not "
            "observed."
        )
    return values


def _from_frame(frame: pd.DataFrame, owner: str, dummies: bool) -> Panel:
    if not frame.size:
        hint = " If they come from a file, check read_csv's sep=." if len(frame) else ""
        raise DataError(f"There are no values in {owner}.{hint}")
    index = read_index(frame.index, owner)
    values = read_table(frame, index, dummies)
    source = np.flatnonzero(~np.isnan(values).all(axis=0))
    if source.size < len(index):
        index, values = index[source], values[:, source]
    check_rows(index, values, frame.columns)
    reordered = False
    if (is_dated(index) or index.dtype.kind in "iuf") and not index.is_monotonic_increasing:
        order = index.argsort()
        index, values, source = index[order], values[:, order], source[order]
        reordered = not is_dated(index) and not sorts_by_time(index, owner)
    return Panel(values, index, tuple(frame.columns), source, len(frame), reordered)


def _from_series(series: Mapping[Hashable, Any], dummies: bool) -> Panel:
    owners = [f"column {label!r}" for label in series]
    panels = []
    for (label, data), owner in zip(series.items(), owners, strict=True):
        frame = as_frame(data, owner)
        if frame.shape[1] != 1:
            raise DataError(f"{owner} must be one series, but has {frame.shape[1]} columns.")
        frame = frame.set_axis(pd.Index([label], tupleize_cols=False), axis=1)
        panels.append(_from_frame(frame, owner, dummies))
    indexes = on_one_calendar([panel.index for panel in panels], owners)
    lengths = {panel.source_length for panel in panels}
    if len(lengths) > 1 and not is_dated(indexes[0]) and all(map(_is_unlabelled, series.values())):
        raise DataError(
            f"The series {', '.join(map(repr, series))} differ in length and have no dates, so it "
            "is not known where they overlap. Give them dates, or pad them with NaN."
        )
    union = indexes[0]
    for index, owner in zip(indexes[1:], owners[1:], strict=True):
        if not (is_dated(index) or index.dtype.kind in "iuf" or index.isin(union).all()):
            raise DataError(f"The row labels of {owner} have no order. Give the series dates.")
        union = union.union(index) if not index.isin(union).all() else union
    values = np.full((len(panels), len(union)), np.nan)
    for j, (panel, index) in enumerate(zip(panels, indexes, strict=True)):
        values[j, union.get_indexer(index)] = panel.values[0]
    return Panel(values, union, tuple(series), reordered=any(p.reordered for p in panels))


def _is_unlabelled(data: object) -> bool:
    index = getattr(data, "index", None)
    return not isinstance(index, pd.Index) or (
        isinstance(index, pd.RangeIndex) and index.start == 0
    )


def _is_plain_table(data: Any) -> bool:
    plain = type(data) is np.ndarray and data.ndim == 2 and data.dtype == float
    return plain and data.size > 0 and bool(np.isfinite(data).all())


def read_panel(
    data: Any, owner: str = "the data", prefix: str = "y", dummies: bool = False
) -> Panel:
    """Read, align and order the user's series. Rows with no value at all are left out."""
    if isinstance(data, list | tuple) and data and all(isinstance(s, pd.Series) for s in data):
        labels = [f"{prefix}{j + 1}" if s.name is None else s.name for j, s in enumerate(data)]
        _check_distinct([label_text(label) for label in labels])
        data = dict(zip(labels, data, strict=True))
    if isinstance(data, Mapping):
        if not data:
            raise DataError(f"There are no values in {owner}.")
        plain = all(isinstance(value, np.ndarray | list | tuple) for value in data.values())
        if plain and len({len(value) for value in data.values()}) == 1:
            return read_panel(pd.DataFrame(dict(data)), owner, dummies=dummies)
        panel = _from_series(data, dummies)
    elif _is_plain_table(data):  # building a DataFrame would take as long as a small fit
        values, numbers = np.array(data.T, order="C"), range(1, data.shape[1] + 1)
        index, names = pd.RangeIndex(len(data)), tuple(f"{prefix}{j}" for j in numbers)
        panel = Panel(values, index, names, np.arange(len(data)), len(data))
    else:
        panel = _from_frame(as_frame(data, owner, prefix), owner, dummies)
    _check_distinct(panel.names)
    panel.values.flags.writeable = False
    return panel


def _check_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"More than one column is named {repeated!r}. Rename them, or pass a dict whose keys "
            "are the names."
        )
