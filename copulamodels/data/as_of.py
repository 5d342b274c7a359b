"""A table's latest values on given dates, such as balance sheets on trading days."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text
from copulamodels.common.messages import quoted
from copulamodels.data.dates import is_dated, on_one_calendar, show
from copulamodels.data.panel import read_panel
from copulamodels.exceptions import DataError


def _known_at(index: pd.Index) -> pd.Index:
    """A period's value is known on its last day."""
    return index.to_timestamp(how="end").normalize() if isinstance(index, pd.PeriodIndex) else index


def amounts_as_of(table: Any, owner: str, dates: pd.Index, labels: Sequence[Hashable]) -> Array:
    """Each series' last value on or before each date, with NaN before its first."""
    if not hasattr(table, "columns") and not isinstance(table, dict | pd.Series):
        raise TypeError(f"{owner} must be a table by date, with a column for each firm.")
    panel, names = read_panel(table, owner), [label_text(label) for label in labels]
    if missing := [name for name in names if name not in panel.names]:
        raise DataError(
            f"{owner} has no column for {quoted(missing)}; it has {quoted(panel.names)}."
        )
    if is_dated(dates) != is_dated(panel.index):
        raise DataError(f"{owner} and the model's data must both have dates, or neither.")
    own, dates = on_one_calendar([_known_at(panel.index), _known_at(dates)], [owner, "the data"])
    frame = pd.DataFrame(panel.values.T, own, panel.names)[names]
    if (negative := np.argwhere(frame.to_numpy() < 0)).size:
        row, column = negative[0]
        raise DataError(f"{owner} is negative for {names[column]!r} at {show(own[row])}.")
    found = frame.ffill().reindex(dates, method="ffill").to_numpy()
    if np.isnan(found).all():
        raise DataError(
            f"{owner} begins at {show(own[0])}, after the last date, {show(dates[-1])}."
        )
    return found
