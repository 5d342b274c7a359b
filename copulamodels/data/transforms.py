"""Transformations that users apply to their data before they model them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from copulamodels.common.messages import warn
from copulamodels.common.options import choose
from copulamodels.data.calendars import LONG_GAPS, check_stamps, span_warnings, stamp_warnings
from copulamodels.data.checks import check_positive
from copulamodels.data.dates import is_dated
from copulamodels.data.panel import (
    REORDERED,
    Column,
    Panel,
    as_frame,
    is_polars,
    read_panel,
    read_table,
)
from copulamodels.data.wrong_prices import price_warnings
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.numerics.ranks import TIE_RULES, scaled_ranks


def _on_shared_dates(panel: Panel) -> Panel:
    shared = ~np.isnan(panel.values).any(axis=0)
    if shared.sum() < 2:
        check_stamps(panel.columns(), panel.index)
        raise DataError(
            f"Only {shared.sum()} dates have a price for every series, so dates='shared' gives no "
            "return. Leave out the series that end before others start, or use dates='own'."
        )
    return replace(panel, values=panel.values[:, shared], index=panel.index[shared], source=None)


def _last_of_periods(panel: Panel, freq: Any) -> Panel:
    if not is_dated(panel.index):
        raise DataError("freq needs prices whose rows are labelled with dates.")
    frame, offset = panel.frame(), to_offset(freq)
    frame = frame.to_timestamp(how="end") if isinstance(frame.index, pd.PeriodIndex) else frame
    period = (frame.index[0] + 9 * offset - (frame.index[0] + offset)) / 8
    if len(frame) > 1 and period < 0.5 * (shortest := frame.index.diff().min()):
        raise ValueError(f"freq={freq!r} is finer than the prices, which are {shortest} apart.")
    return read_panel(frame.resample(offset).last(), "the prices")


def log_returns(prices: Any, dates: str = "own", freq: Any = None) -> pd.DataFrame | pd.Series:
    """Log returns in percent: ``100 * log(price / previous price)``.

    A warning names any price that looks wrong, any return over a long gap, and any two series whose
    returns often cover different spans.

    Parameters
    ----------
    prices : table, Series, or dict or list of Series
        Positive prices, with a row for each date, a column for each series and NaN where a market
        was closed. Any form that ``CopulaModel`` takes is accepted.
    dates : {"own", "shared"}
        Under "own" a return runs from its column's previous price, so the day after a holiday is
        kept. Under "shared" a return runs between dates on which every column has a price, so the
        returns in a row cover the same span. Use "shared" for a series that trades seven days a
        week beside a series that trades five.
    freq : str or DateOffset, optional
        A pandas frequency, such as "W-WED" for weeks that end on Wednesday or "ME" for months. Each
        column then keeps its last price of each period, and the rows have pandas' labels of the
        periods. The last period may be incomplete. Use it for markets that close at different
        hours.

    Returns
    -------
    DataFrame, or Series for a Series
        A column for each series and, in time order, a row for each date with at least one return.

    Examples
    --------
    >>> import copulamodels as cm
    >>> prices = cm.datasets.oil_and_stocks()
    >>> cm.log_returns(prices).count().to_dict()
    {'oil': 8320, 'sp500': 5030}
    >>> cm.log_returns(prices, dates="shared").count().to_dict()
    {'oil': 5011, 'sp500': 5011}
    >>> cm.log_returns(prices, freq="ME").count().to_dict()
    {'oil': 396, 'sp500': 239}
    """
    is_shared = choose("dates", dates, ("own", "shared")) == "shared"
    panel, doubts = read_panel(prices, "the prices"), []
    if freq is not None:
        panel = _last_of_periods(panel, freq)
    if is_shared:
        doubts = stamp_warnings(panel.columns(), panel.index)
        panel = _on_shared_dates(panel)
    columns = panel.columns()
    returns, moves = np.full(panel.values.shape, np.nan), []
    for row, column in zip(returns, columns, strict=True):
        check_positive(column, panel.index)
        row[column.rows[1:]] = 100.0 * np.log(column.values[1:] / column.values[:-1])
        moves.append(Column(column.name, row[column.rows[1:]], column.rows[1:]))
    doubts += LONG_GAPS.warnings(columns, panel.index) + price_warnings(moves, panel.index)
    doubts += span_warnings(columns, panel.index)
    if panel.reordered:
        doubts.append(REORDERED)
    for text in doubts:
        warn(text, DataWarning)
    frame = panel.frame(returns).dropna(how="all")
    return frame.iloc[:, 0].rename(prices.name) if isinstance(prices, pd.Series) else frame


def pseudo_obs(data: Any, ties: str = "average") -> Any:
    """Pseudo-observations: each column's ranks, scaled to lie between zero and one.

    A value becomes ``rank / (n + 1)``, where ``n`` counts the observed values of its own column.

    Parameters
    ----------
    data : table, Series, or dict or list of Series
        A column for each series. NaN stays NaN, and the rows of a table keep their order.
    ties : {"average", "min", "max"}
        The rank that equal values share. No rule depends on the order of the rows.

    Returns
    -------
    ndarray, Series or DataFrame
        The scaled ranks: an array for an array, a Series for a Series, and otherwise a DataFrame.

    Examples
    --------
    >>> import numpy as np
    >>> import copulamodels as cm
    >>> cm.pseudo_obs(np.array([0.3, -1.2, np.nan, 2.5])).tolist()
    [0.5, 0.25, nan, 0.75]
    """
    rule = choose("ties", ties, TIE_RULES)
    several = isinstance(data, list | tuple) and any(isinstance(s, pd.Series) for s in data)
    if several or isinstance(data, dict):
        data = read_panel(data).frame()
    frame = as_frame(data, "the data")
    values = read_table(frame, frame.index)
    for row in values:
        observed = ~np.isnan(row)
        row[observed] = scaled_ranks(row[observed], rule)
    if isinstance(data, pd.Series):
        return pd.Series(values[0], index=data.index, name=data.name)
    if isinstance(data, pd.DataFrame) or is_polars(data):
        return pd.DataFrame(values.T, index=frame.index, columns=frame.columns)
    return values[0] if np.ndim(data) == 1 and len(values) == 1 else values.T
