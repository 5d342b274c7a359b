"""A paper's first table: each series' span, moments and tests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from copulamodels.common.messages import quoted, warn
from copulamodels.common.options import count
from copulamodels.data.checks import check_values_vary
from copulamodels.data.panel import REORDERED, Column, read_panel
from copulamodels.diagnostics import residuals
from copulamodels.exceptions import DataWarning


def _figures(column: Column, index: pd.Index, lags: int) -> dict[str, Any]:
    values, centred = column.values, column.values - column.values.mean()
    out = {"first": index[column.rows[0]], "last": index[column.rows[-1]], "nobs": values.size}
    out |= {"mean": values.mean(), "std": values.std(ddof=1), "skewness": stats.skew(values)}
    out |= {"excess_kurtosis": stats.kurtosis(values), "min": values.min(), "max": values.max()}
    tests = {
        "jarque_bera": stats.jarque_bera(values),
        "ljung_box": residuals.ljung_box(values, lags),
        "robust_ljung_box": residuals.robust_ljung_box(values, lags),
        "ljung_box_squared": residuals.ljung_box(centred**2, lags),
        "arch_lm": residuals.arch_lm(centred, lags),
    }
    for name, test in tests.items():
        out |= {name: test.statistic, f"{name}_pvalue": test.pvalue}
    return {name: float(v) if isinstance(v, np.floating) else v for name, v in out.items()}


def describe(returns: Any, lags: int = 20) -> pd.DataFrame:
    """Descriptive statistics and tests of each series, on that series' own dates.

    Parameters
    ----------
    returns : table, Series, or dict or list of Series
        A column for each series, in any form that ``CopulaModel`` takes.
    lags : int
        The lags of the Ljung-Box and ARCH-LM tests.

    Returns
    -------
    DataFrame
        A column for each series. The rows are the dates ``first`` and ``last``, and ``nobs``,
        ``mean``, ``std``, ``skewness``, ``excess_kurtosis``, ``min`` and ``max``.

        Five tests follow, each with a ``_pvalue`` row. ``jarque_bera`` tests normality.
        ``ljung_box`` tests for no autocorrelation, and rejects too often if volatility clusters;
        ``robust_ljung_box`` allows for clustering. ``ljung_box_squared`` and ``arch_lm`` test that
        volatility does not cluster. Export the table with
        ``to_latex(float_format="%.3f", escape=True)``, for which pandas needs Jinja2.

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.describe(cm.log_returns(cm.datasets.oil_and_stocks())).loc["nobs"].tolist()
    [8320, 5030]
    """
    panel, lags = read_panel(returns), count("lags", lags, 1)
    check_values_vary(panel)
    if panel.reordered:
        warn(REORDERED, DataWarning)
    index = panel.index
    if isinstance(index, pd.DatetimeIndex) and index.is_normalized:
        index = pd.Index(index.date)
    with np.errstate(all="ignore"):
        columns = [pd.Series(_figures(c, index, lags), dtype=object) for c in panel.columns()]
    table = pd.concat(columns, axis=1).set_axis(list(panel.labels), axis=1)
    if (untested := table.columns[table.loc["ljung_box"].isna()]).size:
        warn(
            f"The tests with {lags} lags need {3 * (lags + 1)} dates, so they are NaN for "
            f"{quoted(untested)}. Give a smaller lags.",
            DataWarning,
        )
    return table
