"""Transformations that users apply to their data before they model them."""

from typing import Any

import numpy as np
import pandas as pd

from copulamodels._messages import warn
from copulamodels._options import choose
from copulamodels.data import quality
from copulamodels.data.dates import show
from copulamodels.data.panel import REORDERED, Column, as_frame, is_polars, read_panel, read_table
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.numerics.ranks import TIE_RULES, scaled_ranks


def log_returns(prices: Any) -> pd.DataFrame | pd.Series:
    """Log returns in percent, each column over its own trading days.

    A return runs from the column's previous observed price, so the day after a holiday is kept.

    Parameters
    ----------
    prices : table, Series, or dict or list of Series
        Positive prices in any form that a model takes, with NaN where a market was closed.

    Returns
    -------
    DataFrame, or Series for a Series
        In time order, on the dates that have at least one return.
    """
    panel = read_panel(prices, "the prices")
    returns = np.full(panel.values.shape, np.nan)
    columns = [Column.of(panel, position) for position in range(len(returns))]
    for position, column in enumerate(columns):
        bad = np.flatnonzero(column.values <= 0)
        if bad.size:
            raise DataError(
                f"Column {column.name!r} has the price {column.values[bad[0]]:g} at "
                f"{show(panel.index[column.rows[bad[0]]])}, which has no logarithm. Set it to NaN "
                "if it marks a missing price. If these are already returns, use them as they are."
            )
        returns[position, column.rows[1:]] = 100.0 * np.log(column.values[1:] / column.values[:-1])
    moves = [
        Column(c.name, row[c.rows[1:]], c.rows[1:]) for c, row in zip(columns, returns, strict=True)
    ]
    doubts = quality.LONG_GAPS.warnings(columns, panel.index)
    doubts += quality.WRONG_PRICES.warnings(moves, panel.index) + [REORDERED] * panel.reordered
    for text in doubts:
        warn(text, DataWarning)
    frame = panel.frame(returns).dropna(how="all")
    return frame.iloc[:, 0].rename(prices.name) if isinstance(prices, pd.Series) else frame


def pseudo_obs(data: Any, ties: str = "average") -> Any:
    """Each column's ranks over its own ``n`` observed values, divided by ``n + 1``.

    Parameters
    ----------
    data : table, Series, or dict or list of Series
        NaN stays NaN, and the rows of a table keep their order.
    ties : {"average", "min", "max"}
        The rank that equal values share. No rule depends on the order of the rows.

    Returns
    -------
    ndarray for an array, Series for a Series, and otherwise DataFrame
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
