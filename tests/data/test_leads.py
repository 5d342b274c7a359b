"""Markets that close at different hours: the warning, its remedies, and ``log_returns(freq=)``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.families import Gaussian
from tests.data.test_quality import said
from tests.reference.spillovers import dated

MARKETS = dict.fromkeys("abc", "west") | dict.fromkeys("xyz", "east")
PLAIN = cm.ArchMargin(vol="Constant")


def two_markets(n=2500):
    """Prices with one factor, of which the east sees half of each day's move a day late."""
    rng = np.random.default_rng(0)
    early, late = rng.standard_normal((2, n))
    factors = [early + late] * 3 + [early + np.roll(late, 1)] * 3
    return np.exp(
        dated(np.transpose(factors) + rng.standard_normal((n, 6)), MARKETS).cumsum() / 100
    )


def leads(data, margin=PLAIN):
    texts = said(lambda: cm.CopulaModel(data, Gaussian(), margin, overlap="partial"))[1]
    return [text for text in texts if "leads another" in text]


def baskets(table):
    return table[list("abc")].sum(axis=1).corr(table[list("xyz")].sum(axis=1))


def test_the_sets_are_named_and_both_remedies_restore_the_dependence():
    prices, true = two_markets(), 2.0 / (2.0 + 1.0 / 3.0)
    (text,) = leads(cm.log_returns(prices))
    assert "['a', 'b', 'c'] has a correlation of 0.4" in text
    assert "next row of ['x', 'y', 'z']" in text
    for x in ("cm.Lags(1)", "cm.Lags(1, groups=markets)"):
        assert x in text
        margin = cm.ArchMargin(eval(x, {"cm": cm, "markets": MARKETS}), "LS", vol="Constant")
        res = cm.CopulaModel(cm.log_returns(prices), Gaussian(), margin).fit()
        assert baskets(res.forecast(10, 20_000, rng=0).returns()) == pytest.approx(0.95 * true, 0.1)
    assert "cm.log_returns(prices, freq='W-WED')" in text
    weekly = cm.log_returns(prices, freq="W-WED")
    assert not leads(weekly)
    assert baskets(weekly) == pytest.approx(0.9 * true, abs=0.05)


def test_a_negative_lead_is_noticed_and_a_common_reversal_is_not():
    returns = cm.log_returns(two_markets())
    assert "correlation of -0.3" in leads(returns[["a", "x"]] * [1, -1])[0]
    west = returns[list("abc")]
    assert not leads((west - 0.4 * west.shift()).dropna())


def test_a_lead_in_one_stretch_is_noted_without_the_remedies():
    returns = cm.log_returns(two_markets())[["a", "b"]]
    returns.iloc[-1000:-1, 0] = returns.iloc[-999:, 0]
    notes = cm.CopulaModel(returns, Gaussian(), PLAIN).fit().notes
    assert "That lead is absent from 2001-01-02 to 2005" in notes[0]


@pytest.mark.parametrize("freq", ["W-WED", "ME", pd.offsets.QuarterEnd()])
def test_freq_takes_each_periods_last_price(freq):
    prices = two_markets(700)[["a", "x"]].mask(np.random.default_rng(1).random((700, 2)) < 0.05)
    expected = 100 * np.log(prices.ffill().resample(freq).last()).diff().iloc[1:]
    found = cm.log_returns(prices, freq=freq)
    assert found.index.equals(expected.index)
    assert_allclose(found, expected, atol=1e-10)
    assert_allclose(
        cm.log_returns(prices["a"].to_period("D"), freq=freq), expected["a"], atol=1e-10
    )


def test_freq_needs_dates_and_a_longer_period():
    prices = two_markets(50)
    with pytest.raises(ValueError, match="labelled with dates"):
        cm.log_returns(prices.to_numpy(), freq="W")
    with pytest.raises(ValueError, match="finer than the prices"):
        cm.log_returns(prices, freq="s")


def test_real_markets(shared_csv):
    def returns(prices):
        return said(lambda: cm.log_returns(prices))[0]

    london = pd.concat(
        [shared_csv("qrm_ftse.csv")["BP.L"], shared_csv("qrm_dj.csv")["XOM"]], axis=1, sort=True
    )
    assert "['XOM'] has" in leads(returns(london))[0]
    world = returns(shared_csv("world_closes.csv"))
    assert "'sp500'] has a correlation" in leads(world)[0]
    assert not leads(world, cm.ArchMargin(cm.Lags(1), "LS"))
    for name in ("banks.csv", "qrm_dj.csv", "financials_prices.csv"):
        assert not leads(returns(shared_csv(name)))
    assert not leads(shared_csv("us_ragged_returns.csv"))
