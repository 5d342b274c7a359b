"""Labels of any kind, tables in other shapes, codes, stale prices and ``check_prices``."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import signal

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataError, DataWarning
from tests.data.test_quality import said
from tests.data.test_remedies import RHO, daily, fit, follow, refusal
from tests.reference.spillovers import dated, shocks

THREE = dated(shocks(300, 3, np.random.default_rng(0)))


def prices(n=600):
    return 100 * np.exp(daily(n).cumsum() / 100)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda y, a, b, c: cm.select_vine(
            y, "empirical", [f.Frank()], structure="D", order=[b, a, c]
        ),
        lambda y, a, b, c: cm.CopulaModel(
            y, f.Vine.c_vine([c, a, b], f.Frank()), "empirical"
        ).fit(),
        lambda y, a, b, c: cm.CopulaModel(
            y, f.Gaussian(), "empirical", dynamics=cm.dynamics.DECO({a: 1, b: 2, c: 2})
        ).fit(),
        lambda y, a, b, c: cm.CopulaModel(
            y,
            f.Gaussian(corr="factor", groups=cm.select_groups(y, "empirical", 2).best),
            "empirical",
        ).fit(),
        lambda y, a, b, c: cm.CopulaModel(y, f.Frank(), "empirical").fit(
            "composite", pairs=[(a, c)]
        ),
        lambda y, a, b, c: cm.CopulaModel(
            y, f.Frank(), cm.ArchMargin(cm.Lags(1, [a, b], {a: 1, b: 1}), "LS", vol="Constant")
        ).fit(),
    ],
)
def test_tuples_are_labels_like_any_other(call, tmp_path):
    tuples = pd.concat({"Close": THREE}, axis=1)
    named = THREE.add_prefix("Close_")
    res, expected = call(tuples, *tuples), call(named, *named)
    assert res.params.to_dict() == pytest.approx(expected.params.to_dict(), abs=1e-6)
    res.save(tmp_path / "fit")
    assert cm.load(tmp_path / "fit").params.equals(res.params)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_date_column_for_each_series(as_text):
    series = {"a": daily()["a"].drop(daily().index[5]), "b": daily()["b"].drop(daily().index[400])}
    parts = [s.rename_axis(f"Date {name}").reset_index() for name, s in series.items()]
    sheet = pd.concat(parts, axis=1).astype({"Date a": str, "Date b": str} if as_text else {})
    for table in (sheet, sheet.set_index("Date a")):
        text = refusal(fit, table)
        assert "Pass a dict with a Series for each name" in text
        assert "drop" not in text and "Keep one" not in text
    followed = {name: sheet.set_index(f"Date {name}")[name] for name in "ab"}
    assert fit(followed).params.iloc[0] == pytest.approx(RHO, abs=0.05)


@pytest.mark.parametrize("names", [("a", "b"), (10107, 14593)])
def test_a_long_table_is_to_be_pivoted(names):
    wide = prices().set_axis(names, axis=1)
    tidy = wide.stack().rename("close").rename_axis(["date", "name"]).reset_index()
    for table in (tidy, tidy.set_index("date")):
        text = refusal(cm.log_returns, table)
        assert "data.reset_index().pivot(" in text and "drop" not in text
        assert_allclose(
            table.reset_index().pivot(index="date", columns="name", values="close"), wide
        )


def test_rows_of_one_date_that_differ_get_no_recipe():
    data = pd.concat([daily(), daily()[5:6] + 1])
    assert refusal(fit, data).endswith("with different values.")


@pytest.mark.parametrize(
    "stamps",
    [
        lambda dates: dates.as_unit("ms").asi8,
        lambda dates: dates.as_unit("s").asi8 + np.random.default_rng(0).integers(999, size=600),
        lambda dates: dates.strftime("%Y%m%d").astype(int),
        lambda dates: 2000 + np.arange(600) / 12,
    ],
)
def test_time_in_a_column_of_numbers(stamps):
    table = prices().assign(time=stamps(prices().index))[::-1].reset_index(drop=True)
    followed = follow(refusal(cm.log_returns, table), r"data\.set_index.*\)", data=table)
    assert_allclose(cm.log_returns(followed), daily()[1:], atol=1e-10)
    assert "looks like time stamps" in refusal(fit, table)


@pytest.mark.parametrize("centre", [0.0, 30.0])
def test_yields_are_to_be_differenced(centre):
    yields = daily(1500).cumsum() / 20
    yields += [0, centre] - yields.mean()
    yields.iloc[5::50, 0] = np.nan
    _, texts = said(lambda: fit(yields))
    for text in (texts[0], refusal(cm.log_returns, yields)):
        assert "log_returns" not in text and "NaN" not in text
        changes = {n: follow(text, r"series\.\S*diff\(\)", series=yields[n]) for n in yields}
        assert changes["a"].sum() == pytest.approx(yields["a"].iloc[-1] - yields["a"].iloc[0])
        assert fit(changes).params.iloc[0] == pytest.approx(RHO, abs=0.04)


def test_a_stationary_spread_needs_only_an_ar_margin():
    spreads = daily(400).apply(lambda e: 20 + signal.lfilter([1], [1, -0.93], e))
    text = said(lambda: fit(spreads))[1][0]
    assert "cov_type='hac'" in text
    margin = follow(text, r"cm\.ArchMargin\(.*?\)")
    res, texts = said(cm.CopulaModel(spreads, f.Gaussian(), margin).fit)
    assert res.params["copula.rho"] == pytest.approx(RHO, abs=0.06)
    assert not any("autocorrela" in text for text in texts)
    with pytest.warns(DataWarning, match="price levels"):
        cm.CopulaModel(prices(), f.Gaussian(), margin)


@pytest.mark.parametrize("rows", [[30], [30, 31, 100], list(range(36))])
@pytest.mark.parametrize(
    ("size", "code"), [(1, -99.99), (9, -99.99), (60, -99.0), (0.09, -99.99 / 100), (9, 999.0)]
)
def test_a_code_for_a_missing_value_at_any_volatility(rows, size, code):
    clean = (size * daily(170)).round(4)
    coded = clean.copy()
    coded.iloc[rows, 0] = code
    text = said(lambda: fit(coded))[1][0]
    assert "code for a missing value" in text
    assert fit(follow(text, r"data\.mask.*\)", data=coded)).nobs == 170 - len(rows)


def test_basis_points_that_happen_to_be_99_are_no_codes():
    points = (100 * daily(3000)).round()
    assert (points == -99).any(axis=None)
    assert fit(points).nobs == 3000


@pytest.mark.parametrize("factor", [0.01, 0.0])
def test_one_appended_row_that_is_too_small_across_the_series(factor):
    data = dated(np.random.default_rng(0).standard_t(5, (400, 8)), "abcdefgh")
    res = cm.CopulaModel(data[:300], f.Gaussian(corr="equi"), "empirical").fit()
    with pytest.warns(DataWarning, match=f"on {data.index[300]:%Y-%m-%d} are .* usual size"):
        res.append(factor * data[300:301])
    assert res.append(data[300:]).nobs == 400


def test_dropping_stale_prices_keeps_every_move():
    holidays = np.random.default_rng(0).random(3000) < 0.08
    traded = prices(3000).mask(np.column_stack([holidays, 0 * holidays]).astype(bool))
    filled = traded.ffill()
    text = said(lambda: fit(cm.log_returns(filled)))[1][0]
    dropped = follow(text, r"cm\.log_returns\(.*?\)", prices=filled)
    assert dropped.equals(cm.log_returns(traded))
    assert dropped.equals(follow(text, r"returns\.mask\(.*?\)", returns=cm.log_returns(filled)))
    assert not fit(dropped).notes


def test_check_prices_lists_the_dates_behind_the_warnings():
    table, dates = prices(), prices().index
    assert cm.check_prices(table).columns.tolist() == ["series", "date", "fault", "detail"]
    assert cm.check_prices(table).empty
    table.iloc[50, 0] *= 10
    table.iloc[100:140, 0] = np.nan
    table.iloc[300:320, 1] = table.iloc[299, 1]
    table.iloc[500, 1] = 0
    found = cm.check_prices(table).groupby(["series", "fault"])["date"].agg(list).to_dict()
    assert found == {
        ("a", "wrong price"): list(dates[50:52]),
        ("a", "long gap"): [dates[140]],
        ("b", "stale run"): list(dates[300:320]),
        ("b", "not positive"): [dates[500]],
    }


def test_check_prices_has_every_date_of_a_series_with_many_faults():
    table = prices(3000)
    table.iloc[100::100, 0] *= 1.5
    found = cm.check_prices(table)
    returns = said(lambda: cm.log_returns(table))[0]
    for series, date in zip(found["series"], found["date"], strict=True):
        returns.loc[date, series] = np.nan
    assert len(found) == 58
    assert fit(returns).params.iloc[0] == pytest.approx(RHO, abs=0.03)


@pytest.mark.parametrize("order", [slice(None, None, -1), np.r_[300:600, :300]])
def test_arch_models_of_text_dates_out_of_order_are_refused(order):
    data = daily().iloc[order].rename(index=lambda date: f"{date:%m/%d/%Y}")
    with pytest.raises(DataError, match="arch has filtered them so"):
        cm.CopulaModel.from_arch([arch_model(data[name]) for name in data], f.Gaussian())


def test_a_date_object_starts_a_prediction():
    for data in (daily(), daily().tz_localize("Asia/Tokyo")):
        assert fit(data).predict(datetime.date(2022, 4, 1)).index[0].day == 1


@pytest.mark.parametrize(
    "form",
    [
        lambda w: w.tz_localize("UTC"),
        lambda w: w.to_period("D"),
        lambda w: w.set_axis(w.index.strftime("%d %b %Y"))[::-1],
        lambda w: pl.DataFrame(
            {"date": w.index.to_numpy(), "b": w["b"].to_numpy(), "a": w["a"].to_numpy()}
        ),
        lambda w: pl.DataFrame({"b": w["b"].to_numpy(), "a": w["a"].to_numpy()}),
    ],
)
def test_a_table_of_weights_is_matched_by_calendar_and_by_name(form):
    weights = daily(130).abs()
    model = cm.CopulaModel(daily(130).tz_localize("America/New_York"), f.Gaussian(), "empirical")
    bt = cm.backtest(model, form(weights), 120, level=0.05, n_paths=200)
    assert_allclose(bt.weights, weights[120:])


def test_fixed_weights_in_a_table_of_one_row():
    forecast = fit(daily()).forecast(1, 1000, rng=0)
    for weights in (
        pl.DataFrame({"b": [0.7], "a": [0.3]}),
        pd.DataFrame({"w": {"b": 0.7, "a": 0.3}}),
    ):
        assert forecast.value_at_risk(weights) == forecast.value_at_risk([0.3, 0.7])


def test_a_code_in_single_precision():
    coded = (9 * daily(170)).round(2)
    coded.iloc[30:33, 0] = -99.99
    coded = coded.astype("float32")
    text = said(lambda: fit(coded))[1][0]
    assert fit(follow(text, r"data\.mask.*\)", data=coded)).nobs == 167


def test_a_series_that_seldom_trades_is_sent_to_weekly_returns():
    table = prices(5000)
    table.loc[np.random.default_rng(0).random(5000) < 0.4, "a"] = np.nan
    texts = said(lambda: fit(cm.log_returns(table.ffill())))[1]
    (text,) = [text for text in texts if "exactly zero" in text]
    assert "drop" not in " ".join(texts)
    weekly = follow(text, r"cm\.log_returns\(.*?\)", prices=table.ffill())
    assert weekly["a"].var() == pytest.approx(5, rel=0.1)
    # The last price of a week is 2/3 of a day old on average, which takes that from the overlap.
    assert fit(weekly).params.iloc[0] == pytest.approx(RHO * (5 - 2 / 3) / 5, abs=0.05)


def test_dropping_stale_prices_from_shared_dates_says_what_is_left():
    table = 100 * np.exp(
        dated(np.random.default_rng(0).normal(0, 0.01, (500, 8)), "abcdefgh").cumsum()
    )
    table = table.mask(np.random.default_rng(1).random((500, 8)) < 0.03).ffill().dropna()
    with pytest.warns(DataWarning, match="Many returns then cover several dates"):
        cm.log_returns(table, "shared", stale="drop")
    weekends = prices().asfreq("D").ffill()
    assert cm.log_returns(weekends, "shared", stale="drop").shape == (599, 2)
