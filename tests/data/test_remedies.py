"""Data that mislead are named, and following the message's own remedy gives the right answer."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.exceptions import DataError, DataWarning
from tests.data.test_quality import said

RHO = 0.7


def moves(n):
    return np.random.default_rng(3).multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], n)


def daily(n=600):
    return pd.DataFrame(moves(n), pd.bdate_range("2020-01-06", periods=n), ["a", "b"])


def fit(data):
    return cm.CopulaModel(data, cm.families.Gaussian(), "empirical").fit()


def refusal(call, *arguments):
    with pytest.raises(DataError) as caught:
        call(*arguments)
    return str(caught.value)


def follow(text, pattern, **names):
    """Run the code in ``text`` that ``pattern`` matches."""
    return eval(re.search(pattern, text).group(), {"cm": cm, **names})


@pytest.mark.parametrize(
    "zones",
    [("Europe/Berlin", "America/New_York"), ("Asia/Tokyo", "UTC"), ("Europe/London", "UTC")],
)
def test_closes_that_are_delivered_in_utc(zones):
    data = daily()
    series = [data[c].tz_localize(z).tz_convert("UTC") for c, z in zip(data, zones, strict=True)]
    if "London" in zones[0]:  # its winter dates match
        _, (text,) = said(lambda: fit(series))
    else:
        text = refusal(fit, series)
    recipe = r"s\.index\.tz_convert\(zone\)\S*\(\)"
    days = [
        s.set_axis(follow(text, recipe, s=s, zone=z)) for s, z in zip(series, zones, strict=True)
    ]
    assert fit(days).llf == fit(data).llf


def test_a_market_that_utc_has_moved_by_a_day_is_noticed():
    data = daily()
    with pytest.warns(DataWarning, match="a day early: use tz_convert"):
        fit([data["a"].shift(-1, freq="D"), data["b"]])


@pytest.mark.parametrize(
    ("first", "second", "refused"),
    [
        ("ME", "MS", True),
        ("ME", "BME", False),
        ("QE", "QS", True),
        ("BQE", "QE", False),
        ("W-FRI", "W-SUN", True),
        ("YE", "BYE", False),
    ],
)
def test_periods_that_are_stamped_on_different_days(first, second, refused):
    values = moves(120)
    series = [
        pd.Series(column, pd.date_range("1900-01-01", periods=120, freq=freq), name=freq)
        for column, freq in zip(values.T, (first, second), strict=True)
    ]
    if refused:
        text = refusal(fit, series)
    else:
        _, (text,) = said(lambda: fit(series))
        prices = [np.exp(s.cumsum() / 100) for s in series]
        for dates in ("own", "shared"):
            assert "to_period" in said(lambda d=dates: cm.log_returns(prices, d))[1][0]
    assert fit([follow(text, r"s\.to_period\('.'\)", s=s) for s in series]).llf == fit(values).llf
    table = follow(text, r"data\.groupby\S*\(\)", data=pd.concat(series, axis=1, sort=True))
    assert fit(table).llf == fit(values).llf


@pytest.mark.parametrize("closed", [([], [5, 6]), ([6], [5, 6]), ([4, 5], [5, 6])])
def test_markets_with_different_weeks(closed):
    dates = pd.date_range("2005-01-03", periods=7000)
    prices = pd.DataFrame(np.exp(moves(7000).cumsum(axis=0) / 100), dates, ["a", "b"])
    for name, days in zip(prices, closed, strict=True):
        prices.loc[dates.day_of_week.isin(days), name] = np.nan
    returns, (text,) = said(lambda: cm.log_returns(prices))
    biased, (again,) = said(lambda: fit(returns))
    assert "2005-01-10" in text and "2005-01-10" in again and again in biased.notes[0]
    shared = follow(text, r"cm\.log_returns\(.*\)", prices=prices)
    assert_allclose(shared, 100 * np.log(prices.dropna()).diff().dropna(), atol=1e-10)
    assert biased.params.iloc[0] < RHO - 0.05
    assert fit(shared).params.iloc[0] == pytest.approx(RHO, abs=0.025)


def test_shared_dates_need_some():
    prices = np.exp(daily().cumsum() / 100)
    assert "Only 0 dates" in refusal(cm.log_returns, [prices.a[:99], prices.b[99:]], "shared")
    with pytest.raises(ValueError, match="'own', 'shared'"):
        cm.log_returns(prices, dates="common")


@pytest.mark.parametrize("n", [12, 600])
def test_points_that_separate_thousands(n):
    prices = (1000 * np.exp(0.05 * np.sin(np.arange(n)) + daily(n).T / 100)).T.round()
    file = prices.map(lambda price: f"{price:,.0f}".replace(",", ".")).to_csv(sep=";")
    read = {"sep": ";", "index_col": 0, "parse_dates": True}
    _, (text,) = said(lambda: cm.log_returns(pd.read_csv(io.StringIO(file), **read)))
    options = eval(f"dict({re.search(r'read_csv[(]..., (.*?)[)]', text).group(1)})")
    assert "'a'" in text and "'b'" in text
    assert_allclose(pd.read_csv(io.StringIO(file), **read, **options), prices)


@pytest.mark.parametrize(("row", "factor"), [(0, 0.01), (300, 0.01), (300, 10), (599, 0.1)])
def test_one_wrong_price_anywhere(row, factor):
    prices = np.exp(daily().cumsum() / 100)
    prices.iloc[row, 1] *= factor
    returns, (text,) = said(lambda: cm.log_returns(prices))
    _, (again,) = said(lambda: fit(returns))
    for message in (text, again):
        assert "'b'" in message and f"{prices.index[max(row, 1)]:%Y-%m-%d}" in message


MASK = r"returns\.mask\(.*?\)"


@pytest.mark.parametrize("final", [5, 11, 19])
def test_a_halt_at_the_end(final):
    returns = daily()
    returns.iloc[-final:, 0] = 0.0
    _, (text,) = said(lambda: fit(returns))
    assert f"'a' repeats the value 0 on its last {final} dates" in text
    assert fit(follow(text, MASK, returns=returns)).nobs == 600 - final
    with pytest.warns(DataWarning, match=f"its last {final} dates"):
        fit(returns[:550]).append(returns[550:])


def test_a_wrong_value_among_appended_rows():
    returns = daily()
    returns.iloc[580, 0] = -460
    with pytest.warns(DataWarning, match=f"-460 on {returns.index[580]:%Y-%m-%d}"):
        longer = fit(returns[:550]).append(returns[550:590])
    assert not said(lambda: longer.append(returns[590:]))[1]


@pytest.mark.parametrize(("share", "shift"), [(0.08, 0.0), (0.15, 0.0), (0.15, 0.02)])
def test_scattered_stale_prices(share, shift):
    levels = daily(3000).cumsum()
    levels.loc[np.random.default_rng(0).random(3000) < share, "a"] = np.nan
    returns = levels.ffill().diff().dropna()
    _, (text,) = said(lambda: fit(returns - shift))
    assert f"on {(returns.a == 0).sum()} of its" in text
    cleaned = follow(text, MASK, returns=returns).dropna()
    assert_allclose(cleaned["a"], levels["a"].dropna().diff().dropna(), atol=1e-10)


def test_discrete_data_are_not_taken_for_stale_prices():
    counts = np.random.default_rng(0).poisson(0.9, (3000, 2)).astype(float)
    counts[-5:] = 0
    assert all("distinct values" in text for text in said(lambda: fit(counts))[1])


@pytest.mark.parametrize(
    "write",
    [
        lambda v: f"{v:.2f}".replace(".", ","),
        lambda v: f"{v:,.2f}",
        lambda v: f"{v:,.2f}".replace(",", " ").replace(".", ","),
        lambda v: f"{v:,.2f}".replace(",", "'"),
        lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")),
    ],
)
def test_numbers_with_separators(write):
    data = (5000 + 100 * daily()).round(2)
    file = data.map(write).to_csv(sep=";")
    text = refusal(fit, pd.read_csv(io.StringIO(file), sep=";", index_col=0))
    options = dict(re.findall(r"(decimal|thousands)=['\"](.)", text))
    assert_allclose(pd.read_csv(io.StringIO(file), sep=";", index_col=0, **options), data)


@pytest.mark.parametrize("marks", [["#DIV/0!"], ["#DIV/0!", "#REF!", "."], ["n.a."]])
def test_cells_of_failed_formulas(marks):
    data = daily().astype(object)
    data.iloc[5 : 5 + len(marks), 1] = marks
    text = refusal(fit, pd.read_csv(io.StringIO(data.to_csv()), index_col=0))
    assert "decimal" not in text
    marked = eval(re.search(r"na_values=(.*)\.$", text).group(1))
    table = pd.read_csv(io.StringIO(data.to_csv()), index_col=0, na_values=marked)
    assert fit(table).nobs == 600 - len(marks)


@pytest.mark.parametrize("form", ["{}%", "${}", "{} EUR"])
def test_numbers_with_a_unit(form):
    data = daily().round(4).assign(b=lambda d: d.b.map(lambda v: form.format(f"{v:.4f}")))
    data["b"] = follow(refusal(fit, data), r"data\[.*\)", data=data)
    assert fit(data).llf == fit(daily().round(4)).llf


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"])
def test_a_date_column_in_the_wrong_place(form):
    data = daily().assign(day=lambda d: d.index.strftime(form))
    file = data.to_csv(index=False)
    text = refusal(fit, pd.read_csv(io.StringIO(file), index_col=0))
    column = re.search(r"index_col='(\w+)'", text).group(1)
    assert fit(pd.read_csv(io.StringIO(file), index_col=column)).nobs == 600
    assert fit(follow(refusal(fit, data), r"data\.drop.*\)", data=data)).nobs == 600


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%d %H:%M:%SZ"]
)
def test_iso_text_is_read_as_pandas_reads_it(form):
    labels = (daily().index + pd.Timedelta("16:00:01.5")).strftime(form)
    model = cm.CopulaModel(daily().set_axis(labels), cm.families.Gaussian())
    assert model.endog.index.equals(pd.to_datetime(labels))
    wrong = labels.insert(3, labels[3].replace("-01-", "-13-"))[:-1]
    assert wrong[3] in refusal(fit, daily().set_axis(wrong))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_polars_keeps_nanoseconds(zone):
    stamps = pd.date_range("2020-01-01", periods=600, freq="7ns")
    times = pl.Series(stamps.to_numpy()).dt.replace_time_zone(zone)
    frame = pl.DataFrame({"time": times, "a": daily().a.to_numpy(), "b": daily().b.to_numpy()})
    assert cm.CopulaModel(frame, cm.families.Gaussian()).endog.index.equals(
        stamps.tz_localize(zone)
    )


@pytest.mark.parametrize("simple", [False, True])
@pytest.mark.parametrize("factor", [0.01, 1.3])
def test_both_returns_of_a_wrong_price_are_named(factor, simple):
    prices = np.exp(daily().cumsum() / 100)
    prices.iloc[300, 1] *= factor
    returns = 100 * (prices.pct_change() if simple else np.log(prices).diff())
    _, (text,) = said(lambda: fit(returns))
    assert sorted(re.findall(r"\d{4}-\d\d-\d\d", text)) == list(prices.index[300:302].astype(str))


@pytest.mark.parametrize(("row", "value"), [(300, -99.99), (599, -99.0), (300, -69.3), (599, 50.0)])
def test_a_lone_return_that_no_market_gives(row, value):
    returns = 1.2 * daily()
    returns.iloc[row, 0] = value
    assert f"{returns.index[row]:%Y-%m-%d}" in said(lambda: fit(returns))[1][0]


def test_prices_that_are_often_in_pence():
    prices = np.exp(daily().cumsum() / 100)
    prices.iloc[5::3, 0] *= 100
    assert "'a' moves by" in said(lambda: cm.log_returns(prices))[1][0]


@pytest.mark.parametrize("fault", ["excess", "ticks", "interpolated", "units"])
def test_an_end_that_hardly_varies(fault):
    returns, start = daily(), {"interpolated": 560, "units": 500}.get(fault, 581)
    returns.iloc[start : 590 if fault == "interpolated" else None, 0] = {
        "excess": -0.01 - 1e-4 * np.arange(19),
        "ticks": 0.02 * (np.arange(19) == 7) - 0.02 * (np.arange(19) == 15),
        "interpolated": 0.2 / (1 + 0.002 * np.arange(30)),
        "units": returns["a"][500:] / 100,
    }[fault]
    _, (text,) = said(lambda: fit(returns))
    first, last = re.search(r"'a' hardly varies from about (\S+) to (\S+),", text).groups()
    assert abs(returns.index.get_loc(first) - start) <= 3
    returns.loc[first:last, "a"] = np.nan
    assert not said(lambda: fit(returns))[1]


@pytest.mark.parametrize("freq", ["M", "W"])
def test_periods_that_a_zone_or_a_label_has_shifted(freq):
    data = pd.DataFrame(moves(120), pd.period_range("2001", periods=120, freq=freq), ["a", "b"])
    zones = ["Europe/Berlin", "America/New_York"]
    series = [
        data[c].to_timestamp().tz_localize(z).tz_convert("UTC")
        for c, z in zip(data, zones, strict=True)
    ]
    text = refusal(fit, series)
    assert text.index("tz_convert") < text.index("to_period")
    shifted = pd.concat([s.tz_localize(None).to_period(freq) for s in series], axis=1, sort=True)
    _, (text,) = said(lambda: fit(shifted))
    assert "another way to label a period" in text


@pytest.mark.parametrize("write", [lambda v: f"({-v:.4f})", lambda v: f"\u2212{-v:.4f}"])
def test_other_ways_to_write_a_negative_number(write):
    data = daily().round(4)
    data["b"] = data["b"].map(lambda v: write(v) if v < 0 else f"{v:.4f}")
    data["b"] = follow(refusal(fit, data), r"data\[.*\)", data=data)
    assert fit(data).llf == fit(daily().round(4)).llf


def test_duplicate_dates_that_each_have_some_columns_are_merged():
    stamps = [pd.date_range("2001", periods=120, freq=freq) for freq in ("ME", "BME")]
    series = [pd.Series(v, i, name=i.freqstr) for v, i in zip(moves(120).T, stamps, strict=True)]
    data = pd.concat(series, axis=1, sort=True).to_period("M")
    assert fit(follow(refusal(fit, data), r"data\.groupby.*\)", data=data)).nobs == 120
