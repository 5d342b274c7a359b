"""Diebold, Gunther and Tay's tests that probability transforms are independent and uniform.

The table of the margins also has the usual tests of their residuals.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.common.options import count
from copulamodels.core.points import Points
from copulamodels.diagnostics.fitted_copula import FittedCopula, is_estimated, tied_series
from copulamodels.diagnostics.residuals import BY_CONSTRUCTION, RESIDUAL_TESTS, Row, residual_tests
from copulamodels.estimation.fitted_model import FittedModel

_POWERS = (1, 2, 3, 4)
_TESTS = [*(f"moment_{power}" for power in _POWERS), "ks"]


def _serial_tests(
    u: Array, tested: list[int], dates: Array, lags: int, size: int, centred: bool
) -> list[list[Row]]:
    """For each ``tested`` row of ``u`` and each power, ``size`` times the R-squared.

    The regression is on the lags of all rows, over ``dates``. A lag that is NaN counts as its
    mean, and so predicts nothing. The powers are of ``u`` less its mean if ``centred``.
    """
    df = len(u) * lags
    if dates.size < 2 * (df + 1):
        raise ValueError(
            f"{u.shape[1]} values are too few for a regression on {df} lagged ones. Give a "
            "smaller lags."
        )
    out: list[list[Row]] = [[] for _ in tested]
    for power in _POWERS:
        values = (u - centred * np.nanmean(u, axis=1, keepdims=True)) ** power
        values = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        windows = sliding_window_view(values, lags, axis=1)[:, dates - lags]
        design = windows.transpose(1, 0, 2).reshape(dates.size, df)
        design, targets = design - design.mean(axis=0), values[tested][:, dates].T
        targets = targets - targets.mean(axis=0)
        explained = design @ np.linalg.lstsq(design, targets)[0]
        shares = (explained**2).sum(axis=0) / (targets**2).sum(axis=0)
        for rows, statistic in zip(out, size * shares, strict=True):
            rows.append(Row(statistic, df, stats.chi2.sf(statistic, df)))
    return out


def _serial_tests_on_own_dates(points: Points, column: int, lags: int, centred: bool) -> list[Row]:
    """The tests of one series of a ragged sample, with a note of what they used.

    The regressors are the lags of the series that share half of its dates, if that leaves ten
    dates for each regressor, and otherwise its own lags.
    """
    dates, shared = points.terms.shared([column])[lags:], points.terms.pair_counts[column]
    partners = np.flatnonzero(2 * shared >= shared[column])
    if 10 * partners.size * lags > dates.size:
        partners = np.array([column])
    if dates.size < 2 * (lags + 1):
        return [Row(note=f"{shared[column]} dates are too few")] * len(_POWERS)
    tested = [int(np.searchsorted(partners, column))]
    rows = _serial_tests(points.u[partners], tested, dates, lags, dates.size - lags, centred)[0]
    regressors = "its own lags" if partners.size == 1 else f"lags of {partners.size} series"
    return [row._replace(note=f"on {shared[column]} dates, with {regressors}") for row in rows]


def _kolmogorov_smirnov(u: Array, estimated: bool, note: str = "") -> Row:
    found = stats.ks_1samp(u, stats.uniform.cdf)
    row = Row(found.statistic, np.nan, found.pvalue, note)
    return row.cautioned("very conservative", estimated)


def _table(
    rows: Sequence[Row], level: str, labels: Sequence[object], tests: Sequence[str]
) -> pd.DataFrame:
    first = pd.Index(list(labels), tupleize_cols=False)
    index = pd.MultiIndex.from_product([first, tests], names=[level, "test"])
    return pd.DataFrame(rows, index)


def margin_tests(fitted: FittedModel, lags: int, centred: bool) -> pd.DataFrame:
    """Patton's Table III: serial tests on the overlap, and uniformity on a margin's dates."""
    points, lags = fitted.likelihood.points(fitted.x), count("lags", lags, 1)
    if points.terms.is_complete:
        # The multiplier is n - 2 * lags, as in Patton's test of two series. Taking off k * lags
        # would leave a wide model no power.
        tested, dates = list(range(points.k)), np.arange(lags, points.n)
        serial = _serial_tests(points.u, tested, dates, lags, points.n - 2 * lags, centred)
    else:
        serial = [_serial_tests_on_own_dates(points, j, lags, centred) for j in range(points.k)]
    rows = []
    for j, margin in enumerate(fitted.likelihood.fitted_margins(fitted.x)):
        estimated = is_estimated(fitted, j)
        rows += [row.cautioned("conservative", estimated) for row in serial[j]]
        rows.append(
            BY_CONSTRUCTION
            if margin.marginal.is_empirical
            else _kolmogorov_smirnov(special.expit(margin.logits()), estimated)
        )
        rows += residual_tests(fitted, j, lags).values()
    return _table(rows, "series", fitted.panel.labels, [*_TESTS, *RESIDUAL_TESTS])


def copula_tests(fitted: FittedModel, lags: int, centred: bool) -> pd.DataFrame:
    """Patton's Table V: each date's conditional transforms in turn make one series."""
    copula, lags, tied = FittedCopula.of(fitted), count("lags", lags, 1), tied_series(fitted)
    orders, rows = [copula, copula.pair(1, 0)] if copula.kernel.k == 2 else [copula], []
    for order in orders:
        series = order.rosenblatt().T[order.points.terms.observed.T]
        dates, note = np.arange(lags, series.size), ""
        found = _serial_tests(series[None], [0], dates, lags, dates.size, centred)[0]
        if not order.points.terms.is_complete:
            note = f"on all {order.points.n} dates, each with its own series"
        rows += [row._replace(note=note) for row in found]
        rows.append(_kolmogorov_smirnov(series, is_estimated(fitted), note))
        if tied:
            rows[-1] = Row(note=f"too many ties in {listed(tied)}")
    return _table(rows, "order", [listed(order.names, 30, ",") for order in orders], _TESTS)
