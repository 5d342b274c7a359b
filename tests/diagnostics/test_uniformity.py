"""Tables III and V against statsmodels' regressions and SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from tests.reference import samples


def r_squared(target, regressors, lags):
    lagged = pd.concat([regressors.shift(lag) for lag in range(1, lags + 1)], axis=1)
    return (
        sm.OLS(target[lags:].to_numpy(), sm.add_constant(lagged[lags:].to_numpy())).fit().rsquared
    )


def test_margins_are_pattons_regressions():
    margins = {"a": cm.ArchMargin(dist="t"), "b": cm.ArchMargin(dist="empirical")}
    res = cm.CopulaModel(samples.returns(), f.Gaussian(), margins).fit()
    table, shared = res.test_margins(), res.pit.dropna()
    for power in (1, 2, 3, 4):
        values = (shared - shared.mean()) ** power
        for name in "ab":
            statistic = (len(shared) - 40) * r_squared(values[name], values, 20)
            row = table.loc[(name, f"moment_{power}"), ["statistic", "df", "pvalue"]]
            assert_allclose(row.astype(float), [statistic, 40, stats.chi2.sf(statistic, 40)])
    expected = stats.kstest(res.pit["a"].dropna(), "uniform")  # on all of its dates
    assert_allclose(table.loc[("a", "ks"), "pvalue"], expected.pvalue)
    assert np.isnan(table.loc[("b", "ks"), "pvalue"])
    assert "ranks" in table.loc[("b", "ks"), "note"]


def test_rows_that_take_estimates_as_known_say_that_they_are_conservative():
    res = cm.CopulaModel(samples.returns(), f.Gaussian(), cm.ArchMargin()).fit()
    mild, very = "conservative", "very conservative"
    heavy = "rejects too often under such heavy tails"
    assert list(res.test_margins()["note"]["a"]) == [*[mild] * 4, very, "", heavy, heavy, very]
    assert list(res.test_copula()["note"]["a,b"]) == [""] * 4 + ["very conservative"]
    for table in (res.test_hits(), res.test_hits("a")):
        assert table["note"].str.endswith("conservative").all()


def test_no_row_is_called_conservative_when_nothing_is_estimated():
    u = stats.norm.cdf(np.random.default_rng(0).standard_normal((800, 2)))
    model = cm.CopulaModel(u, f.Gaussian(), "uniform")
    known = model.fix([0.0])
    for table in (known.test_margins(), known.test_copula(), known.test_hits()):
        assert not table["note"].str.contains("conservative").any()
    assert not model.fit().test_margins()["note"].any()


def test_a_missing_variance_model_shows_in_the_even_moments():
    data = samples.returns(2000, gaps=False)
    pvalues = cm.CopulaModel(data, f.Gaussian(), "empirical").fit().test_margins()["pvalue"]
    assert pvalues["a", "moment_2"] < 1e-4


def test_the_copula_in_both_orders_with_each_dates_parameter():
    u = samples.t_copula(600, 0.5, np.inf, 3)
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=cm.dynamics.Patton())
    res, z = model.fix([0.3, 0.4, 0.8]), stats.norm.ppf(u)
    rho, table = res.copula_params["rho"].to_numpy(), res.test_copula(lags=6)
    for order, (i, j) in {"y1,y2": (0, 1), "y2,y1": (1, 0)}.items():
        given = stats.norm.cdf((z[:, j] - rho * z[:, i]) / np.sqrt(1 - rho**2))
        series = pd.Series(np.column_stack([u[:, i], given]).ravel())
        values = (series - series.mean()) ** 2
        expected = (1200 - 6) * r_squared(values, values.to_frame(), 6)
        assert_allclose(table.loc[(order, "moment_2"), "statistic"], expected)
        assert_allclose(table.loc[(order, "ks"), "pvalue"], stats.kstest(series, "uniform").pvalue)


@pytest.mark.parametrize(
    "copula",
    [
        f.Clayton(2, rotation=90),
        f.JoeClayton(0.5, 0.2, rotation=270),
        f.Mixture([f.Gumbel(2, rotation=90), f.Clayton(3)], [0.4, 0.6]),
        f.Factor([0.5, 4.0], 0.2, -0.4, groups=["p", "q"]),
    ],
    ids=["clayton", "joe-clayton", "mixture", "factor"],
)
def test_the_other_order_of_a_copula_that_is_not_exchangeable(copula):
    u = 0.02 + 0.96 * copula.rvs(60, rng=0)
    found = cm.CopulaModel(u, copula, "uniform").fit().test_copula(lags=2)
    step = np.array([0, 1e-4])
    given = (copula.cdf(u + step) - copula.cdf(u - step)) / 2e-4
    series = pd.Series(np.column_stack([u[:, 1], given]).ravel())
    expected = 118 * r_squared(series, series.to_frame(), 2)
    assert_allclose(found.loc[("y2,y1", "moment_1"), "statistic"], expected, rtol=1e-3)


def test_three_series_have_one_order_and_too_many_lags_are_refused():
    res = cm.CopulaModel(samples.clayton(100, 2, 0, k=3), f.Clayton(), "uniform").fit()
    assert res.test_copula().index.unique("order").tolist() == ["y1,y2,y3"]
    assert res.test_margins(lags=4)["df"].max() == 12
    with pytest.raises(ValueError, match="too few for a regression on 60"):
        res.test_margins()


def test_ties_among_ranks_give_no_false_pvalue():
    data = np.round(stats.norm.ppf(samples.t_copula(2500, 0.5, np.inf, 0)) / 0.15)
    res = cm.CopulaModel(data, f.Gaussian(), "empirical").fit()
    row = res.test_copula().loc["y1,y2", "ks"]
    assert np.isnan(row.pvalue) and row.note == "too many ties in y1, y2"
    with pytest.warns(cm.exceptions.InferenceWarning, match="'y1' have many ties"):
        res.test_hits("y1")


def test_powers_need_not_be_centred():
    u = np.random.default_rng(0).random((400, 2))
    table = cm.CopulaModel(u, f.Gaussian(), "uniform").fit().test_margins(5, centred=False)
    lags = np.hstack([u[5 - lag : -lag] ** 2 for lag in range(1, 6)])
    share = sm.OLS(u[5:, 0] ** 2, sm.add_constant(lags)).fit().rsquared
    assert table.loc[("y1", "moment_2"), "statistic"] == pytest.approx(390 * share)
