"""What follows a fit to ragged data: tests, plots, simulation, forecasts, backtests and files."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import integrate, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC
from copulamodels.exceptions import DataError
from tests.reference import densities, recursions, samples

DATA = samples.staggered(samples.garch_sample(900, 0))
NEVER_ALL = samples.with_gaps(samples.t_sample(600, 1))
NORMAL = cm.ArchMargin(vol="Constant")
PLAIN_RES = cm.CopulaModel(NEVER_ALL, f.StudentT(), "uniform", overlap="partial").fit()
pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")


def model(data=DATA, family=None, margins=NORMAL, **options):
    return cm.CopulaModel(data, family or f.StudentT(), margins, overlap="partial", **options)


@pytest.fixture(scope="module", params=["constant", "ranks", "break", "dcc"])
def res(request):
    if request.param == "dcc":
        return model(dynamics=DCC()).fix([0.0, 1.0] * 4 + [0.04, 0.9, 6])
    options = {
        "ranks": {"margins": "empirical"},
        "break": {"breaks": {"2002-06-03": ["copula.nu"]}},
    }
    return model(**options.get(request.param, {})).fit()


def test_simulation_keeps_the_gaps_and_the_dependence(res):
    drawn = res.simulate(rng=0)
    assert drawn.isna().equals(DATA.isna())
    if res.model.dynamics is None:  # a moving copula wanders, and has its own test
        assert_allclose(drawn.corr("kendall"), DATA.corr("kendall"), atol=0.15)
    assert res.simulate(50, rng=0).notna().all(axis=None)


def test_a_file_keeps_the_overlap(res, tmp_path):
    res.save(tmp_path / "fit")
    twin = cm.load(tmp_path / "fit")
    assert twin.model.overlap == "partial" and str(twin.summary()) == str(res.summary())
    assert (twin.forecast(2, 100, rng=0).paths == res.forecast(2, 100, rng=0).paths).all()


def test_a_pairs_plots_and_paths_are_on_its_own_dates(res):
    pair, shared = ["b", "d"], len(DATA[["b", "d"]].dropna())
    assert len(res.plot_contours(pair).collections[0].get_offsets()) == shared
    assert len(res.plot_path(series=pair).lines[0].get_xdata()) == shared
    assert len(res.plot_path("correlation", pair, window=None).lines[0].get_xdata()) == shared
    assert (
        res.test_hits(pair, regions=[((0, 0.5), (0, 1)), ((0.5, 1), (0, 1))])["hits"]["joint"]
        == shared
    )
    assert res.plot_hits(pair) and res.plot_diagnostics().shape == (5, 3) and res.plot_spans()
    assert res.plot_quantile_dependence(reps=20, rng=0)
    whole, some = (res.dependence_path(measures=["rho"], series=s) for s in (None, pair))
    assert_allclose(some["b,d"], whole["b,d"])
    assert_allclose(whole["b,d"]["rho"]["estimate"], res.copula_params["rho[b,d]"])


def test_dependence_has_each_pairs_own_error():
    table, rho, error = (
        PLAIN_RES.dependence().loc["a,c"],
        *(s["copula.rho[a,c]"] for s in (PLAIN_RES.params, PLAIN_RES.bse)),
    )
    assert_allclose(
        table.loc["kendall_tau"][:2],
        2 / np.pi * np.array([np.arcsin(rho), error / np.sqrt(1 - rho**2)]),
    )


@pytest.mark.parametrize("kind", ["parametric", "nonparametric", "stationary"])
@pytest.mark.slow
def test_bootstraps_agree_with_the_sandwich(kind):
    res = cm.CopulaModel(NEVER_ALL, f.Gaussian(), "empirical", overlap="partial").fit()
    boot = res.bootstrap(kind, 200, rng=0)
    # The bootstrap's own error is 5%. The data's tails are heavier than the parametric one draws.
    assert np.mean(boot.bse / res.bse) == pytest.approx(1, abs=0.2 if kind == "parametric" else 0.1)
    assert np.isfinite(boot.dependence(method="bca").xs("kendall_tau", level=1)).all(axis=None)


def test_the_copulas_test_uses_each_dates_own_rosenblatt_transform():
    res, u = (
        model(NEVER_ALL, f.Gaussian(), "uniform").fix(samples.RHO),
        NEVER_ALL[NEVER_ALL.count(axis=1) > 1],
    )
    sequence = []
    for x in stats.norm.ppf(u):
        seen = ~np.isnan(x)
        sequence += list(
            np.linalg.solve(
                np.linalg.cholesky(densities.matrix(samples.RHO)[np.ix_(seen, seen)]), x[seen]
            )
        )
    row = res.test_copula().iloc[-1]
    assert row["statistic"] == pytest.approx(stats.kstest(sequence, "norm").statistic)
    assert f"all {len(u)} dates" in row["note"]


def test_the_margins_tests_say_what_they_used_and_see_what_is_there():
    table = PLAIN_RES.test_margins(lags=2)
    assert (
        table.loc[("b", "moment_2"), "note"]
        == f"on {PLAIN_RES.nobs_pairs.loc['b', 'b']} dates, with lags of 4 series"
    )
    assert table["pvalue"].min() > 0.001
    unfiltered = model(margins="empirical").fit().test_margins(lags=25)
    assert unfiltered.loc[("a", "moment_2"), "pvalue"] < 0.01
    assert "its own lags" in unfiltered.loc[("a", "moment_2"), "note"]


def test_tests_that_need_complete_rows_say_how_many():
    res, complete = model().fit(), DATA.dropna()
    found = res.test_constancy(50, rng=0)
    assert f"{len(complete)} of the {res.nobs} dates" in found.note
    alone = cm.CopulaModel(complete, f.Gaussian(), "empirical").fit().test_constancy(50, rng=0)
    assert tuple(found) == tuple(alone)
    with pytest.raises(DataError, match="every series, and there are 0"):
        PLAIN_RES.test_constancy()
    counts = NEVER_ALL.notna().value_counts()
    found = PLAIN_RES.test_gof(reps=19, rng=0)
    assert f"uses {counts[counts >= 20].sum()} of the {PLAIN_RES.nobs} dates" in found.note
    assert (
        model(NEVER_ALL, f.Clayton(), "uniform").fit().test_gof(reps=19, rng=0).pvalue
        == 0.05
        < found.pvalue
    )


def test_nested_and_moving_copulas_are_tested_on_all_dates():
    normal = model(NEVER_ALL, f.Gaussian(), "uniform").fit()
    assert PLAIN_RES.compare_lr_test(normal).statistic == pytest.approx(
        2 * (PLAIN_RES.llf - normal.llf)
    )
    table = cm.compare([PLAIN_RES, normal, model(NEVER_ALL, f.Clayton(), "uniform").fit()])
    assert table["test"].tolist() == ["baseline", "likelihood ratio", "Rivers-Vuong"]
    assert "DCC" in PLAIN_RES.test_time_variation().note


def test_later_rows_are_scored_by_the_series_that_they_have():
    old, new = DATA[:500], DATA[500:]
    res = model(old).fit()
    mean, sd = res.params[:8:2].to_numpy(), np.sqrt(res.params[1:8:2].to_numpy())
    copula = densities.t_terms(stats.norm.cdf(new, mean, sd), res.params[8:14], res.params.iloc[14])
    assert_allclose(
        res.log_score(new), copula + np.nansum(stats.norm.logpdf(new, mean, sd), axis=1)
    )
    assert_allclose(res.log_score(new, part="copula"), copula[new.count(axis=1) > 1])
    assert_allclose(res.append(new, refit=True).params, model().fit().params)


def test_dcc_keeps_its_target_on_appended_rows():
    u = samples.staggered(samples.t_sample(600, 0))
    u = u[u.count(axis=1) > 1]
    res = model(u[:350], margins="uniform", dynamics=DCC()).fix([0.05, 0.9, 6]).append(u[350:])
    x = densities.quantiles(u.to_numpy(), 6)
    path = recursions.dcc(x, 0.05, 0.9, target=recursions.long_run(x[:350]))
    assert_allclose(res.copula_params.iloc[:, :6], path[:, *np.triu_indices(4, 1)], atol=1e-9)


def test_a_forecast_leaves_out_a_series_that_has_ended(res):
    forecast = res.forecast(2, 20_000, rng=0)
    assert list(forecast.mean) == ["a", "b", "c"] and "'d' ended earlier" in repr(forecast)
    assert list(forecast.copula_params) == ["rho[a,b]", "rho[a,c]", "rho[b,c]", "nu"]
    tau = forecast.returns(horizon=1).corr("kendall").loc["b", "c"]
    assert tau == pytest.approx(
        2 / np.pi * np.arcsin(forecast.copula_params["rho[b,c]"][1]), abs=0.02
    )
    assert forecast.value_at_risk([1, 2, 3, 0]) == forecast.value_at_risk([1, 2, 3])
    for call in (
        lambda: forecast.value_at_risk({"d": 1}),
        lambda: forecast.co_value_at_risk("a", "d"),
    ):
        with pytest.raises(
            ValueError, match=f"'d' ended at {DATA['d'].last_valid_index():%Y-%m-%d}"
        ):
            call()


GARCH = [0.0, 0.05, 0.1, 0.85]


@pytest.mark.parametrize("method", ["msmle", "1smle"])
def test_a_series_that_missed_the_last_dates_is_stepped_forward(method):
    data = pd.DataFrame(samples.garch_sample(600, 0)[:, :2], columns=["a", "b"])
    data.iloc[-3:, 1] = np.nan
    res = cm.CopulaModel(data, f.Independence()).fit(method)
    found = res.forecast(2, 200_000, rng=0).variance
    for name, missed in (("a", 0), ("b", 3)):
        fixed = arch_model(data[name].dropna()).fix(res.margins[name].params)
        assert_allclose(
            found[name], fixed.forecast(horizon=5).variance.iloc[0, missed : missed + 2], rtol=3e-3
        )


@pytest.mark.parametrize(
    "family",
    [
        f.Gaussian(0.8),
        f.StudentT(0.7, 4),
        f.Clayton(2),
        f.Gumbel(2, rotation=180),
        f.Mixture([f.Clayton(3), f.Gaussian(0.2)], [0.5, 0.5]),
        f.Factor(2, 0.1, -0.2),
    ],
    ids=lambda family: type(family).__name__,
)
def test_the_missed_date_is_drawn_given_the_series_that_have_it(family):
    data = pd.DataFrame(samples.garch_sample(300, 0)[:, :3], columns=list("abc"))
    data.iloc[-1] = -3.0, np.nan, -2.0
    res = cm.CopulaModel(data, family).fix(GARCH * 3)
    u, b = res.pit.iloc[-1], res.margins["b"]
    whole = type(family)(**family._spec(), k_dim=3)
    z = np.linspace(-7, 7, 701)
    density = whole.pdf(
        np.column_stack([0 * z + u["a"], stats.norm.cdf(z), 0 * z + u["c"]])
    ) * stats.norm.pdf(z)
    square = integrate.trapezoid(z**2 * density) / integrate.trapezoid(density)
    missed = 0.05 + 0.1 * b.resid.iloc[-1] ** 2 + 0.85 * b.conditional_volatility.iloc[-1] ** 2
    assert square > 2
    assert res.forecast(1, 30_000, rng=0).variance["b"][1] == pytest.approx(
        0.05 + (0.1 * square + 0.85) * missed, rel=5e-3
    )


def test_the_readmes_data_forecast_as_they_are():
    returns = cm.log_returns(cm.datasets.oil_and_stocks())["2015":]
    assert returns.iloc[-1].isna().any()
    forecast = cm.CopulaModel(returns, f.Gaussian()).fit().forecast(1, 1000, rng=0)
    assert forecast.origin == returns.index[-1] and forecast.paths.shape == (1000, 1, 2)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
def test_what_cannot_be_stepped_forward_is_refused():
    stopped = cm.CopulaModel(DATA, f.Gaussian(), NORMAL, dynamics=DCC()).fix(
        [0.0, 1.0] * 4 + [0.04, 0.9]
    )
    with pytest.raises(DataError, match=r"'d' ends at.*recursion stopped.*overlap=\"partial\""):
        stopped.forecast()
    data = DATA[["a", "b"]].copy()
    data.iloc[-1, 1] = np.nan
    margin = cm.ArchMargin(
        mean="LS", vol="Constant", x=pd.Series(np.sin(np.arange(900)), DATA.index, name="x")
    )
    with pytest.raises(DataError, match=r"'b' ends at.*regressors cannot be stepped"):
        cm.CopulaModel(data, f.Gaussian(), margin).fit().forecast(regressors={"x": [0.0]})


def backtest(data, weights, **options):
    options = {"refit_every": 100, "n_paths": 40_000, "level": 0.05, "rng": 0} | options
    return cm.backtest(model(data, f.Gaussian()), weights, 200, **options)


def test_a_backtest_fits_the_series_that_each_window_has():
    bt = backtest(DATA, {"a": 0.5, "b": 0.5})
    rows = DATA[DATA.count(axis=1) > 1]
    # b starts at row 150, and has the 100 dates that it needs by the second refit.
    assert bt.returns.index.equals(rows[300:][["a", "b"]].dropna().index)
    for refit, (_, params) in zip(range(300, len(rows), 100), bt.params.iterrows(), strict=True):
        window = DATA[rows.index[refit - 200] : rows.index[refit]].iloc[:-1]
        fitted = (window.count() >= 100) & window[-11:].notna().any()
        assert params.filter(like=".mu").notna().tolist() == fitted.tolist()
    assert bt.params[["c.mu", "d.mu"]].isna().any().all()
    window = DATA[rows.index[100] : rows.index[300]].iloc[:-1]
    first = model(window[["a", "b", "d"]], f.Gaussian()).fit().params
    assert_allclose(bt.params.iloc[0][first.index], first, rtol=1e-6)
    sd = np.sqrt(first[["a.sigma2", "b.sigma2"]].to_numpy())
    spread = 0.5 * np.sqrt(sd @ densities.matrix([first["copula.rho[a,b]"]]) @ sd)
    expected = 1.645 * spread - first[["a.mu", "b.mu"]].mean()
    assert bt.value_at_risk.iloc[0, 0] == pytest.approx(expected, rel=0.02)
    assert np.isfinite(bt.log_score()).all() and "lack a series" in str(bt.summary())


def test_a_ragged_backtest_does_not_look_ahead():
    changed = DATA.copy()
    changed.iloc[560:] *= 3
    changed.iloc[560:, 2] = np.nan
    a, b = (
        backtest(data, {"a": 1}, n_paths=1000).value_at_risk[: DATA.index[560]]
        for data in (DATA, changed)
    )
    assert a.equals(b)
    with pytest.raises(ValueError, match="No date can be forecast"):
        backtest(DATA, [1, 1, 1, 1], start=DATA.index[700])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
def test_a_study_can_set_the_overlaps_side_by_side():
    truth = model(family=f.Gaussian(corr="equi")).fix([0.0, 1.0] * 4 + [0.5])
    study = cm.monte_carlo(
        truth, None, {"partial": {}, "complete": {"overlap": "complete"}}, 20, rng=0
    )
    errors = study.bse.xs("copula.rho", axis=1, level=1).mean()
    assert errors["partial"] < 0.8 * errors["complete"]
