"""What follows a fit with covariates: forecasts, simulations, later rows, backtests and files."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton, Regression
from tests.reference import covariates as plain

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
RNG = np.random.default_rng(0)
VIX = plain.persistent(830, RNG)
DATES, MACRO, N = VIX.index, plain.monthly(VIX.index, RNG, before=2), 800
WHOLE = plain.with_garch(plain.normal_scores(0.05 + 0.8 * special.expit(VIX), RNG, 4), DATES)
RAGGED = WHOLE.copy()
RAGGED.iloc[:200, 2] = RAGGED.iloc[7:780:31, 0] = np.nan
PAIR, X = RAGGED[["a", "b"]], [VIX, cm.Midas(MACRO, 4), cm.Lags(1, "a", squared=True)]
SLOPES, GARCH = [0.5, 0.2, 0.03, 2.0], [0.03, 0.05, 0.1, 0.85]
STATES = plain.regimes(VIX.to_numpy(), RNG, 0.9)
SWITCHING = plain.with_garch(plain.normal_scores(np.array([-0.3, 0.9])[STATES], RNG), DATES)
FACTOR = f.Gaussian(corr="factor")
CASES = {
    "regression": (PAIR, f.StudentT(), Regression, [0.8, *SLOPES, 8]),
    "regression-wide": (RAGGED, f.Gumbel(), Regression, [-1, *SLOPES]),
    "regression-factor": (RAGGED, FACTOR, Regression, [0.2, 0.1, 0.02, 2]),
    "gas": (PAIR, f.Gaussian(), GAS, [0.1, 0.05, 0.9, *SLOPES]),
    "gas-factor": (RAGGED, FACTOR, GAS, [0.01, 0.9, 0.2, 0.1, 0.02, 2]),
    "patton": (PAIR, f.Gaussian(), Patton, [0.5, 0.1, 0.6, *SLOPES]),
    "dcc": (RAGGED, f.StudentT(), DCC, [0.03, 0.7, *SLOPES, 8]),
    "deco": (RAGGED, f.Gaussian(), DECO, [0.03, 0.7, *SLOPES]),
    "switching": (
        SWITCHING,
        f.Gaussian(),
        MarkovSwitching,
        [0.9, 0.9, -1, 0.2, 0.1, 2, *SLOPES, 0.1, 0.7],
    ),
}
every_case = pytest.mark.parametrize("name", CASES)


def model(name, x=X, stop=N):
    data, family, kind, _ = CASES[name]
    return cm.CopulaModel(data[:stop], family, dynamics=kind(x=x), overlap="partial")


@cache
def fixed(name, has_lags=True):
    built = model(name, X if has_lags else [*X[:2], (VIX**2).rename("square")])
    return built.fix(GARCH * built.endog.shape[1] + CASES[name][3])


def given(start, stop):
    return {"vix": VIX[start:stop], "square": VIX[start:stop] ** 2, "macro": MACRO}


@every_case
@pytest.mark.parametrize("has_lags", [True, False])
def test_a_forecast_has_the_copula_of_its_own_paths_appended(name, has_lags):
    res, later = fixed(name, has_lags), given(N, N + 22)
    forecast = res.forecast(22, 3, regressors=later, rng=0)
    paths = [
        pd.DataFrame(v, DATES[N : N + 22], res.model.endog.columns)
        for v in forecast._paths.values.T
    ]
    expected = np.mean([res.append(p, regressors=later).copula_params[-22:] for p in paths], axis=0)
    assert_allclose(forecast.copula_params, expected, atol=1e-6)


def test_a_scenario_and_missed_dates_reach_the_lags():
    data = WHOLE[:N].copy()
    data.iloc[-2:, 3] = np.nan
    dynamics = Regression(cm.Lags(1, "a", squared=True))
    built = cm.CopulaModel(data, f.Gumbel(), dynamics=dynamics, overlap="partial")
    forecast = built.fix([*GARCH * 4, -1, 0.1]).forecast(2, 50, given={"a": -3.0}, rng=0)
    assert forecast.copula_params["theta"].iloc[1] == pytest.approx(1 + np.exp(-1 + 0.9), rel=1e-3)


@pytest.mark.parametrize("nobs", [None, 4000])
def test_a_simulation_keeps_the_link_from_the_series_to_the_copula(nobs):
    dates = pd.bdate_range("2000-01-03", periods=4000)
    data = plain.with_garch(plain.normal_scores(np.zeros(4000), RNG), dates)
    data.iloc[5::23, 1] = np.nan
    margin, dynamics = cm.ArchMargin(mean="AR", lags=1), Regression(cm.Lags(1, "a"))
    params = [0.03, 0.2, 0.05, 0.1, 0.85] * 2 + [0.5, -0.6]
    sample = (
        cm.CopulaModel(data, f.Gaussian(), margin, dynamics=dynamics)
        .fix(params)
        .simulate(nobs, rng=0)
    )
    res = cm.CopulaModel(sample, f.Gaussian(), margin, dynamics=dynamics).fit()
    assert (np.abs(res.params - params) < 3.5 * res.bse).all()
    assert res.bse.iloc[-1] < 0.05


@every_case
def test_appended_rows_leave_the_earlier_dates_alone(name):
    res = fixed(name)
    longer = res.append(CASES[name][0][N:], regressors=VIX)
    assert_allclose(longer.copula_params[: res.nobs], res.copula_params, atol=1e-9)
    assert np.isfinite(res.log_score(CASES[name][0][N:], regressors=VIX)).all()
    with pytest.raises(ValueError, match="The copula has regressors"):
        res.append(CASES[name][0][N:])


@every_case
def test_a_fit_and_all_that_follows(name, tmp_path):
    res = model(name, X[:2]).fit()
    assert res.converged and res.nobs == res.model.endog["2000-03":].count(axis=1).ge(2).sum()
    assert "change" in str(res.summary()) and np.isfinite(res.bse.filter(like="x[vix]")).all()
    path = res.dependence_path(None, measures=["kendall_tau"], series=["a", "b"]).iloc[:, 0]
    assert path.corr(VIX) > 0.7
    assert len(res.plot_path("kendall_tau", ["a", "b"], long_run=True, window=None).lines) >= 2
    risk = res.get_prediction(n_paths=2000, rng=0).value_at_risk({"a": 1, "b": 1})
    assert risk.dropna().index[0] >= pd.Timestamp("2000-03") and (risk.dropna() > 0).all()
    assert res.simulate(rng=0).isna().equals(res.model.endog.isna())
    res.save(tmp_path / "fit.zip")
    for one in (res, cm.load(tmp_path / "fit.zip")):
        longer = one.append(CASES[name][0][N:], regressors=VIX.to_frame())
        assert longer.llf == pytest.approx(res.append(CASES[name][0][N:], regressors=VIX).llf)


def test_risk_by_date_is_that_of_each_dates_correlation():
    res = cm.CopulaModel(WHOLE[["a", "b"]], f.Gaussian(), dynamics=Regression(VIX)).fix(
        [*GARCH * 2, 0.8, 0.5]
    )
    a, b = res.conditional_volatility.to_numpy().T
    spread = np.sqrt(a * a + b * b + 2 * a * b * np.tanh((0.8 + 0.5 * VIX) / 2))
    found = res.get_prediction(n_paths=200_000, rng=0).value_at_risk([1, 1], 0.05)
    assert_allclose(found, -0.06 - stats.norm.ppf(0.05) * spread, rtol=0.02)


@pytest.mark.parametrize("name", ["regression", "dcc"])
@pytest.mark.parametrize("horizon", [1, 5])
def test_a_backtest_does_not_see_later_covariates(name, horizon):
    def run(vix, macro):
        built = model(name, [vix, cm.Midas(macro, 4), X[2]], 740)
        weights = {"a": 1, "b": 1}
        return cm.backtest(
            built, weights, 640, horizon=horizon, refit_every=30, n_paths=2000, rng=0
        )

    date = DATES[715]
    ours = run(VIX, MACRO)
    other = run(VIX.mask(date < DATES, 0.5), MACRO.mask(MACRO.index >= date.to_period("M"), 1.0))
    assert_allclose(ours.value_at_risk[:date], other.value_at_risk[:date], rtol=1e-6)
    assert not np.allclose(ours.value_at_risk, other.value_at_risk, rtol=1e-4)
    text = " ".join(str(ours.summary()).split())
    assert ("holds 'vix', 'macro' at their last known values" in text) == (horizon > 1)


def test_copulas_are_chosen_and_saved_on_the_same_dates(tmp_path):
    kinds = [None, Regression(VIX), Regression(cm.Midas(MACRO, 6))]
    selection = cm.select_copula(PAIR, families=[f.Gaussian()], dynamics=kinds)
    assert selection.table.index[0] == "Gaussian; Regression on vix"
    assert {res.nobs for res in selection.results.values()} == {len(PAIR["2000-05":].dropna())}
    assert cm.compare(selection)["test"].notna().all()
    selection.results["Gaussian"].save(tmp_path / "fit.zip")
    assert cm.load(tmp_path / "fit.zip").llf == pytest.approx(selection.results["Gaussian"].llf)
    with pytest.raises(ValueError, match="select_copula fits all on the same dates"):
        cm.compare([cm.CopulaModel(PAIR, f.Gaussian(), dynamics=d).fit() for d in kinds])


def test_a_table_and_a_midas_series_may_share_a_name():
    data, lagged = WHOLE[["a", "b"]][5:], VIX.shift()

    def built(stop):
        margin = cm.ArchMargin(long_run=cm.Midas(VIX, 3), backcast=1)
        model = cm.CopulaModel(data[:stop], f.Gaussian(), margin, dynamics=Regression(lagged))
        return model.fix([0.03, 0, 0.1, 0.8, 0.3, 2] * 2 + [0.8, 0.5])

    assert built(N).append(data[N:], regressors=lagged).llf == pytest.approx(built(None).llf)


@pytest.mark.parametrize("method", ["fiml", "1smle", "onestep"])
def test_the_other_estimators_and_the_bootstrap_agree(method):
    built = model("regression", [VIX, X[2]])
    staged, other = built.fit(), built.fit(method)
    assert (np.abs(other.params - staged.params) < staged.bse).filter(like="rho").all()
    if method == "fiml":
        with warnings.catch_warnings(action="ignore"):
            errors = staged.bootstrap("parametric", 30, rng=0).bse
        assert_allclose(errors.filter(like="vix"), staged.bse.filter(like="vix"), rtol=0.45)


def test_the_bands_on_ranked_residuals_are_those_on_the_ranks_themselves():
    data = plain.with_garch(plain.draw_gas(np.zeros(6000), 0.1, 0.1, 0.9, RNG), range(6000))
    res = cm.CopulaModel(data, f.Gaussian(), cm.ArchMargin(dist="empirical"), dynamics=GAS()).fit()
    ranks = cm.CopulaModel(res.std_resid, f.Gaussian(), "empirical", dynamics=GAS()).fit()
    assert_allclose(*(r.dependence_path(measures=["rho"]) for r in (res, ranks)), atol=1e-4)
