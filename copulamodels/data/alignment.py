"""A user's table beside a model's data: its rows matched by date, and its entries by series."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text, positions
from copulamodels.data.dates import is_dated, on_one_calendar
from copulamodels.data.panel import Panel, as_frame, is_polars, read_panel
from copulamodels.exceptions import DataError


def is_table(given: Any) -> bool:
    """Whether this is a pandas or a polars table."""
    return isinstance(given, pd.DataFrame) or (is_polars(given) and not hasattr(given, "dtype"))


def on_rows(given: Any, owner: str, prefix: str, panel: Panel, rows: Array) -> Panel:
    """The table ``given`` on these ``rows`` of the ``panel``, with NaN where it has no value.

    A pandas object, or a table with dates, is matched by its labels. Anything else is matched by
    position, to the rows of the user's data or else to ``rows``. ``prefix`` names an array's
    columns.
    """
    table, dates = read_panel(given, owner, prefix, dummies=True), panel.index[rows]
    is_labelled = is_dated(table.index) or isinstance(given, pd.Series | pd.DataFrame)
    if is_labelled or table.source is None:
        theirs, ours = on_one_calendar([table.index, dates], [owner, "the data"])
        found = theirs.get_indexer(ours)
    elif panel.source is not None and table.source_length == panel.source_length:
        found = table.index.get_indexer(panel.source[rows])
    elif table.source_length == rows.size:
        place = rows if panel.source is None else panel.source[rows]
        found = table.index.get_indexer(place.argsort().argsort())
    else:
        raise DataError(
            f"{owner} has {table.source_length} rows and no dates, but there are {rows.size} "
            "values to match. Pass a pandas object with the dates of the data."
        )
    padded = np.hstack([table.values, np.full((len(table.values), 1), np.nan)])
    return replace(table, values=padded[:, found], index=dates, source=None)


def by_series(given: Any, labels: Sequence[Hashable]) -> dict[int, Any] | None:
    """The entries of a dict, a Series or a table, by the place of their series in ``labels``.

    A table has a row or a column for each series. None means that nothing is named.
    """
    if is_table(given):
        table, names = as_frame(given, "the table"), set(map(label_text, labels))
        if names & set(map(label_text, table.columns)) and not (
            isinstance(table.columns, pd.RangeIndex)
            and len(names & set(map(label_text, table.index)))
        ):
            given = table
        elif isinstance(table.index, pd.RangeIndex) and not names & set(map(str, table.index)):
            return None
        else:
            given = table.T
    elif not isinstance(given, Mapping | pd.Series):
        return None
    items = list(given.items())
    places = positions(labels, [label for label, _ in items]) if items else []
    return {j: entry for j, (_, entry) in zip(places, items, strict=True)}
