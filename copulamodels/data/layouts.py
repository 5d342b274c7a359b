"""Tables that do not have one row for each date and one column for each series."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import quoted
from copulamodels.data.dates import is_dated, read_index, show
from copulamodels.exceptions import DataError


def long_table(names: Hashable | None = None) -> str:
    """What to do about a table in which the column ``names`` tells the series apart."""
    columns = "..." if names is None else repr(names)
    return (
        "The table looks long, with a row for each date and series. Give each series a column, as "
        f"data.reset_index().pivot(index=..., columns={columns}, values=...) does."
    )


def are_same_dates(first: pd.Series | pd.Index, second: pd.Series | pd.Index) -> bool:
    """Whether two columns of dates agree on every row."""
    return read_index(pd.Index(first), "the data").equals(read_index(pd.Index(second), "the data"))


def own_dates(labels: list[Hashable]) -> str:
    """What to do about a table in which each series has its own column of dates."""
    return (
        f"The dates in {quoted(labels)} differ from the table's other dates, so a row does not "
        "pair values of one day. Pass a dict with a Series for each name, indexed by its own "
        "dates."
    )


def check_rows(index: pd.Index, values: Array, labels: pd.Index) -> None:
    """Raise unless each row has a label of its own."""

    def observed(rows: Array) -> str:
        seen = labels[~np.isnan(values[:, rows]).all(axis=1)]
        return ("column " if len(seen) == 1 else "columns ") + ", ".join(map(repr, seen[:5]))

    if index.hasnans:
        raise DataError(
            f"A row with values in {observed(index.isna())} has no date. Give it one, or remove it."
        )
    if index.is_unique:
        return
    repeated = np.asarray(index.duplicated(keep=False))
    kind = "date" if is_dated(index) else "label"
    differ = (pd.DataFrame(values.T[repeated]).groupby(index[repeated]).nunique() > 1).any(axis=1)
    label = differ.idxmax()
    text = f"The {kind} {show(label)} is duplicated in {observed(np.asarray(index == label))}"
    if not differ.any():
        raise DataError(f"{text}. Its rows agree, so data.groupby(level=0).first() merges them.")
    text += ", with different values."
    if repeated.mean() > 0.5:
        text += f" Most {kind}s repeat. {long_table()}"
    raise DataError(text)


def _counts_time(values: Array) -> bool:
    steps = np.diff(values)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    is_regular = np.isclose(steps, np.sort(steps)[steps.size // 2], rtol=1e-6, atol=0).mean() > 0.5
    return bool(is_regular or (values.min() > 1e8 and np.ptp(values) < 0.9 * values.min()))


def check_no_time_column(index: pd.Index, values: Array, labels: tuple[Hashable, ...]) -> None:
    """Raise if, among series without dates, one only counts the time, as Unix stamps do."""
    if is_dated(index) or len(index) < 10:
        return
    found = [label for label, row in zip(labels, values, strict=True) if _counts_time(row)]
    if 0 < len(found) < len(labels):
        raise DataError(
            f"Column {found[0]!r} looks like time stamps or row numbers, and not like a series: it "
            "steps one way on every row. Make it the index, with "
            f"data.set_index({found[0]!r}).sort_index()."
        )
