"""``Lags`` against statsmodels' VAR, closed forms and plain loops."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import copulamodels as cm
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton
from copulamodels.exceptions import DynamicsWarning, EstimationError
from copulamodels.families import Clayton, Gaussian, StudentT
from tests.reference import spillovers
from tests.reference.spillovers import SLOPES, lag

GROUPS = {"a": "east", "b": "west", "c": "west"}


def margin(x=None, **options):
    return cm.ArchMargin(**({"mean": "LS", "x": x or cm.Lags(1), "vol": "Constant"} | options))


@functools.cache
def complete():
    return spillovers.var(800, np.random.default_rng(0))


@functools.cache
def ragged():
    rng = np.random.default_rng(1)
    return spillovers.var(900, rng, spillovers.pattern(900, rng), garch=True)


@functools.cache
def plain_fit():
    return cm.CopulaModel(complete(), Gaussian(), margin()).fit()


def slopes_of(params, names="abc", order=1):
    return np.array([[params[f"{i}.L{order}.{j}"] for j in names] for i in names])


def test_the_estimates_are_statsmodels_var():
    res = cm.CopulaModel(complete(), Gaussian(), margin(cm.Lags(2))).fit()
    theirs = VAR(complete().to_numpy()).fit(2)
    for order in (1, 2):
        assert_allclose(slopes_of(res.params, order=order), theirs.coefs[order - 1], atol=1e-6)
    assert_allclose(res.params.filter(like=".mu"), theirs.intercept, atol=1e-6)
    assert_allclose(res.params.filter(like="sigma2"), theirs.sigma_u_mle.diagonal(), rtol=1e-5)
    assert res.llf == pytest.approx(theirs.llf, abs=1e-4)


def test_a_forecast_has_the_mean_and_the_covariance_of_the_closed_form():
    res, theirs = plain_fit(), VAR(complete().to_numpy()).fit(1)
    forecast = res.forecast(5, 200_000, rng=0)
    exact = spillovers.sum_covariance(theirs.coefs[0], theirs.sigma_u_mle, 5)
    errors = np.sqrt((np.outer(exact.diagonal(), exact.diagonal()) + exact**2) / 200_000)
    assert (np.abs(forecast.cov() - exact) < 4 * errors).all(axis=None)
    means = theirs.forecast(complete().to_numpy()[-1:], 5)
    assert_allclose(forecast.mean.iloc[0], means[0], atol=1e-6)
    assert_allclose(forecast.mean, means, atol=0.007)


@pytest.mark.parametrize("groups", [None, GROUPS, list(GROUPS.values())])
def test_ragged_lags_are_sums_since_the_series_own_last_date(groups):
    data = ragged()
    sources = data if groups is None else data.T.groupby(GROUPS).mean().T
    tables = {
        name: pd.DataFrame(
            {
                f"L{order}.{j}": lag(sources[j], data[name], order)
                for order in (1, 3)
                for j in sources
            }
        )
        for name in data
    }
    ours = cm.CopulaModel(
        data, Gaussian(), margin(cm.Lags([1, 3], groups=groups)), overlap="partial"
    )
    res = ours.fit()
    assert res.nobs_margins.tolist() == (data.count() - 3).tolist()
    for name, table in tables.items():
        x, y = table.iloc[3:].assign(mu=1.0), data[name].dropna().iloc[3:]
        assert_allclose(res.margins[name].params[x.columns], np.linalg.lstsq(x, y)[0], atol=1e-6)


def test_a_lag_that_the_margin_has_is_not_added_again():
    def names(**options):
        model = cm.CopulaModel(complete()[["a", "b"]], Gaussian(), cm.ArchMargin(**options))
        return [name[2:] for name in model.param_names if name.startswith("a.L")]

    assert names(mean="ARX", lags=1, x=cm.Lags(2)) == ["L1.b", "L2.a", "L2.b"]
    assert names(mean="HARX", lags=[1, 2], x=cm.Lags(2)) == ["L1.b", "L2.b"]
    assert names(mean="LS", x=[cm.Lags(1), cm.Lags(2, "b")]) == ["L1.a", "L1.b", "L2.b"]
    squares = {"mean": "LS", "x": cm.Lags(1), "vol_x": cm.Lags(2, squared=True)}
    assert names(**squares) == ["L1.a", "L1.b", "L1.b_sq", "L2.a_sq", "L2.b_sq"]


@functools.cache
def full_model(ended=0):
    """Lags in the means and the variances, a table, an AR term and holidays at the end."""
    data = ragged().copy()
    data.iloc[-12:] = complete().to_numpy()[:12]
    data.iloc[len(data) - ended :, 2] = np.nan
    data.iloc[-2:, 1] = np.nan
    x = cm.Lags(2, groups=GROUPS)
    spec = cm.ArchMargin(mean="ARX", lags=1, x=x, vol_x=cm.Lags(1, squared=True))
    margins = {"a": spec, "b": spec, "c": cm.ArchMargin(mean="LS", x=cm.Lags(1))}
    model = cm.CopulaModel(data, Gaussian(), margins, overlap="partial")
    values = dict(zip(model.param_names, np.resize([0.11, -0.07, 0.16, 0.05], 99), strict=False))
    values |= {name: 0.04 for name in values if name.endswith("_sq")}
    values |= {f"{i}.{name}": value for i in "abc" for name, value in spillovers.GARCH.items()}
    return model, values | {f"{i}.beta[1]": 0.7 for i in "abc"}


def without_dynamics(model, values):
    """The same copula on standard normal margins, whose draws are the model's innovations."""
    unit = cm.ArchMargin(mean="Zero", vol="Constant", hold_back=2)
    margins = dict.fromkeys("ab", unit) | {
        "c": cm.ArchMargin(mean="Zero", vol="Constant", hold_back=1)
    }
    other = cm.CopulaModel(model.endog, Gaussian(), margins, overlap="partial")
    return other.fix({name: values.get(name, 1.0) for name in other.param_names})


