"""From prices to returns, and what looks wrong in the prices."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from copulamodels.common.messages import warn
from copulamodels.common.options import choose
from copulamodels.data import stale as stale_prices
from copulamodels.data import wrong_prices
from copulamodels.data.calendars import LONG_GAPS, check_stamps, span_findings, stamp_findings
from copulamodels.data.dates import is_dated, show
from copulamodels.data.layouts import check_no_time_column
from copulamodels.data.panel import REORDERED, Column, Panel, read_panel
from copulamodels.data.quality import persistence
from copulamodels.exceptions import DataError, DataWarning

_OF_RETURNS = (wrong_prices.THOUSANDS, wrong_prices.ANY_WRONG_PRICE, *stale_prices.CHECKS)


def _check_positive(column: Column, index: pd.Index) -> None:
    bad = np.flatnonzero(column.values <= 0)
    if not bad.size:
        return
    advice = "These look like returns already. If so, use them as they are."
    if np.unique(column.values[bad]).size == 1:
        advice = "If it marks a missing price, set it to NaN."
    if np.ptp(column.values) and persistence(column.values) > 0.9:
        changes = (
            "A yield or a spread has no log return: model its changes, series.dropna().diff()."
        )
        advice = changes if advice.startswith("These") else f"{advice} {changes}"
    raise DataError(
        f"Column {column.name!r} has the price {column.values[bad[0]]:g} at "
        f"{show(index[column.rows[bad[0]]])}, which has no logarithm. {advice}"
    )


def _read(prices: Any) -> Panel:
    panel = read_panel(prices, "the prices")
    check_no_time_column(panel.index, panel.values, panel.labels)
    return panel


def read_prices(prices: Any) -> Panel:
    """The user's prices, or an error unless each has a logarithm."""
    panel = _read(prices)
    for column in panel.columns():
        _check_positive(column, panel.index)
    return panel


def _without_repeats(panel: Panel) -> Panel:
    frame = panel.frame()
    return read_panel(frame.mask(frame == frame.ffill().shift()))


def _last_of_periods(panel: Panel, freq: Any) -> Panel:
    if not is_dated(panel.index):
        raise DataError("freq needs prices whose rows are labelled with dates.")
    try:
        frame, offset = panel.frame(), to_offset(freq)
    except (TypeError, ValueError) as error:
        text = f"freq must be a pandas frequency, such as 'W-WED' or 'ME'; got {freq!r}."
        raise ValueError(text) from error
    frame = frame.to_timestamp(how="end") if isinstance(frame.index, pd.PeriodIndex) else frame
    period = (frame.index[0] + 9 * offset - (frame.index[0] + offset)) / 8
    if len(frame) > 1 and period < 0.5 * frame.index.diff().min():
        raise ValueError(f"freq={freq!r} is finer than the prices.")
    return read_panel(frame.resample(offset).last(), "the prices")


def _on_shared_dates(panel: Panel) -> Panel:
    shared = ~np.isnan(panel.values).any(axis=0)
    if shared.sum() < 2:
        check_stamps(panel.columns(), panel.index)
        raise DataError(
            f"Only {shared.sum()} dates have a price for every series, so dates='shared' gives no "
            "return. Leave out the series that end before others start, or use dates='own'."
        )
    return replace(panel, values=panel.values[:, shared], index=panel.index[shared], source=None)


def _moves(prices: list[Column]) -> list[Column]:
    """Each series' log returns in percent."""
    return [
        Column(c.name, 100.0 * np.log(c.values[1:] / c.values[:-1]), c.rows[1:]) for c in prices
    ]


