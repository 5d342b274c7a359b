"""The usual tests of one series: serial correlation, ARCH effects, and its distribution."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools import add_constant
from statsmodels.tsa.stattools import acf, q_stat

from copulamodels.common.aliases import Array
from copulamodels.diagnostics.fitted_copula import is_estimated, with_caution
from copulamodels.estimation.fitted_model import FittedModel

RESIDUAL_TESTS = ("ljung_box", "ljung_box_squared", "arch_lm", "anderson_darling")
# The chi-square limit of the tests of squares is poor above this excess kurtosis, a t(10)'s.
_HEAVY_KURTOSIS, _HEAVY_TAILS = 1.0, "rejects too often under such heavy tails"


class Row(NamedTuple):
    """One test's line in a table."""

    statistic: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan
    note: str = ""

    def cautioned(self, caution: str, applies: bool) -> "Row":
        """The row with ``caution`` added to its note, if that ``applies`` and it has a p-value."""
        applies = applies and not np.isnan(self.pvalue)
        return self._replace(note=with_caution(self.note, caution, applies))


BY_CONSTRUCTION = Row(note="ranks are uniform by construction")


def _untestable(values: Array, lags: int) -> Row | None:
    if values.size < 3 * (lags + 1):
        return Row(note=f"{values.size} dates are too few for {lags} lags")
    return None if np.ptp(values) else Row(note="the values are constant")


def ljung_box(values: Array, lags: int, n_coefficients: int = 0) -> Row:
    """Ljung and Box's test. Each estimated ARMA coefficient takes a degree of freedom."""
    if lags <= n_coefficients:
        return Row(note=f"lags must exceed the {n_coefficients} ARMA coefficients")
    if refusal := _untestable(values, lags):
        return refusal
    statistic, df = q_stat(acf(values, nlags=lags)[1:], values.size)[0][-1], lags - n_coefficients
    return Row(statistic, df, stats.chi2.sf(statistic, df))


def robust_ljung_box(values: Array, lags: int) -> Row:
    """The test with each autocovariance over its own variance, so that it holds under ARCH."""
    if refusal := _untestable(values, lags):
        return refusal
    centred = values - values.mean()
    products = (centred[lag:] * centred[:-lag] for lag in range(1, lags + 1))
    statistic = sum(terms.sum() ** 2 / (terms @ terms) for terms in products)
    return Row(statistic, lags, stats.chi2.sf(statistic, lags))


def arch_lm(values: Array, lags: int) -> Row:
    """Engle's test: the dates times the R-squared of the squares on their own lags."""
    if refusal := _untestable(values**2, lags):
        return refusal
    squares = np.lib.stride_tricks.sliding_window_view((values / values.std()) ** 2, lags + 1)
    statistic = len(squares) * OLS(squares[:, -1], add_constant(squares[:, :-1])).fit().rsquared
    return Row(statistic, lags, stats.chi2.sf(statistic, lags))


def _anderson_darling_pvalue(statistic: float) -> float:
    """The tail of ``sum(z[j]**2 / (j (j + 1)))``, the statistic's limit, by Smirnov's formula."""
    if statistic < 0.04:  # the p-value is one to ten digits
        return 1.0
    odd = np.arange(1.0, 60.0, 2.0)[:, None]
    # Between two roots of the Fredholm determinant, u = s (s + 1) with s from ``odd`` to the next.
    angles = (np.arange(128) + 0.5) * np.pi / 128
    s = odd + (1.0 - np.cos(angles)) / 2.0
    u = s * (s + 1.0)
    terms = np.exp(-statistic * u / 2.0) * (2.0 * s + 1.0) * np.sin(angles) / 2.0
    integrals = (terms * np.sqrt(np.pi / (u * -np.sin(np.pi * s)))).mean(axis=1)
    return float(np.clip(integrals @ (-1.0) ** np.arange(odd.size), 0.0, 1.0))


def anderson_darling(logits: Array) -> Row:
    """The test that uniforms, given as logits, are uniform.

    The libraries' versions take the logarithm of ``1 - u``, which is infinite for a crash, or
    simulate their p-value.
    """
    ordered, n = np.sort(logits), logits.size
    logs = special.log_expit(ordered) + special.log_expit(-ordered[::-1])
    statistic = float(-n - np.arange(1, 2 * n, 2) @ logs / n)
    return Row(statistic, np.nan, _anderson_darling_pvalue(statistic))


def residual_tests(fitted: FittedModel, column: int, lags: int) -> dict[str, Row]:
    """The :data:`RESIDUAL_TESTS` of one margin, on all its dates."""
    stage, _, margin_x = fitted.likelihood.each_margin(fitted.x)[column]
    margin, marginal, estimated = stage.at(margin_x), stage.marginal, is_estimated(fitted, column)
    z = margin.innovations
    z = z if marginal.filter.is_dynamic else z - z.mean()
    n_coefficients = int(stage.chart.free[list(marginal.filter.lag_coefficients)].sum())
    is_heavy = bool(np.ptp(z) and stats.kurtosis(z) > _HEAVY_KURTOSIS)
    rows = [
        ljung_box(z, lags, n_coefficients),
        ljung_box(z**2, lags).cautioned(_HEAVY_TAILS, is_heavy),
        arch_lm(z, lags).cautioned(_HEAVY_TAILS, is_heavy),
        BY_CONSTRUCTION
        if marginal.is_empirical
        else anderson_darling(margin.logits()).cautioned("very conservative", estimated),
    ]
    return dict(zip(RESIDUAL_TESTS, rows, strict=True))
