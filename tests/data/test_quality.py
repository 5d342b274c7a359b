"""Faults in the data are named by series and date, in one warning for each cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import copulamodels as cm
from copulamodels import families as f
from tests.reference import samples

DATES = pd.bdate_range("2001-01-01", periods=600)
NAMES = [f"s{j}" for j in range(30)]


def prices():
    moves = samples.ar_garch(np.random.default_rng(0).standard_normal((600, 30)))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0) / 100), DATES, NAMES)


def said(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        outcome = call()
    return outcome, [str(warning.message) for warning in seen]


def model_of(returns, margins=None):
    return cm.CopulaModel(
        returns, f.StudentT(corr="equi"), margins or cm.ArchMargin(), overlap="partial"
    )


def test_wrong_prices_and_splits_are_named_and_the_remedy_works():
    table = prices()
    for j in range(8):
        table.iloc[50 + 30 * j, j] *= 1.3  # one wrong price each
    table.iloc[400:, 9] /= 2  # a split
    returns, (text,) = said(lambda: cm.log_returns(table))
    assert text.startswith("9 columns") and "'s9'" in text and f"{DATES[400]:%Y-%m-%d}" in text
    _, (text,) = said(lambda: model_of(returns))
    for j in range(8):
        assert f"'s{j}'" in text and f"{DATES[50 + 30 * j]:%Y-%m-%d}" in text
        returns.loc[DATES[50 + 30 * j : 52 + 30 * j], f"s{j}"] = np.nan
    returns.loc[DATES[400], "s9"] = np.nan
    assert not said(lambda: model_of(returns))[1]


def test_gaps_runs_and_closed_markets_each_give_one_warning():
    table = prices()
    table.iloc[100:140, :5] = np.nan
    table.iloc[200:230, 5:10] = table.iloc[200, 5:10]
    table.iloc[300::20, 10:25] = table.iloc[299:-1:20, 10:25].to_numpy()
    returns, (gaps,) = said(lambda: cm.log_returns(table))
    assert all(f"'s{j}'" in gaps for j in range(5)) and gaps.count(f"{DATES[140]:%Y-%m-%d}") >= 5
    _, (runs, closed) = said(lambda: model_of(returns))
    assert runs.count(f"29 dates from {DATES[201]:%Y-%m-%d}") == 5
    assert "On 15 dates" in closed and f"{DATES[300]:%Y-%m-%d}" in closed and "'s1'" not in closed


def test_a_fits_warnings_are_one_for_each_cause():
    _, texts = said(lambda: model_of(cm.log_returns(prices())).fit(maxiter=2))
    assert len(texts) <= 5
    assert (
        sum("'s0'" in text and "'s29'" in text and "did not converge" in text for text in texts)
        == 1
    )


def test_holidays_in_many_series_are_not_taken_for_another_frequency():
    table = prices().mask(np.random.default_rng(1).random((600, 30)) < 0.04)
    returns = cm.log_returns(table)
    assert len(returns.dropna()) < 0.4 * len(returns)
    assert not said(lambda: model_of(returns))[1]
    returns.loc[returns.index.day_of_week < 4, "s3"] = np.nan
    _, (text,) = said(lambda: model_of(returns))
    assert "'s3'" in text and "one frequency" in text


@pytest.mark.parametrize("name", ["banks.csv", "fx_boe.csv", "fx_fed.csv"])
def test_clean_real_prices_draw_no_warning(name, shared_csv):
    assert not said(lambda: model_of(cm.log_returns(shared_csv(name))))[1]


@pytest.mark.parametrize("name", ["us_ragged_returns.csv", "dow_1995_2008_returns.csv"])
def test_clean_real_returns_draw_no_warning(name, shared_csv):
    assert not said(lambda: model_of(shared_csv(name)))[1]


@pytest.mark.slow
def test_uncleaned_stocks_of_four_markets_reach_a_summary(shared_csv):
    files = [shared_csv(f"qrm_{name}.csv") for name in ("ftse", "eurstx", "hsi", "dj")]
    table = pd.concat(files, axis=1, sort=True)
    res, texts = said(
        lambda: model_of(cm.log_returns(table), cm.ArchMargin(dist="t")).fit(progress=False)
    )
    assert res.converged and res.nobs == 4173 and len(texts) < 10
    assert np.isfinite(res.bse[["copula.rho", "copula.nu"]]).all()
    summary = " ".join(str(res.summary()).split())
    assert "'BARC.L' moves by -276 on 2002-04-29" in summary and "'UL.PA' repeats" in summary
    assert len(str(res.summary()).splitlines()) < 100
