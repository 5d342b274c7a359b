"""``ErrorCorrection`` against statsmodels' VECM and plain regressions."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.vecm import VECM

import copulamodels as cm
from copulamodels.exceptions import DataError, DataWarning, DynamicsWarning, InferenceWarning
from copulamodels.families import Gaussian
from tests.reference import spillovers


@functools.cache
def prices():
    return spillovers.vecm_prices(700, np.random.default_rng(0), beta=(1.0, -0.8))


def returns(table=None):
    table = prices() if table is None else table
    return table.apply(lambda p: 100 * np.log(p.dropna()).diff()).dropna(how="all")


def model(data, *x, **options):
    margin = cm.ArchMargin(**({"mean": "LS", "x": list(x), "vol": "Constant"} | options))
    return cm.CopulaModel(data, Gaussian(), margin, overlap="partial")


@functools.cache
def fitted(stop=None):
    return model(returns()[:stop], cm.ErrorCorrection(prices()), cm.Lags(1)).fit()


def johansen(table, lags=1, terms="co", rank=1):
    logs = 100 * np.log(table.to_numpy())
    return VECM(logs, k_ar_diff=lags, deterministic=terms, coint_rank=rank).fit()


@pytest.mark.parametrize(("lags", "terms"), [(0, "co"), (2, "co"), (1, "n")])
@pytest.mark.parametrize("scale", [1.0, 0.01])
def test_the_estimates_are_statsmodels_vecm(lags, terms, scale):
    x = [cm.ErrorCorrection(prices()), cm.Lags(lags or 1)][: 1 + bool(lags)]
    res = model(scale * returns(), *x, constant=terms == "co").fit()
    theirs = johansen(prices(), lags, terms)
    assert_allclose(res.cointegrating_vectors, theirs.beta, rtol=1e-7)
    assert_allclose(res.params[["a.ec1", "b.ec1"]], theirs.alpha[:, 0], atol=1e-6)
    assert_allclose(res.resid.dropna() / scale, theirs.resid, atol=1e-5)
    forecast = res.forecast(6, 50_000, rng=0).mean / scale
    expected = np.diff(theirs.predict(6), axis=0, prepend=theirs.y_all.T[-1:])
    assert_allclose(forecast.iloc[0], expected[0], atol=1e-5)
    assert_allclose(forecast, expected, atol=0.01)


def test_two_relations_among_three_prices():
    table = prices().assign(c=prices()["a"] * np.exp(np.random.default_rng(1).normal(0, 0.02, 701)))
    res = model(returns(table), cm.Lags(1), cm.ErrorCorrection(table, rank=2)).fit()
    theirs = johansen(table, rank=2)
    assert_allclose(res.cointegrating_vectors, theirs.beta, atol=1e-7)
    assert_allclose(res.params.filter(like=".ec"), theirs.alpha.ravel(), atol=1e-6)


def test_margins_with_different_lags_share_one_relation():
    relation, plain = cm.ErrorCorrection(prices()), {"mean": "LS", "vol": "Constant"}
    margins = {
        "a": cm.ArchMargin([relation, cm.Lags(2)], **plain),
        "b": cm.ArchMargin(relation, **plain),
    }
    res = cm.CopulaModel(returns(), Gaussian(), margins).fit()
    assert_allclose(res.cointegrating_vectors, johansen(prices(), 2).beta, rtol=1e-7)


@pytest.mark.parametrize("beta", [[1, -0.8], {"b": -0.8, "a": 1}])
def test_holidays_late_starts_and_dropped_returns(beta):
    table = prices().mask(np.random.default_rng(2).random(prices().shape) < 0.04)
    table.iloc[:100, 1] = np.nan
    data = returns(table)
    data.iloc[300] = np.nan
    res = model(data, cm.ErrorCorrection(table, beta=beta)).fit()
    assert res.nobs_margins.tolist() == data.count().tolist()
    relation = (100 * np.log(table.ffill()) @ [1, -0.8]).shift().reindex(data.index)
    found = (res.fittedvalues["a"] - res.params["a.mu"]) / res.params["a.ec1"]
    started = data["a"].notna() & (data.index >= data["b"].first_valid_index())
    assert_allclose(found[started], relation[started], atol=1e-8)
    early = found[: data.index[95]].dropna()
    assert_allclose(early, relation[started].mean(), atol=0.1)


def test_append_carries_the_prices_on_and_keeps_the_relation(tmp_path):
    short = model(returns()[:600], cm.ErrorCorrection(prices()[:601]), cm.Lags(1)).fit()
    beta = johansen(prices()[:601]).beta
    whole = model(returns(), cm.ErrorCorrection(prices(), beta=beta), cm.Lags(1)).fix(short.params)
    for res in (short, fitted(600)):
        res.append(returns()[600:650]).save(tmp_path / "fit")
        longer = cm.load(tmp_path / "fit").append(returns()[650:])
        assert_allclose(longer.fittedvalues, whole.fittedvalues, atol=1e-6)
        assert_allclose(
            longer.forecast(3, 5, rng=0).paths, whole.forecast(3, 5, rng=0).paths, atol=1e-5
        )
    refitted = short.append(returns()[600:], refit=True)
    assert_allclose(refitted.cointegrating_vectors, johansen(prices()).beta, rtol=1e-7)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_estimates_the_relation_from_earlier_dates_alone(horizon):
    def run(table):
        built = model(returns(table), cm.ErrorCorrection(table), cm.Lags(1))
        options = {"start": table.index[681], "refit_every": 10, "n_paths": 1000, "rng": 0}
        return cm.backtest(built, [1, -1], 600, horizon=horizon, **options)

    changed = prices().copy()
    changed.iloc[686:, 0] *= 1.03
    bt = run(prices())
    assert_allclose(run(changed).value_at_risk[:6], bt.value_at_risk[:6], rtol=1e-9)
    assert bt.params["a.ec1"].iloc[0] == pytest.approx(johansen(prices()[80:681]).alpha[0, 0], 1e-5)


@pytest.mark.parametrize("nobs", [None, 3000])
def test_simulated_prices_stay_together(nobs):
    res = fitted()
    drawn = res.simulate(nobs, rng=0).cumsum() @ res.cointegrating_vectors["ec1"]
    observed = 100 * np.log(prices()) @ res.cointegrating_vectors["ec1"]
    assert drawn.std() == pytest.approx(observed.std(), rel=0.2)


@pytest.mark.parametrize("nobs", [None, 700, [700, 500]])
def test_a_monte_carlo_study_makes_the_prices_of_each_sample(nobs):
    res = fitted()
    known = cm.ErrorCorrection(prices(), beta=res.cointegrating_vectors)
    margin = cm.ArchMargin([known, cm.Lags(1)], "LS", vol="Constant")
    study = cm.monte_carlo(res, nobs, {"johansen": {}, "known": {"margins": margin}}, 10, rng=0)
    bias = study.table()["bias"]
    assert abs(bias["johansen", "a.ec1"]) < 1.5 * res.bse["a.ec1"]
    assert abs(bias["known", "a.mu"]) < 1.5 * res.bse["a.mu"]


def test_the_bootstrap_gives_the_constants_their_full_error():
    res = fitted()
    assert "bootstrap() gives their full error" in " ".join(res.notes)
    ratios = res.bootstrap(reps=60, rng=0).bse / res.bse
    assert 0.7 < ratios["a.ec1"] < 1.4
    rng = np.random.default_rng(3)
    others = [johansen(spillovers.vecm_prices(700, rng, beta=(1, -0.8))) for _ in range(60)]
    spread = np.std([other.det_coef[0, 0] for other in others])
    assert 0.5 < ratios["a.mu"] * res.bse["a.mu"] / spread < 2


def test_prices_that_are_pushed_apart_warn():
    values = fitted().params.copy()
    values[["a.ec1", "b.ec1"]] = 0.05, 0.0
    values[values.index.str.contains("L1")] = 0.0
    with pytest.warns(DynamicsWarning, match=r"largest root is 1\.0500"):
        fitted().model.fix(values)


def test_prices_that_are_not_cointegrated_warn():
    table = spillovers.vecm_prices(700, np.random.default_rng(0), speeds=(0, 0))
    with pytest.warns(InferenceWarning, match="may not be cointegrated"):
        model(returns(table), cm.ErrorCorrection(table)).fit()


def test_returns_of_weeks_of_shared_dates_of_arrays_or_rounded_match_their_prices():
    table = prices().mask(np.random.default_rng(2).random(prices().shape) < 0.04)
    for data in (
        cm.log_returns(table, freq="W-WED"),
        cm.log_returns(table, dates="shared"),
        returns(table).round(2),
    ):
        res = model(data, cm.ErrorCorrection(table)).fit()
        assert res.cointegrating_vectors.iloc[1, 0] == pytest.approx(-0.8, abs=0.05)
    res = model(returns().to_numpy(), cm.ErrorCorrection(prices().to_numpy()), cm.Lags(1)).fit()
    assert_allclose(res.params, fitted().params, atol=1e-7)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (lambda p: p.shift().dropna(), "do not match its returns"),
        (lambda p: p.set_axis(["b", "a"], axis=1), "do not match its returns"),
        (np.log, "do not match its returns"),
        (lambda p: p[:-5], "end before its return of"),
        (lambda p: p[5:], "start after its return of 2001-01-02"),
        (lambda p: p.rename(columns={"b": "c"}), "column 'c', which the model lacks"),
        (lambda p: -p, "no logarithm"),
    ],
)
def test_prices_that_do_not_match_are_refused(table, message):
    with pytest.raises(DataError, match=message):
        model(returns(), cm.ErrorCorrection(table(prices())))


def test_simple_returns_and_mixed_units_are_refused():
    with pytest.raises(DataError, match=r"as cm\.log_returns\(prices\) gives them"):
        model(100 * prices().pct_change(), cm.ErrorCorrection(prices()))
    with pytest.raises(DataError, match="same units"):
        model(returns() * [1, 0.01], cm.ErrorCorrection(prices()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 2}, "more prices than relations"),
        ({"beta": [1, -1, 0]}, "each of the 2 prices"),
        ({"beta": [0, 0]}, "is zero"),
        ({"beta": pd.Series({"a": 1, "c": -1})}, "an entry for each"),
        ({"beta": [1, -1], "rank": 3}, "rank is 3"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        cm.ErrorCorrection(prices(), **options)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
def test_the_basis_of_oil(shared_csv):
    table = shared_csv("wti_spot_futures.csv").dropna().loc["2000":]
    data = cm.log_returns(table)
    res = model(data, cm.ErrorCorrection(table, beta=[1, -1]), vol="GARCH", dist="t").fit()
    assert_allclose(res.params[["spot.ec1", "futures.ec1"]], [-0.327, 0.070], atol=1e-3)


def test_a_return_missing_from_the_new_rows_is_mended_by_the_new_prices():
    res = model(returns()[:600], cm.ErrorCorrection(prices()[:601], beta=[1, -0.8])).fit()
    jumped = prices().copy()
    jumped.iloc[610:, 0] *= 1.3
    later = returns(jumped)[600:].copy()
    later.iloc[9, 0] = np.nan
    whole = res.append(later, regressors=jumped).margins["a"].conditional_mean
    relation = (100 * np.log(jumped) @ [1, -0.8]).shift()
    expected = res.params["a.mu"] + res.params["a.ec1"] * relation
    assert_allclose(whole[-50:], expected[-50:])
    later = returns()[600:].copy()
    later.iloc[9, 0] += 5
    later.iloc[10:14, 0] += 5
    with pytest.warns(DataWarning, match="regressors=prices"):
        res.append(later)


def test_daily_prices_go_on_under_weekly_returns():
    weekly = cm.log_returns(prices(), freq="W-WED")
    relation = cm.ErrorCorrection(prices()[: weekly.index[99] + pd.Timedelta(days=2)])
    res = model(weekly[:100], relation).fit()
    levels = 100 * np.log(prices().resample("W-WED").last()) @ res.cointegrating_vectors["ec1"]
    expected = res.params["a.mu"] + res.params["a.ec1"] * levels.shift()
    found = res.append(weekly[100:]).margins["a"].conditional_mean
    assert_allclose(found[-30:], expected[-30:], atol=1e-9)


def test_a_margin_outside_the_relation_reads_the_same_vector():
    data = returns().assign(c=np.random.default_rng(0).standard_normal(700)).copy()
    data.iloc[:300, 2] = np.nan
    res = model(data, cm.ErrorCorrection(prices())).fit()
    relation = (100 * np.log(prices()) @ johansen(prices(), 0).beta[:, 0]).shift()
    expected = res.params["c.mu"] + res.params["c.ec1"] * relation
    assert_allclose(res.margins["c"].conditional_mean, expected[301:], atol=1e-7)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_the_summary_writes_a_relation_with_the_names_as_they_are():
    table = prices().set_axis(["spot", "CL 1 month"], axis=1)
    res = model(returns(table), cm.ErrorCorrection(table, beta=[1, -0.9])).fit()
    assert any("ec1 = spot - 0.9 CL 1 month," in note for note in res.notes)
