"""Backtests side by side, by period, and with an exact CoVaR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels import dynamics
from copulamodels import families as f
from copulamodels.diagnostics.risk_tests import traffic_light

pytestmark = pytest.mark.filterwarnings("ignore")
RETURNS = cm.log_returns(cm.datasets.stock_indices()).loc["2006":"2008"]


def run(family, weights=(0.5, 0.5), **options):
    model = cm.CopulaModel(RETURNS, family, dynamics=options.pop("dynamics", None))
    return cm.backtest(model, weights, 400, refit_every=400, n_paths=2000, rng=0, **options)


@pytest.fixture(scope="module")
def both():
    return {"normal": run(f.Gaussian()), "apart": run(f.Independence())}


def test_backtests_side_by_side(both):
    table = cm.compare(both, level=0.05)
    assert table["hits"].tolist() == [bt.hits[0.05].sum() for bt in both.values()]
    assert_allclose(table["loss"], [bt.losses("fz", 0.05).mean() for bt in both.values()])
    test = both["apart"].compare_accuracy(both["normal"], "fz", level=0.05)
    assert table.loc["apart", "statistic"] == test.statistic < 0
    assert np.isnan(table.loc["normal", "pvalue"])
    assert cm.compare(list(both.values()), baseline=1, loss="log")["statistic"].iloc[0] > 5
    assert "apart" in table.as_latex()
    with pytest.raises(ValueError, match="same data and start"):
        cm.compare([both["normal"], run(f.Gaussian(), start="2008-06-02")])


def test_two_hedges_are_compared_by_variance():
    def hedged(forecast):
        return {"nasdaq": 1, "sp500": -forecast.hedge_ratio("nasdaq", "sp500")}

    moving, half = run(f.Gaussian(), hedged), run(f.Gaussian(), {"nasdaq": 1, "sp500": -0.5})
    with pytest.raises(ValueError, match="loss='variance'"):
        moving.compare_accuracy(half, "quantile")
    test = moving.compare_accuracy(half, "variance")
    assert_allclose(
        test.details["difference"], half.returns.var(ddof=0) - moving.returns.var(ddof=0)
    )
    assert cm.compare([moving, half])["statistic"].iloc[1] == -test.statistic < -2


def test_the_summary_of_a_period(both):
    bt = both["apart"]
    rows = {row[0]: row[1] for row in bt.summary("2008-03", "2008-10").tables[1].data}
    hits = bt.hits.loc["2008-03":"2008-10", 0.01]
    assert (rows["Hits"], rows["Expected hits"]) == (str(hits.sum()), f"{hits.size / 100:.1f}")
    assert hits.sum() > 9
    assert rows["Basel traffic light"] == "red"


def test_the_zones_are_basels():
    assert [traffic_light(n, 250) for n in (4, 5, 9, 10)] == ["green", "yellow", "yellow", "red"]


def test_one_day_covar_is_exact():
    bt = run(f.StudentT(), co_value_at_risk=("nasdaq", "sp500"), dynamics=dynamics.DCC())
    res = cm.CopulaModel(RETURNS.iloc[:400], f.StudentT(), dynamics=dynamics.DCC()).fit()
    prediction = res.append(RETURNS.iloc[400:]).get_prediction(start=400)
    exact = prediction.co_value_at_risk("nasdaq", "sp500", 0.01, alpha=None)["estimate"]
    assert_allclose(bt.co_value_at_risk[0.01], exact, 1e-4)
    in_distress = RETURNS["sp500"].iloc[400:] <= prediction.quantile(0.05)["sp500"]
    assert bt.test_co_value_at_risk().loc[0.01, "distress"] == in_distress.sum()
