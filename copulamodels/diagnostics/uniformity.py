"""Diebold, Gunther and Tay's tests that probability transforms are independent and uniform."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from copulamodels._typing import Array
from copulamodels.diagnostics.fitted import FittedCopula

_POWERS = (1, 2, 3, 4)
_TESTS = [*(f"moment_{power}" for power in _POWERS), "ks"]
_Row = tuple[float, float, float, str]


def _serial_tests(u: Array, lags: int, size: int) -> list[list[_Row]]:
    """For each row of ``u`` and each power, ``size`` times the R-squared on lags of all rows."""
    (k, n), df = u.shape, len(u) * lags
    if n - lags < 2 * (df + 1):
        raise ValueError(
            f"{n} values are too few for a regression on {df} lagged ones. Give a smaller lags."
        )
    out: list[list[_Row]] = [[] for _ in u]
    for power in _POWERS:
        values = (u - u.mean(axis=1, keepdims=True)) ** power
        windows = sliding_window_view(values[:, :-1], lags, axis=1)
        design = windows.transpose(1, 0, 2).reshape(n - lags, k * lags)
        design, targets = design - design.mean(axis=0), values[:, lags:].T
        targets = targets - targets.mean(axis=0)
        explained = design @ np.linalg.lstsq(design, targets)[0]
        shares = (explained**2).sum(axis=0) / (targets**2).sum(axis=0)
        for rows, statistic in zip(out, size * shares, strict=True):
            rows.append((statistic, df, stats.chi2.sf(statistic, df), ""))
    return out


def _kolmogorov_smirnov(u: Array, note: str = "") -> _Row:
    found = stats.ks_1samp(u, stats.uniform.cdf)
    return found.statistic, np.nan, found.pvalue, note


def _table(rows: Sequence[_Row], level: str, labels: Sequence[object]) -> pd.DataFrame:
    first = pd.Index(list(labels), tupleize_cols=False)
    index = pd.MultiIndex.from_product([first, _TESTS], names=[level, "test"])
    return pd.DataFrame(rows, index=index, columns=["statistic", "df", "pvalue", "note"])


def margin_tests(
    shared: Array, own: Sequence[Array | None], labels: Sequence[object], lags: int
) -> pd.DataFrame:
    """Patton's Table III. ``shared`` has the uniforms on the overlap, and ``own`` each margin's on
    all its dates, or None if they are ranks."""
    rows, ranks = [], (np.nan, np.nan, np.nan, "ranks are uniform by construction")
    # Patton's T - 40. Taking off every series' lags would leave many series no power.
    serial = _serial_tests(shared, lags, shared.shape[1] - 2 * lags)
    for moments, u in zip(serial, own, strict=True):
        rows += [*moments, ranks if u is None else _kolmogorov_smirnov(u)]
    return _table(rows, "series", labels)


def copula_tests(fitted: FittedCopula, lags: int, ranks: bool, tied: Sequence[str]) -> pd.DataFrame:
    """Patton's Table V: each date's conditional transforms in turn make one series.

    ``ranks`` says that some margin is empirical, and ``tied`` names those with many ties.
    """
    orders, rows = [fitted, fitted.pair(1, 0)] if fitted.kernel.k == 2 else [fitted], []
    for order in orders:
        series = order.rosenblatt().T.ravel()
        rows += _serial_tests(series[None], lags, series.size - lags)[0]
        rows.append(_kolmogorov_smirnov(series, "very conservative on ranks" * ranks))
        if tied:
            rows[-1] = np.nan, np.nan, np.nan, f"too many ties in {', '.join(tied)}"
    return _table(rows, "order", [",".join(order.names) for order in orders])
