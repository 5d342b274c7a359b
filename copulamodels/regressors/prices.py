"""The log prices behind some of a model's returns, checked against those returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import quoted
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.data.dates import is_dated, on_one_calendar, show
from copulamodels.data.panel import Column, Panel
from copulamodels.exceptions import DataError
from copulamodels.regressors.history import Combination, History

# A return may differ from the change in the log price by this share of its standard deviation,
# which lets rounded returns pass.
_ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class LogPrices:
    """``scale`` times the log prices of some ``columns``, in the units of their returns.

    Each is its offset plus the sum of its returns since the first row on which all have begun.
    ``offsets`` has a column for each row from there on. An offset changes only where the data lack
    a return between two prices, and so never within a simulation.
    """

    columns: tuple[int, ...]
    scale: float
    offsets: Array

    def first_row(self, history: History) -> int:
        """The first row on which all the series have begun."""
        return int((~np.isnan(history.values[list(self.columns)])).argmax(axis=1).max())

    def offsets_on(self, history: History, rows: Array) -> Array:
        """The offsets before each of ``rows``."""
        since = np.minimum(rows, history.simulated_from) - self.first_row(history)
        return self.offsets.take(since, axis=1, mode="clip")

    def before(self, history: History, rows: Array) -> Array:
        """Each series' last log price before each of ``rows``."""
        totals = np.array([history.totals(Combination((j,))) for j in self.columns])
        since = totals[:, rows] - totals[:, [self.first_row(history)]]
        return self.offsets_on(history, rows) + since

    def under_way(self, history: History, rows: Array) -> Array:
        """Flags the ``rows`` on which every series has begun, and none has stopped."""
        flags = rows >= self.first_row(history)
        for own in (history.rows(history.names[j]) for j in self.columns):
            if not own.size:  # as in a forecast from before its first date
                return np.zeros(rows.size, dtype=bool)
            latest = own[np.maximum(np.searchsorted(own, rows) - 1, 0)]
            flags &= rows - latest <= LONGEST_HOLIDAY + 1
        return flags


def price_dates(prices: Panel, panel: Panel) -> tuple[pd.Index, pd.Index]:
    """The labels of the ``prices`` and of the returns in ``panel``, so that they compare."""
    theirs, ours = on_one_calendar([prices.index, panel.index], ["the prices", "the returns"])
    if not is_dated(ours) and not (ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf"):
        raise DataError("The rows of the prices and of the returns must have dates or numbers.")
    if not is_dated(ours) and theirs[0] == ours[0] and theirs[-1] == ours[-1] + 1:
        theirs = theirs - 1  # as np.diff leaves them
    return theirs, ours


def _gaps(logs: Array, at: Array, returns: Array) -> Array:
    """How far each return but the first is from a change in ``logs`` that ends at the place ``at``,
    and starts no earlier than where the return before ended."""
    starts = logs[at] - returns
    gaps = np.abs(starts - np.append(starts[0], logs[at[:-1]]))
    between = np.arange(at[0], at[-1])
    following = np.searchsorted(at, between, side="right")
    np.minimum.at(gaps, following, np.abs(starts[following] - logs[between]))
    return gaps


def _matched(price: Column, at: Array, series: Column, index: pd.Index) -> tuple[float, Array]:
    """The scale of a ``series`` of returns, and its scaled log prices, which lie at ``at``."""
    if at[0] < 0:
        raise DataError(
            f"The prices of {series.name!r} start after its return of "
            f"{show(index[series.rows[0]])}. They must cover every date of the returns."
        )
    logs, limit = np.log(price.values), _ROUNDING * series.values.std()
    wrong = {scale: _gaps(scale * logs, at, series.values) > limit for scale in (100.0, 1.0)}
    scale = min(wrong, key=lambda scale: wrong[scale].sum())
    if wrong[scale].any():
        first = int(wrong[scale].argmax())
        if at[first] == at[first - 1] == logs.size - 1:
            raise DataError(
                f"The prices of {series.name!r} end before its return of "
                f"{show(index[series.rows[first]])}. They must cover every date of the returns."
            )
        raise DataError(
            f"The prices of {series.name!r} do not match its returns on {wrong[scale].sum()} of "
            f"{at.size} dates. On {show(index[series.rows[first]])} the return is "
            f"{series.values[first]:.4g}, and the log price changes by "
            f"{scale * (logs[at[first]] - logs[at[first - 1]]):.4g}. ErrorCorrection needs the "
            "log returns of these very prices, as cm.log_returns(prices) gives them."
        )
    return scale, scale * logs[at]


def log_prices(prices: Panel, panel: Panel) -> LogPrices:
    """The ``prices`` of some of the series in ``panel``, or an error if they do not match."""
    if unknown := [name for name in prices.names if name not in panel.names]:
        raise DataError(
            f"The prices have the column {unknown[0]!r}, which the model lacks. Its series are "
            f"{quoted(panel.names)}."
        )
    columns = tuple(map(panel.names.index, prices.names))
    theirs, ours = price_dates(prices, panel)
    scales, offsets, rows = {}, [], np.arange(len(ours) + 1)
    first = max(Column.of(panel, j).rows[0] for j in columns)
    for price, series in zip(prices.columns(), (Column.of(panel, j) for j in columns), strict=True):
        at = theirs[price.rows].get_indexer(ours[series.rows], method="ffill")
        scale, levels = _matched(price, at, series, panel.index)
        scales[scale], totals = series.name, np.append(0.0, series.values.cumsum())
        at_first = totals[np.searchsorted(series.rows, first)]
        latest = np.maximum(np.searchsorted(series.rows, rows[first:], side="right") - 1, 0)
        offsets.append((levels - totals[1:])[latest] + at_first)
    if len(scales) > 1:
        raise DataError(
            f"The returns of {scales[100.0]!r} are in percent, and those of {scales[1.0]!r} are "
            "fractions. ErrorCorrection needs them in the same units."
        )
    return LogPrices(columns, scale, np.array(offsets))
