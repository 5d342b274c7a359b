"""The tests of residuals and the table of descriptive statistics, against the libraries'."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import copulamodels as cm
from copulamodels import families as f
from copulamodels.diagnostics import residuals
from copulamodels.exceptions import DataError, DataWarning
from tests.reference import samples


def plain_arch_lm(values, lags):
    squares = pd.Series(np.asarray(values) ** 2)
    design = pd.concat([squares.shift(lag) for lag in range(1, lags + 1)], axis=1).assign(one=1.0)
    left = np.linalg.lstsq(design[lags:], squares[lags:])[1][0]
    return (squares.size - lags) * (1 - left / squares[lags:].var(ddof=0) / (squares.size - lags))


def test_the_tests_of_a_margin():
    margin = cm.ArchMargin(mean="AR", lags=2, dist="t")
    res = cm.CopulaModel(samples.returns(), f.Gaussian(), margin).fit()
    table, z = res.test_margins(10).loc["a"], res.std_resid["a"].dropna()
    for name, values, model_df in (("ljung_box", z, 2), ("ljung_box_squared", z**2, 0)):
        expected = acorr_ljungbox(values, [10], model_df=model_df).iloc[0]
        assert_allclose(table.loc[name, ["statistic", "pvalue"]].tolist(), expected)
    assert_allclose(table.loc["arch_lm", "statistic"], plain_arch_lm(z, 10))
    known = {"loc": 0, "scale": 1}
    theirs = stats.goodness_of_fit(stats.uniform, res.pit["a"].dropna(), known_params=known, rng=0)
    assert_allclose(table.loc["anderson_darling", "statistic"], theirs.statistic, rtol=1e-8)
    assert_allclose(table.loc["anderson_darling", "pvalue"], theirs.pvalue, atol=0.015)
    assert "must exceed the 2 ARMA" in res.test_margins(2).loc[("a", "ljung_box"), "note"]


def test_the_tests_of_squares_name_heavy_tails():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"thin": rng.standard_normal(2000), "heavy": rng.standard_t(4, 2000)})
    notes = cm.CopulaModel(data, f.Independence(), "empirical").fit().test_margins()["note"]
    for name in ("ljung_box_squared", "arch_lm"):
        assert not notes["thin", name] and "rejects too often" in notes["heavy", name]


def test_anderson_and_darlings_critical_values():
    found = [residuals._anderson_darling_pvalue(value) for value in (1.933, 2.492, 3.878)]
    assert_allclose(found, [0.10, 0.05, 0.01], rtol=1e-3)
    assert np.isfinite(residuals.anderson_darling(np.array([-900.0, 0.0, 900.0])).statistic)


def test_describe_uses_each_series_own_dates():
    data = samples.returns()
    table, b = cm.describe(data, 5), data["b"].dropna()
    assert table.columns.tolist() == ["a", "b"]
    assert table["b"].iloc[:3].tolist() == [b.index[0].date(), b.index[-1].date(), b.size]
    statistic, pvalue, skewness, kurtosis = jarque_bera(b)
    expected = {"mean": b.mean(), "std": b.std(), "min": b.min(), "max": b.max()}
    expected |= {"skewness": skewness, "excess_kurtosis": kurtosis - 3, "jarque_bera": statistic}
    expected |= {"jarque_bera_pvalue": pvalue, "arch_lm": plain_arch_lm(b - b.mean(), 5)}
    expected |= {"ljung_box_pvalue": acorr_ljungbox(b, [5])["lb_pvalue"].item()}
    expected |= {"ljung_box_squared": acorr_ljungbox((b - b.mean()) ** 2, [5])["lb_stat"].item()}
    assert_allclose(table["b"][list(expected)].tolist(), list(expected.values()))


def test_the_robust_test_keeps_its_level_when_volatility_clusters():
    rng = np.random.default_rng(0)
    volatility = np.exp(np.cumsum(0.1 * rng.standard_normal((1000, 400)), axis=0) / 2)
    table = cm.describe(volatility * rng.standard_normal((1000, 400)), 10)
    assert (table.loc["ljung_box_pvalue"] < 0.05).mean() > 0.2
    assert 0.025 < (table.loc["robust_ljung_box_pvalue"] < 0.05).mean() < 0.08


def test_describe_says_what_it_cannot_do():
    data = samples.returns(100, gaps=False)
    data.iloc[30:, 1] = np.nan
    with pytest.warns(DataWarning, match="NaN for 'b'"):
        assert cm.describe(data).loc["arch_lm"].isna().tolist() == [False, True]
    with pytest.raises(DataError, match="'c' is constant"):
        cm.describe(data.assign(c=1.0))
