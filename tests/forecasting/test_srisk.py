"""The long-run shortfall against its normal closed form, and against counted paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics
from copulamodels import families as f
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning

DATES = pd.bdate_range("2020", periods=300)


def normal(market, firms, rho, data=None):
    """A model whose log returns have these deviations over 22 dates."""
    sizes = 100 * np.array([market, *firms]) / np.sqrt(22)
    values = np.random.default_rng(0).normal(size=(300, sizes.size)) * sizes
    frame = pd.DataFrame(values, DATES, list("mab")[: sizes.size])
    margin = cm.ArchMargin(mean="Zero", vol="Constant")
    frame = frame if data is None else data(frame)
    return cm.CopulaModel(frame, f.Gaussian(), margin, overlap="partial").fix([*sizes**2, *rho])


def closed_form(market, firm, rho):
    edge = np.log(0.9) / market
    return 1 - np.exp(firm**2 / 2) * stats.norm.cdf(edge - rho * firm) / stats.norm.cdf(edge)


@pytest.mark.parametrize("market", [0.06, 0.02])  # a crash has the probability 0.04, or 7e-8
def test_the_normal_closed_form(market):
    assert_allclose(closed_form(0.06, 0.12, 0.7), 0.16241, atol=5e-6)
    prediction = normal(market, [0.12], [0.7]).get_prediction(n_paths=2_000_000, rng=0)
    found = prediction.long_run_shortfall("m", every=150)
    assert found.index.equals(DATES[[149, 299]])
    assert (abs(found - closed_form(market, 0.12, 0.7)) < 4 * found.std_err).all(axis=None)
    assert found.std_err.max(axis=None) < 0.0015


def test_the_simulation_error_is_the_spread_over_seeds():
    res = normal(0.04, [0.15], [0.5])
    runs = [res.get_prediction(start=-1, rng=i).long_run_shortfall("m") for i in range(60)]
    gaps = [
        (run - closed_form(0.04, 0.15, 0.5)).iloc[0, 0] / run.std_err.iloc[0, 0] for run in runs
    ]
    assert abs(np.mean(gaps)) < 0.5
    assert 0.7 < np.std(gaps) < 1.35


@pytest.fixture(scope="module")
def returns():
    data = cm.log_returns(cm.datasets.stock_indices()).join(
        cm.log_returns(cm.datasets.oil_and_stocks())["oil"]
    )
    return data.loc["2007":"2009-03"].dropna()


CASES = {
    "dcc": (f.StudentT(), dynamics.DCC(), {}),
    "corrected": (f.Gaussian(), dynamics.DCC(corrected=True), {}),
    "asymmetric": (f.Gaussian(), dynamics.DCC(asymmetric=True), {}),
    "deco": (f.StudentT(), dynamics.DECO(), {}),
    "skewed dcc": (f.SkewedT(), dynamics.DCC(), {}),
    "hyperbolic": (f.SkewedT(kind="hyperbolic"), None, {}),
    "gas": (f.Clayton(), dynamics.GAS(), {}),
    "regimes": (f.Gaussian(), dynamics.MarkovSwitching(), {}),
    "vine": (f.Vine.d_vine(["nasdaq", "oil", "sp500"], f.StudentT()), None, {}),
    "factor": (f.Factor(), None, {}),
    "lags": (f.Gaussian(), None, {"mean": "LS", "x": cm.Lags(1)}),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_counted_paths_from_the_next_date(returns, case):
    family, recursion, options = CASES[case]
    data = returns[["nasdaq", "sp500"]] if case == "gas" else returns
    margin = cm.ArchMargin(o=1, dist="empirical", **options)
    res = cm.CopulaModel(data, family, margin, dynamics=recursion).fit()
    prediction = res.get_prediction("2008-09-30", "2008-09-30", n_paths=1_000_000, rng=0)
    found = prediction.long_run_shortfall("sp500", -15, 5)
    sums = np.expm1(res.forecast(5, 100_000, start="2008-10-01", rng=1).returns() / 100)
    losses = -sums[sums["sp500"] < -0.15][found.columns]
    errors = np.hypot(losses.sem(), found.std_err.iloc[0])
    assert (abs(found.iloc[0] - losses.mean()) < 4 * errors).all()


def test_firms_that_begin_and_fail_and_books_that_come_late():
    def ragged(data):
        data.iloc[:90, 1] = data.iloc[205:, 2] = np.nan
        return data

    prediction = normal(0.06, [0.12, 0.2], [0.7, 0.4, 0.3], ragged).get_prediction(rng=0)
    lost = prediction.long_run_shortfall("m", every=30)
    assert lost.notna().sum().tolist() == [7, 6]
    assert_allclose(lost["b"].dropna(), closed_form(0.06, 0.2, 0.4), atol=0.03)
    equity = pd.DataFrame({"b": 50.0, "a": 100.0 + np.arange(300), "other": 1.0}, DATES)
    debt = pd.DataFrame({"a": [2000, 3000], "b": [900, np.nan]}, [DATES[119], DATES[180]])
    found = prediction.srisk("m", equity, debt, every=30)
    assert found.loc[: DATES[118]].isna().all(axis=None)
    for row, owed in ((119, 2000), (179, 2000), (209, 3000)):
        kept = 1 - lost.loc[DATES[row], "a"]
        assert_allclose(found.loc[DATES[row], "a"], 0.08 * owed - 0.92 * (100 + row) * kept)
    assert_allclose(found.std_err["b"].dropna(), 0.92 * 50 * lost.std_err["b"].iloc[3:6])
    quarters = pd.DataFrame(1000.0, pd.period_range("2020Q2", periods=1, freq="Q"), ["a", "b"])
    first = prediction.srisk("m", equity, quarters, every=30)["a"].first_valid_index()
    assert first == DATES[149] > pd.Timestamp("2020-06-30") > DATES[119]
    with pytest.raises(DataError, match="debt has no column for 'b'"):
        prediction.srisk("m", equity, debt[["a"]])


def test_a_crash_in_the_wrong_units_is_noticed():
    res = normal(0.06, [0.12], [0.7])
    with pytest.warns(DataWarning, match="a fall of 10% is crash=-10"):
        res.get_prediction(start=-1).long_run_shortfall("m", -0.1)
    margin = cm.ArchMargin(mean="Zero", vol="Constant", rescale=False)
    model = cm.CopulaModel(res.model.endog / 100, f.Gaussian(), margin)
    prediction = model.fix(res.params * [1e-4, 1e-4, 1]).get_prediction(start=-1, rng=0)
    with pytest.raises(ValueError, match=r"a fall of 10% is crash=-0.1\."):
        prediction.long_run_shortfall("m", units="log")
    assert_allclose(prediction.long_run_shortfall("m", -0.1, units="log"), 0.16241, atol=0.01)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("firm", "lost", "billions"), [("LEH", 0.37, 41), ("JPM", 0.20, 44)])
def test_june_2008(shared_csv, firm, lost, billions):
    prices, books = shared_csv("financials_prices.csv"), shared_csv("financials_books.csv")
    returns = cm.log_returns(prices.loc[:"2008-06-30", ["SP500", firm]])
    margin = cm.ArchMargin(mean="Zero", o=1, dist="empirical")
    res = cm.CopulaModel(returns, f.StudentT(), margin, dynamics=dynamics.DCC()).fit()
    prediction = res.get_prediction(start=-1, n_paths=400_000, rng=0)
    debt = (books[f"{firm}_assets"] - books[f"{firm}_equity"]).to_frame(firm)
    assert_allclose(prediction.long_run_shortfall("SP500"), lost, atol=0.02)
    found = prediction.srisk("SP500", shared_csv("financials_caps.csv"), debt)
    assert_allclose(found / 1000, billions, atol=2.5)


def test_the_limit_on_gains_is_reported_where_it_matters():
    prediction = normal(0.06, [0.12, 1.5], [0.7, 0.0, 0.0]).get_prediction(start=-1, rng=0)
    with pytest.warns(InferenceWarning, match="at most 300%.*the figure of 'b', where"):
        found = prediction.long_run_shortfall("m")
    edge = np.log(4) / 1.5
    kept = np.exp(1.5**2 / 2) * stats.norm.cdf(edge - 1.5) + 4 * stats.norm.sf(edge)
    assert abs(found["b"] - (1 - kept)).item() < 4 * found.std_err["b"].item()
