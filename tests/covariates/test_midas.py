"""MIDAS terms: their periods, and margins that have them."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning
from tests.reference import covariates as plain

RNG = np.random.default_rng(0)
VIX = plain.persistent(1500, RNG)
DATES, MACRO = VIX.index, plain.monthly(VIX.index, RNG)
TERM = plain.midas(MACRO, DATES, 12, 4.0)
DATA = plain.with_garch(plain.normal_scores(np.full(1500, 0.5), RNG), DATES)
DATA["a"] = DATA["a"] * np.exp(0.5 * TERM) + 0.3 * TERM


def alone(margin, data=DATA):
    return cm.CopulaModel(data, f.Independence(), {"a": margin, "b": "empirical"})


def term(midas, w, data=DATA):
    margin = cm.ArchMargin(mean="LS", x=midas, constant=False, vol="Constant")
    return alone(margin, data).fix([1.0, 1.0, w]).fittedvalues["a"].to_numpy()


WEEKS = pd.Series(
    RNG.standard_normal(400), pd.period_range("1999-01-02", periods=400, freq="W-SAT")
)
QUARTERS = MACRO.groupby(MACRO.index.asfreq("Q")).mean()
FISCAL = MACRO.groupby(MACRO.index.asfreq("Q-JAN")).mean()


@pytest.mark.parametrize(
    "series, given",
    [
        (MACRO, MACRO),
        (MACRO, MACRO.to_timestamp()),
        (MACRO, MACRO.to_timestamp().resample("ME").last()),
        (MACRO, MACRO.to_timestamp().resample("BME").last().tz_localize("Asia/Tokyo")),
        (MACRO, MACRO[::-1].set_axis(MACRO.index[::-1].astype(str))),
        (QUARTERS, QUARTERS.to_timestamp()),
        (FISCAL, FISCAL.to_timestamp()),
        (FISCAL, FISCAL.set_axis(FISCAL.index.end_time.normalize())),
        (WEEKS, WEEKS),
        (WEEKS, WEEKS.set_axis(WEEKS.index.end_time.normalize() - pd.Timedelta(days=1))),
    ],
)
@pytest.mark.parametrize("delay", [0, 2])
def test_each_date_weighs_the_periods_before_its_own(series, given, delay):
    assert_allclose(term(cm.Midas(given, 5, delay), 2.5), plain.midas(series, DATES, 5, 2.5, delay))


def test_a_daily_series_skips_its_holidays_and_costs_its_lags():
    vix = VIX.drop(DATES[100:102])
    expected = vix.rolling(3).mean().reindex(DATES).ffill().shift()
    assert_allclose(term(cm.Midas(vix, 3), 1.0), expected)
    assert (
        "leaves out the first 3 dates of column 'a'"
        in alone(cm.ArchMargin(long_run=cm.Midas(vix, 3))).fit().notes[0]
    )


def test_one_lag_has_no_shape():
    margin = cm.ArchMargin(mean="LS", x=cm.Midas(MACRO, 1), constant=False, vol="Constant")
    assert_allclose(
        alone(margin).fix([1.0, 1.0]).fittedvalues["a"], plain.midas(MACRO, DATES, 1, 1)
    )


def test_a_series_that_repeats_on_each_day_is_refused_and_the_remedy_works():
    daily = MACRO[DATES.to_period("M")].set_axis(DATES)
    with pytest.raises(DataError, match=r"would see its own period.*to_period\('M'\)"):
        cm.Midas(daily, 3)
    once = daily.groupby(daily.index.to_period("M")).last()
    assert_allclose(term(cm.Midas(once, 3), 2.0)[70:], plain.midas(MACRO, DATES, 3, 2.0)[70:])


def test_sundays_are_refused_and_the_remedy_works():
    sundays = pd.Series(WEEKS.to_numpy(), list(WEEKS.index.start_time))
    with pytest.raises(DataError, match=r"may begin its weeks or end them.*to_period\('W-SAT'\)"):
        cm.Midas(sundays, 3)
    assert_allclose(
        term(cm.Midas(sundays.to_period("W-SAT"), 3), 2), plain.midas(WEEKS, DATES, 3, 2)
    )


@pytest.mark.parametrize(
    "build, match",
    [
        (
            lambda: term(cm.Midas(MACRO.drop("2002-03"), 3), 2),
            "no value for 2002-03, which the date 2002-04-01",
        ),
        (lambda: term(cm.Midas(MACRO[:-3], 3), 2), "no value for 2005-07"),
        (lambda: term(cm.Midas(VIX[:-2], 3), 2), "no value for the period before 2005-09-30"),
        (lambda: term(cm.Midas(VIX.drop(DATES[100:130]), 3), 2), "no value for the period before"),
        (lambda: term(cm.Midas(MACRO[-5:], 5), 2), "leaves no date"),
        (lambda: term(cm.Midas(VIX, 3), 2, DATA[::5]), "more frequent than the data"),
        (lambda: term(cm.Midas(MACRO, 3), 2, DATA.reset_index(drop=True)), "cannot be aligned"),
        (
            lambda: cm.Midas(MACRO.to_timestamp().tz_localize("Asia/Tokyo").tz_convert("UTC"), 3),
            "time zone",
        ),
        (lambda: cm.Midas(DATA, 3), "one series"),
        (lambda: cm.Midas(MACRO, 0), "lags"),
        (lambda: cm.Midas(MACRO, 3, -1), "delay"),
        (lambda: cm.ArchMargin(vol="EGARCH", long_run=VIX), "GARCH or GJR"),
        (lambda: cm.ArchMargin(vol_x=VIX**2, long_run=VIX), "not both"),
        (lambda: alone(cm.ArchMargin(long_run=cm.Lags(1))), "go in vol_x"),
    ],
)
def test_bad_input(build, match):
    with pytest.raises(ValueError, match=match):
        build()


def test_garch_midas_is_the_plain_recursion():
    margin = cm.ArchMargin(o=1, long_run=[cm.Midas(MACRO, 12), VIX], backcast=1.3)
    res = alone(margin).fix([0.03, 0.1, 0.05, 0.08, 0.85, 1.0, -0.2, 4.0])
    names = ["mu", "level", "alpha[1]", "gamma[1]", "beta[1]", "x[macro]", "x[vix]", "w[macro]"]
    assert list(res.params.index) == [f"a.{name}" for name in names]
    tau = np.exp(0.1 + TERM - 0.2 * VIX.to_numpy())
    expected = plain.garch_midas(DATA["a"].to_numpy() - 0.03, tau, 0.05, 0.08, 0.85, 1.3)
    assert_allclose(res.conditional_volatility["a"] ** 2, expected)


def test_with_no_effect_garch_midas_is_archs_gjr():
    res = alone(cm.ArchMargin(o=1, long_run=cm.Midas(MACRO, 12))).fit_constrained({"a.x[macro]": 0})
    assert res.llf == pytest.approx(
        arch_model(DATA["a"], o=1).fit(disp="off").loglikelihood, abs=1e-3
    )


MIDAS, POSITIVE = cm.Midas(MACRO, 12), cm.Midas((MACRO**2).rename("square"), 4)
MARGINS = {
    "long run": ({"o": 1, "long_run": [MIDAS, VIX]}, [0.03, 0.1, 0.05, 0.08, 0.85, 1, -0.2, 4]),
    "higher orders": ({"p": 2, "q": 2, "long_run": MIDAS}, [0, 0.1, 0.05, 0.03, 0.5, 0.3, 1, 4]),
    "both": (
        {"mean": "ARMA", "lags": 1, "ma_lags": 1, "x": MIDAS, "long_run": MIDAS, "dist": "t"},
        [0.03, 0.2, 0.3, 0.1, 0.1, 0.1, 0.85, 1, 2, 4, 7],
    ),
    "vol_x": ({"mean": "LS", "x": MIDAS, "vol_x": POSITIVE}, [0, 0.3, 0.1, 0.1, 0.8, 0.1, 2, 3]),
}


@pytest.mark.parametrize("name", MARGINS)
def test_the_scores_are_differences(name):
    model, params = alone(cm.ArchMargin(**MARGINS[name][0])), np.array(MARGINS[name][1], float)
    expected = approx_fprime(params, model.loglikeobs, 1e-6, centered=True)
    assert_allclose(model.score_obs(params), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", MARGINS)
def test_a_forecast_and_a_simulation_follow_the_filter(name):
    keywords, params = MARGINS[name]
    first = DATES.searchsorted("2005-06-01")  # a new month
    res = alone(cm.ArchMargin(**keywords), DATA[:first]).fix(params)
    given = {"vix": VIX[first : first + 30], "macro": MACRO, "square": MACRO**2}
    forecast = res.forecast(30, 2, regressors=given, rng=0)
    path = pd.DataFrame(forecast._paths.values[..., 0].T, DATES[first : first + 30], ["a", "b"])
    other = path.assign(a=forecast._paths.values[0, :, 1])
    longer = [
        res.append(one, regressors=given).conditional_volatility["a"][-30:] for one in (path, other)
    ]
    assert_allclose(forecast.residual_variance["a"], np.mean(np.square(longer), axis=0))
    again = alone(cm.ArchMargin(**keywords), res.simulate(rng=0)).fix(params)
    assert again.std_resid["a"].std() == pytest.approx(1, abs=0.08)


def test_a_forecast_holds_a_midas_term_and_does_not_read_the_later_series():
    first, params = DATES.searchsorted("2005-06-01"), [0.0, 0.1, 0.0, 0.0, 1.0, 4.0]
    forecast = alone(cm.ArchMargin(long_run=MIDAS), DATA[:first]).fix(params).forecast(60, 2)
    assert_allclose(forecast.variance["a"], np.exp(0.1 + TERM[first]))
    assert "holds 'macro' at its last known value" in repr(forecast)


def test_append_takes_later_values_of_the_series_and_refuses_a_revision():
    params, known = [0.0, 0.1, 0.1, 0.8, 1.0, 4.0], MACRO[:"2005-01"].copy()
    known.iloc[-1] = 9.0  # a month that is not over
    res = alone(cm.ArchMargin(long_run=cm.Midas(known, 12), backcast=1), DATA[:"2005-01-14"]).fix(
        params
    )
    whole = alone(cm.ArchMargin(long_run=MIDAS, backcast=1)).fix(params)
    daily = MACRO[DATES.to_period("M")].set_axis(DATES)
    for given in (MACRO["2005-01":], {"a": MACRO.to_timestamp()}, daily["2005-01-17":].to_frame()):
        assert res.append(DATA["2005-01-17":], regressors=given).llf_margins["a"] == pytest.approx(
            whole.llf_margins["a"]
        )
    with pytest.raises(DataError, match="no value for 2005-02"):
        res.append(DATA["2005-01-17":])
    with pytest.warns(DataWarning, match="keeps its value for 2005-01"):
        res.append(DATA["2005-01-17":], regressors=MACRO["2005-02":])
    with pytest.raises(DataError, match=r"which the fit has used.*after 2004-12"):
        res.append(DATA["2005-01-17":], regressors=MACRO + 1)


def test_a_fit_finds_the_long_run_in_any_units():
    margin = cm.ArchMargin(mean="LS", x=MIDAS, long_run=MIDAS)
    res = margin.fit(DATA["a"])
    truth = pd.Series({"macro": 0.3, "x[macro]": 1.0})
    assert ((res.params - truth).abs() / res.bse).max() < 3
    other = cm.ArchMargin(mean="LS", x=MIDAS, long_run=cm.Midas(50 + 100 * MACRO, 12)).fit(
        DATA["a"] / 100
    )
    assert other.llf == pytest.approx(res.llf + 1500 * np.log(100), abs=1e-4)


def test_margins_are_chosen_on_the_same_dates():
    late = cm.ArchMargin(long_run=cm.Midas(MACRO["2000":], 12))
    table = cm.select_margins(DATA["a"], [cm.ArchMargin(), late]).table
    assert table["nobs"].tolist() == [len(DATA["2001":])] * 2


def test_later_values_that_may_be_mistakes_are_named():
    params = [0.0, 0.1, 0.1, 0.8, 1.0, 0.1, 4.0]
    res = alone(cm.ArchMargin(long_run=[MIDAS, VIX]), DATA[:1400]).fix(params)
    for given, match in (
        ({"vix": [0.0], "MACRO": MACRO}, "Nothing reads 'MACRO'"),
        ({"vix": [40.0]}, "'vix' has the new value 40"),
        (VIX[-1:], "regressors starts at 2005-09-30, long after"),
    ):
        with pytest.warns(DataWarning, match=match):
            res.forecast(1, 2, regressors=given)
    with pytest.warns(DataWarning, match="'vix' has the new value"):
        res.append(DATA[1400:1401], regressors=VIX + 40)


def test_different_series_of_one_name_need_their_own_later_values():
    def fixed(stop):
        margins = {
            c: cm.ArchMargin(long_run=cm.Midas(s * MACRO[:stop], 3), backcast=1)
            for c, s in zip("ab", (1, -1), strict=True)
        }
        return cm.CopulaModel(DATA[:stop], f.Independence(), margins).fix(
            [0, 0.1, 0.1, 0.8, 1, 4] * 2
        )

    with pytest.raises(ValueError, match="Different MIDAS series are named 'macro'"):
        fixed("2004-12").append(DATA["2005":], regressors=MACRO["2005":])
    longer = fixed("2004-12").append(DATA["2005":], regressors={"a": MACRO, "b": -MACRO})
    assert longer.llf == pytest.approx(fixed(None).llf)


def test_a_level_that_has_no_meaning_is_warned_of():
    model = alone(cm.ArchMargin(long_run=MIDAS))
    with pytest.warns(InferenceWarning, match="persistence of one"):
        model.fit_constrained({"a.alpha[1]": 0.02, "a.beta[1]": 0.97999})


def test_a_break_in_the_level_does_not_depend_on_the_regressors_origin():
    def fit(x):
        margins = {"a": cm.ArchMargin(long_run=x), "b": "empirical"}
        return cm.CopulaModel(DATA, f.Independence(), margins, breaks={DATES[700]: "a.level"}).fit()

    x = pd.Series(TERM, DATES, name="term")
    assert fit(20 + 5 * x).llf == pytest.approx(fit(x - x.mean()).llf)


@pytest.mark.parametrize(
    "freq, own", [("W-FRI", "W-WED"), ("W-WED", "M"), ("W-FRI", "W-SAT"), ("BME", "M")]
)
def test_a_longer_return_sees_the_last_period_that_ended_before_it_began(freq, own):
    data, periods = DATA.resample(freq).sum()[6:-1], DATES.to_period(own)
    last_days = pd.Series(np.arange(1500.0)).groupby(periods).max().rename("day")
    firsts = pd.Series(np.arange(1500), DATES).resample(freq).min()[6:-1]
    margin = cm.ArchMargin(mean="LS", x=cm.Midas(last_days, 1), constant=False, vol="Constant")
    seen = alone(margin, data).fix([1.0, 1.0]).fittedvalues["a"]
    assert_allclose(seen, [last_days[last_days < first].max() for first in firsts])
