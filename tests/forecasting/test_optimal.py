"""The portfolio of least risk at any scale, against searches over every face of the bounds."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import copulamodels as cm
from copulamodels.exceptions import InferenceWarning
from copulamodels.forecasting.optimal import least_shortfall, least_variance, read_bounds
from tests.reference.spillovers import dated, shocks


def brute_variance(cov, bounds):
    """The least variance over all choices of the weights that lie on a bound."""
    best, k = np.inf, len(cov)
    for sides in itertools.product([0, 1, None], repeat=k):
        free = np.array([side is None for side in sides])
        w = np.array([0.0 if side is None else bounds[side, j] for j, side in enumerate(sides)])
        if free.any() and np.isfinite(w).all():
            ones, pull = np.linalg.solve(
                cov[np.ix_(free, free)], np.column_stack([free, cov @ w])[free]
            ).T
            w[free] = ones * (1 - w.sum() + pull.sum()) / ones.sum() - pull
            if ((bounds[0] - 1e-12 <= w) & (w <= bounds[1] + 1e-12)).all():
                best = min(best, w @ cov @ w)
    return best


def draws(seed, n=400):
    rng = np.random.default_rng(seed)
    mixed = (np.eye(4) + rng.normal(0, 0.6, (4, 4))) @ rng.standard_normal((4, n))
    return mixed * 10.0 ** rng.uniform(-4, 1, (4, 1)) * 10.0 ** rng.integers(-3, 4)


LIMITS = [(0, 1), (0, 0.4), (-0.5, 0.8), (0.1, np.inf), (-np.inf, np.inf)]


@pytest.mark.parametrize("pair", LIMITS)
def test_the_least_variance(pair):
    bounds = np.tile(np.array(pair, dtype=float)[:, None], 4)
    for returns in map(draws, range(40)):
        weights, cov = least_variance(returns, bounds), np.cov(returns)
        assert weights.sum() == pytest.approx(1)
        assert weights @ cov @ weights == pytest.approx(brute_variance(cov, bounds), rel=1e-6)


@pytest.mark.parametrize("pair", LIMITS[:4])
def test_no_nearby_portfolio_has_less_shortfall(pair):
    bounds = np.tile(np.array(pair, dtype=float)[:, None], 4)
    for returns in map(draws, range(15)):
        weights, sizes = least_shortfall(returns, 0.05, bounds), returns.std(axis=1)

        def shortfall(w, returns=returns):
            return np.sort(-w @ returns)[-20:].mean()

        for (i, j), step in itertools.product(itertools.permutations(range(4), 2), (1e-3, 0.1)):
            other = weights.copy()
            other[[i, j]] += np.array([1, -1]) * step * shortfall(weights) / sizes[[i, j]].max()
            if ((bounds[0] <= other) & (other <= bounds[1])).all():
                assert shortfall(other) > shortfall(weights) * (1 - 1e-6)


def test_a_series_that_is_held_in_a_scenario_has_no_variance():
    returns = np.vstack([draws(0)[:2], np.full(400, -3.0)])
    assert_allclose(least_variance(returns, np.array([[0.0] * 3, [1.0] * 3])), [0, 0, 1], atol=1e-9)


def test_many_series_against_scipy():
    returns = np.random.default_rng(0).standard_normal((60, 500))
    returns += np.linspace(0, 2, 60)[:, None] * returns[0]
    shares = optimize.nnls(
        np.vstack([(returns.T - returns.mean(axis=1)), np.ones(60)]), np.eye(501)[-1]
    )[0]
    found = least_variance(returns, np.array([[0.0] * 60, [1.0] * 60]))
    assert_allclose(found, shares / shares.sum(), atol=1e-8)


@functools.cache
def forecast(ended=False):
    data = dated(shocks(300, 3, np.random.default_rng(0))) * [1, 2, 3]
    data.iloc[250 if ended else 300 :, 0] = np.nan
    return (
        cm.CopulaModel(data, cm.families.Gaussian(), "empirical", overlap="partial")
        .fit()
        .forecast(1, 2000, rng=0)
    )


def test_a_table_of_bounds_is_matched_by_label():
    limits = {"c": (0.3, 1.0), "b": (0.0, 1.0), "a": (0.0, 0.1)}
    table = pd.DataFrame(limits, ["lower", "upper"]).T
    for bounds in (limits, table, table.T, table[["upper", "lower"]], pd.Series(limits)):
        assert_allclose(forecast().optimal_weights("variance", bounds=bounds), [0.1, 0.6, 0.3])
    with pytest.raises(ValueError, match="Unknown series 'd'"):
        forecast().optimal_weights(bounds=table.rename({"a": "d"}))
    with pytest.raises(ValueError, match="a pair for each series"):
        forecast().optimal_weights(bounds=table["upper"])


def test_the_bounds_of_an_absent_series_are_ignored():
    for bounds in ({"a": (0, 0.1), "b": (0, 0.5)}, [(0, 0.1), (0, 0.5), (0, 1)]):
        found = forecast(ended=True).optimal_weights("variance", bounds=bounds)
        assert found.to_dict() == pytest.approx({"b": 0.5, "c": 0.5})


@pytest.mark.parametrize("objective", ["variance", "shortfall"])
@pytest.mark.parametrize("bounds", [(0, 1 / 3), (1 / 3, 1), [(1 / 3, 1 / 3)] * 2 + [(0, 1)]])
def test_bounds_that_leave_nothing_to_choose(objective, bounds):
    with pytest.warns(InferenceWarning, match="nothing to choose"):
        assert_allclose(forecast().optimal_weights(objective, bounds=bounds), 1 / 3)


@pytest.mark.parametrize(
    "names", [("max_weight", "min_weight"), ("cap", "floor"), ("ub", "lb"), ("max_cap", "min_cap")]
)
def test_a_table_of_bounds_may_have_the_upper_first(names):
    table = pd.DataFrame([[0.1, np.nan], [np.nan, 0.0]], ["a", "b"], names)
    for given in (table, table.iloc[:, ::-1]):
        assert read_bounds(given, [*"ab"], [*"ab"]).tolist() == [[-np.inf, 0.0], [0.1, np.inf]]