@pytest.mark.filterwarnings("ignore:One set of series leads")
def test_a_simulated_sample_filters_back_to_its_innovations():
    model, values = full_model()
    sample = model.fix(values).simulate(rng=3)
    again = cm.CopulaModel(sample, Gaussian(), model.margins, overlap="partial").fix(values)
    innovations = without_dynamics(model, values).simulate(rng=3)
    assert sample.isna().equals(model.endog.isna())
    assert_allclose(again.std_resid.iloc[400:], innovations.iloc[400:], atol=1e-9)


@pytest.mark.filterwarnings("ignore:One set of series leads")
def test_a_new_sample_filters_back_to_its_innovations():
    model, values = full_model()
    sample = model.fix(values).simulate(300, rng=3)
    again = cm.CopulaModel(sample, Gaussian(), model.margins).fix(values)
    innovations = without_dynamics(model, values).simulate(300, rng=3)
    assert_allclose(again.std_resid.iloc[200:], innovations.iloc[200:], atol=1e-9)


@pytest.mark.filterwarnings("ignore:One set of series leads")
@pytest.mark.parametrize("ended", [0, 12])
def test_each_path_is_what_the_filter_would_make_of_it(ended):
    model, values = full_model(ended)
    res = model.fix(values)
    paths = res.forecast(4, 2, rng=5).paths[1]
    innovations = without_dynamics(model, values).forecast(4, 2, rng=5).paths[1]
    dates = pd.bdate_range(model.endog.index[-1], periods=5)[1:]
    later = pd.DataFrame(paths, dates, list("abc")[: paths.shape[1]]).reindex(columns=list("abc"))
    found = res.append(later).std_resid.loc[dates].to_numpy()
    # The variance and the AR term of "b" have also stepped through the dates that it missed.
    kept = [0] if ended else [0, 2]
    assert_allclose(found[:, kept], innovations[:, kept], atol=1e-9)


