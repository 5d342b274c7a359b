"""Granger causality in the mean, against statsmodels, and in a tail, against a plain loop."""

import functools

import numpy as np
import pytest
import statsmodels.api as sm

import copulamodels as cm
from copulamodels.families import Gaussian
from tests.reference import spillovers

DATA = spillovers.var(800, np.random.default_rng(0))


def fit(x, data=DATA):
    return cm.CopulaModel(data, Gaussian(), cm.ArchMargin(x, "LS", vol="Constant")).fit()


@functools.cache
def var2():
    return fit(cm.Lags(2))


@pytest.mark.parametrize("causing", ["b", ["b", "c"]])
def test_in_the_mean_it_is_the_robust_wald_test(causing):
    x = sm.add_constant(DATA.shift([1, 2]).dropna())
    tested = [name for name in x.columns[1:] if name[0] in causing]
    theirs = sm.OLS(DATA["a"][2:], x).fit(cov_type="HC0").wald_test(tested, scalar=True)
    test = var2().test_causality("a", causing)
    assert (test.statistic, test.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue), 1e-4)
    assert test.df == len(tested)


def test_a_group_is_tested_whole():
    res = fit(cm.Lags(1, groups=["east", "west", "west"]))
    for causing in ("west", ["b", "c"]):
        assert res.test_causality("a", causing).details["params"] == ["a.L1.west"]
    assert res.test_causality("west", "east").df == 2
    with pytest.raises(ValueError, match="Name the whole group"):
        res.test_causality("a", "b")


def test_a_relation_among_prices_carries_causality_too():
    prices = spillovers.vecm_prices(500, np.random.default_rng(0))
    res = fit([cm.ErrorCorrection(prices), cm.Lags(1)], cm.log_returns(prices))
    assert res.test_causality("a", "b").details["params"] == ["a.ec1", "a.L1.b"]


@pytest.mark.parametrize("level", [0.1, 0.9])
def test_in_a_tail_against_a_plain_loop(level):
    pit = var2().pit.dropna()
    hits = 1.0 * (pit < level if level < 0.5 else pit > level)
    ours, theirs = hits["a"].to_numpy()[1:], hits["c"].to_numpy()[:-1]
    n, weights = ours.size, np.sinc(np.arange(1, 21) / 5) ** 2
    correlations = np.array([np.corrcoef(ours, np.roll(theirs, j))[0, 1] for j in range(n - 1)])
    sums = np.array([n * weights @ correlations[j : j + 20] ** 2 for j in range(n - 20)])
    test = var2().test_causality("a", "c", level)
    assert test.statistic == pytest.approx(
        (sums[0] - weights.sum()) / (2 * weights @ weights) ** 0.5
    )
    assert test.pvalue == pytest.approx((sums >= sums[0]).mean())


def test_the_tail_test_finds_crashes_that_follow_crashes_and_no_more():
    rng = np.random.default_rng(1)
    data = spillovers.dated(spillovers.shocks(1500, 2, rng))
    data["b"] -= 2.0 * (data["a"].shift() < -1.645) * (rng.random(1500) < 0.5)
    res = cm.CopulaModel(data.mask(rng.random((1500, 2)) < 0.03), Gaussian(), "empirical").fit()
    assert res.test_causality("b", "a", 0.05).pvalue < 0.005
    assert res.test_causality("a", "b", 0.05).pvalue > 0.01
    assert res.test_causality("b", "a", 0.95).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a", ["a", "b"]), "both caused and causing"),
        (("a", "d"), "Unknown series 'd'"),
        (("a", "b", 0.5), "below 0.5 for the lower tail"),
        (("a", "b", 0.001), "5 hits on each side"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        var2().test_causality(*arguments)


def test_a_mean_without_the_lag_names_lags():
    with pytest.raises(ValueError, match=r"no lag of 'b'.*x=cm\.Lags\(1\)"):
        fit(cm.Lags(1, "a")).test_causality("c", "b")
