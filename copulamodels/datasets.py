"""Example data, taken from the sets that ``arch`` ships. Nothing is downloaded."""

import importlib

import pandas as pd

__all__ = ["crude_oil", "oil_and_stocks", "stock_indices"]


def _series(dataset: str, column: str) -> pd.Series:
    return importlib.import_module(f"arch.data.{dataset}").load()[column]


def _prices(**series: pd.Series) -> pd.DataFrame:
    return pd.concat(series, axis=1, sort=True).dropna(how="all").rename_axis("date")


def oil_and_stocks() -> pd.DataFrame:
    """Daily prices of oil and of the S&P 500, of unequal length and with their own holidays.

    Returns
    -------
    DataFrame
        A row for each date, with NaN where a series has no price. ``oil`` is West Texas
        Intermediate from January 1986 to January 2019 (FRED), and ``sp500`` the S&P 500 from
        January 1999 to December 2018 (Yahoo Finance).

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.datasets.oil_and_stocks().count().to_dict()
    {'oil': 8321, 'sp500': 5031}
    """
    return _prices(oil=_series("wti", "DCOILWTICO"), sp500=_series("sp500", "Adj Close"))


def stock_indices() -> pd.DataFrame:
    """Daily closes of the S&P 500 and the Nasdaq Composite, 1999 to 2018 (Yahoo Finance).

    Returns
    -------
    DataFrame
        A row for each trading day, with the columns ``sp500`` and ``nasdaq``.

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.datasets.stock_indices().count().to_dict()
    {'sp500': 5031, 'nasdaq': 5031}
    """
    return _prices(sp500=_series("sp500", "Adj Close"), nasdaq=_series("nasdaq", "Adj Close"))


def crude_oil() -> pd.DataFrame:
    """Monthly prices of Brent and West Texas Intermediate crude oil, May 1987 to January 2020.

    Returns
    -------
    DataFrame
        A row for each month, with the columns ``brent`` and ``wti``.

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.datasets.crude_oil().count().to_dict()
    {'brent': 393, 'wti': 393}
    """
    return _prices(brent=_series("crude", "Brent"), wti=_series("crude", "WTI"))