def test_a_closed_market_catches_up_on_its_first_date():
    data = complete().copy()
    data.iloc[-2:, 1] = np.nan
    res = cm.CopulaModel(data, Gaussian(), margin(), overlap="partial").fit()
    expected = res.params["b.mu"] + slopes_of(res.params)[1] @ data.iloc[-3:].sum()
    assert res.forecast(1, 100, rng=0).mean.loc[1, "b"] == pytest.approx(expected)


def test_a_scenario_reaches_the_other_series_on_the_next_date():
    res = plain_fit()
    mean = res.forecast(2, 50_000, given={"a": -3.0}, rng=0).mean
    expected = res.params.filter(like=".mu").to_numpy() + slopes_of(res.params) @ mean.loc[1]
    assert mean.loc[1, "a"] == -3
    assert_allclose(mean.loc[2], expected, atol=1e-9)


def test_tables_and_lags_mix_and_only_the_tables_are_asked_for():
    trend = pd.Series(np.linspace(0, 1, 800), complete().index, name="trend")
    model = cm.CopulaModel(complete().iloc[:700], Gaussian(), margin([trend, cm.Lags(1)]))
    res = model.fit()
    longer = res.append(complete().iloc[700:], regressors=trend)
    whole = cm.CopulaModel(complete(), Gaussian(), model.margins).fix(res.params)
    assert_allclose(longer.fittedvalues, whole.fittedvalues)
    forecast = res.forecast(1, 10, regressors=trend.iloc[700:701], rng=0)
    assert_allclose(forecast.mean.loc[1], whole.fittedvalues.iloc[700])
    assert "takes the regressor 'trend' as known" in repr(forecast)
    assert "takes the regressor 'trend' as known" in repr(res.get_prediction())
    bt = cm.backtest(model, [1, 1, 1], 650, refit_every=50, n_paths=1000, rng=0)
    assert "takes the regressor 'trend' as known" in " ".join(str(bt.summary()).split())
    assert "known" not in repr(plain_fit().forecast(1, 10))


@pytest.mark.parametrize("kind", ["parametric", "nonparametric", "stationary"])
def test_a_bootstrap_keeps_the_lead(kind):
    res = plain_fit()
    draws = res.bootstrap(kind, 30, rng=0).draws["b.L1.a"]
    assert abs(draws.mean() - res.params["b.L1.a"]) < res.bse["b.L1.a"]
    assert 0.6 < draws.std() / res.bse["b.L1.a"] < 1.5


@pytest.mark.parametrize("nobs", [None, 600])
def test_a_monte_carlo_study_keeps_the_lead(nobs):
    res = plain_fit()
    row = cm.monte_carlo(res, nobs, reps=12, rng=0).table().loc["msmle", "b.L1.a"]
    assert abs(row["bias"]) < 1.2 * res.bse["b.L1.a"]


def test_a_backtest_of_several_dates_has_the_closed_form_and_does_not_look_ahead():
    def run(data):
        model = cm.CopulaModel(data, Gaussian(), margin())
        options = {"horizon": 5, "refit_every": 99, "level": 0.05, "n_paths": 40_000, "rng": 0}
        return cm.backtest(model, [1, 1, 1], 790, **options)

    bt, changed = run(complete()), complete().copy()
    changed.iloc[793:] += 3
    assert_allclose(run(changed).value_at_risk[:4], bt.value_at_risk[:4], rtol=1e-12)
    theirs = VAR(complete().to_numpy()[:790]).fit(1)
    spread = np.sqrt(spillovers.sum_covariance(theirs.coefs[0], theirs.sigma_u_mle, 5).sum())
    means = [theirs.forecast(complete().to_numpy()[[t]], 5).sum() for t in range(789, 795)]
    assert_allclose(bt.value_at_risk[0.05], 1.6449 * spread - np.array(means), atol=0.045 * spread)


