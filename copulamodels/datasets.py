"""Example data, taken from the sets that ``arch`` ships. Nothing is downloaded."""

import importlib

import pandas as pd

__all__ = ["crude_oil", "oil_and_stocks", "stock_indices"]


def _series(dataset: str, column: str) -> pd.Series:
    return importlib.import_module(f"arch.data.{dataset}").load()[column]


def _prices(**series: pd.Series) -> pd.DataFrame:
    return pd.concat(series, axis=1, sort=True).dropna(how="all").rename_axis("date")


def oil_and_stocks() -> pd.DataFrame:
    """Daily prices of unequal length, each with its own holidays.

    ``oil`` is West Texas Intermediate from January 1986 to January 2019 (FRED), and ``sp500``
    the S&P 500 from January 1999 to December 2018 (Yahoo Finance).
    """
    return _prices(oil=_series("wti", "DCOILWTICO"), sp500=_series("sp500", "Adj Close"))


def stock_indices() -> pd.DataFrame:
    """Daily closes of the ``sp500`` and the ``nasdaq`` Composite, 1999 to 2018 (Yahoo Finance)."""
    return _prices(sp500=_series("sp500", "Adj Close"), nasdaq=_series("nasdaq", "Adj Close"))


def crude_oil() -> pd.DataFrame:
    """Monthly prices of ``brent`` and ``wti`` crude oil, May 1987 to January 2020."""
    return _prices(brent=_series("crude", "Brent"), wti=_series("crude", "WTI"))
