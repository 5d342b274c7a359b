"""Hedges, contributions and joint probabilities, against the normal's closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics
from copulamodels import families as f

COV = np.array([[4.0, 1.2, -0.6], [1.2, 1.0, 0.1], [-0.6, 0.1, 2.25]])
NORMAL, WEIGHTS = cm.ArchMargin(mean="Zero", vol="Constant"), np.array([0.5, 0.8, -0.3])
Z = stats.norm.ppf(0.95)


@pytest.fixture(scope="module")
def res():
    values = np.random.default_rng(0).multivariate_normal(np.zeros(3), COV, 300)
    data = pd.DataFrame(values, pd.bdate_range("2020", periods=300), list("abc"))
    rho = (COV / np.sqrt(np.outer(COV.diagonal(), COV.diagonal())))[np.triu_indices(3, 1)]
    return cm.CopulaModel(data, f.Gaussian(), NORMAL).fix([*COV.diagonal(), *rho])


@pytest.fixture(scope="module")
def ahead(res):
    return res.forecast(n_paths=400_000, rng=0)


@pytest.fixture(scope="module")
def by_date(res):
    return res.get_prediction(start=-2, n_paths=400_000, rng=0)


def test_hedge_ratios_are_the_slopes_of_the_covariance(ahead, by_date):
    both = np.linalg.solve(COV[np.ix_([2, 0], [2, 0])], COV[[2, 0], 1])
    assert_allclose(by_date.hedge_ratio("c", "a"), -0.6 / 4, 1e-6)
    assert_allclose(by_date.hedge_ratio("b", ["c", "a"]).iloc[-1], both, 1e-6)
    one, two = ahead.hedge_ratio("c", "a"), ahead.hedge_ratio("b", ["c", "a"])
    assert abs(one + 0.15) < 5 * one.std_err < 0.01
    assert two.index.tolist() == ["c", "a"]
    assert (abs(two - both) < 5 * two.std_err).all()


def test_a_hedging_table_takes_ols_from_the_fitted_sample():
    returns = cm.log_returns(cm.datasets.stock_indices()).loc["2016":]
    early, late = returns.iloc[:450], returns.iloc[450:]
    res = cm.CopulaModel(early, f.Gaussian(), dynamics=dynamics.DCC()).fit().append(late)
    prediction = res.get_prediction(start=late.index[0])
    table = prediction.hedging_table("nasdaq", "sp500")
    slope = sm.OLS(early["nasdaq"], sm.add_constant(early["sp500"])).fit().params["sp500"]
    ratios = {"model": prediction.hedge_ratio("nasdaq", "sp500"), "ols": slope, "one for one": 1}
    hedged = pd.DataFrame({n: late["nasdaq"] - h * late["sp500"] for n, h in ratios.items()})
    assert_allclose(table["effectiveness"], 1 - hedged.var() / late["nasdaq"].var())
    squares = (hedged - hedged.mean()) ** 2
    test = sm.OLS(squares["ols"] - squares["model"], np.ones(len(late))).fit(
        cov_type="HAC", cov_kwds={"maxlags": int(4 * (len(late) / 100) ** (2 / 9))}
    )
    assert_allclose(table.loc["ols", "statistic"], test.tvalues.item(), 0.01)
    assert np.isnan(table.loc["model", "pvalue"])
    assert "0 are in the fitted sample" in " ".join(repr(table).split())
    for text in (table.as_latex(), table.as_html(), table.as_csv(), table.as_text()):
        assert "one for one" in text
        assert f"{table.loc['ols', 'effectiveness']:.4f}" in text


@pytest.mark.filterwarnings("ignore")
def test_the_moving_hedge_of_oil_loses(shared_csv):
    prices = shared_csv("wti_spot_futures.csv").loc["2000":].iloc[:, :2]
    returns = cm.log_returns(prices.dropna())
    model = cm.CopulaModel(returns, f.StudentT(), cm.ArchMargin(dist="t"), dynamics=dynamics.DCC())
    table = model.fit().get_prediction().hedging_table(*returns)
    assert_allclose(table["effectiveness"].iloc[1:], [0.855, 0.853], atol=0.001)
    assert_allclose(table.loc["model", "effectiveness"], 0.837, atol=0.01)


@pytest.mark.parametrize(
    ("measure", "factor"),
    [("volatility", 1.0), ("value_at_risk", Z), ("shortfall", stats.norm.pdf(Z) / 0.05)],
)
def test_contributions_are_eulers_and_add_up(ahead, by_date, measure, factor):
    exact = factor * WEIGHTS * (COV @ WEIGHTS) / np.sqrt(WEIGHTS @ COV @ WEIGHTS)
    for source in (ahead, by_date):
        parts = source.contributions(WEIGHTS, measure=measure)
        assert_allclose(np.atleast_2d(parts)[-1], exact, atol=0.02)
        if measure != "volatility":
            whole = (
                source.value_at_risk if measure == "value_at_risk" else source.expected_shortfall
            )
            assert_allclose(np.sum(parts.to_numpy(), axis=-1), whole(WEIGHTS))
    total = ahead.contributions(WEIGHTS, measure="volatility").sum()
    assert_allclose(total**2, WEIGHTS @ ahead.cov() @ WEIGHTS)


def test_a_lone_position_contributes_all(by_date):
    parts = by_date.contributions({"b": 2.0})
    assert_allclose(parts["b"], by_date.expected_shortfall({"b": 2.0}))
    assert not parts[["a", "c"]].any(axis=None)


def test_the_diversification_benefit(ahead, by_date):
    size, factor = np.sqrt(WEIGHTS @ COV @ WEIGHTS), stats.norm.pdf(Z) / 0.05
    apart = factor * np.abs(WEIGHTS) @ np.sqrt(COV.diagonal())
    exact, found = (
        (apart - factor * size) / (apart - Z * size),
        ahead.diversification_benefit(WEIGHTS),
    )
    assert abs(found - exact) < 5 * found.std_err < 0.02
    assert_allclose(by_date.diversification_benefit(WEIGHTS), exact, atol=0.01)


def test_joint_probabilities(ahead, by_date):
    def below(columns, limits):
        return stats.multivariate_normal(cov=COV[np.ix_(columns, columns)], seed=0).cdf(limits)

    first, both = stats.norm.cdf(-1.5), below([0, 1], [-3, -1])
    exact = [
        ({"below": {"a": -3}}, first),
        ({"below": {"b": -1, "a": -3}}, both),
        ({"below": {"a": -3}, "above": {"b": -1}}, first - both),
        ({"below": {"a": -3, "b": -1}, "at_least": 1}, first + stats.norm.cdf(-1) - both),
        ({"below": {"b": 2}, "above": {"b": 1}}, stats.norm.cdf(2) - stats.norm.cdf(1)),
    ]
    for event, value in exact:
        assert_allclose(by_date.probability(**event), value, 1e-3)
        assert abs((found := ahead.probability(**event)) - value) < 5 * found.std_err
    pairs = sum(below(pair, [-1, -1]) for pair in ([0, 1], [0, 2], [1, 2]))
    for source in (ahead, by_date):
        found = source.probability(below=dict.fromkeys("abc", -1), at_least=2)
        assert_allclose(found, pairs - 2 * below([0, 1, 2], [-1] * 3), atol=0.003)
    with pytest.warns(cm.exceptions.InferenceWarning, match="fewer than ten"):
        by_date.probability(below=dict.fromkeys("abc", -5))
    with pytest.raises(ValueError, match="only 1 conditions"):
        by_date.probability(below={"a": 0}, at_least=2)


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("given_tail", ["lower", "upper"])
@pytest.mark.parametrize(
    ("series", "given"), [("a", "b"), ("c", "a"), ({"a": 1, "c": 2}, {"b": 1, "c": -0.5})]
)
def test_each_pair_of_tails(ahead, by_date, series, given, tail, given_tail):
    sides = [
        pd.Series(s if isinstance(s, dict) else {s: 1}, list("abc")).fillna(0)
        for s in (series, given)
    ]
    (own, cross), (_, other) = np.array(sides) @ COV @ np.transpose(sides)
    shift = cross / np.sqrt(other) * (1 if tail == given_tail else -1)
    options = {"tail": tail, "given_tail": given_tail}
    exact = {
        "marginal_expected_shortfall": ({}, shift * stats.norm.pdf(Z) / 0.05),
        "co_value_at_risk": ({"condition": "at"}, Z * (shift + np.sqrt(own - shift**2))),
        "delta_co_value_at_risk": ({"condition": "at"}, Z * shift),
    }
    for name, (more, value) in exact.items():
        found = getattr(ahead, name)(series, given, **options, **more)
        assert abs(found - value) < 5 * found.std_err
        found = getattr(by_date, name)(series, given, alpha=None, **options, **more).iloc[-1]
        assert abs(found["estimate"] - value) < 5 * found.get("simulation_err", 1e-6)


def test_the_advice_on_a_high_state_of_distress(by_date):
    with pytest.raises(ValueError, match=r"distress=0.1 and given_tail='upper'"):
        by_date.co_value_at_risk("c", "a", distress=0.9)
    var = by_date.co_value_at_risk("c", "a", distress=0.1, given_tail="upper", alpha=None)
    law = stats.multivariate_normal(cov=[[2.25, 0.6], [0.6, 4.0]], seed=0)  # of c and minus a
    assert_allclose(law.cdf([-var["estimate"].iloc[-1], 2 * stats.norm.ppf(0.1)]), 0.005, 0.01)


def test_lists_rank_several_series(res, ahead):
    by_date = res.get_prediction(start=-30)
    table = by_date.co_value_at_risk(["c", "b"], "a", alpha=None)
    assert table["b"].equals(by_date.co_value_at_risk("b", "a", alpha=None))
    assert by_date.co_expected_shortfall("a", ["c", "b"], alpha=None).columns[0] == (
        "c",
        "estimate",
    )
    assert by_date.marginal_expected_shortfall([*"abc"], [*"abc"], alpha=None).shape == (30, 6)
    ranked = ahead.delta_co_value_at_risk("a", ["b", "c"])
    assert ranked["c"] == ahead.delta_co_value_at_risk("a", "c")
    assert ranked.std_err["c"] == ahead.delta_co_value_at_risk("a", "c").std_err
    lines = by_date.plot(["c", "b"], "a").lines
    assert [line.get_label() for line in lines] == ["c", "b"]
    assert_allclose(lines[1].get_ydata(), -table["b", "estimate"])
    assert "the portfolio" in by_date.plot({"a": 1, "b": 1}, "c").get_title()