def test_a_market_that_is_closed_on_the_date_still_moves_a_backtests_later_dates():
    data = spillovers.var(600, np.random.default_rng(2), slopes=np.array([[0, 0], [2.0, 0]]))
    data["c"], data.iloc[594, 0] = complete()["c"], np.nan
    model = cm.CopulaModel(data, Gaussian(), margin(), overlap="partial")
    bt = cm.backtest(model, {"b": 1}, 590, horizon=5, level=0.05, n_paths=20_000, rng=0)
    spread = (bt.expected_shortfall - bt.value_at_risk)[0.05]  # which the mean does not enter
    assert spread[data.index[594]] == pytest.approx(spread.median(), rel=0.1)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(
    ("family", "dynamics", "options"),
    [
        *((Gaussian(), d, {}) for d in (Patton(), GAS(), DCC(), DECO(), MarkovSwitching())),
        *((Gaussian(), None, {"method": m}) for m in ("1smle", "fiml", "onestep", "composite")),
        (Clayton(), None, {"method": "itau"}),
        (Clayton(), None, {"method": "smm", "reps": 50, "n_sim": 2000, "rng": 0}),
    ],
)
def test_every_dynamic_and_estimator_fits_and_forecasts_the_lead(family, dynamics, options):
    data = ragged()[["a", "b"]].iloc[:500]
    res = cm.CopulaModel(data, family, margin(vol="GARCH"), dynamics=dynamics).fit(**options)
    assert abs(res.params["b.L1.a"] - SLOPES[1, 0]) < 3 * res.bse["b.L1.a"]
    paths = res.forecast(2, 4000, rng=0).paths
    found = np.linalg.lstsq(np.column_stack([paths[:, 0], np.ones(4000)]), paths[:, 1, 1])[0]
    assert found[0] == pytest.approx(res.params["b.L1.a"], abs=0.1)


def test_a_break_in_a_lag_is_simulated_on_its_own_dates():
    breaks = {complete().index[400]: ["b.L1.a"]}
    model = cm.CopulaModel(complete(), Gaussian(), margin(), breaks=breaks)
    values = plain_fit().params.reindex(model.param_names, fill_value=-0.5)
    sample = model.fix(values).simulate(rng=0)
    leads = [half["b"].corr(half["a"].shift()) for half in (sample[:400], sample[400:])]
    assert leads[0] > 0.25 and leads[1] < -0.25


def test_the_selections_see_the_other_columns():
    candidates = {"alone": margin(cm.Lags(1, "c")), "all": margin()}
    chosen = cm.select_margins(ragged(), candidates)
    assert chosen.best["b"] is candidates["all"]
    res = cm.select_copula(ragged(), margin(), [Gaussian(), StudentT(nu=5)], overlap="partial").best
    assert_allclose(chosen.results["b", "all"].params, res.margins["b"].params, atol=1e-6)
    assert "L1.a" in str(cm.summary_table(chosen, part="margins"))
    assert "b.L1.a" in cm.select_groups(complete(), margin(), 1).results[1].params