def log_returns(
    prices: Any, dates: str = "own", freq: Any = None, stale: str = "keep"
) -> pd.DataFrame | pd.Series:
    """Log returns in percent: ``100 * log(price / previous price)``.

    A warning names any price that looks wrong, any return over a long gap, and any two series whose
    returns often cover different spans. :func:`check_prices` lists the dates.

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
    stale : {"keep", "drop"}
        "drop" takes a price that repeats the one before as missing, as it is if it was carried over
        a holiday or a halt. That date then has no return, and the next return keeps the whole move.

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
    panel = read_prices(prices)
    doubts = [REORDERED] if panel.reordered else []
    shared_before = int((~np.isnan(panel.values)).all(axis=0).sum())
    if (stale := choose("stale", stale, ("keep", "drop"))) == "drop":
        panel = _without_repeats(panel)
    if freq is not None:
        panel = _last_of_periods(panel, freq)
    if is_shared:
        doubts += [found.text for found in stamp_findings(panel.columns(), panel.index)]
        traded = int(((~np.isnan(panel.values)).mean(axis=0) > 0.5).sum())
        panel = _on_shared_dates(panel)
        if stale == "drop" and len(panel.index) < 0.9 * min(traded, shared_before):
            doubts.append(
                f"With stale='drop', one unchanged price takes its date from every series, and "
                f"only {len(panel.index)} of {min(traded, shared_before)} shared dates are left. "
                "Many returns then cover several dates, so the risk of one date is overstated."
            )
    columns, returns = panel.columns(), np.full(panel.values.shape, np.nan)
    for row, column in zip(returns, moves := _moves(columns), strict=True):
        row[column.rows] = column.values
    doubts += LONG_GAPS.warnings(columns, panel.index)
    doubts += wrong_prices.THOUSANDS.warnings(moves, panel.index)
    doubts += wrong_prices.WRONG_PRICES.warnings(moves, panel.index)
    doubts += [found.text for found in span_findings(columns, panel.index)]
    for text in doubts:
        warn(text, DataWarning)
    frame = panel.frame(returns).dropna(how="all")
    return frame.iloc[:, 0].rename(prices.name) if isinstance(prices, pd.Series) else frame


def check_prices(prices: Any) -> pd.DataFrame:
    """List every date on which a price looks wrong.

    The warnings of :func:`log_returns`, and those of a model of its returns, sum up these findings.
    A true crash can be among them, so look at the prices before you remove a return.

    Parameters
    ----------
    prices : table, Series, or dict or list of Series
        Prices, in any form that :func:`log_returns` takes.

    Returns
    -------
    DataFrame
        A row for each finding, with the ``series``, the ``date`` of the return, the ``fault`` and
        its ``detail`` in words. The faults are "not positive", "wrong price", "thousandfold",
        "long gap", "stale run", "stale", "closed market" and "hardly varies". Two series whose
        dates do not line up get one row for "calendar", with the first such date.

    Examples
    --------
    >>> import copulamodels as cm
    >>> prices = cm.datasets.stock_indices()
    >>> prices.loc["2005-06-15", "nasdaq"] *= 10
    >>> cm.check_prices(prices)[["series", "date", "fault"]]
       series       date        fault
    0  nasdaq 2005-06-15  wrong price
    1  nasdaq 2005-06-16  wrong price
    """
    panel, found = _read(prices), []
    for j, row in np.argwhere(panel.values <= 0).tolist():
        found.append((j, row, "not positive", f"The price is {panel.values[j, row]:g}."))
    columns = replace(panel, values=np.where(panel.values > 0, panel.values, np.nan)).columns()
    moves, index = _moves(columns), panel.index
    for j, (price, returns) in enumerate(zip(columns, moves, strict=True)):
        if not returns.rows.size:
            continue
        for check, column in [(LONG_GAPS, price), *((check, returns) for check in _OF_RETURNS)]:
            if finding := check.find(column, index):
                text = f"The series {finding.predicate}."
                found += [(j, row, check.fault, text) for row in finding.rows.tolist()]
    for j, rows in enumerate(stale_prices.closed_market_rows(moves, index)):
        text = "The price is unchanged, as are many others on this date."
        found += [(j, row, "closed market", text) for row in rows.tolist()]
    for name, row, text in span_findings(columns, index):
        found.append((panel.names.index(name), row, "calendar", text))
    table = pd.DataFrame(sorted(found), columns=["series", "date", "fault", "detail"])
    labels = pd.Index(panel.labels, tupleize_cols=False)
    places = table[["series", "date"]].to_numpy(dtype=int)
    return table.assign(series=labels[places[:, 0]], date=index[places[:, 1]])
