"""Input as users bring it: the same result from every form, or an error that names the cause."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.families import Gaussian
from tests.reference import samples

# Exact in float32, so that every dtype holds the same numbers.
DATA = samples.returns(600).astype("float32").astype(float)
A, B = DATA["a"].dropna(), DATA["b"].dropna()
MARGIN = cm.ArchMargin(mean="AR", lags=1)


def model(data, margins=MARGIN):
    return cm.CopulaModel(data, Gaussian(), margins)


def labelled(index):
    return DATA.set_axis(index)


def as_polars(dates):
    columns = {name: pl.Series(DATA[name].to_numpy(), nan_to_null=True) for name in DATA}
    return pl.DataFrame({"when": dates, **columns})


EXPECTED = model(DATA).fit()
ZONED = DATA.index.tz_localize("America/New_York")
MONTHLY = pd.date_range("1950-01-01", periods=len(DATA), freq="MS")
FORMS = {
    "newest first": lambda: DATA[::-1],
    "shuffled": lambda: DATA.sample(frac=1, random_state=0),
    "periods": lambda: DATA.to_period("D"),
    "time zone": lambda: labelled(ZONED),
    "date objects": lambda: labelled(DATA.index.date)[::-1],
    "ISO text": lambda: labelled(DATA.index.strftime("%Y-%m-%d"))[::-1],
    "ISO text with summer time": lambda: labelled(ZONED.astype(str))[::-1],
    "day first": lambda: labelled(DATA.index.strftime("%d/%m/%Y"))[::-1],
    "month first": lambda: labelled(DATA.index.strftime("%m/%d/%Y"))[::-1],
    "month names": lambda: labelled(DATA.index.strftime("%d %b %Y"))[::-1],
    "yyyymmdd": lambda: labelled(DATA.index.strftime("%Y%m%d").astype(int))[::-1],
    "Stata months": lambda: labelled([f"{d.year}m{d.month}" for d in MONTHLY])[::-1],
    "month and year": lambda: labelled(MONTHLY.strftime("%m/%Y"))[::-1],
    "quarters": lambda: labelled([f"Q{t % 4 + 1} {1850 + t // 4}" for t in range(len(DATA))])[::-1],
    "Arrow dates": lambda: labelled(pd.Index(DATA.index.date, dtype="date32[pyarrow]"))[::-1],
    "date column": lambda: DATA[::-1].reset_index(),
    "nullable": lambda: DATA.astype("Float64"),
    "Arrow": lambda: DATA.astype("float64[pyarrow]"),
    "float32": lambda: DATA.astype("float32"),
    "objects": lambda: DATA.astype(object).where(DATA.notna(), None),
    "decimals": lambda: DATA.map(Decimal),
    "numbers as text": lambda: DATA.map(lambda x: "" if np.isnan(x) else repr(x)),
    "empty rows": lambda: DATA.asfreq("D"),
    "empty rows with no date": lambda: pd.concat([DATA, pd.DataFrame(index=[pd.NaT] * 2)]),
    "integer names": lambda: DATA.set_axis([7, 3], axis=1),
    "non-ASCII names": lambda: DATA.set_axis(["円", "€ é"], axis=1),
    "two-level names": lambda: pd.concat({"close": DATA}, axis=1),
    "dict": lambda: {"a": A, "b": B[::-1]},
    "list": lambda: [A, B],
    "mixed indexes": lambda: [A.to_period("D"), B.tz_localize("Asia/Tokyo")],
    "two zones": lambda: [A.tz_localize("Europe/London"), B.tz_localize("Asia/Tokyo")],
    "array": lambda: DATA.to_numpy(),
    "masked array": lambda: np.ma.masked_equal(DATA.fillna(-99).to_numpy(), -99),
    "polars": lambda: as_polars(list(DATA.index.date)).reverse(),
    "polars with text dates": lambda: as_polars(list(DATA.index.strftime("%Y-%m-%d"))).reverse(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(form):
    res = model(FORMS[form]()).fit()
    assert res.nobs == EXPECTED.nobs
    assert_allclose(res.params, EXPECTED.params, rtol=1e-10)
    assert_allclose(res.bse, EXPECTED.bse, rtol=1e-7)
    assert max(map(len, str(res.summary()).splitlines())) <= 80


@pytest.mark.parametrize("method", ["msmle", "1smle", "fiml", "onestep"])
def test_fractions_are_reported_as_fractions(method):
    percent, fractions = model(DATA).fit(method), model(DATA / 100).fit(method)
    units = [100, 1, 1e4, 1, 1] * 2 + [1]
    assert (np.abs(fractions.params * units - percent.params) < 1e-4 * percent.bse).all()
    assert_allclose(fractions.bse * units, percent.bse, rtol=1e-3)


def test_row_numbers_out_of_order_are_sorted_with_a_warning():
    with pytest.warns(DataWarning, match="reset_index"):
        res = model(DATA.reset_index(drop=True)[::-1]).fit()
    assert_allclose(res.params, EXPECTED.params)


def test_prices_carried_over_closed_days_are_noticed():
    prices = np.exp(DATA.dropna().cumsum() / 100)
    weekdays = prices.asfreq("B").dropna()
    filled = cm.log_returns(weekdays.asfreq("D").ffill())
    closed = len(filled) + 1 - len(weekdays)
    with pytest.warns(DataWarning, match=f"Every series is unchanged on {closed} dates"):
        model(filled)
    filled["a"] = np.random.default_rng(0).standard_normal(len(filled))  # trades every day
    with pytest.warns(DataWarning, match=f"'b' is exactly zero on {closed} of its"):
        model(filled)


def test_single_stale_dates_are_noticed_after_the_mean_is_taken_off():
    returns = DATA.dropna().copy()
    returns.iloc[::12] = 0.0
    with pytest.warns(DataWarning, match=f"unchanged on {len(returns.iloc[::12])} dates"):
        model(returns - returns.mean())


def test_filled_values_mixed_frequencies_and_long_gaps_are_noticed():
    with pytest.warns(DataWarning, match="'b' repeats the value 0 on 200 dates from 2001-01-01"):
        model(DATA.fillna({"b": 0}))
    with pytest.warns(DataWarning, match="one frequency"):
        model([A.resample("W-FRI").sum(), B])
    with pytest.warns(DataWarning, match="no price between 2001-05-18 and 2001-10-08"):
        cm.log_returns(100 + A.drop(A.index[100:200]))


def test_a_labelled_matrix_in_another_order_is_refused():
    data = samples.returns(200, k=3)
    with pytest.raises(ValueError, match="labelled c, a, b"):
        cm.CopulaModel(data, Gaussian(data[["c", "a", "b"]].corr()))


def with_cell(value):
    data = DATA.astype(object)
    data.loc["2002-03-05", "b"] = value
    return data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_cell("."), r"text '\.' in column 'b' at 2002-03-05.*na_values='\.'"),
        (with_cell("1,5"), "column 'b'.*decimal="),
        (with_cell(True), "bool True in column 'b'"),
        (with_cell(-np.inf), "infinite value in column 'b' at 2002-03-05.*NaN"),
        (pd.concat([DATA, DATA[:1]]), "2001-01-01 is duplicated in column 'a'.*rows agree"),
        ([A, pd.concat([B, B[-1:]])], "duplicated in column 'b'"),
        (labelled(MONTHLY.strftime("%d/%m/%Y")), "cannot be told apart.*format="),
        (labelled(DATA.index.strftime("%d/%m/%y")), "four-digit year"),
        (labelled(["Total", *DATA.index[1:].astype(str)]), "'Total' is not"),
        (labelled(DATA.index.strftime("%m%d%Y").astype(int)), "year last"),
        (labelled(MONTHLY.strftime("%Y:%m")), "form that is not known"),
        (labelled([pd.NaT, *DATA.index[1:]]), "column 'a' has no date"),
        (DATA.assign(b=1.5), "'b' is constant.*Remove"),
        (DATA.assign(b=np.nan), "'b' has no values"),
        (DATA.assign(c=np.exp(DATA["b"])), "'b' and 'c' are perfectly dependent.*Remove one"),
        (DATA.assign(b=1 - 3 * DATA["a"]), "perfectly dependent: one is a decreasing"),
        ([A[:210], B], r"share 9 dates.*'a' has 209 from 2001-01-02"),
        ([A, B.shift(16, freq="h")], r"stamp only 0 of them alike.*normalize\(\)"),
        ([A, B.reset_index(drop=True)], "cannot be aligned"),
        ({"a": A.to_numpy(), "b": B.to_numpy()}, "differ in length and have no dates"),
        ([A, A], "More than one column is named 'a'"),
        (A, "at least two series"),
        (DATA.dropna().to_numpy().T, "Transpose"),
        ("returns.csv", "must be a table"),
    ],
)
def test_bad_data_are_named(data, message):
    with pytest.raises(DataError, match=message):
        model(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(DATA, "uniform"), r"'a'.*outside \(0, 1\).*'empirical'"),
        (lambda: model(DATA.rank(pct=True), "uniform"), "the first is 1 at"),
        (lambda: model(DATA, {"a": MARGIN, "z": MARGIN}), "'z'.*no such column.*'a', 'b'"),
        (lambda: model(DATA, {"a": MARGIN}), "no entry for column 'b'"),
        (lambda: model(DATA, "garch"), "'empirical', 'uniform'"),
        (lambda: model(DATA).fit("mle"), "'msmle', '1smle', 'fiml', 'onestep'"),
        (lambda: model(DATA).fit(cov_type="HC0"), "'robust', 'hac', 'oim'"),
        (lambda: model(DATA).fit(cov_type="hac", cov_kwds={"lags": 2}), "'maxlags'"),
        (lambda: model(DATA).fit(cov_kwds={"maxlags": 2}), "only read by"),
        (lambda: model(DATA).fit_constrained({"copula.nu": 4}), "valid names are a.mu"),
        (lambda: model(DATA).fit_constrained({"copula.rho": 1.2}), r"\(-1, 1\)"),
        (lambda: model(DATA).fit_constrained({"a.omega": -1}), "a.omega must lie between"),
        (lambda: model(DATA).fix([0.1, 0.2]), "must have 11 values"),
        (lambda: model(DATA).loglike(EXPECTED.params[1:]), "no value for a.mu"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_nothing_of_the_users_changes():
    data = DATA[::-1].copy()
    built = model(data)
    res = built.fit("1smle")
    pd.testing.assert_frame_equal(data, DATA[::-1])
    data.iloc[:] = 0
    for taken in (built.endog, res.params, res.cov_params()):
        taken.iloc[:] = 0
    assert_allclose(built.fit().params, EXPECTED.params, rtol=1e-12)
    assert res.params.all()


def test_log_returns_run_over_each_columns_own_days():
    index = pd.date_range("2020-01-01", periods=4)
    prices = pd.DataFrame({"x": [100, np.nan, 110, 121], "y": [np.nan, 2, 1, np.nan]}, index=index)
    expected = 100 * np.log(pd.DataFrame({"x": [1.1, 1.1], "y": [0.5, np.nan]}, index=index[2:]))
    pd.testing.assert_frame_equal(cm.log_returns(prices[::-1]), expected, check_freq=False)
    pd.testing.assert_series_equal(cm.log_returns(prices["x"]), expected["x"], check_freq=False)
    with pytest.raises(DataError, match="'y' has the price 0 at 2020-01-03"):
        cm.log_returns(prices - 1)


def test_fred_downloads(shared_csv):
    with pytest.raises(DataError, match=r"'DEXJPUS'.*na_values='\.'"):
        cm.log_returns(shared_csv("DEXJPUS.csv"))
    files = [shared_csv(f"{name}.csv", na_values=".")[name] for name in ("DEXJPUS", "DEXUSEU")]
    assert cm.log_returns(files).count().tolist() == [file.count() - 1 for file in files]


def test_datasets_have_the_documented_spans():
    starts = cm.datasets.oil_and_stocks().apply(pd.Series.first_valid_index)
    assert starts.dt.year.to_dict() == {"oil": 1986, "sp500": 1999}
    assert cm.datasets.stock_indices().shape == (5031, 2)
    assert str(cm.datasets.crude_oil().index[0].date()) == "1987-05-15"