def test_a_file_and_a_pickle_keep_making_the_lags(tmp_path):
    x = cm.Lags(1, groups=list(GROUPS.values()))
    res = cm.CopulaModel(complete(), Gaussian(), margin(x)).fit()
    res.save(tmp_path / "fit")
    for other in (cm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert_allclose(other.forecast(3, 5, rng=0).paths, res.forecast(3, 5, rng=0).paths)


def test_the_likelihood_ratio_takes_lags_as_nested():
    small = cm.CopulaModel(complete(), Gaussian(), margin(cm.Lags(1, ["a", "b"]))).fit("fiml")
    test = plain_fit().model.fit("fiml").compare_lr_test(small)
    assert test.df == 3
    assert test.pvalue > 0.01


def test_a_var_that_is_not_stationary_is_never_simulated_in_silence():
    values = plain_fit().params.copy()
    values[["a.L1.b", "b.L1.a"]] = 1.0, 1.05
    root = np.abs(np.linalg.eigvals(slopes_of(values))).max()
    expected = pytest.warns(DynamicsWarning, match=f"explosive: its largest root is {root:.4f}")
    with expected:
        res = plain_fit().model.fix(values)
    for call in (lambda: res.forecast(2, 10), lambda: res.simulate(20, rng=0)):
        with pytest.warns(DynamicsWarning) as caught:
            call()
        assert f"{root:.4f}" in str(caught[0].message)
    with pytest.raises(EstimationError, match="explosive"):
        res.simulate(50_000, rng=0)


def test_the_root_allows_for_ar_terms_groups_and_longer_lags():
    spec = margin(cm.Lags(2, groups=GROUPS), mean="ARX", lags=1)
    model = cm.CopulaModel(complete(), Gaussian(), spec)
    values = pd.Series(0.3, model.param_names)
    weights = np.array([1, 0.5, 0.5])
    first = 0.3 * (np.tile(weights, (3, 1)) + np.diag([0, 1, 1]))
    companion = np.block([[first, 0.3 * np.tile(weights, (3, 1))], [np.eye(3), np.zeros((3, 3))]])
    with pytest.warns(DynamicsWarning, match=f"{np.abs(np.linalg.eigvals(companion)).max():.4f}"):
        model.fix(values)


def test_variances_that_feed_each_other_without_limit_warn():
    spec = margin(vol="GARCH", vol_x=cm.Lags(1, squared=True))
    model = cm.CopulaModel(complete()[["a", "b"]], Gaussian(), spec)
    values = pd.Series(0.0, model.param_names)
    values.update({f"{i}.{n}": value for i in "ab" for n, value in spillovers.GARCH.items()})
    values[["a.L1.b_sq", "b.L1.a_sq"]] = 0.04
    model.fix(values)
    values[["a.L1.b_sq", "b.L1.a_sq"]] = 0.08
    with pytest.warns(DynamicsWarning, match=r"joint persistence is 1\.0(29|30)"):
        model.fix(values)


def test_a_squared_lag_in_a_log_variance_warns():
    spec = margin(vol="EGARCH", vol_x=cm.Lags(1, squared=True))
    model = cm.CopulaModel(complete()[["a", "b"]], Gaussian(), spec)
    values = pd.Series(0.0, model.param_names)
    values["a.L1.b_sq"] = 0.02
    with pytest.warns(DynamicsWarning, match="raises the log of a variance"):
        model.fix(values)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: margin(cm.Lags(0)), "at least 1"),
        (lambda: margin(cm.Lags(1.5)), "must be an integer"),
        (lambda: margin(cm.Lags), "needs its parentheses"),
        (lambda: margin(cm.Lags(1, "d")), "Unknown series 'd'"),
        (lambda: margin(cm.Lags(1, groups={"a": "east"})), "no entry for 'b', 'c'"),
        (lambda: margin(cm.Lags(1, groups=["east"])), "1 entries, but there are 3"),
        (lambda: margin(vol_x=cm.Lags(1)), r"can be negative.*squared=True"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cm.CopulaModel(complete(), Gaussian(), build())


def test_asia_against_new_york_over_ten_days(shared_csv):
    prices = shared_csv("world_closes.csv")[["nikkei", "hsi", "sp500"]]
    spec = cm.ArchMargin(mean="LS", x=cm.Lags(1), dist="t")
    res = cm.CopulaModel(cm.log_returns(prices), StudentT(), spec, overlap="partial").fit()
    realised = np.log(prices.ffill()).diff(10).corr()["sp500"]
    assert_allclose(res.forecast(10, 20_000, rng=0).corr()["sp500"], realised, atol=0.1)
