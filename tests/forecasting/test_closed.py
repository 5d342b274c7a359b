"""Portfolios on dates when a holding has no return, against normal closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.exceptions import InferenceWarning
from tests.reference.spillovers import CORRELATIONS, dated, shocks

WHOLE = dated(shocks(400, 3, np.random.default_rng(0)))
DATA = WHOLE.mask(np.random.default_rng(1).random((400, 3)) < [0.0, 0.15, 0.15])
DATA.iloc[:20, 2] = np.nan
W = np.array([1.0, -2.0, 1.5])
TRUE = {f"{name}.sigma2": 1.0 for name in "abc"}
TRUE |= {"copula.rho[a,b]": 0.3, "copula.rho[a,c]": 0.2, "copula.rho[b,c]": 0.4}


def model(data=DATA, overlap="partial", **options):
    margin = cm.ArchMargin(mean="Zero", vol="Constant")
    return cm.CopulaModel(data, cm.families.Gaussian(), margin, overlap=overlap, **options)


def spread(data):
    held = data.notna() * W
    return np.sqrt((held.to_numpy() @ CORRELATIONS * held).sum(axis=1))


def test_risk_by_date_takes_a_closed_markets_return_as_zero():
    prediction = model().fix(TRUE).get_prediction(rng=0)
    with pytest.warns(InferenceWarning, match="closed='zero'"):
        skipped = prediction.value_at_risk(W)
    kept = prediction.value_at_risk(W, closed="zero")
    assert kept.index.equals(DATA[DATA["c"].first_valid_index() :].index)
    assert_allclose(kept[skipped.index], skipped)
    assert_allclose(kept, 1.6449 * spread(DATA)[kept.index], rtol=0.02)
    shortfall = prediction.expected_shortfall(W, closed="zero")
    assert_allclose(shortfall, 2.0627 * spread(DATA)[kept.index], rtol=0.02)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
@pytest.mark.parametrize("overlap", ["partial", "complete"])
def test_so_does_a_moving_copula(overlap):
    res = model(overlap=overlap, dynamics=cm.dynamics.DCC()).fix([1, 1, 1, 0.01, 0.9])
    kept = res.get_prediction(300, 390, 20_000, rng=0).value_at_risk(W, closed="zero")
    assert_allclose(kept, 1.6449 * spread(DATA)[300:391], rtol=0.15)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
@pytest.mark.parametrize("overlap", ["partial", "complete"])
@pytest.mark.parametrize("weights", [W, lambda forecast: W], ids=["fixed", "a function"])
def test_a_backtest_keeps_the_dates(overlap, weights):
    options = {"start": DATA.index[370], "level": 0.05, "n_paths": 20_000, "rng": 0}
    bt = cm.backtest(
        model(overlap=overlap),
        weights,
        200,
        closed="zero",
        fit_kwds={"constraints": TRUE},
        **options,
    )
    dates = bt.returns.index
    assert dates.equals(DATA[dates[0] : dates[-1]].index) and len(dates) > 25
    assert_allclose(bt.returns, DATA.fillna(0).loc[dates] @ W)
    assert_allclose(bt.value_at_risk[0.05], 1.6449 * spread(DATA)[dates], rtol=0.04)
    assert np.isfinite(bt.log_score()).all()
    assert "a return of zero" in str(bt.summary())


def test_a_backtest_warns_when_it_skips_many_dates():
    with pytest.warns(InferenceWarning, match="Only .* of 1.. dates are used"):
        cm.backtest(model(), W, 250, refit_every=200, n_paths=1000)


@pytest.mark.filterwarnings("ignore:Only .* dates are used")
def test_both_legs_of_an_outcome_cover_the_same_dates():
    data = WHOLE[["a", "b"]].copy()
    data.iloc[[345, 346], 0] = data.iloc[360:380, 1] = np.nan
    with pytest.warns(InferenceWarning, match="4 forecasts are not tested"):
        bt = cm.backtest(model(data), [1, -1], 335, horizon=5, level=0.05, n_paths=200, rng=0)
    same_dates = (data.fillna(0) @ [1, -1]).rolling(5).sum().shift(-4)
    assert_allclose(bt.returns.dropna(), same_dates[bt.returns.dropna().index])
    assert bt.returns[data.index[356:360]].isna().all()


@pytest.mark.parametrize("closed", ["skip", "zero"])
def test_a_forecast_of_several_dates_lets_a_closed_market_catch_up_and_foresees_no_holiday(closed):
    data = WHOLE.copy()
    data.iloc[380, 1], data.iloc[381, 1] = np.nan, data.iloc[380:382, 1].sum()
    options = {"horizon": 3, "refit_every": 99, "level": 0.05, "n_paths": 100_000, "rng": 0}
    risk = cm.backtest(model(data), [0, 1, 1e-6], 375, closed=closed, **options).value_at_risk
    risk = np.ravel(risk.reindex(data.index[377:381]))
    expected = np.array([1, 1, 1, 1 if closed == "zero" else np.nan]) * risk[0]
    assert_allclose(risk, expected, rtol=0.02)
